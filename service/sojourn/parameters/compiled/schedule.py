"""The compiled form that every discrete-state model shares."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle
from typing import Literal

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, interval_of, ratio
from sojourn.core.multistate.matrices import TINY, with_row_sums
from sojourn.core.tolerances import NEARLY_CERTAIN
from sojourn.errors import hint
from sojourn.parameters.compiled.grid import Grid, Points
from sojourn.parameters.kit.schema import FieldError, listing

Measure = Literal["probability", "rate"]
AgeBasis = Literal["exact", "last_birthday", "nearest_birthday"]

AGE_TOLERANCE = 0.0051
"""Monthly ages may be written with two decimals."""


@dataclass(frozen=True, eq=False)
class States:
    """A model's states, with the living ones first, and the transitions between them."""

    names: tuple[str, ...]
    living: int
    transitions: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, names: Sequence[str], transitions: Iterable[tuple[str, str]]) -> "States":
        """A state with no way out is absorbing."""
        transitions = tuple(transitions)
        origins = {origin for origin, _ in transitions}
        return cls(tuple(sorted(names, key=lambda n: n not in origins)), len(origins), transitions)

    @property
    def living_names(self) -> tuple[str, ...]:
        return self.names[: self.living]

    @cached_property
    def origins(self) -> Indices:
        return np.array([self.names.index(name) for name, _ in self.transitions], dtype=np.intp)

    @cached_property
    def targets(self) -> Indices:
        return np.array([self.names.index(name) for _, name in self.transitions], dtype=np.intp)

    @cached_property
    def entered(self) -> Mask:
        """`[living]`: whether any move leads to it."""
        return np.bincount(self.targets, minlength=len(self.names))[: self.living] > 0

    @cached_property
    def same_origin(self) -> Array:
        """Multiplying values by this gives each transition the total out of its state."""
        return np.asarray(self.origins[:, None] == self.origins, dtype=float)

    @cached_property
    def _generator_terms(self) -> Array:
        """`[transition, from * to]`: what a unit of each rate adds to a generator."""
        return with_row_sums(self.matrices(np.eye(len(self.transitions))), 0).reshape(
            len(self.transitions), -1
        )

    def generators(self, rates: Array) -> Array:
        """Rates `[..., transition]` as `[..., from, to]`, with rows that add up to 0."""
        if len(self.names) > TINY:
            return with_row_sums(self.matrices(rates), 0)
        return (rates @ self._generator_terms).reshape(*rates.shape[:-1], *[len(self.names)] * 2)

    def matrices(self, values: Array) -> Array:
        """Values `[..., transition]` as `[..., from, to]`, with an empty diagonal."""
        matrices = np.zeros((*values.shape[:-1], len(self.names), len(self.names)))
        matrices[..., self.origins, self.targets] = values
        return matrices


