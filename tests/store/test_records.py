import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from sojourn.errors import ConflictError
from sojourn.parameters.types.transition_table import TransitionTable
from sojourn.runs import people
from sojourn.store.database import Database
from sojourn.store.tables import metadata
from tests.support import FIRST_REQUEST, post, table


def sql(client, statement):
    with client.app.state.service.database.writing() as connection:
        result = connection.execute(sa.text(statement))
        return result.all() if result.returns_rows else None


def test_the_migrations_build_the_declared_tables(client):
    with client.app.state.service.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_database_from_a_newer_release_is_left_alone(client, database_url):
    sql(client, "UPDATE alembic_version SET version_num = '9999'")
    database = Database(database_url, 10)
    with pytest.raises(ConflictError, match="newer Sojourn"):
        database.migrate()
    database.close()


def test_the_database_itself_refuses_changes(client, database_url):
    run = post(client, "life-tables", FIRST_REQUEST | {"tags": {"a": "b"}})
    tables = ["runs", "run_terms", "parameter_sets", "contents"]
    statements = [
        "UPDATE runs SET label = 'x'",
        "UPDATE runs SET status = 'running'",
        "UPDATE run_terms SET term = term || 'x'",
        "INSERT INTO run_terms SELECT 'tag later', id FROM runs",
        "UPDATE parameter_sets SET content_hash = 'x'",
        "UPDATE contents SET personal = TRUE",
        *(f"DELETE FROM {name}" for name in tables),
    ]
    if database_url.startswith("sqlite"):
        statements += [f"REPLACE INTO {name} SELECT * FROM {name}" for name in tables[:3]]
        sql(
            client, "REPLACE INTO contents SELECT hash, media_type, 0, 0, NULL, x'00' FROM contents"
        )
    else:
        statements += [f"TRUNCATE {name} CASCADE" for name in tables]
    for statement in statements:
        with pytest.raises(sa.exc.IntegrityError, match="immutable"):
            sql(client, statement)
    assert client.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def test_a_large_table_is_stored_once(client):
    def stored_bytes():
        return sql(client, "SELECT sum(size) FROM contents")[0][0]

    model = table(ages=range(120))
    post(client, "life-tables", {"model": model, "start": {"age": 119}})
    before = stored_bytes()
    post(client, "life-tables", {"model": model, "start": {"age": 118}})
    assert stored_bytes() - before < 3_000
    assert sql(client, "SELECT max(length(details)) FROM runs")[0][0] < 3_000


def test_personal_rows_are_apart_from_the_record_and_can_be_deleted(client, monkeypatch):
    monkeypatch.setattr(TransitionTable, "personal", True)
    monkeypatch.setattr(people, "paths_in", people.paths_in.__wrapped__)
    rows = table({("a", "d"): 0.123456}, ages=[1], states=["a", "d"])
    scenarios = [{"name": "s", "overrides": {"model": rows | {"step": 2}}}]
    run = post(client, "life-tables", {"model": rows, "scenarios": scenarios})
    assert "0.123456" not in sql(client, "SELECT details FROM runs")[0][0]
    sql(client, "DELETE FROM contents WHERE personal")
    found = client.get(f"/v1/runs/{run['id']}")
    assert found.json()["result"] == run["result"] and "0.123456" not in found.text
    assert client.post(f"/v1/runs/{run['id']}/replay").status_code == 409
