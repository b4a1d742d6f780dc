import json

import numpy as np
import pandas as pd
import pytest

from sojourn.calculations.engine.ids import Ids


@pytest.mark.parametrize("seed", range(40))
def test_ids_all_differ_exactly_when_a_set_of_them_is_as_long(seed):
    random = np.random.default_rng(seed)
    heads, tails = ["", "a", "é", "long head "], ["", "1", "12", "1234567", "12345678", "0" * 20]
    texts = [random.choice(heads) + random.choice(tails) for _ in range(random.integers(2, 9))]
    halves = [pd.Series(half, dtype="str") for half in (texts[:2], texts[2:])]
    for column in (pd.concat(halves), pd.Series(texts, dtype="str")[1:]):
        ids = Ids.of(column)
        assert list(ids) == column.tolist()
        assert ids.all_differ() == (len(set(column)) == len(column))


def test_missing_ids_are_empty_and_so_alike():
    ids = Ids.of(pd.Series([None, None], dtype="str"))
    assert list(ids) == ["", ""] and not ids.all_differ()


@pytest.mark.parametrize("odd", ["", "b c", '"', '","', "\\", "\x7f", "\t", "é", "\U0001f600"])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_ids_are_hashed_as_the_json_of_their_list(odd, count):
    column = pd.Series(["skipped", odd, "P1", "~ !"], dtype="str")[1 : 1 + count]
    assert Ids.of(column).canonical() == json.dumps(list(column), separators=(",", ":")).encode()
