"""What a fit leaves on its model: sampling errors, the mix of states, and its likelihood."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.schedule import AGE_TOLERANCE, TableSchedule, require_state
from sojourn.parameters.kit.matrices import Matrix, Vector, covariance_matrix, shaped
from sojourn.parameters.kit.schema import (
    Age,
    FieldError,
    LivingState,
    Name,
    Number,
    Schema,
    State,
    Text,
    require_distinct,
)
from sojourn.parameters.types.terms import Term, product_of

_NO_VARIANCE = 1e-12  # an eigenvalue of a correlation matrix below this is rounding


def normal_shocks(covariance: Matrix, count: int, random: np.random.Generator) -> Array:
    """`[draw, coefficient]`. The root is the symmetric one, which no processor chooses anew."""
    matrix = np.array(covariance, dtype=float)
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    root = vectors * np.sqrt(np.where(values > _NO_VARIANCE, values, 0)) @ vectors.T * scale
    return np.asarray(random.standard_normal((count, len(matrix))) @ root)


class FitRecord(Schema):
    """What a likelihood-ratio test needs to know of a fit."""

    minus_2_log_likelihood: Number
    """At the estimate."""
    parameters: Annotated[int, Field(ge=0, le=10**6)]
    """The free parameters."""
    observations: Name
    """A hash of the states, times and weights that the likelihood is of, and of its kind."""
    terms: list[Text] = []
    """Its coefficients, each as `from>to term`."""
    surveyed: bool = False
    """Whether the data had weights, clusters or strata."""


class MixTerm(Term):
    """A term in the log odds of a state against the first. No factors make an intercept."""

    state: Name
    """The state."""


class StartMix(Schema):
    """The shares of the living states among people of an age, as a multinomial logit."""

    states: Annotated[list[Name], Field(min_length=1)]
    """The states that people start in. Odds are against the first."""
    terms: list[MixTerm] = []
    """The terms of the log odds."""
    covariance: Matrix | None = None
    """Of their coefficients, for intervals."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct(self.states, "the state", "states")
        for index, term in enumerate(self.terms):
            require_state(term.state, self.states[1:], "terms", index, "state")
        if self.covariance is not None:
            covariance_matrix(self.covariance, len(self.terms), "covariance")
        return self

    def shares(self, values: Mapping[str, Any]) -> dict[str, float]:
        log_odds = np.zeros(len(self.states))
        for term in self.terms:
            effect = term.coefficient * product_of(term.factors, values)
            log_odds[self.states.index(term.state)] += effect
        odds = np.exp(log_odds - log_odds.max())
        return dict(zip(self.states, (odds / odds.sum()).tolist(), strict=True))

    def draws(self, count: int, random: np.random.Generator) -> list["StartMix"]:
        if self.covariance is None:
            return [self] * count
        drawn = []
        for shocks in normal_shocks(self.covariance, count, random).tolist():
            terms = [
                term.model_copy(update={"coefficient": term.coefficient + shock})
                for term, shock in zip(self.terms, shocks, strict=True)
            ]
            drawn.append(self.model_copy(update={"terms": terms}))
        return drawn


class _OutOfState(Schema):
    age: Age
    """The age of the table's rows, in years."""
    from_: LivingState = Field(alias="from")
    """The state left."""


class SampleSize(_OutOfState):
    size: Annotated[float, Field(gt=0, le=1e15)]
    """The people seen in that state at that age; in a survey, their effective number."""


class OddsGradient(_OutOfState):
    to: State
    """The state entered."""
    gradient: Vector
    """The change in the move's log odds against staying, for a unit of each coefficient."""


class SamplingError(Schema):
    """The uncertainty of a table's probabilities, from which draws are made."""

    sample_sizes: list[SampleSize] | None = None
    """For observed shares, which are drawn from a Dirichlet law at each age and state."""
    covariance: Matrix | None = None
    """For a logit: that of its coefficients, which are drawn from a normal law."""
    gradients: list[OddsGradient] | None = None
    """With `covariance`: one for each of the table's moves at each age."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.covariance is None) != (self.gradients is None):
            raise FieldError("covariance and gradients go together", "gradients")
        if (self.covariance is None) == (self.sample_sizes is None):
            raise FieldError("give either sample_sizes, or covariance and gradients")
        if self.covariance is not None:
            size = len(self.covariance)
            if not size:
                raise FieldError("must not be empty", "covariance")
            covariance_matrix(self.covariance, size, "covariance")
            for index, row in enumerate(self.gradients or ()):
                shaped(row.gradient, (size,), "gradients", index, "gradient")
        return self

    def draws(
        self, table: TableSchedule, count: int, random: np.random.Generator, slopes: Array | None
    ) -> Iterator[Array]:
        """Probabilities in the shape of the table's grid. `slopes` replace the gradients."""
        if table.is_rate.any() or table.dated or len(table.durations) > 1:
            raise InvalidRequestError(
                "goes with probabilities by age alone", "/model/sampling_error"
            )
        states = table.states
        moving = table.grid.values[:, 0, 0]
        leaving = np.eye(states.living)[states.origins]
        staying = np.maximum(1 - moving @ leaving, 0)
        if self.covariance is None:
            sizes = _by_age(table, self.sample_sizes, [(s,) for s in states.living_names], "size")
            weights = (
                (random.gamma(moving * sizes[:, states.origins]), random.gamma(staying * sizes))
                for _ in range(count)
            )
        else:
            if slopes is None:
                slopes = _by_age(table, self.gradients, states.transitions, "gradient")
            weights = (
                (moving * np.exp(np.clip(slopes @ shocks, -200, 200)), staying)
                for shocks in normal_shocks(self.covariance, count, random)
            )
        for moves, stays in weights:
            totals = (stays + moves @ leaving)[:, states.origins]
            yield np.where(totals > 0, moves / totals, moving)[:, None, None]


def _by_age(
    table: TableSchedule, rows: Sequence[Any] | None, keys: Sequence[tuple[str, ...]], field: str
) -> Array:
    """`[age, key, ...]`: a field of the rows. Those that the table no longer has are left out."""
    ages = table.grid.ages
    found = dict[tuple[int, tuple[str, ...]], Any]()
    for row in rows or ():
        nearest = int(np.abs(ages - row.age).argmin())
        if abs(ages[nearest] - row.age) <= AGE_TOLERANCE:
            own = (row.from_, row.to) if isinstance(row, OddsGradient) else (row.from_,)
            found[nearest, own] = getattr(row, field)
    for place, age in enumerate(ages.tolist()):
        for key in keys:
            if (place, key) not in found:
                raise InvalidRequestError(
                    f"has no {field} for {' to '.join(map(repr, key))} at age {age:g}",
                    "/model/sampling_error",
                )
    return np.array([[found[place, key] for key in keys] for place in range(len(ages))])
