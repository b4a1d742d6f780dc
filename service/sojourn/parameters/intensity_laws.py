"""Transition rates as formulas in age, calendar time and covariates."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array
from sojourn.limits import Limits
from sojourn.parameters.datasets import as_label
from sojourn.parameters.grid import Points
from sojourn.parameters.matrices import Matrix, covariance_matrix
from sojourn.parameters.model import Compiled
from sojourn.parameters.mortality_table import MortalityTable
from sojourn.parameters.references import Referable
from sojourn.parameters.schedule import Law, LawSchedule, States, require_state
from sojourn.parameters.schema import (
    Age,
    AgeRange,
    Coefficient,
    FieldError,
    Moment,
    Name,
    Parameter,
    Schema,
    listing,
    require_distinct,
)

Level = Annotated[float, Field(ge=0, le=1e6)]


def _exp(exponent: Array) -> Array:
    return np.exp(np.minimum(exponent, 300))


class GompertzMakeham(Parameter):
    """The rate a + b exp(c age), per year."""

    type: Literal["gompertz_makeham"]
    a: Level = 0.0
    """The part that does not depend on age, per year."""
    b: Level = 0.0
    """The part that does, at age 0, per year."""
    c: Annotated[float, Field(ge=-10, le=10)] = 0.0
    """Its growth per year of age, on the log scale."""

    def law(self, covariates: Mapping[str, float]) -> Law:
        return lambda ages, _: self.a + self.b * _exp(self.c * ages)


class LogLinear(Parameter):
    """A rate per year whose logarithm is linear in age, calendar time and covariates."""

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

    def law(self, covariates: Mapping[str, float]) -> Law:
        level = self.intercept + sum(
            coefficient * covariates[name]
            for name, coefficient in sorted(self.coefficients.items())
        )

        def rates(ages: Array, points: Points) -> Array:
            trend = 0 if points.years is None else self.year_slope * (points.years - self.base_year)
            return _exp(level + self.age_slope * (ages - self.base_age) + trend)

        return rates


def _tabulated(table: MortalityTable) -> Law:
    schedule = table.schedule

    def rates(ages: Array, points: Points) -> Array:
        values = schedule.grid.at(ages[:, None], points)[:, 0]
        return schedule.forces(values, ages, schedule.shares(points._replace(ages=ages)))

    return rates


class LawTransition(Schema):
    from_: Name = Field(alias="from")
    """The state left."""
    to: Name
    """The state entered."""
    law: Annotated[
        GompertzMakeham | LogLinear | MortalityTable, Field(discriminator="type"), Referable()
    ]
    """Its rate. A table by age, such as a graduation's, gives a constant rate over each row."""


class UncertainTerm(Schema):
    from_: Name = Field(alias="from")
    """The state left."""
    to: Name
    """The state entered, by a transition with a `log_linear` law."""
    term: Name
    """`intercept`, `age`, `year` or one of the law's coefficients."""


class Covariance(Schema):
    """The uncertainty of a model's coefficients, from which draws are made."""

    terms: Annotated[list[UncertainTerm], Field(min_length=1)]
    """The coefficients."""
    matrix: Matrix
    """Their covariance matrix."""


_OWN_TERMS = {"intercept": "intercept", "age": "age_slope", "year": "year_slope"}


def indicator_values(names: Collection[str], given: Mapping[str, float | str]) -> dict[str, float]:
    """Values for covariates, where a category sets each of its `covariate=level` to 0 or 1."""
    values: dict[str, float] = {}
    for name, value in given.items():
        levels = [known for known in names if known.startswith(f"{name}=")]
        if name in names and not isinstance(value, str):
            values[name] = value
        elif (chosen := f"{name}={as_label(value)}") in levels:
            values |= {level: float(level == chosen) for level in levels}
        else:
            raise FieldError(
                f"{name}={value} is not among the covariates {listing(names, 30)}", "covariates"
            )
    return values


