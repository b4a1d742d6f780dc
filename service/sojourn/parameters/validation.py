"""Validating a document, with errors that point at the field as the user wrote it."""

import re
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from sojourn.errors import Fault, InvalidRequestError, pointer_to
from sojourn.parameters.references import Context
from sojourn.parameters.schema import ONE_LINE, FieldError, Parameter

M = TypeVar("M", bound=BaseModel)

_MOST_FAULTS = 20
_WORDING = {
    "extra_forbidden": "there is no such field",
    "missing": "this field is required",
    "finite_number": "must be a finite number, not NaN or Infinity",
    "model_type": "must be an object",
    "model_attributes_type": "must be an object",
    "dict_type": "must be an object",
    "union_tag_not_found": 'needs a \'type\', or must be a reference such as {"ref": "name"}',
}


def validate(schema: type[M], document: Any, context: Context, at: str = "") -> M:
    """Validate `document`, which stands at the JSON pointer `at` in the request."""
    try:
        return schema.model_validate(document, context=context)
    except ValidationError as error:
        faults = [
            Fault(at + pointer_to(_path(item, document)), describe(item))
            for item in error.errors(include_url=False)[:_MOST_FAULTS]
        ]
        raise invalid(faults, error.error_count()) from None


def validate_part(schema: type[M], document: Any, info: ValidationInfo, *path: str | int) -> M:
    """Validate, from inside a validator, a document that the field at `path` stands for."""
    try:
        return schema.model_validate(document, context=info.context)
    except ValidationError as error:
        item = error.errors(include_url=False)[0]
        raise FieldError(f"{pointer_to(_path(item, document))}: {describe(item)}", *path) from None


def invalid(faults: Sequence[Fault], count: int) -> InvalidRequestError:
    more = f" (and {count - 1} more)" if count > 1 else ""
    where = faults[0].pointer or "the body"
    return InvalidRequestError(f"{where}: {faults[0].detail}{more}", errors=faults)


def describe(item: ErrorDetails) -> str:
    """One of pydantic's errors, in plain words."""
    context = item.get("ctx", {})
    if "error" in context and item["type"] == "value_error":
        return str(context["error"])
    if item["type"] == "union_tag_invalid":
        return (
            f"the type {context['tag'][:100]!r} cannot be used here: use {context['expected_tags']}"
        )
    if context.get("pattern") == ONE_LINE:
        return "must not hold line breaks or other control characters"
    if item["type"] == "model_type" and isinstance(item["input"], Parameter):
        needed = re.sub(r"\B([A-Z])", r"_\1", context["class_name"]).lower()
        found = item["input"].model_dump(include={"type"})["type"]
        return f"refers to a {found}, and needs a {needed}"
    if item["type"] in _WORDING:
        return _WORDING[item["type"]]
    message = item["msg"].replace("Input should", "must", 1)
    given = item.get("input")
    if isinstance(given, int | float | str) and len(repr(given)) < 60:
        return f"{message}, not {given!r}"
    return message


def _path(item: ErrorDetails, document: Any) -> list[str | int]:
    """The error's location, without the names that pydantic gives to members of a union."""
    path: list[str | int] = []
    node, tagged = document, False
    for position, part in enumerate(item["loc"], start=1):
        if isinstance(node, dict) and node.get("type") == part and not tagged:
            tagged = True
        elif (isinstance(node, dict) and part in node) or (
            isinstance(node, list) and isinstance(part, int)
        ):
            path.append(part)
            node, tagged = node[part], False  # type: ignore[index]
        elif item["type"] == "missing" and position == len(item["loc"]):
            path.append(part)
    error = item.get("ctx", {}).get("error")
    return [*path, *error.path] if isinstance(error, FieldError) else path
