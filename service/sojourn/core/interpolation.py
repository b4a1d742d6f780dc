"""Polynomial interpolation between evenly spaced nodes, for many points at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask

_ON_NODE = 1e-7


@dataclass(frozen=True, eq=False)
class Stencils:
    """A function's value at each point, as a weighted sum of its values at `count` nodes in a row.

    The weights are many, so they are made only when asked for: take a few points at a time.
    """

    nodes: Array
    count: int
    first: Indices
    """`[point]`: the place of its first node."""
    offset: Array
    """`[point]`: its distance from that node, in spacings."""

    @classmethod
    def exact(cls, points: Array) -> "Stencils":
        """With the points themselves as nodes."""
        nodes, own = np.unique(points, return_inverse=True)
        return cls(nodes, 1, own, np.zeros(len(own)))

    @cached_property
    def places(self) -> Indices:
        """`[point, neighbour]`: among the nodes."""
        places: Indices = self.first + np.arange(self.count)[:, None]
        return (places if self._whole else places.clip(0, len(self.nodes) - 1)).T

    @cached_property
    def weights(self) -> Array:
        """`[point, neighbour]`: 0 for a node that has been left out."""
        weights = lagrange(self.offset, self.count)
        if not self._whole:
            weights *= self.first + np.arange(self.count)[:, None] == self.places.T
        return weights.T

    @cached_property
    def _whole(self) -> bool:
        """Whether every point has all its nodes here."""
        first = self.first
        return not first.size or bool(
            first.min() >= 0 and first.max() + self.count <= len(self.nodes)
        )

    def where(self, keep: Indices | Mask | slice) -> "Stencils":
        return Stencils(self.nodes, self.count, self.first[keep], self.offset[keep])

    def within(self, first: int, count: int) -> tuple[Indices | slice, "Stencils"]:
        """The points that some of `count` nodes serve, and those nodes' part in them."""
        if count >= len(self.nodes):
            return slice(None), self
        served = np.flatnonzero((self.first + self.count > first) & (self.first < first + count))
        nodes = self.nodes[first : first + count]
        return served, Stencils(nodes, self.count, self.first[served] - first, self.offset[served])


def stencils(
    points: Array,
    spacing: float,
    count: int,
    low: Array | float = -np.inf,
    high: Array | float = np.inf,
    exact: bool = True,
) -> Stencils:
    """Lagrange's weights on the `count` multiples of `spacing` around each point.

    They keep between `low` and `high`, where the function is smooth, if there is room. Where the
    points are fewer than the nodes would be, they are the nodes themselves, if `exact`.
    """
    lowest = np.ceil(np.divide(low, spacing) - _ON_NODE)
    highest = np.floor(np.divide(high, spacing) + _ON_NODE) - (count - 1)
    centred = np.floor(points / spacing) - (count // 2 - 1)
    first = np.where(lowest <= highest, np.clip(centred, lowest, highest), centred).astype(np.intp)
    offset = int(first.min())
    wanted = np.convolve(np.bincount(first - offset), np.ones(count)) > 0
    needed = np.flatnonzero(wanted)

    few_at_first = exact and len(np.unique(np.round(points[: 4 * len(needed)], 7))) <= len(needed)
    if few_at_first and len((own := Stencils.exact(np.round(points, 7))).nodes) <= len(needed):
        return own
    places = (np.cumsum(wanted) - 1).take(first - offset)
    return Stencils((needed + offset) * spacing, count, places, points / spacing - first)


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
