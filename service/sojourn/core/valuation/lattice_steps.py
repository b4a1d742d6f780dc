"""The moves and payments of each cohort over each step of the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, interval_of, time_grid
from sojourn.core.multistate.matrices import upper_blocks
from sojourn.core.multistate.steps import Steps, integrate_constant
from sojourn.core.valuation.cohorts import Cohorts, same_clock
from sojourn.core.valuation.payments import accrual_rates, overlap, step_payments
from sojourn.core.valuation.terms import Course, Leg


@dataclass(frozen=True)
class LatticeSteps:
    """Matrices `[batch, kind, from, ...]`, where cohorts with the same rates share a kind."""

    kinds: Indices
    """`[step, slot or 1]`"""
    staying: Array
    """Moves that leave the clock running."""
    restarting: Array
    """Moves into the step's newest cohort."""
    paid: Array
    value: Array
    part_weights: Array


def mean_rates(course: Course, nodes: Array) -> Array:
    """Generators `[batch, step, band, living, state]`, averaged over the jumps inside each step."""
    edges = time_grid(nodes[0], nodes[-1], nodes, course.all_jumps)
    rates = course.rates((edges[:-1] + edges[1:]) / 2)
    if len(edges) == len(nodes):
        return rates
    totals = np.add.reduceat(
        rates * np.diff(edges)[:, None, None, None], interval_of(edges, nodes[:-1] + 1e-7), axis=1
    )
    return np.asarray(totals / np.diff(nodes)[:, None, None, None])


def lattice_steps(
    course: Course,
    cohorts: Cohorts,
    legs: Sequence[Leg],
    clocks: Indices,
    uncovered: Mask,
    waiting: float,
) -> LatticeSteps:
    """Each `uncovered` state gains a twin, after the others, for claims begun before `waiting`."""
    nodes, widths = cohorts.nodes, np.diff(cohorts.nodes)
    generators = mean_rates(course, nodes)
    living = generators.shape[-2]
    original = with_twins(uncovered)
    lapsing = course.lapse_force(nodes[:-1])[:, :, None, :, None] * np.eye(living)
    moves = (generators[..., :living] - lapsing)[..., original[:, None], original]
    if uncovered.any():
        moves = moves * _routes(uncovered, overlap(nodes[:-1], nodes[1:], 0, waiting) / widths)
    plain = [leg for leg in legs if leg.gate is None]
    gains = accrual_rates(plain, generators)[..., original, :] if plain else moves[..., :0]
    rates = np.concatenate([moves, gains], axis=-1)

    step, ages, kinds = _kinds(cohorts, course.bands)
    own = _band_means(rates, course.bands, step, ages, widths[step])
    newest = _band_means(rates, course.bands, np.arange(len(widths)), 0 * widths, widths / 2)
    size, same = len(original), same_clock(clocks[original])
    both, accrued = integrate_constant(
        Steps(
            upper_blocks(
                own[..., :size] * same, own[..., :size] * ~same, newest[:, step, :, :size]
            ),
            np.concatenate([own[..., size:], newest[:, step, :, size:]], axis=-2),
        ),
        widths[step],
    )
    staying, restarting = both[..., :size, :size], both[..., :size, size:]

    paid, value = np.zeros((2, *staying.shape[:-1], len(legs)))
    if plain:
        accrued = accrued[..., :size, :]
        midway = course.discount(nodes[step] + widths[step] / 2)[..., None, None]
        places = [index for index, leg in enumerate(legs) if leg.gate is None]
        paid[..., places], value[..., places] = step_payments(
            [leg.in_states_of(original) for leg in plain],
            *(
                course,
                nodes[step],
                nodes[step + 1],
                staying + restarting,
                accrued,
                accrued * midway,
            ),
        )
    renewing = course.renewing(nodes)[:, step][:, :, None, original]
    thinning = -(newest[..., :size] * same).sum(axis=-1)
    return LatticeSteps(
        kinds,
        staying * renewing,
        restarting * renewing,
        paid,
        value,
        cohorts.part_weights(thinning),
    )


def with_twins(uncovered: Mask) -> Indices:
    """The living state that each of the lattice's states stands for."""
    return np.append(np.arange(len(uncovered)), np.flatnonzero(uncovered))


def _routes(uncovered: Mask, before: Array) -> Array:
    """`[step, 1, from, to]`: the share of each move's rate that goes to a state or to its twin."""
    claim = uncovered[with_twins(uncovered)]
    twin = np.arange(len(claim)) >= len(uncovered)
    entering = np.where(twin, before[:, None], 1 - before[:, None])[:, None, :]
    into_claim = np.where(claim[:, None], twin[:, None] == twin, entering)
    return np.asarray(np.where(claim, into_claim, 1))[:, None]


def _kinds(cohorts: Cohorts, bands: Array) -> tuple[Indices, Array, Indices]:
    """The distinct pairs of a step and a clock's age, and which pair each cohort has."""
    steps = np.arange(len(cohorts.nodes) - 1)
    if len(bands) == 1:
        return steps, np.zeros(len(steps)), steps[:, None]
    ages = cohorts.nodes[:-1, None] - (cohorts.earliest + cohorts.latest)[:-1] / 2
    band = interval_of(bands, ages)
    within = band == interval_of(bands, ages + np.diff(cohorts.nodes)[:, None] - 1e-7)
    distinct, which = np.unique(
        np.round(np.where(within, bands[band], ages), 9), return_inverse=True
    )
    pairs, kinds = np.unique(steps[:, None] * len(distinct) + which, return_inverse=True)
    return pairs // len(distinct), distinct[pairs % len(distinct)], kinds


def _band_means(rates: Array, bands: Array, step: Indices, ages: Array, widths: Array) -> Array:
    """Rates `[batch, step, band, ...]` averaged as a clock runs from `ages` for `widths`."""
    if len(bands) == 1:
        return rates[:, step, 0]
    whole = rates * np.append(np.diff(bands), 0)[:, None, None]
    before = np.cumsum(whole, axis=2) - whole

    def integral(limits: Array) -> Array:
        band = interval_of(bands, limits)
        inside = (limits - bands[band])[:, None, None]
        return np.asarray(before[:, step, band] + rates[:, step, band] * inside)

    return (integral(ages + widths) - integral(ages)) / widths[:, None, None]
