"""The closing that graduations and forecasts both take."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sojourn.parameters.kit.schema import FieldError, Schema

WholeAge = Annotated[int, Field(ge=0, le=150)]


class Closing(Schema):
    """How the table ends at old ages."""

    method: Literal["cubic", "kannisto"]
    """Beekman and Frye's cubic, which reaches a probability of 1; or Kannisto's logistic force."""
    from_age: WholeAge = 85
    """The last age that keeps its own value."""
    end_age: WholeAge
    """The table's last age. The paper's cubic ends at 99."""
    fit_from: WholeAge = 80
    """Kannisto's law is fitted to the rows from this age on."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end_age <= self.from_age:
            raise FieldError("must be above from_age", "end_age")
        return self
