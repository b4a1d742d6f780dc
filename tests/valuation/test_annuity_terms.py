"""Dates from a claim, guarantees, maturities, refunds net of claims and reduced paid-up cover."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from sojourn import InvalidRequestError, calculate
from tests.support import frame
from tests.valuation.basis_u import (
    DEATH_IN_CARE,
    FORCE,
    HEALTHY,
    ONSET,
    SICK,
    annuity,
    as_book,
    care,
    lapses,
    on_u,
    reserve,
    yearly_premium,
)
from tests.valuation.contracts import flow

ONSETS = ONSET / HEALTHY
"""The value of 1 at the onset of a claim."""
FROM_CLAIM = {"timing": "advance", "dates_from": "claim"}
SICK_NOW = {"state": "sick", "duration": 0, "years_in_force": 10}


def yearly(force, years=np.inf):
    return -np.expm1(-force * years) / -np.expm1(-force)


def refund(**terms):
    return flow("refund", amount=None, premiums_returned=1) | terms


def net_refund(less_claims):
    flows = (
        yearly_premium(6_000, term=10),
        care(50_000),
        refund(on_entering="dead", less_claims=less_claims),
    )
    return on_u(*flows, policy=SICK_NOW | {"premiums_paid": 60_000, "claims_paid": 10_000})


def reduced(**terms):
    lapse = lapses(-np.expm1(-0.02), timing="continuous")
    return on_u(care(**terms), lapse=lapse)


CLAIM = 50_000 / SICK
NET = quad(lambda t: DEATH_IN_CARE * np.exp(-SICK * t) * 50_000 * (1 - t), 0, 1)[0]
LAPSING = 10_000 * ONSET / (HEALTHY + 0.02) / SICK
KEPT = 0.02 * np.exp(-8 * (HEALTHY + 0.02)) / (HEALTHY + 0.02) * 5_000 * ONSETS / SICK
GUARANTEED = yearly(FORCE, 5) + np.exp(-5 * SICK) * yearly(SICK)

CASES = {
    "dates from the claim": (on_u(care(**FROM_CLAIM)), 10_000 * ONSETS * yearly(SICK), 6_365.36),
    "in arrears, after an elimination": (
        on_u(care(timing="arrears", frequency=4, dates_from="claim", elimination_days=100)),
        2_500 * ONSETS * np.exp(-SICK * (100 / 365.25 + 0.25)) * yearly(SICK / 4),
        None,
    ),
    "an open claim's own dates": (
        on_u(care(**FROM_CLAIM), policy=SICK_NOW | {"duration": 1.3}),
        10_000 * np.exp(-0.7 * SICK) * yearly(SICK),
        None,
    ),
    "growing fast from the claim": (
        on_u(care(growth=0.1, growth_from="claim", **FROM_CLAIM)),
        10_000 * ONSETS * yearly(SICK - np.log(1.1)),
        None,
    ),
    "a pool of whole payments": (
        on_u(care(lifetime_years=3, **FROM_CLAIM)),
        10_000 * ONSETS * yearly(SICK, 3),
        None,
    ),
    "guaranteed": (
        on_u(care(guaranteed_years=5, **FROM_CLAIM)),
        10_000 * ONSETS * GUARANTEED,
        9_645.44,
    ),
    "guaranteed continuously": (
        on_u(care(guaranteed_years=2.5, elimination_days=365.25 / 4)),
        10_000 * ONSETS * np.exp(-SICK / 4) * (annuity(FORCE, 2.5) + np.exp(-2.5 * SICK) / SICK),
        None,
    ),
    "a guarantee under way": (
        on_u(care(guaranteed_years=5, **FROM_CLAIM), policy=SICK_NOW | {"duration": 2.5}),
        10_000 * (np.exp(-FORCE / 2) * yearly(FORCE, 2) + np.exp(-2.5 * SICK) * yearly(SICK)),
        None,
    ),
    "at term": (
        on_u(flow("bonus", amount=10_000, in_states=["healthy"], at_term=True, term=20)),
        10_000 * np.exp(-20 * HEALTHY),
        1_125.44,
    ),
    "premiums back at term": (
        on_u(yearly_premium(500), refund(in_states=["healthy"], at_term=True), term=20),
        10_000 * np.exp(-20 * HEALTHY) - 500 * yearly(HEALTHY, 20),
        None,
    ),
    "less claims": (net_refund(True), CLAIM + NET, CLAIM + 6_719.25),
    "whatever the claims": (net_refund(False), CLAIM + 18_000 / SICK, CLAIM + 53_062.80),
    "reduced paid-up": (
        reduced(paid_up={"after_years": 8, "shares": [0.5]}),
        LAPSING + KEPT,
        4_711.21,
    ),
    "not paid-up": (reduced(), LAPSING, 4_562.63),
}
EACH_CASE = pytest.mark.parametrize(("request_", "exact", "printed"), CASES.values(), ids=CASES)


@EACH_CASE
def test_a_valuation(request_, exact, printed):
    assert printed is None or exact == approx(printed, abs=0.005)
    assert reserve("valuations", request_) == approx(exact, rel=5e-4)


def test_a_refund_net_of_claims_by_itself():
    rows = frame(calculate("valuations", net_refund(True)), "present_values", cash_flow="refund")
    assert rows.value.item() == approx(NET, rel=1e-3)


@EACH_CASE
def test_a_large_book(request_, exact, printed):
    assert reserve("portfolio-valuations", as_book(request_, 300)) == approx(300 * exact, rel=2e-3)


@EACH_CASE
def test_a_profit_test(request_, exact, printed):
    years = frame(calculate("profit-tests", request_ | {"risk_discount_rate": 0.1}), "years")
    assert years.reserve.iloc[0] == approx(exact, rel=5e-4)
    assert years.profit.to_numpy()[1:] == approx(0, abs=1e-7 * abs(exact))


@EACH_CASE
def test_a_simulation(request_, exact, printed):
    rows = frame(calculate("simulations", request_ | {"paths": 40_000}), "present_values")
    found = (rows.value * np.where(rows.cash_flow == "premium", -1, 1)).sum()
    assert found == approx(exact, abs=4 * rows.standard_error.sum())


@EACH_CASE
def test_incurred_and_open_claims_add_up_to_the_benefits(request_, exact, printed):
    outputs = ["summary", "incurred_claims", "open_claims", "cash_flows"]
    result = calculate("valuations", request_ | {"outputs": outputs})
    total = frame(result, "incurred_claims").present_value.sum()
    total += frame(result, "open_claims").value.sum()
    assert total == approx(result.tables["summary"][0]["benefits_value"], rel=1e-6)
    flows = frame(result, "cash_flows")
    assert flows[flows.cash_flow != "premium"].present_value.sum() == approx(total, rel=1e-6)


@pytest.mark.parametrize("terms", [{}, {"lifetime_years": 3}, {"growth_type": "simple"}])
def test_a_growing_benefit_is_netted_within_one_percent_of_the_simulation(terms):
    request = on_u(
        yearly_premium(3_000),
        care(20_000, growth=0.05, elimination_days=90, **terms),
        refund(on_entering="dead", less_claims=True, from_states=["sick"]),
        policy={"years_in_force": 6, "premiums_paid": 15_000, "claims_paid": 0},
        amounts_at="valuation",
    )
    valued = frame(calculate("valuations", request), "present_values", cash_flow="refund")
    simulated = calculate("simulations", request | {"paths": 400_000})
    expected = frame(simulated, "present_values", cash_flow="refund")
    assert valued.value.item() == approx(expected.value.item(), rel=0.01)


@pytest.mark.parametrize(
    ("flows", "field", "words"),
    [
        ([care(dates_from="claim")], "dates_from", "needs dates"),
        ([care(guaranteed_years=2.5, timing="advance")], "guaranteed_years", "whole number"),
        ([care(guaranteed_years=5, benefit_years=3)], "guaranteed_years", "longer than"),
        ([care(at_term=True)], "at_term", "needs a term"),
        ([care(at_term=True, term=5, elimination_days=9)], "elimination_days", "one lump sum"),
        ([flow("sum", on_entering="dead", less_claims=True)], "less_claims", "premiums_returned"),
        ([care(paid_up={"shares": [0.5], "minimum_days": 30})], "paid_up/shares", "pool"),
    ],
)
def test_a_term_that_cannot_mean_anything_is_refused(flows, field, words):
    with pytest.raises(InvalidRequestError, match=words) as refusal:
        calculate("valuations", on_u(*flows))
    assert refusal.value.errors[0].pointer == f"/product/cash_flows/0/{field}"
