"""Fitting how scores move, over gaps of any length, by age and by outside variables.

A step takes scores g to g (C + x D), where C is that of the age band in which the step starts and
x the outside variables. A part f of a step moves them f of the way.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, NumericalError, interval_of
from sojourn.core.searches import Searches, confirm

_SAME_SQUARES = 1e-10  # mean squared errors in a score that differ by less fit equally well
_NO_DESCENT = 8  # how SLSQP ends where rounding hides any further gain


@dataclass(frozen=True)
class Gaps:
    """From one wave to a later time. Matrices are `[band and then variable, from, to]`."""

    scores: Array
    """`[gap, profile]`, at its start."""
    steps: Array
    """Its length."""
    ages: Array
    outside: Array
    """`[gap, variable]`"""
    step: float
    band_ages: Array
    """Where each band after the first starts."""

    @property
    def bands(self) -> int:
        return len(self.band_ages) + 1

    @cached_property
    def stages(self) -> list[tuple[Indices, Array, Array]]:
        """For each step: the gaps that reach it, their parts of it, and their weights on each
        matrix."""
        found = []
        for number in range(int(np.ceil(self.steps.max() - INSTANT))):
            own = np.flatnonzero(self.steps > number + INSTANT)
            band = interval_of(np.append(-1, self.band_ages), self.ages[own] + number * self.step)
            weights = np.column_stack([np.eye(self.bands)[band], self.outside[own]])
            found.append((own, np.minimum(self.steps[own] - number, 1)[:, None], weights))
        return found

    def moved(self, matrices: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The expected scores at the end; and the function from a gradient in those to that in
        the matrices."""
        size = matrices.shape[-1]
        stacked = matrices.reshape(-1, size)
        scores = self.scores.copy()
        tape = []
        for own, part, weights in self.stages:
            inputs = (weights[:, :, None] * scores[own, None]).reshape(len(own), -1)
            scores[own] += part * (inputs @ stacked - scores[own])
            tape.append(inputs)

        def backward(gradient: Array) -> Array:
            later = gradient.copy()
            total = np.zeros(stacked.shape)
            for (own, part, weights), inputs in zip(self.stages[::-1], tape[::-1], strict=True):
                pushed = part * later[own]
                total += inputs.T @ pushed
                in_inputs = (pushed @ stacked.T).reshape(len(own), -1, size)
                later[own] += np.einsum("gm,gmk->gk", weights, in_inputs) - pushed
            return total.reshape(matrices.shape)

        return scores, backward

    def variances(self, matrices: Array, spread: float) -> Array:
        """`[gap]`: those of the scores at the end, added up, where each step adds its spread."""
        unit = np.eye(matrices.shape[-1])
        mean = self.scores.copy()
        variance = np.zeros((len(self.scores), *unit.shape))
        for own, part, weights in self.stages:
            moves = unit + part[..., None] * (np.tensordot(weights, matrices, 1) - unit)
            mean[own] = (mean[own, None] @ moves)[:, 0]
            pure = mean[own, :, None] * (unit - mean[own, None])
            carried = moves.swapaxes(1, 2) @ variance[own] @ moves
            variance[own] = carried + spread * part[..., None] * (pure - carried)
        return np.asarray(np.trace(variance, axis1=1, axis2=2))


def fit_steps(
    gaps: Gaps, after: Array, weights: Array, searches: Searches, tick: Callable[[], None]
) -> tuple[Array, float]:
    """The matrices, by least squares, and the spread. No transition is negative anywhere between
    0 and the values that the outside variables take, which should be about 1 in size."""
    from scipy.optimize import LinearConstraint, brentq, minimize

    size = after.shape[1]
    shares = weights / weights.sum()
    is_band = np.arange(gaps.bands + gaps.outside.shape[1]) < gaps.bands
    start = is_band[:, None, None] * np.eye(size)

    def squares(flat: Array) -> tuple[float, Array]:
        tick()
        expected, backward = gaps.moved(flat.reshape(start.shape))
        errors = expected - after
        return float(shares @ (errors**2).sum(axis=1)), backward(
            2 * shares[:, None] * errors
        ).ravel()

    totals = np.repeat(is_band, size).astype(float)
    constraints = [LinearConstraint(np.kron(np.eye(len(totals)), np.ones(size)), totals, totals)]
    corners = _corners(gaps)
    if gaps.outside.size:
        constraints.append(LinearConstraint(np.kron(corners, np.eye(size**2)), 0))
    found = minimize(
        squares,
        start.ravel(),
        jac=True,
        method="SLSQP",
        bounds=[(0 if band else -1, 1) for band in np.repeat(is_band, size**2)],
        constraints=constraints,
        options={"ftol": 1e-14, "maxiter": 2_000},
    )
    if found.status not in (0, _NO_DESCENT):
        raise NumericalError("the transitions did not converge: use fewer bands or variables")
    matrices = _exactly_feasible(found.x.reshape(start.shape), corners, gaps.bands)
    if stored := searches.recall():
        excess = squares(stored["matrices"])[0] - squares(matrices)[0]
        confirm(excess < _SAME_SQUARES, "the stored transitions fit best")
        matrices = stored["matrices"]
    searches.keep(matrices=matrices)
    observed = squares(matrices)[0]

    def surplus(spread: float) -> float:
        return float(shares @ gaps.variances(matrices, spread)) - observed

    return matrices, 1.0 if surplus(1) <= 0 else float(brentq(surplus, 0, 1, xtol=1e-14))


def _corners(gaps: Gaps) -> Array:
    """`[corner, matrix]`: the weights at each band, and at each extreme of the variables."""
    ends = zip(
        gaps.outside.min(axis=0, initial=0), gaps.outside.max(axis=0, initial=0), strict=True
    )
    extremes = list(product(*ends))
    return np.array([[*band, *values] for band in np.eye(gaps.bands) for values in extremes])


def _exactly_feasible(matrices: Array, corners: Array, bands: int) -> Array:
    """Takes out what rounding leaves of negative transitions, and of rows that do not add up."""
    own = np.maximum(matrices[:bands], 0)
    effects = matrices[bands:]
    effects = effects - effects.mean(axis=-1, keepdims=True)
    lowest = np.tensordot(corners[:, bands:], effects, 1).min(axis=0)
    own = np.maximum(own, -lowest)
    largest = own == own.max(axis=-1, keepdims=True)
    own += largest * (1 - own.sum(axis=-1, keepdims=True)) / largest.sum(axis=-1, keepdims=True)
    return np.concatenate([own, effects])
