"""Grade of Membership: profiles of answers, and how scores on them change."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.core.arrays import Array, interval_of
from sojourn.core.tolerances import TYPED_SUM
from sojourn.parameters.kit.matrices import Matrix, Vector, on_simplex, shaped, symmetric
from sojourn.parameters.kit.schema import (
    Age,
    AgeRange,
    Amount,
    FieldError,
    Fraction,
    Name,
    Parameter,
    Schema,
    require_distinct,
)
from sojourn.parameters.types.quadratic_hazard import Senescence, Step

INSTITUTION = "institution"
ProfileNames = Annotated[list[Name], Field(min_length=2, max_length=30)]


class Item(Schema):
    name: Name
    """The survey item."""
    levels: Annotated[list[Name], Field(min_length=1)]
    """Its possible answers."""
    probabilities: Matrix
    """For each profile, the chance of each level."""


class MembershipProfiles(Parameter):
    """The answers of pure types. A person's are a mixture, weighted by their scores."""

    type: Literal["membership_profiles"]
    profiles: ProfileNames
    """The profiles."""
    items: Annotated[list[Item], Field(min_length=1)]
    """The items."""

    def matrix(self) -> Array:
        """`[profile, level]`, with every item's levels in turn."""
        shapes = ((len(self.profiles), len(item.levels)) for item in self.items)
        return np.hstack(
            [
                on_simplex(item.probabilities, shape, "items", i, "probabilities")
                for i, (item, shape) in enumerate(zip(self.items, shapes, strict=True))
            ]
        )

    @model_validator(mode="after")
    def _sound(self) -> Self:
        require_distinct(self.profiles, "the profile", "profiles")
        require_distinct((item.name for item in self.items), "the item", "items", "name")
        for index, item in enumerate(self.items):
            if len(set(item.levels)) < len(item.levels):
                raise FieldError("a level is given twice", "items", index, "levels")
        self.matrix()
        return self


class LaterTransitions(Schema):
    age: Age
    """The age, in years, from which the matrix applies."""
    matrix: Matrix
    """As `transitions`."""


class Institution(Schema):
    """A state that people are wholly in or out of."""

    admission: list[Fraction]
    """By profile: a survivor's chance of entering in one step. Scores weight these."""
    discharge: Fraction = 0.0
    """A survivor's chance of leaving in one step."""
    returning: Vector | None = None
    """The scores of those who leave. Default: all in the last profile."""
    hazard: Amount
    """Per step, times exp(theta age)."""


class ScoreStart(Schema):
    age: Age
    """The cohort's age, in years."""
    scores: Vector
    """Its mean scores, outside institutions."""
    spread: Fraction = 0.0
    """The scores' variance, from 0 if all are alike to 1 if each person is a pure type."""
    institution: Fraction = 0.0
    """The fraction in an institution."""


class MembershipModel(Parameter):
    """Scores g move to g C in each step, and the step's hazard is g'Bg exp(theta age) / 2."""

    type: Literal["membership_model"]
    profiles: ProfileNames
    """The profiles, the healthiest first."""
    step: Step = 1.0
    """In years."""
    theta: Senescence
    """The growth of the hazard per year of age, on the log scale."""
    hazard: Matrix
    """B: symmetric, and not negative."""
    transitions: Matrix
    """C: row k says where the weight on profile k goes, and adds up to 1."""
    later_transitions: Annotated[list[LaterTransitions], Field(max_length=200)] = []
    """Other matrices for older ages."""
    spread: Fraction = 0.0
    """The variance of a score about its expected value m, as a fraction of m (1 - m)."""
    outside: dict[Name, Matrix] = {}
    """Added to C for each unit of an outside variable, such as income. Rows add up to 0."""
    institution: Institution | None = None
    """A further state."""
    start: ScoreStart | None = None
    """A cohort to follow where a request gives none. A fit supplies its own sample's."""
    observed_ages: AgeRange | None = None
    """The youngest and oldest age, in years, in the data behind the model. A fit supplies them,
    and results say how much rests on other ages."""

    def moves(self, ages: Array, outside: dict[str, float]) -> Array:
        """C, `[age, from, to]`. Outside variables may take it off the simplex."""
        square = (len(self.profiles),) * 2
        later = sorted(enumerate(self.later_transitions), key=lambda pair: pair[1].age)
        matrices = [on_simplex(self.transitions, square, "transitions")]
        matrices += [
            on_simplex(band.matrix, square, "later_transitions", index, "matrix")
            for index, band in later
        ]
        moves = np.array(matrices)[
            interval_of(np.array([-1.0, *(band.age for _, band in later)]), ages)
        ]
        for name, values in sorted(self.outside.items()):
            if (
                np.abs((effect := shaped(values, square, "outside", name)).sum(axis=1)).max()
                > TYPED_SUM
            ):
                raise FieldError("each row must add up to 0", "outside", name)
            moves = moves + outside.get(name, 0) * effect
        return np.asarray(moves)

    def simplexes(self) -> list[Matrix | Vector]:
        """As given, whatever must add up to 1."""
        returning = (self.institution and self.institution.returning) or [1.0]
        return [self.transitions, returning, *(band.matrix for band in self.later_transitions)]

    def returning(self) -> Array:
        given = self.institution and self.institution.returning
        size = len(self.profiles)
        return on_simplex(given, (size,), "institution", "returning") if given else np.eye(size)[-1]

    @model_validator(mode="after")
    def _sound(self) -> Self:
        size = len(self.profiles)
        require_distinct([*self.profiles, INSTITUTION], "the profile", "profiles")
        if symmetric(self.hazard, size, "hazard").min() < 0:
            raise FieldError("has a negative entry, so the hazard could be negative", "hazard")
        ages = (band.age for band in self.later_transitions)
        require_distinct(ages, "the age", "later_transitions", "age")
        self.moves(np.ones(1), {})
        if self.institution:
            shaped(self.institution.admission, (size,), "institution", "admission")
            self.returning()
        if self.start:
            on_simplex(self.start.scores, (size,), "start", "scores")
        return self
