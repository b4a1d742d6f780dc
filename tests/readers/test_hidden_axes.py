"""Made-up tables whose ages or terms have no column, and sheets that hold more than a table."""

import io

import numpy as np
import pandas as pd
import pytest
import rdata
from pytest import approx

from sojourn.errors import InvalidRequestError
from tests.readers.files import codes, column, questions, reading, rows
from tests.readers.test_preambles import file

AGES = range(0, 90, 5)


def chance(age):
    return round(0.0002 + 0.00003 * 1.1**age, 6)


def choices(data, **options):
    return {question.field: question.choices for question in questions(data, **options)}


def workbook(*lines):
    buffer = io.BytesIO()
    pd.DataFrame([dict(enumerate(line)) for line in lines]).sort_index(axis=1).to_excel(
        buffer, index=False, header=False
    )
    return buffer.getvalue()


def test_ages_may_stand_inside_headings():
    names = [f"{sex}_{age}_{age + 4}" for sex in ("male", "female") for age in AGES]
    counts = [9_000 * sex + 1_000 - age for sex in (0, 1) for age in AGES]
    data = file(["town", *names], ["Aby", *counts], ["Bry", *(2 * own for own in counts)])
    assert choices(data, type="population_table")["where"] == ("town:Aby", "town:Bry")
    options = {"type": "population_table", "sex": "female", "where": ["town:Bry"]}
    assert rows(data, **options) == [{"age": age, "count": 20_000 - 2 * age} for age in AGES]
    assert "layout_assumed" in codes(data, **options)


def test_numbered_headings_beside_ages_are_not_ages():
    names = [f"table{n}" for n in range(1, 7)]
    data = file(["t", *names], *([age, *[chance(age)] * 6] for age in range(40, 90)))
    assert choices(data, type="mortality_table")["column"] == tuple(f"value:{n}" for n in names)


@pytest.mark.parametrize("name", ["X{}Y", "Zero yield at {}-year maturity", "ZCY0{}", "{}年"])
def test_terms_may_stand_inside_headings(name):
    terms = [1, 2, 3, 5, 7]
    days = [[f"2031-05-0{day}", *(day + term / 10 for term in terms)] for day in (1, 2)]
    data = file(["day", *map(name.format, terms)], *days)
    found = rows(data, type="spot_curve", where=["day:2031-05-02"], scale=100)
    assert found == [approx({"term": term, "rate": 0.02 + term / 1_000}) for term in terms]


def test_an_age_may_head_the_rows_under_it():
    lines = [["", "Men", "Women"], ["Total"], ["North", 9e5, 9e5], ["South", 9e5, 9e5]]
    for age in AGES:
        lines += [[f"{age}-{age + 4} years"], ["North", 500 - age, 600 - age], ["South", 70, 80]]
    data = workbook(*lines)
    (place,) = choices(data, type="population_table", sex="female").values()
    found = column(data, "count", type="population_table", sex="female", where=[place[0]])
    assert found == [600 - age for age in AGES]


def test_the_names_of_an_r_frames_rows_may_be_its_ages(tmp_path):
    ages = np.arange(50, 100)
    frame = pd.DataFrame({"qx": [chance(age) for age in ages]}, index=ages)
    rdata.write_rds(tmp_path / "table.rds", frame)
    found = rows((tmp_path / "table.rds").read_bytes(), type="mortality_table")
    assert found == [approx({"age": age, "value": chance(age)}) for age in ages]


def test_tables_side_by_side_with_their_own_labels_are_offered_apart():
    left = [[sex, age, 100 + age] for sex in ("male", "female") for age in AGES]
    right = [[sex, age, 900 + age] for sex in ("female", "male") for age in AGES]
    lines = ([*own, "", *other] for own, other in zip(left, right, strict=True))
    data = file(["sex", "age", "count", "", "sex", "age", "count"], *lines)
    assert choices(data, type="population_table")["cells"] == ("A1:C37", "E1:G37")
    found = column(data, "count", type="population_table", cells="E1:G37", sex="male")
    assert found == [900 + age for age in AGES]


