"""Stored life-table requests from 16 connections, beside a validating echo on the same server.

One server process, on loopback, shares the machine with wrk. Both routes pass the same access
control and metrics, and get the same bodies: 3 states by 50 ages, inline, each with one rate of its
own, so that nothing stored can be shared. The echo checks each row's types and sends the body back.
The life table also compiles, computes three tables, hashes, and commits to disk before it answers.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sojourn
from benchmarks.measure import agree, peak_megabytes, scratch_database, scratch_postgresql, show
from tests.support import RATES, post, server, table

ROUNDS, SECONDS = 3, 4
MARK = 0.0123456789
ONSET = {("active", "dependent"): lambda age: MARK if age == 60 else 0.1}
BODY = {"model": table(RATES | ONSET, "probability", range(60, 110))}
SCRIPT = """
local count = 0
function init(arguments) count = tonumber(arguments[1]) end
function request()
  count = count + 1
  local body = [[{before}]] .. string.format("0.1%07d", count) .. [[{after}]]
  return wrk.format("POST", nil, {{["Content-Type"] = "application/json"}}, body)
end
function done(summary, latency)
  local e = summary.errors
  print(summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""


def load(url: str, turn: int) -> dict[str, float]:
    before, after = json.dumps(BODY).split(str(MARK))
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "post.lua")
        script.write_text(SCRIPT.format(before=before, after=after))
        command = ["wrk", "-t1", "-c16", f"-d{SECONDS}s", "-s", script, url, "--", f"{turn}00000"]
        output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    time.sleep(1)  # for the requests that wrk abandons to end
    count, microseconds, median, slow, errors = map(float, output.stdout.splitlines()[-1].split())
    return {"rate": 1e6 * count / microseconds, "p50": median, "p99": slow, "errors": errors}


def compare(name: str, url: str, judged: bool) -> None:
    with server(url, (sys.executable, "-m", "benchmarks.echo")) as (process, client):
        assert client.post("/echo", json=BODY).json() == BODY
        expected = sojourn.calculate("life-tables", BODY).tables
        stored = client.get(f"/v1/runs/{post(client, 'life-tables', BODY)['id']}").json()["result"]
        agree(f"{name}: stored tables unlike the library's", stored != expected, 0)
        echo, real = zip(
            *(
                [
                    load(str(client.base_url.join(path)), turn)
                    for path in ("/echo", "/v1/life-tables")
                ]
                for turn in range(ROUNDS)
            ),
            strict=True,
        )
        memory = peak_megabytes(process.pid)
    echoes, rate = (statistics.median(one["rate"] for one in side) for side in (echo, real))
    spread = statistics.median(one["p99"] / one["p50"] for one in real)
    show(f"{name}: echoes a second", echoes)
    show(f"{name}: life tables a second", rate)
    show(f"{name}: life tables / echoes", rate / echoes, at_least=0.1 if judged else None)
    show(f"{name}: p50, ms", statistics.median(one["p50"] for one in real) / 1e3)
    show(f"{name}: p99 / p50", spread, at_most=3 if judged else None)
    show(f"{name}: errors", sum(one["errors"] for one in echo + real), at_most=0)
    show(f"{name}: server's peak memory, MB", memory)


if __name__ == "__main__":
    if not shutil.which("wrk"):
        print("Skipped: install wrk.")
        sys.exit()
    with scratch_database() as url:
        compare("SQLite", url, judged=True)
    with scratch_postgresql() as url:
        if url:
            compare("PostgreSQL", url, judged=False)
