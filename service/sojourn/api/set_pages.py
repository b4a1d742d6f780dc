"""The run browser: pages that show, edit and approve parameter sets."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, get_args
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field, create_model

from sojourn.api.bodies import FormTexts, small_request
from sojourn.api.common import Caller, Fields, TheService, go_to, page_of
from sojourn.api.forms import form_body, form_page
from sojourn.api.pages import PageRoute
from sojourn.api.parameter_sets import SetName, SetQuery, VersionNumber, checked_set
from sojourn.api.work import TheWork
from sojourn.errors import NotFoundError, SojournError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.notices import Problem
from sojourn.parameters.catalogue import DATASETS, TYPES, Content
from sojourn.parameters.kit.references import SET_NAME
from sojourn.parameters.kit.schema import today
from sojourn.runs import approvals, views
from sojourn.runs.parameter_sets import ParameterSet, describe, document_of, summary_of
from sojourn.runs.service import Service
from sojourn.web import forms, naming, sets

router = APIRouter(route_class=PageRoute, include_in_schema=False)

_MOST_LISTED = 50
_TYPED_IN = ("product", "basis", "intensity_laws", "transition_table", "rate_manual", "lapse_table")


@router.get("/sets")
def sets_page(service: TheService, query: Annotated[SetQuery, Query()]) -> Response:
    found = service.parameter_sets.latest(query.type, query.cursor, query.limit + 1)
    following = found[-2].name if len(found) > query.limit else None
    listed = [*map(describe, found[: query.limit])]
    return page_of("sets", {"sets": listed, "following": following, "types": _TYPED_IN})


@router.get("/sets/{name}/{version}")
async def set_page(work: TheWork, name: SetName, version: VersionNumber) -> Response:
    return await work.do(_set_page, name, version)


def _content(service: Service, name: str, version: int) -> dict[str, Any] | None:
    """Unless it is about people, or too long."""
    chosen = service.parameter_sets.version(name, version)
    listed = not chosen.details["personal"] and (chosen.details["rows"] or 0) <= MOST_ROWS_INLINE
    return document_of(service.open_set(chosen.content_hash)) if listed else None


def _set_page(service: Service, name: str, version: int) -> Response:
    stored, content = service.parameter_sets, _content(service, name, version)
    users = views.RunFilter(parameter_set=f"{name}@{version}")
    earlier = _content(service, name, version - 1) if version > 1 else None
    values = {
        "versions": stored.versions(name, version + _MOST_LISTED // 2, _MOST_LISTED),
        "runs": views.search(service, users, None, _MOST_LISTED),
        "changes": sets.changes(earlier, content) if earlier and content else None,
        "approvals": approvals.search(service, name, None, _MOST_LISTED),
        "today": today(),
    }
    chosen = ParameterSet(**dict(describe(stored.version(name, version))), content=content)
    return page_of("set", sets.describe(chosen) | values)


@cache
def _shape_of(kind: str) -> type[BaseModel]:
    """Of the form that saves one."""
    shapes = dict(zip(TYPES, get_args(get_args(Content)[0]), strict=True))
    if kind not in shapes.keys() - DATASETS.keys():
        raise NotFoundError(f"there is no form for a {kind[:50]!r}")
    name = Field(
        description="Letters, digits, . - and _. A name that is in use gets a new version."
    )
    content = Field(description="What is saved.")
    return create_model("NewSet", name=(str, name), content=(shapes[kind], content))


def _set_editor(
    service: Service, kind: str, request: Mapping[str, Any], problem: Problem | None = None
) -> Response:
    shape = _shape_of(kind)
    return form_page(service, shape, {"kind": kind, "form": forms.outline(shape)}, request, problem)


class Like(Fields):
    name: Annotated[str, Field(pattern=SET_NAME)] | None = None
    version: Annotated[int, Field(ge=1, lt=10**9)] = 1


@router.get("/edit/{kind}")
async def set_editor_page(work: TheWork, kind: str, like: Annotated[Like, Query()]) -> Response:
    return await work.do(_opened, kind, like)


def _opened(service: Service, kind: str, like: Like) -> Response:
    content = _content(service, like.name, like.version) if like.name else None
    name = {"name": like.name.removeprefix("builtin.")} if like.name else {}
    return _set_editor(service, kind, name | {"content": content or {"type": kind}})


def _saved(service: Service, caller: str, body: bytes) -> Response:
    name, content = checked_set(service, body)
    naming.same_type(service, name, summary_of(content)["type"])
    saved = service.parameter_sets.save(name, content, caller)
    return go_to(f"/sets/{saved.name}/{saved.version}")


@router.post("/edit/{kind}")
async def save_from_page(
    work: TheWork, caller: Caller, kind: str, form: Annotated[bytes, Depends(form_body)]
) -> Response:
    return await work.do(_edited, caller, kind, form)


def _edited(service: Service, caller: str, kind: str, form: bytes) -> Response:
    texts = dict(parse_qsl(form.decode(errors="replace")))
    try:
        return _saved(service, caller, forms.as_body(texts))
    except SojournError as error:
        return _set_editor(service, kind, forms.as_request(texts), error.problem())


@router.post("/runs/{id}/save")
async def save_product(work: TheWork, caller: Caller, id: str, texts: FormTexts) -> Response:
    body = {"name": texts.get("name", "").strip(), "content": {"run": id}}
    return await work.do(_saved, caller, json.dumps(body).encode())


@router.get("/approvals")
def approvals_page(service: TheService) -> Response:
    given = approvals.search(service, None, None, _MOST_LISTED)
    return page_of("approvals", {"awaiting": approvals.awaiting(service), "approvals": given})


@router.post("/approvals/for/{name}/{version}")
def approve_from_page(
    service: TheService, caller: Caller, name: SetName, version: VersionNumber, texts: FormTexts
) -> Response:
    body = json.dumps(texts | {"parameter_set": name, "version": version}).encode()
    approvals.approve(service, small_request(approvals.ApprovalRequest, body, service), caller)
    return go_to(f"/sets/{name}/{version}")


@router.post("/approvals/{id}/withdraw")
def withdraw_from_page(service: TheService, caller: Caller, id: str, texts: FormTexts) -> Response:
    asked = small_request(approvals.WithdrawalRequest, json.dumps(texts).encode(), service)
    ended = approvals.withdraw(service, id, asked.reason, caller)
    return go_to(f"/sets/{ended.parameter_set}/{ended.version}")
