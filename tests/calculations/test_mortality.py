import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.stats import linregress

from sojourn import calculate
from tests.support import ROOT, assert_refused, codes, frame, mortality, one, post, public, records

AGES = np.arange(40, 100)


def law_table(a, b, c, d, width=5):
    def force(age):
        return (a + b * np.exp(c * age)) / (1 + d * np.exp(c * age))

    return mortality(
        {age: -np.expm1(-quad(force, age, age + width)[0]) for age in range(40, 105, width)}
    )


def counts(deaths, exposures, **axes):
    rows = pd.DataFrame(axes | {"deaths": np.ravel(deaths), "exposure": np.ravel(exposures)})
    return {"type": "mortality_table", "measure": "rate", "rows": records(rows)}


@pytest.mark.parametrize(
    ("method", "a", "d"), [("gompertz", 0, 0), ("makeham", 2e-3, 0), ("perks", 2e-3, 3e-5)]
)
def test_a_formula_recovers_its_parameters_from_grouped_probabilities(method, a, d):
    request = {"mortality": law_table(a, 2e-5, 0.1, d), "method": method, "last_row_years": 5}
    result = calculate("graduations", request)
    for row in result.tables["parameters"]:
        assert row["estimate"] == approx(
            {"a": a, "b": 2e-5, "c": 0.1, "d": d}[row["parameter"]], rel=1e-6
        )
    single = [row["value"] for row in law_table(a, 2e-5, 0.1, d, 1)["rows"]]
    assert list(frame(result, "graduated").probability) == approx(single, rel=1e-6)


def noisy(seed=1):
    exposures = np.full(len(AGES), 2_000.0)
    return np.random.default_rng(seed).poisson(exposures * 2e-5 * np.exp(0.1 * AGES)), exposures


def test_standard_errors_are_those_of_a_regression_and_of_a_poisson_model():
    deaths, exposures = noisy()
    line = linregress(AGES, np.log((deaths + 1) / exposures))
    table = mortality(zip(AGES, (deaths + 1) / exposures, strict=True), "rate")
    (row,) = frame(
        calculate("graduations", {"mortality": table, "method": "gompertz"}),
        "parameters",
        parameter="c",
    ).itertuples()
    assert (row.estimate, row.standard_error) == approx((line.slope, line.stderr))

    result = calculate(
        "graduations", {"mortality": counts(deaths, exposures, age=AGES), "method": "gompertz"}
    )
    expected = frame(result, "graduated").rate.to_numpy() * exposures
    assert (expected.sum(), expected @ AGES) == approx((deaths.sum(), deaths @ AGES))
    information = expected @ (AGES - np.average(AGES, weights=expected)) ** 2
    assert one(result, "parameters", "standard_error", parameter="c") == approx(
        information**-0.5, rel=0.03
    )


def test_whittaker_henderson_is_the_penalised_least_squares_solution():
    rates = (noisy()[0] + 1) / 2_000
    request = {
        "mortality": mortality(zip(AGES, rates, strict=True), "rate"),
        "method": "whittaker_henderson",
    }
    result = calculate("graduations", request | {"smoothing": 50, "order": 3})
    differences = np.diff(np.eye(len(AGES)), 3, axis=0)
    smoother = np.linalg.inv(np.eye(len(AGES)) + 50 * differences.T @ differences)
    assert list(frame(result, "graduated").rate) == approx(
        np.exp(smoother @ np.log(rates)), rel=1e-6
    )
    assert one(result, "summary", "degrees_of_freedom") == approx(np.trace(smoother))


def test_zero_exposure_is_left_out_and_filled_in():
    deaths, exposures = noisy()
    deaths[20] = exposures[20] = deaths[0] = 0
    request = {
        "mortality": counts(deaths, exposures, age=AGES),
        "method": "whittaker_henderson",
        "smoothing": 1e5,
    }
    result = calculate("graduations", request)
    assert "age 60 is left out, as its exposure is zero" in result.warnings[0]["message"]
    assert frame(result, "graduated").rate @ exposures == approx(deaths.sum())
    assert one(result, "graduated", "rate", age=60) == approx(2e-5 * np.exp(6), rel=0.1)


