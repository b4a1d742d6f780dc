"""Policy files and panels."""

import datetime
import gzip
import io

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from pytest import approx

from sojourn.errors import InvalidRequestError
from tests.readers.files import codes, column, questions, reading, rows

POLICIES, PANEL = {"type": "policies"}, {"type": "panel"}


@pytest.mark.parametrize(
    ("text", "expected", "warnings"),
    [
        ("age,state,Claim duration (weeks)\n80,ill,26", {"duration": 182 / 365.25}, []),
        ("age,state,months_in_claim\n80,ill,9", {"duration": 0.75}, []),
        ("age,Months in force\n80,30", {"years_in_force": 2.5}, []),
        ("age,QuarterlyPremium\n80,100", {"premium": 400}, []),
        ("age,premium per month\n80,100", {"premium": 1200}, []),
        ("age,Amount ('000)\n80,2", {"amount": 2000}, []),
        ("age_months\n846", {"age": 70.5}, []),
        ("age,pool used (days)\n80,730.5", {"pool_used_years": 2}, []),
        ("age,elimination served (weeks)\n80,2", {"elimination_served_days": 14}, []),
        ("entry_age,dur_mth\n50,18", {"age": 51.5, "years_in_force": 1.5}, ["column_assumed"]),
        ("issue age,duration,status\n50,20,well", {"age": 70}, ["column_assumed"]),
        ("issue age,age\n50,70", {"years_in_force": 20}, ["column_assumed"]),
        ("issue age\n50", {"age": 50}, ["issue_age_as_age"]),
        ("age,sum_assured\n50,9", {"age": 50}, ["column_unused"]),
        ("age,premium,premium frequency\n50,9,M", {"premium": 9}, ["column_unused"]),
        ("age\n846", {"age": 846}, ["implausible_value"]),
    ],
)
def test_a_policys_fields_have_their_units(text, expected, warnings):
    text = "id," + text.replace("\n", "\nA,")
    (row,) = rows(text, **POLICIES)
    assert {field: row[field] for field in expected} == approx(expected)
    assert codes(text, **POLICIES) == warnings


def test_serial_numbers_are_dates():
    text = "id,dob,issue date\nA,18264,43831\n"  # 1 January 1950 and 2020
    (row,) = rows(text, **POLICIES, valuation_date="2025-01-01")
    assert (row["age"], row["years_in_force"]) == (75, 5)
    assert [question.field for question in questions(text, **POLICIES)] == ["valuation_date"]
    with pytest.raises(InvalidRequestError, match="'1950' is not a date"):
        reading("id,dob\nA,1950\n", **POLICIES, valuation_date="2025-01-01")


def with_errors(form):
    cells, buffer = [["id", "age", "amount"], ["A", 70, "#DIV/0!"], ["B", "#REF!", 1]], io.BytesIO()
    if form == "csv":
        return "\n".join(",".join(map(str, row)) for row in cells)
    book = openpyxl.Workbook() if form == "xlsx" else xlwt.Workbook()
    sheet = book.active if form == "xlsx" else book.add_sheet("Book")
    for number, row in enumerate(cells):
        if form == "xlsx":
            sheet.append(row)
        for place, cell in enumerate(row if form == "xls" else ()):
            line = sheet.row(number)
            (line.set_cell_error if str(cell)[0] == "#" else line.write)(place, cell)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("form", ["csv", "xlsx", "xls"])
def test_error_cells_are_named(form):
    with pytest.raises(InvalidRequestError, match=r"C2 holds the error #DIV/0!; cell B3 .* #REF!"):
        reading(with_errors(form), **POLICIES)


def test_a_failed_look_up_does_not_take_a_default():
    with pytest.raises(InvalidRequestError, match="C2 holds the error #N/A"):
        reading("id,age,amount\nA,70,#N/A\n", **POLICIES)
    assert column("id,age,region\nA,70,#N/A\n", "age", **POLICIES) == [70]


@pytest.mark.parametrize(
    "heading",
    [
        "r1agey_e,r1adl,r2agey_e,r2adl",
        "age_1,state_1,age_2,state_2",
        "age2010,state2010,age2012,state2012",
        "w1_age,w1_state,w2_age,w2_state",
    ],
)
def test_a_wide_panel_has_a_row_for_each_visit(heading):
    visits = rows(f"id,sex,{heading}\n7,F,70,0,72,1\n8,M,66,1,,\n", **PANEL)
    assert [(v["id"], v["time"], v["state"], v["covariates"]) for v in visits] == [
        ("7", 70, "0", {"sex": "F"}),
        ("7", 72, "1", {"sex": "F"}),
        ("8", 66, "1", {"sex": "M"}),
    ]


def test_numbered_items_of_a_long_panel_are_not_waves():
    assert len(rows("id,time,state,age1,age2\n7,0,a,1,2\n", **PANEL)) == 1


def test_a_bad_cell_of_a_wide_panel_is_named_where_the_file_has_it():
    with pytest.raises(InvalidRequestError, match="row 2, column D: 'old' is not a number"):
        reading("id,age1,state1,age2,state2\n7,70,0,old,1\n", **PANEL)


def test_dates_alone_show_the_separator():
    assert column("id;date;state\nA;2010-01-01;a\nA;2012-01-01;b\n", "state", **PANEL) == ["a", "b"]


VISITS = pd.DataFrame({"id": [1.0, 1.0], "time": [0, 1.125], "state": [1.0, 2.0]})
LABELS = {"variable_value_labels": {"state": {1: "well", 2: "ill"}}}


@pytest.mark.parametrize("form", ["dta", "sav", "xport", "rda", "rds", "csv.gz"])
def test_statistical_packages_files(form, tmp_path):
    path, named = tmp_path / "visits", VISITS.assign(state=pd.Categorical(["well", "ill"]))
    if form in ("dta", "sav"):
        getattr(pyreadstat, f"write_{form}")(VISITS, path, **LABELS)
    elif form == "xport":
        pyreadstat.write_xport(named.astype({"state": object}), path)
    elif form == "csv.gz":
        path.write_bytes(gzip.compress(named.to_csv(index=False).encode()))
    else:
        getattr(rdata, f"write_{form}")(path, named if form == "rds" else {"v": named, "n": 3.0})
    assert rows(path.read_bytes(), **PANEL) == [
        {"id": "1", "state": "well", "time": 0},
        {"id": "1", "state": "ill", "time": 1.125},
    ]


def test_statas_dates_and_a_damaged_file(tmp_path):
    dated = VISITS.assign(time=[datetime.date(2020, 1, 1), datetime.date(2024, 1, 1)])
    pyreadstat.write_dta(dated, tmp_path / "visits")
    data = (tmp_path / "visits").read_bytes()
    first, second = column(data, "time", **PANEL)
    assert second - first == approx(4)
    with pytest.raises(InvalidRequestError, match="damaged"):
        reading(data[:200], **PANEL)


def test_marked_numbers_are_read_wherever_they_stand_in_a_long_file():
    written = ["1200.5", "$1200.50", '"1,200.5"', "NA", "+1.2005e3"]
    lines = [f"P{n},{60 + n % 30},{written[n % 5]}" for n in range(45_000)]
    policies, _ = reading("\n".join(["id,age,premium", *lines]), **POLICIES)
    assert (
        policies.frame["premium"].fillna(0).tolist() == [1200.5, 1200.5, 1200.5, 0, 1200.5] * 9_000
    )
