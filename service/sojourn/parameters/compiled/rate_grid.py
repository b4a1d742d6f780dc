"""A manual's table as a grid, in which each applicant has one row or none."""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from math import inf, isnan, prod
from typing import Any, NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.parameters.kit.schema import FieldError, listing

AGE = "age"
_MOST_CELLS = 5_000_000
_A_CENT = 0.0100001
_YES_OR_NO = {"yes": "true", "y": "true", "no": "false", "n": "false", "1": "true", "0": "false"}


class Between(NamedTuple):
    """Both ends are included."""

    first: float
    last: float

    def __str__(self) -> str:
        if self.first == -inf or self.last == inf:
            return f"up to {self.last:.15g}" if self.last < inf else f"{self.first:.15g} or more"
        return f"{self.first:.15g}" + f" to {self.last:.15g}" * (self.last > self.first)


Value = str | float | bool
Entry = Value | Between


def in_words(entry: Entry) -> str:
    if isinstance(entry, bool):
        return str(entry).lower()
    return f"{entry:.15g}" if isinstance(entry, int | float) else str(entry)


def as_number(value: Any) -> float:
    """NaN unless it is one, or spells one."""
    with suppress(ValueError, TypeError):
        if not isinstance(value, bool) and abs(number := float(value)) < inf:
            return number
    return np.nan


class Choices:
    """A key whose values are names. Letter case does not count."""

    def __init__(self, name: str, entries: Sequence[Entry]):
        self.name = name
        self.values: list[Entry] = list({self._plain(own): own for own in entries}.values())
        self._places = {self._plain(own): place for place, own in enumerate(self.values)}
        if all(isinstance(own, bool) for own in self.values):
            known = self._places
            known |= {word: known[said] for word, said in _YES_OR_NO.items() if said in known}
        self.needed = np.ones(len(self.values), dtype=bool)

    @staticmethod
    def _plain(value: Entry) -> str:
        return in_words(value).strip().casefold()

    def place(self, value: Value) -> int:
        """-1 if it is not among them."""
        return self._places.get(self._plain(value), -1)

    def covered(self, entry: Entry) -> slice:
        place = self._places[self._plain(entry)]
        return slice(place, place + 1)

    def described(self, place: int) -> str:
        return in_words(self.values[place])

    @property
    def allowed(self) -> str:
        return listing(self.values, 50)


class Numbers:
    """A key whose values are numbers or ranges. Each end of a range is a piece of it, and so is
    each stretch between two ends."""

    def __init__(self, name: str, entries: Sequence[Entry]):
        self.name = name
        ranges = sorted({self._range(entry) for entry in entries})
        self._ends = sorted({end for own in ranges for end in own if abs(end) < inf})
        used = np.zeros(2 * len(self._ends) + 1, dtype=bool)
        for first, last in ranges:
            used[self._piece(first) : self._piece(last) + 1] = True
        self._pieces = np.flatnonzero(used)
        self._places = np.where(used, np.cumsum(used) - 1, -1)
        # Between 54 and 55, or 99.99 and 100, there is nothing that a manual need list.
        step = 1 if all(end % 1 == 0 for end in self._ends) else _A_CENT
        wide = np.ones(len(used), dtype=bool)
        wide[2:-1:2] = np.diff(self._ends) > step
        self.needed = wide[used]
        self.is_continuous = name == AGE or all(own.last > own.first for own in ranges)
        gaps = np.flatnonzero((wide & ~used)[1:-1]) + 1
        self.gaps = [self._stretch(piece) for piece in gaps.tolist()] if self.is_continuous else []
        self.ranges = ranges[:1]
        """All that it covers, with neighbours joined."""
        for own in ranges[1:]:
            before = self.ranges[-1]
            if own.first > before.last + step * self.is_continuous:
                self.ranges.append(own)
            else:
                self.ranges[-1] = Between(before.first, max(before.last, own.last))

    @staticmethod
    def _range(entry: Entry) -> Between:
        return entry if isinstance(entry, Between) else Between(float(entry), float(entry))

    def _piece(self, number: float) -> int:
        below = bisect_left(self._ends, number)
        return 2 * below + (self._ends[below : below + 1] == [number])

    def _stretch(self, piece: int) -> str:
        lower, upper = [-inf, *self._ends, inf][piece // 2 : piece // 2 + 2]
        if piece % 2:
            return f"{upper:.15g}"
        return f"between {lower:.15g} and {upper:.15g}"

    def place(self, value: Value) -> int:
        return -1 if isnan(number := as_number(value)) else int(self._places[self._piece(number)])

    def places(self, numbers: Array) -> Indices:
        pieces = np.searchsorted(self._ends, numbers) + np.searchsorted(
            self._ends, numbers, "right"
        )
        return np.where(np.isnan(numbers), -1, self._places[pieces])

    def covered(self, entry: Entry) -> slice:
        first, last = (int(self._places[self._piece(end)]) for end in self._range(entry))
        return slice(first, last + 1)

    def described(self, place: int) -> str:
        return self._stretch(int(self._pieces[place]))

    @property
    def allowed(self) -> str:
        return ", ".join(map(str, self.ranges[:50]))


Key = Choices | Numbers


def key_of(name: str, entries: Sequence[Entry]) -> Key:
    if not any(isinstance(entry, str | bool) for entry in entries):
        return Numbers(name, entries)
    if name == AGE or any(isinstance(entry, Between) for entry in entries):
        raise FieldError(f'{name} needs numbers, or ranges such as {{"from": 50, "to": 54}}')
    return Choices(name, entries)


class Grid:
    """Making one refuses duplicates, overlaps and gaps."""

    def __init__(self, names: Sequence[str], rows: Sequence[Sequence[Entry]]):
        self.keys = [
            key_of(name, own) for name, own in zip(names, zip(*rows, strict=True), strict=True)
        ]
        self._rows = rows
        self._described: dict[int, str] = {}
        shape = [len(key.needed) for key in self.keys]
        if prod(shape) > _MOST_CELLS:
            raise FieldError(f"its keys make over {_MOST_CELLS:,} combinations", "keys")
        self.row_at: Indices = np.full(shape, -1)
        for index, row in enumerate(rows):
            covered: Any = [key.covered(own) for key, own in zip(self.keys, row, strict=True)]
            cells = self.row_at[*covered, ...]
            if (other := int(cells.max())) >= 0:
                fault = "repeats" if rows[other] == row else "overlaps"
                detail = f"{self.described(index)} {fault} row {other + 1}, {self.described(other)}"
                raise FieldError(detail, "rows", index)
            cells[...] = index
        self._require_whole()

    def _require_whole(self) -> None:
        advice = "add one, with a value of null if it is not offered"
        for key in self.keys:
            if isinstance(key, Numbers) and key.gaps:
                raise FieldError(
                    f"there is a gap: no row has {key.name} {key.gaps[0]}; {advice}", "rows"
                )
        needed = [np.flatnonzero(key.needed) for key in self.keys]
        if self.keys and (holes := np.argwhere(self.row_at[np.ix_(*needed)] < 0)).size:
            parts = zip(self.keys, needed, holes[0], strict=True)
            hole = ", ".join(f"{key.name} {key.described(own[at])}" for key, own, at in parts)
            raise FieldError(f"there is a gap: no row has {hole}; {advice}", "rows")

    def described(self, row: int) -> str:
        if row not in self._described:
            pairs = zip(self.keys, self._rows[row], strict=True)
            self._described[row] = ", ".join(f"{key.name} {in_words(own)}" for key, own in pairs)
        return self._described[row]
