"""The small print of HTTP."""

import json
import stat
from datetime import UTC, datetime, timedelta

from sojourn.runs import access, audit, views
from tests.runs.test_jobs import queue
from tests.service.callers import metric
from tests.support import FIRST_REQUEST, post


def test_head_answers_wherever_get_does_and_allow_lists_every_method(api):
    assert api.head("/health").status_code == api.head("/v1/runs").status_code == 200
    allowed = api.delete("/v1/parameter-sets").headers["allow"]
    assert set(allowed.split(", ")) == {"GET", "HEAD", "POST"}


def test_a_second_prefer_line_is_read_and_a_cancelled_jobs_retry_says_so(connect, sqlite_url):
    client = connect(sqlite_url)
    headers = [("Prefer", "wait=5"), ("Prefer", "respond-async"), ("Idempotency-Key", "k")]
    queued = client.post("/v1/life-tables", json=FIRST_REQUEST, headers=headers)
    assert queued.status_code == 202
    client.post(f"/v1/runs/{queued.json()['id']}/cancel")
    again = client.post("/v1/life-tables", json=FIRST_REQUEST, headers=headers[2:])
    assert again.status_code == 409 and again.json()["run_id"] == queued.json()["id"]


def test_a_gateways_authorization_does_not_hide_the_key_and_keys_expire(client):
    service, now = client.app.state.service, datetime.now(UTC)

    def status(name, expires):
        key = access.create_key(service, name, "reader", expires)
        headers = {"Authorization": "Bearer the-gateways", "X-API-Key": key}
        return client.get("/v1/runs", headers=headers).status_code

    assert status("current", now + timedelta(hours=1)) == 200
    assert status("lapsed", now - timedelta(seconds=1)) == 401


def test_a_key_in_steady_use_ends_when_it_is_revoked_or_expires(client):
    service, end = client.app.state.service, datetime.now(UTC) + timedelta(seconds=1)

    def status(key):
        return client.get("/v1/runs", headers={"X-API-Key": key}).status_code

    brief = access.create_key(service, "brief", "reader", end)
    while datetime.now(UTC) < end:
        status(brief)
    assert status(brief) == 401
    key = access.create_key(service, "used", "reader")
    assert status(key) == 200 and status("guess") == 401
    access.revoke_key(service, "used")
    assert status(key) == 401


def test_a_fault_of_our_own_has_a_request_id(api, monkeypatch):
    monkeypatch.setattr(views, "search", lambda *_: 1 / 0)
    answer = api.get("/v1/runs", headers={"X-Request-ID": "mine"})
    assert (answer.status_code, answer.headers["x-request-id"]) == (500, "mine")


def test_databases_and_backups_are_their_owners_alone(connect, sqlite_url, tmp_path):
    client = connect(sqlite_url)
    post(client, "life-tables", FIRST_REQUEST)
    audit.back_up(client.app.state.service, tmp_path / "copy.db")
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}
    assert {"sojourn.db", "sojourn.db-wal", "copy.db"} <= set(modes)
    assert set(modes.values()) == {0o600}


def test_metrics_show_a_queue_that_no_worker_serves(client):
    assert metric(client, "oldest_queued_job_seconds") == 0
    queue(client, "life-tables", FIRST_REQUEST)
    assert metric(client, "oldest_queued_job_seconds") > 0 and metric(client, "workers") == 0


def test_a_length_may_have_leading_zeros(api):
    body = json.dumps(FIRST_REQUEST)
    headers = {"Content-Length": str(len(body)).zfill(5_000)}
    assert api.post("/v1/life-tables", content=body, headers=headers).status_code == 201
