"""Runs as the API shows them."""

import re
import unicodedata
from contextlib import suppress
from typing import Any, Literal

from pydantic_core import to_json

from sojourn.calculations.engine.report import with_warnings
from sojourn.calculations.engine.tables import Table
from sojourn.calculations.registry import CALCULATIONS
from sojourn.documents import Document, Timestamp
from sojourn.errors import ConflictError, ForbiddenError, InvalidRequestError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.notices import Problem, RunWarning
from sojourn.parameters.catalogue import states_of
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.annotations import type_name
from sojourn.parameters.kit.references import RunReference
from sojourn.parameters.kit.schema import listing
from sojourn.runs import headlines, requests, results, table_files
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.runs.submit import Run
from sojourn.store import contents, runs
from sojourn.store import search as index
from sojourn.store.details import ApprovalUsed, RunUsed, VersionUsed
from sojourn.store.runs import RunRecord
from sojourn.store.search import RunFilter

__all__ = ["RunFilter", "RunRecord"]

_LONGEST_NAME = 60

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class TableLink(Document):
    rows: int
    """The number of rows."""
    url: str
    """Where the table can be read."""


class RunSummary(Document):
    id: str
    """The run's id."""
    kind: str
    """The calculation."""
    status: Status
    """How far the run has come."""
    progress: float
    """The fraction of its work that is done."""
    created_at: Timestamp
    """When it was asked for, in UTC."""
    created_by: str
    """Who asked for it."""
    label: str | None
    """As given in the request."""
    tags: dict[str, str]
    """As given in the request."""
    engine_version: str
    """The version of Sojourn that computed it."""
    input_hash: str
    """SHA-256 of the resolved request, without its label and tags."""
    result_hash: str | None
    """SHA-256 of the values in the result tables."""
    headline: dict[str, float]
    """A few named numbers of the base scenario, by which runs can be found and sorted."""


class RunBase(RunSummary):
    libraries: dict[str, str]
    """The versions of Python and of the numerical libraries."""
    parameter_sets: list[VersionUsed]
    """The stored versions that the run used."""
    approvals: list[ApprovalUsed] = []
    """The approvals by which it chose among them."""
    source_runs: list[RunUsed]
    """The runs whose models or tables it used."""
    warnings: list[RunWarning]
    """Whatever was assumed or repaired."""
    error: Problem | None
    """Why the run failed."""
    tables: dict[str, TableLink]
    """Every result table."""
    product_url: str | None
    """Where the model or table that the run made can be read; null if it made none."""


_OF_THE_RECORD = RunSummary.model_fields.keys() - {"headline"}


def find(service: Service, run_id: str) -> RunRecord:
    record = runs.get(service.database, run_id)
    if service.sight.only_quotes_of not in (None, record.created_by):
        raise ForbiddenError("a quoter reads only the runs that it made")
    return record


def search(service: Service, wanted: RunFilter, before: str | None, limit: int) -> list[RunSummary]:
    if wanted.kind and wanted.kind not in CALCULATIONS:
        raise InvalidRequestError(f"must be one of {listing(CALCULATIONS, 50)}", "/query/kind")
    if wanted.sort:
        headlines.require_known(wanted.sort.removeprefix("-"), "/query/sort")
    return _summaries(service, index.search(service.database, wanted, before, limit))


def _summaries(service: Service, records: list[RunRecord]) -> list[RunSummary]:
    figures = headlines.of_runs(service.database, records)
    return [
        RunSummary.model_validate(vars(record) | {"headline": headline})
        for record, headline in zip(records, figures, strict=True)
    ]


def summary(service: Service, record: RunRecord) -> RunSummary:
    return _summaries(service, [record])[0]


def product(service: Service, record: RunRecord) -> dict[str, Any]:
    """The model or table that `{"run": id}` stands for, with the run's warnings inside it."""
    made = Resolver(service)(RunReference(run=record.id))
    return with_warnings(made, record.details.warnings)


def product_type(service: Service, record: RunRecord) -> str | None:
    if not record.details.product:
        return None
    return type_name(type(Resolver(service)(RunReference(run=record.id))))


def as_json(service: Service, run: Run, with_request: bool = False, root: str = "") -> bytes:
    """The whole run. Its tables are sent as the very bytes that were stored, and their URLs start
    with `root`."""
    record, details = run.record, run.record.details
    entries = results.shown(service, record)
    url = f"{root}/v1/runs/{record.id}"
    document = RunBase(
        **{name: getattr(record, name) for name in _OF_THE_RECORD},
        headline=headlines.of_runs(service.database, [record])[0],
        libraries=details.libraries,
        parameter_sets=details.parameter_sets,
        approvals=details.approvals,
        source_runs=details.source_runs,
        warnings=details.warnings,
        error=details.error,
        tables={
            own.name: TableLink(rows=own.rows, url=f"{url}/tables/{own.name}") for own in entries
        },
        product_url=f"{url}/product" if details.product else None,
    )
    fields = to_json(document)[:-1]
    if with_request:
        request = requests.restore(service.read, record, requests.unavailable)
        fields += b',"request":' + to_json(request)
    tables = []
    for entry in entries:
        if entry.rows <= MOST_ROWS_INLINE:
            with suppress(ConflictError):  # the table's own URL says why it is missing
                content = run.at_hand.get(entry.content_hash)
                if not content or (content.personal and not service.shows_people):
                    content = service.read(entry.content_hash)
                tables.append(b'"%b":%b' % (entry.name.encode(), content.data.rstrip()))
    return b'%b,"result":{%b}}' % (fields, b",".join(tables))


def request_bytes(service: Service, record: RunRecord) -> int:
    hashes = list(record.details.request_parts.values())
    return contents.total_size(service.database, hashes) if hashes else 0


def table(service: Service, record: RunRecord, name: str) -> Table:
    return table_files.load(service.read, results.entry_of(service, record, name))


def shareable_tables(service: Service, record: RunRecord) -> dict[str, Table]:
    """Those that are not about people, and have not been erased."""
    calculation = CALCULATIONS[record.kind]
    service = service.without_people()
    tables = {}
    for entry in results.shown(service, record):
        if not calculation.table(entry.name).personal:
            with suppress(ConflictError):
                tables[entry.name] = table_files.load(service.read, entry)
    return tables


def file_name(record: RunRecord) -> str:
    """Its label, its date and the end of its id, in letters that any file system takes."""
    label = unicodedata.normalize("NFKD", record.label or "").encode("ascii", "ignore").decode()
    name = "-".join(re.findall("[a-z0-9]+", label.lower()))[:_LONGEST_NAME].rstrip("-")
    return f"{name or record.kind}-{record.created_at[:10]}-{record.id[-6:]}"


def states(service: Service, record: RunRecord, given: Any) -> States | None:
    """Those of the model that the run was `given`, or else of the one that it made."""
    return states_of(given or {"run": record.id}, Resolver(service))
