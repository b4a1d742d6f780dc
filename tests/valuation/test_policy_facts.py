"""What a policy says of itself, in every calculation that takes a policy."""

import numpy as np
import pytest
from pytest import approx

from sojourn import InvalidRequestError, calculate
from tests.support import codes, frame
from tests.valuation.basis_u import (
    ALIVE,
    HEALTHY,
    ONSET,
    SICK,
    annuity,
    as_book,
    care,
    lapses,
    model,
    on_u,
    reserve,
    yearly_premium,
)
from tests.valuation.contracts import flow

GROWING = on_u(
    care(132_665, growth=0.05), policy={"state": "sick", "duration": 0, "years_in_force": 20}
)
GROWING_CLAIM = 132_665 * annuity(SICK, 1) / (1 - 1.05 * np.exp(-SICK))

RETURNING = on_u(
    yearly_premium(4_500, ALIVE),
    flow("refund", amount=None, premiums_returned=1, on_entering="dead", timing="arrears"),
    model=model(0.1, 0.1),
    policy={"years_in_force": 16},
)


def returned(paid):
    years, alive = np.arange(500), np.exp(-0.1)
    at_death = (paid + 4_500 * (years + 1)) * (1 - alive) / 1.04
    return float(((at_death - 4_500) * (alive / 1.04) ** years).sum())


def stating(request, **facts):
    return request | {"policy": request["policy"] | facts}


CASES = {
    "today's amounts": (GROWING | {"amounts_at": "valuation"}, GROWING_CLAIM, 446_348.84),
    "the first year's": (GROWING | {"amounts_at": "issue"}, GROWING_CLAIM * 1.05**20, 1_184_296.34),
    "premiums paid": (stating(RETURNING, premiums_paid=49_500), returned(49_500), None),
    "premiums as scheduled": (RETURNING, returned(72_000), None),
    "paid up": (
        on_u(
            yearly_premium(1_200),
            care(50_000, lifetime_years=3, growth=0.05),
            lapse=lapses(0.01),
            amounts_at="valuation",
            policy={"years_in_force": 12, "paid_up": True, "pool_left": 50_000},
        ),
        50_000 * ONSET / HEALTHY * annuity(SICK, 1),
        7_764.52,
    ),
    "pool left": (
        on_u(
            care(50_000, lifetime_years=3),
            policy={"state": "sick", "duration": 2, "years_in_force": 9, "pool_left": 50_000},
        ),
        50_000 * annuity(SICK, 1),
        None,
    ),
    "no lapse once premiums end": (
        on_u(
            yearly_premium(1_200, term=10),
            care(50_000, lifetime_years=1),
            lapse=lapses(0.01, when_paid_up=False),
            policy={"years_in_force": 12},
        ),
        50_000 * ONSET / HEALTHY * annuity(SICK, 1),
        7_764.52,
    ),
}
EACH_CASE = pytest.mark.parametrize(("request_", "exact", "printed"), CASES.values(), ids=CASES)


@EACH_CASE
def test_a_valuation(request_, exact, printed):
    assert reserve("valuations", request_) == approx(exact, rel=2e-4)
    assert printed is None or exact == approx(printed, abs=0.005)


@pytest.mark.parametrize(("paid", "worth"), [(49_500, 59_229.03), (None, 75_070.39)])
def test_returned_premiums_are_those_paid(paid, worth):
    result = calculate("valuations", stating(RETURNING, premiums_paid=paid))
    assert result.tables["summary"][0]["benefits_value"] == approx(worth, rel=1e-5)
    assert ("premiums_paid_assumed" in codes(result)) == (paid is None)


@EACH_CASE
@pytest.mark.parametrize("copies", [1, 300])
def test_a_portfolio(request_, exact, printed, copies):
    found = reserve("portfolio-valuations", as_book(request_, copies))
    assert found == approx(copies * exact, rel=1e-3)


@EACH_CASE
def test_a_profit_test(request_, exact, printed):
    years = frame(calculate("profit-tests", request_ | {"risk_discount_rate": 0.1}), "years")
    assert years.reserve.iloc[0] == approx(exact, rel=2e-4)
    assert years.profit.to_numpy()[1:] == approx(0, abs=1e-7 * exact)


@EACH_CASE
def test_a_simulation(request_, exact, printed):
    rows = frame(calculate("simulations", request_ | {"paths": 40_000}), "present_values")
    found = (rows.value * np.where(rows.cash_flow == "premium", -1, 1)).sum()
    assert found == approx(exact, abs=4 * rows.standard_error.sum())


