import io
import subprocess
import zipfile

import pytest

from sojourn.documents import digest
from sojourn.runs import audit
from sojourn.store.tables import GUARDS
from tests.store.test_records import sql
from tests.support import FIRST_REQUEST, command, mortality, post
from tests.valuation.test_portfolios import policies, portfolio


def drop_triggers(client, url):
    """As the database's owner could."""
    if url.startswith("sqlite"):
        for (name,) in sql(client, "SELECT name FROM sqlite_master WHERE type = 'trigger'"):
            sql(client, f"DROP TRIGGER {name}")
    else:
        for table in GUARDS:
            sql(client, f"ALTER TABLE {table} DISABLE TRIGGER USER")


def faults(client, head=None):
    return list(audit.verify(client.app.state.service, head))


STRAY = f"('{digest(b'[]')}', 'application/json', FALSE, 2, NULL, '[]')"
LAST = "(SELECT max(position) FROM audit_chain)"


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        (["UPDATE runs SET label = 'x' WHERE label = 'first'"], "run {0} has been edited"),
        (["UPDATE runs SET tags = '{}' WHERE label = 'first'"], "run {0} has been edited"),
        (["UPDATE runs SET status = 'queued' WHERE label = 'first'"], "run {0} has been edited"),
        (["DELETE FROM run_terms WHERE term = 'tag a:b'"], "for run {0} has been edited"),
        (["DELETE FROM runs WHERE label = 'first'"], "run {0} has been removed"),
        (
            ["UPDATE parameter_sets SET created_by = 'x' WHERE name = 'm'"],
            "parameter_set m@1 has been edited",
        ),
        (
            [
                "UPDATE contents SET size = 5 WHERE hash IN (SELECT content_hash FROM "
                "parameter_sets WHERE name = 'm')"
            ],
            "of parameter_set m@1 has been edited",
        ),
        (["UPDATE contents SET personal = TRUE"], "mark as personal data is wrong"),
        (["UPDATE contents SET media_type = 'text/html'"], "of run {1} has been edited"),
        ([f"INSERT INTO contents VALUES {STRAY}"], "of no record has been"),
        (["INSERT INTO run_terms SELECT 'tag c', id FROM runs"], "for run {1} has been edited"),
        (
            [
                "INSERT INTO parameter_sets SELECT name, 2, type, content_hash, created_at, "
                "created_by, details FROM parameter_sets WHERE name = 'm'"
            ],
            "parameter_set m@2 is not in the chain",
        ),
        ([], "the trigger runs_update has been dropped"),
        (
            [
                "DELETE FROM contents WHERE hash IN (SELECT content_hash FROM parameter_sets "
                "WHERE name = 'm')"
            ],
            "of parameter_set m@1 has been removed",
        ),
        (
            [
                "DELETE FROM runs WHERE label = 'first'",
                f"DELETE FROM audit_chain WHERE position = {LAST} - 1",
            ],
            "missing before run {1}",
        ),
        (
            [
                f"UPDATE audit_chain SET position = 1001 - position + {LAST} WHERE kind = 'run'",
                "UPDATE audit_chain SET position = position - 1001 + (SELECT count(*) - 1 FROM "
                "audit_chain) WHERE kind = 'run'",
            ],
            "the link of run {1}",
        ),
    ],
)
def test_verification_names_the_record(client, database_url, statements, words):
    post(client, "parameter-sets", {"name": "m", "content": mortality({60: 0.1})})
    ids = [
        post(client, "life-tables", FIRST_REQUEST | extra)["id"]
        for extra in ({"label": "first", "tags": {"a": "b"}}, {})
    ]
    assert faults(client) == []
    drop_triggers(client, database_url)
    length = sql(client, f"SELECT {LAST}")[0][0]
    for statement in statements:
        sql(client, statement.replace(LAST, str(length)))
    assert any(words.format(*ids) in fault for fault in faults(client)), faults(client)


@pytest.mark.thorough
def test_an_exported_head_shows_that_the_chain_was_cut(connect, sqlite_url):
    client = connect(sqlite_url)
    post(client, "life-tables", FIRST_REQUEST)
    head = command(sqlite_url, "audit", "head").stdout.strip()
    assert head == client.get("/v1/audit/head").json()["head"]
    assert command(sqlite_url, "audit", "verify", "--head", head).returncode == 0
    drop_triggers(client, sqlite_url)
    sql(client, "DELETE FROM runs")
    sql(client, "DELETE FROM audit_chain WHERE kind = 'run'")
    cut = command(sqlite_url, "audit", "verify", "--head", head)
    assert cut.returncode == 1 and "cut or rewritten" in cut.stdout


