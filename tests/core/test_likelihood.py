from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

from sojourn.core.estimation.hidden import HiddenStates
from sojourn.core.estimation.intervals import Segments, continuous, exactly_timed
from sojourn.core.estimation.maximum import score_variance
from sojourn.core.estimation.propagation import HIGHEST_CAP, QUICK_CAP, Moves

MOVES = Moves(np.array([0, 0, 1, 1]), np.array([1, 2, 0, 2]), 3)
# From state 0: alive, then in state 1. From state 1: a missed visit, then an exactly timed death.
POSSIBLE = np.array([[1, 1, 0], [0, 1, 0], [1, 1, 1], [0, 0, 1]], dtype=bool).T
SEGMENTS = Segments(
    np.array([0, 1]),
    np.array([0, 2]),
    np.array([2, 2]),
    np.array([1.0, 0.3, 2.5, 0.7]),
    POSSIBLE,
    np.arange(4) == 3,
)


def by_matrices(log_rates):
    q = np.zeros((4, 3, 3))
    q[:, MOVES.origins, MOVES.targets] = np.exp(log_rates).T
    q -= np.eye(3) * q.sum(axis=-1, keepdims=True)
    p = expm(q * SEGMENTS.years[:, None, None])
    return np.log(p[0, 0, :2] @ p[1, :2, 1]) + np.log((p[2] @ p[3] @ q[3])[1, 2])


@given(st.integers(0, 999), st.booleans())
def test_the_likelihood_and_its_gradient_also_without_eigenvectors(seed, defective):
    log_rates = np.random.default_rng(seed).normal(-1, 1, (4, 4))
    if defective:
        log_rates = np.log(np.tile([[0.2], [0.1], [1e-30], [0.3]], 4))
    likelihood, gradient = continuous(MOVES, SEGMENTS, log_rates)
    assert likelihood.sum() == approx(by_matrices(log_rates), abs=1e-12)
    steps = 1e-5 * np.eye(16).reshape(16, 4, 4)
    numerical = [
        (by_matrices(log_rates + step) - by_matrices(log_rates - step)) / 2e-5 for step in steps
    ]
    assert gradient.ravel() == approx(numerical, abs=1e-8)


@given(st.integers(0, 999))
def test_the_same_where_some_rates_are_very_fast(seed):
    log_rates = np.random.default_rng(seed).normal(-1, 1, (4, 4))
    log_rates[2, ::2] += 9
    likelihood, gradient = continuous(MOVES, SEGMENTS, log_rates, HIGHEST_CAP)
    assert likelihood.sum() == approx(by_matrices(log_rates), abs=1e-9)
    steps = 1e-3 * np.eye(16).reshape(16, 4, 4)
    numerical = [
        (by_matrices(log_rates + step) - by_matrices(log_rates - step)) / 2e-3 for step in steps
    ]
    assert gradient.ravel() == approx(numerical, abs=1e-5)


@given(st.integers(0, 999), st.booleans())
def test_the_gradient_where_states_are_hidden(seed, same_rates):
    hidden = HiddenStates(
        errors=Moves(np.array([0, 1]), np.array([1, 0]), 3),
        known_errors=np.array([[0, 0, 0.05], [0, 0, 0], [0, 0, 0]]),
        shown=np.array([[1, 0, 0], [0, 1, 0], [1, 1, 1], [0, 0, 1]], dtype=float).T,
        trusted=np.array([False, False, True, True]),
        at_end=np.array([0, 1, 2, 3]),
        at_start=np.array([1, -1]),
        first_states=np.array([0, 1]),
        first_shares=np.zeros(3),
    )
    segments = replace(SEGMENTS, possible=np.ones((3, 4), dtype=bool))
    point = np.random.default_rng(seed).normal(-1, 1, 19)
    if same_rates:
        point[:16] = np.repeat(point[:4], 4)

    def at(point):
        return hidden.likelihood(MOVES, segments, point[:16].reshape(4, 4), point[16:], QUICK_CAP)

    _, in_rates, in_log_odds = at(point)
    numerical = [(at(point + h)[0] - at(point - h)[0]).sum() / 2e-5 for h in 1e-5 * np.eye(19)]
    assert [*in_rates.ravel(), *in_log_odds.sum(axis=1)] == approx(numerical, abs=1e-8)


@given(st.integers(0, 999))
def test_the_gradient_at_exact_times(seed):
    segments = replace(SEGMENTS, possible=POSSIBLE | (np.arange(4) % 2 == 0))
    point = np.random.default_rng(seed).normal(-1, 1, (4, 4))

    def at(point):
        return exactly_timed(MOVES, segments, point)

    steps = 1e-5 * np.eye(16).reshape(16, 4, 4)
    numerical = [(at(point + h)[0] - at(point - h)[0]).sum() / 2e-5 for h in steps]
    assert at(point)[1].ravel() == approx(numerical, abs=1e-7)


def test_a_stratum_of_one_cluster_adds_its_squared_score():
    """Stratum 0 has clusters with totals 3 and 7, and stratum 1 one with a total of 5."""
    scores = np.array([[1.0], [2], [7], [4], [1]])
    found = score_variance(scores, np.array([0, 0, 1, 2, 2]), np.array([0, 0, 0, 1, 1]))
    assert found.item() == approx((3 - 7) ** 2 + 5**2)
