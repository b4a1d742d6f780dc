"""What does not change with time in a lattice, folded into index and weight arrays.

A cell is a policy state in one slot of its clock. At a node, each cell's policies divide among its
outcomes: their pool stays as it is, or a payment lowers it by so many levels. A link carries
policies from a cell, over one step, to an outcome at the next node. So a step is one matrix product
and one shift of the levels, whatever the terms are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.clocks import Clocks
from sojourn.core.valuation.pool_levels import PoolLevels

# Small matrices are multiplied faster whole than by their links, but take longer to fill.
_ALWAYS_DENSE = 200
_MOST_DENSE_IN_A_BATCH = 6_000


class Outcomes(NamedTuple):
    """Each `[outcome]`. The first are the cells themselves, with the pool as it was."""

    cell: Indices
    drop: Indices
    share: Array
    """Of the policies that are paid; 0 for the first."""


class Links(NamedTuple):
    """Each `[link]`, in order of outcome."""

    outcome: Indices
    cell: Indices
    restarts: Indices
    """1 if the clock starts again, and otherwise 0."""
    part: Indices
    """Of the newest cohort, or else -1."""
    handover: Indices
    """1 if it is taken only when its slot is handed over, -1 if only otherwise, or else 0."""


@dataclass(frozen=True, eq=False)
class Machine:
    clocks: Clocks
    levels: PoolLevels
    slots: Indices
    """Those that are followed, in order. The last is the settled one."""
    by_slot: Mask
    """`[policy state]`: whether it has a cell for each slot, or one in all."""
    drained: Mask
    """`[slot]`: whether it is ever paid from the pool."""
    possible: Mask
    """`[from, 2, to]`: the moves that can happen, without and with a new clock."""

    @cached_property
    def cell_of(self) -> Indices:
        """`[policy state, slot]`"""
        counts = np.where(self.by_slot, len(self.slots), 1)
        place = np.searchsorted(self.slots, np.arange(len(self.clocks.following)))
        return np.asarray((np.cumsum(counts) - counts)[:, None] + np.outer(self.by_slot, place))

    @cached_property
    def state(self) -> Indices:
        """`[cell]`"""
        return np.repeat(np.arange(len(self.by_slot)), np.where(self.by_slot, len(self.slots), 1))

    @cached_property
    def slot(self) -> Indices:
        """`[cell]`"""
        return np.concatenate([self.slots if own else self.slots[-1:] for own in self.by_slot])

    @cached_property
    def outcomes(self) -> Outcomes:
        found = [(cell, 0, 0.0) for cell in range(len(self.state))]
        paid = self.slots[self.drained[self.slots]]
        for state in range(len(self.by_slot)):
            for drop, share in self.levels.drops(state):
                found += [(cell, drop, share) for cell in self.cell_of[state, paid].tolist()]
        return Outcomes._make(map(np.array, zip(*found, strict=True)))

    @cached_property
    def links(self) -> Links:
        clocks, cell_of = self.clocks, self.cell_of.tolist()
        reused, following = np.asarray(clocks.handed_over.any(axis=0)), clocks.following.tolist()
        outcomes_of: dict[int, list[int]] = {}
        for outcome, cell in enumerate(self.outcomes.cell.tolist()):
            outcomes_of.setdefault(cell, []).append(outcome)

        def arrivals(slot: int, restarts: int, target: int) -> list[tuple[int, int, int]]:
            """Each with its slot, part and handover."""
            if not self.by_slot[target]:
                return [(clocks.settled, -1, 0)]
            if restarts:
                return [(new, part, 0) for part, new in enumerate(clocks.newest.tolist())]
            if reused[slot]:
                return [(slot, -1, -1), (clocks.settled, -1, 1)]
            return [(following[slot], -1, 0)]

        moves = [np.argwhere(own).tolist() for own in self.possible]
        found = [
            (outcome, cell, restarts, part, handover)
            for cell, (state, slot) in enumerate(zip(self.state, self.slot.tolist(), strict=True))
            for restarts, target in moves[state]
            for new, part, handover in arrivals(slot, restarts, target)
            for outcome in outcomes_of[cell_of[target][new]]
        ]
        return Links._make(np.array(sorted(found), dtype=np.intp).reshape(-1, 5).T)

    def lowered(self, batch: int, columns: int) -> Indices:
        """`[batch, outcome, column, level]`: where each goes, in a flat `[batch, cell, column,
        level]`."""
        count, outcomes = self.levels.count, self.outcomes
        level = np.maximum(np.arange(count) - outcomes.drop[:, None], 0)
        cell = np.add.outer(np.arange(batch) * len(self.state), outcomes.cell)
        return np.asarray(
            np.add.outer(cell * columns, range(columns))[..., None] * count + level[:, None]
        )

    @cached_property
    def by_level(self) -> Array:
        """`[outcome, level]`: the share of a payment that the pool meets; or, if a spent pool ends
        the policy, the share of policies that go on."""
        profiles, profile_of = self.profiles
        return profiles[profile_of]

    @cached_property
    def profiles(self) -> tuple[Array, Indices]:
        """The distinct rows of `by_level`, with a row of ones first; and each outcome's."""
        levels, outcomes = self.levels, self.outcomes
        draining = np.flatnonzero(levels.per_payment)
        profile_of_state = np.zeros(len(levels.per_payment), dtype=np.intp)
        profile_of_state[draining] = 1 + np.arange(len(draining))
        own = profile_of_state[self.state[outcomes.cell]]
        if levels.surviving is None:
            return np.vstack([np.ones(levels.count), levels.share_met[draining]]), own
        surviving = np.vstack([np.ones(levels.count), levels.surviving[draining]])
        return surviving, np.where(outcomes.share > 0, own, 0)

    def by_cell(self, by_outcome: Array, axis: int) -> Array:
        """Values by outcome, added up in place."""
        values = by_outcome.swapaxes(0, axis)
        for outcome, cell in enumerate(self.outcomes.cell.tolist()):
            if outcome != cell:
                values[cell] += values[outcome]
        return values[: len(self.state)].swapaxes(0, axis)

    def is_dense(self, batch: int) -> bool:
        size = len(self.state) * len(self.outcomes.cell)
        return size <= max(_ALWAYS_DENSE, _MOST_DENSE_IN_A_BATCH / batch)

    def products(
        self, links: Links, weights: Array, backward: bool
    ) -> tuple[Callable[..., Any], Any]:
        """For some links' `weights` `[step, batch, link]`: a function, and each step's first
        argument to it. It multiplies its second, by cell or backward by outcome, into its third."""
        steps, batch, _ = weights.shape
        cells, outcomes = len(self.state), len(self.outcomes.cell)
        if not self.is_dense(batch):
            return self._sparse_product(links, batch, backward), weights.reshape(steps, -1)
        places = (
            links.cell * outcomes + links.outcome
            if backward
            else links.outcome * cells + links.cell
        )
        places = np.add.outer(np.arange(steps * batch) * (outcomes * cells), places)
        matrices = np.bincount(places.ravel(), weights.ravel(), steps * batch * outcomes * cells)
        stacked = matrices.reshape(steps, batch, cells if backward else outcomes, -1)
        return (np.ndarray.dot, stacked[:, 0]) if batch == 1 else (np.matmul, stacked)

    def _sparse_product(self, links: Links, batch: int, backward: bool) -> Callable[..., Any]:
        from scipy.sparse import csr_array

        cells, outcomes = len(self.state), len(self.outcomes.cell)
        columns = np.add.outer(np.arange(batch) * cells, links.cell).ravel()
        counts = np.tile(np.bincount(links.outcome, minlength=outcomes), batch)
        pattern = np.zeros(len(columns)), columns, np.append(0, np.cumsum(counts))
        matrix: Any = csr_array(pattern, shape=(batch * outcomes, batch * cells))
        matrix = matrix.T if backward else matrix

        def product(weights: Array, values: Array, out: Array) -> None:
            matrix.data = weights
            out[...] = (matrix @ values.reshape(matrix.shape[1], -1)).reshape(out.shape)

        return product


def operand(batch: int, rows: int) -> tuple[int, ...]:
    """The shape in which a step multiplies an array. One life takes the quicker plain product."""
    return (rows, -1) if batch == 1 else (batch, rows, -1)
