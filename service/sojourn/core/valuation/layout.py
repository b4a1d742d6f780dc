"""Which legs share a lattice, and how large it will be."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices
from sojourn.core.valuation.course import Course, Status, Statuses
from sojourn.core.valuation.legs import Annuity, Leg, Rider
from sojourn.core.valuation.policy_states import PolicyStates
from sojourn.core.valuation.pool_levels import FINE, PoolLevels
from sojourn.core.valuation.terms import ClaimTerms, Refilling

# For estimates of a lattice's size.
_PARTS = 3  # of a cohort, which is split where a claim's payments start and where they stop
_SPARE_SLOTS = 9

_SHARED_YEARS = 90.0
_MOST_SHARED_SLOTS = 300_000  # over all nodes


class ClocksDifferError(ValueError):
    """A state would need two clocks, which start at different moves."""


def share_clock(clocks: Indices, states: np.ndarray) -> Indices:
    """Give `states` one clock, unless any of them keeps another that others do or do not share."""
    for clock in set(clocks[states].tolist()) - {-1}:
        if not np.array_equal(clocks == clock, states):
            raise ClocksDifferError
    return np.where(states, len(clocks) + states.argmax(), clocks)


@lru_cache(maxsize=256)
def _policy_states(
    of_rates: tuple[int, ...], claims: tuple[ClaimTerms, ...], remembered: bool, refilling: bool
) -> PolicyStates:
    clocks = np.array(of_rates)
    for terms in claims:
        if terms.needs_clock or remembered:
            clocks = share_clock(clocks, terms.states)
    if refilling:
        clocks = share_clock(clocks, ~claims[0].states)
    return PolicyStates(clocks, next(iter(claims), None))


@dataclass(frozen=True, eq=False)
class Layout:
    """A lattice's shape, which is known before its arrays are made."""

    course: Course
    places: Sequence[int]
    """Of its legs among the contract's."""
    legs: Sequence[Leg]
    """Those with claim terms share their claim states and waiting period."""
    draining: Annuity | None
    """The leg that drains a pool: one of `legs`, or else one whose pool ends or reduces them."""
    steps_per_year: int
    ending: bool = False
    """Whether a spent pool ends the legs."""
    oldest_claim: float = np.inf
    """No claim lasts longer before its legs stop."""
    rider: Rider | None = None
    """That of the first of `legs`. It has the last of the `places`."""

    def on(self, course: Course) -> "Layout":
        """The same for other lives, or other times."""
        own = self.course
        course = replace(course, counted_moves=own.counted_moves, longest_claim=own.longest_claim)
        return replace(self, course=course)

    @property
    def signature(self) -> Hashable:
        """Equal for layouts that differ only in their lives' rates, lapses and interest."""
        course = self.course
        arrays = course.clocks, course.bands, course.onsets, course.issue_ages
        times = course.start, course.end, self.steps_per_year, self._claim_memory
        legs = tuple(self.legs), self.draining, self.rider, self.ending
        return legs, times, *(own is not None and own.tobytes() for own in arrays)

    @cached_property
    def claim_terms(self) -> list[ClaimTerms]:
        return [leg.claim_terms for leg in (*self.legs, self.draining) if leg and leg.claim_terms]

    @cached_property
    def states(self) -> PolicyStates:
        clocks, terms = tuple(self.course.clocks.tolist()), tuple(self.claim_terms)
        return _policy_states(clocks, terms, self._claim_memory > 0, self.refilling is not None)

    @cached_property
    def turning_points(self) -> Array:
        return np.array(sorted({at for terms in self.claim_terms for at in terms.turning_points}))

    @cached_property
    def refilling(self) -> Refilling | None:
        pool = self.draining.pool if self.draining else None
        return pool.refills if pool and not self.claim_terms[0].states.all() else None

    @cached_property
    def _claim_memory(self) -> float:
        own = [(leg.counts or leg).claim_memory for leg in self.legs]
        if (leg := self.draining) and leg.instalment and not leg.on_dates:
            own.append(leg.claim_memory)  # the dates on which it drains are each claim's own
        return min(max(own), self.course.longest_claim, self.oldest_claim)

    @cached_property
    def memory(self) -> float:
        """The time in a state or claim beyond which neither a rate nor a payment changes."""
        course = self.course
        onsets = (len(course.onsets) > 1) / self.steps_per_year  # a new cohort needs a slot
        return float(max([course.bands[-1], onsets, self._claim_memory, *self.turning_points]))

    @property
    def refill_memory(self) -> float:
        """The same for the time out of claim."""
        return self.refilling.years + 1 / self.steps_per_year if self.refilling else 0

    @cached_property
    def phases(self) -> PoolLevels:
        """What is left of a lifetime elimination, in steps. Each node in claim serves one."""
        years = max((terms.lifetime_elimination for terms in self.claim_terms), default=0)
        # A claim that is open starts up to 1.5 steps higher, and each start has two neighbours.
        count = int(years * self.steps_per_year + 1.5) + 3 if years else 1
        return PoolLevels(count, 1 / self.steps_per_year, np.empty(0), smooth=True)

    @property
    def clocks_differ(self) -> bool:
        """Whether a state would need two clocks."""
        try:
            return not self.states
        except ClocksDifferError:
            return True

    @property
    def needs_two_claim_clocks(self) -> bool:
        """A benefit period then runs from the end of a lifetime elimination, and something else
        from the claim's start."""
        if self.phases.count == 1 or len(self.turning_points) == 1:
            return False
        timed = (self.course.clocks >= 0) & self.claim_terms[0].states
        return bool(self._claim_memory or (self.course.timed and timed.any()))

    def period(self, leg: Leg) -> float:
        """The years that one of a leg's payments is for."""
        return leg.instalment or 1 / self.steps_per_year

    def levels(self) -> PoolLevels:
        leg = self.draining
        if not (leg and leg.pool):
            return PoolLevels.none(len(self.states.health))
        uses = self.states.if_covered(leg.pool.drains) * self.period(leg)
        # A lapse may cut a pool to any size, and not only to whole payments.
        cut = self.rider is not None and self.rider.outlasts_lapse
        fewest = round(self.period(leg) * self.steps_per_year) if cut else 1
        return PoolLevels.of(leg.pool.years, uses, leg.instalment > 0, self.ending, fewest)

    @property
    def end_for_any_age(self) -> float:
        """A later end, so that policies of most ages share one frame. It is the course's own where
        the frame is large, would differ by age anyway, or has a short step at either end."""
        course = self.course
        end = min(course.start + _SHARED_YEARS, max(leg.last_node for leg in self.legs))
        by_age = self._claim_memory or len(course.onsets) > 1 or course.issue_ages is not None
        is_small = _SHARED_YEARS * self.steps_per_year * self._slots() < _MOST_SHARED_SLOTS
        is_shared = is_small and not (by_age or course.start % 1 or course.end % 1)
        return max(end, course.end) if is_shared else course.end

    def cell_count(self, clocked: bool = True) -> float:
        """Roughly: in all its slots, or else in one."""
        slots = self._slots() if clocked else 2
        return (slots + 2 * (self.phases.count - 1)) * len(self.states.health)

    def width(self, clocked: bool) -> float:
        """About how many values one life has at a node."""
        return self.cell_count(clocked) * self._level_count()

    def cells(self) -> float:
        """About how many values one life has in its largest array."""
        steps = (self.course.end - self.course.start) * self.steps_per_year
        bands = len(self.course.bands)
        later_onsets = len(self.course.onsets) - 1
        # A step needs a matrix for each band, and for each part that crosses into the next band.
        kinds = min(self._slots(), bands + _PARTS * (bands - 1) + 2 * later_onsets)
        matrices = kinds * (2 * len(self.states.health) + len(self.legs)) ** 2
        return max(steps * max(self._slots(), matrices), self.width(True))

    def _slots(self) -> float:
        years = max(self.memory, self.refill_memory)
        return _PARTS * years * (self.steps_per_year + 1) + _SPARE_SLOTS + len(self.course.onsets)

    def _level_count(self) -> float:
        if not (self.draining and (pool := self.draining.pool)):
            return 1
        payments = pool.years / (pool.drains.max() * self.period(self.draining))
        return float(payments if len(set(pool.drains) - {0}) == 1 else max(2 * payments, FINE))


