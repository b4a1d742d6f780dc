"""From the probabilities of one step to the rates that give them."""

from collections.abc import Iterator

import numpy as np

from sojourn.core.arrays import Array, ratio
from sojourn.core.kept import Kept
from sojourn.core.multistate.matrices import exponential, upper_blocks, with_row_sums

EXACT = 1e-9
"""A generator whose probabilities are this close to the table's reproduces it."""

_SMALLEST_SURVIVAL = 1e-13
_REFINEMENTS = 30

_MOST_KEPT_AT_ONCE = 1_000  # more are draws, which do not come again
_BYTES_OF_AN_ENTRY = 400  # besides the two matrices
_FOUND = Kept[tuple[Array, float]](16 * 2**20, lambda own: 2 * own[0].nbytes + _BYTES_OF_AN_ENTRY)


def nearest_generators(probabilities: Array) -> tuple[Array, Array]:
    """Generators Q, per step, with exp(Q) nearest to each P; and the largest error in each P.

    probabilities `[..., from, to]`. Q is the matrix logarithm where that is a valid generator.
    Elsewhere the logarithm's negative rates are dropped and the rest are refined. Leaving a state
    for certain has no finite rate, and is given that of a 1e-13 chance of staying.
    """
    size = probabilities.shape[-1]
    flat = np.ascontiguousarray(probabilities).reshape(-1, size * size)
    as_bytes = flat.view(np.dtype((np.void, flat.itemsize * size * size))).ravel()
    keys, first, position = np.unique(as_bytes, return_index=True, return_inverse=True)
    distinct = flat[first].reshape(-1, size, size)

    def made(places: list[int]) -> Iterator[tuple[Array, float]]:
        return ((own.copy(), error) for own, error in zip(*_nearest(distinct[places]), strict=True))

    if 0 < len(distinct) <= _MOST_KEPT_AT_ONCE:
        generators, errors = map(np.array, zip(*_FOUND.each(keys.tolist(), made), strict=True))
    else:
        generators, errors = _nearest(distinct)
    return (
        generators[position].reshape(probabilities.shape),
        errors[position].reshape(probabilities.shape[:-2]),
    )


def _nearest(distinct: Array) -> tuple[Array, Array]:
    """Each depends on its own matrix alone, and so can be kept."""
    logarithms = _logarithm(_off_the_negative_axis(distinct))
    generators = with_row_sums(np.where(distinct > 0, np.maximum(logarithms, 0), 0), 0)
    errors = _errors(generators, distinct)
    inexact = np.flatnonzero(errors > EXACT)
    if inexact.size:
        refined = _refine(generators[inexact], distinct[inexact])
        refined_errors = _errors(refined, distinct[inexact])
        better = refined_errors < errors[inexact]
        generators[inexact[better]] = refined[better]
        errors[inexact[better]] = refined_errors[better]
    return generators, errors


def _errors(generators: Array, probabilities: Array) -> Array:
    return np.asarray(np.abs(exponential(generators) - probabilities).max(axis=(-2, -1)))


def _off_the_negative_axis(probabilities: Array) -> Array:
    """Mix in as much staying put as makes a real logarithm exist."""
    eigenvalues = np.linalg.eigvals(probabilities)
    lowest = np.where(np.abs(eigenvalues.imag) < 1e-6, eigenvalues.real, 1).min(axis=-1)
    wanted = np.where(lowest < -EXACT, 1e-2, _SMALLEST_SURVIVAL)
    staying = ratio(np.maximum(wanted - lowest, 0), 1 - lowest, 0)[:, None, None]
    return np.asarray((1 - staying) * probabilities + staying * np.eye(probabilities.shape[-1]))


def _logarithm(matrices: Array) -> Array:
    """Inverse scaling and squaring, which needs no eigenvectors (Higham 2008, chapter 11).

    scipy's `logm` takes one matrix at a time and draws random numbers, which a replay cannot have.
    """
    identity = np.eye(matrices.shape[-1])
    roots = matrices.copy()
    halvings = np.zeros(len(matrices))
    for _ in range(40):
        far = np.abs(roots - identity).sum(axis=-1).max(axis=-1) > 0.5
        if not far.any():
            break
        roots[far] = _square_root(roots[far])
        halvings[far] += 1
    # log X = 2 atanh((X - I)(X + I)^-1)
    term = np.linalg.solve(roots + identity, roots - identity)
    square = term @ term
    total = term.copy()
    for power in range(3, 35, 2):
        term = term @ square
        total += term / power
    return np.nan_to_num(total * 2 ** (halvings + 1)[:, None, None], posinf=0, neginf=0)


def _square_root(matrices: Array) -> Array:
    """The Denman-Beavers iteration."""
    root = matrices.copy()
    inverse = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape).copy()
    pending = np.arange(len(matrices))
    for _ in range(50):
        last, last_inverse = root[pending], inverse[pending]
        root[pending] = (last + np.linalg.inv(last_inverse)) / 2
        inverse[pending] = (last_inverse + np.linalg.inv(last)) / 2
        pending = pending[np.abs(root[pending] - last).max(axis=(-2, -1)) > 1e-14]
        if not pending.size:
            break
    return root


def _refine(generators: Array, probabilities: Array) -> Array:
    """EM steps (Bladt and Sorensen 2005), which lower the divergence of exp(Q) from P."""
    size = generators.shape[-1]
    generators = with_row_sums(np.maximum(generators, 0.01 * probabilities), 0)
    for _ in range(_REFINEMENTS):
        weights = probabilities / np.maximum(exponential(generators), 1e-12)
        turned = generators.swapaxes(-2, -1)
        integrals = exponential(upper_blocks(turned, weights, turned))[:, :size, size:]
        exposure = np.diagonal(integrals, axis1=-2, axis2=-1)[..., None]
        generators = with_row_sums(generators * ratio(integrals, exposure, 1), 0)
    return generators
