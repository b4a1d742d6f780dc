"""The audit chain's head, bundles and erasures."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Query, Request, Response

from sojourn.api import shapes
from sojourn.api.common import Caller, JsonBody, Paging, TheService, answer, page, read_body
from sojourn.api.openapi import answers, takes
from sojourn.api.runs import RunId, attachment
from sojourn.documents import read_json
from sojourn.parameters import builtin
from sojourn.parameters.references import Context
from sojourn.parameters.validation import validate
from sojourn.runs import audit, bundles, erasures, views

router = APIRouter(prefix="/v1", tags=["audit"])

_ZIP = {"application/zip": {"schema": {"type": "string", "format": "binary"}}}
_BYTES = {"application/octet-stream": _ZIP["application/zip"]}


class ErasureQuery(Paging):
    cursor: UUID | None = None
    """The previous page's `next_cursor`."""


async def _bundle(request: Request) -> bytes:
    return await read_body(request, "max_upload_bytes")


@router.get("/audit/head", responses=answers(shapes.ChainHead, "The chain's latest link."))
def get_audit_head(service: TheService) -> Response:
    """Keep it elsewhere: `sojourn audit verify --head` then detects a chain that has been cut."""
    return answer({"head": audit.head(service)})


@router.get(
    "/runs/{id}/bundle",
    response_class=Response,
    responses={200: {"description": "The bundle.", "content": _ZIP}},
)
def get_run_bundle(service: TheService, id: RunId) -> Response:
    """The run and everything that it used, as one file that replays on any installation."""
    record = views.find(service, id)
    return Response(
        bundles.export(service, record),
        headers=attachment(f"{record.id}.zip"),
        media_type="application/zip",
    )


@router.post(
    "/bundles/replay",
    responses=answers(shapes.BundleReplay, "Whether the numbers came out again."),
    openapi_extra={"requestBody": {"required": True, "content": _ZIP | _BYTES}},
)
def replay_bundle(service: TheService, bundle: Annotated[bytes, Depends(_bundle)]) -> Response:
    """Compute a bundle's run again. Nothing is stored."""
    return answer(bundles.replay(bundle, service.settings))


@router.post(
    "/erasures",
    status_code=201,
    responses=answers(shapes.Erasure, "The record of the erasure.", 201),
    openapi_extra=takes(
        erasures.ErasureRequest,
        {"parameter_set": "policies-2026", "reason": "Retention period over"},
    ),
)
def erase_personal_data(service: TheService, caller: Caller, body: JsonBody) -> Response:
    """Delete rows about people for good, keeping their hashes. Needs the role `admin`."""
    request = validate(
        erasures.ErasureRequest,
        read_json(body, service.settings),
        Context(service.settings, builtin.resolve),
    )
    return answer(erasures.erase(service, request, caller), 201)


@router.get("/erasures", responses=answers(shapes.ErasurePage, "Newest first."))
def list_erasures(service: TheService, query: Annotated[ErasureQuery, Query()]) -> Response:
    cursor = str(query.cursor) if query.cursor else None
    return page(query.limit, lambda most: erasures.list_erasures(service, cursor, most), "id")
