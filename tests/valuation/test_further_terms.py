"""Each term against its closed form, by recursion and by simulation."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import expm

from sojourn import calculate
from tests.support import frame
from tests.valuation.basis_t import (
    ALIVE,
    DEATH,
    DEATH_IN_CARE,
    FORCE,
    LAPSE,
    LAPSES,
    NO_RECOVERY,
    ONSET,
    RECOVERY,
    YEAR,
    care,
    on_t,
)
from tests.valuation.contracts import flow, present_values

# Discounted rates of leaving each state, and the discounted chances of each move between them.
OUT_OF_HEALTH, OUT_OF_CARE = ONSET + DEATH + FORCE, RECOVERY + DEATH_IN_CARE + FORCE
TO_CARE, TO_HEALTH = ONSET / OUT_OF_HEALTH, RECOVERY / OUT_OF_CARE
CLAIMS = TO_CARE / (1 - TO_CARE * TO_HEALTH)
# The discounted rate at which lives stop adding to their total time in care.
FADING = OUT_OF_CARE - RECOVERY * TO_CARE

PREMIUM = flow("premium", "premium", 1_000, in_states=["active"])
QUARTER = {"elimination_days": YEAR / 4}
PAID_UP = {"after_years": 0, "minimum_days": 0}

VALUES = {
    "plain": (on_t(care()), 7_163.32),
    "each claim": (on_t(care(**QUARTER)), 5_879.51),
    "lifetime elimination": (on_t(care(**QUARTER, elimination_basis="lifetime")), 6_193.85),
    "restoration": (on_t(care(lifetime_years=2, restoration_days=YEAR / 2)), 5_651.62),
    "once": (on_t(flow("sum", amount=10_000, on_entering="dependent", once=True)), 4_166.67),
    "reduced_by": (
        on_t(
            care(lifetime_years=2),
            flow("sum", amount=20_000, on_entering="dead", reduced_by="care"),
        ),
        7_197.22,
    ),
    "premiums_returned": (
        on_t(
            PREMIUM | {"in_states": ALIVE},
            flow("sum", amount=None, premiums_returned=1, on_entering="dead"),
        ),
        6_331.64,
    ),
    "on_lapse": (on_t(care(), flow("sum", amount=10_000, on_lapse=True), lapse=LAPSES), 1_845.79),
    "factors": (on_t(care(factors=[1, 1, 1.2, 1.5])), 10_316.97),
    "growth_years": (on_t(care(growth=0.03, growth_years=10)), 8_883.01),
    "growth_from": (on_t(care(growth=0.03, growth_from="claim")), 7_346.47),
    "until_age": (on_t(care(until_age=75)), 3_737.37),
    "run_off": (on_t(care(term=10, run_off=True)), 4_103.88),
    "run_off of the product's term": (on_t(care(run_off=True), term=10), 4_103.88),
    "paid_up": (on_t(PREMIUM, care(paid_up=PAID_UP), rates=NO_RECOVERY, lapse=LAPSES), 12_667.48),
}


def last_value(result):
    return list(present_values(result).values())[-1]


def by_recursion(request):
    return last_value(calculate("valuations", request | {"outputs": ["present_values"]}))


def assert_simulated(request, expected, paths=150_000):
    rows = frame(calculate("simulations", request | {"paths": paths}), "present_values")
    mean, error = rows.iloc[-1][["value", "standard_error"]]
    assert error < 0.008 * expected
    assert mean == approx(expected, abs=3.5 * error)


@pytest.mark.parametrize("name", VALUES)
def test_published_values(name):
    request, expected = VALUES[name]
    assert by_recursion(request) == approx(expected, rel=3e-4)
    assert_simulated(request, expected)


def lifetime(days, **terms):
    return care(elimination_days=days, elimination_basis="lifetime", **terms)


@pytest.mark.parametrize("days", [5, 20, 30, 100, 365])
@pytest.mark.parametrize("pool", [None, 1.7])
def test_a_lifetime_elimination_of_any_length(days, pool):
    paid = 1 - np.exp(-FADING * (pool or np.inf))
    expected = 10_000 * TO_CARE * np.exp(-FADING * days / YEAR) * paid / FADING
    assert by_recursion(on_t(lifetime(days, lifetime_years=pool))) == approx(expected, rel=4e-4)


@pytest.mark.parametrize(
    ("policy", "left"),
    [
        ({"elimination_served_days": 60}, 30),
        ({"elimination_served_days": 400}, 0),
        ({"state": "dependent", "duration": 20 / YEAR}, 70),
        ({"state": "dependent", "duration": 20 / YEAR, "elimination_served_days": 85}, 5),
        ({"state": "dependent", "duration": 0, "elimination_served_days": 90}, 0),
    ],
)
def test_a_lifetime_elimination_in_force(policy, left):
    request = on_t(lifetime(90), policy=policy | {"years_in_force": 4.37})
    expected = 10_000 * np.exp(-FADING * left / YEAR) / FADING
    expected *= 1 if "state" in policy else TO_CARE
    assert by_recursion(request) == approx(expected, rel=4e-4)
    assert_simulated(request, expected)


def test_an_earlier_paid_claim_is_taken_to_have_served_the_elimination():
    policy = {"years_in_force": 6, "pool_used_years": 1}
    result = calculate("valuations", on_t(lifetime(90, lifetime_years=3), policy=policy))
    assert last_value(result) == approx(
        10_000 * TO_CARE * -np.expm1(-2 * FADING) / FADING, rel=3e-4
    )
    assert "elimination_served_assumed" in {warning["code"] for warning in result.warnings}


def test_a_benefit_period_starts_when_a_lifetime_elimination_is_served():
    first = -np.expm1(-OUT_OF_CARE * 1.3) / OUT_OF_CARE
    expected = 10_000 * TO_CARE * np.exp(-FADING * 100 / YEAR) * first * (1 + TO_HEALTH * CLAIMS)
    request = on_t(lifetime(100, benefit_years=1.3))
    assert by_recursion(request) == approx(expected, rel=5e-4)
    assert_simulated(request, expected)


def restored(pool, years):
    """A claim's value with a full pool. Until a refill, time in care fades at a rate of its own."""
    refills = np.exp(-OUT_OF_HEALTH * years)
    fading = OUT_OF_CARE - RECOVERY * TO_CARE * (1 - refills)
    return -np.expm1(-fading * pool) / (fading - RECOVERY * refills * TO_CARE)


