import json
import re

import pytest

from tests.support import ROOT, post

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REQUESTS = [
    pytest.param(name, body, id=f"{page.stem}-{index}")
    for page in PAGES
    for index, (name, body) in enumerate(
        re.findall(r"```json (\S+)\n(.*?)```", page.read_text(), re.S)
    )
]


@pytest.mark.parametrize(("calculation", "body"), REQUESTS)
def test_a_request_in_the_docs_runs(api, calculation, body):
    assert post(api, calculation, json.loads(body))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
