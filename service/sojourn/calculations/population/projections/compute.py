"""The population by year, age and state, with its flows, health expectancies and costs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_expectancies, warn_of_percentage
from sojourn.calculations.doubts.reliance import MATERIAL, Accrual, warn_of_reliance
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.population.counts import tally
from sojourn.calculations.population.projections.request import ProjectionRequest
from sojourn.calculations.population.projections.steps import Period, Periods, stationary_population
from sojourn.calculations.population.projections.tables import (
    report_population,
)
from sojourn.core.arrays import Array, Indices, interval_of, ratio
from sojourn.core.population import projection
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.compiled.schedule import LawSchedule, TableSchedule
from sojourn.parameters.types.population_table import headcounts


class _Projection:
    def __init__(self, cases: Sequence[Case[ProjectionRequest]], report: Report):
        self.cases, self.report, self.request = cases, report, cases[0].request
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
        mix = projection.filled_mix(np.zeros_like(given[..., :-1]), period.moves)
        for index, case in enumerate(self.cases):
            schedule = case.request.model.schedule
            if isinstance(schedule, TableSchedule) and schedule.start_mix is not None:
                mix[index] = schedule.start_mix[schedule.rows(self.ages)]
            if given[index, :, -1].any():
                case.warn(
                    "mix_assumed",
                    "counts without a state were divided as in the model's stationary population",
                )
            if (listed := {row.age for row in headcounts(case.request.population)}) and len(
                listed
            ) < len(self.ages):
                case.warn(
                    "ages_empty",
                    "some ages between the youngest and the oldest have no row, and start empty",
                )
        radix = np.array([case.request.stationary_entrants or 0 for case in self.cases])
        self.entrants = self._tallies("entrants")[:, :, 0]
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
        request, by_age = self.request, counts.sum(axis=-1)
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
        if oldest + self.request.step >= self.request.model.schedule.end_age - 1e-6:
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
        return np.unique(interval_of(self.ages, wanted + 1e-5))

    def _step(
        self, index: int, counts: Array, period: Period, migration: Array, totals: Array
    ) -> Array:
        year, living, moves = float(self.years[index]), self.states.living, period.moves
        if self.targets:
            moves, failed = projection.matched(
                counts, moves, self.targets.at(year).moves[:, :, 0, 1]
            )
            self._warn(
                failed,
                year,
                "deaths_not_matched",
                "the differences between states' mortality alone pass the population's",
            )
        flows = counts[..., None] * moves
        if period.open_expectancy is not None:
            staying = projection.stationary_open_group(
                counts, period.probabilities, period.years_lived, period.open_expectancy
            )
            staying = staying - flows[:, -2, :, :living].sum(axis=1)
            exits = ratio(
                moves[:, -1, :, living:],
                moves[:, -1, :, living:].sum(axis=-1, keepdims=True),
                1 / (moves.shape[-1] - living),
            )
            flows[:, -1] = np.concatenate(
                [staying[..., None] * np.eye(living), (counts[:, -1] - staying)[..., None] * exits],
                axis=-1,
            )
        natural = projection.aged(flows[..., :living].sum(axis=2))
        natural[:, 0] += self.entrants[:, index + 1]
        following = float(self.years[index + 1])
        self._warn(
            (natural < -1e-9).any(axis=-1),
            following,
            "negative_counts",
            "the rule for age groups gives a negative count; exact ages avoid this",
        )

        moved = natural
        if migration.any():
            moved = (
                natural
                + migration[..., :-1]
                + migration[..., -1:] * projection.filled_mix(natural, moves)
            )
            self._warn(
                (moved < np.minimum(natural, 0) - 1e-9).any(axis=-1),
                following,
                "migration_capped",
                "more people left than there were",
            )
            moved = np.maximum(moved, np.minimum(natural, 0))
        final = _scaled(moved, totals, following)

        when, deaths = {"year": self.years[index : index + 1]}, flows[..., living:].sum(axis=(2, 3))
        self.report.add("deaths", self.cases, when, {"age": self.ages}, count=deaths[:, None])
        self.report.add(
            "flows",
            *(
                self.cases,
                when,
                {"from_state": self.states.living_names},
                {"state": self.states.names},
            ),
            count=flows.sum(axis=1)[:, None],
            keep=~np.eye(living, len(self.states.names), dtype=bool),
        )
        parts = {
            "start": counts,
            "migrants": final - natural,
            "balancing": final - moved,
            "end": final,
        }
        self.report.add(
            "balance",
            self.cases,
            year=year,
            entrants=self.entrants[:, index + 1].sum(axis=-1),
            deaths=deaths.sum(axis=1),
            **{name: part.sum(axis=(1, 2)) for name, part in parts.items()},
        )
        return final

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
        mix, probabilities = (
            projection.filled_mix(np.maximum(counts, 0), period.moves),
            period.probabilities,
        )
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
            *(self.cases, {"age": self.ages[places]}, {"threshold": thresholds}),
            year=year,
            healthy_years=healthy,
            disabled_years=np.maximum(years.sum(axis=-1, keepdims=True) - healthy, 0),
        )

    def _costs(self, totals: Array) -> None:
        living, requests = self.states.living_names, [case.request for case in self.cases]
        units = np.array(
            [[request.unit_costs.get(state, 0) for state in living] for request in requests]
        )
        prices = np.power.outer(
            [1 + request.cost_inflation for request in requests], self.years - self.years[0]
        )
        self.report.add(
            "costs",
            *(self.cases, {"year": self.years}, {"state": living}),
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


def _cells(request: ProjectionRequest) -> float:
    states = len(request.model.schedule.states.names)
    steps = (request.model.schedule.end_age - request.age_axis[0]) / min(request.model_step, 1)
    return max(len(request.years) * len(request.age_axis) * states, steps * states**2 * 2)


def size_of(request: ProjectionRequest, report: Report) -> Size:
    schedule, years, ages = request.model.schedule, len(request.years), len(request.age_axis)
    states = len(schedule.states.names)
    report.limits.check("max_states", states, "states", "/model")
    expectancies = len(request.thresholds or [0]) * len(request.expectancy_ages or [0])
    rows = report.rows(
        population=ages * states, flows=states**2, deaths=ages, health_expectancies=expectancies
    )
    effort = 100 if isinstance(schedule, LawSchedule) and schedule.dated else 3
    return Size(
        years * (rows + 2 * states + 1),
        years * ages * states**2 * effort / min(request.model_step, 1),
        _cells(request),
    )


def compute(cases: Sequence[Case[ProjectionRequest]], report: Report) -> None:
    for case in cases:
        if case.request.years[-1] < case.request.end_year:
            case.warn("ends_early", f"the last whole step ends in {case.request.years[-1]:g}")
        warn_of_percentage(case.warn, "cost_inflation", case.request.cost_inflation)
        for field in ("entrants", "migration", "totals"):
            if any(row.year > case.request.years[-1] for row in getattr(case.request, field)):
                case.warn(
                    "rows_left_out",
                    f"rows of {field} after {case.request.years[-1]:g} have no effect",
                )
    in_batches(
        cases, ProjectionRequest.shape, _cells, lambda batch: _Projection(batch, report).run()
    )
