"""The two passes over a lattice, for all of its legs together.

Arrays are `[batch, cell, column, level]`. Policies move forward through them for cash flows, and
values move backward for reserves, by the same step transposed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.clocks import Clocks
from sojourn.core.valuation.forward_steps import AtEachLevel, Pools, pools_for
from sojourn.core.valuation.machine import Machine, operand
from sojourn.core.valuation.moves import Moves
from sojourn.core.valuation.pass_inputs import (
    BOTH,
    ONWARD,
    AtNodes,
    Census,
    Halves,
    InCells,
    WithinSteps,
)
from sojourn.core.valuation.step_matrices import StepMatrices

_VALUES_AT_ONCE = 250_000  # in the arrays of a run of steps, so that they stay in the cache
_FEWEST_STEPS_AT_ONCE = 12
EVERY = slice(None)


@dataclass(frozen=True, eq=False)
class Passes:
    machine: Machine
    clocks: Clocks
    moves: Moves
    renewing: Array
    """`[batch, step, policy state]`"""
    splits: Array
    """`[node, outcome]`: how each cell divides."""
    discount: Array
    """`[batch, node]`"""
    at_nodes: Sequence[AtNodes]
    within_steps: WithinSteps | None

    @property
    def _ending(self) -> bool:
        return self.machine.levels.surviving is not None

    def _runs(self, batch: int, columns: int) -> list[slice]:
        """The steps, as many at a time as suit the cache."""
        machine, steps = self.machine, self.discount.shape[1] - 1
        values = len(machine.outcomes.cell) * columns * machine.levels.count
        values += len(machine.state) * len(machine.outcomes.cell) * machine.is_dense(batch)
        length = _VALUES_AT_ONCE // (batch * (values + len(machine.links.cell)))
        length = max(length, _FEWEST_STEPS_AT_ONCE)
        return [slice(first, min(first + length, steps)) for first in range(0, steps, length)]

    def units(self, legs: WithinSteps, steps: slice, cells: Indices | slice = EVERY) -> Array:
        """`[step, batch, cell, leg]`"""
        kinds = self.moves.kinds(steps, np.arange(len(self.discount)), self.machine.slot[cells])
        rows = kinds * legs.units.shape[1] + self.machine.state[cells]
        return np.asarray(legs.units.reshape(-1, len(legs.places)).take(rows, axis=0))

    def _divided(
        self, pools: Pools, start: Array | InCells, members: Indices
    ) -> Iterator[tuple[slice, Array]]:
        """Runs of nodes, each with its policies by outcome as `pools` hold them. Each array is
        overwritten by the next."""
        cell = self.machine.outcomes.cell
        runs = self._runs(len(members), _columns(start))
        joining = start if isinstance(start, InCells) else None
        start = start.spread(slice(1), cell)[0] if isinstance(start, InCells) else start[:, cell]
        first = pools.holding(start * self.splits[0, :, None, None])
        divided = np.empty((runs[0].stop + 1, len(members), *first.shape[1:]))
        divided[0] = first
        matrices = StepMatrices(self, members, pools.way)
        for run in runs:
            added: list[Array | None] = [None] * (run.stop - run.start)
            if joining is not None and (nodes := joining.reached_in(run)).size:
                own = joining.spread(nodes, cell) * self.splits[nodes, None, :, None, None]
                held = pools.holding(own).reshape(len(nodes), *operand(len(members), len(cell)))
                for node, policies in zip(nodes.tolist(), held, strict=True):
                    added[node - run.start - 1] = policies
            pools.advance(matrices.multiply, matrices.of(run), divided, added)
            yield slice(run.start, run.stop + 1), divided[: run.stop - run.start + 1]
            divided[0] = divided[run.stop - run.start]

    def _reached(self, run: slice, divided: Array, nodes: Indices) -> Array:
        """Those of a run's policies that are at some nodes, by cell."""
        own = nodes[(nodes >= run.start + (run.start > 0)) & (nodes < run.stop)]
        return self.machine.by_cell(divided[own - run.start], axis=2)

    def policies(self, start: Array | InCells, nodes: Indices) -> Array:
        """`[node, batch, cell, column, level]`: as some nodes are reached."""
        batch = len(self.discount)
        pools = AtEachLevel(self.machine, batch, _columns(start))
        runs = self._divided(pools, start, np.arange(batch))
        return np.concatenate([self._reached(*run, nodes) for run in runs])

    def _occupancy(self, start: Array | InCells, members: Indices, census: Census | None) -> Array:
        """`[2, node, member, outcome, column]`: the policies at each node, and the same weighted by
        `Machine.by_level`, or else by the level that draws a lump sum down."""
        machine, batch, columns = self.machine, len(members), _columns(start)
        drawn_down = self.within_steps.by_level if self.within_steps else None
        make = pools_for if drawn_down is None else AtEachLevel
        pools = machine.once(make, 1, 1) if batch * columns == 1 else make(machine, batch, columns)
        profiles, profile_of = machine.profiles
        totals = np.empty((2, self.discount.shape[1], batch, len(profile_of), columns))
        for run, divided in self._divided(pools, start, members):
            if census:
                reached = self._reached(run, divided, census.nodes)[:, :, census.cells]
                census.found.append(pools.at_each_level(reached))
            summed, own = pools.summed(divided), totals[:, run]
            own[:] = summed[0]
            for profile in range(1, len(profiles)):
                np.copyto(own[1], summed[profile], where=(profile_of == profile)[:, None])
            if drawn_down is not None:
                own[1] = np.einsum("nbokl,ol->nbok", divided, drawn_down[machine.level_after])
        return totals

    def forward(
        self, start: Array | InCells, legs: int, census: Census | None = None
    ) -> tuple[Array, Array]:
        """From the policies at the first node, or those that join at each: each step's payments
        `[batch, column, step, leg]`, and their values."""
        batch, discount = len(self.discount), self.discount[:, None]
        members = place = np.arange(batch)
        if not (isinstance(start, InCells) or census) and len(start) < batch:
            # Lives that differ only in interest take one path.
            members, place = self.moves.distinct_lives(self.renewing)
        everyone, weighted = self._occupancy(start, members, census)
        going_on = weighted if self._ending else everyone
        paid, value = np.empty((2, legs, batch, _columns(start), len(everyone) - 1))
        for leg in self.at_nodes:
            policies = (weighted, weighted) if leg.from_pool else (everyone, going_on)
            up_to, onward = (
                (sizes[:, None, None] @ own)[:, place, 0].transpose(1, 2, 0)
                for own, sizes in zip(policies, leg.sizes, strict=True)
            )
            if leg.in_cover is not None:
                up_to, onward = np.array([up_to, onward]) * leg.in_cover.swapaxes(1, 2)[:, :, None]
            paid[leg.place] = onward[..., :-1] + up_to[..., 1:]
            value[leg.place] = (onward * discount)[..., :-1] + (up_to * discount)[..., 1:]
        if plain := self.within_steps:
            runs = self._runs(batch, len(plain.places))
            paying = (going_on if plain.by_level is None else weighted).swapaxes(2, 3)
            cells = self.machine.outcomes.cell
            by_run = [paying[run, place] @ self.units(plain, run, cells) for run in runs]
            units = np.concatenate(by_run).transpose(3, 1, 2, 0)
            paid[plain.places] = units * np.moveaxis(plain.sizes, -1, 0)[:, :, None]
            value[plain.places] = units * np.moveaxis(plain.worth, -1, 0)[:, :, None]
        return np.moveaxis(paid, 0, -1), np.moveaxis(value, 0, -1)

    @property
    def _paying(self) -> slice:
        """The outcomes from the first that is paid a claim after the first node."""
        paid = np.any([leg.sizes.any(axis=(0, 1)) for leg in self.at_nodes], axis=0)
        return slice(int(np.argmax(paid & self.splits[1:].any(axis=0))), None)

    def _paid_at(
        self, nodes: slice | Indices, weights: Array, halves: Halves, outcomes: slice = EVERY
    ) -> Array:
        """`[node, batch, outcome, column, level]`: the value of the claims paid at these nodes."""
        (profiles, profile_of), discount = self.machine.profiles, self.discount[:, nodes].T
        profile_of = profile_of[outcomes]
        every = np.arange(len(profile_of))
        # A payment is a size by outcome and profile, times a worth by life and column.
        sizes = np.zeros((len(discount), len(self.at_nodes), 2, len(every), len(profiles)))
        worth = np.empty((*discount.shape, weights.shape[2], len(self.at_nodes), 2))
        for index, leg in enumerate(self.at_nodes):
            up_to, onward = leg.sizes[:, nodes, outcomes]
            sizes[:, index, 0, every, profile_of * leg.from_pool] = up_to * halves.up_to
            by_level = leg.from_pool or self._ending
            sizes[:, index, 1, every, profile_of * by_level] = onward * halves.onward
            worth[..., index, :] = (discount[:, :, None] * weights[:, leg.place])[..., None]
            if leg.in_cover is not None:
                worth[..., index, :] *= np.moveaxis(leg.in_cover[:, nodes], 0, -1)[:, :, None]
        payments = 2 * len(self.at_nodes)
        total = worth.reshape(len(worth), -1, payments) @ sizes.reshape(len(sizes), payments, -1)
        total = total.reshape(*worth.shape[:3], len(every), -1).swapaxes(2, 3)
        values = total.reshape(-1, len(profiles)) @ profiles
        return np.asarray(values).reshape(*total.shape[:-1], -1)

    def _paid_within(self, steps: slice, weights: Array) -> Array | None:
        """`[step, batch, cell, column, level or 1]`: the value of the legs paid within steps."""
        if not (plain := self.within_steps):
            return None
        sizes = plain.worth[:, steps].swapaxes(0, 1)[..., None] * weights[:, plain.places]
        paid: Array = np.einsum("nbcl,nblk->nbck", self.units(plain, steps), sizes)[..., None]
        return paid if plain.by_level is None else paid * plain.by_level

    def backward(
        self, weights: Array, further: InCells | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Runs of nodes from the last back, with the values `[node, batch, cell, column, level]`
        just after each node's claims are paid. They are discounted to the course's start.

        `weights` `[batch, leg, column]` are the legs'. `further` values are had on reaching
        each node. Each array is overwritten by the next.
        """
        machine, (batch, _, columns) = self.machine, weights.shape
        cells, rows = (operand(batch, len(own)) for own in (machine.state, machine.by_level))
        places, runs = machine.lowered(batch, columns).reshape(rows), self._runs(batch, columns)
        going_on = machine.going_on(batch, columns)
        shape = (batch, len(machine.state), columns, machine.levels.count)
        found, ahead = np.empty((runs[0].stop, *shape)), np.empty(places.shape)
        has_claims = bool(self.at_nodes and weights.any())
        paying = self._paying if has_claims and further is None else EVERY
        paid = ahead[..., paying, :]
        later, each_step = np.zeros(shape), StepMatrices(self, np.arange(batch), "backward")
        yield slice(runs[-1].stop, runs[-1].stop + 1), later[None]
        for run in reversed(runs):
            count, claims = run.stop - run.start, None
            multiply, matrices = each_step.multiply, each_step.of(run)
            arrivals = slice(run.start + 1, run.stop + 1)
            if has_claims:
                claims = self._paid_at(arrivals, weights, BOTH, paying)
            if further is not None:
                claims = further.spread(arrivals, machine.outcomes.cell, onto=claims)
            claims = None if claims is None else claims.reshape(count, *paid.shape)
            within = self._paid_within(run, weights)
            operands = found[:count].reshape(count, *cells)
            for step in reversed(range(count)):
                later.take(places, None, ahead, "wrap")
                if going_on is not None:
                    ahead *= going_on
                if claims is not None:
                    paid += claims[step]
                later = operands[step]
                multiply(matrices[step], ahead, later)
                if within is not None:
                    found[step] += within[step]
            later = later.copy()
            yield run, found[:count]

    def before_claims(
        self,
        nodes: slice | Indices,
        after: Array,
        weights: Array,
        halves: Halves = BOTH,
        split: Array | None = None,
    ) -> Array:
        """From the values of `backward` at some nodes, those just before claims are paid there.
        Cells divide as the `split` says, if other `halves` than usual make them."""
        machine, (batch, _, columns) = self.machine, weights.shape
        ahead = after.reshape(len(after), -1).take(machine.lowered(batch, columns), axis=1)
        if self._ending:
            ahead *= machine.by_level[:, None]
        if self.at_nodes:
            ahead += self._paid_at(nodes, weights, halves)
        split = self.splits[nodes] if split is None else split
        return machine.by_cell(ahead * split[:, None, :, None, None], axis=2)

    def reaching(
        self, weights: Array, nodes: Indices, halves: Halves, further: InCells | None = None
    ) -> Iterator[tuple[Indices, Array]]:
        """Places among the `nodes`, from the last back, with the values of `before_claims`."""
        waiting: list[Array] = []
        end = len(nodes)
        for run, after in self.backward(weights, further):
            first, last = np.searchsorted(nodes, [run.start, run.stop])
            waiting.insert(0, after[nodes[first:last] - run.start])
            if end > first and (not first or (end - first) * after[0].size > _VALUES_AT_ONCE / 4):
                after, own = np.concatenate(waiting), np.arange(first, end)
                yield own, self.before_claims(nodes[own], after, weights, halves)
                waiting, end = [], int(first)

    def values(
        self,
        weights: Array,
        nodes: Indices,
        cells: Indices | slice = EVERY,
        further: InCells | None = None,
    ) -> Array:
        """`[node, batch, cell, column, level]`: of all that is to come, for the policies that reach
        some nodes in some cells. That leaves out the node's own `further` values."""
        found = [own[:, :, cells] for _, own in self.reaching(weights, nodes, ONWARD, further)]
        return np.concatenate(found[::-1])


def _columns(start: Array | InCells) -> int:
    return int((start.amounts if isinstance(start, InCells) else start).shape[-2])
