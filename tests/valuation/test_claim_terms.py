"""Claim terms against closed forms, on constant rates with recovery."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import expm

from tests.support import codes, laws, one, table
from tests.valuation.contracts import DAY, care, flow, premium, present_values, value

INTEREST = np.log(1.04)
ONSET, DEATH = 0.1, 0.05
TO_CLAIM = ONSET / (ONSET + DEATH + INTEREST)


def model(recovery, claim_death=0.2):
    rates = {("active", "dependent"): ONSET, ("active", "dead"): DEATH}
    return laws(rates | {("dependent", "active"): recovery, ("dependent", "dead"): claim_death})


def claim_value(recovery, elimination=0, cap=np.inf, pool=np.inf, utilisation=1):
    """Of a claim just begun, for life.

    In paid time, claims are a renewal process. A claim's first payment has the discounted weight
    `first`; paying claims end at the rate `force`, and after a recovery the next payment has the
    weight `first` again.
    """
    force = recovery + 0.2 + INTEREST
    served = np.exp(-force * elimination)
    again = TO_CLAIM * recovery / force
    first = served / (1 - again * (1 - served))
    decay = force * (1 - again * first)
    reach = pool / utilisation
    if np.isinf(reach):
        return utilisation * served * -np.expm1(-force * cap) / force / (1 - again)
    if cap >= reach:
        return utilisation * first * -np.expm1(-decay * reach) / decay
    # With both limits there is no short closed form: iterate the renewal equation on a fine grid.
    size = 40_000
    step, lag = reach / size, cap / (reach / size)
    times = (np.arange(size) + 0.5) * step
    kernel = first * again * force * np.exp(-force * times) * np.clip(lag - np.arange(size), 0, 1)
    kernel = kernel * step
    ends = first * again * np.exp(-force * cap)
    edges = np.arange(size + 1) * step
    direct = first * -np.expm1(-force * np.minimum(edges, cap)) / force
    values = direct
    for _ in range(25):
        middle = (values[1:] + values[:-1]) / 2
        spread = np.fft.irfft(np.fft.rfft(middle, 2 * size) * np.fft.rfft(kernel, 2 * size))[:size]
        values = direct + np.append(0, spread) + ends * np.interp(edges - cap, edges, values)
    return utilisation * values[-1]


@pytest.mark.parametrize("recovery", [0.3, 2.0])
@pytest.mark.parametrize(
    ("days", "cap", "pool", "utilisation"),
    [
        (90, None, None, 1),
        (20, None, None, 1),
        (0, 2, None, 1),
        (100, 1.37, None, 0.8),
        (0, None, 3, 1),
        (90, None, 2.71, 0.8),
        (45, None, 0.6, 1),
        (90, 3, 3, 1),
        (50, 1.96, 2, 1),
        (90, 1.3, 2.2, 0.9),
    ],
)
def test_elimination_benefit_period_and_pool(recovery, days, cap, pool, utilisation):
    terms = care(
        elimination_days=days, benefit_years=cap, lifetime_years=pool, utilisation=utilisation
    )
    result = value(terms, model=model(recovery), policy={"age": 125})
    claim = claim_value(recovery, days * DAY, cap or np.inf, pool or np.inf, utilisation)
    assert present_values(result)["care"] == approx(TO_CLAIM * claim, rel=1e-3)
    for time in (0, 3):
        assert one(result, "reserves", "value", time=time, state="dependent") == approx(
            claim, rel=1e-3
        )
    assert one(result, "reserves", "value", time=0, state="active") == approx(
        present_values(result)["care"], rel=1e-10
    )


@pytest.mark.parametrize("term", [1, 2.6, 20])
def test_elimination_within_a_term_with_growth(term):
    rates, wait = np.array([[-0.15, 0.1], [0.3, -0.5]]), 70 * DAY

    def paying(time):
        return (
            expm(rates * (time - wait))[0, 1] * np.exp(-0.5 * wait) * 1.05 ** int(time) / 1.04**time
        )

    expected = quad(paying, wait, term, points=np.arange(1, term), limit=200)[0]
    result = value(care(elimination_days=70, growth=0.05), model=table(), term=term)
    assert present_values(result)["care"] == approx(expected, rel=1e-3)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("frequency", [1, 12])
def test_on_payment_dates_the_state_and_the_duration_decide(timing, frequency):
    rates, wait, cap = np.array([[-0.15, 0.1], [0.3, -0.5]]), 50 * DAY, 1.4
    dates = (np.arange(10 * frequency) + (timing == "arrears")) / frequency

    def lasted(time, span, start):
        if time < span or (time == span and timing == "arrears"):
            return 0
        return expm(rates * (time - span))[start, 1] * np.exp(-0.5 * span)

    terms = care(elimination_days=50, benefit_years=cap, timing=timing, frequency=frequency)
    result = value(terms, term=10)
    for start, state in enumerate(["active", "dependent"]):
        paid = [(lasted(t, wait, start) - lasted(t, wait + cap, start)) / 1.04**t for t in dates]
        found = one(result, "reserves", "value", time=0, state=state)
        assert found == approx(sum(paid) / frequency, rel=1e-4)


def test_the_last_payment_from_a_pool_is_what_is_left():
    result = value(
        care(lifetime_years=2.5, timing="advance", ends_policy=True),
        flow("upkeep", in_states=["dependent"], timing="arrears"),
        model=model(0),
        term=20,
        policy={"state": "dependent"},
    )
    step = np.exp(-0.2) / 1.04
    assert present_values(result) == approx(
        {"care": 1 + step + step**2 / 2, "upkeep": step + step**2}
    )


def test_a_policy_in_claim_keeps_its_duration_and_its_pool():
    force, policy = 0.2 + INTEREST, {"state": "dependent", "years_in_force": 4.3}

    def left(terms, **status):
        return value(care(**terms), model=model(0), term=50, policy=policy | status)

    def annuity(start, end):
        return approx((np.exp(-force * start) - np.exp(-force * end)) / force, rel=1e-3)

    terms = {"elimination_days": 90, "benefit_years": 2, "lifetime_years": 3}
    wait = 90 * DAY
    assert present_values(left(terms, duration=0.23))["care"] == annuity(wait - 0.23, wait + 1.77)
    assert present_values(left(terms, duration=1, pool_used_years=1))["care"] == annuity(
        0, wait + 1
    )
    assert present_values(left(terms, duration=1, pool_used_years=2.2))["care"] == annuity(0, 0.8)
    assumed = left({"lifetime_years": 3}, duration=1)
    assert present_values(assumed)["care"] == annuity(0, 2) and "pool_used_assumed" in codes(
        assumed
    )


@pytest.mark.parametrize("time", [4, 4.125, 4.3])
@pytest.mark.parametrize("left", [0.625, 0.93, 1.96])
def test_a_pool_between_the_grids_levels_loses_no_accuracy(time, left):
    policy = {"state": "dependent", "years_in_force": time, "pool_used_years": 3 - left}
    result = value(care(lifetime_years=3), model=model(0), term=9, policy=policy)
    force = 0.2 + INTEREST
    assert present_values(result)["care"] == approx(-np.expm1(-force * left) / force, rel=4e-5)
    assert min(row["value"] for row in result.tables["cash_flows"]) >= 0


def test_moving_between_settings_does_not_restart_a_claim():
    states = ["active", "home", "facility", "dead"]
    rates = {("active", "home"): ONSET, ("active", "dead"): DEATH}
    for here, there in (states[1:3], states[2:0:-1]):
        rates |= {(here, there): 0.7, (here, "active"): 0.3, (here, "dead"): 0.2}
    terms = care(in_states=states[1:3], elimination_days=90, benefit_years=1.5, lifetime_years=2.2)
    result = value(terms, model=laws(rates, states), policy={"age": 125})
    assert present_values(result)["care"] == approx(
        TO_CLAIM * claim_value(0.3, 90 * DAY, 1.5, 2.2), rel=1e-3
    )


@pytest.mark.parametrize("share", [0.5, 0.637])
def test_settings_share_one_pool_at_their_own_amounts(share):
    """With the pool as the clock, each setting's rates are divided by its amount."""
    rates = {
        ("home", "facility"): 0.4,
        ("facility", "home"): 0.1,
        ("home", "dead"): 0.1,
        ("facility", "dead"): 0.3,
    }
    terms = care(in_states=["home", "facility"], state_amounts={"home": share}, lifetime_years=3)
    result = value(terms, model=laws(rates, ["home", "facility", "dead"]), term=20)
    by_pool = (np.array([[-0.5, 0.4], [0.1, -0.4]]) - INTEREST * np.eye(2)) / [[share], [1]]
    expected = np.linalg.solve(by_pool, expm(3 * by_pool) - np.eye(2)).sum(axis=1)
    assert present_values(result)["care"] == approx(expected[0], rel=1e-3)


