"""What an analysis of change is given."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.insurance.portfolio.request import Portfolio
from sojourn.parameters.kit.references import OrRequestOf, Referable
from sojourn.parameters.kit.schema import (
    Amount,
    FieldError,
    Name,
    Schema,
    Text,
    Years,
    later_field,
    listing,
    require_distinct,
)
from sojourn.parameters.types.assumptions import Rate
from sojourn.parameters.types.basis import Assumptions
from sojourn.parameters.types.policies import Policies

ASSUMPTIONS = (
    *(name for name in Assumptions.model_fields if name != "interest"),
    *("expenses", "interest", "products", "rate_increases", "bases"),
)
"""In the order in which they are changed by default."""


class ValuedPortfolio(Portfolio):
    """A portfolio valuation's request, without its scenarios and outputs."""

    source: Text | None = None
    """Where it comes from, such as a run."""


class Actual(Schema):
    """What happened between the two dates. Whatever is left out is taken as expected."""

    usual = ("interest", "premiums", "benefits", "expenses")

    interest: Rate | None = None
    """The annual effective rate earned, as a fraction."""
    premiums: Amount | None = None
    """All those collected."""
    benefits: Amount | None = None
    """All those paid."""
    expenses: Amount | None = None
    """All those paid."""


class ChangeRequest(Request):
    usual = ("actual",)

    opening: Annotated[ValuedPortfolio, OrRequestOf("portfolio-valuations")]
    """The earlier portfolio run, as `{"run": id}`; or its request."""
    closing: Annotated[ValuedPortfolio, OrRequestOf("portfolio-valuations")]
    """The later one. Policies are matched by `id`."""
    years: Years | None = None
    """Between the two. Default: from their `year`, or else from how far the policies have aged."""
    order: Annotated[list[Name], Field(max_length=len(ASSUMPTIONS))] = []
    """The assumptions to change first: a basis's fields, `expenses` or `products`."""
    actual: Actual | None = later_field()
    """Asks for the gain by source."""
    ended: Annotated[Policies, Referable()] | None = later_field()
    """So does this: the `id` and `end_reason` of those that the closing's file leaves out."""

    def further_outputs(self) -> list[str]:
        tables = ["sources"] if self.actual or self.ended else []
        return tables + [f"group_{name}" for name in ("steps", *tables) if self.opening.group_by]

    @property
    def assumptions(self) -> list[str]:
        return list(dict.fromkeys([*self.order, *ASSUMPTIONS]))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct(self.order, "the assumption", "order")
        for index, name in enumerate(self.order):
            if name not in ASSUMPTIONS[:-1]:
                raise FieldError(f"must be one of {listing(ASSUMPTIONS[:-1])}", "order", index)
        for index, scenario in enumerate(self.scenarios):
            for side in ("opening", "closing"):
                if isinstance(patch := scenario.overrides.get(side), dict) and "run" in patch:
                    detail = (
                        "a scenario can change a run's fields; another run needs its own analysis"
                    )
                    raise FieldError(detail, "scenarios", index, "overrides", side, "run")
        first, last = self.opening.year, self.closing.year
        if first is not None and last is not None and last < first:
            raise FieldError(f"is before the opening's, {first:g}", "closing", "year")
        return self
