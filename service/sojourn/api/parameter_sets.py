"""Saving and reading parameter sets."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from sojourn.api.bodies import JsonBody
from sojourn.api.common import Caller, Page, Paging, TheService, answer, page
from sojourn.api.openapi import answers, takes
from sojourn.api.prefix import root
from sojourn.api.runs import FormatQuery, file_answers, file_response
from sojourn.api.work import TheWork
from sojourn.documents import read_json
from sojourn.errors import ErasedError, WithheldError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.parameters.kit.references import SET_NAME, Context
from sojourn.parameters.kit.schema import Parameter
from sojourn.parameters.kit.validation import validate
from sojourn.runs import uploads
from sojourn.runs.exports import Format
from sojourn.runs.parameter_sets import (
    NewParameterSet,
    ParameterSet,
    ParameterSetVersion,
    describe,
    document_of,
)
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service

router = APIRouter(prefix="/v1/parameter-sets", tags=["parameter sets"])

SetName = Annotated[str, Path(pattern=SET_NAME, description="The parameter set's name.")]
VersionNumber = Annotated[int, Path(ge=1, lt=10**9, description="The version, counted from 1.")]

_EXAMPLE = {
    "name": "flat-mortality",
    "content": {
        "type": "mortality_table",
        "measure": "rate",
        "rows": [{"age": 65, "value": 0.02}, {"age": 80, "value": 0.1}],
    },
}


class ParameterSetPage(Page):
    items: list[ParameterSetVersion]
    """Without their content."""


class SetQuery(Paging):
    cursor: Annotated[str, Field(pattern=SET_NAME)] | None = None
    """The previous page's `next_cursor`."""
    type: Annotated[str, Field(pattern=r"^[a-z_]{1,50}$")] | None = None
    """Only sets of this type."""


class VersionQuery(Paging):
    cursor: Annotated[str, Field(pattern=r"^[1-9][0-9]{0,8}$")] | None = None
    """The previous page's `next_cursor`."""


def location(name: str, version: int) -> dict[str, str]:
    return {"Location": f"{root.get()}/v1/parameter-sets/{name}/versions/{version}"}


@router.post(
    "",
    status_code=201,
    responses=answers(ParameterSetVersion, "The version that holds this content.", 201),
    openapi_extra=takes(NewParameterSet, _EXAMPLE),
)
async def save_parameter_set(work: TheWork, caller: Caller, body: JsonBody) -> Response:
    """Save a new version. The same content as the latest version gives that version."""
    return await work.do(_saved, caller, body)


def checked_set(service: Service, body: bytes) -> tuple[str, Parameter]:
    """Its name, and its content as it is to be kept."""
    resolver = Resolver(service)
    context = Context(service.settings, resolver)
    new = validate(NewParameterSet, read_json(body, service.settings), context)
    return new.name, resolver.to_keep(new.content)


def _saved(service: Service, caller: str, body: bytes) -> Response:
    saved = service.parameter_sets.save(*checked_set(service, body), caller)
    return answer(describe(saved), 201, location(saved.name, saved.version))


@router.get("", responses=answers(ParameterSetPage, "Each set's latest version, by name."))
def list_parameter_sets(service: TheService, query: Annotated[SetQuery, Query()]) -> Response:
    latest = service.parameter_sets.latest
    return page(
        ParameterSetPage,
        query.limit,
        lambda n: [*map(describe, latest(query.type, query.cursor, n))],
        "name",
    )


@router.get("/{name}", responses=answers(ParameterSet, "The latest version."))
async def get_parameter_set(work: TheWork, name: SetName) -> Response:
    return await work.do(_with_content, name, None)


@router.get("/{name}/versions", responses=answers(ParameterSetPage, "Newest first."))
def list_parameter_set_versions(
    service: TheService, name: SetName, query: Annotated[VersionQuery, Query()]
) -> Response:
    versions = service.parameter_sets.versions
    below = int(query.cursor or 0)
    return page(
        ParameterSetPage,
        query.limit,
        lambda n: [*map(describe, versions(name, below, n))],
        "version",
    )


@router.get("/{name}/versions/{version}", responses=answers(ParameterSet, "That version."))
async def get_parameter_set_version(
    work: TheWork, name: SetName, version: VersionNumber
) -> Response:
    return await work.do(_with_content, name, version)


@router.get("/{name}/versions/{version}/table", responses=file_answers("The rows."))
async def export_parameter_set(
    work: TheWork,
    name: SetName,
    version: VersionNumber,
    query: Annotated[FormatQuery, Query()],
) -> Response:
    """A table's rows as a file. It uploads again unchanged; xlsx keeps 16 significant digits."""
    file = await work.do(_exported, name, version, query.format)
    return file_response(iter([file]), f"{name}-{version}", query.format)


def _exported(service: Service, name: str, version: int, form: Format) -> bytes:
    return b"".join(uploads.export(service, service.parameter_sets.version(name, version), form))


def _with_content(service: Service, name: str, number: int | None) -> Response:
    version = service.parameter_sets.version(name, number)
    content = None
    if (version.details["rows"] or 0) <= MOST_ROWS_INLINE:
        with suppress(ErasedError, WithheldError):
            content = document_of(service.open_set(version.content_hash))
    return answer(ParameterSet(**dict(describe(version)), content=content))
