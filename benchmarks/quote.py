"""The care example's quote, beside release 0.1.0 giving the same numbers.

Each side is a warm process that calls `sojourn.calculate` on one thread, and they take turns. The
time is the processor's, from a request as a dict to tables as rows. Nothing is kept from one
request to the next, except the parsed built-in model. The release is read from git.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import agree, show

ROOT = Path(__file__).parent.parent
RELEASE = "9002be5"
TURNS, CALLS_IN_A_TURN = 12, 5
SIDE = """
import json, sys, time, sojourn
for line in sys.stdin:
    request, start = json.loads(line), time.process_time()
    result = sojourn.calculate("valuations", request)
    taken = time.process_time() - start
    print(json.dumps([taken, result.tables["summary"][0]["premium"]]), flush=True)
"""


def side(source: Path) -> subprocess.Popen:
    variables = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SIDE], env=variables, cwd=source, **pipes)


def call(process: subprocess.Popen, request: dict) -> tuple[float, float]:
    print(json.dumps(request), file=process.stdin, flush=True)
    return tuple(json.loads(process.stdout.readline()))


def compare(name: str, request: dict, sides: list[subprocess.Popen], target: float) -> None:
    old, new = (call(process, request)[1] for process in sides)
    times: list[list[float]] = [[], []]
    for _ in range(TURNS):
        for process, taken in zip(sides, times, strict=True):
            taken += [call(process, request)[0] for _ in range(CALLS_IN_A_TURN)]
    before, now = map(statistics.median, times)
    print(f"{name}: {now * 1e3:.1f} ms, and {before * 1e3:.0f} ms in 0.1.0")
    agree("  relative difference in the premium", abs(new / old - 1), 1e-9)
    show("  0.1.0 / now", before / now, at_least=target)


def beside_plain(name: str, request: dict, plain: dict, process: subprocess.Popen) -> None:
    """A product with the further terms, on the care example's basis."""
    turns = [[call(process, own)[0] for own in (request, plain)] for _ in range(3 * TURNS)]
    further, usual = map(statistics.median, zip(*turns, strict=True))
    print(f"{name}: {further * 1e3:.1f} ms")
    show("  over the care example", further / usual, at_most=5)


if __name__ == "__main__":
    example = json.loads((ROOT / "examples" / "valuations.care-policy.json").read_text())
    alone, summary = example | {"scenarios": []}, {"outputs": ["summary"]}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "service"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with side(Path(folder, "service")) as old, side(ROOT / "service") as new:
            compare("Summary only", alone | summary, [old, new], 10)
            compare("All tables", alone, [old, new], 5)
            compare("With its three scenarios, summary only", example | summary, [old, new], 10)
            compare("With its three scenarios, all tables", example, [old, new], 5)
            us_policy = json.loads((ROOT / "examples" / "valuations.us-policy.json").read_text())
            further = alone | {"product": us_policy["product"]}
            beside_plain("A US policy, summary only", further | summary, alone | summary, new)
            beside_plain("A US policy, all tables", further, alone, new)
