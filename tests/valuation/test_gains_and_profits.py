"""Gain by source, and the profit of a portfolio."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sojourn import calculate
from tests.support import codes, frame, post, table
from tests.valuation.basis_u import (
    BASIS,
    ONSET,
    SICK,
    care,
    lapses,
    on_u,
    product,
    yearly_premium,
)
from tests.valuation.books import portfolio
from tests.valuation.contracts import flow

CHANCES = {("healthy", "sick"): 0.02, ("healthy", "dead"): 0.03, ("sick", "dead"): 0.3}
YEARLY = {
    "model": table(CHANCES, "probability", range(60, 80), ["healthy", "sick", "dead"]),
    "interest": 0.04,
}
SOLD = product(yearly_premium(None), care(30_000, timing="advance"))
HEALTHY_RESERVE = 3_058.8235294


def year(outcomes, sold=SOLD, basis=YEARLY, **fields):
    """Each outcome is a count, the two states, and perhaps other closing facts."""
    opening, closing = [], []
    for number, (count, first, last, *facts) in enumerate(outcomes):
        row = {"id": number, "count": count, "premium": 1_500, "attributes": {"half": number % 2}}
        opening.append(row | {"age": 70, "state": first, "duration": 0, "years_in_force": 2})
        ending = {"state": last} if last in ("healthy", "sick") else {"end_reason": last}
        later = row | {"age": 71, "years_in_force": 3, "duration": 1 * (first == last)} | ending
        closing += [later | dict(*facts)] if last else []
    sides = {"opening": portfolio(opening, sold, basis, year=2026, group_by=["half"])}
    return sides | {"closing": portfolio(closing, sold, basis, year=2027), "actual": {}} | fields


def outcomes(onsets=20, deaths=30, in_claim=15):
    healthy = [(1_000 - onsets - deaths, "healthy"), (onsets, "sick"), (deaths, "dead")]
    sick = [(50 - in_claim, "sick", "sick"), (in_claim, "sick", "dead")]
    return [*((count, "healthy", last) for count, last in healthy), *sick]


def sources(request):
    return frame(calculate("analyses-of-change", request), "sources").set_index("source")


def test_the_worked_figures(api):
    actual = {"interest": 0.05, "benefits": 50 * 28_500}
    run = post(api, "analyses-of-change", year(outcomes(26, 25, 12), actual=actual))
    found = frame(run, "sources").set_index("source")
    assert found["gain"].to_dict() == approx(
        {
            "interest": 76_470.59,
            "benefits paid": 78_750,
            "healthy to sick": -532_235.29,
            "healthy to dead": -15_294.12,
            "sick to dead": -275_294.12,
            "other changes": 0,
            "unexplained": 0,
            "total": -667_602.94,
        },
        abs=0.02,
    )
    assert list(found.loc["healthy to sick", ["expected", "actual"]]) == approx([20, 26])
    assert frame(run, "group_sources").groupby("source")["gain"].sum().to_dict() == approx(
        found["gain"].to_dict(), abs=1e-6
    )
    assert frame(run, "group_steps")["change"].sum() == approx(run["headline"]["change"])


@settings(max_examples=5)
@given(
    st.integers(1, 60), st.integers(1, 60), st.integers(1, 49), st.floats(0, 0.1), st.floats(0.5, 2)
)
def test_the_sources_add_up_to_the_gain_of_the_accounts(onsets, deaths, in_claim, earned, paid):
    """With 5,000 at the end of the year of death, which is among the benefits paid."""
    sold = product(
        *SOLD["cash_flows"], flow("death", amount=5_000, on_entering="dead", timing="arrears")
    )
    request = year(
        outcomes(onsets, deaths, in_claim),
        sold,
        actual={"interest": earned, "premiums": paid * 1.5e6},
    )
    found = calculate("analyses-of-change", request)
    gains = frame(found, "sources").set_index("source")["gain"]
    assert gains.drop("total").sum() == approx(gains["total"]) and abs(gains["unexplained"]) < 1e-3
    fund = (found.headline["opening_reserve"] + (paid - 1) * 1.5e6) * (1 + earned)
    # The deaths' lump sums are taken at the care benefit's dates, and so earn no interest gain.
    late = 45 * 5_000 * ((1 + earned) / 1.04 - 1)
    assert gains["total"] + late == approx(
        fund - 5_000 * (deaths + in_claim) - found.headline["closing_reserve"], abs=0.05
    )


def test_a_block_that_follows_its_basis_has_no_gain():
    assert np.abs(sources(year(outcomes()))["gain"]).max() < 0.02
    stays, lapse = np.exp(-0.07), 0.05
    sick = ONSET * (stays - np.exp(-0.3)) / 0.23
    shares = {
        "healthy": stays * (1 - lapse),
        "Lapsed": stays * lapse,
        "sick": sick,
        "Died": 1 - stays - sick,
    }
    sold = product(yearly_premium(None), care())
    found = sources(
        year(
            [(1_000 * n, "healthy", last) for last, n in shares.items()],
            sold,
            BASIS | {"lapse": lapses(lapse)},
        )
    )
    assert np.abs(found["gain"]).max() < 0.02 and "healthy to lapse" in found.index


def test_a_changed_premium_and_an_unknown_end_have_their_own_rows():
    changes = [
        (10, "healthy", "healthy", {"premium": 1_800}),
        (1, "healthy", None),
        (1, "healthy", None),
    ]
    ended = {"type": "policies", "rows": [{"id": 7, "end_reason": "rescinded"}]}
    found = calculate("analyses-of-change", year([*outcomes(), *changes], ended=ended))
    gains = frame(found, "sources").set_index("source")["gain"]
    assert gains["premium changed"] == approx(10 * 300 / (1 - 0.95 / 1.04))
    assert [gains["unexplained"], gains["other ends"]] == approx([HEALTHY_RESERVE] * 2)
    assert "reasons_missing" in codes(found)


def profit_test(**fields):
    request = on_u(yearly_premium(900), care(), term=15, risk_discount_rate=0.1)
    return calculate("profit-tests", request | fields)


def test_an_acquisition_expense_falls_at_time_0_and_in_no_reserve():
    before, after = (
        frame(profit_test(**own), "years") for own in ({}, {"acquisition_expense": 700})
    )
    assert list(after["profit"] - before["profit"]) == approx([-700] + [0] * 15)
    assert list(after["reserve"]) == list(before["reserve"])


def test_a_floor_holds_the_healthy_at_nothing_and_leaves_the_claims():
    """The healthy pay more than they cost, so only the sick have a reserve above 0."""
    found = frame(profit_test(reserve_floor=0), "years")
    time = found["time"].to_numpy()
    sick = ONSET * (np.exp(-0.07 * time) - np.exp(-0.3 * time)) / 0.23
    assert list(found["reserve"]) == approx(
        list(sick * 10_000 * -np.expm1(-SICK * (15 - time)) / SICK), abs=1e-6
    )


def test_a_portfolios_profit_is_the_sum_of_its_policies(api):
    expense = flow("upkeep", "expense", 40, in_states=["healthy"], per_policy=True)
    rows = [
        {"id": 1, "age": 60, "count": 30, "amount": 2, "premium": 1_900},
        {
            "id": 2,
            "age": 71.5,
            "years_in_force": 2.5,
            "premium": 700,
            "state": "sick",
            "duration": 0.5,
        },
    ]
    shared = {"risk_discount_rate": 0.1, "acquisition_expense": 300, "reserve_floor": 0}
    margins = [{"to": "sick", "multiply": 1.2}]
    block = portfolio(
        rows,
        product(yearly_premium(None), care(benefit_years=3), expense),
        BASIS,
        group_by=["state"],
    )
    run = post(
        api, "portfolio-profit-tests", shared | {"portfolio": block, "reserve_margins": margins}
    )
    expected = []
    for row in rows:
        flows = (
            yearly_premium(row["premium"]),
            care(10_000 * row.get("amount", 1), benefit_years=3),
            expense,
        )
        policy = {k: v for k, v in row.items() if k not in ("id", "count", "amount", "premium")}
        request = on_u(*flows, policy=policy, reserve_basis=BASIS | {"margins": margins}, **shared)
        expected.append(
            row.get("count", 1) * calculate("profit-tests", request).headline["present_value"]
        )
    assert list(frame(run, "groups")["present_value"]) == approx(expected)
    assert frame(run, "years")["present_value"].sum() == approx(run["headline"]["present_value"])


@pytest.mark.parametrize(("charged", "received"), [(2_100, None), (2_100, 2.1e6), (1_500, 1.5e6)])
def test_an_increase_in_the_period_is_expected(charged, received):
    """If it is never made, its whole value is lost, with a year's interest."""
    request = year(
        [(*own, {"premium": charged}) for own in outcomes()], actual={"premiums": received}
    )
    plain = 1_000 * 1_500 / (1 - 0.95 / 1.04)
    request["opening"]["rate_increases"] = [{"from_year": 2026, "increase": 0.4}]
    gains = sources(request)["gain"]
    assert gains["total"] == approx(-0.4 * plain * 1.04 * (charged == 1_500), abs=1)
    assert np.abs(gains.drop(["total", "rate increases", "premiums"], errors="ignore")).max() < 1


def test_years_as_expected_give_no_gain_under_an_elimination():
    sold = product(yearly_premium(None), care(50_000, benefit_years=3, elimination_days=90))
    onsets = (np.arange(48) + 0.5) / 16
    sick = 1_000 * 0.02 * np.exp(-0.07 * onsets - 0.3 * (3 - onsets)) / 16
    counts = [1_000 * np.exp(-0.21), *sick.tolist()]
    fates = [{}, *({"state": "sick", "duration": 3 - own} for own in onsets.tolist())]
    rows = [
        ({"id": n, "count": count, "premium": 2_000}, fate)
        for n, (count, fate) in enumerate(
            zip([*counts, 1_000 - sum(counts)], [*fates, {"end_reason": "dead"}], strict=True)
        )
    ]
    opening = [row | {"age": 70, "years_in_force": 10} for row, _ in rows]
    closing = [row | {"age": 73, "years_in_force": 13} | fate for row, fate in rows]
    request = {
        "opening": portfolio(opening, sold, BASIS, year=2027),
        "closing": portfolio(closing, sold, BASIS, year=2030),
        "actual": {},
    }
    found = calculate("analyses-of-change", request).headline
    assert abs(found["gain"]) < 5e-4 * abs(found["opening_reserve"])
