"""Incurred claims: each claim's value at its onset, by when it begins.

What is incurred in a step is what is paid in it, plus the rise in the value of the claims that are
open. That value comes from following each claim only until it ends.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.calculations.insurance.lives import Lives
from sojourn.calculations.insurance.planner import FEWEST_ONSETS_A_YEAR, Part
from sojourn.calculations.insurance.table_steps import by_steps
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, OnLapse
from sojourn.core.valuation.methods import Method, expected_values
from sojourn.core.valuation.paid_up import PaidUpPolicies
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.core.valuation.thiele import Thiele

_MOST_CELLS_BY_MONTH = 4_000_000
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
    dated = _dating_edges(method)
    held = None
    edges = method.edges[dated]
    value = np.add.reduceat(method.flows(crowd).value * is_benefit, dated[:-1], axis=2)
    for index, leg in enumerate(method.legs):
        if is_benefit[index] and isinstance(leg, Annuity) and not isinstance(leg, OnLapse):
            held = held or method.policies_held(crowd, dated)
            stage, within = _within_claims(lives, part._replace(method=method), leg)
            alone = np.array([[[own is leg] for own in within.legs]] * method.course.size, float)
            open_claims = expected_values([held[stage]], within.values_held(alone, dated))
            value[..., index] += np.diff(open_claims[..., 0])
    middles = (edges[:-1] + edges[1:]) / 2
    onsets = [edges[1:] if isinstance(x, OnLapse) and x.on_dates else middles for x in method.legs]
    discount = np.stack([method.course.discount(times) for times in onsets], axis=-1)
    return Flows(edges, value / discount[:, None], value, when_paid=False)


def _dating_edges(method: Method) -> Indices:
    """The edges between which claims are dated: months, or in a large lattice, quarters."""
    lattice = method.in_force if isinstance(method, PaidUpPolicies) else method
    if not isinstance(lattice, Lattice):
        return np.arange(len(method.edges))
    months = 12 * (lattice.course.end - lattice.course.start)
    large = months * lattice.for_policies.machine.width > _MOST_CELLS_BY_MONTH
    periods = lattice.nodes * (FEWEST_ONSETS_A_YEAR if large else 12)
    chosen = np.abs(periods - np.rint(periods)) < SAME_DATE
    chosen[[0, -1]] = True
    return np.flatnonzero(chosen)


def _within_claims(lives: Lives, part: Part, leg: Annuity) -> tuple[int, Method]:
    """The stage in which a leg is paid, and its method for claims that end when they are broken."""
    claim = leg.claim_terms.states if leg.claim_terms else leg.paying_states
    stage, method = 0, part.method
    if isinstance(method, PaidUpPolicies):
        stage = int(leg in method.paid_up.legs)
        method = method.paid_up if stage else method.in_force
    course = method.course.counting(claim[:, None] == claim)
    if isinstance(method, Lattice):
        return stage, method.beside(replace(method.layout, course=course))
    if part.stepped:
        return stage, by_steps(lives, course, method.legs)
    return stage, Thiele.between(method.edges, course, [leg])


def already_open(whole: Array, to_be_incurred: Array) -> Array:
    """The rest of a benefit's value."""
    return np.where(whole - to_be_incurred > _ROUNDING * whole, whole - to_be_incurred, 0)
