"""Operations on stacks of small matrices, `[..., from, to]`."""

from collections.abc import Callable
from math import factorial

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask

_TAYLOR = [1 / factorial(power) for power in range(13)]
_TAYLOR_RADIUS = 0.25  # the first term left out is then below 3e-18
_FEW = 10_000  # matrices, among which repeats are not worth looking for
_SHORT_STACK = 30  # matrices for each of their rows

TINY = 4
"""The largest size at which `stack_product` pays."""


def exponential(matrices: Array) -> Array:
    """Matrix exponentials, by scaling and squaring a Taylor polynomial.

    scipy's `expm` takes a stack one matrix at a time, which is several times slower at these
    sizes. Each matrix has its own scaling, so its result does not depend on its neighbours.
    """
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    if len(flat) > _FEW and (repeats := _repeats(flat)):
        distinct, places = repeats
        return _exponential(distinct)[places].reshape(matrices.shape)
    return _exponential(flat).reshape(matrices.shape)


def _repeats(flat: Array) -> tuple[Array, Indices] | None:
    """The distinct matrices and each one's place among them, if most are exact repeats.

    They are where a table's rates hold for many steps, or for lives of many ages.
    """
    bits = np.ascontiguousarray(flat, dtype=float).reshape(len(flat), -1).view(np.uint64)
    weights = np.random.default_rng(0).integers(2**64, size=bits.shape[1], dtype=np.uint64) | 1
    hashes, places = np.unique((bits ^ (bits >> 32)) @ weights, return_inverse=True)
    if 2 * len(hashes) > len(flat):
        return None
    members = np.empty(len(hashes), dtype=np.intp)
    members[places] = np.arange(len(flat))
    distinct = flat[members]
    return (distinct, places) if np.array_equal(distinct[places], flat) else None


def _exponential(flat: Array) -> Array:
    size = flat.shape[-1]
    if size <= TINY and len(flat) > _SHORT_STACK * size:
        stacked = np.ascontiguousarray(np.moveaxis(flat, 0, -1))
        norms = np.abs(stacked).sum(axis=1).max(axis=0)
        found = _series(stacked, norms, np.eye(size)[..., None], stack_product, -1)
        return np.moveaxis(found, -1, 0)
    norms = (np.abs(flat) @ np.ones(size)).max(axis=-1, initial=0)
    return _series(flat, norms, np.eye(size), np.matmul, 0)


def stack_product(left: Array, right: Array) -> Array:
    """The products of matrices `[from, to, ...]`. With the stack as their last axis, tiny ones are
    multiplied several times faster than by `matmul`."""
    return np.asarray(np.einsum("ik...,kj...->ij...", left, right))


def _series(
    matrices: Array, norms: Array, identity: Array, product: Callable[..., Array], axis: int
) -> Array:
    """The exponentials of a stack that runs along the first or the last `axis`."""
    squarings = np.maximum(np.frexp(norms / _TAYLOR_RADIUS)[1], 0)
    scales = np.ldexp(1.0, -squarings)
    first = matrices * (scales[:, None, None] if axis == 0 else scales)
    second = product(first, first)
    third = product(second, first)
    result: Array = _TAYLOR[12] * third
    for power in (9, 6, 3, 0):
        result += _TAYLOR[power + 2] * second
        result += _TAYLOR[power + 1] * first
        result += _TAYLOR[power] * identity
        if power:
            result = product(third, result)
    for done in range(int(squarings.max(initial=0))):
        pending = np.flatnonzero(squarings > done)
        part = result.take(pending, axis)
        result[(pending,) if axis == 0 else (..., pending)] = product(part, part)
    return result


def with_row_sums(off_diagonal: Array, total: float) -> Array:
    """Fill the diagonal so that rows add up to `total`: 0 for rates, 1 for probabilities."""
    size = off_diagonal.shape[-1]
    diagonal = np.arange(size)
    matrices = off_diagonal.copy()
    matrices[..., diagonal, diagonal] = 0
    staying = total - matrices @ np.ones(size)
    matrices[..., diagonal, diagonal] = np.maximum(staying, 0) if total else staying
    return matrices


def linear_probabilities(generators: Array, widths: Array, origin_share: Array) -> Array:
    """P = (I + a n Q)(I - (1 - a) n Q)^-1, which is Rogers et al. (1989) at a = 1/2.

    generators `[..., step, from, to]`; widths n and origin_share a `[..., step]`. High rates give
    negative entries, which the caller must refuse.
    """
    identity = np.eye(generators.shape[-1])
    scaled = generators * widths[..., None, None]
    share = origin_share[..., None, None]
    return np.asarray(np.linalg.solve(identity - (1 - share) * scaled, identity + share * scaled))


def reachable(links: Mask) -> Mask:
    """Whether any path, the empty one included, leads from each state to each other."""
    size = links.shape[-1]
    paths = (links | np.eye(size, dtype=bool)).astype(float)
    for _ in range(size.bit_length()):
        paths = np.minimum(paths @ paths, 1)
    return paths > 0


def upper_blocks(top_left: Array, top_right: Array, bottom_right: Array | float) -> Array:
    """The block matrices [[top_left, top_right], [0, bottom_right]]."""
    rows, columns = top_right.shape[-2:]
    batch = np.broadcast_shapes(top_left.shape[:-2], top_right.shape[:-2])
    blocks = np.zeros((*batch, rows + columns, rows + columns))
    blocks[..., :rows, :rows] = top_left
    blocks[..., :rows, rows:] = top_right
    blocks[..., rows:, rows:] = bottom_right
    return blocks
