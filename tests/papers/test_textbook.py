"""Figures that Dickson, Hardy and Waters print for their standard models, at 5%.

They are quoted here, so that they are tested without the full tables.
"""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from tests.support import SICKNESS_LAWS, SICKNESS_STATES, laws
from tests.valuation.contracts import flow, present_values, value

ULTIMATE = laws({("alive", "dead"): (0.00022, 2.7e-6, np.log(1.124))}, ["alive", "dead"])


@pytest.mark.parametrize(
    ("age", "annuity", "insurance"),
    [
        (20, 19.9664, 0.04922),
        (50, 17.0245, 0.18931),
        (65, 13.5498, 0.35477),
        (100, 2.7156, 0.87068),
    ],
)
def test_the_standard_ultimate_life_table(age, annuity, insurance):
    flows = (
        flow("a", in_states=["alive"], timing="advance"),
        flow("A", on_entering="dead", timing="arrears"),
    )
    found = present_values(value(*flows, model=ULTIMATE, policy={"age": age}, interest=0.05))
    assert found["a"] == approx(annuity, abs=1e-4) and found["A"] == approx(insurance, abs=1e-5)


def test_the_standard_sickness_death_model():
    """The printed table came from a coarse solver."""
    flows = [flow(state, in_states=[state]) for state in SICKNESS_STATES[:2]]
    basis = {"model": laws(SICKNESS_LAWS, SICKNESS_STATES), "policy": {"age": 60}, "interest": 0.05}
    found = present_values(value(*flows, flow("dead", on_entering="dead"), **basis))
    assert (found["healthy"], found["sick"]) == approx((8.3908, 2.6295), abs=0.0025)
    assert found["dead"] == approx(0.46236, abs=0.0004)


def test_the_classical_columns_of_the_standard_ultimate_life_table():
    request = {"model": ULTIMATE, "start": {"age": 20}, "interest": 0.05}
    rows = calculate("life-tables", request).frames["classical"].set_index("age")
    assert rows.loc[[20, 65, 100], "lx"].tolist() == approx(
        [100_000, 94_579.73, 6_248.17], abs=0.01
    )
    at_65 = rows.loc[65]
    assert at_65["qx"] == approx(0.005915, abs=1e-6) and at_65["dx"] == approx(559.4, abs=0.1)
    assert at_65["annuity_due"] == approx(13.5498, abs=1e-4)
    assert at_65["annuity_immediate"] == approx(12.5498, abs=1e-4)
    assert at_65["insurance"] == approx(0.35477, abs=1e-5)
