"""A coarse first look at each life, to choose how far and how finely to solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.calculations.insurance.policy.lives import TERM_OVER, Lives
from sojourn.core.arrays import Array, ratio, time_grid
from sojourn.core.multistate.matrices import exponential, reachable
from sojourn.core.multistate.recursions import forward_by_pairs
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.errors import CalculationFailedError
from sojourn.parameters.compiled.schedule import TableSchedule

_OLDEST_REPORTED = 120  # for a table whose last age group is open
_TAILS = (64, 512, 2_048)  # years beyond the last report, tried in turn
_CUT_OFF_YEARS = 8  # enough to say what a truncation leaves out
_NEGLIGIBLE = 1e-13  # the weight of later payments, where those at the last report weigh 1
_NEGLIGIBLE_ON_LATTICE = 1e-5
_UNSEEN = 1e-13  # of the lives' weight when the last leg has begun to pay
_FEW_CLAIMS = 1e-4  # of the weight of claims at their onset


@dataclass(frozen=True)
class Horizon:
    """Each `[case]`, in years since issue."""

    end: Array
    """The term, or when what is left to pay is negligible."""
    lattice_end: Array
    """The same, to the lattice's accuracy."""
    last_reserve: Array
    outlived: Array
    """When too few of the policy's own lives are left to move a present value."""
    pace: Array
    """The typical rate, per year, of leaving the state that is left fastest."""
    longest_claim: Array
    """Too few claims last longer for their duration to matter."""

    def among(self, places: Sequence[int]) -> "Horizon":
        return Horizon(*(values[list(places)] for values in vars(self).values()))


@dataclass(frozen=True)
class Outlook:
    """The lives a policy year at a time, at the rates of each year's middle."""

    lives: Lives
    edges: Array
    rates: Array
    """Generators `[case, year, band, living, state]`."""
    moves: Array
    """`[case, year, band, living, living]`, with nobody lapsing."""
    reached: Array
    """`[case, edge, living, living]`: from each state at the start, at the last band's rates."""
    rates_inexact: bool
    """Whether the model is a table of probabilities that no rates give exactly."""

    @classmethod
    def of(cls, lives: Lives, end: float) -> "Outlook":
        edges = time_grid(lives.start, end, np.arange(np.ceil(end), dtype=float))

        def yearly() -> tuple[Array, Array, Array, bool]:
            codes: set[str] = set()
            quiet = lives.rates.telling(lambda code, _: codes.add(code))
            rates = quiet.generators((edges[:-1] + edges[1:]) / 2).whole()
            living = rates.shape[-2]
            moves = exponential(rates[..., :living] * np.diff(edges)[:, None, None, None])
            reached = forward_by_pairs(np.eye(living)[None], moves[:, :, -1])
            return rates, moves, reached, "no_exact_rates" in codes

        return cls(lives, edges, *lives.kept(("outlook", end), yearly))

    def occupancy(self, state: int, lapsing: Array | None = None) -> Array:
        """`[case, edge, living]`, at the last band's rates, and with these chances of lapsing."""
        if lapsing is None or not lapsing.any():
            return self.reached[:, :, state]
        moves = self.moves[:, :, -1] * (1 - lapsing[:, :, None])
        return forward_by_pairs(np.eye(moves.shape[-1])[None, None, state], moves)[:, :, 0]

    def last_alone(self) -> "Outlook":
        """That of the last of the lives."""
        arrays = self.rates[-1:], self.moves[-1:], self.reached[-1:]
        return Outlook(self.lives.among(-1), self.edges, *arrays, self.rates_inexact)

    def log_worth(self, sizes: Array) -> Array:
        """`[case, edge]`: of a payment of these sizes at each edge."""
        return self.lives.log_discount(self.edges) + np.log(np.clip(sizes, 1e-300, 1e300))


def _model_end(lives: Lives) -> Array:
    return lives.start + lives.schedule.end_age - lives.ages


def _last_reported(lives: Lives) -> Array:
    schedule, request = lives.schedule, lives.request
    reported = _model_end(lives)
    if (
        isinstance(schedule, TableSchedule)
        and schedule.open_ended
        and request.closure == "constant"
    ):
        reported = lives.start + np.maximum(max(schedule.end_age, _OLDEST_REPORTED) - lives.ages, 1)
    if (past := reported < lives.start + TERM_OVER).any():
        if request.closure == "truncate":
            raise CalculationFailedError(
                "closure 'truncate' ends the table before this age", "/closure"
            )
        reported = np.where(past, lives.start + 1, reported)  # a portfolio's model point
    return reported


class _FarEnough(NamedTuple):
    outlook: Outlook
    log_worth: Array
    """`[case, edge]`: of the payment that grows fastest."""
    remaining: Array
    """`[case, edge]`: the weight of payments then, for anyone alive at the last report."""


def _far_enough(lives: Lives, reported: Array) -> _FarEnough:
    request, term = lives.request, lives.contract.last_payment
    growths = {leg.growth for leg in lives.contract.legs}
    for tail in _TAILS if request.closure == "constant" else [_CUT_OFF_YEARS]:
        end = min(term, np.ceil(reported.max()) + tail)
        outlook = Outlook.of(lives, end)
        edges = outlook.edges
        worth = outlook.log_worth(np.max([own.at_most(edges) for own in growths], axis=0))
        beyond = edges[:-1] > reported[:, None] - 10 * SAME_DATE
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
    return _FarEnough(outlook, worth, remaining)


