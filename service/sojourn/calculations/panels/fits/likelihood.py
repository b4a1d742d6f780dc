"""A design's likelihood, as a function of the free parameters."""

from collections.abc import Callable

import numpy as np

from sojourn.calculations.panels.fits.constraints import Coefficients, Parameters
from sojourn.calculations.panels.fits.design import Design
from sojourn.core.arrays import Array, Mask
from sojourn.core.estimation import intervals
from sojourn.core.estimation.hidden import HiddenStates
from sojourn.core.estimation.intervals import distinct_segments

_NEAR_CAP = 0.99


class Likelihood:
    """Covariates are centred and scaled, and weights have a mean of 1."""

    def __init__(
        self,
        design: Design,
        listed: Coefficients,
        hidden: HiddenStates | None,
        on_evaluation: Callable[[], None],
    ):
        self._design = design
        self._listed = listed
        self._hidden = hidden
        self._on_evaluation = on_evaluation
        self._latest: dict[tuple[bytes, float], tuple[Array, Array, Array]] = {}
        columns = design.columns
        binary = np.isin(columns, (0, 1)).all(axis=1)
        centre = columns.mean(axis=1) * ~binary
        scale = np.where(binary | (np.ptp(columns, axis=1) == 0), 1, columns.std(axis=1))
        self.parameters = Parameters(listed, centre, scale)

        self._segments = design.segments
        self._columns = (columns - centre[:, None]) / scale[:, None]
        self._kind = np.arange(len(design.opening))
        if design.segments.count.max() == 1 and not hidden:
            self._segments, self._columns, self._kind = distinct_segments(
                self._segments, self._columns
            )
        given = design.visits.weights[design.opening]
        self.mean_weight = float(given.mean())
        self.weights = given / self.mean_weight
        self._totals = np.bincount(self._kind, self.weights)
        self._weighted = (self._columns * np.repeat(self._totals, self._segments.count)).T

    def _log_rates(self, scaled: Array) -> Array:
        listed = self._listed
        matrix = np.zeros((len(self._design.moves.origins), len(self._columns)))
        matrix[listed.transition, listed.term] = scaled[: len(listed.term)]
        return np.asarray(matrix @ self._columns)

    def _evaluate(self, free: Array, cap: float) -> tuple[Array, Array, Array]:
        """As `HiddenStates.likelihood`. A search starts where its scores were just found."""
        key = (free.tobytes(), cap)
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = self._evaluated(free, cap)
        return self._latest[key]

    def _evaluated(self, free: Array, cap: float) -> tuple[Array, Array, Array]:
        self._on_evaluation()
        scaled = self.parameters.scaled(free)
        moves = self._design.moves
        segments = self._segments
        log_rates = self._log_rates(scaled)
        if self._hidden:
            log_odds = scaled[len(self._listed.term) :]
            return self._hidden.likelihood(moves, segments, log_rates, log_odds, cap)
        if self._design.likelihood == "intervals":
            logs, gradient = intervals.continuous(moves, segments, log_rates, cap)
        elif self._design.likelihood == "exact_times":
            logs, gradient = intervals.exactly_timed(moves, segments, log_rates)
        else:
            logs, gradient = intervals.logit(moves, segments, log_rates)
        return logs, gradient, np.empty((0, len(logs)))

    def objective(self, free: Array, cap: float) -> tuple[float, Array]:
        """Minus the log likelihood, and its gradient."""
        logs, gradient, in_log_odds = self._evaluate(free, cap)
        in_rates = (gradient @ self._weighted)[self._listed.transition, self._listed.term]
        in_scaled = np.append(in_rates, in_log_odds @ self._totals)
        return -float(logs @ self._totals), -in_scaled @ self.parameters.spread

    def worst(self, free: Array, cap: float) -> float:
        """Minus the log likelihood of the least likely segment."""
        return -float(self._evaluate(free, cap)[0].min())

    def scores(self, free: Array, cap: float) -> Array:
        """`[segment, parameter]`, not weighted."""
        _, gradient, in_log_odds = self._evaluate(free, cap)
        in_rates = [
            np.add.reduceat(gradient[move] * self._columns[term], self._segments.first_piece)
            for move, term in zip(self._listed.transition, self._listed.term, strict=True)
        ]
        by_kind = np.array([*in_rates, *in_log_odds]).T @ self.parameters.spread
        return np.asarray(by_kind)[self._kind]

    def on_cap(self, free: Array, cap: float) -> Mask:
        """`[transition]`"""
        events = self._log_rates(self.parameters.scaled(free)) + np.log(self._segments.years)
        reached = events.max(axis=1) > np.log(_NEAR_CAP * cap)
        return np.asarray(reached & (self._design.likelihood == "intervals"))
