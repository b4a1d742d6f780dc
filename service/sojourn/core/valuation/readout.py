"""Reading many policies' values off one backward sweep.

The batch holds lives of several issue ages. Each is read at a policy's own time, between the two
nodes around it, and the policy's value is interpolated among them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, interval_of
from sojourn.core.interpolation import Stencils, lagrange
from sojourn.core.valuation.holdings import Holding, picked
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.pass_inputs import BOTH, WHOLE_STEP
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.payments import paid_on_edges
from sojourn.core.valuation.terms import SAME_DATE, PaymentTiming
from sojourn.core.valuation.thiele import Thiele

_POLICIES_AT_ONCE = 20_000
_POINT = 10 * SAME_DATE  # a range of durations that stands for a single one


class Positions(NamedTuple):
    """Where policies stand, each `[policy]`."""

    time: Array
    state: Indices
    duration: Array
    pool_used: Array
    served: Array
    holding: Holding
    issue_ages: Stencils
    """Its nodes are the members of the batch."""

    @property
    def members(self) -> Indices:
        return self.issue_ages.places

    @property
    def weights(self) -> Array:
        return self.issue_ages.weights

    @property
    def share(self) -> Array:
        """`[policy, 1]`: less than 1 where some of its neighbours are in another batch."""
        return np.asarray(self.weights.sum(axis=1, keepdims=True))

    def where(self, keep: Indices | Mask | slice) -> "Positions":
        status = (picked(column, keep) for column in self[:-2])
        return Positions._make([*status, self.holding.where(keep), self.issue_ages.where(keep)])

    @property
    def nearest(self) -> Indices:
        """`[policy]`: the member that counts for most."""
        heaviest = np.abs(self.weights).argmax(axis=1)
        return np.asarray(self.members[np.arange(len(self.time)), heaviest])


class _InStep(NamedTuple):
    """Where times lie among some nodes."""

    node: Indices
    """The one before."""
    since: Array
    width: Array

    @classmethod
    def of(cls, nodes: Array, times: Array) -> "_InStep":
        node = interval_of(nodes[:-1], times)
        return cls(node, np.maximum(times - nodes[node], 0), np.diff(nodes)[node])

    @property
    def on_node(self) -> Mask:
        return self.since < INSTANT

    def between(self, opening: Array, closing: Array, curvature: Array) -> Array:
        """`[policy, leg]`: on the parabola with this second derivative, per step squared."""
        share = (self.since / self.width)[:, None]
        return np.asarray(opening + share * (closing - opening - (1 - share) * curvature / 2))


def read_thiele(thiele: Thiele, positions: Positions) -> Array:
    """`[policy, leg]`"""
    course, legs = thiele.course, thiele.legs
    count = int(interval_of(thiele.edges[:-1], positions.time.max(keepdims=True))[0]) + 1
    edges = thiele.edges[: count + 1]
    discount = course.discount(edges)[..., None, None]
    values = thiele.values_by_leg()[:, : count + 1] / discount
    advance, arrears = paid_on_edges(legs, course, edges)
    opening = values[:, :-1] - advance
    closing = values[:, 1:] * course.lapse.renewing(edges)[..., None] + arrears
    # Within a step, Thiele's equation gives V'' = (interest - Q) V'.
    change, chances = closing - opening, thiele.chances[:, :count]
    curvature = change - discount[:, 1:] / discount[:, :-1] * (chances @ change)
    table = np.concatenate([np.moveaxis(part, -1, 0) for part in (opening, closing, curvature)])

    found = np.empty((len(positions.time), len(legs)))
    for first in range(0, len(found), _POLICIES_AT_ONCE):
        chunk = slice(first, first + _POLICIES_AT_ONCE)
        own = positions.where(chunk)
        step = _InStep.of(edges, own.time)
        rows = own.members.T * table[0, 0].size + (step.node * table.shape[3] + own.state)
        weights = own.weights.T
        # New business, and whatever else stands at a step's start, needs only its opening value.
        parts = table if step.since.any() else table[: len(legs)]
        read = [np.einsum("mp,mp->p", part.take(rows), weights) for part in parts]
        read_by_leg = np.reshape(read, (-1, len(legs), rows.shape[1])).swapaxes(1, 2)
        found[chunk] = step.between(*read_by_leg) if step.since.any() else read_by_leg[0]
        if advance.any():
            found[chunk] += advance[step.node, own.state] * step.on_node[:, None] * own.share
    return found


Runs = Iterator[tuple[slice, Array, Array | None]]
"""Nodes from the last back, with their values `[node, batch, cell, column, level]` just after each;
and those just before, if more than the legs' own payments lie between."""


