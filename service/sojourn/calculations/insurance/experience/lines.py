"""Exposure, events and expected rates, by cell and move."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.insurance.experience.histories import Histories, Stays
from sojourn.calculations.insurance.experience.request import StudyRequest
from sojourn.calculations.insurance.portfolio.expected import Expected, Places
from sojourn.core.arrays import INSTANT, Array, Indices, Mask, distinct, interval_of, ratio
from sojourn.core.experience import exposure
from sojourn.core.experience.clocks import FIRST_DAY, FIRST_YEAR, Clock, Days, Elapsed, Recurring
from sojourn.core.experience.exposure import Cells, Spells
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.parameters.types.rate_factors import LAPSE, OF_A_CLAIM, SCALES, Scale

_NEARLY_1 = 1 - 1e3 * INSTANT
_YEAR = "year of exposure"


class Lines(NamedTuple):
    """The last four are `[weight, line]`: by count, and by amount."""

    basis: Indices
    move: Indices
    """The place of the state left, times the number of destinations, plus that of its own."""
    attributes: Indices
    bands: Indices
    """`[scale, line]`, for the scales grouped by. It is -1 for those of a claim, outside one."""
    is_chance: Mask
    """Whether what is expected is the chance of a year, and not the rate."""
    exposure: Array
    actual: Array
    at_risk: Array
    rate: Array

    def expected(self, factor: Array | float = 1.0) -> Array:
        rate = self.rate * factor
        return np.asarray(self.at_risk * np.where(self.is_chance, -np.expm1(-rate), rate))

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        return cls._make(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))


@dataclass(frozen=True)
class Study:
    """What all the states share. Arrays are `[row of the census]`."""

    request: StudyRequest
    histories: Histories
    attributes: Indices
    """Each one's group."""
    lapses_on_anniversaries: bool

    @cached_property
    def birthdays(self) -> Recurring:
        return self.histories.birthdays()

    def lines(self, bases: Sequence[Expected]) -> Iterator[Lines]:
        histories, stays = self.histories, self.histories.stays
        names = histories.destinations.names[: histories.destinations.living]
        in_window = (stays.start <= histories.last + 1) & (stays.dated >= histories.first)
        for place, basis in enumerate(bases or [None]):
            own = in_window & (len(bases) < 2 or histories.basis[stays.policy] == place)
            claim = np.isin(names, basis.claim_states if basis else names[1:])
            for state in range(len(names)):
                if (chosen := np.flatnonzero(own & (stays.state == state))).size:
                    is_timed = basis is not None and basis.is_timed(names[state])
                    seen = stays.where(chosen)
                    entered = start = seen.start
                    if is_timed:
                        entered = stays.entered(np.arange(len(names)) == state)[chosen]
                    onset = stays.entered(claim)[chosen] if claim[state] else None
                    if state and (days := self.request.elimination_days):
                        served = stays.entered(np.arange(len(names)) > 0)[chosen] + days
                        start = np.maximum(start, served)
                    seen = replace(seen, start=start)
                    yield from _OneState(self, place, basis, state, seen, entered, onset).lines()


