"""Where each policy may be after some years, as a few policies that stand for all its futures.

One has stayed in its state throughout, and is exact. Those that have moved are gathered by state,
and by when they last went into or out of claim, each lot at its mean duration and use of its pool.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.book import faults_of
from sojourn.calculations.insurance.portfolio.expected import Expected, Places
from sojourn.contracts.facts import Facts, aged, years_drawn
from sojourn.core.arrays import Array, Mask, ratio
from sojourn.core.multistate.matrices import exponential
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.terms import SAME_DATE, on_months

_STEPS_IN_A_YEAR = 4
_NEGLIGIBLE = 1e-9  # of a policy


class Followed(NamedTuple):
    aged: Block
    """The policies, so much later, each still in its state."""
    staying: Array
    """`[policy]`: the chance of that."""
    moved: Block
    """Their `count` includes their chance, and a row may come several times."""
    ended: Array
    """`[policy, state that is not living]`"""
    lapsed: Array

    @property
    def everyone(self) -> Block:
        """Those still in force."""
        whole = Block.joined([self.aged.times(self.staying), self.moved])
        return whole.where(in_force(whole) & (whole.count > 0))


def in_force(block: Block) -> Mask:
    """Whether each has neither run out its term, nor a pool that ends it."""
    return np.asarray(~np.any([bad for bad, _ in faults_of(block)], axis=0))


def later_by(block: Block, years: Array | float) -> Block:
    later = cast(Block, aged(block, block.contract, years))
    return replace(later, time=on_months(later.time))


class _Follower:
    """`moved` is a chance `[lot, policy, living]`. `duration` and `used` are that times a mean."""

    def __init__(self, block: Block, year: Array, lots: int):
        self.block, self.year = block, year
        self.basis, states = Expected(block.case, block.basis), block.contract.states
        self.own = np.eye(states.living)[block.state]
        self.staying, self.lapsed = np.ones(len(year)), np.zeros(len(year))
        self.moved, self.duration, self.used = np.zeros((3, lots, len(year), states.living))
        self.ended = np.zeros((len(year), len(states.names) - states.living))
        claim = block.contract.claim_states | np.isin(states.living_names, self.basis.claim_states)
        self.runs_on = (claim[:, None] & claim) | np.eye(states.living, dtype=bool)
        self.timed = block.timed

    def _places(self, elapsed: Array, duration: Array) -> Places:
        block, time = self.block, self.block.time + elapsed
        age = block.age + elapsed
        return {
            "age": age,
            "issue_age": block.age - block.time,
            "policy_year": time + 1,
            "calendar_year": self.year + elapsed,
            "onset_age": age - duration,
            "duration": duration,
            "stay": duration,
        }

    def _chances(self, elapsed: Array, duration: Array, width: Array) -> Array:
        """`[policy, living, state]`"""
        rates = self.basis.generators(self._places(elapsed, duration))
        return exponential(rates * width[:, None, None])[:, : self.own.shape[1]]

    def step(self, elapsed: Array, width: Array, lot: Array) -> None:
        """`lot` is `[lot, policy]`: 1 for the one that those who now move join."""
        block, living, middle = self.block, self.own.shape[1], elapsed + width / 2
        rates = self.basis.generators(self._places(middle, block.duration + middle))
        everyone = np.arange(len(width))
        own = exponential(rates * width[:, None, None])
        stays = np.exp(rates[everyone, block.state, block.state] * width)
        leaving = self.staying[:, None] * own[everyone, block.state]
        left = np.maximum(leaving[:, :living] - self.own * (self.staying * stays)[:, None], 0)
        self.ended += leaving[:, living:]
        then = later_by(block, middle)
        carried = left * self.runs_on[block.state] * (1 - self.own)
        fresh, fresh_used = left - carried, (left - carried) * then.pool_used[:, None]
        for moved, duration, used in zip(self.moved, self.duration, self.used, strict=True):
            if not moved.any():
                continue
            chances = own[:, :living]
            if self.basis.basis.clocked_claim or self.basis.schedule.timed_states.any():
                mean = ratio(duration @ self.timed, moved @ self.timed, 0)
                chances = self._chances(middle, mean + width / 2, width)
            used += self._drawn(moved, duration, width)
            duration += moved * width[:, None]
            self.ended += np.einsum("pi,pij->pj", moved, chances[..., living:])
            on, anew = (chances[..., :living] * mask for mask in (self.runs_on, ~self.runs_on))
            fresh += np.einsum("pi,pij->pj", moved, anew)
            fresh_used += np.einsum("pi,pij->pj", used, anew)
            for total in (moved, duration, used):
                total[:] = np.einsum("pi,pij->pj", total, on)
        half = (width / 2)[:, None]
        fresh_used += self._drawn(fresh, 0 * fresh, width / 2)
        self.moved += lot[..., None] * (fresh + carried)
        self.duration += lot[..., None] * (fresh * half + carried * (then.duration[:, None] + half))
        self.used += lot[..., None] * (fresh_used + carried * then.pool_used[:, None])
        self.staying *= stays * in_force(later_by(block, elapsed + width))

    def _drawn(self, moved: Array, duration: Array, width: Array) -> Array:
        """From the pool, in the next `width` years."""
        drawn, block = np.zeros(moved.shape), self.block
        for leg in block.contract.pooled[:1]:
            for state in np.flatnonzero(leg.claim.states):
                first = ratio(duration[:, state], moved[:, state], 0)
                before, after = (
                    years_drawn(leg, np.full(len(own), state), block.time + own, own, block.served)
                    for own in (first, first + width)
                )
                drawn[:, state] = moved[:, state] * (after - before)
        return drawn

    def lapse(self, elapsed: Array, years: Array) -> None:
        """With so many years' chance, as it is at that time."""
        contract, at = self.block.contract, self._places(elapsed, 0 * elapsed)
        years = years * (self.block.time + elapsed < contract.lapses_until)
        for state in np.flatnonzero(contract.lapsing):
            force = self.basis.force_of_lapse(contract.states.names[state], at)
            chance = -np.expm1(-force * years)
            here = self.staying * self.own[:, state]
            self.lapsed += chance * (here + self.moved[..., state].sum(axis=0))
            self.staying -= chance * here
            for total in (self.moved, self.duration, self.used):
                total[..., state] *= 1 - chance