@given(st.lists(st.floats(0, 0.9), min_size=2, max_size=8))
def test_monotone_interpolation_keeps_each_groups_survival(values):
    table = mortality(zip(range(50, 100, 5), values, strict=False))
    result = calculate(
        "graduations", {"mortality": table, "method": "monotone", "last_row_years": 5}
    )
    single = frame(result, "graduated").probability.to_numpy()
    assert single.min() >= 0 and 1 - (1 - single).reshape(-1, 5).prod(axis=1) == approx(
        values, abs=1e-12
    )


def test_kannisto_continues_its_own_law():
    table = law_table(0, 1e-5, 0.11, 1e-5, 1)
    closing = {"method": "kannisto", "from_age": 90, "end_age": 104}
    result = calculate(
        "graduations",
        {"mortality": table, "method": "constant", "fit_ages": [40, 90], "closing": closing},
    )
    assert list(frame(result, "graduated").probability) == approx(
        [row["value"] for row in table["rows"]], rel=1e-6
    )


def test_a_graduation_serves_as_a_table_and_as_one_transition(api):
    made = post(api, "graduations", {"mortality": law_table(0, 2e-5, 0.1, 0), "method": "gompertz"})
    assert "rows_left_out" in codes(made)
    reference, survival = {"run": made["id"]}, np.exp(-2e-4 * (np.exp(8) - np.exp(4)))
    assert one(
        post(api, "sullivan", {"mortality": reference}), "life_table", "survivors", age=80
    ) == approx(survival)
    model = {
        "type": "intensity_laws",
        "states": ["a", "d"],
        "transitions": [{"from": "a", "to": "d", "law": reference}],
    }
    run = post(api, "life-tables", {"model": model})
    assert one(run, "occupancy", "probability", age=80, state="a") == approx(survival)
    assert [source["id"] for source in run["source_runs"]] == [made["id"]]
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]
    assert_refused(api, "life-tables", {"model": {"run": run["id"]}}, "/model/run", "made no model")


def test_a_fit_that_does_not_converge_fails(api):
    request = {
        "mortality": law_table(2e-3, 2e-5, 0.1, 3e-5),
        "method": "perks",
        "max_iterations": 2,
    }
    assert_refused(api, "graduations", request, "/method", "did not converge in 2 iterations")
    assert_refused(
        api, "mortality-forecasts", lee_carter_request(max_iterations=1), "", "did not converge"
    )


def test_a_scale_by_age_and_year_gives_a_table_that_other_calculations_read(api):
    scale = [(60, 2021, 0.1), (61, 2021, 0.2), (60, 2022, 0.5), (61, 2022, -0.25)]
    scale = {
        "type": "improvement_table",
        "rows": [dict(zip(["age", "year", "value"], row, strict=True)) for row in scale],
    }
    request = {
        "method": "improvement",
        "mortality": mortality({60: 0.1, 61: 0.2, 62: 0.5}),
        "improvement": scale,
    }
    halved = [{"name": "half", "adjustments": [{"target": "improvement", "multiply": 0.5}]}]
    run = post(
        api,
        "mortality-forecasts",
        request | {"base_year": 2020, "end_year": 2023, "scenarios": halved},
    )
    assert list(frame(run, "forecast", scenario="base", age=60).value) == approx(
        [0.1, 0.09, 0.045, 0.0225]
    )
    assert list(frame(run, "forecast", scenario="half", age=61).value)[:3] == approx(
        [0.2, 0.18, 0.2025]
    )
    assert "last_year_held" in codes(run)
    cohort = post(
        api,
        "life-tables",
        {"model": {"run": run["id"]}, "start": {"year": 2020}, "reading": "cohort"},
    )
    assert one(cohort, "occupancy", "probability", age=62, state="alive") == approx(0.9 * 0.84)


LEVEL, SENSITIVITY = -9 + 0.085 * np.arange(60, 80), np.linspace(2, 1, 20) / 30
INDEX = np.cumsum(np.random.default_rng(2).normal(-0.4, 0.3, 30))
INDEX -= INDEX.mean()


def lee_carter_request(exposure=1e5, rng=None, **fields):
    mean = exposure * np.exp(LEVEL + np.outer(INDEX, SENSITIVITY))
    axes = {"year": np.repeat(np.arange(1990, 2020), 20), "age": np.tile(np.arange(60, 80), 30)}
    table = counts(rng.poisson(mean) if rng else mean, np.full(mean.shape, exposure), **axes)
    return {"method": "lee_carter", "mortality": table, "end_year": 2039} | fields


