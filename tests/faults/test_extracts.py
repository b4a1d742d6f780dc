"""Extracts that say more than a tidy file does: each gives the right total, or says why not."""

import io
import json

import openpyxl
import pytest
from pytest import approx

from sojourn import InvalidRequestError, calculate, read
from tests.faults.cases import FOLDER, message
from tests.support import ROOT, codes, frame

EXTRACTS = FOLDER.parent / "extracts"
REQUEST = json.loads((ROOT / "examples/portfolio-valuations.three-policies.json").read_text())
CLEAN = (EXTRACTS / "clean.csv").read_text()
WHOLE, WITHOUT_A2_AND_A4 = 92_051, 24_067


def valued(file, request=REQUEST, **options):
    data = file if isinstance(file, bytes) else file.encode() if "\n" in file else EXTRACTS / file
    policies = read(data, type="policies", valuation_date="2024-12-31", **options)
    return calculate("portfolio-valuations", request | {"policies": policies, "scenarios": []})


def with_column(heading, *cells):
    lines = zip(CLEAN.splitlines(), (heading, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


def lines_of(result, item):
    rows = frame(result, "reconciliation", item=item)
    return dict(zip(rows.detail.fillna(""), rows.rows, strict=True))


@pytest.mark.parametrize(
    ("file", "reserve"),
    [
        ("clean.csv", WHOLE),
        ("ended.csv", WITHOUT_A2_AND_A4),
        ("in-force-flag.csv", WITHOUT_A2_AND_A4),
        ("claim-date.csv", 203_345),
        ("count.csv", 778_619),
        ("issue-age.csv", WHOLE),
        ("subtotal.csv", WHOLE),
        ("sex-codes.csv", WHOLE),
        (with_column("POL_STATUS", "Active", "Lapsed", "In Force", "Deceased"), WITHOUT_A2_AND_A4),
        (with_column("TRM_DT", "99991231", "20220301", "00000000", "20230501"), WITHOUT_A2_AND_A4),
        (with_column("LapseDate", "", "2022-03-01", "2025-02-01", "2023-05-01"), WITHOUT_A2_AND_A4),
        (with_column("Date of disability", "", "", "", "1 May 2023"), 203_345),
        (with_column("No. of lives", 10, 20, 5, 1), 778_619),
    ],
)
def test_the_total_is_right(file, reserve):
    assert valued(file).headline["reserve"] == approx(reserve, abs=1)


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("id-case.csv", "ids_alike"),
        ("hidden-row.xlsx", "rows_hidden"),
        ("currencies.csv", "currencies_mixed"),
        ("issue-age.csv", "column_assumed"),
        ("subtotal.csv", None),
        (CLEAN + "X9,male,70,34,12700,5.5\n", "total_suspected"),
        (with_column("STAT", "A", "L", "A", "D"), "codes_unknown"),
        (with_column("Kuendigungsdatum", "", "2022-03-01", "", ""), "column_unused"),
        (with_column("gone", "N", "Y", "N", "Y"), "column_unused"),
        (CLEAN.replace("4900,1.5", "4900,"), "cells_empty"),
        (with_column("status", "Premium Paying", "", "On Claim", ""), "cells_empty"),
    ],
)
def test_a_doubt_reaches_the_run(file, code):
    result = valued(file)
    said = " ".join(f"{own['code']} {own['message']}" for own in result.warnings)
    assert code in said if code else not said


def merged_amounts():
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append([float(c) if c[0].isdigit() else c for c in line.split(",")])
    book.active.merge_cells("F2:F3")
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "file",
    ["dash.csv", "short-row.csv", CLEAN.replace("4900,1.5", "4900,n/a"), merged_amounts()],
    ids=["dash", "short", "n/a", "merged"],
)
def test_an_unreadable_cell_takes_no_default(file):
    result = valued(file)
    assert list(frame(result, "rejected").id) == ["A2"]
    assert lines_of(result, "rejected") == {"its amount cannot be read": 1}


