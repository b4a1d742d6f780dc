import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sojourn import calculate
from tests.calculations.panels import TRUTH, fit_request, simulate
from tests.readers.files import upload
from tests.support import assert_refused, codes, frame, laws, one, post, public
from tests.valuation.contracts import care, premium, request

CAV_RATES = {
    "12": 0.12787,
    "14": 0.04250,
    "21": 0.22512,
    "23": 0.34261,
    "24": 0.04021,
    "32": 0.13062,
    "34": 0.30648,
}
VISITS = simulate(300, seed=1)


def fit(visits=VISITS, **fields):
    return calculate("panel-fits", fit_request(visits, **fields))


def estimates(result, column="estimate"):
    return frame(result, "parameters")[column].to_numpy()


@pytest.fixture
def cav(api):
    """The figures are those of the manual of the R package msm."""
    upload(api, public("cav.csv").read_bytes(), name="cav", type="panel")
    transitions = [{"from": a, "to": b} for a, b in CAV_RATES]
    body = {
        "data": {"ref": "cav"},
        "states": list("1234"),
        "transitions": transitions,
        "exact_entry": ["4"],
    }
    return lambda **fields: post(api, "panel-fits", body | fields)


def test_cav(api, cav):
    run = cav()
    assert one(run, "summary", "minus_2_log_likelihood") == approx(3968.798, abs=1e-3)
    rates = frame(run, "rates")
    assert list(rates.rate) == approx(list(CAV_RATES.values()), abs=1e-4)
    assert (rates.lower[0], rates.upper[0]) == approx((0.11135, 0.14684), abs=2e-5)
    stays = frame(
        post(api, "life-tables", {"model": {"run": run["id"]}}),
        "expectancies",
        age=0,
        from_state="1",
    )
    assert list(stays.years) == approx([8.8159, 2.2298, 1.7478], abs=1e-3)


def test_cav_with_sex_names_what_is_not_identified_and_raw_age_converges(cav):
    run = cav(covariates=["sex"])
    assert one(run, "summary", "minus_2_log_likelihood") == approx(3954.777, abs=2e-3)
    (warning,) = (w["message"] for w in run["warnings"] if w["code"] == "not_identified")
    assert "'sex' on the transition from '2' to '4', which was seen 48 times" in warning
    assert one(cav(covariates=["age"]), "summary", "minus_2_log_likelihood") <= 3933.11


def test_known_rates_are_recovered_with_age_advancing_and_some_states_hidden():
    visits = simulate(3_000, seed=2).astype({"state": object})
    rng, middle = np.random.default_rng(0), (visits.time > 0) & (visits.state != "dead")
    visits.loc[middle & (rng.random(len(visits)) < 0.15), "state"] = "active|dependent"
    result = fit(visits, covariates=["age", "sex"], age_grid=1, at={"sex": 0})
    truth = TRUTH - np.outer(TRUTH[:, 1], [65, 0, 0])
    assert (
        np.abs(estimates(result) - truth.ravel()) < 3 * estimates(result, "standard_error")
    ).all()
    check = frame(result, "prevalence", state="dead")
    assert list(check.observed) == approx(list(check.expected), abs=0.02)


def test_a_missed_visit_is_no_visit():
    missed = pd.concat(
        [VISITS, VISITS[VISITS.state != "dead"].assign(time=lambda v: v.time + 1e-4, state=np.nan)]
    )
    assert estimates(fit(missed.sort_values(["id", "time"]))) == approx(estimates(fit()), abs=1e-5)


def test_unit_weights_are_no_weights_and_whole_weights_are_repeated_people():
    assert fit(VISITS.assign(weight=1)).tables["parameters"] == fit().tables["parameters"]
    weighted = fit(VISITS.assign(weight=1 + (VISITS.id % 3 == 0)), covariates=["sex"])
    copies = VISITS[VISITS.id % 3 == 0]
    repeated = pd.concat(
        [VISITS.assign(cluster=VISITS.id), copies.assign(id=copies.id + 1_000, cluster=copies.id)]
    )
    repeated = fit(repeated, covariates=["sex"])
    for column in ("estimate", "standard_error"):
        assert estimates(weighted, column) == approx(estimates(repeated, column), abs=1e-5)
    assert one(weighted, "summary", "minus_2_log_likelihood") == approx(
        one(repeated, "summary", "minus_2_log_likelihood")
    )


@pytest.mark.parametrize("weight", [1, 4])
def test_one_rates_standard_error_is_the_root_of_one_over_its_deaths(weight):
    """Many people share a time, and so are counted together."""
    times = [1.0, 2.0, 4.0] * 20
    rows = [
        {"id": person, "time": time, "state": state, "weight": weight}
        for person, death in enumerate(times)
        for time, state in [(0, "alive"), (death, "dead")]
    ]
    request = {"data": pd.DataFrame(rows), "states": ["alive", "dead"], "exact_entry": ["dead"]}
    request |= {"transitions": [{"from": "alive", "to": "dead"}], "variance": "model"}
    (fitted,) = calculate("panel-fits", request).tables["parameters"]
    assert fitted["estimate"] == approx(np.log(60 / sum(times)))
    assert fitted["standard_error"] == approx((60 * weight) ** -0.5, rel=1e-4)


