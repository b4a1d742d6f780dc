"""Parameter sets from files."""

from collections.abc import AsyncGenerator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from sojourn.api import shapes
from sojourn.api.bodies import read_body
from sojourn.api.common import Caller, TheService, answer
from sojourn.api.openapi import BINARY, answers
from sojourn.api.parameter_sets import location
from sojourn.api.work import TheWork
from sojourn.errors import InvalidRequestError, MalformedBodyError
from sojourn.parameters.references import SET_NAME
from sojourn.parameters.schema import ONE_LINE
from sojourn.runs import uploads
from sojourn.runs.service import Service

router = APIRouter(prefix="/v1/parameter-sets", tags=["parameter sets"])

_LIKELY_A_JOB = 4 * 2**20  # bytes
_BODY = {
    "application/octet-stream": {"schema": BINARY},
    "multipart/form-data": {
        "schema": {"type": "object", "properties": {"file": BINARY}, "required": ["file"]}
    },
}


class UploadQuery(uploads.ReadOptions):
    name: Annotated[str, Field(pattern=SET_NAME)]
    """The parameter set to add a version to."""
    filename: Annotated[str, Field(max_length=255, pattern=ONE_LINE)] | None = None
    """The file's name, to keep with the version, where it is sent as the raw body."""
    soa_table: Annotated[int, Field(ge=1, le=10**6)] | None = None
    """In place of a file: the number of a Society of Actuaries table. Needs the extra `soa`."""
    dry_run: bool = False
    """Say how the file would be read, and store nothing."""


async def uploaded_file(request: Request) -> tuple[bytes, str | None]:
    """The raw body, or the multipart field `file`, and its name."""
    body = await read_body(request, "max_upload_bytes")
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return body, None

    async def chunks() -> AsyncGenerator[bytes, None]:
        yield body

    try:
        parser = MultiPartParser(request.headers, chunks(), max_files=1, max_fields=0)
        parser.spool_max_size = len(body)  # so that the file is never written to disk
        form = await parser.parse()
    except (MultiPartException, ValueError, LookupError) as error:
        raise MalformedBodyError(
            f"send one file, and other fields in the query: {error}", ""
        ) from None
    try:
        file = form.get("file")
        if not isinstance(file, UploadFile):
            raise InvalidRequestError("the multipart body has no file called 'file'", "/file")
        return await file.read(), "".join(filter(str.isprintable, file.filename or ""))[
            :255
        ] or None
    finally:
        await form.close()


def store_upload(
    service: Service, caller: str, query: UploadQuery, file: tuple[bytes, str | None]
) -> dict[str, Any]:
    data, name = file
    if data and query.soa_table:
        raise InvalidRequestError("give a file or a table's number, not both", "/query/soa_table")
    return uploads.upload(
        service,
        query.name,
        query.soa_table or data,
        query.filename or name,
        query,
        caller,
        query.dry_run,
    )


@router.post(
    "/upload",
    status_code=201,
    responses=answers(shapes.Upload, "The version, and how the file was read.", 201)
    | answers(shapes.Upload, "A dry run. Nothing was stored."),
    openapi_extra={"requestBody": {"content": _BODY}},
)
async def upload_parameter_set(
    service: TheService,
    work: TheWork,
    caller: Caller,
    query: Annotated[UploadQuery, Query()],
    file: Annotated[tuple[bytes, str | None], Depends(uploaded_file)],
) -> Response:
    """Read a table from text, a workbook, Parquet or XTbML. Where it is ambiguous, the error says
    which field settles it, and lists the `choices`."""
    if len(file[0]) > _LIKELY_A_JOB and not query.dry_run:
        service.job_expected.set()
    return await work.do(_uploaded, caller, query, file)


def _uploaded(
    service: Service, caller: str, query: UploadQuery, file: tuple[bytes, str | None]
) -> Response:
    saved = store_upload(service, caller, query, file)
    return (
        answer(saved)
        if query.dry_run
        else answer(saved, 201, location(query.name, saved["version"]))
    )
