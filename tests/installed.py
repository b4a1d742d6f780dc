"""Checks an installed `sojourn` command from an empty folder. Run by .ci/check-install."""

import json
import subprocess
import sys

from tests.support import post, server

if __name__ == "__main__":
    program, folder = sys.argv[1:]
    example = json.loads(subprocess.check_output([program, "example", "life-tables"], cwd=folder))
    with server("sqlite:///sojourn.db", [program], cwd=folder) as (_, client):
        run = post(client, "life-tables", example)
        assert client.post(f"/v1/runs/{run['id']}/replay").json()["identical"]
        quote = json.loads(subprocess.check_output([program, "example", "quotes"], cwd=folder))
        assert post(client, "quotes", quote)["headline"]["premium"] > 0
        assert client.get("/docs").status_code == 200
        assert client.get("/new/life-tables").status_code == 200
