"""The forward and backward recursions over many steps, for few lives.

A Python loop over 700 months costs more than its arithmetic. So the steps are cut into blocks, and
one short loop serves all blocks at once.
"""

from math import isqrt

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.multistate.matrices import TINY, stack_product
from sojourn.core.multistate.steps import Steps, backward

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
    batch, count, size, columns = steps.gains.shape
    if size > TINY or count <= _FEW_STEPS or batch > _FEW_LIVES:
        return np.concatenate([backward(steps), np.zeros((batch, 1, size, columns))], axis=1)
    length = isqrt(count // 3)
    blocks = count // length + 1
    filled = np.zeros((size, size + columns, batch, blocks * length))
    filled[:, :size, :, :count] = steps.moves.transpose(2, 3, 0, 1)
    filled[:, size:, :, :count] = steps.gains.transpose(2, 3, 0, 1)
    # `[step in block, from, to or column, batch, block]`: each step joined to those after it.
    joined = np.moveaxis(filled.reshape(size, -1, batch, blocks, length), -1, 0).copy()
    for step in reversed(range(length - 1)):
        onward = stack_product(joined[step, :, :size], joined[step + 1])
        joined[step, :, :size] = onward[:, :size]
        joined[step, :, size:] += onward[:, size:]
    moves, gains = joined[:, :, :size], joined[:, :, size:]
    opening = backward(Steps._make(part[0].transpose(2, 3, 0, 1).copy() for part in (moves, gains)))
    closing = np.zeros((size, columns, batch, blocks))
    closing[..., :-1] = opening[:, 1:].transpose(2, 3, 0, 1)
    values = gains + np.einsum("lijbk,jcbk->licbk", moves, closing)
    return np.asarray(
        values.transpose(3, 4, 0, 1, 2).reshape(batch, -1, size, columns)[:, : count + 1]
    )
