"""Which version is in force, who may say so, and what a quote then uses."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from sojourn.runs import access
from tests.pricing.manuals import DATE, manual, quote
from tests.store.test_audit import drop_triggers, faults
from tests.store.test_records import sql
from tests.support import codes, post, refusal, server
from tests.valuation.basis_u import BASIS, care, on_u


def save(client, times=1):
    return post(client, "parameter-sets", {"name": "care", "content": manual(times)})["version"]


def approval(version, effective_from="2027-01-01", name="care"):
    fields = {"parameter_set": name, "version": version, "effective_from": effective_from}
    return fields | {"reason": "Filed"}


def withdraw(client, approved):
    return client.post(f"/v1/approvals/{approved['id']}/withdraw", json={"reason": "Mistyped"})


def version_quoted(client, **fields):
    return post(client, "quotes", quote(**fields))["parameter_sets"][0]["version"]


def test_a_quote_takes_the_version_approved_for_its_date(client):
    save(client), save(client, 1.1), save(client, 1.2)
    assert refusal(client.post("/v1/quotes", json=quote()))[0] == "/manual"
    post(client, "approvals", approval(2, "2027-07-01"))
    post(client, "approvals", approval(1))
    days = ("2027-01-01", "2027-06-30", "2027-07-01")
    assert [version_quoted(client, date=day) for day in days] == [1, 1, 2]
    assert "2026-12-31" in refusal(client.post("/v1/quotes", json=quote(date="2026-12-31")))[1]
    assert not codes(post(client, "quotes", quote({"ref": "care@1"})))
    assert codes(post(client, "quotes", quote({"ref": "care@3"}))) == {"manual_not_approved"}


def test_a_withdrawal_restores_the_earlier_version_and_the_past_stays_known(client):
    save(client), save(client, 1.1)
    first, second = (post(client, "approvals", approval(version)) for version in (1, 2))
    run = post(client, "quotes", quote())
    assert withdraw(client, second).json()["withdrawal"]["reason"] == "Mistyped"
    assert withdraw(client, second).status_code == 409
    assert version_quoted(client) == 1

    def in_force(**query):
        return client.get("/v1/parameter-sets/care/approved", params={"date": DATE} | query)

    assert in_force().json()["id"] == first["id"]
    assert in_force(known_at=run["created_at"]).json()["id"] == second["id"]
    assert in_force(known_at="2020-01-01T00:00:00Z").status_code == 404
    assert client.post(f"/v1/runs/{run['id']}/replay").json()["identical"]
    assert [own["version"] for own in client.get("/v1/approvals").json()["items"]] == [2, 1]


def test_approvals_cannot_be_edited_and_are_in_the_chain(client, database_url):
    save(client), save(client, 1.1)
    approved = post(client, "approvals", approval(1))
    post(client, "quotes", quote())
    assert not faults(client)
    with pytest.raises(sa.exc.DBAPIError):
        sql(client, "UPDATE approvals SET version = 2")
    drop_triggers(client, database_url)
    sql(client, "UPDATE approvals SET version = 2")
    assert f"approval {approved['id']} has been edited" in " ".join(faults(client))


def test_each_key_has_its_part(connect, sqlite_url):
    client = connect(sqlite_url)
    roles = ("writer", "approver", "quoter", "admin")
    keys = {role: access.create_key(client.app.state.service, role, role) for role in roles}

    def signed(role):
        client.headers["X-API-Key"] = keys[role]
        return client

    save(signed("admin"))
    for role in ("admin", "writer", "quoter"):
        assert signed(role).post("/v1/approvals", json=approval(1)).status_code == 403
    assert post(signed("approver"), "approvals", approval(1))["created_by"] == "approver"
    assert signed("approver").post("/v1/quotes", json=quote()).status_code == 403
    others = post(signed("writer"), "quotes", quote())
    own = post(signed("quoter"), "quotes", quote())
    assert client.get(f"/v1/runs/{own['id']}").status_code == 200
    assert client.get("/v1/manuals/care/attributes", params={"date": DATE}).status_code == 200
    for path in (f"runs/{others['id']}", "runs", "parameter-sets/care"):
        assert client.get(f"/v1/{path}").status_code in (403, 404), path
    assert client.post("/v1/valuations", json=on_u(care())).status_code == 403
    save(signed("writer"), 1.1)
    for unapproved in ({"ref": "care@2"}, manual()):
        assert signed("quoter").post("/v1/quotes", json=quote(unapproved)).status_code == 403
    # It is the author of the version, and not of the latest one, who may not approve it.
    assert signed("admin").post("/v1/approvals", json=approval(1)).status_code == 403
    save(signed("admin"), 1.2)
    assert post(signed("admin"), "approvals", approval(2))["version"] == 2


@pytest.mark.parametrize(("setting", "unpinned"), [("latest", 2), ("approved", 1)])
def test_a_reference_can_ask_for_the_approved_version(connect, sqlite_url, setting, unpinned):
    client = connect(sqlite_url, unpinned_references=setting)
    for rate in (0.04, 0.05):
        content = {"type": "basis"} | BASIS | {"interest": rate}
        post(client, "parameter-sets", {"name": "u", "content": content})
    request = {name: own for name, own in on_u(care()).items() if name not in BASIS}
    answer = client.post("/v1/valuations", json=request | {"basis": {"ref": "u@approved"}})
    assert "approved" in refusal(answer)[1]
    post(client, "approvals", approval(1, "2020-01-01", "u"))
    for ref, version in (("u@approved", 1), ("u", unpinned), ("u@2", 2)):
        run = post(client, "valuations", request | {"basis": {"ref": ref}})
        assert run["parameter_sets"][0]["version"] == version


def test_a_pricing_system_learns_what_to_ask(connect, sqlite_url):
    client = connect(sqlite_url)
    content = manual(eligibility={"age": {"to": 75}, "class": ["preferred", "standard"]})
    post(client, "parameter-sets", {"name": "care", "content": content})
    post(client, "approvals", approval(1))
    found = client.get("/v1/manuals/care/attributes", params={"date": DATE}).json()
    attributes = {own["name"]: own for own in found["attributes"]}
    assert attributes["class"]["choices"] == ["preferred", "standard"]
    assert attributes["age"]["ranges"] == [{"least": 40, "most": 75}]
    assert attributes["daily_benefit"]["kind"] == "number" and found["modes"]["monthly"] == 0.09


def test_no_server_quotes_a_version_after_its_withdrawal_is_answered(postgresql_url):
    with (
        server(postgresql_url, processes=1) as (_, first),
        server(postgresql_url, processes=1) as (_, second),
        ThreadPoolExecutor(4) as callers,
    ):
        save(first), save(first, 1.1)
        post(first, "approvals", approval(1))

        def versions():
            return set(callers.map(version_quoted, [first, second] * 4))

        for one, other in [(first, second), (second, first)] * 3:
            assert versions() == {1}
            approved = post(one, "approvals", approval(2))
            assert versions() == {2}
            assert withdraw(other, approved).status_code == 200
        assert versions() == {1}