def test_lee_carter_recovers_known_parameters_and_its_intervals_have_their_width():
    result = calculate("mortality-forecasts", lee_carter_request(draws=20_000))
    ages, periods = frame(result, "age_effects"), frame(result, "period_effects")
    assert list(ages.level) == approx(LEVEL) and list(ages.sensitivity) == approx(SENSITIVITY)
    assert list(periods["index"][:30]) == approx(INDEX)
    last, changes = periods.iloc[-1], np.diff(INDEX)
    assert last["index"] == approx(INDEX[-1] + 20 * changes.mean())
    assert last.upper - last.lower == approx(
        2 * 1.96 * changes.std(ddof=1) * np.sqrt(20 + 400 / 29), rel=0.02
    )
    life = frame(result, "life_expectancies").iloc[-1]
    assert life.lower < life.years < life.upper


def assert_agrees_with_a_general_optimiser(request):
    cells = pd.DataFrame(request["mortality"]["rows"])
    deaths, exposures = (
        cells.pivot(index="year", columns="age", values=c).to_numpy()
        for c in ("deaths", "exposure")
    )
    years, ages = deaths.shape
    weight = np.sqrt(deaths.sum(axis=0))
    scales = np.concatenate([weight, weight, np.sqrt(deaths.sum(axis=1))])

    def deviance(scaled):
        level, sensitivity, index = np.split(scaled / scales, [ages, 2 * ages])
        mean = exposures * np.exp(level + np.outer(index, sensitivity))
        gap = 2 * (mean - deaths)
        slope = np.concatenate([gap.sum(axis=0), index @ gap, gap @ sensitivity])
        return (2 * deaths * np.log(deaths / mean) + gap).sum(), slope / scales

    start = [
        np.log(deaths.sum(axis=0) / exposures.sum(axis=0)),
        np.ones(ages),
        np.linspace(0.3, -0.3, years),
    ]
    best = minimize(
        deviance,
        np.concatenate(start) * scales,
        jac=True,
        method="L-BFGS-B",
        options={"ftol": 1e-15},
    )
    result = calculate("mortality-forecasts", request)
    assert one(result, "summary", "deviance") == approx(best.fun, rel=1e-8)
    sensitivity = (best.x / scales)[ages : 2 * ages]
    assert list(frame(result, "age_effects").sensitivity) == approx(
        sensitivity / sensitivity.sum(), abs=1e-6
    )


def test_lee_carter_agrees_with_an_independent_fit():
    assert_agrees_with_a_general_optimiser(lee_carter_request(rng=np.random.default_rng(3)))


def test_lee_carter_fits_england_and_wales():
    rows = records(pd.read_csv(public("ew_male_deaths_exposures_1961_2011.csv")))
    table = {"type": "mortality_table", "measure": "rate", "rows": rows}
    assert_agrees_with_a_general_optimiser(
        {"method": "lee_carter", "mortality": table, "end_year": 2050}
    )


@pytest.mark.parametrize(
    ("scale", "last_age", "expected"),
    [(0.008, 85, set()), (0.8, 85, {"implausible_value"}), (0.008, 70, {"closure_matters"})],
)
def test_a_scale_in_percent_and_a_short_table_are_warned_of(scale, last_age, expected):
    request = {
        "method": "improvement",
        "mortality": mortality({65: 0.02, last_age: 0.1}, "rate"),
        "improvement": {"type": "improvement_table", "rows": [{"age": 65, "value": scale}]},
        "base_year": 2020,
        "end_year": 2022,
    }
    assert codes(calculate("mortality-forecasts", request)) == expected


def test_too_few_rows_for_a_formula_names_the_method(client):
    request = {"mortality": mortality({65: 0.02}), "method": "gompertz"}
    assert_refused(client, "graduations", request, "/method", "at least 2 rows")


@pytest.mark.parametrize("method", ["improvement", "lee-carter"])
def test_a_forecasts_warnings_and_headline_do_not_depend_on_its_outputs(method):
    request = json.loads((ROOT / "examples" / f"mortality-forecasts.{method}.json").read_text())
    request["scenarios"] = [
        {"name": "high", "adjustments": [{"target": "mortality", "multiply": 100}]}
    ] * (method == "improvement")
    whole = calculate("mortality-forecasts", request)
    part = calculate("mortality-forecasts", request | {"outputs": ["forecast"]})
    assert part.warnings == whole.warnings and (whole.warnings or method == "lee-carter")
    assert part.headline == whole.headline and "life_expectancy" in part.headline
