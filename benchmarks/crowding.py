"""A quote and a listing, while 48 heavy requests are sent and abandoned and 200 uploads stall.

The heavy ones are calibrations of about 50 seconds each. They are sent three times over: their
callers hang up at once, after a second, and after five.
"""

import json
import time
from contextlib import ExitStack, suppress

from benchmarks.measure import cpu_seconds, scratch_database, show
from tests.service.callers import QUOTE, begin, calibrations
from tests.support import family, post, server

HEAVY = json.dumps(calibrations(300)).encode()


def waits(client) -> tuple[float, float]:
    start = time.perf_counter()
    post(client, "valuations", QUOTE)
    quoted = time.perf_counter()
    client.get("/v1/runs").raise_for_status()
    return quoted - start, time.perf_counter() - quoted


def busy_cores(pid: int, seconds: float) -> float:
    before, used = {own: cpu_seconds(own) for own in family(pid)}, 0.0
    time.sleep(seconds)
    for own in family(pid):
        with suppress(OSError):
            used += cpu_seconds(own) - before.get(own, 0)
    return used / seconds


if __name__ == "__main__":
    taken = []
    with scratch_database() as url, server(url) as (process, client), ExitStack() as stalled:
        waits(client)
        for _ in range(200):
            stalled.enter_context(begin(client, "/v1/parameter-sets/upload?name=t", b"age", 10**6))
        for patience in (0, 1, 5):
            with ExitStack() as callers:
                for _ in range(48):
                    callers.enter_context(begin(client, "/v1/prevalence-calibrations", HEAVY))
                end = time.monotonic() + patience
                while time.monotonic() < end:
                    taken.append(waits(client))
            taken.append(waits(client))
        time.sleep(1)
        show(
            "cores in use, a second after the last has left",
            busy_cores(process.pid, 1),
            at_most=0.1,
        )
    show(f"slowest of {len(taken)} quotes, s", max(quote for quote, _ in taken), at_most=2)
    show("slowest listing, s", max(listing for _, listing in taken), at_most=2)
