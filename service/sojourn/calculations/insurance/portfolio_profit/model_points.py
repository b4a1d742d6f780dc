"""A large block's policies, with those that are alike taken as one.

Points have the same few times in force and whole years of age between them, so that many can be
tested at once.
"""

from dataclasses import replace

import numpy as np

from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.core.arrays import INSTANT, Array, Indices, Mask, classes_of, distinct, ratio
from sojourn.core.valuation.terms import SAME_DATE

_NOTICEABLE = 1 / 32  # in years: moving a whole group by less changes its values by about 0.3%
_LIKE_AMOUNTS = 1.5  # the most that one may be times another, where a value is not linear in them
_LIKE_SIZES = 1.05
_AGE_DECIMALS = 6


def _mean_of_each(values: Array, weights: Array, classes: Indices) -> Array:
    """`[class]`"""
    total, weight = (1.0 * np.bincount(classes, own) for own in (values * weights, weights))
    return ratio(total, weight, 0)


def _rungs(amounts: Array, apart: float) -> Indices:
    """A number for each, shared by those within that ratio. Zeros and blanks have their own."""
    rung = np.rint(np.log(np.where(amounts > 0, amounts, 1)) / np.log(apart))
    return classes_of(np.where(amounts > 0, rung, -np.inf))


def _offset(moved: Array, weights: Array, groups: Indices) -> Array:
    """`[policy]`: its group's mean of what rounding has `moved`. That is next to nothing where
    policies are evenly spread, but not where they were sold together."""
    mean = _mean_of_each(moved, weights, groups)
    return np.asarray(np.where(np.abs(mean) > _NOTICEABLE, mean, 0)[groups])


def _times(block: Block, weights: Array, groups: Indices) -> Array:
    """A policy on a premium's date stays there. The rest stay between two such dates, since on one
    they would all pay an instalment more."""
    frequency = max(
        (leg.dates.frequency for leg in block.contract.premiums if leg.on_dates), default=1
    )
    parts = 4 if frequency > 2 else 2
    dates = np.rint(block.time * frequency) / frequency
    is_on_a_date = np.abs(block.time - dates) < SAME_DATE
    midway = (np.floor(parts * block.time) + 0.5) / parts
    periods, rest = np.divmod(frequency * np.array([block.time, midway]), 1)
    weights = weights * ~is_on_a_date
    whole = np.rint(_mean_of_each(periods[0] - periods[1], weights, groups))[groups] / frequency
    part = _offset((rest[0] - rest[1]) / frequency, weights, groups)
    return np.where(is_on_a_date, dates, midway + whole + part)


def _issue_ages(block: Block, weights: Array, groups: Indices) -> Array:
    """By age last birthday, since those have as many anniversaries before any whole age."""
    exact = block.age - block.time
    midway = np.floor(exact + SAME_DATE) + 0.5
    return np.round(midway + _offset(exact - midway, weights, groups), _AGE_DECIMALS)


def _near_an_end(block: Block) -> Mask:
    """Rounding would change these policies' last year by much of itself, or take them past it.
    Their points are by month."""
    near = block.time > block.contract.last_payment - 1
    for age in {leg.end_age for leg in block.contract.legs}:
        near |= np.abs(block.age - age) < 1
    return near


def _histories(block: Block) -> list[Indices]:
    """By half years; and on one side of each duration at which a claim's payments start or stop,
    and of each date at which cover starts or stops."""
    claims = [leg.claim_terms for leg in block.contract.legs if leg.claim_terms]
    turns = np.unique([turn for terms in claims for turn in terms.turning_points])
    duration, used = (own * block.has_history for own in (block.duration, block.pool_used))
    rounded = np.rint(2 * duration), np.rint(2 * used), block.served
    dates = np.unique([date for leg in block.contract.legs for date in leg.turning_dates])
    entered = (block.time - duration) * block.has_history
    sides = np.searchsorted(turns, duration, "right"), np.searchsorted(dates, entered, "right")
    return [*map(classes_of, rounded), *sides]


def _holdings(block: Block, floored: bool) -> list[Indices]:
    """A mean will do for amounts in which values are linear, but a blank has no part in one."""
    holding = block.holding
    paid = holding.premiums_paid, holding.claims_paid
    keys = [np.isnan(own).astype(np.intp) for own in paid]
    if floored or not block.contract.is_linear:
        units = np.maximum(holding.units, INSTANT)
        amounts = (holding.premium, *paid) if block.contract.riders else (holding.premium,)
        keys += [_rungs(own / units, _LIKE_AMOUNTS) for own in amounts]
    return keys


def model_points(block: Block, groups: Indices, floored: bool) -> Block:
    """Each has the mean holding of its policies, and the row of the first. `groups` are those of
    the file's rows, and reserves may be `floored`."""
    groups, near = groups[block.rows], _near_an_end(block)
    count = block.count + INSTANT
    size = np.maximum(block.holding.units, INSTANT) * count
    # Points with a history are tested singly in any case, and so they too can keep their means.
    at_means = near | block.has_history
    moved = size * ~at_means
    time, issue_age = _times(block, moved, groups), _issue_ages(block, moved, groups)
    keys = [block.state, classes_of(time), classes_of(issue_age)]
    keys += [classes_of(np.floor(12 * own + 1) * near) for own in (block.time, block.age)]
    point = groups
    for some in (keys, _histories(block), _holdings(block, floored)):  # all at once could overflow
        (first,), point = distinct(point, *some)

    def mean(values: Array) -> Array:
        return _mean_of_each(values, count, point)

    def mean_by_size(values: Array) -> Array:
        return _mean_of_each(values, size, point)

    own, holding, youngest = block.where(first), block.holding, block.basis.model.schedule.first_age
    age = np.where(at_means[first], mean_by_size(block.age), (issue_age + time)[first])
    time = np.where(at_means[first], mean_by_size(block.time), time[first])
    since_issue = time * ~block.contract.states.entered[own.state]
    return replace(
        own,
        age=np.clip(age, youngest, max(block.age.max(), youngest)),
        time=time,
        duration=np.where(own.has_history, mean_by_size(block.duration), since_issue),
        pool_used=mean_by_size(block.pool_used),
        count=1.0 * np.bincount(point, block.count),
        holding=own.holding._replace(
            units=mean(holding.units),
            premium=mean(holding.premium),
            premiums_paid=mean(holding.premiums_paid),
            claims_paid=mean(holding.claims_paid),
        ),
    )


def typical_sizes(points: Block) -> Array:
    """The units over which each spreads a cost per policy. Points of nearly one size take their
    mean, so that they have one product and can be tested at once."""
    units = np.maximum(points.holding.units, INSTANT)
    rung = _rungs(units, _LIKE_SIZES)
    return np.asarray(_mean_of_each(units, points.count + INSTANT, rung)[rung])
