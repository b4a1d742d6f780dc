"""The Poisson Lee-Carter model (Brouhns, Denuit and Vermunt 2002): log m(x, t) = a + b k(t)."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, NumericalError, even_normals, ratio


class LeeCarter(NamedTuple):
    level: Array
    """a, `[age]`"""
    sensitivity: Array
    """b, `[age]`, adding up to 1."""
    trend: Array
    """The index k, `[year]`, adding up to 0."""
    deviance: float
    iterations: int
    groups: int
    """Of ages that have a sensitivity of their own."""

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
            total, deviance = sensitivity.sum(), _deviance(deaths, expected())
            scaled = sensitivity / total, index * total
            return LeeCarter(level, *scaled, deviance, iteration, len(level))
    raise NumericalError(
        f"the Lee-Carter fit did not converge in {most} iterations: rates may show no trend, or "
        "some ages have too few deaths; give age_groups, narrow ages, or raise max_iterations"
    )


def sensitivity_errors(model: LeeCarter, exposures: Array) -> Array:
    """`[age]`: the standard error of b, given the index."""
    return np.asarray(1 / np.sqrt(model.trend**2 @ (exposures * model.rates(model.trend))))


class Walk(NamedTuple):
    """An index that moves by a drift and a shock each year."""

    drift: float
    volatility: float
    drift_error: float

    @classmethod
    def of(cls, index: Array, years: Array, period: int = 1) -> "Walk":
        """From its values in any years. Each may be the mean of a `period` of years, which hides a
        known part of the shocks between one and the next."""
        gaps, span = np.diff(years), years[-1] - years[0]
        hidden = (period**2 - 1) / (3 * period)
        drift = (index[-1] - index[0]) / span
        squares = (np.diff(index) - drift * gaps) ** 2 / (gaps - hidden)
        volatility = np.sqrt(squares.sum() / (len(gaps) - 1))
        return cls(float(drift), float(volatility), float(volatility / np.sqrt(span)))

    def changes(self, years: int, draws: int, generator: np.random.Generator) -> Array:
        """`[draw, year]`: since its last value."""
        drifts = self.drift + self.drift_error * generator.standard_normal((draws, 1))
        shocks = self.volatility * generator.standard_normal((years, draws)).T
        return np.asarray(np.cumsum(drifts + shocks, axis=1))


def index_errors(
    ahead: Array, volatility: float, drift_error: float, draws: int, generator: np.random.Generator
) -> Array:
    """`[draw, year]`: how far a walk may be from its forecast, so many years `ahead`.

    The paths end at evenly spaced quantiles, so that a few hundred give a steady interval.
    """
    shocks = generator.standard_normal((draws, len(ahead))) * np.sqrt(np.diff(ahead, prepend=0))
    drifts = drift_error * generator.standard_normal((draws, 1))
    paths = volatility * np.cumsum(shocks, axis=1) + drifts * ahead
    with_last = volatility**2 * ahead + drift_error**2 * ahead * ahead[-1]
    ends = np.sqrt(with_last[-1]) * even_normals(draws, generator)
    return np.asarray(paths + np.outer(ends - paths[:, -1], ratio(with_last, with_last[-1:], 0)))


def fit_in_groups(deaths: Array, exposures: Array, most: int, fewest: float) -> LeeCarter:
    """For a small population. Each age has its own level, and shares its sensitivity with those
    beside it, in groups that have at least the `fewest` deaths."""
    starts, held = [0], 0.0
    totals = deaths.sum(axis=0)
    for age, own in enumerate(totals.tolist()):
        if held >= fewest and totals[age:].sum() >= fewest:
            starts, held = [*starts, age], 0.0
        held += own
    # Deaths are set against those at each age's mean rate, so that a group may grow older.
    expected = exposures * totals / exposures.sum(axis=0)
    groups = fit(np.add.reduceat(deaths, starts, 1), np.add.reduceat(expected, starts, 1), most)
    sensitivity = np.repeat(groups.sensitivity, np.diff([*starts, len(totals)]))
    relative = exposures * np.exp(np.outer(groups.trend, sensitivity))
    level, total = np.log(totals / relative.sum(axis=0)), sensitivity.sum()
    deviance = _deviance(deaths, relative * np.exp(level))
    trend = groups.trend * total
    return LeeCarter(level, sensitivity / total, trend, deviance, groups.iterations, len(starts))


def _deviance(deaths: Array, mean: Array) -> float:
    logs = np.log(np.where(deaths > 0, deaths / mean, 1))
    return 2 * float((deaths * logs - deaths + mean).sum())
