"""Requests that can hardly mean what they say, and fits that are used afterwards."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from sojourn import calculate, read
from tests.faults.cases import FOLDER, case, message, run
from tests.support import ROOT, codes, frame, one, post
from tests.valuation.basis_u import SICK, annuity, as_book, care, on_u, yearly_premium


def example(name):
    return json.loads((ROOT / "examples" / f"{name}.json").read_text())


def block(**fields):
    policies = read(ROOT / "examples" / "block.csv", type="policies")
    return example("portfolio-valuations.three-policies") | {"policies": policies} | fields


def test_a_basis_or_a_product_that_no_policy_takes_is_named():
    request = block()
    request["bases"] = [basis | {"when": {}} for basis in request["bases"]]
    assert "'female'" in message(calculate("portfolio-valuations", request), "none_taken")


def test_a_policy_without_premiums_lapses_until_it_is_said_not_to():
    request = case("portfolio-valuations.paid-up-lapses")
    result = calculate("portfolio-valuations", request)
    assert result.headline["reserve"] == approx(7_145.34, abs=0.01)
    assert "lapses_when_paid_up" in codes(result)
    request["bases"][0]["lapse"]["when_paid_up"] = False
    result = calculate("portfolio-valuations", request)
    assert result.headline["reserve"] == approx(7_764.52, rel=1e-4) and not result.warnings


def test_a_column_for_an_amount_moves_its_settings_too():
    force = np.log(1.04)
    exact = (0.03 * 60_000 / (0.3 + force) + 0.01 * 120_000 / (0.4 + force)) / (0.08 + force)
    assert exact == approx(67_424.45, abs=0.005)
    assert run("portfolio-valuations.term-column").headline["reserve"] == approx(exact)


def test_an_override_of_an_amount_that_leaves_its_settings_is_said():
    book = case("portfolio-valuations.term-column")
    request = {"model": book["bases"][0]["model"], "interest": 0.04, "policy": {"age": 30}}
    request["product"] = book["products"][0]["product"]
    doubled = {"product": {"cash_flows": [{"name": "care", "amount": 120_000}]}}
    request["scenarios"] = [{"name": "twice", "overrides": doubled}]
    assert "state_amounts_fixed" in codes(calculate("valuations", request))


def test_a_claim_that_has_drawn_nothing_in_two_years_is_doubted():
    claim = {"state": "sick", "duration": 2, "years_in_force": 5}
    request = on_u(care(50_000, lifetime_years=3), policy=claim)
    empty = calculate("portfolio-valuations", as_book(request))
    assert empty.headline["reserve"] == approx(50_000 * annuity(SICK, 1), rel=1e-4)
    stated = calculate("portfolio-valuations", as_book(request, pool_used_years=0))
    assert "pool_contradicted" in codes(stated) - codes(empty)


def test_a_review_at_another_rate_than_its_projection_is_doubted():
    request = block(year=2027, outputs=["summary", "incurred_claims"])
    request["bases"] = [basis | {"interest": 0.06} for basis in request["bases"]]
    projection = calculate("portfolio-valuations", request).product
    review = {"projection": projection, "history": [{"year": 2026, "premium": 9, "claims": 5}]}
    assert "interest_differs" in codes(calculate("rate-reviews", review | {"interest": 0.04}))
    assert "interest_differs" not in codes(calculate("rate-reviews", review | {"interest": 0.06}))


def test_money_in_place_of_units_is_doubted():
    request = as_book(on_u(yearly_premium(None), care(60_000)), amount=60_000, premium=2_000)
    assert "thousands of units" in message(
        calculate("portfolio-valuations", request), "implausible_value"
    )


def test_a_rate_card_that_outputs_leave_out_is_said():
    request = example("valuations.rate-card") | {"outputs": ["summary"]}
    assert "rate_card" in message(calculate("valuations", request), "output_left_out")


SIDES = ("opening", "closing")


def stored(api, analysis):
    return api.get(f"/v1/runs/{post(api, 'analyses-of-change', analysis)['id']}").json()["request"]


def test_an_analysis_names_its_runs_only_while_it_equals_them(api):
    sides = example("analyses-of-change.one-year")
    runs = {own: {"run": post(api, "portfolio-valuations", sides[own])["id"]} for own in SIDES}
    request = stored(api, runs)
    assert all(runs[side]["run"] in request[side]["source"] for side in SIDES)
    request["closing"]["bases"][0]["interest"] = 0.02
    edited = stored(api, request)
    assert runs["opening"]["run"] in edited["opening"]["source"]
    assert runs["closing"]["run"] not in (edited["closing"].get("source") or "")


def years_from_65(model, year=None, **fields):
    return calculate("life-tables", {"model": model, "start": {"age": 65, "year": year}} | fields)


@pytest.mark.parametrize("covariates", [{"edu=mid": 1}, {"edu": "mid"}])
def test_one_category_is_on_at_a_time(api, covariates):
    fit = post(api, "panel-fits", case("panel-fits.three-groups"))
    request = {"model": {"run": fit["id"], "covariates": covariates}, "start": {"age": 65}}
    assert post(api, "life-tables", request)["headline"]["life_expectancy"] == approx(10, rel=1e-4)
    scenarios = [{"name": "mid", "overrides": {"model": {"covariates": covariates}}}]
    for result in (
        post(api, "life-tables", request | {"model": {"run": fit["id"]}, "scenarios": scenarios}),
        years_from_65(run("panel-fits.three-groups"), scenarios=scenarios),
    ):
        assert one(result, "population_expectancies", "years", scenario="mid", age=65) == approx(
            10, rel=1e-4
        )


def test_people_without_a_state_have_the_mix_of_those_who_aged_into_it():
    request = case("population-projections.no-states")
    younger = [{"age": age, "count": 0} for age in range(50, 80)]
    disabled = [
        one(result, "population", "count", year=2025, age=80, state="disabled")
        for result in (
            calculate("population-projections", request),
            run("population-projections.no-states", population=younger + request["population"]),
        )
    ]
    assert disabled[0] == approx(disabled[1]) == approx(199, abs=1)


def test_a_projected_health_expectancy_has_the_forecasts_uncertainty():
    prevalence = json.loads((FOLDER / "prevalence.json").read_text())
    request = {"mortality": run("mortality-forecasts.short"), "prevalence": prevalence}
    found = calculate("sullivan", request | {"year": 2040})
    first = frame(found, "expectancies").iloc[0]
    assert list(first[["years", "lower", "upper"]]) == approx([16.58, 14.56, 19.04], abs=0.06)
    assert list(frame(found, "interval_sources")["included"]) == [True, False, True, False, False]
    sides = {"before": request | {"year": 2020}, "after": request | {"year": 2040}, "age": 65}
    assert "forecast_error_left_out" in codes(calculate("compression", sides))


def test_a_small_area_is_forecast_soundly_with_or_without_its_own_groups():
    found = run("mortality-forecasts.small-area")
    assert "age_groups" in message(found, "few_deaths")
    (last,) = frame(found, "life_expectancies", year=2041, age=0).to_dict("records")
    assert last["years"] == approx(84.1, abs=1.5)
    assert 75 < last["lower"] < 84.1 < last["upper"] < 93
    grouped = run("mortality-forecasts.small-area", age_groups=[0, 30, 50, 60, 70, 80, 90])
    (last,) = frame(grouped, "life_expectancies", year=2041, age=0).to_dict("records")
    assert last["lower"] < 84.1 < last["upper"]
    assert "few_deaths" not in codes(grouped)


def test_a_trend_read_beyond_its_years_is_doubted():
    fit = run("panel-fits.trend")
    assert "years_extrapolated" in codes(years_from_65(fit, year=2030))
    assert "years_extrapolated" not in codes(years_from_65(fit, year=2005))


def test_an_age_at_which_a_claim_stops_bounds_the_horizon():
    force = np.log(1.04)

    def paid(t):  # the claim began at 49.5, a year ago
        ended = 0.3 * (3 * min(t, 1) + 0.5 * max(t - 1, 0))
        return 1_000 * 1.03 ** (1 + t // 1) * np.exp(-ended - force * t)

    exact = quad(paid, 0, 14.5, points=range(1, 15), limit=99)[0]
    assert exact == approx(2_932.06, abs=0.005)
    assert run("valuations.claim-to-65").headline["reserve"] == approx(exact, rel=1e-3)
