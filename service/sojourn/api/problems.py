"""Every error, as an RFC 9457 problem."""

import json
from collections.abc import Collection, Mapping, Sequence
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from sojourn.errors import Fault, SojournError, hint, pointer_to
from sojourn.notices import Problem
from sojourn.parameters.kit.validation import describe, invalid

MEDIA_TYPE = "application/problem+json"

Query = TypeVar("Query", bound=BaseModel)


def respond(problem: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(json.dumps(problem), problem["status"], headers, MEDIA_TYPE)


def refusal(error: SojournError) -> Response:
    response = respond(error.problem())
    if error.status in (429, 503):
        response.headers["Retry-After"] = str(getattr(error, "retry_after", 2))
    if error.status == 408:
        response.headers["Connection"] = "close"
    if error.status == 401:
        for challenge in ("Bearer", 'Basic realm="Sojourn: give your key as the password"'):
            response.headers.append("WWW-Authenticate", challenge)
    return response


def from_validation(errors: Sequence[Any], known: Collection[str] = ()) -> SojournError:
    """`known` are the fields that an unknown one may have been meant as."""
    faults = []
    for item in errors:
        nearest = hint(str(item["loc"][-1]), known) if item["type"] == "extra_forbidden" else ""
        path = [part for part in item["loc"] if part != "constrained-str"]
        faults.append(Fault(pointer_to(path), describe(item) + nearest))
    return invalid(faults[:20], len(faults))


def checked(shape: type[Query], fields: Mapping[str, Any]) -> Query:
    try:
        return shape.model_validate(fields)
    except ValidationError as error:
        raise from_validation(error.errors(), shape.model_fields) from None


def install(app: FastAPI) -> None:
    @app.exception_handler(SojournError)
    async def ours(_: Request, error: SojournError) -> Response:
        return refusal(error)

    @app.exception_handler(RequestValidationError)
    async def parameters(request: Request, error: RequestValidationError) -> Response:
        known = _query_fields(request)
        return respond(from_validation(error.errors(), known).problem())

    @app.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        headers = {"Allow": _allowed(request)} if error.status_code == 405 else error.headers
        detail = str(error.detail)
        if error.status_code == 404:
            detail += _nearest_route(request)
        status = error.status_code
        title = HTTPStatus(status).phrase
        problem = Problem(type="about:blank", title=title, status=status, detail=detail, errors=[])
        return respond(problem, headers)


def _query_fields(request: Request) -> list[str]:
    shapes = [
        field.field_info.annotation for field in request.scope["route"].dependant.query_params
    ]
    return [name for shape in shapes for name in getattr(shape, "model_fields", ())]


def _nearest_route(request: Request) -> str:
    path = request.scope["path"].removeprefix(request.scope.get("root_path", ""))
    parts = path[:200].split("/")
    routes = []
    for route in request.app.state.paths:
        own = route.split("/")
        if len(own) == len(parts):  # with the caller's own ids and names
            route = "/".join(b if a.startswith("{") else a for a, b in zip(own, parts, strict=True))
        routes.append(route)
    return hint(path, routes)


def _allowed(request: Request) -> str:
    """Over all the routes that share the path. Starlette would name only the first one's."""
    allowed = []
    for method, methods in (("GET", "GET, HEAD"), ("POST", "POST")):
        scope = {**request.scope, "method": method}
        if any(route.matches(scope)[0] == Match.FULL for route in request.app.routes):
            allowed.append(methods)
    return ", ".join(allowed)