def test_a_bundle_replays_on_another_installation_and_shows_edits(
    api, connect, sqlite_url, tmp_path
):
    post(
        api,
        "parameter-sets",
        {"name": "bundled", "content": mortality({60: 0.1, 61: 0.2, 62: 0.3})},
    )
    made = post(api, "graduations", {"mortality": {"ref": "bundled"}, "method": "gompertz"})
    scenarios = [{"name": "raw", "overrides": {"model": {"ref": "bundled"}}}]
    run = post(api, "life-tables", {"model": {"run": made["id"]}, "scenarios": scenarios})
    bundle = api.get(f"/v1/runs/{run['id']}/bundle").content
    elsewhere = connect(sqlite_url)
    verdict = elsewhere.post("/v1/bundles/replay", content=bundle).json()
    assert verdict["identical"] and verdict["result_hash"] == run["result_hash"]
    (tmp_path / "run.zip").write_bytes(bundle)
    assert command("sqlite:////no/such/folder.db", "replay", tmp_path / "run.zip").returncode == 0

    for old, new in [(b"0.3", b"0.4"), (b'"constant"', b'"truncate"')]:
        source, edited = zipfile.ZipFile(io.BytesIO(bundle)), io.BytesIO()
        with zipfile.ZipFile(edited, "w") as archive:
            for name in source.namelist():
                archive.writestr(name, source.read(name).replace(old, new))
        assert elsewhere.post("/v1/bundles/replay", content=edited.getvalue()).status_code == 422
    assert elsewhere.post("/v1/bundles/replay", content=bundle[:200]).status_code == 422


def test_erasure_leaves_hashes_totals_and_a_record(client, tmp_path):
    book = policies(2)
    book["rows"][0]["id"] = "PRIVATE-12345"
    saved = post(client, "parameter-sets", {"name": "book", "content": book})
    run = post(
        client, "portfolio-valuations", portfolio({"ref": "book"}, outputs=["summary", "policies"])
    )
    erasure = post(client, "erasures", {"parameter_set": "book", "reason": "asked for"})
    assert saved["content_hash"] in erasure["content_hashes"] and client.get("/v1/erasures").json()[
        "items"
    ] == [erasure]

    kept = client.get("/v1/parameter-sets/book").json()
    assert kept["content"] is None and kept["content_hash"] == saved["content_hash"]
    assert client.get(f"/v1/runs/{run['id']}").json()["result"] == {
        "summary": run["result"]["summary"]
    }
    assert (
        client.get(run["tables"]["policies"]["url"]).status_code
        == client.post(f"/v1/runs/{run['id']}/replay").status_code
        == 409
    )
    assert (
        client.post("/v1/portfolio-valuations", json=portfolio({"ref": "book"})).status_code == 422
    )
    assert not any(b"PRIVATE-12345" in path.read_bytes() for path in tmp_path.iterdir())
    assert (
        client.post(
            "/v1/erasures", json={"parameter_set": "builtin.hrs-male", "reason": ""}
        ).status_code
        == 409
    )
    assert faults(client) == []


def assert_restored(original, restored, run):
    assert restored.post(f"/v1/runs/{run['id']}/replay").json()["identical"]
    assert faults(restored, original.get("/v1/audit/head").json()["head"]) == []
    assert post(restored, "life-tables", FIRST_REQUEST)


def test_a_database_that_is_not_there_does_not_verify(tmp_path):
    done = command(f"sqlite:///{tmp_path / 'mistyped.db'}", "audit", "verify")
    assert done.returncode == 1 and "SOJOURN_DATABASE_URL" in done.stderr
    assert not list(tmp_path.iterdir())


def test_backup_and_restore_on_sqlite(connect, sqlite_url, tmp_path):
    client = connect(sqlite_url)
    run = post(client, "life-tables", FIRST_REQUEST)
    assert command(sqlite_url, "backup", tmp_path / "copy.db").returncode == 0
    assert_restored(client, connect(f"sqlite:///{tmp_path / 'copy.db'}"), run)


def test_backup_and_restore_on_postgresql(connect, new_postgresql_database, tmp_path):
    first, second = new_postgresql_database(), new_postgresql_database()
    client = connect(first)
    run = post(client, "life-tables", FIRST_REQUEST)
    subprocess.run(
        ["pg_dump", "--format=custom", "--exclude-schema=dbos", "--file", tmp_path / "dump", first],
        check=True,
    )
    subprocess.run(["pg_restore", "--dbname", second, tmp_path / "dump"], check=True)
    assert_restored(client, connect(second), run)


def test_rows_that_have_lost_their_mark_are_found_and_never_kept_in_silence(client, database_url):
    post(client, "parameter-sets", {"name": "book", "content": policies(2)})
    run = post(client, "portfolio-valuations", portfolio({"ref": "book"}))
    drop_triggers(client, database_url)
    sql(client, "UPDATE contents SET personal = FALSE")
    assert any(f"run {run['id']}" in fault and "mark" in fault for fault in faults(client))
    refused = client.post("/v1/erasures", json={"parameter_set": "book", "reason": "asked for"})
    assert refused.status_code == 409 and "audit verify" in refused.json()["detail"]
