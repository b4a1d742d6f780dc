"""A portfolio from upload to download, beside pandas reading and writing the same CSV.

Two bases and one product: monthly premiums, a 90-day elimination period and a three-year pool. Ages
and years in force are not whole, and 4% of policies are in claim. Cash flows are by sex.
"""

import io
import time
from typing import Any

import numpy as np
import pandas as pd

import sojourn
from benchmarks.measure import scratch_database, seconds, show
from benchmarks.watching import Memory
from sojourn.calculations.insurance.portfolio.definition import PORTFOLIO_VALUATIONS
from tests.support import server

REQUEST = PORTFOLIO_VALUATIONS.example | {"policies": {"ref": "book"}}
KINDS = ["premiums_value", "benefits_value"]


def book(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    years, claim = rng.uniform(0, 25, count), rng.random(count) < 0.04
    duration = np.minimum(rng.exponential(1.2, count), np.minimum(years, 3))
    columns = {
        "id": [f"P{number:07}" for number in range(count)],
        "sex": rng.choice(["male", "female"], count),
        "age": rng.uniform(50.1, 70, count) + years,
        "years_in_force": years,
        "amount": rng.choice([0.5, 1, 1.5, 2], count),
        "premium": rng.uniform(1_000, 5_000, count).round(2),
        "state": np.where(claim, "disabled", "healthy"),
        "duration": np.where(claim, duration, np.nan),
    }
    return pd.DataFrame(columns).round(4)


def _value(client: Any, data: bytes) -> bytes:
    start = time.perf_counter()
    upload = "/v1/parameter-sets/upload?name=book&type=policies"
    client.post(upload, content=data).raise_for_status()
    uploaded, headers = time.perf_counter(), {"Prefer": "respond-async"}
    run = client.post("/v1/portfolio-valuations", json=REQUEST, headers=headers).json()
    while run["status"] in ("queued", "running") and time.perf_counter() < start + 600:
        time.sleep(0.1)
        run = client.get(f"/v1/runs/{run['id']}").json()
    valued = time.perf_counter()
    values = client.get(run["tables"]["policies"]["url"], params={"format": "csv"}).content
    print(
        f"  upload {uploaded - start:.1f} s, job {valued - uploaded:.1f} s, "
        f"download {time.perf_counter() - valued:.1f} s"
    )
    return values


def through_sojourn(data: bytes) -> tuple[float, bytes]:
    """The seconds on a new server, and the values as CSV."""
    with scratch_database() as url, server(url) as (_, client):
        start = time.perf_counter()
        values = _value(client, data)
        return time.perf_counter() - start, values


def megabytes(data: bytes) -> float:
    """In a run of its own, since watching takes time."""
    with scratch_database() as url, server(url) as (process, client), Memory(process.pid) as peak:
        _value(client, data)
    return peak.together


def difference(policy: pd.Series, found: pd.Series) -> float:
    product = REQUEST["products"][0]["product"]
    premium, care = product["cash_flows"]
    flows = [
        premium | {"amount": policy.premium},
        care | {"amount": care["amount"] * policy.amount},
    ]
    status = policy[["age", "years_in_force", "state", "duration"]].dropna().to_dict()
    request = {"model": {"ref": f"builtin.hrs-{policy.sex}"}, "interest": 0.04, "policy": status}
    request |= {"product": product | {"cash_flows": flows}, "outputs": ["summary"]}
    expected = pd.Series(sojourn.calculate("valuations", request).tables["summary"][0])[KINDS]
    return (found[KINDS] - expected).abs().max() / expected.max()


if __name__ == "__main__":
    policies = book(1_000_000)
    data = policies.to_csv(index=False).encode()
    tenth, _ = through_sojourn(policies[:100_000].to_csv(index=False).encode())
    turns = []
    for _ in range(3):
        taken, values = through_sojourn(data)
        copy = seconds(
            lambda: pd.read_csv(io.BytesIO(data)).to_csv(index=False), repeats=1, warm=False
        )
        turns.append((taken, *copy))
    whole, pandas = np.median(turns, axis=0)
    show("pandas, s", pandas)
    show("1,000,000 policies / pandas", whole / pandas, at_most=3)
    show("1,000,000 / 100,000 policies", whole / tenth, at_most=10)
    show("peak memory of all the server's processes, MB", megabytes(data), at_most=1_000)
    found = pd.read_csv(io.BytesIO(values))
    for state, rows in policies.groupby("state"):
        gaps = [
            difference(policies.loc[i], found.loc[i]) for i in rows.sample(50, random_state=1).index
        ]
        show(f"{state}: median difference from valuations, of 50", np.median(gaps))
        show(f"{state}: largest", max(gaps), at_most=1e-4)
