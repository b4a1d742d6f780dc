"""Two multistate models on the same steps, and the models that lie between them."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from sojourn.calculations.health.decompositions.request import LifeTableSide
from sojourn.core.arrays import Array, Indices, Mask, interval_of, time_grid
from sojourn.core.multistate.matrices import exponential, linear_probabilities
from sojourn.core.multistate.processes import Chain
from sojourn.core.multistate.steps import Steps, coarsen, integrate_constant, integrate_varying
from sojourn.parameters.compiled.basis import Basis, values_at
from sojourn.parameters.compiled.processes import generators_at, jump_ages, process
from sojourn.parameters.compiled.schedule import States, TableSchedule


class OneSide:
    """Its values are `[basis, point, move]`, for the moves of both sides."""

    def __init__(self, request: LifeTableSide, bases: Sequence[Basis], both: States):
        self.request, self.bases, self.edges = request, bases, request.edges()
        self.cohort_year = request.start.year if request.reading == "cohort" else None
        self.table = own if isinstance(own := bases[0].schedule, TableSchedule) else None
        self._states, self._both = own.states, both
        self._points = request.clocks(self.edges[:-1])

    def _of_moves(self, matrices: Array) -> Array:
        names, own = self._states.names, self._states.transitions
        cells = [
            [*map(names.index, move)] if move in own else [0, 0] for move in self._both.transitions
        ]
        origins, targets = np.transpose(cells)
        return np.asarray(matrices[..., origins, targets] * (origins != targets))

    def steps_of(self, ages: Array) -> Indices:
        return interval_of(self.edges[:-1], ages)

    @cached_property
    def _table_rates(self) -> Array:
        return self._of_moves(generators_at(self.bases, self._points))

    def rates(self, ages: Array) -> Array:
        if self.table:
            return self._table_rates[:, self.steps_of(ages)]
        return self._of_moves(generators_at(self.bases, self.request.clocks(ages)))

    def has_rates(self, ages: Array) -> Mask:
        return (
            self.table.is_rate[self.table.rows(ages)] if self.table else np.zeros(len(ages), bool)
        )

    def inputs(self, ages: Array, as_rates: Mask) -> tuple[Array, Array]:
        """For moves at set moments: each step's rates or probabilities, and its ax."""
        request, steps = self.request, self.steps_of(ages)
        moves = process(self.bases, self.edges, request.clocks, request.rule, self.cohort_year)
        assert isinstance(moves, Chain)
        values = self._of_moves(moves.probabilities)[:, steps]
        if as_rates.any():
            given = self._of_moves(self._states.matrices(values_at(self.bases, self._points)))
            values = np.where(as_rates[:, None], given[:, steps], values)
        return values, moves.origin_share[:, steps]


def _between(before: Array, after: Array, weights: Array) -> Array:
    """`[pair * member, point, move]`"""
    mixed = before[:, None] + weights[:, None] * (after - before)[:, None]
    return np.asarray(mixed.reshape(-1, *before.shape[1:]))


class Between:
    """`counted` is `[living]`: 1 for the states whose years are wanted."""

    def __init__(self, sides: Sequence[OneSide], states: States, edges: Array, counted: Array):
        self._sides, self._states, self._edges, self._counted = sides, states, edges, counted

    def steps_at(self, weights: Array) -> Steps:
        sides, edges = self._sides, self._edges
        if sides[0].request.rule != "exponential":
            return self._at_set_moments(weights)
        rates_at = partial(self._rates, weights)
        if all(side.table for side in sides):
            return integrate_constant(rates_at(edges[:-1]), np.diff(edges))
        jumps = (jump_ages(s.bases, s.edges[0], edges[-1], s.cohort_year) for s in sides)
        smooth = time_grid(edges[0], edges[-1], edges, *jumps)
        return coarsen(integrate_varying(rates_at, smooth, iterating=True), smooth, edges)

    def _rates(self, weights: Array, ages: Array) -> Steps:
        before, after = (side.rates(ages) for side in self._sides)
        living = self._states.living
        moves = self._states.generators(_between(before, after, weights))[..., :living, :living]
        return Steps(moves, np.broadcast_to(self._counted[:, None], (*moves.shape[:-1], 1)))

    @cached_property
    def _inputs(self) -> tuple[Mask, list[tuple[Array, Array]]]:
        """They are rates in the steps where both tables give those, and else probabilities."""
        ages = self._edges[:-1]
        as_rates = np.all([side.has_rates(ages) for side in self._sides], axis=0)
        return as_rates, [side.inputs(ages, as_rates) for side in self._sides]

    def _at_set_moments(self, weights: Array) -> Steps:
        as_rates, ((before, first_ax), (after, last_ax)) = self._inputs
        states, widths = self._states, np.diff(self._edges)
        generators = states.generators(_between(before, after, weights))
        # Only a table with one move has an ax of its own.
        ax = _between(first_ax[..., None], last_ax[..., None], weights[:, :1])[..., 0]
        chances = generators + np.eye(len(states.names))
        rated, spans = generators[:, as_rates], widths[as_rates]
        if self._sides[0].request.rule == "linear":
            chances[:, as_rates] = linear_probabilities(rated, spans, ax[:, as_rates])
        elif as_rates.any():
            chances[:, as_rates] = exponential(rated * spans[:, None, None])
        moves, years = Chain(chances[..., : states.living, :], widths, ax).table()
        return Steps(moves[..., : states.living], years @ self._counted[:, None])
