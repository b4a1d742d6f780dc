import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sojourn import calculate
from sojourn.calculations.ageing.membership_fits.definition import MEMBERSHIP_FITS
from sojourn.calculations.ageing.membership_tables.definition import MEMBERSHIP_TABLES
from sojourn.calculations.ageing.risk_factor_fits.definition import RISK_FACTOR_FITS
from sojourn.calculations.ageing.risk_factor_tables.definition import RISK_FACTOR_TABLES
from sojourn.parameters import builtin
from sojourn.parameters.types.scenarios import merge_patch
from tests.calculations.panels import panel
from tests.readers.files import upload
from tests.support import ROOT, assert_refused, codes, frame, one, post, public

RISK = {name: RISK_FACTOR_TABLES.example[name] for name in ("model", "start")}
GRADES = {name: MEMBERSHIP_TABLES.example[name] for name in ("model", "start")}


def hazards(factors, age, model=RISK["model"]):
    """`[person, cause]`"""
    parts = [
        c["constant"]
        + factors @ c["linear"]
        + ((factors @ c["quadratic"]) * factors).sum(axis=1) / 2
        for c in model["causes"]
    ]
    return np.column_stack(parts) * np.exp(model["theta"] * np.reshape(age, (-1, 1)))


def aged(factors, rng, drift=0):
    own = RISK["model"]["dynamics"]
    return (
        own["intercept"]
        + factors @ np.transpose(own["matrix"])
        + rng.multivariate_normal([0, 0], own["noise"], len(factors))
        + drift
    )


def test_the_gaussian_recursion_agrees_with_simulated_individuals():
    patch = {
        "model": {"dynamics": {"intercept_per_age": [0.001, 0], "outside": {"income": [0, -0.02]}}},
        "outside": {"income": 2},
    }
    result, rng, size = (
        calculate("risk-factor-tables", merge_patch(RISK, patch)),
        np.random.default_rng(1),
        200_000,
    )
    people = rng.multivariate_normal(RISK["start"]["mean"], RISK["start"]["covariance"], size)
    for age in range(30, 84, 2):
        people = people[rng.random(len(people)) < np.exp(-hazards(people, age).sum(axis=1))]
        people = aged(people, rng, np.array([0.001 * age, -0.04]))
    alive, found = len(people) / size, frame(result, "risk_factors", age=84)
    assert one(result, "life_table", "survivors", age=84) == approx(
        alive, abs=3 * np.sqrt(alive / size)
    )
    assert list(found["mean"]) == approx(people.mean(axis=0), abs=3.5 / np.sqrt(len(people)))
    assert list(found.standard_deviation) == approx(
        people.std(axis=0), abs=3 / np.sqrt(len(people))
    )


def test_with_no_variance_and_one_constant_factor_it_is_gompertz():
    cause = {"name": "all", "constant": 1e-5, "linear": [1e-5], "quadratic": [[1e-5]]}
    model = {"type": "quadratic_hazard", "factors": ["x"], "theta": 0.09, "causes": [cause]}
    model["dynamics"] = {"intercept": [0], "matrix": [[1]], "noise": [[0]]}
    result = calculate(
        "risk-factor-tables",
        {"model": model, "start": {"age": 30, "mean": [2], "covariance": [[0]]}},
    )
    rows = frame(result, "life_table")
    assert list(rows.survivors) == approx(
        list(np.exp(-5e-5 * (np.exp(0.09 * rows.age) - np.exp(2.7)) / np.expm1(0.09)))
    )
    assert one(result, "optimal_profile", "value") == approx(-1)


@given(st.floats(0.1, 5), st.floats(-2, 2))
def test_causes_add_up_and_dependence_lessens_the_gain_from_eliminating_one(variance, mean):
    scenarios = [{"name": "gone", "adjustments": [{"to": "heart", "multiply": 0}]}]
    start = {"age": 30, "mean": [mean, 0], "covariance": [[variance, 0], [0, 1]]}
    result = calculate("risk-factor-tables", RISK | {"start": start, "scenarios": scenarios})
    survivors = frame(result, "life_table", scenario="base").survivors.to_numpy()
    by_age = frame(result, "causes", scenario="base").groupby("age")[["hazard", "deaths"]].sum()
    assert list(by_age.hazard) == approx(-np.diff(np.log(survivors))) and list(
        by_age.deaths
    ) == approx(-np.diff(survivors))
    (row,) = frame(result, "eliminations", scenario="base", age=30, cause="heart").itertuples()
    assert row.baseline < row.dependent < row.independent
    assert row.dependent == approx(
        one(result, "life_table", "life_expectancy", scenario="gone", age=30)
    )


