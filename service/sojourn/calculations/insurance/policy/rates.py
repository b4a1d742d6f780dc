"""Reading the rates of a batch of lives, once for all that share them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.modifiers import Modifiers
from sojourn.calculations.insurance.policy.request import ContractRequest
from sojourn.contracts.contract import living_states
from sojourn.core.arrays import INSTANT, Array, Indices, Mask, distinct, interval_of
from sojourn.core.kept import Kept, bytes_in
from sojourn.core.multistate.matrices import exponential, with_row_sums
from sojourn.core.valuation.course import Rates
from sojourn.core.valuation.layout import ClocksDifferError, share_clock
from sojourn.core.valuation.terms import SAME_DATE, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.processes import (
    generators_at,
    jump_ages,
    probabilities_at,
    with_uniform_deaths,
)
from sojourn.parameters.compiled.schedule import Schedule, TableSchedule
from sojourn.parameters.kit.schema import Warn
from sojourn.parameters.types.rate_factors import Scale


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
_SHARED = {"selection", "termination", "factors", "fractional_ages"}
_MID_MONTHS = (np.arange(12) + 0.5) / 12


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

    def telling(self, warn: Warn) -> "LifeRates":
        """The same rates for a side calculation, whose warnings go to `warn`, not to the user."""
        first = replace(self.cases[0], corrected=lambda _: None)
        quiet = replace(self, cases=[first, *self.cases[1:]], _said=[])
        readings = [
            own._replace(bases=[replace(basis, warn=warn, repaired=set()) for basis in own.bases])
            for own in self._readings
        ]
        vars(quiet).update(_readings=readings, modifiers=self.modifiers)  # not worked out again
        return quiet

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
        shared = request.model_dump_json(include=_SHARED)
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
        if (clocked := self._request.clocked_claim) is None:
            return clocks
        names, pointer = clocked
        try:
            return share_clock(clocks, living_states(names, self._schedule.states, pointer))
        except ClocksDifferError:
            raise InvalidRequestError(
                "these states' rates also depend on the time in each of them, and only one "
                "duration can be followed: set durations_from to 'claim'",
                pointer,
            ) from None

    @cached_property
    def bands(self) -> Array:
        own = self._schedule.durations.tolist() if self.retimed.any() else [0.0]
        return np.array(sorted({*own, *self._request.claim_durations}), dtype=float)

    @cached_property
    def onsets(self) -> Array:
        """When the life reaches each age at onset from which a claim's rates change."""
        ages = np.array([-np.inf, *self._request.onset_ages])
        return on_months(ages - self._request.policy.age + self.start)

    @cached_property
    def modifiers(self) -> Modifiers:
        return Modifiers(self._request, self._schedule)

    @property
    def _selection(self) -> Array:
        return self.modifiers.selection

    @property
    def select_years(self) -> float:
        """The years in force after which rates no longer depend on them."""
        select = self._schedule.timed_states & ~self.retimed
        by_factors = max(self._request.factor_edges("policy_year"), default=1) - 1
        by_table = self._schedule.durations[-1] * select.any()
        return float(max(len(self._selection) - 1, by_table, by_factors))

    def places_at(self, times: Array) -> dict[Scale, Array]:
        """Where the lives stand on the scales of `factors`, at times `[1 or case, ...]`."""
        ages = np.array([case.request.policy.age for case in self.cases])
        issue_ages = (ages - self.start).reshape(-1, *[1] * (times.ndim - 1))
        year = (self._request.policy.year or 0) - self.start
        points = issue_ages + times, issue_ages, times + 1, year + times
        scales: tuple[Scale, ...] = ("age", "issue_age", "policy_year", "calendar_year")
        return dict(zip(scales, np.broadcast_arrays(*points), strict=True))

    def lapse_factors(self, years: int) -> Array:
        """`[case, policy year, living]`: each year's mean, over its birthday and its new year."""
        at_issue = self.places_at(np.zeros(1))
        cuts = [-at_issue["age"] % 1, -at_issue["calendar_year"] % 1]
        edges = np.sort(np.column_stack([0 * cuts[0], *cuts, 0 * cuts[0] + 1]))
        middles = np.arange(years)[:, None] + (edges[:, None, :-1] + edges[:, None, 1:]) / 2
        factors = self.modifiers.lapse_factors(self.places_at(middles))
        return np.asarray((factors * np.diff(edges)[:, None, :, None]).sum(axis=2))

    def _points(self, reading: _Reading, times: Array) -> tuple[Array, Indices, Indices]:
        """The distinct points among a reading's ages at these times: their attained ages, their
        places among the times, and the point that stands for each `[age, time]`."""
        schedule, elapsed = self._schedule, times - self.start
        ages = np.minimum(reading.ages[:, None] + elapsed, schedule.end_age)
        dated = any(basis.dated for basis in reading.bases)
        if not isinstance(schedule, TableSchedule) and (dated or len(ages) == 1):
            place = np.arange(ages.size).reshape(ages.shape)
            return ages.ravel(), place.ravel() % len(times), place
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
            factors: Array | float = 1.0
            if len(self._selection) > 1:
                policy_years = (own + INSTANT).astype(np.intp)
                factors = self._selection.T.take(policy_years, axis=1, mode="clip").T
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
        request = self._request
        if not (request.termination or request.factors):
            return Rates(rates[..., : self._schedule.states.living, :], kind)
        onset_ages = np.array([-1, *request.onset_ages])[:, None]
        rates = self.modifiers.terminated(rates[:, None], onset_ages, self.bands)
        if request.factors:
            places = self.places_at(times[None])
            firsts, own_kind = distinct(kind, *request.factors.bands_at(places))
            points = {name: own[firsts][:, None, None] for name, own in places.items()}
            points |= {"onset_age": onset_ages, "duration": self.bands}
            rates = with_row_sums(rates[kind[firsts]] * self.modifiers.factors(points), 0)
            kind = own_kind
        shape = len(rates), len(onset_ages), len(self.bands), *rates.shape[3:]
        rates = np.broadcast_to(rates, shape).reshape(len(rates), -1, *shape[3:])
        return Rates(np.array(rates[..., : self._schedule.states.living, :]), kind)

    def table_probabilities(self, edges: Array) -> Array:
        """The table's own P `[case, step, living, state]`."""
        read = partial(probabilities_at, linear=False)
        starts, widths = edges[:-1] + SAME_DATE, np.diff(edges)
        found = self._read(read, starts, np.zeros(1)).whole()[:, :, 0]
        if self._request.factors:
            # They act on rates. Adding their effect keeps a table that no rates give exactly.
            rates = self._read(generators_at, starts, np.zeros(1)).whole()[:, :, 0]
            rates = rates * widths[:, None, None]
            places = self.places_at(starts[None, :, None] + widths[:, None] * _MID_MONTHS)
            factors = self.modifiers.factors(places)
            factors = factors.mean(axis=2) if factors.ndim > 2 else factors
            effect = exponential(with_row_sums(rates * factors, 0)) - exponential(rates)
            found = np.maximum(found + effect, 0)
            found /= found.sum(axis=-1, keepdims=True)
        return found[:, :, : self._schedule.states.living]

    def jumps(self, end: float, duration: float) -> Array:
        """When the rates may jump, for a policy whose state has lasted for `duration`."""
        schedule, year = self._schedule, self._request.policy.year
        jumps = [schedule.durations + self.start - duration]
        jumps.append(
            np.array(self._request.factor_edges("calendar_year")) - (year or 0) + self.start
        )
        for reading in self._readings:
            first = float(reading.ages[0])
            span = end - self.start
            by_age = jump_ages(reading.bases, first, float(reading.ages[-1]) + span, None)
            ages = np.array([*by_age, schedule.end_age, *self._request.factor_edges("age")])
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
