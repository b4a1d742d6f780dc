"""Valuation where the past matters: a claim's duration, and what is left of a pool.

A lattice is a `frame`, with the chances of a batch of lives. `passes` runs over it, knowing only
cells and payments.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.clocks import Clocks
from sojourn.core.valuation.course import Course, Rates, Status
from sojourn.core.valuation.frame import frame_of
from sojourn.core.valuation.layout import Layout
from sojourn.core.valuation.legs import Annuity
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.moves import Moves
from sojourn.core.valuation.pass_inputs import BOTH, AtNodes, WithinSteps
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.payments import Flows, step_sizes, unit_payments
from sojourn.core.valuation.policy_states import Crowd


class Lattice(Method):
    def __init__(
        self,
        layout: Layout,
        rates: Callable[[], Rates],
        status: Status | None = None,
        reserves: bool = False,
        clocks: Clocks | None = None,
        lapsed: bool = False,
    ):
        """`rates` gives the course's means over `course.grid`. The rest are as for its frame."""
        self.layout, self.course, self.legs = layout, layout.course, layout.legs
        self.frame = frame = frame_of(layout, status, reserves, clocks, lapsed)
        self.steps = int(np.searchsorted(frame.nodes, self.course.end))
        self.levels, self.clocks = frame.levels, frame.clocks.up_to(self.steps)
        self.nodes = self.edges = self.clocks.nodes
        self._rates = rates
        self.discount = self.course.discount(self.nodes)
        states = layout.states
        plain = tuple(leg for leg in self.legs if leg.claim_terms is None)
        self.moves: Moves = self.course.kept(
            (self.clocks.name, self.steps, states.signature, plain, self.course.leaving),
            lambda: Moves.of(self.course, rates(), states, self.clocks, plain),
        )

    def beside(self, layout: Layout, lapsed: bool = False) -> "Lattice":
        """Another on the same nodes and slots."""
        frame = self.frame
        reserves, lapsed = frame.years is not None, lapsed or frame.lapsed
        return Lattice(layout, self._rates, frame.status, reserves, frame.clocks, lapsed)

    def counting(self, course: Course) -> "Lattice":
        return self.beside(replace(self.layout, course=course))

    @property
    def width(self) -> int:
        return self.frame.width

    @property
    def widest(self) -> int:
        """How many values one life has at a node, in the widest of its passes."""
        return (self.for_policies if self.frame.years is None else self.for_reserves).machine.width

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
        return WithinSteps(places, units, sizes, worth, self.legs[0].by_level(self))

    def to_its_end(self, leg: AtNodes, machine: Machine) -> AtNodes:
        """From the frame's nodes, which may run on."""
        sizes = leg.sizes[:, : self.steps + 1].copy()
        sizes[1, -1] = 0
        if (taken := self.frame.clocks.handed_over[self.steps - 1]).any():
            # In the frame, a new year's claim has taken an old one's slots. Here the old one stays,
            # and is paid as the first year's is.
            like = np.arange(len(taken))
            like[taken] = self.clocks.fresh[0].slots
            cells = machine.cell_of[machine.phase, machine.state, like[machine.slot]]
            sizes[0, -1] = sizes[0, -1, cells[machine.outcomes.cell]]
        return leg._replace(sizes=sizes)

    def _passes(self, for_reserves: bool) -> Passes:
        machine, splits, at_nodes = self.frame.wiring(self.moves.possible, for_reserves)
        return Passes(
            machine=machine,
            clocks=self.clocks,
            moves=self.moves,
            renewing=self.course.lapse.renewing(self.nodes)[..., self.layout.states.health],
            splits=splits[: self.steps + 1],
            discount=self.discount,
            at_nodes=[self.to_its_end(leg, machine) for leg in at_nodes],
            within_steps=self._within_steps,
        )

    @cached_property
    def for_policies(self) -> Passes:
        return self._passes(for_reserves=False)

    @cached_property
    def for_reserves(self) -> Passes:
        return self._passes(for_reserves=True)

    def start(self, crowd: Crowd) -> Array:
        return self.frame.start(self.for_policies.machine, crowd)

    def flows(self, crowd: Crowd) -> Flows:
        return Flows(self.nodes, *self.for_policies.forward(self.start(crowd), len(self.legs)))

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        return [self.for_policies.policies(self.start(crowd), at)]

    def occupancy(self, crowd: Crowd, at: Indices) -> Array | None:
        if self.course.counted_moves is not None:
            return None
        (held,) = self.policies_held(crowd, at)
        health = self.layout.states.health[self.for_policies.machine.state]
        in_state = np.eye(len(self.course.clocks))[health]
        return np.asarray(held[:, :, :, 0].sum(axis=-1).swapaxes(0, 1) @ in_state)

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        return [self.for_policies.values(weights, at)]

    def reserves(self, weights: Array) -> Array:
        found = self.for_reserves.reaching(weights[..., None], self.year_starts, BOTH)
        return self.just_entered(own for pair in found for own in zip(*pair, strict=True))

    @property
    def year_starts(self) -> Indices:
        assert self.frame.years is not None
        return self.frame.years[self.frame.years < self.steps]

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
                own = self.frame.place(machine, entered[year], start, none[:1], none, year == 0)
                placed[key] = own[0].reshape(len(living), -1), own[1].reshape(len(living), -1)
            places, shares = placed[key]
            found = values.reshape(len(values), -1).take(places, axis=1)
            reserves[:, year] = np.vecdot(found, shares)
        return np.asarray(reserves / self.discount[:, years, None])