def test_interventions_and_their_delay():
    def factors(age, **intervention):
        rows = frame(
            calculate("risk-factor-tables", RISK | {"interventions": [intervention]}),
            "risk_factors",
            age=age,
            factor="smoking",
        )
        return rows["mean"].item(), rows.standard_deviation.item()

    untouched = factors(50, action="freeze", from_age=60)
    assert factors(50, action="shrink_variance", fraction=0.75, from_age=50) == approx(
        (untouched[0], untouched[1] / 2)
    )
    assert factors(70, action="fix", values={"smoking": -1}, from_age=40, delay_years=10) == approx(
        (-1, 0)
    )
    assert factors(50, action="set_mean", values={"smoking": -1}, from_age=48, delay_years=4)[
        0
    ] == approx((untouched[0] - 1) / 2)
    assert factors(60, action="set_mean")[0] == approx(-3e-5 / 1.5e-5)
    assert factors(40, action="freeze") == approx((0, 1), abs=0.005)


@pytest.mark.parametrize(
    ("name", "body", "change"),
    [("risk-factor-tables", RISK, "fix"), ("membership-tables", GRADES, "prevent")],
)
def test_cohorts_and_entrants_make_a_population(name, body, change):
    first = body["start"]["age"]
    people = {
        "start_year": 2000,
        "end_year": 2020,
        "counts": [{"age": first + 20, "count": 100}],
        "entrants": [{"year": 2010, "count": 50}],
    }
    later = [{"name": "s", "overrides": {"interventions": [{"action": change, "from_year": 2010}]}}]
    result = calculate(name, body | {"population": people, "scenarios": later})
    alive = frame(result, "life_table", scenario="base").set_index("age").survivors
    totals = frame(result, "totals").groupby(["scenario", "year"])["count"].sum()
    assert totals["base", 2020] == approx(
        100 * alive[first + 40] / alive[first + 20] + 50 * alive[first + 10]
    )
    assert (
        totals["s", 2010] == approx(totals["base", 2010])
        and totals["s", 2020] > totals["base", 2020]
    )


@pytest.mark.parametrize("exact", [True, False])
def test_the_risk_factor_fit_recovers_known_parameters(exact):
    rng, size, rows = np.random.default_rng(4), 6_000, []
    ids, age, people = np.arange(size), rng.integers(55, 85, size), rng.standard_normal((size, 2))
    for time in range(0, 12, 2):
        rows.append(
            pd.DataFrame(
                {
                    "id": ids,
                    "time": time,
                    "age": age + time,
                    "pressure": people[:, 0],
                    "smoking": people[:, 1],
                }
            )
        )
        waits = rng.exponential(1 / hazards(people, age + time))
        dead = (waits.min(axis=1) < 1) & (time < 10)
        when = time + 2 * (waits.min(axis=1) if exact else 1)
        rows.append(
            pd.DataFrame(
                {
                    "id": ids,
                    "time": when,
                    "state": np.array(["heart", "other"])[waits.argmin(axis=1)],
                }
            )[dead]
        )
        ids, age, people = ids[~dead], age[~dead], aged(people[~dead], rng)
    visits = pd.concat(rows, ignore_index=True)
    visits.loc[::97, "smoking"] = np.nan
    body = {
        "data": panel(visits),
        "factors": ["pressure", "smoking"],
        "causes": ["heart", "other"],
        "step": 2,
    }
    result = calculate("risk-factor-fits", body | {"exact_deaths": exact})
    truths = {
        "dynamics": [0.05, 0, 0.9, 0, 0, 0, 0, 0.95],
        "hazards": [4e-5, 2e-5, 1e-5, 1.5e-5, 0, 5e-6, 6e-5, 0, 2e-5, 2e-6, 0, 1e-5],
    }
    for table, truth in truths.items():
        found = frame(result, table)
        assert (abs(found.estimate - truth) < 3.5 * found.standard_error).all(), found
    assert one(result, "summary", "theta") == approx(
        0.085, abs=3 * one(result, "summary", "theta_standard_error")
    )
    assert np.array(result.product["dynamics"]["noise"]) == approx(np.diag([0.2, 0.1]), abs=0.006)


