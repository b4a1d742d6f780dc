"""Panel fits beside R's msm (Debian's r-cran-msm): the same likelihood, with the Hessian.

Both use one thread, with the data already read. Sojourn's time is that of a whole stored request,
and R's is the CPU time of one call of msm.
 The arguments choose among `cav`, `hidden`, `survey` and `scale`, and
among msm's optimisers. cav.csv is read from the folder SOJOURN_TEST_DATA names.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import peak_megabytes, scratch_database, show
from tests.calculations.panels import simulate
from tests.support import PUBLIC, STATES, family, one, server

OPTIMISERS = ("default", "scaled", "nlm", "fisher")
CAV_MOVES = ("12", "14", "21", "23", "24", "32", "34")
CAV_PROGRESSION = ("12", "14", "23", "24", "34")
CAV_ERRORS = ("12", "21", "23", "32")
SURVEY_MOVES = ("12", "13", "21", "23")
SAME_LIKELIHOOD = 0.01


def cav() -> pd.DataFrame:
    rows = pd.read_csv(PUBLIC / "cav.csv").rename(columns={"PTNUM": "id", "years": "time"})
    return rows[["id", "time", "state"]]


def survey(people: int) -> pd.DataFrame:
    visits = simulate(people, seed=1)
    return visits.assign(state=visits.state.map(STATES.index) + 1)


@contextmanager
def fitter(
    visits: pd.DataFrame,
    moves: Sequence[str],
    covariates: Sequence[str],
    errors: Sequence[str] = (),
) -> Iterator[Any]:
    """A server's process id, and a function that fits there and gives seconds and -2 log L."""
    states = sorted(set("".join(moves)))
    request = {
        "data": {"ref": "visits"},
        "states": states,
        "transitions": [{"from": move[0], "to": move[1]} for move in moves],
        "exact_entry": states[-1:],
        "covariates": covariates,
        "misclassification": [{"state": error[0], "seen_as": error[1]} for error in errors],
        "outputs": ["summary", "parameters"],
    }

    def fit() -> tuple[float, float]:
        before = time.perf_counter()
        run = client.post("/v1/panel-fits", json=request).raise_for_status().json()
        return time.perf_counter() - before, one(run, "summary", "minus_2_log_likelihood")

    with scratch_database() as url, server(url, max_immediate_work=10**11) as (process, client):
        client.timeout = 600
        client.post(
            "/v1/parameter-sets/upload?name=visits&type=panel", content=visits.to_csv(index=False)
        ).raise_for_status()
        yield process.pid, fit


def beside_msm(
    visits: pd.DataFrame,
    moves: Sequence[str],
    covariates: Sequence[str],
    optimisers: Sequence[str],
    repeats: int,
    errors: Sequence[str] = (),
) -> float:
    """The time of msm's fastest optimiser that reaches the same likelihood, over Sojourn's."""
    with fitter(visits, moves, covariates, errors) as (_, fit):
        own, loss = np.median([fit() for _ in range(max(repeats, 3))], axis=0)
    print(f"  Sojourn: {own:.3g} s, -2 log L {loss:.4f}", flush=True)
    times = []
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        visits.to_csv(file.name, index=False)
        for optimiser in optimisers:
            given = [",".join(moves), "+".join(covariates) or "1", optimiser, str(repeats)]
            given += [",".join(errors)] if errors else []
            script = Path(__file__).with_suffix(".R")
            done = subprocess.run(
                ["Rscript", script, file.name, *given], capture_output=True, text=True
            )
            if done.returncode:
                print(f"  msm, {optimiser}: {' '.join(done.stderr.split())[:200]}", flush=True)
                continue
            taken, reached = map(float, done.stdout.split()[-2:])
            print(f"  msm, {optimiser}: {taken:.3g} s, -2 log L {reached:.4f}", flush=True)
            if abs(reached - loss) < SAME_LIKELIHOOD:
                times.append(taken)
    return min(times, default=float("nan")) / own


def scale() -> None:
    times = []
    for people, repeats in ((20_000, 3), (200_000, 1)):
        with fitter(survey(people), SURVEY_MOVES, ["age", "sex"]) as (pid, fit):
            times.append(np.median([fit()[0] for _ in range(repeats)]))
            memory = sum(map(peak_megabytes, family(pid)))
        show(f"{people:,} people, s", times[-1])
    show("200,000 / 20,000 people", times[1] / times[0], at_most=10)
    show("peak memory of the server and its workers, upload included, MB", memory, at_most=2_000)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    parts = sys.argv[1:] or ["cav", "hidden", "survey", "scale"]
    chosen = [name for name in OPTIMISERS if name in parts] or OPTIMISERS
    if "cav" in parts:
        ratio = beside_msm(cav(), CAV_MOVES, [], chosen, repeats=5)
        show("cav: msm / Sojourn", ratio, at_least=5)
    if "hidden" in parts:
        ratio = beside_msm(cav(), CAV_PROGRESSION, [], chosen[:2], repeats=3, errors=CAV_ERRORS)
        show("cav, misclassified: msm / Sojourn with its three starts", ratio, at_least=5)
    if "survey" in parts:
        ratio = beside_msm(survey(20_000), SURVEY_MOVES, ["age", "sex"], chosen, repeats=1)
        show("20,000 people by 5 waves, age and sex: msm / Sojourn", ratio, at_least=20)
    if "scale" in parts:
        scale()
