"""Each calculation's estimate of its time, beside the processor time that it takes.

The estimate chooses a request's lane, and refuses one that could not be answered at once. Each
example is repeated in scenarios until it is expected to take a second; then come heavy requests.
"""

import time

from benchmarks.heavy import example, heavy_requests, repeated
from benchmarks.measure import show
from sojourn.calculations.engine.plan import Plan, plan
from sojourn.calculations.registry import find
from sojourn.limits import UNLIMITED
from sojourn.parameters import builtin
from sojourn.parameters.kit.references import Context
from tests.support import ROOT


def planned(calculation: str, request: dict) -> Plan:
    return plan(find(calculation), request, Context(UNLIMITED, builtin.resolve))


def times(calculation: str, request: dict) -> tuple[float, float]:
    """Expected and taken, in seconds."""
    own, start = planned(calculation, request), time.process_time()
    own.execute()
    return own.seconds, time.process_time() - start


def compare(what: str, calculation: str, request: dict) -> float:
    expected, taken = times(calculation, request)
    print(
        f"{calculation}, {what}: {taken:.2f} s, {taken / expected:.2f} of the estimate", flush=True
    )
    return taken / expected


if __name__ == "__main__":
    ratios = []
    for path in sorted((ROOT / "examples").glob("*.json")):
        calculation, request = example(path.stem)
        count = min(round(1 / times(calculation, request)[0]), 2_000)
        ratios.append(
            compare(
                f"{path.stem.split('.')[1]} x {count + 1}", calculation, repeated(request, count)
            )
        )
    ratios += [compare(*trial) for trial in heavy_requests()]
    show("taken / expected, lowest", min(ratios))
    show("taken / expected, highest", max(ratios), at_most=5)
