"""An experience study of a million lives over ten years, beside pandas reading the census.

Times are the processor's. A study's is that of a request on stored files: it includes opening their
Parquet, which is also shown alone. So is reading the CSV as an upload, which is done once.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

from benchmarks.measure import agree, peak_megabytes, show
from sojourn.calculations.engine.plan import plan
from sojourn.calculations.registry import find
from sojourn.limits import Limits
from sojourn.parameters.kit.references import Context
from sojourn.readers.options import Reading, ReadOptions
from sojourn.readers.read import read
from sojourn.runs.parameter_sets import as_content, from_content
from sojourn.store.contents import PARQUET, Content
from tests.experience.lives import BASIS, WINDOW, histories

KINDS = ("census", "claims")


def timed(task: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    taken, found = [], None
    for _ in range(repeats):
        start = time.process_time()
        found = task()
        taken.append(time.process_time() - start)
    return median(taken), found


def prepare(folder: Path) -> None:
    for kind, rows in zip(KINDS, histories(1_000_000), strict=True):
        (folder / f"{kind}.csv").write_bytes(data := rows.to_csv(index=False).encode())
        taken, dataset = timed(
            lambda k=kind, d=data: read(d, Reading(ReadOptions(type=k), Limits())), 1
        )
        show(f"uploading the {kind}, s", taken)
        (folder / kind).write_bytes(as_content(dataset).data)


def study(folder: Path, **fields: Any) -> pd.DataFrame:
    def stored(reference: Any) -> Any:
        return from_content(Content((folder / reference.ref).read_bytes(), PARQUET))

    request = {"census": {"ref": "census"}} | WINDOW | fields
    outcome = plan(find("experience-studies"), request, Context(Limits(), stored)).execute()
    return outcome.tables["summary"].frame().set_index("move")


def compare(folder: Path) -> None:
    one, alone = timed(lambda: study(folder, group_by=["policy_year"]))
    by = ["age", "policy_year", "duration"]
    every, whole = timed(
        lambda: study(folder, claims={"ref": "claims"}, bases=[BASIS], group_by=by)
    )
    show("the studies' peak memory, MB", peak_megabytes(), at_most=1_000)
    stored = Content((folder / "census").read_bytes(), PARQUET)
    opening, _ = timed(lambda: from_content(stored).categorised)
    reading, census = timed(lambda: pd.read_csv(folder / "census.csv"))
    lapses = (
        (census["end_reason"] == "lapse") & (census["end_date"] >= WINDOW["start_date"])
    ).sum()
    agree(
        "lapses that differ from pandas'", abs(alone.loc["healthy to lapse", "actual"] - lapses), 0
    )
    agree("the deaths' ratio, from 1", abs(whole.loc["healthy to dead", "ratio"] - 1), 0.01)
    show("pandas.read_csv, s", reading)
    show("exits by policy year / pandas", one / reading, at_most=2)
    show("  of which opening the stored census", opening / reading)
    show("all moves, with expected counts / pandas", every / reading, at_most=10)


if __name__ == "__main__":
    if sys.argv[1:]:
        prepare(Path(sys.argv[1]))
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "benchmarks.experience", scratch], check=True)
        compare(Path(scratch))
