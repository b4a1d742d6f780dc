"""Each folder here holds what a release wrote. None is ever changed or removed."""

import io
import json
import lzma
import os
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from sojourn.documents import digest
from sojourn.runs import audit
from sojourn.runs.service import Service
from sojourn.settings import Settings
from tests.pricing.manuals import quote
from tests.releases.compatibility import breaks
from tests.support import ROOT, command, one, post, server

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/head.json"))
CURRENT = (ROOT / "openapi" / "openapi.json").read_text()
CORRECTED = {"0.1.0": ["portfolio-valuations"]}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
DUMPS = sorted(path.parent for path in Path(__file__).parent.glob("*/postgresql.sql.xz"))
ARCHIVES = sorted(Path(__file__).parent.glob("*/archive.zip"))
each_dump = pytest.mark.parametrize("release", DUMPS, ids=lambda path: path.name)


def unpacked(path):
    return lzma.decompress(path.read_bytes())


@each_release
def test_a_sqlite_file_of_a_release_opens_whole_and_replays(release, connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(release / "sojourn.db.xz"))
    assert_whole(connect(f"sqlite:///{path}"), release / "head.json")


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        return sorted(connection.iterdump())


@each_release
def test_looking_changes_nothing_and_migrating_keeps_a_copy(release, connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(release / "sojourn.db.xz"))
    before, url, backup = dump(path), f"sqlite:///{path}", tmp_path / "backup.db"
    for words in (("keys", "list"), ("audit", "verify"), ("runs", "list"), ("backup", backup)):
        assert command(url, *words).returncode == 0
    assert dump(path) == dump(backup) == before
    assert connect(url).get("/health").is_success
    copies = [dump(own) for own in tmp_path.glob("old.db.*.copy")]
    is_current = dump(path) == before
    assert copies == ([] if is_current else [before])
    assert not is_current or release == RELEASES[-1]


def test_keys_of_an_earlier_release_go_on_working_and_join_the_chain(connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(RELEASES[0] / "sojourn.db.xz"))
    made = "2026-01-01T00:00:00.000000Z"
    keys = [("ana", digest(b"first"), made, None), ("old", digest(b"second"), made, made)]
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executemany("INSERT INTO api_keys VALUES (?, 'reader', ?, ?, ?)", keys)
    client = connect(f"sqlite:///{path}")
    answers = [client.get("/v1/runs", headers={"X-API-Key": key}) for key in ("first", "second")]
    assert [answer.status_code for answer in answers] == [200, 401]
    assert list(audit.verify(client.app.state.service, None)) == []


@each_dump
def test_a_postgresql_dump_of_a_release_opens_whole_and_replays(release, connect, postgresql_url):
    with psycopg.connect(postgresql_url) as connection:
        connection.execute(unpacked(release / "postgresql.sql.xz"))
    as_it_was = Service(Settings(database_url=postgresql_url))
    as_it_was.only_look()
    with closing(as_it_was):
        revision = as_it_was.database.revision()
        assert list(audit.verify(as_it_was, None)) == []
        assert as_it_was.database.revision() == revision
    assert_whole(connect(postgresql_url), release / "postgresql-head.json")


@each_dump
def test_the_bundles_of_a_release_replay(release, api):
    with zipfile.ZipFile(release / "bundles.zip") as bundles:
        assert len(bundles.namelist()) >= 17
        for name in bundles.namelist():
            bundle = bundles.read(name)
            kind = json.loads(zipfile.ZipFile(io.BytesIO(bundle)).read("run.json"))["run"]["kind"]
            assert_reproduced(api.post("/v1/bundles/replay", content=bundle), kind)


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.parent.name)
def test_the_archive_of_a_release_is_verified_and_replayed(archive, sqlite_url):
    for verb in ("verify", "replay"):
        assert command(sqlite_url, "archive", verb, archive).returncode == 0


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.parent.name)
def test_the_approvals_of_a_release_still_decide_a_quote(archive, connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(archive.with_name("sojourn.db.xz")))
    run = post(connect(f"sqlite:///{path}"), "quotes", quote())
    assert run["parameter_sets"][0]["version"] == 1 and run["headline"]["premium"] == 2604.58


