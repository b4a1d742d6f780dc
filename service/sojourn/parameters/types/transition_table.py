"""Transition probabilities or rates by age."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array, Indices
from sojourn.core.tolerances import SAME_AGE, TYPED_SUM
from sojourn.limits import UNLIMITED, Limits
from sojourn.parameters.compiled.grid import Grid, Rows, gather
from sojourn.parameters.compiled.schedule import (
    AGE_TOLERANCE,
    Measure,
    States,
    TableSchedule,
    require_state,
)
from sojourn.parameters.kit.schema import (
    Age,
    Coefficient,
    FieldError,
    LivingState,
    Name,
    Schema,
    State,
    Year,
    Years,
    later_field,
    require_distinct,
)
from sojourn.parameters.types.fitted import FitRecord, SamplingError, StartMix
from sojourn.parameters.types.logit import Logit, with_log_odds_shifted
from sojourn.parameters.types.model import AgeTable

_ROUNDING = 1e-3  # how far a published row, with its staying value, may be from adding up


class TransitionRow(Schema):
    age: Age
    """Age at the start of the step, in years."""
    from_: LivingState = Field(alias="from")
    """The state left."""
    to: State
    """The state entered. A row for staying put is optional, and is checked."""
    value: Coefficient
    """The probability over one step, or the rate per year. Negative only for a staying rate."""
    year: Year | None = None
    """The calendar year from which the value holds."""
    duration: Years | None = None
    """Years already spent in the state, from which the value holds."""


class TransitionTable(AgeTable):
    """Probabilities or rates of moving between states, at evenly spaced ages."""

    type: Literal["transition_table"]
    states: Annotated[list[Name], Field(min_length=2)]
    """The states. One with no way out is absorbing."""
    measure: Measure
    """Whether values are probabilities over one step, or rates per year."""
    step: Annotated[float, Field(ge=0.08, le=10)] = 1.0
    """Years between ages. Monthly is 0.0833."""
    rows: Annotated[list[TransitionRow], Field(min_length=1)]
    """One for each transition at each age."""
    sampling_error: SamplingError | None = later_field()
    """For intervals. A panel fit supplies it."""
    fit: FitRecord | None = later_field()
    """For likelihood-ratio tests. A panel fit supplies it."""
    logit: Logit | None = later_field()
    """For `covariates`. A multinomial logit supplies it."""
    covariates: dict[Name, Coefficient | Name] | None = later_field()
    """With `logit`: other values of its covariates. A category is given by its level."""
    start_mix: StartMix | None = later_field()
    """The mix of states from which a life table starts, unless it is given another."""

    @property
    def uncertainty(self) -> SamplingError | None:
        return self.sampling_error

    @property
    def is_fitted(self) -> bool:
        return self.sampling_error is not None

    def draws(self, count: int, seed: int) -> Iterator[Self]:
        if not self.sampling_error:
            yield from super().draws(count, seed)
            return
        table, random = self.schedule, np.random.default_rng(seed)
        gradients = None
        if self.logit and self.covariates:
            gradients = self.logit.gradients(self.covariates, table.grid.ages, table.states)
        drawn = list(self.sampling_error.draws(table, count, random, gradients))
        mixes = self.start_mix.draws(count, random) if self.start_mix else [None] * count
        for values, mix in zip(drawn, mixes, strict=True):
            yield self.with_values(values).model_copy(update={"start_mix": mix})

    def at_covariates(self, values: Mapping[str, float | str]) -> Self:
        changed = self.model_copy(update={"covariates": {**(self.covariates or {}), **values}})
        changed._schedule = changed.compile(UNLIMITED)
        return changed

    def fitted_mix(self, age: float, year: float | None) -> dict[str, float] | None:
        return self.start_mix.shares(self._variables(age)) if self.start_mix else None

    def _variables(self, age: float) -> dict[str, Any]:
        if not self.logit:
            return {"age": age}
        return self.logit.variables(self.covariates or {}, np.array(age))

    def _as_fitted(self, grid: Grid, states: States) -> Grid:
        """At the `covariates`."""
        known = self._variables(0)
        for index, term in enumerate(self.start_mix.terms if self.start_mix else ()):
            if unknown := set(term.factors) - known.keys():
                raise FieldError(f"{min(unknown)!r} has no value", "start_mix", "terms", index)
        if not self.covariates:
            return grid
        if not self.logit or self.measure != "probability":
            detail = "only intensity laws and a multinomial logit's table have covariates"
            raise FieldError(detail, "covariates")
        covariance = self.sampling_error and self.sampling_error.covariance
        if covariance and len(covariance) != len(self.logit.terms):
            raise FieldError("needs a term for each row of the covariance", "logit", "terms")
        shifts = self.logit.shifts(self.covariates, grid.ages, states)[:, None, None]
        return replace(grid, values=with_log_odds_shifted(grid.values, shifts, states))

    def compile(self, limits: Limits) -> TableSchedule:
        require_distinct(self.states, "the state", "states")
        limits.check("max_states", len(self.states), "states")
        notes: list[tuple[str, str]] = []
        step = _exact_step(self.step, notes)
        ages, rows = self._columns(step, limits)
        origin, target = np.divmod(rows.channel, len(self.states))
        staying = origin == target
        self._check_range(rows, ages, staying)

        moving = ~staying & np.isin(origin, origin[~staying & (rows.value > 0)])
        if not moving.any():
            raise FieldError("no row gives a way out of any state", "rows")
        codes, channel = np.unique(rows.channel[moving], return_inverse=True)
        pairs = [divmod(int(code), len(self.states)) for code in codes]
        states = States.of(self.states, [(self.states[i], self.states[j]) for i, j in pairs])
        names = [f"the transition from {a!r} to {b!r}" for a, b in states.transitions]
        grid = gather(rows.where(moving)._replace(channel=channel), ages, names, limits)

        totals = grid.values @ (states.origins[:, None] == np.arange(len(self.states)))
        if self.measure == "probability":
            self._check_totals(totals, grid, states)
        self._check_staying(rows.where(staying), totals, grid, states, notes)
        return TableSchedule(
            states=states,
            grid=replace(self._as_fitted(grid, states), between_years=self.year_interpolation),
            widths=np.full(len(ages), step),
            is_rate=np.full(len(ages), self.measure == "rate"),
            age_basis=self.age_basis,
            notes=notes,
        )

    def _columns(self, step: float, limits: Limits) -> tuple[Array, Rows]:
        code = {name: index for index, name in enumerate(self.states)}
        for position, row in enumerate(self.rows):
            if row.from_ not in code or row.to not in code:
                require_state(row.from_, self.states, "rows", position, "from")
                require_state(row.to, self.states, "rows", position, "to")
        age, year, duration, value = np.array(
            [(row.age, row.year, row.duration, row.value) for row in self.rows], dtype=float
        ).T
        channel = np.array([code[row.from_] * len(code) + code[row.to] for row in self.rows])
        ages, age_index = _age_steps(age, step, limits)
        return ages, Rows(np.arange(len(age)), age_index, year, duration, channel, value)

    def _check_range(self, rows: Rows, ages: Array, staying: np.ndarray) -> None:
        negative = (rows.value < 0) & ~(staying & (self.measure == "rate"))
        above_one = (rows.value > 1) & (self.measure == "probability")
        if (wrong := negative | above_one).any():
            position = int(wrong.argmax())
            row = self.rows[position]
            raise FieldError(
                f"the {self.measure} from {row.from_!r} to {row.to!r} at age "
                f"{ages[rows.age[position]]:g} is {row.value:g}, which is "
                + ("negative" if row.value < 0 else "above 1"),
                "rows",
                position,
                "value",
            )

    def _check_totals(self, totals: Array, grid: Grid, states: States) -> None:
        if (too_high := totals > 1 + TYPED_SUM).any():
            age, year, duration, state = np.argwhere(too_high)[0]
            raise FieldError(
                f"probabilities out of {states.names[state]!r} at age {grid.ages[age]:g}"
                + (f" in {grid.years[year]:g}" if grid.dated else "")
                + (f" and duration {grid.durations[duration]:g}" if len(grid.durations) > 1 else "")
                + f" add up to {totals[age, year, duration, state]:.10g}",
                "rows",
            )

    def _check_staying(
        self, rows: Rows, totals: Array, grid: Grid, states: States, notes: list[tuple[str, str]]
    ) -> None:
        if not len(rows.value):
            return
        places = np.array([states.names.index(name) for name in self.states])
        cells = (
            rows.age,
            np.maximum(np.searchsorted(grid.years, np.nan_to_num(rows.year), "right") - 1, 0),
            np.searchsorted(grid.durations, np.nan_to_num(rows.duration), "right") - 1,
            places[rows.channel // len(self.states)],
        )
        implied = (self.measure == "probability") - totals[cells]
        gaps = np.abs(rows.value - implied)
        worst = int(gaps.argmax())
        row = self.rows[rows.position[worst]]
        detail = (
            f"staying in {row.from_!r} at age {row.age:g} is given as {row.value:.10g}, but the "
            f"ways out of it imply {implied[worst]:.10g}"
        )
        if gaps[worst] > _ROUNDING:
            raise FieldError(detail, "rows", int(rows.position[worst]), "value")
        if gaps[worst] > 1e-6:
            notes.append(("staying_rounded", f"{detail}, which is used"))
        seen = set()
        for position in rows.position.tolist():
            row = self.rows[position]
            if (key := (row.from_, row.age, row.year, row.duration)) in seen:
                raise FieldError(
                    f"staying in {row.from_!r} is given twice at age {row.age:g}", "rows", position
                )
            seen.add(key)


def _exact_step(step: float, notes: list[tuple[str, str]]) -> float:
    """Read 0.0833 as one twelfth."""
    exact = 1 / max(round(1 / step), 1)
    if abs(step / exact - 1) > 0.005:
        return step
    if abs(step - exact) > SAME_AGE:
        notes.append(("step_rounded", f"the step {step:g} is read as 1/{round(1 / exact)} year"))
    return exact


def _age_steps(given: Array, step: float, limits: Limits) -> tuple[Array, Indices]:
    """The table's ages, and each row's place among them."""
    first = float(given.min())
    index = np.rint((given - first) / step).astype(np.intp)
    if (off_step := np.abs(first + index * step - given) > AGE_TOLERANCE).any():
        position = off_step.argmax()
        raise FieldError(
            f"age {given[position]:g} is not a whole number of steps of {step:g} after the first "
            f"age, {first:g}",
            "rows",
            int(position),
            "age",
        )
    limits.check("max_ages", index.max() + 1, "ages")
    ages = first + np.arange(index.max() + 1, dtype=float) * step
    if (gaps := np.bincount(index) == 0).any():
        gap = gaps.argmax()
        raise FieldError(
            f"there is a gap in the ages: no row has age {ages[gap]:g}, though step is {step:g}",
            "rows",
        )
    return ages, index
