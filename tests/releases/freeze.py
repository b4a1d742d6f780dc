"""Keeps what this version writes, on both databases, for later ones to be tested on."""

import json
import lzma
import subprocess
import tempfile
import zipfile
from pathlib import Path

from benchmarks.measure import scratch_postgresql
from sojourn import __version__
from sojourn.calculations.registry import CALCULATIONS
from tests.support import FIRST_REQUEST, ROOT, command, eventually, post, server


def fill(client):
    for name, calculation in CALCULATIONS.items():
        post(client, name, calculation.example)
    query = {"name": "uploaded", "type": "mortality_table", "measure": "rate"}
    client.post(
        "/v1/parameter-sets/upload", params=query, content=b"age,value\n65,0.1\n80,0.2\n"
    ).raise_for_status()
    post(
        client, "life-tables", {"model": {"ref": "uploaded"}, "label": "Tagged", "tags": {"a": "b"}}
    )
    portfolio = CALCULATIONS["portfolio-valuations"].example
    client.post(
        "/v1/parameter-sets", json={"name": "policies", "content": portfolio["policies"]}
    ).raise_for_status()
    post(client, "portfolio-valuations", portfolio | {"policies": {"ref": "policies"}})
    job = client.post("/v1/life-tables", json=FIRST_REQUEST, headers={"Prefer": "respond-async"})
    eventually(lambda: client.get(job.headers["location"]).json()["status"] == "succeeded")


def keep_sqlite(kept):
    with tempfile.TemporaryDirectory() as folder:
        with server(url := f"sqlite:///{folder}/sojourn.db") as (_, client):
            fill(client)
            (kept / "head.json").write_text(json.dumps(client.get("/v1/audit/head").json()))
        command(url, "backup", copy := Path(folder) / "copy.db", check=True)
        (kept / "sojourn.db.xz").write_bytes(lzma.compress(copy.read_bytes()))


def keep_postgresql(kept):
    """As plain statements, and with each run's bundle."""
    with scratch_postgresql() as url:
        with server(url) as (_, client), zipfile.ZipFile(kept / "bundles.zip", "w") as bundles:
            fill(client)
            head = json.dumps(client.get("/v1/audit/head").json())
            for run in client.get("/v1/runs").json()["items"]:
                bundles.writestr(run["id"], client.get(f"/v1/runs/{run['id']}/bundle").content)
        options = ["--inserts", "--no-owner", "--no-privileges", "--exclude-schema=dbos"]
        dump = subprocess.check_output(["pg_dump", *options, url], text=True)
    statements = "".join(line for line in dump.splitlines(True) if not line.startswith("\\"))
    (kept / "postgresql-head.json").write_text(head)
    (kept / "postgresql.sql.xz").write_bytes(lzma.compress(statements.encode()))


if __name__ == "__main__":
    kept = Path(__file__).parent / __version__
    kept.mkdir()
    keep_sqlite(kept)
    keep_postgresql(kept)
    document = (ROOT / "openapi" / "openapi.json").read_bytes()
    (kept / "openapi.json.xz").write_bytes(lzma.compress(document))
