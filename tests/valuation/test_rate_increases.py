"""Rate increases, beside closed forms and the oracle; and the reviews that solve for them."""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from tests.support import assert_refused, codes, frame, laws, post
from tests.valuation.basis_u import (
    BASIS,
    FORCE,
    HEALTHY,
    ONSET,
    SICK,
    annuity,
    care,
    lapses,
    product,
    yearly_premium,
)
from tests.valuation.books import KINDS, portfolio
from tests.valuation.contracts import flow
from tests.valuation.oracle import IN_FORCE, PAID_UP, Oracle
from tests.valuation.seeded import AGEING

PAID_UP_NOW = {"paid_up": {"after_years": 0, "minimum_days": 0}}
SMALLER = {"product": "smaller", "premium_factor": 0.8}
BOTH = [{"share": 0.05} | PAID_UP_NOW, {"share": 0.15} | SMALLER]
POLICY = {"id": "A", "age": 72, "years_in_force": 12, "premiums_paid": 14_400}


def block(*increases, rows=(POLICY,), premium=1_200, **fields):
    sold = {
        name: product(yearly_premium(premium), care(50_000, lifetime_years=years))
        for name, years in (("care", 3), ("smaller", 2))
    }
    request = portfolio([row | {"product": "care"} for row in rows], None, BASIS, year=2027)
    request["products"] = [{"name": name, "product": own} for name, own in sold.items()]
    return request | {"rate_increases": list(increases)} | fields


def increase(responses=(), from_year=2027, **fields):
    return {"from_year": from_year, "increase": 0.4, "responses": list(responses)} | fields


def reserve(request):
    return calculate("portfolio-valuations", request).headline["reserve"]


@pytest.mark.parametrize(
    ("increases", "expected"),
    [
        ([], 5_637.30),
        ([increase()], 998.16),
        ([increase([{"share": 1} | SMALLER])], 305.79),
        ([increase([{"share": 1} | PAID_UP_NOW])], 2_512.15),
        ([increase(BOTH)], 970.01),
    ],
)
def test_the_worked_figures(api, increases, expected):
    run = post(api, "portfolio-valuations", block(*increases))
    assert run["headline"]["reserve"] == approx(expected, abs=0.6)
    assert codes(run) <= {"none_taken"}


def test_a_later_increase_waits_for_each_anniversary_and_shows_by_year():
    row = POLICY | {"years_in_force": 11.25, "premium": 1_200, "attributes": {"series": "A"}}
    rows = [row, row | {"id": "B", "attributes": {"series": "B"}}]
    lapsing = increase([{"share": 0.1, "lapse": True}], 2028, when={"series": "A"})
    request = block(lapsing, rows=rows, premium=None, group_by=["series"])
    found = calculate(
        "portfolio-valuations", request | {"outputs": ["policies", "cash_flows", "incurred_claims"]}
    )
    first, second = frame(found, "policies")["reserve"]
    premiums, benefits = 1_200 / -np.expm1(-HEALTHY), 50_000 * ONSET / HEALTHY * annuity(SICK, 3)
    assert first - second == approx(
        np.exp(-1.75 * HEALTHY) * (-0.1 * benefits - 0.26 * premiums), 1e-4
    )
    by_year = frame(found, "cash_flows", kind="premium").pivot(
        index="time", columns="group", values="value"
    )
    assert list(by_year["series=A"] / by_year["series=B"])[:4] == approx(
        [1, 1.26, 1.26, 1.26], 1e-6
    )
    claims = frame(found, "incurred_claims").pivot(index="time", columns="group", values="value")
    assert list(claims["series=A"] / claims["series=B"])[:3] == approx([1, 0.975, 0.9], abs=2e-3)
    added = found.product["rows"][2]["added_premium"]
    assert added == approx(by_year["series=B"][2] * 0.9 * 0.4)