def read_lattice(lattice: Lattice, positions: Positions) -> Array:
    """`[policy, leg]`, with its rider's last."""
    timings = [_timing(lattice, leg) for leg in lattice.legs]
    found = np.empty((len(positions.time), len(lattice.layout.places)))
    passes = lattice.for_policies
    for timing in dict.fromkeys(timings):
        places = np.flatnonzero([own == timing for own in timings])
        legs = [lattice.legs[place] for place in places.tolist()]
        weights = np.tile(np.eye(len(timings))[:, places], (lattice.course.size, 1, 1))
        edges = paid_on_edges(legs, lattice.course, lattice.nodes)
        sweep = _Sweep(lattice, weights, timing, edges, np.array([leg.on_dates for leg in legs]))
        runs = ((run, after, None) for run, after in passes.backward(weights))
        found[:, places] = sweep.read(positions, runs)
    if rider := lattice.layout.rider:
        found[:, -1] = rider.swept(lattice, positions)
    return found


def read_runs(
    lattice: Lattice, positions: Positions, runs: Runs, columns: int, arrears: Array | None = None
) -> Array:
    """`[policy, column]`, from a rider's own values. `arrears` `[step, living, column]` are paid at
    the steps' ends."""
    weights = np.zeros((lattice.course.size, len(lattice.legs), columns))
    edges = np.zeros((2, len(lattice.nodes) - 1, len(lattice.course.clocks), columns))
    edges[1] = 0 if arrears is None else arrears
    timing = _timing(lattice, lattice.legs[0])
    return _Sweep(lattice, weights, timing, edges, np.zeros(1, bool)).read(positions, runs)


def _timing(lattice: Lattice, leg: Leg) -> PaymentTiming:
    """Of the claims on which a leg depends."""
    draining = lattice.layout.draining
    if leg.claim_terms:
        return leg.dates.timing
    return draining.dates.timing if draining and draining.pool else "continuous"


@dataclass(frozen=True, eq=False)
class _Sweep:
    lattice: Lattice
    weights: Array
    """`[batch, leg, column]`"""
    timing: PaymentTiming
    on_edges: Array
    """`[2, step, living, column]`: what is paid in advance and in arrears, whatever the claims."""
    on_dates: Mask
    """`[column]`"""

    @property
    def passes(self) -> Passes:
        return self.lattice.for_policies

    @cached_property
    def persistence(self) -> Array:
        """`[batch, step, policy state]`: the discounted chance that a new clock runs through it."""
        lattice, discount = self.lattice, self.lattice.discount
        everyone = np.arange(len(discount))
        kinds = lattice.moves.kinds(slice(None), everyone, lattice.clocks.newest[:1])[..., 0].T
        staying = lattice.moves.chances[:, :, 0].sum(axis=-1)[kinds]
        return np.asarray(staying * (discount[:, 1:] / discount[:, :-1])[..., None])

    def read(self, positions: Positions, runs: Runs) -> Array:
        lattice = self.lattice
        states = lattice.layout.states.entered(positions.state, positions.time - positions.duration)
        clocked = lattice.frame.by_slot[states]
        if refilling := lattice.layout.refilling:
            resting = (lattice.levels.per_payment[positions.state] == 0) & (positions.pool_used > 0)
            rested = resting & (positions.duration >= refilling.years)
            positions = positions._replace(pool_used=positions.pool_used * ~rested)
            clocked |= resting & ~rested
        node = interval_of(lattice.nodes[:-1], positions.time)
        narrowest = np.min_scalar_type(len(lattice.nodes))  # numpy sorts short integers by radix
        order = np.argsort(node.astype(narrowest), kind="stable")
        firsts = np.searchsorted(node[order], np.arange(len(lattice.nodes) + 1))
        found = np.empty((len(node), self.weights.shape[-1]))
        ahead: list[Array] = []
        for run, after, before in runs:
            own = order[firsts[run.start] : firsts[run.stop]]
            if own.size:
                opening = closing = _Window(self, run.start, np.concatenate([after, *ahead]))
                if before is not None:
                    closing = _Window(self, run.start, np.concatenate([before, *ahead]))
            for first in range(0, len(own), _POLICIES_AT_ONCE):
                chunk = own[first : first + _POLICIES_AT_ONCE]
                for is_clocked in np.unique(clocked[chunk]).tolist():
                    part = chunk[clocked[chunk] == is_clocked]
                    some = positions.where(part)
                    readers = [_Reader(window, some, states[part]) for window in (opening, closing)]
                    found[part] = self._within_step(readers[0], readers[1], is_clocked)
            ahead = [(after if before is None else before)[:1].copy()]
        return found

    def _within_step(self, first: "_Reader", last: "_Reader", clocked: bool) -> Array:
        """From readers of the values at the two ends of the policies' steps."""
        positions, states = first.positions, first.states
        last = first if last.window is first.window else last
        step = _InStep.of(self.lattice.nodes, positions.time)
        if not clocked:
            opening, closing = first.settled(step.node), last.settled(step.node + 1)
        elif self.timing != "continuous" and self.lattice.frame.by_slot[states].all():
            opening, closing = first.of_same_start(step, 0), last.of_same_start(step, 1)
        else:
            opening, closing = first.around(step.node), last.around(step.node + 1)
        due, arrears = self.on_edges[:, step.node, positions.state] * positions.share
        opening = opening - due
        closing = closing * self.passes.renewing[0, step.node, states, None] + arrears
        curvature: Array = np.zeros(1)
        if self.on_dates.any():
            curvature = (closing - opening) * (1 - first.persistence(step.node)) * self.on_dates
        return np.asarray(step.between(opening, closing, curvature) + due * step.on_node[:, None])


