"""Seeded mixes of every term, against a valuation that shares no code with the service."""

import pytest
from pytest import approx

from sojourn import calculate
from tests.support import frame, laws, sampled
from tests.valuation.contracts import SETTING_LAWS, SETTINGS, flow, present_values
from tests.valuation.oracle import Oracle
from tests.valuation.seeded import AGEING, Dice

MONTH = 365.25 / 12


def in_whole_months(seed):
    dice = Dice(seed)
    model, claims = laws(AGEING), ["dependent"]
    if seed % 3 == 0:
        model, claims = laws(SETTING_LAWS, SETTINGS), ["home", "facility"]

    def window():
        terms = dice.some(0.4, deferred_years=[0.5, 1], term=[3, 3.25], growth=[0.2, -0.1])
        return terms | dice.some(0.5 * ("growth" in terms), growth_type=["simple"])

    def lump(name, state):
        terms = dice.some(0.5, from_states=[["active"]], waiting_days=[9 * MONTH])
        terms |= dice.dates(("continuous", "arrears")) | window()
        return flow(name, amount=9_000, on_entering=state, **terms)

    care = dice.some(0.6, elimination_days=[MONTH, 3 * MONTH], lifetime_years=[1, 1.5])
    care |= dice.some(0.4, benefit_years=[7 / 12], utilisation=[0.8], waiting_days=[5 * MONTH])
    care |= dice.some(0.5 * (len(claims) > 1), state_amounts=[{claims[0]: 15_000}])
    care |= dice.some(0.4 * ("lifetime_years" in care), ends_policy=[True])
    everywhere = ["active", *claims]
    paying = dice.choice(
        [{"in_states": ["active"]}, {"in_states": everywhere, "waived_by": "care"}]
    )
    flows = [
        flow("premium", "premium", 2_000, **paying | dice.dates() | window()),
        flow("care", amount=30_000, in_states=claims, **care | dice.dates() | window()),
        lump("death", "dead"),
        lump("entry", claims[-1]),
        flow("fee", "expense", 90, in_states=everywhere, **dice.dates() | window()),
        flow("commission", "expense", None, share_of_premium=0.2)
        | dice.some(0.6, term=[2.5], deferred_years=[1.5]),
    ]
    policy = {"age": dice.uniform(60, 80)} | dice.some(0.6, years_in_force=[0.75, 1, 1.25])
    if "years_in_force" in policy and dice.random() < 0.6:
        policy |= {"state": dice.choice(claims), "duration": dice.choice([0, 1 / 6, 0.5])}
    if "lifetime_years" in care:
        policy["pool_used_years"] = dice.choice([0, 0.25])
    years = [{"policy_year": 1, "value": 0.1}, {"policy_year": 3, "value": 0.04}]
    lapse = {"type": "lapse_table", "rows": years}
    factors = [{"duration": 0, "factor": 1.8}, {"duration": 0.5, "factor": 0.8}]
    basis = dice.some(
        0.4,
        lapse=[lapse, lapse | {"timing": "continuous"}],
        selection=[[{"from": "active", "factors": [0.5, 0.8]}]],
        termination=[{"states": claims, "rows": factors}],
    )
    product = {"type": "product", "term": 4, "cash_flows": flows}
    return {"model": model, "interest": 0.06, "product": product, "policy": policy} | basis


def with_further_terms(seed):
    dice, request = Dice(seed), in_whole_months(seed + 1_000)
    flows = {own["name"]: own for own in request["product"]["cash_flows"]}
    care, policy = flows["care"], request["policy"]
    in_force = policy.get("years_in_force", 0)
    issue_age = policy["age"] - in_force
    for own in (flows[name] for name in ("premium", "care", "death", "fee")):
        own |= dice.some(0.3, factors=[[1, 0.5, 1.5]], until_age=[issue_age + 3.5])
        own |= dice.some(0.4 * ("growth" in own), growth_years=[2])
    care |= dice.some(0.4 * ("growth" in care), growth_from=["claim"])
    care |= dice.some(0.5 * ("benefit_years" in care), run_off=[True])
    if "elimination_days" in care and "benefit_years" not in care and dice.random() < 0.7:
        care["elimination_basis"] = "lifetime"
        present = policy.get("duration", 0)
        covered = in_force - present > care.get("waiting_days", -1e9) / 365.25
        served = (
            present * covered + (policy.get("pool_used_years", 0) > 0) + dice.choice([0, 1 / 24])
        )
        policy["elimination_served_days"] = served * 365.25
    lapse = {"type": "lapse_table", "rows": [{"policy_year": 1, "value": 0.15}]}
    request["lapse"] = request.get("lapse", lapse | dice.some(0.5, timing=["continuous"]))
    flows["surrender"] = flow("surrender", amount=700, on_lapse=True, factors=[0, 1, 2])
    flows["surrender"] |= dice.dates(("continuous", "arrears"))
    flows["entry"] |= dice.some(0.6, once=[True])
    for name in ("death", "surrender"):
        if dice.random() < 0.5:
            flows[name] |= {"amount": None, "premiums_returned": 0.8}
        flows[name] |= dice.some(0.4 * ("lifetime_years" in care), reduced_by=["care"])
    if "lifetime_years" in care:
        policy["pool_used_years"] *= care.get("utilisation", 1)  # so that it lasts whole steps
        kept = {"after_years": dice.choice([0, 2]), "minimum_days": dice.choice([0, MONTH])}
        care |= dice.some(0.7, paid_up=[kept])
        if "ends_policy" not in care and dice.random() < 0.7:
            care["restoration_days"] = dice.choice([2.25, 6.25]) * MONTH
            policy.setdefault("duration", 1 / 48)
    if "termination" in request and dice.random() < 0.7:
        older = {"onset_age": issue_age + 2, "duration": 0, "factor": 0.6}
        rows = [row | {"onset_age": 0} for row in request["termination"]["rows"]]
        request["termination"]["rows"] = [*rows, older]
    request["product"]["cash_flows"] = list(flows.values())
    return request