@pytest.mark.parametrize(
    ("age", "earlier", "keeps"), [(82, 0, True), (81, 0, False), (72, 0.25, True)]
)
def test_a_lapse_keeps_a_benefit_where_the_trigger_is_reached(age, earlier, keeps):
    """The triggers are 40% at 70, 42% at 69 and 70% at 60."""
    benefit = {
        "triggers": {"ref": "builtin.contingent-benefit-triggers"},
        "earlier_increase": earlier,
    }
    lapsing = increase([{"share": 1, "lapse": True}], contingent_benefit=benefit)
    assert reserve(block(lapsing, rows=[POLICY | {"age": age}])) == approx(
        2_512.15 * keeps, abs=0.6
    )


class Responding(Oracle):
    """Follows one way through the increases. `then` acts at each anniversary, after its lapses."""

    def __init__(self, request, then):
        super().__init__(request)
        self.then, self.lives[PAID_UP] = then, 0 * self.lives[IN_FORCE]

    def lapse(self, timing, time, for_years):
        super().lapse(timing, time, for_years)
        if timing == "anniversary" and round(time) in self.then:
            self.then[round(time)](self, round(time))


def by_the_oracle(policy, flows, basis, years):
    """At each of two increases of 40%, a fifth of the healthy go paid up and a tenth lapse."""
    factors = [1.4 ** sum(year >= own for own in years) for year in range(12)]
    premium = flows[0] | {"factors": factors}

    def respond(oracle, time):
        healthy = oracle.lives[IN_FORCE][0]
        oracle.care["paid_up"] = {"after_years": 0, "minimum_days": 30}
        oracle.make_paid_up(0.2 * healthy, time)
        del oracle.care["paid_up"]
        healthy *= 0.7

    request = basis | {"policy": policy, "product": product(premium, dict(flows[1]), term=10)}
    values = Responding(request, dict.fromkeys(years, respond)).run()
    return values["premium"], values["care"]


@pytest.mark.parametrize(
    "claim", [{}, {"state": "dependent", "duration": 0.5, "pool_used_years": 0.25}]
)
def test_increases_agree_with_the_oracle_under_recovery_a_waiver_and_growth(claim):
    flows = [
        flow(
            "premium",
            "premium",
            4_000,
            in_states=["active", "dependent"],
            waived_by="care",
            timing="advance",
        ),
        flow(
            "care",
            amount=40_000,
            in_states=["dependent"],
            growth=0.05,
            lifetime_years=2,
            elimination_days=365.25 / 4,
        ),
    ]
    basis = {"model": laws(AGEING), "interest": 0.04, "lapse": lapses(0.03)}
    policy = {"age": 75.5, "years_in_force": 3.5} | claim
    responses = [{"share": 0.2, "paid_up": {"minimum_days": 30}}, {"share": 0.1, "lapse": True}]
    request = portfolio([policy | {"id": 1}], product(*flows, term=10), basis, year=2027)
    request["rate_increases"] = [increase(responses, year) for year in (2027, 2029)]
    (found,) = calculate("portfolio-valuations", request).tables["summary"]
    expected = by_the_oracle(policy, flows, basis, (4, 6))
    assert [found["premiums_value"], found["benefits_value"]] == approx(expected, rel=2e-3)


def test_a_large_block_agrees_with_its_policies_valued_alone():
    random = np.random.default_rng(0)
    rows = [
        {"id": n, "age": age + years, "years_in_force": years, "premium": 1_200}
        for n, (age, years) in enumerate(random.uniform([60, 5], [70, 8], (400, 2)).tolist())
    ]
    increases = increase(BOTH), increase(BOTH, 2028)
    whole, few = (
        calculate("portfolio-valuations", block(*increases, rows=own, premium=None))
        for own in (rows, rows[:3])
    )
    assert frame(whole, "policies")[KINDS][:3].to_numpy() == approx(
        frame(few, "policies")[KINDS].to_numpy(), 1e-3
    )
    by_kind = frame(whole, "cash_flows").groupby("kind")["present_value"].sum()
    assert by_kind["premium"] == approx(frame(whole, "summary")["premiums_value"][0], 1e-6)


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"year": None}, "/rate_increases/0", "year"),
        (
            {"rate_increases": [increase(when={"series": "A"})]},
            "/rate_increases/0/when/series",
            "one of",
        ),
        (
            {"rate_increases": [increase([{"share": 0.6, "lapse": True}] * 2)]},
            "/rate_increases/0/responses",
            "more than 1",
        ),
        (
            {"rate_increases": [increase([{"share": 0.1, "product": "x"}])]},
            "/rate_increases/0/responses/0/product",
            "'smaller'",
        ),
    ],
)
def test_an_increase_that_does_not_fit_is_refused(api, change, pointer, words):
    assert_refused(api, "portfolio-valuations", block(increase()) | change, pointer, words)


