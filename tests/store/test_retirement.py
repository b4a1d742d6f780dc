"""Archives, prunings, and the erasure of a whole run."""

import json
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import ConflictError, InvalidRequestError
from sojourn.runs import archives, bundles
from sojourn.store import retirement, runs
from tests.store.test_audit import drop_triggers, faults
from tests.store.test_records import sql
from tests.support import FIRST_REQUEST, command, post
from tests.web.test_pages import typed

VALUATION = CALCULATIONS["valuations"].example
GRADUATION = CALCULATIONS["graduations"].example
SOON = datetime.now(UTC) + timedelta(days=1)


def archive(client, path, *kinds, before=SOON):
    archives.create(client.app.state.service, path, before, kinds)
    return path


def prune(client, path, dry_run=False):
    return archives.prune(client.app.state.service, path, "the vault", "ana", dry_run)


def replays(client, run):
    return client.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def edited(path, name, change):
    with zipfile.ZipFile(path) as file:
        parts = {own: file.read(own) for own in file.namelist()}
    (name,) = [own for own in parts if own.startswith(name)][:1]
    with zipfile.ZipFile(copy := path.with_suffix(".edited"), "w") as file:
        for own, data in (parts | {name: change(parts[name])}).items():
            file.writestr(own, data)
    return copy


def test_pruned_runs_say_where_they_went_and_replay_from_there(client, tmp_path):
    client.get("/health")
    contents = sql(client, "SELECT count(*) FROM contents")
    old = [post(client, "valuations", VALUATION | {"tags": {"n": own}}) for own in "ab"]
    head = client.get("/v1/audit/head").json()["head"]
    path = archive(client, tmp_path / "old.zip")
    assert prune(client, path, dry_run=True) == (2, 0, 0)
    assert client.get("/v1/audit/head").json()["head"] == head and replays(client, old[0])

    assert prune(client, path) == (2, 0, 0)
    assert prune(client, path) == (0, 0, 2)
    gone = client.get(f"/v1/runs/{old[0]['id']}")
    assert gone.status_code == 410 and "the vault" in gone.json()["detail"]
    assert client.get("/v1/runs").json()["items"] == []
    assert sql(client, "SELECT count(*) FROM contents") == contents
    assert faults(client, head) == []
    with archives.opened(path) as kept:
        replay = bundles.replay(
            kept.bundle(kept.find(old[1]["id"])), client.app.state.service.settings
        )
    assert replay.identical and replay.result_hash == old[1]["result_hash"]


def test_nothing_that_a_kept_run_or_set_needs_is_removed(client, tmp_path):
    source, saved = (post(client, "graduations", GRADUATION) for _ in range(2))
    post(client, "parameter-sets", {"name": "smooth", "content": {"run": saved["id"]}})
    basis = {"type": "basis", "model": {"run": saved["id"]}, "interest": 0.03}
    post(client, "parameter-sets", {"name": "own", "content": basis})
    user = post(client, "life-tables", {"model": {"run": source["id"]}})
    post(client, "valuations", VALUATION)
    path = archive(client, tmp_path / "old.zip", "graduations", "valuations")
    twin = post(client, "valuations", VALUATION)

    assert prune(client, path) == (2, 1, 0)
    assert all(replays(client, run) for run in (source, user, twin))
    assert faults(client) == []
    assert prune(client, archive(client, tmp_path / "rest.zip")) == (3, 0, 0)
    assert faults(client) == []
    assert replays(client, post(client, "life-tables", {"model": {"ref": "smooth"}}))
    assert client.get("/v1/parameter-sets/own").json()["content"]["model"]["rows"]


def test_an_analysis_outlives_the_runs_that_it_compared(connect, sqlite_url, tmp_path):
    client, example = connect(sqlite_url), CALCULATIONS["analyses-of-change"].example
    sides = ("opening", "closing")
    runs = {own: {"run": post(client, "portfolio-valuations", example[own])["id"]} for own in sides}
    analysis = post(client, "analyses-of-change", example | runs)
    assert prune(client, archive(client, tmp_path / "old.zip", "portfolio-valuations")) == (2, 0, 0)
    assert replays(client, analysis) and faults(client) == []
    form = typed(client.get(f"/new/analyses-of-change?like={analysis['id']}").text)
    assert "The reserve moved" in client.post("/new/analyses-of-change", data=form).text


def test_only_runs_before_the_date_are_archived(connect, sqlite_url, tmp_path):
    client = connect(sqlite_url)
    first, second = (post(client, "life-tables", FIRST_REQUEST) for _ in range(2))
    before = datetime.fromisoformat(second["created_at"])
    with archives.opened(archive(client, tmp_path / "old.zip", before=before)) as kept:
        assert [record.id for record in kept.records()] == [first["id"]]


def test_what_is_stored_while_a_pruning_looks_is_kept_whole(client, tmp_path, monkeypatch):
    source = post(client, "graduations", GRADUATION)
    post(client, "valuations", VALUATION)
    path, later, look = archive(client, tmp_path / "old.zip"), [], retirement.Retiring.__init__

    def look_and_store(*arguments):
        look(*arguments)
        later.append(post(client, "valuations", VALUATION))
        job = {"model": {"run": source["id"]}}
        client.post("/v1/life-tables", json=job, headers={"Prefer": "respond-async"})

    monkeypatch.setattr(retirement.Retiring, "__init__", look_and_store)
    assert prune(client, path) == (1, 1, 0)
    assert replays(client, later[0]) and faults(client) == []


