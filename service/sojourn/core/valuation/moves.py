"""The chances of each move between policy states over each step of the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, classes_of, distinct, interval_of, overlap
from sojourn.core.multistate.matrices import exponential, upper_blocks
from sojourn.core.multistate.steps import Steps, integrate_constant
from sojourn.core.valuation.clocks import Clocks
from sojourn.core.valuation.course import Course, Rates
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.payments import accrual_rates
from sojourn.core.valuation.policy_states import PolicyStates
from sojourn.core.valuation.terms import SAME_DATE

_ALIKE = 1e-13  # what differs by less differs only by rounding


@dataclass(frozen=True, eq=False)
class Moves:
    """Arrays by kind: every life, step and slot with the same rates shares one exponential."""

    _step_kind: Indices
    """`[batch, step]`"""
    _duration_kind: Indices
    """`[step, slot]`"""
    _kind: Indices
    """`[step kind, duration kind]`"""
    chances: Array
    """`[kind, from, 2, to]`: with the clock still running, and with it started again."""
    accrued: Array
    """`[kind, from, leg]`: the integral of `accrual_rates` over the step."""
    _newest_shares: Array

    @cached_property
    def possible(self) -> Mask:
        """`[from, 2, to]`: the moves that ever happen."""
        flat = np.abs(self.chances.reshape(len(self.chances), -1))
        return np.asarray(np.ones(len(flat)) @ flat > 0).reshape(self.chances.shape[1:])

    def kinds(self, steps: slice, members: Indices, slots: Indices) -> Indices:
        """`[step, member, slot]`; one slot stands for all where rates do not depend on duration."""
        if self._kind.shape[1] == 1:
            return self._step_kind[members, steps].T[:, :, None]
        kinds, place = self._distinct_kinds(steps, members, slots)
        return kinds.take(place, axis=0)

    def _distinct_kinds(
        self, steps: slice, members: Indices, slots: Indices
    ) -> tuple[Indices, Indices]:
        """`kinds` without its repeats, as `[row, slot]`; and the row of each `[step, member]`."""
        step_kind, duration_kind, place = _without_repeats(
            self._step_kind[members, steps].T, self._duration_kind[steps].take(slots, axis=-1)
        )
        return self._kind.take(step_kind * self._kind.shape[1] + duration_kind), place

    def between(self, steps: slice, members: Indices, slots: Indices, entries: Indices) -> Array:
        """`[link, step, member]`: flat `entries` of `chances`, for lives in these slots."""
        flat = self.chances.reshape(len(self.chances), -1)
        if self._kind.shape[1] == 1:
            return flat.take(self._step_kind[members, steps], axis=0).T.take(entries, axis=0)
        used, slot = np.unique(slots, return_inverse=True)
        kinds, place = self._distinct_kinds(steps, members, used)
        own = flat.take(kinds, axis=0).reshape(len(kinds), -1)
        return own.take(slot * flat.shape[1] + entries, axis=-1).T.take(place, axis=1)

    def newest_shares(self, steps: slice, members: Indices) -> Array:
        """`[part, state, step, member]`: how those who start a clock in each step divide."""
        shares = self._newest_shares.take(self._step_kind[members, steps].T, axis=0)
        return shares.transpose(2, 3, 0, 1)

    def distinct_lives(self, renewing: Array) -> tuple[Indices, Indices]:
        """The members that move or lapse differently, and each member's place among them."""
        firsts: dict[bytes, int] = {}
        like = [
            firsts.setdefault(kinds.tobytes() + own.tobytes(), member)
            for member, (kinds, own) in enumerate(zip(self._step_kind, renewing, strict=True))
        ]
        return np.unique(like, return_inverse=True)

    @classmethod
    def of(
        cls, course: Course, rates: Rates, states: PolicyStates, clocks: Clocks, legs: Sequence[Leg]
    ) -> "Moves":
        """`rates` are the means over the steps; `legs` are those without claim terms."""
        nodes = clocks.nodes
        size = len(states.health)
        widths = np.diff(nodes)
        covered = states.covered_shares(nodes)
        new_onsets: Array = np.zeros(len(widths))
        if len(course.onsets) > 1:
            new_onsets = clocks.onset_between(nodes[:-1], nodes[1:])
        keys = [rates.kind, course.lapse.kinds(nodes)]
        keys += [classes_of(own) for own in (widths, covered, new_onsets) if np.ptp(own) > _ALIKE]
        (member, step), step_kind = distinct(*keys)
        widths = widths[step]

        generators = rates.distinct.take(rates.kind[member, step], axis=0)
        living = generators.shape[-2]
        between = course.among_living(generators)
        if course.lapse.continuous:
            lapsing = course.lapse.mean_force(nodes)[member, step]
            between = between - lapsing[:, None, :, None] * np.eye(living)
        gains = accrual_rates(legs, generators)[..., states.health, :]
        by_band = np.concatenate([states.rates(between, covered[step]), gains], axis=-1)

        same = states.same_clock
        if course.timed:
            durations, onsets, duration_kind = _duration_kinds(clocks, course)
            needed = np.zeros((len(widths), len(durations)), dtype=bool)
            needed[_without_repeats(step_kind.T, duration_kind)[:2]] = True
            row, column = np.nonzero(needed)
            mean = partial(_mean_over_bands, by_band, course)
            own = mean(row, onsets[column], durations[column], widths[row])
            # Those who start a clock within a step spend half of it, on average, with that clock.
            newest = mean(np.arange(len(step)), new_onsets[step], 0 * widths, widths / 2)
            chances, accrued = _with_two_rates(own, newest[row], same, widths[row])
            kind = np.cumsum(needed).reshape(needed.shape) - 1
        else:
            duration_kind = np.zeros((0, 0), dtype=np.intp)
            newest, kind = by_band[:, 0], np.arange(len(step))[:, None]
            chances, accrued = _with_one_rate(newest, same, widths)
        thinning = -np.einsum("kij,ij->ki", newest[..., :size], same)
        shares = clocks.newest_shares(thinning, widths)
        return cls(step_kind, duration_kind, kind, chances, accrued, shares)


