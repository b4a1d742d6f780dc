"""Terms of a log rate beyond plain slopes: products, natural splines and pieces."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sojourn.core.arrays import INSTANT, Array
from sojourn.parameters.kit.schema import Coefficient, FieldError, Name, Schema

PRODUCT_SIGN = ":"


def _rising(points: list[float]) -> list[float]:
    if any(later <= earlier for earlier, later in pairwise(points)):
        raise ValueError("each must be above the one before")
    return points


class Spline(Schema):
    """A natural cubic spline: smooth, cubic between its knots, and straight beyond the outer two.

    Its straight part is the variable's own slope. Each inner knot adds a column `name[k]`.
    """

    name: Annotated[Name, Field(max_length=40)]
    """What covariates call it."""
    of: Name = "age"
    """`age`, `year`, `time` or a numeric covariate."""
    knots: Annotated[list[Coefficient], Field(min_length=3, max_length=20), AfterValidator(_rising)]
    """In the variable's units, with the two outer ones."""

    @property
    def column_names(self) -> list[str]:
        return [f"{self.name}[{number}]" for number in range(1, len(self.knots) - 1)]

    def columns(self, values: Array) -> dict[str, Array]:
        """Truncated cubes, combined so that they are straight past the last knot. The square of
        the knots' range gives each column the variable's own units."""
        *earlier, before_last, last = self.knots

        def curve(knot: float) -> Array:
            cubes = np.maximum(values - knot, 0) ** 3 - np.maximum(values - last, 0) ** 3
            return np.asarray(cubes / (last - knot))

        width = last - earlier[0]
        return {
            name: (curve(knot) - curve(before_last)) / width
            for name, knot in zip(self.column_names, earlier, strict=True)
        }


class Pieces(Schema):
    """Bands of a variable, as categories. The band below the first cut is the reference."""

    name: Annotated[Name, Field(max_length=40)]
    """What covariates call it."""
    of: Name = "age"
    """`age`, `year`, `time` or a numeric covariate."""
    cuts: Annotated[list[Coefficient], Field(min_length=1, max_length=50), AfterValidator(_rising)]
    """Where each band after the first starts, in the variable's units."""

    @model_validator(mode="after")
    def _whole_years(self) -> Self:
        if self.of == "year" and any(cut % 1 for cut in self.cuts):
            raise FieldError("must be whole calendar years", "cuts")
        return self

    @property
    def column_names(self) -> list[str]:
        closed = [f"{self.name}={low:.10g}-{high:.10g}" for low, high in pairwise(self.cuts)]
        return [*closed, f"{self.name}={self.cuts[-1]:.10g}+"]

    def columns(self, values: Array) -> dict[str, Array]:
        band = np.searchsorted(self.cuts, values + INSTANT, side="right")
        return {
            name: np.asarray(band == number, dtype=float)
            for number, name in enumerate(self.column_names, start=1)
        }


class Term(Schema):
    """A coefficient times a product."""

    factors: Annotated[list[Name], Field(max_length=5)]
    """Each is a covariate, `age`, `year`, `time`, or a column of a spline or of pieces."""
    coefficient: Coefficient
    """The change on the log scale for a unit of the product."""

    @property
    def name(self) -> str:
        return PRODUCT_SIGN.join(self.factors) or "intercept"


def with_columns(values: Mapping[str, Any], shapes: Sequence[Spline | Pieces]) -> dict[str, Any]:
    """Variables by name, and the columns that splines and pieces make of them."""
    made = dict(values)
    for shape in shapes:
        made |= shape.columns(np.asarray(values[shape.of], dtype=float))
    return made


def product_of(factors: Sequence[str], values: Mapping[str, Any]) -> Any:
    product = 1.0
    for factor in factors:
        product = product * values[factor]
    return product
