"""The request for a graduation."""

from typing import Annotated, Literal

from pydantic import Field

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.mortality.closing import Closing, WholeAge
from sojourn.core.mortality.graduation import Conversion
from sojourn.parameters.catalogue import Mortality
from sojourn.parameters.compiled.schedule import Measure
from sojourn.parameters.kit.marks import when
from sojourn.parameters.kit.schema import AgeRange, Iterations, Year


class GraduationRequest(Request):
    usual = ("year", "fit_ages", "smoothing")
    applies = ((("smoothing", "order"), when("method", "whittaker_henderson")),)

    mortality: Mortality
    """The observed rates, probabilities, or deaths and exposures, of death or any other event."""
    method: Literal["gompertz", "makeham", "perks", "whittaker_henderson", "monotone", "constant"]
    """A formula, a penalised fit, or an interpolation that keeps each row's survival."""
    year: Year | None = None
    """The calendar year to read, where the table has several."""
    conversion: Conversion = "constant_force"
    """How a rate becomes a probability."""
    last_row_years: Annotated[int, Field(ge=1, le=100)] | None = None
    """Closes the last row at this width. Default: 1 after single ages; otherwise it is left out."""
    observation_years: Annotated[float, Field(ge=0.01, le=100)] | None = None
    """The period that the probabilities cover, where it is not each row's width."""
    period_change: Literal["compound", "proportional"] = "compound"
    """How they become yearly: at a constant force, or in proportion, as in the paper."""
    fit_ages: AgeRange | None = None
    """Use only the rows that start at these ages, in years, both ends included."""
    ages: Annotated[list[WholeAge], Field(min_length=2, max_length=2)] | None = None
    """The result's first and last age, before closing. Default: those of the rows used."""
    smoothing: Annotated[float, Field(ge=1e-6, le=1e12)] = 100.0
    """Whittaker-Henderson's weight on smoothness."""
    order: Annotated[int, Field(ge=1, le=4)] = 2
    """The order of the differences that it penalises."""
    closing: Closing | None = None
    """Replaces the oldest ages."""
    measure: Measure = "probability"
    """The measure of the table that `{"run": id}` stands for."""
    max_iterations: Iterations = 1_000
    """A fit that has not converged by then fails."""
