"""A large block's profit test. At the earned rate, a group's profit is less its reserve."""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.errors import LimitExceededError
from tests.support import codes, frame
from tests.valuation.basis_u import (
    ALIVE,
    BASIS,
    HEALTHY,
    ONSET,
    SICK,
    care,
    lapses,
    product,
    yearly_premium,
)
from tests.valuation.books import KINDS, portfolio
from tests.valuation.contracts import flow


def profit_test(block, **fields):
    return calculate(
        "portfolio-profit-tests", {"portfolio": block, "risk_discount_rate": 0.04} | fields
    )


def test_at_the_earned_rate_a_large_blocks_profit_is_less_its_reserve():
    random = np.random.default_rng(0)
    rows = [
        {"id": n, "age": age + years, "years_in_force": years, "premium": 900}
        for n, (age, years) in enumerate(random.uniform([60, 0], [64, 2], (2_000, 2)).tolist())
    ]
    block = portfolio(rows, product(yearly_premium(None), care()), BASIS)
    found = profit_test(block, reserve_interest=0.02)
    waits = -np.array([row["years_in_force"] for row in rows]) % 1
    worth = 900 * np.exp(-HEALTHY * waits) / -np.expm1(-HEALTHY) - 10_000 * ONSET / HEALTHY / SICK
    assert found.headline["present_value"] == approx(worth.sum(), rel=5e-3)
    assert "model_points" in codes(found)


OLD = {"age": 80, "years_in_force": 10, "premium": 6_000}
REFUND = {"name": "refund", "kind": "benefit", "on_entering": "dead", "premiums_returned": 1}
SPREAD = [
    OLD | {"age": 80 + part, "years_in_force": 10 + part} for part in np.arange(0.5, 120) / 120
]


@pytest.mark.parametrize(
    ("rows", "flows"),
    [
        ([OLD, *[OLD | {"premiums_paid": 20_000}] * 100], [yearly_premium(None), REFUND]),
        (
            [OLD | {"paid_up": True, "pool_left": 10_000, "amount": own} for own in (1, 4)] * 51,
            [yearly_premium(None), care(50_000, lifetime_years=3)],
        ),
        (SPREAD, [yearly_premium(None) | {"frequency": 4}, care()]),
        (SPREAD, [yearly_premium(None) | {"frequency": 12}, care()]),
    ],
    ids=["one blank", "pools of two sizes", "quarterly", "monthly"],
)
def test_model_points_keep_what_their_policies_differ_in(rows, flows):
    block = portfolio([row | {"id": n} for n, row in enumerate(rows)], product(*flows), BASIS)
    found = profit_test(block)
    reserve = calculate("portfolio-valuations", block).headline["reserve"]
    assert found.headline["present_value"] == approx(-reserve, rel=0.01)


def in_groups(groups, *flows, term=None, **basis):
    """Each group has 60 policies, which take its rows in turn."""
    rows = [
        OLD | own[n % len(own)] | {"id": f"{name}{n}", "attributes": {"region": name}}
        for name, own in zip("AB", groups, strict=True)
        for n in range(60)
    ]
    own = product(*flows, term=term)
    return portfolio(rows, own, BASIS | basis, group_by=["region"])


def at(*times, issue_age=70):
    return [{"age": issue_age + time, "years_in_force": time} for time in times]


def claims(*durations, time=10):
    return [{"state": "sick", "duration": own, "years_in_force": time} for own in durations]


