"""What does not change with time in a lattice, folded into index and weight arrays.

A cell is a policy state in one slot of its clock, and in one phase: the steps of a lifetime
elimination that are still to be served. At a node, each cell's policies divide among its outcomes:
their pool stays as it is, a payment lowers it by so many levels, or it is refilled. A link carries
policies from a cell, over one step, to an outcome at the next node. So a step is one matrix product
and one shift of the levels, whatever the terms are.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.clocks import Clocks
from sojourn.core.valuation.pool_levels import PoolLevels

T = TypeVar("T")

# Small matrices are multiplied faster whole than by their links, but take longer to fill.
_ALWAYS_DENSE = 200
_MOST_DENSE_IN_A_BATCH = 6_000


class Outcomes(NamedTuple):
    """Each `[outcome]`. The first are the cells themselves, with the pool as it was."""

    cell: Indices
    drop: Indices
    refill: Indices
    """The level to which the pool goes instead, or else -1."""
    share: Array
    """Of the policies that are paid or refilled. For the first, -1 if any are, or else 0."""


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
    onset: Indices
    """Where a clock settles among several onsets: the one that it is for; or else -1."""


class Refills(NamedTuple):
    where: Mask
    """`[policy state, slot]`"""
    levels: list[tuple[int, float]]
    """Those that stand for a full pool, with their weights."""


@dataclass(frozen=True, eq=False)
class Machine:
    clocks: Clocks
    levels: PoolLevels
    followed: Mask
    """`[phase, policy state, slot]`: whether it has a cell of its own, or is in the settled one."""
    drained: Mask
    """`[slot]`: whether it is ever paid from the pool."""
    possible: Mask
    """`[from, 2, to]`: the moves that can happen, without and with a new clock."""
    refills: Refills | None
    serving: Mask
    """`[policy state]`: whether a node in it serves a step of the elimination."""
    restarts_when_served: bool
    """Whether the clock then starts again, to count a benefit period."""
    _made: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, make: Callable[..., T], *given: Hashable) -> T:
        """`make(self, *given)`, kept for later passes."""
        if (make, given) not in self._made:
            self._made[make, given] = make(self, *given)
        return cast(T, self._made[make, given])

    @cached_property
    def _cells(self) -> tuple[Indices, ...]:
        return np.nonzero(self.followed)

    @property
    def phase(self) -> Indices:
        """`[cell]`, like `state` and `slot`"""
        return self._cells[0]

    @property
    def state(self) -> Indices:
        return self._cells[1]

    @property
    def slot(self) -> Indices:
        return self._cells[2]

    @cached_property
    def cell_of(self) -> Indices:
        """`[phase, policy state, slot]`"""
        own = np.cumsum(self.followed).reshape(self.followed.shape) - 1
        return np.where(self.followed, own, own[..., -1:])

    @property
    def width(self) -> int:
        """How many values one life has at a node."""
        return len(self.state) * self.levels.count

    @cached_property
    def payable(self) -> Mask:
        """`[cell]`. A known start's claim has its elimination in its own paid window."""
        return np.asarray((self.phase == 0) | self.clocks.known[self.slot])

    @cached_property
    def outcomes(self) -> Outcomes:
        found = []
        paid = self.payable & self.drained[self.slot]
        for state in range(len(self.serving)):
            cells = np.flatnonzero(paid & (self.state == state)).tolist()
            for drop, share in self.levels.drops(state):
                found += [(cell, drop, -1, share) for cell in cells]
        if self.refills:
            refilled = self.refills.where[self.state, self.slot] & (self.phase == 0)
            for cell in np.flatnonzero(refilled).tolist():
                found += [(cell, 0, level, share) for level, share in self.refills.levels]
        divided = {outcome[0] for outcome in found}
        unchanged = [(cell, 0, -1, -float(cell in divided)) for cell in range(len(self.state))]
        return Outcomes._make(map(np.array, zip(*unchanged, *found, strict=True)))

    @cached_property
    def links(self) -> Links:
        clocks = self.clocks
        cell_of = self.cell_of.tolist()
        serving = self.serving.tolist()
        reused = np.asarray(clocks.handed_over.any(axis=0))
        following = clocks.following.tolist()
        outcomes_of: dict[int, list[int]] = {}
        for outcome, cell in enumerate(self.outcomes.cell.tolist()):
            outcomes_of.setdefault(cell, []).append(outcome)
        newest = [(slot, part, 0, -1) for part, slot in enumerate(clocks.newest.tolist())]

        settled = clocks.all_settled.tolist()

        def arrivals(slot: int, restarts: int, cells: list[int]) -> list[tuple[int, ...]]:
            """Where a clock in `slot` may be a step later: each a slot, with the part, handover and
            onset of its link, as in `Links`.

            `cells` are the next state's, by slot. The last is the settled one, which every slot
            that is not followed shares.
            """
            if restarts:
                settles_at_once = cells[newest[0][0]] == cells[-1]
                return [(clocks.settled, -1, 0, -1)] if settles_at_once else [*newest]
            if slot in settled:
                return [(slot, -1, 0, -1)]
            by_onset = [(clocks.settled, -1)]
            if cells[settled[0]] != cells[-1]:  # each onset has a settled cell of its own
                by_onset = [(own, onset) for onset, own in enumerate(settled)]
            if cells[following[slot]] == cells[-1]:  # the clock settles in this step
                return [(own, -1, 0, onset) for own, onset in by_onset]
            if reused[slot]:  # it keeps its slot until a later year's claim needs that
                return [(slot, -1, -1, -1), *((own, -1, 1, onset) for own, onset in by_onset)]
            return [(following[slot], -1, 0, -1)]

        moves = [np.argwhere(own).tolist() for own in self.possible]
        found = []
        for cell, (phase, state, slot) in enumerate(np.transpose(self._cells).tolist()):
            later = max(phase - serving[state], 0)
            served = self.restarts_when_served and later == 0 and not self.payable[cell]
            for restarts, target in moves[state]:
                cells = cell_of[later][target]
                for new, *conditions in arrivals(slot, restarts or served, cells):
                    link = cell, restarts, *conditions
                    found += [(outcome, *link) for outcome in outcomes_of[cells[new]]]
        return Links._make(np.array(sorted(found), dtype=np.intp).reshape(-1, 6).T)

    @cached_property
    def level_after(self) -> Indices:
        """`[outcome, level]`"""
        _, drop, refill, _ = self.outcomes
        lowered = np.maximum(np.arange(self.levels.count) - drop[:, None], 0)
        return np.where(refill[:, None] < 0, lowered, refill[:, None])

    def lowered(self, batch: int, columns: int) -> Indices:
        """`[batch, outcome, column, level]`: where each goes, in a flat `[batch, cell, column,
        level]`."""
        cell = np.add.outer(np.arange(batch) * len(self.state), self.outcomes.cell)
        rows = np.add.outer(cell * columns, range(columns))[..., None]
        return np.asarray(rows * self.levels.count + self.level_after[:, None])

    def going_on(self, batch: int, columns: int) -> Array | None:
        """`by_level` as a step's operand, if a spent pool ends the policy."""
        if self.levels.surviving is None:
            return None
        return np.tile(self.by_level, (batch, 1, columns)).reshape(
            operand(batch, len(self.by_level))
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
        return surviving, np.where(outcomes.drop > 0, own, 0)

    def splits(self, drained: Array, refilled: Array | None) -> Array:
        """`[node, outcome]`: how each cell divides, given the shares `[node, slot]` that are paid
        from the pool, and of those out of claim, whose pool is refilled."""
        outcomes = self.outcomes
        slot = self.slot[outcomes.cell]
        changing = drained.take(slot, axis=-1)
        if refilled is not None and self.refills:
            out_of_claim = self.refills.where[self.state[outcomes.cell], slot]
            changing = np.where(out_of_claim, refilled.take(slot, axis=-1), changing)
        return np.asarray(changing * outcomes.share + (np.arange(len(slot)) < len(self.state)))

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


def operand(batch: int, rows: int) -> tuple[int, ...]:
    """The shape in which a step multiplies an array. One life takes the quicker plain product."""
    return (rows, -1) if batch == 1 else (batch, rows, -1)
