"""A population's mortality and prevalence, read for a batch of scenarios."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_expectancies
from sojourn.calculations.doubts.reliance import Accrual, warn_of_reliance
from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.core.arrays import Array, interval_of, ratio
from sojourn.core.mortality.infancy import Rule, Sex, infant_years
from sojourn.core.mortality.life_table import OrdinaryTable
from sojourn.core.mortality.sullivan import Survey
from sojourn.errors import CalculationFailedError
from sojourn.parameters.catalogue import Mortality, Prevalence
from sojourn.parameters.compiled.basis import Basis, values_at
from sojourn.parameters.compiled.grid import ULTIMATE, Points
from sojourn.parameters.compiled.processes import origin_shares, step_edges
from sojourn.parameters.compiled.schedule import TableSchedule
from sojourn.parameters.kit.schema import Schema, Year

_HIGH_INFANT_MORTALITY = 0.02  # from here, an ax of a half costs a hundredth of a year


class Infancy(Schema):
    sex: Sex
    """Whose table it is. `both` takes the mean of the two rules."""
    rule: Rule = "andreev_kingkade"
    """The Human Mortality Database's, or the older one of most textbooks."""


class Surveyed(Schema):
    """A life table, and a survey of the same population."""

    mortality: Mortality
    """A full or abridged table of probabilities, rates, or deaths and exposures."""
    prevalence: Prevalence | None = None
    """Prevalence by age band. Its bands may be wider than mortality's rows."""
    year: Year | None = None
    """The calendar year to read, where a table has several."""
    reading: Literal["period", "cohort"] = "period"
    """`period` keeps that year's values at every age; `cohort` lets the years pass."""
    infancy: Infancy | None = None
    """Sets ax at age 0, and in a row for ages 1 to 4, from infant mortality, where the table gives
    none. Default: a half, as at other ages."""

    def shape(self) -> Hashable:
        survey = self.prevalence.schedule.signature if self.prevalence else None
        return self.mortality.schedule.signature, survey, self.year, self.reading, self.infancy

    def cells(self) -> float:
        bands = len(self.prevalence.schedule.widths) if self.prevalence else 1
        states = len(self.prevalence.schedule.states.names) if self.prevalence else 0
        return len(self.mortality.schedule.widths) * (2 * bands + states + 10)


def ultimate(basis: Basis) -> Basis:
    """The basis, with a warning if it is a select table, whose ultimate rates will be read."""
    if len(basis.schedule.durations) > 1:
        basis.warn(
            "ultimate_used", f"{basis.pointer[1:]} is a select table: its ultimate rates are used"
        )
    return basis


def years_by_age(table: OrdinaryTable) -> Accrual:
    return Accrual("the expected years", table.ages, table.survivors * table.years_lived)


def warn_of_high_rates(cases: Sequence[Case[Any]], table: OrdinaryTable) -> None:
    """`table` holds the same number of life tables for each case."""
    switched = table.switched.reshape(len(cases), -1, len(table.ages)).max(axis=1)
    if table.held.any():
        cases[0].corrected(corrections.HIGH_RATES)
    for index in np.flatnonzero(switched.any(axis=1)).tolist():
        cases[index].warn(
            "constant_force_used",
            f"the rate at age {table.ages[switched[index]][0]:g} would leave almost nobody alive "
            "with its ax, so it is taken as about a constant force: give the row its own ax, or "
            "use narrower rows",
        )


