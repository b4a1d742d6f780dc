"""Requests from many callers at once, over loopback, on SQLite and on PostgreSQL. wrk shares the
machine with the server and the database.

Quotes are the care example's, summary only, from 1, 8 and 16 callers. Life tables have 3 states by
50 ages, inline, from 16 callers, beside a bare FastAPI handler in one process: it validates the
same body, computes the same three tables, hashes and compresses them, and commits one row. Each
body has a figure of its own, so that nothing stored is shared. Sojourn is also sent a key.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from pathlib import Path

import httpx2
import numpy as np

from benchmarks.measure import agree, scratch_database, scratch_postgresql, show
from tests.support import RATES, ROOT, command, eventually, frame, free_port, post, server, table

ROUNDS, SECONDS = 3, 3
_TURNS = count()
MARK = 0.0123456789
ONSET = {("active", "dependent"): lambda age: MARK if age == 60 else 0.1}
BODY = {"model": table(RATES | ONSET, "probability", range(60, 110))}
QUOTE = json.loads((ROOT / "examples" / "valuations.care-policy.json").read_text())
QUOTE |= {"interest": MARK, "scenarios": [], "outputs": ["summary"]}
SCRIPT = """
local count = 0
function init(arguments) count = tonumber(arguments[1]) end
function request()
  count = count + 1
  local body = [[{before}]] .. string.format("0.03%07d", count) .. [[{after}]]
  local headers = {{["Content-Type"] = "application/json", ["X-API-Key"] = "{key}"}}
  return wrk.format("POST", nil, headers, body)
end
function done(summary, latency)
  local e = summary.errors
  print(summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""


def load(client: httpx2.Client, route: str, body: dict, callers: int) -> dict[str, float]:
    before, after = json.dumps(body).split(str(MARK))
    key, url = client.headers.get("X-API-Key", ""), str(client.base_url.join(f"/v1/{route}"))
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "post.lua")
        script.write_text(SCRIPT.format(before=before, after=after, key=key))
        options = ["-t1", f"-c{callers}", f"-d{SECONDS}s", "-s", script]
        output = subprocess.check_output(
            ["wrk", *options, url, "--", f"{next(_TURNS)}00000"], text=True, timeout=60
        )
    time.sleep(0.5)  # for the requests that wrk abandons to end
    sent, microseconds, median, slow, errors = map(float, output.splitlines()[-1].split())
    return {"rate": 1e6 * sent / microseconds, "p50": median, "p99": slow, "errors": errors}


def in_turns(*loads: tuple) -> list[dict[str, float]]:
    """Each load's median figures, and all its errors."""
    rounds = [[load(*own) for own in loads] for _ in range(ROUNDS)]
    return [
        {name: statistics.median(one[name] for one in side) for name in side[0]}
        | {"errors": sum(one["errors"] for one in side)}
        for side in zip(*rounds, strict=True)
    ]


@contextmanager
def bare_handler(url: str) -> Iterator[httpx2.Client]:
    port = free_port()

    def answers() -> bool:
        try:
            return client.get("/docs").is_success
        except httpx2.TransportError:
            return False

    with subprocess.Popen([sys.executable, "-m", "benchmarks.bare_handler", url, str(port)]) as own:
        try:
            with httpx2.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client:
                eventually(answers)
                yield client
        finally:
            own.kill()


def require_same_tables(ours: dict, theirs: dict) -> None:
    numbers = [
        np.concatenate(
            [
                frame(run, name).select_dtypes("number").to_numpy().ravel()
                for name in theirs["result"]
            ]
        )
        for run in (ours, theirs)
    ]
    agree("  largest difference in the tables", np.abs(np.subtract(*numbers)).max(), 1e-9)


def compare(name: str, scratch: Callable[[], AbstractContextManager]) -> None:
    with scratch() as url, scratch() as other:
        if not url:
            return
        key = command(url, "keys", "create", "bench", "--role", "writer").stdout.split()[-1]
        with server(url) as (_, client), bare_handler(other) as bare:
            client.headers["X-API-Key"] = key
            print(name)
            require_same_tables(*(post(own, "life-tables", BODY) for own in (client, bare)))
            ours, theirs = in_turns(*((own, "life-tables", BODY, 16) for own in (client, bare)))
            quotes = in_turns(*((client, "valuations", QUOTE, callers) for callers in (1, 8, 16)))
    show("  the bare handler's life tables a second", theirs["rate"])
    show("  Sojourn's", ours["rate"])
    show("  Sojourn / bare", ours["rate"] / theirs["rate"], at_least=0.6)
    show("  p99 / p50", ours["p99"] / ours["p50"], at_most=3)
    show("  quotes a second, from one caller", quotes[0]["rate"])
    show("  8 callers / one", quotes[1]["rate"] / quotes[0]["rate"], at_least=1.5)
    show("  16 callers / one", quotes[2]["rate"] / quotes[0]["rate"], at_least=1.5)
    show("  errors", sum(side["errors"] for side in (ours, theirs, *quotes)), at_most=0)


if __name__ == "__main__":
    if not shutil.which("wrk"):
        print("Skipped: install wrk.")
        sys.exit()
    compare("SQLite", scratch_database)
    compare("PostgreSQL", scratch_postgresql)
