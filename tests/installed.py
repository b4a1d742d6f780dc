"""Checks an installed `sojourn` command from an empty folder. Run by the scripts in .ci."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measure import scratch_postgresql
from sojourn.calculations.registry import CALCULATIONS
from tests.support import ROOT, eventually, family, post, server


def serves_a_life_table_and_a_quote(client, program, folder):
    for name in ("life-tables", "quotes"):
        example = json.loads(subprocess.check_output([program, "example", name], cwd=folder))
        run = post(client, name, example)
        assert client.post(f"/v1/runs/{run['id']}/replay").json()["identical"]
    assert client.get("/docs").is_success and client.get("/new/life-tables").is_success


def uses_every_library(client):
    """Each example, a file, each kind of download, and a job."""
    runs = {name: post(client, name, own.example) for name, own in CALCULATIONS.items()}
    assert round(runs["valuations"]["headline"]["premium"], 2) == 3_400.93  # as in the tutorial
    for path in ("report", "bundle", "tables/summary?format=parquet", "workbook"):
        client.get(f"/v1/runs/{runs['valuations']['id']}/{path}").raise_for_status()
    upload, query = "/v1/parameter-sets/upload", {"name": "own", "type": "mortality_table"}
    file = (ROOT / "examples" / "mortality.csv").read_bytes()
    client.post(upload, params=query, content=file).raise_for_status()
    file = client.get("/v1/parameter-sets/own/versions/1/table?format=xlsx").content
    client.post(upload, params=query, files={"file": file}).raise_for_status()
    later = {"Prefer": "respond-async"}
    job = client.post("/v1/life-tables", json={"model": {"ref": "own"}}, headers=later)
    eventually(lambda: client.get(job.headers["location"]).json()["status"] == "succeeded")


if __name__ == "__main__":
    program, folder, *fully_on = sys.argv[1:]
    with ExitStack() as stack:
        on_postgresql = fully_on == ["postgresql"]
        url = stack.enter_context(scratch_postgresql()) if on_postgresql else "sqlite:///sojourn.db"
        with server(url, [program], cwd=folder) as (process, client):
            serves_a_life_table_and_a_quote(client, program, folder)
            if fully_on:
                uses_every_library(client)
            started = [Path(f"/proc/{pid}/fd/0") for pid in family(process.pid)]
        eventually(lambda: not any(map(Path.is_symlink, started)))  # before their database goes
