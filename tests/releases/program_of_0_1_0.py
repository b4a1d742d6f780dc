"""A user's program, written against release 0.1.0, whose figures these are. It never changes.

It takes a server's address, and uses the command line on the database in its environment.
"""

import csv
import io
import json
import subprocess
import sys
import time
from math import isclose
from pathlib import Path

import httpx2

import sojourn

LIVES = {"model": {"ref": "builtin.beekman-frye-male"}, "closure": "truncate"}
FLOWS = [
    {"name": "premium", "kind": "premium", "in_states": ["healthy"], "timing": "advance"},
    {"name": "care", "kind": "benefit", "in_states": ["disabled"], "amount": 60_000},
]
FLOWS[1] |= {"elimination_days": 90, "lifetime_years": 3}
QUOTE = {"model": {"ref": "builtin.hrs-female"}, "interest": 0.04, "policy": {"age": 60}}
QUOTE |= {"product": {"type": "product", "cash_flows": FLOWS}, "label": "quote", "tags": {"a": "b"}}
PREMIUM, ACTIVE_YEARS = 3287.272568868111, 11.271295213468907
TABLE = "age,value\n65,0.1\n80,0.1\n"


def from_python():
    result = sojourn.calculate("valuations", QUOTE)
    assert isclose(result.tables["summary"][0]["premium"], PREMIUM, rel_tol=1e-9)
    assert result.warnings == [] and result.product is None and result.request["interest"] == 0.04
    assert sojourn.Result(result.tables, [], result.request, None) == result
    try:
        sojourn.calculate("valuations", QUOTE | {"interest": "high"})
    except sojourn.InvalidRequestError as error:
        assert isinstance(error, sojourn.SojournError) and error.detail
        assert error.errors[0].pointer == "/interest"
    else:
        raise AssertionError("a bad request was taken")


def over_http(http):
    def post(path, **options):
        return http.post(path, **options).raise_for_status().json()

    run = post("/v1/valuations", json=QUOTE, headers={"Idempotency-Key": "1"})
    assert post("/v1/valuations", json=QUOTE, headers={"Idempotency-Key": "1"})["id"] == run["id"]
    text = http.get(run["tables"]["summary"]["url"], params={"format": "csv"}).text
    assert isclose(float(next(csv.DictReader(io.StringIO(text)))["premium"]), PREMIUM, rel_tol=1e-9)
    found = http.get("/v1/runs", params={"kind": "valuations", "tag": "a:b", "label": "quote"})
    assert [own["id"] for own in found.json()["items"]] == [run["id"]]
    address = f"/v1/runs/{run['id']}"
    assert post(f"{address}/replay")["identical"]
    other = post("/v1/valuations", json=http.get(address).json()["request"] | {"interest": 0.03})
    assert (
        http.get(f"{address}/compare/{other['id']}").json()["inputs"][0]["pointer"] == "/interest"
    )
    assert http.get(f"{address}/report").is_success and http.get(f"{address}/workbook").is_success
    Path("run.zip").write_bytes(http.get(f"{address}/bundle").content)

    query = {"name": "flat", "type": "mortality_table", "measure": "rate"}
    assert post("/v1/parameter-sets/upload", params=query, content=TABLE)["version"] == 1
    job = post(
        "/v1/life-tables", json={"model": {"ref": "flat@1"}}, headers={"Prefer": "respond-async"}
    )
    while job["status"] in ("queued", "running"):
        time.sleep(0.2)
        job = http.get(f"/v1/runs/{job['id']}").json()
    assert isclose(job["result"]["expectancies"][0]["years"], 10)
    refused = http.post("/v1/life-tables", json={})
    assert (refused.status_code, refused.json()["errors"][0]["pointer"]) == (422, "/model")


def at_the_command_line():
    def run(*arguments, **options):
        return subprocess.check_output(
            [sys.executable, "-m", "sojourn", *arguments], text=True, **options
        )

    made = json.loads(run("run", "life-tables", "-", "--json", input=json.dumps(LIVES)))
    assert isclose(made["result"]["expectancies"][0]["years"], ACTIVE_YEARS)
    assert "dependent" in run(
        "run", "life-tables", "-", "--table", "occupancy", input=json.dumps(LIVES)
    )
    Path("flat.csv").write_text(TABLE)
    options = ["--name", "other", "--type", "mortality_table", "measure=rate", "--json"]
    assert json.loads(run("import", "flat.csv", *options))["rows"] == 2
    assert json.loads(run("replay", "run.zip"))["reproduced"]
    run("audit", "verify", "--head", run("audit", "head").strip())


if __name__ == "__main__":
    from_python()
    with httpx2.Client(base_url=sys.argv[1], timeout=60, trust_env=False) as client:
        over_http(client)
    at_the_command_line()