def assert_whole(client, head_file):
    head = json.loads(head_file.read_text())["head"]
    assert list(audit.verify(client.app.state.service, head)) == []
    runs = client.get("/v1/runs").json()["items"]
    assert len({run["kind"] for run in runs}) >= 17
    for listed in runs:
        run = client.get(f"/v1/runs/{listed['id']}").json()
        assert run["headline"] and client.get(f"/v1/runs/{run['id']}/workbook").is_success
        for link in run["tables"].values():
            assert len(client.get(link["url"]).json()) == link["rows"]
        assert_reproduced(client.post(f"/v1/runs/{run['id']}/replay"), run["kind"])
    for item in client.get("/v1/parameter-sets").json()["items"]:
        assert client.get(f"/v1/parameter-sets/{item['name']}").json()["content"]


def assert_reproduced(response, kind):
    replay = response.raise_for_status().json()
    if kind in CORRECTED.get(replay["original_engine_version"], ()):
        assert replay["corrections"]
    else:
        assert replay["reproduced"] and replay["max_abs_difference"] < 1e-5, (kind, replay)


def test_a_program_written_against_the_first_release_runs(sqlite_url, tmp_path):
    program = [sys.executable, Path(__file__).with_name("program_of_0_1_0.py")]
    environment = os.environ | {"SOJOURN_DATABASE_URL": sqlite_url}
    with server(sqlite_url) as (_, client):
        finished = subprocess.run([*program, str(client.base_url)], env=environment, cwd=tmp_path)
    assert finished.returncode == 0


@each_release
def test_the_runs_of_a_release_are_found_by_their_results(release, connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(release / "sojourn.db.xz"))
    client = connect(f"sqlite:///{path}")
    assert all(run["headline"] for run in client.get("/v1/runs").json()["items"])
    (quote,) = client.get("/v1/runs?kind=valuations&where=premium>3000").json()["items"]
    stored = client.get(f"/v1/runs/{quote['id']}").json()
    assert quote["headline"]["premium"] == one(stored, "summary", "premium")
    assert client.get("/v1/runs?kind=valuations&where=premium<=3000").json()["items"] == []


def test_a_portfolio_whose_cash_flows_are_corrected_keeps_its_values(connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(RELEASES[0] / "sojourn.db.xz"))
    client = connect(f"sqlite:///{path}")
    for listed in client.get("/v1/runs?kind=portfolio-valuations").json()["items"]:
        old = client.get(f"/v1/runs/{listed['id']}").json()
        new = post(client, "portfolio-valuations", old["request"])
        for name in ("premiums_value", "benefits_value"):
            assert one(new, "summary", name) == pytest.approx(one(old, "summary", name), rel=1e-4)


@each_release
def test_the_api_does_not_break_a_client_of_a_release(release):
    old = json.loads(unpacked(release / "openapi.json.xz"))
    assert list(breaks(old, json.loads(CURRENT))) == []


@pytest.mark.parametrize(
    ("name", "change", "found"),
    [
        ("Policy", lambda s: s["properties"].pop("state"), ["Policy.state: removed"]),
        ("Policy", lambda s: s["required"].append("year"), ["Policy.year: now required"]),
        ("Policy", lambda s: s["properties"]["age"].update(maximum=9), ["Policy.age: maximum"]),
        (
            "Policy",
            lambda s: s["properties"]["year"]["anyOf"].pop(),
            ["Policy.year: other alternatives"],
        ),
        ("Policy", lambda s: s["properties"].update(extra={"type": "string"}), []),
        (
            "Closing",
            lambda s: s["properties"]["method"]["enum"].pop(),
            ["Closing.method: other choices"],
        ),
        ("Closing", lambda s: s["properties"]["method"]["enum"].append("new"), []),
        (
            "Uncertainty",
            lambda s: s["properties"]["seed"].update(default=1),
            ["Uncertainty.seed: another default"],
        ),
        (
            "Replay",
            lambda s: s["required"].remove("identical"),
            ["Replay.identical: no longer required"],
        ),
    ],
)
def test_breaks_are_found_and_additions_are_not(name, change, found):
    new = json.loads(CURRENT)
    change(new["components"]["schemas"][name])
    assert list(breaks(json.loads(CURRENT), new)) == found
