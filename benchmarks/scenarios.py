"""1,000 scenarios in one request, beside the same sent singly: life tables of 3 states by 50 ages.

Each side is stored on SQLite, over one HTTP connection, with the three usual tables, and ends with
every row in the client's hands as bytes. One request's tables are too long to come in its answer,
so that side includes fetching them: as JSON, like the single answers, or as Parquet.
"""

import json

import numpy as np
import pandas as pd

from benchmarks.measure import agree, peak_megabytes, scratch_database, seconds, show
from tests.support import RATES, family, post, server, table

FACTORS = np.linspace(0.5, 1.5, 1_000).tolist()
ONSET = ("active", "dependent")


def model(factor: float) -> dict:
    return table(RATES | {ONSET: RATES[ONSET] * factor}, ages=range(60, 110))


SINGLES = [json.dumps({"model": model(factor)}) for factor in FACTORS]
TOGETHER = {
    "model": model(FACTORS[0]),
    "scenarios": [
        {
            "name": f"s{index}",
            "adjustments": [{"from": ONSET[0], "to": ONSET[1], "multiply": factor / FACTORS[0]}],
        }
        for index, factor in enumerate(FACTORS[1:])
    ],
}

if __name__ == "__main__":
    with scratch_database() as url, server(url) as (process, client):
        answers = {}

        def singly() -> None:
            answers["singly"] = [
                client.post("/v1/life-tables", content=body).raise_for_status().content
                for body in SINGLES
            ]

        def together(form: str) -> None:
            answers[form] = {
                name: client.get(entry["url"], params={"format": form}).raise_for_status().content
                for name, entry in post(client, "life-tables", TOGETHER)["tables"].items()
            }

        post(client, "life-tables", {"model": model(2)})
        one_by_one, as_json, as_parquet = seconds(
            singly, lambda: together("json"), lambda: together("parquet"), repeats=3, warm=False
        )
        memory = max(map(peak_megabytes, family(process.pid)))
    results, gap = [json.loads(answer)["result"] for answer in answers["singly"]], 0.0
    for name, rows in answers["json"].items():
        expected = pd.DataFrame([row for result in results for row in result[name]])
        found = pd.DataFrame(json.loads(rows)).select_dtypes("number").to_numpy()
        gap = max(np.abs(found - expected.select_dtypes("number").to_numpy()).max(), gap)
    agree("largest difference in any cell", gap, 1e-10)
    show("singly, s", one_by_one)
    show("singly / one request, fetched as JSON", one_by_one / as_json, at_least=10)
    show("singly / one request, fetched as Parquet", one_by_one / as_parquet)
    show("server's peak memory, MB", memory)
