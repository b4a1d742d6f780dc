"""`guaranteed_years`: once a claim is paid, so many years are paid whatever happens.

The benefit becomes two. One is as before, but starts when the guarantee ends. The other is an
annuity certain, which each claim's first payment sets off.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Term
from sojourn.contracts.terms.dates_from import ClaimDated, dated_from_claim
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg, OnPaths, Rider
from sojourn.core.valuation.methods import Method, expected_values
from sojourn.core.valuation.pass_inputs import InCells
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.path_payments import Life, Stays
from sojourn.core.valuation.path_values import PathValues
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.readout import Positions, read_runs
from sojourn.core.valuation.terms import SAME_DATE, Dates, Growth

_PIECES_A_YEAR = 12  # of a continuous payment
_ONE_PAYMENT = 0.01  # in years: a paid window that holds only the first
_STARTS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Guaranteed(Rider):
    host: Annuity
    """It pays a year's amount for each year of an instalment, on each claim's first payment."""
    benefit: Annuity
    years: float

    @property
    def _schedule(self) -> Dates:
        return self.host.schedule if isinstance(self.host, ClaimDated) else self.host.dates

    def payments(self, moments: Array, start: float) -> tuple[Array, Array]:
        """`[first payment, payment]`: the moment and the size of each that is still to come, for a
        yearly amount of 1. A first payment's moment is just inside the period that it is for."""
        benefit, period = self.benefit, self.benefit.instalment
        if period:
            since = np.arange(round(self.years / period)) * period
            times = moments[:, None] + since
            sizes = period * ((times > start) & (times < benefit.dates.end))
            since = self._schedule.covered_moment(
                since + period * (self._schedule.timing == "arrears")
            )
        else:
            edges = np.minimum(
                np.arange(np.ceil(self.years * _PIECES_A_YEAR) + 1) / _PIECES_A_YEAR, self.years
            )
            bounds = np.clip(moments[:, None] + edges, start, benefit.dates.end)
            times, sizes = (bounds[:, 1:] + bounds[:, :-1]) / 2, np.diff(bounds)
            since = (edges[1:] + edges[:-1]) / 2
        in_claim = benefit.growth.in_claim(benefit.claim.elimination + since)
        times = np.maximum(times, start)
        return times, sizes * benefit.growth.at(times) * in_claim

    def first_moment(self, began: Array) -> Array:
        """Of the first payment of claims that began at these times."""
        opens, dates = self.host.claim.paid_window(began)[0], self._schedule
        if isinstance(self.host, ClaimDated):
            return dates.covered_moment(opens + self.host.instalment * (dates.timing == "arrears"))
        side = dates.covered_moment(np.zeros(1))
        return np.asarray(np.ceil((opens - side) * dates.frequency) / dates.frequency + side)

    def open_claim(self, status: Status, start: float) -> tuple[Array, float]:
        """The first payment of a policy's own claim, and its yearly amount if it has been made."""
        began = np.array([start - status.duration])
        moment = self.first_moment(began)
        is_made = moment[0] < start and self.host.claim.covers(began)[0]
        return moment, float(self.host.per_year[status.state] * is_made)

    def method(self, lattice: Lattice, status: Status, afford: Callable[[float], None]) -> Method:
        return _Certain(lattice, self, status)

    def cells(self, lattice: Lattice) -> float:
        return len(lattice.nodes) * max(lattice.widest, 2 * _PIECES_A_YEAR * self.years)

    def swept(self, lattice: Lattice, positions: Positions) -> Array:
        one, passes = np.ones((lattice.course.size, 1)), lattice.for_policies
        set_off = _Certain(lattice, self, Status(0, 0, 0)).set_off(passes, one).sum(axis=0)
        further = InCells(np.arange(set_off.shape[2]), set_off)
        runs = ((run, after, None) for run, after in passes.backward(0 * one[:, None], further))
        return np.asarray(read_runs(lattice, positions, runs, 1)[:, 0])

    def simulated(self, paths: PathValues, life: Life) -> OnPaths:
        course = life.course
        path, opens, closes, amounts, _, begun = Stays(life, self.host).stretches
        moments = self.first_moment(begun)
        if isinstance(self.host, ClaimDated):  # each stretch is then one payment
            amounts = amounts * (closes - opens) / self.host.instalment
        else:
            amounts = amounts * ((opens < moments) & (moments < closes))
        amounts = amounts * (moments < paths.ended[path])
        first, amount = self.open_claim(life.status, course.start)
        moments, worth = np.append(moments, first), []
        for chunk in range(0, len(moments), _STARTS_AT_ONCE):
            times, sizes = self.payments(moments[chunk : chunk + _STARTS_AT_ONCE], course.start)
            worth.append((sizes * course.discount(times.ravel()).reshape(times.shape)).sum(axis=1))
        *each, own = np.concatenate(worth)
        return np.asarray(np.bincount(path, amounts * each, len(paths.ended)) + amount * own)


