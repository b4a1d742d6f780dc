"""The gap between two expectancies, shared among their inputs by a line integral.

All inputs move together along the line from one side to the other, and each is given the integral
of its own effect on the way. A step's inputs change that step alone, so one source can be nudged
at every age at once: its effect in a step is the survivors there, times the change in the step's
years and in where it leads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sojourn.core.arrays import Array, NumericalError, ratio
from sojourn.core.multistate.steps import Steps, backward, forward

_NUDGE = 1e-4  # of the way from one side to the other, which is less than any node's
_NODES = (4, 8, 16, 32, 64, 96)
_CLOSE = 1e-7  # of the parts' sizes: what they may miss the gap by before they are scaled to it
_TOLERATED = 1e-2
_ROUNDING = 1e-9  # of an expectancy

StepsAt = Callable[[Array], Steps]
"""Takes `[member, source]`: how far along the line each source is. Gives the moves among the living
and the years that count, with each pair's members together along the batch."""


class Parts(NamedTuple):
    """In years, for each pair of sides."""

    by_step: Array
    """`[pair, source, step]`"""
    start: Array
    """`[pair]`: from the mix of states."""
    ends: Array
    """`[pair, 2]`: the two expectancies."""


class Line(NamedTuple):
    steps_at: StepsAt
    sources: int
    mixes: Array
    """`[pair, 2, living]`"""
    repeat: bool
    """Whether the last step goes on for ever."""

    def _later(self, steps: Steps) -> Array:
        """`[batch, step + 1, living]`: the years to come from each edge."""
        last = np.zeros_like(steps.gains[:, -1])
        if self.repeat:
            last = np.linalg.solve(np.eye(last.shape[1]) - steps.moves[:, -1], steps.gains[:, -1])
        return np.concatenate([backward(steps, last), last[:, None]], axis=1)[..., 0]

    def _ends(self) -> Array:
        years = self._later(self.steps_at(np.outer([0, 1], np.ones(self.sources))))[:, 0]
        return np.asarray((self.mixes * years.reshape(self.mixes.shape)).sum(axis=-1))

    def _effects(self, along: Array) -> tuple[Array, Array]:
        """`[pair, node, source, step]` and `[pair, node]`, at nodes so far along."""
        own = _NUDGE * np.eye(self.sources)
        weights = along[:, None, None] + np.vstack([0 * own[:1], own, -own])
        found = self.steps_at(weights.reshape(-1, self.sources))
        moves, gains = (part.reshape(-1, weights.shape[1], *part.shape[1:]) for part in found)
        steps, (first, last) = Steps(moves[:, 0], gains[:, 0]), self.mixes.swapaxes(0, 1)
        mixes = first[:, None] + along[:, None] * (last - first)[:, None]
        alive = forward(mixes.reshape(len(moves), -1), steps.moves)[:, :-1]
        if self.repeat:  # the last step is then begun again and again
            staying = np.eye(alive.shape[-1]) - steps.moves[:, -1].swapaxes(1, 2)
            alive[:, -1] = np.linalg.solve(staying, alive[:, -1, :, None])[..., 0]
        later = self._later(steps)
        worth = gains[:, 1:] + moves[:, 1:] @ later[:, None, 1:, :, None]
        up, down = np.split(np.einsum("bsi,bksi->bks", alive, worth[..., 0]), 2, axis=1)
        start = (later[:, 0].reshape(mixes.shape) * (last - first)[:, None]).sum(axis=-1)
        return ((up - down) / (2 * _NUDGE)).reshape(*start.shape, *up.shape[1:]), start

    def _integrated(self, count: int) -> tuple[Array, Array]:
        roots, weights = legendre.leggauss(count)
        by_step, start = np.zeros(1), np.zeros(1)
        for some in np.split(np.arange(count), max(count // _NODES[0], 1)):
            effects = self._effects((roots[some] + 1) / 2)
            by_step = by_step + np.einsum("pnks,n->pks", effects[0], weights[some] / 2)
            start = start + effects[1] @ weights[some] / 2
        return by_step, start

    def parts(self, nodes: int | None = None) -> Parts:
        """They add up to the gap. Without a number of `nodes`, there are as many as that needs."""
        ends = self._ends()
        for count in [nodes] if nodes else _NODES:
            by_step, start = self._integrated(count)
            size = np.abs(by_step).sum(axis=(1, 2)) + np.abs(start)
            missed = ends[:, 1] - ends[:, 0] - by_step.sum(axis=(1, 2)) - start
            if (np.abs(missed) <= _CLOSE * size + _ROUNDING * ends.max(axis=1)).all():
                break
        else:
            if not (np.abs(missed) <= _TOLERATED * size).all():
                raise NumericalError(
                    "the two sides are too unlike to share out their gap: check that their rates "
                    "are in the same units"
                )
        share = ratio(missed, size, 0)
        by_step = by_step + share[:, None, None] * np.abs(by_step)
        return Parts(by_step, start + share * np.abs(start), ends)
