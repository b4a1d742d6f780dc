import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

from sojourn import calculate
from sojourn.parameters import builtin
from tests.support import RATES, assert_refused, codes, frame, laws, mortality, one, post, table
from tests.valuation.contracts import care, flow, present_values, value

Q = np.array([[-0.15, 0.1], [0.3, -0.5]])
PEOPLE = [{"age": 65, "state": "active", "count": 100}, {"age": 69, "state": "active", "count": 0}]
MEN = {"ref": "builtin.rickayzen-walsh-male"}


def request(**fields):
    return {"model": table(), "start_year": 2000, "end_year": 2004, "population": PEOPLE} | fields


def project(**fields):
    return calculate("population-projections", request(**fields))


@pytest.mark.parametrize("ages", ["exact", "grouped"])
@pytest.mark.parametrize(
    "model", [table(), laws(), table(ages=65 + np.arange(24) / 12, step=1 / 12)]
)
def test_constant_rates_move_a_cohort_by_the_matrix_exponential(model, ages):
    result = project(
        model=model, ages=ages, end_year=2007, unit_costs={"dependent": 10}, cost_inflation=0.1
    )
    expected = 100 * expm(7 * Q)[0]
    assert list(frame(result, "population", year=2007, age=69)["count"]) == approx(expected)
    assert one(result, "costs", "cost", year=2007) == approx(expected[1] * 10 * 1.1**7)
    assert one(
        result, "flows", "count", year=2000, from_state="active", state="dependent"
    ) == approx(100 * expm(Q)[0, 1])
    assert one(result, "totals", "growth", year=2001, state="active") == approx(expm(Q)[0, 0] - 1)


def test_a_later_entrant_meets_that_years_rates():
    model = mortality({})
    model["rows"] = [
        {"age": a, "year": y, "value": q}
        for a in (65, 66, 67)
        for y, q in ((2000, 0.1), (2002, 0.5))
    ]
    people = [{"age": age, "count": 100} for age in (65, 66, 67)]
    result = project(
        model=model, ages="exact", population=people, entrants=[{"year": 2002, "count": 10}]
    )
    assert list(frame(result, "population", year=2003)["count"]) == approx([0, 5, 300 * 0.81 * 0.5])


def test_a_stationary_population_stays_as_it_is_and_has_the_life_tables_expectancy():
    model = {"ref": "builtin.beekman-frye-male"}
    result = project(model=model, ages="exact", population=None, stationary_entrants=1_000)
    first, last = (
        frame(result, "population", year=year).query("age < 99")["count"] for year in (2000, 2004)
    )
    assert list(last) == approx(list(first))
    expected = one(
        calculate("life-tables", {"model": model}),
        "population_expectancies",
        "years",
        age=65,
        state="active",
    )
    assert one(result, "health_expectancies", "healthy_years", year=2004) == approx(
        expected, abs=1e-3
    )


@given(
    st.integers(0, 999),
    st.sampled_from(
        [("exact", "accumulate"), ("grouped", "accumulate"), ("grouped", "stationary")]
    ),
    st.booleans(),
)
def test_people_are_conserved_and_deaths_and_totals_are_matched(seed, rules, matching):
    rng = np.random.default_rng(seed)
    living, ages, years = ["active", "dependent"], range(65, 70), range(2001, 2005)
    target = dict(zip(ages, rng.uniform(0.2, 0.9, 5), strict=True))
    result = project(
        model=table(
            dict.fromkeys([*RATES, ("active", "gone")], lambda _: rng.random() / 12),
            "probability",
            states=[*living, "dead", "gone"],
        ),
        ages=rules[0],
        open_group=rules[1],
        population=[
            {"age": a, "state": s, "count": rng.uniform(1, 99)} for a in ages for s in living
        ],
        entrants=[{"year": year, "count": rng.uniform(1, 99)} for year in years],
        migration=[{"year": year, "age": 67, "count": rng.uniform(-60, 60)} for year in years],
        totals=[{"year": 2002, "count": 400}, {"year": 2003, "age": 66, "count": 50}],
        population_mortality=mortality(target) if matching else None,
    )
    balance, people = frame(result, "balance"), frame(result, "population")
    totals = people.groupby("year")["count"].sum()
    assert list(balance.start + balance.entrants + balance.migrants - balance.deaths) == approx(
        list(totals[1:])
    )
    assert list(balance.start) == approx(list(totals[:-1])) and totals[2002] == approx(400)
    exits = frame(result, "flows").query("state in ['dead', 'gone']").groupby("year")["count"].sum()
    assert list(exits) == approx(list(balance.deaths))
    by_age = people.groupby(["year", "age"])["count"].sum()
    assert by_age[2003, 66] == approx(50)
    if matching and rules[0] == "exact":
        for row in frame(result, "deaths").itertuples():
            assert row.count == approx(by_age[row.year, row.age] * target[row.age], abs=1e-9)


def test_deaths_that_cannot_be_matched_are_named():
    people = [
        {"age": age, "state": s, "count": 1}
        for age in range(65, 70)
        for s in ("active", "dependent")
    ]
    result = project(
        population=people, ages="exact", population_mortality=mortality({65: 0.5, 66: 0.01})
    )
    (warning,) = (w for w in result.warnings if w["code"] == "deaths_not_matched")
    assert "age 66 in 2000" in warning["message"]


