"""Keys in the chain, and signatures that an auditor checks offline."""

import base64
import json
import re

import pytest
import sqlalchemy as sa
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from sojourn.errors import InvalidRequestError
from sojourn.runs import access, archives, audit, bundles, signatures
from tests.store.test_audit import drop_triggers, faults
from tests.store.test_records import sql
from tests.store.test_retirement import archive, edited
from tests.support import FIRST_REQUEST, ROOT, command, post

EDITS = {
    "UPDATE api_keys SET role = 'admin', name = 'bo' WHERE name = 'ana'": "key bo is not in",
    "UPDATE api_keys SET role = 'admin' WHERE name = 'ana'": "key ana has been edited",
    "UPDATE api_keys SET revoked_at = NULL": "revocation old has been removed",
    "DELETE FROM api_keys": "key ana has been removed",
}


@pytest.mark.parametrize(("statement", "words"), EDITS.items())
def test_a_key_cannot_be_edited_unseen(client, database_url, statement, words):
    service = client.app.state.service
    for name in ("ana", "old"):
        access.create_key(service, name, "reader")
    access.revoke_key(service, "old")
    assert faults(client) == []
    with pytest.raises(sa.exc.DBAPIError):
        sql(client, statement)
    drop_triggers(client, database_url)
    sql(client, statement)
    assert any(words in fault for fault in faults(client))
    assert client.get("/v1/runs").status_code == 401


def test_the_documented_grants_serve_and_make_no_key(connect, postgresql_url):
    command(postgresql_url, "migrate", check=True)
    owner, url = connect(postgresql_url), sa.make_url(postgresql_url)
    key, role = access.create_key(owner.app.state.service, "ana", "admin"), f"{url.database}_role"
    grants = re.search(r"```sql\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)[1]
    sql(owner, f"CREATE ROLE {role}")
    try:
        sql(owner, grants.replace("sojourn;", f"{role};"))
        client = connect(
            url.update_query_dict({"options": f"-c role={role}"}).render_as_string(False)
        )
        client.headers["X-API-Key"] = key
        run = post(client, "life-tables", FIRST_REQUEST)
        post(client, "erasures", {"run": run["id"], "whole": True, "reason": "Asked"})
        assert sql(client, "SELECT has_table_privilege('api_keys', 'INSERT, UPDATE')") == [(False,)]
    finally:
        sql(owner, f"DROP OWNED BY {role}; DROP ROLE {role}")


@pytest.fixture
def signing(connect, sqlite_url, tmp_path):
    public = signatures.create_key(key := tmp_path / "key.pem").encode()
    client = connect(sqlite_url, signing_key_file=key)
    return client, public, post(client, "life-tables", FIRST_REQUEST)


def test_a_signed_head_is_a_plain_ed25519_signature(signing, tmp_path):
    client, public, _ = signing
    head = client.get("/v1/audit/head").json()
    message, _, signature = head["signed"].rpartition(".")
    load_pem_public_key(public).verify(base64.urlsafe_b64decode(signature + "=="), message.encode())
    assert (
        json.loads(base64.urlsafe_b64decode(message.split(".")[1] + "=="))["head"] == head["head"]
    )
    with pytest.raises(InvalidRequestError, match="not signed with that key"):
        audit.head_in(head["signed"], signatures.create_key(tmp_path / "other.pem").encode())


def test_a_bundle_that_names_another_maker_fails_its_signature(signing, api, tmp_path):
    client, public, run = signing
    limits = client.app.state.service.settings
    (path := tmp_path / "run.zip").write_bytes(client.get(f"/v1/runs/{run['id']}/bundle").content)
    assert bundles.replay(path.read_bytes(), limits, public).identical
    forged = edited(path, "run.json", lambda text: text.replace(b"anonymous", b"ana")).read_bytes()
    with pytest.raises(InvalidRequestError, match="edited since it was signed"):
        bundles.replay(forged, limits, public)
    unsigned = api.get(f"/v1/runs/{post(api, 'life-tables', FIRST_REQUEST)['id']}/bundle").content
    with pytest.raises(InvalidRequestError, match="not signed"):
        bundles.replay(unsigned, limits, public)


def test_an_archive_that_is_rewritten_fails_its_signature(signing, tmp_path):
    client, public, _ = signing
    forged = edited(archive(client, tmp_path / "old.zip"), "archive.json", lambda text: text + b" ")
    with (
        pytest.raises(InvalidRequestError, match="since it was signed"),
        archives.opened(forged) as file,
    ):
        file.verify(public)


def test_a_public_key_in_place_of_the_private_one_is_named(signing, tmp_path):
    client, public, _ = signing
    (tmp_path / "key.pem").write_bytes(public)
    assert "SOJOURN_SIGNING_KEY_FILE" in client.get("/v1/audit/head").json()["detail"]
