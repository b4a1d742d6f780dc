import json

from tests.support import FIRST_REQUEST, ROOT, command

EXAMPLE = ROOT / "examples" / "life-tables.beekman-frye.json"


def test_run_prints_a_table_and_records_the_run(sqlite_url, connect):
    finished = command(sqlite_url, "run", "life-tables", EXAMPLE)
    (line,) = (line for line in finished.stdout.splitlines() if " active " in line)
    assert round(float(line.split()[3]), 3) == 11.018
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