@dataclass(frozen=True, eq=False)
class _Window:
    """The values at a run of nodes, and at the one that follows it."""

    sweep: _Sweep
    first: int
    after: Array
    """`[node, batch, cell, column, level]`: just after each node's claims are paid."""

    @cached_property
    def integrals(self) -> Array:
        """`[stage, node, batch, policy state, duration, column, level]`: after a node's claims and
        before them, integrated over the cohorts. Last come the settled values, as they are."""
        sweep, clocks = self.sweep, self.sweep.lattice.clocks
        claims = [*sweep.lattice.legs, sweep.lattice.layout.draining]
        dated = any(leg and leg.claim_terms and leg.on_dates for leg in claims)
        nodes = slice(self.first, self.first + len(self.after))
        split = sweep.lattice.frame.splits(sweep.passes.machine, nodes, whole_step=not dated)
        halves = BOTH if dated else WHOLE_STEP
        before = sweep.passes.before_claims(nodes, self.after, sweep.weights, halves, split)
        widths = np.diff(clocks.cohort_edges)
        slots, last = np.r_[0, : len(widths), clocks.all_settled], -len(clocks.onsets)
        cells = sweep.passes.machine.cell_of[0][:, slots]
        values = np.stack([self.after, before]).take(cells, axis=3)
        cohorts = values[..., :last, :, :]
        cohorts *= np.r_[0, widths][:, None, None]
        np.cumsum(cohorts, axis=-3, out=cohorts)
        return np.asarray(values)


