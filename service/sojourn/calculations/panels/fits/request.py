"""What a panel fit is given."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.compiled.schedule import States, require_state
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.matrices import on_simplex
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Coefficient,
    Column,
    Confidence,
    FieldError,
    Fraction,
    Iterations,
    LivingState,
    Name,
    Schema,
    Seed,
    State,
    listing,
    require_distinct,
)
from sojourn.parameters.types.surveys import Panel
from sojourn.parameters.types.terms import PRODUCT_SIGN, Pieces, Spline

_MOST_FACTORS = 5


class Move(Schema):
    from_: LivingState = Field(alias="from")
    """The state left."""
    to: State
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


class TermOfMove(Move):
    term: Name = "intercept"
    """As the table `parameters` names it."""

    @property
    def label(self) -> tuple[str, str, str]:
        return self.from_, self.to, self.term


class GivenValue(TermOfMove):
    value: Coefficient | None = None
    """The coefficient, on the log scale."""
    rate: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """Or its exponential: a rate per year at covariates zero, or a hazard ratio."""

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if (self.value is None) == (self.rate is None):
            raise FieldError("give either value or rate")
        return self


class Misclassification(Schema):
    state: LivingState
    """The true state."""
    seen_as: LivingState
    """The state that an interview may record instead."""
    probability: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The chance of that, from which the search starts."""
    fixed: bool = False
    """Whether that chance is known, and so not estimated."""

    @model_validator(mode="after")
    def _known_if_fixed(self) -> Self:
        if self.fixed and self.probability is None:
            raise FieldError("a fixed misclassification needs its probability", "probability")
        return self


class StartMixFit(Schema):
    covariates: list[Name] = ["age"]
    """The effects on the log odds of each living state, at people's first visits."""


