"""From a batch of requests to the course that their lives may take."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case, Request
from sojourn.calculations.insurance.rates import LifeRates, bases_of
from sojourn.calculations.insurance.request import ContractRequest
from sojourn.core.arrays import INSTANT, Array, Mask, interval_of
from sojourn.core.multistate.matrices import reachable
from sojourn.core.valuation.course import Course, Lapse, Status
from sojourn.core.valuation.terms import SAME_DATE, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import Basis, values_at
from sojourn.parameters.compiled.contract import Contract, living_states
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.processes import require_age
from sojourn.parameters.compiled.product_legs import compile_contract
from sojourn.parameters.compiled.schedule import LawSchedule, Schedule, TableSchedule
from sojourn.parameters.kit.schema import Warn, listing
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
    by_age = request.product.depends_on_age or bool(
        request.termination and request.termination.onset_ages
    )
    return (
        request.model.schedule.signature,
        request.model_dump_json(exclude=_OWN),
        round(request.policy.age if by_age else request.policy.age % 1, 9),
        curve and tuple(row.term for row in curve.rows),
    )


@dataclass(frozen=True)
class Lives:
    """Cases of one shape. Times are in years since issue."""

    cases: Sequence[Case[Any]]
    known_contract: Contract | None = None
    known_status: Status | None = None
    """These two are given where other lives have worked them out."""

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
    def contract(self) -> Contract:
        if self.known_contract:
            return self.known_contract
        request, issue_age = self.request, self.request.policy.age - self.start
        return compile_contract(request.product, self.schedule.states, request.lapse, issue_age)

    @cached_property
    def leads_to(self) -> Mask:
        """`[living, living]`: whether the model has a way from one state to another."""
        states = self.schedule.states
        moves = states.matrices(np.ones(len(states.transitions)))
        return reachable(moves[: states.living, : states.living] > 0)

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
        if termination := self.request.termination:
            return living_states(termination.states, self.schedule.states, "/termination/states")
        claims = [leg.claim_terms for leg in self.contract.legs if leg.claim_terms]
        clocked = [terms.states for terms in claims if terms.needs_clock and terms.states.sum() > 1]
        return [*clocked, self.contract.claim_states][0]

    def changed(self, **fields: Any) -> "Lives":
        """With these fields of every request replaced."""
        return Lives([replace(c, request=c.request.model_copy(update=fields)) for c in self.cases])

    def among(self, *places: int) -> "Lives":
        if places == tuple(range(len(self.cases))):
            return self
        return Lives([self.cases[place] for place in places], self.contract, self.status)

    def quietly(self, warn: Warn = _ignore) -> "Lives":
        """The same lives, for a side calculation that tells the user nothing."""
        quiet = [replace(case, warn=warn, corrected=_ignore) for case in self.cases]
        return Lives(quiet, self.contract, self.status)

    def require_fitting_basis(self) -> None:
        one_life_table = (
            isinstance(self.schedule, TableSchedule) and self.schedule.states.living == 1
        )
        if self.request.fractional_ages == "uniform_deaths" and not one_life_table:
            raise InvalidRequestError(
                "is for a mortality table, or another table with one living state",
                "/fractional_ages",
            )

    def check(self) -> None:
        policy, term = self.request.policy, self.contract.last_payment
        if self.start > term - TERM_OVER:
            raise InvalidRequestError(
                f"the term of {term:g} years is over", "/policy/years_in_force"
            )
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

    @cached_property
    def status(self) -> Status:
        if self.known_status:
            return self.known_status
        policy, living = self.request.policy, self.schedule.states.living_names
        if policy.state is not None and policy.state not in living:
            raise InvalidRequestError(
                f"{policy.state!r} is not one of the living states {listing(living)}",
                "/policy/state",
            )
        state = living.index(policy.state or living[0])
        duration = policy.duration
        if duration is None:
            duration = 0.0 if self.schedule.states.entered[state] else self.start
        served = 0.0
        if self.contract.lifetime_elimination:
            given = np.array([policy.elimination_served_days, policy.pool_used_years], dtype=float)
            standing = np.array(state), np.array(self.start), np.array(duration)
            served = float(self.contract.served_before(*standing, *given))
        return Status(state, duration, self._pool_used(state, duration, served), served)

    def _pool_used(self, state: int, duration: float, served: float) -> float:
        given = self.request.policy.pool_used_years
        pools = self.contract.pools
        if given is None:
            used = float(self.contract.drawn(*map(np.array, (state, self.start, duration, served))))
            for case in self.cases if used else ():
                case.warn(
                    "pool_used_assumed",
                    f"pool_used_years is taken as {used:.4g}, what this claim alone has drawn",
                )
        else:
            used = given
        if used and len(pools) != 1:
            raise InvalidRequestError(
                f"applies to a product with one lifetime pool, and this has {len(pools)}",
                "/policy/pool_used_years",
            )
        for pool in pools:
            if used > pool.years + INSTANT or (pool.ends_policy and used > pool.years - INSTANT):
                raise InvalidRequestError(
                    f"the pool holds only {pool.years:g} years"
                    + (", and the policy ended with it" if pool.ends_policy else ""),
                    "/policy/pool_used_years",
                )
        return float(used)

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
        if self.rates.retimed.any() or self.request.termination:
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
            jumps=rates.jumps(end, self.status.duration),
            jumps_in_rows=rates.months_in_rows(end),
            bands=rates.bands,
            clocks=rates.clocks,
            lapse=self.lapse,
            log_discount=self.log_discount,
            discount_jumps=on_months(terms[1:] + self.start) if curve else terms[:0],
            onsets=rates.onsets,
        )

    @cached_property
    def lapse(self) -> Lapse:
        lapse, states = self.request.lapse, self.schedule.states
        if lapse is None:
            return Lapse(np.zeros((len(self.cases), 1, states.living)), continuous=False)
        bases = [case.basis(case.request.lapse.schedule, "lapse") for case in self.cases]
        year, policy_years = self.request.policy.year, lapse.schedule.grid.ages
        for basis in bases:
            basis.check(year, "/policy/year")
        starts = None if year is None else year - self.start + policy_years - 1
        chances = values_at(bases, Points(policy_years, starts)) * self.contract.lapsing
        if self.contract.paid_up:
            chances = np.minimum(chances, _NEARLY_ALL)
        return Lapse(chances, continuous=lapse.timing == "continuous")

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
