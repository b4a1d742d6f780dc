"""Weighted least squares, and the interval of a share."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array


class LinearFit(NamedTuple):
    coefficients: Array
    """`[term, output]`"""
    standard_errors: Array
    noise: Array
    """The covariance of the residuals."""


def least_squares(inputs: Array, outputs: Array, weights: Array) -> LinearFit | None:
    """None where the rows do not determine the coefficients and the noise."""
    root = np.sqrt(weights / weights.mean() if weights.any() else weights)[:, None]
    rows, terms = inputs.shape
    if rows <= terms or np.linalg.matrix_rank(inputs * root) < terms:
        return None
    solver = np.linalg.pinv(inputs * root)
    coefficients = solver @ (outputs * root)
    residuals = (outputs - inputs @ coefficients) * root
    noise = residuals.T @ residuals / (rows - terms)
    errors = np.sqrt(np.outer((solver**2).sum(axis=1), np.diag(noise)))
    return LinearFit(coefficients, errors, (noise + noise.T) / 2)


def wilson_interval(shares: Array, sizes: Array, reach: float) -> tuple[Array, Array]:
    """`reach` is in standard deviations. Unlike the usual one, it is not empty at a share of 0."""
    pull = reach**2 / sizes
    centre = (shares + pull / 2) / (1 + pull)
    half = np.sqrt(pull * shares * (1 - shares) + pull**2 / 4) / (1 + pull)
    return np.where(shares > 0, centre - half, 0), np.minimum(centre + half, 1)
