"""What a policy's value rests on, judged from a coarse look at its life."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_expectancies, warn_of_percentage
from sojourn.calculations.doubts.reliance import Accrual, warn_of_reliance
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.lives import Lives
from sojourn.calculations.insurance.solving.horizon import Outlook
from sojourn.calculations.insurance.solving.table_steps import warn_of_readings
from sojourn.contracts.compiler import last_premium
from sojourn.core.arrays import Array, Mask, overlap, ratio
from sojourn.core.valuation.legs import Annuity
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.assumptions import SpotCurve
from sojourn.parameters.types.product import CashFlow

_CURVE_MATTERS = 1e-6  # the share of the value that lies beyond a spot curve's last term
_ACQUISITION_YEARS = 10
_LAPSES_MATTER = 1e-4  # of the value

LAPSES_WHEN_PAID_UP = (
    "policies go on lapsing when they have no premium left to pay: set the lapse table's "
    "when_paid_up to false if they do not, or to true"
)


def warn_of_doubts(lives: Lives, outlook: Outlook) -> None:
    warn_of_reliance(lives.bases, value_by_age(lives, outlook), lives.request.policy.year)
    for code, message in lives.standing.doubts:
        for case in lives.cases:
            case.warn(code, message)
    warn_of_terms(lives, outlook)


def warn_of_terms(lives: Lives, outlook: Outlook) -> None:
    """Every doubt but those about the oldest ages, and a policy's own facts."""
    _warn_of_percentages(lives)
    _warn_of_early_onsets(lives)
    _warn_of_lapses_when_paid_up(lives, outlook)
    _warn_of_lapses(lives, outlook)
    warn_of_readings(lives, outlook)
    edges = outlook.edges
    warns = [case.warn for case in lives.cases]
    years = _exposure(lives, outlook, None).sum(axis=-1)
    # A claim may well be short, so only a life in the first state can be implausibly so.
    within = (edges[-1] - edges[0]) * (lives.status.state == 0)
    warn_of_expectancies(warns, lives.ages, years.sum(axis=1), within)
    if isinstance(interest := lives.request.interest, SpotCurve):
        last = max(row.term for row in interest.rows)
        discounted = np.column_stack(
            [years * np.exp(lives.log_discount(edges[:-1])), 0 * lives.ages]
        )
        shares = Accrual("", edges - lives.start, discounted).share_from(last)
        for case in np.flatnonzero(shares > _CURVE_MATTERS).tolist():
            warns[case]("curve_extended", f"the {last:g}-year spot rate stands for longer terms")


def value_by_age(lives: Lives, outlook: Outlook) -> Accrual:
    request, edges = lives.request, outlook.edges
    what, parts = _values(lives, outlook, lives.lapse.chance_in(edges[:-1]))
    return Accrual(
        f"the {what}, by value,",
        lives.ages[:, None] + edges - lives.start,
        np.column_stack([parts, np.zeros(len(parts))]),
        remedy=", or end the product sooner with a term",
        cut_off=request.closure == "truncate",
        stops=edges[-1] == lives.contract.last_payment,
        years_pass=True,
    )


def _exposure(lives: Lives, outlook: Outlook, lapsing: Array | None) -> Array:
    """`[case, year, living]`: the years lived in force, given the chances of lapsing."""
    occupancy = outlook.occupancy(lives.status.state, lapsing)
    opening = occupancy[:, :-1].sum(axis=-1)
    closing = occupancy[:, 1:].sum(axis=-1)
    # As at a constant force, since rates given per 1,000 leave nobody alive at the year's end.
    force = np.clip(-np.log(np.maximum(ratio(closing, opening, 1), 1e-300)), 1e-6, None)
    years = opening * -np.expm1(-force) / force * np.diff(outlook.edges)
    mix = occupancy[:, :-1] + occupancy[:, 1:]
    return np.asarray(years[..., None] * ratio(mix, mix.sum(axis=-1, keepdims=True), 0))


def _values(lives: Lives, outlook: Outlook, lapsing: Array) -> tuple[str, Array]:
    """The benefits' present values `[case, year]`, or all cash flows' if there are no benefits.

    Claim terms are left out, which overstates late claims a little.
    """
    contract = lives.contract
    starts = outlook.edges[:-1]
    ends = outlook.edges[1:]
    what = "benefits"
    weights = contract.fixed @ contract.of_kind("benefit")
    if not weights.any():
        what = "cash flows"
        weights = np.abs(contract.fixed + contract.per_premium).sum(axis=1)
    exposure = _exposure(lives, outlook, lapsing)
    paid = np.zeros((len(lives.cases), len(starts)))
    for leg, weight in zip(contract.legs, weights.tolist(), strict=True):
        if weight:
            running = overlap(starts, ends, leg.dates.start, leg.last_onset) / (ends - starts)
            if leg.is_event and isinstance(leg, Annuity):  # whose chance is that of a lapse
                running = running * lapsing.max(axis=-1)
            unit = np.einsum("cyi,cyi->cy", exposure, leg.accrual(outlook.rates[:, :, -1]))
            paid += unit * (weight * running * leg.growth.at(starts))
    values = paid * np.exp(lives.log_discount((starts + ends) / 2))
    return what, values if np.isfinite(values).all() else np.nan_to_num(values)


