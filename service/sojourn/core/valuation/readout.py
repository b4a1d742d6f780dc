"""Reading many policies' values off one backward sweep of the lattice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, interval_of
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.terms import Leg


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
    place, weights = points / spacing - first, np.ones((len(points), count))
    for node in range(count):
        for other in set(range(count)) - {node}:
            weights[:, node] *= (place - other) / (node - other)
    return needed * spacing, np.searchsorted(needed, first)[:, None] + np.arange(count), weights


def read_off(lattice: Lattice, leg: Leg, positions: Positions, batch: int) -> Array:
    """`[policy]`: the leg's value, at each policy's own time, between the nodes around it."""
    layout, nodes = lattice.layout, lattice.cohorts.nodes
    left = interval_of(nodes[:-1], positions.time)
    since = np.maximum(positions.time - nodes[left], 0)
    share = since / np.diff(nodes)[left]
    clocked = bool((layout.clocks[positions.state] >= 0).any())
    history = _History(lattice, layout.legs.index(leg), batch, int(left.max()) + 2, clocked)
    sample = history.sampler(positions)
    duration, on_node = positions.duration, since < INSTANT

    if leg.gate and leg.on_dates:
        # Which dates are paid depends on when the claim began, so that is held fixed.
        side = 1e-6 if leg.timing == "advance" else -1e-6
        earlier, later = duration - since, duration - since + np.diff(nodes)[left]
        start = sample(left, on_node & (leg.timing == "advance"), earlier, earlier + side)
        end = sample(left + 1, True, later, later + side)
        start = np.where(earlier < -INSTANT, end, start)
    else:
        start, end = (history.around(sample, node, duration) for node in (left, left + 1))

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

        def record(node: int, stage: int, values: Array) -> None:
            if node < count:
                worth = values / lattice.discount[:, node, None, None, None]
                slots = ((node - 1 - np.arange(ring)) % cohorts.ring * parts)[:, None] + np.arange(
                    parts
                )
                self._values[node, stage, :, 1:-1] = np.cumsum(
                    worth[:, slots.ravel()] * widths, axis=1
                )
                self._values[node, stage, :, -1] = worth[:, -1]

        lattice.sweep(np.tile(np.eye(len(lattice.layout.legs))[leg], (batch, 1)), record)

    def sampler(self, positions: Positions) -> Sampler:
        """A function that gives each policy's mean value between two ages of its clock."""
        lattice, grid, ages = self._lattice, self._lattice.grid, self._ages
        state = lattice.states_entered(positions.state, positions.time - positions.duration)[
            :, None
        ]
        level = grid.level_of(np.maximum(lattice.pool_years - positions.pool_used, 0))
        below = level.astype(np.intp)
        levels = [
            (below, 1 - level + below),
            (np.minimum(below + 1, grid.levels - 1), level - below),
        ]

        def sample(node: Indices, before: np.ndarray | bool, first: Array, last: Array) -> Array:
            stage = np.broadcast_to(before, node.shape).astype(np.intp)[:, None]

            def at(age: Indices | int) -> Array:
                place = (node[:, None], stage, positions.members, np.reshape(age, (-1, 1)), state)
                mixed = sum(
                    self._values[(*place, index[:, None])] * weight[:, None]
                    for index, weight in levels
                    if weight.any()
                )
                return np.asarray((mixed * positions.weights).sum(axis=1))

            oldest = at(-1)
            if len(ages) == 1:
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

    def around(self, sample: Sampler, node: Indices, duration: Array) -> Array:
        """A point's value: half a step of younger cohorts after the node's payment, half before.

        Cohorts younger than the newest do not exist yet, and are extrapolated from a step later.
        """
        step = self._lattice.cohorts.step
        youngest, unborn = duration - step / 2, np.clip(0.5 - duration / step, 0, 0.5)
        total = sample(node, True, duration, duration + step / 2) / 2
        total += sample(node, False, np.maximum(youngest, 0) - 1e-7, duration) * (0.5 - unborn)
        if len(self._ages) == 1:
            return np.asarray(total + unborn * sample(node, False, youngest, duration))
        for steps, weight in ((1, 2), (2, -1)):
            later = steps * step
            total += (
                weight
                * unborn
                * sample(node, False, np.minimum(youngest, -1e-7) + later, 0 * youngest + later)
            )
        return total
