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

from dbos import DBOS, SetWorkflowID, WorkflowStatus

from sojourn.errors import UnavailableError
from sojourn.memory import trim_heap
from sojourn.runs import jobs
from sojourn.runs.service import Service
from sojourn.store import jobs as job_store

T = TypeVar("T")

_LOG = logging.getLogger(__name__)
_CHUNKS = "chunks"
_UNDER_WAY = ("PENDING", "ENQUEUED")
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


def _queue_of(service: Service) -> str:
    """DBOS keeps a queue's settings in a row that all workers share, so each number of jobs at a
    time has a queue of its own."""
    return f"runs, {service.settings.worker_jobs} at a time"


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


def prepare_queue(service: Service) -> None:
    """A worker does this by itself, if its database role may create tables."""
    DBOS.migrate(service.database.jobs_url)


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
            "run_migrations": _patiently(service.database.may_create),
            "enable_otlp": False,
            "log_level": "WARNING",
        }
    )
    run_workflow = _register(service)
    _patiently(lambda: job_store.beat(service.database, name))
    queue, at_once = _queue_of(service), service.settings.worker_jobs
    DBOS.listen_queues([queue, _CHUNKS])
    DBOS.launch()
    DBOS.register_queue(queue, worker_concurrency=at_once, polling_interval_sec=_POLL_SECONDS)
    # With two at a time, the next is at hand when one ends.
    DBOS.register_queue(_CHUNKS, worker_concurrency=2, polling_interval_sec=_CHUNK_POLL_SECONDS)
    import_module("pandas")  # now, while no job is waiting for it
    _LOG.info("worker %s is ready", name)
    heard_since = time.monotonic()
    patience = service.settings.worker_timeout
    while not stop.wait(_POLL_SECONDS):
        try:
            job_store.beat(service.database, name)
            _dispatch(service, name, run_workflow)
            if time.monotonic() - heard_since > min(patience, 3):
                _take_over(service)
        except Exception:
            _LOG.exception("the worker could not read its queue")
            heard_since = time.monotonic()  # after an outage, the others need time to be heard
            stop.wait(1)
    _retire(service, name, grace)


def _retire(service: Service, name: str, grace: float) -> None:
    """It goes on being heard from until it has stopped, so that it is not taken to have crashed."""
    stopping = threading.Thread(
        target=DBOS.destroy, kwargs={"workflow_completion_timeout_sec": int(grace)}, daemon=True
    )
    stopping.start()
    deadline = time.monotonic() + grace + 1
    with suppress(UnavailableError):
        while stopping.is_alive() and time.monotonic() < deadline:
            job_store.beat(service.database, name)
            stopping.join(_POLL_SECONDS)
        job_store.retire(service.database, name)


def _dispatch(service: Service, name: str, run_workflow: Callable[[str], None]) -> None:
    """It queues only as many as it has room for, and leaves the rest for any worker."""
    waiting = job_store.unfinished(service.database)
    if not waiting:
        jobs.forget_tasks()
        trim_heap()
        return
    listed = DBOS.list_workflows(workflow_ids=waiting, load_input=False, load_output=False)
    known, queue = {own.workflow_id: own for own in listed}, _queue_of(service)
    room = service.settings.worker_jobs - sum(
        own.executor_id == name if own.status == "PENDING" else own.queue_name == queue
        for own in listed
        if own.status in _UNDER_WAY
    )
    for run_id in waiting:
        workflow = known.get(run_id)
        if workflow is None or _is_stranded(service, workflow):
            if (room := room - 1) < 0:
                continue
            if workflow:
                DBOS.resume_workflow(run_id, queue_name=queue)
            else:
                with SetWorkflowID(run_id):
                    DBOS.enqueue_workflow(queue, run_workflow, run_id)
            DBOS.wake_queue(queue)
        elif workflow.status not in _UNDER_WAY and run_id in job_store.unfinished(service.database):
            # The queue knows of an end that the database does not, as after a restore. Once that
            # is forgotten, the run is enqueued again.
            _count_crash(service, run_id)
            DBOS.delete_workflow(run_id, delete_children=True)


def _is_stranded(service: Service, workflow: WorkflowStatus) -> bool:
    """In a queue whose workers may all have gone."""
    seconds = time.time() - (workflow.updated_at or 0) / 1_000
    is_elsewhere = workflow.status == "ENQUEUED" and workflow.queue_name != _queue_of(service)
    return is_elsewhere and seconds > service.settings.worker_timeout


def _take_over(service: Service) -> None:
    """From the workers that have retired or fallen silent."""
    pending = DBOS.list_workflows(status="PENDING", load_input=False, load_output=False)
    patience = service.settings.worker_timeout
    heard = job_store.heard_lately(service.database, patience) if pending else {}
    for workflow in pending:
        if not heard.get(workflow.executor_id or ""):
            run_id = workflow.parent_workflow_id or workflow.workflow_id
            _LOG.warning("taking over the run %s from the worker %s", run_id, workflow.executor_id)
            if workflow.executor_id in heard:
                _count_crash(service, run_id)
            queue = _CHUNKS if workflow.parent_workflow_id else _queue_of(service)
            DBOS.resume_workflow(workflow.workflow_id, queue_name=queue)


def _count_crash(service: Service, run_id: str) -> None:
    # A crash may leave a run and one of its chunks to be taken over.
    if job_store.count_takeover(service.database, run_id) > 2 * _MOST_TAKEOVERS:
        jobs.abandon(service, run_id)
