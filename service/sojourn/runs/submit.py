"""Making a run: validate, compute, and store before answering."""

import logging
import platform
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.plan import Plan, plan
from sojourn.documents import canonical, digest, read_json
from sojourn.errors import (
    CalculationFailedError,
    IdempotencyKeyReusedError,
    InvalidRequestError,
    SojournError,
)
from sojourn.parameters.references import Context
from sojourn.runs import requests, results
from sojourn.runs.parameter_sets import as_content
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.store import runs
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
) -> Run:
    """A calculation that fails gives a failed run. A request that is not valid raises."""
    document = read_json(body, service.settings)
    body_hash = digest(canonical([calculation.name, document])) if key else None
    if earlier := runs.with_key(service.database, key, caller):
        return Run(_same_request(earlier, body_hash))

    resolver = Resolver(service)
    planned = plan(calculation, document, Context(service.settings, resolver))
    record, inputs = _new_record(planned, resolver, caller)
    record, outputs = _executed(replace(record, idempotency_key=key, body_hash=body_hash), planned)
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
    inputs = request | resolver.lineage()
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
        input_hash=digest(canonical([planned.calculation.name, inputs])),
        details=inputs | {"libraries": libraries(), "warnings": [], "tables": []},
    )
    return record, parts


def _executed(record: RunRecord, planned: Plan[Any]) -> tuple[RunRecord, list[Content]]:
    try:
        outcome = planned.execute()
    except InvalidRequestError:
        raise
    except CalculationFailedError as error:
        return _failed(record, error), []
    except Exception:
        _LOG.exception("run %s failed", record.id)
        return _failed(record, SojournError("the calculation met a fault in Sojourn itself")), []
    entries, items = results.pack(planned.tables, outcome.tables)
    details = record.details | {"warnings": outcome.warnings, "tables": entries}
    if outcome.product:
        items.append(as_content(outcome.product))
        details["product"] = items[-1].hash
    hashes = {entry["name"]: entry["values_hash"] for entry in entries}
    return (
        replace(
            record, status="succeeded", result_hash=results.result_hash(hashes), details=details
        ),
        items,
    )


def _failed(record: RunRecord, error: SojournError) -> RunRecord:
    return replace(record, status="failed", details=record.details | {"error": error.problem()})
