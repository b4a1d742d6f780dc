"""What a policy's value rests on, judged from a coarse look at its life."""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_expectancies, warn_of_percentage
from sojourn.calculations.doubts.reliance import Accrual, warn_of_reliance
from sojourn.calculations.insurance.horizon import Outlook
from sojourn.calculations.insurance.lives import Lives
from sojourn.calculations.insurance.table_steps import warn_of_readings
from sojourn.calculations.insurance.term_doubts import warn_of_assumed_terms
from sojourn.core.arrays import Array, Mask, overlap, ratio
from sojourn.core.valuation.legs import OnLapse
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.assumptions import SpotCurve

_CURVE_MATTERS = 1e-6  # the share of the value that lies beyond a spot curve's last term
_ACQUISITION_YEARS = 10


def warn_of_doubts(lives: Lives, outlook: Outlook) -> None:
    warn_of_reliance(lives.bases, value_by_age(lives, outlook), lives.request.policy.year)
    warn_of_terms(lives, outlook)


def warn_of_terms(lives: Lives, outlook: Outlook) -> None:
    """Every doubt but those about the oldest ages."""
    _warn_of_percentages(lives)
    warn_of_assumed_terms(lives)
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
            if isinstance(leg, OnLapse):
                running = running * lapsing.max(axis=-1)
            unit = np.einsum("cyi,cyi->cy", exposure, leg.accrual(outlook.rates[:, :, -1]))
            paid += unit * (weight * running * leg.growth.at(starts))
    return what, np.nan_to_num(paid * np.exp(lives.log_discount((starts + ends) / 2)))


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
    claims = [f for f in flows if f.has_claim_terms or f.name in waiving]
    ordinary = paying - {state for f in claims for state in f.in_states or ()}
    return np.asarray(contract.claim_states & np.isin(names, [names[0], *ordinary]))
