"""A database that fills up or restarts under a real server."""

import os
import resource
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from threading import Event

import pytest

from tests.support import FIRST_REQUEST, command, eventually, family, free_port, server


def assert_nothing_lost(url, client, responses):
    assert {response.status_code for response in responses} == {201, 503}
    stored = {run["id"] for run in client.get("/v1/runs?limit=1000").json()["items"]}
    assert {
        response.json()["id"] for response in responses if response.status_code == 201
    } <= stored
    assert command(url, "audit", "verify").returncode == 0


def sender(client, responses):
    numbers = count()

    def send():
        request = FIRST_REQUEST | {"start": {"mix": {"active": 1, "dependent": next(numbers)}}}
        responses.append(response := client.post("/v1/life-tables", json=request))
        return response.status_code

    return send


def limit_files(process, size):
    for pid in family(process.pid):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_gives_503_and_loses_nothing(sqlite_url):
    responses = []
    with server(sqlite_url) as (process, client):
        send = sender(client, responses)
        send()
        limit_files(process, 1_000_000)
        eventually(lambda: send() == 503)
        limit_files(process, resource.RLIM_INFINITY)
        assert send() == 201
        assert_nothing_lost(sqlite_url, client, responses)


@pytest.fixture
def own_postgresql():
    """A server of the test's own: its URL, and a function that runs pg_ctl on it."""
    program = shutil.which("pg_ctl") or next(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), None)
    if not (program and os.environ.get("SOJOURN_TEST_POSTGRESQL_URL")):
        pytest.skip("needs SOJOURN_TEST_POSTGRESQL_URL, and PostgreSQL's pg_ctl")
    user, port = "nobody" if os.geteuid() == 0 else None, free_port()  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def control(*arguments):
            options = ["-o", f"-p {port} -k {folder} -h 127.0.0.1", "-l", f"{folder}/log"] * (
                arguments == ("start",)
            )
            subprocess.run(
                [program, "-s", "-D", f"{folder}/data", *options, *arguments],
                user=user,
                cwd=folder,
                check=True,
            )

        control("initdb", "-o", "-A trust -U owner --no-sync -E UTF8")
        control("start")
        yield f"postgresql://owner@127.0.0.1:{port}/postgres", control
        control("stop", "-m", "immediate")


def test_a_postgresql_crash_under_load_gives_503_and_loses_nothing(own_postgresql):
    (url, control), responses, done = own_postgresql, [], Event()
    with server(url) as (_, client), ThreadPoolExecutor(4) as pool:
        send = sender(client, responses)

        def load():
            for _ in range(240):
                if send() == 503:
                    done.wait(0.1)
                if done.is_set():
                    return

        writers = [pool.submit(load) for _ in range(4)]
        eventually(lambda: len(responses) > 20)
        control("stop", "-m", "immediate")
        eventually(lambda: client.get("/health").status_code == send() == 503)
        assert client.get("/health/live").status_code == 200
        control("start")
        eventually(lambda: send() == 201)
        done.set()
        for writer in writers:
            writer.result()
        assert_nothing_lost(url, client, responses)
