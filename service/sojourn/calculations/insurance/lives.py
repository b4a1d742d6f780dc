"""From a batch of requests to the course that their lives may take."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.request import ContractRequest
from sojourn.core.arrays import INSTANT, Array, Indices, Mask, interval_of
from sojourn.core.multistate.matrices import with_row_sums
from sojourn.core.valuation.terms import Course, Status, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.assumptions import SpotCurve
from sojourn.parameters.basis import Basis, chosen_transitions, values_at
from sojourn.parameters.contract import Contract, compile_contract, living_states
from sojourn.parameters.grid import Points
from sojourn.parameters.processes import generators_at, jump_ages, probabilities_at, require_age
from sojourn.parameters.schedule import LawSchedule, Schedule, TableSchedule
from sojourn.parameters.schema import Warn, listing


def shape_of(request: ContractRequest) -> Hashable:
    """Equal for requests that can share a batch: they differ in values, interest and whole ages."""
    shared = {
        "product": True,
        "selection": True,
        "termination": True,
        "closure": True,
        "target_loss_ratio": True,
        "lapse": {"timing", "states"},
        "policy": set(type(request.policy).model_fields) - {"age"},
    }
    curve = request.interest if isinstance(request.interest, SpotCurve) else None
    return (
        request.model.schedule.signature,
        request.model_dump_json(include=shared),  # type: ignore[arg-type]
        round(request.policy.age % 1, 9),
        curve and tuple(row.term for row in curve.rows),
    )


@dataclass(frozen=True)
class Lives:
    """Cases of one shape. Times are in years since issue."""

    cases: Sequence[Case[Any]]

    @property
    def request(self) -> ContractRequest:
        request: ContractRequest = self.cases[0].request
        return request

    @property
    def schedule(self) -> Schedule:
        return self.request.model.schedule

    @property
    def start(self) -> float:
        return float(on_months(self.request.policy.years_in_force))

    @cached_property
    def ages(self) -> Array:
        return np.array([case.request.policy.age for case in self.cases])

    @cached_property
    def contract(self) -> Contract:
        return compile_contract(self.request.product, self.schedule.states)

    @cached_property
    def bases(self) -> list[Basis]:
        bases = []
        for case in self.cases:
            basis = case.basis(case.request.model.schedule)
            trends = [
                (f"/improvement/{i}", t.as_adjustment())
                for i, t in enumerate(case.request.improvement)
            ]
            bases.append(replace(basis, adjustments=[*trends, *basis.adjustments]))
        return bases

    def quietly(self, warn: Warn = lambda *_: None) -> "Lives":
        """The same lives, for a side calculation that tells the user nothing."""
        return Lives([replace(case, warn=warn, corrected=lambda _: None) for case in self.cases])

    def check(self) -> None:
        policy, term = self.request.policy, self.request.product.term
        if term is not None and self.start > term - 1e-3:
            raise InvalidRequestError(
                f"the term of {term:g} years is over", "/policy/years_in_force"
            )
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
    def _entered(self) -> Mask:
        states = self.schedule.states
        return np.isin(np.arange(states.living), states.targets)

    @cached_property
    def status(self) -> Status:
        policy, living = self.request.policy, self.schedule.states.living_names
        if policy.state is not None and policy.state not in living:
            raise InvalidRequestError(
                f"{policy.state!r} is not one of the living states {listing(living)}",
                "/policy/state",
            )
        state = living.index(policy.state or living[0])
        duration = (
            self.start * (not self._entered[state]) if policy.duration is None else policy.duration
        )
        return Status(state, duration, self._pool_used(state, duration))

    def _pool_used(self, state: int, duration: float) -> float:
        given = self.request.policy.pool_used_years
        pooled = [
            (leg.gate, leg.gate.pool) for leg in self.contract.legs if leg.gate and leg.gate.pool
        ]
        if given is None:
            used = max(float(leg.drawn(state, self.start, duration)) for leg in self.contract.legs)
            for case in self.cases if used else ():
                case.warn(
                    "pool_used_assumed",
                    f"pool_used_years is taken as {used:.4g}, what this claim alone has drawn",
                )
        else:
            used = given
        if used and len(pooled) != 1:
            raise InvalidRequestError(
                f"applies to a product with one lifetime pool, and this has {len(pooled)}",
                "/policy/pool_used_years",
            )
        for _, pool in pooled:
            if used > pool.years + INSTANT or (pool.ends_policy and used > pool.years - INSTANT):
                raise InvalidRequestError(
                    f"the pool holds only {pool.years:g} years"
                    + (", and the policy ended with it" if pool.ends_policy else ""),
                    "/policy/pool_used_years",
                )
        return float(used)

    @cached_property
    def _retimed(self) -> Mask:
        """The states whose table durations restart. The rest count from the policy's own."""
        return self.schedule.timed_states & self._entered

    @cached_property
    def clocks(self) -> Indices:
        clocks = np.where(self._retimed, np.arange(len(self._retimed)), -1)
        if termination := self.request.termination:
            claim = living_states(termination.states, self.schedule.states, "/termination/states")
            clocks = share_clock(clocks, claim, "/termination/states")
        return clocks

    @cached_property
    def bands(self) -> Array:
        rows = self.request.termination.rows if self.request.termination else []
        own = self.schedule.durations if self._retimed.any() else [0.0]
        return np.unique([*own, *(row.duration for row in rows)])

    @cached_property
    def _selection(self) -> Array:
        """`[policy year, transition]`; the last row is for all later years."""
        years = max((len(item.factors) for item in self.request.selection), default=0) + 1
        factors = np.ones((years, len(self.schedule.states.transitions)))
        for index, item in enumerate(self.request.selection):
            chosen = chosen_transitions(self.schedule, item.from_, item.to, f"/selection/{index}")
            factors[: len(item.factors), chosen] *= np.array(item.factors)[:, None]
        return factors

    @cached_property
    def _termination(self) -> Array | None:
        """`[band, from, to]`"""
        termination, states = self.request.termination, self.schedule.states
        if termination is None:
            return None
        claim = np.isin(states.names, termination.states)
        leaving = claim[states.origins] & ~claim[states.targets]
        factors = np.ones((len(self.bands), len(states.transitions)))
        for target in dict.fromkeys(row.to for row in termination.rows):
            chosen = leaving & chosen_transitions(self.schedule, None, target, "/termination/rows")
            if not chosen.any():
                raise InvalidRequestError(
                    f"no move leaves the claim for {target or 'another state'!r}", "/termination"
                )
            rows = sorted(
                (row.duration, row.factor) for row in termination.rows if row.to == target
            )
            starts, values = np.array([(-1, 1), *rows]).T
            factors[:, chosen] *= values[interval_of(starts, self.bands), None]
        return states.matrices(factors)

    @cached_property
    def _by_age(self) -> dict[float, list[int]]:
        groups = defaultdict(list)
        for index, age in enumerate(self.ages.tolist()):
            groups[age].append(index)
        return groups

    def _evaluate(self, read: Callable[..., Array], times: Array, band: float) -> Array:
        """`read(bases, points, factors=...)` for each issue age, as one batch."""
        schedule, year, elapsed = self.schedule, self.request.policy.year, times - self.start
        since = self.start if self._entered[self.status.state] else self.status.duration
        durations = np.where(self._retimed[schedule.states.origins], band, since + elapsed[:, None])
        factors = self._selection[np.minimum(times + INSTANT, len(self._selection) - 1).astype(int)]
        size = len(schedule.states.names)
        matrices = np.empty((len(self.cases), len(times), size, size))
        for age, members in self._by_age.items():
            ages = np.minimum(age + elapsed, schedule.end_age)
            points = Points(ages, None if year is None else year + elapsed, durations)
            matrices[members] = read([self.bases[i] for i in members], points, factors=factors)
        return matrices

    def rates(self, times: Array) -> Array:
        """Generators `[case, time, band, living, state]`."""
        bands = self.bands if self._retimed.any() else self.bands[:1]
        corrected = partial(self.cases[0].corrected, corrections.CERTAIN_DEATH)
        read = partial(generators_at, on_certain_death=corrected)
        rates = np.stack([self._evaluate(read, times, band) for band in bands], axis=2)
        if self._termination is not None:
            rates = with_row_sums(rates * self._termination, 0)
        return rates[..., : self.schedule.states.living, :]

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
        if (
            not isinstance(schedule, TableSchedule)
            or self._retimed.any()
            or self.request.termination
        ):
            return False
        ages = self.ages[:, None] + edges[:-1] - self.start
        rows = schedule.rows(ages + 1e-7)
        whole = np.abs(schedule.widths[rows] - np.diff(edges)) < 1e-6
        aligned = (np.abs(schedule.grid.ages[rows] - ages) < 1e-6) | (
            ages > schedule.end_age - 1e-6
        )
        return bool((whole & aligned & ~schedule.is_rate[rows]).all())

    def table_probabilities(self, edges: Array) -> Array:
        """The table's own P `[case, step, living, state]`."""
        read = partial(probabilities_at, linear=False)
        return self._evaluate(read, edges[:-1] + 1e-7, 0)[..., : self.schedule.states.living, :]

    def course(self, end: float) -> Course:
        jumps = [self.schedule.durations + self.start - self.status.duration]
        for age, members in self._by_age.items():
            bases, year = [self.bases[i] for i in members], self.request.policy.year
            ages = np.append(
                jump_ages(bases, age, age + end - self.start, year), self.schedule.end_age
            )
            jumps.append(ages - age + self.start)
        lapse = self.request.lapse
        terms, logs = self._curves
        return Course(
            start=self.start,
            end=float(on_months(end)),
            rates=self.rates,
            smooth=isinstance(self.schedule, LawSchedule),
            jumps=on_months(np.concatenate(jumps)),
            jumps_in_rows=on_months(self._open_row_months()),
            bands=self.bands,
            clocks=self.clocks,
            lapse=self._lapse,
            lapse_continuously=bool(lapse and lapse.timing == "continuous"),
            log_discount=lambda times: _log_discount(terms, logs, times - self.start),
            discount_jumps=on_months(terms[1:] + self.start)
            if isinstance(self.request.interest, SpotCurve)
            else terms[:0],
        )

    def _open_row_months(self) -> Array:
        """When each month starts in the year of an open row that may hold a probability of 1."""
        schedule = self.schedule
        if (
            not (isinstance(schedule, TableSchedule) and schedule.open_ended)
            or schedule.is_rate[-1]
        ):
            return np.empty(0)
        reached = schedule.grid.ages[-1] - np.array(list(self._by_age)) + self.start
        return np.ravel(reached[:, None] + np.arange(1, 12) / 12)

    @cached_property
    def _lapse(self) -> Array:
        lapse, states = self.request.lapse, self.schedule.states
        if lapse is None:
            return np.zeros((len(self.cases), 1, states.living))
        lapsing = ~self.contract.claim_states
        if lapse.states:
            lapsing = living_states(lapse.states, states, "/lapse/states")
        if any(leg.gate and (leg.gate.states & lapsing).any() for leg in self.contract.legs):
            raise InvalidRequestError("a policy in claim never lapses", "/lapse/states")
        if not lapsing.any():
            raise InvalidRequestError(
                "benefits are paid in every state: say which lapse", "/lapse/states"
            )
        bases = [case.basis(case.request.lapse.schedule, "lapse") for case in self.cases]
        years, policy_years = self.request.policy.year, lapse.schedule.grid.ages
        for basis in bases:
            basis.check(years, "/policy/year")
        starts = None if years is None else years - self.start + policy_years - 1
        return values_at(bases, Points(policy_years, starts)) * lapsing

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


def share_clock(clocks: Indices, states: Mask, pointer: str) -> Indices:
    """Give `states` one clock, unless any of them keeps another that others do or do not share."""
    for clock in set(clocks[states].tolist()) - {-1}:
        if not np.array_equal(clocks == clock, states):
            raise InvalidRequestError(
                "these states' rates depend on a duration that starts at other moves than this "
                "claim's does, and only one can be followed: give termination the claim's states",
                pointer,
            )
    return np.where(states, len(clocks) + states.argmax(), clocks)
