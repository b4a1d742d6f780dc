"""The steps of a queued run. Each may be interrupted and run again, or run twice at once."""

import io
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sojourn.calculations.engine.plan import Plan, plan
from sojourn.calculations.engine.report import Task, TaskResult
from sojourn.calculations.registry import find
from sojourn.errors import ConflictError, OutOfTimeError, SojournError, UnavailableError
from sojourn.parameters.kit.references import Context
from sojourn.runs import requests
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.runs.submit import executed, failed, resting_on
from sojourn.store import jobs, runs
from sojourn.store.runs import RunRecord

_SECONDS_BETWEEN_REPORTS = 0.5
_TAKING_PLAN = threading.Lock()
_WORK_SHARE = 0.95  # of the progress; the rest is storing the result


class _OverError(Exception):
    """The run was cancelled, or another worker finished it."""


def cancel(service: Service, run_id: str, caller: str) -> RunRecord:
    record = runs.get(service.database, run_id)
    cancelled = replace(
        record, status="cancelled", details=record.details.changed(cancelled_by=caller)
    )
    if not runs.finish(service.database, cancelled, []):
        raise ConflictError("the run has finished already")
    return cancelled


def abandon(service: Service, run_id: str) -> None:
    error = SojournError("workers kept stopping during this run, perhaps for lack of memory")
    runs.finish(service.database, failed(runs.get(service.database, run_id), error), [])


class Queue(NamedTuple):
    unfinished: int
    oldest_seconds: float
    """For which the oldest run that is still queued has waited."""
    workers: int
    """Those heard from lately."""


def queue(service: Service) -> Queue:
    made = jobs.oldest_queued(service.database)
    now = datetime.now(UTC)
    waited = (now - datetime.fromisoformat(made)).total_seconds() if made else 0
    heard = jobs.heard_lately(service.database, service.settings.worker_timeout)
    return Queue(count_unfinished(service), max(waited, 0), sum(heard.values()))


def count_unfinished(service: Service) -> int:
    return len(jobs.unfinished(service.database))


@lru_cache(maxsize=1)
def _planned(service: Service, run_id: str) -> tuple[Plan[Any], Sequence[Task]]:
    """Kept from one step of a run to the next."""
    record = runs.get(service.database, run_id)
    document = requests.restore(service.read, record)
    planned = plan(find(record.kind), document, Context(service.settings, Resolver(service)))
    return planned, planned.tasks()


def _tasks(service: Service, run_id: str) -> Sequence[Task]:
    return _planned(service, run_id)[1]


def forget_tasks() -> None:
    """Let go of the latest run's data, which may be large and personal."""
    _planned.cache_clear()
    pa.default_memory_pool().release_unused()


@contextmanager
def _working_on(service: Service, run_id: str) -> Iterator[RunRecord]:
    """Records any failure, apart from an outage, which the caller waits out."""
    record = runs.get(service.database, run_id)
    try:
        yield record
    except _OverError:
        pass
    except UnavailableError:
        raise
    except Exception as error:
        runs.finish(service.database, failed(record, error), [])


def _report(service: Service, run_id: str, progress: float) -> None:
    if not jobs.advance(service.database, run_id, progress):
        raise _OverError


def _watcher(service: Service, run_id: str) -> Callable[[float], None]:
    """Reports a step's progress, and ends a step that takes too long."""
    last = 0.0
    began = time.monotonic()
    most = service.settings.max_seconds

    def watch(progress: float) -> None:
        nonlocal last
        if time.monotonic() - began > most:
            raise OutOfTimeError(most)
        if time.monotonic() - last > _SECONDS_BETWEEN_REPORTS:
            last = time.monotonic()
            _report(service, run_id, _WORK_SHARE * progress)

    return watch


def count_chunks(service: Service, run_id: str) -> int:
    """How many pieces the run's work is shared out in; none if it does not divide."""
    if find(runs.get(service.database, run_id).kind).tasks:
        with _working_on(service, run_id):
            _report(service, run_id, 0)
            return min(len(_tasks(service, run_id)), service.settings.job_chunks)
    return 0


def compute_chunk(service: Service, run_id: str, chunk: int, count: int) -> None:
    with _working_on(service, run_id), np.errstate(all="ignore"):
        _report(service, run_id, 0)
        arrays: dict[str, Any] = {}
        watch = _watcher(service, run_id)
        for index, task in list(enumerate(_tasks(service, run_id)))[chunk::count]:
            arrays |= {f"{index} {name}": array for name, array in task().items()}
            watch(0)
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        done = jobs.save_chunk(service.database, run_id, chunk, buffer.getvalue())
        _report(service, run_id, _WORK_SHARE * done / count)


def _finished_tasks(service: Service, run_id: str) -> dict[int, TaskResult]:
    done: dict[int, TaskResult] = {}
    for data in jobs.chunks(service.database, run_id):
        for key, array in np.load(io.BytesIO(data), allow_pickle=False).items():
            index, name = key.split(" ", 1)
            done.setdefault(int(index), {})[name] = array
    return done


def finish(service: Service, run_id: str) -> None:
    with _working_on(service, run_id) as record:
        with _TAKING_PLAN:  # a plan is executed once
            try:
                _report(service, run_id, 0)
                planned = _planned(service, run_id)[0]
            finally:
                forget_tasks()
        planned.report.finished_tasks = _finished_tasks(service, run_id)
        planned.report.watch = _watcher(service, run_id)
        runs.finish(service.database, *executed(record, planned), resting_on(record))
