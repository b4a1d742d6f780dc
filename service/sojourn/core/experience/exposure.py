"""Spells of exposure, cut wherever a clock ticks, and added up by cell.

All spells step together to their next tick, so the loop is as long as one life's ticks, and no
array holds every piece.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.experience.clocks import DAYS_A_YEAR, Clock, Days, Recurring

_AT_ONCE = 2**15  # spells, whose arrays then stay in the processor's cache
_MOST_COUNTED = 2**22  # cells, up to which all have a place, whether or not anyone is in them
_CELLS_TO_A_SPELL = (
    20  # beyond which stepping through few spells is quicker than counting by origin
)
_NO_TICK = 2**20
_FEWEST_GOING = 0.7  # of the spells in hand, below which those that have ended are dropped


class Cells(NamedTuple):
    stratum: Indices
    ticks: dict[str, Indices]
    sums: Array
    """`[weight, measure, cell]`. The first measure is years, or events. Each `smooth` clock adds
    the years times the share of its tick that has passed, and that times the first one's share."""


@dataclass(frozen=True)
class Spells:
    """Arrays are `[spell]`."""

    stratum: Indices
    clocks: Mapping[str, Clock]
    amount: Array | None
    """A second weight, beside 1."""

    def where(self, spells: Any) -> "Spells":
        clocks = {name: clock.where(spells) for name, clock in self.clocks.items()}
        amount = None if self.amount is None else self.amount[spells]
        return Spells(self.stratum[spells], clocks, amount)

    def in_turns(self) -> Iterator[tuple[slice, "Spells"]]:
        for first in range(0, len(self.stratum), _AT_ONCE):
            yield (some := slice(first, first + _AT_ONCE)), self.where(some)


class _Tally:
    """Sums by stratum and ticks, for days from `first` to `last` in each spell."""

    def __init__(self, spells: Spells, first: Days, last: Days, measures: int):
        self._least = dict.fromkeys(spells.clocks, _NO_TICK)
        most = dict.fromkeys(spells.clocks, -_NO_TICK)
        for some, own in spells.in_turns():
            for name, clock in own.clocks.items():
                self._least[name] = min(self._least[name], int(clock.ticks(first[some]).min()))
                most[name] = max(most[name], int(clock.ticks(last[some]).max()))
        sizes = [most[name] - least for name, least in self._least.items()]
        self._shape = [int(spells.stratum.max(initial=0)) + 1, *(max(n, 0) + 1 for n in sizes)]
        self._rows = 1 + (spells.amount is not None), measures
        self._is_dense = prod(self._shape) * prod(self._rows) <= _MOST_COUNTED
        self._keys = np.arange(prod(self._shape) * self._is_dense)
        self._sums = np.zeros((prod(self._rows), len(self._keys)))
        self._waiting: list[tuple[Any, Any]] = []

    def add(self, spells: Spells, ticks: Mapping[str, Days], measures: Sequence[Any]) -> None:
        keys = spells.stratum
        for (name, own), size in zip(ticks.items(), self._shape[1:], strict=True):
            keys = keys * size + (own - self._least[name])
        if spells.amount is not None:
            measures = [*measures, *(own * spells.amount for own in measures)]
        if self._is_dense:
            for total, own in zip(self._sums, measures, strict=True):
                np.add.at(total, keys, own)
            return
        self._waiting.append((keys, np.array(measures)))
        if len(self._waiting) * _AT_ONCE > max(_MOST_COUNTED / 4, len(self._keys)):
            self._merge()

    def _merge(self) -> None:
        keys, sums = zip((self._keys, self._sums), *self._waiting, strict=True)
        self._keys, cell = np.unique(np.concatenate(keys), return_inverse=True)
        self._sums = np.array([np.bincount(cell, own, len(self._keys)) for own in np.hstack(sums)])
        self._waiting = []

    def cells(self) -> Cells:
        if self._waiting:
            self._merge()
        used = np.flatnonzero(self._sums[0])
        stratum, *ticks = np.unravel_index(self._keys[used], self._shape)
        by_name = {
            n: own + least for (n, least), own in zip(self._least.items(), ticks, strict=True)
        }
        return Cells(stratum, by_name, self._sums[:, used].reshape(*self._rows, len(used)))


