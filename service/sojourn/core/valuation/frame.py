"""A lattice's set-up: all that does not depend on the lives' rates, and so serves many of them.

It puts the terms onto the nodes of an even grid. Claims are paid there, and a continuous payment
by the trapezoid rule.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, interval_of, overlap
from sojourn.core.kept import Kept
from sojourn.core.valuation.clock_layout import arrange
from sojourn.core.valuation.clocks import Clocks, KnownStart
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.layout import Layout
from sojourn.core.valuation.legs import Annuity
from sojourn.core.valuation.machine import Machine, Refills
from sojourn.core.valuation.pass_inputs import AtNodes
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE, Dates

_FRAMES = Kept["Frame"](most=128 * 2**20, weight=lambda frame: frame.bytes_needed)
_ARRAYS_BY_SLOT = 4  # besides the legs' shares
_OVERCOUNTED = 1.5  # steps: an open claim is at two nodes in its first, and each counts as a whole


class Wiring(NamedTuple):
    machine: Machine
    splits: Array
    """`[node, outcome]`: how each cell divides."""
    at_nodes: list[AtNodes]


def frame_of(
    layout: Layout, status: Status | None, reserves: bool, clocks: Clocks | None, lapsed: bool
) -> "Frame":
    """A `status` is followed from the very moment at which its clock started; so are the claims
    behind `reserves`. Policies that have `lapsed` all start out of claim. The frame may run on
    after the layout's end."""
    course = layout.course.outline()
    if status is None:  # a book's own frames are large, and are used once
        return Frame(replace(layout, course=course), status, reserves, clocks, lapsed)
    end = float(clocks.nodes[-1]) if clocks else layout.end_for_any_age
    layout = replace(layout, course=replace(course, end=end))
    any_used = float(status.pool_used > 0)  # how much makes no difference to a frame
    status = Status(status.state, status.duration, any_used, status.served)
    given = status, reserves, clocks, lapsed
    key: Any = (layout.signature, *given)
    return _FRAMES.get(key, lambda: Frame(layout, *given))