def framingham(sex):
    """A death counts as cardiovascular if the person had had a cardiovascular event by then."""
    exams = (
        pd.read_csv(public("framingham.csv"))
        .query("SEX == @sex")
        .rename(columns={"RANDID": "id", "AGE": "age"})
    )
    factors = ["SYSBP", "TOTCHOL", "BMI", "CIGPDAY"]
    last = exams.groupby("id", as_index=False).last()
    state = np.where(last.DEATH == 0, "alive", np.where(last.CVD == 1, "cardiovascular", "other"))
    ends = pd.DataFrame(
        {"id": last.id, "time": np.maximum(last.TIMEDTH, last.TIME + 1) / 365.25, "state": state}
    )
    visits = pd.concat([exams[["id", "age", *factors]].assign(time=exams.TIME / 365.25), ends])
    return {
        "data": panel(visits),
        "factors": factors,
        "causes": ["cardiovascular", "other"],
        "step": 6,
        "start_age": 40,
    }


def gains_in_framingham(api, sex):
    made = post(api, "risk-factor-fits", framingham(sex))
    run = post(api, "risk-factor-tables", {"model": {"run": made["id"]}, "end_age": 130})
    (row,) = frame(run, "eliminations", age=40, cause="cardiovascular").itertuples()
    return (
        row.baseline,
        row.dependent - row.baseline,
        row.independent - row.baseline,
        one(made, "summary", "age_dependence_explained"),
    )


def test_framingham_runs_through_the_tables(api):
    baseline, dependent, independent, explained = gains_in_framingham(api, 1)
    assert 28 < baseline < 40 and 0 < dependent < independent and 0 < explained < 1
    printed = f"| Men | {baseline:.2f} | {dependent:.2f} | {independent:.2f} |"
    assert printed in (ROOT / "docs" / "methods" / "ageing.md").read_text()


def dirichlet(means, spread, rng):
    draws = rng.gamma(np.maximum(means * (1 / spread - 1), 1e-9)) + 1e-300 * means
    return draws / draws.sum(axis=1, keepdims=True)


def simulated_grades(body=GRADES, size=200_000):
    """Years in each state from 65, for individuals whose scores take Dirichlet steps."""
    rng, model, inside = np.random.default_rng(5), body["model"], body["model"]["institution"]
    scores, housed = (
        dirichlet(np.tile(body["start"]["scores"], (size, 1)), body["start"]["spread"], rng),
        np.zeros(size, bool),
    )
    counts = []
    for age in range(65, 121, 2):
        counts.append([*scores[~housed].sum(axis=0), housed.sum()])
        hazard = np.where(
            housed, inside["hazard"], ((scores @ model["hazard"]) * scores).sum(axis=1) / 2
        )
        alive = rng.random(len(scores)) < np.exp(-hazard * np.exp(model["theta"] * age))
        scores, housed = scores[alive], housed[alive]
        moves = rng.random(len(scores)) < np.where(
            housed, inside["discharge"], scores @ inside["admission"]
        )
        means = np.where(housed[:, None], [0, 0, 1], scores @ model["transitions"])
        scores, housed = dirichlet(means, model["spread"], rng), housed ^ moves
    return np.trapezoid(counts, dx=2, axis=0) / size


def test_the_membership_recursion_agrees_with_simulated_individuals():
    found = frame(calculate("membership-tables", GRADES), "expectancies", age=65).years
    assert list(found) == approx(simulated_grades(), abs=3 * 7.5 / np.sqrt(200_000))


def test_pure_types_follow_a_markov_chain_and_variance_control_follows_the_mean():
    body = merge_patch(
        GRADES, {"model": {"institution": None, "spread": 1}, "start": {"spread": 1}}
    )
    control = [{"name": "s", "overrides": {"interventions": [{"action": "control_variance"}]}}]
    result, model = calculate("membership-tables", body | {"scenarios": control}), body["model"]
    pure, mean = np.array([body["start"]["scores"]] * 2)
    for age in range(65, 85, 2):
        pure = (
            pure * np.exp(-np.diag(model["hazard"]) / 2 * np.exp(0.06 * age)) @ model["transitions"]
        )
        mean = mean @ model["transitions"]
    assert one(result, "life_table", "survivors", age=85) == approx(pure.sum())
    assert list(frame(result, "scores", scenario="s", age=85)["mean"]) == approx(mean)


def answered(scores, profiles, rng):
    return (
        rng.random((len(scores), profiles.shape[1], 1))
        > np.cumsum(np.einsum("nk,kjl->njl", scores, profiles), axis=-1)
    ).sum(axis=-1)


def responses(answers, **columns):
    rows = [
        {"answers": {f"q{j:03}": level for j, level in enumerate(row) if level >= 0}}
        for row in answers.tolist()
    ]
    return [
        row | {name: values[i].item() for name, values in columns.items()}
        for i, row in enumerate(rows)
    ]


