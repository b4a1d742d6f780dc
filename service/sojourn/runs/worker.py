"""A worker: it hands unfinished runs to DBOS, runs them, and takes over from dead workers.

The runs table is the only record. DBOS holds ids alone, and what it loses is enqueued again.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import TypeVar

from dbos import DBOS, SetWorkflowID

from sojourn.errors import UnavailableError
from sojourn.runs import jobs
from sojourn.runs.service import Service
from sojourn.store import jobs as job_store

T = TypeVar("T")

_LOG = logging.getLogger(__name__)
_RUNS, _CHUNKS = "runs", "chunks"
_POLL_SECONDS = 0.25
_CHUNK_POLL_SECONDS = 0.1  # a job waits so long between its chunks
_MOST_TAKEOVERS = 5
_WORKFLOWS_VERSION = "1"  # DBOS resumes a workflow only under the version that began it


def _patiently(step: Callable[[], T]) -> T:
    while True:
        try:
            return step()
        except UnavailableError:
            time.sleep(1)


def _register(service: Service) -> Callable[[str], None]:
    @DBOS.step(name="count_chunks")
    def count_chunks(run_id: str) -> int:
        return _patiently(lambda: jobs.count_chunks(service, run_id))

    @DBOS.step(name="compute_chunk")
    def compute_chunk(run_id: str, chunk: int, count: int) -> None:
        _patiently(lambda: jobs.compute_chunk(service, run_id, chunk, count))

    @DBOS.step(name="finish")
    def finish(run_id: str) -> None:
        _patiently(lambda: jobs.finish(service, run_id))

    @DBOS.workflow(name="chunk")
    def chunk_workflow(run_id: str, chunk: int, count: int) -> None:
        compute_chunk(run_id, chunk, count)

    @DBOS.workflow(name="run")
    def run_workflow(run_id: str) -> None:
        count = count_chunks(run_id)
        handles = [
            DBOS.enqueue_workflow(_CHUNKS, chunk_workflow, run_id, i, count) for i in range(count)
        ]
        for handle in handles:
            handle.get_result(polling_interval_sec=_CHUNK_POLL_SECONDS)
        finish(run_id)

    return run_workflow


def work(service: Service, stop: threading.Event, grace: float) -> None:
    """Until `stop` is set; then it gives running jobs `grace` seconds, and leaves the rest."""
    name = uuid.uuid4().hex
    _patiently(service.prepare)
    DBOS(
        config={
            "name": "sojourn",
            "system_database_url": service.database.jobs_url,
            "executor_id": name,
            "application_version": _WORKFLOWS_VERSION,
            "enable_otlp": False,
            "log_level": "WARNING",
        }
    )
    run_workflow = _register(service)
    job_store.beat(service.database, name, 0)
    DBOS.launch()
    at_once = service.settings.worker_jobs
    DBOS.register_queue(_RUNS, worker_concurrency=at_once, polling_interval_sec=_POLL_SECONDS)
    DBOS.register_queue(_CHUNKS, worker_concurrency=1, polling_interval_sec=_CHUNK_POLL_SECONDS)
    import_module("pandas")  # now, while no job is waiting for it
    _LOG.info("worker %s is ready", name)
    heard_since = time.monotonic()
    while not stop.wait(_POLL_SECONDS):
        try:
            living = job_store.beat(service.database, name, service.settings.worker_timeout)
            settled = time.monotonic() - heard_since > min(service.settings.worker_timeout, 3)
            _dispatch(service, run_workflow, living if settled else None)
        except Exception:
            _LOG.exception("the worker could not read its queue")
            heard_since = time.monotonic()  # after an outage, the others need time to be heard
            stop.wait(1)
    DBOS.destroy(workflow_completion_timeout_sec=int(grace))
    with suppress(UnavailableError):
        job_store.retire(service.database, name)


def _dispatch(
    service: Service, run_workflow: Callable[[str], None], living: set[str] | None
) -> None:
    waiting = job_store.unfinished(service.database)
    if not waiting:
        jobs.forget_tasks()
        return
    known = {
        w.workflow_id: w.status
        for w in DBOS.list_workflows(workflow_ids=waiting, load_input=False, load_output=False)
    }
    for run_id in waiting:
        if run_id not in known:
            with SetWorkflowID(run_id):
                DBOS.enqueue_workflow(_RUNS, run_workflow, run_id)
        elif known[run_id] not in ("PENDING", "ENQUEUED"):
            jobs.abandon(service, run_id)  # does nothing if the run has just finished
    for workflow in DBOS.list_workflows(status="PENDING", load_input=False, load_output=False):
        if living is not None and workflow.executor_id not in living:
            run_id = workflow.parent_workflow_id or workflow.workflow_id
            _LOG.warning("taking over the run %s from the worker %s", run_id, workflow.executor_id)
            if job_store.count_takeover(service.database, run_id) > 2 * _MOST_TAKEOVERS:
                jobs.abandon(service, run_id)
            DBOS.resume_workflow(
                workflow.workflow_id, queue_name=_CHUNKS if workflow.parent_workflow_id else _RUNS
            )
