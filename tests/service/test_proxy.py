"""The manual's configuration, and a careless one, in a real nginx."""

import re
import shutil
import subprocess
from contextlib import contextmanager

import httpx2
import pytest

from tests.support import FIRST_REQUEST, ROOT, command, eventually, free_port, server

MANUAL = re.search(r"```nginx\n(.*?)```", (ROOT / "docs" / "operations.md").read_text(), re.S)[1]
BARE = "location / { proxy_pass http://127.0.0.1:8000; }"


@contextmanager
def nginx(folder, locations):
    if not (program := shutil.which("nginx")):
        pytest.skip("needs nginx")
    port, kinds = free_port(), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off; "
        f"{paths} server {{ listen 127.0.0.1:{port}; {locations} }} }}"
    )
    with subprocess.Popen([program, "-e", "stderr", "-c", folder / "nginx.conf"]) as process:
        try:
            eventually((folder / "pid").exists, 10)
            with httpx2.Client(
                base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60
            ) as client:
                yield client
        finally:
            process.kill()


@pytest.mark.thorough
def test_behind_nginx_a_key_is_needed_and_every_link_keeps_the_prefix(sqlite_url, tmp_path):
    with (
        server(sqlite_url) as (_, direct),
        nginx(tmp_path, (MANUAL + BARE).replace("8000", str(direct.base_url.port))) as client,
    ):
        assert direct.get("/v1/runs").status_code == 200
        for prefix in ("", "/sojourn"):
            refused = client.post(f"{prefix}/v1/erasures", json={"run": "x", "reason": "x"})
            assert refused.status_code == 403 and "keys create" in refused.json()["detail"]

        client.headers["X-API-Key"] = command(sqlite_url, "keys", "create", "me").stdout.split()[-1]
        made = client.post("/sojourn/v1/life-tables", json=FIRST_REQUEST)
        run = made.json()
        assert made.headers["location"] == f"/sojourn/v1/runs/{run['id']}"
        links = {table["url"] for table in run["tables"].values()}
        for page in ("", "docs", f"runs/{run['id']}"):
            text = client.get(f"/sojourn/{page}", follow_redirects=True).raise_for_status().text
            links |= set(re.findall(r"""(?:href=|src=|action=|url: )["'](/[^"']*)""", text))
        assert len(links) > 10 and all(link.startswith("/sojourn/") for link in links), links
        assert client.get("/sojourn/openapi.json").json()["servers"] == [{"url": "/sojourn"}]
        slash = client.get("/sojourn/v1/runs/", follow_redirects=True)
        assert slash.url.path == "/sojourn/v1/runs" and slash.url.port == client.base_url.port
        rows = "id,age\n" + "".join(f"policy-{number},70\n" for number in range(100_000))
        upload = "/sojourn/v1/parameter-sets/upload?name=book&type=policies"
        assert client.post(upload, content=rows, timeout=60).status_code == 201


@pytest.mark.parametrize("sent", ["/v1/life-tables", "/ltc/v1/life-tables"])
def test_a_root_path_holds_whether_or_not_the_proxy_strips_it(connect, sqlite_url, sent):
    made = connect(sqlite_url, root_path="/ltc").post(sent, json=FIRST_REQUEST)
    assert made.headers["location"] == f"/ltc/v1/runs/{made.json()['id']}"
