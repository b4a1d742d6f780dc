"""A real server, among callers that are many, heavy, slow or gone."""

import gzip
import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from sojourn.api.pool.pool import cores
from tests.service.callers import QUOTE, begin, calibrations, metric
from tests.support import FIRST_REQUEST, eventually, family, post, server
from tests.valuation.test_portfolios import policies, portfolio

JSON = {"Content-Type": "application/json"}
SLOW = "/v1/prevalence-calibrations"


def test_quotes_are_computed_side_by_side_and_outside_the_server(running):
    process, client, _ = running
    with ThreadPoolExecutor(8) as callers:
        runs = list(callers.map(lambda _: post(client, "valuations", QUOTE), range(24)))
    assert len({run["id"] for run in runs}) == 24 and len({r["result_hash"] for r in runs}) == 1
    assert len(family(process.pid)) >= 4  # the server, the pool's parent and two more


def test_many_small_searches_are_too_heavy_though_their_arrays_are_small(api):
    problem = api.post(SLOW, json=calibrations(790)).json()
    assert problem["type"].endswith("too_heavy") and "seconds" in problem["detail"]


def test_work_stops_when_its_callers_leave_and_holds_up_nobody(running):
    process, client, _ = running
    body = json.dumps(calibrations(300)).encode()
    with ExitStack() as callers:
        for _ in range(48):
            callers.enter_context(begin(client, SLOW, body))
        eventually(lambda: metric(client, 'pool_waiting{lane="slow"}') == 46)
        post(client, "valuations", QUOTE)
        lowest = max(os.getpriority(os.PRIO_PROCESS, pid) for pid in family(process.pid))
        assert lowest <= 5  # much beyond that, a busy host gives slow work no time at all
        assert client.get("/v1/runs").is_success and client.get("/health").is_success
    eventually(lambda: metric(client, "pool_busy") + metric(client, "pool_waiting") == 0, 10)
    assert client.get("/v1/runs?kind=prevalence-calibrations").json()["items"] == []


def test_stalled_uploads_keep_nobody_out_and_time_out(running):
    _, client, _ = running
    with ExitStack() as callers:
        stalled = [
            callers.enter_context(begin(client, "/v1/parameter-sets/upload?name=t", b"age", 9_999))
            for _ in range(210)
        ]
        eventually(lambda: client.post("/v1/valuations", json=QUOTE).status_code == 201, 1.5)
        assert b" 408 " in stalled[0].recv(100)


def test_a_process_that_is_killed_fails_its_own_request_alone(running):
    process, client, _ = running
    with ThreadPoolExecutor(1) as caller:
        answer = caller.submit(client.post, SLOW, json=calibrations(300))
        eventually(lambda: metric(client, 'pool_busy{lane="slow"}') == 1)

        def kill_them():
            for pid in family(process.pid)[2:]:
                os.kill(pid, signal.SIGKILL)
            return answer.done()

        eventually(kill_them)
        assert answer.result().status_code == 503 and "retry-after" in answer.result().headers
    post(client, "valuations", QUOTE)
    os.kill(family(process.pid)[1], signal.SIGKILL)
    post(client, "valuations", QUOTE)


def inline(rows):
    return json.dumps(portfolio({"type": "policies", "rows": rows}), separators=(",", ":"))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (lambda: [{}] * 1_000_000, "required"),
        (lambda: [{}] * 3_000_000, "MAX_UPLOAD_ROWS"),
        (lambda: [{"id": n, "age": "70"} for n in range(200_000)], "valid number"),
        (
            lambda: [{"id": n, "age": 70, "attributes": {f"a{n}": 1}} for n in range(20_000)],
            "2,000",
        ),
    ],
    ids=["empty", "too many", "quoted numbers", "own attributes"],
)
def test_faulty_rows_are_refused_within_a_gigabyte(running, rows, words):
    answer = running[1].post("/v1/portfolio-valuations", content=inline(rows()), headers=JSON)
    assert answer.status_code == 422 and words in answer.json()["detail"], answer.text[:300]
    assert len(answer.json()["errors"]) <= 20


