"""200 kills, of the server, its pool and its worker, while callers store runs, queue jobs, quote
and approve, and old runs are archived and pruned. Some prunings are killed too.

Afterwards every acknowledged run must be there or in an archive, with its result; every
acknowledged job must succeed; every approval must be there; and the chain must verify.
Usage: python -m benchmarks.soak [KILLS [sqlite|postgresql]]
"""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx2

from benchmarks.measure import scratch_database, scratch_postgresql, show
from sojourn.runs import archives
from tests.pricing.manuals import quote
from tests.pricing.test_approvals import approval, save
from tests.support import FIRST_REQUEST, command, eventually, family, post, server


class Callers:
    """Three that wait for their answers; and now and then a job, and an approval."""

    def __init__(self) -> None:
        self.client: httpx2.Client | None = None
        self.results: dict[str, str] = {}
        self.jobs: list[str] = []
        self.approvals: list[str] = []
        self.statuses: Counter[int] = Counter()
        self._numbers, self._done = count(), threading.Event()
        ways = [
            (self._job, 1),
            (self._approval, 1),
            (self._quote, 0.02),
            *[(self._table, 0.02)] * 2,
        ]
        self._threads = [threading.Thread(target=self._call, args=way) for way in ways]

    def __enter__(self) -> "Callers":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        for thread in self._threads:
            thread.join()

    def _call(self, send: Callable[[], httpx2.Response], pause: float) -> None:
        while not self._done.wait(pause):
            # Between two servers there is no client, or a closed one.
            with suppress(httpx2.TransportError, AttributeError, RuntimeError):
                answer = send()
                self.statuses[answer.status_code] += 1
                if answer.status_code == 202:
                    self.jobs.append(answer.json()["id"])
                elif answer.status_code == 201 and "result_hash" in answer.json():
                    self.results[answer.json()["id"]] = answer.json()["result_hash"]
                elif answer.status_code == 201:
                    self.approvals.append(answer.json()["id"])

    def _table(self, **headers: str) -> httpx2.Response:
        # Mixes come round again, so that kept runs share their tables with pruned ones.
        start = {"mix": {"active": 1, "dependent": next(self._numbers) % 500}}
        request = FIRST_REQUEST | {"start": start}
        return self.client.post("/v1/life-tables", json=request, headers=headers)

    def _job(self) -> httpx2.Response:
        return self._table(Prefer="respond-async")

    def _quote(self) -> httpx2.Response:
        return self.client.post("/v1/quotes", json=quote())

    def _approval(self) -> httpx2.Response:
        return self.client.post("/v1/approvals", json=approval(1 + len(self.approvals) % 2))


def retire(url: str, folder: Path, done: threading.Event) -> None:
    """All but the last ten seconds' runs, again and again. Every third pruning is cut short."""
    for number in count():
        if done.wait(5):
            return
        before = f"{datetime.now(UTC) - timedelta(seconds=10):%Y-%m-%dT%H:%M:%S}"
        path = folder / f"{number}.zip"
        if not command(url, "archive", "create", path, "--before", before).returncode:
            with suppress(subprocess.TimeoutExpired):
                patience = None if number % 3 else random.uniform(2, 8)
                command(url, "archive", "prune", path, timeout=patience)


def archived_runs(folder: Path) -> dict[str, dict]:
    runs = {}
    for path in folder.glob("*.zip"):
        with archives.opened(path) as archive:
            archive.verify()
            runs |= {row["id"]: row for row in archive.rows()}
    return runs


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


def listed(client: httpx2.Client, what: str) -> dict[str, dict]:
    runs, query = {}, {"limit": 1_000}
    while query.get("cursor", True):
        page = client.get(f"/v1/{what}", params=query).json()
        runs |= {run["id"]: run for run in page["items"]}
        query["cursor"] = page["next_cursor"]
    return runs


def soak(url: str, kills: int) -> None:
    with server(url) as (_, client):
        save(client), save(client, 1.1), post(client, "approvals", approval(1))
    with TemporaryDirectory() as folder, ThreadPoolExecutor() as thread, Callers() as callers:
        retiring = thread.submit(retire, url, Path(folder), done := threading.Event())
        try:
            print(f"  killed: {dict(kill_at_random(url, callers, kills))}")
        finally:
            done.set()
        retiring.result()
        archived = archived_runs(Path(folder))
    with server(url, worker_timeout=2) as (_, client):
        eventually(lambda: "sojourn_unfinished_jobs 0.0" in client.get("/metrics").text, 300)
        kept, approvals = listed(client, "runs"), listed(client, "approvals")
    runs = archived | kept
    print(f"  runs kept: {len(kept)}, pruned: {len(runs) - len(kept)}; approvals: {len(approvals)}")
    print(f"  answers: {dict(callers.statuses)}")
    lost = [
        run for run, own in callers.results.items() if runs.get(run, {}).get("result_hash") != own
    ]
    unfinished = [job for job in callers.jobs if runs.get(job, {}).get("status") != "succeeded"]
    show("  acknowledged runs lost", len(lost), at_most=0)
    show("  acknowledged jobs that did not succeed", len(unfinished), at_most=0)
    show("  acknowledged approvals lost", len({*callers.approvals} - {*approvals}), at_most=0)
    show("  answers of 500", callers.statuses[500], at_most=0)
    show("  exit status of audit verify", command(url, "audit", "verify").returncode, at_most=0)


if __name__ == "__main__":
    databases = {"sqlite": scratch_database, "postgresql": scratch_postgresql}
    for name in sys.argv[2:] or databases:
        with ExitStack() as stack:
            if url := stack.enter_context(databases[name]()):
                print(name, flush=True)
                soak(url, int(sys.argv[1]) if sys.argv[1:] else 200)
