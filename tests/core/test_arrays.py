from bisect import bisect_right

import numpy as np
import pytest

from sojourn.core.arrays import INSTANT, distinct, interval_of, sum_by

MONTHS = np.arange(300) / 12


@pytest.mark.parametrize(
    "starts",
    [MONTHS, [*MONTHS, 25.01, 40], [-np.inf, *MONTHS], [3.0], [0.0, 0.0, 1.0], [0.0, 1.0, np.inf]],
    ids=["even", "even at first", "open", "single", "repeated", "endless"],
)
def test_many_points_lie_in_the_intervals_that_bisection_finds(starts):
    near = np.add.outer(MONTHS, INSTANT * np.array([-2, -1, 0, 1])).ravel()
    points = np.r_[np.random.default_rng(1).uniform(-5, 50, 6_000), near, -np.inf, np.inf]
    expected = [max(bisect_right(starts, point + INSTANT) - 1, 0) for point in points]
    assert interval_of(np.array(starts), points).tolist() == expected


def test_rows_add_up_by_group():
    rows = np.array([[1.0, 10], [2, 20], [4, 40]])
    assert sum_by(np.array([1, 0, 1]), rows, 3).tolist() == [[2, 20], [5, 50], [0, 0]]
    assert sum_by(np.array([0, 0, 0]), rows, 1).tolist() == [[7, 70]]


def test_keys_whose_combinations_pass_64_bits_stay_distinct():
    keys = np.random.default_rng(0).choice([0, 1, 2**16 - 1], (6, 2_000))
    _, expected_first, expected = np.unique(keys.T, axis=0, return_index=True, return_inverse=True)
    (first,), place = distinct(*keys)
    assert np.array_equal(place, expected) and np.array_equal(first, expected_first)
