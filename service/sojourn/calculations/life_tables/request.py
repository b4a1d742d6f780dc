"""What a life table is given."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sojourn.calculations.engine.uncertainty import UncertainRequest
from sojourn.core.arrays import Array
from sojourn.core.tolerances import NEAR_AGE
from sojourn.errors import InvalidRequestError, pointer_to
from sojourn.parameters.catalogue import Model
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.processes import Closure, Timing, default_timing, step_edges
from sojourn.parameters.compiled.schedule import AGE_TOLERANCE, LawSchedule
from sojourn.parameters.kit.schema import Age, Amount, LivingState, Moment, Schema, Years, listing
from sojourn.parameters.types.assumptions import Rate
from sojourn.parameters.types.intensity_laws import IntensityLaws
from sojourn.parameters.types.model import Compiled


class Start(Schema):
    """The cohort that the table follows."""

    usual = ("age", "year")

    age: Age | None = None
    """The age, in years. Default: the model's first."""
    mix: Annotated[dict[LivingState, Amount], Field(min_length=1)] | None = None
    """Counts or shares by living state, which are normalised. Default: the model's `start_mix`, or
    else all in the first state."""
    year: Moment | None = None
    """The calendar year. Needed where values change with it."""
    duration: Years = 0.0
    """Years since selection, for a select table."""


class LifeTableRequest(UncertainRequest):
    usual = ("start",)
    shown_in = {"interest": ("classical",)}

    model: Model
    """The states, and the moves between them."""
    start: Start = Start()
    """The age, the mix of states and the calendar year from which the table starts."""
    timing: Timing | None = None
    """When moves happen in a step. Default: `linear` for probabilities, else `exponential`."""
    closure: Closure = "constant"
    """After the last step: `constant` repeats it for ever, and `truncate` stops."""
    end_age: Age | None = None
    """Count only the years lived before this age, whatever the closure. Default: all of them."""
    reading: Literal["period", "cohort"] = "period"
    """`period` keeps the start year's values at every age; `cohort` lets the years pass."""
    interest: Rate | None = None
    """An annual effective rate, as a fraction. It adds the table `classical`."""
    radix: Annotated[float, Field(gt=0, le=1e15)] = 100_000.0
    """In that table, the number alive at the first age."""

    def further_outputs(self) -> list[str]:
        further = super().further_outputs()
        further += ["differences"] if self.scenarios and self.uncertainty else []
        return further if self.interest is None else [*further, "classical"]

    @property
    def first_age(self) -> float:
        return self.model.schedule.first_age if self.start.age is None else self.start.age

    @property
    def rule(self) -> Timing:
        return self.timing or default_timing(self.model.schedule)

    @property
    def followed(self) -> Compiled[Any]:
        """The model, for people who are followed from the first age."""
        if isinstance(self.model, IntensityLaws):
            return self.model.starting_at(self.first_age)
        return self.model

    @property
    def has_fitted_mix(self) -> bool:
        return self.start.mix is None and bool(getattr(self.model, "start_mix", None))

    def mix(self) -> list[float]:
        """The cohort's share in each living state."""
        states = self.model.schedule.states
        mix = self.start.mix or self.followed.fitted_mix(self.first_age, self.start.year)
        mix = mix or {states.names[0]: 1.0}
        for name, count in mix.items():
            if name not in states.living_names and (count or name not in states.names):
                raise InvalidRequestError(
                    f"{name!r} is not one of the living states {listing(states.living_names)}",
                    pointer_to(["start", "mix", name]),
                )
        total = sum(mix.get(name, 0) for name in states.living_names)
        if not total:
            raise InvalidRequestError("the mix holds nobody", "/start/mix")
        return [mix.get(name, 0) / total for name in states.living_names]

    def derived_defaults(self) -> dict[str, Any]:
        defaults: dict[str, Any] = {"timing": self.rule, "start.age": self.first_age}
        overridden = any("start" in scenario.overrides for scenario in self.scenarios)
        if not overridden and not self.has_fitted_mix:
            defaults["start.mix"] = self.start.mix or {self.model.schedule.states.names[0]: 1.0}
        return defaults

    def edges(self) -> Array:
        """The ages at which steps start, and the age at which the last one ends."""
        schedule = self.model.schedule
        edges = step_edges(schedule, self.first_age, "/start/age")
        if self.end_age is None or not self.stops:
            return edges
        if self.end_age < edges[0] + 2 * AGE_TOLERANCE:
            raise InvalidRequestError(f"must be above the first age, {edges[0]:g}", "/end_age")
        if isinstance(schedule, LawSchedule):
            if self.end_age > schedule.end_age:
                raise InvalidRequestError(f"the model ends at age {schedule.end_age:g}", "/end_age")
            return np.append(edges[edges < self.end_age - NEAR_AGE], self.end_age)
        width = schedule.widths[-1]
        edges = np.append(edges, np.arange(edges[-1] + width, self.end_age + width, width))
        last = int(np.abs(edges - self.end_age).argmin())
        if abs(edges[last] - self.end_age) > AGE_TOLERANCE:
            raise InvalidRequestError(
                f"no step ends at age {self.end_age:g}; the nearest ends at {edges[last]:g}",
                "/end_age",
            )
        return edges[: last + 1]

    @property
    def stops(self) -> bool:
        """Whether `end_age` ends the table, before any truncation does."""
        if self.end_age is None:
            return False
        return self.closure == "constant" or self.end_age <= self.model.schedule.end_age

    def clocks(self, ages: Array) -> Points:
        elapsed = ages - self.first_age
        years = None
        if self.start.year is not None:
            years = self.start.year + elapsed * (self.reading == "cohort")
        return Points(ages, years, self.start.duration + elapsed)
