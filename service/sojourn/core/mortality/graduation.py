"""Smoothing observed forces, by a formula or by a penalty, into one for each year of age."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial, legendre

from sojourn.core.arrays import Array, NumericalError, interval_of, ratio
from sojourn.core.searches import Searches, confirm

Conversion = Literal["constant_force", "linear", "reed_merrell"]
Formula = Literal["gompertz", "makeham", "perks", "kannisto"]

_NODES, _WEIGHTS = legendre.leggauss(6)
_NO_GAIN = 1e-8  # a search from a stored fit may lower its squares by this share, through rounding


def probability_from_rate(
    rates: Array, widths: Array, shares: Array, conversion: Conversion
) -> Array:
    """Over each width. `reed_merrell` is q = 1 - exp(-n m - 0.008 n^3 m^2)."""
    exposed = widths * rates
    if conversion == "linear":
        return exposed / (1 + (1 - shares) * exposed)
    return -np.expm1(-exposed - (conversion == "reed_merrell") * 0.008 * widths * exposed**2)


@dataclass(frozen=True)
class Observations:
    """Mean forces over intervals of age. With exposures, they are Poisson counts."""

    starts: Array
    widths: Array
    forces: Array
    exposures: Array | None

    def where(self, keep: np.ndarray) -> "Observations":
        exposures = None if self.exposures is None else self.exposures[keep]
        return Observations(self.starts[keep], self.widths[keep], self.forces[keep], exposures)

    def residuals(self, fitted: Array) -> Array:
        """Deviance residuals, or without exposures log(observed / fitted)."""
        gap = np.log(ratio(self.forces, fitted))
        if self.exposures is None:
            return gap
        relative = np.where(self.forces > 0, gap * np.exp(gap) - np.expm1(gap), 1)
        return np.sign(gap) * np.sqrt(2 * self.exposures * fitted * np.maximum(relative, 0))

    def averaging(self, ages: Array) -> Array:
        """`[interval, age]`: takes forces at single ages to their mean over each interval."""
        inside = (ages >= self.starts[:, None]) & (ages < (self.starts + self.widths)[:, None])
        return np.asarray(inside / self.widths[:, None])


@dataclass(frozen=True)
class Graduation:
    forces: Array
    """The mean over each year of age."""
    degrees_of_freedom: float
    parameters: dict[str, tuple[float, float]]
    """Estimates and standard errors; an error is NaN at a bound."""


@dataclass(frozen=True)
class Solver:
    """Least squares, in at most so many iterations."""

    most: int
    searches: Searches

    def minimise(
        self, residuals: Callable[[Array], Array], start: Array, lowest: Array | float
    ) -> tuple[Array, Array]:
        """The best point, and the residuals' slopes there."""
        from scipy.optimize import least_squares

        stored = self.searches.recall()
        start = stored["point"] if stored else start
        if not np.isfinite(residuals(start)).all():
            raise NumericalError("the values are too extreme to fit")
        found = least_squares(
            residuals,
            start,
            "3-point",
            (lowest, np.inf),
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-12,
            gtol=1e-12,
            max_nfev=self.most,
        )
        if not found.success:
            raise NumericalError(
                f"the fit did not converge in {self.most} iterations: try a simpler method, other "
                "fit_ages or a higher max_iterations"
            )
        if stored:
            squares = np.sum(residuals(start) ** 2)
            confirm(squares - 2 * found.cost < _NO_GAIN * (1 + squares), "the stored fit is best")
        point = start if stored else found.x
        self.searches.keep(point=point)
        return point, np.asarray(found.jac)


def _log_linear_start(data: Observations, centre: float) -> Array:
    positive = data.where(data.forces > 0)
    design = np.vander((positive.starts + positive.widths / 2 - centre) / 10, 2, increasing=True)
    return np.linalg.lstsq(design, np.log(positive.forces))[0]


