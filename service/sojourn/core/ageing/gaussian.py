"""Risk factors that stay Gaussian under a quadratic hazard (equations 27 to 30).

A hazard is a matrix H `[..., 1 + factor, 1 + factor]`, and stands for [1, x] H [1, x] / 2.
"""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, ratio


class Cohorts(NamedTuple):
    """Each is `[batch, step, ...]`."""

    hazards: Array
    """`[cause, 1 + factor, 1 + factor]`"""
    intercept: Array
    matrix: Array
    noise: Array
    pull: Array
    """`[factor]`: how far each mean is moved to its `target` at the step's start."""
    target: Array
    shrink: Array
    """`[factor]`: what each deviation from the mean is multiplied by then."""


def _hazard(hazards: Array, point: Array) -> Array:
    extended = np.insert(point, 0, 1, axis=-1)
    return np.asarray(np.einsum("bi,bcij,bj->bc", extended, hazards, extended) / 2)


def select(hazards: Array, mean: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """Each cause's part `[batch, cause]` of minus the log survival, and the survivors' moments."""
    total = hazards.sum(axis=1)
    linear, quadratic = total[:, 1:, :1], total[:, 1:, 1:]
    spread = np.eye(mean.shape[-1]) + covariance @ quadratic
    after = np.linalg.solve(spread, covariance)
    after = (after + after.swapaxes(1, 2)) / 2
    moved = mean - (after @ (linear + quadratic @ mean[..., None]))[..., 0]
    traces = np.einsum("bij,bcji->bc", covariance, hazards[..., 1:, 1:])
    parts = (
        2 * _hazard(hazards, (mean + moved) / 2)
        - (_hazard(hazards, mean) + _hazard(hazards, moved)) / 2
    )
    shares = ratio(traces, traces.sum(axis=1, keepdims=True), 0)
    return parts + np.linalg.slogdet(spread)[1][:, None] / 2 * shares, moved, after


def follow(cohorts: Cohorts, mean: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """The causes' hazards, and the factors' means and deviations, at each step's start."""
    hazards = []
    means = []
    deviations = []
    for own, intercept, matrix, noise, pull, target, shrink in zip(
        *(part.swapaxes(0, 1) for part in cohorts), strict=True
    ):
        mean = mean + pull * (target - mean)
        covariance = covariance * shrink[:, None] * shrink[..., None]
        means.append(mean)
        deviations.append(np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)))
        parts, mean, covariance = select(own, mean, covariance)
        hazards.append(parts)
        mean = intercept + (matrix @ mean[..., None])[..., 0]
        covariance = matrix @ covariance @ matrix.swapaxes(1, 2) + noise
    return np.stack(hazards, axis=1), np.stack(means, axis=1), np.stack(deviations, axis=1)


def optimal_profile(hazard: Array, mean: Array, free: np.ndarray) -> Array:
    """The point of least hazard that differs from `mean` only in the `free` factors, and least."""
    quadratic = hazard[1:, 1:][np.ix_(free, free)]
    scale = np.sqrt(np.where(np.diag(quadratic) > 0, np.diag(quadratic), 1))
    slope = (hazard[1:] @ np.append(1, mean))[free]
    point = mean.copy()
    point[free] -= (
        np.linalg.pinv(quadratic / np.outer(scale, scale), 1e-8) @ (slope / scale) / scale
    )
    return point
