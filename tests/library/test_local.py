import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sojourn
from sojourn.calculations.registry import CALCULATIONS
from tests.support import FIRST_REQUEST, mortality, post


def test_python_gives_what_http_gives(api):
    assert (
        sojourn.calculate("life-tables", FIRST_REQUEST).tables
        == post(api, "life-tables", FIRST_REQUEST)["result"]
    )


def test_numpy_values_are_accepted_and_nan_is_located():
    result = sojourn.calculate("life-tables", {"model": mortality({np.int64(60): np.float32(0.5)})})
    assert result.tables["expectancies"][0]["years"] == 1.5
    with pytest.raises(sojourn.InvalidRequestError) as caught:
        sojourn.calculate("life-tables", {"model": mortality({60: np.nan})})
    assert caught.value.errors[0].pointer == "/model/rows/0/value"


def test_the_library_loads_no_server_and_no_database():
    check = (
        "import sojourn, sys; sys.exit(bool({'fastapi', 'sqlalchemy', 'dbos'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_a_frame_gives_what_its_rows_give():
    example = CALCULATIONS["portfolio-valuations"].example
    rows = example["policies"]["rows"]
    flat = pd.DataFrame([{**row, **row["attributes"]} for row in rows]).drop(columns="attributes")
    assert flat.isna().any(axis=None)
    from_frame = sojourn.calculate("portfolio-valuations", example | {"policies": flat})
    assert from_frame.tables == sojourn.calculate("portfolio-valuations", example).tables
    with pytest.raises(sojourn.InvalidRequestError, match="no column 'id'"):
        sojourn.calculate("portfolio-valuations", example | {"policies": flat.drop(columns="id")})


def test_a_file_is_read_and_its_doubts_come_with_the_result():
    text = b"Country,Age,Rate\nA,60,0.1\nA,61,0.1\nB,60,0.2\nB,61,0.2\n"
    table = sojourn.read(text, type="mortality_table", measure="rate", where="Country:B")
    assert table.frame["value"].tolist() == [0.2, 0.2] and "2 rows" in repr(table)
    result = sojourn.calculate("life-tables", {"model": table})
    assert result.headline["life_expectancy"] == pytest.approx(5)
    table.warnings.append({"code": "assumed", "message": "something"})
    assert "something" in sojourn.calculate("life-tables", {"model": table}).warnings[0]["message"]


def test_a_result_is_a_model_and_shows_itself_as_text():
    fit = sojourn.calculate("panel-fits", CALCULATIONS["panel-fits"].example)
    request = {"start": {"age": 65}, "scenarios": [{"name": "<b>\x9b"}]}
    result = sojourn.calculate("life-tables", request | {"model": fit})
    assert result == sojourn.calculate("life-tables", request | {"model": fit.product})
    assert f"At 65: {result.headline['life_expectancy']:.1f} years" in repr(result)
    assert "\x9b" not in repr(result) and "&lt;b&gt;" in result._repr_html_()
    assert result.frames["occupancy"].to_dict("records") == result.tables["occupancy"]
    assert result.plot("occupancy").get_suptitle() == "Survival by state"
    with pytest.raises(sojourn.InvalidRequestError, match="made no model"):
        sojourn.calculate("life-tables", {"model": result})


def test_frames_with_mixed_ages_categories_and_numbered_states():
    ages = pd.DataFrame({"age": [60, 61, "62+"], "mx": 0.1})
    assert sojourn.read(ages, type="mortality_table").frame["age"].tolist() == [60, 61, 62]
    visits = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 2, 0, 4], "state": [1, 2, 1, 2]})
    read = sojourn.read(visits.assign(g=pd.Categorical([1, 1, 2, 2])), type="panel")
    assert "'g' are read as numbers" in read.warnings[-1]["message"]
    moves = pd.DataFrame({"from": [1], "to": [2]})
    request = {"data": visits, "states": ["1", "2"], "transitions": moves, "exact_entry": ["2"]}
    assert sojourn.calculate("panel-fits", request).tables["rates"][0]["rate"] == pytest.approx(
        1 / 3
    )
