import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from sojourn import CalculationFailedError, InvalidRequestError, calculate
from tests.support import (
    RATES,
    SICKNESS_LAWS,
    SICKNESS_STATES,
    codes,
    frame,
    laws,
    mortality,
    one,
    post,
    table,
)

Q = np.array([[-0.15, 0.1], [0.3, -0.5]])
EVERYTHING = ["expectancies", "population_expectancies", "occupancy", "variability", "entries"]


def run(model, **request):
    return calculate("life-tables", {"model": model} | request)


def matrix(result, name="expectancies", column="years", age=65, scenario="base"):
    rows = frame(result, name, age=age, scenario=scenario)
    return rows[column].to_numpy(float).reshape(rows.from_state.nunique(), -1)


def life_expectancy(result, age, scenario="base"):
    return frame(result, "population_expectancies", age=age, scenario=scenario).years.sum()


@pytest.mark.parametrize(
    "model",
    [
        table(),
        table(ages=range(65, 90, 5), step=5),
        table(ages=[round(65 + month / 12, 4) for month in range(30)], step=0.0833),
        laws(),
    ],
)
def test_constant_rates_give_the_closed_forms_over_http(api, model):
    result = post(api, "life-tables", {"model": model, "start": {"age": 65}, "outputs": EVERYTHING})
    years = np.linalg.inv(-Q)
    assert matrix(result) == approx(years, rel=1e-9)
    squares = 2 * years * np.diag(years)
    deviations = matrix(result, "variability", "standard_deviation")
    assert deviations == approx(np.sqrt(squares - years**2), rel=1e-9)
    chances = np.array([[1, 0.1 / 0.15, 1], [0.3 / 0.5, 1, 1]])
    assert matrix(result, "entries", "probability") == approx(chances, rel=1e-9)
    waits = np.column_stack([[0, 1 / 0.5], [1 / 0.15, 0], years.sum(axis=1)])
    assert matrix(result, "entries", "mean_age") == approx(65 + waits, rel=1e-9)
    assert matrix(result, "entries", "spells")[:, :2] == approx(years * -np.diag(Q), rel=1e-9)
    for age, rows in frame(result, "occupancy").groupby("age"):
        assert rows.probability.to_numpy()[:2] == approx(expm(Q * (age - 65))[0], abs=1e-9)


@pytest.mark.parametrize("step", [1, 2])
def test_every_timing_gives_its_closed_form(step):
    model, identity = table(ages=range(65, 75, step), step=step), np.eye(2)
    at_start = step * np.linalg.inv(identity - expm(step * Q))
    expected = {
        "linear": np.linalg.inv(-Q),
        "start": at_start,
        "end": at_start - step * identity,
        "beekman_frye": at_start + np.array([0.5, 0]),
    }
    for timing, years in expected.items():
        assert matrix(run(model, timing=timing)) == approx(years, rel=1e-9)


def test_probabilities_under_exponential_timing_give_the_rates_result():
    step = expm(np.array([[-0.15, 0.1, 0.05], [0.3, -0.5, 0.2], [0, 0, 0]]))
    values = dict(zip(RATES, step[[0, 0, 1, 1], [1, 2, 0, 2]], strict=True))
    result = run(table(values, "probability"), timing="exponential")
    assert matrix(result) == approx(np.linalg.inv(-Q), rel=1e-9)
    assert "no_exact_rates" not in codes(result)


def sickness_generator(age, factor=1):
    rate = [a + b * np.exp(c * age) for a, b, c in SICKNESS_LAWS.values()]
    onset = rate[0] * factor
    return np.array([[-onset - rate[1], onset], [rate[2], -rate[2] - rate[3]]])


def thiele(pieces):
    years = np.zeros(4)
    for span, factor in pieces:
        years = solve_ivp(
            lambda age, e, f=factor: (
                -np.eye(2) - sickness_generator(age, f) @ e.reshape(2, 2)
            ).ravel(),
            *(span, years, "Radau"),
            rtol=1e-11,
            atol=1e-13,
        ).y[:, -1]
    return years.reshape(2, 2)


def test_laws_are_integrated_with_age_advancing_even_where_they_are_stiff():
    stress = {"from": "healthy", "to": "sick", "multiply": 2, "ages": [70.3, 84]}
    result = run(
        laws(SICKNESS_LAWS, SICKNESS_STATES),
        start={"age": 50.5},
        closure="truncate",
        scenarios=[{"name": "stress", "adjustments": [stress]}],
    )
    for age in (50.5, 100.5, 128.5):
        assert matrix(result, age=age) == approx(thiele([((130, age), 1)]), abs=1e-8)
    expected = thiele([((130, 85), 1), ((85, 70.3), 2), ((70.3, 50.5), 1)])
    assert matrix(result, age=50.5, scenario="stress") == approx(expected, abs=1e-8)


