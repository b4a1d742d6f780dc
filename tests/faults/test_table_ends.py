"""The end of a table decides the answer: it is right, or a warning says how much is at stake."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from sojourn import CalculationFailedError, calculate
from sojourn.calculations.registry import CALCULATIONS
from tests.calculations import panels
from tests.faults.cases import case, message, run
from tests.support import assert_refused, codes, frame, laws, mortality, one, prevalence, public
from tests.valuation.contracts import flow, present_values, request, value

CERTAIN = case("sullivan.open-group-certain-death")["mortality"]
GOMPERTZ = {age: 0.012 * np.exp(0.105 * (age - 65)) for age in range(65, 111)}
ANNUITY = flow("annuity", in_states=["alive"])


def ending(table, **fields):
    last = {"age": table["rows"][-1]["age"]} | fields
    return table | {"rows": [*table["rows"][:-1], last]}


def every_calculation(table):
    """A request to each calculation that can take a mortality table from age 65."""
    period = {"mortality": table, "prevalence": prevalence({65: 0.1})}
    scale = {"type": "improvement_table", "rows": [{"age": 65, "value": 0.001}]}
    policy = request(ANNUITY, model=table)
    as_law = {"type": "intensity_laws", "states": ["alive", "dead"]}
    as_law["transitions"] = [{"from": "alive", "to": "dead", "law": table}]
    book = {
        "policies": {"type": "policies", "rows": [{"id": 1, "age": 65.5}, {"id": 2, "age": 70}]},
        "bases": [{"name": "all", "model": table, "interest": 0.04}],
        "products": [{"name": "annuity", "product": policy["product"]}],
        "outputs": ["summary"],
    }
    years = {"base_year": 2020, "end_year": 2022}
    return [
        ("sullivan", period),
        ("compression", {"age": 65, "before": period, "after": period}),
        ("life-tables", {"model": table}),
        ("life-tables", {"model": as_law}),
        ("valuations", policy),
        ("simulations", policy | {"paths": 2_000}),
        ("portfolio-valuations", book),
        (
            "mortality-forecasts",
            {"mortality": table, "method": "improvement", "improvement": scale} | years,
        ),
        (
            "population-projections",
            {"model": table, "start_year": 2020, "end_year": 2021, "stationary_entrants": 1},
        ),
    ]


TO_85 = mortality({age: -np.expm1(-GOMPERTZ[age]) for age in range(65, 86)})
CUT = mortality({age: GOMPERTZ[age] for age in range(65, 90)}, "rate")
ENDS = {
    "certain death": (ending(TO_85, value=1), True),
    "cut short": (CUT, True),
    "a yearly probability held": (TO_85, True),
    "with its expectancy": (ending(TO_85, value=1, life_expectancy=6.1), False),
    "a whole group": (ending(CUT, value=1 / 4.5), False),
    "to the end of life": (mortality(GOMPERTZ, "rate"), False),
}


@pytest.mark.parametrize("name", ENDS)
def test_every_calculation_judges_the_end_of_a_table_alike(name):
    table, doubtful = ENDS[name]
    for calculation, body in every_calculation(table):
        result = calculate(calculation, body)
        assert codes(result) == ({"closure_matters"} if doubtful else set()), calculation
        assert ("life_expectancy" in message(result, "closure_matters")) == doubtful


def test_an_open_group_of_certain_death_keeps_its_number_and_says_what_is_missing():
    result = run("sullivan.open-group-certain-death")
    assert one(result, "life_table", "life_expectancy", age=85) == 0.5
    assert "years from life expectancy at 65" in message(result, "closure_matters")


@pytest.mark.parametrize(
    "row",
    [
        {"value": 1, "life_expectancy": 6.8},
        {"life_expectancy": 6.8},
        {"value": 1, "ax": 6.8},
        {"measure": "rate", "life_expectancy": 6.8},
        {"value": 0.07, "life_expectancy": 6.8, "ax": 0.3},
    ],
)
def test_the_open_row_takes_its_life_expectancy(row):
    table = ending(CERTAIN, **row)
    survivors = np.cumprod([1, 0.955, 0.925, 0.87, 0.77])
    expected = 2.5 * (survivors[:-1] + survivors[1:]).sum() + 6.8 * survivors[-1]
    sullivan, life = (
        calculate("sullivan", {"mortality": table}),
        calculate("life-tables", {"model": table}),
    )
    assert one(sullivan, "summary", "life_expectancy") == approx(expected)
    assert one(life, "expectancies", "years", age=65) == approx(expected)
    annuity = value(ANNUITY, model=table, policy={"age": 85}, interest=0)
    assert present_values(annuity)["annuity"] == approx(6.8)
    assert not (sullivan.warnings or life.warnings or annuity.warnings)


def test_british_women_of_2018_closed_at_85():
    rows = pd.read_csv(public("HMD_UK_fltper_1x1.txt"), skiprows=2, sep=r"\s+").query(
        "Year == 2018"
    )
    ages = [0, 1, *range(5, 90, 5)]
    survivors = rows.lx.to_numpy()[ages]
    table = mortality(zip(ages, [*(1 - survivors[1:] / survivors[:-1]), 1], strict=True))
    result = calculate("sullivan", {"mortality": table})
    assert one(result, "summary", "life_expectancy") == approx(79.49, abs=0.005)
    assert codes(result) == {"closure_matters"}
    result = calculate("sullivan", {"mortality": ending(table, life_expectancy=rows.ex.iloc[85])})
    assert one(result, "summary", "life_expectancy") == approx(82.95, abs=0.1)
    assert not result.warnings


def test_an_open_rows_ax_may_be_in_years(api):
    result = run("life-tables.open-ax")
    assert one(result, "expectancies", "years", age=110) == approx(1.25) and not result.warnings
    table = case("life-tables.open-ax")["model"]
    contradictory = calculate("life-tables", {"model": ending(table, value=0.8, ax=3)})
    assert "open_row_contradicts" in codes(contradictory)
    for field in ("ax", "life_expectancy"):
        wrong = table | {"rows": [table["rows"][0] | {field: 1.2}, table["rows"][1]]}
        assert_refused(api, "life-tables", {"model": wrong}, f"/model/rows/0/{field}", "open row")


def test_a_forecast_cut_short_is_warned_of_and_can_be_closed():
    def in_2060(**changes):
        result = run("mortality-forecasts.ages-cut", **changes)
        return one(result, "life_expectancies", "years", year=2060), result

    years, result = in_2060()
    assert years == approx(26.02, abs=0.005) and "closing" in message(result, "closure_matters")
    assert in_2060(ages=None)[0] == approx(23.32, abs=0.005)
    years, result = in_2060(closing={"method": "kannisto", "from_age": 89, "end_age": 120})
    # The table follows Gompertz's law, and the closing's logistic one rises a little more slowly.
    assert 23.32 < years < 23.45 and not result.warnings
    assert max(row["age"] for row in result.product["rows"]) == 120


@pytest.mark.parametrize("measure", ["rate", "probability"])
def test_a_forecasts_closing_carries_on_a_logistic_law_exactly(measure):
    ages = np.arange(70, 111)
    forces = 1 / (1 + np.exp(11 - 0.11 * (ages + 0.5)))
    values = forces if measure == "rate" else -np.expm1(-forces)
    given = mortality(zip(ages[:22].tolist(), values[:22], strict=True), measure)
    closing = {"method": "kannisto", "end_age": 110}
    result = run("mortality-forecasts.ages-cut", mortality=given, closing=closing, outputs=None)
    assert frame(result, "forecast", year=2020).value.to_numpy() == approx(values)
    closing = {"method": "cubic", "end_age": 105}
    result = run("mortality-forecasts.ages-cut", mortality=given, closing=closing, outputs=None)
    assert one(result, "forecast", "value", year=2040, age=105) == 1


def test_a_trend_that_stops_says_how_to_go_on():
    result = run("population-projections.trend-stops")
    for scenario, years in (("D", 10.26), ("D_to_2036", 12.43)):
        found = one(result, "health_expectancies", "healthy_years", scenario=scenario, year=2036)
        assert found == approx(years, abs=0.005)
    (warning,) = [w for w in result.warnings if w["code"] == "trend_stopped"]
    assert warning["scenarios"] == ["D"] and "end_year" in warning["message"]


def test_one_death_in_the_open_row_is_too_few():
    table = case("sullivan.one-death")["mortality"]
    table["rows"][-1]["exposure"] = 80  # an annuity on 190 years takes long to value
    for calculation, body in every_calculation(table):
        if calculation != "population-projections":  # which needs rows of one width
            assert {"implausible_value", "few_deaths"} <= codes(calculate(calculation, body))
    result = run("sullivan.one-death")
    assert one(result, "summary", "life_expectancy") == approx(124.5, abs=0.05)
    assert {"implausible_value", "few_deaths"} <= codes(result)


def test_the_open_rows_deaths_count_in_standard_errors():
    result = run("sullivan.small-area")
    errors = frame(result, "expectancies", state="healthy").standard_error.to_numpy()
    assert errors[-1] == approx(190 / 30 / np.sqrt(30)) and not result.warnings
    known = frame(
        run("sullivan.small-area", open_row_variance=False), "expectancies"
    ).standard_error
    assert (known.iloc[0], known.iloc[-2]) == approx((0.74, 0), abs=0.005)

    deaths = np.random.default_rng(0).poisson([6, 0, 14, 17, 30], (100_000, 5))
    rates = deaths / [520, 450, 380, 260, 190]
    alive = np.cumprod(np.insert((2 - 5 * rates[:, :4]) / (2 + 5 * rates[:, :4]), 0, 1, 1), axis=1)
    resampled = 2.5 * (alive[:, :-1] + alive[:, 1:]).sum(axis=1) + alive[:, -1] / rates[:, -1]
    # A first-order variance runs a little below the resampled one, with only 30 deaths.
    assert resampled.std() == approx(1.05, abs=0.02) and errors[0] == approx(1.05, rel=0.07)

    (alone,) = run("sullivan.small-area", prevalence=None).tables["summary"]
    assert alone["standard_error"] == approx(errors[0])
    assert alone["upper"] - alone["life_expectancy"] == approx(1.959964 * errors[0])


@pytest.mark.parametrize("ax", [0.2, 0.5, 0.8])
def test_a_higher_rate_never_leaves_more_survivors(ax):
    table = case("sullivan.high-rate")["mortality"]
    table["rows"][1] |= {"value": 0.01, "ax": ax}
    scenarios = [
        {"name": str(n), "adjustments": [{"target": "mortality", "ages": [85, 85], "multiply": n}]}
        for n in range(2, 150)
    ]
    rows = frame(
        calculate("sullivan", {"mortality": table, "scenarios": scenarios}), "life_table", age=85
    )
    assert (np.diff(rows.probability) >= 0).all() and rows.probability.max() < 1
    assert (np.diff(rows.life_expectancy) < 0).all()
    assert rows.rate.to_numpy() == approx(0.01 * np.arange(1, 150))


def fitted(coefficients, **fields):
    """Laws as a fit to 400 people aged 65 to 74 gives them: the log rate at 0, and its slope."""
    transitions = [
        {"from": a, "to": b, "law": {"type": "log_linear", "intercept": level, "age_slope": slope}}
        for (a, b), (level, slope) in zip(("hi", "hd", "ih", "id"), coefficients, strict=True)
    ]
    model = {"type": "intensity_laws", "states": list("hid"), "transitions": transitions}
    return model | {"observed_ages": [65, 74]} | fields


IMMORTAL = [
    (-3.875468, 0.01398076),
    (8.469507, -0.18844713),
    (-9.377921, 0.11383779),
    (-2.137601, -0.0032734),
]
STEEP = [
    (-6.591361, 0.05115105),
    (-4.947874, 0.01401004),
    (-7.950355, 0.09413359),
    (-29.811639, 0.38518969),
]


def years_by_ode(coefficients, start, end):
    def slopes(age, y):
        onset, death, recovery, ill_death = (min(np.exp(a + b * age), 1e6) for a, b in coefficients)
        healthy, ill = y[:2]
        moving = recovery * ill - onset * healthy
        return [moving - death * healthy, -moving - ill_death * ill, healthy, ill]

    return solve_ivp(slopes, (start, end), [1, 0, 0, 0], "Radau", rtol=1e-10, atol=1e-13).y[2:, -1]


def test_years_beyond_the_ages_observed_are_measured_and_can_be_left_out():
    body = {"model": fitted(IMMORTAL), "start": {"age": 65}}
    result = calculate("life-tables", body)
    assert one(result, "population_expectancies", "years", age=65, state="h") == approx(
        15_768, rel=1e-3
    )
    assert message(result, "ages_extrapolated").startswith("99.9%")
    assert {"implausible_value", "closure_matters"} <= codes(result)
    result = calculate("life-tables", body | {"end_age": 73.5})
    found = frame(result, "population_expectancies", age=65).years.to_numpy()
    assert found == approx(years_by_ode(IMMORTAL, 65, 73.5)) and not result.warnings
    priced = value(flow("care", in_states=["i"]), model=fitted(IMMORTAL))
    assert "ages_extrapolated" in codes(priced)


def test_an_end_age_on_a_table(api):
    table = mortality({60: 0.1, 65: 0.2}, "rate")
    result = calculate("life-tables", {"model": table, "end_age": 68})
    expected = -np.expm1(-0.5) / 0.1 + np.exp(-0.5) * -np.expm1(-0.6) / 0.2
    assert one(result, "expectancies", "years", age=60) == approx(expected)
    assert one(result, "occupancy", "probability", age=68, state="alive") == approx(np.exp(-1.1))
    assert not calculate("life-tables", {"model": table, "end_age": 65}).warnings
    for age, words in ((62, "no step ends"), (60, "above the first age")):
        assert_refused(api, "life-tables", {"model": table, "end_age": age}, "/end_age", words)


def test_rates_may_be_enormous_where_nobody_is_left():
    result = calculate("life-tables", {"model": fitted(STEEP), "start": {"age": 65}})
    found = frame(result, "population_expectancies", age=65).years.to_numpy()
    assert found == approx([14.89, 1.06], abs=0.005)
    late = calculate(
        "life-tables", {"model": fitted(STEEP), "start": {"age": 65}, "closure": "truncate"}
    )
    found = frame(late, "expectancies", age=115, from_state="h").years.to_numpy()
    assert found == approx(years_by_ode(STEEP, 115, 130), rel=1e-4)
    annuity = value(flow("annuity", in_states=["h"]), model=fitted(STEEP), interest=0)
    assert present_values(annuity)["annuity"] == approx(14.89, abs=0.005)


def test_rates_that_are_enormous_from_the_start_are_refused():
    with pytest.raises(CalculationFailedError, match="log of the yearly growth"):
        model = laws({("alive", "dead"): (0, 2.7e-6, 1.124)}, ["alive", "dead"])
        calculate("life-tables", {"model": model, "start": {"age": 65}})


def with_uncertain_slope(coefficients, move, error):
    """The slope varies about the rate at 70."""
    terms = [{"from": move[0], "to": move[1], "term": term} for term in ("intercept", "age")]
    matrix = (error**2 * np.outer([-70, 1], [-70, 1])).tolist()
    return fitted(coefficients, covariance={"terms": terms, "matrix": matrix})


def test_extreme_draws_give_an_interval():
    model = with_uncertain_slope(STEEP, "id", 0.05)
    body = {"model": model, "start": {"age": 65}, "uncertainty": {"draws": 40}}
    (row, _) = frame(calculate("life-tables", body), "population_expectancies", age=65).itertuples()
    assert row.lower < row.years < row.upper


def test_a_draw_without_an_answer_is_left_out_with_a_warning():
    model = {"type": "intensity_laws", "states": ["alive", "dead"], "first_age": 65}
    law = {"type": "log_linear", "intercept": -3, "age_slope": -0.3, "base_age": 65}
    model["transitions"] = [{"from": "alive", "to": "dead", "law": law}]
    model["covariance"] = {
        "terms": [{"from": "alive", "to": "dead", "term": "age"}],
        "matrix": [[0.0016]],
    }
    body = {"model": model, "uncertainty": {"draws": 200, "confidence": 0.8}}
    assert "draws_failed" in codes(calculate("life-tables", body))
    with pytest.raises(CalculationFailedError, match="too wide"):
        calculate("life-tables", body | {"uncertainty": {"draws": 200, "confidence": 0.999}})


def test_a_sound_survey_and_its_life_table_have_no_warning():
    body = panels.fit_request(panels.simulate(1_500, 3), covariates=["age"], age_grid=1)
    fit = calculate("panel-fits", body)
    assert not fit.warnings and fit.product["observed_ages"] == [65, 93]
    assert not calculate("life-tables", {"model": fit.product, "start": {"age": 65}}).warnings
    assert "ages_extrapolated" in codes(calculate("life-tables", {"model": fit.product}))


@pytest.mark.parametrize("calculation", ["risk-factor-tables", "membership-tables"])
def test_the_ageing_tables_are_judged_too(calculation):
    body = dict(CALCULATIONS[calculation].example, scenarios=[])
    assert not calculate(calculation, body).warnings
    assert "raise end_age" in message(
        calculate(calculation, body | {"end_age": 85}), "closure_matters"
    )
    narrow = body | {"model": body["model"] | {"observed_ages": [60, 70]}}
    assert codes(calculate(calculation, narrow)) == {"ages_extrapolated"}
    ageless = body | {"model": body["model"] | {"theta": 0.0}}
    assert "implausible_value" in codes(calculate(calculation, ageless))
