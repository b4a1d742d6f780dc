"""200 kills, of the server, its pool and its worker, while callers store runs and queue jobs.

Afterwards every acknowledged run must be there with its result, every acknowledged job must
succeed, and the chain must verify. Usage: python -m benchmarks.soak [KILLS [sqlite|postgresql]]
"""

import os
import random
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

import httpx2

from benchmarks.measure import scratch_database, scratch_postgresql, show
from tests.support import FIRST_REQUEST, command, eventually, family, server


class Callers:
    """Three that wait for their answers, and one that queues a job now and then."""

    def __init__(self) -> None:
        self.client: httpx2.Client | None = None
        self.results: dict[str, str] = {}
        self.jobs: list[str] = []
        self.statuses: Counter[int] = Counter()
        self._numbers, self._done = count(), threading.Event()
        self._threads = [threading.Thread(target=self._call, args=[n == 0]) for n in range(4)]

    def __enter__(self) -> "Callers":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        for thread in self._threads:
            thread.join()

    def _call(self, queues: bool) -> None:
        while not self._done.wait(1 if queues else 0.02):
            request = FIRST_REQUEST | {
                "start": {"mix": {"active": 1, "dependent": next(self._numbers)}}
            }
            headers = {"Prefer": "respond-async"} if queues else {}
            # Between two servers there is no client, or a closed one.
            with suppress(httpx2.TransportError, AttributeError, RuntimeError):
                answer = self.client.post("/v1/life-tables", json=request, headers=headers)
                self.statuses[answer.status_code] += 1
                if answer.status_code == 201:
                    self.results[answer.json()["id"]] = answer.json()["result_hash"]
                elif answer.status_code == 202:
                    self.jobs.append(answer.json()["id"])


def descendants(server_pid: int) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {"pool's parent": [], "pool process": [], "worker": []}
    for pid in family(server_pid)[1:]:
        with suppress(OSError):
            words = Path(f"/proc/{pid}/cmdline").read_text()
            if "worker" in words:
                found["worker"].append(pid)
            elif "pool" in words:
                found["pool process" if found["pool's parent"] else "pool's parent"].append(pid)
    return found


def kill_at_random(url: str, callers: Callers, kills: int) -> Counter[str]:
    rng, killed = random.Random(1), Counter[str]()
    odds = {"server": 2, "pool's parent": 1, "pool process": 4, "worker": 2}
    while killed.total() < kills:
        with server(url, worker_timeout=2) as (process, callers.client):
            victim = ""
            while victim != "server" and killed.total() < kills:
                time.sleep(rng.uniform(0.2, 1.5))
                (victim,) = rng.choices(list(odds), list(odds.values()))
                pids = (descendants(process.pid) | {"server": [process.pid]})[victim]
                with suppress(IndexError, ProcessLookupError):
                    os.kill(rng.choice(pids), signal.SIGKILL)
                    killed[victim] += 1
    return killed


def stored_runs(client: httpx2.Client) -> dict[str, dict]:
    runs, query = {}, {"limit": 1_000}
    while query.get("cursor", True):
        page = client.get("/v1/runs", params=query).json()
        runs |= {run["id"]: run for run in page["items"]}
        query["cursor"] = page["next_cursor"]
    return runs


def soak(url: str, kills: int) -> None:
    with Callers() as callers:
        print(f"  killed: {dict(kill_at_random(url, callers, kills))}")
    with server(url, worker_timeout=2) as (_, client):
        eventually(lambda: "sojourn_unfinished_jobs 0.0" in client.get("/metrics").text, 300)
        runs = stored_runs(client)
    print(f"  answers: {dict(callers.statuses)}")
    lost = [
        run for run, own in callers.results.items() if runs.get(run, {}).get("result_hash") != own
    ]
    unfinished = [job for job in callers.jobs if runs.get(job, {}).get("status") != "succeeded"]
    show("  acknowledged runs lost", len(lost), at_most=0)
    show("  acknowledged jobs that did not succeed", len(unfinished), at_most=0)
    show("  answers of 500", callers.statuses[500], at_most=0)
    show("  exit status of audit verify", command(url, "audit", "verify").returncode, at_most=0)


if __name__ == "__main__":
    databases = {"sqlite": scratch_database, "postgresql": scratch_postgresql}
    for name in sys.argv[2:] or databases:
        with ExitStack() as stack:
            if url := stack.enter_context(databases[name]()):
                print(name, flush=True)
                soak(url, int(sys.argv[1]) if sys.argv[1:] else 200)