@pytest.mark.parametrize(("pool", "days"), [(2, 0), (2, 10), (1.37, 100), (0.5, 180), (3, 730)])
def test_restoration_after_any_time(pool, days):
    request = on_t(care(lifetime_years=pool, restoration_days=days))
    expected = 10_000 * TO_CARE * restored(pool, days / YEAR)
    assert by_recursion(request) == approx(expected, rel=5e-4)
    assert_simulated(request, expected)


@pytest.mark.parametrize("out_of_claim", [0, 0.3, 0.9])
def test_a_spent_pool_refills_in_force(out_of_claim):
    policy = {"years_in_force": 8.21, "pool_used_years": 2, "duration": out_of_claim}
    request = on_t(care(lifetime_years=2, restoration_days=YEAR / 2), policy=policy)

    def refills(years):
        return np.exp(-OUT_OF_HEALTH * max(years, 0))

    # A claim that begins too soon is not paid, and the wait starts again when it ends.
    again = refills(0.5) / (1 - (1 - refills(0.5)) * TO_CARE * TO_HEALTH)
    now = refills(0.5 - out_of_claim)
    expected = (now + (1 - now) * TO_CARE * TO_HEALTH * again) * 10_000 * TO_CARE * restored(2, 0.5)
    assert by_recursion(request) == approx(expected, rel=5e-4)
    assert_simulated(request, expected)


def test_a_lump_sum_paid_once_is_over_for_a_policy_in_that_state():
    lump_sum = flow("sum", amount=10_000, on_entering="dependent", once=True)
    reserves = frame(calculate("valuations", on_t(lump_sum)), "reserves", time=5)
    assert list(reserves.value) == approx([10_000 * TO_CARE, 0], abs=1e-4)
    request = on_t(lump_sum, policy={"state": "dependent", "years_in_force": 3})
    assert last_value(calculate("simulations", request)) == 0


def test_only_the_premiums_that_fell_due_are_returned():
    """None is due in care, so each one buys the cover of a healthy life."""
    returned = flow("sum", amount=None, premiums_returned=0.5, on_entering="dead")
    healthy_years = 1 / OUT_OF_HEALTH / (1 - TO_CARE * TO_HEALTH)
    cover = DEATH * healthy_years + CLAIMS * DEATH_IN_CARE / OUT_OF_CARE
    for in_force in (0, 7.3):
        request = on_t(PREMIUM, returned, policy={"years_in_force": in_force})
        expected = 500 * (in_force + healthy_years) * cover
        assert by_recursion(request) == approx(expected, rel=1e-4)
        assert_simulated(request, expected)


def test_a_surrender_value_on_an_anniversary_belongs_to_the_year_just_ended():
    lapse = {"type": "lapse_table", "rows": [{"policy_year": 1, "value": 0.1}]}
    years = np.arange(1, 6)
    lapsing = np.exp(-OUT_OF_HEALTH * years) * 0.9 ** (years - 1) * 0.1
    scale = flow("sum", amount=1_000, on_lapse=True, factors=[0, 1, 2], term=5)
    returned = flow("sum", amount=None, premiums_returned=1, on_lapse=True, term=5)
    for premium, surrender, sums in [
        (PREMIUM, scale, [0, 1, 2, 2, 2]),
        (PREMIUM, returned, years),
        (PREMIUM | {"timing": "advance"}, returned, years),
        (PREMIUM | {"timing": "arrears", "frequency": 4}, returned, years),
    ]:
        request = on_t(premium, care(), surrender, rates=NO_RECOVERY, lapse=lapse)
        assert by_recursion(request) == approx(1_000 * lapsing @ sums, rel=1e-6)
        assert_simulated(request, 1_000 * lapsing @ sums)


