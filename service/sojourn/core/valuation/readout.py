"""Reading many policies' values off one backward sweep of the lattice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, interval_of
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.terms import Leg

_POLICIES_AT_ONCE = 20_000


class Positions(NamedTuple):
    """Where policies stand, each `[policy]`."""

    time: Array
    state: Indices
    duration: Array
    pool_used: Array
    members: Indices
    """`[policy, neighbour]`: the members of the batch between which it is interpolated."""
    weights: Array

    def where(self, keep: np.ndarray) -> "Positions":
        return Positions._make(column[keep] for column in self)


def neighbours(points: Array, spacing: float, count: int) -> tuple[Array, Indices, Array]:
    """Nodes, and for each point the `count` around it with their Lagrange weights.

    Where the points are fewer than such nodes would be, they are the nodes themselves.
    """
    distinct, own = np.unique(np.round(points, 7), return_inverse=True)
    first = np.floor(points / spacing).astype(np.intp) - count // 2 + 1
    needed = np.unique(np.unique(first)[:, None] + np.arange(count))
    if len(distinct) <= len(needed):
        return distinct, own[:, None], np.ones((len(points), 1))
    place, weights = points / spacing - first, np.ones((count, len(points)))
    for node in range(count):
        for other in set(range(count)) - {node}:
            weights[node] *= (place - other) / (node - other)
    return needed * spacing, np.searchsorted(needed, first)[:, None] + np.arange(count), weights.T


def read_off(lattice: Lattice, leg: Leg, positions: Positions, batch: int) -> Array:
    """`[policy]`: the leg's value, at each policy's own time, between the nodes around it."""
    layout, nodes = lattice.layout, lattice.cohorts.nodes
    clocked = layout.clocks[positions.state] >= 0
    count = int(interval_of(nodes[:-1], positions.time.max(keepdims=True))[0]) + 3
    history = _History(lattice, layout.legs.index(leg), batch, count, bool(clocked.any()))
    values = np.empty(len(clocked))
    for timed in (False, True):
        chosen = np.flatnonzero(clocked == timed)
        for first in range(0, len(chosen), _POLICIES_AT_ONCE):
            part = chosen[first : first + _POLICIES_AT_ONCE]
            values[part] = _between_nodes(lattice, leg, history, positions.where(part), timed)
    return values


def _between_nodes(
    lattice: Lattice, leg: Leg, history: "_History", positions: Positions, clocked: bool
) -> Array:
    nodes = lattice.cohorts.nodes
    left = interval_of(nodes[:-1], positions.time)
    since = np.maximum(positions.time - nodes[left], 0)
    share = since / np.diff(nodes)[left]
    sample = history.sampler(positions, clocked)
    duration, on_node = positions.duration, since < INSTANT

    if leg.gate and leg.on_dates:
        # Which dates are paid depends on when the claim began, so that is held fixed.
        side = 1e-6 if leg.timing == "advance" else -1e-6
        earlier, later = duration - since, duration - since + np.diff(nodes)[left]
        start = sample(left, on_node & (leg.timing == "advance"), earlier, earlier + side)
        end = sample(left + 1, True, later, later + side)
        if (new := (earlier < -INSTANT) & clocked).any():
            start[new] = history.unborn(
                positions.where(new), left[new], later[new], later[new] + side
            )
    else:
        start, end = (history.around(sample, positions, n, clocked) for n in (left, left + 1))

    end = end * lattice.layout.course.renewing(nodes)[0, left, positions.state]
    if leg.on_dates and not leg.gate:
        size = leg.grown(nodes[left]) * leg.in_states[positions.state] / leg.frequency
        if leg.timing == "advance":
            start = start - size * leg.due(nodes[left]) * ~on_node
        else:
            end = end + size * leg.due(nodes[left + 1])
    return np.asarray((1 - share) * start + share * end)


Sampler = Callable[[Indices, np.ndarray | bool, Array, Array], Array]


class _History:
    """Values `[node, stage, batch, age, living, level]`, integrated over the clock's age.

    The stage is 0 after a node's payment and 1 before it. The last age holds, not integrated, the
    value of the oldest cohort.
    """

    def __init__(self, lattice: Lattice, leg: int, batch: int, count: int, clocked: bool):
        self._lattice, cohorts = lattice, lattice.cohorts
        parts, ring = len(cohorts.part_edges) - 1, cohorts.ring * clocked
        self._ages = np.append(
            np.add.outer(np.arange(ring) * cohorts.step, cohorts.part_edges[:-1]),
            ring * cohorts.step,
        )
        widths = np.diff(self._ages)[:, None, None]
        self._values = np.zeros((count, 2, batch, len(self._ages) + 1, *lattice.shape))

        self._persistence = lattice.persistence()
        weights = np.tile(np.eye(len(lattice.layout.legs))[leg], (batch, 1))

        def record(node: int, after: Array) -> None:
            if node < count:
                before = after.copy()
                lattice.add_payment(before, node, weights, onward=True)
                turns = (node - 1 - np.arange(ring)) % cohorts.ring
                slots = (turns[:, None] * parts + np.arange(parts)).ravel()
                for kept, values in zip(self._values[node], (after, before), strict=True):
                    np.cumsum(values[:, slots] * widths, axis=1, out=kept[:, 1:-1])
                    kept[:, -1] = values[:, -1]
                    kept /= lattice.discount[:, node, None, None, None]

        lattice.sweep(weights, record)

    def sampler(self, positions: Positions, clocked: bool) -> Sampler:
        """A function that gives each policy's mean value between two ages of its clock."""
        lattice, ages, cells = self._lattice, self._ages, self._values.ravel()
        per_node, per_stage, per_member, per_age, per_state, _ = (
            stride // cells.itemsize for stride in self._values.strides
        )
        state = lattice.states_entered(positions.state, positions.time - positions.duration)
        levels, shares = lattice.grid.around(
            np.maximum(lattice.pool_years - positions.pool_used, 0)
        )
        used = shares.any(axis=0)
        places: Indices = (positions.members * per_member)[:, :, None] + (
            state[:, None] * per_state + levels[:, used]
        )[:, None]
        weights = positions.weights[:, :, None] * shares[:, None, used]

        def sample(node: Indices, before: np.ndarray | bool, first: Array, last: Array) -> Array:
            def at(age: Indices | int) -> Array:
                offset = node * per_node + np.where(before, per_stage, 0) + age * per_age
                found = cells.take(places + offset[:, None, None])
                return np.asarray(np.einsum("pml,pml->p", found, weights))

            oldest = at(len(ages))
            if not clocked:
                return oldest

            def integral(age: Array) -> Array:
                edge = interval_of(ages[:-1], age)
                inside = np.minimum((age - ages[edge]) / np.diff(ages)[edge], 1)
                return np.asarray(
                    at(edge) * (1 - inside)
                    + at(edge + 1) * inside
                    + oldest * np.maximum(age - ages[-1], 0)
                )

            return (integral(last) - integral(first)) / (last - first)

        return sample

    def around(self, sample: Sampler, positions: Positions, node: Indices, clocked: bool) -> Array:
        """A point's value: half a step of younger cohorts after the node's payment, half before."""
        step, duration = self._lattice.cohorts.step, positions.duration
        youngest, unborn = duration - step / 2, np.clip(0.5 - duration / step, 0, 0.5) * clocked
        total = sample(node, True, duration, duration + step / 2) / 2
        total += sample(node, False, np.maximum(youngest, 0) - 1e-7, duration) * (0.5 - unborn)
        if (new := unborn > INSTANT).any():
            later = self.unborn(positions.where(new), node[new], youngest[new] + step, step)
            total[new] += unborn[new] * later
        return total

    def unborn(
        self, positions: Positions, node: Indices, first: Array, last: Array | float
    ) -> Array:
        """The value of clocks that have yet to start, and have these ages at the next node.

        Until then they fare as a clock just started does, so only what follows differs.
        """
        step, zero = self._lattice.cohorts.step, np.zeros(len(node))
        chances = self._persistence[positions.members, node[:, None], positions.state[:, None]]
        ahead = self.sampler(positions._replace(weights=positions.weights * chances), True)
        return np.asarray(
            self.sampler(positions, True)(node, False, zero, zero + 1e-6)
            + ahead(node + 1, True, first, zero + last)
            - ahead(node + 1, True, zero + step, zero + step + 1e-6)
        )
