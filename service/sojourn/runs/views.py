"""Runs as the API shows them."""

import re
import unicodedata
from contextlib import suppress
from typing import Any

from pydantic_core import to_json

from sojourn.calculations.engine.report import with_warnings
from sojourn.calculations.engine.tables import Table
from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import ConflictError, InvalidRequestError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.parameters.annotations import type_name
from sojourn.parameters.catalogue import opened, states_of
from sojourn.parameters.references import RunReference
from sojourn.parameters.schedule import States
from sojourn.parameters.schema import listing
from sojourn.runs import headlines, requests, results, table_files
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.runs.submit import Run
from sojourn.store import contents, runs
from sojourn.store import search as index
from sojourn.store.runs import RunRecord
from sojourn.store.search import RunFilter

__all__ = ["RunFilter", "RunRecord"]

_LONGEST_NAME = 60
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
    if wanted.sort:
        headlines.require_known(wanted.sort.removeprefix("-"), "/query/sort")
    return _summaries(service, index.search(service.database, wanted, before, limit))


def _summaries(service: Service, records: list[RunRecord]) -> list[dict[str, Any]]:
    return [
        {name: getattr(record, name) for name in _SUMMARY} | {"headline": headline}
        for record, headline in zip(
            records, headlines.of_runs(service.database, records), strict=True
        )
    ]


def summary(service: Service, record: RunRecord) -> dict[str, Any]:
    return _summaries(service, [record])[0]


def product(service: Service, record: RunRecord) -> dict[str, Any]:
    """The model or table that `{"run": id}` stands for, with the run's warnings inside it."""
    made = Resolver(service)(RunReference(run=record.id))
    return with_warnings(made, record.details["warnings"])


def product_type(service: Service, record: RunRecord) -> str | None:
    if not record.details.get("product"):
        return None
    return type_name(type(Resolver(service)(RunReference(run=record.id))))


def as_json(service: Service, run: Run, with_request: bool = False, root: str = "") -> bytes:
    """The whole run. Its tables are sent as the very bytes that were stored, and their URLs start
    with `root`."""
    record, details = run.record, run.record.details
    document = summary(service, record) | {
        name: details.get(name)
        for name in ("libraries", "parameter_sets", "source_runs", "warnings", "error")
    }
    made = f"{root}/v1/runs/{record.id}/product"
    document["product_url"] = made if details.get("product") else None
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


def table(service: Service, record: RunRecord, name: str) -> Table:
    return table_files.load(service.read, results.entry_of(service, record, name))


def shareable_tables(service: Service, record: RunRecord) -> dict[str, Table]:
    """Those that are not about people, and have not been erased."""
    calculation, service = CALCULATIONS[record.kind], service.without_people()
    tables = {}
    for entry in results.shown(service, record):
        if not calculation.table(entry["name"]).personal:
            with suppress(ConflictError):
                tables[entry["name"]] = table_files.load(service.read, entry)
    return tables


def file_name(record: RunRecord) -> str:
    """Its label, its date and the end of its id, in letters that any file system takes."""
    label = unicodedata.normalize("NFKD", record.label or "").encode("ascii", "ignore").decode()
    name = "-".join(re.findall("[a-z0-9]+", label.lower()))[:_LONGEST_NAME].rstrip("-")
    return f"{name or record.kind}-{record.created_at[:10]}-{record.id[-6:]}"


def states(service: Service, record: RunRecord, given: Any) -> States | None:
    """Those of the model that the run was `given`, or else of the one that it made."""
    return states_of(given or {"run": record.id}, Resolver(service))


def names_within(service: Service, reference: dict[str, Any]) -> dict[str, Any]:
    """What a form offers as choices, from a stored model or product."""
    parameter = opened(reference, Resolver(service))
    own = getattr(getattr(parameter, "schedule", None), "states", None)
    return {
        "states": own.names if own else [],
        "living": own.living_names if own else [],
        "covariates": getattr(parameter, "covariates", {}),
        "cash_flows": [{"name": flow.name} for flow in getattr(parameter, "cash_flows", ())],
    }