def test_a_claim_that_begins_in_the_waiting_period_is_never_paid():
    result = value(care(waiting_days=200), model=model(0), policy={"age": 125})
    covered = TO_CLAIM * np.exp(-(ONSET + DEATH + INTEREST) * 200 * DAY)
    assert present_values(result)["care"] == approx(covered / (0.2 + INTEREST), rel=1e-3)
    assert one(result, "reserves", "value", time=0, state="dependent") == 0


def test_a_spent_pool_ends_the_premium_only_if_asked():
    def premiums(**terms):
        flows = premium(amount=1), care(lifetime_years=1.7, **terms)
        return present_values(value(*flows, model=model(0.5), policy={"age": 125}))["premium"]

    force, active = 0.7 + INTEREST, 1 / (ONSET + DEATH + INTEREST)
    assert premiums() == approx(active / (1 - TO_CLAIM * 0.5 / force), rel=1e-9)
    recoveries = 0.5 * TO_CLAIM * claim_value(0.5, pool=1.7)
    assert premiums(ends_policy=True) == approx(active * (1 + recoveries), rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "warned"),
    [
        ({"lifetime_years": 2}, False),
        ({"lifetime_years": 2.5}, False),
        ({"lifetime_years": 2.02}, True),
        ({"lifetime_years": 4}, True),
        ({"lifetime_years": 1.42, "utilisation": 0.7}, True),
        ({"lifetime_years": 2, "deferred_years": 1}, True),
        ({"lifetime_years": 2.02, "ends_policy": False}, False),
    ],
    ids=str,
)
def test_a_pool_that_ends_the_policy_about_when_a_benefit_period_does_is_warned_of(terms, warned):
    benefit = care(benefit_years=2, ends_policy=True) | terms
    result = value(premium(amount=1), benefit, model=model(0.5), term=10)
    assert ("pool_on_edge" in codes(result)) == warned


