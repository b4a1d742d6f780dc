"""Tokens of the company's provider, the record of reading, and bad keys."""

import logging
import time

import httpx2
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from sojourn.api import allowances
from sojourn.runs import access
from tests.pricing.manuals import manual
from tests.pricing.test_approvals import approval
from tests.service.issuer import running_issuer
from tests.support import FIRST_REQUEST, eventually, post


@pytest.fixture
def issuer(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with running_issuer() as own:
        yield own


@pytest.fixture
def trusting(connect, sqlite_url, issuer):
    settings = {"oidc_issuer": issuer.url, "oidc_audience": "sojourn", "oidc_client_id": "pages"}
    return lambda url=sqlite_url, **more: connect(url, **settings | more)


def status(client, token):
    return client.get("/v1/runs", headers={"Authorization": f"Bearer {token}"}).status_code


def test_a_tokens_subject_is_its_caller_and_cannot_approve_its_own(trusting, issuer, database_url):
    client = trusting(database_url)
    assert client.get("/v1/runs").status_code == 401
    client.headers["Authorization"] = f"Bearer {issuer.token(roles=['writer', 'approver'])}"
    assert (
        post(client, "parameter-sets", {"name": "care", "content": manual()})["created_by"] == "ana"
    )
    assert client.post("/v1/approvals", json=approval(1)).status_code in (403, 409)
    client.headers["Authorization"] = f"Bearer {issuer.token(sub='bo', roles='approver')}"
    assert post(client, "approvals", approval(1))["created_by"] == "bo"
    assert client.post("/v1/life-tables", json=FIRST_REQUEST).status_code == 403


def test_only_the_providers_tokens_for_us_are_admitted(trusting, issuer):
    client = trusting()
    claims = jwt.decode(issuer.token(), options={"verify_signature": False})
    refused = [
        issuer.token(aud="payroll"),
        issuer.token(iss="http://127.0.0.1"),
        issuer.token(exp=time.time() - 100),
        issuer.token(exp=None),
        issuer.token(sub=None),
        issuer.token(sub="command-line"),
        issuer.token(key=rsa.generate_private_key(65_537, 2_048)),
        jwt.encode(claims, None, "none", {"kid": "1"}),
        jwt.encode(claims, "a secret of thirty-two characters", "HS256", {"kid": "1"}),
        "eyJ.e30.",
    ]
    assert [status(client, token) for token in refused] == [401] * len(refused)
    assert status(client, issuer.token(roles=["cook"])) == 403
    assert status(client, issuer.token()) == 200
    assert status(client, access.create_key(client.app.state.service, "batch", "reader")) == 200


def test_roles_come_from_a_nested_claim_by_the_companys_own_names(trusting, issuer):
    client = trusting(oidc_roles_claim="realm.groups", oidc_roles={"Actuaries": "reader"})
    assert status(client, issuer.token(realm={"groups": ["Actuaries"]})) == 200
    assert status(client, issuer.token(realm={"groups": ["admin"]})) == 403


def test_an_analyst_who_also_quotes_reads_nobodys_rows():
    assert not access.Caller("ana", "analyst, quoter").sight.people
    assert access.Caller("ana", "analyst, reader").sight.people


def test_a_rotated_key_is_fetched_and_the_old_one_ends(trusting, issuer):
    client, old = trusting(), issuer.token()
    assert status(client, old) == 200
    issuer.rotate()
    eventually(lambda: status(client, issuer.token()) == 200, 10)
    assert status(client, old) == 401


def test_a_provider_that_is_down_gives_503_and_keys_still_work(trusting, issuer):
    client, token = trusting(), issuer.token()
    issuer.shutdown()
    issuer.server_close()
    assert status(client, token) == 503
    assert status(client, access.create_key(client.app.state.service, "batch", "reader")) == 200


def test_the_pages_sign_in_through_the_provider(trusting):
    client = trusting()
    assert "company account" in client.get("/sets", headers={"Accept": "text/html"}).text
    away = client.get("/sign-in/provider?next=/sets", follow_redirects=False)
    back = httpx2.get(away.headers["location"]).headers["location"]
    assert client.get(back.replace("state=", "state=x")).status_code == 401
    assert client.get(back.replace("granted", "guessed")).status_code == 401
    page = client.get(back)
    assert page.url.path == "/sets" and "ana (writer)" in page.text


def test_the_log_says_who_read_what_and_whence_a_refusal_came(connect, sqlite_url, caplog):
    client = connect(sqlite_url)
    run = post(client, "life-tables", FIRST_REQUEST)["id"]
    client.headers["X-API-Key"] = access.create_key(client.app.state.service, "ana", "reader")
    with caplog.at_level(logging.INFO, "sojourn.access"):
        client.get(f"/v1/runs/{run}/tables/occupancy?where=age>70")
        client.get("/v1/parameter-sets/builtin.hrs-male")
        client.post("/v1/life-tables", json=FIRST_REQUEST)
        client.get("/v1/runs", headers={"X-API-Key": "guess"})
    table, stored, forbidden, unknown = (r.fields for r in caplog.records if hasattr(r, "fields"))
    assert (table["caller"], table["subjects"]) == ("ana", {"id": run, "name": "occupancy"})
    assert stored["subjects"] == {"name": "builtin.hrs-male"}
    assert (forbidden["caller"], forbidden["address"]) == ("ana", "127.0.0.1")
    assert (unknown["caller"], unknown["address"]) == (None, "127.0.0.1")


def test_repeated_bad_keys_wait_and_a_good_one_does_not(connect, sqlite_url, monkeypatch):
    client, waits = connect(sqlite_url), []
    key = access.create_key(client.app.state.service, "ana", "reader")
    assert status(client, key) == 200

    async def sleep(seconds):
        waits.append(seconds)

    monkeypatch.setattr(allowances, "sleep", sleep)
    statuses = [status(client, f"guess{n}") for n in range(60)]
    assert statuses[:20] == [401] * 20 and 429 in statuses and waits
    waits.clear()
    time.sleep(access.TRUSTED_SECONDS)
    assert status(client, key) == 200 and not waits
