"""What a population projection is given."""

from collections.abc import Hashable
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.uncertainty import UncertainRequest
from sojourn.calculations.population.counts import Entrants, Migrants, Total
from sojourn.core.arrays import Array
from sojourn.core.tolerances import NEAR_AGE
from sojourn.parameters.catalogue import Model, Mortality
from sojourn.parameters.compiled.processes import default_timing
from sojourn.parameters.compiled.schedule import LawSchedule, require_state
from sojourn.parameters.kit.schema import Age, Amount, FieldError, Growth, LivingState, Year
from sojourn.parameters.types.population_table import Population, headcounts


class ProjectionRequest(UncertainRequest):
    shown_in = {
        "unit_costs": ("costs",),
        "thresholds": ("health_expectancies",),
        "expectancy_ages": ("health_expectancies",),
    }
    usual = ("population",)
    drawn_fields = ("model", "population_mortality")

    model: Model
    """The states, and the moves between them. Its step, or a year if that is longer, is the
    projection's."""
    start_year: Year
    """The calendar year of `population`."""
    end_year: Year
    """The last year to project to."""
    ages: Literal["grouped", "exact"] = "grouped"
    """Whether counts are for age groups one step wide, or at exact ages."""
    open_group: Literal["accumulate", "stationary"] = "accumulate"
    """The last age keeps its survivors, or is replaced each step as in Rogers et al."""
    timing: Literal["linear", "exponential", "start"] | None = None
    """When moves happen in a step, as in a life table."""
    population: Population | None = None
    """The people at the start. Its oldest age is the open one."""
    stationary_entrants: Amount | None = None
    """In place of `population`: the model's stationary one, with this many entrants every step."""
    entrants: list[Entrants] = []
    """Those who make up the youngest age in later years. None where no row is given."""
    migration: list[Migrants] = []
    """Net migrants, who join at a step's end."""
    population_mortality: Mortality | None = None
    """Mortality that each age's deaths must match, whatever its mix of states."""
    totals: list[Total] = []
    """Counts that the projection must match. The difference is counted as migration."""
    thresholds: list[LivingState] | None = None
    """For health expectancies: each is the last state that counts as healthy. Default: the
    first."""
    expectancy_ages: Annotated[list[Age], Field(min_length=1)] | None = None
    """The ages, in years, at which to give them. Default: the youngest."""
    unit_costs: dict[LivingState, Amount] = {}
    """The yearly cost of one person in each state, at the start year's prices."""
    cost_inflation: Growth = 0.0
    """Their compound yearly rise, as a fraction."""

    @property
    def model_step(self) -> float:
        schedule = self.model.schedule
        return schedule.step if isinstance(schedule, LawSchedule) else float(schedule.widths[0])

    @property
    def step(self) -> int:
        return max(round(self.model_step), 1)

    @property
    def rule(self) -> Any:
        return self.timing or default_timing(self.model.schedule)

    @property
    def years(self) -> Array:
        return np.arange(self.start_year, self.end_year + 1.0, self.step)

    @cached_property
    def age_axis(self) -> Array:
        schedule = self.model.schedule
        given = [row.age for row in headcounts(self.population)]
        oldest = (
            schedule.end_age - NEAR_AGE if self.model_step >= 1 else schedule.end_age - 1 + NEAR_AGE
        )
        return np.arange(
            min(given, default=schedule.first_age),
            max(given) + NEAR_AGE if given else oldest,
            self.step,
        )

    def derived_defaults(self) -> dict[str, Any]:
        return {"timing": self.rule}

    def shape(self) -> Hashable:
        target = self.population_mortality
        matched = target and (target.schedule.signature, default_timing(target.schedule))
        options = (self.start_year, self.end_year, self.ages, self.open_group, self.rule, matched)
        wanted = (
            tuple(self.thresholds or ()),
            tuple(self.expectancy_ages or ()),
            frozenset(self.unit_costs),
        )
        return self.model.schedule.signature, self.age_axis.tobytes(), options, wanted

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        schedule, living = self.model.schedule, self.model.schedule.states.living_names
        if (self.population is None) == (self.stationary_entrants is None):
            raise FieldError("give either this or stationary_entrants", "population")
        if self.stationary_entrants is not None and self.entrants:
            raise FieldError("stationary_entrants gives the entrants already", "entrants")
        if not self.start_year <= self.end_year <= self.start_year + 1_000:
            raise FieldError("must be from start_year to 1,000 years after it", "end_year")
        model_steps = self.step / self.model_step
        off_whole_number = abs((model_steps + 0.5) % 1 - 0.5)
        if off_whole_number > NEAR_AGE:
            raise FieldError("its step must be whole years, or divide a year", "model")
        if len(self.age_axis) < 2:
            raise FieldError(
                "needs at least two ages, a step apart; a count may be 0", "population"
            )
        if self.open_group == "stationary" and self.ages == "exact":
            raise FieldError("'stationary' is a rule for grouped ages", "open_group")
        if len(schedule.durations) > 1:
            raise FieldError("a projection follows age and state, not duration", "model")
        for index, state in enumerate(self.thresholds or ()):
            require_state(state, living, "thresholds", index)
        for state in self.unit_costs:
            require_state(state, living, "unit_costs", state)
        for index, age in enumerate(self.expectancy_ages or ()):
            if not np.isclose(self.age_axis, age).any():
                raise FieldError("is not one of the population's ages", "expectancy_ages", index)
        return self
