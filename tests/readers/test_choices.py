"""Made-up files in which a choice that looks sound would give the wrong table."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.readers.files import codes, column, questions, rows
from tests.readers.test_hidden_axes import AGES, chance, choices, workbook
from tests.readers.test_preambles import file

YEARLY = np.array([chance(age) for age in range(100)])
LIVING = 1e5 * np.cumprod(np.append(1, 1 - YEARLY[:-1]))
DISCOUNT = 1.03 ** -np.arange(100)


def by_sex(*letters):
    lines = ([sex, age, 1_000 * n + age] for n, sex in enumerate(letters, 1) for age in AGES)
    return file(["sex", "age", "count"], *lines)


def test_m_beside_h_is_not_taken_for_men():
    data, kind = by_sex("H", "M", "HM"), {"type": "population_table"}
    assert choices(data, sex="male", **kind)["sex"] == ("H", "HM", "M")
    assert column(data, "count", sex="M", **kind)[0] == 2_000


def test_m_beside_v_is_taken_for_men_with_a_warning():
    options = {"type": "population_table", "sex": "male"}
    assert column(by_sex("M", "V"), "count", **options)[0] == 1_000
    assert "column_assumed" in codes(by_sex("M", "V"), **options)


@pytest.mark.parametrize("survivors", ["lx", "lx (women)"])
def test_commutation_columns_are_no_second_table(survivors):
    later_deaths = np.cumsum((LIVING * YEARLY * DISCOUNT / 1.03)[::-1])[::-1]
    figures = zip(range(100), LIVING, YEARLY, [0.03] * 100, DISCOUNT, later_deaths, strict=True)
    data = file(["x", survivors, "qx", "i", "v^x", "Mx"], *figures)
    assert column(data, "value", type="mortality_table") == approx(YEARLY)


def test_workings_beside_a_table_leave_it_on_offer():
    lines = [
        ["age", "lx", "qx", None, "Premium"],
        *map(list, zip(range(100), LIVING, YEARLY, strict=True)),
    ]
    lines[40] += [5_000, 812.5, 3, 67.7]
    assert "A1:C101" in choices(workbook(*lines), type="mortality_table")["cells"]


def survey(missing):
    lines = (
        [age, illness, 900 + age, share, share / 2, share * 1.5, 0]
        for illness in ("asthma", "diabetes")
        for age in AGES
        for share in [2.5 + age / 10]
    )
    lines = list(lines)
    lines[3][3] = missing
    return file(["age", "illness", "asked", "Percent", "LowerCL", "UpperCL", "region"], *lines)


@pytest.mark.parametrize("missing", [4.0, "NA"])
def test_codes_and_the_ends_of_intervals_are_not_offered_as_shares(missing):
    data, kind = survey(missing), {"type": "prevalence_table"}
    offered = choices(data, **kind)
    assert offered["column"] == ("value:Percent",) and "illness:diabetes" in offered["where"]
    found = column(data, "value", column=["value:Percent"], where=["illness:diabetes"], **kind)
    assert found == approx([0.025 + age / 1_000 for age in AGES])


def test_a_curves_terms_may_be_in_french_and_some_unquoted():
    data = file(
        ["Date", "13 semaines", "2 ans", "5 ans", "10 ans"],
        ["2021-11-01", 0.013, 0.017, "-", 0.023],
        ["2021-10-01", "-", 0.018, 0.02, 0.024],
    )
    found = rows(data, type="spot_curve", where=["Date:2021-11-01"])
    assert [row["term"] for row in found] == approx([91 / 365.25, 2, 10])


def test_rates_are_not_offered_as_terms():
    data = file(["Date", "feb"], [0.25, 0.022], [1, 0.023], [10, 0.026], [30, 0.038])
    options = {"type": "spot_curve", "scale": 100, "column": ["term:feb"]}
    assert "implausible_value" in codes(data, **options)


def test_policy_years_may_run_across():
    data = file(
        ["Year", 1, 2, 3, 4], ["savings", 0.04, 0.13, 0.16, 0.2], ["term", 0.1, 0.09, 0.08, 0.07]
    )
    assert choices(data, type="lapse_table")["column"] == ("value:savings", "value:term")
    found = rows(data, type="lapse_table", column=["value:term"])
    assert found[-1] == {"policy_year": 4, "value": 0.07}


def test_a_list_of_contents_does_not_set_the_questions_for_every_sheet():
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as book:
        contents = pd.DataFrame({"table": range(1, 71), "born": range(1876, 1946)})
        contents.to_excel(book, sheet_name="Contents", index=False)
        for year in range(1876, 1890):
            table = pd.DataFrame({"age": range(100), "qx": YEARLY})
            table.to_excel(book, sheet_name=str(year), index=False)
    offered = choices(buffer.getvalue(), type="mortality_table")
    assert list(offered) == ["sheet"] and "Contents" not in offered["sheet"]


def test_sheets_that_were_not_tried_are_asked_what_most_are():
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as book:
        for year in range(1876, 1890):
            table = pd.DataFrame({"age": range(100), "qx" if year == 1876 else "value": YEARLY})
            table.to_excel(book, sheet_name=f"born {year}", index=False)
    _, measure = questions(buffer.getvalue(), type="mortality_table")
    assert measure.when == tuple(f"sheet=born {year}" for year in range(1877, 1890))


def test_a_probability_a_hair_above_one_is_still_offered():
    data = file(["age", "value"], *enumerate([*YEARLY, 1.0000004]))
    assert choices(data, type="mortality_table")["measure"] == ("probability", "rate")
    assert column(data, "value", type="mortality_table", measure="probability")[-1] == 1


def test_numbered_rows_are_not_ages_where_the_headings_hold_groups():
    names = [*(f"male{age}_{age + 4}" for age in AGES), "male_above90"]
    lines = (
        [n, f"town {'abcdefgh'[n]}", *(100 * n + age for age in (*AGES, 90))] for n in range(1, 8)
    )
    found = rows(
        file(["no", "town", *names], *lines), type="population_table", where=["town:town c"]
    )
    assert found == [{"age": age, "count": 200 + age} for age in (*AGES, 90)]


def test_three_terms_may_end_long_headings():
    data = file(
        ["日期", *(f"收益率:{years}年" for years in (2, 5, 10))],
        ["2023-08-09", 2.14, 2.42, 2.64],
        ["2023-08-10", 2.15, 2.43, 2.65],
    )
    found = rows(data, type="spot_curve", where=["日期:2023-08-10"], scale=100)
    assert [(row["term"], round(row["rate"], 6)) for row in found] == [
        (2, 0.0215),
        (5, 0.0243),
        (10, 0.0265),
    ]


def test_a_places_code_and_the_ends_of_groups_count_nobody():
    lines = ([6_000, age, age + 4, 900 - age] for age in reversed(AGES))
    found = rows(file(["GEOID", "age", "upper", "Nx"], *lines), type="population_table")
    assert sorted(row["count"] for row in found) == sorted(900 - age for age in AGES)


def test_overlapping_illnesses_are_offered_singly():
    lines = ([age, 0.5, 0.4 + age / 200, 0.3] for age in AGES)
    data = file(["age", "prev_male", "prev_pressure", "prev_obese"], *lines)
    assert "value:prev_pressure" in choices(data, type="prevalence_table")["column"]


def test_the_widths_of_groups_may_stand_under_the_heading_of_ages():
    lines = ([f"{age}-{age + 4}", 5, 5 * chance(age)] for age in AGES)
    data = workbook(["Age", None, "qx"], [None, "n", "Female"], *lines)
    assert column(data, "age", type="mortality_table") == list(AGES)


def test_series_may_be_described_between_their_titles_and_their_figures():
    terms = (0.25, 0.5, 1, 2)
    data = file(
        ["Title", *(f"Zero-coupon yield - {term} yrs" for term in terms)],
        ["Frequency", *["Daily"] * 4],
        ["Publication date", *["2024-04-05"] * 4],
        ["2024-03-27", 4.28, 4.24, 4.06, 3.68],
        ["2024-03-28", 4.29, 4.25, 4.06, 3.67],
    )
    found = rows(data, type="spot_curve", where=["Title:2024-03-28"], scale=100)
    assert [row["term"] for row in found] == list(terms) and found[0]["rate"] == approx(0.0429)


@pytest.mark.parametrize("heading", ["F17", "Zero-coupon discount factor (daily)"])
def test_discount_factors_are_not_offered_as_percentages(heading):
    data = file(["term", heading], *([term, 1.04**-term] for term in range(1, 11)))
    assert column(data, "rate", type="spot_curve") == approx([0.04] * 10)


def test_an_array_of_r_by_age_sex_and_year():
    """In R's own text form: a flag, a length, and then the values or the attributes."""

    def text(word):
        return f"262153 {len(word)} {word}"

    def texts(*words):
        return f"16 {len(words)} " + " ".join(map(text, words))

    def tagged(name, value):
        return f"1026 1 {text(name)} {value}"

    labels = [texts(*"012345"), texts("male", "female"), texts("2020", "2021")]
    names = f"531 3 {' '.join(labels)} {tagged('names', texts('age', 'sex', 'year'))} 254"
    array = f"526 24 {' '.join(map(str, range(100, 124)))} {tagged('dim', '13 3 6 2 2')}"
    saved = tagged("people", f"{array} {tagged('dimnames', names)} 254")
    data = f"RDA2 A 2 262400 131840 {saved} 254 ".replace(" ", "\n")
    found = column(data, "count", type="population_table", sex="female", year="2021")
    assert found == list(range(118, 124))


def test_one_code_under_state_may_be_a_place():
    data = file(["State", "age", "count"], *(["04", age, 900 - age] for age in AGES))
    assert "column_assumed" in codes(data, type="population_table")