def test_a_row_stands_for_its_count_and_a_fee_is_for_each_policy():
    fee = flow("fee", "expense", 60, in_states=["healthy"], per_policy=True)
    book = as_book(on_u(care(1), fee), amount=20_000, count=7)
    (summary,) = calculate("portfolio-valuations", book).tables["summary"]
    assert summary["benefits_value"] == approx(7 * 20_000 * ONSET / HEALTHY / SICK)
    assert summary["expenses_value"] == approx(7 * 60 / HEALTHY)
    assert summary["policies"] == 7


def test_todays_premium_is_not_grown_twice():
    rising = yearly_premium(900, growth=0.03)
    request = on_u(rising, policy={"years_in_force": 10}, amounts_at="valuation")
    assert reserve("valuations", request) == approx(-900 / (1 - 1.03 * np.exp(-HEALTHY)))


def test_todays_amount_under_simple_growth_rises_by_the_first_years():
    request = on_u(
        care(15_000, growth=0.05, growth_type="simple"),
        policy={"state": "sick", "duration": 0, "years_in_force": 10},
        amounts_at="valuation",
    )
    years = np.arange(300)
    exact = ((15_000 + 500 * years) * np.exp(-SICK * years)).sum() * annuity(SICK, 1)
    assert reserve("valuations", request) == approx(exact)


def test_a_paid_up_pool_is_the_premiums_paid():
    """All lapse at the end of this year, with 20,000 paid: 0.4 years of the benefit."""
    request = on_u(
        yearly_premium(1_000),
        care(50_000, lifetime_years=3, paid_up={}),
        lapse=lapses(1),
        policy={"years_in_force": 12, "premiums_paid": 19_000},
    )
    this_year = annuity(HEALTHY, 1) * annuity(SICK, 3)
    later = np.exp(-HEALTHY) / HEALTHY * annuity(SICK, 0.4)
    exact = 50_000 * ONSET * (this_year + later) - 1_000
    assert reserve("valuations", request) == approx(exact, rel=5e-4)
    assert reserve("portfolio-valuations", as_book(request, 300)) == approx(300 * exact, rel=2e-3)


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (GROWING, "amounts_at_assumed"),
        (CASES["no lapse once premiums end"][0] | {"lapse": lapses(0.01)}, "lapses_when_paid_up"),
        (stating(CASES["pool left"][0], pool_left=None, pool_used_years=0), "pool_contradicted"),
        (stating(CASES["pool left"][0], pool_used_years=2.5), "pool_contradicted"),
        (on_u(care(), policy={"pool_left": 9}), "term_unused"),
    ],
)
def test_what_is_assumed_or_unused_is_said(request_, code):
    assert code in codes(calculate("valuations", request_))
    assert code in codes(calculate("portfolio-valuations", as_book(request_)))


@pytest.mark.parametrize("name", ["today's amounts", "premiums paid", "paid up", "pool left"])
def test_what_is_stated_raises_no_warning(name):
    assert not codes(calculate("valuations", CASES[name][0]))


def test_a_pool_cannot_have_more_left_than_it_held():
    with pytest.raises(InvalidRequestError, match="holds only 3 years") as refusal:
        calculate("valuations", stating(CASES["pool left"][0], pool_left=200_000))
    assert refusal.value.errors[0].pointer == "/policy/pool_left"


@EACH_CASE
def test_an_analysis_of_change_ages_the_facts(request_, exact, printed):
    """With nothing but time passed, the closing block is the opening one, aged."""
    policy = request_["policy"]
    later = {"age": 70.5, "years_in_force": policy["years_in_force"] + 0.5}
    if "duration" in policy:
        later["duration"] = policy["duration"] + 0.5
        later |= {"pool_left": 25_000} if "pool_left" in policy else {}
    if "premiums_paid" in policy:
        later["premiums_paid"] = policy["premiums_paid"] + 4_500
    body = {"opening": as_book(request_), "closing": as_book(request_, **later), "years": 0.5}
    result = calculate("analyses-of-change", body)
    assert result.tables["summary"][0]["opening_reserve"] == approx(exact, rel=2e-4)
    steps = frame(result, "steps").set_index("step")
    assert list(steps.index[steps.policies > 0]) == ["time"]
