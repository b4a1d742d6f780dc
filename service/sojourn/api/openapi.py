"""The OpenAPI document.

Routes read and write bytes, so that limits come before parsing and a result is serialised once.
They name their bodies' types here, and the schemas are generated together.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from sojourn.api import problems
from sojourn.notices import Problem

_TEMPLATE = "#/components/schemas/{model}"
_NAMED: dict[str, Callable[[], type]] = {}

Responses = dict[int | str, dict[str, Any]]


def schema_of(model: type) -> dict[str, str]:
    return schema_named(model.__name__, lambda: model)


def schema_named(name: str, make: Callable[[], type]) -> dict[str, str]:
    """For a type that only the document needs, and that is slow to make."""
    _NAMED[name] = make
    return {"$ref": _TEMPLATE.format(model=name)}


def takes(model: type[BaseModel], example: Mapping[str, Any]) -> dict[str, Any]:
    content = {"application/json": {"schema": schema_of(model), "example": example}}
    return {"requestBody": {"required": True, "content": content}}


def answers(model: type[BaseModel], description: str, status: int = 200) -> Responses:
    content = {"application/json": {"schema": schema_of(model)}}
    return {status: {"description": description, "content": content}}


BINARY = {"type": "string", "format": "binary"}


def gives_file(media_type: str, description: str) -> Responses:
    schema = {"type": "string"} if media_type.startswith("text/") else BINARY
    return {200: {"description": description, "content": {media_type: {"schema": schema}}}}


def problem_answers() -> Responses:
    content = {problems.MEDIA_TYPE: {"schema": schema_of(Problem)}}
    descriptions = {
        400: "The body cannot be read.",
        401: "A key is needed.",
        403: "The key's role, or the request's origin, does not allow this.",
        404: "There is no such record.",
        408: "The body stopped coming.",
        409: "The record's state does not allow this.",
        413: "The body is too large.",
        415: "The body is not of a type that the route reads.",
        422: "The request is not valid, is beyond a limit, or its calculation failed.",
        429: "The rate limit is reached. Try again after `Retry-After` seconds.",
        503: "The database is down, or the service is busy. Try again after `Retry-After` seconds.",
    }
    return {code: {"description": text, "content": content} for code, text in descriptions.items()}


class _Generator(GenerateJsonSchema):
    """Keeps to the forms that generators of clients read."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def dict_schema(self, schema: Any) -> dict[str, Any]:
        found = super().dict_schema(schema)
        for pattern, values in found.pop("patternProperties", {}).items():
            found["additionalProperties"] = values
            found.setdefault("propertyNames", {})["pattern"] = pattern
        return found

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """An object's defaults are its own fields'."""
        found = super().default_schema(schema)
        if found.get("default") == {} or isinstance(schema.get("default"), BaseModel):
            found.pop("default", None)
        return found


def document(app: FastAPI) -> dict[str, Any]:
    """Generated on first use."""
    if app.openapi_schema is None:
        generated = get_openapi(
            title=app.title, version=app.version, description=app.description, routes=app.routes
        )
        _, schemas = TypeAdapter.json_schemas(
            [(name, "validation", TypeAdapter(shape())) for name, shape in _NAMED.items()],
            ref_template=_TEMPLATE,
            schema_generator=_Generator,
        )
        clashes = [name for name in schemas["$defs"] if re.search("__", name)]
        assert not clashes, f"types share a name: {clashes}"
        generated.setdefault("components", {})["schemas"] = schemas["$defs"]
        generated["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        generated["security"] = [{"key": []}, {}]
        app.openapi_schema = generated
    return app.openapi_schema
