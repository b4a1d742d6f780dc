"""One transition's rate, as a formula in age, calendar time and covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.schedule import Law
from sojourn.parameters.kit.schema import Age, Coefficient, Moment, Name, Parameter, later_field
from sojourn.parameters.types.mortality_table import MortalityTable
from sojourn.parameters.types.terms import Pieces, Spline, Term, product_of, with_columns

Level = Annotated[float, Field(ge=0, le=1e6)]

_OWN_TERMS = {"intercept": "intercept", "age": "age_slope", "year": "year_slope"}


def _exp(exponent: Array) -> Array:
    return np.exp(np.minimum(exponent, 300))


@dataclass(frozen=True)
class Variables:
    """What a model gives its laws."""

    covariates: Mapping[str, float]
    shapes: Sequence[Spline | Pieces]
    time_origin: float

    def at(self, ages: Array, points: Points) -> dict[str, Any]:
        """Every factor that a term may name. A shift of `ages` leaves the time as it is."""
        clocks = {
            "age": ages,
            "year": 0.0 if points.years is None else points.years,
            "time": points.ages - self.time_origin,
        }
        return with_columns(clocks | dict(self.covariates), self.shapes)


class GompertzMakeham(Parameter):
    """The rate a + b exp(c age), per year."""

    usual = ("a", "b", "c")

    type: Literal["gompertz_makeham"]
    a: Level = 0.0
    """The part that does not depend on age, per year."""
    b: Level = 0.0
    """The part that does, at age 0, per year."""
    c: Annotated[float, Field(ge=-10, le=10)] = 0.0
    """Its growth per year of age, on the log scale."""

    def law(self, variables: Variables) -> Law:
        return lambda ages, _: self.a + self.b * _exp(self.c * ages)


class LogLinear(Parameter):
    """A rate per year whose logarithm is linear in age, calendar time and covariates."""

    usual = ("age_slope", "base_age")

    type: Literal["log_linear"]
    intercept: Coefficient
    """The log rate at `base_age`, in `base_year`, with all covariates zero."""
    age_slope: Coefficient = 0.0
    """Change in the log rate per year of age."""
    base_age: Age = 0.0
    """The age, in years, at which the intercept applies."""
    year_slope: Coefficient = 0.0
    """Change in the log rate per calendar year."""
    base_year: Moment = 0.0
    """The calendar time at which the intercept applies."""
    coefficients: dict[Name, Coefficient] = {}
    """Change in the log rate per unit of each covariate. The model gives their values."""
    terms: list[Term] | None = later_field()
    """Products, splines and pieces. The factors `age` and `year` count from their bases."""

    @property
    def term_names(self) -> list[str]:
        return [*_OWN_TERMS, *self.coefficients, *(term.name for term in self.terms or ())]

    def shifted(self, shocks: Mapping[str, float]) -> Self:
        """With an amount added to the coefficient of each of the terms named."""
        changes: dict[str, Any] = {
            field: getattr(self, field) + shocks.get(name, 0) for name, field in _OWN_TERMS.items()
        }
        changes["coefficients"] = {
            name: value + (0 if name in _OWN_TERMS else shocks.get(name, 0))
            for name, value in self.coefficients.items()
        }
        if self.terms:
            changes["terms"] = [
                term.model_copy(update={"coefficient": term.coefficient + shocks.get(term.name, 0)})
                for term in self.terms
            ]
        return self.model_copy(update=changes)

    def law(self, variables: Variables) -> Law:
        level = self.intercept + sum(
            coefficient * variables.covariates[name]
            for name, coefficient in sorted(self.coefficients.items())
        )

        def rates(ages: Array, points: Points) -> Array:
            exponent = level + self.age_slope * (ages - self.base_age)
            if self.year_slope and points.years is not None:
                exponent = exponent + self.year_slope * (points.years - self.base_year)
            if self.terms:
                values = variables.at(ages, points)
                values["age"] = values["age"] - self.base_age
                values["year"] = values["year"] - self.base_year
                for term in self.terms:
                    exponent = exponent + term.coefficient * product_of(term.factors, values)
            return _exp(exponent)

        return rates


def tabulated(table: MortalityTable) -> Law:
    schedule = table.schedule

    def rates(ages: Array, points: Points) -> Array:
        values = schedule.grid.at(ages[:, None], points)[:, 0]
        return schedule.forces(values, ages, schedule.shares(points._replace(ages=ages)))

    return rates