def test_the_robust_variance_of_one_rate_is_that_of_a_stratified_ratio():
    rng = np.random.default_rng(3)
    people = pd.DataFrame(
        {"id": range(60), "time": rng.exponential(5, 60), "weight": rng.uniform(1, 3, 60)}
    )
    people = people.assign(cluster=people.id // 3, stratum=people.id // 30)
    visits = pd.concat([people.assign(time=0.0, state="active"), people.assign(state="dead")])
    result = fit(visits, states=["active", "dead"], transitions=[{"from": "active", "to": "dead"}])
    rate = people.weight.sum() / (people.weight @ people.time)
    totals = (
        (people.weight * (1 - rate * people.time)).groupby([people.stratum, people.cluster]).sum()
    )
    error = np.sqrt(10 * totals.groupby(level=0).var().sum()) / people.weight.sum()
    assert (estimates(result)[0], estimates(result, "standard_error")[0]) == approx(
        (np.log(rate), error), rel=1e-5
    )


def test_categories_shared_effects_and_covariates_by_transition():
    deaths = [{"from": state, "to": "dead"} for state in ("active", "dependent")]
    body = fit_request(
        VISITS.assign(sex=VISITS.sex.map({0: "man", 1: "woman"})), covariates=["sex"]
    )
    body["transitions"][2]["covariates"] = []
    result = calculate(
        "panel-fits", body | {"shared": [{"covariate": "sex", "transitions": deaths}]}
    )
    effects = frame(result, "parameters", term="sex=woman")
    assert list(effects.to) == ["dependent", "dead", "dead"] and effects.estimate.nunique() == 2
    assert one(result, "summary", "parameters") == 6


@pytest.mark.parametrize("method", ["occurrence_exposure", "multinomial_logit"])
def test_the_discrete_methods_give_the_weighted_shares(method):
    visits = VISITS.assign(weight=1.0 + VISITS.id % 4, next=VISITS.groupby("id").state.shift(-1))
    shares = pd.crosstab(visits.state, visits.next, visits.weight, aggfunc="sum", normalize="index")
    result = fit(visits.drop(columns="next"), method=method)
    for row in result.tables["probabilities"]:
        assert row["value"] == approx(shares.loc[row["from"], row["to"]], abs=1e-6)
    assert calculate("life-tables", {"model": result.product}).tables["occupancy"][3]["age"] == 2


def test_interviews_lead_to_a_premium_with_an_interval_in_one_audit_trail(api):
    made = post(
        api,
        "panel-fits",
        fit_request(VISITS.assign(sex=VISITS.sex.map({0: "M", 1: "F"})), covariates=["age", "sex"]),
    )
    model, uncertainty = {"run": made["id"], "covariates": {"sex": "M"}}, {"draws": 30, "seed": 1}
    run = post(
        api, "valuations", request(premium(), care(), model=model, term=20, uncertainty=uncertainty)
    )
    (price,) = run["result"]["summary"]
    assert price["premium_lower"] < price["premium"] < price["premium_upper"]
    assert (
        run["source_runs"][0]["id"] == made["id"]
        and api.get(f"/v1/runs/{run['id']}").json()["request"]["model"] == model
    )
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]
    assert (
        one(
            post(api, "valuations", request(premium(), care(), model={"run": made["id"]}, term=20)),
            "summary",
            "premium",
        )
        != price["premium"]
    )
    people = [{"age": age, "state": "active", "count": 1} for age in (70, 71)]
    body = {
        "model": model,
        "start_year": 2000,
        "end_year": 2003,
        "population": people,
        "uncertainty": uncertainty,
    }
    last = post(api, "population-projections", body)["result"]["totals"][-1]
    assert last["lower"] < last["count"] < last["upper"]


