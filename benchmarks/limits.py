"""Each default limit, just within it and just beyond, on a server with the default memory cap."""

import io
import json
import sys
import time
import zipfile
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

from benchmarks.measure import scratch_database
from benchmarks.watching import Memory
from sojourn.limits import Limits
from tests.support import server

MOST_SECONDS = 120
LIMITS = Limits()
BUILTIN = {"model": {"ref": "builtin.beekman-frye-male"}}

Attempt = Callable[[Any, int], Any]


def life_table(client: Any, request: dict[str, Any], size: int = 0) -> Any:
    headers = {"Content-Type": "application/json", "Prefer": "respond-async"}
    return client.post("/v1/life-tables", content=json.dumps(request).ljust(size), headers=headers)


def chain(states: int, ages: int, scenarios: int = 0) -> dict[str, Any]:
    names = [f"s{i}" for i in range(states)]
    rows = [
        {"age": age, "from": origin, "to": target, "value": 0.1}
        for age in range(ages)
        for origin, target in pairwise(names)
    ]
    model = {"type": "transition_table", "states": names, "measure": "rate"}
    stresses = [
        {"name": f"x{i}", "adjustments": [{"multiply": 1 + i / 1e4}]} for i in range(scenarios)
    ]
    return {"model": model | {"rows": rows}, "scenarios": stresses}


def upload(client: Any, text: str, **query: str) -> Any:
    return client.post(
        "/v1/parameter-sets/upload", params={"name": "t"} | query, content=text.encode()
    )


def people(client: Any, rows: int, width: int = 0) -> Any:
    lines = "".join(f"{'p' * width}{i},70\n" for i in range(rows))
    return upload(client, "id,age\n" + lines, type="policies")


def deaths(client: Any, rows: int) -> Any:
    lines = "".join(f"{i % 100},{1900 + i // 100 % 150},{i // 15_000},0.01\n" for i in range(rows))
    return upload(
        client,
        "age,year,duration,value\n" + lines,
        type="mortality_table",
        measure="rate",
        year="all",
    )


def ages(client: Any, count: int) -> Any:
    rows = [{"age": i / 16, "value": 0.05} for i in range(count)]
    return life_table(
        client, {"model": {"type": "mortality_table", "measure": "rate", "rows": rows}}
    )


def wide(client: Any, rows: int) -> Any:
    heading = "id,age" + "".join(f",c{i}" for i in range(18))
    lines = "".join(f"\n{i},70{',1' * 18}" for i in range(rows - 1))
    return upload(client, heading + lines, type="policies")


def unpacked(client: Any, size: int) -> Any:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(size))
    return client.post("/v1/parameter-sets/upload?name=t", content=buffer.getvalue())


def nested(client: Any, depth: int) -> Any:
    inner = json.loads("[" * (depth - 1) + "]" * (depth - 1))
    return life_table(client, BUILTIN | {"label": inner})


def laws(scenarios: int) -> dict[str, Any]:
    """Ten states by 100 ages, at 200 units of work for each cell."""
    request = chain(10, 1, scenarios)
    law = {"type": "gompertz_makeham", "a": 0.1}
    moves = [{"from": row["from"], "to": row["to"], "law": law} for row in request["model"]["rows"]]
    model = {"type": "intensity_laws", "states": request["model"]["states"], "transitions": moves}
    request["outputs"] = ["population_expectancies"]
    return request | {"model": model | {"end_age": 100}, "start": {"age": 0}}


# The size just within the limit, and the step that takes it beyond.
TRIALS: dict[str, tuple[Attempt, int, int]] = {
    "max_body_bytes": (lambda c, n: life_table(c, BUILTIN, n), LIMITS.max_body_bytes, 1),
    "max_nesting": (nested, LIMITS.max_nesting, 1),
    "max_states": (lambda c, n: life_table(c, chain(n, 50)), LIMITS.max_states, 1),
    "max_ages": (ages, LIMITS.max_ages, 1),
    "max_unpacked_bytes": (unpacked, LIMITS.max_unpacked_bytes, 1),
    "max_cells": (wide, LIMITS.max_cells // 20, 1),
    "max_scenarios": (lambda c, n: life_table(c, chain(3, 10, n)), LIMITS.max_scenarios, 1),
    "max_table_rows": (deaths, LIMITS.max_table_rows, 1),
    "max_upload_rows": (people, LIMITS.max_upload_rows - 1, 2),
    "max_upload_bytes": (lambda c, n: people(c, n, 80), 1_480_000, 10_000),
    "max_result_rows": (lambda c, n: life_table(c, chain(11, 100, n)), 980, 20),
    "max_work": (lambda c, n: life_table(c, laws(n)), 9_999, 1),
}


def _detail(answer: Any) -> str:
    return "" if answer.is_success else answer.json()["detail"][:120]


def outcome(client: Any, answer: Any) -> str:
    if answer.status_code != 202:
        return f"{answer.status_code} {_detail(answer)}"
    deadline = time.monotonic() + MOST_SECONDS
    while (run := client.get("/v1/runs").json()["items"][0])["status"] in ("queued", "running"):
        if time.monotonic() > deadline:
            return f"stopped by the time cap, {run['progress']:.0%} done"
        time.sleep(0.5)
    error = (
        client.get(f"/v1/runs/{run['id']}").json()["error"] if run["status"] == "failed" else None
    )
    return f"failed: {error['detail']}" if error else str(run["status"])


def report(what: str, process: Any, client: Any, send: Callable[[], Any]) -> None:
    start = time.perf_counter()
    with Memory(process.pid) as peak:
        said = outcome(client, send())
    used = f"{time.perf_counter() - start:.1f} s, {peak.largest:,.0f} MB in the largest process"
    print(f"{what}: {said} [{used}]", flush=True)


def main(names: list[str]) -> None:
    for name in names or TRIALS:
        attempt, within, step = TRIALS[name]
        with scratch_database() as url, server(url) as (process, client):
            client.timeout = MOST_SECONDS
            for side, size in (("beyond", within + step), ("within", within)):
                report(
                    f"{name}, {side} ({size:,})", process, client, partial(attempt, client, size)
                )


if __name__ == "__main__":
    main(sys.argv[1:])