@pytest.mark.thorough
def test_work_beyond_its_memory_is_stopped(running):
    rows = [{"id": n, "age": 70} for n in range(1_300_000)]
    answer = running[1].post("/v1/portfolio-valuations", content=inline(rows), headers=JSON)
    assert answer.status_code == 422 and "MAX_MEMORY_BYTES" in answer.json()["detail"]
    post(running[1], "life-tables", FIRST_REQUEST)


def test_work_beyond_its_deadline_is_stopped(sqlite_url):
    with server(sqlite_url, max_seconds=0.2) as (_, client):
        run = post(client, "prevalence-calibrations", calibrations(0))
        answer = client.get(f"/v1/runs/{run['id']}/report")  # it must first load its charts
        assert answer.status_code == 422 and "MAX_SECONDS" in answer.json()["detail"]
        assert client.get(f"/v1/runs/{run['id']}").is_success


def test_a_workbook_leaves_no_file_at_any_moment(running):
    _, client, folder = running
    run = post(client, "portfolio-valuations", portfolio(policies(3_000), outputs=["policies"]))
    seen = []
    with ThreadPoolExecutor(2) as callers:
        urls = f"/v1/runs/{run['id']}/workbook", run["tables"]["policies"]["url"] + "?format=xlsx"
        downloads = [callers.submit(client.get, url) for url in urls]
        while not all(download.done() for download in downloads):
            seen += (folder / "temporary").iterdir()
    assert seen == [] and all(download.result().is_success for download in downloads)


def test_bodies_and_answers_are_compressed_within_the_same_limits(connect, sqlite_url):
    client = connect(sqlite_url, max_body_bytes=10_000)
    body, headers = json.dumps(FIRST_REQUEST).encode(), JSON | {"Content-Encoding": "gzip"}

    def send(content, **more):
        return client.post("/v1/life-tables", content=content, headers=headers | more)

    answer = send(gzip.compress(body))
    assert answer.headers["content-encoding"] == "gzip"
    assert answer.json()["result_hash"] == post(client, "life-tables", FIRST_REQUEST)["result_hash"]
    assert send(gzip.compress(body.ljust(10_001))).status_code == 413
    assert send(gzip.compress(body)[:-9]).status_code == send(body).status_code == 400
    assert send(body, **{"Content-Encoding": "br"}).status_code == 415


def test_the_pools_parent_has_one_thread_when_it_forks(running):
    process, client, _ = running
    client.post("/v1/life-tables", json=FIRST_REQUEST).raise_for_status()
    lines = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in family(process.pid)}
    parent = next(pid for pid, line in lines.items() if "sojourn.api.pool" in line)
    assert len(list(Path(f"/proc/{parent}/task").iterdir())) == 1


@pytest.mark.parametrize(("quota", "most"), [("50000 100000", 1), ("max 100000", 10**6)])
def test_the_pool_keeps_to_a_containers_quota(tmp_path, quota, most):
    (tmp_path / "cpu.max").write_text(quota)
    assert cores(tmp_path) == min(most, len(os.sched_getaffinity(0)))


def test_without_fork_it_serves_and_says_what_it_lacks(sqlite_url, capfd):
    as_on_windows = (
        "import os, sys; del os.fork, os.register_at_fork, os.nice, os.sched_getaffinity; "
        "sys.modules.update(resource=None, uvloop=None); from sojourn.cli import main; main()"
    )
    with server(sqlite_url, [sys.executable, "-c", as_on_windows]) as (process, client):
        run = post(client, "life-tables", FIRST_REQUEST)
        assert client.get(f"/v1/runs/{run['id']}/workbook").is_success
        assert family(process.pid) == [process.pid]
    assert "no deadline and no memory cap" in capfd.readouterr().err
