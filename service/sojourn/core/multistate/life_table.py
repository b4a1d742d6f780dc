"""Multistate life tables (Rogers, Rogers and Belanger 1989)."""

from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Mask, NumericalError, ratio
from sojourn.core.multistate.matrices import reachable
from sojourn.core.multistate.processes import Process
from sojourn.core.multistate.steps import Steps, backward, forward
from sojourn.core.tolerances import ROUNDING

_NOBODY = 1e-10  # a chance of surviving a step below this leaves no mix to speak of
_FOR_EVER = 1e30  # years


@dataclass(frozen=True)
class LifeTable:
    """All in years or probabilities, with the living states first."""

    expectancies: Array
    """`[batch, step, from, living]`"""
    population_expectancies: Array
    """`[batch, step, living]`; NaN where nobody survives."""
    occupancy: Array
    """`[batch, step + 1, state]`"""
    years_by_step: Array
    """`[batch, step + 1]`: the starting mix's years in each step, and then those that repeating
    the last step gives, or would give."""


def immortal(last_step: Array) -> Mask:
    """The living states `[batch, living]` that could never die if this step were repeated."""
    living = last_step.shape[-2]
    dying = last_step[..., living:].sum(axis=-1) > ROUNDING
    return ~np.asarray((reachable(last_step[..., :living] > 0) & dying[:, None, :]).any(axis=-1))


def life_table(probabilities: Array, years_lived: Array, mix: Array, repeat: bool) -> LifeTable:
    """e(x) = L(x) + P(x) e(x + n), with the last step repeated for ever if `repeat`.

    probabilities P `[batch, step, living, state]`; years_lived L `[batch, step, living, living]`;
    mix `[batch, living]`, adding up to 1.
    """
    living = mix.shape[-1]
    steps = Steps(probabilities[..., :living], years_lived)
    endless = immortal(probabilities[:, -1]).any(axis=-1)
    tail = np.zeros_like(years_lived[:, -1])
    tail[~endless] = _repeated(Steps(steps.moves[~endless, -1:], steps.gains[~endless, -1:]))
    expectancies = backward(steps, tail if repeat else 0)

    alive = forward(mix, steps.moves)
    absorbed = np.cumsum((alive[:, :-1, None] @ probabilities[..., living:])[:, :, 0], axis=1)
    absorbed = np.concatenate([np.zeros_like(absorbed[:, :1]), absorbed], axis=1)
    population = (_survivors_mix(alive)[:, :, None] @ expectancies)[:, :, 0]

    beyond = (alive[:, -1] * tail.sum(axis=-1)).sum(axis=-1)
    beyond[endless & (alive[:, -1].sum(axis=-1) > _NOBODY)] = _FOR_EVER
    within = np.einsum("bsi,bsij->bs", alive[:, :-1], years_lived)
    occupancy = np.concatenate([alive, absorbed], axis=-1)
    return LifeTable(expectancies, population, occupancy, np.column_stack([within, beyond]))


def classical_values(
    probabilities: Array, alive: Array, widths: Array, interest: Array, repeat: bool
) -> tuple[Array, Array]:
    """For the survivors `[batch, step]`: the chance of dying in the step; and `[3, batch, step]`,
    the annuity due, the annuity immediate and the insurance, all paid on the steps' ends."""
    living = alive.shape[-1]
    staying = probabilities[..., :living]
    dying = probabilities[..., living:].sum(axis=-1)
    discount = (1 + interest[:, None, None]) ** -widths[:, None]
    due = np.broadcast_to(widths[:, None], dying.shape)
    gains = np.stack([due, due * discount * (1 - dying), discount * dying], axis=-1)
    steps = Steps(discount[..., None] * staying, gains)
    if repeat and (np.abs(np.linalg.eigvals(steps.moves[:, -1])) >= 1).any():
        raise NumericalError("at this interest, an annuity on the last step has no finite value")
    mix = _survivors_mix(alive.copy())
    return (mix * dying).sum(axis=-1), np.einsum("bsi,bsik->kbs", mix, _totals(steps, repeat))


def _survivors_mix(alive: Array) -> Array:
    survivors = alive.sum(axis=-1, keepdims=True)
    gone = (survivors[:, 1:] <= _NOBODY * survivors[:, :-1]) | (survivors[:, 1:] < 1e-290)
    survivors[:, 1:][np.logical_or.accumulate(gone, axis=1)] = 0
    return ratio(alive[:, :-1], survivors[:, :-1])


def _repeated(steps: Steps) -> Array:
    """(I - P)^-1 L for the last step."""
    identity = np.eye(steps.moves.shape[-1])
    return np.asarray(np.linalg.solve(identity - steps.moves[:, -1], steps.gains[:, -1]))


def _totals(steps: Steps, repeat: bool) -> Array:
    return backward(steps, _repeated(steps) if repeat else 0)


def standard_deviations(process: Process, living: int, repeat: bool) -> Array:
    """Of the years still to be spent in each state, `[batch, step, from, living]`."""
    moments = np.concatenate(
        [_totals(process.moments(state), repeat) for state in range(living)], axis=-1
    )
    variances: Array = np.maximum(2 * moments[:, :, :living] - moments[:, :, living:] ** 2, 0)
    return np.sqrt(variances)


def entry_statistics(process: Process, repeat: bool) -> tuple[Array, Array, Array]:
    """The chance of entering each state, the mean wait of those who do, and the spells in it.

    Each is `[batch, step, from, state]`. Being in a state already counts as entering it now.
    """
    entries = _totals(process.entries(), repeat)
    living, states = entries.shape[-2:]
    first = np.concatenate(
        [_totals(process.first_entry(state), repeat) for state in range(states)], axis=-1
    )
    already = np.eye(living, states)
    chance = np.clip(first[:, :, living:] + already, 0, 1)
    wait = ratio(first[:, :, :living], np.where(chance > ROUNDING, chance, 0))
    return chance, wait, entries + already
