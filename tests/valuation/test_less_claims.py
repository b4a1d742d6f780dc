"""Premiums returned less claims, where a policy's balance depends on all of its past."""

from collections import defaultdict

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from sojourn import CalculationFailedError, InvalidRequestError, calculate
from sojourn.core.valuation.secant import root_from
from sojourn.errors import LimitExceededError
from tests.support import frame, laws, one, sampled
from tests.valuation.basis_u import as_book
from tests.valuation.contracts import flow, present_values, request
from tests.valuation.seeded import Dice

LIVING = ["active", "mild", "severe"]
RATES = np.array([[0, 0.15, 0.05, 0.03], [0.3, 0, 0.2, 0.08], [0.05, 0.15, 0, 0.2], [0, 0, 0, 0]])
STATES = [*LIVING, "dead"]
MODEL = laws({(STATES[i], STATES[j]): RATES[i, j] for i, j in np.argwhere(RATES)}, STATES)
TERM, INTEREST = 9, 0.04


def refund(**terms):
    return flow("refund", amount=None, premiums_returned=1, less_claims=True) | terms


def value_of(body, calculation="valuations", **fields):
    return present_values(calculate(calculation, body | {"outputs": ["present_values"]} | fields))


def by_every_history(body):
    """Payments are yearly and the rates constant, so the balances can all be listed."""
    (premium, care, back), policy = body["product"]["cash_flows"], body["policy"]
    generator, force = RATES[:3, :3] - np.diag(RATES.sum(axis=1)[:3]), np.log1p(INTEREST)
    moves, discounted = expm(generator), generator - force * np.eye(3)
    dying = np.linalg.solve(discounted, (expm(discounted) - np.eye(3)) @ RATES[:3, 3])
    lapsing = np.array([body["lapse"]["rows"][0]["value"] if "lapse" in body else 0, 0, 0])

    def paid(timing, year, state, left, balance):
        if premium["timing"] == timing and LIVING[state] in premium["in_states"]:
            balance += premium["amount"] * (year < premium.get("term", TERM))
        if care["timing"] == timing and LIVING[state] in care["in_states"]:
            full = care.get("state_amounts", {}).get(LIVING[state], care["amount"])
            years = min(full / care["amount"], left)
            balance -= years * care["amount"] * (1 + care.get("growth", 0)) ** year
            left -= years
        return round(left, 9), round(balance, 6)

    start, total = policy["years_in_force"], 0
    left = care.get("lifetime_years", np.inf) - policy.get("pool_used_years", 0)
    balance = policy["premiums_paid"] - policy["claims_paid"]
    lives = {(LIVING.index(policy["state"]), left, balance): 1}
    for year in range(start, TERM):
        later, discount = defaultdict(float), np.exp(-force * (year - start))
        for (state, *before), share in lives.items():
            left, balance = paid("advance", year, state, *before)
            if "on_entering" in back:
                total += share * discount * dying[state] * max(balance, 0)
            for new, chance in enumerate(moves[state] * share):
                after = paid("arrears", year, new, left, balance)
                ending = lapsing[new] * ("on_lapse" in back)
                ending += "at_term" in back and year == TERM - 1
                total += chance * ending * discount * np.exp(-force) * max(after[1], 0)
                later[new, *after] += chance * (1 - lapsing[new])
        lives = later
    return total


def yearly(seed):
    dice, timings = Dice(seed), ["advance", "arrears"]
    due_in = dice.choice([LIVING[:1], LIVING[:2], LIVING])
    premium = flow("premium", "premium", 3_100, in_states=due_in, timing=dice.choice(timings))
    care = flow("care", amount=dice.choice([4_000, 9_000]), timing=dice.choice(timings))
    care |= dice.choice(
        [{"in_states": ["severe"]}, {"in_states": LIVING[1:], "state_amounts": {"mild": 2_250}}]
    )
    care |= dice.some(0.5, lifetime_years=[1, 2.6], growth=[0.05])
    event = [{"on_entering": "dead"}, {"on_lapse": True}, {"at_term": True, "in_states": LIVING}]
    policy = {"years_in_force": 0, "state": "active", "premiums_paid": 0, "claims_paid": 0}
    if dice.random() < 0.5:
        policy = {"years_in_force": 3, "state": dice.choice(LIVING), "premiums_paid": 9_300}
        policy |= {"claims_paid": dice.choice([1_200, 12_000])}
        policy |= {"pool_used_years": 0.3} if "lifetime_years" in care else {}
    flows = premium | dice.some(0.3, term=[5]), care, refund(**event[seed % 3])
    lapse = {"type": "lapse_table", "states": ["active"]}
    lapse |= {"rows": [{"policy_year": 1, "value": 0.1}]}
    return request(*flows, model=MODEL, term=TERM, policy=policy, lapse=lapse)


