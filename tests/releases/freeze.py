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
from tests.pricing.manuals import manual, quote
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
    fill_as_an_insurer(client)


def fill_as_an_insurer(client):
    """Approvals, a withdrawal, quotes that are kept and erased, and a study of stored files."""
    for version, times in enumerate((1, 1.1), 1):
        post(client, "parameter-sets", {"name": "care", "content": manual(times)})
        approval = {"parameter_set": "care", "version": version, "effective_from": "2027-01-01"}
        latest = post(client, "approvals", approval | {"reason": "Filed"})
        post(client, "quotes", quote())
    withdrawal = {"reason": "Mistyped"}
    client.post(f"/v1/approvals/{latest['id']}/withdraw", json=withdrawal).raise_for_status()
    erasure = {"run": post(client, "quotes", quote())["id"], "whole": True, "reason": "Asked"}
    client.post("/v1/erasures", json=erasure).raise_for_status()
    study = CALCULATIONS["experience-studies"].example
    for name in ("census", "claims"):
        post(client, "parameter-sets", {"name": name, "content": study[name]})
    stored = {name: {"ref": name} for name in ("census", "claims")}
    revised = {"run": post(client, "experience-studies", study | stored)["id"]}
    post(client, "parameter-sets", {"name": "revised", "content": revised})


def keep_sqlite(kept):
    with tempfile.TemporaryDirectory() as folder:
        with server(url := f"sqlite:///{folder}/sojourn.db") as (_, client):
            fill(client)
            (kept / "head.json").write_text(json.dumps(client.get("/v1/audit/head").json()))
        quotes = ("--kind", "quotes", "--before", "2999-01-01")
        command(url, "archive", "create", kept / "archive.zip", *quotes, check=True)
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
