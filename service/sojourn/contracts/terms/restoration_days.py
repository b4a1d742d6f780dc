"""`restoration_days`: a pool that is full again after long enough out of claim."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.contracts.terms.lifetime_years import with_pool
from sojourn.core.arrays import Array, Indices, Mask, overlap, ratio
from sojourn.core.valuation.clocks import Clocks
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.path_payments import Life, in_order
from sojourn.parameters.types.product import DAYS_A_YEAR


@dataclass(eq=False)
class AfterRest:
    """The pool is full again after so many unbroken `years` out of claim."""

    years: float

    def shares(self, clocks: Clocks, first: Leg) -> Array:
        """Of those whose pool is not yet full again, the share for whom it now is.

        What counts is a moment in the coming step, when a claim may begin. For a surrender value
        that the pool draws down, it is the time around that step's end, when the value is paid.
        """
        nodes, refilled = clocks.nodes, (clocks.earliest + clocks.latest) / 2 + self.years
        surrenders = first.dates.due(nodes[1:]) & bool(first.reads and first.on_dates)
        widths = np.diff(nodes, append=nodes[-1] + clocks.step)[:, None]
        opens = nodes[:, None] + widths / 2 * np.append(surrenders, False)[:, None]
        by_now = overlap(opens, opens + widths, refilled, np.inf) / widths
        before = np.zeros(by_now.shape)
        before[1:] = overlap(opens[:-1], (opens + widths)[:-1], refilled[1:], np.inf) / widths[:-1]
        if clocks.cohorts:
            before[:, clocks.newest] = 0
        return np.asarray(np.clip(ratio(by_now - before, np.maximum(1 - before, 0), 1), 0, 1))

    def on_paths(self, lives: Sequence[Life], claims: Sequence[Mask]) -> tuple[Indices, Array]:
        """When no life has been in claim for long enough."""
        everyone = np.arange(len(lives[0].paths.lapsed))
        stays = []
        for life, states in zip(lives, claims, strict=True):
            spells = life.paths.in_force
            stays.append(np.stack([spells.path, spells.start, spells.end])[:, states[spells.state]])
            # Each path starts as if with a claim, which ended when its time out of claim began.
            ended = life.course.start - life.status.duration * ~states[life.status.state]
            stays.append(np.stack(np.broadcast_arrays(everyone, -np.inf, ended)))
        path, start, end = np.hstack(stays)
        order = np.lexsort((start, path))
        path, start = path[order].astype(np.intp), start[order]
        all_ended = np.maximum.accumulate(in_order(path, end[order])).imag
        following = np.append(np.where(path[1:] == path[:-1], start[1:], np.inf), np.inf)
        refilled = all_ended + self.years
        in_time = (following > all_ended) & (following >= refilled)
        return path[in_time], refilled[in_time]


class Restoration(Term):
    field = "restoration_days"
    stage = 1

    @property
    def _years(self) -> float:
        return (self.flow.restoration_days or 0) / DAYS_A_YEAR

    def _resting(self, facts: Facts, contract: Contract) -> Mask:
        return np.asarray(~contract.legs_of(self.place)[0].paying_states[facts.state])

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        assert leg.pool is not None
        return with_pool(leg, replace(leg.pool, refills=AfterRest(self._years)))

    def month_parts(self, contract: Contract, status: Status, by_pace: float) -> float:
        """A claim that ends and starts again within a step misses its refill."""
        return 2 if self._years < 1 / 12 else 0

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        unknown = np.isnan(given.duration) & (facts.pool_used > 0)
        if (unknown & self._resting(facts, contract)).any():
            yield "duration_assumed", "with no duration, the last claim is taken as just ended"

    def aged(self, before: Facts, later: Facts, contract: Contract) -> Facts:
        restored = self._resting(later, contract) & (later.duration >= self._years)
        return replace(later, pool_used=later.pool_used * ~restored)
