"""Forms made from the request types, with each error beside its field."""

import json
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from sojourn.errors import InvalidRequestError, pointer_to


def as_texts(request: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: (value if name == "label" else _laid_out(value))
        for name, value in request.items()
        if value not in (None, [], {})
    }


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON, on one line wherever it fits."""
    text, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if len(text) <= 100 or not isinstance(value, dict | list):
        return text
    if isinstance(value, list):
        items = [_laid_out(item, inner) for item in value]
    else:
        items = [f"{_laid_out(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
    return f"{text[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{text[-1]}"


def as_body(texts: Mapping[str, str]) -> bytes:
    """Each field is JSON, or a bare word. The text is passed on as typed, for the API's checks."""
    members = []
    for name, typed in texts.items():
        if not (text := typed.strip()):
            continue
        try:
            json.loads("0" if name == "label" else text)
        except (ValueError, RecursionError) as error:
            if not text.replace("-", "_").isidentifier():
                raise InvalidRequestError(
                    f"this is not JSON: {error}", pointer_to([name])
                ) from None
            text = json.dumps(text)
        members.append(f"{json.dumps(name)}: {json.dumps(text) if name == 'label' else text}")
    return ("{" + ",".join(members) + "}").encode()


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [str(choice) for choice in get_args(annotation)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def fields(
    shape: type[BaseModel], texts: Mapping[str, str], problem: Mapping[str, Any] | None
) -> list[dict[str, Any]]:
    faults = problem["errors"] if problem else []
    found = []
    for own, field in shape.model_fields.items():
        name = field.alias or own
        errors = [
            f for f in faults if f["pointer"].removeprefix("/query").split("/")[1:2] == [name]
        ]
        found.append(
            {
                "name": name,
                "about": field.description,
                "text": texts.get(name, ""),
                "choices": _choices(field.annotation),
                "errors": errors,
            }
        )
    return found