class Frame:
    def __init__(
        self,
        layout: Layout,
        status: Status | None,
        reserves: bool,
        clocks: Clocks | None,
        lapsed: bool,
    ):
        self.layout, self.course, self.legs = layout, layout.course, layout.legs
        self.status, self.lapsed = status, lapsed
        self.nodes = self.course.grid(layout.steps_per_year)
        self.levels = layout.levels()
        self.years = self.course.year_starts(self.nodes) if reserves else None
        """The nodes at which reserves are wanted."""
        self.clocks = clocks or self._arrange()
        self._wirings: dict[tuple[bytes, bool], Wiring] = {}
        self._starts = Kept[Array](most=4)

    @property
    def bytes_needed(self) -> int:
        by_slot, by_cell = self.clocks.latest.nbytes, self.nodes.nbytes * self.layout.cell_count()
        return (by_slot + int(by_cell)) * (1 + 2 * len(self.legs)) + by_slot * _ARRAYS_BY_SLOT

    def _arrange(self) -> Clocks:
        layout, status, nodes = self.layout, self.status, self.nodes
        splits, halved = layout.turning_points, False
        if status is None and self._dated:
            # Claims are then known only by their cohorts. Those older than a short first step are
            # out of step with the nodes, and each part has the rates of its middle.
            splits = np.append(splits, splits - (nodes[1] - nodes[0]))
            halved = len(self.course.bands) > 1
        known = status and (self.by_slot[status.state] or layout.refilling)
        served = status.served if status else 0
        return arrange(
            nodes=nodes,
            step=1 / layout.steps_per_year,
            turning_points=splits,
            memories=(layout.memory, layout.refill_memory),
            duration=status.duration if status and known else None,
            year_starts=self.years,
            halved=halved,
            with_to_come=status is None,
            delays=(float(self._elimination_left(served)), float(self._elimination_left(0))),
            onsets=self.course.onsets,
        )

    def _elimination_left(self, served: Array | float) -> Array:
        terms = self.layout.states.terms
        return terms.elimination_left(served) if terms else np.zeros(np.shape(served))

    @cached_property
    def _serving(self) -> Mask:
        """`[policy state]`: those of a claim that is covered."""
        states = self.layout.states
        claim = states.terms.states if states.terms else np.zeros(len(states.health_clocks), bool)
        return claim[states.health] & states.covered

    @property
    def _dated(self) -> Dates | None:
        """Those of the claim that is paid least often, if any is paid on dates."""
        legs = (self.layout.draining, *self.legs)
        dated = [leg.dates for leg in legs if leg and leg.claim_terms and leg.on_dates]
        return min(dated, key=lambda dates: dates.frequency, default=None)

    @cached_property
    def by_slot(self) -> Mask:
        """`[policy state]`: whether its slot can change a rate or a payment, in it or in a state
        that it leads to with its clock running."""
        states = self.layout.states
        timed = (self.course.clocks[states.health] >= 0) & self.course.timed
        for terms in self.layout.claim_terms:
            timed |= terms.states[states.health]
        return np.asarray((states.same_clock & timed).any(axis=1))

    @cached_property
    def shares(self) -> dict[Annuity, tuple[Array, Array]]:
        """`[2, node, slot]` for each claim: of a payment, what is made and what the pool gives."""
        legs = dict.fromkeys((*self.legs, self.layout.draining))
        claims = [leg for leg in legs if isinstance(leg, Annuity) and leg.claim_terms]
        own = {leg: shares[:2] for leg in claims if (shares := leg.own_shares(self.clocks))}
        usual = [leg for leg in claims if leg not in own]
        paid = zip(usual, self.clocks.paid_shares(usual), strict=True)
        return own | {leg: (shares, shares) for leg, shares in paid}

    @cached_property
    def _drained(self) -> Array:
        if (leg := self.layout.draining) and leg.pool:
            return self.shares[leg][1]
        return np.zeros((2, *self.clocks.latest.shape))

    def paid_at_nodes(
        self, leg: Annuity, machine: Machine, shares: Array, place: int = 0
    ) -> AtNodes:
        """In money, from `shares` `[2, node, slot]` of a payment."""
        moments = np.stack([self.nodes - SAME_DATE, self.nodes])
        shares = shares * leg.growth.at(moments)[..., None]
        shares *= leg.growth.by_slot(self.clocks, leg)
        amounts = self.layout.states.if_covered(leg.per_year) * self.layout.period(leg)
        cell = machine.outcomes.cell
        sizes = shares.take(machine.slot[cell], axis=-1)
        sizes *= (amounts[machine.state] * machine.payable)[cell]
        if (cover := leg.in_cover(self.course, self.nodes)) is not None:
            cover = np.pad(cover.T, [(1, 1), (0, 0)])
            cover = np.stack([cover[:-1], cover[1:]])
        return AtNodes(place, sizes, leg is self.layout.draining, cover)

    @cached_property
    def _refilled(self) -> Array | None:
        """`[node, slot]`: the shares, of those out of claim, whose pool is refilled."""
        refilling = self.layout.refilling
        return refilling.shares(self.clocks, self.legs[0]) if refilling else None

    def splits(
        self, machine: Machine, nodes: slice = slice(None), whole_step: bool = False
    ) -> Array:
        """`[node, outcome]`; for a `whole_step`, as if it were all on the terms after the node."""
        up_to, onward = self._drained[:, nodes]
        refilled = None if self._refilled is None else self._refilled[nodes]
        return machine.splits(onward + (onward if whole_step else up_to), refilled)

    def wiring(self, possible: Mask, for_reserves: bool) -> Wiring:
        """For lives that can make these moves, as in `Machine`."""
        if (key := (possible.tobytes(), for_reserves)) not in self._wirings:
            machine = self._machine(possible, for_reserves)
            at_nodes = [
                self.paid_at_nodes(leg, machine, self.shares[leg][0], place)
                for place, leg in enumerate(self.legs)
                if isinstance(leg, Annuity) and leg.claim_terms
            ]
            self._wirings[key] = Wiring(machine, self.splits(machine), at_nodes)
        return self._wirings[key]

    def _followed(self, reached: Mask, phases: int, fresh: bool) -> Mask:
        """As in `Machine`: the cohorts, the policy's own start in the states that are `reached`
        with it, and perhaps the `fresh` starts of reserves."""
        clocks, layout, states = self.clocks, self.layout, self.layout.states
        own, known = np.zeros((2, len(states.health), len(clocks.following)), dtype=bool)
        if clocks.policy:
            own[np.ix_(reached, clocks.policy.slots)] = True
        for start in clocks.fresh if fresh else ():
            known[:, start.slots] = True
        known[:, clocks.all_settled] = True
        known |= own
        timed = (known | clocks.younger_than(layout.memory)) & self.by_slot[:, None]
        followed = np.tile(timed, (phases, 1, 1))
        # No claim is older than the elimination that it is still serving.
        serving = known | clocks.younger_than(layout.phases.years[-1])
        followed[1:, self._serving] &= serving[self._serving]
        if self.lapsed:
            followed[:, layout.claim_terms[0].states[states.health]] &= ~clocks.known
        followed[..., -1] = True
        if layout.refilling:
            resting = own | clocks.younger_than(layout.refill_memory)
            followed[0] |= resting & ~layout.claim_terms[0].states[states.health, None]
        return followed

    @cached_property
    def width(self) -> int:
        """How many values a policy would have at a node, if it could reach every cell."""
        every = self._followed(np.ones_like(self.by_slot), self.layout.phases.count, self.lapsed)
        return int(every.sum()) * self.levels.count

    def _machine(self, possible: Mask, for_reserves: bool) -> Machine:
        clocks, layout, states, status = self.clocks, self.layout, self.layout.states, self.status
        reached, phases = np.zeros_like(self.by_slot), layout.phases.count
        if status and not for_reserves:
            # Out of claim, its own clock matters only while there is a pool to refill.
            reached = states.same_clock[status.state] & (self.by_slot | bool(status.pool_used))
            # It never comes to a higher phase, though those behind reserves may lapse in one.
            if not (self.lapsed and self.years is not None):
                credit = _OVERCOUNTED * clocks.step * self._serving[status.state]
                phases = int(self.phases_left(np.array([status.served]), credit)[0].max()) + 1
        followed, refills = self._followed(reached, phases, for_reserves or self.lapsed), None
        if (refilled := self._refilled) is not None:
            out_of_claim = ~layout.claim_terms[0].states[states.health]
            full = zip(*self.levels.around(self.pool_left(np.zeros(()))), strict=True)
            levels = [(int(level), float(weight)) for level, weight in full if weight]
            refills = Refills(np.outer(out_of_claim, refilled.any(axis=0)), levels)
        return Machine(
            clocks=clocks,
            levels=self.levels,
            followed=followed,
            drained=self._drained.sum(axis=(0, 1)) > 0,
            possible=possible,
            refills=refills,
            serving=self._serving,
            restarts_when_served=len(layout.turning_points) > 1,
        )

    def phases_left(self, served: Array, credit: Array | float) -> tuple[Indices, Array]:
        """`[policy, phase]`: the phases, and their weights, that stand for what is left of the
        elimination; with a further `credit` of years where any is."""
        left = self._elimination_left(served)
        if not left.any():
            return np.zeros((len(left), 1), dtype=np.intp), np.ones((len(left), 1))
        return self.layout.phases.around((left + credit) * (left > 0))

    def on_clock(self, states: Indices, duration: Array, served: Array) -> Array:
        """What the clock shows: a benefit period starts it again once the elimination is served."""
        restarts = self._serving[states] & (len(self.layout.turning_points) > 1)
        return np.maximum(duration - self._elimination_left(served) * restarts, 0)

    def settled_slots(self, began: Array) -> Indices:
        """For clocks that began at these times, long ago."""
        return self.clocks.all_settled[interval_of(self.course.onsets, began)]

    def pool_left(self, used: Array) -> Array:
        leg = self.layout.draining
        return leg.pool.left(used) if leg and leg.pool else np.zeros(used.shape)

    def place(
        self,
        machine: Machine,
        states: Indices,
        held: KnownStart,
        used: Array,
        served: Array,
        first: bool,
    ) -> tuple[Indices, Array]:
        """`[policy, ...]`: the flat cells and levels, and their weights, of some policies.

        A short first step drains part of a level, as a chance of draining it all. The weights
        cancel that variance too.
        """
        variance = np.zeros(held.slots.shape)
        if first and self.levels.smooth:
            paid = self._drained[:, :2].sum(axis=0)
            by_slot = (paid * (1 - paid)).sum(axis=0)
            variance = self.levels.per_payment[states, None] * by_slot[held.slots]
        level, weights = self.levels.around(self.pool_left(used)[:, None], variance)
        step = self.clocks.step
        opening = self.nodes[1] - self.nodes[0] if first else step
        overcounted = self._serving[states] * (_OVERCOUNTED * step - opening)
        phases, in_phase = self.phases_left(served, overcounted)
        cells = machine.cell_of[phases.T[..., None], states[:, None], held.slots]
        places = cells[..., None] * self.levels.count + level
        weights = weights * held.shares[..., None] * in_phase.T[..., None, None]
        return places.swapaxes(0, 1), np.broadcast_to(weights, places.shape).swapaxes(0, 1)

    def _among_cohorts(self, crowd: Crowd, states: Indices) -> KnownStart:
        """`[policy, slot]`. As a known start is, each policy is spread over a step, unless its
        claim is paid on dates."""
        clocks, width = self.clocks, self.clocks.step
        duration = self.on_clock(states, crowd.duration, crowd.served)
        if dates := self._dated:
            # It is made as old as it will be on its next payment date, and so is paid alike.
            own_wait = dates.until_next(crowd.entered + duration)
            duration = dates.covered_moment(duration + own_wait - dates.until_next(self.nodes[:1]))
            width = SAME_DATE
        count = 1 if dates else len(clocks.part_edges)
        edges = np.append(clocks.cohort_edges, [np.inf] * count)
        slots = np.append(np.arange(len(edges) - count - 1), [clocks.settled] * count)
        youngest = np.maximum(duration - width / 2, edges[0])[:, None]
        near = interval_of(edges, youngest) + np.arange(count)
        shares = overlap(youngest, youngest + width, edges[near], edges[near + 1])
        settled = self.settled_slots(self.nodes[0] - crowd.duration)[:, None]
        slots = np.where(slots[near] == clocks.settled, settled, slots[near])
        return KnownStart(slots, shares / shares.sum(axis=1, keepdims=True))

    def start(self, machine: Machine, crowd: Crowd) -> Array:
        """`[batch or 1, cell, column, level]`"""
        if len(crowd.state) > 1:
            return self._spread(machine, crowd)
        return self._starts.get((machine, crowd.key), lambda: self._spread(machine, crowd))

    def _spread(self, machine: Machine, crowd: Crowd) -> Array:
        states = self.layout.states.entered(crowd.state, crowd.entered)
        own = self.clocks.policy or KnownStart(np.array([self.clocks.settled]), np.ones(1))
        held = own if self.status else self._among_cohorts(crowd, states)
        served = crowd.served + crowd.duration * self._serving[states]
        places, shares = self.place(machine, states, held, crowd.pool_used, served, True)
        shape = (len(machine.state), self.levels.count)
        start = crowd.spread(places, shares, shape[0] * shape[1])
        return start.reshape(*start.shape[:2], *shape).swapaxes(1, 2)
