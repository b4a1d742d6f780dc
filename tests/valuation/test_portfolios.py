import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.calculations.insurance.policy.request import EXAMPLE
from sojourn.calculations.insurance.portfolio.checks import _at_ranks
from tests.support import codes, frame, laws, one, post, sampled
from tests.valuation import books
from tests.valuation.books import KINDS, gaps, seeded_book, single
from tests.valuation.contracts import care, flow, premium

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
    return books.portfolio([], product, basis, **{"policies": book, "checks": 0} | fields)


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
    ("contract", "basis"), [(EXAMPLE["product"], TRENDED), (RICH, HRS | {"lapse": LAPSE})]
)
def test_a_small_book_has_the_values_of_single_valuations(contract, basis):
    book = policies(24)
    result = calculate(
        "portfolio-valuations", portfolio(book, contract, basis, year=2026.5, checks=2)
    )
    singles = [single(row, contract, basis, 2026.5) for row in book["rows"]]
    assert gaps(result, singles).max() < 1e-12 and one(result, "summary", "error_bound") == 0


@pytest.mark.parametrize(("basis", "most_years"), [(HRS, 20), (TRENDED, 2)])
def test_every_swept_care_policy_is_within_1e_4(as_if_large, basis, most_years):
    book = policies(60, most_years=most_years)
    request = portfolio(book, basis=basis, year=2026.5, outputs=["policies"])
    singles = [single(row, EXAMPLE["product"], basis, 2026.5) for row in book["rows"]]
    assert gaps(calculate("portfolio-valuations", request), singles).max() < 1e-4


@pytest.mark.parametrize("days", [0, 30, 90])
def test_claims_just_begun_or_nearly_spent_agree_too(as_if_large, days):
    terms = {"in_states": ["disabled"], "elimination_days": days, "lifetime_years": 3}
    contract = product(care(growth=0.03, **terms), term=12)
    claims = [(4, 0, 0), (4.03, 1.2, 1.1), (5.45, 0.02, 0), (7, 0.5, 0.4), (8.3, 2.8, 2.7)]
    rows = [
        {"id": f"C{time}", "age": 75 + time, "state": "disabled", "amount": 1}
        | {"years_in_force": time, "duration": duration, "pool_used_years": used}
        for time, duration, used in claims
    ]
    result = calculate(
        "portfolio-valuations",
        portfolio({"type": "policies", "rows": rows}, contract, outputs=["policies"]),
    )
    assert gaps(result, [single(row, contract, HRS) for row in rows]).max() < 1e-4


@pytest.mark.parametrize("ends_policy", [False, True])
@pytest.mark.parametrize("pool", [2, 30])
def test_a_benefit_period_ends_claims_that_have_drawn_little_on_their_pool(
    as_if_large, pool, ends_policy
):
    limits = {"benefit_years": 2.5, "lifetime_years": pool, "ends_policy": ends_policy}
    fee = flow("fee", "expense", 100, in_states=["healthy", "disabled"])
    contract = product(care(in_states=["disabled"], **limits), fee, term=12)
    rows = [
        {"id": f"C{duration}", "age": 80, "state": "disabled", "years_in_force": 4}
        | {"duration": duration, "pool_used_years": 0.3}
        for duration in (0.4, 1.1, 1.9, 2.2, 3)
    ]
    result = calculate(
        "portfolio-valuations", portfolio({"type": "policies", "rows": rows}, contract)
    )
    singles = [single(row, contract, HRS) for row in rows]
    assert gaps(result, singles).max() < 1e-3
    expected = sum(one(own, "cash_flows", "value", cash_flow="care", time=0) for own in singles)
    assert one(result, "cash_flows", "value", kind="benefit", time=0) == approx(expected, rel=5e-3)


@pytest.mark.parametrize("seed", sampled([0, 3, 4, 5, 6, 9, 11, 12, 16, 24, 29, 34, 39], 4))
@pytest.mark.thorough
def test_no_swept_policy_is_beyond_the_bound_that_the_run_states(as_if_large, seed):
    rows, contract, basis = seeded_book(seed, 100, most_years=4)
    request = books.portfolio(rows, contract, basis, year=2027.3, outputs=["policies", "summary"])
    result = calculate("portfolio-valuations", request)
    singles = [single(row, contract, basis, 2027.3, ["summary"]) for row in rows]
    sizes = np.array([frame(own, "summary")[KINDS].to_numpy().max() for own in singles])
    found = gaps(result, singles)
    assert (
        found * sizes <= one(result, "summary", "error_bound") * np.maximum(sizes, sizes.mean())
    ).all()
    assert np.median(found) < 5e-4


