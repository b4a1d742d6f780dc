"""Every calculation under the default memory cap, and under one of 500 MiB.

Each example has as many scenarios as should take five seconds, and heavy requests and wasteful
bodies follow. Each must be answered, or refused by name, with no process above the cap.
"""

import json
import sys
from collections.abc import Iterator

from benchmarks.estimates import planned
from benchmarks.heavy import example, heavy_requests, repeated
from benchmarks.measure import scratch_database, show
from benchmarks.watching import Memory
from sojourn.settings import Settings
from tests.service.test_load import JSON, inline
from tests.support import ROOT, server


def bodies() -> Iterator[tuple[str, str, str]]:
    for path in sorted((ROOT / "examples").glob("*.json")):
        calculation, request = example(path.stem)
        count = min(round(5 / planned(calculation, request).seconds), 10_000)
        yield f"{count} scenarios", calculation, json.dumps(repeated(request, count))
    for what, calculation, request in heavy_requests():
        yield what, calculation, json.dumps(request)
    books = {
        "30 MB of empty rows": lambda: [{}] * 10_000_000,
        "2,000,000 empty rows": lambda: [{}] * 2_000_000,
        "500,000 quoted ages": lambda: [{"id": n, "age": "70"} for n in range(500_000)],
        "1,300,000 inline": lambda: [{"id": n, "age": 70} for n in range(1_300_000)],
    }
    for what, rows in books.items():
        yield what, "portfolio-valuations", inline(rows())


def under(cap: int) -> None:
    largest, faults, refused = 0.0, 0, 0
    settings = {"max_memory_bytes": cap, "max_immediate_work": 10**10}
    with scratch_database() as url, server(url, **settings) as (process, client):
        client.timeout = 120
        for what, calculation, body in bodies():
            with Memory(process.pid) as peak:
                answer = client.post(f"/v1/{calculation}", content=body, headers=JSON)
            detail = "" if answer.is_success else answer.json()["detail"][:90]
            print(f"  {calculation}, {what}: {peak.largest:,.0f} MB, {answer.status_code} {detail}")
            largest, faults = max(largest, peak.largest), faults + answer.is_server_error
            refused += "MAX_MEMORY_BYTES" in answer.text[:1_000]
    show("largest process, with its shared libraries, MB", largest)
    show("refused for lack of memory", refused)
    show("answers of 5xx", faults, at_most=0)


if __name__ == "__main__":
    for cap in [int(size) * 2**20 for size in sys.argv[1:]] or (
        Settings().max_memory_bytes,
        500 * 2**20,
    ):
        print(f"Under {cap / 2**20:,.0f} MiB")
        under(cap)
