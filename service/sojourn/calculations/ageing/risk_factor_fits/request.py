"""The request for a risk-factor fit."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Age,
    FieldError,
    Iterations,
    Name,
    listing,
    require_distinct,
)
from sojourn.parameters.types.quadratic_hazard import Step
from sojourn.parameters.types.surveys import Panel


class RiskFitRequest(Request):
    data: Annotated[Panel, Referable()]
    """Visits with ages, and the factors as covariates. A last row gives the time of death, with its
    cause as the state, or the time last known alive."""
    factors: Annotated[list[Name], Field(min_length=1, max_length=15)]
    """The covariates that are risk factors."""
    causes: Annotated[list[Name], Field(min_length=1, max_length=10)] = ["dead"]
    """The states that are deaths."""
    step: Step
    """The years between visits."""
    outside: Annotated[list[Name], Field(max_length=15)] = []
    """Covariates that affect the dynamics but not the hazard."""
    matrix_by_age: bool = False
    """Whether the dynamics' matrix varies with age, as the intercept always does."""
    exact_deaths: bool = True
    """Whether a death's time is exact, or only that of the next wave."""
    start_age: Age | None = None
    """The age, in years, of the fitted model's own start. Default: the mean age at first visits."""
    max_iterations: Iterations = 3_000
    """A fit that has not converged by then fails."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        numeric = [name for name, column in self.data.further().items() if column.dtype == float]
        for field in ("factors", "outside", "causes"):
            require_distinct(getattr(self, field), "the name", field)
            if field != "causes" and not set(getattr(self, field)) <= set(numeric):
                raise FieldError(
                    f"the data's numeric covariates are {listing(numeric) or 'none'}", field
                )
        if both := set(self.outside) & set(self.factors):
            name = min(both)
            raise FieldError(f"{name!r} is already a factor", "outside")
        if "alive" in self.causes:
            raise FieldError("'alive' is the state of a survivor, and not a cause", "causes")
        return self
