"""Carrying a batch of populations forward, step by step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_expectancies
from sojourn.calculations.doubts.reliance import MATERIAL, Accrual, warn_of_reliance
from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.population.counts import tally
from sojourn.calculations.population.projections.request import ProjectionRequest
from sojourn.calculations.population.projections.steps import Period, Periods, stationary_population
from sojourn.calculations.population.projections.tables import (
    report_population,
)
from sojourn.core.arrays import Array, Indices, interval_of, ratio
from sojourn.core.population import projection
from sojourn.core.tolerances import NEAR_AGE
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.compiled.schedule import TableSchedule
from sojourn.parameters.types.population_table import headcounts

_NOBODY = 1e-9  # people: a count this far below zero is rounding error
_WITHIN_GROUP = 1e-5  # years: an age typed as a group's first lies in that group


class Projection:
    """Of a batch of cases. Counts are `[case, age, living]`."""

    def __init__(self, cases: Sequence[Case[ProjectionRequest]], report: Report):
        self.cases = cases
        self.report = report
        self.request = cases[0].request
        self.states = self.request.model.schedule.states
        self.years, self.ages = self.request.years, self.request.age_axis
        self.periods = Periods(cases, "model")
        self.targets = (
            Periods(cases, "population_mortality") if self.request.population_mortality else None
        )
        self._warned: set[tuple[int, str]] = set()

    def _tallies(self, field: str) -> Array:
        known: dict[int, Array] = {}
        for case in self.cases:
            given = getattr(case.request, field)
            if id(given) not in known:
                rows = headcounts(given) if field == "population" else given
                years = self.years[:1] if field == "population" else self.years
                ages = self.ages[:1] if field == "entrants" else self.ages
                known[id(given)] = tally(rows, f"/{field}", years, ages, self.states.living_names)
        return np.stack([known[id(getattr(case.request, field))] for case in self.cases])

    def _warn(self, where: Any, year: float, code: str, message: str) -> None:
        """Once for each case, naming the first age of `where` `[case, age]`."""
        for index in np.flatnonzero(where.any(axis=1)).tolist():
            if (index, code) not in self._warned:
                self._warned.add((index, code))
                self.cases[index].warn(
                    code, f"{message}, first at age {self.ages[where[index]][0]:g} in {year:g}"
                )

    def _start(self, period: Period) -> Array:
        given = self._tallies("population")[:, 0]
        self.entrants = self._tallies("entrants")[:, :, 0]
        radix = np.array([case.request.stationary_entrants or 0 for case in self.cases])
        stateless = given[..., -1].sum(axis=1) + self.entrants[..., -1].sum(axis=1) > 0
        mix = np.zeros_like(given[..., :-1])
        if (stateless | (radix > 0)).any():
            mix = self.periods.stationary_mix(self.years[0])
        for index, case in enumerate(self.cases):
            own = _own_mix(case.request, period.moves[index])
            mix[index] = mix[index] if own is None else own
            if stateless[index] or radix[index]:
                case.corrected(corrections.STATIONARY_MIX)
            if given[index, :, -1].any():
                by = "the model's stationary population" if own is None else "the model's start_mix"
                case.warn("mix_assumed", f"counts without a state were divided as in {by}")
            listed = {row.age for row in headcounts(case.request.population)}
            if 0 < len(listed) < len(self.ages):
                case.warn(
                    "ages_empty",
                    "some ages between the youngest and the oldest have no row, and start empty",
                )
        self.entrants = (
            self.entrants[..., :-1] + (self.entrants[..., -1:] + radix[:, None, None]) * mix[:, :1]
        )
        steady = stationary_population(period, self.request.ages == "exact", mix)
        return np.asarray(given[..., :-1] + given[..., -1:] * mix + radix[:, None, None] * steady)

    def run(self) -> None:
        counts = [self._start(self.periods.at(self.years[0]))]
        migration = self._tallies("migration")
        totals = np.stack([_totals(case.request) for case in self.cases])
        for index, year in enumerate(self.years.tolist()):
            period = self.periods.at(year)
            self._expectancies(year, counts[-1], period)
            if index + 1 < len(self.years):
                counts.append(
                    self._step(
                        index, counts[-1], period, migration[:, index + 1], totals[:, index + 1]
                    )
                )
        every = np.stack(counts, axis=1)
        report_population(
            self.report, self.cases, self.years, self.ages, self.states.living_names, every
        )
        self._costs(every.sum(axis=2))
        self._warn_of_old_ages(every, period)

    def _warn_of_old_ages(self, counts: Array, last: Period) -> None:
        """Judge the counts `[case, year, age, living]`, and the last year's expectancies."""
        request = self.request
        by_age = counts.sum(axis=-1)
        mix = projection.filled_mix(np.maximum(counts[:, -1], 0), last.moves)
        surviving = (mix * last.probabilities[..., : self.states.living].sum(axis=-1)).sum(axis=-1)
        in_open_age = ratio(by_age[..., -1], by_age.sum(axis=-1), 0)
        fullest = by_age[np.arange(len(by_age)), in_open_age.argmax(axis=1)]
        accrual = self._accrual("the people", fullest, surviving, 0)
        if request.open_group == "accumulate":
            self._warn_of_open_age(accrual)
        if self.report.wants("health_expectancies"):
            first = self._expectancy_places[0]
            years = stationary_population(last, True, mix, first).sum(axis=-1)
            accrual = self._accrual("the expected years", years, surviving, first)
            self._warn_of_open_age(accrual)
        warn_of_reliance(self.periods.bases, accrual, self.years[-1])
        if self.targets:
            warn_of_reliance(self.targets.bases, accrual, self.years[-1])

    def _accrual(self, what: str, by_age: Array, surviving: Array, first: int) -> Accrual:
        """From the age at `first` on, with the open age split into its first step and the rest."""
        later = by_age[:, -1] * surviving[:, -1]
        parts = np.column_stack([by_age[:, :-1], by_age[:, -1] - later, later])
        return Accrual(what, np.append(self.ages[first:], self.ages[-1] + self.request.step), parts)

    def _warn_of_open_age(self, accrual: Accrual) -> None:
        """Where the oldest never meet the rates of the model's older ages."""
        oldest = self.ages[-1]
        if oldest + self.request.step >= self.request.model.schedule.end_age - NEAR_AGE:
            return
        shares = accrual.share_from(oldest)
        for index in np.flatnonzero(shares > MATERIAL).tolist():
            self.cases[index].warn(
                "open_age_held",
                f"up to {shares[index]:.1%} of {accrual.what} are in the open age, {oldest:g}, and "
                "keep its rates for ever, though the model has older ages: add one with a count "
                "of 0",
            )

    @property
    def _expectancy_places(self) -> Indices:
        wanted = np.array(self.request.expectancy_ages or self.ages[:1])
        return np.unique(interval_of(self.ages, wanted + _WITHIN_GROUP))

    def _step(
        self, index: int, counts: Array, period: Period, migration: Array, totals: Array
    ) -> Array:
        """The counts a step later."""
        year = float(self.years[index])
        following = float(self.years[index + 1])
        moves = self._moves(year, counts, period)
        flows = counts[..., None] * moves
        if period.open_expectancy is not None:
            staying = projection.stationary_open_group(
                counts, period.probabilities, period.years_lived, period.open_expectancy
            )
            flows[:, -1] = projection.open_group_flows(counts, flows, moves, staying)
        natural = projection.aged(flows[..., : self.states.living].sum(axis=2))
        natural[:, 0] += self.entrants[:, index + 1]
        self._warn(
            (natural < -_NOBODY).any(axis=-1),
            following,
            "negative_counts",
            "the rule for age groups gives a negative count; exact ages avoid this",
        )
        moved = self._migrated(natural, migration, moves, following)
        final = _scaled(moved, totals, following)
        self._report_step(
            index, flows, start=counts, migrants=final - natural, balancing=final - moved, end=final
        )
        return final

    def _moves(self, year: float, counts: Array, period: Period) -> Array:
        """With deaths matched to the population's, if that is given."""
        if not self.targets:
            return period.moves
        dying = self.targets.at(year).moves[:, :, 0, 1]
        moves, failed = projection.matched(counts, period.moves, dying)
        message = "the differences between states' mortality alone pass the population's"
        self._warn(failed, year, "deaths_not_matched", message)
        return moves

    def _migrated(self, natural: Array, migration: Array, moves: Array, year: float) -> Array:
        """Migrants without a state, who come last, take the mix of their age."""
        if not migration.any():
            return natural
        mix = projection.filled_mix(natural, moves)
        moved = natural + migration[..., :-1] + migration[..., -1:] * mix
        least = np.minimum(natural, 0)
        too_many = (moved < least - _NOBODY).any(axis=-1)
        self._warn(too_many, year, "migration_capped", "more people left than there were")
        return np.asarray(np.maximum(moved, least))

    def _report_step(self, index: int, flows: Array, **balance: Array) -> None:
        states, report = self.states, self.report
        when = {"year": self.years[index : index + 1]}
        deaths = flows[..., states.living :].sum(axis=(2, 3))
        report.add("deaths", self.cases, when, {"age": self.ages}, count=deaths[:, None])
        report.add(
            "flows",
            self.cases,
            when,
            {"from_state": states.living_names},
            {"state": states.names},
            count=flows.sum(axis=1)[:, None],
            keep=~np.eye(states.living, len(states.names), dtype=bool),
        )
        report.add(
            "balance",
            self.cases,
            year=float(self.years[index]),
            entrants=self.entrants[:, index + 1].sum(axis=-1),
            deaths=deaths.sum(axis=1),
            **{name: part.sum(axis=(1, 2)) for name, part in balance.items()},
        )

    def _expectancies(self, year: float, counts: Array, period: Period) -> None:
        if not self.report.wants("health_expectancies"):
            return
        request, living = self.request, self.states.living_names
        places = self._expectancy_places
        empty = (counts.sum(axis=-1) <= 0) & (np.arange(len(self.ages)) >= places[0])
        self._warn(
            empty,
            year,
            "mix_filled",
            "for health expectancies, an empty age takes its mix from the age below, or the "
            "first state",
        )
        mix = projection.filled_mix(np.maximum(counts, 0), period.moves)
        probabilities = period.probabilities
        if self.targets:
            probabilities, _ = projection.matched(
                mix, probabilities, self.targets.at(year).probabilities[:, :, 0, 1]
            )
        years = projection.period_expectancies(
            mix, probabilities, request.step, request.ages == "exact"
        )[:, places]
        if year == self.years[-1]:
            warns = [case.warn for case in self.cases]
            warn_of_expectancies(warns, self.ages[places[0]], years[:, 0].sum(axis=-1))
        thresholds = list(dict.fromkeys(request.thresholds or living[:1]))
        healthy = np.cumsum(years, axis=-1)[..., [living.index(state) for state in thresholds]]
        self.report.add(
            "health_expectancies",
            self.cases,
            {"age": self.ages[places]},
            {"threshold": thresholds},
            year=year,
            healthy_years=healthy,
            disabled_years=np.maximum(years.sum(axis=-1, keepdims=True) - healthy, 0),
        )

    def _costs(self, totals: Array) -> None:
        living = self.states.living_names
        requests = [case.request for case in self.cases]
        units = np.array(
            [[request.unit_costs.get(state, 0) for state in living] for request in requests]
        )
        prices = np.power.outer(
            [1 + request.cost_inflation for request in requests], self.years - self.years[0]
        )
        self.report.add(
            "costs",
            self.cases,
            {"year": self.years},
            {"state": living},
            cost=totals * units[:, None] * prices[..., None],
            keep=np.isin(living, list(self.request.unit_costs)),
        )


