"""One step of a multistate population projection (Rogers, Rogers and Belanger 1989).

Counts are `[batch, age, living]`, and the last age is open.
"""

import numpy as np

from sojourn.core.arrays import Array, Mask, ratio
from sojourn.core.mortality.life_table import accumulate
from sojourn.core.population.matching import match_deaths, unmatched


def group_survivorship(probabilities: Array, years_lived: Array) -> Array:
    """S(x) = L(x)^-1 P(x) L(x + n), with the rest of each row shared among the absorbing states.

    The open group's own members move by P.
    """
    living = years_lived.shape[-1]
    surviving = np.linalg.solve(
        years_lived[:, :-1], probabilities[:, :-1, :, :living] @ years_lived[:, 1:]
    )
    exits = probabilities[:, :-1, :, living:] + probabilities[:, 1:, :, living:]
    shares = ratio(exits, exits.sum(axis=-1, keepdims=True), 1 / exits.shape[-1])
    closed = np.concatenate(
        [surviving, (1 - surviving.sum(axis=-1, keepdims=True)) * shares], axis=-1
    )
    return np.concatenate([closed, probabilities[:, -1:]], axis=1)


def stationary_open_group(
    counts: Array, probabilities: Array, years_lived: Array, expectancy: Array
) -> Array:
    """`[batch, living]`: the paper's open group, N(z - n) L(z - n)^-1 P(z - n) e(z)."""
    entering = probabilities[:, -2, :, : counts.shape[-1]] @ expectancy
    return np.asarray((counts[:, -2, None] @ np.linalg.solve(years_lived[:, -2], entering))[:, 0])


def matched(counts: Array, moves: Array, target: Array) -> tuple[Array, Mask]:
    """The moves, with a common amount added to each state's deaths so that each age dies at
    `target`."""
    living = counts.shape[-1]
    mix = ratio(counts, counts.sum(axis=-1, keepdims=True), 0)
    dying = moves[..., living:].sum(axis=-1)
    wanted = match_deaths(mix, dying - dying.min(axis=-1, keepdims=True), target)
    onward = np.where(
        dying[..., None] < 1, ratio(moves[..., :living], 1 - dying[..., None], 0), np.eye(living)
    )
    exits = ratio(moves[..., living:], dying[..., None], 1 / (moves.shape[-1] - living))
    adjusted = np.concatenate(
        [onward * (1 - wanted[..., None]), exits * wanted[..., None]], axis=-1
    )
    return adjusted, unmatched(mix, wanted, target) & counts.any(axis=-1)


def aged(survivors: Array) -> Array:
    """Each age's survivors at the next age, with the youngest empty and the open group keeping
    its own."""
    counts = np.zeros_like(survivors)
    counts[:, 1:] = survivors[:, :-1]
    counts[:, -1] += survivors[:, -1]
    return counts


def filled_mix(counts: Array, probabilities: Array) -> Array:
    """Each age's shares by state. An empty age takes those of the age below, moved on a step."""
    totals = counts.sum(axis=-1, keepdims=True)
    mix = ratio(counts, totals, 0)
    mix[:, 0, 0] += totals[:, 0, 0] == 0
    for age in np.flatnonzero((totals[:, 1:, 0] == 0).any(axis=0)) + 1:
        moved = (mix[:, age - 1, None] @ probabilities[:, age - 1, :, : counts.shape[-1]])[:, 0]
        moved = np.where(moved.any(axis=-1, keepdims=True), moved, mix[:, age - 1])
        mix[:, age] = np.where(
            totals[:, age] == 0, moved / moved.sum(axis=-1, keepdims=True), mix[:, age]
        )
    return mix


def period_expectancies(mix: Array, probabilities: Array, step: float, exact: bool) -> Array:
    """`[batch, age, living]`: Sullivan's sum on the mix and its own death rates, by trapezoids."""
    surviving = (mix[..., None, :] @ probabilities[..., : mix.shape[-1]]).sum(axis=(-2, -1))
    following = np.concatenate([mix[:, 1:], mix[:, -1:]], axis=1) if exact else mix
    years = step * (mix + surviving[..., None] * following) / 2
    years[:, -1] = ratio(years[:, -1], 1 - surviving[:, -1:])
    return accumulate(surviving, years)


def open_group_flows(counts: Array, flows: Array, moves: Array, in_group: Array) -> Array:
    """`[batch, living, state]`: the open group's flows that leave `in_group` `[batch, living]` in
    it, with those who join from the age below. The rest leave as `moves` has them."""
    living = counts.shape[-1]
    staying = in_group - flows[:, -2, :, :living].sum(axis=1)
    ways_out = moves[:, -1, :, living:]
    exits = ratio(ways_out, ways_out.sum(axis=-1, keepdims=True), 1 / ways_out.shape[-1])
    leaving = (counts[:, -1] - staying)[..., None] * exits
    return np.concatenate([staying[..., None] * np.eye(living), leaving], axis=-1)