def followed(block: Block, years: Array, year: Array, lots: int = 1) -> Followed:
    """`year` is each policy's calendar time. More `lots` make the durations more exact."""
    follower, lapse = _Follower(block, year, lots), block.basis.lapse
    is_continuous = lapse is not None and lapse.timing == "continuous"
    lots_in_a_year = lots / max(np.ceil(years.max(initial=0) - SAME_DATE), 1)
    steps, elapsed = max(_STEPS_IN_A_YEAR, int(2 * lots_in_a_year)), np.zeros(len(years))
    while (years - elapsed > SAME_DATE).any():
        to_anniversary = np.floor(block.time + elapsed + SAME_DATE) + 1 - block.time - elapsed
        span = np.clip(years - elapsed, 0, to_anniversary)
        for _ in range(steps):
            width = span / steps
            lot = np.minimum(lots * ratio(elapsed + width / 2, years, 0), lots - 1).astype(int)
            if is_continuous:
                follower.lapse(elapsed + width / 2, width / 2)
            follower.step(elapsed, width, 1.0 * (np.arange(lots)[:, None] == lot))
            if is_continuous:
                follower.lapse(elapsed + width / 2, width / 2)
            elapsed = elapsed + width
        if lapse and not is_continuous:
            follower.lapse(elapsed - span / 2, 1.0 * (span > to_anniversary - SAME_DATE))
    later = later_by(block, years)
    return Followed(
        later, follower.staying, _movers(later, follower), follower.ended, follower.lapsed
    )


def _movers(later: Block, follower: _Follower) -> Block:
    """One for each of the file's rows, in each lot and state."""
    _, first, row = np.unique(later.rows, return_index=True, return_inverse=True)
    totals = np.zeros((3, len(follower.moved), len(first), follower.moved.shape[2]))
    for total, own in zip(totals, (follower.moved, follower.duration, follower.used), strict=True):
        np.add.at(total.swapaxes(0, 1), row, (own * later.count[:, None]).swapaxes(0, 1))
    lot, policy, state = np.nonzero(totals[0] > _NEGLIGIBLE * later.count[first, None])
    count, duration, used = totals[:, lot, policy, state]
    contract, like = later.contract, later.where(first[policy])
    most = sum(leg.pool.years for leg in contract.pooled if leg.pool) * (len(contract.pooled) == 1)
    used = np.minimum(used / count, most)
    # Those who are out of claim again have mostly served an elimination that is served once.
    served = np.where(contract.claim_states[state], like.served, contract.lifetime_elimination)
    moved = replace(
        like, state=state, duration=duration / count, pool_used=used, served=served, count=count
    )
    if np.isfinite(like.holding.claims_paid).any():
        moved = replace(moved, holding=_with_own_claims(follower.block.where(first[policy]), moved))
    return later_by(moved, 0.0)


def _with_own_claims(before: Block, moved: Block) -> Holding:
    """They were paid as in their first state until they came to their last. Only a pool tells of
    any claim between."""
    years = moved.time - before.time
    since = np.minimum(moved.duration, years)
    then = later_by(before, years - since)
    now: Facts = later_by(replace(then, state=moved.state, duration=moved.duration - since), since)
    told: Facts = replace(moved, holding=now.holding)
    for term in moved.contract.terms:
        told = term.aged(now, told, moved.contract)
    return told.holding
