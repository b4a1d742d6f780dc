"""The forward and backward recursions over many steps, for few lives.

A Python loop over 700 months costs more than its arithmetic. So the steps are cut into blocks, and
one short loop serves all blocks at once.
"""

from math import isqrt

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.multistate.matrices import upper_blocks
from sojourn.core.multistate.steps import Steps

_SMALL_STEP = 1_000  # multiplications; above it the arithmetic costs more than the loop


def forward_in_blocks(start: Array, moves: Array) -> Array:
    """Occupancy `[batch, step + 1, column, state]`, from `start` `[batch, column, state]`."""
    batch, steps, size, _ = moves.shape
    length = isqrt(steps) if batch * size**3 <= _SMALL_STEP else 1
    blocks = -(-steps // length)
    # Each step's product with those before it in its block. The last block is filled out.
    products = np.zeros((batch, blocks * length, size, size))
    products[:, :steps] = moves
    products = products.reshape(batch, blocks, length, size, size)
    for step in range(1, length):
        products[:, :, step] = products[:, :, step - 1] @ products[:, :, step]
    opening = np.empty((blocks + 1, batch, *start.shape[-2:]))
    opening[0] = start
    for block, whole in enumerate(products[:, :, -1].swapaxes(0, 1)):
        np.matmul(opening[block], whole, out=opening[block + 1])
    opening = opening.swapaxes(0, 1)
    if length == 1:
        return opening
    within = (opening[:, :-1, None] @ products).reshape(batch, -1, *start.shape[-2:])
    return np.concatenate([opening[:, :1], within[:, :steps]], axis=1)


def backward_in_blocks(steps: Steps) -> Array:
    """Values `[batch, step + 1, state, column]`, with nothing after the last step."""
    size, columns = steps.gains.shape[-2:]
    # With a further state for each column, which is never left, this is the forward recursion of
    # the transposed steps in reverse order.
    joined = upper_blocks(steps.moves, steps.gains, np.eye(columns))
    last = np.eye(size + columns)[None, size:]
    values = forward_in_blocks(last, joined[:, ::-1].swapaxes(-2, -1))
    return values[:, ::-1, :, :size].swapaxes(-2, -1)
