"""A block's future premiums and claims, as a portfolio run hands them to a rate review."""

from typing import Annotated, Literal

from pydantic import Field

from sojourn.parameters.kit.schema import Moment, Parameter, Schema, later_field
from sojourn.parameters.types.assumptions import Rate

Total = Annotated[float, Field(ge=0)]


class ProjectedYear(Schema):
    premium: Total
    """Expected premiums in the year."""
    claims: Total
    """The claims that begin in the year, each at its value at onset."""
    added_premium: Total | None = later_field()
    """The part of `premium` that the run's own rate increases account for."""


class BlockProjection(Parameter):
    """What a portfolio run makes when it is asked for `incurred_claims`."""

    type: Literal["block_projection"]
    year: Moment | None = None
    """The calendar time at which the first row starts."""
    interest: Annotated[list[Rate], Field(max_length=100)] | None = later_field()
    """The rates at which its claims are discounted to their onset: one for each basis that differs,
    and a spot curve's lowest and highest."""
    rows: Annotated[list[ProjectedYear], Field(min_length=1, max_length=200)]
    """One for each year, in order."""
