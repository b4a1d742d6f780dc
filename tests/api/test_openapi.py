import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sojourn.calculations.registry import CALCULATIONS
from tests.support import ROOT, post, server

EXAMPLES = sorted((ROOT / "examples").glob("*.json"))


def test_the_committed_document_is_current(api):
    committed = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    assert committed == api.get("/openapi.json").json(), "run `make openapi`"


def test_every_field_is_described(api):
    schemas = api.get("/openapi.json").json()["components"]["schemas"]
    bare = [
        f"{name}.{field}"
        for name, schema in schemas.items()
        for field, shape in schema.get("properties", {}).items()
        if field != "type" and "description" not in shape
    ]
    assert not bare


def test_the_docs_page_loads_nothing_from_another_host(api):
    page = api.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert assets and "://" not in page
    assert {api.get(asset).status_code for asset in assets} == {200}


@pytest.mark.parametrize("name", CALCULATIONS)
def test_every_calculation_has_an_example_and_a_page(api, name):
    operation = api.get("/openapi.json").json()["paths"][f"/v1/{name}"]["post"]
    post(api, name, operation["requestBody"]["content"]["application/json"]["example"])
    assert any(path.name.startswith(f"{name}.") for path in EXAMPLES)
    assert any(f"POST /v1/{name}`" in page.read_text() for page in (ROOT / "docs").glob("*.md"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_runs_and_replays(api, path):
    run = post(api, path.name.split(".")[0], json.loads(path.read_text()))
    assert any(link["rows"] for link in run["tables"].values())
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


@pytest.mark.thorough
def test_generated_requests_find_no_fault_and_no_departure_from_the_schema(sqlite_url, tmp_path):
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,"
        "response_headers_conformance,response_schema_conformance,negative_data_rejection"
    )
    with server(sqlite_url) as (_, client):
        finished = subprocess.run(
            [
                *(Path(sys.executable).parent / "schemathesis", "run"),
                *(str(client.base_url.join("/openapi.json")), "--checks", checks),
                *("--seed", "1", "--max-examples", "6", "--phases", "examples,fuzzing"),
                *("--suppress-health-check", "all", "--generation-database", "none"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert finished.returncode == 0, finished.stdout[-6000:] + finished.stderr


def test_the_document_keeps_to_forms_that_generators_of_clients_read(api):
    response = api.get("/openapi.json")
    assert "patternProperties" not in response.text
    assert response.text.count('"title":"SetReference"') == 1
    for path, media_type in [
        ("/v1/runs/{id}/bundle", "application/zip"),
        ("/metrics", "text/plain"),
    ]:
        content = response.json()["paths"][path]["get"]["responses"]["200"]["content"]
        assert list(content) == [media_type]
