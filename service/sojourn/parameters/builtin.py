"""The parameter sets that ship with Sojourn. A published one never changes: add another name."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from sojourn.errors import NotFoundError, hint
from sojourn.limits import UNLIMITED
from sojourn.parameters.catalogue import Stored
from sojourn.parameters.kit.references import Context, Reference, SetReference
from sojourn.parameters.kit.schema import Parameter, listing
from sojourn.parameters.kit.validation import validate

PREFIX = "builtin."
_FOLDER = files("sojourn.parameters") / "data"


@cache
def names() -> list[str]:
    return sorted(PREFIX + file.name.removesuffix(".json") for file in _FOLDER.iterdir())


def open_content(content: Any) -> Parameter:
    """Content that was valid when it was stored, whatever today's limits are."""
    return validate(Stored, {"content": content}, Context(UNLIMITED, resolve)).content


@cache
def load(name: str) -> Parameter:
    file = _FOLDER / f"{name.removeprefix(PREFIX)}.json"
    parameter = open_content(json.loads(file.read_bytes()))
    parameter.known_as({"ref": f"{name}@1"})
    return parameter


def resolve(reference: Reference) -> Parameter:
    """Resolve a reference without a database."""
    if isinstance(reference, SetReference):
        name, version = reference.parts()
        if name in names() and version in (None, 1):
            return load(name)
    nearest = hint(reference.ref, names()) if isinstance(reference, SetReference) else ""
    raise NotFoundError(f"without a database, only {listing(names())} can be referred to{nearest}")