def test_a_waiver_starts_when_elimination_is_served():
    due = premium(amount=1, in_states=["active", "dependent"], waived_by="care")
    result = value(due, care(elimination_days=180), model=model(0.3), policy={"age": 125})
    alive = np.linalg.inv(INTEREST * np.eye(2) - [[-0.15, 0.1], [0.3, -0.5]])[0].sum()
    assert present_values(result)["premium"] == approx(
        alive - TO_CLAIM * claim_value(0.3, 180 * DAY), rel=1e-4
    )


@pytest.mark.parametrize("by_table", [False, True])
def test_termination_that_depends_on_the_time_in_claim(by_table):
    early, late, change = 1.2, 0.15, 0.7
    if by_table:
        basis = {"model": table(ages=[125])}
        rows = basis["model"]["rows"]
        rows[2:3] = [rows[2] | {"duration": d, "value": v} for d, v in [(0, early), (change, late)]]
    else:
        rows = [
            {"duration": d, "factor": v / 0.3, "to": "active"}
            for d, v in [(0, early), (change, late)]
        ]
        basis = {"termination": {"states": ["dependent"], "rows": rows}}
    fast, slow = early + 0.2 + INTEREST, late + 0.2 + INTEREST
    first, second = -np.expm1(-fast * change) / fast, np.exp(-fast * change) / slow
    claim = (first + second) / (1 - TO_CLAIM * (early * first + late * second))
    result = value(care(), policy={"age": 125}, **basis)
    assert present_values(result)["care"] == approx(TO_CLAIM * claim, rel=1e-3)
    assert one(result, "reserves", "value", time=0, state="dependent") == approx(claim, rel=1e-3)
    settled = value(care(), policy={"age": 125, "state": "dependent", "duration": 1}, **basis)
    assert present_values(settled)["care"] == approx((1 + late * TO_CLAIM * claim) / slow, rel=1e-3)
    whole_life = value(flow("death", on_entering="dead"), policy={"age": 125}, interest=0, **basis)
    assert present_values(whole_life)["death"] == approx(1, abs=1e-10)
