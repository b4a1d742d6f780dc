"""The loop that moves policies forward a step at a time, where a quote spends most of its time.

Each step lowers the pools that were paid from, and then multiplies by the step's matrix. Arrays are
`[node, batch, outcome, column, level]`.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.valuation.machine import Machine, operand
from sojourn.core.valuation.step_matrices import Way

_SMALL = 2_000  # entries of a step's matrix

Joining = Sequence[Array | None]


class Pools:
    """How a pass holds policies at their pools' levels. With only one, nothing is lowered."""

    way: Way = "forward"

    def holding(self, policies: Array) -> Array:
        return policies

    def at_each_level(self, held: Array) -> Array:
        return held

    def summed(self, held: Array) -> list[Array]:
        """Over the levels, with each of `Machine.profiles` as their weights."""
        return [held[..., 0]]

    def _lowered(self, by_node: list[Array]) -> Iterable[Array]:
        """Each is read only when it is asked for, by when the loop has filled it."""
        return by_node

    def advance(
        self, multiply: Callable[..., Any], matrices: Array, held: Array, joining: Joining
    ) -> None:
        """Fill `held` from its first node on, with any policies `joining` after each step."""
        by_node = list(held.reshape(len(held), *operand(*held.shape[1:3])))
        products = map(multiply, matrices, self._lowered(by_node), by_node[1:])
        for following, joins in zip(products, joining, strict=True):
            if joins is not None:
                following += joins


class AtEachLevel(Pools):
    """The policies at each level. Several levels fall to the lowest, so they are added up."""

    def __init__(self, machine: Machine, batch: int, columns: int):
        lowered, cells = machine.lowered(batch, columns), len(machine.state)
        self._profiles, self._places = machine.profiles[0], lowered.ravel()
        self._size, self._cells = batch * cells * lowered[0, 0].size, operand(batch, cells)
        self._going_on = machine.going_on(batch, columns)

    def summed(self, held: Array) -> list[Array]:
        rows = held.reshape(-1, held.shape[-1])
        return [(rows @ profile).reshape(held.shape[:-1]) for profile in self._profiles]

    def _lowered(self, by_node: list[Array]) -> Iterable[Array]:
        for now in by_node:
            going_on = now if self._going_on is None else now * self._going_on
            policies: Any = np.bincount(self._places, going_on.ravel(), self._size)
            yield policies.reshape(self._cells)


class AtOrAboveEachLevel(Pools):
    """The policies at each level or above, and then a zero. Lowering only picks from these, which
    takes half the time where matrices are small."""

    way = "between_outcomes"

    def __init__(self, machine: Machine, batch: int, columns: int):
        count, (_, drop, refill, _) = machine.levels.count, machine.outcomes
        rises = np.diff(machine.profiles[0], prepend=0)
        self._levels = np.flatnonzero(rises.any(axis=0))
        self._rises = rises[:, self._levels]
        level = np.minimum(np.arange(count + 1) + drop[:, None], count)
        level[:, 0] = 0
        level[refill >= 0] = np.where(np.arange(count + 1) > refill[refill >= 0, None], count, 0)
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

    def _lowered(self, by_node: list[Array]) -> Iterable[Array]:
        picks, lowered = repeat(self._picks), repeat(np.empty(self._picks.shape))
        take: Callable[..., Array] = np.ndarray.take
        return map(take, by_node, picks, repeat(None), lowered, repeat("wrap"))


def pools_for(machine: Machine, batch: int, columns: int) -> Pools:
    if machine.levels.count == 1 and len(machine.outcomes.cell) == len(machine.state):
        return Pools()
    small = machine.is_dense(batch) and len(machine.outcomes.cell) ** 2 <= _SMALL
    quick = small and machine.levels.surviving is None
    return (AtOrAboveEachLevel if quick else AtEachLevel)(machine, batch, columns)
