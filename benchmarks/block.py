"""A US block of 50,000 policies, half with nonforfeiture or return of premium.

It is beside the same policies on the plain product, in processor time, with cash flows and checks.
Then a million such policies go through a new server as a job, under the default limits.
"""

import sys
import time

import numpy as np
import pandas as pd

import sojourn
from benchmarks.measure import agree, scratch_database, show
from benchmarks.watching import Memory
from tests.faults.cases import case
from tests.support import frame, server
from tests.valuation.books import KINDS, single, us_block

REQUEST = case("portfolio-valuations.us-block")


def valued(policies: pd.DataFrame, **fields: object) -> tuple[float, sojourn.Result]:
    start = time.process_time()
    request = REQUEST | {"policies": {"type": "policies", "rows": policies}} | fields
    result = sojourn.calculate("portfolio-valuations", request)
    return time.process_time() - start, result


def gap(policy: pd.Series, found: pd.Series) -> float:
    product = next(own for own in REQUEST["products"] if own["name"] == policy["product"])
    premium, care, *others = product["product"]["cash_flows"]
    care = care | {"growth": policy.infl, "elimination_days": policy.ep}
    flows = [premium, care | {"lifetime_years": policy.bp}, *others]
    basis = next(own for own in REQUEST["bases"] if own["name"] == policy.sex)
    basis = {name: basis[name] for name in ("model", "interest", "lapse")}
    row = policy.drop(["sex", "product", "infl", "ep", "bp"]).dropna().to_dict()
    alone = single(row, {"type": "product", "cash_flows": flows}, basis, outputs=["summary"])
    expected = frame(alone, "summary")[KINDS].iloc[0]
    return float((found[KINDS] - expected).abs().max() / expected.max())


def beside_plain() -> None:
    policies, plain = us_block(50_000), us_block(50_000, ["plain"] * 3)
    for name, outputs in (("values", ["summary", "policies"]), ("with cash flows", None)):
        alone, _ = valued(plain, products=REQUEST["products"][:1], outputs=outputs)
        mixed, result = valued(policies, outputs=outputs)
        print(f"{name}: {mixed:.0f} s, and {alone:.0f} s on the plain product")
        show("  ratio", mixed / alone, at_most=5)
    found = frame(result, "policies")
    sample = policies.groupby(["product", "state"]).sample(25, random_state=1)
    gaps = [gap(policies.loc[row], found.loc[row]) for row in sample.index]
    agree("largest difference from valuations, of 150", np.max(gaps), 2e-3)


def a_million() -> None:
    data = us_block(1_000_000).to_csv(index=False).encode()
    with scratch_database() as url, server(url) as (process, client), Memory(process.pid) as peak:
        start = time.perf_counter()
        client.post("/v1/parameter-sets/upload?name=block&type=policies", content=data)
        headers = {"Prefer": "respond-async"}
        run = client.post("/v1/portfolio-valuations", json=REQUEST, headers=headers).json()
        while run["status"] in ("queued", "running") and time.perf_counter() < start + 3_600:
            time.sleep(2)
            run = client.get(f"/v1/runs/{run['id']}").json()
        assert run["status"] == "succeeded" and run["headline"]["policies"] == 1_000_000, run
        show("1,000,000 policies, s", time.perf_counter() - start)
    show("  peak memory of all the server's processes, MB", peak.together, at_most=2_000)


if __name__ == "__main__":
    if "million" not in sys.argv:
        beside_plain()
    a_million()
