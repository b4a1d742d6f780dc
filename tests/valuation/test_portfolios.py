import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.calculations.insurance.valuations import EXAMPLE
from tests.support import codes, frame, one, post
from tests.valuation.contracts import care, flow, premium

KINDS = ["premiums_value", "benefits_value", "expenses_value"]
HRS = {"model": {"ref": "builtin.hrs-female"}, "interest": 0.04}
LAPSE = {
    "type": "lapse_table",
    "rows": [{"policy_year": 1, "value": 0.06}, {"policy_year": 3, "value": 0.01}],
}


def policies(count, seed=0, most_years=20):
    rng, rows = np.random.default_rng(seed), []
    for number in range(count):
        years = rng.uniform(0, most_years) if number % 4 else float(rng.integers(most_years))
        row = {"id": f"P{number}", "age": rng.uniform(55, 70) + years, "years_in_force": years}
        row |= {
            "amount": rng.uniform(0.5, 2),
            "premium": rng.uniform(1e3, 4e3),
            "attributes": {"region": "NS"[number % 2]},
        }
        if number % 3 == 0:
            row |= {
                "state": "disabled",
                "duration": rng.uniform(0.35, 1.5),
                "pool_used_years": rng.uniform(1.3, 2),
            }
        rows.append(row)
    return {"type": "policies", "rows": rows}


def portfolio(book, product=EXAMPLE["product"], basis=HRS, **fields):
    parts = {"bases": [{"name": "all"} | basis], "products": [{"name": "care", "product": product}]}
    return {"policies": book, "checks": 0} | parts | fields


def single(row, product=EXAMPLE["product"], basis=HRS, year=None):
    flows = [
        f | {"amount": row["premium"] if "amount" not in f else f["amount"] * row["amount"]}
        if "share_of_premium" not in f
        else f
        for f in product["cash_flows"]
    ]
    policy = {
        name: value
        for name, value in row.items()
        if name not in ("id", "amount", "premium", "attributes")
    }
    body = basis | {"product": product | {"cash_flows": flows}, "policy": policy | {"year": year}}
    return calculate("valuations", body | {"outputs": ["summary", "cash_flows"]})


def product(*flows, term=None):
    return {"type": "product", "term": term, "cash_flows": list(flows)}


RICH = product(
    premium(in_states=["healthy", "disabled"], timing="advance", waived_by="care", term=25),
    care(
        in_states=["disabled"],
        amount=50_000,
        elimination_days=90,
        benefit_years=2.5,
        lifetime_years=4,
        growth=0.03,
    ),
    flow("death", amount=5_000, on_entering="dead"),
    flow("fee", "expense", 100, in_states=["healthy"], timing="arrears", frequency=4),
    flow("commission", "expense", None, share_of_premium=0.1),
    term=45,
)
CURVE = {"type": "spot_curve", "rows": [{"term": 10, "rate": 0.03}, {"term": 50, "rate": 0.04}]}
TRENDED = HRS | {
    "interest": CURVE,
    "improvement": [{"to": "dead", "annual_change": -0.01, "base_year": 2025}],
}


@pytest.mark.parametrize(
    ("contract", "basis", "most_years"),
    [
        (EXAMPLE["product"], HRS, 20),
        (RICH, HRS | {"lapse": LAPSE}, 20),
        (EXAMPLE["product"], TRENDED, 2),
    ],
)
def test_policies_agree_with_single_valuations(contract, basis, most_years):
    book = policies(60, most_years=most_years)
    found = frame(
        calculate(
            "portfolio-valuations",
            portfolio(book, contract, basis, year=2026.5, outputs=["policies"]),
        ),
        "policies",
    )
    gaps = []
    for row, values in zip(book["rows"][:10], found[KINDS].to_numpy(), strict=False):
        expected = frame(single(row, contract, basis, 2026.5), "summary")[KINDS].to_numpy()[0]
        gaps.append(np.abs(values - expected).max() / expected.max())
    assert max(gaps) < 1e-4, gaps


