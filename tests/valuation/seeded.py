"""Seeded requests that mix every term, model type and in-force status.

`frozen.json.xz` holds their results, so what a seed gives must never change.
"""

import math
from random import Random

from tests.support import laws, mortality, table
from tests.valuation.contracts import SETTING_LAWS, SETTINGS, flow

THREE = ["active", "dependent", "dead"]
AGEING = {
    ("active", "dependent"): (0.005, 2e-5, 0.1),
    ("active", "dead"): (0.002, 1e-5, 0.1),
    ("dependent", "active"): (0, 2.0, -0.025),
    ("dependent", "dead"): (0.1, 3e-5, 0.1),
}


def by_age(law, scale=1):
    a, b, c = law if isinstance(law, tuple) else (law, 0, 0)
    return lambda age: round(scale * (a + b * math.exp(c * age)), 6)


def rates(parameters, states=THREE, ages=range(55, 106), **fields):
    return table({k: by_age(v) for k, v in parameters.items()}, "rate", ages, states, **fields)


def by_duration():
    model = rates(AGEING)
    recoveries = [row for row in model["rows"] if row["to"] == "active"]
    model["rows"] = [row for row in model["rows"] if row["to"] != "active"] + [
        row | {"duration": duration, "value": row["value"] * factor}
        for row in recoveries
        for duration, factor in ((0, 2.5), (0.2, 1.5), (1, 0.5))
    ]
    return model


def by_year():
    model = rates(AGEING)
    model["rows"] = [
        row | {"year": year, "value": row["value"] * factor}
        for row in model["rows"]
        for year, factor in ((2020, 1), (2030, 0.9), (2045, 0.75))
    ]
    return model


def life_table(select=False):
    model = mortality(
        {age: min(by_age(AGEING["active", "dead"])(age), 0.6) for age in range(55, 111)}
    )
    model["rows"] += [
        row | {"duration": duration, "value": row["value"] * factor}
        for row in model["rows"] * select
        for duration, factor in ((0, 0.5), (1, 0.8))
    ]
    return model


ONE_CLAIM = ("active", ["dependent"])
MODELS = {  # each with its first state and its claim states
    "laws": (lambda: laws(AGEING), *ONE_CLAIM),
    "constant": (laws, *ONE_CLAIM),
    "fast": (lambda: laws(AGEING | {("dependent", "active"): 2.5}), *ONE_CLAIM),
    "built in": (lambda: {"ref": "builtin.hrs-male"}, "healthy", ["disabled"]),
    "settings": (lambda: laws(SETTING_LAWS, SETTINGS), "active", ["home", "facility"]),
    "rates": (lambda: rates(AGEING), *ONE_CLAIM),
    "five years": (
        lambda: rates(SETTING_LAWS, SETTINGS, range(55, 106, 5), step=5),
        "active",
        ["home", "facility"],
    ),
    "probabilities": (lambda: {"ref": "builtin.beekman-frye-female"}, *ONE_CLAIM),
    "durations": (by_duration, *ONE_CLAIM),
    "years": (by_year, *ONE_CLAIM),
    "graded": (lambda: {"ref": "builtin.rickayzen-walsh-male"}, "able", ["grade_9", "grade_10"]),
    "mortality": (life_table, "alive", []),
    "select": (lambda: life_table(select=True), "alive", []),
}


class Dice(Random):
    def some(self, chance, **choices):
        """Each field with this chance, at one of its values."""
        return {name: self.choice(own) for name, own in choices.items() if self.random() < chance}

    def dates(self, timings=("continuous", "advance", "arrears")):
        timing = self.choice(timings)
        frequency = 1 if timing == "continuous" else self.choice([1, 1, 2, 4, 12, 12])
        return {"timing": timing, "frequency": frequency}

    def amounts(self):
        terms = self.some(0.25, deferred_years=[1, 2.3], term=[6, 12.55, 20], growth=[0.03, -0.02])
        return terms | self.some(0.3 * ("growth" in terms), growth_type=["simple"])


def care(dice, claims):
    terms = dice.some(0.55, elimination_days=[20, 90, 182.625, 400], lifetime_years=[0.9, 2, 3.1])
    terms |= dice.some(0.3, benefit_years=[0.5, 1.3, 2], utilisation=[0.8], waiting_days=[100, 500])
    terms |= dice.some(
        0.5 * (len(claims) > 1), state_amounts=[{claims[0]: n} for n in (15_000, 21_700)]
    )
    terms |= dice.some(0.3 * ("lifetime_years" in terms), ends_policy=[True])
    dates = dice.dates(("continuous", "continuous", "advance", "arrears"))
    return flow("care", amount=30_000, in_states=claims, **terms | dates | dice.amounts())