def time_lived(
    spells: Spells, start: Days, stop: Days, smooth: Sequence[str] = (), unit: str | None = None
) -> Cells:
    """From each `start` to the day before its `stop`, which must be later. Time is in years of
    365.25 days, or in ticks of the clock `unit`."""
    if not smooth and (cells := _on_one_clock(spells, start, stop, in_ticks=bool(unit))):
        return cells
    tally = _Tally(spells, start, stop - 1, 1 + 2 * len(smooth))
    for some, own in spells.in_turns():
        day, end = start[some], stop[some]
        ticks = {name: clock.ticks(day) for name, clock in own.clocks.items()}
        while len(day):
            due = {name: clock.day_of(ticks[name] + 1) for name, clock in own.clocks.items()}
            later = end
            for tick in due.values():
                later = np.minimum(later, tick)
            began = {name: own.clocks[name].day_of(ticks[name]) for name in (*smooth, unit) if name}
            days = later - day
            years = days / (due[unit] - began[unit] if unit else DAYS_A_YEAR)
            measures, passed = [years], []
            for name in smooth:
                whole = due[name] - began[name]
                width = days / whole
                middle = (day - began[name]) / whole + width / 2
                passed.append((middle, width))
                measures += [
                    years * middle,
                    years * (middle * passed[0][0] + width * passed[0][1] / 12),
                ]
            tally.add(own, ticks, measures)
            day, going = later, later < end
            ticks = {name: ticks[name] + (going & (due[name] == day)) for name in ticks}
            if np.count_nonzero(going) < _FEWEST_GOING * len(going):
                kept = np.flatnonzero(going)
                own, day, end = own.where(kept), day[kept], end[kept]
                ticks = {name: tick[kept] for name, tick in ticks.items()}
    return tally.cells()


def _on_one_clock(spells: Spells, start: Days, stop: Days, *, in_ticks: bool) -> Cells | None:
    """Spells with the same origin have ticks of the same lengths, so the whole ones need only be
    counted. None where there are other clocks, or too many origins and strata."""
    clock, *others = spells.clocks.values() or [None]
    if not isinstance(clock, Recurring) or not all(map(clock.is_same, others)):
        return None
    origin = clock.origins
    origins = np.arange(origin.min(), origin.max() + 1)
    of_origins = Recurring.of_origins(origins, clock.months)
    least = int(of_origins.ticks(start.min()).min())
    ticks = np.arange(least, of_origins.ticks(stop.max()).max() + 2)
    shape = int(spells.stratum.max()) + 1, len(ticks), len(origins)
    if prod(shape) > min(_MOST_COUNTED, len(start) * _CELLS_TO_A_SPELL):
        return None
    # By weight: the change in the number of spells that last the whole tick; and the parts' years.
    weights = 1 + (spells.amount is not None)
    whole, parts = np.zeros((weights, prod(shape))), np.zeros((weights, shape[0] * shape[1]))
    for some, own in replace(spells, clocks={}).in_turns():
        day, end, its = start[some], stop[some], clock.where(some)
        first, last = its.ticks(day), its.ticks(end - 1)
        due, began = its.day_of(first + 1), its.day_of(last)
        head, tail = np.minimum(due, end) - day, (end - began) * (last > first)
        head = head / (due - its.day_of(first) if in_ticks else DAYS_A_YEAR)
        tail = tail / (its.day_of(last + 1) - began if in_ticks else DAYS_A_YEAR)
        row, place = own.stratum * len(ticks) - least, origin[some] - origins[0]
        opens, closes = (
            (row + n) * len(origins) + place for n in (first + 1, np.maximum(last, first + 1))
        )
        for changes, years, weight in zip(whole, parts, (1.0, own.amount), strict=False):
            assert weight is not None
            np.add.at(changes, opens, weight)
            np.add.at(changes, closes, -weight)
            np.add.at(years, row + first, head * weight)
            np.add.at(years, row + last, tail * weight)
    lasting = whole.reshape(weights, *shape).cumsum(axis=2)
    lasting = np.maximum(lasting, 0) * (lasting[0] > 0)  # amounts do not cancel exactly
    if not in_ticks:
        lasting *= (
            np.diff(of_origins.day_of(np.append(ticks, ticks[-1] + 1)[:, None]), axis=0)
            / DAYS_A_YEAR
        )
    sums = parts + lasting.sum(axis=3).reshape(weights, -1)
    used = np.flatnonzero(sums[0])
    stratum, tick = np.divmod(used, len(ticks))
    return Cells(stratum, dict.fromkeys(spells.clocks, ticks[tick]), sums[:, None, used])


def events(spells: Spells, days: Days) -> Cells:
    """One in each spell, on these days."""
    tally = _Tally(spells, days, days, 1)
    ticks = {name: clock.ticks(days) for name, clock in spells.clocks.items()}
    tally.add(spells, ticks, [np.ones(len(days))])
    return tally.cells()


def anniversaries(spells: Spells, policy: Recurring, first: Days, last: Days) -> Cells:
    """Those from the `first` day to the `last`, each in the cell of the day before it."""
    tally = _Tally(spells, first - 1, last, 1)
    for some, own in spells.in_turns():
        yearly, end = policy.where(some), last[some]
        number = np.maximum(yearly.ticks(first[some] - 1), 0) + 1
        while len(number):
            day = yearly.day_of(number)
            going = day <= end
            if np.count_nonzero(going) < _FEWEST_GOING * len(going):
                kept = np.flatnonzero(going)
                own, yearly = own.where(kept), yearly.where(kept)
                number, day, end, going = number[kept], day[kept], end[kept], going[kept]
            eve = np.where(going, day - 1, end)
            ticks = {name: clock.ticks(eve) for name, clock in own.clocks.items()}
            tally.add(own, ticks, [going.astype(float)])
            number = number + going
    return tally.cells()
