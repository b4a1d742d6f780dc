"""Totals, shares and differences, and their intervals."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import minimize

from sojourn import calculate
from sojourn.errors import InvalidRequestError
from tests.calculations.panels import fit_request, simulate
from tests.readers.files import upload
from tests.support import FIRST_REQUEST, codes, frame, laws, one, post, public

VISITS = simulate(500, seed=1)


def constant_mortality(variance=0.01, effect=0.0):
    """Life expectancy is exp(3 - effect * ill), so each interval has a closed form."""
    law = {"type": "log_linear", "intercept": -3.0, "coefficients": {"ill": effect}}
    terms = [{"from": "alive", "to": "dead", "term": term} for term in ("intercept", "ill")]
    return {
        "type": "intensity_laws",
        "states": ["alive", "dead"],
        "transitions": [{"from": "alive", "to": "dead", "law": law}],
        "covariates": {"ill": 0},
        "end_age": 1,
        "covariance": {"terms": terms, "matrix": [[variance, 0], [0, 0]]},
    }


def totals(run, name="life_expectancies", **where):
    rows = frame(run, name, **where)
    return rows[rows[[c for c in ("from_state", "state") if c in rows]].isna().all(axis=1)]


def test_totals_are_sums_over_the_living_states(api):
    run = post(
        api, "life-tables", FIRST_REQUEST | {"start": {"mix": {"active": 9, "dependent": 1}}}
    )
    by_age = frame(run, "population_expectancies").groupby("age").years.sum()
    assert list(totals(run).years) == approx(list(by_age))
    own = frame(run, "expectancies", from_state="dependent").groupby("age").years.sum()
    assert list(frame(run, "life_expectancies", from_state="dependent").years) == approx(list(own))
    assert "differences" not in run["result"]


@pytest.mark.parametrize("scenarios", [0, 200])
def test_a_null_state_survives_every_format(api, scenarios):
    many = [{"name": str(n), "adjustments": [{"multiply": 1 - n / 1000}]} for n in range(scenarios)]
    run = post(
        api, "life-tables", FIRST_REQUEST | {"scenarios": many, "outputs": ["life_expectancies"]}
    )
    url = f"/v1/runs/{run['id']}"
    readers = {"json": pd.read_json, "csv": pd.read_csv, "parquet": pd.read_parquet}
    for form, read in (
        readers | ({} if scenarios else {"xlsx": partial(pd.read_excel, engine="calamine")})
    ).items():
        rows = read(io.BytesIO(api.get(f"{url}/tables/life_expectancies?format={form}").content))
        assert rows.from_state.isna().sum() == len(rows) / 3 == 35 * (scenarios + 1)
    assert api.post(f"{url}/replay").json()["identical"]
    (table,) = api.get(f"{url}/compare/{run['id']}").json()["tables"]
    assert table["matched_rows"] == len(rows)


def test_a_difference_is_taken_draw_by_draw():
    ill = {"name": "ill", "overrides": {"model": {"covariates": {"ill": 1}}}}
    body = {
        "model": constant_mortality(effect=0.5),
        "scenarios": [ill],
        "uncertainty": {"draws": 199},
    }
    run = calculate("life-tables", body)
    base, difference = totals(run, scenario="base").iloc[0], totals(run, "differences").iloc[0]
    lost = np.exp(-0.5) - 1
    assert difference.years == approx(np.exp(3) * lost)
    assert (difference.lower, difference.upper) == approx((base.upper * lost, base.lower * lost))
    assert set(frame(run, "differences").scenario) == {"ill"}


def test_separate_fits_are_drawn_independently():
    other = {"name": "other", "overrides": {"model": constant_mortality(variance=0.0001001)}}
    body = {
        "model": constant_mortality(0.0001),
        "scenarios": [other],
        "uncertainty": {"draws": 1999},
    }
    run = calculate("life-tables", body)
    difference = totals(run, "differences").iloc[0]
    assert difference.upper - difference.lower == approx(3.92 * np.exp(3) * 0.01 * 2**0.5, rel=0.06)
    assert "fits_independent" in codes(run)


def test_differences_need_no_intervals():
    halved = {"name": "halved", "adjustments": [{"to": "dependent", "multiply": 0.5}]}
    outputs = ["differences", "population_expectancies"]
    run = calculate("life-tables", {"model": laws(), "scenarios": [halved], "outputs": outputs})
    rows = frame(run, "differences", age=0, state="active")
    shares = frame(run, "population_expectancies", age=0, state="active").share
    assert rows[rows.from_state.isna()].share.item() == approx(shares.diff().iloc[1])


def test_the_start_mix_is_a_logit_on_first_visits():
    fit = calculate("panel-fits", fit_request(VISITS, start_mix={}))
    first = VISITS.drop_duplicates("id")
    x, y = np.column_stack([np.ones(len(first)), first.age - 75]), first.state == "dependent"
    best = minimize(lambda b: (np.logaddexp(0, x @ b) - y * (x @ b)).sum(), [0, 0], tol=1e-10).x
    chance = 1 / (1 + np.exp(-x @ best))
    error = np.sqrt(np.linalg.inv(x.T * chance * (1 - chance) @ x)[1, 1])
    slope = frame(fit, "start_mix", term="age")
    assert (slope.estimate.item(), slope.standard_error.item()) == approx(
        (best[1], error), abs=1e-5
    )
    body = {"model": fit.product, "start": {"age": 75}, "uncertainty": {"draws": 50}}
    run = calculate("life-tables", body)
    start = frame(run, "occupancy", age=75, state="dependent").iloc[0]
    assert start.probability == approx(1 / (1 + np.exp(-best[0])), abs=1e-5)
    assert start.lower < start.probability < start.upper
    assert calculate("life-tables", run.request).tables == run.tables


def test_shares_of_one_wave_have_a_binomial_interval():
    rows = [{"age": 0, "from": "alive", "to": "dead", "value": 0.2}]
    model = {
        "type": "transition_table",
        "states": ["alive", "dead"],
        "measure": "probability",
        "rows": rows,
        "sampling_error": {"sample_sizes": [{"age": 0, "from": "alive", "size": 10_000}]},
    }
    run = calculate("life-tables", {"model": model, "uncertainty": {"draws": 1999}})
    dead = frame(run, "occupancy", age=1, state="dead").iloc[0]
    assert (dead.lower, dead.upper) == approx((0.2 - 1.96 * 0.004, 0.2 + 1.96 * 0.004), abs=5e-4)
    model["rows"] = [*rows, rows[0] | {"age": 1}]
    assert calculate("life-tables", {"model": model}).tables
    with pytest.raises(InvalidRequestError, match="no size for 'alive' at age 1"):
        calculate("life-tables", {"model": model, "uncertainty": {}})


def test_the_discrete_methods_agree_on_a_total_and_its_interval():
    """Without covariates the logit is saturated, so both estimate the same shares."""
    found = []
    for method in ("occurrence_exposure", "multinomial_logit"):
        fit = calculate("panel-fits", fit_request(VISITS, method=method))
        run = calculate("life-tables", {"model": fit.product, "uncertainty": {"draws": 999}})
        found.append(totals(run).iloc[0][["lower", "years", "upper"]].tolist())
        found[-1] += frame(fit, "probabilities")[["lower", "upper"]].stack().tolist()
    assert found[0] == approx(found[1], rel=0.02)
    assert found[0][2] - found[0][0] > 1


@pytest.mark.thorough
def test_elect(api):
    """The data of van den Hout's R package elect, whose ages are years from 70."""
    upload(api, public("elect_data.rda").read_bytes(), name="elect", type="panel")
    body = {
        "data": {"ref": "elect"},
        "states": list("123"),
        "transitions": [{"from": a, "to": b} for a, b in ("12", "13", "23")],
        "exact_entry": ["3"],
        "covariates": ["age", "x"],
        "start_mix": {},
        "outputs": ["summary", "parameters", "covariance", "start_mix"],
    }
    fit = post(api, "panel-fits", body)
    assert one(fit, "summary", "minus_2_log_likelihood") == approx(975.00461, abs=1e-3)
    table = {"model": {"run": fit["id"]}, "end_age": 50, "uncertainty": {"draws": 1999}}
    run = post(api, "life-tables", table | {"outputs": ["expectancies", "life_expectancies"]})
    ours = frame(run, "expectancies", age=0).years.to_numpy()[[0, 1, 3]]

    def by_elect(beta, step):
        """Rates are held over each step from its middle; the trapezium rule adds up the years."""
        here, years = np.tile(np.eye(2), (len(beta), 1, 1)), 0
        for age in np.arange(step / 2, 50, step):
            onset, death, later = np.exp(beta[:, 0::3] + beta[:, 1::3] * age).T
            q = np.array([[-onset - death, onset], [0 * onset, -later]]).transpose(2, 0, 1)
            following = here @ expm(np.maximum(q * step, -500))
            here, years = following, years + step * (here + following) / 2
        return years

    beta = frame(fit, "parameters").estimate.to_numpy()
    assert ours == approx(by_elect(beta[None], 0.05)[0].ravel()[[0, 1, 3]], abs=1e-3)
    covariance = frame(fit, "covariance").covariance.to_numpy().reshape(9, 9)
    rng = np.random.default_rng(0)
    odds, error = frame(fit, "start_mix").iloc[0][["estimate", "standard_error"]]
    years = by_elect(rng.multivariate_normal(beta, covariance, 1999), 1).sum(axis=-1)
    ill = 1 / (1 + np.exp(-rng.normal(odds, error, 1999)))
    ends = np.quantile(years[:, 0] * (1 - ill) + years[:, 1] * ill, [0.025, 0.975])
    total = totals(run, age=0).iloc[0]
    assert (total.lower, total.upper) == approx(ends, abs=0.4)
