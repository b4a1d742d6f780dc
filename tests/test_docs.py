"""The manual's requests, recipes and links work, and give what it prints."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sojourn
from sojourn.calculations.registry import CALCULATIONS
from sojourn.runs.headlines import names_of
from tests.experience import lives
from tests.support import ROOT, server

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
REQUESTS = [
    pytest.param(*found, id=f"{page.stem}-{index}")
    for page in PAGES
    for index, found in enumerate(
        re.findall(r"```json (\S+)\n(.*?)```\n(?:\n> ([^\n]*))?", page.read_text(), re.DOTALL)
    )
]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def assert_quotations_in(text, printed):
    quotations = re.findall(r"^> (.*)", text, re.MULTILINE)
    assert quotations and [own for own in quotations if own not in printed] == []


@pytest.mark.parametrize(("calculation", "body", "answer"), REQUESTS)
def test_a_request_gives_the_answer_under_it(calculation, body, answer):
    result = sojourn.calculate(calculation, json.loads(body))
    assert answer in repr(result) and bool(answer) == bool(result.headline)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_the_index_leads_to_every_page():
    index = (DOCS / "README.md").read_text()
    pages = {str(page.relative_to(DOCS)) for page in DOCS.rglob("*.md")} - {"README.md"}
    assert {page for page in pages if f"({page})" not in index} == set()


def test_every_headline_figure_is_listed():
    text = (DOCS / "runs.md").read_text()
    for name in CALCULATIONS:
        assert f"| `{name}` | {', '.join(names_of(name))} |" in text


def test_no_warning_is_listed_that_the_code_lacks():
    """conftest.py checks the other way round, as warnings are raised."""
    source = "".join(path.read_text() for path in (ROOT / "service").rglob("*.py"))
    listed = re.findall(r"^\| `(\w+)`", (DOCS / "warnings.md").read_text(), re.MULTILINE)
    assert [code for code in listed if f'"{code}"' not in source] == []


def test_the_tutorial_for_the_browser():
    table = sojourn.read(ROOT / "examples" / "mortality.csv", type="mortality_table")
    requests = {"life-tables": {"model": table}, "valuations": CALCULATIONS["valuations"].example}
    printed = "".join(repr(sojourn.calculate(*request)) for request in requests.items())
    assert_quotations_in((DOCS / "tutorials" / "browser.md").read_text(), printed)


def test_the_tutorial_for_research(tmp_path, monkeypatch, capsys):
    (tmp_path / "visits.csv").symlink_to(ROOT / "examples" / "visits.csv")
    monkeypatch.chdir(tmp_path)
    text = (DOCS / "tutorials" / "research.md").read_text()
    exec("".join(blocks(text, "python")), {})
    assert_quotations_in(text, capsys.readouterr().out)


def test_the_tutorial_for_a_blocks_year(sqlite_url, monkeypatch, capsys):
    monkeypatch.chdir(ROOT / "examples")
    assert all(Path(name).read_text() == text for name, text in lives.examples().items())
    text = (DOCS / "tutorials" / "year.md").read_text()
    with server(sqlite_url) as (_, client):
        address = client.base_url.netloc.decode()
        exec("".join(blocks(text, "python")).replace("localhost:8000", address), {})
    assert_quotations_in(text, capsys.readouterr().out)


def run_commands(text, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "set -eo pipefail\n" + "".join(blocks(text, "sh"))
    environment = os.environ | {"PATH": path, "no_proxy": "*"}
    return subprocess.check_output(["bash", "-c", script], cwd=folder, env=environment, text=True)


def test_the_tutorial_for_pricing(sqlite_url, tmp_path, monkeypatch):
    text = (DOCS / "tutorials" / "pricing.md").read_text()
    monkeypatch.setenv("SOJOURN_DATABASE_URL", sqlite_url)
    with server(sqlite_url) as (_, client):
        printed = run_commands(
            text.replace("localhost:8000", client.base_url.netloc.decode()), tmp_path
        )
    assert_quotations_in(text, printed)
    assert "True\n" in printed


@pytest.mark.thorough
def test_the_tutorial_for_an_audit(tmp_path):
    text = (DOCS / "tutorials" / "audit.md").read_text()
    assert_quotations_in(text, run_commands(text, tmp_path))
