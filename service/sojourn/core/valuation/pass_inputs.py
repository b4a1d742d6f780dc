"""What a pass over a lattice is given: its legs, and the policies that join or are counted."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices


class Halves(NamedTuple):
    """How many times a node's two payments count: for the time up to it, and from it on."""

    up_to: int
    onward: int


BOTH = Halves(1, 1)
ONWARD = Halves(0, 1)
WHOLE_STEP = Halves(0, 2)
"""A continuous payment for a whole step, on the terms after the node."""


class InCells(NamedTuple):
    """Policies, or values, that only some cells have."""

    cells: Indices
    amounts: Array
    """`[node, batch, one of those cells, column, level]`"""

    def reached_in(self, steps: slice) -> Indices:
        """The nodes that end these steps, and have any."""
        return np.flatnonzero(self.amounts[1:][steps].any(axis=(1, 2, 3, 4))) + int(steps.start + 1)

    def spread(self, nodes: slice | Indices, cells: Indices, onto: Array | None = None) -> Array:
        """At some nodes, for each of any `cells`; perhaps added `onto` other values."""
        own = self.amounts[nodes]
        found = np.zeros((*own.shape[:2], len(cells), *own.shape[3:])) if onto is None else onto
        places, sources = np.nonzero(cells[:, None] == self.cells)
        some = np.flatnonzero(own.any(axis=(1, 2, 3, 4)))[:, None]  # lapses may be yearly
        found[some, :, places] += own[some, :, sources]
        return found


class Census(NamedTuple):
    """Asks a forward pass to keep the policies at some nodes, in some cells."""

    nodes: Indices
    cells: Indices
    found: list[Array]


class AtNodes(NamedTuple):
    """A leg that is paid at the nodes."""

    place: int
    sizes: Array
    """`[2, node, outcome]`: for the time up to the node, and for the time from it on."""
    from_pool: bool
    in_cover: Array | None
    """`[2, node, batch]`: what multiplies them, where each life has its own end."""


class WithinSteps(NamedTuple):
    """The legs that are paid within the steps."""

    places: list[int]
    units: Array
    """`[kind, policy state, leg]`"""
    sizes: Array
    """`[batch or 1, step, leg]`"""
    worth: Array
    """`[batch, step, leg]`"""
    by_level: Array | None
    """`[level]`: what multiplies them all, where a pool draws them down."""
