"""The request for a rate review."""

import math
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Amount,
    FieldError,
    Fraction,
    Number,
    Parameter,
    Schema,
    Year,
)
from sojourn.parameters.types.assumptions import Rate
from sojourn.parameters.types.block_projection import BlockProjection
from sojourn.parameters.types.product import Factor

Share = Annotated[float, Field(ge=0.01, le=1), Holds.PERCENT]


class ExperienceYear(Schema):
    year: Year
    """The calendar year. Its amounts fall in the middle of it."""
    premium: Amount
    """Earned premium, with earlier increases but without the one under review."""
    added_premium: Amount = 0.0
    """The part of `premium` that earlier increases account for."""
    claims: Number
    """Incurred claims, without active-life reserves. A release of claim reserves can make them
    negative."""

    @model_validator(mode="after")
    def _part(self) -> Self:
        if self.added_premium > self.premium:
            raise FieldError("is part of the premium, so it cannot be more", "added_premium")
        return self


def _kind_of_projection(value: Any) -> str:
    return "(run)" if isinstance(value, dict | Parameter) else "(years)"


class RateReviewRequest(Request):
    history: Annotated[list[ExperienceYear], Field(max_length=200)]
    """Past years, in order."""
    projection: Annotated[
        Annotated[list[ExperienceYear], Field(min_length=1, max_length=200), Tag("(years)")]
        | Annotated[BlockProjection, Referable(), Tag("(run)")],
        Discriminator(_kind_of_projection),
    ]
    """The years that follow; or `{"run": id}`, a portfolio run that gave `incurred_claims`. Values
    are taken at the start of the first year."""
    added_fraction: Fraction | None = None
    """For a projection from a run: the part of its premiums that earlier increases account for.
    Default: that in the last year of `history`."""
    interest: Rate
    """The annual effective rate that accumulates the past and discounts the future."""
    original_share: Share = 0.58
    """The fraction of the original premium that claims must cover."""
    added_share: Share = 0.85
    """The fraction of the premium from increases that claims must cover."""
    effective_year: Year | None = None
    """The first year in which the increase is collected. Default: the projection's first."""
    claims_factor: Factor = 1.0
    """Multiplies the projected claims, for a margin or a sensitivity."""

    @cached_property
    def future(self) -> list[ExperienceYear]:
        """The projection, by calendar year."""
        if isinstance(self.projection, list):
            return self.projection
        start, share = self.projection.year, self.added_fraction
        if share is None:
            last = self.history[-1] if self.history else None
            share = last.added_premium / last.premium if last and last.premium else 0
        if start is not None:
            first = math.floor(start + 0.5)
        else:
            first = self.history[-1].year + 1 if self.history else 1
        return [
            ExperienceYear.model_construct(
                year=year, premium=row.premium, added_premium=share * row.premium, claims=row.claims
            )
            for year, row in enumerate(self.projection.rows, start=first)
        ]

    def derived_defaults(self) -> dict[str, int]:
        return {"effective_year": self.effective_year or self.future[0].year}

    @model_validator(mode="after")
    def _consecutive(self) -> Self:
        from_run = not isinstance(self.projection, list)
        if self.added_fraction is not None and not from_run:
            raise FieldError("is for a projection from a run: give added_premium", "added_fraction")
        if from_run and self.history and self.future[0].year != self.history[-1].year + 1:
            first, last = self.future[0].year, self.history[-1].year
            raise FieldError(f"starts in {first}, but the history ends in {last}", "projection")
        years = [*self.history, *self.future]
        for index, row in enumerate(years):
            if row.year != years[0].year + index:
                past = index < len(self.history)
                at = ("history", index) if past else ("projection", index - len(self.history))
                raise FieldError(f"must be {years[0].year + index}, the next year", *at, "year")
        if self.effective_year not in (None, *(row.year for row in self.future)):
            raise FieldError("must be one of the projection's years", "effective_year")
        return self
