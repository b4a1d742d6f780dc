"""Each step's matrix, from the cells at its start to the outcomes at its end."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.machine import Links, Machine
from sojourn.core.valuation.moves import Moves

Way = Literal["forward", "backward", "between_outcomes"]
"""From cells to outcomes, the reverse, or forward from each outcome of a cell."""


class StepMatrices:
    """For one pass of some `members` of a batch. `renewing` and `splits` are as in `Passes`."""

    multiply: Callable[..., Any]
    """One step's matrix by an array, into a third."""

    def __init__(
        self,
        machine: Machine,
        moves: Moves,
        renewing: Array,
        splits: Array,
        members: Indices,
        way: Way,
    ):
        self._clocks, self._moves, self._members = machine.clocks, moves, members
        self._staying, self._splits = renewing[members].T, splits[1:]
        batch, cells, outcomes = len(members), len(machine.state), len(machine.outcomes.cell)
        links = machine.links
        link = np.flatnonzero(np.take(self._splits.any(axis=0), links.outcome))
        source = links.cell[link]
        if way == "between_outcomes":
            source, own = np.nonzero(machine.outcomes.cell[:, None] == source)
            link, cells = link[own], outcomes
        self._links = links = Links._make(column[link] for column in links)
        self._slot, origin = machine.slot[links.cell], machine.state[links.cell]
        size, target = len(machine.serving), machine.state[machine.outcomes.cell[links.outcome]]
        self._entries = (origin * 2 + links.restarts) * size + target  # in a flat `[from, 2, to]`
        self._ends = links.part * size + target
        self._is_dense, backward = machine.is_dense(batch), way == "backward"
        if not self._is_dense:
            self.multiply = _sparse_product(links, batch, cells, outcomes, backward)
            return
        self.multiply = np.ndarray.dot if batch == 1 else np.matmul
        self._shape = (cells, outcomes) if backward else (outcomes, cells)
        places = source * outcomes + links.outcome if backward else links.outcome * cells + source
        # A link that shares its entry with the next is added to that, and put in a spare place.
        self._repeats = np.flatnonzero(places[:-1] == places[1:]).tolist()
        places[self._repeats] = -1
        self._places, self._flat = places, np.zeros((0, cells * outcomes + 1))

    def of(self, steps: slice) -> Array:
        """`[step, ...]`: the first argument of `multiply`. The next call overwrites it."""
        weights = self._weights(steps)
        _, count, batch = weights.shape
        if not self._is_dense:
            return np.ascontiguousarray(weights.transpose(1, 2, 0)).reshape(count, -1)
        for link in self._repeats:
            weights[link + 1] += weights[link]
        if len(self._flat) < count * batch:
            self._flat = np.zeros((count * batch, self._flat.shape[1]))
        flat = self._flat[: count * batch]
        flat.T[self._places] = weights.reshape(len(weights), len(flat))
        stacked = flat[:, :-1].reshape(count, batch, *self._shape)
        return stacked[:, 0] if batch == 1 else stacked

    def _weights(self, steps: slice) -> Array:
        """`[link, step, member]`. Whole rows are picked many times faster than columns."""
        links, staying = self._links, self._staying[:, steps]
        weights = self._moves.between(steps, self._members, self._slot, self._entries)
        # What follows the move depends only on where it ends: lapse, and the new cohort's part.
        # A link to no part has the part -1, and so reads the last row, which is lapse alone.
        parts = self._moves.newest_shares(steps, self._members) * staying
        weights *= np.concatenate([*parts, staying]).take(self._ends, axis=0)
        arriving = self._splits[steps].T.take(links.outcome, axis=0)
        if (own := np.flatnonzero(links.handover)).size:
            handed_over = self._clocks.handed_over[steps].T.take(self._slot[own], axis=0)
            arriving[own] *= handed_over == (links.handover[own, None] > 0)
        if (own := np.flatnonzero(links.onset >= 0)).size:
            onset = self._clocks.onset[steps].T.take(self._slot[own], axis=0)
            arriving[own] *= np.maximum(1 - np.abs(onset - links.onset[own, None]), 0)
        weights *= arriving[..., None]
        return weights


def _sparse_product(
    links: Links, batch: int, cells: int, outcomes: int, backward: bool
) -> Callable[..., Any]:
    from scipy.sparse import csr_array

    columns = np.add.outer(np.arange(batch) * cells, links.cell).ravel()
    counts = np.tile(np.bincount(links.outcome, minlength=outcomes), batch)
    pattern = np.zeros(len(columns)), columns, np.append(0, np.cumsum(counts))
    matrix: Any = csr_array(pattern, shape=(batch * outcomes, batch * cells))
    matrix = matrix.T if backward else matrix

    def product(weights: Array, values: Array, out: Array) -> None:
        matrix.data = weights
        out[...] = (matrix @ values.reshape(matrix.shape[1], -1)).reshape(out.shape)

    return product