PREMIUM = yearly_premium(None)
FEE = flow("fee", "expense", 900, in_states=ALIVE, per_policy=True)
PAID = [[{"premiums_paid": 60_000, "claims_paid": own} for own in (0, 150_000)]] * 2
UNEVEN = {
    "balances on both sides of 0": in_groups(
        PAID, PREMIUM, care(), REFUND | {"less_claims": True}, term=20
    ),
    "paid-up pools that are full and not": in_groups(
        [[{"premium": own, "premiums_paid": 10 * own} for own in (100, 6_000)]] * 2,
        PREMIUM,
        care(50_000, lifetime_years=0.5, paid_up={"minimum_days": 0}),
        lapse=lapses(0.2),
    ),
    "fees on small and large policies": in_groups(
        [[{"amount": 0.5}], [{"amount": 3}]], PREMIUM, care(), FEE
    ),
    "sold on one day": in_groups([at(10.02), at(10.97)], PREMIUM, care(), term=14),
    "sold at one age": in_groups(
        [at(6, issue_age=70.1), at(6, issue_age=70.9)], PREMIUM, care(300_000, until_age=80)
    ),
    "the last premium before an age": in_groups(
        [[{"age": 76.1}, {"age": 76.9}], [{"age": 78}]], PREMIUM | {"until_age": 80}, care()
    ),
    "a term that is nearly over": in_groups(
        [at(9.51, 9.59), at(9.3)], PREMIUM, care(), FEE, term=9.6
    ),
    "whole attained ages": in_groups(
        [[{"age": age, "years_in_force": own} for own in (10.2, 10.8)] for age in (76, 79)],
        PREMIUM,
        care(300_000, until_age=80),
    ),
    "quarterly annuities": in_groups(
        [at(10.1, 10.2, 10.3), at(10.7)],
        flow("annuity", amount=10_000, in_states=ALIVE, timing="advance", frequency=4),
    ),
    "monthly premiums due on one day": in_groups(
        [at(*(7.01 + np.arange(3) / 12)), at(*(7.07 + np.arange(2) / 12))],
        PREMIUM | {"frequency": 12},
        care(),
        term=10,
    ),
    "claims that are paid and over": in_groups(
        [claims(0.8, 1.2), claims(0.3)], PREMIUM, care(benefit_years=1)
    ),
    "claims that began in and after a waiting period": in_groups(
        [claims(0.3, 0.7, time=0.9), claims(0.6, time=0.99)], PREMIUM, care(waiting_days=120)
    ),
}


@pytest.mark.parametrize("name", UNEVEN)
def test_each_group_has_its_own_profit(name):
    found = profit_test(UNEVEN[name])
    valued = frame(calculate("portfolio-valuations", UNEVEN[name]), "groups")
    gaps = frame(found, "groups").present_value + valued.reserve
    assert (gaps.abs() <= 2e-3 * valued[KINDS].max(axis=1)).all()
    assert "model_points" in codes(found)


@pytest.mark.parametrize(
    ("premiums", "reserves"),
    [((100, 30_000), {"reserve_floor": 0}), ((0, 6_000), {"reserve_method": "net_premium"})],
    ids=["a floor", "a net premium"],
)
def test_reserves_that_are_not_linear_in_the_premium(premiums, reserves):
    rows = [OLD | {"premium": own} for own in premiums]
    fields = {"risk_discount_rate": 0.1} | reserves

    def profit(copies):
        own = [row | {"id": n} for n, row in enumerate(rows * copies)]
        block = portfolio(own, product(PREMIUM, care(300_000)), BASIS)
        return profit_test(block, **fields).headline["present_value"] / copies

    assert profit(60) == approx(profit(1), rel=1e-9)


def test_no_point_was_issued_before_its_tables_first_age():
    rows = [
        own | {"id": n, "premium": 900} for n, own in enumerate(at(0.1, 0.6, issue_age=65) * 60)
    ]
    benefit = care() | {"in_states": ["dependent"]}
    basis = {"model": {"ref": "builtin.beekman-frye-female"}, "interest": 0.04}
    block = portfolio(rows, product(yearly_premium(None, ["active"]), benefit), basis)
    found = profit_test(block, reserve_method="net_premium").headline["present_value"]
    assert found == approx(-calculate("portfolio-valuations", block).headline["reserve"], rel=1e-3)


def test_the_estimate_of_work_counts_the_points_that_a_file_has():
    random = np.random.default_rng(0)
    rows = [
        {"id": n, "age": age + years, "years_in_force": years, "premium": premium}
        for n, (age, years, premium) in enumerate(
            random.uniform([40, 0, 100], [80, 30, 9_000], (20_000, 3)).tolist()
        )
    ]
    block = portfolio(rows, product(PREMIUM, care(), REFUND | {"less_claims": True}), BASIS)
    with pytest.raises(LimitExceededError, match="MAX_WORK"):
        profit_test(block)
