"""Finding which of a grid's cells hold figures, in one pass over all its columns."""

import string
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn.core.arrays import Mask

_FIGURE = (
    r"[-+\x{2212}(]?[$\x{20ac}\x{a3}]? ?[.,]?[0-9][0-9.,' \x{2019}]*"
    r"([eE][-+]?[0-9]+)? ?[%\x{2030}\x{20ac})]?|[0-9]{1,4}[-/.][0-9][0-9]?[-/.][0-9]{1,4}([ T].*)?"
)
_CELLS_AT_ONCE = 100_000
_STARTS_DIGITS = np.isin(np.arange(256), list(b".0123456789"))
_STARTS_NO_FIGURE = np.isin(np.arange(256), [0, *string.ascii_letters.encode()])


def end_to_end(grid: pd.DataFrame) -> Any:
    """All the cells, a column after another. A pattern is then compiled once, not for each."""
    columns = (pa.chunked_array(pa.array(grid[name], pa.large_string())) for name in grid)
    return pa.chunked_array([chunk for column in columns for chunk in column.chunks])


def by_column(grid: pd.DataFrame, marks: Any) -> Mask:
    """`[column, row]`, from a mark for each of `end_to_end`."""
    return np.array(marks, dtype=bool).reshape(grid.shape[::-1])


@dataclass(frozen=True, eq=False)
class Scan:
    grid: pd.DataFrame

    @cached_property
    def _every_cell(self) -> Any:
        return end_to_end(self.grid)

    def _stretches(self) -> Iterator[tuple[slice, Any]]:
        """Of `_every_cell`, so that no copy of them all is made."""
        for first in range(0, self.grid.size, _CELLS_AT_ONCE):
            stretch = slice(first, first + _CELLS_AT_ONCE)
            yield stretch, self._every_cell[stretch]

    @cached_property
    def _first_bytes(self) -> Any:
        """Of `_every_cell`; 0 for an empty one."""
        found = [np.empty(0, np.uint8)]
        for cells in (own for own in self._every_cell.chunks if len(own)):
            _, offsets, text = cells.buffers()
            starts = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)
            codes = np.frombuffer(text or b" ", np.uint8)
            found.append(codes.take(starts[:-1], mode="clip") * (np.diff(starts) > 0))
        return np.concatenate(found)

    @cached_property
    def _are_digits(self) -> Mask:
        """With at most one point. Most numbers are, and this is far quicker than a pattern."""
        marks = _STARTS_DIGITS[self._first_bytes]
        for stretch, cells in self._stretches():
            if marks[stretch].any():
                digits = pc.replace_substring(cells, ".", "", max_replacements=1)
                marks[stretch] = pc.ascii_is_decimal(digits)
        return by_column(self.grid, marks)

    @cached_property
    def _doubtful(self) -> Mask:
        """The other cells that may be figures: they are not empty, and start with no letter."""
        return ~(self._are_digits | by_column(self.grid, _STARTS_NO_FIGURE[self._first_bytes]))

    def matching(self, pattern: str) -> Mask:
        """`[column, row]`: the cells that fit the pattern of a figure with some mark in it."""
        found = np.zeros_like(self._doubtful)
        if self._doubtful.any():
            cells = self._every_cell.filter(self._doubtful.ravel())
            found[self._doubtful] = pc.match_substring_regex(cells, f"^(?:{pattern})$")
        return found

    def _as_columns(self, marks: Mask) -> dict[int, Any]:
        names = map(int, self.grid.columns)
        return {
            name: pd.Series(own, self.grid.index) for name, own in zip(names, marks, strict=True)
        }

    @cached_property
    def digits(self) -> dict[int, Any]:
        """By column: whether each cell is digits, with at most one point."""
        return self._as_columns(self._are_digits)

    @cached_property
    def figures(self) -> dict[int, Any]:
        """By column: whether each cell is a number or a date, however it is written."""
        return self._as_columns(self._are_digits | self.matching(_FIGURE))
