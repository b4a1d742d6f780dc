"""The benefit that a policy keeps when it lapses.

Policies are followed in one lattice until they lapse, and in a second from then on. They join it
with the pool that their premiums have bought, and weighted by how far their benefit had grown.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, overlap
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg, PaidUp
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE

_SPARE_YEARS = 0.3  # of pool above the largest that is bought, for the levels around it


class _Lapses(NamedTuple):
    """Moments at which policies become paid up. Each is at a node, or in a half step beside one."""

    node: Indices
    onward: Mask
    """Whether it comes after the node."""
    size: Array
    """Of the benefit."""
    weights: Array
    """`[moment, batch, living]`: that size, for each that lapses among the policies at the node."""
    premiums: Array
    """`[2, moment]`: those paid so far that are given, and for each unit of the one solved for."""


@dataclass(frozen=True, eq=False)
class PaidUpPolicies:
    in_force: Lattice
    leg: PaidUp
    premium: Array
    """`[batch]`: the one that is solved for."""
    afford: Callable[[float], None]
    """Refuses an array of too many cells."""
    _lattices: dict[float, Lattice] = field(default_factory=dict)
    _kept: dict[object, Array] = field(default_factory=dict)
    """Passes that the premium does not change, shared by the trials of it."""

    def at(self, premium: Array) -> "PaidUpPolicies":
        return replace(self, premium=premium)

    @property
    def course(self) -> Course:
        return self.in_force.course

    @property
    def legs(self) -> Sequence[Leg]:
        return self.paid_up.legs

    @property
    def edges(self) -> Array:
        return self.in_force.nodes

    @cached_property
    def _lapses(self) -> _Lapses:
        nodes, lapse, leg = self.edges, self.course.lapse, self.leg
        step = np.arange(len(nodes) - 1)
        if lapse.continuous:
            step, onward = np.tile(step, 2), np.repeat([False, True], len(step))
            middles = (nodes[step] + nodes[step + 1]) / 2
            node = step + ~onward
            first, last = np.sort([middles, nodes[node]], axis=0)
            shares = lapse.force(middles) * overlap(first, last, leg.after_years, np.inf)[:, None]
        else:
            renewing = lapse.renewing(nodes)
            late_enough = nodes[1:] > leg.after_years - SAME_DATE
            step = step[(renewing < 1).any(axis=(0, 2)) & late_enough]
            node, onward, shares = step + 1, np.zeros(len(step), bool), 1 / renewing[:, step] - 1
        size, premiums = leg.benefit.growth.at(nodes[step]), np.zeros((2, len(step)))
        for premium, amount in leg.premiums:
            # Dated premiums stay as they are all through a step, and a lapse on a date follows it.
            moment = (nodes[step] + nodes[step + 1]) / 2 if lapse.continuous else nodes[node]
            due = premium.due_by(moment if premium.on_dates else nodes[node])
            premiums[int(amount is None)] += due * (1 if amount is None else amount)
        return _Lapses(node, onward, size, (shares * size[:, None]).swapaxes(0, 1), premiums)

    @cached_property
    def _pools(self) -> Array:
        """`[moment, batch]`: the years that are bought."""
        given, per_premium = self._lapses.premiums[..., None]
        return self.leg.pool_bought(given + per_premium * self.premium, self._lapses.size[:, None])

    @cached_property
    def paid_up(self) -> Lattice:
        layout = self.in_force.layout
        if layout.draining and layout.draining.pool:
            years = layout.draining.pool.years
        else:
            # A power of two, so that most trials of the premium share it.
            longest = (self.course.end - self.course.start + 1) * self.leg.benefit.per_year.max()
            largest = min(self._pools.max(initial=0), longest)
            years = float(2 ** np.ceil(np.log2(largest + _SPARE_YEARS)))
        if years not in self._lattices:
            (benefit,), lapse = layout.legs, self.course.lapse
            assert isinstance(benefit, Annuity)
            kept = replace(self.leg, benefit=benefit).kept(years)
            course = replace(self.course, lapse=replace(lapse, chances=0 * lapse.chances))
            own = replace(layout, course=course, legs=[kept], draining=kept, paid_up=None)
            self._lattices[years] = lattice = self.in_force.beside(own)
            self.afford(lattice.discount.size * lattice.for_policies.machine.width)
        return self._lattices[years]

    def _weights(self, machine: Machine) -> Array:
        """`[moment, batch, cell, 1, 1]`"""
        health = self.in_force.layout.states.health[machine.state]
        return self._lapses.weights[:, :, health, None, None]

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        """`[moment, batch, 1, 1, level]`: whether a policy in force keeps its level, having less
        left than it has bought; and the weights of the paid-up levels for those that do not."""
        levels, pooled = self.paid_up.levels, self.in_force.layout.draining is not None
        keeps = (self.in_force.levels.years <= self._pools[..., None] + INSTANT) & pooled
        places, weights = levels.around(self._pools)
        rows = np.arange(self._pools.size).reshape(*self._pools.shape, 1) * levels.count
        bought = np.bincount((rows + places).ravel(), weights.ravel(), rows.size * levels.count)
        bought = bought.reshape(*self._pools.shape, 1, 1, levels.count)
        return keeps[:, :, None, None] * 1.0, bought.astype(float)

    def _policies(self, crowd: Crowd) -> Array:
        if (key := (crowd.state.tobytes(), crowd.weights.tobytes())) not in self._kept:
            (self._kept[key],) = self.in_force.policies_held(crowd)
        return self._kept[key]

    def joining(self, crowd: Crowd) -> Array:
        """`[node, batch, cell, column, level]`, in the paid-up lattice."""
        before, after = self.in_force.for_policies.machine, self.paid_up.for_policies.machine
        node, (keeps, bought) = self._lapses.node, self._levels
        lapsing = self._policies(crowd)[node] * self._weights(before)
        moved = lapsing * keeps + (lapsing * (1 - keeps)).sum(axis=-1, keepdims=True) * bought
        cells = np.eye(len(after.state))[after.cell_of[before.phase, before.state, before.slot]]
        moved = np.moveaxis(np.tensordot(moved, cells, (2, 0)), -1, 2)
        joining = np.zeros((len(self.edges), *moved.shape[1:]))
        for half in (self._lapses.onward, ~self._lapses.onward):
            joining[node[half]] += moved[half]
        return joining

    def _on_lapsing(self, values: Array, before: Machine, after: Machine) -> Array:
        """`[moment, batch, cell, column, level]`: for each policy in force, from paid-up values."""
        keeps, bought = self._levels
        own = values[self._lapses.node][
            :, :, after.cell_of[before.phase, before.state, before.slot]
        ]
        with_new_pool = (own * bought).sum(axis=-1, keepdims=True)
        kept = own[..., : keeps.shape[-1]] * keeps
        return np.asarray((kept + with_new_pool * (1 - keeps)) * self._weights(before))

    def value(self, crowd: Crowd) -> Array:
        """`[batch]`: the total of `flows`, which is quicker to have again at another premium."""
        before, after = self.in_force.for_policies, self.paid_up.for_policies
        if self.paid_up not in self._kept:
            self._kept[self.paid_up] = after.values(np.ones((self.course.size, 1, 1)))
        worth = self._on_lapsing(self._kept[self.paid_up], before.machine, after.machine)
        return np.asarray(
            np.einsum("nbckl,nbckl->b", self._policies(crowd)[self._lapses.node], worth)
        )

    def flows(self, crowd: Crowd) -> Flows:
        joining = self.joining(crowd)
        return Flows(self.edges, *self.paid_up.for_policies.forward(0 * joining[0], 1, joining))

    def policies_held(self, crowd: Crowd) -> list[Array]:
        joining = self.joining(crowd)
        return [self._policies(crowd), self.paid_up.for_policies.policies(0 * joining[0], joining)]

    def values_held(self, weights: Array) -> list[Array]:
        in_force, paid_up, _ = self._values(weights, for_reserves=False)
        return [in_force, paid_up]

    def _values(self, weights: Array, for_reserves: bool) -> tuple[Array, Array, Array]:
        """In force, from each node's lapses on; paid up; and of the lapses just after each node."""
        before, after = (
            lattice.for_reserves if for_reserves else lattice.for_policies
            for lattice in (self.in_force, self.paid_up)
        )
        paid_up, node, onward = after.values(weights), self._lapses.node, self._lapses.onward
        worth = self._on_lapsing(paid_up, before.machine, after.machine)
        just_before, just_after = np.zeros((2, len(self.edges), *worth.shape[1:]))
        just_before[node[~onward]], just_after[node[onward]] = worth[~onward], worth[onward]
        return before.values(0 * weights, just_before + just_after), paid_up, just_after

    def reserves(self, weights: Array) -> Array:
        in_force, _, just_after = self._values(weights[..., None], for_reserves=True)
        years = self.in_force.year_starts
        return self.in_force.just_entered(enumerate(in_force[years] + just_after[years]))
