"""Each step's matrix, from the cells at its start to the outcomes at its end."""

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.machine import Links, Machine

if TYPE_CHECKING:
    from sojourn.core.valuation.passes import Passes

Way = Literal["forward", "backward", "between_outcomes"]
"""From cells to outcomes, the reverse, or forward from each outcome of a cell."""


class _Pattern:
    """Where the weight of each link is read, and where in a matrix it goes."""

    def __init__(self, machine: Machine, way: Way):
        links, outcomes = machine.links, machine.outcomes.cell
        source, self.shape = links.cell, (len(outcomes), len(machine.state))
        if way == "between_outcomes":
            source, own = np.nonzero(outcomes[:, None] == source)
            links, self.shape = Links._make(column[own] for column in links), (len(outcomes),) * 2
        self.links, self.slot = links, machine.slot[links.cell]
        size, origin = len(machine.serving), machine.state[links.cell]
        target = machine.state[outcomes[links.outcome]]
        self.entries = (origin * 2 + links.restarts) * size + target  # in a flat `[from, 2, to]`
        self.ends = links.part * size + target
        self.divides = len(outcomes) > len(machine.state)
        self.by_handover = np.flatnonzero(links.handover)
        self.by_onset = np.flatnonzero(links.onset >= 0)
        self.places = links.outcome * self.shape[1] + source
        if way == "backward":
            self.places, self.shape = source * len(outcomes) + links.outcome, self.shape[::-1]
        # A link that shares its entry with the next is added to that, and put in a spare place.
        self.repeats = np.flatnonzero(self.places[:-1] == self.places[1:]).tolist()
        self.places[self.repeats] = -1


class StepMatrices:
    """For one pass of some `members` of a batch."""

    multiply: Callable[..., Any]
    """One step's matrix by an array, into a third, which it returns."""

    def __init__(self, passes: "Passes", members: Indices, way: Way):
        machine, self._clocks, self._moves = passes.machine, passes.clocks, passes.moves
        self._members, self._staying = members, passes.renewing[members].T
        self._splits = passes.splits[1:]
        self._pattern = pattern = machine.once(_Pattern, way)
        self._flat = np.zeros((0, prod(pattern.shape) + 1))
        self._is_dense = machine.is_dense(len(members))
        self.multiply = np.ndarray.dot if len(members) == 1 else np.matmul
        if not self._is_dense:
            self.multiply = _sparse_product(machine, len(members), way == "backward")

    def of(self, steps: slice) -> Array:
        """`[step, ...]`: the first argument of `multiply`. The next call overwrites it."""
        weights = self._weights(steps)
        _, count, batch = weights.shape
        if not self._is_dense:
            return np.ascontiguousarray(weights.transpose(1, 2, 0)).reshape(count, -1)
        for link in self._pattern.repeats:
            weights[link + 1] += weights[link]
        if len(self._flat) < count * batch:
            self._flat = np.zeros((count * batch, self._flat.shape[1]))
        flat = self._flat[: count * batch]
        flat.T[self._pattern.places] = weights.reshape(len(weights), len(flat))
        stacked = flat[:, :-1].reshape(count, batch, *self._pattern.shape)
        return stacked[:, 0] if batch == 1 else stacked

    def _weights(self, steps: slice) -> Array:
        """`[link, step, member]`. Whole rows are picked many times faster than columns."""
        pattern, links, staying = self._pattern, self._pattern.links, self._staying[:, steps]
        weights = self._moves.between(steps, self._members, pattern.slot, pattern.entries)
        # What follows the move depends only on where it ends: lapse, and the new cohort's part.
        # A link to no part has the part -1, and so reads the last row, which is lapse alone.
        parts = self._moves.newest_shares(steps, self._members) * staying
        weights *= np.concatenate([*parts, staying]).take(pattern.ends, axis=0)
        if pattern.divides:
            weights *= self._splits[steps].T.take(links.outcome, axis=0)[..., None]
        if (own := pattern.by_handover).size:
            handed_over = self._clocks.handed_over[steps].T.take(pattern.slot[own], axis=0)
            weights[own] *= (handed_over == (links.handover[own, None] > 0))[..., None]
        if (own := pattern.by_onset).size:
            onset = self._clocks.onset[steps].T.take(pattern.slot[own], axis=0)
            weights[own] *= np.maximum(1 - np.abs(onset - links.onset[own, None]), 0)[..., None]
        return weights


def _sparse_product(machine: Machine, batch: int, backward: bool) -> Callable[..., Any]:
    from scipy.sparse import csr_array

    links, cells, outcomes = machine.links, len(machine.state), len(machine.outcomes.cell)
    columns = np.add.outer(np.arange(batch) * cells, links.cell).ravel()
    counts = np.tile(np.bincount(links.outcome, minlength=outcomes), batch)
    pattern = np.zeros(len(columns)), columns, np.append(0, np.cumsum(counts))
    matrix: Any = csr_array(pattern, shape=(batch * outcomes, batch * cells))
    matrix = matrix.T if backward else matrix

    def product(weights: Array, values: Array, out: Array) -> Array:
        matrix.data = weights
        out[...] = (matrix @ values.reshape(matrix.shape[1], -1)).reshape(out.shape)
        return out

    return product
