"""A coarse first look at each life, to choose how far and how finely to solve."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.calculations.insurance.lives import Lives
from sojourn.core.arrays import Array, ratio, time_grid
from sojourn.core.multistate.matrices import exponential
from sojourn.core.multistate.steps import forward
from sojourn.errors import CalculationFailedError
from sojourn.parameters.assumptions import SpotCurve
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


def horizon(lives: Lives) -> Horizon:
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

    quiet = Lives([replace(case, warn=lambda *_: None) for case in lives.cases])
    for tail in _TAILS:
        end = min(term, np.ceil(reported.max()) + tail)
        edges = time_grid(lives.start, end, np.arange(np.ceil(end), dtype=float))
        rates = quiet.rates((edges[:-1] + edges[1:]) / 2)
        living = rates.shape[-2]
        by_band = exponential(rates[..., :living] * np.diff(edges)[:, None, None, None])
        sizes = np.max([leg.grown(edges) for leg in lives.contract.legs], axis=0)
        worth = lives.course(end).log_discount(edges) + np.log(np.clip(sizes, 1e-300, 1e300))
        beyond = edges[:-1] > reported[:, None] - 1e-6
        remaining = np.max(
            [_remaining(m, worth, beyond) for m in np.moveaxis(by_band, 2, 0)], axis=0
        )
        if request.closure == "truncate" or end == term or remaining[:, -1].max() < _NEGLIGIBLE:
            break
    else:
        raise CalculationFailedError(
            "at the last age's rates, too few would ever die for the payments to have a present "
            "value: give the product a term, or use closure 'truncate'",
            "/closure",
        )

    def end_at(tolerance: float) -> Array:
        if request.closure == "truncate":
            return np.asarray(np.minimum(model_end, term))
        done = remaining < tolerance
        return np.where(done.any(axis=1), edges[done.argmax(axis=1)], end)

    occupancy = forward(np.eye(living)[lives.status.state], by_band[:, :, -1])
    occupancy = occupancy * np.exp(worth)[..., None]
    exposure = (occupancy[:, :-1] + occupancy[:, 1:]) * np.diff(edges)[:, None]
    exits = -np.diagonal(rates, axis1=-2, axis2=-1).min(axis=2)
    pace = ratio((exposure * exits).sum(axis=1), exposure.sum(axis=1), 0).max(axis=-1)
    _warn(lives, edges, exposure.sum(axis=-1), model_end)
    return Horizon(
        end_at(_NEGLIGIBLE), end_at(_NEGLIGIBLE_ON_LATTICE), np.minimum(reported, term), pace
    )


def _remaining(moves: Array, log_worth: Array, beyond: np.ndarray) -> Array:
    """`[case, edge]`: the weight of payments at each edge, for anyone alive at the last report."""
    living = moves.shape[-1]
    growth = np.exp(np.diff(log_worth))[..., None, None]
    steps = np.where(beyond[..., None, None], moves * growth, np.eye(living))
    return np.asarray(forward(np.ones(living), steps).sum(axis=-1))


def _warn(lives: Lives, edges: Array, exposure: Array, model_end: Array) -> None:
    def share_after(times: Array) -> Array:
        after = np.clip((edges[1:] - times[:, None]) / np.diff(edges), 0, 1)
        return ratio((exposure * after).sum(axis=1), exposure.sum(axis=1), 0)

    shares, request = share_after(model_end), lives.request
    for index in np.flatnonzero(shares > 0.01).tolist():
        lives.cases[index].warn(
            "closure_matters",
            f"the policy outlasts the model, which ends at age {lives.schedule.end_age:g}: "
            + (
                f"its last rates stand for about {shares[index]:.0%} of the discounted years"
                if request.closure == "constant"
                else "nothing is paid after that age"
            ),
        )
    if isinstance(request.interest, SpotCurve):
        last = max(row.term for row in request.interest.rows)
        for index in np.flatnonzero(share_after(np.array([lives.start + last])) > 1e-6).tolist():
            lives.cases[index].warn(
                "curve_extended", f"the {last:g}-year spot rate stands for longer terms"
            )
