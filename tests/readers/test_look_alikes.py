"""Made-up files that only look like a layout which needs special care."""

import pytest
from pytest import approx

from tests.readers.files import codes, column, rows


def lines(text):
    return text.replace(" / ", "\n")


GRADES = ",".join(f"Pflegegrad {grade}" for grade in range(1, 6))
GROUPS = ",".join(f"pop_{age}_{age + 4}" for age in range(5, 30, 5))


@pytest.mark.parametrize(
    "text",
    [
        f"Altersgruppe,{GRADES} / 65-74,5,4,3,2,1 / 75-84,9,8,7,6,5 / 85+,9,8,7,6,5",
        f"{GRADES},age / 5,4,3,2,1,65 / 9,8,7,6,5,75 / 9,8,7,6,5,85",
    ],
)
def test_numbered_grades_are_states(text):
    found = rows(lines(text), type="population_table")
    assert len(found) == 15 and {row["age"] for row in found} == {65, 75, 85}


def test_numbered_durations_are_no_ages():
    heading = "issue_age," + ",".join(f"dur{n}" for n in range(1, 26)) + ",ultimate"
    table = [
        f"{age}," + ",".join(f"{age / 1e4 + n / 1e3:.4f}" for n in range(26)) for age in (40, 41)
    ]
    found = rows("\n".join([heading, *table]), type="mortality_table", measure="probability")
    assert min(row["age"] for row in found) == 40


@pytest.mark.parametrize("options", [[], ["term:Pillar"]])
def test_curves_that_are_named_by_tenors_keep_their_own_terms(options):
    text = "Pillar,Euribor 1M,Euribor 3M,Euribor 6M / 1Y,.01,.02,.03 / 2Y,.011,.021,.031"
    found = rows(lines(text), type="spot_curve", column=[*options, "rate:Euribor 3M"])
    assert found == [{"term": 1, "rate": 0.02}, {"term": 2, "rate": 0.021}]


@pytest.mark.parametrize("oldest", ["pop_30_over", "pop 30 years and above", "pop_30+"])
def test_the_first_and_last_groups_are_kept(oldest):
    text = f"region,pop_under_5,{GROUPS},{oldest} / North,100,101,102,103,104,105,106"
    assert column(lines(text), "count", type="population_table") == list(range(100, 107))


def test_a_numbered_heading_that_is_left_out_is_named():
    text = f"region,{GROUPS},elderly 30 / North,101,102,103,104,105,106"
    assert "column_unused" in codes(lines(text), type="population_table")


def test_a_terms_unit_may_come_first():
    text = "date,m1,m3,m6,m12,m120 / 2024-01-31,.01,.011,.012,.013,.02"
    assert column(lines(text), "term", type="spot_curve") == approx([1 / 12, 0.25, 0.5, 1, 10])


def test_a_state_of_health_beside_prev_is_kept():
    text = "age,prev,severe / 60,.06,.01 / 65,.08,.02 / 70,.1,.03"
    assert set(column(lines(text), "state", type="prevalence_table")) == {"prev", "severe"}


def test_a_sex_ratio_is_no_sex():
    text = "age,count,sex ratio / 0-14,1000,105 / 15-64,3000,99 / 65+,800,78"
    assert column(lines(text), "count", type="population_table") == [1_000, 3_000, 800]


def test_the_lower_body_is_no_lower_limit():
    text = "age,prevalence of lower body limitation,population / 60,.06,30060 / 65,.08,30065"
    assert column(lines(text), "value", type="prevalence_table") == [0.06, 0.08]


@pytest.mark.parametrize("ages", [[2, 7, 12, 17, 22, 23], [62, 67, 72, 77, 82, 87]])
def test_ages_that_need_not_be_middles_are_kept(ages):
    text = "age,count / " + " / ".join(f"{age},500" for age in ages)
    assert column(lines(text), "age", type="population_table") == ages


def test_terms_may_have_three_decimals():
    text = "term;rate / 1.000;0,0210 / 2.000;0,0220 / 5.000;0,0250"
    assert column(lines(text), "term", type="spot_curve") == [1, 2, 5]


def test_states_may_be_of_a_size():
    text = "age,smokers 2020,nonsmokers 2020 / 60,500,510 / 65,400,420 / 70,300,310"
    assert len(rows(lines(text), type="population_table")) == 6


def test_cases_may_be_in_thousands():
    text = "age,cases (thousands),n / 60,0.1,4000 / 65,0.2,4000"
    options = {"type": "prevalence_table", "column": ["cases:cases (thousands)"]}
    assert column(lines(text), "value", **options) == approx([0.025, 0.05])
