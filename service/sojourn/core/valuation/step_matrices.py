"""Each step's matrix, from the cells at its start to the outcomes at its end."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.machine import Links, Machine
from sojourn.core.valuation.moves import Moves


class StepMatrices:
    """For one pass of some `members` of a batch. `renewing` and `splits` are as in `Passes`."""

    multiply: Callable[..., Any]
    """One step's matrix by an array, by cell or `backward` by outcome, into a third."""

    def __init__(
        self,
        machine: Machine,
        moves: Moves,
        renewing: Array,
        splits: Array,
        members: Indices,
        backward: bool,
    ):
        self._clocks, self._moves, self._members = machine.clocks, moves, members
        self._staying, self._splits = renewing[members].swapaxes(0, 1)[:, :, None], splits[1:]
        reached = np.take(self._splits.any(axis=0), machine.links.outcome)
        self._links = links = Links._make(column[reached] for column in machine.links)
        self._slot, origin = machine.slot[links.cell], machine.state[links.cell]
        size, target = len(machine.serving), machine.state[machine.outcomes.cell[links.outcome]]
        self._entries = (origin * 2 + links.restarts) * size + target  # in a flat `[from, 2, to]`
        self._ends = links.part * size + target
        batch, cells, outcomes = len(members), len(machine.state), len(machine.outcomes.cell)
        self._places: Indices | None = None
        if machine.is_dense(batch):
            self._shape = (cells, outcomes) if backward else (outcomes, cells)
            rows, columns = (links.cell, links.outcome) if backward else (links.outcome, links.cell)
            self._places = rows * self._shape[1] + columns
            self.multiply = np.ndarray.dot if batch == 1 else np.matmul
        else:
            self.multiply = _sparse_product(links, batch, cells, outcomes, backward)

    def of(self, steps: slice) -> Array:
        """`[step, ...]`: the first argument of `multiply`."""
        weights = self._weights(steps)
        count, batch, _ = weights.shape
        if self._places is None:
            return weights.reshape(count, -1)
        size = self._shape[0] * self._shape[1]
        places = np.add.outer(np.arange(count * batch) * size, self._places)
        matrices: Any = np.bincount(places.ravel(), weights.ravel(), count * batch * size)
        stacked: Array = matrices.reshape(count, batch, *self._shape)
        return stacked[:, 0] if batch == 1 else stacked

    def _weights(self, steps: slice) -> Array:
        """`[step, member, link]`"""
        links, staying = self._links, self._staying[steps]
        weights = self._moves.between(steps, self._members, self._slot, self._entries)
        # What follows the move depends only on where it ends: lapse, and the new cohort's part.
        # A link to no part has the part -1, and so reads the last row, which is lapse alone.
        parts = self._moves.newest_shares(steps, self._members) * staying
        after = np.concatenate([parts, staying], axis=2)
        weights *= after.reshape(*after.shape[:2], -1).take(self._ends, axis=-1)
        arriving = self._splits[steps].take(links.outcome, axis=-1)
        if (own := np.flatnonzero(links.handover)).size:
            handed_over = self._clocks.handed_over[steps].take(self._slot[own], axis=-1)
            arriving[:, own] *= handed_over == (links.handover[own] > 0)
        if (own := np.flatnonzero(links.onset >= 0)).size:
            onset = self._clocks.onset[steps].take(self._slot[own], axis=-1)
            arriving[:, own] *= np.maximum(1 - np.abs(onset - links.onset[own]), 0)
        weights *= arriving[:, None]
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