def outlook_of(lives: Lives) -> Outlook:
    """Until what is left to pay is negligible."""
    return _far_enough(lives, _last_reported(lives)).outlook


def horizon(lives: Lives, unseen: float = _UNSEEN) -> tuple[Horizon, Outlook]:
    """Lives count as gone once their weight has fallen to `unseen`."""
    reported, term = _last_reported(lives), lives.contract.last_payment
    outlook, worth, remaining = _far_enough(lives, reported)
    edges = outlook.edges

    def end_at(tolerance: float) -> Array:
        if lives.request.closure == "truncate":
            return np.asarray(np.minimum(_model_end(lives), term))
        done = remaining < tolerance
        return np.asarray(edges[np.where(done.any(axis=1), done.argmax(axis=1), -1)])

    occupancy = outlook.occupancy(lives.status.state) * np.exp(worth)[..., None]
    exposure = (occupancy[:, :-1] + occupancy[:, 1:]) * np.diff(edges)[:, None]
    exits = -np.diagonal(outlook.rates, axis1=-2, axis2=-1).min(axis=2)
    pace = ratio((exposure * exits).sum(axis=1), exposure.sum(axis=1), 0).max(axis=-1)
    ends = end_at(_NEGLIGIBLE), end_at(_NEGLIGIBLE_ON_LATTICE)
    outlived = _outlived(lives, edges, occupancy.sum(axis=-1), unseen)
    longest = _longest_claim(lives, outlook)
    return Horizon(*ends, np.minimum(reported, term), outlived, pace, longest), outlook


def _longest_claim(lives: Lives, outlook: Outlook) -> Array:
    """A bound, from the slowest ways out of the claims whose payments follow their own dates."""
    widths = np.diff(outlook.edges)
    claims = [leg.paying_states for leg in lives.contract.legs if leg.claim_memory]
    longest = np.zeros(len(lives.cases))
    for states in claims:
        bands = lives.rates.bands
        # The bands of duration repeat for each age at onset: this takes the last band of each.
        settled = outlook.rates[:, :, len(bands) - 1 :: len(bands)]
        leaving = -settled[..., np.flatnonzero(states)].sum(axis=-1)[..., states].max(axis=(2, 3))
        rises = max(leg.growth.rate for leg in lives.contract.legs)
        fading = (leaving - np.log1p(rises)) * widths - np.diff(lives.log_discount(outlook.edges))
        years = (np.cumsum(np.sort(fading), axis=1) < -np.log(_FEW_CLAIMS)).sum(axis=1) + 1
        longest = np.maximum(longest, years + bands[-1])
    return np.asarray(np.minimum(longest, widths.sum() + lives.status.duration))


def _outlived(lives: Lives, edges: Array, weights: Array, unseen: float) -> Array:
    """From the lives' weights `[case, edge]`, against those when the last leg has begun to pay."""
    begun = max(lives.start, *(leg.first_payment(lives.start) for leg in lives.contract.legs))
    reference = weights[:, min(int(np.searchsorted(edges, begun + 1)), len(edges) - 1), None]
    seen = (weights >= unseen * reference) * np.arange(len(edges))
    return np.asarray(edges[np.minimum(seen.max(axis=1) + 1, len(edges) - 1)])


def _remaining(moves: Array, log_worth: Array, beyond: np.ndarray) -> Array:
    """`[band, case, edge, living]`: the weight of payments at each edge, for anyone alive at the
    last report."""
    cases, years, bands, living, _ = moves.shape
    first = int(beyond.any(axis=0).argmax()) if beyond.any() else years
    remaining = np.ones((bands, cases, years + 1, living))
    if first < years:
        growth = np.exp(np.diff(log_worth))[:, first:, None, None]
        steps = np.moveaxis(moves[:, first:], 2, 0) * growth
        steps = np.where(beyond[:, first:, None, None], steps, np.eye(living))
        found = forward_by_pairs(np.ones((1, 1, living)), steps.reshape(-1, *steps.shape[2:]))
        remaining[:, :, first:] = found.reshape(bands, cases, -1, living)
    return remaining


def _remaining_to_pay(outlook: Outlook, leg: Leg, beyond: np.ndarray) -> Array:
    """`[case, edge]`: the same for one leg, allowing for all that ends its payments but death."""
    edges, living = outlook.edges, outlook.moves.shape[-1]
    among_living = outlook.rates[..., :living]
    leads_to = reachable(among_living.max(axis=(0, 1, 2)) > 0)
    paying = leg.paying_states
    lapsing = outlook.lives.lapse.yearly_force(edges[:-1]) * (not leg.outlasts_lapse)
    leaving = (leg.wearing_out(leads_to) + lapsing)[:, :, None, :, None] * np.eye(living)
    moves = exponential((among_living - leaving) * np.diff(edges)[:, None, None, None])
    moves = moves * leads_to[:, paying].any(axis=1)
    remaining = _remaining(moves, outlook.log_worth(leg.growth.at(edges)), beyond)
    running = edges <= np.maximum(leg.dates.end, edges[beyond.argmax(axis=1), None]) + 1
    return np.where(running, remaining.sum(axis=-1).max(axis=0), 0)
