"""Following policies that keep a benefit when they lapse.

They are followed in one lattice until they lapse, and in a second from then on. They join it with
the pool that they keep, and weighted by how far their benefit had grown.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, overlap
from sojourn.core.valuation.course import Lapse, Status
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg, Rider
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.pass_inputs import Census, InCells
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE, Growth, Pool

_SPARE_YEARS = 0.3  # of pool above the largest that is kept, for the levels around it


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptBenefit(Rider):
    """What a benefit pays after the policy has lapsed."""

    host: Annuity
    after_years: float
    premiums: Sequence[Annuity]

    @property
    def outlasts_lapse(self) -> bool:
        return True

    def pools(self, holding: Holding, due: Array, size: Array) -> Array:
        """`[moment, policy]`: the most years that are kept, when so much of each premium has fallen
        `due` `[premium, moment, 1]`, and the benefit has grown to `size` `[moment, 1]`."""
        raise NotImplementedError

    def share(self, times: Array) -> Array:
        """Of the benefit, that a lapse in the policy year of each time keeps."""
        return np.ones(len(times))

    @staticmethod
    @lru_cache(maxsize=256)  # the same leg each time, so that its frames are found again
    def kept(benefit: Annuity, pool_years: float) -> Annuity:
        """The benefit as it goes on: from a pool that never refills, and with no more growth."""
        terms = replace(benefit.claim, pool=Pool(pool_years, benefit.per_year))
        return replace(benefit, growth=Growth(), claim_terms=terms)


class Lapses(NamedTuple):
    """Moments at which policies lapse. Each is at a node, or in a half step beside one."""

    node: Indices
    onward: Mask
    """Whether it comes after the node."""
    size: Array
    """Of the benefit."""
    weights: Array
    """`[moment, batch, living]`: what is kept, for each policy that reaches the node."""
    due: Array
    """`[premium, moment, 1]`: so far."""

    @classmethod
    def of(cls, leg: KeptBenefit, lapse: Lapse, nodes: Array) -> "Lapses":
        step = np.arange(len(nodes) - 1)
        if lapse.continuous:
            step, onward = np.tile(step, 2), np.repeat([False, True], len(step))
            middles = (nodes[step] + nodes[step + 1]) / 2
            node = step + ~onward
            first, last = np.sort([middles, nodes[node]], axis=0)
            late = overlap(first, last, leg.after_years, np.inf)
            shares = lapse.mean_force(nodes)[:, step] * late[:, None]
        else:
            renewing = lapse.renewing(nodes)
            late_enough = nodes[1:] > leg.after_years - SAME_DATE
            step = step[(renewing < 1).any(axis=(0, 2)) & late_enough]
            node = step + 1
            onward = np.zeros(len(step), bool)
            shares = 1 / renewing[:, step] - 1
        size = leg.host.growth.at(nodes[step])
        # Dated premiums stay as they are all through a step, and a lapse on a date follows it.
        moment = (nodes[step] + nodes[step + 1]) / 2 if lapse.continuous else nodes[node]
        due = [own.due_by(moment if own.on_dates else nodes[node]) for own in leg.premiums]
        weights = (shares * (size * leg.share(nodes[step]))[:, None]).swapaxes(0, 1)
        return cls(node, onward, size, weights, np.reshape(due, (len(due), len(step), 1)))


class Shared:
    """What the premium does not change, kept for each trial of it."""

    def __init__(self, in_force: Lattice, leg: KeptBenefit, afford: Callable[[float], None]):
        self.in_force = in_force
        self.leg = leg
        self.legs = [*in_force.legs, replace(in_force.legs[0])]
        self._afford = afford
        self.lapses = Lapses.of(leg, in_force.course.lapse, in_force.nodes)
        self._nodes, place = np.unique(np.append(self.lapses.node, 0), return_inverse=True)
        self._place = place[:-1]
        self._lattices: dict[float, Lattice] = {}
        self._followed: dict[Hashable, tuple[Flows, Array]] = {}
        self._unit_values: dict[Lattice, Array] = {}

    def lattice(self, pool_years: float) -> Lattice:
        """The one after a lapse, in which nobody lapses."""
        if pool_years not in self._lattices:
            layout = self.in_force.layout
            benefit, course = layout.legs[0], layout.course
            assert isinstance(benefit, Annuity)
            kept = self.leg.kept(benefit, pool_years)
            if pool_years == np.inf:
                kept = replace(kept, claim_terms=benefit.claim)
            course = replace(course, lapse=replace(course.lapse, chances=0 * course.lapse.chances))
            layout = replace(
                layout, course=course, legs=[kept], draining=kept if kept.pool else None
            )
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
        """For each of the cells in force, its place among the lapsed ones."""
        own = before.machine
        cells = self.cells(before)
        reached = after.machine.cell_of[own.phase[cells], own.state[cells], own.slot[cells]]
        return np.searchsorted(self.cells(after), reached)

    def followed(self, crowd: Crowd, after: Passes) -> tuple[Flows, Array]:
        """The flows in force, and who lapses: `[moment, batch, lapsed cell, column, level]`."""
        if (key := crowd.key) not in self._followed:
            lattice, before = self.in_force, self.in_force.for_policies
            census = Census(self._nodes, self.cells(before), [])
            paid, value = before.forward(lattice.start(crowd), len(lattice.legs), census)
            lapsing = np.concatenate(census.found)[self._place] * self.weights(before)
            targets = np.eye(len(self.cells(after)))[self.targets(before, after)]
            lapsing = np.moveaxis(np.tensordot(lapsing, targets, (2, 0)), -1, 2)
            self._followed[key] = Flows(lattice.nodes, paid, value), lapsing
        return self._followed[key]

    def unit_values(self, lapsed: Lattice) -> Array:
        """`[moment, batch, lapsed cell, 1, level]`"""
        if lapsed not in self._unit_values:
            after = lapsed.for_policies
            weights = np.ones((lapsed.course.size, 1, 1))
            values = after.values(weights, self._nodes, self.cells(after))
            self._unit_values[lapsed] = values[self._place]
        return self._unit_values[lapsed]


@dataclass(frozen=True, eq=False)
class AfterLapse(Method):
    """The legs of a lattice, and then the benefit that its first keeps."""

    shared: Shared
    holding: Holding
    mix: Array | None = None
    """As in a `Status`."""
    least_room: float = 0

    @classmethod
    def of(
        cls, in_force: Lattice, leg: KeptBenefit, status: Status, afford: Callable[[float], None]
    ) -> "AfterLapse":
        assert status.holding is not None
        return cls(Shared(in_force, leg, afford), status.holding, status.mix)

    def __post_init__(self) -> None:
        in_force = self.shared.in_force
        vars(self).update(course=in_force.course, edges=in_force.nodes, legs=self.shared.legs)

    def at(self, premium: Array, room: float) -> "AfterLapse":
        return replace(self, holding=self.holding.paying(premium), least_room=room)

    @property
    def width(self) -> int:
        return self.shared.in_force.width

    @cached_property
    def _pools(self) -> Array:
        """`[moment, holding]`"""
        lapses = self.shared.lapses
        return self.shared.leg.pools(self.holding, lapses.due, lapses.size[:, None])

    @cached_property
    def room(self) -> float:
        draining, course = self.shared.in_force.layout.draining, self.course
        if draining and draining.pool:
            return draining.pool.years
        if self.shared.leg.is_linear:
            return np.inf
        longest = (course.end - course.start + 1) * self.shared.leg.host.per_year.max()
        largest = min(self._pools.max(initial=0), longest)
        # A power of two, so that most trials of the premium share it.
        return max(float(2 ** np.ceil(np.log2(largest + _SPARE_YEARS))), self.least_room)

    @property
    def lapsed(self) -> Lattice:
        return self.shared.lattice(self.room)

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        """`[moment, batch or 1, 1, 1, level]`: whether a policy in force keeps its level, having
        less left than it may keep; and the weights of the new levels for those that do not."""
        in_force, levels = self.shared.in_force, self.lapsed.levels
        keeps = in_force.levels.years <= self._pools[..., None] + INSTANT
        keeps &= in_force.layout.draining is not None
        places, weights = levels.around(self._pools)
        rows = np.arange(self._pools.size).reshape(*self._pools.shape, 1) * levels.count
        bought = np.bincount((rows + places).ravel(), weights.ravel(), rows.size * levels.count)
        both = keeps.astype(float), bought.reshape(*self._pools.shape, levels.count)
        is_shared = self._pools.shape[1] == 1
        kept, new = both if self.mix is None or is_shared else (self.mix.T @ own for own in both)
        return kept[:, :, None, None], new[:, :, None, None].astype(float)

    def _by_node(self, by_moment: Array, onward: bool) -> Array:
        """What belongs to the lapses just after each node, or else to the others."""
        lapses = self.shared.lapses
        found = np.zeros((len(self.edges), *by_moment.shape[1:]))
        found[lapses.node[lapses.onward == onward]] = by_moment[lapses.onward == onward]
        return found

    def _joining(self, crowd: Crowd) -> InCells:
        after, (keeps, bought) = self.lapsed.for_policies, self._levels
        lapsing = self.shared.followed(crowd, after)[1]
        moved = lapsing * keeps + (lapsing * (1 - keeps)).sum(axis=-1, keepdims=True) * bought
        by_node = self._by_node(moved, onward=False) + self._by_node(moved, onward=True)
        return InCells(self.shared.cells(after), by_node)

    @cached_property
    def _on_lapsing(self) -> Array:
        """The unit values after a lapse, by the level in force."""
        (keeps, bought), values = self._levels, self.shared.unit_values(self.lapsed)
        with_new_pool = np.einsum("mbckl,mbl->mbck", values, bought[:, :, 0, 0])[..., None]
        return np.where(keeps > 0, values[..., : keeps.shape[-1]], with_new_pool)

    def totals(self, crowd: Crowd) -> Array:
        in_force, lapsing = self.shared.followed(crowd, self.lapsed.for_policies)
        kept = np.einsum("mbckl,mbckl->b", lapsing, self._on_lapsing)
        return np.concatenate([in_force.value[:, 0].sum(axis=1), kept[:, None]], axis=1)

    def flows(self, crowd: Crowd) -> Flows:
        after = self.lapsed.for_policies
        in_force, _ = self.shared.followed(crowd, after)
        paid, value = after.forward(self._joining(crowd), 1)
        paid = np.concatenate([in_force.paid, paid], axis=-1)
        return Flows(self.edges, paid, np.concatenate([in_force.value, value], axis=-1))

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        lapsed = self.lapsed.for_policies.policies(self._joining(crowd), at)
        return [*self.shared.in_force.policies_held(crowd, at), lapsed]

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        in_force, _ = self._in_force_values(self.shared.in_force.for_policies, weights, at)
        return [in_force, *self.lapsed.values_held(weights[:, -1:], at)]

    def open_claims(self, leg: Leg, held: Sequence[Array], at: Indices) -> Array:
        if leg is self.legs[-1]:
            return self.lapsed.open_claims(self.lapsed.legs[0], held[1:], at)
        return self.shared.in_force.open_claims(leg, held, at)

    def kept_at_nodes(self, before: Passes) -> tuple[Array, Array]:
        """`[node, batch, cell out of claim, 1, level]`: the value that the lapses up to each node
        keep, and those just after it."""
        targets = self.shared.targets(before, self.lapsed.for_policies)
        worth = self._on_lapsing[:, :, targets] * self.shared.weights(before)
        return self._by_node(worth, onward=False), self._by_node(worth, onward=True)

    def _in_force_values(self, before: Passes, weights: Array, at: Indices) -> tuple[Array, Array]:
        """At some nodes: without the lapses just after each, and those alone."""
        up_to, onward = (own * weights[:, -1, None, :, None] for own in self.kept_at_nodes(before))
        cells = self.shared.cells(before)
        values = before.values(weights[:, :-1], at, further=InCells(cells, up_to + onward))
        return values, InCells(cells, onward).spread(at, np.arange(len(before.machine.state)))

    def reserves(self, weights: Array) -> Array:
        lattice = self.shared.in_force
        parts = self._in_force_values(lattice.for_reserves, weights[..., None], lattice.year_starts)
        return lattice.just_entered(enumerate(np.add(*parts)))
