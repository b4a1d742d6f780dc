"""Valuation where the past matters: a claim's duration, and what is left of a pool.

Claims are paid at the nodes of an even grid, and a continuous payment by the trapezoid rule. This
puts the terms onto that grid; `passes` then runs over it, knowing only cells and payments.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, interval_of, overlap
from sojourn.core.valuation.clock_layout import arrange
from sojourn.core.valuation.clocks import Clocks, KnownStart
from sojourn.core.valuation.course import Course, Rates, Status
from sojourn.core.valuation.layout import Layout
from sojourn.core.valuation.legs import Annuity
from sojourn.core.valuation.machine import Machine, Refills
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.moves import Moves
from sojourn.core.valuation.pass_inputs import AtNodes, WithinSteps
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.payments import Flows, step_sizes, unit_payments
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE, Dates


class Lattice(Method):
    def __init__(
        self,
        layout: Layout,
        rates: Rates,
        status: Status | None = None,
        reserves: bool = False,
        clocks: Clocks | None = None,
        lapsed: bool = False,
    ):
        """`rates` are the course's means over `course.grid`. A `status` is followed from the very
        moment at which its clock started; so are the claims behind `reserves`. Policies that
        have `lapsed` all start out of claim."""
        course = layout.course
        self.layout = layout
        self.course = course
        self.legs = layout.legs
        self._rates = rates
        self._status = status
        self._lapsed = lapsed
        self.nodes = self.edges = course.grid(layout.steps_per_year)
        self.discount = course.discount(self.nodes)
        self.levels = layout.levels()
        self._years = course.year_starts(self.nodes) if reserves else None
        self.clocks = clocks or self._arrange()
        plain = [leg for leg in self.legs if leg.claim_terms is None]
        self.moves = Moves.of(course, rates, layout.states, self.clocks, plain)

    def beside(self, layout: Layout, lapsed: bool = False) -> "Lattice":
        """Another on the same nodes and slots."""
        reserves = self._years is not None
        lapsed = lapsed or self._lapsed
        return Lattice(layout, self._rates, self._status, reserves, self.clocks, lapsed)

    def counting(self, course: Course) -> "Lattice":
        return self.beside(replace(self.layout, course=course))

    @property
    def width(self) -> int:
        return self.for_policies.machine.width

    @property
    def widest(self) -> int:
        """The same in the widest of its passes."""
        return self.width if self._years is None else self.for_reserves.machine.width

    def _arrange(self) -> Clocks:
        layout = self.layout
        status = self._status
        nodes = self.nodes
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
            year_starts=self._years,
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
    def _shares(self) -> dict[Annuity, tuple[Array, Array]]:
        """`[2, node, slot]` for each claim: of a payment, what is made and what the pool gives."""
        legs = dict.fromkeys((*self.legs, self.layout.draining))
        claims = [leg for leg in legs if isinstance(leg, Annuity) and leg.claim_terms]
        own = {leg: shares for leg in claims if (shares := leg.own_shares(self.clocks))}
        usual = [leg for leg in claims if leg not in own]
        paid = zip(usual, self.clocks.paid_shares(usual), strict=True)
        return own | {leg: (shares, shares) for leg, shares in paid}

    @cached_property
    def _drained(self) -> Array:
        if (leg := self.layout.draining) and leg.pool:
            return self._shares[leg][1]
        return np.zeros((2, *self.clocks.latest.shape))

    def paid_at_nodes(self, leg: Annuity, place: int = 0) -> AtNodes:
        """For one of its legs, or the one that drains its pool."""
        moments = np.stack([self.nodes - SAME_DATE, self.nodes])
        shares = self._shares[leg][0] * leg.growth.at(moments)[..., None]
        if leg.growth.from_claim and (leg.on_dates or not leg.instalment):
            shares *= self.clocks.growth_in_claim(leg)
        amounts = self.layout.states.if_covered(leg.per_year) * self.layout.period(leg)
        if (cover := leg.in_cover(self.course, self.nodes)) is not None:
            cover = np.pad(cover.T, [(1, 1), (0, 0)])
            cover = np.stack([cover[:-1], cover[1:]])
        return AtNodes(place, shares, amounts, leg is self.layout.draining, cover)

    @cached_property
    def at_nodes(self) -> list[AtNodes]:
        return [
            self.paid_at_nodes(leg, place)
            for place, leg in enumerate(self.legs)
            if isinstance(leg, Annuity) and leg.claim_terms
        ]

    @cached_property
    def _within_steps(self) -> WithinSteps | None:
        places = [place for place, leg in enumerate(self.legs) if leg.claim_terms is None]
        if not places:
            return None
        legs = [self.legs[place] for place in places]
        health = self.layout.states.health
        on_policy_states = [
            replace(leg, per_year=leg.per_year[health]) if isinstance(leg, Annuity) else leg
            for leg in legs
        ]
        units = unit_payments(on_policy_states, self.moves.chances.sum(axis=2), self.moves.accrued)
        midway = self.course.discount((self.nodes[:-1] + self.nodes[1:]) / 2)
        sizes, worth = step_sizes(legs, self.course, self.nodes, midway)
        return WithinSteps(places, units, sizes, worth, self.by_level)

    @cached_property
    def by_level(self) -> Array | None:
        """As in `WithinSteps`. A rider may set its own, before any pass is made."""
        return self.legs[0].by_level(self)

    @cached_property
    def _refilled(self) -> Array | None:
        """`[node, slot]`: the shares, of those out of claim, whose pool is refilled."""
        if not (pool := self.layout.refilling):
            return None
        # A surrender value that the pool draws down is paid at the end of its step.
        first = self.legs[0]
        surrenders = first.dates.due(self.nodes[1:]) & bool(first.reads and first.on_dates)
        return self.clocks.refilled_shares(pool, np.append(surrenders, False))

    def splits(
        self, machine: Machine, nodes: slice = slice(None), whole_step: bool = False
    ) -> Array:
        """`[node, outcome]`; for a `whole_step`, as if it were all on the terms after the node."""
        up_to, onward = self._drained[:, nodes]
        refilled = None if self._refilled is None else self._refilled[nodes]
        return machine.splits(onward + (onward if whole_step else up_to), refilled)

    def passes(self, *starts: KnownStart | None) -> Passes:
        """Over the cohorts, and those known starts."""
        clocks = self.clocks
        layout = self.layout
        states = self.layout.states
        known = np.zeros(len(clocks.following), dtype=bool)
        for start in filter(None, starts):
            known[start.slots] = True
        followed = np.zeros((layout.phases.count, len(states.health), len(known)), dtype=bool)
        known[clocks.all_settled] = True
        followed[:, self.by_slot] = known | clocks.younger_than(layout.memory)
        # No claim is older than the elimination that it is still serving.
        followed[1:, self._serving] &= known | clocks.younger_than(layout.phases.years[-1])
        if self._lapsed:
            followed[:, layout.claim_terms[0].states[states.health]] &= ~clocks.known
        followed[..., -1] = True
        refills = None
        if (pool := layout.refilling) and (refilled := self._refilled) is not None:
            out_of_claim = ~layout.claim_terms[0].states[states.health]
            resting = clocks.younger_than(layout.refill_memory)
            if clocks.policy:
                resting[clocks.policy.slots] = known[clocks.policy.slots]
            followed[0, out_of_claim] |= resting
            full = zip(*self.levels.around(np.array(pool.years)), strict=True)
            levels = [(int(level), float(weight)) for level, weight in full if weight]
            refills = Refills(np.outer(out_of_claim, refilled.any(axis=0)), levels)
        machine = Machine(
            clocks=clocks,
            levels=self.levels,
            followed=followed,
            drained=self._drained.sum(axis=(0, 1)) > 0,
            possible=self.moves.possible,
            refills=refills,
            serving=self._serving,
            restarts_when_served=len(layout.turning_points) > 1,
        )
        return Passes(
            machine=machine,
            moves=self.moves,
            renewing=self.course.lapse.renewing(self.nodes)[..., states.health],
            splits=self.splits(machine),
            discount=self.discount,
            at_nodes=self.at_nodes,
            within_steps=self._within_steps,
        )

    @cached_property
    def for_policies(self) -> Passes:
        return self.passes(self.clocks.policy, *self.clocks.fresh if self._lapsed else ())

    @cached_property
    def for_reserves(self) -> Passes:
        return self.passes(*self.clocks.fresh)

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

    def _place(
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
        # An open claim is at two nodes within its first step, and each counts as a whole step.
        step, first_step = self.clocks.step, self.nodes[1] - self.nodes[0]
        overcounted = self._serving[states] * (1.5 * step - (first_step if first else step))
        phases, in_phase = self.phases_left(served, overcounted)
        cells = machine.cell_of[phases.T[..., None], states[:, None], held.slots]
        places = cells[..., None] * self.levels.count + level
        weights = weights * held.shares[..., None] * in_phase.T[..., None, None]
        return places.swapaxes(0, 1), np.broadcast_to(weights, places.shape).swapaxes(0, 1)

    @property
    def _settled(self) -> KnownStart:
        return KnownStart(np.array([self.clocks.settled]), np.ones(1))

    def _among_cohorts(self, crowd: Crowd, states: Indices) -> KnownStart:
        """`[policy, slot]`. As a known start is, each policy is spread over a step, unless its
        claim is paid on dates."""
        clocks = self.clocks
        width = self.clocks.step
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

    def start(self, crowd: Crowd) -> Array:
        """`[batch or 1, cell, column, level]`"""
        machine, status = self.for_policies.machine, self._status
        states = self.layout.states.entered(crowd.state, crowd.entered)
        held = (
            (self.clocks.policy or self._settled) if status else self._among_cohorts(crowd, states)
        )
        served = crowd.served + crowd.duration * self._serving[states]
        places, shares = self._place(machine, states, held, crowd.pool_used, served, True)
        shape = (len(machine.state), self.levels.count)
        start = crowd.spread(places, shares, shape[0] * shape[1])
        return start.reshape(*start.shape[:2], *shape).swapaxes(1, 2)

    def flows(self, crowd: Crowd) -> Flows:
        return Flows(self.nodes, *self.for_policies.forward(self.start(crowd), len(self.legs)))

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        return [self.for_policies.policies(self.start(crowd), at)]

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        return [self.for_policies.values(weights, at)]

    def reserves(self, weights: Array) -> Array:
        passes = self.for_reserves
        years = self.year_starts
        weights = weights[..., None]

        def by_year() -> Iterator[tuple[int, Array]]:
            for run, values in passes.backward(weights):
                own = np.flatnonzero((years >= run.start) & (years < run.stop))
                if own.size:
                    after = values[years[own] - run.start]
                    before = passes.before_claims(years[own], after, weights)
                    yield from zip(own.tolist(), before, strict=True)

        return self.just_entered(by_year())

    @property
    def year_starts(self) -> Indices:
        assert self._years is not None
        return self._years

    def just_entered(self, by_year: Iterable[tuple[int, Array]]) -> Array:
        """Those reserves, from each year's values `[batch, cell, 1, level]`."""
        years = self.year_starts
        states = self.layout.states
        machine = self.for_reserves.machine
        living = np.arange(len(states.health_clocks))
        entered = states.entered(living, self.nodes[years, None])
        reserves = np.empty((self.course.size, len(years), len(living)))
        none = np.zeros(len(living))
        placed: dict[tuple[int, bytes], tuple[Indices, Array]] = {}
        for year, values in by_year:
            start = self.clocks.fresh[year]
            if (key := (int(start.slots[0]), entered[year].tobytes())) not in placed:
                placed[key] = self._place(machine, entered[year], start, none[:1], none, year == 0)
            places, shares = placed[key]
            found = values.reshape(len(values), -1)[:, places]
            reserves[:, year] = np.einsum("bipsl,ipsl->bi", found, shares)
        return np.asarray(reserves / self.discount[:, years, None])
