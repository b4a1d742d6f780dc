"""Cohorts: people grouped by when their clock last started.

Those who start a clock in one step form a cohort, split wherever a claim's elimination period or
benefit period would end between its members. Each part is then wholly paid or wholly unpaid at
every node, so that no period is rounded to the grid.

Someone whose clock started at a known moment is a point. A continuous payment to a point is
sampled at an offset from each node, spread evenly over a step and split in the same way. Points
give the policy's own value, and the reserve of a claim just begun at each year's start.

Cohorts take turns in a ring of slots. Once too old for any term or rate to tell apart, they merge
into the last slot.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, ratio, time_grid
from sojourn.core.valuation.payments import overlap
from sojourn.core.valuation.terms import Gate, Leg

_LONG_AGO = -1e4


@dataclass(frozen=True)
class Point:
    slots: slice
    weights: Array


@dataclass(frozen=True)
class Cohorts:
    nodes: Array
    step: float
    part_edges: Array
    """The ages, at the end of their first step, between which a cohort is split."""
    ring: int
    earliest: Array
    """`[node, slot]`: when the first of the slot's members started their clock."""
    latest: Array
    offsets: Array
    """`[2, slot]`: the range of a point's offsets; empty for other slots."""
    policy: Point
    fresh: Sequence[Point]
    """A clock just started, at each year's start."""

    @property
    def slots(self) -> int:
        return int(self.earliest.shape[1])

    def newest(self, step: int) -> slice:
        """The slots of those who start a clock in this step."""
        parts = len(self.part_edges) - 1
        return slice(step % self.ring * parts, (step % self.ring + 1) * parts)

    def part_weights(self, exit_rates: Array) -> Array:
        """`[batch, step, part, living]`: how a cohort divides, given the rates at which it
        thins."""
        edges = np.minimum(self.part_edges, np.diff(self.nodes)[:, None])[None, :, :, None]
        rates = np.maximum(exit_rates, 1e-9)[:, :, None]
        weights = np.diff(-np.expm1(-rates * edges), axis=2)
        return np.asarray(weights / weights.sum(axis=2, keepdims=True))

    def paid_shares(self, leg: Leg) -> tuple[Array, Array]:
        """The share of a period's payment made to each `[node, slot]`, up to and from the node."""
        assert leg.gate is not None
        nodes, gate = self.nodes[:, None], leg.gate
        opens, closes = self.latest + gate.elimination, self.latest + gate.elimination + gate.cap
        spread = self.latest - self.earliest
        side = -1e-7 if leg.timing == "arrears" else 1e-7
        share = np.where(
            spread > 1e-12,
            ratio(overlap(nodes, nodes + spread, opens, closes), spread, 0),
            (opens < nodes + side) & (nodes + side < closes),
        )
        if leg.on_dates:
            share = share * leg.due(nodes)
            share[0 if leg.timing == "arrears" else -1] = 0
            return share * (leg.timing == "arrears"), share * (leg.timing == "advance")
        middles = (nodes[:-1] + nodes[1:]) / 2
        low, high = self.offsets
        halves = []
        for first, last in (
            (np.vstack([nodes[0], middles]), nodes),
            (nodes, np.vstack([middles, nodes[-1]])),
        ):
            first, last = np.maximum(first, leg.start), np.minimum(last, leg.end)
            half = share * np.maximum(last - first, 0) / self.step
            points = high > low
            half[:, points] = (
                overlap(
                    nodes + low[points],
                    nodes + high[points],
                    np.maximum(first, opens[:, points]),
                    np.minimum(last, closes[:, points]),
                )
                / (high - low)[points]
            )
            halves.append(half)
        return halves[0], halves[1]


def memory(gates: Sequence[Gate], bands: Array) -> float:
    """The age of a clock beyond which nothing changes."""
    return float(max([bands[-1], *_cuts(gates)]))


def _cuts(gates: Sequence[Gate]) -> Array:
    cuts = np.array([(gate.elimination, gate.elimination + gate.cap) for gate in gates]).ravel()
    return np.asarray(cuts[np.isfinite(cuts)])


def arrange(
    nodes: Array, step: float, years: Indices, gates: Sequence[Gate], bands: Array, duration: float
) -> Cohorts:
    """`years` are the nodes at which years start; `duration` is the policy's clock at the first."""
    cuts = _cuts(gates)
    lasting = memory(gates, bands)
    part_edges = time_grid(0, step, cuts % step)
    ring = int(np.ceil(lasting / step)) + 2
    node = np.arange(len(nodes))[:, None]

    born = node - 1 - (node - 1 - np.arange(ring)) % ring  # the step of each slot's cohort
    ends = np.where(born < 0, nodes[0] + (born + 1) * step, nodes[np.maximum(born, 0) + 1])
    widths = np.where(born < 0, step, np.diff(nodes)[np.maximum(born, 0)])
    bounds = ends[..., None] - np.minimum(part_edges, widths[..., None])
    latest = [bounds[..., :-1].reshape(len(nodes), -1)]
    earliest = [bounds[..., 1:].reshape(len(nodes), -1)]
    offsets = [np.zeros((2, latest[0].shape[1]))]

    def point(births: Array, phase: float) -> Point:
        splits = (np.append(phase + cuts, 0) + step / 2) % step - step / 2
        edges = time_grid(-step / 2, step / 2, splits if gates else np.empty(0))
        first = sum(block.shape[1] for block in latest)
        latest.append(np.broadcast_to(births, (len(nodes), len(edges) - 1)))
        earliest.append(latest[-1])
        offsets.append(np.stack([edges[:-1], edges[1:]]))
        return Point(slice(first, first + len(edges) - 1), np.diff(edges) / step)

    policy = point(nodes[0] - duration, nodes[0] - duration)
    fresh = [point(nodes[0], nodes[0]) if duration else policy]
    turns = int(np.ceil(lasting)) + 1
    takers = []
    for turn in range(min(turns, len(years) - 1)):
        own = years[1 + turn :: turns]
        last = np.searchsorted(own, node, side="right") - 1
        takers.append(point(np.where(last < 0, _LONG_AGO, nodes[own[last]]), 0))
    fresh += [takers[year % turns] for year in range(len(years) - 1)]

    merged = np.full((len(nodes), 1), _LONG_AGO)
    return Cohorts(
        nodes,
        step,
        part_edges,
        ring,
        np.hstack([*earliest, merged]),
        np.hstack([*latest, merged]),
        np.hstack([*offsets, np.zeros((2, 1))]),
        policy,
        fresh,
    )


def same_clock(clocks: Indices) -> Mask:
    """`[from, to]`: whether a move leaves the clock running."""
    return np.asarray(clocks[:, None] == clocks)
