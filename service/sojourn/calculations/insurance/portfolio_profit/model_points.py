"""A large block's policies, with those that are alike taken as one.

A cohort is a group's policies of a like time in force and history. Its points stand at its mean
time, and whole years of age apart, so that they can be tested at once.
"""

from dataclasses import replace
from math import lcm

import numpy as np

from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.core.arrays import INSTANT, Array, Indices, classes_of, distinct, ratio
from sojourn.core.valuation.terms import SAME_DATE

_LIKE_AMOUNTS = 1.5  # the most that one may be times another, where a value is not linear in them
_LIKE_SIZES = 1.05
_NEAR = 1.5  # years: further than a point can be from any of its policies
_SOON = 10  # years: half a month is then under 0.5% of what is left
_DECIMALS = 9  # of a mean, so that one of equal ages is that age


def _mean_of_each(values: Array, weights: Array, classes: Indices) -> Array:
    """`[class]`"""
    total, weight = (1.0 * np.bincount(classes, own) for own in (values * weights, weights))
    return ratio(total, weight, 0)


def _rungs(amounts: Array, apart: float) -> Indices:
    """A number for each, shared by those within that ratio. Zeros and blanks have their own."""
    rung = np.rint(np.log(np.where(amounts > 0, amounts, 1)) / np.log(apart))
    return classes_of(np.where(amounts > 0, rung, -np.inf))


def _years_from_an_end(block: Block) -> Array:
    """Of the policy, or of a cash flow at an age. Moving a policy changes what is left of those."""
    years = block.contract.last_payment - block.time
    for age in {leg.end_age for leg in block.contract.legs}:
        years = np.minimum(years, np.abs(block.age - age))
    return years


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
    """A mean will do for amounts in which values are linear, but a blank has no part in one.
    Nor has a premium of 0, of which no share is a net premium."""
    holding = block.holding
    paid = holding.premiums_paid, holding.claims_paid
    keys = [own.astype(np.intp) for own in (*np.isnan(paid), holding.premium > 0)]
    if floored or not block.contract.is_linear:
        units = np.maximum(holding.units, INSTANT)
        amounts = (holding.premium, *paid) if block.contract.riders else (holding.premium,)
        keys += [_rungs(own / units, _LIKE_AMOUNTS) for own in amounts]
    return keys


def _cohorts(block: Block, groups: Indices, frequency: int, whole_age: Array) -> Indices:
    """By half years in force, or between payment dates if those are closer. Quarters will do for
    monthly payments that do not end soon. Those who are on a payment's date stay there."""
    years_left = _years_from_an_end(block)
    dates = np.rint(frequency * block.time)
    is_on_a_date = np.abs(block.time - dates / frequency) < SAME_DATE
    parts = np.where((frequency == 12) & (years_left >= _SOON), 4, max(frequency, 2))
    stretch = np.floor(parts * block.time) / parts
    times = np.where(is_on_a_date, -1, stretch), np.where(is_on_a_date, dates, -1)
    # A point with a history is tested singly in any case. So it can be finer, with its own means.
    near = years_left < _NEAR
    is_apart = near | block.has_history
    finer = (
        np.where(is_apart, np.floor(12 * block.time), -1),
        np.where(is_apart, whole_age, -1),
        np.where(near, np.floor(12 * block.age), -1),
    )
    keys = map(classes_of, (parts, *times, *finer))
    return distinct(groups, block.state, *keys, *_histories(block))[1]


def _mean_times(times: Array, frequency: int, weights: Array, cohort: Indices) -> Array:
    """`[cohort]`. The wait for the next payment is their mean wait, as a plain mean's is not."""
    periods = np.floor(frequency * (times + SAME_DATE))
    since_a_date = _mean_of_each(times - periods / frequency, weights, cohort)
    mean = np.rint(_mean_of_each(periods, weights, cohort)) / frequency + since_a_date
    latest = np.zeros(len(mean))
    np.maximum.at(latest, cohort, times)
    return np.clip(mean, 0, latest)


def model_points(block: Block, groups: Indices, floored: bool) -> Block:
    """A point has the mean holding of its policies, and the row of the first. `groups` are those of
    the file's rows, and reserves may be `floored`."""
    holding, count = block.holding, block.count + INSTANT
    size = np.maximum(holding.units, INSTANT) * count
    frequency = lcm(*(leg.dates.frequency for leg in block.contract.legs if leg.on_dates))
    # Those of one age last birthday at issue have as many anniversaries before any whole age.
    issue_age = block.age - block.time
    whole_age = np.floor(issue_age + SAME_DATE)
    cohort = _cohorts(block, groups[block.rows], frequency, whole_age)
    (first,), point = distinct(cohort, classes_of(whole_age), *_holdings(block, floored))

    time = _mean_times(block.time, frequency, size, cohort)[cohort[first]]
    since_a_birthday = _mean_of_each(issue_age - whole_age, size, cohort)[cohort[first]]
    age = np.round(whole_age[first] + since_a_birthday + time, _DECIMALS)
    schedule, own = block.basis.model.schedule, block.where(first)
    oldest = max(block.age.max(), schedule.end_age - 1)
    since_issue = time * ~block.contract.states.entered[own.state]
    return replace(
        own,
        age=np.clip(age, schedule.first_age, oldest),
        time=time,
        duration=np.where(own.has_history, _mean_of_each(block.duration, size, point), since_issue),
        pool_used=_mean_of_each(block.pool_used, size, point),
        count=1.0 * np.bincount(point, block.count),
        holding=own.holding._replace(
            units=_mean_of_each(holding.units, count, point),
            premium=_mean_of_each(holding.premium, count, point),
            premiums_paid=_mean_of_each(holding.premiums_paid, count, point),
            claims_paid=_mean_of_each(holding.claims_paid, count, point),
        ),
    )


def typical_sizes(points: Block) -> Array:
    """The units over which each point spreads a cost per policy. Points of nearly one size take
    their mean, so that they have one product and can be tested at once."""
    units = np.maximum(points.holding.units, INSTANT)
    rung = _rungs(units, _LIKE_SIZES)
    return np.asarray(_mean_of_each(units, points.count + INSTANT, rung)[rung])
