"""What the script that draws a calculation's form is told, and what it sends back."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

from pydantic import BaseModel

from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import InvalidRequestError, pointer_to
from sojourn.parameters.kit.annotations import known_by, type_name
from sojourn.presentation.fields import Described, Kind, Kinds, fields_of, title_of
from sojourn.presentation.words import plain


@cache
def outline(name: str) -> dict[str, Any]:
    """A calculation's request type, and every type within it."""
    calculation = CALCULATIONS[name]
    shapes: dict[str, Any] = {}
    waiting: list[type[BaseModel]] = [calculation.request]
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
    return {
        "shapes": shapes,
        "root": calculation.request.__name__,
        "tables": [table.name for table in calculation.tables],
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


def stored_kinds(name: str) -> set[str]:
    """The types of stored object, and the calculations whose runs, its request can refer to."""
    fields = (field for shape in outline(name)["shapes"].values() for field in shape["fields"])
    kinds = (kind for field in fields for kind in field["kinds"])
    return {own for kind in kinds if kind["form"] in ("stored", "run") for own in kind["choices"]}


def as_body(texts: Mapping[str, str]) -> bytes:
    """Each field is JSON, or a bare word. The text is passed on as typed, for the API's checks."""
    members = []
    for name, typed in texts.items():
        if text := typed.strip():
            members.append(f"{json.dumps(name)}: {_as_json(name, text)}")
    return ("{" + ",".join(members) + "}").encode()


def _as_json(name: str, text: str) -> str:
    if name == "label":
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
