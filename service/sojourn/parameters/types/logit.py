"""The regression behind a fitted table of probabilities, which gives it at other covariates."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.schema import Coefficient, FieldError, Name, Schema, listing
from sojourn.parameters.types.categories import indicator_values, making_room
from sojourn.parameters.types.terms import Pieces, Spline, Term, product_of, with_columns


class LogitTerm(Term):
    """A term in the log odds of a move against staying. No factors make an intercept."""

    from_: Name = Field(alias="from")
    """The state left."""
    to: Name
    """The state entered."""


class Logit(Schema):
    terms: Annotated[list[LogitTerm], Field(min_length=1)]
    """In the order of the sampling error's covariance."""
    at: dict[Name, Coefficient]
    """The covariates for which the table's rows are, with each category as `name=level`."""
    splines: list[Spline] = []
    """Those whose columns the terms name."""
    pieces: list[Pieces] = []
    """The bands that they name."""

    def chosen(self, covariates: Mapping[str, float | str]) -> dict[str, float]:
        given = indicator_values(self.at, covariates)
        return self.at | making_room(self.at, given) | given

    def variables(self, covariates: Mapping[str, float | str], ages: Array) -> dict[str, Any]:
        """Every factor that a term may name."""
        values = self.chosen(covariates) | {"age": ages}
        shapes: list[Spline | Pieces] = [*self.splines, *self.pieces]
        if unknown := {shape.of for shape in shapes} - values.keys():
            raise FieldError(f"{listing(sorted(unknown))} must be in `at`", "logit")
        return with_columns(values, shapes)

    def gradients(
        self, covariates: Mapping[str, float | str], ages: Array, states: States
    ) -> Array:
        """`[age, transition, term]`: the change in the log odds for a unit of each coefficient."""
        values = self.variables(covariates, ages)
        gradients = np.zeros((len(ages), len(states.transitions), len(self.terms)))
        for place, term in enumerate(self.terms):
            if unknown := set(term.factors) - values.keys():
                raise FieldError(f"{min(unknown)!r} must be in `at`", "logit", "terms", place)
            if (term.from_, term.to) in states.transitions:
                move = states.transitions.index((term.from_, term.to))
                gradients[:, move, place] = product_of(term.factors, values)
        return gradients

    def shifts(self, covariates: Mapping[str, float | str], ages: Array, states: States) -> Array:
        """`[age, transition]`: of the log odds, from those at `at`."""
        changes = self.gradients(covariates, ages, states) - self.gradients({}, ages, states)
        return np.asarray(changes @ [term.coefficient for term in self.terms])


def with_log_odds_shifted(moving: Array, shifts: Array, states: States) -> Array:
    """Probabilities `[..., transition]`."""
    moves = moving * np.exp(np.clip(shifts, -200, 200))
    totals = np.maximum(1 - moving @ states.same_origin, 0) + moves @ states.same_origin
    return np.where(totals > 0, moves / np.maximum(totals, 1e-300), moving)
