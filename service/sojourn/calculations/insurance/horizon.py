"""A coarse first look at each life, to choose how far and how finely to solve."""

from dataclasses import dataclass

import numpy as np

from sojourn.calculations.insurance.lives import Lives
from sojourn.core.arrays import Array, ratio, time_grid
from sojourn.core.multistate.matrices import exponential, reachable
from sojourn.core.multistate.steps import forward
from sojourn.core.valuation.terms import Course, Leg
from sojourn.errors import CalculationFailedError
from sojourn.parameters.schedule import TableSchedule

_OLDEST_REPORTED = 120  # for a table whose last age group is open
_TAILS = (8, 64, 512, 2_048)
_NEGLIGIBLE = 1e-13
_NEGLIGIBLE_ON_LATTICE = 1e-5


@dataclass(frozen=True)
class Horizon:
    """Each `[case]`, in years since issue."""

    end: Array
    """The term, or when what is left to pay is negligible."""
    lattice_end: Array
    """The same, to the lattice's accuracy."""
    last_reserve: Array
    pace: Array
    """The typical rate, per year, of leaving the state that is left fastest."""


@dataclass(frozen=True)
class Outlook:
    """The lives a policy year at a time, at the rates of each year's middle."""

    course: Course
    edges: Array
    rates: Array
    """Generators `[case, year, band, living, state]`."""
    moves: Array
    """`[case, year, band, living, living]`, with nobody lapsing."""
    rates_inexact: bool
    """Whether the model is a table of probabilities that no rates give exactly."""

    @classmethod
    def of(cls, lives: Lives, end: float) -> "Outlook":
        codes: set[str] = set()
        quiet = lives.quietly(lambda code, _: codes.add(code))
        edges = time_grid(lives.start, end, np.arange(np.ceil(end), dtype=float))
        rates = quiet.rates((edges[:-1] + edges[1:]) / 2)
        moves = exponential(rates[..., : rates.shape[-2]] * np.diff(edges)[:, None, None, None])
        return cls(lives.course(end), edges, rates, moves, "no_exact_rates" in codes)

    def log_worth(self, sizes: Array) -> Array:
        """`[case, edge]`: of a payment of these sizes at each edge."""
        return self.course.log_discount(self.edges) + np.log(np.clip(sizes, 1e-300, 1e300))


def horizon(lives: Lives) -> tuple[Horizon, Outlook]:
    schedule, request = lives.schedule, lives.request
    term = request.product.term or np.inf
    model_end = lives.start + schedule.end_age - lives.ages
    reported = model_end
    if (
        isinstance(schedule, TableSchedule)
        and schedule.open_ended
        and request.closure == "constant"
    ):
        reported = lives.start + np.maximum(max(schedule.end_age, _OLDEST_REPORTED) - lives.ages, 1)
    if (reported < lives.start + 1e-3).any():
        raise CalculationFailedError(
            "closure 'truncate' ends the table before this age", "/closure"
        )

    for tail in _TAILS:
        end = min(term, np.ceil(reported.max()) + tail)
        outlook = Outlook.of(lives, end)
        edges = outlook.edges
        worth = outlook.log_worth(np.max([leg.grown(edges) for leg in lives.contract.legs], axis=0))
        beyond = edges[:-1] > reported[:, None] - 1e-6
        remaining = _remaining(outlook.moves, worth, beyond).sum(axis=-1).max(axis=0)
        if request.closure == "truncate" or end == term or remaining[:, -1].max() < _NEGLIGIBLE:
            break
    else:
        endless = remaining[:, -1] >= _NEGLIGIBLE
        by_leg = [_remaining_to_pay(outlook, leg, beyond) for leg in lives.contract.legs]
        remaining[endless] = np.max(by_leg, axis=0)[endless]
        if not remaining[:, -1].max() < _NEGLIGIBLE:
            raise CalculationFailedError(
                "at the last age's rates, too few would ever die for the payments to have a "
                "present value: give the product a term, or use closure 'truncate'",
                "/closure",
            )

    def end_at(tolerance: float) -> Array:
        if request.closure == "truncate":
            return np.asarray(np.minimum(model_end, term))
        done = remaining < tolerance
        return np.where(done.any(axis=1), edges[done.argmax(axis=1)], end)

    living = outlook.moves.shape[-1]
    occupancy = forward(np.eye(living)[lives.status.state], outlook.moves[:, :, -1])
    occupancy = occupancy * np.exp(worth)[..., None]
    exposure = (occupancy[:, :-1] + occupancy[:, 1:]) * np.diff(edges)[:, None]
    exits = -np.diagonal(outlook.rates, axis1=-2, axis2=-1).min(axis=2)
    pace = ratio((exposure * exits).sum(axis=1), exposure.sum(axis=1), 0).max(axis=-1)
    ends = end_at(_NEGLIGIBLE), end_at(_NEGLIGIBLE_ON_LATTICE)
    return Horizon(*ends, np.minimum(reported, term), pace), outlook


def _remaining(moves: Array, log_worth: Array, beyond: np.ndarray) -> Array:
    """`[band, case, edge, living]`: the weight of payments at each edge, for anyone alive at the
    last report."""
    living = moves.shape[-1]
    growth = np.exp(np.diff(log_worth))[..., None, None]
    steps = np.where(beyond[..., None, None], np.moveaxis(moves, 2, 0) * growth, np.eye(living))
    return np.stack([forward(np.ones(living), band) for band in steps])


def _remaining_to_pay(outlook: Outlook, leg: Leg, beyond: np.ndarray) -> Array:
    """`[case, edge]`: the same for one leg, allowing for all that ends its payments but death."""
    edges, living = outlook.edges, outlook.moves.shape[-1]
    among_living = outlook.rates[..., :living]
    leads_to = reachable(among_living.max(axis=(0, 1, 2)) > 0)
    paying = (leg.in_states > 0) | leg.on_moves.any(axis=1)
    # A limit that is used up at a constant rate lasts longer, in the end, than the true one.
    using_up: Array = np.zeros(living)
    if leg.gate and leg.gate.pool:
        using_up = leg.gate.pool.drains / leg.gate.pool.years
    elif leg.gate and not leads_to[np.ix_(paying, ~leg.gate.states)].any():
        using_up = leg.gate.states / (leg.gate.elimination + leg.gate.cap)
    lapsing = -np.log1p(-np.minimum(outlook.course.lapse_in(edges[:-1]), 1 - _NEGLIGIBLE))
    leaving = (using_up + lapsing)[:, :, None, :, None] * np.eye(living)
    moves = exponential((among_living - leaving) * np.diff(edges)[:, None, None, None])
    moves = moves * leads_to[:, paying].any(axis=1)
    remaining = _remaining(moves, outlook.log_worth(leg.grown(edges)), beyond)
    running = edges <= np.maximum(leg.end, edges[beyond.argmax(axis=1), None]) + 1
    return np.where(running, remaining.sum(axis=-1).max(axis=0), 0)
