"""Rough sizes of a valuation, known before it is computed."""

import numpy as np

from sojourn.calculations.insurance.request import ContractRequest
from sojourn.core.valuation.pool_levels import FINE
from sojourn.parameters.compiled.schedule import LawSchedule

_LONG_CLAIM = 30  # years
_SECONDS_IN_A_CELL = 3e-8


def years_of(request: ContractRequest) -> float:
    runs_off = any(flow.run_off for flow in request.product.cash_flows)
    left = (request.product.term or np.inf) + runs_off * _LONG_CLAIM - request.policy.years_in_force
    return max(min(left, max(request.model.schedule.end_age, 120) + 20 - request.policy.age), 1) + 1


def cells_of(request: ContractRequest) -> float:
    """In one valuation's largest array, roughly."""
    schedule, flows = request.model.schedule, request.product.cash_flows
    termination = request.termination
    onsets = len(termination.onset_ages) if termination else 0
    bands = len(schedule.durations) + onsets + len(termination.durations if termination else ())
    monthly = bands > 1 or any(flow.has_memory or flow.frequency > 1 for flow in flows)
    memory = max(flow.elimination_days / 365 + (flow.benefit_years or 0) for flow in flows)
    if any(flow.growth_from == "claim" for flow in flows):
        memory = max(memory, _LONG_CLAIM)
    width = max((2 * len(schedule.states.names) + len(flows)) ** 2 * (4 * bands - 3), 100 * memory)
    return years_of(request) * (12 if monthly else 1) * width


def work_of(request: ContractRequest) -> float:
    pool = max((flow.lifetime_years or 0) / flow.utilisation for flow in request.product.cash_flows)
    return cells_of(request) * (
        (6 if isinstance(request.model.schedule, LawSchedule) else 1) + pool
    )


def further_seconds_of(request: ContractRequest) -> float:
    """What `work_of` leaves out: a lattice's cells multiply with its settings, clock and pool."""
    onsets = len(request.termination.onset_ages) if request.termination else 0
    cells = 0.0
    for flow in request.product.cash_flows:
        settings = len(flow.in_states or ())
        months = 12 * (flow.elimination_days / 365 + (flow.benefit_years or 0))
        if request.termination:
            months = max(months, 12 * max(request.termination.durations)) * max(onsets, 1)
        if flow.growth_from == "claim":
            months = 12 * _LONG_CLAIM
        levels = 1 + 12 * (flow.lifetime_years or 0)
        if flow.lifetime_years and flow.state_amounts:
            levels = max(levels, FINE)
        # Several settings need a finer grid; and these terms put more legs on the lattice.
        effort = (12 if settings > 1 else 1) * (3 if flow.paid_up or flow.ends_policy else 1)
        cells += flow.has_memory * (1 + months) * levels * effort
    return 12 * years_of(request) * cells * _SECONDS_IN_A_CELL
