import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sojourn import calculate
from tests.support import assert_refused, codes, frame, mortality, one, prevalence

FLAT = mortality(dict.fromkeys(range(60, 80), 0.1), "rate")


def test_sullivan_equals_the_multistate_result_on_its_stationary_prevalence():
    model = {
        "model": {"ref": "builtin.beekman-frye-female"},
        "start": {"mix": {"active": 9, "dependent": 1}},
    }
    multistate = calculate("life-tables", model)
    alive = frame(multistate, "occupancy").probability.to_numpy().reshape(-1, 3)[:, :2]
    expected = frame(multistate, "population_expectancies").years.to_numpy().reshape(-1, 2)
    lived = (alive[:-1] + alive[1:]) / 2
    lived[-1] = expected[-1] * alive[-2].sum()
    dying = 1 - alive[1:].sum(axis=1) / alive[:-1].sum(axis=1)
    table = mortality(zip(range(65, 100), dying, strict=True))
    table["rows"][-1] |= {"measure": "rate", "value": 1 / expected[-1].sum()}
    shares = prevalence(zip(range(65, 100), lived[:, 1] / lived.sum(axis=1), strict=True))
    found = frame(calculate("sullivan", {"mortality": table, "prevalence": shares}), "expectancies")
    assert found.years.to_numpy() == approx(expected.ravel(), rel=1e-12)


def test_the_ages_in_a_band_share_one_estimate():
    survey = prevalence({60: 0.2}, "mild", sample_size=400)
    survey["rows"] += prevalence({60: 0.1}, "severe", sample_size=400)["rows"]
    rows = frame(
        calculate("sullivan", {"mortality": FLAT, "prevalence": survey}), "expectancies", age=60
    )
    shares = np.array([0.7, 0.2, 0.1])
    assert list(rows.state) == ["healthy", "mild", "severe"] and list(rows.years) == approx(
        10 * shares
    )
    assert list(rows.standard_error) == approx(10 * np.sqrt(shares * (1 - shares) / 400))
    assert list(rows.upper - rows.years) == approx(list(1.959964 * rows.standard_error))


def test_a_band_inside_the_open_row_splits_it():
    result = calculate(
        "sullivan",
        {"mortality": mortality({85: 0.2}, "rate"), "prevalence": prevalence({85: 0, 90: 1})},
    )
    assert one(result, "expectancies", "years", state="disabled") == approx(5 * np.exp(-1))
    assert one(result, "summary", "standard_deviation") == approx(5) and "row_split" in codes(
        result
    )


def test_gompertz_mortality_has_the_gompertz_spread():
    ages = np.arange(0, 130)
    dying = -np.expm1(-1e-6 * np.exp(0.125 * ages) * np.expm1(0.125) / 0.125)
    (row,) = calculate("sullivan", {"mortality": mortality(zip(ages, dying, strict=True))}).tables[
        "summary"
    ]
    assert row["gompertz_bound"] == approx(1.28255 / 0.125, rel=1e-3)
    assert row["standard_deviation"] == approx(1.28255 / 0.125, rel=2e-3)


def test_high_rates_never_give_a_probability_above_one():
    result = calculate("sullivan", {"mortality": mortality({90: 0.5, 95: 0.5}, "rate")})
    assert one(result, "life_table", "probability", age=90) == approx(1 - np.exp(-2.5))
    assert one(result, "summary", "life_expectancy") == approx(
        2
    ) and "constant_force_used" in codes(result)


def test_uncovered_ages_have_no_rows_and_a_warning():
    result = calculate("sullivan", {"mortality": FLAT, "prevalence": prevalence({70: 0.3})})
    assert frame(result, "expectancies").age.min() == 70 and "ages_not_covered" in codes(result)


def counted(deaths, exposure):
    return FLAT | {"rows": [{"age": 59, "deaths": deaths, "exposure": exposure}, *FLAT["rows"]]}


OVERLAPPING = prevalence({60: 0.7}) | {
    "rows": prevalence({60: 0.7})["rows"] + prevalence({60: 0.4}, "frail")["rows"]
}


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"prevalence": OVERLAPPING}, "/prevalence/rows", "at age 60 add up to 1.1"),
        (
            {"prevalence": prevalence({70: 0.1}), "age": 65},
            "/prevalence/rows",
            "does not cover age 65",
        ),
        (
            {"prevalence": prevalence({60: 0.1}, "healthy")},
            "/prevalence/rows/0/state",
            "leave it out",
        ),
        ({"mortality": counted(0, 0)}, "/mortality/rows", "at age 59, where the exposure is zero"),
        ({"mortality": counted(2, 0)}, "/mortality/rows/0/exposure", "has deaths"),
        ({"mortality": mortality({60: 0.1, 61: 0})}, "/mortality/rows", "nobody dies"),
        (
            {"prevalence": prevalence({60: 0.1}), "mortality_variance": True},
            "/mortality_variance",
            "needs deaths",
        ),
    ],
)
def test_bad_input(api, fields, pointer, words):
    assert_refused(api, "sullivan", {"mortality": FLAT} | fields, pointer, words)


