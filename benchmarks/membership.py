"""Grade of Membership: the `speed` of fits with 2 to 6 profiles, and the recursion's `accuracy`.

The survey is nltcs.csv, from the folder SOJOURN_TEST_DATA names. Ten copies of it have ten times
the people in the same patterns; a sample of it with as many people has fewer patterns.
"""

import os
import sys
import time

import pandas as pd

from benchmarks.measure import peak_megabytes, scratch_database, show
from sojourn import calculate
from sojourn.parameters.types.scenarios import merge_patch
from tests.calculations.test_ageing import GRADES, simulated_grades
from tests.support import PUBLIC, family, frame, post, server

REQUEST = {
    "data": {"ref": "survey"},
    "profile_counts": [2, 3, 4, 5, 6],
    "outputs": ["summary", "profiles"],
}
HARSH = {
    "model": {
        "hazard": [[4e-4, 1e-3, 4e-3], [1e-3, 4e-3, 1e-2], [4e-3, 1e-2, 4e-2]],
        "transitions": [[0.97, 0.02, 0.01], [0.03, 0.94, 0.03], [0.01, 0.02, 0.97]],
        "spread": 0.05,
    },
    "start": {"scores": [0.5, 0.25, 0.25], "spread": 0.3},
}
"""The frail die 100 times as fast as the healthy, and scores are mixed and slow to change."""


def measure(people: pd.DataFrame) -> tuple[float, float]:
    """The seconds, and the peak memory of the server's largest process."""
    with scratch_database() as url, server(url) as (process, client):
        client.timeout = 600
        client.post(
            "/v1/parameter-sets/upload?name=survey&type=responses",
            content=people.to_csv(index=False, header=False),
        ).raise_for_status()
        before = time.perf_counter()
        run = post(client, "membership-fits", REQUEST)
        taken = time.perf_counter() - before
        memory = max(map(peak_megabytes, family(process.pid)))
    fits = frame(run, "summary")
    print(
        f"  {len(people):,} people in {fits.patterns[0]:,} patterns: {taken:.2f} s, "
        f"{memory:.0f} MB, {fits.converged.sum()} of {len(fits)} fits converged",
        flush=True,
    )
    return taken, memory


def speed() -> None:
    survey = pd.read_csv(PUBLIC / "nltcs.csv", header=None)
    whole, memory = measure(survey)
    copies, most = measure(pd.concat([survey] * 10))
    fewer, _ = measure(survey[:1_000].sample(len(survey), replace=True, random_state=1))
    show("ten times the people, the same patterns / the survey", copies / whole)
    show("the same people, fewer patterns / the survey", fewer / whole)
    show("the largest process's peak memory, MB", max(memory, most), at_most=500)


def accuracy() -> None:
    for name, body in {"the example": GRADES, "a harsh case": merge_patch(GRADES, HARSH)}.items():
        years = frame(calculate("membership-tables", body), "expectancies", age=65).years
        print(f"{name}, years by state from 65: recursion {years.to_numpy().round(3)}")
        print(f"  1,000,000 simulated people {simulated_grades(body, 1_000_000).round(3)}")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for part in sys.argv[1:] or ["speed", "accuracy"]:
        {"speed": speed, "accuracy": accuracy}[part]()
