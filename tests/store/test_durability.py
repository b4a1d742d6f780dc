"""Real server processes, on each database."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime

import httpx2
import pytest

from sojourn.store import contents, runs
from sojourn.store.identifiers import new_id, timestamp
from tests.support import FIRST_REQUEST, command, eventually, mortality, post, server


def test_every_acknowledged_run_survives_kill_9(database_url):
    acknowledged = []

    def write_until_killed(client):
        for _ in range(2_000):
            request = FIRST_REQUEST | {
                "start": {"mix": {"active": 1, "dependent": len(acknowledged)}}
            }
            try:
                acknowledged.append(post(client, "life-tables", request))
            except httpx2.TransportError:
                return

    with server(database_url) as (process, client), ThreadPoolExecutor(8) as pool:
        writers = [pool.submit(write_until_killed, client) for _ in range(8)]
        eventually(lambda: len(acknowledged) >= 60)
        process.kill()
        for writer in writers:
            writer.result()
    with server(database_url) as (_, client):
        stored = {run["id"]: run for run in client.get("/v1/runs?limit=1000").json()["items"]}
        assert all(stored[run["id"]]["result_hash"] == run["result_hash"] for run in acknowledged)
        assert all(client.post(f"/v1/runs/{run}/replay").json()["identical"] for run in stored)


@pytest.mark.thorough
def test_two_servers_make_one_run_for_a_key_and_distinct_versions_for_a_name(database_url):
    with server(database_url) as (_, first), server(database_url) as (_, second):

        def retry(number):
            client, headers = (first, second)[number % 2], {"Idempotency-Key": "once"}
            return client.post("/v1/life-tables", json=FIRST_REQUEST, headers=headers).json()["id"]

        def save(number):
            request = {"name": "shared", "content": mortality({60: number / 100})}
            return post((first, second)[number % 2], "parameter-sets", request)["version"]

        with ThreadPoolExecutor(16) as pool:
            assert len(set(pool.map(retry, range(16)))) == 1
            assert sorted(pool.map(save, range(32))) == list(range(1, 33))
        assert len(first.get("/v1/runs").json()["items"]) == 1
    assert command(database_url, "audit", "verify").returncode == 0


def test_processes_can_migrate_at_once(database_url, connect):
    with ThreadPoolExecutor(3) as pool:
        finished = list(pool.map(lambda _: command(database_url, "migrate"), range(3)))
    assert [process.returncode for process in finished] == [0] * 3, [p.stderr for p in finished]
    listed = connect(database_url).get("/v1/parameter-sets").json()["items"]
    assert {item["version"] for item in listed} == {1}


@pytest.mark.parametrize("same_results", [False, True])
def test_a_run_stored_while_a_job_with_its_key_ends_gives_that_job(
    connect, postgresql_url, monkeypatch, same_results
):
    database = connect(postgresql_url).app.state.service.database
    results, insert, ending = [contents.Content(b"[1]")], contents.insert, threading.Event()

    def record(status):
        run_id = new_id(datetime.now(UTC))
        return runs.RunRecord(
            run_id, "sullivan", status, timestamp(), "me", None, {}, "1", "", idempotency_key="k"
        )

    def slowly_at_first(*arguments):
        if not ending.is_set():
            ending.set()
            time.sleep(0.4)
        insert(*arguments)

    job = runs.insert(database, runs.NewRun(record("queued"), []))
    monkeypatch.setattr(contents, "insert", slowly_at_first)
    with ThreadPoolExecutor(1) as worker:
        own = results if same_results else []
        ended = worker.submit(runs.finish, database, replace(job, status="succeeded"), own)
        assert ending.wait(10)
        assert runs.insert(database, runs.NewRun(record("succeeded"), results)).id == job.id
        assert ended.result()
