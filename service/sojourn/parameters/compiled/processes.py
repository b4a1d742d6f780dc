"""From a batch of bases to the core's matrices and processes."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, ratio, time_grid
from sojourn.core.multistate.embedding import EXACT, nearest_generators
from sojourn.core.multistate.matrices import exponential, linear_probabilities, with_row_sums
from sojourn.core.multistate.processes import Chain, Flow, Process
from sojourn.core.multistate.steps import (
    RatesAt,
    Steps,
    coarsen,
    integrate_constant,
    integrate_varying,
)
from sojourn.core.tolerances import NEAR_AGE, NEARLY_CERTAIN, ROUNDING, SAME_AGE
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.compiled.basis import Basis, values_at
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.schedule import (
    AGE_TOLERANCE,
    LawSchedule,
    Schedule,
    TableSchedule,
    dying_out,
)

Timing = Literal["linear", "exponential", "start", "end", "beekman_frye"]
Closure = Literal["constant", "truncate"]

Clocks = Callable[[Array], Points]
"""The calendar years and durations that go with ages."""


def default_timing(schedule: Schedule) -> Timing:
    """`exponential` for rates and laws; `linear` for probabilities, and wherever ax is given."""
    if isinstance(schedule, LawSchedule):
        return "exponential"
    return "exponential" if schedule.is_rate.all() and "ax" not in schedule.extras else "linear"


def require_age(schedule: Schedule, age: float, pointer: str) -> None:
    """Refuse an age that the model does not cover."""
    open_ended = isinstance(schedule, TableSchedule) and schedule.open_ended
    if age < schedule.first_age - SAME_AGE or (age > schedule.end_age - 1e-3 and not open_ended):
        raise InvalidRequestError(
            f"age {age:g} is outside the model, which runs from age {schedule.first_age:g}"
            + ("" if open_ended else f" to just before {schedule.end_age:g}"),
            pointer,
        )


def step_edges(schedule: Schedule, age: float, pointer: str) -> Array:
    """The ages at which steps start, from `age` on, and the age at which the last one ends."""
    require_age(schedule, age, pointer)
    if isinstance(schedule, LawSchedule):
        steps = np.ceil((schedule.end_age - age) / schedule.step - NEAR_AGE)
        return np.append(age + np.arange(steps) * schedule.step, schedule.end_age)
    ages = schedule.grid.ages
    row = int(np.abs(ages - age).argmin())
    if abs(ages[row] - age) > AGE_TOLERANCE:
        raise InvalidRequestError(
            f"no row starts at age {age:g}; the nearest starts at {ages[row]:g}", pointer
        )
    return np.append(ages[row:], schedule.end_age)


def jump_ages(bases: Sequence[Basis], first: float, last: float, year: float | None) -> Array:
    """The ages at which the rates of someone aged `first` in `year` may jump."""
    schedule = bases[0].schedule
    whole = np.arange(np.floor(first), last + 1)
    if isinstance(schedule, TableSchedule):
        jumps = [schedule.grid.ages]
        yearly = any(basis.dated for basis in bases)
    else:
        jumps = [whole + at for at in set().union(*(basis.jumps() for basis in bases))]
        yearly = any(_jumps_yearly(basis.schedule) for basis in bases)
    if yearly and year is not None:
        jumps.append(whole + (first - year) % 1)
    return np.concatenate([np.empty(0), *jumps])


def _jumps_yearly(laws: Schedule) -> bool:
    in_pieces = isinstance(laws, LawSchedule) and laws.breaks_yearly
    return in_pieces or any(grid.dated for grid in laws.grids)


def generators_at(
    bases: Sequence[Basis],
    points: Points,
    factors: Array | float = 1.0,
    on_certain_death: Callable[[], None] | None = None,
) -> Array:
    """Generators `[basis, point, from, to]`, per year, from values of any measure.

    An open row has one force, which gives its life expectancy. Where the times of death matter too,
    give `on_certain_death`: it is called if a last probability of 1 is spread over its year.
    """
    schedule = bases[0].schedule
    values = values_at(bases, points, factors)
    if isinstance(schedule, TableSchedule) and schedule.open_ended:
        shares = origin_shares(bases, points)
        into_row = points.ages - schedule.grid.ages[-1]
        certain = (values[..., 0] >= 1) & (into_row > -INSTANT) & (into_row < 1 - INSTANT)
        forces = schedule.forces(values[..., 0], points.ages, shares)
        if on_certain_death and not schedule.is_rate[-1] and certain.any():
            on_certain_death()
            into_row = np.broadcast_to(into_row, certain.shape)
            forces[certain] = dying_out(into_row[certain], shares[certain])
        values = forces[..., None]
    elif isinstance(schedule, TableSchedule) and not schedule.is_rate[0]:
        generators, errors = nearest_generators(with_row_sums(schedule.states.matrices(values), 1))
        for index in np.flatnonzero(errors.max(axis=1) > EXACT).tolist():
            worst = errors[index].argmax()
            bases[index].warn(
                "no_exact_rates",
                "no constant rates give the table's probabilities, so the nearest were used; the "
                f"largest error in a probability is {errors[index, worst]:.2g}, at age "
                f"{schedule.snap(points).ages[worst]:g}",
            )
        return np.asarray(generators / schedule.widths[0])
    return schedule.states.generators(values)


def with_uniform_deaths(
    constant: Callable[..., Array], bases: Sequence[Basis], points: Points, factors: Array | float
) -> Array:
    """A mortality table's `constant` generators, made into monthly ones under which each row's
    deaths are spread evenly over it. An open row, and the ages after the last, stay as they are."""
    schedule = bases[0].schedule
    generators = constant(bases, points, factors=factors)
    assert isinstance(schedule, TableSchedule)
    rows = schedule.rows(points.ages)
    width, into_row = schedule.widths[rows], points.ages - schedule.grid.ages[rows]
    first = np.minimum(np.floor(12 * into_row + INSTANT) / 12, width)
    years = np.minimum(width - first, 1 / 12)
    force = -generators[..., 0, 0]
    dying = -np.expm1(-force * width) / width  # a year, of those who start the row
    chance = np.minimum(years * dying / np.maximum(1 - first * dying, INSTANT), NEARLY_CERTAIN)
    scale = ratio(-np.log1p(-chance), force * years, 1)
    is_open = schedule.open_ended & (rows == len(schedule.widths) - 1)
    return np.asarray(generators * np.where(is_open | (years < INSTANT), 1, scale)[..., None, None])


def origin_shares(bases: Sequence[Basis], points: Points) -> Array:
    """`[basis, point]`: a mortality table's ax, and a half for any other model."""
    shares = np.full((len(bases), len(points.ages)), 0.5)
    for index, basis in enumerate(bases):
        if isinstance(basis.schedule, TableSchedule) and "ax" in basis.schedule.extras:
            shares[index] = basis.schedule.shares(points)
    return shares


