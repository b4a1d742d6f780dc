"""The request for Sullivan's method."""

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.health.populations import Surveyed
from sojourn.parameters.kit.schema import Age, AgeRange, Confidence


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
    confidence: Confidence = 0.95
    """The coverage of the intervals."""
    slope_ages: AgeRange = [50, 90]
    """The ages, in years, over which the Gompertz slope is measured."""

    @property
    def first_age(self) -> float:
        return self.mortality.schedule.first_age if self.age is None else self.age
