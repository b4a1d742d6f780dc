"""Runs as the API shows them."""

from contextlib import suppress
from typing import Any

from pydantic_core import to_json

from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import ConflictError, InvalidRequestError, SojournError
from sojourn.limits import MOST_ROWS_INLINE, UNLIMITED
from sojourn.parameters.catalogue import Stored
from sojourn.parameters.references import Context, RunReference, as_reference, is_reference
from sojourn.parameters.schedule import States
from sojourn.parameters.schema import listing
from sojourn.parameters.validation import validate
from sojourn.runs import requests, results
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.runs.submit import Run
from sojourn.store import contents, runs
from sojourn.store.runs import RunFilter, RunRecord

__all__ = ["RunFilter", "RunRecord"]

_SUMMARY = (
    *("id", "kind", "status", "created_at", "created_by", "label", "tags"),
    *("engine_version", "input_hash", "result_hash", "progress"),
)


def find(service: Service, run_id: str) -> RunRecord:
    return runs.get(service.database, run_id)


def search(
    service: Service, wanted: RunFilter, before: str | None, limit: int
) -> list[dict[str, Any]]:
    if wanted.kind and wanted.kind not in CALCULATIONS:
        raise InvalidRequestError(f"must be one of {listing(CALCULATIONS, 50)}", "/query/kind")
    return [summary(record) for record in runs.search(service.database, wanted, before, limit)]


def summary(record: RunRecord) -> dict[str, Any]:
    return {name: getattr(record, name) for name in _SUMMARY}


def as_json(service: Service, run: Run, with_request: bool = False, root: str = "") -> bytes:
    """The whole run. Its tables are sent as the very bytes that were stored, and their URLs start
    with `root`."""
    record, details = run.record, run.record.details
    document = summary(record) | {
        name: details.get(name)
        for name in ("libraries", "parameter_sets", "source_runs", "warnings", "error")
    }
    entries = results.shown(service, record)
    document["tables"] = {
        entry["name"]: {
            "rows": entry["rows"],
            "url": f"{root}/v1/runs/{record.id}/tables/{entry['name']}",
        }
        for entry in entries
    }
    if with_request:
        document["request"] = requests.restore(service.read, record, requests.unavailable)
    tables = []
    for entry in entries:
        if entry["rows"] <= MOST_ROWS_INLINE:
            with suppress(ConflictError):  # the table's own URL says why it is missing
                content = run.at_hand.get(entry["content_hash"])
                if not content or (content.personal and not service.shows_people):
                    content = service.read(entry["content_hash"])
                tables.append(b'"%b":%b' % (entry["name"].encode(), content.data))
    return b'%b,"result":{%b}}' % (to_json(document)[:-1], b",".join(tables))


def request_bytes(service: Service, record: RunRecord) -> int:
    hashes = list(record.details["request_parts"].values())
    return contents.total_size(service.database, hashes) if hashes else 0


def rows(
    service: Service, record: RunRecord, table: str, most: int | None = None
) -> list[dict[str, Any]]:
    return (
        results.load(service.read, results.entry_of(service, record, table))
        .take(slice(most))
        .records()
    )


def states(service: Service, record: RunRecord, given: Any) -> States | None:
    """Those of the model that the run was `given`, or else of the one that it made."""
    with suppress(SojournError):
        if given and is_reference(given):
            model = Resolver(service)(as_reference(given))
        elif given and "type" in given:
            model = validate(
                Stored, {"content": given}, Context(UNLIMITED, Resolver(service))
            ).content
        else:
            model = Resolver(service)(RunReference(run=record.id))
        if schedule := getattr(model, "schedule", None):
            found: States = schedule.states
            return found
    return None
