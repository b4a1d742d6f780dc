"""The further terms, incurred claims and rate reviews, for whole blocks."""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from tests.support import assert_refused, codes, frame, one, post, sampled
from tests.valuation.books import gaps, single
from tests.valuation.contracts import care, flow, premium
from tests.valuation.test_portfolios import HRS, LAPSE, policies, portfolio, product

BASIS = HRS | {"lapse": LAPSE}
YEARLY = ["summary", "policies", "groups", "cash_flows", "incurred_claims", "open_claims"]
PREMIUM = premium(
    in_states=["healthy", "disabled"], waived_by="care", timing="advance", frequency=12
)
DEATH = flow("death", amount=20_000, on_entering="dead")


def cover(*others, **terms):
    terms = {"amount": 50_000, "elimination_days": 90, "lifetime_years": 3} | terms
    return product(PREMIUM, care(in_states=["disabled"], **terms), *others)


PRODUCTS = {
    "plain": product(
        premium(in_states=["healthy"]), care(in_states=["disabled"], amount=9e3), DEATH
    ),
    "lifetime elimination": cover(elimination_basis="lifetime"),
    "restoration": cover(restoration_days=180),
    "once": cover(flow("entry", amount=9_000, on_entering="disabled", once=True)),
    "reduced_by": cover(DEATH | {"reduced_by": "care"}),
    "premiums_returned": cover(
        flow("refund", amount=None, premiums_returned=0.5, on_entering="dead")
    ),
    "on_lapse": cover(flow("surrender", amount=5_000, on_lapse=True, factors=[0, 0.5, 1, 3])),
    "growth_years": cover(growth=0.05, growth_years=4, factors=[0.5, 1, 1.1]),
    "growth_from": cover(growth=0.05, growth_from="claim"),
    "until_age": cover(DEATH | {"until_age": 80}),
    "run_off": cover(term=5, run_off=True),
    "paid_up": cover(paid_up={"after_years": 3, "minimum_days": 30}),
}


def check_against_singles(name, tolerance):
    rows, outputs = (
        policies(12, most_years=7)["rows"],
        ["summary", "incurred_claims", "open_claims"],
    )
    for number, row in enumerate(rows):
        row["years_in_force"] = np.ceil(row["years_in_force"])
        row |= {"elimination_served_days": 600} if number % 6 == 0 else {}
        if name == "plain":
            row.pop("pool_used_years", None)
        if name == "until_age" and number % 2:
            row["age"] = 60 + row["years_in_force"]
    book = {"type": "policies", "rows": rows}
    result = calculate(
        "portfolio-valuations", portfolio(book, PRODUCTS[name], BASIS, outputs=YEARLY)
    )
    singles = [single(row, PRODUCTS[name], BASIS, outputs=outputs) for row in rows]
    assert gaps(result, singles).max() < tolerance

    incurred, still_open = frame(result, "incurred_claims"), frame(result, "open_claims").value
    total = incurred.present_value.sum() + still_open.sum()
    assert total == approx(one(result, "summary", "benefits_value"))
    assert still_open.sum() == approx(
        sum(frame(s, "open_claims").value.sum() for s in singles), rel=2e-3
    )
    for column in ("value", "present_value"):
        expected = sum(
            frame(s, "incurred_claims").groupby("time")[column].sum()[:30].to_numpy()
            for s in singles
        )
        assert incurred.groupby("time")[column].sum()[:30].to_numpy() == approx(
            expected, rel=5e-3, abs=1e-6
        )


@pytest.mark.parametrize("name", sampled(PRODUCTS, 3))
def test_a_small_block_is_its_single_valuations(name):
    check_against_singles(name, 1e-9)


@pytest.mark.parametrize("name", sampled(PRODUCTS, 2))
@pytest.mark.thorough
def test_a_large_block_agrees_with_them(name, as_if_large):
    check_against_singles(name, 2e-4)