def require_state(name: str, states: Sequence[str], *path: str | int) -> None:
    if name not in states:
        raise FieldError(
            f"{name!r} is not one of the states {listing(states)}{hint(name, states)}", *path
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Schedule:
    states: States
    age_basis: AgeBasis | None = None
    notes: Sequence[tuple[str, str]] = ()
    """Warnings from compiling, as codes and messages."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TableSchedule(_Schedule):
    """Values that hold over steps of age."""

    grid: Grid
    widths: Array
    """`[age]`, in years. An open last row counts as one year, which the closure repeats."""
    is_rate: Mask
    """`[age]`: whether the row's values are rates, or else probabilities."""
    open_ended: bool = False
    extras: Mapping[str, Grid] = field(default_factory=dict)
    """Other columns that rows give: `ax`, `life_expectancy`, `deaths`, `exposure` or
    `sample_size`."""
    start_mix: Array | None = None
    """`[age, living]`: the shares by state in the first year, where the model itself sets them."""

    @property
    def first_age(self) -> float:
        return float(self.grid.ages[0])

    @property
    def end_age(self) -> float:
        return float(self.grid.ages[-1] + self.widths[-1])

    @property
    def dated(self) -> bool:
        return self.grid.dated

    @property
    def durations(self) -> Array:
        return self.grid.durations

    @property
    def grids(self) -> Sequence[Grid]:
        return [self.grid]

    @cached_property
    def timed_states(self) -> Mask:
        """`[living]`: whether a state's ways out depend on the time spent in it."""
        varies = (self.grid.values[:, :, 1:] != self.grid.values[:, :, :1]).any(axis=(0, 1, 2))
        return np.isin(np.arange(self.states.living), self.states.origins[varies])

    @cached_property
    def signature(self) -> Hashable:
        """Equal for schedules that differ only in their values, and so can share a batch."""
        arrays = (self.grid.ages, self.widths, self.is_rate, self.durations, self.timed_states)
        return (
            self.states.names,
            self.states.transitions,
            self.open_ended,
            *(array.tobytes() for array in arrays),
        )

    def rows(self, ages: Array) -> Indices:
        return interval_of(self.grid.ages, ages)

    def snap(self, points: Points) -> Points:
        """The age and calendar year at which the row that holds each point starts."""
        years = None if points.years is None else np.floor(points.years + INSTANT)
        return Points(self.grid.ages[self.rows(points.ages)], years, points.durations)

    def at(self, ages: Array, points: Points) -> Array:
        """The values of `ages` `[point, 1 or transition]`, in the measure of each point's row."""
        values = self.grid.at(ages, points)
        if not self.open_ended:
            return values
        source = self.rows(ages)
        target = self.rows(points.ages)[:, None]
        alike = (self.is_rate[source] == self.is_rate[target]) & (
            self.widths[source] == self.widths[target]
        )
        if alike.all():
            return values
        force = np.where(self.is_rate[source], values, _force(values, self.widths[source]))
        moved = np.where(self.is_rate[target], force, -np.expm1(-force * self.widths[target]))
        return np.where(alike, values, moved)

    def shares(self, points: Points) -> Array:
        """`[point]`: the share of a step that those who move spend in the state they leave."""
        return np.nan_to_num(self.extra("ax", points)[:, 0], nan=0.5)

    def extra(self, name: str, points: Points) -> Array:
        """`[point, transition]`; NaN where the rows do not give it."""
        if name not in self.extras:
            return np.full((len(points.ages), len(self.states.transitions)), np.nan)
        return self.extras[name].at(points.ages[:, None], points)

    def forces(self, values: Array, ages: Array, shares: Array) -> Array:
        """A mortality table's values `[..., point]` as constant forces."""
        rows = self.rows(ages)
        from_probability = np.where(
            rows == len(self.widths) - 1,
            np.minimum(ratio(values, 1 - (1 - shares) * values, np.inf), 1e6),
            _force(values, self.widths[rows]),
        )
        return np.where(self.is_rate[rows], values, from_probability)


def dying_out(into_row: Array, shares: Array) -> Array:
    """Monthly forces under which nobody outlives a year, and the mean life in it is `shares`.

    Survival is (1 - t)^(1 / ax - 1), which spreads the deaths evenly where ax is a half.
    """
    months_left = 12 - np.floor(12 * into_row + INSTANT)
    surviving = (1 - 1 / months_left) ** np.maximum(ratio(1 - shares, shares, np.inf), INSTANT)
    return _force(1 - surviving, np.full(surviving.shape, 1 / 12))


def _force(probabilities: Array, widths: Array) -> Array:
    return -np.log1p(-np.minimum(probabilities, NEARLY_CERTAIN)) / widths


Law = Callable[[Array, Points], Array]
"""Rates `[point]` at the given ages, and at the points' years."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LawSchedule(_Schedule):
    """Rates that are functions of age and calendar time."""

    laws: Sequence[Law]
    first_age: float
    end_age: float
    step: float
    dated: bool
    tables: Sequence[TableSchedule]
    """The tables among the laws, whose rates jump from row to row."""
    breaks: Sequence[float]
    """The other ages at which rates jump."""
    breaks_yearly: bool
    """Whether they may also jump as a calendar year starts."""
    needs_time_origin: bool
    """Whether rates depend on a panel's time, and nothing says at what age that starts."""
    observed_ages: Sequence[float] | None
    observed_years: Sequence[float] | None
    durations: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def grids(self) -> Sequence[Grid]:
        return [table.grid for table in self.tables]

    @property
    def timed_states(self) -> Mask:
        return np.zeros(self.states.living, dtype=bool)

    @cached_property
    def signature(self) -> Hashable:
        return (self.states.names, self.states.transitions, self.first_age, self.end_age, self.step)

    def snap(self, points: Points) -> Points:
        return points

    def at(self, ages: Array, points: Points) -> Array:
        # Each law's values lie together in memory, which makes arithmetic on them faster.
        values = np.empty((len(self.laws), len(ages)))
        for law, own_ages, own in zip(self.laws, cycle(ages.T), values):
            own[:] = law(own_ages, points)
        return values.T


Schedule = TableSchedule | LawSchedule
