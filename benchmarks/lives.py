"""10,000 lives of distinct ages beside jact: a disability annuity, monthly for 40 years.

jact needs an environment of its own:

    python3 -m venv /path/to/jact && /path/to/jact/bin/pip install jact
    JACT_PYTHON=/path/to/jact/bin/python make bench

jact is compiled and warm, at its default single precision, on the CPU, with 12 steps a year. Its
time runs from an array of ages to an array of values. Sojourn's is `portfolio-valuations` without
its checks, twice: computed from policies held by column, as a stored file is, to values by column;
and as a whole library call, which also validates 10,000 rows of JSON and gives rows back. The
sides take turns.

By duration, jact is timed as it comes, tracking every duration, and also told that nothing changes
after two years. Those take minutes, so it values every 25th and every 5th life, and its time is
multiplied up; `--all` has it value them all.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd

import sojourn
from benchmarks import disability
from benchmarks.disability import AGES, BANDS, MOVES, RECOVERY, SAMPLE, STATES
from benchmarks.measure import agree, peak_megabytes, seconds, show
from sojourn.calculations.engine.plan import plan
from sojourn.calculations.registry import find
from sojourn.limits import Limits
from sojourn.parameters.kit.references import Context
from sojourn.parameters.types.policies import Policies
from tests.support import laws

ANNUITY = {"name": "annuity", "kind": "benefit", "in_states": ["disabled"], "amount": 1}
ANNUITY |= {"timing": "arrears", "frequency": 12}
POLICIES = pd.DataFrame({"id": [f"P{number}" for number in range(len(AGES))], "age": AGES})


def request(by_duration: bool) -> dict:
    rows = [
        {"age": age, "from": move[0], "to": move[1], "duration": duration}
        | {"value": float(disability.rate(np, move, age, duration, True))}
        for age in range(30, 91)
        for move in MOVES
        for duration in (BANDS if move == RECOVERY else [None])
    ]
    table = {"type": "transition_table", "states": STATES, "measure": "rate", "rows": rows}
    model = table if by_duration else laws(MOVES, STATES)
    product = {"type": "product", "term": disability.YEARS, "cash_flows": [ANNUITY]}
    return {
        "bases": [{"name": "all", "model": model, "interest": disability.INTEREST}],
        "products": [{"name": "annuity", "product": product}],
        "checks": 0,
        "outputs": ["policies"],
    }


def by_column(body: dict) -> np.ndarray:
    context = Context(Limits(), lambda _: Policies.from_frame(POLICIES, type="policies"))
    planned = plan(find("portfolio-valuations"), body | {"policies": {"ref": "lives"}}, context)
    return planned.execute().tables["policies"].columns["benefits_value"]


def in_turns(body: dict, task: dict) -> tuple[dict, np.ndarray]:
    """jact's result, and the median times of jact, of Sojourn by column and of its whole call."""
    inline = body | {"policies": {"type": "policies", "rows": POLICIES.to_dict("records")}}
    command = [os.environ["JACT_PYTHON"], "-m", "benchmarks.jact_side", json.dumps(task)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    times = []
    with subprocess.Popen(command, **pipes) as jact:
        result = json.loads(jact.stdout.readline())
        for _ in range(1 if task["limit"] is None else 3 if task["by_duration"] else 25):
            print(file=jact.stdin, flush=True)
            theirs = float(jact.stdout.readline()) * task["every"]
            (computed,) = seconds(lambda: by_column(body))
            (whole,) = seconds(lambda: sojourn.calculate("portfolio-valuations", inline), repeats=1)
            times.append((theirs, computed, whole))
    return result, np.median(times, axis=0)


def compare(by_duration: bool, ways: dict[str, tuple[float | None, int, float | None]]) -> None:
    """`ways` gives jact's limit on durations, the lives to one that it values, and the target."""
    body, exact = request(by_duration), disability.reference(by_duration)
    values = by_column(body)
    error = np.abs(values[SAMPLE] / exact - 1).max()
    show(f"  Sojourn's largest relative error, in {len(SAMPLE)} lives", error)
    show("  peak memory so far, MB", peak_megabytes())
    for name, (limit, every, target) in ways.items():
        every = 1 if "--all" in sys.argv else every
        task = {"by_duration": by_duration, "limit": limit, "every": every}
        theirs, (taken, computed, whole) = in_turns(body, task)
        found = np.array(theirs["values"])
        print(f"  jact {theirs['version']}, {name}, on {len(found):,} lives")
        agree("    largest relative difference", np.abs(found / values[::every] - 1).max(), 0.02)
        their_error = np.abs(found[SAMPLE // every] / exact - 1).max()
        show("    its largest relative error", their_error, at_least=error)
        show(f"    its time for {len(AGES):,}, s", taken)
        show("    its peak memory, MB", theirs["megabytes"])
        show("    Sojourn by column, s", computed)
        show("    Sojourn's whole call, s", whole)
        show("    jact / Sojourn by column", taken / computed, at_least=target)
        show("    jact / Sojourn's whole call", taken / whole, at_least=1)


if __name__ == "__main__":
    if not os.environ.get("JACT_PYTHON"):
        print("Skipped: JACT_PYTHON is not set. The text above says how to install jact.")
        sys.exit()
    print("Rates by age")
    compare(False, {"duration tracking off": (0, 1, 30)})
    print("Recovery by duration")
    compare(True, {"as it comes": (None, 25, None), "durations cut at 2 years": (2, 5, 20)})