@pytest.mark.parametrize("days", [0, 30, 90])
def test_claims_just_begun_or_nearly_spent_agree_too(days):
    terms = {"in_states": ["disabled"], "elimination_days": days, "lifetime_years": 3}
    contract = product(care(growth=0.03, **terms), term=12)
    claims = [(4, 0, 0), (4.03, 1.2, 1.1), (5.45, 0.02, 0), (7, 0.5, 0.4), (8.3, 2.8, 2.7)]
    rows = [
        {"id": f"C{time}", "age": 75 + time, "state": "disabled", "amount": 1}
        | {"years_in_force": time, "duration": duration, "pool_used_years": used}
        for time, duration, used in claims
    ]
    request = portfolio({"type": "policies", "rows": rows}, contract, outputs=["policies"])
    found = frame(calculate("portfolio-valuations", request), "policies").benefits_value
    expected = [one(single(row, contract), "summary", "benefits_value") for row in rows]
    assert list(found) == approx(expected, rel=1e-4)


def test_totals_and_cash_flows_by_group():
    book = policies(12, most_years=6)
    result = calculate("portfolio-valuations", portfolio(book, group_by=["region"], checks=1))
    assert one(
        result, "summary", "largest_check_difference"
    ) < 1e-4 and "check_differs" not in codes(result)
    assert one(result, "groups", "reserve", group="region=N") == approx(
        frame(result, "policies").reserve[::2].sum()
    )
    flows = frame(result, "cash_flows", group="region=N", kind="benefit")
    assert flows.present_value.sum() == approx(
        one(result, "groups", "benefits_value", group="region=N")
    )
    mean_time = 0
    for row in book["rows"][::2]:
        own = frame(single(row), "cash_flows", cash_flow="care")
        mean_time += own.present_value @ ((own.time + own.time.shift(-1).fillna(own.time + 1)) / 2)
    assert flows.present_value @ (flows.time + 0.5) == approx(mean_time, rel=0.03)


def test_bad_rows_are_reported_by_id(api):
    good = {"age": 70, "premium": 1_000, "attributes": {"sex": "F"}}
    faults = {
        "no basis": {"attributes": {"sex": "X"}},
        "age is missing": {"age": None},
        "outside the model": {"age": 30},
        "living states": {"state": "dead"},
        "unknown": {"product": "other"},
        "premium is missing": {"premium": None},
        "amount is negative": {"amount": -1},
        "pool": {"pool_used_years": 3.5},
    }
    rows = [good | {"id": name} | fault for name, fault in faults.items()] + [
        good | {"id": i} for i in ("unique", "unique", "fine")
    ]
    request = portfolio(
        {"type": "policies", "rows": rows},
        basis=HRS | {"when": {"sex": "F"}},
        outputs=["summary", "rejected"],
    )
    run = post(api, "portfolio-valuations", request)
    assert all(
        row["id"] in row["reason"] for row in run["result"]["rejected"]
    ) and "policies_rejected" in codes(run)
    assert (one(run, "summary", "policies"), one(run, "summary", "rejected")) == (1, 10)


def test_a_claim_without_a_duration_is_warned_of():
    for state, warned in (("healthy", False), ("disabled", True)):
        book = {"type": "policies", "rows": [{"id": 1, "age": 80, "premium": 0, "state": state}]}
        result = calculate("portfolio-valuations", portfolio(book, outputs=["summary"]))
        assert ("duration_assumed" in codes(result)) == warned


def test_a_duration_that_the_sweep_cannot_follow_is_rejected():
    rates = [
        {"age": age, "duration": duration, "from": "active", "to": "dead", "value": value}
        for age in (60, 61, 62)
        for duration, value in ((0, 0.1), (1, 0.3))
    ]
    model = {"type": "transition_table", "states": ["active", "dead"], "measure": "rate"}
    rows = [{"id": d, "age": 61, "years_in_force": 1, "duration": d} for d in (0, 1)]
    request = portfolio(
        {"type": "policies", "rows": rows},
        product(flow("annuity", in_states=["active"]), term=2),
        {"model": model | {"rows": rates}, "interest": 0},
    )
    result = calculate("portfolio-valuations", request)
    assert one(result, "rejected", "id") == "0"
    assert one(result, "policies", "reserve") == approx(-np.expm1(-0.3) / 0.3)


def test_an_adjustment_reaches_every_basis_or_a_named_one():
    halved = {"to": "disabled", "multiply": 0}
    scenarios = [
        {"name": "every", "adjustments": [halved]},
        {"name": "one", "adjustments": [halved | {"target": "north"}]},
    ]
    book = {"type": "policies", "rows": policies(3)["rows"][1:]}
    request = portfolio(book, scenarios=scenarios, outputs=["policies"])
    request["bases"].insert(0, HRS | {"name": "north", "when": {"region": "N"}})
    found = frame(calculate("portfolio-valuations", request), "policies")
    assert list(found.benefits_value > 0) == [True, True, False, False, True, False]
