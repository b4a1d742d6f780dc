"""Gaps by source and age, against worked figures, small steps and the two sides' runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sojourn import calculate
from tests.support import codes, frame, post, table

AGES = [65, 70, 75, 80, 85]
MOVES = [("well", "ill"), ("well", "dead"), ("ill", "well"), ("ill", "dead")]
STATES = ["well", "ill", "dead"]


def population(rates, prevalences, ages=AGES, bands=AGES, measure="rate", **survey):
    deaths = [{"age": age, "value": own} for age, own in zip(ages, rates, strict=True)]
    rows = [
        {"age": age, "state": "disabled", "value": own} | survey
        for age, own in zip(bands, prevalences, strict=True)
    ]
    return {
        "mortality": {"type": "mortality_table", "measure": measure, "rows": deaths},
        "prevalence": {"type": "prevalence_table", "rows": rows},
    }


def populations(**survey):
    return (
        population([0.016, 0.025, 0.042, 0.072, 0.17], [0.1, 0.14, 0.21, 0.31, 0.48], **survey),
        population([0.009, 0.015, 0.026, 0.049, 0.14], [0.12, 0.18, 0.28, 0.41, 0.62], **survey),
    )


def cohort(rates, ill, kind="rate", slope=0.0, last=115, **fields):
    if kind == "laws":
        laws = [
            {"type": "log_linear", "intercept": np.log(own), "age_slope": slope, "base_age": 65}
            for own in rates
        ]
        moves = [{"from": a, "to": b, "law": law} for (a, b), law in zip(MOVES, laws, strict=True)]
        model = {"type": "intensity_laws", "states": STATES, "transitions": moves}
    else:
        model = table(dict(zip(MOVES, rates, strict=True)), kind, range(65, last), STATES)
    return {"model": model, "start": {"age": 65, "mix": {"well": 1 - ill, "ill": ill}}} | fields


BEFORE, AFTER = ([0.05, 0.04, 0.2, 0.16], 0.1), ([0.07, 0.025, 0.18, 0.11], 0.14)


def request_of(before, after, state=None, **fields):
    kind = "life-tables" if "model" in before else "sullivan"
    return {
        "calculation": kind,
        "before": before,
        "after": after,
        "age": 65,
        "state": state,
    } | fields


def decomposed(*sides, **fields):
    return calculate("decompositions", request_of(*sides, **fields))


def totals(result):
    return frame(result, "totals").set_index("source")["years"].to_dict()


def test_the_worked_figures_of_sullivan(api):
    run = post(api, "decompositions", request_of(*populations(), "healthy"))
    assert [run["headline"][name] for name in ("before", "after")] == approx(
        [14.30517, 14.77738], abs=5e-6
    )
    by_mortality = [0.43185, 0.41423, 0.39289, 0.27977, 0.29821]
    by_prevalence = [-0.09697, -0.17896, -0.27435, -0.31192, -0.48254]
    assert list(frame(run, "contributions")["years"]) == approx(
        by_mortality + by_prevalence, abs=5e-6
    )
    assert totals(run) == approx({"mortality": 1.81696, "prevalence": -1.34475}, abs=5e-6)
    assert frame(run, "totals")["lower"].isna().all()


@pytest.mark.parametrize("kind", ["rate", "laws"])
def test_the_worked_figures_of_a_multistate_model(kind):
    found = decomposed(cohort(*BEFORE, kind), cohort(*AFTER, kind), state="well")
    assert totals(found) == approx(
        {
            "well -> ill": -2.41174,
            "well -> dead": 4.38784,
            "ill -> well": -0.50800,
            "ill -> dead": 1.83222,
            "start": -0.28957,
        },
        abs=5e-6,
    )
    assert found.headline["gap"] == approx(3.01075, abs=5e-6)


def test_each_age_has_what_small_steps_give_it():
    """Yearly probabilities with moves at mid-year, to age 68."""

    def years_well(values, ill):
        alive, years = np.array([1 - ill, ill]), 0
        for onset, death, recovery, ill_death in values:
            later = alive @ [[1 - onset - death, onset], [recovery, 1 - recovery - ill_death]]
            years, alive = years + (alive[0] + later[0]) / 2, later
        return years

    first, last = (np.tile(own[0], (3, 1)) for own in (BEFORE, AFTER))
    expected, step = np.zeros((3, 4)), (last - first) / 200
    for along in (np.arange(200) + 0.5) / 200:
        values, ill = first + along * (last - first), 0.1 + along * 0.04
        for cell in np.ndindex(3, 4):
            half = np.zeros((3, 4))
            half[cell] = step[cell] / 2
            expected[cell] += years_well(values + half, ill) - years_well(values - half, ill)
    sides = (cohort(*own, "probability", last=68, closure="truncate") for own in (BEFORE, AFTER))
    found = frame(decomposed(*sides, state="well"), "contributions").set_index(["source", "age"])
    for (age, move), years in np.ndenumerate(expected):
        assert found.loc[(" -> ".join(MOVES[move]), 65 + age), "years"] == approx(years, abs=1e-8)


def own_years(side, state, age=65):
    if "model" in side:
        rows = frame(calculate("life-tables", side), "population_expectancies", age=age)
    else:
        rows = frame(calculate("sullivan", side), "expectancies", age=age)
    return rows.loc[rows["state"] == state if state else slice(None), "years"].sum()


def assert_adds_up_and_turns(before, after, state, age=65):
    there, back = (
        frame(decomposed(*sides, state=state, age=age), "contributions").set_index(
            ["source", "age"]
        )
        for sides in ((before, after), (after, before))
    )
    gap = own_years(after, state, age) - own_years(before, state, age)
    assert there["years"].sum() == approx(gap, abs=1e-7)
    assert np.abs(there["years"] + back["years"]).max() < 1e-8


def values(count, low, high):
    return st.lists(st.floats(low, high), min_size=count, max_size=count)


@settings(max_examples=15)
@given(
    values(12, 0.004, 0.45),
    values(8, 0, 1),
    st.sampled_from(["rate", "probability"]),
    st.sampled_from([None, "healthy", "disabled"]),
)
def test_surveys_parts_add_up_and_turn(rates, shares, measure, state):
    """The two have other rows, bands and measures."""
    before = population(rates[:5], shares[:5])
    after = population(rates[5:], shares[5:], [60, 65, 66, 72, 80, 90, 95], [60, 68, 99], measure)
    assert_adds_up_and_turns(before, after, state)


@settings(max_examples=12)
@given(
    values(8, 0.01, 0.4),
    values(2, 0, 1),
    st.sampled_from(
        [
            ("rate", "laws", None),
            ("laws", "laws", None),
            ("probability", "probability", None),
            ("rate", "probability", "linear"),
            ("rate", "rate", "start"),
            ("rate", "rate", "beekman_frye"),
        ]
    ),
    st.sampled_from([None, "well", "ill"]),
    st.sampled_from([65, 70]),
)
def test_models_parts_add_up_and_turn(rates, ill, kinds, state, age):
    first, second, timing = kinds
    before = cohort(rates[:4], ill[0], first, slope=0.03, last=75, timing=timing)
    after = cohort(rates[4:], ill[1], second, slope=0.05, last=80, timing=timing)
    assert_adds_up_and_turns(before, after, state, age)


def test_the_gap_has_the_error_of_two_surveys_and_mortalitys_part_has_little():
    sides = populations(sample_size=500)
    errors = [
        frame(calculate("sullivan", side), "expectancies")["standard_error"][0] for side in sides
    ]
    found = decomposed(*sides, state="healthy")
    assert frame(found, "summary")["standard_error"][0] == approx(np.hypot(*errors), rel=1e-6)
    assert frame(found, "totals")["standard_error"][0] < errors[0] / 4
    assert list(frame(found, "interval_sources")["included"]) == [True, False, False]


def test_one_survey_on_both_sides_is_one_sample():
    before, after = populations(sample_size=500)
    found = decomposed(before, after | {"prevalence": before["prevalence"]}, state="healthy")
    assert frame(found, "totals", source="prevalence")["standard_error"].item() < 1e-6


def test_groups_in_one_fit_share_their_draws():
    """Only the effect of sex on death is unsure, so the interval is that of its two ends."""
    law = {"type": "log_linear", "intercept": -3, "coefficients": {"female": -0.4}}
    terms = [{"from": "alive", "to": "dead", "term": "female"}]
    model = {
        "type": "intensity_laws",
        "states": ["alive", "dead"],
        "transitions": [{"from": "alive", "to": "dead", "law": law}],
        "covariance": {"terms": terms, "matrix": [[0.01]]},
        "first_age": 65,
        "end_age": 70,
    }
    sides = [{"model": model | {"covariates": {"female": own}}} for own in (0, 1)]
    (row,) = decomposed(*sides, uncertainty={"draws": 999}).tables["summary"]
    ends = np.exp(3.4 + np.array([-0.196, 0.196])) - np.exp(3)
    assert [row["lower"], row["upper"]] == approx(ends, abs=0.8)


def test_runs_are_compared_by_reference_with_scenarios_and_replayed(api):
    before, after = (
        {"run": post(api, "life-tables", cohort(*own))["id"]} for own in (BEFORE, AFTER)
    )
    cured = {
        "name": "cured",
        "adjustments": [{"target": "after.model", "to": "ill", "multiply": 5 / 7}],
    }
    request = {"calculation": "life-tables", "before": before, "after": after, "scenarios": [cured]}
    run = post(api, "decompositions", request)
    onset = frame(run, "totals", source="well -> ill")["years"]
    assert onset.iloc[0] < -1 and onset.iloc[1] == approx(0, abs=1e-9)
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def test_a_mix_that_comes_from_younger_ages_is_warned_of():
    assert "start_inherited" in codes(decomposed(cohort(*BEFORE), cohort(*AFTER), age=70))


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"state": "wel"}, "/state"),
        ({"age": 60}, "/age"),
        ({"age": 65.5}, "/age"),
        ({"after": populations()[0]}, "/after/model"),
        ({"after": cohort(*AFTER, "probability")}, "/after/timing"),
        ({"after": cohort(*AFTER, closure="truncate", last=70)}, "/after"),
        ({"uncertainty": {}}, "/uncertainty"),
        ({"calculation": "valuations"}, "/calculation"),
    ],
)
def test_what_cannot_be_compared_is_refused(api, change, pointer):
    answer = api.post(
        "/v1/decompositions", json=request_of(cohort(*BEFORE), cohort(*AFTER)) | change
    )
    assert answer.status_code == 422
    assert pointer in [error["pointer"] for error in answer.json()["errors"]]