@dataclass(frozen=True)
class _OneState:
    """The stays of one basis's policies in one state. Their `start` is when they are first seen."""

    study: Study
    place: int
    basis: Expected | None
    state: int
    stays: Stays
    entered: Days
    onset: Days | None

    @property
    def name(self) -> str:
        return self.study.histories.destinations.names[self.state]

    def _edges(self, scale: Scale) -> Array:
        """Where the groups or the basis change, on a scale that is not cut at each year."""
        request, edges = self.study.request, [0.0]
        if scale in request.scales:
            edges += request.band_starts(scale).tolist()
        if self.basis:
            own = self.basis.basis
            of_claims = {"duration": own.claim_durations, "onset_age": own.onset_ages}
            edges += of_claims.get(scale) or own.factor_edges(scale)
        return np.unique(edges)

    @cached_property
    def _clocks(self) -> dict[str, Clock]:
        study, basis, policy = self.study, self.basis, self.stays.policy
        scales, clocks = study.request.scales, dict[str, Clock]()
        if basis or "age" in scales:
            clocks["age"] = study.birthdays.where(policy).every(
                basis.months_of_age if basis else 12
            )
        yearly = study.histories.anniversaries.where(policy)
        if "policy_year" in scales or (basis and basis.counts_policy_years(self.name)):
            clocks["policy_year"] = yearly
        if "calendar_year" in scales or (basis and basis.is_dated):
            clocks["calendar_year"] = Recurring.since(np.full(len(policy), FIRST_DAY, np.int32))
        if self.onset is not None and len(edges := self._edges("duration")) > 1:
            clocks["duration"] = Elapsed.since(self.onset, edges)
        if basis and basis.is_timed(self.name):
            runs_on = basis.basis.durations_from == "claim" or (
                basis.basis.durations_from is None and basis.basis.clocked_claim
            )
            origin = self.onset if runs_on and self.onset is not None else self.entered
            clocks["stay"] = Elapsed.since(origin, basis.schedule.durations)
            if not basis.states.entered[basis.states.names.index(self.name)]:
                is_yearly = not (basis.schedule.durations % 1).any()
                clocks["stay"] = yearly.every(12 if is_yearly else 1)
        if study.request.exposure == "annual":
            by = [n for n in study.request.group_by if n in ("policy_year", "calendar_year", "age")]
            year = clocks[by[0]] if by else yearly
            assert isinstance(year, Recurring)
            clocks[_YEAR] = year.every(12)
        return clocks

    @cached_property
    def _strata(self) -> tuple[Indices, dict[str, Any]]:
        """Each stay's stratum; and each stratum's attributes, issue age and age at onset."""
        study, policy = self.study, self.stays.policy
        bands, edges = {"attributes": study.attributes[policy]}, {}
        onset = None if self.onset is None else self.onset - 1
        scales: list[Scale] = ["issue_age"] if onset is None else ["issue_age", "onset_age"]
        for scale in scales:
            if len(own := self._edges(scale)) > 1:
                day = onset if scale == "onset_age" else study.histories.issue[policy]
                assert day is not None
                ages = study.birthdays.where(policy).every(1).ticks(day) / 12
                bands[scale], edges[scale] = interval_of(own, ages), own
        if not edges:
            return bands["attributes"], {"attributes": np.arange(bands["attributes"].max() + 1)}
        (first,), stratum = distinct(*bands.values())
        of_strata = {name: own[first] for name, own in bands.items()}
        return stratum, of_strata | {name: own[of_strata[name]] for name, own in edges.items()}

    def _places(self, cells: Cells) -> dict[str, Array]:
        """Where each cell starts on each scale."""
        at: dict[str, Array] = dict.fromkeys((*SCALES, "stay"), np.zeros(len(cells.stratum)))
        at |= {name: own[cells.stratum] for name, own in self._strata[1].items()}
        at |= {name: self._clocks[name].years_at(own) for name, own in cells.ticks.items()}
        shifted = {"policy_year": 1, "calendar_year": FIRST_YEAR}
        return at | {name: at[name] + first for name, first in shifted.items()}

    @cached_property
    def _smooth(self) -> list[str]:
        is_smooth = self.basis is not None and self.basis.is_smooth
        return [name for name in ("age", "calendar_year") if is_smooth and name in self._clocks]

    def _mean_rates(self, cells: Cells, at: Places, weight: int) -> dict[str, Array]:
        """A law's is its mean at two points that have the mean and the variance of the cell's
        ages, and their covariance with its calendar time."""
        assert self.basis
        width, sums = self.basis.months_of_age / 12, cells.sums[weight]
        moments = ratio(sums[1:], sums[:1] + 0 * sums[1:], 0.5)
        means = dict(zip(self._smooth, moments[::2], strict=True))
        middle = {**at, "age": at["age"] + width * means.get("age", 0.5)}
        middle["calendar_year"] = at["calendar_year"] + means.get("calendar_year", 0.5)
        sides = [middle]
        if self._smooth:
            spread = np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0))
            shifts = ratio(moments[1::2] - moments[0] * moments[::2], spread, 0)
            widths = {"age": width, "calendar_year": 1}
            sides = [
                middle
                | {
                    name: at[name]
                    + widths[name] * np.clip(means[name] + side * shift, 0, _NEARLY_1)
                    for name, shift in zip(self._smooth, shifts, strict=True)
                }
                for side in (-1, 1)
            ]
        found = [self.basis.rates(self.name, side) for side in sides]
        rates = {to: np.mean([own[to] for own in found], axis=0) for to in found[0]}
        if self.state == 0 and (days := self.study.request.elimination_days):
            for to in rates.keys() & self.basis.states.living_names:
                rates[to] *= self.basis.lasting(to, days / DAYS_A_YEAR, middle)
        return rates

    def _lines(self, cells: Cells, at: Places, to: str, **values: Array | bool) -> Lines:
        request, names = self.study.request, self.study.histories.destinations.names
        count = len(cells.stratum)
        bands = np.full((len(request.scales), count), -1)
        for own, scale in zip(bands, request.scales, strict=True):
            if scale not in OF_A_CLAIM or (self.onset is not None and to != LAPSE):
                own[:] = interval_of(request.band_starts(scale), at[scale])
        figures = (values.get(n, 0 * cells.sums[:, 0]) for n in Lines._fields[-4:])
        move = self.state * len(names) + names.index(to)
        basis, moves = (np.full(count, own) for own in (self.place, move))
        is_chance = np.full(count, values.get("is_chance", False))
        return Lines(basis, moves, at["attributes"], bands, is_chance, *figures)  # type: ignore[arg-type]

    def _exposed(
        self, spells: Spells, start: Days, stop: Days, moves: list[str]
    ) -> Iterator[Lines]:
        if not (some := np.flatnonzero(start < stop)).size:
            return
        if len(some) < len(start):
            spells, start, stop = spells.where(some), start[some], stop[some]
        annual = _YEAR in self._clocks
        cells = exposure.time_lived(spells, start, stop, self._smooth, _YEAR if annual else None)
        at, years = self._places(cells), cells.sums[:, 0]
        rates = [self._mean_rates(cells, at, w) if self.basis else {} for w in range(len(years))]
        for to in moves:
            if to not in rates[0] or (to == LAPSE and self._counts_anniversaries):
                yield self._lines(cells, at, to, exposure=years)
            else:
                rate = np.array([own[to] for own in rates])
                figures = {"exposure": years, "at_risk": years, "rate": rate}
                yield self._lines(cells, at, to, is_chance=annual, **figures)

    @property
    def _counts_anniversaries(self) -> bool:
        """Whether lapses are expected at those, and not through the year."""
        lapse = self.basis.basis.lapse if self.basis else None
        on_them = lapse is not None and lapse.timing == "anniversary"
        return on_them and self.study.lapses_on_anniversaries and _YEAR not in self._clocks

    def lines(self) -> Iterator[Lines]:
        histories, stays = self.study.histories, self.stays
        names = histories.destinations.names
        spells = Spells(
            self._strata[0], self._clocks, stays.amount if histories.has_amounts else None
        )
        start = np.maximum(stays.start, histories.first)
        stop = np.minimum(stays.stop, histories.last + 1)
        moved = (stays.to >= 0) & (stays.dated <= histories.last) & (stays.stop >= stays.start)
        moves = histories.moves_from(
            self.state, self.basis.moves_from(self.name) if self.basis else ()
        )
        yield from self._exposed(spells, start, stop, moves)
        for to in moves:
            if not (movers := np.flatnonzero(moved & (stays.to == names.index(to)))).size:
                continue
            own, day = spells.where(movers), stays.stop[movers] - 1
            cells = exposure.events(own, day)
            yield self._lines(cells, self._places(cells), to, actual=cells.sums[:, 0])
            if year := own.clocks.get(_YEAR):
                yield from self._exposed(own, day + 1, year.day_of(year.ticks(day) + 1), [to])
        if self.basis and self._counts_anniversaries and LAPSE in self.basis.moves_from(self.name):
            yearly = histories.anniversaries.where(stays.policy)
            last = np.minimum(stays.dated, histories.last)
            cells = exposure.anniversaries(spells, yearly, np.minimum(start, last + 1), last)
            at, count = self._places(cells), cells.sums[:, 0]
            if count.size:
                rate = self.basis.force_of_lapse(self.name, at) + 0 * count
                yield self._lines(cells, at, LAPSE, is_chance=True, at_risk=count, rate=rate)
