"""Finding, reading, replaying and comparing runs."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Any
from uuid import UUID

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from sojourn.api.common import JSON, Caller, Fields, Page, Paging, TheService, answer, page, page_of
from sojourn.api.openapi import BINARY, Responses, answers, gives_file
from sojourn.api.prefix import root
from sojourn.api.work import TheWork
from sojourn.documents import Document
from sojourn.parameters.kit.schema import ONE_LINE
from sojourn.runs import exports, headlines, jobs, submit, views, workbook
from sojourn.runs.compare import Comparison, compare
from sojourn.runs.replay import Replay, replay
from sojourn.runs.service import Service
from sojourn.runs.views import RunBase, RunSummary, Status
from sojourn.web import report

router = APIRouter(prefix="/v1/runs", tags=["runs"])

_LARGE = 2**20  # bytes of a request, above which showing it is work
_XLSX = exports.MEDIA_TYPES["xlsx"]

Term = Annotated[str, Field(max_length=400, pattern=ONE_LINE)]
RunId = Annotated[str, Path(description="A run's id.")]


class RunPage(Page):
    items: list[RunSummary]
    """Newest first, unless they are sorted by a figure."""


class RunProduct(Document):
    content: dict[str, Any]
    """As a parameter set's content."""


class Run(RunBase):
    request: dict[str, Any]
    """The request, with defaults filled in and references pinned to versions."""
    result: dict[str, list[dict[str, Any]]]
    """The tables of up to 20,000 rows."""


class RunQuery(Paging):
    cursor: UUID | None = None
    """The previous page's `next_cursor`."""
    kind: Term | None = None
    """The calculation, such as `life-tables`."""
    status: Status | None = None
    """How far the run has come."""
    label: Term | None = None
    """The whole label."""
    q: Term | None = None
    """A part of the label, in any case."""
    where: Annotated[list[Term], Field(max_length=10)] = []
    """A bound on a headline figure, such as `premium>3000`, with `<`, `<=`, `=`, `>=` or `>`."""
    sort: Term | None = None
    """A headline figure, such as `premium`, or `-premium` for the largest first. Runs without it
    are left out. Default: newest first."""
    tag: Annotated[list[Term], Field(max_length=10)] = []
    """`name`, or `name:value`. A run must have every tag given."""
    parameter_set: Term | None = None
    """`name`, or `name@version`."""
    created_by: Term | None = None
    """Who asked for the run."""
    created_after: datetime | None = None
    """A date or time, not included. UTC unless it has an offset."""
    created_before: datetime | None = None
    """A date or time, not included. UTC unless it has an offset."""

    def wanted(self) -> views.RunFilter:
        after, before = (
            moment and moment.replace(tzinfo=moment.tzinfo or UTC)
            for moment in (self.created_after, self.created_before)
        )
        tags = [
            tag if ":" in tag.partition("=")[0] else tag.replace("=", ":", 1) for tag in self.tag
        ]
        return views.RunFilter(
            kind=self.kind,
            status=self.status,
            label=self.label,
            created_by=self.created_by,
            tags=tags,
            parameter_set=self.parameter_set,
            created_after=after,
            created_before=before,
            label_part=self.q,
            bounds=[headlines.bound_of(condition) for condition in self.where],
            sort=self.sort,
        )


class FormatQuery(Fields):
    format: exports.Format = "json"
    """The file format. JSON is a list of rows."""


class TableQuery(FormatQuery):
    where: Annotated[list[Term], Field(max_length=20)] = []
    """Keeps the rows for which all of these hold, such as `age>=80` or `scenario=base`. Nothing
    after `=` stands for null."""
    columns: Annotated[list[Term], Field(max_length=50)] = []
    """The columns to keep, as `age,years`. Default: all."""


def file_answers(description: str) -> Responses:
    binary: dict[str, Any] = {"schema": BINARY}
    content = dict.fromkeys(exports.MEDIA_TYPES.values(), binary)
    content[JSON] = {"schema": {"type": "array", "items": {"type": "object"}}}
    return {200: {"description": description, "content": content}}


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def file_response(chunks: Iterator[bytes], name: str, form: exports.Format) -> Response:
    headers = None if form == "json" else attachment(f"{name}.{form}")
    return StreamingResponse(chunks, headers=headers, media_type=exports.MEDIA_TYPES[form])


