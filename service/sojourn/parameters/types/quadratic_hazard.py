"""Risk factors with linear dynamics and a quadratic hazard."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.core.arrays import Array
from sojourn.parameters.kit.matrices import (
    Matrix,
    Vector,
    covariance_matrix,
    is_semidefinite,
    shaped,
    symmetric,
)
from sojourn.parameters.kit.schema import (
    Age,
    AgeRange,
    FieldError,
    Name,
    Number,
    Parameter,
    Schema,
    require_distinct,
)

Step = Annotated[float, Field(ge=0.08, le=20)]
Senescence = Annotated[float, Field(ge=-1, le=1)]


class Cause(Schema):
    """A hazard over one step of (constant + linear.x + x'quadratic x / 2) exp(theta age)."""

    name: Name
    """The cause of death."""
    constant: Number
    """Per step."""
    linear: Vector
    """By factor."""
    quadratic: Matrix
    """Symmetric, by factor."""

    def matrix(self, size: int, *path: str | int) -> Array:
        linear = shaped(self.linear, (size,), *path, "linear")
        quadratic = symmetric(self.quadratic, size, *path, "quadratic")
        return np.block(
            [[np.array([[2 * self.constant]]), linear[None]], [linear[:, None], quadratic]]
        )


class Dynamics(Schema):
    """Over one step, x becomes intercept + matrix x + noise, each part perhaps varying with age."""

    intercept: Vector
    """By factor."""
    matrix: Matrix
    """Row i gives the next value of factor i."""
    noise: Matrix
    """The covariance matrix of the step's shocks."""
    intercept_per_age: Vector | None = None
    """Added to the intercept for each year of age at the step's start."""
    matrix_per_age: Matrix | None = None
    """Added to the matrix likewise."""
    noise_age_power: Annotated[float, Field(ge=-5, le=5)] = 0.0
    """d: the shocks are multiplied by age^d."""
    outside: dict[Name, Vector] = {}
    """Added to the intercept for each unit of an outside variable."""


class FactorStart(Schema):
    age: Age
    """The cohort's age, in years."""
    mean: Vector
    """By factor."""
    covariance: Matrix
    """Of the factors."""

    def arrays(self, size: int) -> tuple[Array, Array]:
        return shaped(self.mean, (size,), "start", "mean"), covariance_matrix(
            self.covariance, size, "start", "covariance"
        )


class QuadraticHazard(Parameter):
    """Manton, Stallard and Singer's (1994) model. Coefficients are per step."""

    type: Literal["quadratic_hazard"]
    factors: Annotated[list[Name], Field(min_length=1, max_length=50)]
    """The risk factors."""
    step: Step = 1.0
    """In years."""
    theta: Senescence
    """The growth of every hazard per year of age, on the log scale."""
    causes: Annotated[list[Cause], Field(min_length=1, max_length=50)]
    """The causes of death."""
    dynamics: Dynamics
    """How the factors change."""
    start: FactorStart | None = None
    """A cohort to follow where a request gives none. A fit supplies its own sample's."""
    observed_ages: AgeRange | None = None
    """The youngest and oldest age, in years, in the data behind the model. A fit supplies them,
    and results say how much rests on other ages."""

    def hazards(self) -> Array:
        return np.array(
            [cause.matrix(len(self.factors), "causes", i) for i, cause in enumerate(self.causes)]
        )

    def moves(self, ages: Array, outside: dict[str, float]) -> tuple[Array, Array, Array]:
        """The intercept, matrix and noise, each `[age, ...]`."""
        size = len(self.factors)
        own = self.dynamics
        vectors = [
            shaped(getattr(own, name), (size,), "dynamics", name)
            for name in ("intercept", "intercept_per_age")
        ]
        matrices = [
            shaped(getattr(own, name), (size, size), "dynamics", name)
            for name in ("matrix", "matrix_per_age")
        ]
        for name, effect in sorted(own.outside.items()):
            vectors[0] = vectors[0] + outside.get(name, 0) * shaped(
                effect, (size,), "dynamics", "outside", name
            )
        noise = np.multiply.outer(
            np.maximum(ages, 1e-9) ** (2 * own.noise_age_power),
            covariance_matrix(own.noise, size, "dynamics", "noise"),
        )
        return (
            vectors[0] + np.outer(ages, vectors[1]),
            matrices[0] + np.multiply.outer(ages, matrices[1]),
            noise,
        )

    @model_validator(mode="after")
    def _sound(self) -> Self:
        require_distinct(self.factors, "the factor", "factors")
        require_distinct((cause.name for cause in self.causes), "the cause", "causes", "name")
        for index, hazard in enumerate(self.hazards()):
            if not is_semidefinite(hazard):
                raise FieldError(
                    "this hazard is negative for some values of the factors", "causes", index
                )
        self.moves(np.ones(1), {})
        if self.start:
            self.start.arrays(len(self.factors))
        return self