class PanelFitRequest(Request):
    usual = ("exact_entry", "covariates")

    data: Annotated[Panel, Referable()]
    """The interviews. Each person's rows must be in order of time."""
    states: Annotated[list[Annotated[Name, Holds.SEEN_STATE]], Field(min_length=2)]
    """The states. One with no way out is absorbing."""
    transitions: Annotated[list[FittedMove], Field(min_length=1)]
    """The moves that can be made directly."""
    method: Literal["continuous", "multinomial_logit", "occurrence_exposure"] = "continuous"
    """Rates in continuous time, or probabilities from one regular wave to the next."""
    exact_entry: list[State] = []
    """The states, such as death, whose time of entry is known exactly, though the state just
    before it is not."""
    exact_times: bool = False
    """Whether every move is seen when it happens, so that nobody moves between their rows."""
    covariates: list[Column] = []
    """Log-linear effects on every transition. `age`, `year` and `time` may be the rows' own
    fields. `a:b` is a product, and splines and pieces go by their names."""
    categorical: list[Name] = []
    """Numeric covariates to treat as categories, as text always is."""
    reference: dict[Name, Coefficient | Name] = {}
    """The category of each covariate that the others are compared with. Default: the first."""
    splines: Annotated[list[Spline], Field(max_length=20)] = []
    """Natural splines, for covariates to name."""
    pieces: Annotated[list[Pieces], Field(max_length=20)] = []
    """Bands, for covariates to name. Rates change at the very moment that a clock passes a cut."""
    complete_cases: bool = False
    """Whether to leave out the visits that lack a covariate, rather than carry it forward."""
    misclassification: list[Misclassification] = []
    """The errors that interviews may make, which hide the true states."""
    first_state: (
        Literal["seen", "estimated"] | Annotated[dict[Name, Fraction], Field(min_length=1)]
    ) = "seen"
    """With misclassification: each first state is true as `seen`; or it may be wrong too, and the
    true states' shares at first visits are `estimated`, or given."""
    verified: Name | None = None
    """With misclassification: a covariate that is 1 on the rows whose state is known to be true."""
    start_mix: StartMixFit | None = None
    """Also fits the mix of living states, from which a life table on the model then starts."""
    fixed: list[GivenValue] = []
    """Coefficients that are held at given values."""
    equal: list[Annotated[list[TermOfMove], Field(min_length=2)]] = []
    """Groups of coefficients that have one value."""
    initial: list[GivenValue] = []
    """Values from which the search starts. None are needed."""
    estimate: bool = True
    """False gives the likelihood at the `initial` and `fixed` values, with other effects at 0."""
    starts: Annotated[int, Field(ge=1, le=50)] | None = None
    """The searches to make, from different points. Default: 3 with misclassification, else 1."""
    seed: Seed = 0
    """For the starting points after the first."""
    shared: list[SharedEffect] = []
    """Coefficients that several transitions have in common."""
    age_grid: Annotated[float, Field(ge=0.08, le=20)] | None = None
    """Lets `age`, `year` and `time` advance between interviews, in steps of this many years.
    Default: they keep their values from each interval's start, as other covariates do."""
    step: Annotated[float, Field(ge=0.08, le=10)] | None = None
    """For the discrete methods: the years between waves. Default: the median gap."""
    variance: Literal["model", "robust"] | None = None
    """Default: `robust` where there are weights other than 1, clusters or strata."""
    at: dict[Name, Coefficient | Name] = {}
    """The covariates of the table `rates`, and of the model that `{"run": id}` stands for.
    Default: 0, or the reference category."""
    confidence: Confidence = 0.95
    """The coverage of the intervals."""
    max_iterations: Iterations = 500
    """A fit that has not converged by then fails."""
    prevalence_check: Literal["followed", "last_seen"] = "followed"
    """`last_seen` is the method of release 0.1.0, which overstates the dead where people are
    followed for different times."""

    def further_outputs(self) -> list[str]:
        return ["mean_stays"] if self.method == "continuous" else []

    @property
    def structure(self) -> States:
        return States.of(self.states, (move.pair for move in self.transitions))

    def covariates_of(self, move: FittedMove) -> list[str]:
        return list(dict.fromkeys(self.covariates if move.covariates is None else move.covariates))

    @property
    def used(self) -> list[str]:
        """The covariates, as they are written."""
        names = [name for move in self.transitions for name in self.covariates_of(move)]
        return list(dict.fromkeys(names + (self.start_mix.covariates if self.start_mix else [])))

    @cached_property
    def measurements(self) -> dict[str, Any]:
        return self.data.measurements()

    @property
    def clocks(self) -> tuple[str, ...]:
        """The variables that advance. A covariate of the data named `time` is not the rows' own."""
        return ("age", "year") if "time" in self.measurements else ("age", "year", "time")

    @property
    def shapes(self) -> dict[str, Spline | Pieces]:
        every: list[Spline | Pieces] = [*self.splines, *self.pieces]
        return {shape.name: shape for shape in every}

    def parts_of(self, covariate: str) -> list[str]:
        """Those of a product. A column's own name may have the sign of one in it."""
        if covariate in self.measurements or covariate in self.shapes:
            return [covariate]
        return covariate.split(PRODUCT_SIGN)

    @property
    def parts(self) -> list[str]:
        return list(dict.fromkeys(part for name in self.used for part in self.parts_of(name)))

    @property
    def variables(self) -> list[str]:
        """The data's columns from which the covariates are made."""
        shapes = self.shapes
        return list(dict.fromkeys(shapes[p].of if p in shapes else p for p in self.parts))

    def is_categorical(self, variable: str) -> bool:
        column = self.measurements.get(variable)
        return variable in self.categorical or (column is not None and column.dtype != float)

    @property
    def searches(self) -> int:
        return self.starts or (3 if self.misclassification else 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_transitions()
        self._check_covariates()
        self._check_shared()
        self._check_method()
        self._check_misclassification()
        self._check_first_state()
        return self

    def _check_transitions(self) -> None:
        require_distinct(self.states, "the state", "states")
        require_distinct((move.pair for move in self.transitions), "the transition", "transitions")
        for index, move in enumerate(self.transitions):
            require_state(move.from_, self.states, "transitions", index, "from")
            others = [state for state in self.states if state != move.from_]
            require_state(move.to, others, "transitions", index, "to")
        for index, state in enumerate(self.exact_entry):
            require_state(state, [move.to for move in self.transitions], "exact_entry", index)

    def _check_shapes(self) -> None:
        taken = {*self.measurements, *self.clocks, "intercept"}
        for field in ("splines", "pieces"):
            for index, shape in enumerate(getattr(self, field)):
                if not taken.isdisjoint([shape.name, *shape.column_names]):
                    raise FieldError(f"the name {shape.name!r} is taken", field, index, "name")
                taken.add(shape.name)
                known = shape.of in self.measurements or shape.of == "time"
                if not known or self.is_categorical(shape.of):
                    detail = f"the data have no numeric covariate {shape.of!r}"
                    raise FieldError(detail, field, index, "of")

    def _check_variables(self) -> None:
        for name in self.variables:
            if (name not in self.measurements and name != "time") or name == "intercept":
                others = listing([*self.measurements, *self.shapes]) or "none"
                field = "covariates"
                if self.start_mix and name in self.start_mix.covariates:
                    field = "start_mix"
                raise FieldError(f"the data have no covariate {name!r}, but {others}", field)
            if name in self.clocks and self.is_categorical(name):
                raise FieldError(
                    f"{name!r} must be a number: give its groups another name",
                    "categorical" if name in self.categorical else "covariates",
                )

    def _check_covariates(self) -> None:
        self._check_shapes()
        self._check_variables()
        for name in self.used:
            if len(self.parts_of(name)) > _MOST_FACTORS:
                raise FieldError(f"{name!r} has more than {_MOST_FACTORS} factors", "covariates")
        for field in ("categorical", "at", "reference"):
            if unused := set(getattr(self, field)) - set(self.variables):
                raise FieldError(f"{min(unused)!r} is not a covariate of any transition", field)
        for name in self.reference:
            if not self.is_categorical(name):
                raise FieldError(f"{name!r} is a number: list it in `categorical`", "reference")

    def _check_shared(self) -> None:
        effects = {move.pair: self.covariates_of(move) for move in self.transitions}
        tied = []
        for index, effect in enumerate(self.shared):
            for move in effect.transitions:
                if effect.covariate not in effects.get(move.pair, ()):
                    detail = "each must be a transition that has this covariate"
                    raise FieldError(detail, "shared", index)
                tied.append((effect.covariate, move.pair))
        if len(set(tied)) < len(tied):
            raise FieldError("a transition's effect is listed twice: join the groups", "shared")

    def _check_method(self) -> None:
        continuous = self.method == "continuous"
        for field in ("exact_times", "misclassification"):
            if getattr(self, field) and not continuous:
                raise FieldError("goes with the continuous method", field)
        if self.age_grid and not (
            continuous and {"age", "time"} & {*self.variables} & {*self.clocks}
        ):
            detail = "goes with the continuous method and the covariate 'age' or 'time'"
            raise FieldError(detail, "age_grid")
        if self.method != "occurrence_exposure":
            return
        if self.start_mix:
            raise FieldError("needs a regression: use multinomial_logit", "start_mix")
        if self.variance == "robust":
            raise FieldError("a robust variance needs the method multinomial_logit", "variance")
        if set(self.used) - {"age"}:
            detail = "occurrence and exposure are by age alone: use multinomial_logit"
            raise FieldError(detail, "covariates")
        if self.fixed or self.equal or self.initial or not self.estimate:
            raise FieldError("occurrence and exposure have no coefficients to set", "method")

    def _check_misclassification(self) -> None:
        if not self.misclassification:
            if self.first_state != "seen" or self.verified:
                field = "verified" if self.verified else "first_state"
                raise FieldError("goes with misclassification", field)
            return
        if self.exact_times:
            detail = "cannot go with exact_times, under which every true state is known"
            raise FieldError(detail, "misclassification")
        pairs = ((error.state, error.seen_as) for error in self.misclassification)
        require_distinct(pairs, "the error", "misclassification")
        living = [name for name in self.structure.living_names if name not in self.exact_entry]
        wrong = dict.fromkeys(living, 0.0)
        for index, error in enumerate(self.misclassification):
            at = ("misclassification", index)
            for field, name in (("state", error.state), ("seen_as", error.seen_as)):
                if name not in living:
                    detail = f"{name!r} is not among the living states seen at interviews, "
                    raise FieldError(detail + listing(living), *at, field)
            if error.state == error.seen_as:
                raise FieldError("being seen rightly is implied", *at, "seen_as")
            wrong[error.state] += error.probability or 0
            if wrong[error.state] >= 1:
                detail = f"the chances of misclassifying {error.state!r} add up to 1 or more"
                raise FieldError(detail, *at, "probability")
        if self.verified and (
            self.verified not in self.measurements or self.is_categorical(self.verified)
        ):
            raise FieldError(f"the data have no numeric covariate {self.verified!r}", "verified")

    def _check_first_state(self) -> None:
        if self.start_mix and self.first_state != "seen":
            raise FieldError("needs each first state to be true as seen", "start_mix")
        if self.first_state == "estimated" and not self.estimate:
            raise FieldError("without a search, give the states' shares", "first_state")
        if isinstance(self.first_state, dict):
            for name in self.first_state:
                require_state(name, self.structure.living_names, "first_state", name)
            on_simplex(list(self.first_state.values()), (len(self.first_state),), "first_state")
