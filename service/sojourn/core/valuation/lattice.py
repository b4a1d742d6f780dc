"""Valuation where the past matters: a claim's duration, and what is left of a pool.

The arrays are `[batch, slot, living, level]`: a cohort's slot, its state, and the pool's level.
People move forward through them for cash flows, and values move backward for reserves, by the same
steps transposed. Claim payments are made at the nodes, a continuous one by the trapezoid rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, time_grid
from sojourn.core.valuation.cohorts import Cohorts, Point, arrange, memory
from sojourn.core.valuation.lattice_steps import lattice_steps, with_twins
from sojourn.core.valuation.payments import year_starts
from sojourn.core.valuation.pool import PoolGrid, no_pool, pool_grid
from sojourn.core.valuation.terms import Course, Leg, Solution, Status


@dataclass(frozen=True)
class Layout:
    """The lattice's shape, which is known before its arrays are made."""

    course: Course
    legs: Sequence[Leg]
    """Their gates share their states and waiting period."""
    pooled: Leg | None
    """The leg that drains a pool: the only leg, or else one whose spent pool ends the others."""
    clocks: Indices
    steps_per_year: int

    @property
    def gated(self) -> list[Leg]:
        return [leg for leg in (*self.legs, self.pooled) if leg and leg.gate]

    @property
    def waiting(self) -> float:
        return max((leg.gate.waiting for leg in self.gated if leg.gate), default=0)

    @property
    def uncovered(self) -> Mask:
        gate = self.gated[0].gate if self.waiting else None
        return gate.states if gate else np.zeros(len(self.clocks), dtype=bool)

    def period(self, leg: Leg) -> float:
        return 1 / (leg.frequency if leg.on_dates else self.steps_per_year)

    def by_state(self, values: Array) -> Array:
        """A claim's values `[living]`, with nothing for the twins whose claims are not covered."""
        return np.append(values, np.zeros(self.uncovered.sum()))

    def width(self, clocked: bool) -> float:
        """About how many cells one life has at a node: in all its slots, or else in one."""
        slots = self._slots() if clocked else 2
        return slots * len(with_twins(self.uncovered)) * self._levels()

    def cells(self) -> float:
        """About how many one life has in its largest array."""
        steps = (self.course.end - self.course.start) * self.steps_per_year
        kinds = min(self._slots(), 4 * len(self.course.bands) - 3)
        matrices = kinds * (2 * len(with_twins(self.uncovered)) + len(self.legs)) ** 2
        return max(steps * max(self._slots(), matrices), self.width(True))

    def _slots(self) -> float:
        gates = [leg.gate for leg in self.gated if leg.gate]
        lasting = memory(gates, self.course.bands)
        return 3 * lasting * (self.steps_per_year + 1) + 10

    def _levels(self) -> float:
        """About how many levels `pool_grid` has."""
        if not (self.pooled and self.pooled.gate and (pool := self.pooled.gate.pool)):
            return 1
        payments = pool.years / (pool.drains.max() * self.period(self.pooled))
        return float(payments if len(set(pool.drains) - {0}) == 1 else max(2 * payments, 240))

    def pool_grid(self) -> PoolGrid:
        if not (self.pooled and self.pooled.gate and (pool := self.pooled.gate.pool)):
            return no_pool(len(with_twins(self.uncovered)))
        ending = self.pooled not in self.legs
        drains = self.by_state(pool.drains)
        return pool_grid(
            pool.years, drains * self.period(self.pooled), self.pooled.on_dates, ending
        )