@router.get("", responses=answers(RunPage, "The runs that match."))
def list_runs(service: TheService, query: Annotated[RunQuery, Query()]) -> Response:
    cursor = str(query.cursor) if query.cursor else None
    return page(
        RunPage, query.limit, lambda most: views.search(service, query.wanted(), cursor, most), "id"
    )


@router.get("/{id}", responses=answers(Run, "The run, with its resolved request."))
async def get_run(service: TheService, work: TheWork, id: RunId) -> Response:
    small = await run_in_threadpool(_if_small, service, id)
    return small or await work.do(_whole_run, id)


def _if_small(service: Service, id: str) -> Response | None:
    record = views.find(service, id)
    return _shown(service, record) if views.request_bytes(service, record) < _LARGE else None


def _whole_run(service: Service, id: str) -> Response:
    return _shown(service, views.find(service, id))


def _shown(service: Service, record: views.RunRecord) -> Response:
    return answer(views.as_json(service, submit.Run(record), with_request=True, root=root.get()))


@router.get("/{id}/tables/{name}", responses=file_answers("The table."))
async def get_run_table(
    service: TheService,
    work: TheWork,
    id: RunId,
    name: Annotated[str, Path(description="The table's name.")],
    query: Annotated[TableQuery, Query()],
) -> Response:
    if query.format == "xlsx":
        return file_response(iter([await work.do(_sheet, id, name, query)]), name, "xlsx")
    chunks = await run_in_threadpool(_table, service, id, name, query)
    return file_response(chunks, name, query.format)


def _table(service: Service, id: str, name: str, query: TableQuery) -> Iterator[bytes]:
    record = views.find(service, id)
    return exports.export(service, record, name, query.format, query.where, query.columns)


def _sheet(service: Service, id: str, name: str, query: TableQuery) -> bytes:
    return b"".join(_table(service, id, name, query))


@router.get("/{id}/product", responses=answers(RunProduct, "The model or table."))
async def get_run_product(work: TheWork, id: RunId) -> Response:
    """What `{"run": id}` stands for, with the run's warnings as its `source_warnings`."""
    return await work.do(_product, id)


def _product(service: Service, id: str) -> Response:
    return answer(RunProduct(content=views.product(service, views.find(service, id))))


@router.get(
    "/{id}/report", responses=gives_file("text/html", "The report."), response_class=Response
)
async def get_run_report(work: TheWork, id: RunId) -> Response:
    """One self-contained, printable page: the answer, charts, tables, basis and provenance."""
    return await work.do(_report, id)


def _report(service: Service, id: str) -> Response:
    return page_of("report", report.describe(service, views.find(service, id)))


@router.get("/{id}/workbook", responses=gives_file(_XLSX, "The workbook."), response_class=Response)
async def get_run_workbook(work: TheWork, id: RunId) -> Response:
    """Every table in one Excel workbook, behind a cover sheet with the answer and its basis."""
    return await work.do(_workbook, id)


def _workbook(service: Service, id: str) -> Response:
    record = views.find(service, id)
    name = attachment(f"{views.file_name(record)}.xlsx")
    return Response(workbook.write(service, record), 200, name, _XLSX)


@router.post("/{id}/replay", responses=answers(Replay, "Whether the numbers came out again."))
async def replay_run(work: TheWork, id: RunId) -> Response:
    """Compute the run again from its record. Nothing is stored."""
    return await work.do(_replayed, id)


def _replayed(service: Service, id: str) -> Response:
    return answer(replay(service, views.find(service, id)))


@router.post("/{id}/cancel", responses=answers(RunSummary, "The cancelled run."))
def cancel_run(service: TheService, caller: Caller, id: RunId) -> Response:
    """End a run that is queued or running."""
    return answer(views.summary(service, jobs.cancel(service, id, caller)))


@router.get("/{id}/compare/{other}", responses=answers(Comparison, "What differs."))
async def compare_runs(work: TheWork, id: RunId, other: RunId) -> Response:
    """Compare two runs of one calculation, matching rows by the columns that identify them."""
    return await work.do(_compared, id, other)


def _compared(service: Service, id: str, other: str) -> Response:
    return answer(compare(service, views.find(service, id), views.find(service, other)))
