"""A block's lifetime loss ratio, and the largest premium increase that its claims support."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from sojourn.calculations.doubts.plausibility import warn_of_percentage
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation, Case, Request, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_PERCENT, IN_MONEY, Row, TableSpec
from sojourn.errors import CalculationFailedError
from sojourn.parameters.assumptions import Rate
from sojourn.parameters.block_projection import BlockProjection
from sojourn.parameters.marks import Holds
from sojourn.parameters.product import Factor
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import Amount, FieldError, Fraction, Number, Parameter, Schema, Year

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


class Review(Row):
    """Values are at the start of the projection."""

    lifetime_loss_ratio: Annotated[float, AS_PERCENT]
    """Past and projected claims over past and projected premiums."""
    maximum_increase: Annotated[float, AS_PERCENT]
    """The largest increase, as a fraction of the current premium; 0 if none is supported."""
    loss_ratio_after_increase: Annotated[float, AS_PERCENT]
    """The lifetime loss ratio with that increase."""
    claims_value: Annotated[float, IN_MONEY]
    """Of all claims."""
    original_premium_value: Annotated[float, IN_MONEY]
    """Of all premium at the original rates."""
    added_premium_value: Annotated[float, IN_MONEY]
    """Of all premium from earlier increases."""
    margin: Annotated[float, IN_MONEY]
    """Claims less the shares that they must cover, before the increase. It may be negative."""


class ReviewYear(Row):
    """Each year's amounts, not discounted."""

    year: int
    """The calendar year."""
    premium: Annotated[float, IN_MONEY]
    """Before the increase."""
    premium_after_increase: Annotated[float, IN_MONEY]
    """With the maximum increase."""
    claims: Annotated[float, IN_MONEY]
    """With `claims_factor` in projected years."""
    value_factor: float
    """What 1 paid in the middle of the year is worth at the start of the projection."""


def _shape(request: RateReviewRequest) -> Hashable:
    return request.future[0].year, len(request.history), len(request.future)


def _warn_of_projection(case: Case[RateReviewRequest]) -> None:
    request, first = case.request, case.request.future[0]
    if isinstance(request.projection, list):
        return
    if request.projection.year != first.year:
        given = request.projection.year
        case.warn(
            "projection_year_assumed",
            f"the projection is taken to start at the beginning of year {first.year}, and the "
            + ("run gave no year" if given is None else f"run was valued at {given:g}"),
        )
    if request.added_fraction is None and first.added_premium:
        case.warn(
            "added_fraction_assumed",
            f"earlier increases are taken to be {first.added_premium / first.premium:.1%} of the "
            "projected premiums, as in the last year of the history: give added_fraction",
        )


def _review(cases: Sequence[Case[RateReviewRequest]], report: Report) -> None:
    requests, now = [case.request for case in cases], cases[0].request.future[0].year
    for case in cases:
        warn_of_percentage(case.warn, "interest", case.request.interest)
        _warn_of_projection(case)
    amounts = [
        [(y.year, y.premium, y.added_premium, y.claims) for y in r.history + r.future]
        for r in requests
    ]
    years, premium, added, claims = np.moveaxis(np.array(amounts), -1, 0)
    interest, original_share, added_share, effective, factor = np.array(
        [
            (r.interest, r.original_share, r.added_share, r.effective_year or now, r.claims_factor)
            for r in requests
        ]
    ).T
    claims = claims * np.where(years >= now, factor[:, None], 1)
    worth = (1 + interest[:, None]) ** (now - years - 0.5)
    open_to_increase = premium * (years >= effective[:, None])
    claims_value, premium_value, added_value, base_value = (
        (part * worth).sum(axis=1) for part in (claims, premium, added, open_to_increase)
    )
    if not base_value.all():
        raise CalculationFailedError(
            "no premium is projected to which an increase could apply", "/projection"
        )
    margin = (
        claims_value - original_share * (premium_value - added_value) - added_share * added_value
    )
    increase = np.maximum(margin, 0) / (added_share * base_value)
    report.add(
        "summary",
        cases,
        lifetime_loss_ratio=claims_value / premium_value,
        maximum_increase=increase,
        loss_ratio_after_increase=claims_value / (premium_value + increase * base_value),
        claims_value=claims_value,
        original_premium_value=premium_value - added_value,
        added_premium_value=added_value,
        margin=margin,
    )
    report.add(
        "years",
        *(cases, {"year": years[0]}),
        premium=premium,
        premium_after_increase=premium + increase[:, None] * open_to_increase,
        claims=claims,
        value_factor=worth,
    )


def _size(request: RateReviewRequest, report: Report) -> Size:
    years = len(request.history) + len(request.future)
    return Size(1 + report.rows(years=years), 50 * years, 10 * years)


RATE_REVIEWS = Calculation(
    name="rate-reviews",
    title="Rate review",
    summary="The lifetime loss ratio, and the largest supported premium increase",
    request=RateReviewRequest,
    tables=(
        TableSpec("summary", Review, residuals={"margin": "claims_value"}),
        TableSpec("years", ReviewYear, ("year",)),
    ),
    charts=(
        Chart(
            "lines",
            "Premiums and claims",
            "years",
            "year",
            ("premium", "premium_after_increase", "claims"),
            "Currency units a year",
            panels="scenario",
        ),
        tornado(
            "Sensitivity of the largest increase",
            "summary",
            "maximum_increase",
            "Share of the premium",
        ),
    ),
    headline=Headline(
        figures("summary", "lifetime_loss_ratio", "maximum_increase"),
        (
            "The lifetime loss ratio is {lifetime_loss_ratio}",
            ", and the largest increase that it supports is {maximum_increase}",
        ),
    ),
    size=_size,
    compute=lambda cases, report: in_batches(
        cases, _shape, lambda _: 4_000, lambda batch: _review(batch, report)
    ),
    targets=(),
    example={
        "interest": 0.04,
        "history": [
            {"year": 2025, "premium": 1000, "claims": 400},
            {"year": 2026, "premium": 950, "claims": 550},
        ],
        "projection": [
            {"year": 2027, "premium": 900, "claims": 800},
            {"year": 2028, "premium": 850, "claims": 1100},
        ],
    },
)