def test_the_interval_of_one_rates_expectancy_is_lognormal(api):
    move = {"from": "a", "to": "d"}
    model = laws({}, ["a", "d"], end_age=2) | {
        "transitions": [move | {"law": {"type": "log_linear", "intercept": -2}}]
    }
    assert_refused(
        api, "life-tables", {"model": model, "uncertainty": {}}, "/uncertainty", "covariance"
    )
    model["covariance"] = {"terms": [move | {"term": "intercept"}], "matrix": [[0.01]]}
    row = calculate("life-tables", {"model": model, "uncertainty": {"draws": 4_000}}).tables[
        "expectancies"
    ][0]
    assert (row["lower"], row["upper"]) == approx(np.exp([2 - 0.196, 2 + 0.196]), rel=0.01)

    def few(confidence):
        asked = {"draws": 39, "confidence": confidence}
        return calculate("life-tables", {"model": model, "uncertainty": asked})

    # The range of 39 draws covers 38 / 40 of a law, so no interval from them can be wider.
    enough, short = few(0.95), few(0.99)
    assert enough.tables["expectancies"][0] == approx(short.tables["expectancies"][0])
    assert codes(short) - codes(enough) == {"too_few_draws"}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(0, "active"), (2, "active"), (1, "active")], "the time is before"),
        ([(0, "active"), (1, "active"), (1, "dependent")], "the same time"),
        ([(0, "active"), (1, "dead"), (2, "active")], "after death"),
        (
            [(0, "active"), (1, "dependent"), (2, "active")],
            "forbids; the first is from 'dependent' to 'active'",
        ),
        ([(0, "active"), (1, "active"), (2, "ill")], "not among"),
    ],
)
def test_faults_are_reported_by_person_and_row(api, rows, words):
    body = fit_request(pd.DataFrame(rows, columns=["time", "state"]).assign(id="p7"))
    del body["transitions"][2]
    assert_refused(api, "panel-fits", body, "/data/rows/2", words)
    assert_refused(api, "panel-fits", body, "/data/rows/2", "person 'p7', row 3")


def test_a_forbidden_move_is_found_through_a_set_of_states(api):
    visits = pd.DataFrame(
        {"id": "p", "time": [0, 1, 2], "state": ["active", "dependent|dead", "active"]}
    )
    body = fit_request(visits)
    del body["transitions"][2]
    assert_refused(api, "panel-fits", body, "/data/rows/2", "from 'dependent|dead' to 'active'")


def test_a_timed_death_of_unknown_cause_keeps_its_time():
    """With constant rates, their sum is the deaths over the years at risk."""
    ends = pd.DataFrame({"id": range(4), "time": [1, 2, 3, 4], "state": ["x", "y", "x", "x|y"]})
    result = fit(
        pd.concat([ends.assign(time=0, state="a"), ends]),
        states=["a", "x", "y"],
        transitions=[{"from": "a", "to": cause} for cause in "xy"],
        exact_entry=["x", "y"],
    )
    assert np.exp(estimates(result)) == approx([0.4 * 2 / 3, 0.4 / 3], rel=1e-5)


def test_a_category_that_opens_no_interval_has_no_coefficient():
    labels = np.where(VISITS.state == "dead", "gone", VISITS.sex.map({0: "man", 1: "woman"}))
    assert estimates(fit(VISITS.assign(sex=labels), covariates=["sex"])) == approx(
        estimates(fit(covariates=["sex"]))
    )


def test_an_intercept_is_unidentified_with_a_covariate_that_never_varies():
    result = fit(VISITS.assign(same=3.0), covariates=["same"])
    assert frame(result, "parameters").standard_error.isna().all()


@pytest.mark.parametrize(
    ("columns", "fields", "code"),
    [
        ({"cluster": VISITS.id % 3}, {}, "few_clusters"),
        ({"stratum": np.minimum(VISITS.id, 1)}, {}, "single_cluster"),
        ({"weight": 2}, {"variance": "model"}, "sampling_ignored"),
        ({"cluster": VISITS.id}, {"method": "occurrence_exposure"}, "sampling_ignored"),
    ],
)
def test_a_doubtful_variance_has_a_warning(columns, fields, code):
    assert codes(fit(VISITS.assign(**columns), **fields)) == {code}


@pytest.mark.parametrize(
    ("columns", "fields", "pointer", "words"),
    [
        ({"weight": 0}, {}, "/data/rows", "every weight is zero"),
        ({"cluster": 1}, {}, "/variance", "more than one cluster"),
        (
            {},
            {"covariates": ["age"], "categorical": ["age"], "age_grid": 1},
            "/categorical",
            "a number",
        ),
        ({"dose": VISITS.sex / 1e9}, {"covariates": ["dose"]}, "/covariates", "smaller units"),
        (
            {},
            {
                "covariates": ["sex"],
                "shared": [
                    {"covariate": "sex", "transitions": [{"from": "active", "to": "dead"}] * 2}
                ],
            },
            "/shared",
            "twice",
        ),
        ({"time": VISITS.time * 12}, {"method": "multinomial_logit"}, "/data/rows", "in years"),
    ],
)
def test_bad_input(api, columns, fields, pointer, words):
    assert_refused(
        api, "panel-fits", fit_request(VISITS.assign(**columns), **fields), pointer, words
    )


def test_a_fit_that_fails_is_a_failed_run(api):
    response = api.post(
        "/v1/panel-fits", json=fit_request(VISITS, covariates=["age"], max_iterations=1)
    )
    assert (
        response.status_code == 422
        and "did not converge" in response.json()["detail"]
        and response.json()["run_id"]
    )
    assert "not_identified" in codes(fit(VISITS.assign(same=3.0), covariates=["same"]))