def _with_two_rates(own: Array, newest: Array, same: Mask, widths: Array) -> Steps:
    """`Moves.chances` and `accrued`, from rates `[kind, from, to or leg]`: a life has its `own`
    until a move starts its clock again, and then the `newest`."""
    size = len(same)
    moving = upper_blocks(own[..., :size] * same, own[..., :size] * ~same, newest[..., :size])
    accruing = np.concatenate([own[..., size:], newest[..., size:]], axis=-2)
    chances, accrued = integrate_constant(Steps(moving, accruing), widths)
    chances = np.ascontiguousarray(chances[:, :size]).reshape(-1, size, 2, size)
    return Steps(chances, accrued[:, :size])


def _with_one_rate(rates: Array, same: Mask, widths: Array) -> Steps:
    """The same where the two are equal, from matrices of half the size."""
    moving, accruing = np.split(rates, [len(same)], axis=-1)
    either, accrued = integrate_constant(Steps(moving, accruing), widths)
    within = moving * same * widths[:, None, None]
    # Where every move starts a clock, these are diagonal.
    running = np.exp(within) * same if same.sum() == len(same) else exponential(within)
    restarted = (either - running) * (either > running * (1 + _ALIKE))
    return Steps(np.ascontiguousarray(np.stack([running, restarted], axis=2)), accrued)


def _without_repeats(
    step_kind: Indices, duration_kind: Indices
) -> tuple[Indices, Indices, Indices]:
    """From kinds `[step, member]` and `[step, slot]`: those that go together, as `[row, 1]` and
    `[row, slot]`; and the row of each `[step, member]`. Most steps repeat the one before."""
    changes = (duration_kind[1:] != duration_kind[:-1]).any(axis=1)
    (step, member), place = distinct(step_kind, np.append(0, np.cumsum(changes))[:, None])
    return step_kind[step, member, None], duration_kind[step], place


def _duration_kinds(clocks: Clocks, course: Course) -> tuple[Array, Array, Indices]:
    """The distinct durations at which steps start, as far as rates can tell, each with its onset;
    and which of them each `[step, slot]` has."""
    bands = course.bands
    durations = clocks.nodes[:-1, None] - (clocks.earliest + clocks.latest)[:-1] / 2
    band = interval_of(bands, durations)
    within = band == interval_of(bands, durations + np.diff(clocks.nodes)[:, None] - SAME_DATE)
    straddling, place = np.unique(np.round(durations[~within], 9), return_inverse=True)
    band[~within] = len(bands) + place
    durations = np.append(bands, straddling)
    if len(course.onsets) == 1:
        return durations, np.zeros(len(durations)), band
    first, kind = distinct(band, classes_of(clocks.onset))
    return durations[band[first]], clocks.onset[first], kind


def _mean_over_bands(
    rates: Array, course: Course, kinds: Indices, onsets: Array, durations: Array, widths: Array
) -> Array:
    """Of rates `[kind, band, ...]`, as clocks run from some durations for some widths."""
    bands = course.bands
    rates = rates.reshape(len(rates), len(course.onsets), len(bands), *rates.shape[2:])
    ends = np.concatenate([[-np.inf], bands[1:], [np.inf]])
    band, last = interval_of(bands, durations), interval_of(bands, durations + widths)
    earlier, later = np.floor(onsets).astype(np.intp), np.ceil(onsets).astype(np.intp)
    total, covered = np.zeros((len(kinds), *rates.shape[3:])), np.zeros(len(kinds))
    own = np.arange(len(kinds))
    while own.size:  # most steps lie within one band
        low, high = ends[band[own]], ends[band[own] + 1]
        share = overlap(durations[own], (durations + widths)[own], low, high)
        found = rates[kinds[own], earlier[own], band[own]]
        if len(course.onsets) > 1:
            mixed = (onsets - earlier)[own, None, None]
            found += mixed * (rates[kinds[own], later[own], band[own]] - found)
        total[own] += share[:, None, None] * found
        covered[own] += share
        band += 1
        own = own[band[own] <= last[own]]
    return np.asarray(total / covered[:, None, None])
