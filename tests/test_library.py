import subprocess
import sys

import numpy as np
import pytest

import sojourn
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
