"""Checks on vectors and matrices that are given as lists."""

from typing import Any

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.tolerances import TYPED_SUM
from sojourn.parameters.kit.schema import FieldError, Number

Vector = list[Number]
Matrix = list[list[Number]]

_ROUNDING = 2e-3


def shaped(values: Any, shape: tuple[int, ...], *path: str | int) -> Array:
    """As an array; zeros for None."""
    if values is None:
        return np.zeros(shape)
    if len(values) != shape[0] or (len(shape) == 2 and any(len(row) != shape[1] for row in values)):
        raise FieldError(f"must have {' by '.join(map(str, shape))} numbers", *path)
    return np.array(values, dtype=float).reshape(shape)


def is_semidefinite(matrix: Array) -> bool:
    """Judged on the correlation scale, so that units do not matter."""
    diagonal = np.diag(matrix)
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return False
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    correlations = matrix / scale[:, None] / scale
    return bool(np.abs(correlations).max() < 2 and np.linalg.eigvalsh(correlations)[0] > -1e-7)


def symmetric(values: Any, size: int, *path: str | int) -> Array:
    matrix = shaped(values, (size, size), *path)
    if not np.allclose(matrix, matrix.T, rtol=TYPED_SUM, atol=0):
        raise FieldError("must be symmetric", *path)
    return matrix


def covariance_matrix(values: Any, size: int, *path: str | int) -> Array:
    matrix = symmetric(values, size, *path)
    if not is_semidefinite(matrix):
        raise FieldError("is not positive semi-definite, so it is no covariance matrix", *path)
    return matrix


def is_rounded(values: Any) -> bool:
    """Whether `on_simplex` has to rescale these."""
    return bool(np.abs(np.sum(values, axis=-1) - 1).max() > TYPED_SUM)


def on_simplex(values: Any, shape: tuple[int, ...], *path: str | int) -> Array:
    """Rows that are not negative and add up to 1, apart from the rounding of a printed table."""
    array = shaped(values, shape, *path)
    totals = array.sum(axis=-1, keepdims=True)
    if array.min() < 0 or np.abs(totals - 1).max() > _ROUNDING:
        worst = totals.flat[np.abs(totals - 1).argmax()]
        raise FieldError(
            f"must be on the simplex: not negative, and adding up to 1 (here {worst:.6g})", *path
        )
    return np.asarray(array / totals)
