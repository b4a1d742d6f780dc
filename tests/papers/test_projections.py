"""Rickayzen and Walsh (2000), and Rogers, Rogers and Belanger (1989), over HTTP."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sojourn.parameters import builtin
from tests.support import codes, frame, paper, post, records


def trend_models(api, sex):
    """Tables 21, 25 and 26 beside our values, in the columns `paper` and `ours`."""
    request = {
        "model": {"ref": f"builtin.rickayzen-walsh-{sex}"},
        "start_year": 1986,
        "end_year": 1996,
        "ages": "exact",
        "stationary_entrants": 1_000,
        "thresholds": ["able", "grade_7"],
        "expectancy_ages": [65, 70, 75, 80, 85],
        "outputs": ["health_expectancies"],
        "scenarios": [
            {"name": t, "overrides": {"model": {"trends": t}}} for t in "ABCDEFGHIJKLMNOPQ"
        ],
    }
    run = post(api, "population-projections", request)
    assert "deaths_not_matched" not in codes(run)
    found = frame(run, "health_expectancies").set_index(["scenario", "year", "age"])
    able, seventh = found[found.threshold == "able"], found[found.threshold == "grade_7"]
    ours = pd.DataFrame(
        {"hle0": able.healthy_years, "hle7": seventh.healthy_years, "dle7": seventh.disabled_years}
    )
    published = (
        paper("rickayzen_walsh_expectancies")
        .query("sex == @sex")
        .set_index(["trend_model", "year", "age"])
    )
    return pd.DataFrame(
        {
            "paper": published[ours.columns].stack(),
            "ours": ours.loc[published.index].stack().to_numpy(),
        }
    )


@pytest.mark.parametrize("sex", ["male", "female"])
def test_tables_21_25_and_26(api, sex):
    both = trend_models(api, sex)
    gaps = both.ours - both.paper
    assert len(gaps) == 270 and gaps.abs().max() <= 0.07
    for model in "BCDEFGHIJKLMNOPQ":
        assert (gaps[model] - gaps["A"]).abs().max() <= 0.015, model


def test_table_17(api):
    published = {
        6: [0.00, 0.01, 0.01, 0.02, 0.03, 0.03, 0.04, 0.04, 0.04, 0.04],
        8: [0.01, 0.02, 0.03, 0.06, 0.09, 0.10, 0.11, 0.12, 0.12, 0.12],
        10: [0.01, 0.03, 0.06, 0.10, 0.14, 0.17, 0.19, 0.20, 0.20, 0.20],
    }
    schedule = builtin.load("builtin.rickayzen-walsh-male").schedule
    dying = schedule.states.matrices(schedule.grid.values[::10, 0, 0])[:, :-1, -1]
    for grade, additions in published.items():
        assert list(np.round(dying[:, grade] - dying[:, 0], 2)) == additions


@pytest.mark.parametrize(
    ("sex", "percent"),
    [
        ("male", [0.19, 0.39, 0.64, 0.83, 0.90, 0.74, 0.81, 0.59, 0.34]),
        ("female", [0.22, 0.40, 0.59, 0.73, 0.81, 0.82, 0.79, 0.69, 0.52]),
    ],
)
def test_table_23(sex, percent):
    onset, ages = builtin.load(f"builtin.rickayzen-walsh-{sex}").onset, np.arange(20, 101, 10)
    assert 100 * (onset.at(ages + 0.1) / onset.at(ages) - 1) == approx(percent, abs=0.01)


def mended_moves():
    """The men's probabilities, recovered with 2.0 dependent years for the independent at 72.

    Table 3 has 2.2 there, beside a total of 10.2, 8.2 independent years and a share of 20%.
    """
    years = (
        paper("rogers_expectancies")
        .query("sex == 'male'")
        .years.to_numpy()
        .reshape(-1, 2, 2)
        .copy()
    )
    years[1, 0, 1] = 2.0
    moves = paper("rogers_transitions").query("sex == 'male'").copy()
    for step, age in enumerate((70, 72)):
        chances = (years[step] - np.eye(2)) @ np.linalg.inv(np.eye(2) + years[step + 1])
        dying = 1 - chances.sum(axis=1)
        moves.loc[moves.age == age, "value"] = [chances[0, 1], dying[0], chances[1, 0], dying[1]]
    return moves


def rogers(api, sex, mended=False):
    """Tables 5 and 6 beside our projection, whose entrants are the tables' own.

    They print every tenth year. So the cells that can be compared are those of cohorts that were
    counted in 1986, or were 70 in one of those years.
    """
    moves = mended_moves() if mended else paper("rogers_transitions").query("sex == @sex")
    people = paper("rogers_population").query("sex == @sex").rename(columns={"thousands": "count"})
    model = {"type": "transition_table", "states": [*moves["from"].unique(), "dead"], "step": 2}
    request = {
        "model": model | {"measure": "probability", "rows": records(moves.drop(columns="sex"))},
        "start_year": 1986,
        "end_year": 2050,
        "open_group": "stationary",
        "population": records(people.query("year == 1986")[["age", "state", "count"]]),
        "entrants": records(people.query("year > 1986 and age == 70")[["year", "state", "count"]]),
    }
    found = frame(post(api, "population-projections", request), "population")
    both = people.merge(found, on=["year", "age", "state"], suffixes=("_paper", ""))
    at_70 = both.year - both.age + 70
    known = (at_70 <= 1986) | at_70.isin(people.year)
    return both[known & (both.year > 1986) & (both.age > 70)]


@pytest.mark.parametrize(("sex", "tolerance"), [("male", 0.04), ("female", 0.04), ("both", 0.10)])
def test_rogers_cohorts_at_80_and_90(api, sex, tolerance):
    cells = rogers(api, sex).query("age in (80, 90) and year - age + 70 >= 1990")
    assert len(cells) == 11 * cells.state.nunique()
    assert list(cells["count"]) == approx(list(cells.count_paper), rel=tolerance)
    totals = cells.groupby(["year", "age"])[["count", "count_paper"]].sum()
    assert list(totals["count"]) == approx(list(totals.count_paper), rel=0.02)
    oldest = rogers(api, sex).query("year == 1990 and age == 92")
    assert oldest["count"].sum() == approx(oldest.count_paper.sum(), rel=0.02)


@pytest.mark.parametrize(("sex", "tolerance"), [("male", 0.04), ("female", 0.04), ("both", 0.12)])
def test_every_comparable_cell_of_rogers_tables_5_and_6(api, sex, tolerance):
    """Table 6 has three states, whose small expectancies lose the most to rounding."""
    cells = rogers(api, sex, mended=sex == "male")
    assert len(cells) == 26 * cells.state.nunique()
    assert list(cells["count"]) == approx(list(cells.count_paper), rel=tolerance)


def test_one_misprint_explains_the_dependent_men_of_74_in_1990(api):
    cell = "year == 1990 and age == 74 and state == 'dependent'"
    printed, mended = (rogers(api, "male", mended).query(cell).iloc[0] for mended in (False, True))
    assert (printed.count_paper, printed["count"]) == approx((129, 162), abs=0.5)
    assert mended["count"] == approx(129, rel=0.01)
