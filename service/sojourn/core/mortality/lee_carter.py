"""The Poisson Lee-Carter model (Brouhns, Denuit and Vermunt 2002): log m(x, t) = a + b k(t)."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, NumericalError


class LeeCarter(NamedTuple):
    level: Array
    """a, `[age]`"""
    sensitivity: Array
    """b, `[age]`, adding up to 1."""
    trend: Array
    """The index k, `[year]`, adding up to 0."""
    deviance: float
    iterations: int

    def rates(self, index: Array) -> Array:
        """`[..., age]`"""
        return np.exp(self.level + index[..., None] * self.sensitivity)


def fit(deaths: Array, exposures: Array, most: int) -> LeeCarter:
    """Maximum likelihood on `[year, age]`, by Newton steps on each block of parameters in turn."""
    level = np.log(deaths.sum(axis=0) / exposures.sum(axis=0))
    centred = np.log((deaths + 0.5) / (exposures * np.exp(level) + 0.5))
    left, size, right = np.linalg.svd(centred, full_matrices=False)
    index, sensitivity = left[:, 0] * size[0], right[0]

    def expected() -> Array:
        return np.asarray(exposures * np.exp(level + np.outer(index, sensitivity)))

    for iteration in range(1, most + 1):
        previous = level + np.outer(index, sensitivity)
        level = level + np.log(deaths.sum(axis=0) / expected().sum(axis=0))
        mean = expected()
        index = index + (deaths - mean) @ sensitivity / (mean @ sensitivity**2)
        level = level + sensitivity * index.mean()
        index = index - index.mean()
        mean = expected()
        sensitivity = sensitivity + index @ (deaths - mean) / (index**2 @ mean)
        if np.abs(level + np.outer(index, sensitivity) - previous).max() < 1e-10:
            mean = expected()
            total = sensitivity.sum()
            logs = np.log(np.where(deaths > 0, deaths / mean, 1))
            deviance = 2 * float((deaths * logs - deaths + mean).sum())
            return LeeCarter(level, sensitivity / total, index * total, deviance, iteration)
    raise NumericalError(
        f"the Lee-Carter fit did not converge in {most} iterations: rates may show no trend, or "
        "some ages have too few deaths; give age_groups, narrow ages, or raise max_iterations"
    )


def sensitivity_errors(model: LeeCarter, exposures: Array) -> Array:
    """`[age]`: the standard error of b, given the index."""
    return np.asarray(1 / np.sqrt(model.trend**2 @ (exposures * model.rates(model.trend))))


def random_walk(index: Array) -> tuple[float, float]:
    """The index's drift per year, and the standard deviation of its yearly shocks."""
    changes = np.diff(index)
    return float(changes.mean()), float(changes.std(ddof=1))


def simulate_index(index: Array, years: int, draws: int, generator: np.random.Generator) -> Array:
    """`[draw, year]`: later values, with the uncertainty of the drift as well as the shocks."""
    drift, spread = random_walk(index)
    drifts = drift + spread / np.sqrt(len(index) - 1) * generator.standard_normal((draws, 1))
    return np.asarray(
        index[-1] + np.cumsum(drifts + spread * generator.standard_normal((years, draws)).T, axis=1)
    )
