"""From a batch of requests to the course that their lives may take."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case, Request
from sojourn.calculations.insurance.policy.rates import LifeRates, bases_of
from sojourn.calculations.insurance.policy.request import ContractRequest
from sojourn.contracts.already_paid_up import paid_up_contract
from sojourn.contracts.compiler import compile_contract
from sojourn.contracts.contract import Contract, living_states
from sojourn.contracts.facts import Facts, doubts, faults, settled
from sojourn.contracts.terms import by_issue_age
from sojourn.core.arrays import Array, Mask, interval_of
from sojourn.core.kept import Keeping, Kept, afresh
from sojourn.core.valuation.course import Course, Lapse, Status
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.terms import SAME_DATE, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import Basis, values_at
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.processes import require_age
from sojourn.parameters.compiled.schedule import LawSchedule, Schedule, TableSchedule
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.assumptions import SpotCurve

TERM_OVER = 1e-3
"""A policy with less than this left of its term, in years, has ended."""

ON_ROW = 1e-6
"""An age or a step this close to a table's, in years, is the table's."""

_NEARLY_ALL = 1 - 1e-12  # those who become paid up are counted from those who do not

# What a batch's lives each have for themselves. They share every other field, so that a new one
# can make a batch smaller, but never wrong.
_OWN: dict[str, Any] = {
    **dict.fromkeys(Request.model_fields, True),
    "basis": True,
    "model": True,
    "interest": True,
    "improvement": True,
    "lapse": {"rows", "source"},
    "policy": {"age"},
    "rate_card": True,
}


def _ignore(*_: object) -> None:
    pass


def shape_of(request: ContractRequest) -> Hashable:
    """Equal for requests that can share a batch: they differ in values, interest and whole ages."""
    curve = request.interest if isinstance(request.interest, SpotCurve) else None
    by_age = by_issue_age(request.product) or bool(request.onset_ages)
    return (
        request.model.schedule.signature,
        request.model_dump_json(exclude=_OWN),
        round(request.policy.age if by_age else request.policy.age % 1, 9),
        curve and tuple(row.term for row in curve.rows),
    )


class Standing(NamedTuple):
    """A policy's contract, its facts with their defaults, and the warnings that those call for."""

    contract: Contract
    facts: Facts
    doubts: Sequence[tuple[str, str]] = ()


_STANDINGS = Kept[Standing](most=256)


def standing_of(request: ContractRequest) -> Standing:
    policy, states = request.policy, request.model.schedule.states
    if policy.state is not None and policy.state not in states.living_names:
        detail = f"{policy.state!r} is not one of the living states {listing(states.living_names)}"
        raise InvalidRequestError(detail, "/policy/state")

    issue_age = policy.age - float(on_months(policy.years_in_force))
    if policy.paid_up:
        notes = list[tuple[str, str]]()
        contract, given = paid_up_contract(
            request.product, states, issue_age, _given(request), lambda *note: notes.append(note)
        )
        return _settled(contract, given, *notes)
    contract = compile_contract(request.product, states, request.lapse, issue_age)
    # Where the age matters, it has a contract of its own.
    key = contract, policy.model_dump_json(exclude={"age"}), request.amounts_at
    known = _STANDINGS.get(key, lambda: _settled(contract, _given(request)))
    age = np.array([policy.age], dtype=float)
    return known._replace(facts=replace(known.facts, age=age))


def _settled(contract: Contract, given: Facts, *notes: tuple[str, str]) -> Standing:
    facts = settled(given, contract)
    held = contract.held(facts.holding)
    return Standing(held, facts, [*notes, *doubts(given, facts, held)])


def _given(request: ContractRequest) -> Facts:
    def own(value: float | None) -> Array:
        return np.array([value], dtype=float)

    policy, names = request.policy, request.model.schedule.states.living_names
    state = np.array([names.index(policy.state or names[0])])
    time, duration = on_months(own(policy.years_in_force)), own(policy.duration)
    paid = own(policy.premiums_paid), own(policy.claims_paid)
    todays = request.amounts_at == "valuation"
    return Facts(
        age=own(policy.age),
        time=time,
        state=state,
        duration=duration,
        pool_used=own(policy.pool_used_years),
        pool_left=own(policy.pool_left),
        days_served=own(policy.elimination_served_days),
        served=own(0),
        holding=Holding(own(1), own(1), *paid, time, state, duration, todays),
        amounts_at=request.amounts_at,
    )


