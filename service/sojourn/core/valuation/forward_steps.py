"""The loop that moves policies forward a step at a time, where a quote spends most of its time.

Each step lowers the pools that were paid from, and then multiplies by the step's matrix. Arrays are
`[node, batch, outcome, column, level]`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.valuation.machine import Machine, operand
from sojourn.core.valuation.step_matrices import Way

_SMALL = 2_000  # entries of a step's matrix

Joining = Sequence[Array | None]
"""For each step: any further policies that join at its end."""


class AtEachLevel:
    """The policies at each level. Several levels fall to the lowest, so they are added up."""

    way: Way = "forward"

    def __init__(self, machine: Machine, batch: int, columns: int):
        self._profiles = machine.profiles[0]
        lowered = machine.lowered(batch, columns)
        cells = len(machine.state)
        self._places = lowered.ravel()
        self._size = batch * cells * lowered[0, 0].size
        self._cells = operand(batch, cells)
        self._outcomes = operand(batch, lowered.shape[1])
        self._going_on = None
        if machine.levels.surviving is not None:
            self._going_on = np.broadcast_to(machine.by_level[:, None], lowered.shape).ravel()

    def holding(self, policies: Array) -> Array:
        return policies

    def at_each_level(self, held: Array) -> Array:
        return held

    def summed(self, held: Array) -> list[Array]:
        """Over the levels, with each of `Machine.profiles` as their weights."""
        rows = held.reshape(-1, held.shape[-1])
        return [(rows @ profile).reshape(held.shape[:-1]) for profile in self._profiles]

    def advance(
        self, multiply: Callable[..., Any], matrices: Array, held: Array, joining: Joining
    ) -> None:
        """Fill `held` from its first node on."""
        flat, operands = held.reshape(len(held), -1), held.reshape(len(held), *self._outcomes)
        for matrix, now, following, joins in zip(
            matrices, flat, operands[1:], joining, strict=False
        ):
            going_on = now if self._going_on is None else now * self._going_on
            policies = np.bincount(self._places, going_on, self._size)
            multiply(matrix, policies.reshape(self._cells), following)
            if joins is not None:
                following += joins


class AtOrAboveEachLevel:
    """The policies at each level or above, and then a zero. Lowering only picks from these, which
    takes half the time where matrices are small."""

    way: Way = "between_outcomes"

    def __init__(self, machine: Machine, batch: int, columns: int):
        count, outcomes = machine.levels.count, machine.outcomes
        rises = np.diff(machine.profiles[0], prepend=0)
        self._levels = np.flatnonzero(rises.any(axis=0))
        self._rises = rises[:, self._levels]
        level = np.minimum(np.arange(count + 1) + outcomes.drop[:, None], count)
        level[:, 0] = 0
        refilled = outcomes.refill >= 0
        level[refilled] = np.where(np.arange(count + 1) > outcomes.refill[refilled, None], count, 0)
        rows = np.arange(batch * len(level) * columns).reshape(batch, -1, columns, 1)
        self._picks = (rows * (count + 1) + level[:, None]).reshape(operand(batch, len(level)))

    def holding(self, policies: Array) -> Array:
        held = np.zeros((*policies.shape[:-1], policies.shape[-1] + 1))
        held[..., -2::-1] = np.cumsum(policies[..., ::-1], axis=-1)
        return held

    def at_each_level(self, held: Array) -> Array:
        return held[..., :-1] - held[..., 1:]

    def summed(self, held: Array) -> list[Array]:
        rows = held.reshape(-1, held.shape[-1]).T[self._levels]
        return list((self._rises @ rows).reshape(-1, *held.shape[:-1]))

    def advance(
        self, multiply: Callable[..., Any], matrices: Array, held: Array, joining: Joining
    ) -> None:
        picks, lowered = self._picks, np.empty(self._picks.shape)
        operands = list(held.reshape(len(held), *picks.shape))
        for matrix, now, following, joins in zip(
            matrices, operands, operands[1:], joining, strict=False
        ):
            multiply(matrix, now.take(picks, None, lowered, "wrap"), following)
            if joins is not None:
                following += joins


class WithoutPool(AtEachLevel):
    """There is one level, and so nothing to lower."""

    def summed(self, held: Array) -> list[Array]:
        return [held[..., 0]]

    def advance(
        self, multiply: Callable[..., Any], matrices: Array, held: Array, joining: Joining
    ) -> None:
        operands = list(held.reshape(len(held), *self._outcomes))
        for matrix, now, following, joins in zip(
            matrices, operands, operands[1:], joining, strict=False
        ):
            multiply(matrix, now, following)
            if joins is not None:
                following += joins


Pools = AtEachLevel | AtOrAboveEachLevel


def pools_for(machine: Machine, batch: int, columns: int) -> Pools:
    if machine.levels.count == 1 and len(machine.outcomes.cell) == len(machine.state):
        return WithoutPool(machine, batch, columns)
    small = machine.is_dense(batch) and len(machine.outcomes.cell) ** 2 <= _SMALL
    quick = small and machine.levels.surviving is None
    return (AtOrAboveEachLevel if quick else AtEachLevel)(machine, batch, columns)