class Lattice:
    def __init__(self, layout: Layout, status: Status):
        course, step = layout.course, 1 / layout.steps_per_year
        nodes = time_grid(course.start, course.end, np.arange(course.end / step + 1) * step)
        gates = [leg.gate for leg in layout.gated if leg.gate]
        self.layout, self._status = layout, status
        self._years = year_starts(course, nodes)
        self.cohorts = arrange(nodes, step, self._years, gates, course.bands, status.duration)
        self._steps = lattice_steps(
            course, self.cohorts, layout.legs, layout.clocks, layout.uncovered, layout.waiting
        )
        self.grid = layout.pool_grid()
        self.discount = course.discount(nodes)
        self._plain = any(leg.gate is None for leg in layout.legs)
        self._claims = [
            _Claim.of(layout, self.cohorts, self.grid, leg) for leg in layout.legs if leg.gate
        ]
        self._draining = np.flatnonzero(self.grid.lumps).tolist()
        self.pool_years = 0.0
        self._drained: Array = np.zeros((len(nodes), 1, 1))
        self._drained_onward: Array = self._drained
        if layout.pooled and layout.pooled.gate and layout.pooled.gate.pool:
            self.pool_years = layout.pooled.gate.pool.years
            up_to, onward = self.cohorts.paid_shares(layout.pooled)
            self._drained, self._drained_onward = (up_to + onward)[..., None], onward[..., None]

    def solve(self) -> Solution:
        return Solution(*self._forward(), self.sweep)

    @property
    def shape(self) -> tuple[int, int]:
        """Its states and its pool's levels."""
        return self._steps.paid.shape[2], self.grid.levels

    def states_entered(self, states: Indices | int, times: Array | float) -> Indices:
        """The lattice's states for those entered at these times: twins, in the waiting period."""
        uncovered = self.layout.uncovered
        twins = len(uncovered) + np.cumsum(uncovered) - 1
        waiting = uncovered[states] & np.less(times, self.layout.waiting - INSTANT)
        return np.where(waiting, twins[states], states)

    def persistence(self) -> Array:
        """`[batch, node, living]`: the discounted chance that a new clock runs to the next node."""
        kinds = self._steps.kinds
        steps = range(len(kinds))
        youngest = [self.cohorts.newest(step - 1).start % kinds.shape[1] for step in steps]
        staying = self._steps.staying[:, kinds[list(steps), youngest]].sum(axis=-1)
        staying = staying * (self.discount[:, 1:] / self.discount[:, :-1])[..., None]
        return np.concatenate([staying, np.zeros_like(staying[:, :1])], axis=1)

    def _holding(self, point: Point, pool_used: float, first: bool) -> Array:
        """`[slot, living, level]`: how a point is spread out, in each state that it may be in.

        A short first step drains part of a level, as a chance of draining it all. That is a blur.
        """
        blur = np.zeros((len(point.weights), len(self.grid.lumps)))
        if first and self.grid.smooth:
            shares = self._drained[:2, point.slots]
            blur = (shares * (1 - shares)).sum(axis=0) * self.grid.lumps
        left = self.grid.holding(max(self.pool_years - pool_used, 0), blur)
        return np.asarray(point.weights[:, None, None] * left)

    def _forward(self) -> tuple[Array, Array]:
        cohorts, steps, grid, status = self.cohorts, self._steps, self.grid, self._status
        batch, _, states, legs = steps.paid.shape
        count = len(cohorts.nodes) - 1
        people = np.zeros((batch, cohorts.slots, states, grid.levels))
        state = int(self.states_entered(status.state, cohorts.nodes[0] - status.duration))
        held = self._holding(cohorts.policy, status.pool_used, first=True)
        people[:, cohorts.policy.slots, state] = held[:, state]

        staying, restarting = steps.staying.swapaxes(-2, -1), steps.restarting.swapaxes(-2, -1)
        payable = np.zeros((2, len(self._claims), count + 1, batch, cohorts.slots))
        paid, value = np.zeros((2, batch, count, legs))
        for node in range(count + 1):
            for index, claim in enumerate(self._claims):
                payable[:, index, node] = (
                    people.reshape(batch, cohorts.slots, -1) @ claim.amounts.ravel()
                )
            for state in self._draining:
                leaving = people[:, :, state] * self._drained[node]
                people[:, :, state] += grid.people_after(leaving, state) - leaving
            if grid.surviving is not None:
                for index, claim in enumerate(self._claims):
                    payable[1, index, node] = (
                        people.reshape(batch, cohorts.slots, -1) @ claim.amounts.ravel()
                    )
            if node == count:
                break
            kinds, newest = steps.kinds[node], cohorts.newest(node)
            if self._plain:
                present = people.sum(axis=-1)[:, :, None]
                paid[:, node] = (present @ steps.paid[:, kinds]).sum(axis=(1, 2))
                value[:, node] = (present @ steps.value[:, kinds]).sum(axis=(1, 2))
            starters = (restarting[:, kinds] @ people).sum(axis=1, keepdims=True)
            people = staying[:, kinds] @ people
            people[:, -1] += people[:, newest].sum(axis=1)
            people[:, newest] = starters * steps.part_weights[:, node, :, :, None]

        for index, claim in enumerate(self._claims):
            up_to = np.einsum("nbs,ns->bn", payable[0, index], claim.up_to)
            onward = np.einsum("nbs,ns->bn", payable[1, index], claim.onward)
            paid[..., claim.leg] = onward[:, :-1] + up_to[:, 1:]
            value[..., claim.leg] = (onward * self.discount)[:, :-1] + (up_to * self.discount)[
                :, 1:
            ]
        paid, value = (np.add.reduceat(part, self._years, 1) for part in (paid, value))
        return (_never_negative(paid), _never_negative(value)) if grid.smooth else (paid, value)

    def sweep(self, weights: Array, record: Callable[[int, Array], None] | None = None) -> Array:
        """The reserves. `record` sees each node's values after its payment."""
        cohorts, steps = self.cohorts, self._steps
        values: Array = np.zeros((len(weights), cohorts.slots, *self.shape))
        reserves = np.empty((len(weights), len(self._years), len(self.layout.clocks)))
        year_at = {node: year for year, node in enumerate(self._years.tolist())}
        plain = steps.value @ weights[:, None, :, None]
        for node in reversed(range(len(cohorts.nodes))):
            if node < len(steps.kinds):
                kinds, newest = steps.kinds[node], cohorts.newest(node)
                starting = values[:, newest] * steps.part_weights[:, node, :, :, None]
                values[:, newest] = values[:, -1:]
                values = steps.staying[:, kinds] @ values
                values += steps.restarting[:, kinds] @ starting.sum(axis=1, keepdims=True)
                if self._plain:
                    values += plain[:, kinds]
            if record:
                record(node, values)
            self.add_payment(values, node, weights)
            if node in year_at:
                point = cohorts.fresh[year_at[node]]
                held = self._holding(point, 0, first=node == 0)
                fresh = (values[:, point.slots] * held).sum(axis=(1, 3))
                entered = self.states_entered(np.arange(reserves.shape[-1]), cohorts.nodes[node])
                reserves[:, year_at[node]] = fresh[:, entered] / self.discount[:, node, None]
                values[:, point.slots] = values[:, -1:]
        return reserves

    def add_payment(self, values: Array, node: int, weights: Array, onward: bool = False) -> None:
        """Turn the values after a node's payment into those before it.

        With `onward`, a continuous payment is a whole step's, on the terms that follow the node.
        """
        grid, worth = self.grid, self.discount[:, node, None] * weights
        onward = onward and not any(leg.on_dates for leg in self.layout.gated)

        def pay(before_draining: bool) -> None:
            for claim in self._claims:
                up_to, later = claim.up_to[node], claim.onward[node]
                up_to, later = (0 * up_to, 2 * later) if onward else (up_to, later)
                share = later if before_draining else up_to + later * (grid.surviving is None)
                sizes = (worth[:, claim.leg, None] * share)[..., None]
                for state in claim.states:
                    values[:, :, state] += sizes * claim.amounts[state]

        if grid.surviving is not None:
            pay(before_draining=True)
        drained = 2 * self._drained_onward[node] if onward else self._drained[node]
        for state in self._draining:
            after = values[:, :, state]
            after += (grid.values_before(after, state) - after) * drained
        pay(before_draining=False)


