"""The forward and backward recursions over many steps, for few lives.

A Python loop over 700 months costs more than its arithmetic. So the steps are joined in pairs,
again and again, and each round serves all its pairs at once.
"""

from collections.abc import Callable
from itertools import accumulate, pairwise

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.multistate.matrices import TINY, stack_product
from sojourn.core.multistate.steps import Steps, backward

_FEW_STEPS = 30
_FEW_STEPS_OF_ONE_LIFE = 32  # for which a loop of plain products is quicker
_FEW_LIVES = 40  # with more, the arithmetic costs more than the loop


def forward_by_pairs(start: Array, moves: Array) -> Array:
    """Occupancy `[batch, step + 1, column, state]`, from `start` `[batch, column, state]`."""
    batch, steps, size, _ = moves.shape
    if size <= TINY and steps > _FEW_STEPS and batch * start.shape[-2] <= _FEW_LIVES:
        found = _recursion(start.T[..., None], moves.transpose(3, 2, 0, 1).copy())
        return found.transpose(2, 3, 1, 0)
    occupancy = np.empty((steps + 1, batch, *start.shape[-2:]))
    occupancy[0] = start
    held, by_step = occupancy, moves.swapaxes(0, 1)
    multiply: Callable[..., Array] = np.matmul
    if batch == 1:
        held, by_step, multiply = occupancy[:, 0], moves[0].copy(), np.ndarray.dot
    for step, (now, following) in zip(by_step, pairwise(held), strict=True):
        multiply(now, step, following)
    return occupancy.swapaxes(0, 1)


def backward_by_pairs(steps: Steps) -> Array:
    """Values `[batch, step + 1, state, column]`, with nothing after the last step."""
    batch, count, size, columns = steps.gains.shape
    if size > TINY or count <= _FEW_STEPS or batch > _FEW_LIVES:
        return np.concatenate([backward(steps), np.zeros((batch, 1, size, columns))], axis=1)
    moves, gains = (part[:, ::-1].transpose(2, 3, 0, 1).copy() for part in steps)
    return _recursion(np.zeros((size, columns, 1, 1)), moves, gains).transpose(2, 3, 0, 1)[:, ::-1]


def _recursion(start: Array, moves: Array, gains: Array | None = None) -> Array:
    """Every x, where the next is moves x + gains. Arrays are `[row, column, batch, step]`."""
    *_, batch, steps = moves.shape
    if not steps:
        return start
    if batch == 1 and gains is None and steps <= _FEW_STEPS_OF_ONE_LIFE:
        each = accumulate(moves[:, :, 0].T.copy(), np.ndarray.dot, initial=start[..., 0, 0].T)
        return np.array(list(each)).T[:, :, None]
    opening, first, second = moves[..., ::2], moves[..., :-1:2], moves[..., 1::2]
    joined = None if gains is None else gains[..., 1::2] + stack_product(second, gains[..., :-1:2])
    found = np.empty((*start.shape[:2], batch, steps + 1))
    found[..., ::2] = _recursion(start, stack_product(second, first), joined)
    found[..., 1::2] = stack_product(opening, found[..., :-1:2])
    if gains is not None:
        found[..., 1::2] += gains[..., ::2]
    return found