def _warn_of_percentages(lives: Lives) -> None:
    for case in lives.cases:
        interest = case.request.interest
        spots = [row.rate for row in interest.rows] if isinstance(interest, SpotCurve) else []
        warn_of_percentage(case.warn, "interest", max(spots) if spots else interest)
        for flow in case.request.product.cash_flows:
            warn_of_percentage(case.warn, "growth", flow.growth)
            lasts = (flow.term or np.inf) - flow.deferred_years
            if (flow.share_of_premium or 0) > 1 and lasts > _ACQUISITION_YEARS:
                case.warn(
                    "implausible_value",
                    f"{flow.name!r} is {flow.share_of_premium:g} times each premium, for many "
                    "years: 12% is written 0.12, and a first-year cost needs a term",
                )


def warn_of_solving_in_force(lives: Lives, solving: Mask) -> None:
    for index in np.flatnonzero(solving & (lives.start > 0)).tolist():
        lives.cases[index].warn(
            "premium_solved_in_force",
            "the premium was solved at the valuation date, not at issue: give its amount to value "
            "a policy in force",
        )


def warn_of_fixed_settings(cases: Sequence[Case[Any]]) -> None:
    """A scenario or a variant that changes a benefit's amount leaves its other settings' alone."""
    first = {flow.name: flow for case in cases[:1] for flow in _flows_of(case.request)}
    for case in cases[1:] if any(flow.state_amounts for flow in first.values()) else ():
        for flow in _flows_of(case.request):
            base = first.get(flow.name, flow)
            if (
                flow.state_amounts
                and flow.state_amounts == base.state_amounts
                and flow.amount != base.amount
            ):
                case.warn(
                    "state_amounts_fixed",
                    f"the amount of {flow.name!r} is changed, and its state_amounts are not",
                )


def _flows_of(request: Any) -> list[CashFlow]:
    products = [item.product for item in getattr(request, "products", ())] or [request.product]
    return [flow for product in products for flow in product.cash_flows]


def _warn_of_early_onsets(lives: Lives) -> None:
    ages = lives.request.termination.onset_ages if lives.request.termination else []
    for case in lives.cases if len(ages) > 1 else ():
        if case.request.policy.age - lives.status.duration < ages[0]:
            case.warn(
                "onset_outside_table",
                f"claims that begin before age {ages[0]:g}, the first onset_age, take no factor "
                "from those rows",
            )


def _warn_of_lapses_when_paid_up(lives: Lives, outlook: Outlook) -> None:
    lapse, contract = lives.request.lapse, lives.contract
    if lapse is None or lapse.when_paid_up is not None:
        return
    last = last_premium(contract.premiums)
    if last >= outlook.edges[-1] - 1:
        return
    given = lives.lapse.chance_in(outlook.edges[:-1])
    fewer = given * (outlook.edges[1:] < last + 1)[:, None]
    now, then = (_values(lives, outlook, chances)[1] for chances in (given, fewer))
    changes = ratio(then.sum(axis=1), now.sum(axis=1), 1) - 1
    for case, change in zip(lives.cases, changes.tolist(), strict=True):
        if abs(change) > _LAPSES_MATTER:
            case.warn("lapses_when_paid_up", LAPSES_WHEN_PAID_UP)


def _warn_of_lapses(lives: Lives, outlook: Outlook) -> None:
    lapse = lives.request.lapse
    if lapse is None or lapse.states or not (exempt := _exempt_from_lapse(lives)).any():
        return
    given = lives.lapse.chance_in(outlook.edges[:-1])
    widened = np.where(exempt, given.max(axis=-1, keepdims=True), given)
    (what, now), (_, then) = (_values(lives, outlook, chances) for chances in (given, widened))
    falls = 1 - ratio(then.sum(axis=1), now.sum(axis=1), 1)
    names: Sequence[str] = np.array(lives.schedule.states.living_names)[exempt].tolist()
    for case, fall in zip(lives.cases, falls.tolist(), strict=True):
        case.warn(
            "state_never_lapses",
            f"policies in {listing(names)} never lapse, since a benefit is paid there. If they "
            f"did, the {what} would be worth about {fall:.0%} less: lapse.states says which lapse",
        )


def _exempt_from_lapse(lives: Lives) -> Mask:
    """`[living]`: the states that count as claims by default, though policies are sold in them,
    or pay premiums in them that no claim term accounts for."""
    contract, names = lives.contract, lives.schedule.states.living_names
    flows = contract.product.cash_flows
    waiving = {flow.waived_by for flow in flows}
    paying = {state for f in flows if f.kind == "premium" for state in f.in_states or ()}
    limited = [contract.legs_of(place)[0].claim_terms for place in range(len(flows))]
    claims = [f for f, terms in zip(flows, limited, strict=True) if terms or f.name in waiving]
    ordinary = paying - {state for f in claims for state in f.in_states or ()}
    return np.asarray(contract.claim_states & [name in {names[0], *ordinary} for name in names])
