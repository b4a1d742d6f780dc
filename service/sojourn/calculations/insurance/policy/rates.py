"""Reading the rates of a batch of lives, once for all that share them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.request import ContractRequest
from sojourn.contracts.contract import living_states
from sojourn.core.arrays import INSTANT, Array, Indices, Mask, distinct, interval_of
from sojourn.core.kept import Kept, bytes_in
from sojourn.core.multistate.matrices import with_row_sums
from sojourn.core.valuation.course import Rates
from sojourn.core.valuation.layout import ClocksDifferError, share_clock
from sojourn.core.valuation.terms import SAME_DATE, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import Basis, chosen_transitions
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.processes import (
    generators_at,
    jump_ages,
    probabilities_at,
    with_uniform_deaths,
)
from sojourn.parameters.compiled.schedule import Schedule, TableSchedule
from sojourn.parameters.kit.schema import Warn


def bases_of(cases: Sequence[Case[Any]]) -> list[Basis]:
    """Each case's model, with its improvement and then its scenario's adjustments."""
    trends: dict[int, Any] = {}
    made: dict[Hashable, Basis] = {}
    bases = []
    for case in cases:
        request = case.request
        key = id(request.model), id(request.improvement), id(case.adjustments), id(case.warn)
        if key not in made:
            basis = case.basis(request.model.schedule)
            own = []
            for index, trend in enumerate(request.improvement):
                if id(trend) not in trends:
                    trends[id(trend)] = trend.as_adjustment()
                own.append((f"/improvement/{index}", trends[id(trend)]))
            made[key] = replace(basis, adjustments=[*own, *basis.adjustments])
        bases.append(made[key])
    return bases


class _Made(NamedTuple):
    value: Any
    is_silent: bool
    """Whether it was made without a warning or a correction, which would have to be repeated."""


_KEPT = Kept[_Made](48 * 2**20, lambda made: bytes_in(made.value) if made.is_silent else np.inf)
_MOST_LIVES_KEPT = 8


class _Reading(NamedTuple):
    """Distinct bases, each wanted at the same ages."""

    bases: list[Basis]
    ages: Array
    cases: Indices
    basis_of: Indices
    """`[case]`, like `age_of`"""
    age_of: Indices


@dataclass(frozen=True)
class LifeRates:
    """Times are in years since issue."""

    cases: Sequence[Case[Any]]
    bases: Sequence[Basis]
    start: float
    since_selection: float
    """At the start: the duration of the states that cannot be entered again."""
    claim: Mask | None
    """`[living]`: states through which a table's durations run on, if any."""

    _said: list[str] = field(default_factory=list)

    def _warn_each(self, warns: Sequence[Warn], code: str, message: str) -> None:
        self._said.append(code)
        for warn in warns:
            warn(code, message)

    def _corrected(self) -> None:
        self._said.append("corrected")
        self.cases[0].corrected(corrections.CERTAIN_DEATH)

    @cached_property
    def _content(self) -> Hashable:
        """Equal for lives that have the same rates."""
        lives = tuple(
            (
                case.request.model.fingerprint,
                case.request.policy.age,
                *(change.model_dump_json() for _, change in basis.adjustments),
            )
            for case, basis in zip(self.cases, self.bases, strict=True)
        )
        request = self._request
        shared = request.model_dump_json(include={"selection", "termination", "fractional_ages"})
        times = request.policy.year, self.start, self.since_selection
        return lives, shared, times, self.claim is not None and self.claim.tobytes()

    def kept(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """What follows from these rates, made once for each basis and age."""
        if len(self.cases) > _MOST_LIVES_KEPT:
            return make()
        return _KEPT.get((self._content, key), lambda: _Made(make(), not self._said)).value

    @property
    def _request(self) -> ContractRequest:
        request: ContractRequest = self.cases[0].request
        return request

    @cached_property
    def _schedule(self) -> Schedule:
        return self.bases[0].schedule

    @cached_property
    def _readings(self) -> list[_Reading]:
        sharing: dict[Hashable, list[int]] = defaultdict(list)
        for index, basis in enumerate(self.bases):
            sharing[basis.schedule, *(id(change) for _, change in basis.adjustments)].append(index)
        ages = [case.request.policy.age for case in self.cases]
        by_ages: dict[tuple[float, ...], list[list[int]]] = defaultdict(list)
        for members in sharing.values():
            by_ages[tuple(sorted({ages[index] for index in members}))].append(members)
        readings = []
        for own_ages, groups in by_ages.items():
            warns = [list(dict.fromkeys(self.bases[i].warn for i in members)) for members in groups]
            bases = [
                replace(self.bases[members[0]], warn=partial(self._warn_each, own))
                for members, own in zip(groups, warns, strict=True)
            ]
            cases = [index for members in groups for index in members]
            basis_of = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
            age_of = np.searchsorted(own_ages, [ages[index] for index in cases])
            readings.append(_Reading(bases, np.array(own_ages), np.array(cases), basis_of, age_of))
        return readings

    @cached_property
    def alike(self) -> Indices:
        """`[case]`: equal for cases of one basis and age."""
        alike = np.empty(len(self.cases), dtype=np.intp)
        count = 0
        for reading in self._readings:
            alike[reading.cases] = count + reading.basis_of * len(reading.ages) + reading.age_of
            count += len(reading.bases) * len(reading.ages)
        return alike

    @cached_property
    def retimed(self) -> Mask:
        """The states whose table durations restart. The rest count from the policy's own."""
        return self._schedule.timed_states & self._schedule.states.entered

    @cached_property
    def clocks(self) -> Indices:
        clocks = np.where(self.retimed, np.arange(len(self.retimed)), -1)
        if self.claim is not None and (self.retimed & self.claim).any():
            clocks = share_clock(np.where(self.claim, -1, clocks), self.claim)
        if (termination := self._request.termination) is None:
            return clocks
        claim = living_states(termination.states, self._schedule.states, "/termination/states")
        try:
            return share_clock(clocks, claim)
        except ClocksDifferError:
            raise InvalidRequestError(
                "these states' rates also depend on the time in each of them, and only one "
                "duration can be followed: set durations_from to 'claim'",
                "/termination/states",
            ) from None

    @cached_property
    def bands(self) -> Array:
        rows = self._request.termination.rows if self._request.termination else []
        own = self._schedule.durations.tolist() if self.retimed.any() else [0.0]
        return np.array(sorted({*own, *(row.duration for row in rows)}), dtype=float)

    @cached_property
    def onsets(self) -> Array:
        """When the life reaches each age at onset from which termination changes."""
        ages = self._request.termination.onset_ages if self._request.termination else []
        return on_months(np.array([-np.inf, *ages]) - self._request.policy.age + self.start)

    @cached_property
    def _selection(self) -> Array:
        """`[policy year, transition]`; the last row is for all later years."""
        selection = self._request.selection
        years = max((len(item.factors) for item in selection), default=0) + 1
        factors = np.ones((years, len(self._schedule.states.transitions)))
        for index, item in enumerate(selection):
            chosen = chosen_transitions(self._schedule, item.from_, item.to, f"/selection/{index}")
            factors[: len(item.factors), chosen] *= np.array(item.factors)[:, None]
        return factors

    @cached_property
    def _termination(self) -> Array | None:
        """`[onset, band, from, to]`"""
        termination, states = self._request.termination, self._schedule.states
        if termination is None:
            return None
        claim = np.isin(states.names, termination.states)
        leaving = claim[states.origins] & ~claim[states.targets]
        factors = np.ones((len(self.onsets), len(self.bands), len(states.transitions)))
        for target in dict.fromkeys(row.to for row in termination.rows):
            chosen = leaving & chosen_transitions(self._schedule, None, target, "/termination/rows")
            if not chosen.any():
                raise InvalidRequestError(
                    f"no move leaves the claim for {target or 'another state'!r}", "/termination"
                )
            factors[..., chosen] *= termination.factors(target, self.bands)[..., None]
        return states.matrices(factors)

    @property
    def select_years(self) -> float:
        """The years in force after which rates no longer depend on them."""
        select = self._schedule.timed_states & ~self.retimed
        return float(max(len(self._selection) - 1, self._schedule.durations[-1] * select.any()))

    def _points(self, reading: _Reading, times: Array) -> tuple[Array, Indices, Indices]:
        """The distinct points among a reading's ages at these times: their attained ages, their
        places among the times, and the point that stands for each `[age, time]`."""
        schedule, elapsed = self._schedule, times - self.start
        ages = np.minimum(reading.ages[:, None] + elapsed, schedule.end_age)
        dated = any(basis.dated for basis in reading.bases)
        keys = [np.minimum(times + INSTANT, len(self._selection) - 1).astype(np.intp)]
        if isinstance(schedule, TableSchedule):
            into_last = np.clip(np.floor(12 * (ages - schedule.grid.ages[-1]) + INSTANT), 0, 12)
            keys.append(schedule.rows(ages) + into_last.astype(np.intp) * schedule.open_ended)
            if self._uniform_deaths:
                keys.append((12 * (ages - schedule.first_age) + INSTANT).astype(np.intp))
            keys.append(interval_of(schedule.durations, self.since_selection + elapsed))
            if dated:
                keys.append(
                    np.floor((self._request.policy.year or 0) + elapsed + INSTANT).astype(np.intp)
                )
        elif dated or len(ages) == 1:
            place = np.arange(ages.size).reshape(ages.shape)
            return ages.ravel(), np.tile(np.arange(len(times)), len(ages)), place
        else:
            keys.append(np.rint((ages - ages.min()) / INSTANT).astype(np.intp))
        (age, time), place = distinct(*keys)
        return ages[age, time], time, place

    def _read(self, read: Callable[..., Array], times: Array, bands: Array) -> Rates:
        """`read(bases, points, factors=...)`, as matrices `[kind, band, state, state]`."""
        year, retimed = self._request.policy.year, self.retimed[self._schedule.states.origins]
        kind = np.empty((len(self.cases), len(times)), dtype=np.intp)
        parts = []
        count = 0
        for reading in self._readings:
            ages, time, place = self._points(reading, times)
            own = times[time]
            elapsed, by_band = own - self.start, []
            policy_years = np.minimum(own + INSTANT, len(self._selection) - 1).astype(np.intp)
            factors = (
                self._selection.T.take(policy_years, axis=1).T if len(self._selection) > 1 else 1.0
            )
            for band in bands.tolist():
                durations: Array | float = 0.0
                if len(self._schedule.durations) > 1:
                    durations = np.where(retimed, band, self.since_selection + elapsed[:, None])
                points = Points(ages, None if year is None else year + elapsed, durations)
                by_band.append(read(reading.bases, points, factors=factors))
            stacked = np.stack(by_band, axis=2) if len(bands) > 1 else by_band[0][:, :, None]
            parts.append(stacked.reshape(-1, *stacked.shape[2:]))
            kind[reading.cases] = (
                count + reading.basis_of[:, None] * len(ages) + place[reading.age_of]
            )
            count += len(parts[-1])
        return Rates(np.concatenate(parts) if len(parts) > 1 else parts[0], kind)

    @property
    def _uniform_deaths(self) -> bool:
        return self._request.fractional_ages == "uniform_deaths"

    def generators(self, times: Array) -> Rates:
        read = partial(generators_at, on_certain_death=self._corrected)
        if self._uniform_deaths:
            read = partial(with_uniform_deaths, read)
        rates, kind = self._read(read, times, self.bands if self.retimed.any() else self.bands[:1])
        if self._termination is not None:
            rates = with_row_sums(rates[:, None] * self._termination, 0)
            rates = rates.reshape(len(rates), -1, *rates.shape[3:])
        return Rates(rates[..., : self._schedule.states.living, :], kind)

    def table_probabilities(self, edges: Array) -> Array:
        """The table's own P `[case, step, living, state]`."""
        read = partial(probabilities_at, linear=False)
        found = self._read(read, edges[:-1] + SAME_DATE, np.zeros(1)).whole()
        return found[:, :, 0, : self._schedule.states.living]

    def jumps(self, end: float, duration: float) -> Array:
        """When the rates may jump, for a policy whose state has lasted for `duration`."""
        schedule, year = self._schedule, self._request.policy.year
        jumps = [schedule.durations + self.start - duration]
        for reading in self._readings:
            first = float(reading.ages[0])
            span = end - self.start
            by_age = jump_ages(reading.bases, first, float(reading.ages[-1]) + span, None)
            ages = np.append(by_age, schedule.end_age)
            jumps.append(np.subtract.outer(ages, reading.ages).ravel() + self.start)
            if year is not None:  # the calendar's jumps come at the same times for every age
                jumps.append(
                    jump_ages(reading.bases, first, first + span, year) - first + self.start
                )
        return on_months(np.concatenate(jumps))

    def months_in_rows(self, end: float) -> Array:
        """When each month of age starts, in the rows whose deaths are spread evenly: all of them,
        or only an open row that may hold a probability of 1."""
        schedule = self._schedule
        if self._uniform_deaths:
            ages = np.array([case.request.policy.age for case in self.cases]) - schedule.first_age
            firsts = np.unique(np.round(-12 * ages % 1, 9))
            years = min(end - self.start, schedule.end_age - schedule.first_age - ages.min())
            return on_months(self.start + np.add.outer(np.arange(12 * years), firsts).ravel() / 12)
        if (
            not (isinstance(schedule, TableSchedule) and schedule.open_ended)
            or schedule.is_rate[-1]
        ):
            return np.empty(0)
        ages = np.concatenate([reading.ages for reading in self._readings])
        reached = schedule.grid.ages[-1] - ages + self.start
        return on_months(np.ravel(reached[:, None] + np.arange(1, 12) / 12))
