"""Increases in the premiums of policies in force, and how their holders respond."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.core.arrays import Array, interval_of
from sojourn.core.tolerances import TYPED_SUM
from sojourn.parameters.kit.marks import Holds, one_of, when
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Age,
    FieldError,
    Fraction,
    Moment,
    Name,
    Number,
    Parameter,
    Schema,
    require_distinct,
)
from sojourn.parameters.types.product import Days, PaidUpTerms

Increase = Annotated[float, Field(gt=-1, le=100), Holds.PERCENT]


class Trigger(Schema):
    issue_age: Age
    """From which it holds, until the next row's."""
    increase: Increase
    """Over the first premium, as a fraction."""


class TriggerTable(Parameter):
    """The cumulative increases from which a policy that lapses keeps a paid-up benefit."""

    type: Literal["trigger_table"]
    rows: Annotated[list[Trigger], Field(min_length=1, max_length=200)]
    """The first stands for younger ages too."""

    def at(self, issue_ages: Array) -> Array:
        ages, increases = np.array(sorted((row.issue_age, row.increase) for row in self.rows)).T
        return np.asarray(increases[interval_of(ages, issue_ages)])

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct((row.issue_age for row in self.rows), "the age", "rows", "issue_age")
        return self


class ContingentBenefit(Schema):
    """A shortened benefit period, for those who lapse once increases have reached a trigger."""

    triggers: Annotated[TriggerTable, Referable()]
    """Such as `builtin.contingent-benefit-triggers`."""
    minimum_days: Days = 30.0
    """The smallest pool, in days of the full benefit."""
    earlier_increase: Increase | Name = 0.0
    """Today's premium over the first, less 1; or the attribute that holds each policy's."""


class IncreaseResponse(Schema):
    usual = ("lapse", "paid_up", "product", "premium_factor")
    applies = (*one_of("lapse", "paid_up", "product"), (("premium_factor",), when("product")))

    share: Fraction
    """Of those who are then paying."""
    lapse: bool = False
    """They lapse, and keep what the product or a `contingent_benefit` gives."""
    paid_up: PaidUpTerms | None = None
    """Or they pay no more, and keep this."""
    product: Name | None = None
    """Or they take this one of the `products`, with what they have used of a pool."""
    premium_factor: Annotated[float, Field(ge=0, le=100), Holds.FACTOR] = 1.0
    """With a product: their premium, as a multiple of the increased one."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(map(bool, (self.lapse, self.paid_up, self.product))) != 1:
            raise FieldError("give one of lapse, paid_up and product")
        if self.premium_factor != 1 and not self.product:
            raise FieldError("goes with a product", "premium_factor")
        return self


class IncreaseTerms(Schema):
    usual: ClassVar[tuple[str, ...]] = ("responses",)

    when: dict[Name, Name | Number] = {}
    """The attributes, or the `product`, that a policy must have."""
    responses: Annotated[list[IncreaseResponse], Field(max_length=10)] = []
    """The rest pay it."""
    contingent_benefit: ContingentBenefit | None = None
    """For those who respond by lapsing."""

    @model_validator(mode="after")
    def _shares(self) -> Self:
        if sum(own.share for own in self.responses) > 1 + TYPED_SUM:
            raise FieldError("their shares add up to more than 1", "responses")
        if self.contingent_benefit and not any(own.lapse for own in self.responses):
            raise FieldError("needs a response that is a lapse", "contingent_benefit")
        return self


class RateIncrease(IncreaseTerms):
    from_year: Moment
    """It starts at each policy's first anniversary on or after this calendar time."""
    increase: Increase
    """In the premium, as a fraction. Several compound."""
