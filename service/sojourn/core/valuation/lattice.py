"""Valuation where the past matters: a claim's duration, and what is left of a pool.

Claims are paid at the nodes of an even grid, and a continuous payment by the trapezoid rule. This
puts the terms onto that grid; `passes` then runs over it, knowing only cells and payments.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, interval_of, overlap
from sojourn.core.valuation.clocks import KnownStart, arrange
from sojourn.core.valuation.course import Rates, Status
from sojourn.core.valuation.layout import Layout
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.moves import Moves
from sojourn.core.valuation.passes import AtNodes, Passes, WithinSteps
from sojourn.core.valuation.payments import Flows, step_sizes, unit_payments
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE, Annuity, Dates


class Lattice:
    def __init__(
        self, layout: Layout, rates: Rates, status: Status | None = None, reserves: bool = False
    ):
        """`rates` are the course's means over `course.grid`. A `status` is followed from the very
        moment at which its clock started; so are the claims behind `reserves`."""
        course, states = layout.course, layout.states
        self.layout, self.course, self.legs, self._status = layout, course, layout.legs, status
        self.nodes = nodes = course.grid(layout.steps_per_year)
        self.discount = course.discount(nodes)
        self.levels = layout.levels()
        self._years = course.year_starts(nodes) if reserves else None
        duration = status.duration if status and self._by_slot[status.state] else None
        step = 1 / layout.steps_per_year
        splits, halved = layout.turning_points, False
        if status is None and self._dated:
            # Claims are then known only by their cohorts. Those older than a short first step are
            # out of step with the nodes, and each part has the rates of its middle.
            splits = np.append(splits, splits - (nodes[1] - nodes[0]))
            halved = len(course.bands) > 1
        self.clocks = arrange(
            nodes, step, splits, layout.memory, duration, self._years, halved, status is None
        )
        plain = [leg for leg in self.legs if leg.claim_terms is None]
        self.moves = Moves.of(course, rates, states, self.clocks, plain)

    @property
    def _dated(self) -> Dates | None:
        """Those of the claim that is paid least often, if any is paid on dates."""
        legs = (self.layout.draining, *self.legs)
        dated = [leg.dates for leg in legs if leg and leg.claim_terms and leg.on_dates]
        return min(dated, key=lambda dates: dates.frequency, default=None)

    @cached_property
    def _by_slot(self) -> Mask:
        """`[policy state]`: whether its slot can change a rate or a payment, in it or in a state
        that it leads to with its clock running."""
        states = self.layout.states
        timed = (states.clocks >= 0) & (len(self.course.bands) > 1)
        for terms in self.layout.claim_terms:
            timed |= terms.states[states.health]
        return np.asarray((states.same_clock & timed).any(axis=1))

    @cached_property
    def _paid_shares(self) -> dict[Annuity, Array]:
        legs = dict.fromkeys((*self.legs, self.layout.draining))
        claims = [leg for leg in legs if isinstance(leg, Annuity) and leg.claim_terms]
        return dict(zip(claims, self.clocks.paid_shares(claims), strict=True))

    @cached_property
    def _drained(self) -> Array:
        """`[2, node, slot]`: the shares that are paid from the pool."""
        if (leg := self.layout.draining) and leg.pool:
            return self._paid_shares[leg]
        return np.zeros((2, *self.clocks.latest.shape))

    @cached_property
    def _at_nodes(self) -> list[AtNodes]:
        found, moments = [], np.stack([self.nodes - SAME_DATE, self.nodes])
        for place, leg in enumerate(self.legs):
            if isinstance(leg, Annuity) and leg.claim_terms:
                shares = self._paid_shares[leg] * leg.growth.at(moments)[..., None]
                amounts = self.layout.states.if_covered(leg.per_year) * self.layout.period(leg)
                found.append(AtNodes(place, shares, amounts, leg is self.layout.draining))
        return found

    @cached_property
    def _within_steps(self) -> WithinSteps | None:
        places = [place for place, leg in enumerate(self.legs) if leg.claim_terms is None]
        if not places:
            return None
        legs, health = [self.legs[place] for place in places], self.layout.states.health
        on_policy_states = [
            replace(leg, per_year=leg.per_year[health]) if isinstance(leg, Annuity) else leg
            for leg in legs
        ]
        units = unit_payments(on_policy_states, self.moves.chances.sum(axis=2), self.moves.accrued)
        midway = self.course.discount((self.nodes[:-1] + self.nodes[1:]) / 2)
        return WithinSteps(places, units, *step_sizes(legs, self.course, self.nodes, midway))

    def passes(self, *starts: KnownStart | None) -> Passes:
        """Over the cohorts, and those known starts."""
        clocks, states = self.clocks, self.layout.states
        known = [start.slots for start in starts if start]
        cohorts = np.arange(len(clocks.cohort_edges) - 1)
        machine = Machine(
            clocks=clocks,
            levels=self.levels,
            slots=np.unique(np.concatenate([cohorts, *known, [clocks.settled]])),
            by_slot=self._by_slot,
            drained=self._drained.sum(axis=(0, 1)) > 0,
            possible=self.moves.possible,
        )
        renewing = self.course.lapse.renewing(self.nodes)[..., states.health]
        payments = self._at_nodes, self._within_steps
        return Passes(machine, self.moves, renewing, self._drained, self.discount, *payments)

    def pool_left(self, used: Array) -> Array:
        leg = self.layout.draining
        return leg.pool.left(used) if leg and leg.pool else np.zeros(used.shape)

    def _place(
        self, machine: Machine, states: Indices, held: KnownStart, used: Array, first: bool
    ) -> tuple[Indices, Array]:
        """`[policy, slot, 4]`: the flat cells and levels, and their weights, of some policies.

        A short first step drains part of a level, as a chance of draining it all. The weights
        cancel that variance too.
        """
        variance = np.zeros(held.slots.shape)
        if first and self.levels.smooth:
            paid = self._drained[:, :2].sum(axis=0)
            by_slot = (paid * (1 - paid)).sum(axis=0)
            variance = self.levels.per_payment[states, None] * by_slot[held.slots]
        level, weights = self.levels.around(self.pool_left(used)[:, None], variance)
        cells = machine.cell_of[states[:, None], held.slots]
        places = cells[..., None] * self.levels.count + level
        return places, np.broadcast_to(weights * held.shares[..., None], places.shape)

    @property
    def _settled(self) -> KnownStart:
        return KnownStart(np.array([self.clocks.settled]), np.ones(1))

    def _among_cohorts(self, crowd: Crowd) -> KnownStart:
        """`[policy, slot]`. As a known start is, each policy is spread over a step, unless its
        claim is paid on dates."""
        clocks, width, duration = self.clocks, self.clocks.step, crowd.duration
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
        return KnownStart(slots[near], shares / shares.sum(axis=1, keepdims=True))

    def flows(self, crowd: Crowd) -> Flows:
        """Follow the lives forward."""
        passes = self.passes(self.clocks.policy)
        machine = passes.machine
        states = self.layout.states.entered(crowd.state, crowd.entered)
        held = (self.clocks.policy or self._settled) if self._status else self._among_cohorts(crowd)
        places, shares = self._place(machine, states, held, crowd.pool_used, first=True)
        shape = (len(machine.state), self.levels.count)
        start = crowd.spread(places, shares, shape[0] * shape[1])
        start = start.reshape(*start.shape[:2], *shape).swapaxes(1, 2)
        return Flows(self.nodes, *passes.forward(start, len(self.legs)))

    def reserves(self, weights: Array) -> Array:
        """`[batch, year, living]`, for `weights` `[batch, leg]`: at each policy year's start, for
        a state just entered, with nothing used."""
        assert self._years is not None
        years, weights, states = self._years, weights[..., None], self.layout.states
        passes = self.passes(*self.clocks.fresh)
        living = np.arange(len(states.health_clocks))
        entered = states.entered(living, self.nodes[years, None])
        reserves = np.empty((len(weights), len(years), len(living)))
        placed: dict[tuple[int, bytes], tuple[Indices, Array]] = {}
        for run, values in passes.backward(weights):
            own = np.flatnonzero((years >= run.start) & (years < run.stop))
            if not own.size:
                continue
            before = passes.before_claims(years[own], values[years[own] - run.start], weights)
            for year, found in zip(own.tolist(), before, strict=True):
                start = self.clocks.fresh[year]
                if (key := (int(start.slots[0]), entered[year].tobytes())) not in placed:
                    placed[key] = self._place(
                        passes.machine, entered[year], start, np.zeros(1), year == 0
                    )
                places, shares = placed[key]
                found = found.reshape(len(weights), -1)[:, places]
                reserves[:, year] = np.einsum("bisl,isl->bi", found, shares)
        return np.asarray(reserves / self.discount[:, years, None])