def test_a_run_whose_source_goes_while_it_is_computed_is_refused(client, tmp_path, monkeypatch):
    source = post(client, "graduations", GRADUATION)
    path, insert = archive(client, tmp_path / "old.zip"), runs.insert_all
    monkeypatch.setattr(runs, "insert_all", lambda *own: prune(client, path) and insert(*own))
    assert client.post("/v1/life-tables", json={"model": {"run": source["id"]}}).status_code == 409
    assert faults(client) == []


@pytest.mark.parametrize("part", ["runs.jsonl", "contents/"])
def test_an_edited_archive_prunes_nothing(connect, sqlite_url, tmp_path, part):
    client = connect(sqlite_url)
    run = post(client, "valuations", VALUATION)
    path = edited(archive(client, tmp_path / "old.zip"), part, lambda data: data + b" ")
    with pytest.raises(InvalidRequestError, match="edited"):
        prune(client, path)
    assert replays(client, run)


def test_another_databases_archive_and_an_edited_run_are_refused(
    api, connect, sqlite_url, tmp_path
):
    client = connect(sqlite_url)
    post(client, "life-tables", FIRST_REQUEST)
    with pytest.raises(ConflictError, match="not as this database sealed it"):
        prune(api, archive(client, tmp_path / "old.zip"))
    drop_triggers(client, sqlite_url)
    sql(client, "UPDATE runs SET created_by = 'another'")
    with pytest.raises(ConflictError, match="not as it was sealed"):
        archive(client, tmp_path / "edited.zip")
    assert not (tmp_path / "edited.zip").exists()


def test_a_run_cannot_be_passed_off_as_pruned(client, tmp_path):
    post(client, "life-tables", FIRST_REQUEST)
    prune(client, archive(client, tmp_path / "old.zip"))
    run = post(client, "life-tables", FIRST_REQUEST)
    with pytest.raises(sa.exc.DBAPIError):
        sql(client, "DELETE FROM runs")
    sql(client, "INSERT INTO retired_runs SELECT runs.id, prunings.id FROM runs, prunings")
    sql(client, "DELETE FROM runs")
    assert f"run {run['id']} has been removed" in faults(client)


def test_one_persons_run_is_erased_with_its_inputs_label_and_tags(client, database_url, tmp_path):
    named = {"label": "Zyxwv, policy 7", "tags": {"holder": "Zyxwv"}, "policy": {"age": 61.2345}}
    other, run = (post(client, "valuations", VALUATION | own) for own in ({}, named))
    assert post(client, "erasures", {"run": run["id"], "reason": "Asked"})["whole"]
    gone = client.get(f"/v1/runs/{run['id']}")
    assert gone.status_code == 410 and "erased" in gone.json()["detail"]
    assert client.get("/v1/runs?tag=holder").json()["items"] == []
    assert replays(client, other) and faults(client) == []
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("sojourn.db*"))
    assert b"Zyxwv" not in stored and b"61.2345" not in stored


def test_an_erasure_that_could_not_empty_the_log_does_so_when_sent_again(
    connect, sqlite_url, tmp_path
):
    client = connect(sqlite_url, database_timeout=0.3)
    erasure = {"run": post(client, "valuations", VALUATION | {"label": "Zyxwv"})["id"]}
    erasure["reason"] = "Asked"
    with client.app.state.service.database.snapshot() as long_read:
        long_read.exec_driver_sql("SELECT count(*) FROM runs").all()
        assert client.post("/v1/erasures", json=erasure).status_code == 503
    assert client.post("/v1/erasures", json=erasure).status_code == 410
    assert not any(b"Zyxwv" in path.read_bytes() for path in tmp_path.glob("sojourn.db*"))


def test_a_run_that_another_uses_is_not_erased(client):
    source = post(client, "graduations", GRADUATION)
    user = post(client, "life-tables", {"model": {"run": source["id"]}})
    erasure = {"run": source["id"], "whole": True, "reason": "Asked"}
    assert client.post("/v1/erasures", json=erasure).status_code == 409
    assert replays(client, user)


def test_the_commands_sign_and_an_auditor_checks_with_no_database(
    connect, sqlite_url, tmp_path, monkeypatch
):
    key, public, path = (tmp_path / name for name in ("key.pem", "public.pem", "old.zip"))
    public.write_text(command(sqlite_url, "audit", "signing-key", key, check=True).stdout)
    monkeypatch.setenv("SOJOURN_SIGNING_KEY_FILE", str(key))
    client = connect(sqlite_url)
    run = post(client, "life-tables", FIRST_REQUEST)
    head = client.get("/v1/audit/head").json()
    command(sqlite_url, "archive", "create", path, "--before", f"{SOON:%Y-%m-%d}", check=True)
    assert "Pruned 1 runs" in command(sqlite_url, "archive", "prune", path).stdout
    checks = ("--head", head["signed"], "--public-key", public, "--record")
    command(sqlite_url, "audit", "verify", *checks, check=True)
    metrics = client.get("/metrics").text
    assert (
        "last_verification_timestamp_seconds 1." in metrics and "verification_faults 0" in metrics
    )
    assert "sojourn_database_bytes 0" not in metrics

    def offline(*words):
        return command(f"sqlite:///{tmp_path}/none.db", *words, check=True).stdout

    said = json.loads(offline("audit", "check-head", head["signed"], "--public-key", public))
    assert said["head"] == head["head"]
    assert "signed with that key" in offline("archive", "verify", path, "--public-key", public)
    assert f"{run['id']} is reproduced" in offline("archive", "replay", path)
    assert not (tmp_path / "none.db").exists()
