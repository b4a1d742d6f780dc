import json
import logging
import re

import pytest
from fastapi.testclient import TestClient

from sojourn.api import allowances
from sojourn.logs import JsonFormatter
from sojourn.runs import access
from tests.support import FIRST_REQUEST, command, free_port, post

PUBLIC = {"/health", "/health/live", "/openapi.json", "/docs", "/docs/oauth2-redirect"}


def every_route(app):
    """From the application itself, so that a route added later is walked too."""
    found = set()

    def walk(routes):
        for route in routes:
            walk(getattr(getattr(route, "original_router", None), "routes", ()))
            found.update((method, route.path) for method in getattr(route, "methods", None) or ())

    walk(app.routes)
    documented = {
        (method.upper(), path) for path, item in app.openapi()["paths"].items() for method in item
    }
    assert documented <= found
    return sorted(found)


def test_every_route_refuses_a_missing_revoked_or_too_weak_key(client, monkeypatch):
    monkeypatch.setattr(allowances, "_BAD_KEYS_A_MINUTE", 10_000)
    service = client.app.state.service
    keys = {role: access.create_key(service, role, role) for role in ("reader", "writer", "admin")}
    revoked = access.create_key(service, "gone", "admin")
    access.revoke_key(service, "gone")
    for method, path in every_route(client.app):

        def status(key, method=method, path=path):
            headers = {"Authorization": f"Bearer {key}"} if key else {}
            return client.request(
                method, re.sub(r"\{.*?\}", "1", path), headers=headers
            ).status_code

        if path.startswith(("/sign-in", "/sign-out")):
            continue
        if path in PUBLIC:
            assert status(None) == 200
            continue
        assert [status(key) for key in (None, revoked, "guess")] == [401] * 3, path
        reads = method in ("GET", "HEAD") or path.endswith("{id}/replay")
        for_admins = not reads and ("erasures" in path or "approvals" in path)
        allowed = ["reader", "writer", "admin"][0 if reads else 2 if for_admins else 1 :]
        admitted = [role for role, key in keys.items() if status(key) not in (401, 403)]
        assert admitted == allowed, path


def test_keys_are_made_on_the_command_line_and_name_the_maker_of_each_record(
    sqlite_url, connect, tmp_path
):
    key = command(sqlite_url, "keys", "create", "pricing").stdout.strip()
    client = connect(sqlite_url)
    assert (
        client.post("/v1/life-tables", json=FIRST_REQUEST, auth=("", key)).json()["created_by"]
        == "pricing"
    )
    assert not any(key.encode() in path.read_bytes() for path in tmp_path.iterdir())
    assert "pricing" in command(sqlite_url, "keys", "list").stdout
    assert command(sqlite_url, "keys", "revoke", "pricing").returncode == 0
    assert [client.get("/v1/runs", headers=h).status_code for h in ({"X-API-Key": key}, {})] == [
        401,
        401,
    ]


def test_without_keys_only_this_machines_own_pages_are_served(api, sqlite_url, connect):
    assert api.get("/v1/runs", headers={"Host": "rebound.example"}).status_code == 403
    assert api.get("/v1/runs", headers={"Host": "[::1]:8000"}).status_code == 200
    assert (
        TestClient(api.app, "http://localhost", client=("192.0.2.1", 1)).get("/v1/runs").status_code
        == 403
    )
    for headers, status in [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://localhost"}, 201),
    ]:
        assert (
            api.post("/v1/life-tables", json=FIRST_REQUEST, headers=headers).status_code == status
        )
    assert (
        connect(sqlite_url, allow_anonymous=True)
        .get("/v1/runs", headers={"Host": "a.example"})
        .status_code
        == 200
    )


def test_without_keys_the_server_will_not_listen_beyond_loopback(sqlite_url):
    finished = command(sqlite_url, "serve", "--host", "0.0.0.0", "--port", free_port(), timeout=60)
    assert finished.returncode == 1 and "sojourn keys create" in finished.stderr


def test_the_rate_limit_and_the_bounded_queue_say_when_to_retry(connect, sqlite_url):
    limited = connect(sqlite_url, rate_limit=2)
    responses = [limited.get("/v1/runs") for _ in range(3)]
    assert [r.status_code for r in responses] == [200, 200, 429] and 25 <= int(
        responses[2].headers["Retry-After"]
    ) <= 30
    assert limited.get("/health").status_code == 200
    small = connect(sqlite_url, max_queued_jobs=1)
    first, second = (
        small.post("/v1/life-tables", json=FIRST_REQUEST, headers={"Prefer": "respond-async"})
        for _ in "12"
    )
    assert (first.status_code, second.status_code) == (202, 503) and "Retry-After" in second.headers


def test_a_heavy_request_is_told_to_go_async(connect, sqlite_url):
    response = connect(sqlite_url, max_immediate_work=10).post(
        "/v1/life-tables", json=FIRST_REQUEST
    )
    assert response.status_code == 422 and "Prefer: respond-async" in response.json()["detail"]


@pytest.mark.parametrize("given", ["trace-1", "bad id"])
def test_logs_and_metrics_name_the_route_and_nothing_that_was_sent(api, caplog, given):
    caplog.handler.setFormatter(JsonFormatter())
    post(api, "life-tables", FIRST_REQUEST)
    with caplog.at_level(logging.INFO, "sojourn.access"):
        response = api.get(
            "/v1/runs/secret?label=secret",
            headers={"X-Request-ID": given, "Authorization": "Bearer secret"},
        )
    line = json.loads(caplog.text.splitlines()[-1])
    assert (line["route"], line["status"], line["request_id"]) == (
        "/v1/runs/{id}",
        404,
        response.headers["X-Request-ID"],
    )
    assert (line["request_id"] == given) == (given == "trace-1")
    metrics = api.get("/metrics").text
    assert (
        'route="/v1/life-tables",status="201"' in metrics
        and "secret" not in metrics + json.dumps(line)
    )
