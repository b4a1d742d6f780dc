"""Which legs share a lattice, and how large it will be."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices
from sojourn.core.valuation.course import Course, Status
from sojourn.core.valuation.policy_states import PolicyStates
from sojourn.core.valuation.pool_levels import FINE, PoolLevels
from sojourn.core.valuation.terms import Annuity, ClaimTerms, Leg


class ClocksDifferError(ValueError):
    """A state would need two clocks, which start at different moves."""


def share_clock(clocks: Indices, states: np.ndarray) -> Indices:
    """Give `states` one clock, unless any of them keeps another that others do or do not share."""
    for clock in set(clocks[states].tolist()) - {-1}:
        if not np.array_equal(clocks == clock, states):
            raise ClocksDifferError
    return np.where(states, len(clocks) + states.argmax(), clocks)


@dataclass(frozen=True, eq=False)
class Layout:
    """A lattice's shape, which is known before its arrays are made."""

    course: Course
    places: Sequence[int]
    """Of its legs among the contract's."""
    legs: Sequence[Leg]
    """Those with claim terms share their claim states and waiting period."""
    draining: Annuity | None
    """The leg that drains a pool: one of `legs`, or else one whose spent pool ends them."""
    steps_per_year: int

    @cached_property
    def claim_terms(self) -> list[ClaimTerms]:
        return [leg.claim_terms for leg in (*self.legs, self.draining) if leg and leg.claim_terms]

    @cached_property
    def states(self) -> PolicyStates:
        clocks = self.course.clocks
        for terms in self.claim_terms:
            if terms.needs_clock:
                clocks = share_clock(clocks, terms.states)
        return PolicyStates(clocks, next(iter(self.claim_terms), None))

    @cached_property
    def turning_points(self) -> Array:
        return np.array(sorted({at for terms in self.claim_terms for at in terms.turning_points}))

    @property
    def memory(self) -> float:
        """The duration beyond which nothing changes."""
        return float(max([self.course.bands[-1], *self.turning_points]))

    def period(self, leg: Leg) -> float:
        """The years that one of a leg's payments is for."""
        return 1 / (leg.dates.frequency if leg.on_dates else self.steps_per_year)

    def levels(self) -> PoolLevels:
        leg = self.draining
        if not (leg and leg.pool):
            return PoolLevels.none(len(self.states.health))
        uses = self.states.if_covered(leg.pool.drains) * self.period(leg)
        return PoolLevels.of(leg.pool.years, uses, leg.on_dates, ending=leg not in self.legs)

    def width(self, clocked: bool) -> float:
        """About how many values one life has at a node: in all its slots, or else in one."""
        slots = self._slots() if clocked else 2
        return slots * len(self.states.health) * self._level_count()

    def cells(self) -> float:
        """About how many one life has in its largest array."""
        steps = (self.course.end - self.course.start) * self.steps_per_year
        kinds = min(self._slots(), 4 * len(self.course.bands) - 3)
        matrices = kinds * (2 * len(self.states.health) + len(self.legs)) ** 2
        return max(steps * max(self._slots(), matrices), self.width(True))

    def _slots(self) -> float:
        return 3 * self.memory * (self.steps_per_year + 1) + 10

    def _level_count(self) -> float:
        if not (self.draining and (pool := self.draining.pool)):
            return 1
        payments = pool.years / (pool.drains.max() * self.period(self.draining))
        return float(payments if len(set(pool.drains) - {0}) == 1 else max(2 * payments, FINE))


def ending_leg(legs: Sequence[Leg]) -> Annuity | None:
    """The leg whose spent pool ends the policy."""
    return next((x for x in legs if isinstance(x, Annuity) and x.pool and x.pool.ends_policy), None)


def layouts(
    legs: Sequence[Leg], course: Course, steps: int, status: Status, sharing: bool = True
) -> list[Layout]:
    """The lattices that the legs need. The legs that are in none depend on the state alone.

    Legs whose clocks divide alike go through one lattice. Without `sharing`, each pool and each
    timing keeps to itself.
    """
    ending = ending_leg(legs)
    reduced = [_without_idle_limits(leg, status, course) for leg in legs]
    groups: dict[Hashable, list[int]] = {}
    for place, leg in sorted(enumerate(reduced), key=lambda pair: pair[1].pool is None):
        if (terms := leg.claim_terms) and ending in (None, legs[place]):
            key: Hashable = (terms.states.tobytes(), terms.waiting, terms.turning_points)
            if not sharing or (leg.pool and key in groups):
                key = place if leg.pool else (key, leg.dates.timing)
            groups.setdefault(key, []).append(place)
    found = []
    for places in groups.values():
        first = reduced[places[0]]
        draining = first if isinstance(first, Annuity) and first.pool else None
        found.append(Layout(course, places, [reduced[place] for place in places], draining, steps))
    grouped = {place for places in groups.values() for place in places}
    rest = [place for place in range(len(legs)) if place not in grouped]
    if rest and (ending or len(course.bands) > 1):
        ends = ending and _without_idle_limits(ending, status, course)
        assert ends is None or isinstance(ends, Annuity)
        found.append(Layout(course, rest, [legs[place] for place in rest], ends, steps))
    return found


def _without_idle_limits(leg: Leg, status: Status, course: Course) -> Leg:
    """The leg without a pool or a benefit period that can never be the limit."""
    if not isinstance(leg, Annuity) or (terms := leg.claim_terms) is None:
        return leg
    longest = course.end - course.start + 1
    if max(terms.turning_points) > max(longest + status.duration, terms.elimination):
        terms = replace(terms, benefit_years=np.inf)
    if pool := terms.pool:
        left, slowest = float(pool.left(status.pool_used)), pool.drains[terms.states].min()
        paid_already = max(status.duration - terms.elimination, 0) * terms.states[status.state]
        always_drains = leg.dates.start == 0 and not leg.on_dates and slowest > 0
        fullest = max(pool.years, left + paid_already * slowest)
        if left > pool.drains.max() * longest:
            terms = replace(terms, pool=None)
        elif always_drains and terms.benefit_years * slowest >= fullest - INSTANT:
            terms = replace(terms, benefit_years=np.inf)
    return replace(leg, claim_terms=terms)
