"""Constant rates without recovery, at 4%, on which facts and terms have values in closed form."""

import numpy as np

from sojourn import calculate
from tests.support import laws
from tests.valuation.books import portfolio
from tests.valuation.contracts import flow

ONSET, DEATH, DEATH_IN_CARE, FORCE = 0.02, 0.05, 0.3, np.log(1.04)
HEALTHY, SICK = ONSET + DEATH + FORCE, DEATH_IN_CARE + FORCE
"""The forces at which a payment in each state loses its worth."""
ALIVE = ["healthy", "sick"]


def model(death=DEATH, death_in_care=DEATH_IN_CARE, onset=ONSET):
    rates = {("healthy", "sick"): onset, ("healthy", "dead"): death}
    return laws(rates | {("sick", "dead"): death_in_care}, [*ALIVE, "dead"])


BASIS = {"model": model(), "interest": 0.04}


def annuity(force, years):
    return -np.expm1(-force * years) / force


def care(amount=10_000, **terms):
    return flow("care", amount=amount, in_states=["sick"]) | terms


def yearly_premium(amount, states=("healthy",), **terms):
    return flow("premium", "premium", amount, in_states=list(states), timing="advance") | terms


def product(*flows, **fields):
    return {"type": "product", "cash_flows": list(flows)} | fields


def lapses(chance, **fields):
    return {"type": "lapse_table", "rows": [{"policy_year": 1, "value": chance}]} | fields


def on_u(*flows, policy=None, term=None, **fields):
    policy = {"age": 70} | (policy or {})
    return BASIS | {"product": product(*flows, term=term), "policy": policy} | fields


def as_book(request, copies=1, **facts):
    """A valuation's request as a portfolio's. Over 250 copies are valued together."""
    shared = ("policy", "product", "amounts_at")
    basis = {name: value for name, value in request.items() if name not in shared}
    rows = [request["policy"] | facts | {"id": f"P{number}"} for number in range(copies)]
    return portfolio(rows, request["product"], basis, amounts_at=request.get("amounts_at"))


def reserve(calculation, request):
    return calculate(calculation, request).tables["summary"][0]["reserve"]
