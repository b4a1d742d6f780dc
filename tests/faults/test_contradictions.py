"""Inputs that contradict each other, or mean something else."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

from sojourn import InvalidRequestError, calculate
from sojourn.calculations.registry import CALCULATIONS
from tests.calculations import panels
from tests.calculations.test_ageing import answered, responses
from tests.faults.cases import FOLDER, case, message, run
from tests.readers.files import content, upload
from tests.support import assert_refused, codes, frame, one, post, public, records, refusal
from tests.valuation.contracts import care, premium, value

SURVEY = panels.simulate(300, 1)
FIRST_AGES = SURVEY.groupby("id").age.transform("first")


def fit(visits, **fields):
    return calculate("panel-fits", panels.fit_request(visits, **fields))


def test_time_in_months_is_refused_by_person_and_cause(api):
    body = case("panel-fits.time-in-months")
    assert_refused(api, "panel-fits", body, "/data/rows/1", "person 'a'")
    assert_refused(api, "panel-fits", body, "/data/rows/1", "time seems to be in months")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"time": SURVEY.time * 12}, "in months"),
        ({"time": SURVEY.time / 2}, "count waves 2 years apart"),
        ({"time": SURVEY.time / 2, "age": np.floor(SURVEY.age)}, "count waves"),
        ({"age": FIRST_AGES}, "repeat the first age"),
        ({"age": SURVEY.age * 12}, "age seems to be in months"),
    ],
)
def test_age_and_time_must_advance_together(changes, cause):
    visits = SURVEY.assign(**changes)
    with pytest.raises(InvalidRequestError, match=f"person '.*{cause}"):
        fit(visits, covariates=["age"], age_grid=1)
    # Where age does not advance between visits, the coefficients can be right in their own units.
    for covariates in (["age"], []):
        warning = message(fit(visits, covariates=covariates), "clocks_differ")
        assert cause in warning and "person '" not in warning


def test_whole_ages_pass_and_a_mistyped_age_is_located():
    assert not fit(SURVEY.assign(age=np.floor(SURVEY.age)), covariates=["age"], age_grid=1).warnings
    mistyped = SURVEY.assign(age=SURVEY.age + 10 * (SURVEY.index == 1))
    assert "row 2," in message(fit(mistyped, covariates=["age"], age_grid=1), "clocks_differ")


def test_the_ageing_fits_check_their_clocks_too():
    body = CALCULATIONS["risk-factor-fits"].example
    rows = [row | {"time": 12 * row["time"]} for row in body["data"]["rows"]]
    with pytest.raises(InvalidRequestError, match="in months"):
        calculate("risk-factor-fits", body | {"data": {"type": "panel", "rows": rows}})


@pytest.mark.parametrize(
    ("name", "values", "held"),
    [
        ("Age", SURVEY.age, True),
        ("centred", (75 - SURVEY.age) / 10, True),
        ("band", np.where(SURVEY.age < 80, "65-79", "80+"), True),
        ("first_age", FIRST_AGES, False),
        ("weather", np.random.default_rng(0).normal(size=len(SURVEY)), False),
    ],
)
def test_a_covariate_that_moves_with_time_is_said_to_be_held(name, values, held):
    result = fit(SURVEY.assign(**{name: values}), covariates=[name])
    assert (repr(name) in message(result, "covariate_held")) == held


def test_exact_times_give_events_over_exposure():
    assert "exact_times" in message(run("panel-fits.exact-living"), "exact_entry_living")
    result = run("panel-fits.exact-living", exact_times=True)
    assert list(frame(result, "rates").rate) == approx([2 / 10, 1 / 10, 2 / 3], rel=1e-5)
    errors = frame(result, "parameters").standard_error
    assert list(errors) == approx(1 / np.sqrt([2, 1, 2]), rel=1e-4) and not result.warnings


def test_exact_times_need_each_move_to_be_a_direct_one(api):
    body = case("panel-fits.exact-living") | {"exact_times": True}
    del body["transitions"][1]
    assert_refused(api, "panel-fits", body, "/data/rows/4", "forbids")


def test_exact_times_give_msms_likelihood():
    rows = pd.read_csv(public("cav.csv")).rename(columns={"PTNUM": "id", "years": "time"})
    body = {
        "data": {"type": "panel", "rows": records(rows[["id", "time", "state"]].astype(object))},
        "states": list("1234"),
        "transitions": [{"from": a, "to": b} for a in "123" for b in "1234" if a != b],
        "exact_times": True,
    }
    result = calculate("panel-fits", body)
    assert one(result, "summary", "minus_2_log_likelihood") == approx(4490.156, abs=0.01)
    assert frame(result, "parameters").estimate.iloc[0] == approx(-2.68841, abs=1e-4)


WEEK = 7 / 365.25
# By the years between two visits: home to home and to hospital; hospital to home and to hospital.
STAYS = {
    WEEK: [200, 4, 266, 130],
    5.0: [527, 20, 51, 2],
}


def test_short_stays_are_not_capped():
    pairs = [(a, b) for a in ("home", "hospital") for b in ("home", "hospital")]
    people = [
        (gap, pair)
        for gap, counts in STAYS.items()
        for pair, count in zip(pairs, counts, strict=True)
        for _ in range(count)
    ]
    rows = [
        {"id": number, "time": time, "state": state}
        for number, (gap, pair) in enumerate(people)
        for time, state in zip((0, gap), pair, strict=True)
    ]
    body = {"data": {"type": "panel", "rows": rows}, "states": ["home", "hospital"]}
    result = calculate(
        "panel-fits", body | {"transitions": [{"from": a, "to": b} for a, b in pairs[1:3]]}
    )

    def loss(logs):
        rates, total = np.exp(logs), 0
        for gap, counts in STAYS.items():
            admitted, discharged = rates / rates.sum() * -np.expm1(-rates.sum() * gap)
            total -= counts @ np.log([1 - admitted, admitted, discharged, 1 - discharged])
        return total

    best = minimize(loss, [0, 4], method="Nelder-Mead", tol=1e-10)
    assert list(frame(result, "rates").rate) == approx(np.exp(best.x), rel=1e-5)
    assert np.exp(best.x[0]) == approx(2.17, abs=0.005) and not result.warnings
    late = frame(result, "prevalence", state="hospital").expected.iloc[-1]
    assert late == approx(1 / (1 + np.exp(best.x[1] - best.x[0])), rel=1e-4)


def test_occurrence_and_exposure_are_for_the_age_in_their_row():
    """The chance of dying in a wave is (age - 60) / 50, given exactly by the weights."""
    for ages in (np.arange(66.125, 80, 0.25), np.arange(66, 80), np.arange(66, 80, 2)):
        rows = [
            {
                "id": f"{age} {state}",
                "time": time,
                "state": seen,
                "age": age + time,
                "weight": weight,
            }
            for age in ages.tolist()
            for state, weight in (("dead", (age - 60) / 50), ("alive", (110 - age) / 50))
            for time, seen in ((0, "alive"), (2, state))
        ]
        body = {"data": {"type": "panel", "rows": rows}, "states": ["alive", "dead"]}
        body |= {"transitions": [{"from": "alive", "to": "dead"}], "covariates": ["age"]}
        found = frame(
            calculate("panel-fits", body | {"method": "occurrence_exposure"}), "probabilities"
        )
        assert list(found.age) == list(range(66, 80, 2))
        # The first and last rows have neighbours on one side only.
        assert found.value.to_numpy()[1:-1] == approx((found.age.to_numpy()[1:-1] - 60) / 50)
        assert found.value.to_numpy() == approx((found.age.to_numpy() - 60) / 50, abs=0.0101)


def test_a_state_that_pays_premiums_and_never_lapses_is_warned_of():
    result = run("valuations.lapses-stop")
    assert one(result, "summary", "benefits_value") == approx(27_417, abs=0.5)
    assert "about 32% less: lapse.states" in message(result, "state_never_lapses")
    lapse = case("valuations.lapses-stop")["lapse"]
    result = run("valuations.lapses-stop", lapse=lapse | {"states": ["h", "mild"]})
    assert (
        one(result, "summary", "benefits_value") == approx(18_534, abs=0.5) and not result.warnings
    )
    waived = premium(in_states=["active", "dependent"], waived_by="care")
    assert not value(waived, care(elimination_days=90), lapse=lapse).warnings
    simulated = calculate("simulations", case("valuations.lapses-stop"))
    assert codes(simulated) == {"state_never_lapses"}


def test_attributes_named_like_terms_are_warned_of_until_they_are_used():
    assert "term_columns" in message(run("portfolio-valuations.term-columns"), "term_column_unused")
    body = case("portfolio-valuations.term-columns")
    terms = ("elimination_days", "lifetime_years")
    body["term_columns"] = [{"column": term, "cash_flow": "care", "term": term} for term in terms]
    body["policies"]["rows"] += [
        {"id": "c", "age": 70, "premium": 1},
        {"id": "d", "age": 70, "premium": 1, "attributes": {"lifetime_years": -1}},
    ]
    result = calculate("portfolio-valuations", body | {"outputs": ["policies", "rejected"]})
    assert codes(result) == {"policies_rejected"}
    assert "lifetime_years" in one(result, "rejected", "reason", id="d")
    for name, days, years in (("a", 0, 6), ("b", 365, 2), ("c", 90, 3)):
        benefit = care(
            in_states=["disabled"], amount=60_000, elimination_days=days, lifetime_years=years
        )
        single = value(benefit, model={"ref": "builtin.hrs-female"}, policy={"age": 70})
        assert one(result, "policies", "benefits_value", id=name) == approx(
            one(single, "summary", "benefits_value"), rel=1e-4
        )


def test_anniversaries_follow_the_calendar(api):
    file = (FOLDER / "anniversary.csv").read_text()
    query = {"type": "policies", "valuation_date": "2027-01-01"}
    upload(api, file, name="anniv", **query).raise_for_status()
    result = post(api, "portfolio-valuations", case("portfolio-valuations.anniversary"))
    assert list(frame(result, "policies").premiums_value) == approx([20_328] * 5, abs=1)
    file = "id,birth_date,issue_date\na,1960-02-29,2020-01-31\nb,1957-03-01,2026-02-14\n"
    rows = content(api, file, **query | {"valuation_date": "2027-02-28"})["rows"]
    assert [row["age"] for row in rows] == approx([67, 70 - 1 / 28 / 12])
    assert [row["years_in_force"] for row in rows] == approx([7 + 1 / 12, 1 + 0.5 / 12])


def test_a_fits_warnings_follow_its_product_in_python(api):
    product = run("panel-fits.exact-living").product
    body = {"model": product, "start": {"age": 65}}
    for result in (calculate("life-tables", body), post(api, "life-tables", body)):
        assert "not_identified" in message(result, "source_warning")
    assert calculate("life-tables", body).warnings == calculate("life-tables", body).warnings


def test_an_unknown_kind_or_type_is_refused_with_the_known_ones(api):
    pointer, detail = refusal(api.get("/v1/runs", params={"kind": "valuation"}))
    assert pointer == "/query/kind" and "'valuations'" in detail
    pointer, detail = refusal(api.get("/v1/parameter-sets", params={"type": "mortality"}))
    assert pointer == "/query/type" and "'mortality_table'" in detail


@pytest.mark.parametrize(("items", "noisy"), [(12, True), (400, False)])
def test_noise_in_membership_scores_is_measured(items, noisy):
    rng, size = np.random.default_rng(2), 300
    profiles = np.tile([[[0.95, 0.05]], [[0.05, 0.95]]], (1, items, 1))
    scores, ids = rng.dirichlet([0.5, 0.5], size), np.arange(size)
    rows = []
    for time in (0, 2):
        given = answered(scores, profiles, rng)
        rows += responses(given, id=ids, time=0 * ids + time, age=70 + ids % 20 + time)
        scores = scores @ [[0.85, 0.15], [0.3, 0.7]]
    rows += [{"id": int(i), "time": 3, "state": "dead" if i % 3 else "alive"} for i in ids]
    listed = [
        {"name": f"q{j:03}", "levels": ["0", "1"], "probabilities": profiles[:, j].tolist()}
        for j in range(items)
    ]
    fixed = {"type": "membership_profiles", "profiles": ["well", "frail"], "items": listed}
    body = {"data": {"type": "responses", "rows": rows}, "profiles": fixed, "step": 2}
    assert ("scores_noisy" in codes(calculate("membership-fits", body))) == noisy
