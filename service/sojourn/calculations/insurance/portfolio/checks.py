"""Choosing the policies of a large block that are also valued singly."""

from collections.abc import Iterator

import numpy as np

from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.core.arrays import Array, Indices, interval_of
from sojourn.core.valuation.legs import Annuity

_AT_EACH_EDGE = 5
_ANYWHERE = 12
_RISE_IN_RATES = 0.1  # a year of age
_NEAR = 1 / 12  # in years: a step of the lattice


def spread_out(block: Block) -> Indices:
    """For each state, as many as the request asks for."""
    return np.concatenate([_evenly(own, block.case.request.checks) for own in _by_state(block)])


def hardest(block: Block) -> Indices:
    """For each state, some of those next to each edge at which interpolation is at its worst."""
    chosen = []
    for own in _by_state(block):
        part = block.where(own)
        # An error grows with the policy's size and with its rates, so such policies come first.
        order = -part.holding.units * np.exp(_RISE_IN_RATES * part.age)
        chosen.append(own[_at_ranks(order, _evenly(np.arange(len(own)), _ANYWHERE))])
        for distance in _distances(part):
            if np.isfinite(nearest := float(distance.min())) and nearest < np.max(distance):
                near = np.flatnonzero(distance <= nearest + _NEAR)
                first = np.arange(min(len(near), _AT_EACH_EDGE))
                chosen.append(own[near[_at_ranks(order[near], first)]])
    return np.unique(np.concatenate(chosen))


def _at_ranks(keys: Array, ranks: Indices) -> Indices:
    """`np.argsort(keys, kind="stable")[ranks]`, but sooner where the ranks are few."""
    ordered = np.sort(keys)
    among_equals = ranks - np.searchsorted(ordered, ordered[ranks])
    pairs = zip(ordered[ranks], among_equals, strict=True)
    return np.array([np.flatnonzero(keys == key)[place] for key, place in pairs])


def _by_state(block: Block) -> list[Indices]:
    states = np.flatnonzero(np.bincount(block.state))
    return [np.flatnonzero(block.state == state) for state in states]


def _evenly(places: Indices, count: int) -> Indices:
    count = min(count, len(places))
    return places[((np.arange(count) + 0.5) / count * len(places)).astype(np.intp)]


def _distances(block: Block) -> Iterator[Array]:
    """Of policies in one state, in years."""
    time, legs = block.time, block.contract.legs
    yield block.age.max() - block.age
    if (starts := block.row_starts).size:
        row = interval_of(starts, block.age)
        yield np.abs(block.age - starts[row])
        yield np.abs(np.append(starts, np.inf)[row + 1] - block.age)
    for age in sorted({leg.end_age for leg in legs} - {np.inf}):
        yield np.abs(block.age - age)
    for age in block.onset_ages:
        yield np.abs(block.age - block.duration * block.timed[block.state] - age)
    for moment in sorted({date for leg in legs for date in leg.turning_dates}):
        yield np.abs(time - moment)
        yield np.abs(time - moment + 0.5)  # a table's row may change just before it or just after
    if not block.has_history.any():
        return
    durations = set(block.newly_issued.rates.bands.tolist())
    durations |= {at for leg in legs if leg.claim_terms for at in leg.claim_terms.turning_points}
    for duration in sorted(durations):
        yield np.abs(block.duration - duration)
    for leg in legs:
        if isinstance(leg, Annuity) and leg.pool:
            left = leg.pool.left(block.pool_used)
            yield np.where(left > 0, left, np.inf)
            if drain := leg.pool.drains[block.state[0]]:
                # Whether the pool outlasts the claim, or a payment date, may turn on a day.
                first, last = leg.paid_stretch(time, time + np.inf, time - block.duration)
                spent = first + left / drain
                yield np.abs(spent - last)
                for frequency in sorted(
                    {other.dates.frequency for other in legs if other.on_dates}
                ):
                    yield np.abs(spent - np.rint(spent * frequency) / frequency)
