"""Forecasts on uneven years, and their futures in other calculations."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.core.mortality.lee_carter import Walk
from tests.support import assert_refused, codes, frame, prevalence

AGES = np.arange(65, 90, 5)
RATES = np.array([0.016, 0.025, 0.042, 0.072, 0.17])
SLOPES = np.array([0.3, 0.25, 0.2, 0.15, 0.1])
ILL = np.array([0.1, 0.14, 0.21, 0.31, 0.48])
DRIFT, VOLATILITY, Z = -0.08, 0.1, 1.959964


def rates_at(index):
    return RATES * np.exp(np.multiply.outer(index, SLOPES))


def history(years, index, exposure=1e9):
    rows = [
        {"year": int(year), "age": int(age), "deaths": rate * exposure, "exposure": exposure}
        for year, rates in zip(years, rates_at(np.asarray(index)), strict=True)
        for age, rate in zip(AGES, rates, strict=True)
    ]
    mortality = {"type": "mortality_table", "measure": "rate", "rows": rows}
    return {"method": "lee_carter", "mortality": mortality, "end_year": 2040}


def walk(years, seed):
    return np.cumsum(np.random.default_rng(seed).normal(DRIFT, VOLATILITY, years))


@cache
def forecast():
    return calculate(
        "mortality-forecasts", history(range(1991, 2021), walk(30, 1)) | {"draws": 20_000}
    )


def healthy_years(rates, ill):
    dying = 5 * rates[:-1] / (1 + 2.5 * rates[:-1])
    alive = np.cumprod(np.append(1, 1 - dying))
    return float(alive * np.append(dying, 1) / rates @ (1 - ill))


def rate_in(result, year, age=65):
    return frame(result, "forecast", year=year, age=age)["value"].item()


def test_years_left_out_do_not_bend_the_trend():
    years = np.arange(2005, 2024)
    index = DRIFT * (years - 2005) + np.isin(years, [2020, 2021])
    for last in (2021, 2023):
        request = history(years[years <= last], index[years <= last])
        found = calculate("mortality-forecasts", request | {"years_left_out": [2020, 2021]})
        assert rate_in(found, 2040) == approx(rates_at(DRIFT * 35)[0], rel=1e-6)
        assert found.tables["summary"][0]["volatility"] < 1e-6
        between = calculate("sullivan", {"mortality": found, "year": 2020})
        assert frame(between, "life_table")["rate"][0] == approx(rates_at(DRIFT * 15)[0], rel=1e-6)


def test_five_year_periods_are_dated_at_their_middles():
    starts = np.arange(1990, 2020, 5)
    request = history(starts, DRIFT * (starts + 2 - 1990))
    found = calculate("mortality-forecasts", request | {"period_years": 5})
    assert rate_in(found, 2040) == approx(rates_at(DRIFT * 50)[0], rel=1e-6)
    assert "years_apart" in codes(calculate("mortality-forecasts", request)) - codes(found)


@pytest.mark.parametrize("period", [None, 5])
def test_the_yearly_volatility_comes_back_from_every_fifth_year_or_from_means(period):
    yearly = walk(2_000, 2) - DRIFT * np.arange(2_000)
    index = yearly.reshape(-1, 5).mean(axis=1) if period else yearly[::5]
    request = history(range(0, 2_000, 5), index) | {"period_years": period, "end_year": 2_005}
    found = calculate("mortality-forecasts", request | {"outputs": ["summary"]})
    assert found.tables["summary"][0]["volatility"] == approx(VOLATILITY, rel=0.1)


def test_a_base_year_that_is_left_out_is_refused(api):
    request = history(range(2015, 2022), walk(7, 0)) | {"years_left_out": [2021], "base_year": 2021}
    assert_refused(api, "mortality-forecasts", request, "/base_year", "fitted")


def test_a_period_table_has_the_forecasts_own_interval():
    own = frame(forecast(), "life_expectancies", year=2040).iloc[0]
    request = {
        "model": forecast(),
        "start": {"year": 2040},
        "reading": "period",
        "timing": "linear",
    }
    table = calculate("life-tables", request | {"uncertainty": {"draws": 199}})
    sullivan = calculate("sullivan", {"mortality": forecast(), "year": 2040})
    for found in (frame(table, "life_expectancies"), frame(sullivan, "summary")):
        assert list(found.iloc[0][["lower", "upper"]]) == approx(
            list(own[["lower", "upper"]]), abs=0.05
        )
    assert list(frame(table, "interval_sources")["included"]) == [False, True, False, False]


def test_a_cohort_meets_each_futures_own_years():
    """Beside paths that are simulated here, with a constant force over each row."""
    (fit,), random = forecast().tables["summary"], np.random.default_rng(0)
    drifts = random.normal(0, fit["volatility"] / np.sqrt(29), (20_000, 1))
    errors = np.cumsum(drifts + random.normal(0, fit["volatility"], (20_000, 20)), axis=1)
    years = np.array([2021, 2026, 2031, 2036, 2040])
    central = [rate_in(forecast(), year, age) for year, age in zip(years, AGES, strict=True)]
    rates = central * np.exp(errors[:, years - 2021] * SLOPES)
    alive = np.exp(-5 * np.cumsum(rates, axis=1) + 5 * rates)
    lived = (alive * np.where(AGES < 85, -np.expm1(-5 * rates), 1) / rates).sum(axis=1)
    request = {"model": forecast(), "start": {"year": 2021}, "reading": "cohort"}
    found = frame(
        calculate("life-tables", request | {"uncertainty": {}}), "life_expectancies"
    ).iloc[0]
    assert list(found[["lower", "upper"]]) == approx(np.quantile(lived, [0.025, 0.975]), abs=0.08)


def test_the_futures_reach_a_valuation_through_a_law_and_a_projection_through_its_mortality():
    move = {"from": "alive", "to": "dead", "law": forecast()}
    laws = {"type": "intensity_laws", "states": ["alive", "dead"], "transitions": [move]}
    flows = [{"name": "pension", "kind": "benefit", "in_states": ["alive"], "amount": 1}]
    uncertain = {"uncertainty": {"draws": 39}}
    request = {"model": laws, "interest": 0, "policy": {"age": 65, "year": 2021}} | uncertain
    value = calculate("valuations", request | {"product": {"type": "product", "cash_flows": flows}})
    cohort = {"model": laws, "start": {"year": 2021}, "reading": "cohort"} | uncertain
    years = frame(calculate("life-tables", cohort), "life_expectancies").iloc[0]
    found = frame(value, "present_values").iloc[0]
    assert list(found[["lower", "upper"]]) == approx(list(years[["lower", "upper"]]), rel=1e-4)
    assert years["upper"] - years["lower"] > 0.5

    flat = move | {"law": {"type": "gompertz_makeham", "a": 0.05}}
    people = [{"age": age, "count": 1_000 * (age == 85)} for age in range(85, 100)]
    request = {"model": laws | {"transitions": [flat]}, "population_mortality": forecast()}
    request |= {"start_year": 2021, "end_year": 2030, "population": people} | uncertain
    totals = frame(calculate("population-projections", request), "totals", year=2030).iloc[0]
    assert totals["lower"] < 0.99 * totals["count"] < 1.01 * totals["count"] < totals["upper"]


def survey(shares, size=2_000):
    return prevalence(dict(zip(AGES.tolist(), shares.tolist(), strict=True)), sample_size=size)


def coverage(trials):
    """Of healthy years in 2040, from 30 years of deaths and a survey."""
    random, held = np.random.default_rng(3), 0
    for seed in range(trials):
        index = walk(50, seed + 10)
        fitted = calculate(
            "mortality-forecasts", history(range(1991, 2021), index[:30]) | {"outputs": ["summary"]}
        )
        request = {"mortality": fitted, "prevalence": survey(random.binomial(2_000, ILL) / 2_000)}
        found = calculate("sullivan", request | {"year": 2040, "uncertainty": {"draws": 79}})
        first = found.tables["expectancies"][0]
        held += first["lower"] < healthy_years(rates_at(index[-1]), ILL) < first["upper"]
    return held / trials


@pytest.mark.parametrize(
    ("trials", "margin"), [(60, 0.07), pytest.param(1_000, 0.02, marks=pytest.mark.thorough)]
)
def test_a_projected_health_expectancys_interval_covers(trials, margin):
    assert coverage(trials) == approx(0.95, abs=margin)


def test_a_scenario_shares_the_bases_survey_and_another_survey_does_not():
    """A fifth less disability gains a fifth of the disabled years, and of their error."""
    request = {"mortality": forecast(), "prevalence": survey(ILL), "year": 2020}
    less = {"name": "less", "adjustments": [{"target": "prevalence", "multiply": 0.8}]}
    other = {"name": "other", "overrides": {"prevalence": survey(0.8 * ILL)}}
    found = calculate("sullivan", request | {"scenarios": [less, other]})
    own = frame(found, "expectancies", age=65, state="disabled").set_index("scenario")
    gains = frame(found, "differences", age=65, state="healthy").set_index("scenario")
    assert list(gains["years"]) == approx([0.2 * own["years"]["base"]] * 2)
    errors = own["standard_error"]
    expected = [0.2 * errors["base"], np.hypot(errors["base"], errors["other"])]
    assert list(gains["standard_error"]) == approx(expected, rel=1e-6)
    assert gains["upper"]["less"] == approx(gains["years"]["less"] + Z * expected[0])


def test_a_later_year_of_one_forecast_is_compared_future_by_future():
    request = {"mortality": forecast(), "year": 2039}
    found = calculate(
        "sullivan", request | {"scenarios": [{"name": "next", "overrides": {"year": 2040}}]}
    )
    whole = frame(found, "summary")["standard_error"][0]
    assert 0.1 * whole < frame(found, "differences")["standard_error"][0] < 0.3 * whole
    sides = {"calculation": "sullivan", "before": request, "after": request | {"year": 2040}}
    gap = frame(calculate("decompositions", sides), "summary").iloc[0]
    assert gap["upper"] == approx(frame(found, "differences")["upper"][0], rel=1e-6)


def test_the_drifts_error_is_its_spread_over_histories_with_gaps():
    years = np.array([0, 1, 2, 5, 10, 15, 20, 30, 31, 40])
    fits = [Walk.of(walk(41, seed)[years], years) for seed in range(2_000)]
    drifts, _, errors = np.transpose(fits)
    assert np.sqrt(np.mean(errors**2)) == approx(VOLATILITY / np.sqrt(40), rel=0.02)
    assert drifts.std() == approx(VOLATILITY / np.sqrt(40), rel=0.05)