def _totals(request: ProjectionRequest) -> Array:
    """`[year, age]`, with all ages together last; NaN where no total is given."""
    totals = np.full((len(request.years), len(request.age_axis) + 1), np.nan)
    if request.totals:
        by_age = {row.year for row in request.totals if row.age is not None}
        if any(row.age is None and row.year in by_age for row in request.totals):
            raise InvalidRequestError(
                "a year has totals by age, or one for all ages, not both", "/totals"
            )
        tally(request.totals, "/totals", request.years, request.age_axis, ())
    for row in request.totals:
        if row.year <= request.years[-1]:
            age = -1 if row.age is None else np.abs(request.age_axis - row.age).argmin()
            totals[(row.year - request.start_year) // request.step, age] = row.count
    return totals


def _scaled(counts: Array, totals: Array, year: float) -> Array:
    by_age = counts.sum(axis=-1)
    present = np.append(by_age, by_age.sum(axis=1, keepdims=True), axis=1)
    if ((present <= 0) & (totals > 0)).any():
        raise CalculationFailedError(
            f"in {year:g} a total is given where nobody is alive: add entrants", "/totals"
        )
    factors = np.where(np.isnan(totals), 1, ratio(totals, present, 1))
    return np.asarray(counts * (factors[:, :-1] * factors[:, -1:])[..., None])


def _own_mix(request: ProjectionRequest, moves: Array) -> Array | None:
    """`[age, living]`, where the model says how people of an age are divided among its states."""
    model, ages = request.model, request.age_axis
    schedule = model.schedule
    if isinstance(schedule, TableSchedule) and schedule.start_mix is not None:
        return schedule.start_mix[schedule.rows(ages)]
    shares = [own for age in ages.tolist() if (own := model.fitted_mix(age, request.start_year))]
    if not shares:
        return None
    mix = np.array([[own.get(name, 0) for name in schedule.states.living_names] for own in shares])
    if (mix == mix[0]).all():  # a mix that knows no age is the youngest's, as in a life table
        mix[1:] = 0
    return np.asarray(projection.filled_mix(mix[None], moves[None])[0])
