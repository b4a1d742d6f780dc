"""Timing, memory and reporting for the benchmarks."""

import os
import resource
import statistics
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit


def seconds(*tasks: Callable[[], object], repeats: int = 5, warm: bool = True) -> list[float]:
    """The median time of each task. They take turns, so that a busy moment hits them alike."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats + warm):
        for task, taken in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[warm:]) for taken in times]


def peak_megabytes(pid: int | None = None) -> float:
    """The peak resident memory of this process, or on Linux of another."""
    if pid is None:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    status = Path(f"/proc/{pid}/status").read_text()
    peak = status.partition("VmHWM:")[2].split()
    return int(peak[0]) / 1024 if peak else 0  # one that has just ended has none


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def show(
    what: str, value: float, at_most: float | None = None, at_least: float | None = None
) -> None:
    verdict = ""
    if at_most is not None:
        verdict = f"  (at most {at_most:g}: {'met' if value <= at_most else 'MISSED'})"
    if at_least is not None:
        verdict = f"  (at least {at_least:g}: {'met' if value >= at_least else 'MISSED'})"
    print(
        f"{what}: {value:.3g}{verdict}" if value < 1000 else f"{what}: {value:,.0f}{verdict}",
        flush=True,
    )


@contextmanager
def scratch_database() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        yield f"sqlite:///{folder}/sojourn.db"


@contextmanager
def scratch_postgresql() -> Iterator[str | None]:
    """A new database on the server that SOJOURN_TEST_POSTGRESQL_URL names, if it names one."""
    import psycopg

    if not (server := os.environ.get("SOJOURN_TEST_POSTGRESQL_URL")):
        print("PostgreSQL: skipped. Set SOJOURN_TEST_POSTGRESQL_URL.")
        yield None
        return
    name = f"sojourn_bench_{uuid.uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield urlsplit(server)._replace(path=f"/{name}").geturl()
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def agree(what: str, difference: float, tolerance: float) -> None:
    """A time means nothing beside a wrong answer, so a difference ends the benchmark."""
    show(what, difference, at_most=tolerance)
    if not difference <= tolerance:
        raise SystemExit("the answers differ")
