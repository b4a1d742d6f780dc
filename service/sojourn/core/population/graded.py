"""Rickayzen and Walsh's (2000) model of disability in grades, from 0 (able) upward."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Mask, ratio
from sojourn.core.population.matching import match_deaths, unmatched

Number = Array | float


def logistic(ages: Array, young: Number, old: Number, steepness: Number, midpoint: Number) -> Array:
    """A + (D - A) / (1 + B^(C - x))"""
    exponent = np.minimum((midpoint - ages) * np.log(steepness), 300)
    return np.asarray(young + (old - young) / (1 + np.exp(exponent)))


def dip(ages: Array, age: Number, depth: float, width: float) -> Array:
    """The factor on men's onset around one age."""
    return np.asarray(1 - depth * np.exp(-(((ages - age) / width) ** 2)))


def severity(tilt: Array, widths: Array) -> Array:
    """`[..., age, grade from 1]`: W(g) f(x)^(g - 1), scaled to add up to 1."""
    weights = widths[..., None, :] * tilt[..., None] ** np.arange(widths.shape[-1])
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def survivors_moves(
    onset: Array, severities: Array, factor: Number, improvement: Number
) -> tuple[Array, Mask]:
    """`[..., age, from, to]`: deterioration, then improvement by one grade among the rest.

    From grade m to a higher g the chance is onset * severity(g) * factor^m. Also gives the ages at
    which those chances passed 1 and were scaled. The factor and the improvement are `[..., 1]`.
    """
    grade = np.arange(severities.shape[-1] + 1)
    into = np.insert(onset[..., None] * severities, 0, 0, axis=-1)
    moves = into[..., None, :] * (
        np.asarray(factor)[..., None, None] ** grade[:, None] * (grade > grade[:, None])
    )
    worse = moves.sum(axis=-1)
    moves /= np.maximum(worse, 1)[..., None]
    rest = np.maximum(1 - worse, 0)
    better = rest * np.asarray(improvement)[..., None] * (grade > 0)
    moves[..., grade, grade] = rest - better
    moves[..., grade[1:], grade[:-1]] = better[..., 1:]
    return moves, np.asarray((worse > 1).any(axis=-1))


def _aged(mix: Array, dying: Array, moves: Array) -> Array:
    alive = mix * np.maximum(1 - dying, 1e-200)
    return np.asarray(
        ((alive / alive.sum(axis=-1, keepdims=True))[..., None, :] @ moves)[..., 0, :]
    )


def stationary_mix(moves: Array, extra: Array, mortality: Array) -> tuple[Array, Mask]:
    """`[..., age, grade]`: of a cohort that starts able; and the ages whose deaths do not match."""
    mix = np.zeros(moves.shape[:-1])
    mix[..., 0, 0] = 1
    failed = np.zeros(mix.shape[:-1], dtype=bool)
    for age in range(len(mortality) - 1):
        dying = match_deaths(mix[..., age, :], extra[age], mortality[age])
        failed[..., age] = unmatched(mix[..., age, :], dying, mortality[age])
        mix[..., age + 1, :] = _aged(mix[..., age, :], dying, moves[..., age, :, :])
    return mix, failed


class History(NamedTuple):
    dying: Array
    """`[year, age, grade]`"""
    failed: Mask
    """`[year, age]`: where the deaths do not match the population's."""


def run_forward(
    mix: Array, moves: Array, mortality: Array, solve: Callable[[int, Array], Array]
) -> History:
    """Follow the mix `[age, grade]` through the years; `solve` gives a year's death
    probabilities."""
    dying = np.empty(moves.shape[:-1])
    failed = np.empty(mortality.shape, dtype=bool)
    for year in range(len(moves)):
        dying[year] = solve(year, mix)
        failed[year] = unmatched(mix, dying[year], mortality[year])
        mix = np.concatenate([mix[:1], _aged(mix, dying[year], moves[year])[:-1]])
    return History(dying, failed)


def with_disabled_trend(mix: Array, trended: Array, severe: Mask, target: Array) -> Array:
    """Model Q: the `severe` grades die at `trended`, and the rest at whatever then matches.

    That is never negative and never above the severe grades'. Where it would be, they give way.
    """
    severe_deaths = (mix * trended * severe).sum(axis=-1)
    others = (mix * ~severe).sum(axis=-1)
    common = ratio(target - severe_deaths, others, np.inf)
    too_many = trended * severe * np.minimum(ratio(target, severe_deaths, 1), 1)[:, None]
    lowest = trended[:, severe].min(axis=-1, initial=1)
    too_few = match_deaths(mix, (trended - lowest[:, None]) * severe, target)
    within = np.where(severe, trended, common[:, None])
    return np.where(
        (common < 0)[:, None], too_many, np.where((common > lowest)[:, None], too_few, within)
    )
