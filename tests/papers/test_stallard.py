"""Stallard (2014) and the Sullivan guide of Jagger, Van Oyen and Robine, over HTTP."""

from functools import cache

import pandas as pd
import pytest
from pymort import MortXML
from pytest import approx

from tests.support import frame, one, paper, post, public, records

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@cache
def social_security(sex):
    values = MortXML.from_id({"male": 1501, "female": 1502}[sex]).Tables[0].Values.reset_index()
    values.columns = ["age", "year", "value"]
    values = values[(values.year % 10 == 0) | values.year.isin([1984, 2004])]
    return {"type": "mortality_table", "measure": "probability", "rows": records(values)}


def lifespans(api, sex):
    published = paper("stallard_lifespan").query("sex == @sex")
    scenarios = [
        {"name": str(year), "overrides": {"year": int(year)}} for year in published.year.unique()
    ]
    request = {"mortality": social_security(sex), "year": 2000, "scenarios": scenarios}
    found = frame(post(api, "sullivan", request), "life_table")
    return published.assign(scenario=published.year.astype(str)).merge(
        found, on=["scenario", "age"], suffixes=("_paper", "")
    )


@pytest.mark.parametrize("sex", ["male", "female"])
def test_tables_1_and_2(api, sex):
    both = lifespans(api, sex)
    assert len(both) == 33
    tolerance = ((both.age == 0) & (both.year < 1950)).map({True: 0.45, False: 0.1})
    for column in ("life_expectancy", "standard_deviation"):
        assert ((both[column] - both[f"{column}_paper"]).abs() <= tolerance).all()
    adults = both[both.age > 0]
    assert list(100 * adults.coefficient_of_variation) == approx(
        list(adults.coefficient_of_variation_percent), abs=0.5
    )


def compression(api, sex):
    rows = paper("stallard_prevalence").query("sex == @sex").rename(columns={"prevalence": "value"})
    survey = {
        "type": "prevalence_table",
        "rows": records(rows.drop(columns="sex").assign(state="disabled")),
    }
    period = {"mortality": social_security(sex), "prevalence": survey}
    return post(
        api,
        "compression",
        {"age": 65, "before": period | {"year": 1984}, "after": period | {"year": 2004}},
    )


TABLES_5_AND_6 = {
    "male": [1.64, 1.26, -0.39, 0.44, 0.83],
    "female": [3.26, 2.29, -0.97, 0.24, 1.21],
}
PARTS = ["before", "after", "change", "survival_increment", "morbidity_decrement"]


@pytest.mark.parametrize(("sex", "decline_at_90"), [("male", 0.0256), ("female", 0.0223)])
def test_tables_3_to_6(api, sex, decline_at_90):
    run = compression(api, sex)
    (row,) = run["result"]["decomposition"]
    assert [row[part] for part in PARTS] == approx(TABLES_5_AND_6[sex], abs=0.01)
    assert row["verdict"] == "compression" and row["change_t"] is None
    assert one(run, "decomposition_by_age", "annual_decline", age=90) == approx(
        decline_at_90, abs=1e-4
    )


def guide(api, name, **fields):
    rows = pd.read_csv(public(f"sullivan_guide_{name}.csv"))
    rows["age"] = rows.filter(regex="^age").iloc[:, 0].astype(str).str.extract(r"(\d+)").astype(int)
    deaths = records(
        rows[["age", "deaths", "population"]].rename(columns={"population": "exposure"})
    )
    deaths[0] |= {"value": rows.qx[0], "measure": "probability", "ax": 0.2}
    survey = rows.filter(["age", "prevalence", "survey_n"]).assign(state="disabled")
    survey = records(survey.rename(columns={"prevalence": "value", "survey_n": "sample_size"}))
    request = {
        "mortality": {"type": "mortality_table", "measure": "rate", "rows": deaths},
        "prevalence": {"type": "prevalence_table", "rows": survey},
    }
    return rows, frame(post(api, "sullivan", request | fields), "expectancies", state="healthy")


def test_the_guide_by_single_ages(api):
    rows, found = guide(api, "single_ages")
    assert list(found.years) == approx(list(rows.dfle), abs=1e-4)


def test_the_guide_abridged_with_its_standard_errors(api):
    rows, found = guide(api, "abridged")
    assert list(found.years) == approx(list(rows.dfle), abs=1e-4)
    assert list(found.standard_error) == approx(list(rows.se_dfle_prev), abs=1e-4)
    _, found = guide(api, "abridged", mortality_variance=True, open_row_variance=False)
    assert list(found.standard_error) == approx(list(rows.var_dfle_total**0.5), abs=1e-4)
