"""Products and requests that the insurance tests share."""

from sojourn import calculate
from tests.support import frame, laws

DAY = 1 / 365.25


def flow(name, kind="benefit", amount=1, **terms):
    return {"name": name, "kind": kind} | ({} if amount is None else {"amount": amount}) | terms


def care(**terms):
    return flow("care", **{"in_states": ["dependent"]} | terms)


def premium(**terms):
    return flow("premium", "premium", **{"amount": None, "in_states": ["active"]} | terms)


def request(*flows, model=None, term=None, policy=None, **fields):
    product = {"type": "product", "term": term, "cash_flows": list(flows)}
    base = {"model": model or laws(), "interest": 0.04, "product": product}
    return base | {"policy": {"age": 65} | (policy or {})} | fields


def value(*flows, **fields):
    return calculate("valuations", request(*flows, **fields))


def present_values(result, scenario="base"):
    rows = frame(result, "present_values", scenario=scenario)
    return dict(zip(rows.cash_flow, rows.value, strict=True))


SETTINGS = ["active", "home", "facility", "dead"]
SETTING_LAWS = {
    ("active", "home"): (0.02, 2e-5, 0.1),
    ("active", "facility"): (0.01, 1e-6, 0.12),
    ("active", "dead"): (0.002, 1e-5, 0.1),
    ("home", "active"): 0.3,
    ("home", "facility"): 0.25,
    ("home", "dead"): (0.05, 2e-5, 0.1),
    ("facility", "home"): 0.08,
    ("facility", "active"): 0.04,
    ("facility", "dead"): (0.1, 3e-5, 0.1),
}


def every_term(benefit=None, policy=None, lapse_timing="anniversary", amount=3_000):
    """A product and a basis that use every term at once."""
    claims = ["home", "facility"]
    terms = {"amount": 50_000, "state_amounts": {"home": 30_000}, "utilisation": 0.85}
    terms |= {"elimination_days": 100, "benefit_years": 2.3, "lifetime_years": 2.9, "growth": 0.03}
    terms |= {"waiting_days": 400, "ends_policy": True, "in_states": claims}
    monthly = {"timing": "advance", "frequency": 12}
    return request(
        premium(amount=amount, in_states=SETTINGS[:3], waived_by="care", term=20, **monthly),
        care(**terms | (benefit or {})),
        flow("death", amount=10_000, on_entering="dead", timing="arrears", frequency=4),
        flow("admission", amount=2_000, on_entering="facility", from_states=["active"]),
        flow("upkeep", "expense", 80, in_states=SETTINGS[:3], growth=0.05, growth_type="simple"),
        flow("first year", "expense", None, share_of_premium=0.5, term=1),
        flow("renewal", "expense", None, share_of_premium=0.08, deferred_years=1),
        model=laws(SETTING_LAWS, SETTINGS),
        term=30,
        policy={"age": 68.4, "year": 2027.25} | (policy or {}),
        interest={
            "type": "spot_curve",
            "rows": [{"term": 2.5, "rate": 0.02}, {"term": 30, "rate": 0.045}],
        },
        lapse={
            "type": "lapse_table",
            "timing": lapse_timing,
            "rows": [{"policy_year": 1, "value": 0.1}, {"policy_year": 3, "value": 0.03}],
        },
        selection=[{"from": "active", "factors": [0.5, 0.7, 0.9]}],
        improvement=[{"to": "dead", "annual_change": -0.01, "base_year": 2020}],
        termination={
            "states": claims,
            "rows": [
                {"duration": 0, "factor": 2, "to": "active"},
                {"duration": 0.6, "factor": 0.7, "to": "active"},
                {"duration": 2, "factor": 0.9},
            ],
        },
    )
