"""Rough sizes of a valuation, known before it is computed."""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.insurance.request import ContractRequest
from sojourn.contracts.compiler import compile_contract
from sojourn.contracts.contract import Contract
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.pool_levels import FINE
from sojourn.core.valuation.terms import on_months
from sojourn.parameters.compiled.schedule import LawSchedule

_LONG_CLAIM = 30  # years
_SECONDS_IN_A_CELL = 3e-8


def contract_of(request: ContractRequest) -> Contract:
    policy, states = request.policy, request.model.schedule.states
    issue_age = policy.age - float(on_months(policy.years_in_force))
    return compile_contract(request.product, states, request.lapse, issue_age)


def years_of(request: ContractRequest, legs: Sequence[Leg] = ()) -> float:
    """Of its tables; or of the lattices for some `legs`, which stop when those do."""
    contract = contract_of(request)
    runs_off = any(leg.last_onset < leg.dates.end for leg in contract.legs)
    end = (request.product.term or np.inf) + runs_off * _LONG_CLAIM
    end = min(end, max((leg.last_node for leg in legs), default=np.inf))
    oldest = max(request.model.schedule.end_age, 120) + 20
    return max(min(end - request.policy.years_in_force, oldest - request.policy.age), 1) + 1


def _clock_years(leg: Leg, request: ContractRequest) -> float:
    """How long a claim's duration is followed."""
    if leg.claim_memory:
        return min(_LONG_CLAIM, years_of(request, [leg]) + (request.policy.duration or 0))
    terms = leg.claim_terms
    return max(terms.turning_points) + terms.lifetime_elimination if terms else 0


def cells_of(request: ContractRequest) -> float:
    """In one valuation's largest array, roughly."""
    schedule, legs = request.model.schedule, contract_of(request).legs
    termination = request.termination
    onsets = len(termination.onset_ages) if termination else 0
    bands = len(schedule.durations) + onsets + len(termination.durations if termination else ())
    monthly = bands > 1 or any(leg.has_memory or leg.dates.frequency > 1 for leg in legs)
    matrices = (2 * len(schedule.states.names) + len(request.product.cash_flows)) ** 2
    width = max(matrices * (4 * bands - 3), 100 * max(_clock_years(leg, request) for leg in legs))
    return years_of(request, legs) * (12 if monthly else 1) * width


def work_of(request: ContractRequest) -> float:
    pools = [leg.pool for leg in contract_of(request).legs if leg.pool]
    years = max((pool.years / pool.drains.max() for pool in pools), default=0)
    return float(
        cells_of(request) * ((6 if isinstance(request.model.schedule, LawSchedule) else 1) + years)
    )


def further_seconds_of(request: ContractRequest) -> float:
    """What `work_of` leaves out: a lattice's cells multiply with its settings, clock and pool."""
    contract, termination = contract_of(request), request.termination
    cells = 0.0
    for place, flow in enumerate(contract.product.cash_flows):
        leg = contract.legs_of(place)[0]
        months = 12 * _clock_years(leg, request)
        if termination and not leg.claim_memory:
            months = max(months, 12 * max(termination.durations)) * max(
                len(termination.onset_ages), 1
            )
        levels = 1 + 12 * leg.pool.years if leg.pool else 1
        if leg.pool and len(set(leg.pool.drains) - {0}) > 1:
            levels = max(levels, FINE)
        effort = max((term.effort for term in contract.terms if term.place == place), default=1)
        effort *= 12 if len(flow.in_states or ()) > 1 else 1  # several settings need a finer grid
        cells += leg.has_memory * (1 + months) * levels * effort
    return 12 * years_of(request, contract.legs) * cells * _SECONDS_IN_A_CELL
