"""`premiums_returned`: a lump sum of the premiums that have fallen due so far.

It is two legs. One is a plain lump sum, of the `premiums_paid` where those are given. The other
returns the rest. How much that is depends on a policy's whole past, but the value needs only its
mean in each cell. So the premiums are followed through the lattice in a second stage, as if they
were policies: each joins it when it falls due, moves as its own policy does, and is paid the sum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts, due_before
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.holdings import Holding, Size
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Event, Leg, OnPaths, Rider
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.pass_inputs import InCells
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.path_payments import Life, Stays
from sojourn.core.valuation.path_values import PathValues
from sojourn.core.valuation.payments import Flows, paid_on_edges
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.readout import Positions, read_runs


def due_on_paths(premium: Annuity, life: Life, path: Indices, time: Array) -> Array:
    """As `due_before`, at some moments of a simulation, waived or not."""
    state, duration, _, _, holding, _ = life.status
    assert holding is not None
    earlier = due_before(premium, holding, state, life.course.start, duration)
    return np.asarray(earlier + Stays(life, premium).paid_by(path, time))


def in_halves(premium: Annuity, nodes: Array, between: Array) -> Array:
    """`[2, node]`: what falls due up to each node, and from it on, with the steps cut `between`."""
    at_nodes, at_cuts = premium.due_by(nodes), premium.due_by(between)
    return np.array([np.append(0, at_nodes[1:] - at_cuts), np.append(at_cuts - at_nodes[:-1], 0)])


def falling_due(premium: Annuity, lattice: Lattice, machine: Machine) -> Array:
    """`[2, node, 1, cell, 1, 1]`: what joins at each node for the time up to it, and from it on."""
    nodes, paid = lattice.nodes, lattice.legs[0]
    counted_until = (nodes[:-1] + nodes[1:]) / 2
    if paid.on_dates:
        # A lapse on an anniversary comes before that node, and after all of the year's premium.
        counted_until = np.where(paid.dates.due(nodes[1:]), nodes[1:], counted_until)
    halves = in_halves(premium, nodes, counted_until)
    in_cells = premium.per_year[lattice.layout.states.health[machine.state]]
    return np.asarray(np.multiply.outer(halves, in_cells)[:, :, None, :, None, None])


@dataclass(frozen=True, eq=False)
class Balance(Method):
    """A lump sum of 1, and then one of the premiums that have fallen due."""

    lattice: Lattice
    premium: Annuity
    opening: Array
    """`[batch or 1]`: the balance at the course's start."""
    holding: Holding

    def __post_init__(self) -> None:
        own = {"course": self.lattice.course, "edges": self.lattice.nodes}
        vars(self).update(own, legs=[*self.lattice.legs] * 2)

    @property
    def _is_stated(self) -> Mask:
        """`[batch or 1]`: whether the lump sum of 1 returns the premiums up to the valuation."""
        return np.isfinite(self.holding.premiums_paid)

    def _joining(self, machine: Machine) -> Array:
        return falling_due(self.premium, self.lattice, machine)

    def _balances(self, crowd: Crowd) -> tuple[Array, InCells]:
        """The policies at every node, and what joins there."""
        machine = self.lattice.for_policies.machine
        (policies,) = self.lattice.policies_held(crowd, np.arange(len(self.edges)))
        joining = policies * self._joining(machine).sum(axis=0)
        joining[0] += policies[0] * self.opening[:, None, None, None]
        return policies, InCells(np.arange(len(machine.state)), joining)

    def flows(self, crowd: Crowd) -> Flows:
        own = np.array(self.lattice.for_policies.forward(self._balances(crowd)[1], 1))
        plain = self.lattice.flows(crowd)[1:3] if self._is_stated.any() else 0 * own
        paid, value = np.concatenate([plain, own], axis=-1)
        return Flows(self.edges, paid, value)

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        policies, joining = self._balances(crowd)
        return [policies[at], self.lattice.for_policies.policies(joining, at)]

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        return self.values(self.lattice.for_policies, weights, at)

    def values(self, passes: Passes, weights: Array, at: Indices) -> list[Array]:
        """Of a policy, for what is still to join; and of a unit that has."""
        unit = passes.values(weights[:, 1:], np.arange(len(self.edges)))
        joining = self._joining(passes.machine).sum(axis=0)
        further = InCells(np.arange(unit.shape[2]), unit * joining)
        return [passes.values(weights[:, :1], at, further=further), unit[at]]

    def reserves(self, weights: Array) -> Array:
        years, passes = self.lattice.year_starts, self.lattice.for_reserves
        to_join, unit = self.values(passes, weights[..., None], years)
        stated = self.premium.due_by(self.holding.time) * self._is_stated
        so_far = self.premium.due_by(self.edges[years])[:, None] - stated
        joined = so_far[..., None, None, None] + self._joining(passes.machine)[1, years]
        return self.lattice.just_entered(enumerate(to_join + joined * unit))


