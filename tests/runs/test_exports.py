import numpy as np
import pytest
from pydantic_core import to_json

from sojourn.calculations.engine.tables import Table, labels
from sojourn.runs import exports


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
