"""The request types, described for the forms that fill them in and the reports that show them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sojourn.parameters.kit.annotations import known_by, type_name
from sojourn.parameters.kit.marks import Condition, Holds
from sojourn.parameters.kit.references import OrRequestOf, Referable, is_reference
from sojourn.presentation.words import plain, words

Form = Literal[
    "number", "whole", "text", "flag", "choice", "object", "list", "map", "patch", "stored", "run"
]
_SCALARS: dict[Any, Form] = {float: "number", int: "whole", str: "text", bool: "flag"}


@dataclass(frozen=True)
class Kind:
    """One of the sorts of value that a field takes."""

    form: Form
    holds: Holds | None = None
    """Of a map, what its keys hold."""
    choices: tuple[Any, ...] = ()
    """A choice's values, the types that a stored object may have, or a run's calculation."""
    shape: type[BaseModel] | None = None
    items: tuple["Kind", ...] = ()
    """Of a list or a map."""


Kinds = Sequence[Kind]


@dataclass(frozen=True)
class Described:
    """A field."""

    name: str
    label: str
    about: str
    kinds: tuple[Kind, ...]
    required: bool
    default: Any
    usual: bool
    conditions: tuple[Condition, ...]
    """It applies while all of these hold."""


def kinds_of(annotation: Any, marks: Sequence[Any] = ()) -> tuple[Kind, ...]:
    origin = get_origin(annotation)
    parts = get_args(annotation)
    if origin is Annotated:
        return kinds_of(parts[0], [*marks, *parts[1:]])
    holds = next((mark for mark in marks if isinstance(mark, Holds)), None)
    own: tuple[Kind, ...] = ()
    if origin in (Union, UnionType):
        own = tuple(kind for member in parts for kind in kinds_of(member, [holds]))
    elif origin is Literal:
        own = (Kind("choice", choices=parts),)
    elif origin is list:
        own = (Kind("list", holds, items=kinds_of(parts[0])),)
    elif origin is dict and parts[1] is Any:
        own = (Kind("patch", holds),)
    elif origin is dict:
        own = (Kind("map", kinds_of(parts[0])[0].holds, items=kinds_of(parts[1])),)
    elif annotation in _SCALARS:
        own = (Kind(_SCALARS[annotation], holds),)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        own = (Kind("object", shape=annotation),)
    for mark in marks:
        if isinstance(mark, Referable):
            types = tuple(type_name(kind.shape) for kind in own if kind.shape)
            own = (Kind("stored", choices=types), *own)
        elif isinstance(mark, OrRequestOf):
            own = (Kind("run", choices=(mark.calculation,)), *own)
    return own


@cache
def fields_of(shape: type[BaseModel]) -> dict[str, Described]:
    """By the names that documents use. An object's `type` is not among them."""
    named = {field.alias or name: field for name, field in shape.model_fields.items()}
    if type_name(shape):
        del named["type"]
    return {name: _described(shape, name, field) for name, field in named.items()}


def _described(shape: type[BaseModel], name: str, field: FieldInfo) -> Described:
    default = {} if field.default_factory is dict else field.default
    has_default = not (field.is_required() or isinstance(default, BaseModel))
    rules = getattr(shape, "applies", ())
    return Described(
        name=name,
        label=words(name),
        about=plain(field.description),
        kinds=kinds_of(field.annotation, field.metadata),
        required=field.is_required(),
        default=default if has_default else None,
        usual=name in getattr(shape, "usual", ()),
        conditions=tuple(condition for names, condition in rules if name in names),
    )


def title_of(shape: type[BaseModel]) -> str:
    return words(type_name(shape) or re.sub(r"(?<=.)([A-Z])", r"_\1", shape.__name__).lower())


def kind_of(kinds: Kinds, value: Any) -> Kind | None:
    """Which of them the value is."""
    return next((kind for kind in kinds if _fits(kind, value)), None)


def _fits(kind: Kind, value: Any) -> bool:
    if is_reference(value):
        return kind.form in ("stored", "run")
    if isinstance(value, Mapping):
        if kind.shape and known_by(kind.shape):
            return known_by(kind.shape) in value
        if kind.shape:
            return value.get("type") in (None, type_name(kind.shape))
        return kind.form in ("map", "patch")
    if kind.form == "choice":
        return value in kind.choices
    forms = {list: ["list"], str: ["text"], bool: ["flag"]}.get(type(value), ["number", "whole"])
    return kind.form in forms


def applies(shape: type[BaseModel], field: Described, holder: Mapping[str, Any]) -> bool:
    for condition in field.conditions:
        value = holder.get(condition.field, fields_of(shape)[condition.field].default)
        met = value in condition.among if condition.among else bool(value)
        if met != condition.holds and not holder.get(condition.despite or ""):
            return False
    return True