def test_a_sweep_in_several_batches_gives_the_same_values(as_if_large, monkeypatch):
    rows, contract, basis = seeded_book(5, 40)
    request = books.portfolio(rows, contract, basis, checks=0, outputs=["policies"])
    whole = frame(calculate("portfolio-valuations", request), "policies").reserve
    monkeypatch.setattr("sojourn.calculations.insurance.portfolio.sweeps._CELLS_AT_ONCE", 100_000)
    parts = frame(calculate("portfolio-valuations", request), "policies").reserve
    assert list(parts) == approx(list(whole), rel=1e-4, abs=0.1)


def assert_close_in_every_material_year(found, expected):
    """Both are payments by kind and time."""
    material = expected[expected > 0.01 * expected.groupby("kind").transform("sum")]
    assert len(material) > 5 and list(found[material.index]) == approx(list(material), rel=5e-3)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("seed", sampled([0, 3, 4, 9, 12, 16, 29, 33, 159, 304], 3))
def test_cash_flows_are_the_sum_of_single_valuations(request, seed, large):
    if large:
        request.getfixturevalue("as_if_large")
    rows, contract, basis = seeded_book(seed, 40, whole_years=True, most_years=4)
    body = books.portfolio(rows, contract, basis, year=2027.3, checks=0, group_by=["region"])
    result = calculate("portfolio-valuations", body)
    kinds = {flow["name"]: flow["kind"] for flow in contract["cash_flows"]}
    singles = pd.concat(frame(single(r, contract, basis, 2027.3), "cash_flows") for r in rows[::2])
    expected = (
        singles.assign(kind=singles.cash_flow.map(kinds)).groupby(["kind", "time"]).value.sum()
    )
    flows = frame(result, "cash_flows", group="region=N")
    assert_close_in_every_material_year(flows.set_index(["kind", "time"]).value, expected)
    assert flows[flows.kind == "benefit"].present_value.sum() == approx(
        frame(result, "policies").benefits_value[::2].sum()
    )
    assert one(result, "groups", "reserve", group="region=N") == approx(
        frame(result, "policies").reserve[::2].sum()
    )


@pytest.mark.parametrize("seed", [0, 13, 16, 38, 39])
@pytest.mark.thorough
def test_model_points_between_anniversaries_agree_with_policies_taken_singly(request, seed):
    body = books.portfolio(*seeded_book(seed, 200, most_years=2), year=2027.3, checks=0)
    expected = frame(calculate("portfolio-valuations", body), "cash_flows")
    request.getfixturevalue("as_if_large")
    found = frame(calculate("portfolio-valuations", body), "cash_flows")
    assert_close_in_every_material_year(
        *(own.set_index(["kind", "time"]).value for own in (found, expected))
    )


@pytest.mark.parametrize("timing", ["continuous", "advance", "arrears"])
def test_years_of_cash_flows_count_from_the_valuation_date(timing):
    model = laws({("active", "dead"): 0.1}, ["active", "dead"])
    contract = product(flow("annuity", in_states=["active"], timing=timing), term=4)
    book = {"type": "policies", "rows": [{"id": 1, "age": 70, "years_in_force": 1.25}]}
    result = calculate(
        "portfolio-valuations", portfolio(book, contract, {"model": model, "interest": 0})
    )
    expected = {
        "continuous": -np.diff(np.exp(-0.1 * np.array([0, 1, 2, 2.75]))) / 0.1,
        "advance": np.exp(-0.1 * np.array([0.75, 1.75])),
        "arrears": np.exp(-0.1 * np.array([0.75, 1.75, 2.75])),
    }
    assert list(frame(result, "cash_flows", kind="benefit").value) == approx(expected[timing])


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


@pytest.mark.parametrize("kinds", [1, 5, 1_000])
def test_the_checks_rank_policies_of_one_size_in_the_order_of_the_file(kinds):
    sizes = np.random.default_rng(kinds).integers(kinds, size=200).astype(float)
    ranked = sorted(range(200), key=sizes.__getitem__)
    assert _at_ranks(sizes, np.arange(0, 200, 7)).tolist() == ranked[::7]
