"""What a paper reports of a panel fit, and a logit's table at other covariates."""

import numpy as np
from pytest import approx
from scipy.stats import chi2

from sojourn import calculate
from tests.calculations.panels import fit_request, simulate
from tests.support import assert_refused, frame, post


def test_p_values_and_mean_stays_of_exact_times_have_their_closed_forms():
    """Group a has 4 deaths in 10 years, and b has 9 in 9."""
    rows = []
    for person, (group, years) in enumerate([("a", 2.5)] * 4 + [("b", 1)] * 9):
        own = {"id": person, "covariates": {"group": group}}
        rows += [own | {"time": 0, "state": "alive"}, own | {"time": years, "state": "dead"}]
    moves = {"states": ["alive", "dead"], "transitions": [{"from": "alive", "to": "dead"}]}
    options = {"exact_times": True, "covariates": ["group"], "at": {"group": "a"}}
    fit = calculate("panel-fits", {"data": {"type": "panel", "rows": rows}} | moves | options)
    wald = np.log(1 / 0.4) ** 2 / (1 / 4 + 1 / 9)
    assert fit.tables["hazard_ratios"][0]["p_value"] == approx(chi2.sf(wald, 1), rel=1e-4)
    (stay,) = fit.tables["mean_stays"]
    expected = [2.5, 1.25, 2.5 * np.exp(-1.959964 / 2)]
    assert [stay["years"], stay["standard_error"], stay["lower"]] == approx(expected, rel=1e-4)


def test_a_logit_gives_another_group_as_if_it_had_been_fitted_at_it(api):
    visits = simulate(600, 1)
    visits["sex"] = np.where(visits["sex"] == 1, "female", "male")
    request = fit_request(visits, method="multinomial_logit", covariates=["age", "sex", "age:sex"])
    request |= {"start_mix": {"covariates": ["age", "sex"]}, "age_grid": None}
    women, men = (
        {"run": post(api, "panel-fits", request | {"at": {"sex": own}})["id"]}
        for own in ("female", "male")
    )
    options = {"start": {"age": 71}, "uncertainty": {"draws": 39}}

    def years(run, scenario="base"):
        rows = frame(run, "population_expectancies", age=71, scenario=scenario)
        return rows[["years", "lower", "upper"]].to_numpy()

    expected = years(post(api, "life-tables", {"model": men} | options))
    male = {"covariates": {"sex": "male"}}
    assert years(post(api, "life-tables", {"model": women | male} | options)) == approx(expected)
    scenario = {"scenarios": [{"name": "men", "overrides": {"model": male}}]}
    both = post(api, "life-tables", {"model": women} | options | scenario)
    assert years(both, "men") == approx(expected) != years(both)
    assert "fits_independent" not in [warning["code"] for warning in both["warnings"]]
    dependent = frame(both, "occupancy", age=71, state="dependent", scenario="base")["probability"]
    assert dependent.item() == approx(0.15, abs=0.07)
    odd = {"model": women | {"covariates": {"sex": "mael"}}}
    assert_refused(api, "life-tables", odd, "/model/covariates", "sex=male")