def test_a_formula_without_its_value_is_refused():
    with pytest.raises(InvalidRequestError, match="formula"):
        valued("unsaved-formulas.xlsx")


@pytest.mark.parametrize("codes_", [("M", "F"), ("Male", "FEMALE")])
def test_other_spellings_do_not_fall_to_the_last_basis(codes_):
    men, women = REQUEST["bases"]
    request = REQUEST | {"bases": [women, men | {"when": {}}]}
    file = CLEAN.replace(",male", f",{codes_[0]}").replace(",female", f",{codes_[1]}")
    result = valued(file, request)
    assert result.headline["reserve"] == approx(WHOLE, abs=1)
    assert "codes_assumed" in codes(result)


def test_codes_are_mapped_to_words():
    file = with_column("STAT", "A", "L", "A", "D").replace(",male", ",1").replace(",female", ",2")
    mapped = {"sex": {1: "male", 2: "female"}, "STAT": {"A": "active", "L": "lapsed", "D": "dead"}}
    result = valued(file, code=mapped)
    assert result.headline["reserve"] == approx(WITHOUT_A2_AND_A4, abs=1)
    assert lines_of(result, "ended") == {"lapsed": 1, "dead": 1} and not result.warnings


def test_unknown_codes_of_sex_that_take_the_last_basis_are_said():
    men, women = REQUEST["bases"]
    file = CLEAN.replace(",male", ",1").replace(",female", ",2")
    assert "basis_by_default" in codes(
        valued(file, REQUEST | {"bases": [women, men | {"when": {}}]})
    )


def test_instalments_become_yearly_premiums():
    file = with_column("mode", "M", "Q", "A", "S").replace("premium", "modal_premium")
    for yearly, each in ((2400, 200), (4900, 1225), (3600, 1800 - 1e-9)):
        file = file.replace(f",{yearly},", f",{each},")
    result = valued(file, REQUEST | {"frequencies_from": "products"})
    assert result.headline["reserve"] == approx(WHOLE, abs=1) and not result.warnings
    assert "frequencies_assumed" in codes(valued(file))


def test_a_pivot_tables_sums_are_not_multiplied_by_their_counts():
    file = with_column("Count of Policies", 10, 20, 5, 1).replace("premium", "Sum of Premium")
    result = valued(file, column={"premium": "Sum of Premium"})
    assert frame(result, "holdings").premium.sum() == approx(12_700)


def test_a_column_for_todays_benefit_points_to_amounts_at():
    result = read(CLEAN.replace("amount", "current_benefit").encode(), type="policies")
    assert "amounts_at" in message({"warnings": result.warnings}, "column_unused")


def test_the_reconciliation_accounts_for_every_row_and_all_the_money():
    file = with_column("status", "active", "lapsed", "in claim", "active")
    result = valued(file + "A5,male,,1,500,1,active\nTotal,,,,13200,,\n")
    assert lines_of(result, "read") == {"": 6} and lines_of(result, "valued") == {"": 3}
    assert lines_of(result, "not a policy") == {"a total": 1}
    assert lines_of(result, "ended") == {"lapsed": 1}
    assert lines_of(result, "rejected") == {"its age is missing": 1}
    assert lines_of(result, "default")["duration: 0"] == 1
    holdings = frame(result, "holdings")
    assert holdings.premium.sum() == 13_200 and holdings.amount.sum() == 6.5
    assert holdings.reserve.sum() == approx(result.headline["reserve"])
    assert frame(result, "holdings", state="disabled", basis="female").premium.item() == 1_800


def test_a_plain_premium_is_doubted_if_any_policy_pays_by_instalments():
    for modes, doubted in (("AAAA", False), ("AMAA", True), ("MMMM", True)):
        found = read(with_column("mode", *modes).encode(), type="policies")
        assert any("column=instalment:" in own["message"] for own in found.warnings) == doubted


def test_a_policy_without_an_amount_holds_one_unit():
    file = "id,sex,age,premium,count\nA1,female,70,900,3\nA2,male,72,800,4\n"
    assert frame(valued(file), "holdings").amount.sum() == 7
