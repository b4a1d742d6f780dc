"""Seeded books of policies, and their values and cash flows as `valuations` gives them."""

from copy import deepcopy

import numpy as np
import pandas as pd

from sojourn import calculate
from tests.support import frame
from tests.valuation.seeded import MODELS, seeded_request

KINDS = ["premiums_value", "benefits_value", "expenses_value"]


def portfolio(rows, product, basis, **fields):
    parts = {"bases": [{"name": "all"} | basis], "products": [{"name": "care", "product": product}]}
    return {"policies": {"type": "policies", "rows": rows}} | parts | fields


def single(row, product, basis, year=None, outputs=("summary", "cash_flows")):
    flows, units = deepcopy(product["cash_flows"]), row.get("amount", 1)
    for flow in flows:
        if not {"share_of_premium", "premiums_returned"} & set(flow):
            flow["amount"] = flow["amount"] * units if "amount" in flow else row["premium"]
        for state in flow.get("state_amounts", ()):
            flow["state_amounts"][state] *= units
    policy = {k: v for k, v in row.items() if k not in ("id", "amount", "premium", "attributes")}
    body = basis | {"product": product | {"cash_flows": flows}, "policy": policy | {"year": year}}
    return calculate("valuations", body | {"outputs": list(outputs)})


def gaps(result, singles):
    """Each policy's largest, as a fraction of the largest of its three values."""
    found = frame(result, "policies")[KINDS].to_numpy()
    expected = np.array([frame(own, "summary")[KINDS].to_numpy()[0] for own in singles])
    return np.abs(found - expected).max(axis=1) / np.maximum(expected.max(axis=1), 1e-9)


def seeded_book(seed, count, whole_years=False, most_years=12):
    """The rows, the product and the basis of a seeded request. Two policies in five are claims."""
    request, rng = seeded_request(seed), np.random.default_rng(seed)
    _, first, claims = list(MODELS.values())[seed % len(MODELS)]
    product = request["product"]
    product["cash_flows"][0].pop("amount", None)
    names = ("model", "interest", "lapse", "selection", "improvement", "termination")
    pool = max(flow.get("lifetime_years", 0) for flow in product["cash_flows"])
    rows = []
    for number in range(count):
        years = rng.uniform(0, min(most_years, product.get("term", 99) - 0.01))
        years = np.floor(years) if whole_years or number % 5 == 0 else years
        row = {"id": f"P{number}", "age": rng.uniform(66, 78) + years, "years_in_force": years}
        row |= {"amount": rng.uniform(0.5, 2), "premium": rng.uniform(1e3, 4e3), "state": first}
        row |= {"attributes": {"region": "NS"[number % 2]}}
        if claims and rng.random() < 0.4:
            row |= {"state": str(rng.choice(claims)), "duration": min(rng.exponential(), years)}
        if pool:
            row["pool_used_years"] = rng.uniform(0, pool) * ("duration" in row or number % 7 == 0)
        rows.append(row)
    return rows, product, {name: request[name] for name in names if name in request}


def us_block(count, products=("plain", "nfo", "rop")):
    """Issue ages 50 to 75, 1 to 22 years in force, and 2% in claim, each with its own terms."""
    rng = np.random.default_rng(1)
    years, claim = rng.uniform(1, 22, count), rng.random(count) < 0.02
    columns = {
        "id": [f"P{number}" for number in range(count)],
        "age": rng.uniform(50, 75, count) + years,
        "years_in_force": years,
        "sex": rng.choice(["male", "female"], count),
        "product": rng.choice(products, count, p=[0.5, 0.3, 0.2]),
        "infl": rng.choice([0, 0.03, 0.05], count),
        "ep": rng.choice([30, 90], count),
        "bp": rng.choice([3, 5], count),
        "premium": rng.uniform(1_200, 5_000, count),
        "amount": rng.uniform(0.5, 2, count),
        "state": np.where(claim, "disabled", "healthy"),
        "duration": np.where(claim, np.minimum(rng.exponential(1.5, count), years), np.nan),
    }
    return pd.DataFrame(columns).round(4)
