"""Minimising a sum of absolute gaps, from many starts at once."""

from collections.abc import Callable

import numpy as np

from sojourn.core.arrays import Array, Mask

_DAMPING_FACTORS = np.array([0.03, 0.3, 3, 30])  # each step tries these multiples of its damping
_SMOOTHINGS = (np.inf, 1e-3, 1e-4, 1e-5)  # a smaller gap counts by its square, a larger by its size
_NUDGE = 1e-6  # of each parameter, to find the slopes by differences
_LEAST_GAIN = 1e-3  # a step that lowers the loss by a smaller share ends the stage
_MOST_DAMPING = 1e3  # so does a step that fails, once the damping has passed this
_NO_GAP = 1e-7


def least_absolute(
    gaps: Callable[[Array], Array], starts: Array, bound: float, most: int
) -> tuple[Array, Mask]:
    """The best point `[start, parameter]` from each start, and whether it had stopped improving.

    `gaps` takes `[..., parameter]` to `[..., cell]`. Levenberg-Marquardt steps first minimise the
    squares, and then ever closer smooth stand-ins for the absolute values.
    """
    points = starts.copy()
    size = starts.shape[-1]
    for smoothing in _SMOOTHINGS:
        active = np.arange(len(points))
        damping = np.full(len(points), 1e-2)
        for _ in range(most):
            here = points[active]
            # The point itself, and then the point with each parameter nudged in turn.
            probed = gaps(here[:, None] + _NUDGE * np.eye(size + 1, size, -1))
            gap = probed[:, 0]
            slopes = (probed[:, 1:] - probed[:, :1]) / _NUDGE
            weighted = slopes / np.hypot(1, gap / smoothing)[:, None]
            curvature = weighted @ slopes.swapaxes(1, 2)
            tried = damping[active, None] * _DAMPING_FACTORS
            ridge = tried * np.trace(curvature, axis1=1, axis2=2)[:, None] / size + 1e-18
            steps = np.linalg.solve(
                curvature[:, None] + ridge[..., None, None] * np.eye(size),
                (weighted @ gap[..., None])[:, None],
            )
            candidates = np.clip(here[:, None] - np.clip(steps[..., 0], -1, 1), -bound, bound)
            losses = _loss(gaps(candidates), smoothing)
            loss = _loss(gap, smoothing)
            best = (np.arange(len(active)), losses.argmin(axis=1))
            better = losses[best] < loss
            points[active[better]] = candidates[best][better]
            damping[active] = np.where(
                better, np.maximum(tried[best], 1e-12), damping[active] * 1e3
            )
            gained_little = loss - losses[best] < _LEAST_GAIN * loss
            stalled = np.where(better, gained_little, damping[active] > _MOST_DAMPING)
            active = active[~stalled & (np.abs(gap).max(axis=-1) > _NO_GAP)]
            if not active.size:
                break
    return points, ~np.isin(np.arange(len(points)), active)


def _loss(gaps: Array, smoothing: float) -> Array:
    return np.asarray(
        np.nan_to_num((gaps**2 / (1 + np.hypot(1, gaps / smoothing))).sum(axis=-1), nan=np.inf)
    )