class IntensityLaws(Compiled[LawSchedule]):
    """A continuous-time model with a law for each transition."""

    type: Literal["intensity_laws"]
    states: Annotated[list[Name], Field(min_length=2)]
    """The states. One with no way out is absorbing."""
    transitions: Annotated[list[LawTransition], Field(min_length=1)]
    """The possible moves."""
    covariates: dict[Name, Coefficient] = {}
    """The value of each covariate that a law uses."""
    first_age: Age = 0.0
    """The youngest age, in years, at which the laws apply."""
    end_age: Age = 130.0
    """The age, in years, at which the laws stop and the closure takes over."""
    step: Annotated[float, Field(ge=1 / 12, le=10)] = 1.0
    """Years between the ages of a result. It does not affect accuracy."""

    covariance: Covariance | None = None
    """For intervals. A panel fit supplies it."""
    observed_ages: AgeRange | None = None
    """The youngest and oldest age, in years, in the data behind the model. A fit supplies them,
    and results say how much rests on other ages."""

    def _changed(self, **fields: Any) -> "IntensityLaws":
        model = self.model_copy(update=fields)
        model._schedule = model._compiled()
        return model

    def at_covariates(self, values: Mapping[str, float | str]) -> "IntensityLaws":
        return self._changed(covariates=self.covariates | indicator_values(self.covariates, values))

    def draws(self, count: int, seed: int) -> Iterator["IntensityLaws"]:
        """Models whose coefficients are drawn from the normal law around this one's."""
        assert self.covariance is not None
        matrix = np.array(self.covariance.matrix, dtype=float)
        scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        root = vectors * np.sqrt(np.where(values > 1e-12, values, 0)) @ vectors.T * scale
        for shocks in np.random.default_rng(seed).standard_normal((count, len(matrix))) @ root:
            laws: dict[tuple[str, str], Any] = {
                (move.from_, move.to): move.law for move in self.transitions
            }
            for term, shock in zip(self.covariance.terms, shocks.tolist(), strict=True):
                law = laws[term.from_, term.to]
                if field := _OWN_TERMS.get(term.term):
                    change = {field: getattr(law, field) + shock}
                else:
                    change = {
                        "coefficients": law.coefficients
                        | {term.term: law.coefficients[term.term] + shock}
                    }
                laws[term.from_, term.to] = law.model_copy(update=change)
            yield self._changed(
                transitions=[
                    m.model_copy(update={"law": laws[m.from_, m.to]}) for m in self.transitions
                ]
            )

    def compile(self, limits: Limits) -> LawSchedule:
        limits.check("max_states", len(self.states), "states")
        self._check()
        if self.covariance:
            own = {(m.from_, m.to): m.law for m in self.transitions if isinstance(m.law, LogLinear)}
            for index, term in enumerate(self.covariance.terms):
                law = own.get((term.from_, term.to))
                if law is None or term.term not in (*_OWN_TERMS, *law.coefficients):
                    raise FieldError(
                        "no log_linear law has this term", "covariance", "terms", index
                    )
            covariance_matrix(
                self.covariance.matrix, len(self.covariance.terms), "covariance", "matrix"
            )
        return self._compiled()

    def _compiled(self) -> LawSchedule:
        laws = [transition.law for transition in self.transitions]
        tables = [law.schedule for law in laws if isinstance(law, MortalityTable)]
        first_age = max([self.first_age, *(table.first_age for table in tables)])
        if self.end_age < first_age + 0.01:
            raise FieldError(f"must be above the first age, {first_age:g}", "end_age")
        notes = [note for table in tables for note in table.notes]
        bases = sorted(filter(None, {self.age_basis, *(table.age_basis for table in tables)}))
        if len(bases) > 1:
            notes.append(("age_bases_mixed", f"the model mixes the age bases {', '.join(bases)}"))
        return LawSchedule(
            states=States.of(self.states, [(move.from_, move.to) for move in self.transitions]),
            laws=[
                _tabulated(law) if isinstance(law, MortalityTable) else law.law(self.covariates)
                for law in laws
            ],
            first_age=first_age,
            end_age=self.end_age,
            step=self.step,
            dated=any(table.dated for table in tables)
            or any(isinstance(law, LogLinear) and law.year_slope != 0 for law in laws),
            tables=tables,
            observed_ages=self.observed_ages,
            age_basis=bases[0] if len(bases) == 1 else self.age_basis,
            notes=notes,
        )

    def _check(self) -> None:
        require_distinct(self.states, "the state", "states")
        pairs = [(move.from_, move.to) for move in self.transitions]
        require_distinct(pairs, "the transition", "transitions")
        unused = set(self.covariates)
        for index, move in enumerate(self.transitions):
            at = ("transitions", index)
            require_state(move.from_, self.states, *at, "from")
            require_state(move.to, self.states, *at, "to")
            if move.from_ == move.to:
                raise FieldError(f"staying in {move.to!r} is implied, and has no law", *at)
            if isinstance(move.law, MortalityTable) and len(move.law.schedule.durations) > 1:
                raise FieldError(
                    "a select table cannot be a law: use a transition_table", *at, "law"
                )
            if (
                isinstance(move.law, MortalityTable)
                and np.isnan(move.law.schedule.grid.values).any()
            ):
                raise FieldError("has an age with zero exposure: graduate it first", *at, "law")
            if isinstance(move.law, LogLinear):
                unused -= move.law.coefficients.keys()
                for name in move.law.coefficients:
                    if name not in self.covariates:
                        raise FieldError(f"the covariate {name!r} needs a value", "covariates")
        if unused := {
            name for name in unused if "=" not in name
        }:  # a first category has no coefficient
            raise FieldError(
                "no law has a coefficient for this covariate", "covariates", min(unused)
            )
