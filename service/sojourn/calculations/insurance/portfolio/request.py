"""What a portfolio valuation is given."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.insurance.policy.request import EXAMPLE, AmountsAt
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Column,
    FieldError,
    Moment,
    Name,
    Number,
    Schema,
    later_field,
    listing,
    require_distinct,
)
from sojourn.parameters.types.basis import BY_CLASS, PricingBasis
from sojourn.parameters.types.policies import Policies
from sojourn.parameters.types.product import Product
from sojourn.parameters.types.rate_increases import IncreaseTerms, RateIncrease


class PortfolioBasis(PricingBasis):
    """The assumptions for some of the policies."""

    usual = (*PricingBasis.usual, "when", "basis")

    name: Name
    """Names the basis in overrides, and in an adjustment's `target`."""
    when: dict[Column, Name | Number] = {}
    """The attributes that a policy must have. Each policy takes the first basis that it matches."""


class PortfolioProduct(Schema):
    name: Name
    """As in the policies' `product` column."""
    product: Annotated[Product, Referable()]
    """One unit of it. A premium without an amount is each policy's own `premium`."""


Term = Literal[
    "amount",
    "share_of_premium",
    "deferred_years",
    "term",
    "growth",
    "elimination_days",
    "benefit_years",
    "lifetime_years",
    "utilisation",
    "waiting_days",
    "restoration_days",
    "growth_years",
    "until_age",
    "premiums_returned",
    "guaranteed_years",
]


class TermColumn(Schema):
    """A term that differs from policy to policy."""

    column: Column
    """The attribute that holds it. A policy without a value has its product's."""
    cash_flow: Name
    """The cash flow, in every product that has one of this name."""
    term: Term
    """The cash flow's field, in that field's unit."""


