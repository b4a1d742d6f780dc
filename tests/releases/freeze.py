"""Keeps what this version writes, for later ones to be tested on."""

import json
import lzma
import tempfile
from pathlib import Path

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


if __name__ == "__main__":
    kept = Path(__file__).parent / __version__
    kept.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        with server(url := f"sqlite:///{folder}/sojourn.db") as (_, client):
            fill(client)
            (kept / "head.json").write_text(json.dumps(client.get("/v1/audit/head").json()))
        command(url, "backup", copy := Path(folder) / "copy.db", check=True)
        for name, path in {
            "sojourn.db": copy,
            "openapi.json": ROOT / "openapi/openapi.json",
        }.items():
            (kept / f"{name}.xz").write_bytes(lzma.compress(path.read_bytes()))
