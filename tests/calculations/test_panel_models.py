"""Hidden states, products, splines, pieces and constraints, against msm and direct calculation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.stats import chi2

from sojourn import calculate
from sojourn.errors import CalculationFailedError, InvalidRequestError
from tests.calculations.panels import MOVES, fit_request, misclassified, simulate
from tests.readers.files import upload
from tests.support import STATES, assert_refused, codes, frame, one, post, public
from tests.valuation.contracts import care, request

VISITS = simulate(300, seed=1)
ERRORS = [{"state": "active", "seen_as": "dependent"}, {"state": "dependent", "seen_as": "active"}]
ONSET = {"from": "active", "to": "dependent"}
DEATH = {"from": "active", "to": "dead"}


def fit(visits=VISITS, **fields):
    return calculate("panel-fits", fit_request(visits, **fields))


def loss(run):
    return one(run, "summary", "minus_2_log_likelihood")


def coefficient(run, term, move=ONSET, column="estimate"):
    return one(run, "parameters", column, term=term, **move)


def moves(names, **covariates):
    return [
        {"from": a, "to": b, "covariates": covariates.get(f"on_{a}{b}")} for a, b in names.split()
    ]


SEVEN = "12 14 21 23 24 32 34"


@pytest.fixture
def cav(api):
    """The figures are from the R package msm, version 1.7, with a relative tolerance of 1e-12."""
    upload(api, public("cav.csv").read_bytes(), name="cav", type="panel")
    body = {"data": {"ref": "cav"}, "states": list("1234"), "transitions": moves(SEVEN)}
    return lambda **fields: post(api, "panel-fits", body | {"exact_entry": ["4"]} | fields)


def test_cav_misclassified(cav):
    errors = [{"state": a, "seen_as": b} for a, b in ("12", "21", "23", "32")]
    run = cav(transitions=moves("12 14 23 24 34"), misclassification=errors)
    assert loss(run) == approx(3933.738, abs=1e-3)
    assert list(frame(run, "rates").rate[[0, 2]]) == approx([0.08963, 0.25868], abs=3e-5)
    found = frame(run, "misclassification").probability
    assert list(found) == approx([0.0269, 0.1749, 0.0632, 0.1150], abs=2e-4)


def test_cav_with_pieces_products_and_a_spline(cav):
    run = cav(pieces=[{"name": "late", "of": "time", "cuts": [5]}], covariates=["late"])
    first = {"from": "1", "to": "2"}
    assert loss(run) == approx(3919.996, abs=2e-3)
    assert coefficient(run, "late=5+", first) == approx(0.788, abs=1e-3)
    run = cav(transitions=moves(SEVEN, on_12=["sex", "dage", "sex:dage"]))
    assert loss(run) == approx(3941.138, abs=1e-3)
    assert coefficient(run, "sex:dage", first) == approx(0.02225, abs=3e-5)
    spline = {"name": "s", "knots": [20, 45, 65]}
    run = cav(transitions=moves(SEVEN, on_12=["s"], on_14=["s"]), splines=[spline])
    assert loss(run) == approx(3933.512, abs=1e-3)


def test_cav_likelihood_ratio(api, cav):
    fits = {"smaller": {"run": cav()["id"]}, "larger": {"run": cav(covariates=["sex"])["id"]}}
    (row,) = post(api, "likelihood-ratio-tests", fits)["result"]["test"]
    assert (row["statistic"], row["degrees_of_freedom"]) == (approx(14.021, abs=1e-3), 7)


def generator(rates):
    q = np.zeros((3, 3))
    q[[0, 0, 1, 1], [1, 2, 0, 2]] = rates
    return q - np.diag(q.sum(axis=1))


def direct_loss(visits, rates, errors, first=None):
    """A product of matrices for each person."""
    q, total = generator(rates), 0
    seen_as = np.array([[1 - errors[0], errors[0], 0], [errors[1], 1 - errors[1], 0], [0, 0, 1]])
    for _, own in visits.groupby("id"):
        states = [STATES.index(state) for state in own.state]
        sure = own["sure"].to_numpy() if "sure" in own else np.zeros(len(own))
        chances = [np.eye(3)[s] if t else seen_as[:, s] for s, t in zip(states, sure, strict=True)]
        here = np.eye(3)[states[0]] if first is None else first * chances[0]
        for gap, state, chance in zip(np.diff(own.time), states[1:], chances[1:], strict=True):
            here = here @ expm(q * gap)
            here = (here @ q if state == 2 else here) * chance
        total -= 2 * np.log(here.sum())
    return total


@pytest.mark.parametrize("first_state", ["seen", "estimated", {"active": 0.8, "dependent": 0.2}])
def test_a_hidden_fit_is_the_maximum_of_a_direct_likelihood(first_state):
    visits = misclassified(simulate(120, seed=2), 0.08, seed=2)
    visits["sure"] = np.random.default_rng(3).random(len(visits)) < 0.3
    visits["sure"] = visits["sure"].astype(int)
    run = fit(visits, misclassification=ERRORS, first_state=first_state, verified="sure")
    found = frame(run, "parameters")

    def direct(values):
        chances = 1 / (1 + np.exp(-values[4:]))
        share = chances[2] if first_state == "estimated" else 0.2
        first = None if first_state == "seen" else np.array([1 - share, share, 0])
        return direct_loss(visits, np.exp(values[:4]), chances, first)

    best = found.estimate.to_numpy()
    assert loss(run) == approx(direct(best), abs=1e-8)
    slopes = [
        (direct(best + step) - direct(best - step)) / 2e-4 for step in 1e-4 * np.eye(len(best))
    ]
    assert slopes == approx([0] * len(best), abs=2e-3)


@pytest.mark.thorough
def test_misclassification_is_recovered_and_fits_its_prevalence():
    visits = misclassified(simulate(3000, seed=4, waves=7, gap=1), 0.06, seed=103)
    run = fit(
        visits,
        misclassification=ERRORS,
        first_state="estimated",
        covariates=["age", "sex"],
        age_grid=2,
    )
    errors, first = frame(run, "misclassification"), frame(run, "first_states", state="dependent")
    assert ((errors.lower < 0.06) & (errors.upper > 0.06)).all()
    assert first.lower.item() < 0.15 < first.upper.item()
    check = frame(run, "prevalence")
    assert list(check.observed) == approx(list(check.expected), abs=0.02)


def test_the_likelihood_at_given_values():
    rates = [0.1, 0.05, 0.3, 0.2]
    initial = [{"from": a, "to": b, "rate": r} for (a, b), r in zip(MOVES, rates, strict=True)]
    errors = [ERRORS[0] | {"probability": 0.05}, ERRORS[1] | {"probability": 0.2, "fixed": True}]
    run = fit(initial=initial, misclassification=errors, covariates=["age"], estimate=False)
    assert loss(run) == approx(direct_loss(VISITS, rates, [0.05, 0.2]), abs=1e-8)
    assert one(run, "summary", "parameters") == 0
    with pytest.raises(InvalidRequestError, match="needs a value"):
        fit(initial=initial[1:], estimate=False)
    with pytest.raises(CalculationFailedError, match="impossible"):
        fit(initial=[move | {"rate": 1e4} for move in initial], estimate=False)


def test_fixed_and_equal_values_hold_in_the_users_units():
    free = fit(covariates=["age", "sex"])
    at_optimum = [
        ONSET | {"value": coefficient(free, "intercept")},
        DEATH | {"term": "age", "value": coefficient(free, "age", DEATH)},
    ]
    held = fit(covariates=["age", "sex"], fixed=at_optimum)
    assert list(frame(held, "parameters").estimate) == approx(
        list(frame(free, "parameters").estimate), abs=1e-4
    )
    assert coefficient(held, "intercept", column="standard_error") == 0
    assert one(held, "summary", "parameters") == 10
    shared = fit(covariates=["age"], shared=[{"covariate": "age", "transitions": [ONSET, DEATH]}])
    equal = fit(covariates=["age"], equal=[[ONSET | {"term": "age"}, DEATH | {"term": "age"}]])
    assert loss(equal) == approx(loss(shared), abs=1e-6)
    tied = fit(covariates=["age"], equal=[[ONSET, DEATH]])
    assert coefficient(tied, "intercept") == approx(coefficient(tied, "intercept", DEATH))


def test_a_reference_category_turns_the_effect_round():
    visits = VISITS.assign(sex=VISITS.sex.map({0: "male", 1: "female"}))
    first, chosen = (fit(visits, covariates=["sex"], reference=r) for r in ({}, {"sex": "male"}))
    assert coefficient(chosen, "sex=female") == approx(-coefficient(first, "sex=male"), abs=1e-5)
    assert chosen.product["covariates"] == {"sex=female": 0, "sex=male": 1}


def test_complete_cases_are_the_rows_that_have_every_covariate():
    lacking = (VISITS.index % 7 == 0) & VISITS.id.duplicated(keep="last")
    run = fit(VISITS.assign(sex=VISITS.sex.mask(lacking)), covariates=["sex"], complete_cases=True)
    assert loss(run) == approx(loss(fit(VISITS[~lacking], covariates=["sex"])), abs=1e-8)
    assert "rows_left_out" in codes(run)


@pytest.mark.parametrize("order", [1, -1])
def test_a_death_on_the_day_of_an_interview(order):
    last_day = [("dependent", 2.0), ("dead", 2.0)][::order]
    rows = pd.DataFrame([("active", 0.0), *last_day], columns=["state", "time"]).assign(id=999)
    visits = pd.concat([VISITS[["id", "time", "state"]], rows])
    run = fit(visits)
    visits = visits.sort_values(["id", "time", "state"], ascending=[True, True, False])
    assert loss(run) == approx(direct_loss(visits, frame(run, "rates").rate, [0, 0]), abs=1e-8)
    with pytest.raises(InvalidRequestError, match="exact_entry"):
        fit(visits, exact_entry=[])


def expectancies(log_rates, breaks=(), first=65, last=100):
    """From an active start, by an ODE solver."""

    def change(age, now):
        return [*(now[:3] @ generator(np.exp(log_rates(age)))), *now[:2]]

    now = [1, 0, 0, 0, 0]
    for start, end in zip([first, *breaks], [*breaks, last], strict=True):
        now = solve_ivp(change, (start + 1e-9, end - 1e-9), now, rtol=1e-10, atol=1e-12).y[:, -1]
    return now[3:]


@pytest.mark.thorough
def test_products_splines_and_pieces_advance_in_the_fitted_model(api):
    knots = [66, 75, 82, 90]
    fields = {
        "covariates": ["curve", "sex", "age:sex", "old", "late"],
        "splines": [{"name": "curve", "knots": knots}],
        "pieces": [{"name": "old", "cuts": [80.5]}, {"name": "late", "of": "time", "cuts": [3.25]}],
    }
    run = post(api, "panel-fits", fit_request(simulate(900, 5), age_grid=2, **fields))
    terms = frame(run, "parameters").pivot(index=["from", "to"], columns="term", values="estimate")
    terms = terms.loc[MOVES]

    # A natural spline is settled by its values at the knots.
    def cube(knot, age):
        return np.maximum(age - knot, 0) ** 3 / (90 - knot)

    ages = np.array(knots, dtype=float)
    bends = np.array([(cube(knot, ages) - cube(82, ages)) / 24 for knot in knots[:2]])
    spline = CubicSpline(knots, (terms[["curve[1]", "curve[2]"]] @ bends).T, bc_type="natural")

    def log_rates(age):
        inside = np.clip(age, 66, 90)
        curve = spline(inside) + spline(inside, 1) * (age - inside)
        steps = terms["old=80.5+"] * (age > 80.5) + terms["late=3.25+"] * (age > 68.25)
        return terms.intercept + terms.sex + (terms.age + terms["age:sex"]) * age + curve + steps

    truth = expectancies(log_rates, [68.25, 80.5])
    model = {"run": run["id"], "covariates": {"sex": 1}}
    table = post(api, "life-tables", {"model": model, "start": {"age": 65}, "end_age": 100})
    assert list(frame(table, "population_expectancies", age=65).years) == approx(truth, rel=1e-7)
    assert "time_origin_assumed" in codes(table)

    quote = request(care(timing="continuous"), term=35, interest=0)
    assert_refused(api, "valuations", quote | {"model": model}, "/model", "time_origin")
    model["covariates"]["time_origin"] = 65
    valued = post(api, "valuations", quote | {"model": model})
    assert one(valued, "summary", "reserve") == approx(truth[1], rel=1e-5)


def test_pieces_in_age_with_exact_times_are_events_over_exposure():
    rng = np.random.default_rng(6)
    entry, lived = rng.uniform(60, 80, 400), rng.exponential(8, 400)
    rows = [
        {"id": i, "time": t, "age": entry[i] + t, "state": state}
        for i in range(400)
        for t, state in ((0, "alive"), (lived[i], "dead"))
    ]
    body = {
        "data": {"type": "panel", "rows": rows},
        "states": ["alive", "dead"],
        "transitions": [{"from": "alive", "to": "dead"}],
        "exact_times": True,
        "pieces": [{"name": "band", "cuts": [70, 80]}],
        "covariates": ["band"],
    }
    for low, high in ((0, 70), (70, 80), (80, 200)):
        exposure = np.maximum(np.minimum(entry + lived, high) - np.maximum(entry, low), 0).sum()
        deaths = ((entry + lived > low) & (entry + lived <= high)).sum()
        run = calculate("panel-fits", body | {"at": {"age": low + 1}})
        assert one(run, "rates", "rate") == approx(deaths / exposure, rel=1e-5)


@pytest.mark.parametrize("timed", [True, False])
def test_the_true_model_fits_its_prevalence_under_staggered_follow_up(timed):
    visits = simulate(12_000, seed=7, waves=9, gap=1)
    if not timed:
        visits["time"] = np.ceil(visits.time)
    waves = np.random.default_rng(7).integers(1, 9, 12_000)
    visits = visits[visits.time <= waves[visits.id]].drop(columns="age")
    visits["entry_age"] = simulate(12_000, seed=7, waves=1).age[visits.id].to_numpy()
    fields = {"exact_entry": ["dead"] * timed, "covariates": ["entry_age", "time"], "age_grid": 1}
    check = frame(fit(visits, **fields), "prevalence")
    assert check.time.nunique() >= 6
    assert list(check.observed) == approx(list(check.expected), abs=0.01)
    assert list(check.groupby("time")["observed"].sum()) == approx([1] * check.time.nunique())


def test_a_wrong_model_does_not_fit_its_prevalence():
    check = frame(
        fit(simulate(2000, 8), fixed=[DEATH | {"rate": 0.02}, ONSET | {"rate": 0.04}]),
        "prevalence",
        state="dead",
    )
    assert (check.observed - check.expected).max() > 0.05


def test_the_covariance_table_is_the_models():
    run = fit(covariates=["sex"], outputs=["covariance", "parameters"])
    matrix = frame(run, "covariance").covariance.to_numpy().reshape(8, 8)
    assert matrix.tolist() == run.product["covariance"]["matrix"]
    assert np.sqrt(np.diag(matrix)) == approx(frame(run, "parameters").standard_error)


def test_likelihood_ratios(api):
    def stored(visits=VISITS, **fields):
        return post(api, "panel-fits", fit_request(visits, **fields))

    plain, aged = stored(), stored(covariates=["age"])
    pair = {"smaller": {"run": plain["id"]}, "larger": {"run": aged["id"]}}
    run = post(api, "likelihood-ratio-tests", pair)
    assert one(run, "test", "p_value") == approx(chi2.sf(loss(plain) - loss(aged), 4))
    assert not codes(run) - {"source_warning"}
    for other, words in (
        (stored(VISITS[VISITS.id > 0], covariates=["age"]), "different observations"),
        (stored(VISITS.assign(weight=2), covariates=["age"]), "survey weights"),
        (plain, "must have more"),
    ):
        body = pair | {"larger": {"run": other["id"]}}
        assert_refused(api, "likelihood-ratio-tests", body, "/larger", words)
    apart = {
        "run": stored(
            covariates=["sex"], shared=[{"covariate": "sex", "transitions": [ONSET, DEATH]}]
        )["id"]
    }
    assert "nesting_doubtful" in codes(
        post(api, "likelihood-ratio-tests", pair | {"smaller": apart})
    )


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"covariates": ["age:height"]}, "/covariates", "no covariate 'height'"),
        ({"splines": [{"name": "age", "knots": [1, 2, 3]}]}, "/splines/0/name", "taken"),
        ({"splines": [{"name": "s", "knots": [1, 3, 2]}]}, "/splines/0/knots", "above"),
        ({"pieces": [{"name": "p", "of": "bmi", "cuts": [1]}]}, "/pieces/0/of", "no numeric"),
        ({"fixed": [ONSET | {"term": "age", "value": 0}]}, "/fixed/0", "no term 'age'"),
        (
            {"fixed": [ONSET | {"rate": 1}, DEATH | {"rate": 2}], "equal": [[ONSET, DEATH]]},
            "/equal",
            "two different",
        ),
        (
            {"misclassification": [{"state": "dead", "seen_as": "active"}]},
            "/misclassification/0/state",
            "living",
        ),
        ({"misclassification": ERRORS, "exact_times": True}, "/misclassification", "exact_times"),
        ({"first_state": "estimated"}, "/first_state", "misclassification"),
        (
            {"misclassification": ERRORS, "first_state": {"active": 0.5}},
            "/first_state",
            "adding up",
        ),
        ({"covariates": ["sex"], "reference": {"sex": 1}}, "/reference", "categorical"),
        (
            {"covariates": ["sex"], "categorical": ["sex"], "reference": {"sex": 2}},
            "/reference/sex",
            "not among",
        ),
    ],
)
def test_refusals(api, fields, pointer, words):
    assert_refused(api, "panel-fits", fit_request(VISITS[:60], **fields), pointer, words)