@pytest.mark.parametrize("trends", ["A", "E", "Q"])
def test_the_graded_model_matches_the_populations_mortality(trends):
    scenarios = [{"name": "s", "overrides": {"model": {"trends": trends}}}]
    fields = {
        "start_year": 1986,
        "end_year": 1996,
        "ages": "exact",
        "stationary_entrants": 1,
        "population": None,
    }
    result = project(model=MEN, scenarios=scenarios, **fields)
    alive = (
        frame(result, "population", scenario="s", year=1991)
        .groupby("age")["count"]
        .sum()
        .to_numpy()
    )
    rows = builtin.load(MEN["ref"]).mortality.rows
    expected = np.reshape([row.value for row in rows], (2, -1)).mean(axis=0)
    assert (frame(result, "deaths", scenario="s", year=1991)["count"] / alive)[
        :-1
    ].to_numpy() == approx(expected[:-1], abs=1e-9)


def test_the_graded_model_works_in_life_tables_and_valuations():
    cohort = calculate(
        "life-tables",
        {"model": MEN, "start": {"age": 65, "year": 1990}, "reading": "cohort", "timing": "start"},
    )
    years = one(cohort, "population_expectancies", "years", age=65, state="grade_9")
    flows = (
        care(in_states=["grade_9"], timing="advance"),
        flow("monthly", in_states=["grade_9"], timing="advance", frequency=12),
    )
    found = present_values(value(*flows, model=MEN, interest=0, policy={"year": 1990}))
    assert found["care"] == approx(years, rel=1e-9) and found["monthly"] == approx(years, rel=0.03)


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        (
            {"population": [*PEOPLE, {"age": 66.5, "count": 1}]},
            "/population/2/age",
            "one of 65, 66",
        ),
        (
            {"population": [*PEOPLE, {"age": 66, "state": "dead", "count": 1}]},
            "/population/2/state",
            "living",
        ),
        ({"population": [*PEOPLE, PEOPLE[0]]}, "/population/2", "same people"),
        ({"population": [*PEOPLE, {"age": 60, "count": 1}]}, "/model", "outside the model"),
        ({"entrants": [{"year": 2000, "count": 1}]}, "/entrants/0/year", "one of 2001"),
        ({"totals": [{"year": 2001, "age": 65, "count": 1}]}, "/totals", "nobody is alive"),
        ({"end_year": 1999}, "/end_year", "from start_year"),
        ({"unit_costs": {"ill": 1}}, "/unit_costs/ill", "not one of"),
    ],
)
def test_bad_input(api, fields, pointer, words):
    assert_refused(api, "population-projections", request(**fields), pointer, words)


def banded_prevalence(api, model):
    fields = {
        "start_year": 1986,
        "end_year": 1986,
        "ages": "exact",
        "stationary_entrants": 1,
        "population": None,
    }
    people = frame(
        post(api, "population-projections", request(model=model, **fields)), "population"
    )
    weights = [
        {"age": age, "count": count} for age, count in people.groupby("age")["count"].sum().items()
    ]
    counts = people.groupby([np.minimum(people.age // 10 * 10, 80), "state"])["count"].sum()
    return (counts / counts.groupby(level=0).transform("sum")).drop("able", level=1), weights


@pytest.mark.parametrize("sex", ["male", "female"])
def test_calibration_from_a_distant_start_reproduces_known_prevalence(api, sex):
    name = f"builtin.rickayzen-walsh-{sex}"
    known, weights = banded_prevalence(api, {"ref": name})
    distant = builtin.load(name).model_dump(mode="json") | {"deterioration": 1.6}
    distant["onset"] |= {"young": 0.02, "old": 0.2, "steepness": 1.3, "midpoint": 60}
    distant["severity"] = {"young": 0.4, "steepness": 1.02, "midpoint": 50, "widths": [1] + [3] * 9}
    rows = [{"age": age, "state": state, "value": share} for (age, state), share in known.items()]
    body = {
        "model": distant,
        "prevalence": {"type": "prevalence_table", "rows": rows},
        "population": weights,
        "starts": 4,
    }
    run = post(api, "prevalence-calibrations", body)
    assert len(frame(run, "parameters")) == {"male": 18, "female": 17}[sex]
    assert frame(run, "fit").difference.abs().max() < 1e-3 and "not_converged" not in codes(run)
    again, _ = banded_prevalence(api, {"run": run["id"]})
    assert list(again) == approx(list(known), abs=1e-3)


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        ("open_age_held", {"model": table(ages=range(65, 71))}),
        ("implausible_value", {"cost_inflation": 3}),
        ("rows_left_out", {"entrants": [{"year": 2005, "count": 1}]}),
    ],
)
def test_likely_mistakes_are_warned_of(code, fields):
    assert code in codes(project(**fields)) - codes(project())


def test_a_calibration_to_too_few_cells_is_warned_of():
    rows = [{"age": 70, "state": f"grade_{grade}", "value": 0.02} for grade in range(1, 11)]
    survey = {"type": "prevalence_table", "rows": rows}
    asked = {"model": MEN, "prevalence": survey, "starts": 1, "max_iterations": 1}
    assert "not_identified" in codes(calculate("prevalence-calibrations", asked))
