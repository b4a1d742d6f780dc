import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from sojourn.core.multistate.embedding import nearest_generators
from sojourn.core.multistate.matrices import exponential, with_row_sums


def generators(seed, size, scale):
    rates = np.random.default_rng(seed).random((4, size, size)) * scale / size
    rates[:, -1] = 0
    return with_row_sums(rates, 0)


@given(st.integers(0, 999), st.integers(2, 8), st.sampled_from([1e-3, 1, 50, 1e4]))
def test_exponential_agrees_with_scipy(seed, size, scale):
    rates = generators(seed, size, scale)
    np.testing.assert_allclose(exponential(rates), expm(rates), atol=1e-11)


@given(st.integers(0, 999), st.integers(2, 8))
def test_rates_come_back_from_their_probabilities(seed, size):
    rates = generators(seed, size, 2)
    found, errors = nearest_generators(expm(rates))
    np.testing.assert_allclose(found, rates, atol=1e-10)
    assert errors.max() < 1e-11


def test_a_generator_without_eigenvectors_comes_back():
    rates = np.array([[-0.3, 0.2, 0.1], [0, -0.3, 0.3], [0, 0, 0]])
    np.testing.assert_allclose(nearest_generators(expm(rates))[0], rates, atol=1e-12)


@pytest.mark.parametrize(
    "probabilities",
    [
        [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]],
        [[0.08, 0.52, 0.4], [0.13, 0.46, 0.41], [0, 0, 1]],
        [[0, 0.66, 0.34], [0, 0.63, 0.37], [0, 0, 1]],
    ],
)
def test_where_no_rates_exist_the_nearest_are_valid_and_the_error_is_true(probabilities):
    rates, error = nearest_generators(np.array(probabilities, dtype=float))
    assert (rates - np.diag(np.diag(rates)) >= 0).all()
    np.testing.assert_allclose(rates.sum(axis=1), 0, atol=1e-12)
    assert error == pytest.approx(np.abs(expm(rates) - probabilities).max(), abs=1e-10)
    assert 1e-4 < error < 0.06


def test_certain_death_has_rates():
    certain = np.array([[0, 0, 1], [0, 0, 1], [0, 0, 1.0]])
    np.testing.assert_allclose(expm(nearest_generators(certain)[0]), certain, atol=1e-12)


def test_repeated_matrices_have_the_very_exponentials_that_they_have_alone():
    rng = np.random.default_rng(1)
    distinct = rng.normal(size=(40, 3, 3))
    distinct[1], distinct[2] = np.nextafter(distinct[0], 9), -distinct[0]
    places = rng.integers(40, size=(200, 60))
    assert np.array_equal(exponential(distinct[places]), exponential(distinct)[places])