def ending_leg(legs: Sequence[Leg]) -> Annuity | None:
    """The leg whose spent pool ends the policy."""
    return next((x for x in legs if isinstance(x, Annuity) and x.pool and x.pool.ends_policy), None)


def layouts(
    legs: Sequence[Leg], course: Course, steps: int, status: Status | Statuses, sharing: bool = True
) -> list[Layout]:
    """The lattices that the legs need. The legs that are in none depend on the state alone.

    Legs whose clocks divide alike go through one lattice. Without `sharing`, each pool and each
    timing keeps to itself.
    """
    ending, oldest_now = ending_leg(legs), float(np.max(status.duration))
    reduced = [_without_idle_limits(leg, status, course, oldest_now) for leg in legs]
    riders = {legs.index(leg.host): leg for leg in legs if isinstance(leg, Rider)}
    # A lattice has one pool and one rider. The leg that has them comes first.
    pooled = [place for place, leg in enumerate(reduced) if leg.pool or place in riders]
    groups: dict[Hashable, list[int]] = {}
    for place in dict.fromkeys([*pooled, *range(len(legs))]):
        leg = reduced[place]
        if (terms := leg.claim_terms) and ending in (None, legs[place]):
            covering = terms.states.tobytes(), terms.waiting, terms.cover_ends
            key: Hashable = (covering, terms.turning_points, terms.lifetime_elimination)
            if not sharing or (place in pooled and key in groups):
                key = place if place in pooled else (key, leg.dates.timing)
            groups.setdefault(key, []).append(place)
    found = []
    for places in groups.values():
        first = reduced[places[0]]
        draining = first if isinstance(first, Annuity) and first.pool else None
        own = [reduced[place] for place in places]
        oldest = max(leg.last_node for leg in own) - course.start + oldest_now + 1
        found.append(Layout(course, places, own, draining, steps, oldest_claim=max(oldest, 1)))

    grouped = {place for layout in found for place in layout.places}
    rest = [p for p, leg in enumerate(legs) if p not in grouped and not isinstance(leg, Rider)]
    ends = ending and cast(Annuity, reduced[legs.index(ending)])
    for places in followed_together(legs, rest):
        own = [legs[place] for place in places]
        first = legs[places[0]]
        counting = course.counting(first.counted_moves)
        if drained := first.reads or first.counts:
            found.append(Layout(counting, places, own, drained, steps))
        elif ends or course.timed or first.own_lattice:
            found.append(Layout(counting, places, own, ends, steps, ending=bool(ends)))
    return [
        replace(layout, places=[*layout.places, legs.index(rider)], rider=rider)
        if (rider := riders.get(layout.places[0]))
        else layout
        for layout in found
    ]