def _never_negative(flows: Array) -> Array:
    """`[batch, year, leg]`. A pool's outer weights may leave a negative trace in the year after it
    runs out, which belongs to the year before."""
    if (flows >= 0).all():
        return flows
    remaining = np.maximum.accumulate(np.maximum(np.cumsum(flows[:, ::-1], axis=1), 0), axis=1)
    return np.diff(remaining, axis=1, prepend=0)[:, ::-1]


@dataclass(frozen=True)
class _Claim:
    """A gated leg's payments: weights `[node, slot]` times amounts `[living, level]`."""

    leg: int
    up_to: Array
    onward: Array
    amounts: Array
    states: list[int]

    @classmethod
    def of(cls, layout: Layout, cohorts: Cohorts, grid: PoolGrid, leg: Leg) -> "_Claim":
        up_to, onward = cohorts.paid_shares(leg)
        up_to = up_to * leg.grown(cohorts.nodes - 1e-6)[:, None]
        onward = onward * leg.grown(cohorts.nodes)[:, None]
        amounts = (
            layout.by_state(leg.in_states)[:, None] * layout.period(leg) * np.ones(grid.levels)
        )
        if leg is layout.pooled:
            amounts = amounts * grid.available
        paying = np.flatnonzero(amounts.any(axis=1)).tolist()
        return cls(layout.legs.index(leg), up_to, onward, amounts, paying)
