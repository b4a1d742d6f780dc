"""Making a run: validate, compute or queue, and store before answering."""

import logging
import platform
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.plan import Plan, plan
from sojourn.documents import canonical, digest, read_json
from sojourn.errors import (
    BusyError,
    CalculationFailedError,
    IdempotencyKeyReusedError,
    SojournError,
    TooHeavyError,
)
from sojourn.parameters.references import Context
from sojourn.runs import endings, requests, results
from sojourn.runs.parameter_sets import as_content
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.store import jobs, runs
from sojourn.store.contents import Content
from sojourn.store.identifiers import new_id, timestamp
from sojourn.store.runs import RunRecord
from sojourn.version import __version__

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    record: RunRecord
    at_hand: dict[str, bytes] = field(default_factory=dict)
    """Contents by hash that need not be read back."""


@cache
def libraries() -> dict[str, str]:
    return {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        **{name: version(name) for name in ("numpy", "scipy", "pydantic")},
    }


def submit(
    service: Service,
    calculation: Calculation[Any],
    body: bytes,
    caller: str,
    key: str | None = None,
    queue: bool = False,
    watch: Callable[[float], None] | None = None,
) -> Run:
    """A calculation that fails gives a failed run. A request that is not valid raises.

    A caller who will `watch` the progress may wait for work of any size.
    """
    document, settings = read_json(body, service.settings), service.settings
    body_hash = digest(canonical([calculation.name, document])) if key else None
    if earlier := runs.with_key(service.database, key, caller):
        return Run(_same_request(earlier, body_hash))
    if queue and len(jobs.unfinished(service.database)) >= settings.max_queued_jobs:
        raise BusyError(
            f"{settings.max_queued_jobs} jobs are waiting already (SOJOURN_MAX_QUEUED_JOBS)"
        )

    resolver = Resolver(service)
    planned = plan(
        calculation, document, Context(settings, resolver, partial(requests.of_run, service))
    )
    if planned.work > settings.max_immediate_work and not (queue or watch):
        raise TooHeavyError(
            f"the request needs about {planned.work:.2g} units of work, too many to answer at "
            f"once: "
            "send it with the header 'Prefer: respond-async' (SOJOURN_MAX_IMMEDIATE_WORK)"
        )
    record, inputs = _new_record(planned, resolver, caller)
    record, outputs = replace(record, idempotency_key=key, body_hash=body_hash), list[Content]()
    if not queue:
        planned.report.watch = watch
        try:
            record, outputs = executed(record, planned)
        except Exception as error:
            if isinstance(error, SojournError) and not isinstance(error, CalculationFailedError):
                raise
            record = failed(record, error)
    stored = runs.insert(service.database, record, inputs + outputs)
    return Run(_same_request(stored, body_hash), {item.hash: item.data for item in outputs})


def _same_request(record: RunRecord, body_hash: str | None) -> RunRecord:
    if record.body_hash != body_hash:
        raise IdempotencyKeyReusedError(
            f"this Idempotency-Key made the run {record.id} from another request: use a new key"
        )
    return record


def _new_record(
    planned: Plan[Any], resolver: Resolver, caller: str
) -> tuple[RunRecord, list[Content]]:
    request, parts = requests.split(planned, resolver)
    details = (
        request
        | resolver.lineage()
        | {"libraries": libraries(), "warnings": resolver.warnings, "tables": []}
    )
    now = datetime.now(UTC)
    record = RunRecord(
        id=new_id(now),
        kind=planned.calculation.name,
        status="queued",
        created_at=timestamp(now),
        created_by=caller,
        label=planned.request.label,
        tags=planned.request.tags,
        engine_version=__version__,
        input_hash=requests.input_hash(planned.calculation.name, details),
        details=details,
    )
    return record, parts


def executed(record: RunRecord, planned: Plan[Any]) -> tuple[RunRecord, list[Content]]:
    outcome = planned.execute()
    entries, items = results.pack(planned.tables, outcome.tables)
    details = record.details | {
        "warnings": record.details["warnings"] + outcome.warnings,
        "tables": entries,
        "libraries": libraries(),
    }
    if outcome.product:
        items.append(as_content(outcome.product))
        details["product"] = items[-1].hash
    if outcome.endings:
        items.append(endings.pack(outcome.endings))
        details["endings"] = items[-1].hash
    result_hash = results.result_hash({entry["name"]: entry["values_hash"] for entry in entries})
    changes: dict[str, Any] = {
        "result_hash": result_hash,
        "engine_version": __version__,
        "details": details,
    }
    return replace(record, status="succeeded", progress=1.0, **changes), items


def failed(record: RunRecord, error: Exception) -> RunRecord:
    if not isinstance(error, SojournError):
        _LOG.error("run %s failed", record.id, exc_info=error)
        error = SojournError("the calculation met a fault in Sojourn itself")
    return replace(record, status="failed", details=record.details | {"error": error.problem()})
