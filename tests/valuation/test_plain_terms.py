"""Terms that need no claim clock, against closed forms on constant rates.

The recursion and the simulation share one compiler, so their agreement shows nothing about it.
"""

import numpy as np
import pytest
from pytest import approx

from tests.support import laws
from tests.valuation.contracts import DAY, flow, premium, present_values, value

INTEREST, ONSET, DEATH, CLAIM_DEATH = np.log(1.04), 0.1, 0.05, 0.2
MODEL = laws(
    {("active", "dependent"): ONSET, ("active", "dead"): DEATH, ("dependent", "dead"): CLAIM_DEATH}
)
FORCE = ONSET + DEATH + INTEREST
YEARLY = np.exp(-FORCE)


def worth(*flows, **fields):
    return present_values(value(*flows, model=MODEL, **fields))[flows[-1]["name"]]


def annuity(**terms):
    return flow("annuity", in_states=["active"], **{"timing": "advance"} | terms)


def test_simple_and_compound_growth():
    simple = 1 / (1 - YEARLY) + 0.05 * YEARLY / (1 - YEARLY) ** 2
    assert worth(annuity(growth=0.05, growth_type="simple")) == approx(simple)
    assert worth(annuity(growth=0.05)) == approx(1 / (1 - 1.05 * YEARLY))
    assert worth(annuity(growth=0.05, timing="arrears")) == approx(YEARLY / (1 - 1.05 * YEARLY))
    shrinking = 1 + 0.6 * YEARLY + 0.2 * YEARLY**2
    assert worth(annuity(growth=-0.4, growth_type="simple")) == approx(shrinking)


@pytest.mark.parametrize(
    ("origin", "expected"),
    [
        ("active", DEATH / FORCE),
        ("dependent", ONSET / FORCE * CLAIM_DEATH / (CLAIM_DEATH + INTEREST)),
    ],
)
def test_a_lump_sum_is_paid_only_from_its_states(origin, expected):
    assert worth(flow("death", on_entering="dead", from_states=[origin])) == approx(expected)


@pytest.mark.parametrize(
    ("days", "deferred", "first"), [(500, 0, 500 * DAY), (500, 2, 2), (500, 1, 500 * DAY)]
)
def test_a_lump_sum_waits(days, deferred, first):
    lump = flow("lump", on_entering="dependent", waiting_days=days, deferred_years=deferred, term=9)
    assert worth(lump) == approx(ONSET / FORCE * (np.exp(-FORCE * first) - np.exp(-FORCE * 9)))


def test_a_lump_sum_in_arrears_is_paid_at_the_periods_end():
    lump = flow("lump", on_entering="dependent", timing="arrears", frequency=4)
    entering = ONSET / (ONSET + DEATH) * -np.expm1(-(ONSET + DEATH) / 4)
    assert worth(lump) == approx(entering / 1.04**0.25 / (1 - YEARLY**0.25))


@pytest.mark.parametrize(
    ("terms", "years"),
    [
        ({"term": 3}, range(3)),
        ({"deferred_years": 2}, range(2, 10)),
        ({"deferred_years": 1, "term": 20}, range(1, 10)),
    ],
)
def test_commission_keeps_its_own_term_and_deferral(terms, years):
    commission = flow("commission", "expense", None, share_of_premium=0.1, **terms)
    found = worth(premium(amount=100, timing="advance", term=10), commission)
    assert found == approx(10 * sum(YEARLY**year for year in years))


def test_a_spot_curve_has_level_forward_rates_and_holds_its_last_spot_rate():
    rows = [{"term": 2, "rate": 0.02}, {"term": 4, "rate": 0.05}]
    factors = np.array([1, 1.02**-1, 1.02**-2, 1 / (1.02 * 1.05**2), 1.05**-4, 1.05**-5])
    found = worth(annuity(term=6), interest={"type": "spot_curve", "rows": rows})
    assert found == approx(factors @ np.exp(-(ONSET + DEATH) * np.arange(6)))