@dataclass(frozen=True)
class Populations:
    """The same population in each case, from `age` on. `field` is where the request has it."""

    cases: Sequence[Case[Any]]
    members: Sequence[Surveyed]
    age: float
    field: str = ""
    judged: bool = True
    """Whether to look for what is doubtful in the table."""

    def _bases(self, name: str) -> list[Basis]:
        target = f"{self.field}.{name}".lstrip(".")
        bases = [
            ultimate(case.basis(getattr(member, name).schedule, target))
            for case, member in zip(self.cases, self.members, strict=True)
        ]
        for basis in bases:
            basis.check(self.members[0].year, f"/{self.field}/year" if self.field else "/year")
        return bases

    def points(self, ages: Array) -> Points:
        first = self.members[0]
        passed = np.maximum(ages - self.age, 0) * (first.reading == "cohort")
        return Points(ages, None if first.year is None else first.year + passed, ULTIMATE)

    @cached_property
    def table(self) -> OrdinaryTable:
        schedule = self.members[0].mortality.schedule
        bases = self._bases("mortality")
        ages = step_edges(schedule, self.age, "/age")[:-1]
        points = self.points(ages)
        values = values_at(bases, points)[..., 0]
        is_rate = schedule.is_rate[-len(ages) :]
        shares = origin_shares(bases, points)
        self._allow_for_infancy(points, values[:, 0], bool(is_rate[0]), shares)
        table = OrdinaryTable.of(ages, values, is_rate, shares)
        if not values[:, -1].all():
            raise CalculationFailedError(
                f"nobody dies in the open age group, from {ages[-1]:g} on",
                f"{bases[0].pointer}/rows",
            )
        if self.judged:
            warn_of_high_rates(self.cases, table)
            warn_of_reliance(bases, years_by_age(table), self.members[0].year)
            warn_of_expectancies([b.warn for b in bases], ages[0], table.life_expectancy[:, 0])
        return table

    def reads_a_forecast(self, member: Surveyed) -> bool:
        error, years = member.mortality.forecast_error, self.points(self.table.ages).years
        return bool(error and years is not None and years[-1] >= error.base_year + 1)

    def prevalence(self) -> Array:
        """`[case, band, state]`, with the healthy first."""
        values = values_at(self._bases("prevalence"), self.points(self.bands))
        return np.dstack([1 - np.minimum(values.sum(axis=-1), 1), values])

    def _allow_for_infancy(
        self, points: Points, first: Array, is_rate: bool, shares: Array
    ) -> None:
        """Changes `shares`, the ax `[case, age]`. `first` holds the first row's values."""
        infancy = self.members[0].infancy
        ages = points.ages[:3].tolist()
        if ages[:2] != [0, 1]:
            for case in self.cases if infancy else ():
                case.warn("infancy_unused", "infancy needs a first row from age 0 to 1")
            return
        unset = np.isnan([m.mortality.schedule.extra("ax", points)[:2, 0] for m in self.members])
        if not infancy:
            for index in np.flatnonzero(unset[:, 0] & (first > _HIGH_INFANT_MORTALITY)).tolist():
                self.cases[index].warn(
                    "infant_ax_assumed",
                    "infants who die are taken to live half a year, though most die in the first "
                    "weeks: `infancy` applies the usual rule",
                )
            return
        at_zero, to_five = infant_years(infancy.rule, infancy.sex, first, is_rate)
        shares[:, 0] = np.where(unset[:, 0], at_zero, shares[:, 0])
        if ages == [0, 1, 5]:
            shares[:, 1] = np.where(unset[:, 1], to_five / 4, shares[:, 1])
        for index in np.flatnonzero(~unset[:, 0]).tolist():
            self.cases[index].warn("infancy_unused", "the table's own ax at age 0 is kept")

    def deaths(self) -> Array:
        """`[case, age]`; NaN where a row has none."""
        points = self.points(self.table.ages)
        return np.stack([m.mortality.schedule.extra("deaths", points)[:, 0] for m in self.members])

    @property
    def survey_schedule(self) -> TableSchedule:
        assert self.members[0].prevalence is not None
        return self.members[0].prevalence.schedule

    @property
    def bands(self) -> Array:
        """The first ages of the survey's bands, from the one that holds `age`."""
        ages = self.survey_schedule.grid.ages
        return ages[interval_of(ages, np.array([self.age]))[0] :]

    def survey(self, bands: Array, states: Sequence[str]) -> Survey:
        """The listed `states` and then their total, on `bands`, which include the survey's own."""
        bases = self._bases("prevalence")
        points = self.points(self.bands)
        order = [self.survey_schedule.states.names.index(state) - 1 for state in states]
        values = values_at(bases, points)[..., order]
        sizes, errors = (
            self._precision(name, points)[..., order] for name in ("sample_size", "standard_error")
        )
        total = np.minimum(values.sum(axis=-1, keepdims=True), 1)
        variance = np.where(np.isnan(errors), values * (1 - values) / sizes, errors**2)
        # A standard error says how large a simple sample the survey is worth. The smallest of a
        # band's samples stands for the total, as the states' covariances are not published.
        worth = ratio(values * (1 - values), errors**2 * (values > 0), np.inf)
        smallest = np.where(np.isnan(errors), sizes, worth).min(axis=-1, keepdims=True)
        of_total = variance if len(order) == 1 else total * (1 - total) / np.maximum(smallest, 1)
        values = np.dstack([values, total])
        variance = np.dstack([variance, of_total])
        self._warn(bases, variance, len(order) > 1 and not np.isnan(errors).all())
        own = interval_of(self.bands, bands)
        return Survey(values[:, own], variance, np.eye(len(self.bands))[own])

    def _precision(self, name: str, points: Points) -> Array:
        tables = [member.prevalence for member in self.members if member.prevalence]
        return np.stack([table.schedule.extra(name, points) for table in tables])

    def _warn(self, bases: Sequence[Basis], variances: Array, total_inferred: bool) -> None:
        inside = self.bands[
            (self.bands > self.table.ages[0]) & ~np.isin(self.bands, self.table.ages)
        ]
        for basis, member, variance in zip(bases, self.members, variances, strict=True):
            if inside.size:
                basis.warn(
                    "row_split",
                    f"a prevalence band starts at {inside[0]:g}, inside a mortality row, whose "
                    f"years "
                    "were split as a constant force would split them",
                )
            if np.isnan(variance).any() and not np.isnan(variance).all():
                basis.warn(
                    "sample_size_missing",
                    "standard errors that need a missing sample_size are null",
                )
            if total_inferred:
                basis.warn(
                    "total_error_inferred",
                    "the standard error of all states together, and so of the healthy, takes the "
                    "survey's design to cost them as much as it costs the worst listed state",
                )
            if len({basis.schedule.age_basis, member.mortality.age_basis} - {None}) > 1:
                basis.warn("age_bases_mixed", "mortality and prevalence count ages differently")
