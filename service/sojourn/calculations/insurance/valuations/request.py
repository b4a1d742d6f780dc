"""The request for a valuation."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from sojourn.calculations.engine.uncertainty import UncertainRequest
from sojourn.calculations.insurance.policy.request import ContractRequest, Policy
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.schema import Age, FieldError, Name, Schema, require_distinct
from sojourn.parameters.kit.validation import validate_part
from sojourn.parameters.types.product import Product
from sojourn.parameters.types.scenarios import BASE, merge_patch


class ProductVariant(Schema):
    name: Name
    """Names the variant in the rate card. `base` is the product as given."""
    product: Annotated[dict[str, Any], Holds.PRODUCT_PATCH]
    """A merge patch on the product. Cash flows merge by `name`."""


class RateCard(Schema):
    """New policies to price, in the state and the calendar year of `policy`."""

    ages: Annotated[list[Age], Field(min_length=1, max_length=500)]
    """Issue ages, in years."""
    variants: Annotated[list[ProductVariant], Field(max_length=200)] = []
    """Products to price beside the one given."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct(self.ages, "the age", "ages")
        names = [variant.name for variant in self.variants]
        require_distinct(names, "the variant", "variants", "name")
        if BASE in names:
            raise FieldError("is the product as given", "variants", names.index(BASE), "name")
        return self


class ValuationRequest(UncertainRequest, ContractRequest):
    shown_in = {"rate_card": ("rate_card",)}

    premium_basis: Literal["scenario", "base"] = "scenario"
    """`scenario` solves the premium anew in each scenario; `base` holds it at the base's."""
    rate_card: RateCard | None = None
    """Also price these issue ages and product variants."""
    steps_per_year: Annotated[int, Field(ge=12, le=480, multiple_of=12)] | None = None
    """The grid for claim terms and durations. Default: fine enough for an error below 0.1%."""

    _products: dict[str, Product] = PrivateAttr({})

    @model_validator(mode="after")
    def _variants(self, info: ValidationInfo) -> Self:
        if self.outputs == ["rate_card"] and not self.rate_card:
            raise FieldError("is needed for the one table in outputs", "rate_card")
        self._products = {BASE: self.product}
        for index, variant in enumerate(self.rate_card.variants if self.rate_card else ()):
            patched = merge_patch(self.product.model_dump(), variant.product)
            path = ("rate_card", "variants", index, "product")
            self._products[variant.name] = validate_part(Product, patched, info, *path)
        return self

    def card(self) -> list[tuple[str, "ValuationRequest"]]:
        """A request for each cell of the rate card."""
        kept = self.policy.model_dump(include={"state", "year", "age_basis"})
        policies = [
            Policy(age=age, **kept) for age in (self.rate_card.ages if self.rate_card else ())
        ]
        return [
            (name, self.model_copy(update={"product": product, "policy": policy}))
            for name, product in self._products.items()
            for policy in policies
        ]
