"""Incurred claims: each claim's value at its onset, by when it begins.

What is incurred in a step is what is paid in it, plus the rise in the value of the claims that are
open. That value comes from following each claim only until it ends.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.calculations.insurance.lives import Lives
from sojourn.calculations.insurance.planner import Part
from sojourn.calculations.insurance.table_steps import by_steps
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg, OnLapse
from sojourn.core.valuation.methods import Method, expected_values
from sojourn.core.valuation.paid_up import PaidUpPolicies
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.thiele import Thiele

_ROUNDING = 1e-7  # of a benefit's value


def incurred_claims(lives: Lives, parts: Sequence[Part], crowd: Crowd) -> list[Flows]:
    """For each part: values at onset in place of payments. Only benefits have any."""
    contract = lives.contract
    is_benefit = (contract.fixed + contract.per_premium) @ contract.of_kind("benefit") != 0
    return [_of_part(lives, part, is_benefit[list(part.places)], crowd) for part in parts]


def _of_part(lives: Lives, part: Part, is_benefit: Mask, crowd: Crowd) -> Flows:
    method = part.method
    if isinstance(method, Thiele) and not part.stepped and is_benefit.any():
        # A claim is dated to its month, to have its value then.
        method = Thiele.from_rates(method.course, method.legs, method.edges, method.course.grid(12))
    edges, value = method.edges, method.flows(crowd).value * is_benefit
    for index, leg in enumerate(method.legs):
        if is_benefit[index] and isinstance(leg, Annuity) and not isinstance(leg, OnLapse):
            value[..., index] += np.diff(
                _open_claims(lives, part._replace(method=method), leg, crowd)
            )
    middles = (edges[:-1] + edges[1:]) / 2
    onsets = [edges[1:] if isinstance(x, OnLapse) and x.on_dates else middles for x in method.legs]
    discount = np.stack([method.course.discount(times) for times in onsets], axis=-1)
    return Flows(edges, value / discount[:, None], value, when_paid=False)


def _open_claims(lives: Lives, part: Part, leg: Annuity, crowd: Crowd) -> Array:
    """`[batch, column, edge]`: the claims open at each edge, valued at the course's start."""
    claim = leg.claim_terms.states if leg.claim_terms else leg.paying_states
    unbroken = claim[:, None] == claim
    method, within = part.method, _within_claims(lives, part, leg, unbroken)
    own: list[Leg] = list(within.legs)
    weights = np.tile(np.eye(len(own))[:, [own.index(leg)]], (method.course.size, 1, 1))
    every = np.arange(len(method.edges))
    if isinstance(method, PaidUpPolicies):
        policies = [method.paid_up_policies(crowd, every)]
    else:
        policies = method.policies_held(crowd, every)
    return expected_values(policies, within.values_held(weights, every))[..., 0]


def _within_claims(lives: Lives, part: Part, leg: Annuity, unbroken: Mask) -> Method:
    method = part.method.paid_up if isinstance(part.method, PaidUpPolicies) else part.method
    course = method.course.counting(unbroken)
    if isinstance(method, Lattice):
        return method.beside(replace(method.layout, course=course))
    if part.stepped:
        return by_steps(lives, course, method.legs)
    return Thiele.between(method.edges, course, [leg])


def already_open(whole: Array, to_be_incurred: Array) -> Array:
    """The rest of a benefit's value."""
    return np.where(whole - to_be_incurred > _ROUNDING * whole, whole - to_be_incurred, 0)