def compression(rate, share, **fields):
    def period(rate, share, size):
        return {
            "mortality": mortality({65: rate}, "rate"),
            "prevalence": prevalence({65: share}, sample_size=size),
        }

    return calculate(
        "compression",
        {"age": 65, "before": period(0.1, 0.2, 100), "after": period(rate, share, 400)} | fields,
    )


def test_compression_has_its_closed_form_standard_errors():
    result = compression(0.08, 0.1, years_between=10, standard_population=[{"age": 65, "count": 7}])
    (row,) = result.tables["decomposition"]
    assert [row["survival_increment"], row["morbidity_decrement"], row["change"]] == approx(
        [0.5, 1.25, -0.75]
    )
    assert row["survival_increment_standard_error"] == approx(2.5 * 0.04)
    assert row["morbidity_decrement_standard_error"] == approx(12.5 * np.hypot(0.04, 0.015))
    assert row["change_t"] == approx(-0.75 / np.hypot(10 * 0.04, 12.5 * 0.015))
    assert one(result, "standardised_rates", "annual_decline", standard="given") == approx(
        1 - 0.5**0.1
    )
    assert not one(result, "summary", "mortality_compressed")


@pytest.mark.parametrize(
    ("rate", "share", "verdict"),
    [
        (0.08, 0.1, "compression"),
        (0.08, 0.19, "expansion"),
        (0.08, 0.3, "deterioration"),
        (0.1, 0.2, "unchanged"),
    ],
)
def test_verdicts(rate, share, verdict):
    assert one(compression(rate, share), "decomposition", "verdict") == verdict


@given(st.integers(0, 999))
def test_the_parts_add_up_and_agree_with_sullivan_on_unlike_bands(seed):
    rng = np.random.default_rng(seed)

    def period(step, band):
        survey = prevalence({age: rng.random() / 2 for age in range(60, 100, band)}, sample_size=50)
        survey["rows"] += prevalence(
            {age: rng.random() / 2 for age in range(60, 100, band)}, "frail", sample_size=50
        )["rows"]
        return {
            "mortality": mortality(
                {age: 0.01 + rng.random() / 5 for age in range(60, 100, step)}, "rate"
            ),
            "prevalence": survey,
        }

    periods = {"before": period(5, 10), "after": period(1, 7)}
    result = calculate("compression", {"age": 65} | periods)
    rows = frame(result, "decomposition").set_index("state")
    assert list(rows.change) == approx(list(rows.survival_increment - rows.morbidity_decrement))
    by_age = frame(result, "decomposition_by_age").groupby("state").morbidity_decrement.sum()
    assert list(by_age[rows.index]) == approx(list(rows.morbidity_decrement))
    for name, fields in periods.items():
        alone = frame(calculate("sullivan", fields), "expectancies", age=65).set_index("state")
        assert rows[name]["frail"] == approx(alone.years["frail"])
        assert rows[f"{name}_standard_error"]["any_disability"] == approx(
            alone.standard_error["healthy"]
        )


def test_a_fixed_gain_cannot_pass_life_expectancy():
    life = [{"year": 2000, "value": 10}, {"year": 2050, "value": 10}]
    result = calculate(
        "active-life-projections",
        {"alternatives": [{"name": "a", "share": 0.9, "gain": 1, "life_expectancies": life}]},
    )
    assert one(result, "projections", "dependent_years", method="fixed_gain", year=2050) == 0
    assert "gain_capped" in codes(result)


def test_a_table_that_stops_early_is_warned_of():
    (warning,) = calculate("sullivan", {"mortality": mortality({60: 0.1, 70: 0.05})}).warnings
    assert warning["code"] == "closure_matters"
    assert warning["message"].startswith(f"{0.9 * 19.5 / (9.5 + 0.9 * 19.5):.1%}")
    assert not calculate("sullivan", {"mortality": mortality({75: 0.4, 85: 0.2})}).warnings


def test_death_rates_per_hundred_are_warned_of():
    table = mortality({65: 1.2, 66: 1.3, 67: 1.4}, "rate")
    assert "implausible_value" in codes(calculate("sullivan", {"mortality": table}))


def test_a_surveys_own_standard_errors_replace_its_sample_sizes():
    """A design effect of 4 doubles the standard error."""
    body = {"mortality": mortality({65: 0.02, 80: 0.12}, "rate")}
    simple = prevalence({65: 0.2, 80: 0.2}, sample_size=400)
    complex_ = prevalence({65: 0.2, 80: 0.2}, sample_size=400, standard_error=0.04)
    plain, doubled = (
        frame(calculate("sullivan", body | {"prevalence": survey}), "expectancies").standard_error
        for survey in (simple, complex_)
    )
    assert list(doubled) == approx(list(2 * plain))


def test_each_scenario_has_the_gompertz_slope_of_its_own_ages():
    rates = {
        age: 0.002 * np.exp(0.05 * (age - 50) + 0.05 * max(age - 70, 0)) for age in range(50, 96)
    }
    scenarios = [{"name": "old", "overrides": {"slope_ages": [72, 90]}}]
    request = {
        "mortality": mortality(rates, "rate"),
        "slope_ages": [50, 68],
        "scenarios": scenarios,
    }
    slopes = frame(calculate("sullivan", request), "summary").gompertz_slope
    assert slopes.tolist() == approx([0.05, 0.1], rel=1e-3)
