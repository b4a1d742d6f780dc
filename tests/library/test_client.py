"""The client, and the manual's recipes and notebooks, against a real server."""

import math
import re
import shutil

import httpx2
import nbclient
import nbformat
import pytest

import sojourn
from sojourn.library import connection
from tests.support import FIRST_REQUEST, ROOT, laws, mortality, server


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with server(f"sqlite:///{tmp_path_factory.mktemp('client') / 'sojourn.db'}") as (_, http):
        yield str(http.base_url)


@pytest.fixture
def remote(url):
    with sojourn.Client(url) as client:
        yield client


def test_a_server_gives_the_same_result_and_the_same_errors(remote):
    here, there = (way.calculate("life-tables", FIRST_REQUEST) for way in (sojourn, remote))
    assert (here.tables, here.headline) == (there.tables, there.headline)
    assert remote.result(there.run_id) == there
    with pytest.raises(sojourn.InvalidRequestError) as caught:
        remote.calculate("life-tables", FIRST_REQUEST | {"closure": "never"})
    assert caught.value.errors[0].pointer == "/closure"
    with pytest.raises(sojourn.CalculationFailedError):
        remote.submit("life-tables", {"model": mortality({60: 0.0})}).result(timeout=60)


def test_a_lost_answer_and_a_busy_server_store_one_run(remote, monkeypatch):
    send, pauses, faults = remote._connection.http.request, [], ["busy", "lost"]

    def unreliable(method, path, **options):
        fault = faults.pop() if faults else None
        if fault == "busy":
            return httpx2.Response(503, headers={"Retry-After": "7"})
        answer = send(method, path, **options)
        if fault == "lost":
            raise httpx2.ReadError("the connection broke")
        return answer

    monkeypatch.setattr(remote._connection.http, "request", unreliable)
    monkeypatch.setattr(connection.time, "sleep", pauses.append)
    result = remote.calculate("life-tables", FIRST_REQUEST | {"label": "only once"})
    assert remote.runs(label="only once")["id"].tolist() == [result.run_id]
    assert len(pauses) == 2 and pauses[1] >= 7


def test_the_python_recipes_run_as_printed(url, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for recipe in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
            exec(recipe.replace("http://localhost:8000", url), {})
    printed = capsys.readouterr().out
    assert "At 65: " in printed and "first_state_years" in printed and "True" in printed


def last_outputs(name):
    """What a notebook of under 15 lines shows last, and the text that it showed before."""
    notebook = nbformat.read(ROOT / "examples" / f"{name}.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert sum(bool(line) for cell in cells for line in cell.source.splitlines()) < 15
    nbclient.execute(notebook, cwd=ROOT / "examples", timeout=120)
    shown = [output.data for cell in cells for output in cell.outputs if "data" in output]
    return shown[-1], " ".join(own["text/plain"] for own in shown)


def test_the_notebook_of_a_health_expectancy():
    chart, text = last_outputs("health-expectancy")
    assert "image/png" in chart and re.search(r"At 65: 19\.\d years, 1\d\.\d of them healthy", text)


def test_the_notebook_of_a_fit_comes_near_the_premium_of_the_true_rates():
    chart, text = last_outputs("fit-to-premium")
    at_75_and_slope = {
        ("well", "ill"): (-3.2, 0.07),
        ("ill", "well"): (-1.6, -0.03),
        ("well", "dead"): (-3.9, 0.09),
        ("ill", "dead"): (-2.0, 0.05),
    }
    true = {move: (0, math.exp(a - 75 * b), b) for move, (a, b) in at_75_and_slope.items()}
    flows = [
        {"name": "premium", "kind": "premium", "in_states": ["well"]},
        {"name": "care", "kind": "benefit", "in_states": ["ill"], "amount": 30_000},
    ]
    request = {
        "model": laws(true, ["well", "ill", "dead"]),
        "interest": 0.04,
        "policy": {"age": 65},
    }
    request["product"] = {"type": "product", "cash_flows": flows}
    expected = sojourn.calculate("valuations", request).headline["premium"]
    premium = float(re.search(r"The premium is ([\d,.]+)", text)[1].replace(",", ""))
    assert "image/png" in chart
    assert premium == pytest.approx(expected, rel=0.25)  # about two standard errors
