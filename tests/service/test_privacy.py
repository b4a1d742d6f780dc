"""Rows about people: who may read them, and what an erasure leaves."""

import io
import sqlite3
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from pytest import approx

from sojourn.runs import access
from sojourn.store import chain
from tests.service.callers import example
from tests.support import FIRST_REQUEST, eventually, frame, one, post
from tests.valuation.test_portfolios import policies, portfolio

HOLDER = "Holder-"


def valued_by_holder(client):
    rows = policies(3)["rows"]
    rows = [r | {"id": HOLDER + r["id"], "attributes": {"name": HOLDER + r["id"]}} for r in rows]
    post(client, "parameter-sets", {"name": "book", "content": {"type": "policies", "rows": rows}})
    outputs = ["summary", "policies", "groups", "cash_flows", "incurred_claims", "open_claims"]
    request = portfolio({"ref": "book"}, group_by=["name"], outputs=outputs)
    return post(client, "portfolio-valuations", request), request


def all_that_is_shown(client, run, other):
    url = f"/v1/runs/{run['id']}"
    paths = [url, f"{url}/report", f"{url}/workbook", f"{url}/bundle", f"/runs/{run['id']}"]
    paths += [f"{url}/compare/{other['id']}", "/v1/parameter-sets/book", "/parameter-sets/book"]
    paths += [
        f"{t['url']}?format={form}" for t in run["tables"].values() for form in ("json", "csv")
    ]
    shown = b""
    for answer in [*map(client.get, paths), client.post(f"{url}/replay")]:
        assert answer.status_code < 500
        shown += answer.content
        if answer.content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(answer.content)) as archive:
                shown += b"".join(map(archive.read, archive.namelist()))
    return shown.decode(errors="replace")


def test_an_erasure_takes_the_groups_that_name_holders_and_keeps_the_totals(client):
    run, request = valued_by_holder(client)
    other = post(client, "portfolio-valuations", request | {"checks": 1})
    assert HOLDER in all_that_is_shown(client, run, other)
    post(client, "erasures", {"parameter_set": "book", "reason": "asked for"})
    assert HOLDER not in all_that_is_shown(client, run, other)
    after = client.get(f"/v1/runs/{run['id']}").json()
    assert one(after, "groups", "reserve") == approx(one(run, "summary", "reserve"))
    compared = client.get(f"/v1/runs/{run['id']}/compare/{other['id']}").raise_for_status().json()
    assert "summary" in [table["name"] for table in compared["tables"]]


def test_an_analyst_calculates_and_reads_totals_but_nobodys_row(client):
    first, request = valued_by_holder(client)
    client.headers["X-API-Key"] = access.create_key(client.app.state.service, "ann", "analyst")
    run = post(client, "portfolio-valuations", request | {"checks": 1})
    assert one(run, "summary", "reserve") == one(first, "summary", "reserve")
    assert HOLDER not in str(run) + all_that_is_shown(client, run, first)
    assert list(frame(run, "groups").policies) == [3]
    assert client.get(run["tables"]["policies"]["url"]).status_code == 403


def test_an_erasure_waits_for_a_run_that_is_committing(connect, postgresql_url, monkeypatch):
    client = connect(postgresql_url)
    post(client, "parameter-sets", {"name": "book", "content": policies(2)})
    append, committing, go_on = chain.append, threading.Event(), threading.Event()

    def slowly(connection, kind, *rows, **more):
        if kind == "run":
            committing.set()
            assert go_on.wait(30)
        append(connection, kind, *rows, **more)

    def blocked():
        with client.app.state.service.database.reading() as connection:
            return connection.exec_driver_sql(
                "SELECT count(*) FROM pg_stat_activity "
                "WHERE wait_event = 'advisory' AND datname = current_database()"
            ).scalar()

    monkeypatch.setattr(chain, "append", slowly)
    with ThreadPoolExecutor(2) as callers:
        run = callers.submit(post, client, "portfolio-valuations", portfolio({"ref": "book"}))
        assert committing.wait(30)
        erasure = callers.submit(post, client, "erasures", {"parameter_set": "book", "reason": "x"})
        eventually(lambda: blocked() or erasure.done(), 10)
        go_on.set()
        erasure.result()
        assert client.get(run.result()["tables"]["policies"]["url"]).status_code == 409


@pytest.mark.parametrize("backup_ends", [True, False])
def test_an_erasure_during_a_backup_holds_up_no_write(connect, sqlite_url, tmp_path, backup_ends):
    client = connect(sqlite_url, database_timeout=20 if backup_ends else 1)
    post(client, "parameter-sets", {"name": "book", "content": policies(2)})
    request = {"parameter_set": "book", "reason": "x"}
    with (
        closing(sqlite3.connect(tmp_path / "sojourn.db")) as backup,
        ThreadPoolExecutor(1) as admin,
    ):
        backup.executescript("BEGIN; SELECT count(*) FROM contents")
        erasure = admin.submit(client.post, "/v1/erasures", json=request)
        eventually(lambda: client.get("/v1/erasures").json()["items"])
        post(client, "life-tables", FIRST_REQUEST)
        if backup_ends:
            assert not erasure.done()
            backup.rollback()
        assert erasure.result().status_code == (201 if backup_ends else 503)


def test_a_group_of_one_is_pooled_with_the_next_smallest(connect, sqlite_url):
    client, regions = connect(sqlite_url), "a" + 5 * "b" + 6 * "c"
    rows = [
        {"id": n, "age": 70, "premium": 9, "attributes": {"in": r}} for n, r in enumerate(regions)
    ]
    client.headers["X-API-Key"] = access.create_key(client.app.state.service, "ann", "analyst")
    request = portfolio({"type": "policies", "rows": rows}, group_by=["in"], outputs=["groups"])
    groups = frame(post(client, "portfolio-valuations", request), "groups")
    assert dict(zip(groups.group, groups.policies, strict=True)) == {"small groups": 6, "in=c": 6}


def test_a_fault_in_a_panel_names_nobody_to_an_analyst(connect, sqlite_url):
    client, request = connect(sqlite_url), example("panel-fits.illustrative")
    request["data"]["rows"] = [r | {"id": f"{HOLDER}{r['id']}"} for r in request["data"]["rows"]]
    post(client, "parameter-sets", {"name": "panel", "content": request["data"]})
    moves = [move for move in request["transitions"] if move["to"] != "well"]
    request |= {"data": {"ref": "panel"}, "transitions": moves}
    assert HOLDER in client.post("/v1/panel-fits", json=request).text
    client.headers["X-API-Key"] = access.create_key(client.app.state.service, "ann", "analyst")
    refused = client.post("/v1/panel-fits", json=request)
    assert refused.status_code == 422 and HOLDER not in refused.text