HISTORY = [{"year": 2026, "premium": 1_200, "claims": 3_000}]


def review(**fields):
    return {"interest": 0.04, "history": HISTORY, "portfolio": block()} | fields


def test_a_review_solves_for_the_test_once_responses_are_counted(api):
    run = post(api, "rate-reviews", review(increase={"responses": [{"share": 0.2, "lapse": True}]}))
    # Each year's amounts fall in its middle, and those who stay are 80%.
    years = np.exp(-FORCE / 2) / -np.expm1(-HEALTHY)
    claims = 50_000 * ONSET * annuity(HEALTHY - FORCE, 1) * annuity(SICK, 3) * years
    past = np.exp(FORCE / 2) * (3_000 - 0.58 * 1_200)
    expected = (past + 0.8 * (claims - 0.58 * 1_200 * years)) / (0.85 * 0.8 * 1_200 * years)
    assert run["headline"]["maximum_increase"] == approx(expected, rel=1e-4)
    after = frame(run, "exhibit", year=2027).iloc[0]
    assert after["premium_after"] == approx(960 * (1 + expected), rel=1e-4)
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def test_a_phased_increase_meets_its_loss_ratio_in_a_valuation():
    sought = {"responses": BOTH, "phases": [{"year": 2027}, {"year": 2029, "weight": 2}]}
    found = calculate("rate-reviews", review(increase=sought, target_loss_ratio=0.9))
    steps = frame(found, "phases")
    assert (1 + steps["increase"]).prod() - 1 == approx(found.headline["maximum_increase"])
    increases = [
        increase(BOTH, own["from_year"], increase=own["increase"]) for own in found.tables["phases"]
    ]
    valued = calculate("portfolio-valuations", block(*increases, outputs=["incurred_claims"]))
    again = calculate("rate-reviews", {"interest": 0.04, "history": HISTORY, "projection": valued})
    assert again.headline["lifetime_loss_ratio"] == approx(0.9, rel=2e-4)


@pytest.mark.parametrize(("expected", "counted"), [(500, 500), (4_000, 3_000)])
def test_past_claims_count_up_to_those_expected(expected, counted):
    history = [HISTORY[0] | {"expected_claims": expected}]
    request = {
        "interest": 0,
        "history": history,
        "projection": [{"year": 2027, "premium": 800, "claims": 1_000}],
    }
    assert (
        calculate("rate-reviews", request).headline["lifetime_loss_ratio"]
        == (counted + 1_000) / 2_000
    )


def test_a_lapse_that_an_increase_causes_has_its_expense():
    request = block(increase([{"share": 1, "lapse": True}], from_year=2030))
    without = reserve(request)
    expense = {"name": "closing", "kind": "expense", "on_lapse": True, "amount": 300}
    request["products"][0]["product"]["cash_flows"].append(expense)
    assert reserve(request) - without == approx(300 * np.exp(-3 * HEALTHY), rel=1e-4)


@pytest.mark.parametrize(("growth", "warned"), [({}, True), ({"growth": 0.05}, False)])
def test_a_response_that_forfeits_past_growth_is_warned_of(growth, warned):
    request = block(increase([{"share": 1} | SMALLER]))
    for item, own in zip(request["products"], ({"growth": 0.05}, growth), strict=True):
        item["product"]["cash_flows"][1] |= own
    assert ("growth_restated" in codes(calculate("portfolio-valuations", request))) == warned