def test_a_paid_up_pool_keeps_between_its_limits_and_stops_growing():
    terms = {"after_years": 3, "minimum_days": 200}
    benefit = care(lifetime_years=1.5, growth=0.02, paid_up=terms)
    fading = DEATH_IN_CARE + FORCE

    def lapsing_at(time):
        size = 1.02 ** int(time)
        pool = np.clip(0.1 * time / size, 200 / YEAR, 1.5)
        kept = 10_000 * size * TO_CARE * -np.expm1(-fading * pool) / fading
        return np.exp(-(OUT_OF_HEALTH + LAPSE) * time) * LAPSE * kept

    expected = sum(quad(lapsing_at, year, year + 1)[0] for year in range(3, 120))
    whole = on_t(PREMIUM, benefit, rates=NO_RECOVERY, lapse=LAPSES)
    without = by_recursion(
        on_t(PREMIUM, benefit | {"paid_up": None}, rates=NO_RECOVERY, lapse=LAPSES)
    )
    assert by_recursion(whole) - without == approx(expected, rel=3e-4)
    assert_simulated(whole, without + expected)


def test_the_premium_pays_for_the_paid_up_pool_that_it_buys():
    fading, leaving = DEATH_IN_CARE + FORCE, OUT_OF_HEALTH + LAPSE
    premium = 1_000.0
    for _ in range(50):
        bought = LAPSE / leaving - LAPSE / (leaving + fading * premium / 10_000)
        premium = 10_000 / fading * (ONSET + TO_CARE * bought * leaving)
    flows = flow("premium", "premium", None, in_states=["active"]), care(paid_up=PAID_UP)
    request = on_t(*flows, rates=NO_RECOVERY, lapse=LAPSES)
    summary = calculate("valuations", request).tables["summary"][0]
    assert summary["premium"] == approx(premium, rel=1e-4)
    assert summary["reserve"] == approx(0, abs=1e-5)
    simulated = calculate("simulations", request | {"paths": 100_000}).tables["summary"][0]
    assert simulated["premium"] == approx(premium, abs=3.5 * simulated["premium_standard_error"])


def test_termination_by_age_at_onset():
    rows = [
        {"onset_age": 60, "duration": 0, "factor": 2},
        {"onset_age": 60, "duration": 1, "factor": 0.5},
        {"onset_age": 72.3, "duration": 0, "factor": 1.5},
    ]
    termination = {"states": ["dependent"], "rows": rows}
    first, later = 2 * DEATH_IN_CARE + FORCE, 0.5 * DEATH_IN_CARE + FORCE
    young, old = (
        -np.expm1(-first) / first + np.exp(-first) / later,
        1 / (1.5 * DEATH_IN_CARE + FORCE),
    )
    late = np.exp(-OUT_OF_HEALTH * 7.3)
    request = on_t(care(), rates=NO_RECOVERY, termination=termination)
    expected = 10_000 * TO_CARE * ((1 - late) * young + late * old)
    assert by_recursion(request) == approx(expected, rel=1e-3)
    assert by_recursion(request | {"steps_per_year": 48}) == approx(expected, rel=5e-5)
    assert_simulated(request, expected)
    request["policy"] = {"age": 75, "state": "dependent", "duration": 4, "years_in_force": 9}
    assert by_recursion(request) == approx(10_000 / later, rel=4e-4)


def test_incurred_claims_add_up_with_those_that_are_open():
    claim = 10_000 / OUT_OF_CARE
    outputs = ["incurred_claims", "open_claims", "present_values"]
    for benefit, size in [(care(), claim), (care(**QUARTER), claim * np.exp(-OUT_OF_CARE / 4))]:
        result = calculate("valuations", on_t(benefit, outputs=outputs))
        first = result.tables["incurred_claims"][0]
        assert first["present_value"] == approx(598.47 * size / claim, rel=4e-4)
        healthy = quad(chance_healthy, 0, 1)[0]
        assert first["value"] == approx(ONSET * healthy * size, rel=4e-4)
        assert frame(result, "incurred_claims").present_value.sum() == approx(last_value(result))
        assert result.tables["open_claims"][0]["value"] == 0

        policy = {"state": "dependent", "duration": 1, "years_in_force": 2.6}
        result = calculate("valuations", on_t(benefit, outputs=outputs, policy=policy))
        assert result.tables["open_claims"][0]["value"] == approx(claim, rel=4e-4)
        later = frame(result, "incurred_claims").present_value.sum()
        assert later == approx(TO_HEALTH * CLAIMS * size, rel=5e-4)


def chance_healthy(time):
    rates = [[-ONSET - DEATH, ONSET], [RECOVERY, -RECOVERY - DEATH_IN_CARE]]
    return expm(np.array(rates) * time)[0, 0]
