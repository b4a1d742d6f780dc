"""Builders and readers that the tests share."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx2
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
PUBLIC = Path(os.environ.get("SOJOURN_TEST_DATA", ROOT.parent / "shared" / "public"))

STATES = ["active", "dependent", "dead"]
RATES = {
    ("active", "dependent"): 0.1,
    ("active", "dead"): 0.05,
    ("dependent", "active"): 0.3,
    ("dependent", "dead"): 0.2,
}
FIRST_REQUEST = {"model": {"ref": "builtin.beekman-frye-male"}, "closure": "truncate"}


def sampled(cases, one_in):
    """Parameters, of which `make test` tries a sample and `make test-thorough` all."""
    return [
        pytest.param(case, marks=[pytest.mark.thorough] if place % one_in else [])
        for place, case in enumerate(cases)
    ]


def paper(name):
    return pd.read_csv(ROOT / "tests" / "papers" / "data" / f"{name}.csv")


def public(name):
    """A file of other people's data, which the project may not hold."""
    if not (PUBLIC / name).exists():
        pytest.skip(f"{name} is third-party data; put it in the folder SOJOURN_TEST_DATA names")
    return PUBLIC / name


def table(values=RATES, measure="rate", ages=range(65, 70), states=STATES, **fields):
    """A transition table. Each value is a number or a function of age."""
    rows = [
        {"age": age, "from": a, "to": b, "value": value(age) if callable(value) else value}
        for age in ages
        for (a, b), value in values.items()
    ]
    return {"type": "transition_table", "states": states, "measure": measure, "rows": rows} | fields


def laws(parameters=RATES, states=STATES, **fields):
    """Gompertz-Makeham laws. Each is a constant or (a, b, c)."""
    transitions = []
    for (a, b), law in parameters.items():
        terms = dict(zip("abc", law if isinstance(law, tuple) else (law, 0, 0), strict=True))
        transitions.append({"from": a, "to": b, "law": {"type": "gompertz_makeham"} | terms})
    return {"type": "intensity_laws", "states": states, "transitions": transitions} | fields


def mortality(values, measure="probability", **fields):
    rows = [{"age": age, "value": value} for age, value in dict(values).items()]
    return {"type": "mortality_table", "measure": measure, "rows": rows} | fields


SICKNESS_STATES = ["healthy", "sick", "dead"]
SICKNESS_LAWS = {  # Dickson, Hardy and Waters' Standard Sickness-Death model
    ("healthy", "sick"): (4e-4, 3.47e-6, 0.138),
    ("healthy", "dead"): (5e-4, 7.58e-5, 0.087),
    ("sick", "healthy"): (0, 3.47e-6 * 2.718281828459045 ** (0.138 * 110), -0.138),
    ("sick", "dead"): (1.4 * 5e-4, 1.4 * 7.58e-5, 0.087),
}


def post(client, calculation, request):
    response = client.post(f"/v1/{calculation}", json=request)
    assert response.status_code == 201, response.text
    return response.json()


def frame(run, name, **where):
    """A result table, from a run's JSON or a library result, filtered by column values."""
    rows = pd.DataFrame(run["result"][name] if isinstance(run, dict) else run.tables[name])
    for column, value in where.items():
        rows = rows[rows[column] == value]
    return rows


def one(run, name, column, **where):
    """The one value of a column in the matching row; of the base scenario by default."""
    (value,) = frame(run, name, **{"scenario": "base"} | where)[column]
    return value


def codes(run):
    return {w["code"] for w in (run["warnings"] if isinstance(run, dict) else run.warnings)}


def refusal(response, status=422):
    """The pointer and detail of a problem's first error."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    first = response.json()["errors"][0]
    return first["pointer"], first["detail"]


def assert_refused(client, calculation, request, pointer, words):
    at, detail = refusal(client.post(f"/v1/{calculation}", json=request))
    assert at == pointer and words in detail, (at, detail)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


SOJOURN = (sys.executable, "-m", "sojourn")


def command(url, *arguments, **options):
    environment = os.environ | {"SOJOURN_DATABASE_URL": url}
    return subprocess.run(
        [*SOJOURN, *map(str, arguments)], env=environment, capture_output=True, text=True, **options
    )


def eventually(check, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def family(pid):
    """A process and all its descendants, on Linux."""
    found = [pid]
    for task in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += [own for child in task.read_text().split() for own in family(int(child))]
    return found


@contextmanager
def server(url, program=SOJOURN, cwd=None, **settings):
    """A real `sojourn serve` on loopback: its process, and a client."""
    port = free_port()
    environment = os.environ | {"SOJOURN_DATABASE_URL": url, "SOJOURN_LOG_LEVEL": "warning"}
    environment |= {f"SOJOURN_{name.upper()}": str(value) for name, value in settings.items()}
    process = subprocess.Popen(
        [*program, "serve", "--port", str(port)],
        env=environment,
        cwd=cwd,
        stdout=subprocess.DEVNULL,
    )

    def answers():
        assert process.poll() is None, "the server stopped"
        try:
            return client.get("/health")
        except httpx2.TransportError:
            return None

    try:
        with httpx2.Client(
            base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False
        ) as client:
            eventually(answers)
            yield process, client
    finally:
        process.kill()
        process.wait()


def prevalence(values, state="disabled", **columns):
    rows = [
        {"age": age, "state": state, "value": value} | columns
        for age, value in dict(values).items()
    ]
    return {"type": "prevalence_table", "rows": rows}


def records(rows):
    """A data frame's rows as JSON, without the missing cells."""
    return [{k: v for k, v in row.items() if pd.notna(v)} for row in rows.to_dict("records")]