def test_the_membership_fit_recovers_profiles_and_never_falls():
    rng = np.random.default_rng(6)
    profiles = rng.dirichlet([0.3] * 3, (3, 60))
    profiles = profiles[np.argsort((profiles @ [0, 1, 2]).sum(axis=1))]
    answers = answered(rng.dirichlet([0.2] * 3, 1_500), profiles, rng)
    answers[rng.random(answers.shape) < 0.05] = -1
    data = {"type": "responses", "rows": responses(answers, weight=rng.uniform(0.5, 2, 1_500))}
    result = calculate(
        "membership-fits",
        {"data": data, "profile_counts": [2, 3], "outputs": ["summary", "profiles", "trace"]},
    )
    assert (
        one(result, "summary", "profiles", chosen=True) == 3
        and np.diff(frame(result, "trace").log_likelihood).min() > -1e-9
    )
    found = {
        (r["profile"], r["item"], r["level"]): r["probability"] for r in result.tables["profiles"]
    }
    gaps = [
        found.get((f"profile_{k + 1}", f"q{j:03}", str(level)), 0) - truth
        for (k, j, level), truth in np.ndenumerate(profiles)
    ]
    assert np.abs(gaps).mean() < 0.025


def test_scored_waves_give_the_transitions_and_the_hazard():
    """Each item is answered one way by each profile, so that 50 answers give the score to 0.01."""
    rng, size, rows, matrix = (
        np.random.default_rng(7),
        2_500,
        [],
        np.array([[0.85, 0.15], [0.3, 0.7]]),
    )
    ids, age, scores = np.arange(size), rng.integers(65, 90, size), rng.dirichlet([0.5, 0.5], size)
    for time in (0, 2, 4):
        rows += responses(
            (scores[:, 1:] > (np.arange(50) + 0.5) / 50).astype(int),
            id=ids,
            time=ids * 0 + time,
            age=age + time,
        )
        wait = rng.exponential(
            2
            / (
                ((scores @ [[1e-3, 2e-3], [2e-3, 6e-3]]) * scores).sum(axis=1)
                * np.exp(0.06 * (age + time))
            )
        )
        dead = (wait < 1) & (time < 4)
        rows += [
            {"id": int(i), "time": time + 2 * w, "state": "dead"}
            for i, w in zip(ids[dead], wait[dead], strict=True)
        ]
        ids, age, scores = ids[~dead], age[~dead], dirichlet(scores[~dead] @ matrix, 0.2, rng)
    items = [
        {"name": f"q{j:03}", "levels": ["0", "1"], "probabilities": [[1, 0], [0, 1]]}
        for j in range(50)
    ]
    fixed = {"type": "membership_profiles", "profiles": ["well", "frail"], "items": items}
    model = calculate(
        "membership-fits",
        {"data": {"type": "responses", "rows": rows}, "profiles": fixed, "step": 2},
    ).product
    assert np.array(model["transitions"]) == approx(matrix, abs=0.02) and model["spread"] == approx(
        0.2, abs=0.02
    )
    assert model["theta"] == approx(0.06, abs=0.015)
    assert np.diag(model["hazard"]) * np.exp((model["theta"] - 0.06) * 80) == approx(
        [1e-3, 6e-3], rel=0.25
    )
    assert calculate("membership-tables", {"model": model}).tables["expectancies"]


@pytest.mark.parametrize("year", [1984, 1989])
def test_a_pure_type_of_the_papers_profiles_scores_one(year):
    name = f"builtin.manton-profiles-{year}"
    items = builtin.load(name).items
    rows = [
        {"answers": {i.name: i.levels[np.argmax(i.probabilities[k])] for i in items}}
        for k in (0, 5)
    ]
    result = calculate(
        "membership-fits", {"data": {"type": "responses", "rows": rows}, "profiles": {"ref": name}}
    )
    assert len(items) == 27 and one(result, "scores", "score", row=1, profile="healthy") > 0.95
    assert one(result, "scores", "score", row=2, profile="frail") > 0.85


def test_the_papers_profiles_add_up_within_rounding_and_rescaling_is_reported():
    for year in (1989, 1984):
        items = {item.name: item for item in builtin.load(f"builtin.manton-profiles-{year}").items}
        for item in items.values():
            assert np.sum(item.probabilities, axis=1) == approx(1, abs=0.00101), item.name
    assert items["climbing"].probabilities[0][0] == 0.453
    assert {"rescaled", "few_answers"} <= codes(
        calculate("membership-fits", MEMBERSHIP_FITS.example)
    )
    rounded = merge_patch(GRADES, {"start": {"scores": [0.9, 0.07, 0.031]}})
    assert codes(calculate("membership-tables", rounded)) == {"rescaled"}