@pytest.mark.parametrize("seed", range(30))
def test_a_valuation_agrees_with_the_list_of_all_histories(seed):
    body = yearly(seed)
    assert value_of(body)["refund"] == approx(by_every_history(body), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("seed", sampled(range(30), 3))
def test_so_does_a_simulation(seed):
    body = yearly(seed)
    rows = frame(calculate("simulations", body | {"paths": 40_000}), "present_values")
    found = rows[rows.cash_flow == "refund"].iloc[0]
    assert found.value == approx(by_every_history(body), abs=4 * found.standard_error + 1e-6)


def test_a_simulation_nets_the_last_part_of_a_pool_at_the_size_of_its_own_year():
    premium = flow("premium", "premium", 3_100, in_states=LIVING, timing="advance")
    care = flow("care", amount=4_000, in_states=["severe"], timing="arrears")
    flows = premium, care | {"lifetime_years": 1.2, "growth": 0.3}, refund(on_entering="dead")
    policy = {"years_in_force": 3, "state": "severe", "premiums_paid": 30_000, "claims_paid": 0}
    body = request(*flows, model=MODEL, term=TERM, policy=policy)
    found = value_of(body, "simulations", paths=200_000)["refund"]
    assert found == approx(by_every_history(body), rel=5e-3)


def monthly(premium=3_000, **terms):
    in_advance = {"timing": "advance", "frequency": 12}
    return request(
        flow("premium", "premium", premium, in_states=["healthy"], timing="advance"),
        flow("care", amount=20_000, in_states=["disabled"]) | in_advance | terms,
        refund(on_entering="dead"),
        model={"ref": "builtin.hrs-female"},
        lapse={"type": "lapse_table", "rows": [{"policy_year": 1, "value": 0.03}]},
    )


def test_those_who_have_spent_a_pool_have_balances_on_both_sides_of_zero():
    """Simulations of several million lives give 7,307, with a standard error of 6."""
    assert value_of(monthly(lifetime_years=3))["refund"] == approx(7_307, abs=18)


@pytest.mark.parametrize(
    "terms",
    sampled(
        [
            {"benefit_years": 1, "elimination_days": 90},
            {"lifetime_years": 1, "growth": 0.05, "growth_from": "claim"},
            {"lifetime_years": 1, "ends_policy": True, "timing": "continuous", "frequency": 1},
            {"elimination_days": 180, "elimination_basis": "lifetime", "until_age": 85},
            {"frequency": 1, "dates_from": "claim", "benefit_years": 2},
        ],
        2,
    ),
    ids=" and ".join,
)
def test_premiums_are_missed_in_the_time_that_a_claim_is_not_paid(terms):
    body = monthly(1_500, **terms)
    body["product"]["cash_flows"][2]["from_states"] = ["disabled"]
    rows = frame(calculate("simulations", body | {"paths": 150_000}), "present_values")
    expected = rows[rows.cash_flow == "refund"].iloc[0]
    assert value_of(body)["refund"] == approx(expected.value, abs=4 * expected.standard_error)


@pytest.mark.parametrize("growth", [0.05, 0.15])
def test_premiums_that_nobody_lives_to_pay_do_not_blur_a_small_balance(growth):
    body = monthly(lifetime_years=2)
    body["product"]["cash_flows"][0]["growth"] = growth
    body["policy"] = {"age": 90, "state": "disabled", "years_in_force": 2, "duration": 0.5}
    body["policy"] |= {"premiums_paid": 18_000, "claims_paid": 10_000}
    rows = frame(calculate("simulations", body | {"paths": 150_000}), "present_values")
    expected = rows[rows.cash_flow == "refund"].iloc[0]
    assert value_of(body)["refund"] == approx(expected.value, abs=4 * expected.standard_error)


def new_policy(premium=3_100):
    return request(
        flow("premium", "premium", premium, in_states=["active"], timing="arrears"),
        flow("care", amount=4_000, in_states=["severe"], timing="advance", lifetime_years=1.6),
        refund(on_entering="dead"),
        model=MODEL,
        term=TERM,
    )


def test_a_reserve_is_the_value_of_a_policy_that_has_just_entered_its_state():
    body = new_policy()
    reserves = frame(calculate("valuations", body), "reserves", time=4)
    for state, reserve in zip(reserves.state, reserves.value, strict=True):
        policy = {"age": 69, "years_in_force": 4, "state": state}
        later = body | {"policy": policy | {"premiums_paid": 12_400, "claims_paid": 0}}
        others = value_of(later)
        expected = by_every_history(later) + others["care"] - others["premium"]
        assert reserve == approx(expected, abs=1e-3 * others["refund"])


def test_a_solved_premium_leaves_no_reserve_and_no_scenario_moves_another():
    scenarios = [{"name": "cheap", "overrides": {"interest": 0.01}}]
    alone = calculate("valuations", new_policy(None) | {"interest": 0.01})
    together = calculate("valuations", new_policy(None) | {"scenarios": scenarios})
    assert frame(together, "summary").reserve.to_numpy() == approx(0, abs=1e-6)
    found = frame(together, "summary", scenario="cheap").premium.item()
    assert found == approx(one(alone, "summary", "premium"), rel=1e-9)


def test_a_premium_that_is_nothing_beside_the_benefit_is_returned_as_a_larger_one_is():
    """Neither outlasts one claim, and so the refunds are in proportion."""
    small, tiny = (value_of(new_policy(own))["refund"] / own for own in (1, 1e-18))
    assert tiny == approx(small, rel=1e-9)


def test_no_premium_pays_for_a_refund_of_many_times_itself():
    body = new_policy(None)
    body["product"]["cash_flows"][2]["premiums_returned"] = 9
    with pytest.raises(CalculationFailedError, match="takes all of it"):
        calculate("valuations", body)


@pytest.mark.parametrize("less_claims", [False, True])
@pytest.mark.parametrize("state", ["active", "severe"])
def test_a_rate_increase_is_returned_only_where_it_is_paid(state, less_claims):
    """It is worth what the same premium is, written as factors."""
    body = new_policy(None)
    premium, _, back = body["product"]["cash_flows"]
    premium["timing"], back["less_claims"] = "advance", less_claims
    policy = {"age": 65, "years_in_force": 2, "state": state}
    policy |= {"premiums_paid": 16_200, "claims_paid": 0}
    book = as_book(body | {"policy": policy}, premium=3_100)
    book |= {"year": 2027, "rate_increases": [{"from_year": 2030, "increase": 0.4}]}
    found = one(calculate("portfolio-valuations", book), "summary", "benefits_value")
    premium |= {"amount": 3_100, "factors": [1] * 5 + [1.4]}
    written_out = calculate("valuations", body | {"policy": policy})
    assert found == approx(one(written_out, "summary", "benefits_value"), rel=1e-3)


@pytest.mark.parametrize("pool", [None, 1.6])
@pytest.mark.parametrize("state", ["active", "severe"])
def test_a_gain_expects_the_years_benefits_though_they_reduce_a_refund(state, pool):
    """Within the stated 3%, which these quick moves also reach without any refund."""
    body = new_policy(None)
    premium, care, back = body["product"]["cash_flows"]
    care |= {"timing": "continuous", "lifetime_years": pool}
    back |= {"on_entering": None, "at_term": True, "in_states": LIVING}
    premium["in_states"] = LIVING
    policy = {"age": 65, "years_in_force": 2, "state": state, "duration": 0.5}
    policy |= {"premiums_paid": 30_000, "claims_paid": 2_000}
    later = policy | {"age": 66, "years_in_force": 3}
    opening, closing = (as_book(body | {"policy": own}, premium=3_100) for own in (policy, later))
    sides = {"opening": opening | {"year": 2026}, "closing": closing | {"year": 2027}}
    sources = frame(calculate("analyses-of-change", sides | {"actual": {"benefits": 0}}), "sources")
    found = sources.set_index("source").loc["benefits paid"]
    premium["amount"] = 3_100
    flows = frame(calculate("valuations", body | {"policy": policy}), "cash_flows", time=0)
    assert found.expected == approx(flows[flows.cash_flow == "care"].value.item(), rel=0.03)


def test_a_premium_is_found_where_a_small_jump_lies_across_it():
    def gap(premium):
        return 0.7 * (1_000 - premium) + np.where(premium < 1_000, 0.01, -0.02)

    assert root_from(gap, np.array([500.0]), np.array([850.0])) == approx(1_000, abs=0.03)


def test_profits_on_any_reserves_are_worth_the_cash_flows():
    body = new_policy()
    margins = [{"from": "active", "to": "severe", "multiply": 1.5}]
    stronger = {"model": MODEL, "interest": 0.02, "margins": margins}
    test = body | {"risk_discount_rate": INTEREST, "reserve_basis": stronger}
    policy = {"years_in_force": 0, "state": "active", "premiums_paid": 0, "claims_paid": 0}
    others = value_of(body)
    expected = others["premium"] - others["care"] - by_every_history(body | {"policy": policy})
    found = one(calculate("profit-tests", test), "summary", "present_value")
    assert found == approx(expected, abs=1e-3 * others["refund"])


def test_the_work_of_a_book_counts_that_each_policy_is_slow():
    book = as_book(new_policy(None), 5_000)
    for number, row in enumerate(book["policies"]["rows"]):
        row["premium"] = 1_000 + number
    with pytest.raises(LimitExceededError, match="MAX_WORK"):
        calculate("portfolio-valuations", book)


def test_the_pool_of_an_expense_is_not_followed():
    body = new_policy()
    flows = body["product"]["cash_flows"]
    flows[1] = flow("visits", "expense", 100, in_states=["severe"], lifetime_years=1)
    flows[1]["ends_policy"] = True
    with pytest.raises(InvalidRequestError, match="use simulations"):
        calculate("valuations", body)