def cash_flows(dice, first, claims):
    premium = flow("premium", "premium", 2_000, in_states=[first], **dice.dates())
    premium |= dice.some(0.3, term=[10, 15.5], growth=[0.02])
    if claims and dice.random() < 0.5:
        premium |= {"in_states": [first, *claims], "waived_by": "care"}
    death = flow(
        "death", amount=10_000, on_entering="dead", **dice.dates(("continuous", "arrears"))
    )
    death |= dice.amounts() | dice.some(0.3, from_states=[[first]], waiting_days=[200])
    extras = [
        death,
        flow("fee", "expense", 90, in_states=[first, *claims], **dice.dates() | dice.amounts()),
        flow("commission", "expense", None, share_of_premium=0.2)
        | dice.some(0.5, term=[1, 4], deferred_years=[0.5]),
    ]
    if not claims:
        return [premium, death, *(extra for extra in extras[1:] if dice.random() < 0.5)]
    entry = {"on_entering": claims[-1]} | dice.dates(("continuous", "arrears"))
    extras.append(flow("entry", amount=4_000, **entry))
    benefit = care(dice, claims)
    if not benefit.get("ends_policy") and dice.random() < 0.15:
        extras.append(flow("top-up", amount=5_000, in_states=claims, elimination_days=365.25))
    return [premium, benefit, *(extra for extra in extras if dice.random() < 0.35)]


def basis(dice, first, claims):
    years = [{"policy_year": 1, "value": 0.08}, {"policy_year": 3, "value": 0.02}]
    lapse = {"type": "lapse_table", "rows": years}
    spots = [{"term": 2.5, "rate": 0.02}, {"term": 30, "rate": 0.045}]
    factors = [{"duration": 0, "factor": 1.8}, {"duration": 0.6, "factor": 0.8}]
    fields = {"interest": dice.choice([0.04, 0.04, 0.0, {"type": "spot_curve", "rows": spots}])}
    fields |= dice.some(0.4, lapse=[lapse, lapse | {"timing": "continuous"}])
    fields |= dice.some(0.25, selection=[[{"from": first, "factors": [0.5, 0.8]}]])
    fields |= dice.some(
        0.2, improvement=[[{"to": "dead", "annual_change": -0.005, "base_year": 2025}]]
    )
    return fields | dice.some(0.2 * bool(claims), termination=[{"states": claims, "rows": factors}])


def policy(dice, claims, flows):
    status = {"age": dice.choice([66, 70, 72.4, 81.27]), "year": dice.choice([2027, 2027.3])}
    status |= dice.some(0.6, years_in_force=[1, 3.5, 4.21, 0.4])
    if claims and "years_in_force" in status and dice.random() < 0.6:
        status |= {"state": dice.choice(claims), "duration": dice.choice([0, 0.1, 0.25, 0.37, 1.2])}
    pooled = any("lifetime_years" in own for own in flows)
    return status | dice.some(0.4 * pooled, pool_used_years=[0.3, 0.75])


def seeded_request(seed, models=tuple(MODELS)):
    dice = Dice(seed)
    model, first, claims = MODELS[models[seed % len(models)]]
    flows = cash_flows(dice, first, claims)
    product = {"type": "product", "cash_flows": flows} | dice.some(0.5, term=[8, 14.7, 25])
    request = {"model": model(), "product": product, "policy": policy(dice, claims, flows)}
    request |= basis(dice, first, claims) | dice.some(0.1, closure=["truncate"])
    if "years_in_force" not in request["policy"] and dice.random() < 0.6:
        del flows[0]["amount"]
        request |= dice.some(0.3, target_loss_ratio=[0.7])
    stress = {"name": "stress", "adjustments": [{"to": "dead", "multiply": 0.9}]}
    cheap = {"name": "cheap", "overrides": {"interest": 0.03}}
    return request | dice.some(0.15, scenarios=[[stress, cheap]])


def seeded_call(seed):
    """A calculation and its request. One in seven is a simulation, and a few are rate cards."""
    request = seeded_request(seed)
    if seed % 7 == 0:
        return "simulations", request | {"paths": 400} | Dice(seed).some(0.3, partner=[{"age": 68}])
    if seed % 29 == 1:
        request["rate_card"] = {"ages": [65, 67.5, 75]}
    return "valuations", request | ({"steps_per_year": 24} if seed % 31 == 2 else {})
