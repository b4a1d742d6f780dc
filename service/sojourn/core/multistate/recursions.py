"""The forward and backward recursions over many steps, for few lives.

A Python loop over 700 months costs more than its arithmetic. So the steps are cut into blocks, and
one short loop serves all blocks at once.
"""

from math import isqrt

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.multistate.matrices import TINY, stack_product, upper_blocks
from sojourn.core.multistate.steps import Steps

_FEW_STEPS = 30
_FEW_LIVES = 40  # with more, the arithmetic costs more than the loop


def forward_in_blocks(start: Array, moves: Array) -> Array:
    """Occupancy `[batch, step + 1, column, state]`, from `start` `[batch, column, state]`."""
    batch, steps, size, _ = moves.shape
    if size <= TINY and steps > _FEW_STEPS and batch * start.shape[-2] <= _FEW_LIVES:
        return _in_blocks(start, moves)
    occupancy = np.empty((steps + 1, batch, *start.shape[-2:]))
    occupancy[0] = start
    for now, step, following in zip(occupancy, moves.swapaxes(0, 1), occupancy[1:], strict=False):
        np.matmul(now, step, following)
    return occupancy.swapaxes(0, 1)


def _in_blocks(start: Array, moves: Array) -> Array:
    batch, steps, size, _ = moves.shape
    length = isqrt(steps // 3)  # a turn of the first loop costs about three of the second
    blocks = -(-steps // length)
    filled = np.zeros((batch, blocks * length, size, size))
    filled[:, :steps] = moves
    # `[step in block, from, to, batch, block]`: each step's product with those before it.
    products = filled.reshape(batch, blocks, length, size, size).transpose(2, 3, 4, 0, 1).copy()
    for step in range(1, length):
        products[step] = stack_product(products[step - 1], products[step])
    opening = np.empty((blocks + 1, batch, *start.shape[-2:]))
    opening[0] = start
    wholes = products[-1].transpose(3, 2, 0, 1).copy()
    for now, whole, following in zip(opening, wholes, opening[1:], strict=False):
        np.matmul(now, whole, following)
    within = np.einsum("cibk,lijbk->lcjbk", opening[:-1].transpose(2, 3, 1, 0).copy(), products)
    within = within.transpose(3, 4, 0, 1, 2).reshape(batch, -1, *start.shape[-2:])
    return np.concatenate([opening[0, :, None], within[:, :steps]], axis=1)


def backward_in_blocks(steps: Steps) -> Array:
    """Values `[batch, step + 1, state, column]`, with nothing after the last step."""
    size, columns = steps.gains.shape[-2:]
    # With a further state for each column, which is never left, this is the forward recursion of
    # the transposed steps in reverse order.
    joined = upper_blocks(steps.moves, steps.gains, np.eye(columns))
    last = np.eye(size + columns)[None, size:]
    values = forward_in_blocks(last, joined[:, ::-1].swapaxes(-2, -1))
    return values[:, ::-1, :, :size].swapaxes(-2, -1)
