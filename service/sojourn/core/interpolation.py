"""Polynomial interpolation between evenly spaced nodes, for many points at once."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices

_ON_NODE = 1e-7


class Stencils(NamedTuple):
    """A function's value at each point, as a weighted sum of its values at some nodes."""

    nodes: Array
    places: Indices
    """`[point, neighbour]`: among the nodes."""
    weights: Array

    def within(self, first: int, count: int) -> tuple[Indices, "Stencils"]:
        """The points that some of `count` nodes serve, and those nodes' part in them."""
        if count >= len(self.nodes):
            return np.arange(len(self.places)), self
        served = np.flatnonzero((self.places[:, -1] >= first) & (self.places[:, 0] < first + count))
        places = self.places[served] - first
        inside = (places >= 0) & (places < count)
        nodes = self.nodes[first : first + count]
        return served, Stencils(nodes, places * inside, self.weights[served] * inside)


def stencils(
    points: Array,
    spacing: float,
    count: int,
    low: Array | float = -np.inf,
    high: Array | float = np.inf,
) -> Stencils:
    """Lagrange's weights on the `count` multiples of `spacing` around each point.

    They keep between `low` and `high`, where the function is smooth, if there is room. Where the
    points are fewer than the nodes would be, they are the nodes themselves.
    """
    lowest = np.ceil(np.divide(low, spacing) - _ON_NODE)
    highest = np.floor(np.divide(high, spacing) + _ON_NODE) - (count - 1)
    centred = np.floor(points / spacing) - (count // 2 - 1)
    first = np.where(lowest <= highest, np.clip(centred, lowest, highest), centred).astype(np.intp)
    offset = int(first.min())
    wanted = np.convolve(np.bincount(first - offset), np.ones(count)) > 0
    needed = np.flatnonzero(wanted)

    rounded = np.round(points, 7)
    if len(np.unique(rounded[: 4 * len(needed)])) <= len(needed):
        distinct, own = np.unique(rounded, return_inverse=True)
        if len(distinct) <= len(needed):
            return Stencils(distinct, own[:, None], np.ones((len(points), 1)))

    weights = lagrange(points / spacing - first, count)
    places = (np.cumsum(wanted) - 1).take(first - offset) + np.arange(count)[:, None]
    return Stencils((needed + offset) * spacing, places.T, weights.T)


def lagrange(points: Array, count: int) -> Array:
    """`[node, point]`: the weights of the nodes 0, 1, ... in the polynomial through them."""
    weights = np.ones((count, len(points)))
    for node in range(1, count):
        weights[node] = weights[node - 1] * (points - (node - 1)) / node
    later = np.ones(len(points))
    for node in reversed(range(count - 1)):
        later *= (node + 1 - points) / (count - 1 - node)
        weights[node] *= later
    return weights
