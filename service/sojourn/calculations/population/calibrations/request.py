"""The request for a calibration to prevalence."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.catalogue import Prevalence
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import FieldError, Seed, listing
from sojourn.parameters.types.graded_disability import GradedDisability
from sojourn.parameters.types.population_table import Population

MOST_STARTS = 500


class CalibrationRequest(Request):
    model: Annotated[GradedDisability, Referable()]
    """Its onset, severity and deterioration are the first start. The rest is kept."""
    prevalence: Prevalence
    """By age band, for the states `grade_1`, `grade_2`, ..., in the model's base year."""
    population: Population | None = None
    """Counts by single age, to weight the ages in a band. Default: the stationary population."""
    starts: Annotated[int, Field(ge=1, le=MOST_STARTS)] = 8
    """The starting points: the model's own, a typical one, and then random ones."""
    seed: Seed = 0
    """The same seed gives the same starts."""
    max_iterations: Annotated[int, Field(ge=1, le=5_000)] = 60
    """In each of the fit's four stages."""

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        survey, ages = self.prevalence.schedule, self.model.ages
        if set(survey.states.names[1:]) != set(self.model.grades[1:]):
            raise FieldError(f"must have the states {listing(self.model.grades[1:])}", "prevalence")
        if not np.isin(survey.grid.ages, ages).all():
            raise FieldError(
                f"its bands must start at the model's ages, {ages[0]:g} to {ages[-1]:g}",
                "prevalence",
            )
        return self
