"""Incurred claims: each claim's value at its onset, by when it begins.

What is incurred in a step is what is paid in it, plus the rise in the value of the claims that are
open. That value comes from following each claim only until it ends.
"""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.insurance.solving.planner import FEWEST_ONSETS_A_YEAR, Part
from sojourn.contracts.contract import Contract
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.core.valuation.thiele import Thiele

_MOST_CELLS_BY_MONTH = 4_000_000
_ROUNDING = 1e-7  # of a benefit's value


def incurred_claims(contract: Contract, parts: Sequence[Part], crowd: Crowd) -> list[Flows]:
    """For each part: values at onset in place of payments. Only benefits have any."""
    is_benefit = contract.of_kind("benefit")[contract.flow_of] > 0
    is_benefit &= np.array([leg.amount != 0 for leg in contract.legs])
    return [_of_part(method, is_benefit[list(places)], crowd) for places, method in parts]


def _of_part(method: Method, is_benefit: Mask, crowd: Crowd) -> Flows:
    if isinstance(method, Thiele) and method.table is None and is_benefit.any():
        # A claim is dated to its month, to have its value then.
        method = Thiele.from_rates(method.course, method.legs, method.edges, method.course.grid(12))
    dated = _dating_edges(method)
    held = None
    edges = method.edges[dated]
    value = np.add.reduceat(method.flows(crowd).value * is_benefit, dated[:-1], axis=2)
    for index, leg in enumerate(method.legs):
        if is_benefit[index] and not leg.is_event:
            held = held or method.policies_held(crowd, dated)
            value[..., index] += np.diff(method.open_claims(leg, held, dated))
    middles = (edges[:-1] + edges[1:]) / 2
    onsets = [edges[1:] if leg.is_event and leg.on_dates else middles for leg in method.legs]
    discount = np.stack([method.course.discount(times) for times in onsets], axis=-1)
    return Flows(edges, value / discount[:, None], value, when_paid=False)


def _dating_edges(method: Method) -> Indices:
    """The edges between which claims are dated: months, or in a large lattice, quarters."""
    if method.width is None:
        return np.arange(len(method.edges))
    large = 12 * (method.course.end - method.course.start) * method.width > _MOST_CELLS_BY_MONTH
    periods = method.edges * (FEWEST_ONSETS_A_YEAR if large else 12)
    chosen = np.abs(periods - np.rint(periods)) < SAME_DATE
    chosen[[0, -1]] = True
    return np.flatnonzero(chosen)


def already_open(whole: Array, to_be_incurred: Array) -> Array:
    """The rest of a benefit's value."""
    return np.where(whole - to_be_incurred > _ROUNDING * whole, whole - to_be_incurred, 0)
