"""Files that could be misread without a word."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from tests.readers.files import upload
from tests.support import one, post


def test_an_unclosed_quote_does_not_swallow_the_rows_after_it(api):
    text = 'age,qx,note\n64,0.01,a\n65,0.01,"see note\n66,0.02,b\n67,0.03,c\n'
    refused = upload(api, text, type="mortality_table")
    assert refused.status_code == 422 and "row 3 has an unclosed quote" in refused.text


def test_cells_formatted_as_percentages_are_not_divided_again(api):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in (["age", "qx (%)"], [65, 0.3], [66, 0.33]):
        book.active.append(row)
    book.save(buffer)
    assert upload(api, buffer.getvalue(), type="mortality_table").json()["choices"] == ["1", "100"]


def test_a_last_group_keeps_its_force_through_upload_and_graduation(api):
    table = upload(api, "age,qx\n80,0.5\n85,0.6\n90,0.8\n", type="mortality_table").json()[
        "content"
    ]
    run = post(api, "graduations", {"mortality": table, "method": "constant", "last_row_years": 5})
    assert one(run, "graduated", "probability", age=92) == approx(1 - 0.2**0.2)


def test_a_last_row_marked_as_a_rate_is_left_alone(api):
    text = "age,value,measure\n80,0.5,probability\n85,0.2,rate\n"
    table = upload(api, text, type="mortality_table", measure="probability").json()["content"]
    assert table["rows"][-1]["value"] == 0.2


@pytest.mark.parametrize("route", ["/v1/bundles/replay", "/v1/parameter-sets/upload?name=z"])
def test_an_archive_that_cannot_be_unpacked_within_a_bound_is_refused(api, route):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("run.json", "{}" * 99)
    assert (
        api.post(route, content=buffer.getvalue().replace(b"]\0\0", b"\xff\0\0")).status_code == 422
    )


def test_a_parquet_file_without_columns_is_refused(api):
    refused = upload(api, pd.DataFrame().to_parquet(), type="mortality_table")
    assert refused.status_code == 422 and "empty" in refused.text