def test_further_terms_may_come_from_columns():
    rows = policies(4)["rows"]
    for row, days, age in zip(rows, (90, 180, None, 365), (85, 90, 95, None), strict=True):
        row["attributes"] |= {"refill": days, "expiry": age}
    columns = [
        {"column": "refill", "cash_flow": "care", "term": "restoration_days"},
        {"column": "expiry", "cash_flow": "care", "term": "until_age"},
    ]
    book = {"type": "policies", "rows": rows}
    result = calculate("portfolio-valuations", portfolio(book, cover(), term_columns=columns))
    own = [
        cover(restoration_days=row["attributes"]["refill"], until_age=row["attributes"]["expiry"])
        for row in rows
    ]
    assert gaps(result, [single(*pair, HRS) for pair in zip(rows, own, strict=True)]).max() < 1e-9


HISTORY = [{"year": 2026, "premium": 20_000, "added_premium": 5_000, "claims": 90_000}]


def test_a_rate_review_takes_its_projection_from_a_run(api):
    asked = portfolio(policies(6), cover(), BASIS, year=2027, outputs=YEARLY, group_by=["region"])
    block = post(api, "portfolio-valuations", asked)
    premiums = frame(block, "cash_flows", kind="premium").groupby("time").value.sum()
    claims = frame(block, "incurred_claims").groupby("time").value.sum()
    typed = [
        {"year": 2027 + int(time), "premium": own, "added_premium": own / 4, "claims": claims[time]}
        for time, own in premiums.items()
    ]
    review = {"history": HISTORY, "interest": 0.04}
    expected = post(api, "rate-reviews", review | {"projection": typed})
    found = post(api, "rate-reviews", review | {"projection": {"run": block["id"]}})
    assert found["result"]["summary"] == [approx(expected["result"]["summary"][0])]
    assert one(found, "summary", "maximum_increase") > 0
    assert "added_fraction_assumed" in codes(found)
    assert api.post(f"/v1/runs/{found['id']}/replay").json()["identical"]

    late = review | {"projection": {"run": block["id"]}, "history": [HISTORY[0] | {"year": 2020}]}
    assert_refused(api, "rate-reviews", late, "/projection", "starts in 2027")
    plain = post(api, "portfolio-valuations", asked | {"outputs": ["summary"]})
    review |= {"projection": {"run": plain["id"]}}
    assert_refused(api, "rate-reviews", review, "/projection/run", "incurred_claims")


def test_a_policys_value_does_not_depend_on_the_others_issue_ages():
    terms = cover(until_age=80, lifetime_years=5)
    past = {"id": 1, "age": 81, "years_in_force": 10, "state": "disabled", "duration": 0.5}
    runs_off = cover(until_age=80, run_off=True) | {"term": 12}
    rows = [past | {"premium": 900}, {"id": 2, "age": 50, "premium": 900}]
    for own in (terms, runs_off, cover(until_age=80, run_off=True)):
        result = calculate(
            "portfolio-valuations", portfolio({"type": "policies", "rows": rows}, own, BASIS)
        )
        assert gaps(result, [single(row, own, BASIS) for row in rows]).max() < 1e-9


def test_a_policy_whose_claims_have_all_run_off_is_rejected_alone():
    terms = cover(until_age=70, run_off=True, benefit_years=2) | {"term": 10}
    rows = [{"id": 1, "age": 76, "years_in_force": 11}, {"id": 2, "age": 50}]
    rows = {"type": "policies", "rows": [row | {"premium": 900} for row in rows]}
    result = calculate("portfolio-valuations", portfolio(rows, terms, BASIS))
    assert len(frame(result, "policies")) == 1 and "policies_rejected" in codes(result)


@pytest.mark.parametrize(
    ("fields", "terms", "code"),
    [
        ({"attributes": {"Paid up": "yes"}}, {}, "term_column_unused"),
        ({"elimination_served_days": 30}, {}, "term_unused"),
        (
            {"elimination_served_days": 30, "pool_used_years": 1},
            {"elimination_basis": "lifetime"},
            "elimination_contradicted",
        ),
    ],
)
def test_what_a_policy_says_to_no_effect_is_warned_of(fields, terms, code):
    row = {"id": 1, "age": 70, "years_in_force": 5, "premium": 900} | fields
    body = portfolio({"type": "policies", "rows": [row]}, cover(**terms), BASIS)
    assert code in codes(calculate("portfolio-valuations", body))
    if "attributes" not in fields:
        assert code in codes(single(row, cover(**terms), BASIS))