def test_a_risk_factor_fit_reports_the_gaps_in_its_data(api):
    def changed(change):
        rows = filter(None, map(change, RISK_FACTOR_FITS.example["data"]["rows"]))
        return merge_patch(RISK_FACTOR_FITS.example, {"data": {"rows": list(rows)}})

    def warned(change):
        return codes(calculate("risk-factor-fits", changed(change)))

    assert not warned(lambda row: row | {"covariates": {}} if row["time"] == 0 else row)
    assert warned(lambda row: row | {"weight": 1 + row["id"] % 2}) == {"sampling_ignored"}
    assert warned(lambda row: row.get("state") != "alive" and row) == {"survivors_not_followed"}
    assert warned(lambda row: row | {"time": row["time"] / (1 + (row["id"] == 1))}) == {
        "rows_left_out",
        "clocks_differ",
    }
    weightless = changed(lambda row: row | {"weight": 0})
    assert_refused(api, "risk-factor-fits", weightless, "/data/rows", "every weight is zero")
    for field, name in {"causes": "alive", "outside": "pressure"}.items():
        assert_refused(
            api, "risk-factor-fits", RISK_FACTOR_FITS.example | {field: [name]}, f"/{field}", name
        )


def test_nltcs(api):
    upload(api, public("nltcs.csv").read_bytes(), name="nltcs", type="responses")
    body = {
        "data": {"ref": "nltcs"},
        "profile_counts": [2, 3, 4, 5, 6],
        "starts": 2,
        "outputs": ["summary"],
    }
    rows = frame(post(api, "membership-fits", body), "summary")
    assert (
        rows.converged.all()
        and rows.log_likelihood.is_monotonic_increasing
        and set(rows.patterns) == {3_152}
    )


@pytest.mark.parametrize(
    ("body", "patch", "pointer", "words"),
    [
        (RISK, {"start": {"covariance": [[1, 2], [2, 1]]}}, "/start/covariance", "semi-definite"),
        (RISK, {"start": {"mean": [1]}}, "/start/mean", "must have 2 numbers"),
        (
            RISK,
            {"model": {"dynamics": {"noise": [[1, 0.5], [0, 1]]}}},
            "/model/dynamics/noise",
            "symmetric",
        ),
        (
            RISK,
            {"model": {"causes": [{"name": "other", "constant": 1e-5}]}},
            "/model/causes/1",
            "is negative for some",
        ),
        (
            RISK,
            {"interventions": [{"action": "freeze", "values": {"smoking": 0}}]},
            "/interventions/0/values",
            "goes with",
        ),
        (
            RISK,
            {"interventions": [{"action": "fix", "fraction": 0.5}]},
            "/interventions/0/fraction",
            "goes with",
        ),
        (
            RISK,
            {
                "interventions": [
                    {"action": "fix", "factors": ["pressure"], "values": {"smoking": 0}}
                ]
            },
            "/interventions/0/values",
            "not among",
        ),
        (
            GRADES,
            {"model": {"later_transitions": [{"age": 80, "matrix": np.eye(3).tolist()}] * 2}},
            "/model/later_transitions/1/age",
            "twice",
        ),
        (GRADES, {"start": {"scores": [0.5, 0.3, 0.1]}}, "/start/scores", "simplex"),
        (GRADES, {"model": {"transitions": [[1.1, -0.1, 0]] * 3}}, "/model/transitions", "simplex"),
        (GRADES, {"model": {"hazard": [[-1e-3] * 3] * 3}}, "/model/hazard", "could be negative"),
        (
            GRADES,
            {"model": {"outside": {"income": [[1, -1, 0]] * 3}}, "outside": {"income": 1}},
            "/outside",
            "off the simplex",
        ),
    ],
)
def test_bad_input(api, body, patch, pointer, words):
    assert_refused(
        api,
        "risk-factor-tables" if body is RISK else "membership-tables",
        merge_patch(body, patch),
        pointer,
        words,
    )


def test_hazards_far_apart_are_said_to_strain_the_recursion():
    steep = {"model": {"hazard": np.diag([4e-4, 4e-3, 4e-2]).tolist()}}
    for patch, expected in (({}, False), (steep, True)):
        warnings = calculate("membership-tables", merge_patch(GRADES, patch)).warnings
        assert any(item["code"] == "approximate" for item in warnings) == expected