@dataclass(frozen=True)
class Lives:
    """Cases of one shape. Times are in years since issue."""

    cases: Sequence[Case[Any]]
    known: Standing | None = None
    """Given where other lives, or a book, have worked it out."""
    own_ends: bool = False
    """Whether each life stops at a leg's `end_age`, whatever the contract's dates."""
    in_a_book: bool = False

    @cached_property
    def request(self) -> ContractRequest:
        request: ContractRequest = self.cases[0].request
        return request

    @cached_property
    def schedule(self) -> Schedule:
        return self.request.model.schedule

    @cached_property
    def start(self) -> float:
        return float(on_months(self.request.policy.years_in_force))

    @cached_property
    def ages(self) -> Array:
        return np.array([case.request.policy.age for case in self.cases])

    @cached_property
    def standing(self) -> Standing:
        return self.known or standing_of(self.request)

    @property
    def contract(self) -> Contract:
        return self.standing.contract

    @cached_property
    def status(self) -> Status:
        facts = self.standing.facts
        duration, used, served = (
            float(own[0]) for own in (facts.duration, facts.pool_used, facts.served)
        )
        return Status(int(facts.state[0]), duration, used, served, facts.holding)

    @cached_property
    def bases(self) -> list[Basis]:
        return bases_of(self.cases)

    @cached_property
    def rates(self) -> LifeRates:
        entered = self.schedule.states.entered[self.status.state]
        since_selection = self.start if entered else self.status.duration
        return LifeRates(
            self.cases, self.bases, self.start, since_selection, self.claim_of_durations
        )

    @cached_property
    def claim_of_durations(self) -> Mask | None:
        """`[living]`: the settings through which a table's durations run on, if they do."""
        if self.request.durations_from != "claim":
            return None
        if clocked_claim := self.request.clocked_claim:
            return living_states(clocked_claim[0], self.schedule.states, clocked_claim[1])
        claims = [leg.claim_terms for leg in self.contract.legs if leg.claim_terms]
        clocked = [terms.states for terms in claims if terms.needs_clock and terms.states.sum() > 1]
        return [*clocked, self.contract.claim_states][0]

    @property
    def kept(self) -> Keeping:
        """A book's ages seldom come again."""
        return afresh if self.in_a_book else self.rates.kept

    def changed(self, **fields: Any) -> "Lives":
        """With these fields of every request replaced."""
        cases = [replace(c, request=c.request.model_copy(update=fields)) for c in self.cases]
        return replace(self, cases=cases, known=self.standing)

    def among(self, *places: int) -> "Lives":
        if places == tuple(range(len(self.cases))):
            return self
        standing = self.standing
        if len(standing.facts.time) > 1:  # each has its own holding
            standing = standing._replace(facts=standing.facts.where(np.array(places)))
        return replace(self, cases=[self.cases[place] for place in places], known=standing)

    def quietly(self) -> "Lives":
        """The same lives, for a side calculation that tells the user nothing."""
        quiet = [replace(case, warn=_ignore, corrected=_ignore) for case in self.cases]
        return replace(self, cases=quiet, known=self.standing)

    def require_fitting_basis(self) -> None:
        one_life_table = (
            isinstance(self.schedule, TableSchedule) and self.schedule.states.living == 1
        )
        if self.request.fractional_ages == "uniform_deaths" and not one_life_table:
            raise InvalidRequestError(
                "is for a mortality table, or another table with one living state",
                "/fractional_ages",
            )
        if self.request.factor_edges("calendar_year") and self.request.policy.year is None:
            pointer = "/year" if self.in_a_book else "/policy/year"
            raise InvalidRequestError("is needed for factors by calendar year", pointer)

    def check(self) -> None:
        policy, term = self.request.policy, self.contract.last_payment
        if self.start > term - TERM_OVER:
            raise InvalidRequestError(
                f"the term of {term:g} years is over", "/policy/years_in_force"
            )
        for fault in faults(self.standing.facts, self.contract):
            if fault.policies.any():
                raise InvalidRequestError(fault.detail, f"/policy/{fault.field}")
        self.require_fitting_basis()
        for age, basis in zip(self.ages.tolist(), self.bases, strict=True):
            require_age(basis.schedule, age, "/policy/age")
            basis.check(policy.year, "/policy/year")
            if len({policy.age_basis, basis.schedule.age_basis} - {None}) > 1:
                basis.warn(
                    "age_bases_mixed",
                    f"the policy's age is {policy.age_basis} and the model's ages are "
                    f"{basis.schedule.age_basis}; neither was converted",
                )

    def calendar_of(self, index: int) -> Hashable:
        """Equal for cases whose rates jump at the same times, and whose rows ahead are alike."""
        schedule = self.schedule
        if not isinstance(schedule, TableSchedule):
            return None
        row = int(schedule.rows(self.ages[index : index + 1])[0])
        return self.bases[index].dated, schedule.is_rate[row:].any(), schedule.widths[row:].max()

    def on_table_rows(self, edges: Array) -> bool:
        """Whether each step is one row of a table of probabilities."""
        schedule = self.schedule
        if not isinstance(schedule, TableSchedule):
            return False
        if self.rates.retimed.any() or self.request.clocked_claim:
            return False
        ages = self.ages[:, None] + edges[:-1] - self.start
        rows = schedule.rows(ages + SAME_DATE)
        whole = np.abs(schedule.widths[rows] - np.diff(edges)) < ON_ROW
        aligned = (np.abs(schedule.grid.ages[rows] - ages) < ON_ROW) | (
            ages > schedule.end_age - ON_ROW
        )
        return bool((whole & aligned & ~schedule.is_rate[rows]).all())

    def log_discount(self, times: Array) -> Array:
        """`[case, time]`: the log of the value at the start of 1 paid then."""
        (terms, logs), elapsed = self._curves, times - self.start
        if isinstance(self.request.interest, SpotCurve):
            return _log_discount(terms, logs, elapsed)
        return logs[:, 1:] * elapsed

    def course(self, end: float) -> Course:
        rates, (terms, _) = self.rates, self._curves
        curve = isinstance(self.request.interest, SpotCurve)
        return Course(
            start=self.start,
            end=float(on_months(end)),
            rates=rates.generators,
            alike=rates.alike,
            smooth=isinstance(self.schedule, LawSchedule),
            jumps=np.append(rates.jumps(end, self.status.duration), self.lapse.stops),
            jumps_in_rows=rates.months_in_rows(end),
            bands=rates.bands,
            clocks=rates.clocks,
            lapse=self.lapse,
            log_discount=self.log_discount,
            discount_jumps=on_months(terms[1:] + self.start) if curve else terms[:0],
            onsets=rates.onsets,
            issue_ages=self.ages - self.start if self.own_ends else None,
            kept=self.kept,
        )

    @cached_property
    def lapse(self) -> Lapse:
        lapse, states = self.request.lapse, self.schedule.states
        if lapse is None or not self.contract.lapsing.any():
            return Lapse(np.zeros((len(self.cases), 1, states.living)), continuous=False)
        bases = [case.basis(case.request.lapse.schedule, "lapse") for case in self.cases]
        year, policy_years = self.request.policy.year, lapse.schedule.grid.ages
        for basis in bases:
            basis.check(year, "/policy/year")
        starts = None if year is None else year - self.start + policy_years - 1
        chances = values_at(bases, Points(policy_years, starts)) * self.contract.lapsing
        if self.request.factors:
            chances = 1 - (1 - chances) ** self.rates.lapse_factors(len(policy_years))
        if any(leg.outlasts_lapse for leg in self.contract.legs):
            chances = np.minimum(chances, _NEARLY_ALL)
        return Lapse.stopping(chances, lapse.timing == "continuous", self.contract.lapses_until)

    @cached_property
    def _curves(self) -> tuple[Array, Array]:
        """Terms from 0 on, and the log discount factor `[case, term]` at each."""
        curves = np.array(
            [
                [(0, 0), *sorted((row.term, row.rate) for row in interest.rows)]
                if isinstance(interest := case.request.interest, SpotCurve)
                else [(0, 0), (1, interest)]
                for case in self.cases
            ],
            dtype=float,
        )
        return curves[0, :, 0], -curves[..., 0] * np.log1p(curves[..., 1])


def _log_discount(terms: Array, logs: Array, elapsed: Array) -> Array:
    left = interval_of(terms[:-1], elapsed)
    weight = (elapsed - terms[left]) / np.diff(terms)[left]
    inside = logs[:, left] * (1 - weight) + logs[:, left + 1] * weight
    return np.where(elapsed > terms[-1], logs[:, -1:] * elapsed / terms[-1], inside)
