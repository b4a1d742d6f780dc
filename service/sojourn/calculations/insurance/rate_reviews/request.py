"""The request for a rate review."""

import math
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.insurance.change.request import ValuedPortfolio
from sojourn.parameters.kit.marks import Holds, one_of, when
from sojourn.parameters.kit.references import OrRequestOf, Referable
from sojourn.parameters.kit.schema import (
    Amount,
    FieldError,
    Fraction,
    Number,
    Parameter,
    Schema,
    Year,
    later_field,
    require_distinct,
)
from sojourn.parameters.types.assumptions import Rate
from sojourn.parameters.types.block_projection import BlockProjection
from sojourn.parameters.types.product import Factor
from sojourn.parameters.types.rate_increases import IncreaseTerms, RateIncrease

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
    expected_claims: Amount | None = later_field()
    """In a past year: those that the pricing expected. Given for every one, they limit the past."""

    @model_validator(mode="after")
    def _part(self) -> Self:
        if self.added_premium > self.premium:
            raise FieldError("is part of the premium, so it cannot be more", "added_premium")
        return self


def _kind_of_projection(value: Any) -> str:
    return "(run)" if isinstance(value, dict | Parameter) else "(years)"


class Phase(Schema):
    year: Year
    """It starts at each policy's first anniversary in this calendar year."""
    weight: Annotated[float, Field(gt=0, le=1e3)] = 1.0
    """Its part of the whole increase, compounded, beside the others' weights."""


class SoughtIncrease(IncreaseTerms):
    """The increase that is solved for. Its responses are made at each of its phases."""

    usual = ("responses", "phases")

    phases: Annotated[list[Phase], Field(max_length=8)] = []
    """Default: all at once, in `effective_year`."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct((own.year for own in self.phases), "the year", "phases", "year")
        return self


class RateReviewRequest(Request):
    usual = ("projection", "portfolio", "increase")
    applies = (*one_of("projection", "portfolio"), (("increase",), when("portfolio")))

    history: Annotated[list[ExperienceYear], Field(max_length=200)]
    """Past years, in order."""
    projection: (
        Annotated[
            Annotated[list[ExperienceYear], Field(min_length=1, max_length=200), Tag("(years)")]
            | Annotated[BlockProjection, Referable(), Tag("(run)")],
            Discriminator(_kind_of_projection),
        ]
        | None
    ) = None
    """The years that follow; or `{"run": id}`, a portfolio run that gave `incurred_claims`. Values
    are taken at the start of the first year."""
    portfolio: Annotated[ValuedPortfolio, OrRequestOf("portfolio-valuations")] | None = (
        later_field()
    )
    """In place of a `projection`, so that responses are counted: a portfolio run or request."""
    increase: SoughtIncrease | None = later_field()
    """With a portfolio: who gets the increase, when, and how they respond."""
    target_loss_ratio: Annotated[float, Field(ge=0.01, le=10), Holds.PERCENT] | None = later_field()
    """Solve for this lifetime loss ratio, in place of the test by shares."""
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

    @property
    def added_now(self) -> float:
        if self.added_fraction is not None:
            return self.added_fraction
        last = self.history[-1] if self.history else None
        return last.added_premium / last.premium if last and last.premium else 0

    @property
    def first_year(self) -> int:
        """Of the projection."""
        if isinstance(self.projection, list):
            return self.projection[0].year
        run = self.projection or self.portfolio
        if run and run.year is not None:
            return math.floor(run.year + 0.5)
        return self.history[-1].year + 1 if self.history else 1

    @cached_property
    def future(self) -> list[ExperienceYear]:
        """The projection, by calendar year. That of a portfolio is yet to be made."""
        if isinstance(self.projection, list):
            return self.projection
        years = []
        for year, row in enumerate(
            self.projection.rows if self.projection else (), self.first_year
        ):
            by_run = row.added_premium or 0
            added = by_run + self.added_now * (row.premium - by_run)
            figures = {"premium": row.premium, "added_premium": added, "claims": row.claims}
            years.append(ExperienceYear.model_construct(year=year, **figures))  # type: ignore[arg-type]
        return years

    @property
    def phases(self) -> list[Phase]:
        """With weights that add up to 1."""
        given = self.increase.phases if self.increase else []
        given = given or [Phase.model_construct(year=self.effective_year or self.first_year)]
        total = sum(own.weight for own in given)
        return [own.model_copy(update={"weight": own.weight / total}) for own in given]

    def phased(self, increase: float) -> list[RateIncrease]:
        assert self.portfolio and self.portfolio.year is not None
        terms = {
            name: getattr(self.increase or IncreaseTerms(), name)
            for name in IncreaseTerms.model_fields
        }
        later = self.portfolio.year - self.first_year
        return [
            RateIncrease.model_construct(
                from_year=own.year + later, increase=(1 + increase) ** own.weight - 1, **terms
            )
            for own in self.phases
        ]

    def further_outputs(self) -> list[str]:
        return ["exhibit", "phases"] if self.portfolio else []

    def derived_defaults(self) -> dict[str, int]:
        if self.increase and self.increase.phases:
            return {}
        return {"effective_year": self.effective_year or self.first_year}

    @model_validator(mode="after")
    def _one_future(self) -> Self:
        if (self.projection is None) == (self.portfolio is None):
            raise FieldError("give either projection or portfolio", "projection")
        if self.portfolio is None:
            if self.increase:
                raise FieldError("needs a portfolio, in place of the projection", "increase")
            return self
        self.portfolio.require_fitting(self.increase or IncreaseTerms(), "increase")
        if self.increase and self.increase.phases and self.effective_year:
            raise FieldError("give this or the increase's phases, not both", "effective_year")
        if min(own.year for own in self.phases) < self.first_year:
            raise FieldError(f"cannot start before the portfolio's {self.first_year}", "increase")
        return self

    @model_validator(mode="after")
    def _expected_throughout(self) -> Self:
        given = [row.expected_claims is not None for row in self.history]
        if any(given) and not all(given):
            detail = "is given for other years, so it is needed for all"
            raise FieldError(detail, "history", given.index(False), "expected_claims")
        if any(row.expected_claims is not None for row in self.future):
            raise FieldError("expected_claims is for past years", "projection")
        return self

    @model_validator(mode="after")
    def _consecutive(self) -> Self:
        from_run = not isinstance(self.projection, list)
        if self.added_fraction is not None and not from_run:
            raise FieldError("is for a projection from a run: give added_premium", "added_fraction")
        if from_run and self.history and self.first_year != self.history[-1].year + 1:
            detail = f"starts in {self.first_year}, but the history ends in {self.history[-1].year}"
            raise FieldError(detail, "portfolio" if self.portfolio else "projection")
        years = [*self.history, *self.future]
        for index, row in enumerate(years):
            if row.year != years[0].year + index:
                past = index < len(self.history)
                at = ("history", index) if past else ("projection", index - len(self.history))
                raise FieldError(f"must be {years[0].year + index}, the next year", *at, "year")
        if self.projection and self.effective_year not in (
            None,
            *(row.year for row in self.future),
        ):
            raise FieldError("must be one of the projection's years", "effective_year")
        return self