class Portfolio(Schema):
    """Policies at one date, with their products and the assumptions on which they are valued."""

    policies: Annotated[Policies, Referable()]
    """The policies at the valuation date."""
    bases: Annotated[list[PortfolioBasis], Field(min_length=1, max_length=100), BY_CLASS]
    """The models and assumptions."""
    products: Annotated[list[PortfolioProduct], Field(min_length=1, max_length=200)]
    """The products."""
    term_columns: Annotated[list[TermColumn], Field(max_length=20)] = []
    """Terms to take from each policy's own attributes."""
    amounts_at: AmountsAt | None = later_field()
    """Whether amounts and premiums are those of the first policy year, or today's, as in an
    extract. Default: `issue`, with a warning where it matters."""
    frequencies_from: Literal["products", "policies"] | None = later_field()
    """Whether premiums fall due as the product says, or by each policy's `premium_frequency`.
    Default: `products`, with a warning where they differ."""
    ignored_columns: Annotated[list[Name], Field(max_length=1_000)] | None = later_field()
    """Attributes that are known not to matter, and so raise no warning."""
    year: Moment | None = None
    """The calendar time of the valuation date. Needed where values change with it."""
    group_by: Annotated[list[Column], Field(max_length=5)] = []
    """The attributes, or `product` or `state`, by which totals and cash flows are given."""
    checks: Annotated[int, Field(ge=0, le=1_000)] = 2
    """How many policies, for each basis, product and state, are also valued singly as a check."""

    rate_increases: Annotated[list[RateIncrease], Field(max_length=12)] | None = later_field()
    """Increases that are still to come, with the responses to them. They need `year`."""

    @property
    def attributes_valued_by(self) -> list[str]:
        chosen_by = [name for basis in self.bases for name in basis.when]
        for own in self.rate_increases or ():
            chosen_by += [name for name in own.when if name != "product"]
            earlier = own.contingent_benefit and own.contingent_benefit.earlier_increase
            chosen_by += [earlier] if isinstance(earlier, str) else []
        return list(dict.fromkeys([*chosen_by, *(item.column for item in self.term_columns)]))

    def require_fitting(self, terms: IncreaseTerms, *path: str | int) -> None:
        further, products = self.policies.further(), [item.name for item in self.products]
        if self.year is None:
            raise FieldError("needs the portfolio's year", *path)
        for name in terms.when.keys() - {*further, "product"}:
            detail = f"must be one of {listing([*further, 'product'])}"
            raise FieldError(detail, *path, "when", name)
        for index, response in enumerate(terms.responses):
            if response.product not in (None, *products):
                detail = f"must be one of the products {listing(products)}"
                raise FieldError(detail, *path, "responses", index, "product")
        earlier = terms.contingent_benefit and terms.contingent_benefit.earlier_increase
        if isinstance(earlier, str) and not (
            earlier in further and further[earlier].dtype == float
        ):
            detail = "must be a number, or one of the policies' numeric attributes"
            raise FieldError(detail, *path, "contingent_benefit", "earlier_increase")

    @property
    def products_held(self) -> list[str]:
        """Leaving aside those that are there only to be taken after an increase."""
        offered = {r.product for own in self.rate_increases or () for r in own.responses}
        names = [item.name for item in self.products]
        return [name for name in names if name not in offered] or names

    @model_validator(mode="after")
    def _fitting_increases(self) -> Self:
        for index, increase in enumerate(self.rate_increases or ()):
            self.require_fitting(increase, "rate_increases", index)
        return self

    @model_validator(mode="after")
    def _known_terms(self) -> Self:
        numeric = [name for name, cells in self.policies.further().items() if cells.dtype == float]
        flows = {flow.name: None for item in self.products for flow in item.product.cash_flows}
        terms = ((item.cash_flow, item.term) for item in self.term_columns)
        require_distinct(terms, "the term", "term_columns")
        for index, item in enumerate(self.term_columns):
            if item.column not in numeric:
                detail = f"the policies' numeric attributes are {listing(numeric) or 'none'}"
                raise FieldError(detail, "term_columns", index, "column")
            if item.cash_flow not in flows:
                detail = f"the products' cash flows are {listing(flows)}"
                raise FieldError(detail, "term_columns", index, "cash_flow")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct((basis.name for basis in self.bases), "the name", "bases", "name")
        require_distinct((item.name for item in self.products), "the name", "products", "name")
        known = list(self.policies.further())
        for index, basis in enumerate(self.bases):
            if basis.closure == "truncate":
                raise FieldError(
                    "a portfolio needs 'constant': give the product a term instead",
                    "bases",
                    index,
                    "closure",
                )
            if basis.name in ("model", "lapse"):
                raise FieldError("is kept for adjustments of every basis", "bases", index, "name")
            for name in basis.when:
                if name not in known:
                    raise FieldError(
                        f"the policies' attributes are {listing(known) or 'none'}",
                        "bases",
                        index,
                        "when",
                        name,
                    )
        for index, name in enumerate(self.group_by):
            if name not in (*known, "product", "state"):
                raise FieldError(
                    f"must be one of {listing([*known, 'product', 'state'])}", "group_by", index
                )
        return self


class PortfolioRequest(Portfolio, Request):
    usual = ("amounts_at", "year", "group_by")

    def adjustable(self, targets: tuple[str, ...]) -> list[str]:
        return ["model", *(basis.name for basis in self.bases), "lapse"]


EXAMPLE_PORTFOLIO: dict[str, Any] = {
    "bases": [
        {
            "name": sex,
            "when": {"sex": sex},
            "model": {"ref": f"builtin.hrs-{sex}"},
            "interest": 0.04,
        }
        for sex in ("male", "female")
    ],
    "products": [{"name": "care", "product": EXAMPLE["product"]}],
    "group_by": ["sex"],
    "policies": {
        "type": "policies",
        "rows": [
            {
                "id": "A1",
                "age": 64.5,
                "years_in_force": 3,
                "premium": 2_400,
                "attributes": {"sex": "male"},
            },
            {
                "id": "A2",
                "age": 71,
                "years_in_force": 10,
                "premium": 4_900,
                "amount": 1.5,
                "attributes": {"sex": "female"},
            },
            {
                "id": "A3",
                "age": 83,
                "years_in_force": 20,
                "premium": 3_100,
                "state": "disabled",
                "duration": 1.25,
                "pool_used_years": 1,
                "attributes": {"sex": "female"},
            },
        ],
    },
}
