"""What the script that draws a calculation's form is told, and what it sends back."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

from pydantic import BaseModel

from sojourn.calculations.engine.definition import Calculation
from sojourn.errors import InvalidRequestError, pointer_to
from sojourn.notices import Problem
from sojourn.parameters.kit.annotations import known_by, type_name
from sojourn.presentation.basis import WITHIN
from sojourn.presentation.fields import Described, Kind, Kinds, fields_of, kind_of, title_of
from sojourn.presentation.words import plain, words

_PLAIN_TEXT = ("label", "name")
_POINTER = re.compile(r"(?<![\w/])(?:/[a-z_][\w~]*)(?:/[\w~]+)*")


def outline(root: type[BaseModel]) -> dict[str, Any]:
    """A type, and every type within it."""
    return _outline(root)


@cache
def _outline(root: type[BaseModel]) -> dict[str, Any]:
    shapes: dict[str, Any] = {}
    waiting = [root]
    while waiting:
        shape = waiting.pop()
        if shape.__name__ not in shapes:
            fields = sorted(fields_of(shape).values(), key=lambda field: field.name != "name")
            shapes[shape.__name__] = {
                "type": type_name(shape),
                "known_by": known_by(shape),
                "title": title_of(shape),
                "about": plain(shape.__doc__),
                "fields": [_field(field) for field in fields],
            }
            waiting += (k.shape for own in fields for k in _all_kinds(own.kinds) if k.shape)
    return {"shapes": shapes, "root": root.__name__}


def of_calculation(calculation: Calculation[Any]) -> dict[str, Any]:
    return outline(calculation.request) | {
        "tables": [table.name for table in calculation.tables],
        "usual": [table.name for table in calculation.tables if table.usual],
        "targets": calculation.targets,
    }


def _all_kinds(kinds: Kinds) -> Iterator[Kind]:
    for kind in kinds:
        yield kind
        yield from _all_kinds(kind.items)


def _field(field: Described) -> dict[str, Any]:
    conditions = [asdict(condition) for condition in field.conditions]
    return vars(field) | {"kinds": [*map(_kind, field.kinds)], "conditions": conditions}


def _kind(kind: Kind) -> dict[str, Any]:
    shape = kind.shape and kind.shape.__name__
    return vars(kind) | {"shape": shape, "items": [*map(_kind, kind.items)]}


def stored_kinds(root: type[BaseModel]) -> set[str]:
    """The types of stored object, and the calculations whose runs, it can refer to."""
    fields = (field for shape in outline(root)["shapes"].values() for field in shape["fields"])
    kinds = (kind for field in fields for kind in field["kinds"])
    return {own for kind in kinds if kind["form"] in ("stored", "run") for own in kind["choices"]}


def as_texts(request: Mapping[str, Any]) -> dict[str, str]:
    """As a form sends it."""
    return {name: json.dumps(value) for name, value in request.items()}


def as_body(texts: Mapping[str, str]) -> bytes:
    """Each field is JSON, or a bare word. The text is passed on as typed, for the API's checks."""
    members = []
    for name, typed in texts.items():
        if text := typed.strip():
            members.append(f"{json.dumps(name)}: {_as_json(name, text)}")
    return ("{" + ",".join(members) + "}").encode()


def _as_json(name: str, text: str) -> str:
    if name in _PLAIN_TEXT:
        return json.dumps(text)
    try:
        json.loads(text)
    except (ValueError, RecursionError) as error:
        if text.replace("-", "_").isidentifier():
            return json.dumps(text)
        raise InvalidRequestError(f"this is not JSON: {error}", pointer_to([name])) from None
    return text


def as_request(texts: Mapping[str, str]) -> dict[str, Any]:
    """For the form to be drawn again. What is not JSON is kept as text."""
    request = {}
    for name, text in texts.items():
        try:
            request[name] = json.loads(_as_json(name, text.strip()), parse_constant=str)
        except InvalidRequestError:
            request[name] = text
    return request


def label_of(root: type[BaseModel], request: Any, pointer: str) -> str:
    """A field as the form has it, such as `Product > Cash flows > care > Amount`."""
    kinds: Kinds = [Kind("object", shape=root)]
    labels, value = [], request
    for step in (own.replace("~1", "/").replace("~0", "~") for own in pointer.split("/")[1:]):
        kind = kind_of(kinds, value) or Kind("text")
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value, kinds = value[int(step)], kind.items
            name = value.get("name") if isinstance(value, dict) else None
            labels.append(str(name or int(step) + 1))
        else:
            field = fields_of(kind.shape).get(step) if kind.shape else None
            labels.append(step if kind.form == "map" else words(step))
            kinds = field.kinds if field else kind.items
            value = value.get(step) if isinstance(value, dict) else None
    return WITHIN.join(labels)


def in_labels(root: type[BaseModel], request: Any, problem: Problem) -> list[dict[str, str]]:
    """Its errors, each with its field's label, and with no pointer in its words."""

    def named(found: re.Match[str]) -> str:
        is_ours = found[0].split("/")[1] in fields_of(root)
        return label_of(root, request, found[0]) if is_ours else found[0]

    return [
        {
            "pointer": error["pointer"],
            "label": label_of(root, request, error["pointer"]),
            "detail": _POINTER.sub(named, error["detail"]),
        }
        for error in problem["errors"]
    ]