def probabilities_at(
    bases: Sequence[Basis], points: Points, linear: bool, factors: Array | float = 1.0
) -> Array:
    """A table's P `[basis, point, from, to]` over each point's whole row."""
    schedule = bases[0].schedule
    assert isinstance(schedule, TableSchedule)
    rows = schedule.rows(points.ages)
    moves = schedule.states.matrices(values_at(bases, points, factors))
    probabilities = with_row_sums(moves, 1)
    rated = schedule.is_rate[rows]
    if rated.any():
        generators = with_row_sums(moves[:, rated], 0)
        widths = schedule.widths[rows][rated]
        if linear:
            shares = origin_shares(bases, points)[:, rated]
            probabilities[:, rated] = linear_probabilities(generators, widths, shares)
        else:
            probabilities[:, rated] = exponential(generators * widths[:, None, None])
    if (negative := probabilities < -ROUNDING).any():
        _, point, state, _ = np.argwhere(negative)[0]
        raise CalculationFailedError(
            f"the rates out of {schedule.states.names[state]!r} at age {points.ages[point]:g} are "
            "too high for the linear rule, which would leave a negative number of survivors: use "
            "timing 'exponential'",
            "/timing",
        )
    return np.maximum(probabilities, 0)


def process(
    bases: Sequence[Basis], edges: Array, clocks: Clocks, timing: Timing, cohort_year: float | None
) -> Process:
    """The batch's process over the steps between `edges`."""
    schedule = bases[0].schedule
    living = schedule.states.living
    widths = np.diff(edges)
    points = clocks(edges[:-1])
    if isinstance(schedule, LawSchedule):
        jumps = jump_ages(bases, edges[0], edges[-1], cohort_year)
        flow = _varying_flow(bases, edges, time_grid(edges[0], edges[-1], edges, jumps), clocks)
        if timing == "exponential":
            return flow
        probabilities, _ = flow.table()
    elif timing == "exponential":
        generators = generators_at(bases, points)[..., :living, :]
        return Flow(lambda system: integrate_constant(system(generators), widths))
    else:
        probabilities = probabilities_at(bases, points, timing == "linear")[..., :living, :]
    shares = origin_shares(bases, points)
    if timing != "linear":
        # The whole step counts as spent in the state at its end, or else in that at its start.
        shares[:] = 0 if timing == "end" else 1
    return Chain(probabilities, widths, shares)


def _varying_flow(bases: Sequence[Basis], edges: Array, smooth: Array, clocks: Clocks) -> Flow:
    living = bases[0].schedule.states.living

    def integrate(system: Callable[[Array], Steps]) -> Steps:
        def rates_of(members: Indices) -> RatesAt:
            chosen = [bases[member] for member in members.tolist()]
            return lambda ages: system(generators_at(chosen, clocks(ages))[..., :living, :])

        steps = integrate_varying(rates_of(np.arange(len(bases))), smooth, rates_of)
        return coarsen(steps, smooth, edges)

    return Flow(integrate)