class _Certain(Method):
    """Guarantees start just before each node, just after it, or with the policy's open claim."""

    def __init__(self, lattice: Lattice, leg: Guaranteed, status: Status):
        self._lattice, self._leg, self._status = lattice, leg, status
        self.course, self.edges = lattice.course, lattice.nodes
        self.legs = [lattice.legs[0], leg.benefit]
        first, self._open = leg.open_claim(status, self.course.start)
        starts = np.concatenate([self.edges - SAME_DATE, self.edges + SAME_DATE, first])
        times, self._sizes = leg.payments(starts, self.course.start)
        self._steps = np.searchsorted(self.edges[1:-1], times)
        self._worth = self._sizes * self.course.discount(times.ravel()).reshape(-1, *times.shape)

    @property
    def width(self) -> int:
        return self._lattice.width

    def _first_payments(self, passes: Passes) -> Array:
        """`[2, node, cell]`: the yearly amounts that each policy there sets off."""
        (paid,) = passes.at_nodes
        return paid.sizes[..., : len(passes.machine.state)] / self._leg.host.instalment

    def set_off(self, passes: Passes, weights: Array) -> Array:
        """`[2, node, batch, cell, column, 1]`: their values, for `weights` `[batch, column]`."""
        worth = self._worth[:, :-1].sum(axis=-1).T.reshape(2, len(self.edges), -1)
        values = np.einsum("hnc,hnb,bk->hnbck", self._first_payments(passes), worth, weights)
        return np.asarray(values[..., None])

    def _started(self, crowd: Crowd) -> tuple[Array, Array]:
        """The policies at every node; and the guarantees `[batch, start, column]`."""
        (policies,) = self._lattice.policies_held(crowd, np.arange(len(self.edges)))
        first = self._first_payments(self._lattice.for_policies)
        started = np.einsum("hnc,nbckl->bhnk", first, policies)
        started = started.reshape(len(started), -1, started.shape[-1])
        return policies, np.pad(started, [(0, 0), (0, 1), (0, 0)], constant_values=self._open)

    def flows(self, crowd: Crowd) -> Flows:
        started = self._started(crowd)[1]
        found = np.zeros((2, len(started), started.shape[-1], len(self.edges) - 1, 2))
        for member, column in np.ndindex(*found.shape[1:3]):
            for own, sizes in zip(found, (self._sizes, self._worth[member]), strict=True):
                paid = (started[member, :, column, None] * sizes).ravel()
                own[member, column, :, 1] = np.bincount(self._steps.ravel(), paid, own.shape[2])
        return Flows(self.edges, found[0], found[1])

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        policies, started = self._started(crowd)
        nodes = np.arange(len(self.edges))
        has_started = np.concatenate([nodes, nodes + 1, [0]]) <= at[:, None]
        return [policies[at], (has_started[:, None, :, None] * started)[..., None]]

    def _before_starting(self, passes: Passes, weights: Array, at: Indices) -> Array:
        up_to, onward = self.set_off(passes, weights[:, 1])
        further = InCells(np.arange(up_to.shape[2]), up_to + onward)
        return np.asarray(passes.values(0 * weights[:, :1], at, further=further) + onward[at])

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        to_come = np.cumsum(np.pad(self._worth, [(0, 0), (0, 0), (0, 1)])[..., ::-1], axis=-1)
        left = np.stack([(self._steps >= edge).sum(axis=1) for edge in at.tolist()])
        running = (
            to_come[:, np.arange(len(self._steps)), left] * (at < len(self.edges) - 1)[:, None]
        )
        running = np.einsum("bns,bk->nbsk", running, weights[:, 1])[..., None]
        return [self._before_starting(self._lattice.for_policies, weights, at), running]

    def open_claims(self, leg: Leg, held: Sequence[Array], at: Indices) -> Array:
        claim = self._leg.host.claim.states
        lattice = self._lattice.counting(self.course.counting(claim[:, None] == claim))
        alone = np.tile([[0.0], [1.0]], (self.course.size, 1, 1))
        values = _Certain(lattice, self._leg, self._status).values_held(alone, at)
        return expected_values(held, values)[..., 0]

    def reserves(self, weights: Array) -> Array:
        lattice = self._lattice
        values = self._before_starting(
            lattice.for_reserves, weights[..., None], lattice.year_starts
        )
        return lattice.just_entered(enumerate(values))


class Guarantee(Term):
    field = "guaranteed_years"
    stage = 3

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        assert isinstance(leg, Annuity)
        return replace(leg, claim_terms=leg.claim)

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        benefit, years = draft.annuity(self.flow.name), self.flow.guaranteed_years or 0
        assert legs == [benefit], "refuse a term that has legs of its own in _NOT_GUARANTEED"
        terms = benefit.claim
        later = replace(
            terms, elimination=terms.elimination + years, benefit_years=terms.benefit_years - years
        )
        once = replace(terms, benefit_years=benefit.instalment or _ONE_PAYMENT)
        first = replace(benefit, claim_terms=once, growth=Growth(), amount=0)
        if not benefit.instalment:
            first = dated_from_claim(first, Dates("advance", 1, 0, np.inf))
        certain = Guaranteed(
            host=first,
            benefit=benefit,
            years=years,
            dates=benefit.dates,
            amount=benefit.amount,
            size=benefit.size,
        )
        return [replace(benefit, claim_terms=later), first, certain]

    def month_parts(self, contract: Contract, status: Status, by_pace: float) -> float:
        return 2 * by_pace

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        return np.asarray(timed[facts.state])
