"""Ten different care policies on each of three products, beside release 0.2.0.

Each side is a warm process that calls `sojourn.calculate` on one thread, and they take turns at a
product's ten policies. The time is the processor's, from a request as a dict to tables as rows. The
release is read from git. Whole ages come again, as they do in pricing; exact ages never do.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import agree, show
from sojourn.calculations.insurance.policy.request import EXAMPLE

ROOT = Path(__file__).parent.parent
RELEASE = "81bfdf0"
TURNS = 10
AGES = np.arange(52, 80, 3)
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


def call(process: subprocess.Popen, request: dict) -> list[float]:
    print(json.dumps(request), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def requests() -> dict[str, dict]:
    care, us = (
        json.loads((ROOT / "examples" / f"valuations.{name}-policy.json").read_text())
        for name in ("care", "us")
    )
    premium, benefit = EXAMPLE["product"]["cash_flows"]
    by_claim = [premium, benefit | {"lifetime_years": None, "benefit_years": 2}]
    return {
        "a pool": care | {"scenarios": []},
        "a benefit period": EXAMPLE | {"product": EXAMPLE["product"] | {"cash_flows": by_claim}},
        "a US policy": care | {"scenarios": [], "product": us["product"]},
    }


def compare(name: str, sides: list[subprocess.Popen], spread: float, **fields: object) -> float:
    rng, products = np.random.default_rng(1), requests()
    found = np.empty((TURNS + 1, len(products), len(sides), len(AGES), 2))
    for turn, product in np.ndindex(*found.shape[:2]):
        request = list(products.values())[product] | fields
        ages = AGES + spread * rng.random(len(AGES))
        policies = [request | {"policy": request["policy"] | {"age": age}} for age in ages]
        found[turn, product] = [[call(process, own) for own in policies] for process in sides]
    before, now = np.median(found[1:, ..., 0].mean(axis=-1), axis=0).T
    print(name)
    for own, old, new in zip(products, before, now, strict=True):
        print(f"  {own}: {new * 1e3:.1f} ms, {old / new:.2f} times as fast")
    premiums = found[..., 1]
    agree("  largest difference", np.abs(premiums[:, :, 1] / premiums[:, :, 0] - 1).max(), 1e-9)
    return before.sum() / now.sum()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "service"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with side(Path(folder, "service")) as old, side(ROOT / "service") as new:
            for ages, spread in (("Exact ages", 1), ("Whole ages", 0)):
                ratio = compare(f"{ages}, summary only", [old, new], spread, outputs=["summary"])
                show("  0.2.0 / now", ratio, at_least=1.75)
                print(f"  0.2.0 / now: {compare(f'{ages}, all tables', [old, new], spread):.2f}")