def fit_formula(data: Observations, formula: Formula, ages: Array, solver: Solver) -> Graduation:
    """The force (a + b exp(c x)) / (1 + d exp(c x)), or the part of it that `formula` names.

    Gompertz has a = d = 0, Makeham d = 0, and Kannisto a = 0 and d = b.

    The search is in parameters of like size, `theta`: the level, log(b exp(c x)) at the rows' mean
    age; the slope, c for a decade; the floor, a over the lowest positive force; and the plateau,
    d / b. A formula has the first `free` of them.
    """
    centre = float(np.mean(data.starts + data.widths / 2))
    free = {"gompertz": 2, "kannisto": 2, "makeham": 3, "perks": 4}[formula]
    if (data.forces > 0).sum() < free:
        raise NumericalError(f"a {formula} fit needs at least {free} rows with positive values")
    scale = float(data.forces[data.forces > 0].min())

    def mean_force(theta: Array, starts: Array, widths: Array | float) -> Array:
        level, slope, floor, plateau = np.append(theta, [0, 0])[:4]
        points = starts[:, None] + np.multiply.outer(widths, (_NODES + 1) / 2)
        rising = np.exp(np.minimum(level + slope * (points - centre) / 10, 100))
        damping = 1 if formula == "kannisto" else plateau
        return np.asarray((scale * floor + rising) / (1 + damping * rising) @ _WEIGHTS / 2)

    def residuals(theta: Array) -> Array:
        return data.residuals(mean_force(theta, data.starts, data.widths))

    start = np.append(_log_linear_start(data, centre), [0.3, 0.3])[:free]
    theta, jacobian = solver.minimise(residuals, start, np.array([-np.inf, -np.inf, 0, 0])[:free])

    level, slope, floor, plateau = np.append(theta, [0, 0])[:4]
    b = np.exp(level - slope * centre / 10)
    b_gradient = np.array([b, -b * centre / 10, 0, 0])
    # The formula's own parameters, each with its gradient in theta, for the delta method.
    natural = {
        "b": (b, b_gradient),
        "c": (slope / 10, np.array([0, 0.1, 0, 0])),
        "a": (scale * floor, np.array([0, 0, scale, 0])),
        "d": (plateau * b, plateau * b_gradient + np.array([0, 0, 0, b])),
    }
    # The floor and the plateau may rest on their bound of 0, where they have no standard error.
    inside = (np.arange(free) < 2) | (theta > 1e-7)
    covariance = np.linalg.pinv(jacobian[:, inside].T @ jacobian[:, inside])
    if data.exposures is None:
        spare = len(data.starts) - free
        covariance *= float(np.sum(residuals(theta) ** 2)) / spare if spare else np.nan
    names = list(natural)[:free]
    slopes = np.array([natural[name][1][:free][inside] for name in names])
    errors = np.where(inside, np.sqrt([row @ covariance @ row for row in slopes]), np.nan)
    estimates = np.array([natural[name][0] for name in names])
    errors = solver.searches.settled(errors, errors + _NO_GAIN * np.abs(estimates))
    parameters = dict(
        zip(names, zip(estimates.tolist(), errors.tolist(), strict=True), strict=True)
    )
    return Graduation(mean_force(theta, ages, 1.0), free, dict(sorted(parameters.items())))


def whittaker_henderson(
    data: Observations, ages: Array, smoothing: float, order: int, solver: Solver
) -> Graduation:
    """Minimise the squared residuals plus `smoothing` times the log force's squared differences."""
    if (data.forces > 0).sum() < max(order, 2):
        raise NumericalError(f"this fit needs at least {max(order, 2)} rows with positive values")
    averaging = data.averaging(ages)
    penalty = np.sqrt(smoothing) * np.diff(np.eye(len(ages)), order, axis=0)

    def residuals(logs: Array) -> Array:
        return np.append(data.residuals(averaging @ np.exp(logs)), penalty @ logs)

    level, slope = _log_linear_start(data, ages[0])
    logs, jacobian = solver.minimise(residuals, level + slope * (ages - ages[0]) / 10, -np.inf)
    leverage = (np.linalg.qr(jacobian)[0][: len(data.starts)] ** 2).sum()
    return Graduation(np.exp(logs), float(solver.searches.settled(leverage, leverage)), {})


def interpolate(data: Observations, ages: Array, monotone: bool) -> Graduation:
    """Keep each interval's survival exactly. Within it, the force is constant, or follows a
    monotone cubic through the cumulative force (Fritsch and Butland), and so is never negative."""
    from scipy.interpolate import PchipInterpolator

    edges = np.append(data.starts, data.starts[-1] + data.widths[-1])
    if (np.diff(edges) != data.widths).any():
        raise NumericalError(
            "interpolation needs a usable value in every row: fit a formula instead"
        )
    forces = data.forces[interval_of(data.starts, ages)]
    if monotone:
        curve = PchipInterpolator(edges, np.append(0, np.cumsum(data.forces * data.widths)))
        forces = np.maximum(curve(ages + 1) - curve(ages), 0)
    return Graduation(
        np.where((ages >= edges[0]) & (ages < edges[-1]), forces, np.nan), len(data.starts), {}
    )


def closing_cubic(last_ages: Array, last_values: Array, ages: Array) -> Array:
    """Beekman and Frye's cubic: through three last probabilities `[..., 3]`, and 1 at the last of
    `ages`."""
    known = np.append(last_ages, ages[-1])
    weights = [Polynomial.fit(known, unit, 3)(ages) for unit in np.eye(len(known))]
    values = last_values @ np.array(weights[:-1]) + weights[-1]
    values[..., -1] = 1
    if (np.diff(values, prepend=last_values[..., -1:]) < 0).any():
        raise NumericalError(
            "the closing cubic does not rise steadily to 1: choose other ages for it"
        )
    return np.asarray(values)