@dataclass(frozen=True, eq=False)
class _Reader:
    """Some policies' values `[policy, column]` at the nodes of a window."""

    window: _Window
    positions: Positions
    states: Indices

    @property
    def _lattice(self) -> Lattice:
        return self.window.sweep.lattice

    @cached_property
    def _levels(self) -> tuple[Indices, Array]:
        used, place = np.unique(self.positions.pool_used, return_inverse=True)
        levels, shares = self._lattice.levels.around(self._lattice.frame.pool_left(used))
        needed = shares.any(axis=0)
        return levels[:, needed][place], shares[:, needed][place]

    def _gather(self, values: Array, node: Indices, stage: Mask | int, cell: Indices) -> Array:
        """From `values` `[stage, node, batch, cell, column, level]`."""
        _, nodes, batch, cells, columns, count = values.shape
        members, (levels, shares) = self.positions.members, self._levels
        row = (stage * nodes + node - self.window.first) * batch
        starts = ((row[:, None] + members) * cells + cell[:, None]) * (columns * count)
        places = starts[:, :, None] + levels[:, None]
        weights = self.positions.weights / self._lattice.discount[members, node[:, None]]
        found = [
            np.einsum("pml,pm,pl->p", values.take(places + column * count), weights, shares)
            for column in range(columns)
        ]
        return np.stack(found, axis=1)

    def persistence(self, node: Indices) -> Array:
        nearest = self.positions.nearest
        return np.asarray(self.window.sweep.persistence[nearest, node, self.states, None])

    def settled(self, node: Indices) -> Array:
        """Out of claim."""
        cell_of = self.window.sweep.passes.machine.cell_of[..., -1]
        phases, weights = self._lattice.frame.phases_left(self.positions.served, 0)
        values = [
            weight[:, None]
            * self._gather(self.window.after[None], node, 0, cell_of[own, self.states])
            for own, weight in zip(phases.T, weights.T, strict=True)
        ]
        return np.asarray(sum(values[1:], values[0]))

    def _mean(self, node: Indices, before: Mask | int, first: Array, last: Array) -> Array:
        """Over the clocks between two durations."""
        edges, integrals = self._lattice.clocks.cohort_edges, self.window.integrals
        flat = integrals.reshape(*integrals.shape[:3], -1, *integrals.shape[-2:])

        def at(edge: Indices | int) -> Array:
            return self._gather(flat, node, before, self.states * integrals.shape[4] + edge)

        began = self.positions.time - self.positions.duration
        settled = at(len(edges) + interval_of(self._lattice.course.onsets, began))
        if len(edges) == 1:
            return settled

        def integral(duration: Array) -> Array:
            # Through the edges of a part: a line, or where parts are halved, a parabola.
            pieces = 2 if self._lattice.clocks.halved else 1
            part = interval_of(edges[:-1:pieces], duration)
            inside = (duration - edges[part * pieces]) / np.diff(edges[::pieces])[part]
            weights = lagrange(np.minimum(inside, 1) * pieces, pieces + 1)
            total = settled * np.maximum(duration - edges[-1], 0)[:, None]
            for edge, weight in enumerate(weights):
                total += at(part * pieces + edge) * weight[:, None]
            return np.asarray(total)

        return np.asarray((integral(last) - integral(first)) / (last - first)[:, None])

    @property
    def _on_clock(self) -> Array:
        own = self.positions
        return self._lattice.frame.on_clock(self.states, own.duration, own.served)

    def around(self, node: Indices) -> Array:
        """At the policy's own duration, for continuous payments: half a step of younger cohorts
        after the node's payment, and half a step of older ones before it."""
        half, duration = self._lattice.clocks.step / 2, self._on_clock
        younger = self._mean(node, 0, duration - half, duration)
        return (younger + self._mean(node, 1, duration, duration + half)) / 2

    def of_same_start(self, step: _InStep, end: int) -> Array:
        """Just after the step's start, or just before its `end`, for a claim that began when the
        policy's did: that decides which dates are paid."""
        in_advance = self.window.sweep.timing == "advance"
        reader = self._drained_to_match(step, in_advance)
        side = _POINT if in_advance else -_POINT
        duration = self._on_clock - step.since + end * step.width
        before = 1 if end else step.on_node & in_advance
        return reader._mean(step.node + end, before, duration, duration + side)

    def _drained_to_match(self, step: _InStep, in_advance: bool) -> "_Reader":
        """With the pools as they would stand at the nodes, if another timing drains them."""
        leg, positions = self._lattice.layout.draining, self.positions
        if not (leg and leg.pool) or leg.dates.timing == self.window.sweep.timing:
            return self
        time = leg.dates.covered_moment(positions.time)
        began = positions.time - positions.duration
        first, last = leg.paid_stretch(time, time + SAME_DATE / 2, began)
        rate = self._lattice.layout.states.if_covered(leg.pool.drains)[self.states] * (last > first)
        if leg.on_dates:
            # A payment due at this moment would be left out, or else made a second time.
            years = leg.dates.due(positions.time) * (-1 if in_advance else 1) / leg.dates.frequency
        else:
            years = step.width / 2 - step.since  # a node pays for the half steps on either side
        used = positions.pool_used + rate * years
        return _Reader(self.window, positions._replace(pool_used=used), self.states)
