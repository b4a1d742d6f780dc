"""What is priced, and how the prices are to be laid out."""

from functools import cached_property
from itertools import product as combinations
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.engine.groups import require_free
from sojourn.calculations.insurance.profit.request import ReserveBasis, ReserveMethod
from sojourn.calculations.pricing.manuals.tables import ManualCell
from sojourn.parameters.compiled.rate_grid import Value, in_words
from sojourn.parameters.kit.marks import Holds, one_of, when
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    FieldError,
    Moment,
    Name,
    Schema,
    listing,
    require_distinct,
)
from sojourn.parameters.kit.validation import validate_part
from sojourn.parameters.types.assumptions import Rate
from sojourn.parameters.types.basis import BY_CLASS, PricingBasis
from sojourn.parameters.types.product import Product
from sojourn.parameters.types.rate_manual import (
    OWN_STEPS,
    RESERVED,
    Figure,
    ManualTerms,
    Positive,
)
from sojourn.parameters.types.scenarios import merge_patch

_MOST_CELLS = 100_000
WholeAge = Annotated[int, Field(ge=0, le=130)]


class IssueAges(Schema):
    """Whole ages, both ends included. Each is priced as an exact age."""

    from_: WholeAge = Field(alias="from")
    """The youngest."""
    to: WholeAge
    """The oldest."""
    band: Annotated[int, Field(ge=1, le=130)] = 1
    """How many ages share a rate."""

    @property
    def every(self) -> range:
        return range(self.from_, self.to + 1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.every:
            raise FieldError("cannot be below from", "to")
        return self


class ClassBasis(PricingBasis):
    """The assumptions for one class of applicant."""

    name: Name
    """Names the basis in overrides, and in an adjustment's `target`."""
    when: dict[Name, bool | Name | Figure] = {}
    """The class's attributes, such as its sex. Every basis names the same ones."""
    reserve_basis: ReserveBasis | None = None
    """For a `target_margin`. Default: the class's own basis."""


class Choice(Schema):
    usual = ("product",)

    value: bool | Name | Figure
    """What an applicant gives to have it."""
    product: Annotated[dict[str, Any], Holds.PRODUCT_PATCH] = {}
    """A merge patch on the product. Cash flows merge by `name`."""


class Option(Schema):
    """A term of the product that an applicant chooses."""

    name: Name
    """The applicant's attribute, such as `elimination`."""
    choices: Annotated[list[Choice], Field(min_length=1, max_length=50)]
    """Where it is a factor, the first has the factor 1."""


class RateManualRequest(Request):
    usual = ("options", "target_loss_ratio", "terms", "priced_amount", "factors")
    applies = (
        *one_of("target_loss_ratio", "target_margin"),
        (("risk_discount_rate", "reserve_method"), when("target_margin")),
    )

    product: Annotated[Product, Referable()]
    """It has one premium without an amount: the manual's yearly premium."""
    ages: IssueAges
    """The issue ages."""
    bases: Annotated[list[ClassBasis], Field(min_length=1, max_length=100), BY_CLASS]
    """One for each class."""
    options: Annotated[list[Option], Field(max_length=8)] = []
    """Every combination of their choices is priced."""
    year: Moment | None = None
    """The calendar time of issue. Needed where values change with it."""
    target_loss_ratio: Annotated[float, Field(ge=0.01, le=10), Holds.PERCENT] | None = None
    """Price for this ratio of benefits to premiums. Default: for equivalence."""
    target_margin: Annotated[float, Field(ge=-1, lt=1), Holds.PERCENT] | None = None
    """Or for this value of profits, as a fraction of that of premiums, as a profit test does."""
    risk_discount_rate: Rate | None = None
    """The annual effective rate at which those profits are discounted, as a fraction."""
    reserve_method: ReserveMethod = "gross_premium"
    """As in a profit test."""
    terms: ManualTerms = ManualTerms()
    """The manual's units, fee, modes and the rest."""
    priced_amount: Positive | None = None
    """The value of the units' attribute for which the product is written, such as 150 for a benefit
    of 150 a day. Needed where the manual has units."""
    factors: Annotated[list[Name], Field(max_length=18)] = []
    """The options and class attributes that become factors. Default: a full grid of rates."""
    rate_decimals: Annotated[int, Field(ge=0, le=8)] = 2
    """To which rates are rounded."""
    factor_decimals: Annotated[int, Field(ge=1, le=8)] = 4
    """To which factors are rounded."""
    premium_basis: Literal["scenario", "base"] = "scenario"
    """`scenario` makes a manual for each scenario; `base` tests the base's in each."""

    _products: dict[tuple[Value, ...], Product] = PrivateAttr({})

    @property
    def products(self) -> dict[tuple[Value, ...], Product]:
        """By the choice in each option."""
        return self._products

    @cached_property
    def class_attributes(self) -> list[str]:
        return sorted(self.bases[0].when)

    @property
    def attributes(self) -> list[str]:
        return [*self.class_attributes, *(option.name for option in self.options)]

    @property
    def count(self) -> int:
        return len(self.ages.every) * len(self.bases) * prod(len(o.choices) for o in self.options)

    def group_columns(self) -> dict[str, type]:
        return dict.fromkeys(self.attributes, str)

    def adjustable(self, targets: tuple[str, ...]) -> list[str]:
        return ["model", *(basis.name for basis in self.bases), "lapse"]

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.target_margin is not None and self.target_loss_ratio is not None:
            raise FieldError("give this or target_loss_ratio, not both", "target_margin")
        if (self.target_margin is None) != (self.risk_discount_rate is None):
            raise FieldError("goes with target_margin", "risk_discount_rate")
        if (self.terms.units is None) != (self.priced_amount is None):
            detail = "says how much cover the product is written for, and goes with terms.units"
            raise FieldError(detail, "priced_amount")
        return self

    @model_validator(mode="after")
    def _distinct_classes(self) -> Self:
        require_distinct((basis.name for basis in self.bases), "the name", "bases", "name")
        for index, basis in enumerate(self.bases):
            if sorted(basis.when) != self.class_attributes:
                detail = f"must name the first basis's attributes: {listing(self.class_attributes)}"
                raise FieldError(detail, "bases", index, "when")
            if basis.name in ("model", "lapse"):
                raise FieldError("is kept for adjustments of every basis", "bases", index, "name")
            if basis.reserve_basis and self.target_margin is None:
                raise FieldError("goes with target_margin", "bases", index, "reserve_basis")
        classes = [[_plain(b.when[name]) for name in self.class_attributes] for b in self.bases]
        require_distinct(map(", ".join, classes), "the class", "bases", "when")
        is_whole = len(classes) == prod(len(set(own)) for own in zip(*classes, strict=True))
        if not is_whole and set(self.factors) & set(self.class_attributes):
            detail = "a class attribute is a factor only where every combination has a basis"
            raise FieldError(detail, "factors")
        return self

    @model_validator(mode="after")
    def _usable_names(self) -> Self:
        taken = [*RESERVED, *([self.terms.units.attribute] if self.terms.units else [])]
        places: list[tuple[str | int, ...]] = [("bases", 0, "when")] * len(self.class_attributes)
        places += [("options", index, "name") for index in range(len(self.options))]
        for name, place in zip(self.attributes, places, strict=True):
            require_free(name, ManualCell, *place)
            if name in taken:
                raise FieldError(f"the name {name!r} has another use in the manual", *place)
            taken.append(name)
        require_distinct(self.factors, "the factor", "factors")
        for index, name in enumerate(self.factors):
            if name not in self.attributes or name in OWN_STEPS:
                usable = [own for own in self.attributes if own not in OWN_STEPS]
                raise FieldError(f"must be one of {listing(usable) or 'none'}", "factors", index)
        return self

    @model_validator(mode="after")
    def _with_choices(self, info: ValidationInfo) -> Self:
        if self.count > _MOST_CELLS:
            raise FieldError(
                f"with the ages and classes, they make over {_MOST_CELLS:,} cells", "options"
            )
        for index, option in enumerate(self.options):
            if len({_plain(choice.value) for choice in option.choices}) < len(option.choices):
                raise FieldError("two have the same value", "options", index, "choices")
        self._products = {}
        for chosen in combinations(*(list(enumerate(o.choices)) for o in self.options)):
            patched = self.product.model_dump()
            path: tuple[str | int, ...] = ("product",)
            for index, (place, choice) in enumerate(chosen):
                if choice.product:
                    patched = merge_patch(patched, choice.product)
                    path = ("options", index, "choices", place, "product")
                    validate_part(Product, patched, info, *path)
            product = validate_part(Product, patched, info, *path)
            if product.unknown is None:
                raise FieldError("needs a premium without an amount", *path)
            self._products[tuple(choice.value for _, choice in chosen)] = product
        return self


def _plain(value: Value) -> str:
    return in_words(value).strip().casefold()
