"""Seeded mixes of every term, against a valuation that shares no code with the service."""

import pytest
from pytest import approx

from sojourn import calculate
from tests.support import laws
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


@pytest.mark.parametrize("seed", range(48))
def test_the_recursion_agrees_with_the_oracle(seed):
    request = in_whole_months(seed)
    found = present_values(calculate("valuations", request | {"outputs": ["present_values"]}))
    assert found == approx(Oracle(request).run(), rel=1e-3, abs=1e-6)