def with_annuity_terms(seed):
    """Each of five terms in turn, and a policy's premiums paid."""
    dice, request = Dice(seed), in_whole_months(seed + 2_000)
    flows = {own["name"]: own for own in request["product"]["cash_flows"]}
    care, policy = flows["care"], request["policy"]
    term = ["dates_from", "guaranteed_years", "at_term", "less_claims", "shares"][seed % 5]
    refund = flow("refund", amount=None, premiums_returned=0.8)
    care.pop("ends_policy", None)
    if term in ("dates_from", "guaranteed_years"):
        care.setdefault("elimination_days", MONTH)
    if term == "dates_from" or (term == "guaranteed_years" and dice.random() < 0.4):
        care |= {"timing": dice.choice(["advance", "arrears"]), "dates_from": "claim"}
        care |= {"frequency": dice.choice([1, 4, 12])}
    if term == "guaranteed_years":
        for name in ("lifetime_years", "deferred_years", "benefit_years"):
            care.pop(name, None)
        policy.pop("pool_used_years", None)
        care |= {"guaranteed_years": 1} | dice.some(0.4, benefit_years=[2])
    if term == "at_term":
        at_term = {"at_term": True, "in_states": ["active"]} | dice.some(0.5, term=[2.5])
        flows["refund"] = refund | at_term
        flows["bonus"] = flow("bonus", amount=800) | at_term | {"in_states": care["in_states"]}
    if term == "less_claims":
        care.pop("growth", None), care.pop("growth_type", None)
        care |= {"lifetime_years": 1, "amount": 6_000, "state_amounts": {}}
        flows["premium"] |= {"in_states": ["active", *care["in_states"]], "waived_by": "care"}
        flows["refund"] = refund | {"less_claims": True, "on_entering": "dead"}
        policy["claims_paid"] = 6_000 * policy.setdefault("pool_used_years", 0)
        del flows["entry"]
    if term == "shares":
        care["paid_up"] = {"after_years": dice.choice([0, 2]), "shares": [0.2, 0.5, 0.7]}
        lapse = {"type": "lapse_table", "rows": [{"policy_year": 1, "value": 0.15}]}
        request["lapse"] = request.get("lapse", lapse | dice.some(0.5, timing=["continuous"]))
    if "years_in_force" in policy:
        policy |= dice.some(0.5, premiums_paid=[1_700])
    request["product"]["cash_flows"] = list(flows.values())
    return request


@pytest.mark.parametrize("seed", range(40))
def test_annuity_terms_agree_with_the_oracle(seed):
    request = with_annuity_terms(seed)
    found = present_values(calculate("valuations", request | {"outputs": ["present_values"]}))
    assert found == approx(Oracle(request).run(), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_further_terms_agree_with_the_oracle(seed):
    request = with_further_terms(seed)
    found = present_values(calculate("valuations", request | {"outputs": ["present_values"]}))
    assert found == approx(Oracle(request).run(), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("seed", range(48))
def test_the_recursion_agrees_with_the_oracle(seed):
    request = in_whole_months(seed)
    found = present_values(calculate("valuations", request | {"outputs": ["present_values"]}))
    assert found == approx(Oracle(request).run(), rel=1e-3, abs=1e-6)


FURTHER = range(40, 64)


@pytest.mark.parametrize("seed", sampled(FURTHER, 3))
def test_reserves_from_the_backward_pass_are_the_values_of_policies_in_force(seed):
    request = with_further_terms(seed)
    reserves = frame(calculate("valuations", request), "reserves")
    start, policy = request["policy"].get("years_in_force", 0), request["policy"]
    for time, state, reserve in reserves[["time", "state", "value"]].to_numpy()[::2]:
        if start + time < 4:
            later = {"age": policy["age"] + time, "years_in_force": start + time, "state": state}
            fresh = request | {"policy": later | {"pool_used_years": 0}, "outputs": ["summary"]}
            summary = calculate("valuations", fresh).tables["summary"][0]
            size = summary["benefits_value"] + summary["premiums_value"]
            assert reserve == approx(summary["reserve"], abs=1e-3 * size)


@pytest.mark.parametrize("seed", sampled(FURTHER, 3))
def test_expected_reserves_roll_forward(seed):
    """A profit test's reserves come from both passes, and a valuation's from the forward alone."""
    request = with_further_terms(seed)
    valued = calculate("valuations", request)
    years = frame(calculate("profit-tests", request | {"risk_discount_rate": 0.1}), "years")
    expected = frame(valued, "expected_reserves").value.to_numpy()
    size = sum(present_values(valued).values())
    assert years.reserve.to_numpy() == approx(expected, abs=1e-7 * size)
    assert years.profit.to_numpy()[1:] == approx(0, abs=1e-7 * size)


@pytest.mark.parametrize("seed", FURTHER)
def test_the_simulation_agrees_with_the_recursion(seed):
    request = with_further_terms(seed)
    expected = present_values(calculate("valuations", request | {"outputs": ["present_values"]}))
    for row in calculate("simulations", request | {"paths": 30_000}).tables["present_values"]:
        own = expected[row["cash_flow"]]
        assert row["value"] == approx(own, abs=4 * row["standard_error"] + 1e-2 * own + 1e-6)
