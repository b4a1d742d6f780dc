"""Parameter sets from files."""

from collections.abc import AsyncGenerator
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from sojourn.api.bodies import read_body
from sojourn.api.common import Caller, TheService, answer
from sojourn.api.openapi import BINARY, answers
from sojourn.api.parameter_sets import location
from sojourn.api.work import TheWork
from sojourn.errors import InvalidRequestError, MalformedBodyError
from sojourn.parameters.kit.references import SET_NAME
from sojourn.parameters.kit.schema import ONE_LINE
from sojourn.runs import uploads
from sojourn.runs.service import Service
from sojourn.runs.uploads import Upload

router = APIRouter(prefix="/v1/parameter-sets", tags=["parameter sets"])

_LIKELY_A_JOB = 4 * 2**20  # bytes
_BODY = {
    "application/octet-stream": {"schema": BINARY},
    "multipart/form-data": {
        "schema": {
            "type": "object",
            "properties": {"file": BINARY, "exposures": BINARY},
            "required": ["file"],
        }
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


class Files(NamedTuple):
    file: uploads.File
    exposures: uploads.File | None = None


async def uploaded_files(request: Request) -> Files:
    """The raw body, or the multipart fields `file` and `exposures`."""
    body = await read_body(request, "max_upload_bytes")
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return Files(uploads.File(body))

    async def chunks() -> AsyncGenerator[bytes, None]:
        yield body

    try:
        parser = MultiPartParser(request.headers, chunks(), max_files=2, max_fields=0)
        parser.spool_max_size = len(body)  # so that the file is never written to disk
        form = await parser.parse()
    except (MultiPartException, ValueError, LookupError) as error:
        raise MalformedBodyError(
            f"send `file`, and perhaps `exposures`, with other fields in the query: {error}", ""
        ) from None
    try:
        files = {
            name: await _read(part) for name, part in form.items() if isinstance(part, UploadFile)
        }
    finally:
        await form.close()
    if "file" not in files:
        raise InvalidRequestError("the multipart body has no file called 'file'", "/file")
    if len(form.multi_items()) > 1 and "exposures" not in files:
        raise MalformedBodyError("the only second file is one called 'exposures'", "")
    return Files(files["file"], files.get("exposures"))


async def _read(part: UploadFile) -> uploads.File:
    name = "".join(filter(str.isprintable, part.filename or ""))[:255]
    return uploads.File(await part.read(), name or None)


def store_upload(service: Service, caller: str, query: UploadQuery, files: Files) -> Upload:
    file = files.file._replace(name=query.filename or files.file.name)
    if query.soa_table:
        if file.data:
            raise InvalidRequestError(
                "give a file or a table's number, not both", "/query/soa_table"
            )
        file = uploads.society_table(query.soa_table)
    return uploads.upload(service, query.name, file, files.exposures, query, caller, query.dry_run)


@router.post(
    "/upload",
    status_code=201,
    responses=answers(Upload, "The version, and how the file was read.", 201)
    | answers(Upload, "A dry run. Nothing was stored."),
    openapi_extra={"requestBody": {"content": _BODY}},
)
async def upload_parameter_set(
    service: TheService,
    work: TheWork,
    caller: Caller,
    query: Annotated[UploadQuery, Query()],
    files: Annotated[Files, Depends(uploaded_files)],
) -> Response:
    """Read a table from text, a workbook, Parquet, XTbML, or a file of Stata, SPSS, SAS or R.
    Where it is ambiguous, the error lists the `questions`, each with its field and choices."""
    # A file of applicants is quoted at once, however long it is.
    if len(files.file.data) > _LIKELY_A_JOB and not query.dry_run and query.type != "applicants":
        service.job_expected.set()
    return await work.do(_uploaded, caller, query, files)


def _uploaded(service: Service, caller: str, query: UploadQuery, files: Files) -> Response:
    saved = store_upload(service, caller, query, files)
    if saved.version is None:
        return answer(saved)
    return answer(saved, 201, location(query.name, saved.version))
