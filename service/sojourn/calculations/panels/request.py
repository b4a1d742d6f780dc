"""What a panel fit is given."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.datasets import Panel
from sojourn.parameters.references import Referable
from sojourn.parameters.schedule import States, require_state
from sojourn.parameters.schema import (
    Coefficient,
    Confidence,
    FieldError,
    Iterations,
    Name,
    Schema,
    listing,
    require_distinct,
)


class Move(Schema):
    from_: Name = Field(alias="from")
    """The state left."""
    to: Name
    """The state entered."""

    @property
    def pair(self) -> tuple[str, str]:
        return self.from_, self.to


class FittedMove(Move):
    covariates: list[Name] | None = None
    """This transition's covariates. Default: the request's."""


class SharedEffect(Schema):
    covariate: Name
    """The covariate."""
    transitions: Annotated[list[Move], Field(min_length=2)]
    """The transitions on which it has one coefficient."""


class PanelFitRequest(Request):
    data: Annotated[Panel, Referable()]
    """The interviews. Each person's rows must be in order of time."""
    states: Annotated[list[Name], Field(min_length=2)]
    """The states. One with no way out is absorbing."""
    transitions: Annotated[list[FittedMove], Field(min_length=1)]
    """The moves that can be made directly."""
    method: Literal["continuous", "multinomial_logit", "occurrence_exposure"] = "continuous"
    """Rates in continuous time, or probabilities from one regular wave to the next."""
    exact_entry: list[Name] = []
    """The states, such as death, whose time of entry is known exactly, though the state just
    before it is not."""
    exact_times: bool = False
    """Whether every move is seen when it happens, so that nobody moves between their rows."""
    covariates: list[Name] = []
    """Log-linear effects on every transition. `age` and `year` may be the rows' own fields."""
    categorical: list[Name] = []
    """Numeric covariates to treat as categories, as text always is."""
    shared: list[SharedEffect] = []
    """Coefficients that several transitions have in common."""
    age_grid: Annotated[float, Field(ge=0.08, le=20)] | None = None
    """Lets `age` and `year` advance between interviews, in steps of this many years of age.
    Default: they keep their values from each interval's start, as other covariates do."""
    step: Annotated[float, Field(ge=0.08, le=10)] | None = None
    """For the discrete methods: the years between waves. Default: the median gap."""
    variance: Literal["model", "robust"] | None = None
    """Default: `robust` where there are weights other than 1, clusters or strata."""
    at: dict[Name, Coefficient | Name] = {}
    """The covariates of the table `rates`, and of the model that `{"run": id}` stands for.
    Default: 0, or the first category."""
    confidence: Confidence = 0.95
    """The coverage of the intervals."""
    max_iterations: Iterations = 500
    """A fit that has not converged by then fails."""

    @property
    def structure(self) -> States:
        return States.of(self.states, (move.pair for move in self.transitions))

    def covariates_of(self, move: FittedMove) -> list[str]:
        return list(dict.fromkeys(self.covariates if move.covariates is None else move.covariates))

    @property
    def used(self) -> list[str]:
        return list(
            dict.fromkeys(name for move in self.transitions for name in self.covariates_of(move))
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct(self.states, "the state", "states")
        require_distinct((move.pair for move in self.transitions), "the transition", "transitions")
        effects = {move.pair: self.covariates_of(move) for move in self.transitions}
        for index, move in enumerate(self.transitions):
            require_state(move.from_, self.states, "transitions", index, "from")
            require_state(
                move.to, [s for s in self.states if s != move.from_], "transitions", index, "to"
            )
        for index, state in enumerate(self.exact_entry):
            require_state(state, [to for _, to in effects], "exact_entry", index)
        known = self.data.measurements()
        for name in self.used:
            if name not in known or name == "intercept":
                raise FieldError(
                    f"the data have no covariate {name!r}, but {listing(known) or 'none'}",
                    "covariates",
                )
        for field in ("categorical", "at"):
            for name in set(getattr(self, field)) - set(self.used):
                raise FieldError(f"{name!r} is not a covariate of any transition", field)
        for index, effect in enumerate(self.shared):
            if any(
                effect.covariate not in effects.get(move.pair, ()) for move in effect.transitions
            ):
                raise FieldError(
                    "each must be a transition that has this covariate", "shared", index
                )
        tied = [
            (effect.covariate, move.pair) for effect in self.shared for move in effect.transitions
        ]
        if len(set(tied)) < len(tied):
            raise FieldError("a transition's effect is listed twice: join the groups", "shared")
        for name in {"age", "year"} & set(self.used):
            if name in self.categorical or known[name].dtype != float:
                raise FieldError(
                    f"{name!r} must be a number: give its groups another name",
                    "categorical" if name in self.categorical else "covariates",
                )
        if self.exact_times and self.method != "continuous":
            raise FieldError("goes with the continuous method", "exact_times")
        if self.age_grid and (self.method != "continuous" or "age" not in self.used):
            raise FieldError("goes with the continuous method and the covariate 'age'", "age_grid")
        if self.method == "occurrence_exposure" and self.variance == "robust":
            raise FieldError("a robust variance needs the method multinomial_logit", "variance")
        if self.method == "occurrence_exposure" and set(self.used) - {"age"}:
            raise FieldError(
                "occurrence and exposure are by age alone: use multinomial_logit", "covariates"
            )
        return self
