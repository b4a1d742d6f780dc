"""Contents that are too large for one value."""

import subprocess

import numpy as np
import sqlalchemy as sa
from alembic import command, config

from sojourn.store import contents
from sojourn.store.database import Database
from sojourn.store.tables import contents as table
from tests.store.test_audit import drop_triggers, faults
from tests.store.test_records import sql
from tests.support import ROOT, mortality, post, prevalence

LONGEST = "SELECT max(length(data)) FROM {}"


def test_a_large_table_is_stored_in_pieces_downloaded_and_verified(client, database_url):
    ages = np.arange(200) / 2
    stresses = [{"target": "mortality", "multiply": 1 + number / 1e3} for number in range(1_600)]
    request = {
        "mortality": mortality(zip(ages, 1e-4 * np.exp(0.08 * ages), strict=True), "rate"),
        "prevalence": prevalence(zip(ages, ages / 200, strict=True)),
        "scenarios": [{"name": f"s{n}", "adjustments": [own]} for n, own in enumerate(stresses)],
        "outputs": ["life_table"],
    }
    url = post(client, "sullivan", request)["tables"]["life_table"]["url"]
    assert len(client.get(url, params={"format": "parquet"}).content) > contents.PIECE
    assert sql(client, LONGEST.format("content_pieces")) == [(contents.PIECE,)]
    assert sql(client, LONGEST.format("contents"))[0][0] < contents.PIECE
    assert client.get(url, params={"format": "csv"}).text.count("\n") == 1_601 * 200 + 1
    assert faults(client) == []
    drop_triggers(client, database_url)
    sql(client, "DELETE FROM content_pieces WHERE piece = 1")
    assert any("has been edited" in fault for fault in faults(client))
    assert client.get(url).status_code == 409


def test_the_migration_cuts_up_a_large_value_of_the_first_release(connect, database_url, tmp_path):
    large = contents.Content(b"PAR1" + np.random.default_rng(0).bytes(20_000_000), contents.PARQUET)
    settings, database = config.Config(), Database(database_url, 30)
    settings.set_main_option("script_location", str(ROOT / "migrations"))
    with database.writing() as connection:
        settings.attributes["connection"] = connection
        command.upgrade(settings, "0001")
        connection.execute(sa.insert(table), contents.packed([large]))
    database.close()
    client = connect(database_url)
    assert client.app.state.service.read(large.hash) == large
    assert sql(client, LONGEST.format("contents"))[0][0] < contents.PIECE
    assert faults(client) == [f"the content {large.hash} of no record has been added"]
    if database_url.startswith("postgresql"):
        subprocess.run(["pg_dump", "--file", tmp_path / "dump", database_url], check=True)
