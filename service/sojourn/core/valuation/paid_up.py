"""The benefit that a policy keeps when it lapses.

Policies are followed in one lattice until they lapse, and in a second from then on. They join it
with the pool that their premiums have bought, and weighted by how far their benefit had grown.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, overlap
from sojourn.core.valuation.course import Course, Lapse
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg, PaidUp
from sojourn.core.valuation.pass_inputs import Census, InCells
from sojourn.core.valuation.passes import Passes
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


def _lapses(leg: PaidUp, lapse: Lapse, nodes: Array) -> _Lapses:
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
        node = step + 1
        onward = np.zeros(len(step), bool)
        shares = 1 / renewing[:, step] - 1
    size = leg.benefit.growth.at(nodes[step])
    premiums = np.zeros((2, len(step)))
    for premium, amount in leg.premiums:
        # Dated premiums stay as they are all through a step, and a lapse on a date follows it.
        moment = (nodes[step] + nodes[step + 1]) / 2 if lapse.continuous else nodes[node]
        due = premium.due_by(moment if premium.on_dates else nodes[node])
        premiums[int(amount is None)] += due * (1 if amount is None else amount)
    weights = (shares * size[:, None]).swapaxes(0, 1)
    return _Lapses(node, onward, size, weights, premiums)


class _Shared:
    """What the premium does not change, kept for each trial of it."""

    def __init__(self, in_force: Lattice, leg: PaidUp, afford: Callable[[float], None]):
        self.in_force = in_force
        self.leg = leg
        self._afford = afford
        self.lapses = _lapses(leg, in_force.course.lapse, in_force.nodes)
        self._nodes, place = np.unique(np.append(self.lapses.node, 0), return_inverse=True)
        self._place = place[:-1]
        self._lattices: dict[float, Lattice] = {}
        self._followed: dict[tuple[bytes, ...], tuple[Flows, Array]] = {}
        self._unit_values: dict[Lattice, Array] = {}

    def lattice(self, pool_years: float) -> Lattice:
        """The paid-up one, in which nobody lapses."""
        if pool_years not in self._lattices:
            layout = self.in_force.layout
            benefit, course = layout.legs[0], layout.course
            assert isinstance(benefit, Annuity)
            kept = replace(self.leg, benefit=benefit).kept(pool_years)
            course = replace(course, lapse=replace(course.lapse, chances=0 * course.lapse.chances))
            layout = replace(layout, course=course, legs=[kept], draining=kept)
            own = self.in_force.beside(layout, lapsed=True)
            self._afford(
                2 * own.discount.size * len(self.cells(own.for_policies)) * own.levels.count
            )
            self._lattices[pool_years] = own
        return self._lattices[pool_years]

    def cells(self, passes: Passes) -> Indices:
        """Those of the states that are not claims, in either lattice."""
        health = self.in_force.layout.states.health[passes.machine.state]
        return np.flatnonzero(~self.leg.paying_states[health])

    def weights(self, passes: Passes) -> Array:
        """`[moment, batch, cell, 1, 1]`: those of the lapses, for the cells in force."""
        health = self.in_force.layout.states.health[passes.machine.state[self.cells(passes)]]
        return self.lapses.weights[:, :, health, None, None]

    def targets(self, before: Passes, after: Passes) -> Indices:
        """For each of the cells in force, its place among the paid-up ones."""
        own = before.machine
        cells = self.cells(before)
        reached = after.machine.cell_of[own.phase[cells], own.state[cells], own.slot[cells]]
        return np.searchsorted(self.cells(after), reached)

    def followed(self, crowd: Crowd, after: Passes) -> tuple[Flows, Array]:
        """The flows in force, and who lapses: `[moment, batch, paid-up cell, column, level]`."""
        if (key := tuple(np.asarray(part).tobytes() for part in crowd)) not in self._followed:
            lattice, before = self.in_force, self.in_force.for_policies
            census = Census(self._nodes, self.cells(before), [])
            paid, value = before.forward(lattice.start(crowd), len(lattice.legs), census)
            lapsing = np.concatenate(census.found)[self._place] * self.weights(before)
            targets = np.eye(len(self.cells(after)))[self.targets(before, after)]
            lapsing = np.moveaxis(np.tensordot(lapsing, targets, (2, 0)), -1, 2)
            self._followed[key] = Flows(lattice.nodes, paid, value), lapsing
        return self._followed[key]

    def unit_values(self, paid_up: Lattice) -> Array:
        """`[moment, batch, paid-up cell, 1, level]`"""
        if paid_up not in self._unit_values:
            after = paid_up.for_policies
            weights = np.ones((paid_up.course.size, 1, 1))
            values = after.values(weights, self._nodes, self.cells(after))
            self._unit_values[paid_up] = values[self._place]
        return self._unit_values[paid_up]


@dataclass(frozen=True, eq=False)
class PaidUpPolicies:
    """The legs of a lattice, and then the paid-up benefit of its first."""

    _shared: _Shared
    premium: Array
    """`[batch]`: the one that is solved for."""
    least_pool: float = 0
    """The fewest years for which the paid-up lattice has room."""

    @classmethod
    def of(
        cls, in_force: Lattice, leg: PaidUp, afford: Callable[[float], None]
    ) -> "PaidUpPolicies":
        """`afford` refuses an array of too many cells."""
        return cls(_Shared(in_force, leg, afford), np.zeros(in_force.course.size))

    def at(self, premium: Array, least_pool: float) -> "PaidUpPolicies":
        return replace(self, premium=premium, least_pool=least_pool)

    @property
    def in_force(self) -> Lattice:
        return self._shared.in_force

    @property
    def course(self) -> Course:
        return self._shared.in_force.course

    @property
    def legs(self) -> Sequence[Leg]:
        return [*self.in_force.legs, *self.paid_up.legs]

    @property
    def edges(self) -> Array:
        return self._shared.in_force.nodes

    @cached_property
    def _pools(self) -> Array:
        """`[moment, batch]`: the years that are bought."""
        leg, lapses = self._shared.leg, self._shared.lapses
        given, per_premium = lapses.premiums[..., None]
        return leg.pool_bought(given + per_premium * self.premium, lapses.size[:, None])

    @cached_property
    def pool_years(self) -> float:
        """Of the paid-up lattice."""
        draining, course = self._shared.in_force.layout.draining, self.course
        if draining and draining.pool:
            return draining.pool.years
        longest = (course.end - course.start + 1) * self._shared.leg.benefit.per_year.max()
        largest = min(self._pools.max(initial=0), longest)
        # A power of two, so that most trials of the premium share it.
        return max(float(2 ** np.ceil(np.log2(largest + _SPARE_YEARS))), self.least_pool)

    @property
    def paid_up(self) -> Lattice:
        return self._shared.lattice(self.pool_years)

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        """`[moment, batch, 1, 1, level]`: whether a policy in force keeps its level, having less
        left than it has bought; and the weights of the paid-up levels for those that do not."""
        in_force, levels = self._shared.in_force, self.paid_up.levels
        keeps = in_force.levels.years <= self._pools[..., None] + INSTANT
        keeps &= in_force.layout.draining is not None
        places, weights = levels.around(self._pools)
        rows = np.arange(self._pools.size).reshape(*self._pools.shape, 1) * levels.count
        bought = np.bincount((rows + places).ravel(), weights.ravel(), rows.size * levels.count)
        bought = bought.reshape(*self._pools.shape, 1, 1, levels.count)
        return keeps[:, :, None, None].astype(float), bought.astype(float)

    def _by_node(self, by_moment: Array, onward: bool) -> Array:
        """What belongs to the lapses just after each node, or else to the others."""
        lapses = self._shared.lapses
        found = np.zeros((len(self.edges), *by_moment.shape[1:]))
        found[lapses.node[lapses.onward == onward]] = by_moment[lapses.onward == onward]
        return found

    def _joining(self, crowd: Crowd) -> InCells:
        after, (keeps, bought) = self.paid_up.for_policies, self._levels
        lapsing = self._shared.followed(crowd, after)[1]
        moved = lapsing * keeps + (lapsing * (1 - keeps)).sum(axis=-1, keepdims=True) * bought
        by_node = self._by_node(moved, onward=False) + self._by_node(moved, onward=True)
        return InCells(self._shared.cells(after), by_node)

    def _on_lapsing(self, values: Array) -> Array:
        """Values by paid-up level, as values by the level in force."""
        keeps, bought = self._levels
        with_new_pool = np.einsum("mbckl,mbl->mbck", values, bought[:, :, 0, 0])[..., None]
        return np.where(keeps > 0, values[..., : keeps.shape[-1]], with_new_pool)

    def values(self, crowd: Crowd) -> Array:
        """`[batch, leg]`: the totals of `flows`, which are quicker to have at another premium."""
        in_force, lapsing = self._shared.followed(crowd, self.paid_up.for_policies)
        worth = self._on_lapsing(self._shared.unit_values(self.paid_up))
        paid_up = np.einsum("mbckl,mbckl->b", lapsing, worth)
        return np.column_stack([in_force.value[:, 0].sum(axis=1), paid_up])

    def flows(self, crowd: Crowd) -> Flows:
        after = self.paid_up.for_policies
        in_force, _ = self._shared.followed(crowd, after)
        paid, value = after.forward(self._joining(crowd), 1)
        paid = np.concatenate([in_force.paid, paid], axis=-1)
        return Flows(self.edges, paid, np.concatenate([in_force.value, value], axis=-1))

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        paid_up = self.paid_up.for_policies.policies(self._joining(crowd), at)
        return [*self.in_force.policies_held(crowd, at), paid_up]

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        in_force, _ = self._in_force_values(self.in_force.for_policies, weights, at)
        return [in_force, *self.paid_up.values_held(weights[:, -1:], at)]

    def _in_force_values(self, before: Passes, weights: Array, at: Indices) -> tuple[Array, Array]:
        """At some nodes: without the lapses just after each, and those alone."""
        shared = self._shared
        worth = self._on_lapsing(shared.unit_values(self.paid_up))
        worth = worth[:, :, shared.targets(before, self.paid_up.for_policies)]
        worth = worth * shared.weights(before) * weights[:, -1, None, :, None]
        just_after = InCells(shared.cells(before), self._by_node(worth, onward=True))
        further = InCells(just_after.cells, just_after.amounts + self._by_node(worth, onward=False))
        every_cell = np.arange(len(before.machine.state))
        return before.values(weights[:, :-1], at, further=further), just_after.spread(
            at, every_cell
        )

    def reserves(self, weights: Array) -> Array:
        lattice = self.in_force
        parts = self._in_force_values(lattice.for_reserves, weights[..., None], lattice.year_starts)
        return lattice.just_entered(enumerate(np.add(*parts)))
