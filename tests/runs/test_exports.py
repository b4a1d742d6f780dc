import io

import numpy as np
import pandas as pd
import pytest
from pydantic_core import to_json

from sojourn.calculations.engine.tables import Table, labels
from sojourn.runs import exports, views
from tests.support import FIRST_REQUEST, post


@pytest.mark.parametrize("rows", [0, 1, 50_001])
def test_json_written_by_column_holds_the_rows(rows):
    columns = {
        'a "name" in %b': labels((["é, \\ %s", "NaN", ""] * rows)[:rows]),
        "number": np.resize([np.nan, 0.1, -1e-300, 1e22, 65.0], rows),
        "count": np.arange(rows),
        "flag": np.arange(rows) % 2 == 0,
    }
    table = Table(columns)
    assert b"".join(exports.write(table, "table", "json")) == to_json(table.records())


@pytest.fixture(scope="module")
def long_table(api):
    scenarios = [{"name": f"s{n}", "adjustments": [{"multiply": 1 + n / 1e4}]} for n in range(900)]
    run = post(api, "life-tables", FIRST_REQUEST | {"scenarios": scenarios})
    return run["id"], run["tables"]["expectancies"]["url"]


@pytest.mark.parametrize("form", ["json", "csv", "parquet"])
@pytest.mark.parametrize("least", [70, 1_000])
def test_a_filtered_table_is_streamed_in_pieces(api, long_table, form, least):
    service, (run, url) = api.app.state.service, long_table
    whole = pd.read_parquet(io.BytesIO(api.get(url, params={"format": "parquet"}).content))
    record, columns = views.find(service, run), ["scenario", "age", "years"]
    chunks = list(exports.export(service, record, "expectancies", form, [f"age>={least}"], columns))
    found = getattr(pd, f"read_{form}")(io.BytesIO(b"".join(chunks)))
    wanted = whole.loc[whole["age"] >= least, columns]
    assert len(found) == len(wanted)
    if len(wanted):
        assert max(map(len, chunks)) < 0.6 * sum(map(len, chunks))
        assert found["scenario"].tolist() == wanted["scenario"].tolist()
        assert found["years"].to_numpy() == pytest.approx(wanted["years"].to_numpy())
