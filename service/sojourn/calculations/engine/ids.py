"""A column of ids, left as Arrow holds it. Making Python's strings of them, or hashing them, costs
a quarter of what valuing a simple policy does."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.core.arrays import Indices, Mask
from sojourn.documents import canonical

_TAIL = 8  # bytes, which are read as one number
_LAST_BYTES = np.array([256**count - 1 for count in range(_TAIL + 1)], np.uint64)
_PLAIN = bytes(set(range(ord(" "), ord("~") + 1)) - set(b'"\\'))


class Ids(Sequence[str]):
    def __init__(self, array: Any):
        self._array = array

    @classmethod
    def of(cls, column: Any) -> "Ids":
        """From a frame's column of text, with an empty id where one is missing."""
        import pyarrow as pa

        array = pa.array(column.array, pa.large_string())
        if isinstance(array, pa.ChunkedArray):
            array = array.combine_chunks()
        return cls(array.fill_null("") if array.null_count else array)

    def where(self, keep: Mask) -> "Ids":
        return self if keep.all() else Ids(self._array.filter(keep))

    def all_differ(self) -> bool:
        """Most ids that differ do so in their last few bytes, which are quick to sort."""
        _, offsets, data = self._array.buffers()
        edges = np.frombuffer(offsets, np.int64, len(self) + 1, 8 * self._array.offset)
        # Overlapping numbers: `ending_at[n]` is made of the `_TAIL` bytes before position n.
        padded = bytes(_TAIL) + data.to_pybytes()
        ending_at: Any = np.ndarray(len(padded) - _TAIL + 1, ">u8", padded, strides=1)
        # The tail of a short id starts with bytes that are not its own, which are masked out.
        tails = ending_at[edges[1:]] & _LAST_BYTES.take(np.diff(edges), mode="clip")
        if (tails[1:] > tails[:-1]).all():  # as in a file that is in the order of its ids
            return True
        tails.sort()
        return bool((tails[1:] != tails[:-1]).all()) or len(self._array.unique()) == len(self)

    def places_in(self, others: "Ids") -> Indices:
        """Where each stands among them, or -1."""
        import pyarrow.compute as pc

        # These are the fewer, so they are the ones that are hashed.
        own = pc.dictionary_encode(self._array)
        met = pc.index_in(others._array, value_set=own.dictionary).fill_null(-1).to_numpy()
        places = np.full(len(own.dictionary) + 1, -1)
        places[met] = np.arange(len(met))
        return np.asarray(places[own.indices.to_numpy()])

    def spelt_alike(self) -> int:
        """How many differ from another only in letter case, or in zeros or spaces at the start."""
        import pyarrow.compute as pc

        if not len(self):
            return 0
        text = np.frombuffer(self._array.buffers()[2], np.uint8)
        has_both_cases = (
            text.max(initial=0) >= ord("a") and ((text >= ord("A")) & (text <= ord("Z"))).any()
        )
        plain = pc.ascii_lower(self._array) if has_both_cases else self._array
        if pc.any(pc.less(self._array, "1")).as_py():
            plain = pc.ascii_ltrim(plain, "0 ")
        if plain is self._array or Ids(plain).all_differ():
            return 0
        return len(self) - len(plain.unique())

    def canonical(self) -> bytes:
        """As `canonical` writes a list of them. Most have nothing to escape."""
        import pyarrow as pa
        import pyarrow.compute as pc

        as_one = pa.LargeListArray.from_arrays([0, len(self)], self._array)
        between = pa.scalar('","', pa.large_string())
        joined = pc.binary_join(as_one, between)[0].as_buffer().to_pybytes()
        if len(joined.translate(None, _PLAIN)) == 2 * (len(self) - 1):  # the quotes between them
            return b'["%b"]' % joined
        return canonical(self._texts)

    @cached_property
    def _texts(self) -> list[str]:
        return list(self._array.to_numpy(zero_copy_only=False).tolist())

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, place: Any) -> Any:
        return self._texts[place]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __arrow_array__(self, type: Any) -> Any:
        return self._array.cast(type)
