import json
import re

import pytest

from tests.support import FIRST_REQUEST, ROOT, command, post

EXAMPLE = ROOT / "examples" / "life-tables.beekman-frye.json"


def test_run_prints_a_table_and_records_the_run(sqlite_url, connect):
    finished = command(sqlite_url, "run", "life-tables", EXAMPLE)
    assert finished.stdout.startswith("At 65: 13.1 years, 11.0 of them active.")
    assert re.search(r"base +65 +active +11.02 +84.0%", finished.stdout)
    (run,) = connect(sqlite_url).get("/v1/runs").json()["items"]
    assert run["id"] in finished.stderr


def test_run_reads_standard_input_and_prints_json_or_plain_text(sqlite_url):
    request = json.dumps(FIRST_REQUEST | {"scenarios": [{"name": "[/bold]"}]})
    finished = command(sqlite_url, "run", "life-tables", "-", "--json", input=request)
    assert json.loads(finished.stdout)["status"] == "succeeded"
    finished = command(sqlite_url, "run", "life-tables", "-", "--table", "occupancy", input=request)
    assert finished.stdout.count("[/bold]") == 36 * 3


def test_errors_are_messages_not_tracebacks(sqlite_url):
    for finished, words in [
        (command(sqlite_url, "run", "life-tables", "-", input='{"model": 1}'), "/model"),
        (command(sqlite_url, "run", "tables", EXAMPLE), "'life-tables'"),
        (command("mysql://x", "migrate"), "SOJOURN_DATABASE_URL"),
    ]:
        assert finished.returncode == 1
        assert words in finished.stderr and "Traceback" not in finished.stderr


@pytest.mark.thorough
def test_runs_are_listed_shown_compared_and_written_out(sqlite_url, connect, tmp_path):
    def sojourn(*arguments):
        return command(sqlite_url, *arguments, check=True, cwd=tmp_path).stdout

    client, request = connect(sqlite_url), json.loads(sojourn("example", "valuations"))
    first = post(client, "valuations", request | {"label": "Cheap \u202e"})
    second = post(client, "valuations", request | {"interest": 0.02, "label": "Dear one"})
    low, high = (run["headline"]["premium"] for run in (first, second))
    listed = sojourn("runs", "list", "--where", f"premium>{low + 1}")
    assert f"premium {high:,.2f}" in listed and first["id"] not in listed
    shown = sojourn("runs", "show", first["id"])
    assert f"The premium is {low:,.2f} a year" in shown and "\u202e" not in shown
    compared = sojourn("runs", "compare", first["id"], "latest")
    assert f"{high / low - 1:+.1%}" in compared and re.search("Interest +4% +2%", compared)
    exported = sojourn("runs", "export", "latest", "summary", "--columns", "premium")
    assert exported.split() == ["premium", repr(high)]
    sojourn("runs", "workbook", "latest")
    assert len(list(tmp_path.glob("dear-one-*.xlsx"))) == 1
    sojourn("runs", "report", "latest", "-o", "r.html")
    assert f"{high:,.2f}" in (tmp_path / "r.html").read_text()
