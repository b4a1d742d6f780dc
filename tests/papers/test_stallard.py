"""Stallard (2014) and the Sullivan guide of Jagger, Van Oyen and Robine, over HTTP."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pymort import MortXML
from pytest import approx
from scipy.optimize import brentq

from tests.support import frame, mortality, one, paper, post, public, records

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


# Tables 3 and 4, in percent: prevalence in 1984 and in 2004, and then their standard errors.
STANDARDISED = {
    "male": {1984: [10.1, 6.1, 0.34, 0.30], 2004: [12.4, 7.5, 0.41, 0.34]},
    "female": {1984: [15.0, 9.7, 0.31, 0.30], 2004: [18.4, 12.0, 0.36, 0.34]},
}
STANDARDISED_COLUMNS = ["before", "after", "before_standard_error", "after_standard_error"]
ERRORS_OF_5_AND_6 = {
    "male": [0.05, 0.06, 0.08, 0.02, 0.09],
    "female": [0.06, 0.06, 0.09, 0.01, 0.09],
}


def survey_stand_in(sex, year):
    """The paper prints neither the survey's ages nor its sizes. They are taken as a stable
    population, whose growth gives that year's printed total, and whose size gives its error."""
    rows = paper("stallard_prevalence").query("sex == @sex and year == @year")
    chances = pd.DataFrame(social_security(sex)["rows"]).query("year == @year and age >= 65")
    alive = (1 - chances.value).cumprod() / (1 - chances.value / 2)
    bands, prevalence = np.minimum(chances.age // 5 * 5, 95), rows.prevalence.to_numpy()
    total, error = np.array(STANDARDISED[sex][year][int(year == 2004) :: 2]) / 100

    def shares(growth):
        people = (alive * np.exp(-growth * (chances.age - 65))).groupby(bands).sum()
        return (people / people.sum()).to_numpy()

    mix = shares(brentq(lambda growth: shares(growth) @ prevalence - total, -0.1, 0.1))
    variances = prevalence * (1 - prevalence)
    errors = np.sqrt(variances / mix / (mix @ variances)) * error
    return rows[["age"]].assign(value=prevalence, standard_error=errors, count=mix)


def with_standard_errors(api, sex, standard):
    surveys = {year: survey_stand_in(sex, year) for year in (1984, 2004)}
    before, after = (
        {
            "mortality": social_security(sex),
            "year": year,
            "prevalence": {
                "type": "prevalence_table",
                "rows": records(rows.drop(columns="count").assign(state="disabled")),
            },
        }
        for year, rows in surveys.items()
    )
    population = records(surveys[standard][["age", "count"]])
    body = {"age": 65, "before": before, "after": after, "standard_population": population}
    run = post(api, "compression", body)
    rates = frame(run, "standardised_rates", standard="given")[STANDARDISED_COLUMNS]
    errors = [one(run, "decomposition", f"{part}_standard_error") for part in PARTS]
    return list(100 * rates.iloc[0]), errors


@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("standard", [1984, 2004])
def test_standardised_rates_and_standard_errors(api, sex, standard):
    rates, errors = with_standard_errors(api, sex, standard)
    assert rates[:2] == approx(STANDARDISED[sex][standard][:2], abs=0.1)
    assert rates[2:] == approx(STANDARDISED[sex][standard][2:], abs=0.02)
    assert errors == approx(ERRORS_OF_5_AND_6[sex], abs=0.01)


def test_the_first_year_of_life_is_as_in_the_human_mortality_database(api):
    lines = public("HMD_UK_fltper_1x1.txt").read_text().splitlines()
    infants = [row for row in map(str.split, lines) if row[1:2] == ["0"]]
    for _, _, rate, chance, ax, *_ in infants:
        for measure, value in (("rate", rate), ("probability", chance)):
            table = mortality({0: float(value), 1: 0.02}, measure)
            run = post(api, "sullivan", {"mortality": table, "infancy": {"sex": "female"}})
            first = run["result"]["life_table"][0]
            assert first["probability"] == approx(float(chance), abs=1e-5)
            lived = 1 - (1 - first["years_lived"]) / first["probability"]
            assert lived == approx(float(ax), abs=0.005)
    assert infants


def test_coale_and_demeny_on_austrian_men_of_1992(api):
    """Preston, Heuveline and Guillot (2001), Box 3.1."""
    table = mortality({0: 0.008743, 1: 0.000370, 5: 0.02}, "rate")
    infancy = {"sex": "male", "rule": "coale_demeny"}
    rows = frame(post(api, "sullivan", {"mortality": table, "infancy": infancy}), "life_table")
    lived = [1, 4] - ([1, 4] - rows.years_lived[:2] / rows.survivors[:2]) / rows.probability[:2]
    assert list(lived) == approx([0.068, 1.626], abs=5e-4)
    assert rows.probability[0] == approx(0.008672, abs=5e-7)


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
