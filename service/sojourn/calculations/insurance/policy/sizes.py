"""Rough sizes of a valuation, known before it is computed."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sojourn.calculations.insurance.policy.request import ContractRequest
from sojourn.contracts.compiler import compile_contract
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.pool_levels import FINE
from sojourn.parameters.compiled.schedule import LawSchedule

_LONG_CLAIM = 30  # years
_SECONDS_IN_A_CELL = 3e-8


class Sizes:
    def __init__(self, request: ContractRequest):
        self._request, policy, states = request, request.policy, request.model.schedule.states
        issue_age = policy.age - policy.years_in_force
        self.contract = compile_contract(request.product, states, request.lapse, issue_age)
        runs_off = any(leg.last_onset < leg.dates.end for leg in self.contract.legs)
        self._end = (request.product.term or np.inf) + runs_off * _LONG_CLAIM
        self.years = self._years_of(())
        """Of its tables."""

    def _years_of(self, legs: Sequence[Leg]) -> float:
        """Of the lattices for some `legs`, which stop when those do."""
        request = self._request
        end = min(self._end, max((leg.last_node for leg in legs), default=np.inf))
        oldest = max(request.model.schedule.end_age, 120) + 20
        return max(min(end - request.policy.years_in_force, oldest - request.policy.age), 1) + 1

    def _clock_years(self, leg: Leg) -> float:
        """How long a claim's duration is followed."""
        if leg.claim_memory:
            return min(_LONG_CLAIM, self._years_of([leg]) + (self._request.policy.duration or 0))
        terms = leg.claim_terms
        return max(terms.turning_points) + terms.lifetime_elimination if terms else 0

    @cached_property
    def cells(self) -> float:
        """In its largest array."""
        request, legs = self._request, self.contract.legs
        schedule = request.model.schedule
        bands = len(schedule.durations)
        bands += len(request.onset_ages) + len(request.claim_durations)
        monthly = bands > 1 or any(leg.has_memory or leg.dates.frequency > 1 for leg in legs)
        matrices = (2 * len(schedule.states.names) + len(request.product.cash_flows)) ** 2
        width = max(matrices * (4 * bands - 3), 100 * max(map(self._clock_years, legs)))
        return self._years_of(legs) * (12 if monthly else 1) * width

    @property
    def work(self) -> float:
        pools = [leg.pool for leg in self.contract.legs if leg.pool]
        years = max((pool.years / pool.drains.max() for pool in pools), default=0)
        is_law = isinstance(self._request.model.schedule, LawSchedule)
        return float(self.cells * ((6 if is_law else 1) + years))

    @property
    def further_seconds(self) -> float:
        """What `work` leaves out: a lattice's cells multiply with its settings, clock and pool."""
        contract, request = self.contract, self._request
        cells = 0.0
        for place, flow in enumerate(contract.product.cash_flows):
            if not (leg := contract.legs_of(place)[0]).has_memory:
                continue
            leg = leg.counts or leg
            months = 12 * self._clock_years(leg)
            if request.clocked_claim and not leg.claim_memory:
                months = max(months, 12 * max(request.claim_durations, default=0))
                months *= max(len(request.onset_ages), 1)
            levels = 1 + 12 * leg.pool.years if leg.pool else 1
            if leg.pool and len(set(leg.pool.drains) - {0}) > 1:
                levels = max(levels, FINE)
            effort = max((own.effort for own in contract.terms if own.place == place), default=1)
            effort *= 12 if len(flow.in_states or ()) > 1 else 1  # settings need a finer grid
            cells += (1 + months) * levels * effort
        return 12 * self._years_of(contract.legs) * cells * _SECONDS_IN_A_CELL


def cells_of(request: ContractRequest) -> float:
    return Sizes(request).cells
