"""Constant rates, on which each term has a value in closed form."""

import numpy as np

from tests.support import laws
from tests.valuation.contracts import flow, request

ONSET, RECOVERY, DEATH, DEATH_IN_CARE, FORCE, LAPSE = 0.05, 0.5, 0.03, 0.25, 0.04, 0.02
RATES = {
    ("active", "dependent"): ONSET,
    ("dependent", "active"): RECOVERY,
    ("active", "dead"): DEATH,
    ("dependent", "dead"): DEATH_IN_CARE,
}
NO_RECOVERY = {move: rate for move, rate in RATES.items() if move[1] != "active"}
ALIVE = ["active", "dependent"]
YEAR = 365.25
LAPSES = {
    "type": "lapse_table",
    "timing": "continuous",
    "rows": [{"policy_year": 1, "value": -np.expm1(-LAPSE)}],
}


def care(**terms):
    return flow("care", amount=10_000, in_states=["dependent"]) | terms


def on_t(*flows, rates=RATES, **fields):
    return request(*flows, **{"model": laws(rates), "interest": np.expm1(FORCE)} | fields)
