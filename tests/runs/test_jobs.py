import os
import re
import signal
import sqlite3
import subprocess
import uuid
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
import sqlalchemy as sa

from sojourn.runs import audit, jobs
from tests.service.callers import calibrations
from tests.store.test_records import sql
from tests.support import (
    FIRST_REQUEST,
    ROOT,
    SOJOURN,
    command,
    eventually,
    family,
    mortality,
    post,
    server,
)
from tests.valuation.test_portfolios import TRENDED, policies, portfolio

LONG = portfolio(
    policies(420, most_years=3), basis=TRENDED, year=2026, outputs=["summary", "policies"]
)


def queue(client, calculation, request):
    response = client.post(f"/v1/{calculation}", json=request, headers={"Prefer": "respond-async"})
    assert response.status_code == 202 and response.json()["status"] == "queued", response.text
    return response.json()["id"]


def state(client, run_id):
    return client.get(f"/v1/runs/{run_id}").json()


def finished(client, run_id):
    eventually(lambda: state(client, run_id)["status"] not in ("queued", "running"), 120)
    return state(client, run_id)


@pytest.fixture(scope="module")
def undisturbed(api):
    return post(api, "portfolio-valuations", LONG)["result_hash"]


@pytest.mark.parametrize("chunks", [2, 5])
@pytest.mark.thorough
def test_the_result_is_the_same_however_the_work_is_split(connect, sqlite_url, undisturbed, chunks):
    client = connect(sqlite_url, job_chunks=chunks)
    service, run_id = client.app.state.service, queue(client, "portfolio-valuations", LONG)
    assert jobs.count_chunks(service, run_id) == chunks
    for chunk in [*reversed(range(chunks)), 0]:
        jobs.compute_chunk(service, run_id, chunk, chunks)
    assert (
        state(client, run_id)["status"] == "running" and 0.9 < state(client, run_id)["progress"] < 1
    )
    jobs.finish(service, run_id)
    assert state(client, run_id)["result_hash"] == undisturbed and not sql(
        client, "SELECT * FROM job_chunks"
    )


def test_a_cancelled_run_stays_cancelled_and_a_failing_one_is_recorded(client):
    service, run_id = client.app.state.service, queue(client, "life-tables", FIRST_REQUEST)
    assert client.post(f"/v1/runs/{run_id}/cancel").json()["status"] == "cancelled"
    jobs.finish(service, run_id)
    assert (
        state(client, run_id)["status"] == "cancelled"
        and client.post(f"/v1/runs/{run_id}/cancel").status_code == 409
    )
    run_id = queue(client, "life-tables", {"model": mortality({60: 0})})
    jobs.finish(service, run_id)
    assert "ever die" in state(client, run_id)["error"]["detail"]


def assert_finished_once(url, client, run_id, expected):
    run = finished(client, run_id)
    assert (run["status"], run["progress"], run["result_hash"]) == ("succeeded", 1, expected)
    assert sql(client, "SELECT takeovers FROM runs")[0][0] > 0
    assert len(sql(client, "SELECT * FROM audit_chain WHERE kind = 'run'")) == 1
    assert command(url, "audit", "verify").returncode == 0


@pytest.mark.thorough
def test_a_job_survives_kill_9_of_the_server_on_sqlite(sqlite_url, connect, undisturbed):
    with server(sqlite_url, worker_timeout=2) as (process, client):
        run_id = queue(client, "portfolio-valuations", LONG)
        eventually(lambda: state(client, run_id)["progress"] > 0)
        for pid in reversed(family(process.pid)):  # its worker too, which would otherwise retire
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    watcher = connect(sqlite_url)
    with server(sqlite_url, worker_timeout=2):
        assert_finished_once(sqlite_url, watcher, run_id, undisturbed)


def test_a_job_survives_kill_9_of_one_of_two_workers_on_postgresql(
    postgresql_url, connect, undisturbed
):
    client, workers = connect(postgresql_url), {}
    environment = os.environ | {
        "SOJOURN_DATABASE_URL": postgresql_url,
        "SOJOURN_WORKER_TIMEOUT": "3",
    }
    with ExitStack() as stack:
        for _ in range(2):
            process = stack.enter_context(
                subprocess.Popen(
                    [*SOJOURN, "worker"], env=environment, stderr=subprocess.PIPE, text=True
                )
            )
            stack.callback(process.kill)
            ready = next(line for line in process.stderr if "is ready" in line)
            workers[ready.partition('"worker ')[2].split()[0]] = process
        run_id = queue(client, "portfolio-valuations", LONG)
        eventually(lambda: state(client, run_id)["progress"] > 0)
        workers.pop(
            sql(client, "SELECT executor_id FROM dbos.workflow_status WHERE name = 'run'")[0][0]
        ).kill()
        assert_finished_once(postgresql_url, client, run_id, undisturbed)
        (survivor,) = workers.values()
        survivor.terminate()
        assert survivor.wait(30) == 0


