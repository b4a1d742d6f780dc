"""The request for a life table by risk factors."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sojourn.calculations.ageing.cohorts import (
    CohortRequest,
    Timed,
)
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import FieldError, Fraction, Name, Number, listing
from sojourn.parameters.types.quadratic_hazard import FactorStart, QuadraticHazard


class Intervention(Timed):
    action: Literal["set_mean", "shrink_variance", "freeze", "fix"]
    """Hold means at `values`; cut variances by `fraction`; stop the factors changing; or all
    three."""
    factors: Annotated[list[Name], Field(min_length=1)] | None = None
    """Default: those in `values`, or else all."""
    values: dict[Name, Number] = {}
    """The means to hold. Default: those at which the hazard is least."""
    fraction: Fraction = 1.0
    """The share of the variance that `shrink_variance` removes."""

    @model_validator(mode="after")
    def _all_used(self) -> Self:
        if self.values and self.action not in ("set_mean", "fix"):
            raise FieldError("goes with set_mean or fix; `factors` chooses the factors", "values")
        if self.factors and not set(self.values) <= set(self.factors):
            raise FieldError("names a factor that is not among `factors`", "values")
        if self.fraction != 1 and self.action != "shrink_variance":
            raise FieldError("goes with shrink_variance", "fraction")
        return self


class RiskFactorRequest(CohortRequest):
    model: Annotated[QuadraticHazard, Referable()]
    """The hazards and the dynamics."""
    start: FactorStart | None = None
    """The cohort. Default: the model's own."""
    interventions: Annotated[list[Intervention], Field(max_length=50)] = []
    """Controls on the factors, applied in order at the start of each step."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check(list(self.model.dynamics.outside), self.interventions)
        self.cohort_start.arrays(len(self.model.factors))
        for index, item in enumerate(self.interventions):
            if not {*(item.factors or ()), *item.values} <= set(self.model.factors):
                raise FieldError(
                    f"the factors are {listing(self.model.factors)}", "interventions", index
                )
        return self
