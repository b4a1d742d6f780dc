"""A database that fills up, restarts, freezes or is set up in unusual ways."""

import os
import resource
import shutil
import signal
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from threading import Event

import psycopg
import pytest

from tests.store.test_records import sql
from tests.support import FIRST_REQUEST, ROOT, command, eventually, family, free_port, post, server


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
        assert client.get("/health").status_code == 503
        limit_files(process, resource.RLIM_INFINITY)
        assert send() == 201 and client.get("/health").is_success
        assert_nothing_lost(sqlite_url, client, responses)


@pytest.fixture
def own_postgresql():
    """A server of the test's own: its URL, a function that runs pg_ctl on it, and its pid file."""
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
        yield (
            f"postgresql://owner@127.0.0.1:{port}/postgres",
            control,
            Path(folder, "data/postmaster.pid"),
        )
        control("stop", "-m", "immediate")


@pytest.mark.thorough
def test_a_postgresql_crash_under_load_gives_503_and_loses_nothing(own_postgresql):
    (url, control, _), responses, done = own_postgresql, [], Event()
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


def test_a_frozen_postgresql_gives_503_and_no_wait_without_end(own_postgresql, connect):
    client = connect(own_postgresql[0], database_timeout=1)
    post(client, "life-tables", FIRST_REQUEST)
    # Only the server that this test started is signalled: it wrote this file in the test's folder.
    frozen = family(int(own_postgresql[2].read_text().splitlines()[0]))
    assert sql(client, "SELECT pg_backend_pid()")[0][0] in frozen
    try:
        for pid in frozen:
            os.kill(pid, signal.SIGSTOP)
        assert client.get("/health").status_code == 503
        assert client.post("/v1/life-tables", json=FIRST_REQUEST).status_code == 503
    finally:
        for pid in frozen:
            os.kill(pid, signal.SIGCONT)
    eventually(lambda: client.get("/health").is_success)
    post(client, "life-tables", FIRST_REQUEST)


def test_a_lock_that_is_held_gives_503(connect, database_url):
    client, other = connect(database_url, database_timeout=0.5), connect(database_url)
    client.get("/health")
    with other.app.state.service.database.writing() as connection:
        if database_url.startswith("postgresql"):
            connection.exec_driver_sql("LOCK TABLE runs IN EXCLUSIVE MODE")
        assert client.post("/v1/life-tables", json=FIRST_REQUEST).status_code == 503
        assert client.get("/v1/runs").is_success
    post(client, "life-tables", FIRST_REQUEST)


def with_default(client, url, setting):
    client.get("/health")
    with psycopg.connect(url, autocommit=True) as owner:
        owner.execute("SET default_transaction_read_only = off")
        owner.execute(f"ALTER DATABASE {owner.info.dbname} SET default_transaction_{setting}")
    client.app.state.service.close()


def test_a_read_only_postgresql_is_not_healthy(connect, postgresql_url):
    client = connect(postgresql_url)
    with_default(client, postgresql_url, "read_only = on")
    assert client.get("/health").status_code == 503
    assert client.post("/v1/life-tables", json=FIRST_REQUEST).status_code == 503
    assert client.get("/v1/runs").is_success
    with_default(client, postgresql_url, "read_only = off")
    assert client.get("/health").is_success


def test_writes_do_not_depend_on_the_databases_isolation_level(connect, postgresql_url):
    client = connect(postgresql_url)
    with_default(client, postgresql_url, "isolation = 'repeatable read'")
    with ThreadPoolExecutor(8) as pool:
        send = sender(client, [])
        assert set(pool.map(lambda _: send(), range(40))) == {201}


def test_the_role_that_compose_makes_serves_and_is_no_superuser(own_postgresql, connect):
    url = own_postgresql[0]
    script = (ROOT / "compose.yaml").read_text().partition("content: |")[2].partition("\n\n")[0]
    subprocess.run(
        ["psql", "--quiet", "--set", "ON_ERROR_STOP=1", url],
        input=f"CREATE ROLE postgres;{script}",
        env=os.environ | {"POSTGRES_PASSWORD": "it's secret"},
        text=True,
        check=True,
    )
    own = url.replace("owner@", "sojourn@").removesuffix("postgres") + "sojourn"
    post(connect(own), "life-tables", FIRST_REQUEST)
    with psycopg.connect(own) as connection:
        assert connection.execute("SHOW is_superuser").fetchone() == ("off",)
