"""The audit chain's head, and bundles."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from sojourn.api.bodies import read_body
from sojourn.api.common import TheService, answer
from sojourn.api.openapi import BINARY, answers, gives_file
from sojourn.api.runs import RunId, attachment
from sojourn.api.work import TheWork
from sojourn.documents import Document
from sojourn.runs import audit, bundles, views
from sojourn.runs.bundles import BundleReplay
from sojourn.runs.service import Service

router = APIRouter(prefix="/v1", tags=["audit"])

_ZIP = "application/zip"
_BODY = {kind: {"schema": BINARY} for kind in (_ZIP, "application/octet-stream")}


class ChainHead(Document):
    head: str
    """The last link's position and hash."""
    signed: str | None = None
    """The same with the time, as a signed JSON Web Token; null unless a signing key is set."""


async def _bundle(request: Request) -> bytes:
    return await read_body(request, "max_upload_bytes")


@router.get("/audit/head", responses=answers(ChainHead, "The chain's latest link."))
def get_audit_head(service: TheService) -> Response:
    """Keep it elsewhere: `sojourn audit verify --head` then detects a chain that has been cut."""
    head = audit.head(service)
    return answer(ChainHead(head=head, signed=audit.signed(service, head)))


@router.get(
    "/runs/{id}/bundle",
    response_class=Response,
    responses=gives_file(_ZIP, "The bundle."),
)
async def get_run_bundle(work: TheWork, id: RunId) -> Response:
    """The run and everything that it used, as one file that replays on any installation."""
    return await work.do(_bundled, id)


def _bundled(service: Service, id: str) -> Response:
    record = views.find(service, id)
    return Response(
        bundles.export(service, record),
        headers=attachment(f"{record.id}.zip"),
        media_type=_ZIP,
    )


@router.post(
    "/bundles/replay",
    responses=answers(BundleReplay, "Whether the numbers came out again."),
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def replay_bundle(work: TheWork, bundle: Annotated[bytes, Depends(_bundle)]) -> Response:
    """Compute a bundle's run again. Nothing is stored."""
    return await work.do(_replayed, bundle)


def _replayed(service: Service, bundle: bytes) -> Response:
    return answer(bundles.replay(bundle, service.settings))