@dataclass(frozen=True, eq=False, kw_only=True)
class Returned(Rider):
    host: Event
    premium: Annuity

    def accrual(self, moves: Array) -> Array:
        return self.host.accrual(moves)

    def cells(self, lattice: Lattice) -> float:
        return len(lattice.nodes) * lattice.widest

    def method(self, lattice: Lattice, status: Status, afford: Callable[[float], None]) -> Method:
        state, duration, _, _, holding, mix = status
        assert holding is not None
        opening = due_before(self.premium, holding, state, lattice.course.start, duration)
        return Balance(lattice, self.premium, opening if mix is None else opening @ mix, holding)

    def swept(self, lattice: Lattice, positions: Positions) -> Array:
        """The value of a policy that has missed nothing runs smoothly through each premium's date.
        Another's differs from it by a plain lump sum."""
        passes, nodes, premium = lattice.for_policies, lattice.nodes, self.premium
        every, one = np.arange(len(nodes)), np.ones((lattice.course.size, 1, 1))
        unit = passes.values(one, every)
        halves = falling_due(premium, lattice, passes.machine)
        joining = InCells(np.arange(unit.shape[2]), unit * halves.sum(axis=0))
        paying = premium.per_year[lattice.layout.states.health[passes.machine.state]]
        so_far = (
            np.multiply.outer(premium.due_by(nodes), paying)[:, None, :, None, None] + halves[1]
        )
        runs = (
            (run, np.concatenate([after + so_far[run] * unit[run], unit[run]], axis=3), None)
            for run, after in passes.backward(0 * one, joining)
        )
        arrears = paid_on_edges([self.host], lattice.course, nodes)[1]
        scheduled = np.outer(premium.due_by(nodes[1:]), premium.per_year)[..., None]
        arrears = np.concatenate([arrears * scheduled, arrears], axis=-1)
        smooth, plain = read_runs(lattice, positions, runs, 2, arrears).T
        time, state, duration, _, _, holding, _ = positions
        own = due_before(premium, holding, state, time, duration)
        return np.asarray(smooth + (own - premium.due_by(time) * premium.per_year[state]) * plain)

    def simulated(self, paths: PathValues, life: Life) -> OnPaths:
        entries = self.host.entries(paths, life)
        due = due_on_paths(self.premium, life, entries.path, entries.time)
        return entries._replace(worth=entries.worth * due).value(paths.ended)


def doubts_of_premiums_paid(facts: Facts, what: str) -> Doubts:
    if (np.isnan(facts.holding.premiums_paid) & (facts.time > 0)).any():
        yield (
            "premiums_paid_assumed",
            f"{what} as if today's premium had always been paid as scheduled, which is too much "
            "after an increase, or a claim in which none was due: give premiums_paid",
        )


class PremiumsReturned(Term):
    field = "premiums_returned"
    stage = 2
    sets_amount = True
    skips_unpaid = True

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        (event,) = legs
        assert isinstance(event, Event)
        share, returned = self.flow.premiums_returned or 0, list[Leg]()
        for premium in draft.premiums:
            paid = Size("premiums_paid")
            host = replace(event, own_lattice=True, amount=share * (not returned), size=paid)
            own = Returned(
                host=host,
                premium=premium,
                dates=event.dates,
                growth=event.growth,
                amount=share * premium.amount,
                size=premium.size,
            )
            returned += [host, own]
        return returned

    def lump_sum(self, amount: Array, premiums_paid: Array, holding: Holding) -> Array:
        return (self.flow.premiums_returned or 0) * premiums_paid

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        if not self.flow.premiums_returned:
            return
        yield from doubts_of_premiums_paid(facts, f"{self.flow.name!r} returns premiums")
        unstated = np.isnan(facts.holding.premiums_paid) & (facts.time > 0)
        others = ~np.eye(len(contract.leads_to), dtype=bool)
        for missing in (~premium.paying_states for premium in contract.premiums):
            after_one: Mask = (contract.leads_to & others)[missing].sum(axis=0) > 0
            if (after_one[facts.state] & unstated).any():
                yield (
                    "premiums_assumed",
                    f"{self.flow.name!r} returns the premiums of a policy that was never before in "
                    "a state where none is due",
                )