def followed_together(legs: Sequence[Leg], places: Sequence[int]) -> list[list[int]]:
    """Those of the `places` whose legs follow the same lives."""
    groups: dict[Hashable, list[int]] = {}
    for place in places:
        groups.setdefault(place if legs[place].is_apart else None, []).append(place)
    return list(groups.values())


def _without_idle_limits(leg: Leg, status: Status | Statuses, course: Course, oldest: float) -> Leg:
    """The leg without a pool or a benefit period that can never be the limit, for any policy."""
    if (terms := leg.claim_terms) is None:
        return leg
    longest = course.end - course.start + 1
    idle_pool = False
    idle_period = max(terms.turning_points) > max(longest + oldest, terms.elimination)
    if pool := terms.pool:
        left = pool.left(status.pool_used)
        slowest = pool.drains[terms.states].min()
        in_claim = terms.states[status.state]
        paid_already = np.maximum(status.duration - terms.elimination, 0) * in_claim
        always_drains = leg.dates.start == 0 and not leg.instalment and slowest > 0
        fullest = max(pool.years, np.max(left + paid_already * slowest))
        idle_pool = bool(left.min() > pool.drains.max() * longest)
        if always_drains and not idle_pool:
            idle_period |= terms.benefit_years * slowest >= fullest - INSTANT
    return _without(leg, bool(idle_period), idle_pool)


@lru_cache(maxsize=1_024)  # the same leg each time, so that its frames are found again
def _without(leg: Leg, period: bool, pool: bool) -> Leg:
    assert leg.claim_terms is not None
    terms = replace(leg.claim_terms, benefit_years=np.inf) if period else leg.claim_terms
    return replace(leg, claim_terms=replace(terms, pool=None) if pool else terms)