@contextmanager
def worker(url, *options):
    environment = os.environ | {"SOJOURN_DATABASE_URL": url, "SOJOURN_LOG_LEVEL": "warning"}
    command_line = [*SOJOURN, "worker", *options]
    with subprocess.Popen(command_line, env=environment, stdin=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def test_each_worker_keeps_its_own_number_of_jobs(connect, postgresql_url, monkeypatch):
    client = connect(postgresql_url)
    command(postgresql_url, "migrate", check=True)
    numbers = "SELECT worker_concurrency FROM dbos.queues WHERE name <> 'chunks' ORDER BY 1"
    with ExitStack() as stack:
        for number in ("1", "3"):
            monkeypatch.setenv("SOJOURN_WORKER_JOBS", number)
            stack.enter_context(worker(postgresql_url))
        eventually(lambda: sql(client, numbers) == [(1,), (3,)])
        jobs = [queue(client, "life-tables", FIRST_REQUEST) for _ in range(6)]
        assert {finished(client, job)["status"] for job in jobs} == {"succeeded"}


@pytest.mark.thorough
def test_a_restored_job_is_done_again_beside_the_old_queue(connect, sqlite_url, tmp_path):
    client = connect(sqlite_url)
    run_id = queue(client, "life-tables", FIRST_REQUEST)
    audit.back_up(client.app.state.service, tmp_path / "copy")
    with worker(sqlite_url):
        first = finished(client, run_id)
        with closing(sqlite3.connect(tmp_path / "sojourn.db-jobs")) as old_queue:
            ended = "SELECT 1 FROM workflow_status WHERE status = 'SUCCESS'"
            eventually(lambda: old_queue.execute(ended).fetchall())
    client.app.state.service.close()
    for log in tmp_path.glob("sojourn.db-[ws]*"):
        log.unlink()
    (tmp_path / "copy").replace(tmp_path / "sojourn.db")
    assert state(client, run_id)["status"] == "queued"
    with worker(sqlite_url):
        assert finished(client, run_id)["result_hash"] == first["result_hash"]


@pytest.mark.thorough
def test_a_worker_that_is_told_to_stop_has_not_crashed(connect, sqlite_url):
    client = connect(sqlite_url)
    run_id = queue(client, "prevalence-calibrations", calibrations(20))
    with worker(sqlite_url, "--attached") as first:  # which gives its jobs no time to end
        eventually(lambda: state(client, run_id)["progress"] > 0)
        first.terminate()
        assert first.wait(30) == 0
    assert state(client, run_id)["status"] == "running"
    with worker(sqlite_url):
        assert finished(client, run_id)["status"] == "succeeded"
    assert sql(client, "SELECT takeovers FROM runs") == [(0,)]


def test_the_manuals_grants_are_enough_for_a_server_and_a_worker(connect, postgresql_url):
    assert command(postgresql_url, "migrate").returncode == 0
    owner, role = connect(postgresql_url), f"sojourn_{uuid.uuid4().hex}"
    grants = re.search(r"```sql\n(.*?)```", (ROOT / "docs" / "operations.md").read_text(), re.S)[1]
    sql(owner, f"CREATE ROLE {role} LOGIN PASSWORD 'test'")
    try:
        sql(owner, grants.replace(" sojourn;", f" {role};"))
        url = sa.make_url(postgresql_url).set(username=role, password="test")
        client = connect(url := url.render_as_string(hide_password=False))
        run_id = queue(client, "portfolio-valuations", portfolio(policies(2)))
        with worker(url):
            assert finished(client, run_id)["status"] == "succeeded"
        post(client, "erasures", {"run": run_id, "reason": "asked for"})
    finally:
        sql(owner, f"DROP OWNED BY {role}; DROP ROLE {role}")


def test_a_job_that_just_fits_the_limits_when_queued_fits_when_it_is_run(connect, sqlite_url):
    rows = 35 * (4 + 2 + 3)  # ages, by the expectancies and occupancies at each
    client = connect(sqlite_url, max_result_rows=rows)
    jobs.finish(client.app.state.service, run_id := queue(client, "life-tables", FIRST_REQUEST))
    assert state(client, run_id)["status"] == "succeeded"
