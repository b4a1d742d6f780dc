"""A batch of models as each calendar year's matrices, on a projection's ages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.health.populations import ultimate
from sojourn.calculations.life_tables.compute import require_mortal
from sojourn.calculations.population.projections.request import ProjectionRequest
from sojourn.core.arrays import Array, interval_of, ratio, time_grid
from sojourn.core.multistate.life_table import life_table
from sojourn.core.multistate.steps import Steps, coarsen
from sojourn.core.population.projection import filled_mix, group_survivorship
from sojourn.core.tolerances import NEAR_AGE
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.grid import ULTIMATE, Points
from sojourn.parameters.compiled.processes import Timing, default_timing, process, step_edges
from sojourn.parameters.compiled.schedule import TableSchedule


class Period(NamedTuple):
    probabilities: Array
    """P, `[case, age, living, state]`"""
    years_lived: Array
    moves: Array
    """What takes the counts to the next step: P, or for groups S."""
    open_expectancy: Array | None


class Periods:
    def __init__(self, cases: Sequence[Case[ProjectionRequest]], target: str):
        self._request = request = cases[0].request
        self.bases = [
            ultimate(case.basis(getattr(case.request, target).schedule, target)) for case in cases
        ]
        for basis in self.bases:
            basis.check(request.start_year, "/start_year")
        self._dated = any(basis.dated for basis in self.bases)
        self._timing = request.rule if target == "model" else default_timing(self.bases[0].schedule)
        self._stationary = target == "model" and request.open_group == "stationary"
        self._latest: Period | None = None

    def at(self, year: float) -> Period:
        if self._latest is None or self._dated:
            self._latest = self._period(year, self._request.age_axis)
        return self._latest

    def younger_ages(self) -> Array:
        """The model's, below the population's youngest and in step with it."""
        schedule, request = self.bases[0].schedule, self._request
        count = int((request.age_axis[0] - schedule.first_age + NEAR_AGE) // request.step)
        ages: Array = request.age_axis[0] - request.step * np.arange(count, 0, -1)
        if not isinstance(schedule, TableSchedule):
            return ages
        off_rows = np.abs(np.subtract.outer(ages, schedule.grid.ages)).min(axis=1) > NEAR_AGE
        return ages[np.flatnonzero(off_rows & (ages < schedule.end_age)).max(initial=-1) + 1 :]

    def stationary_mix(self, year: float) -> Array:
        """`[case, age, living]`: of those who were all in the first state at the model's youngest
        age, whether or not the population has it."""
        younger = self.younger_ages()
        ages = np.append(younger, self._request.age_axis)
        moves = (self._period(year, ages) if younger.size else self.at(year)).moves
        return filled_mix(np.zeros(moves.shape[:3]), moves)[:, len(younger) :]

    def _period(self, year: float, ages: Array) -> Period:
        request, schedule = self._request, self.bases[0].schedule
        living = schedule.states.living
        wanted = np.append(ages, ages[-1] + request.step)
        edges, fine = _fine_steps(self.bases, wanted, year, self._timing)
        whole = coarsen(fine, edges, wanted)
        probabilities = np.concatenate([whole.moves, whole.gains[..., living:]], axis=-1)
        years_lived, expectancy = whole.gains[..., :living], None
        if self._stationary:
            tail = fine.at(slice(int(interval_of(edges, ages[-1:])[0]), None))
            onward = np.concatenate([tail.moves, tail.gains[..., living:]], axis=-1)
            require_mortal(onward[:, -1], schedule.states.living_names)
            anyone = np.ones((len(onward), living)) / living
            expectancy = life_table(onward, tail.gains[..., :living], anyone, True).expectancies[
                :, 0
            ]
        grouped = request.ages == "grouped"
        moves = group_survivorship(probabilities, years_lived) if grouped else probabilities
        return Period(probabilities, years_lived, moves, expectancy)


def _fine_steps(
    bases: Sequence[Basis], wanted: Array, year: float, timing: Timing
) -> tuple[Array, Steps]:
    """The model's own steps, with the last repeated as far as `wanted` goes."""
    schedule, living = bases[0].schedule, bases[0].schedule.states.living
    edges = step_edges(schedule, wanted[0], bases[0].pointer)

    def clocks(ages: Array) -> Points:
        return Points(ages, np.full(len(ages), year), ULTIMATE)

    probabilities, years_lived = process(bases, edges, clocks, timing, None).table()
    steps = Steps(
        probabilities[..., :living],
        np.concatenate([years_lived, probabilities[..., living:]], axis=-1),
    )
    width = edges[-1] - edges[-2]
    more = max(int(np.ceil((wanted[-1] - edges[-1]) / width - NEAR_AGE)), 0)
    order = np.minimum(np.arange(len(edges) - 1 + more), len(edges) - 2)
    edges = np.append(edges, edges[-1] + width * np.arange(1, more + 1))
    if len(time_grid(edges[0], edges[-1], edges, wanted)) > len(edges):
        raise InvalidRequestError(
            "its rows must start at each of the population's ages", bases[0].pointer
        )
    return edges, steps.at(order)


def stationary_population(period: Period, exact: bool, mix: Array, first: int = 0) -> Array:
    """`[case, age, living]` from the age at `first` on, for one entrant a step, divided among the
    states by `mix`."""
    living = mix.shape[-1]
    surviving = (
        (period.probabilities if exact else period.moves)[..., :living].sum(axis=-1) * mix
    ).sum(axis=-1)[:, first:]
    sizes = np.cumprod(np.insert(surviving[:, :-1], 0, 1, axis=1), axis=1)
    sizes[:, -1] = ratio(sizes[:, -1], 1 - surviving[:, -1], 0)
    return np.asarray(sizes[..., None] * mix[:, first:])