def test_statistics_of_a_chain_match_every_path_counted():
    rng = np.random.default_rng(5)
    steps = rng.dirichlet(np.ones(3), size=(5, 2))
    values = {
        pair: lambda age, i=i, j=j: steps[(age - 65) // 2, i, j]
        for pair, (i, j) in zip(RATES, [(0, 1), (0, 2), (1, 0), (1, 2)], strict=True)
    }
    model = table(values, "probability", range(65, 75, 2), step=2)
    result = run(model, closure="truncate", outputs=EVERYTHING)
    paths = np.array([(0, *path) for path in np.ndindex(*[3] * 5)])
    whole = np.concatenate([steps, np.tile([[[0, 0, 1]]], (5, 1, 1))], axis=1)
    chance = whole[np.arange(5), paths[:, :-1], paths[:, 1:]].prod(axis=1)
    inside = paths == 1
    years = inside[:, :-1].sum(axis=1) + inside[:, 1:].sum(axis=1)
    ever = inside.any(axis=1)
    cell = {"age": 65, "from_state": "active", "state": "dependent"}
    assert one(result, "variability", "standard_deviation", **cell) == approx(
        np.sqrt(chance @ years**2 - (chance @ years) ** 2)
    )
    assert one(result, "entries", "probability", **cell) == approx(chance @ ever)
    assert one(result, "entries", "mean_age", **cell) == approx(
        np.average(64 + 2 * inside.argmax(axis=1), weights=chance * ever)
    )
    spells = (inside[:, 1:] & ~inside[:, :-1]).sum(axis=1)
    assert one(result, "entries", "spells", **cell) == approx(chance @ spells)


@given(
    st.integers(0, 999),
    st.integers(1, 5),
    st.sampled_from(["linear", "exponential", "start", "end", "beekman_frye"]),
    st.sampled_from(["probability", "rate"]),
)
def test_no_timing_creates_or_loses_people(seed, living, timing, measure):
    rng = np.random.default_rng(seed)
    states = ["dead", *(f"s{i}" for i in range(living)), "lapsed"]
    values = {
        (a, b): lambda _: rng.random() / len(states) for a in states[1:-1] for b in states if a != b
    }
    mix = {state: rng.random() for state in states[1:-1]}
    result = run(table(values, measure, states=states), timing=timing, start={"mix": mix})
    occupancy = frame(result, "occupancy")
    assert occupancy.probability.min() >= 0
    assert occupancy.groupby("age").probability.sum().to_numpy() == approx(1, abs=1e-12)
    alive = occupancy[(occupancy.age == 67) & occupancy.state.isin(mix)].probability.to_numpy()
    assert frame(result, "population_expectancies", age=67).years.to_numpy() == approx(
        alive / alive.sum() @ matrix(result, age=67)
    )


def test_an_abridged_table_uses_ax_and_its_open_group_is_not_one_year_wide():
    model = mortality({0: 0.1, 1: 0.02, 5: 0.25}, "rate")
    model["rows"][0] |= {"measure": "probability", "ax": 0.2}
    q = 4 * 0.02 / (1 + 2 * 0.02)
    assert life_expectancy(run(model), 0) == approx(0.92 + 0.9 * (4 * (1 - q / 2) + (1 - q) / 0.25))


@pytest.mark.parametrize("timing", ["linear", "exponential"])
def test_an_open_probability_is_yearly(timing):
    assert life_expectancy(run(mortality({80: 0.3, 85: 0.2}), timing=timing), 85) == approx(4.5)


def test_the_last_age_is_neither_dropped_nor_doubled():
    for closure in ("constant", "truncate"):
        result = run(mortality({98: 0.5, 99: 1}), closure=closure)
        assert life_expectancy(result, 98) == approx(0.75 + 0.25)


def test_ages_that_nobody_reaches_have_no_population_rows():
    result = run(mortality({98: 1, 99: 0.5, 100: 0.5}))
    assert list(frame(result, "population_expectancies").age) == [98]
    assert one(result, "expectancies", "years", age=99) == approx(1.5)


def test_high_rates_refuse_the_linear_rule():
    with pytest.raises(CalculationFailedError, match=r"age 90.*too high.*'exponential'"):
        run(mortality({85: 0.1, 90: 0.6, 95: 0.7}, "rate"), timing="linear")


def test_a_closure_in_which_nobody_dies_is_refused_and_names_the_scenario():
    immortal = [{"name": "immortal", "adjustments": [{"to": "dead", "multiply": 0}]}]
    with pytest.raises(CalculationFailedError, match="scenario 'immortal', nobody in 'active'"):
        run(table(), scenarios=immortal)
    assert life_expectancy(
        run(table(), scenarios=immortal, closure="truncate"), 65, "immortal"
    ) == approx(5)


@pytest.mark.parametrize("closure", ["constant", "truncate"])
def test_a_closure_warns_only_where_it_holds_over_one_percent(closure):
    def warnings(last):
        model = table({("a", "d"): 0.1}, ages=range(last), states=["a", "d"])
        return run(model, closure=closure).warnings

    assert f"{np.exp(-4.6):.1%}" in warnings(46)[0]["message"]
    assert not warnings(47)


def dated_mortality(**fields):
    values = {
        (60, 2000): 0.1,
        (61, 2000): 0.2,
        (62, 2000): 1,
        (60, 2002): 0.3,
        (61, 2002): 0.6,
        (62, 2002): 1,
    }
    rows = [{"age": age, "year": year, "value": q} for (age, year), q in values.items()]
    return {"type": "mortality_table", "measure": "probability", "rows": rows} | fields


def test_period_and_cohort_readings():
    def survivors(model, **request):
        return one(run(model, **request), "occupancy", "probability", age=62, state="alive")

    assert survivors(dated_mortality(), start={"year": 2002}) == approx(0.7 * 0.4)
    assert survivors(dated_mortality(), start={"year": 2001}, reading="cohort") == approx(0.9 * 0.4)
    linear = dated_mortality(year_interpolation="linear")
    assert survivors(linear, start={"year": 2000}, reading="cohort") == approx(0.9 * 0.6)
    assert {"year_held", "last_year_held"} <= codes(
        run(dated_mortality(), start={"year": 2001}, reading="cohort")
    )
    assert "period_assumed" in codes(run(linear, start={"year": 2000}))
    for start, words in [({}, "give the year"), ({"year": 1999}, "before the first year")]:
        with pytest.raises(InvalidRequestError, match=words):
            run(linear, start=start)


def test_a_log_linear_law_follows_age_year_and_covariates():
    law = {"type": "log_linear", "intercept": -4, "age_slope": 0.1, "base_age": 65}
    law |= {"year_slope": -0.02, "base_year": 2000, "coefficients": {"female": -0.5}}
    model = laws({}, ["a", "d"], covariates={"female": 1})
    model["transitions"] = [{"from": "a", "to": "d", "law": law}]
    for reading, slope in [("period", 0.1), ("cohort", 0.08)]:
        result = run(model, start={"age": 65, "year": 2010}, reading=reading)
        hazard = np.exp(-4.7) * np.expm1(20 * slope) / slope
        assert one(result, "occupancy", "probability", age=85, state="a") == approx(
            np.exp(-hazard), abs=1e-10
        )


def test_select_tables_keep_their_duration():
    model = mortality({60: 0.1, 61: 0.2, 62: 0.3, 63: 1})
    model["rows"] += [
        {"age": 60, "duration": 0, "value": 0.01},
        {"age": 61, "duration": 0, "value": 0.02},
        {"age": 61, "duration": 1, "value": 0.05},
    ]
    result = run(model)
    assert one(result, "occupancy", "probability", age=63, state="alive") == approx(
        0.99 * 0.95 * 0.7
    )
    with pytest.raises(InvalidRequestError, match="no value at age 62 and duration 1"):
        run(model, start={"age": 61})


def test_a_stay_that_depends_on_its_length_is_not_read_as_markov():
    model = table()
    model["rows"] = [
        row | {"duration": d, "value": row["value"] / (1 + d)}
        for row in model["rows"]
        for d in (0, 1)
    ]
    with pytest.raises(InvalidRequestError, match="depend on the time spent there"):
        run(model)


@pytest.mark.parametrize("step", [0.5, 2, 5])
def test_interest_compounds_within_a_step_of_any_length(step):
    ages = [65 + step * own for own in range(4)]
    model = table({("active", "dead"): 0.2}, "probability", ages, ["active", "dead"], step=step)
    found = calculate("life-tables", {"model": model, "interest": 0.06, "start": {"age": 65}})
    discount = 1.06**-step
    first = frame(found, "classical").iloc[0]
    assert first.annuity_due == approx(step / (1 - 0.8 * discount))
    assert first.insurance == approx(0.2 * discount / (1 - 0.8 * discount))
