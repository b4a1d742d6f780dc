"""Rickayzen and Walsh's (2000) graded disability model, and its trends."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag

from sojourn.core.arrays import Array
from sojourn.core.population import graded
from sojourn.core.population.matching import match_deaths
from sojourn.core.tolerances import ROUNDING
from sojourn.limits import UNLIMITED, Limits
from sojourn.parameters.compiled.grid import Grid, Points, cross
from sojourn.parameters.compiled.schedule import States, TableSchedule
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import FieldError, Fraction, Schema, Year
from sojourn.parameters.types.forecast_error import ForecastError
from sojourn.parameters.types.model import Compiled
from sojourn.parameters.types.mortality_table import MortalityTable

Steepness = Annotated[float, Field(ge=1, le=10)]
Midpoint = Annotated[float, Field(ge=-100, le=300)]
OneIn = Annotated[float, Field(ge=0.1, le=1e6)]
Change = Annotated[float, Field(ge=-1, le=1)]


class _Logistic(Schema):
    steepness: Steepness
    """B: how fast the curve rises with age."""
    midpoint: Midpoint
    """C: the age, in years, at which it is half way."""


class ExtraMortality(_Logistic):
    """What is added to the yearly probability of death in the higher grades."""

    maximum: Fraction
    """The addition in the top grade, at the oldest ages."""
    above_grade: Annotated[int, Field(ge=0, le=100)]
    """The highest grade with no addition. Above it, the addition rises in equal steps."""


class Onset(_Logistic):
    """The yearly chance that an able survivor becomes disabled."""

    young: Fraction
    """A: its limit at young ages."""
    old: Fraction
    """D: its limit at old ages."""
    dip_age: Midpoint | None = None
    """E: the age, in years, around which it dips. Default: no dip."""
    dip_depth: Fraction = 1 / 3
    """The fraction by which it is lower at that age."""
    dip_width: Annotated[float, Field(ge=0.1, le=100)] = 4.0
    """The years from that age at which the dip is 1 / e as deep."""

    def at(self, ages: Array) -> Array:
        chance = graded.logistic(ages, self.young, self.old, self.steepness, self.midpoint)
        if self.dip_age is None:
            return chance
        return chance * graded.dip(ages, self.dip_age, self.dip_depth, self.dip_width)


class Severity(_Logistic):
    """The grade of a new disability, in proportion to W(g) f(x)^(g - 1)."""

    young: Fraction
    """A: the limit of f at young ages. At old ages it is 1."""
    widths: Annotated[list[Annotated[float, Field(ge=1e-9, le=1e9)]], Field(min_length=1)]
    """W, for grades 1, 2, ... Their number is the number of grades."""


class Trends(Schema):
    """Changes with t, the years since `base_year` at the start of a step."""

    onset_one_in: OneIn | None = None
    """k: onset is read at age x - t / k."""
    onset_annual_change: Annotated[float, Field(gt=-1, le=1)] = 0.0
    """A compound yearly change in onset, as a fraction."""
    severity_one_in: OneIn | None = None
    """k: severity is read at age x - t / k."""
    deterioration_decay: Annotated[float, Field(ge=0, le=1.05)] = 1.0
    """Alpha: the deterioration factor becomes 1 + (F - 1) alpha^t."""
    extra_mortality_per_decade: Change = 0.0
    """Added to the maximum extra mortality every ten years."""
    improvement_per_decade: Change = 0.0
    """Added to the chance of improving every ten years."""
    disabled_mortality_pace: Annotated[float, Field(ge=0, le=10)] | None = None
    """The relative change in the higher grades' mortality, as a multiple of the population's."""


TrendName = Literal[
    "A", "B", "C", "D", "E", "F", "G", "H", "I", "J", "K", "L", "M", "N", "O", "P", "Q"
]

_TABLE_24: dict[str, dict[str, Any]] = {
    "A": {},
    "B": {"onset_one_in": 20},
    "C": {"onset_one_in": 10},
    "D": {"onset_one_in": 5},
    "E": {"onset_one_in": 10, "extra_mortality_per_decade": 0.02},
    "F": {"onset_one_in": 10, "extra_mortality_per_decade": -0.02},
    "G": {"severity_one_in": 10},
    "H": {"onset_one_in": 10, "severity_one_in": 10},
    "I": {"onset_one_in": 10, "severity_one_in": 5},
    "J": {"onset_one_in": 10, "severity_one_in": 2},
    "K": {"deterioration_decay": 0.99},
    "L": {"onset_one_in": 20, "deterioration_decay": 0.99},
    "M": {"onset_one_in": 10, "deterioration_decay": 0.99},
    "N": {"onset_one_in": 5, "deterioration_decay": 0.99},
    "O": {"onset_one_in": 10, "deterioration_decay": 0.97},
    "P": {"onset_one_in": 10, "improvement_per_decade": 0.02},
    "Q": {"onset_annual_change": -0.005, "disabled_mortality_pace": 1.5},
}


class GradedDisability(Compiled[TableSchedule]):
    """States `able`, `grade_1`, ... and `dead`. In each year: death, deterioration, improvement."""

    type: Literal["graded_disability"]
    mortality: Annotated[MortalityTable, Referable()]
    """The whole population's yearly probabilities, by single age and perhaps by year."""
    start_mortality: Annotated[MortalityTable, Referable()] | None = None
    """The table under which the base year's mix arose. Default: that year's own."""
    base_year: Year
    """The calendar year from which trends are counted."""
    end_year: Year | None = None
    """The last year to which trends run; it stands for later ones. Default: mortality's last."""
    extra_mortality: ExtraMortality
    """The addition to mortality by grade."""
    onset: Onset
    """Becoming disabled."""
    severity: Severity
    """The grade entered."""
    deterioration: Annotated[float, Field(ge=0.1, le=10)]
    """F: from grade m, each higher grade is F^m times as likely as from able."""
    improvement: Fraction
    """The yearly chance of improving by one grade, for survivors who do not deteriorate."""
    trends: Annotated[
        Annotated[TrendName, Tag("(name)")] | Annotated[Trends, Tag("(own)")],
        Discriminator(lambda value: "(name)" if isinstance(value, str) else "(own)"),
    ] = "A"
    """One of the paper's trend models, A (none) to Q, or your own."""

    @property
    def ages(self) -> Array:
        return self.mortality.schedule.grid.ages

    @property
    def grades(self) -> list[str]:
        return ["able", *(f"grade_{grade + 1}" for grade in range(len(self.severity.widths)))]

    @property
    def forecasts(self) -> list[ForecastError]:
        return self.mortality.forecasts

    def draws(self, count: int, seed: int) -> Iterator[Self]:
        for mortality in self.mortality.draws(count, seed):
            drawn = self.model_copy(update={"mortality": mortality})
            drawn._schedule = drawn.compile(UNLIMITED)
            yield drawn

    def extra(self) -> Array:
        """`[age, grade]`, per unit of the maximum."""
        extra = self.extra_mortality
        grades = len(self.severity.widths)
        steps = np.maximum(np.arange(grades + 1) - extra.above_grade, 0) / max(
            grades - extra.above_grade, 1
        )
        return np.outer(graded.logistic(self.ages, 0, 1, extra.steepness, extra.midpoint), steps)

    def _read(self, field: str, points: Points) -> Array:
        field = field if getattr(self, field) else "mortality"
        table = getattr(self, field).schedule
        if table.is_rate.any() or (table.widths != 1).any() or len(table.durations) > 1:
            raise FieldError("must be yearly probabilities by single age: graduate it first", field)
        if table.first_age > self.ages[0] or (table.dated and table.grid.years[0] > self.base_year):
            raise FieldError(f"must cover age {self.ages[0]:g} in {self.base_year}", field)
        values = table.at(points.ages[:, None], points).reshape(-1, len(self.ages))
        if np.isnan(values).any():
            raise FieldError("has an age with zero exposure: graduate it first", field)
        return np.asarray(values)

    def starting_mortality(self) -> Array:
        return np.asarray(
            self._read("start_mortality", cross(np.array([self.base_year]), self.ages))[0]
        )

    def compile(self, limits: Limits) -> TableSchedule:
        names, ages = [*self.grades, "dead"], self.ages
        limits.check("max_states", len(names), "states")
        last = self.end_year or max(self.mortality.schedule.grid.years[-1], self.base_year)
        if last < self.base_year:
            raise FieldError("must not be before base_year", "end_year")
        years = np.arange(self.base_year, last + 1.0)
        limits.check("max_cells", len(years) * len(ages) * len(names) ** 2, "cells of age and year")
        trends = Trends(**_TABLE_24[self.trends]) if isinstance(self.trends, str) else self.trends
        notes = self._notes_on_years(years, trends)

        moves, scaled = self._moves(trends, (years - self.base_year)[:, None])
        mix, failed_at_start = graded.stationary_mix(
            moves[0], self.extra_mortality.maximum * self.extra(), self.starting_mortality()
        )
        dying, failed = self._history(
            trends, mix, moves, self._read("mortality", cross(years, ages))
        )
        failed[0] |= failed_at_start
        if scaled.any():
            message = "the chances of deterioration passed 1, and were scaled to 1"
            notes.append(("probabilities_scaled", f"{message}, {self._first(scaled, years)}"))
        if failed.any():
            message = "extra mortality alone passes the population's, so deaths are too high"
            notes.append(("deaths_not_matched", f"{message}, {self._first(failed, years)}"))

        pairs = [
            (a, b)
            for i, a in enumerate(self.grades)
            for j, b in enumerate(names)
            if j > i or j == i - 1
        ]
        states = States.of(names, pairs)
        matrices = np.concatenate([moves * (1 - dying[..., None]), dying[..., None]], axis=-1)
        values = matrices[..., states.origins, states.targets].swapaxes(0, 1)[:, :, None]
        stopped = (
            "trend_stopped",
            f"the model's trends stop in {last:g}, so later years show none of their effect: set "
            "the model's end_year to the last year needed, and they will go on",
        )
        return TableSchedule(
            states=states,
            grid=Grid(
                ages,
                years,
                np.zeros(1),
                np.ascontiguousarray(values),
                after_last_year=None if trends == Trends() else stopped,
            ),
            widths=np.ones(len(ages)),
            is_rate=np.zeros(len(ages), dtype=bool),
            start_mix=mix,
            age_basis=self.age_basis,
            notes=notes,
        )

    def _notes_on_years(self, years: Array, trends: Trends) -> list[tuple[str, str]]:
        notes: list[tuple[str, str]] = []
        if self.mortality.schedule.dated:
            self.mortality.schedule.grid.warn_of_years(years, lambda *note: notes.append(note))
        if len(years) == 1 and trends != Trends():
            message = "the trends have no effect, as end_year is the base year: raise it"
            notes.append(("trends_unused", message))
        return notes

    def _first(self, cells: np.ndarray, years: Array) -> str:
        """Where the first of some cells `[year, age]` lies."""
        year, age = np.argwhere(cells)[0]
        return f"first at age {self.ages[age]:g} in {years[year]:g} ({cells.sum()} cells in all)"

    def _moves(self, trends: Trends, elapsed: Array) -> tuple[Array, np.ndarray]:
        onset = self.onset.at(self.ages - elapsed / (trends.onset_one_in or np.inf))
        shape = self.severity
        shifted = self.ages - elapsed / (trends.severity_one_in or np.inf)
        tilt = graded.logistic(shifted, shape.young, 1, shape.steepness, shape.midpoint)
        improvement = self.improvement + trends.improvement_per_decade * elapsed / 10
        _require_fraction(improvement, self.base_year, "improvement_per_decade")
        return graded.survivors_moves(
            onset * np.minimum((1 + trends.onset_annual_change) ** elapsed, 1e9),
            graded.severity(tilt, np.array(shape.widths)),
            np.clip(1 + (self.deterioration - 1) * trends.deterioration_decay**elapsed, 0, 100),
            improvement,
        )

    def _history(
        self, trends: Trends, mix: Array, moves: Array, mortality: Array
    ) -> graded.History:
        extra = self.extra()
        maximum = (
            self.extra_mortality.maximum
            + trends.extra_mortality_per_decade * np.arange(len(moves)) / 10
        )
        _require_fraction(maximum, self.base_year, "extra_mortality_per_decade")
        first = match_deaths(mix, maximum[0] * extra, mortality[0])

        def solve(year: int, current: Array) -> Array:
            if trends.disabled_mortality_pace is None or year == 0:
                return match_deaths(current, maximum[year] * extra, mortality[year])
            change = (mortality[year] - mortality[0]) / np.maximum(mortality[0], 1e-12)
            trended = np.clip(first * (1 + trends.disabled_mortality_pace * change[:, None]), 0, 1)
            return graded.with_disabled_trend(current, trended, extra[-1] > 0, mortality[year])

        return graded.run_forward(mix, moves, mortality, solve)


def _require_fraction(by_year: Array, first_year: int, trend: str) -> None:
    outside = np.flatnonzero((by_year < -ROUNDING) | (by_year > 1 + ROUNDING))
    if outside.size:
        raise FieldError(
            f"{trend} takes a probability out of range in {first_year + outside[0]}", "trends"
        )
