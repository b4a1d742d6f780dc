import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from tests.support import assert_refused, frame, laws, one, post
from tests.valuation.contracts import care, every_term, present_values, request

IN_CLAIM = {"state": "home", "years_in_force": 2.4, "duration": 0.5, "pool_used_years": 1.1}


@pytest.mark.parametrize(
    "body",
    [
        every_term(),
        every_term({"timing": "arrears", "frequency": 4}, lapse_timing="continuous"),
        every_term({"timing": "advance", "frequency": 12, "ends_policy": False}, IN_CLAIM),
        every_term(policy=IN_CLAIM),
    ],
)
@pytest.mark.thorough
def test_recursion_and_simulation_agree_on_a_product_with_every_term(body):
    exact = present_values(calculate("valuations", body | {"outputs": ["present_values"]}))
    for row in frame(
        calculate("simulations", body | {"paths": 200_000}), "present_values"
    ).itertuples():
        assert row.value == approx(exact[row.cash_flow], abs=3.5 * row.standard_error + 1e-9), row


def in_care(**fields):
    model = laws({("dependent", "dead"): 0.5}, ["dependent", "dead"])
    body = request(care(lifetime_years=3), model=model, interest=0, paths=100_000)
    return body | fields


def assert_within_error(result, table, column, error, expected, **where):
    found, spread = (one(result, table, name, **where) for name in (column, error))
    assert found == approx(expected, abs=3.5 * spread) and spread < 0.02 * expected


def test_an_exponential_stay_has_its_known_distribution():
    result = calculate("simulations", in_care())
    stay = {"quantity": "years_in_care"}
    assert_within_error(result, "distributions", "mean", "standard_error", 2, **stay)
    assert_within_error(
        result, "distributions", "tail_mean", "tail_mean_standard_error", 2 + 2 * np.log(20), **stay
    )
    assert_within_error(
        result, "quantiles", "value", "standard_error", 2 * np.log(4), probability=0.75, **stay
    )
    assert one(result, "quantiles", "standard_error", probability=0.5, **stay) == approx(
        2 / np.sqrt(1e5), rel=0.2
    )
    assert_within_error(
        result, "summary", "pool_exhausted", "pool_exhausted_standard_error", np.exp(-1.5)
    )
    assert one(result, "quantiles", "value", quantity="benefits", probability=0.95) == approx(3)


def test_two_lives_share_one_pool():
    """The two stays add up to a gamma variable, which the pool caps."""
    result = calculate("simulations", in_care(partner={"age": 70}))
    assert_within_error(
        result, "summary", "pool_exhausted", "pool_exhausted_standard_error", 2.5 * np.exp(-1.5)
    )
    assert_within_error(result, "present_values", "value", "standard_error", 4 - 7 * np.exp(-1.5))


def test_the_seed_decides_the_paths(api):
    hashes = [
        post(api, "simulations", in_care(paths=1_000, seed=seed))["result_hash"]
        for seed in (1, 1, 2)
    ]
    assert hashes[0] == hashes[1] != hashes[2]
    assert_refused(
        api, "simulations", in_care(partner={"age": 150}), "/partner", "outside the model"
    )


@pytest.mark.thorough
def test_a_solved_premium_has_a_true_standard_error():
    body = every_term(amount=None)
    exact = one(calculate("valuations", body | {"outputs": ["summary"]}), "summary", "premium")
    result = calculate("simulations", body | {"paths": 50_000})
    assert_within_error(result, "summary", "premium", "premium_standard_error", exact)
