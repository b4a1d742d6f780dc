"""The request for Sullivan's method."""

from typing import Self

from pydantic import model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.engine.uncertainty import Uncertainty
from sojourn.calculations.health.populations import Surveyed
from sojourn.parameters.kit.schema import Age, AgeRange, Confidence, FieldError, later_field

_USUAL_CONFIDENCE = 0.95
_MOST_COMPARED = 100  # scenarios, beyond which their differences must be asked for


class SullivanRequest(Surveyed, Request):
    usual = ("prevalence", "year", "age")

    age: Age | None = None
    """The first age of the result, in years. Default: the mortality table's first."""
    mortality_variance: bool = False
    """Whether standard errors include the part due to the counts of deaths. It gives life
    expectancy an interval too."""
    open_row_variance: bool = True
    """Whether that part includes the open row's deaths. The Sullivan guide of Jagger, Van Oyen and
    Robine leaves them out."""
    confidence: Confidence = _USUAL_CONFIDENCE
    """The coverage of the intervals."""
    uncertainty: Uncertainty | None = later_field()
    """For a table from a Lee-Carter forecast: how its futures are drawn. Default: 500 of them."""
    slope_ages: AgeRange = [50, 90]
    """The ages, in years, over which the Gompertz slope is measured."""

    @property
    def first_age(self) -> float:
        return self.mortality.schedule.first_age if self.age is None else self.age

    @property
    def asked(self) -> Uncertainty:
        """With whichever confidence was changed."""
        own = self.uncertainty or Uncertainty()
        if self.confidence == _USUAL_CONFIDENCE:
            return own
        return own.model_copy(update={"confidence": self.confidence})

    def further_outputs(self) -> list[str]:
        has_intervals = self.prevalence or self.mortality_variance or self.mortality.forecasts
        compared = ["differences"] if 0 < len(self.scenarios) <= _MOST_COMPARED else []
        return [*compared, SOURCES.name] if has_intervals else compared

    @model_validator(mode="after")
    def _one_confidence(self) -> Self:
        given = {self.confidence, (self.uncertainty or self).confidence} - {_USUAL_CONFIDENCE}
        if len(given) > 1:
            raise FieldError("differs from the request's own", "uncertainty", "confidence")
        return self
