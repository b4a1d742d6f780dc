"""What the routes share: the service, paging and JSON answers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from sojourn.api.prefix import root
from sojourn.api.viewer import viewer
from sojourn.documents import Document
from sojourn.runs.service import Service
from sojourn.web import render

JSON = "application/json"


async def service_of(request: Request) -> Service:
    """As the caller may see it."""
    service: Service = request.app.state.service
    caller = getattr(request.state, "caller", None)
    return service.within(caller.sight) if caller else service.without_people()


async def caller_of(request: Request) -> str:
    return str(request.state.caller.name)


TheService = Annotated[Service, Depends(service_of)]
Caller = Annotated[str, Depends(caller_of)]


class Fields(BaseModel):
    """Query fields. An unknown one is refused, so that a misspelt filter is not ignored."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)


class Paging(Fields):
    limit: Annotated[int, Field(ge=1, le=1_000)] = 50
    """The most items on a page."""


class Page(Document):
    next_cursor: str | None
    """The `cursor` for the next page; null on the last."""


def answer(
    document: Document | bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    body = document if isinstance(document, bytes) else to_json(document)
    return Response(body, status, headers, JSON)


def page_of(template: str, values: Mapping[str, Any], status: int = 200) -> Response:
    policy = {"Content-Security-Policy": f"{render.POLICY}; frame-ancestors 'none'"}
    text = render.html(template, values, root.get(), viewer.get())
    return Response(text, status, policy | {"Cache-Control": "private, no-cache"}, "text/html")


def go_to(path: str) -> Response:
    return RedirectResponse(root.get() + path, 303)


def page(
    shape: type[Page], limit: int, fetch: Callable[[int], Sequence[Document]], cursor: str
) -> Response:
    """`fetch` takes a number of items. The next cursor is the last item's field of that name."""
    items = fetch(limit + 1)
    following = str(getattr(items[limit - 1], cursor)) if len(items) > limit else None
    return answer(shape.model_validate({"items": items[:limit], "next_cursor": following}))
