"""What the routes share: the service, the body, paging and JSON answers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json
from starlette.requests import ClientDisconnect

from sojourn.errors import BodyTooLargeError, MalformedBodyError, UnsupportedMediaError
from sojourn.runs.service import Service
from sojourn.web import render

JSON = "application/json"


async def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def caller_of(request: Request) -> str:
    return str(request.state.caller)


async def read_body(request: Request, limit_name: str) -> bytes:
    """Stops reading as soon as the body passes the limit."""
    limit = getattr((await service_of(request)).settings, limit_name)
    too_large = BodyTooLargeError(
        f"the body is above the limit of {limit:,} bytes (SOJOURN_{limit_name.upper()})"
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
    except ClientDisconnect:
        raise MalformedBodyError("the body ended early") from None
    return bytes(body)


async def json_body(request: Request) -> bytes:
    media_type = request.headers.get("content-type", JSON).partition(";")[0].strip().lower()
    if media_type != JSON and not media_type.endswith("+json"):
        raise UnsupportedMediaError("send JSON, with the header 'Content-Type: application/json'")
    return await read_body(request, "max_body_bytes")


TheService = Annotated[Service, Depends(service_of)]
Caller = Annotated[str, Depends(caller_of)]
JsonBody = Annotated[bytes, Depends(json_body)]


class Fields(BaseModel):
    """Query fields. An unknown one is refused, so that a misspelt filter is not ignored."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)


class Paging(Fields):
    limit: Annotated[int, Field(ge=1, le=1_000)] = 50
    """The most items on a page."""


def answer(document: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    body = document if isinstance(document, bytes) else to_json(document)
    return Response(body, status, headers, JSON)


def page_of(template: str, values: Mapping[str, Any], status: int = 200) -> Response:
    policy = {"Content-Security-Policy": f"{render.POLICY}; frame-ancestors 'none'"}
    return Response(render.html(template, values), status, policy, "text/html")


def page(limit: int, fetch: Callable[[int], Sequence[dict[str, Any]]], cursor: str) -> Response:
    """`fetch` takes a number of items. The next cursor is the last item's field of that name."""
    items = fetch(limit + 1)
    following = str(items[limit - 1][cursor]) if len(items) > limit else None
    return answer({"items": items[:limit], "next_cursor": following})
