"""Validating a document, with errors that point at the field as the user wrote it."""

import re
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from sojourn.errors import Fault, InvalidRequestError, hint, pointer_to
from sojourn.parameters.kit.annotations import names_beside
from sojourn.parameters.kit.references import Context
from sojourn.parameters.kit.schema import ONE_LINE, FieldError, Parameter

M = TypeVar("M", bound=BaseModel)

_MOST_FAULTS = 20
_MOST_LONE_ITEMS = 200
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
    repaired: list[list[str | int]] = []
    while True:
        try:
            return schema.model_validate(document, context=context)
        except ValidationError as error:
            items = error.errors(include_url=False)
            count = error.error_count()
        lone = [_path(item, document) for item in items if _is_lone_item(item)]
        if not lone or len(repaired) > _MOST_LONE_ITEMS:
            break
        for path in lone:
            document = _in_a_list(document, path)
        repaired += lone
    faults = []
    for item in items[:_MOST_FAULTS]:
        path = _path(item, document)
        detail = describe(item)
        if item["type"] == "extra_forbidden":
            detail += hint(str(path[-1]), names_beside(schema, document, path))
        for lone_item in reversed(repaired):  # the caller wrote no list there
            if path[: len(lone_item) + 1] == [*lone_item, 0]:
                del path[len(lone_item)]
        faults.append(Fault(at + pointer_to(path), detail))
    raise invalid(faults, count)


def _is_lone_item(item: ErrorDetails) -> bool:
    """R writes a list of one text or number as the item itself."""
    if item["type"] != "list_type" or not isinstance(item["input"], str | int | float):
        return False
    return "list[" not in str(item["loc"][-1])  # which is one member of a union


def _in_a_list(document: Any, path: Sequence[str | int]) -> Any:
    """A copy in which the value at `path` is the one item of a list."""
    if not path:
        return [document]
    changed = document.copy()
    changed[path[0]] = _in_a_list(document[path[0]], path[1:])
    return changed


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
        return f"{message}, not {given!r}{_advice(item)}"
    return message


def _advice(item: ErrorDetails) -> str:
    given = item["input"]
    context = item.get("ctx", {})
    if item["type"] == "literal_error" and isinstance(given, str):
        return hint(given, re.findall(r"'(.*?)'", context["expected"]))
    if item["type"] == "less_than_equal" and context["le"] <= 1 < given <= 100:
        return f": it is a fraction, so for {given:g}% write {given / 100:g}"
    if item["type"] == "float_type" and re.fullmatch(r"-?[0-9]+(\.[0-9]+)? ?%", str(given)):
        return f": write {float(given[:-1]) / 100:g}"
    return ""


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