def test_a_bad_cell_is_named_though_another_part_of_the_sheet_is_sound():
    lines = [[age, "0.0l9" if age == 60 else chance(age), "", age, 0.1] for age in range(50, 90)]
    with pytest.raises(InvalidRequestError, match="row 12, column B"):
        reading(file(["age", "qx", "", "age", "qx"], *lines), type="mortality_table")


def test_survivors_may_be_printed_in_panels():
    living = np.round(1e5 * np.cumprod([1, *(1 - chance(age) for age in range(89))]), 2)
    lines = [
        [cell for n in (age, age + 30, age + 60) for cell in (n, living[n])] for age in range(30)
    ]
    found = column(workbook(["Age", ""] * 3, *lines), "value", type="mortality_table")
    assert found == approx([chance(age) for age in range(89)], abs=1e-6)


def test_groups_may_be_named_by_their_middles():
    data = file(["age", "count"], *([age + 2, 1_000 - age] for age in AGES))
    assert column(data, "age", type="population_table") == list(AGES)
    assert codes(data, type="population_table") == ["layout_assumed"]


def test_rows_of_dashes_and_a_nameless_total_are_not_ages():
    lines = [[age, 100] for age in AGES]
    data = file(["age", "count"], *lines[:9], ["-", "-"], *lines[9:], ["", 100 * len(AGES)])
    assert column(data, "age", type="population_table") == list(AGES)


def test_cases_over_a_sample_are_a_prevalence_though_they_are_called_x():
    data = file(["A", "X", "N"], *([age, 10 * age, 5_000] for age in range(40, 90)))
    assert choices(data, type="prevalence_table") == {"column": ("cases:X",)}
    found = column(data, "value", type="prevalence_table", column=["cases:X"])
    assert found == approx([age / 500 for age in range(40, 90)])


def test_an_incidence_is_no_state():
    lines = [[age, age / 500, age / 5_000] for age in AGES]
    found = rows(file(["age", "prev", "inc"], *lines), type="prevalence_table")
    assert [row["value"] for row in found] == approx([age / 500 for age in AGES])
    assert "column_assumed" in codes(file(["age", "a", "b"], *lines), type="prevalence_table")


@pytest.mark.parametrize("names", [("1 Jan 2031", "1 July 2031"), ("census2031", "estimate2031")])
def test_two_counts_of_the_same_people_are_not_states(names):
    data = file(["age", *names], *([age, 1_000 - age, 1_010 - age] for age in AGES))
    assert choices(data, type="population_table")["column"] == tuple(f"count:{n}" for n in names)


def test_an_improvement_may_be_given_as_a_change_in_per_cent():
    data = file(["age", "value"], *([age, age / 50 - 3] for age in range(90)))
    assert choices(data, type="improvement_table")["sign"][0] == "change"
    found = column(data, "value", type="improvement_table", sign="change", scale=100)
    assert found == approx([0.03 - age / 5_000 for age in range(90)])
    assert "implausible_value" in codes(data, type="improvement_table", scale=100)


def test_terms_too_long_for_years_ask_their_unit():
    data = file(["term", "rate"], *([252 * n, 0.05] for n in range(1, 9)))
    assert "term:business_days" in choices(data, type="spot_curve")["unit"]
    found = column(data, "term", type="spot_curve", unit=["term:business_days"])
    assert found == approx(list(range(1, 9)))


def test_low_rates_in_per_cent_are_doubted():
    data = file(["term", "rate"], *([n, n / 50 - 0.14] for n in range(1, 11)))
    assert "implausible_value" in codes(data, type="spot_curve")


def test_a_file_without_ages_is_told_so():
    data = file(["a", "b"], *([chance(age), chance(age) / 2] for age in range(90)))
    with pytest.raises(InvalidRequestError, match="no column or row holds ages"):
        reading(data, type="mortality_table")
