"""Following a document through the types that describe it."""

from collections.abc import Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, without their constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [found for member in get_args(annotation) for found in alternatives(member)]
    return [annotation]


def type_name(shape: type[BaseModel]) -> str | None:
    """The value of its field `type`, if it has one."""
    field = shape.model_fields.get("type")
    tags = get_args(field.annotation) if field else ()
    return tags[0] if len(tags) == 1 else None


def known_by(shape: type[BaseModel]) -> str | None:
    """The field that tells it from others without a `type`."""
    return getattr(shape, "known_by", None)


def shapes_of(annotation: Any, value: Any = None) -> list[type[BaseModel]]:
    """The kinds of object that it allows; or the one that `value` names as its `type`, or whose
    telling field it has."""
    shapes = [
        a for a in alternatives(annotation) if isinstance(a, type) and issubclass(a, BaseModel)
    ]
    given = value if isinstance(value, Mapping) else {}
    named = [shape for shape in shapes if given.get("type", "") == type_name(shape)]
    return named or [shape for shape in shapes if known_by(shape) in given] or shapes


def fields_of(shape: type[BaseModel]) -> dict[str, Any]:
    """Annotations, by the names that documents use."""
    return {field.alias or name: field.annotation for name, field in shape.model_fields.items()}


def annotation_at(annotation: Any, value: Any, key: str | int) -> Any:
    """That of an item or a field of `value`; None where it is not known."""
    for shape in shapes_of(annotation, value):
        if isinstance(key, str) and key in (fields := fields_of(shape)):
            return fields[key]
    for member in alternatives(annotation):
        if get_origin(member) is (list if isinstance(key, int) else dict):
            return get_args(member)[-1]
    return None


def names_beside(annotation: Any, document: Any, path: Sequence[str | int]) -> list[str]:
    """The fields of the object that holds the end of `path`."""
    for key in path[:-1]:
        annotation = annotation_at(annotation, document, key)
        document = document[key]
    return [name for shape in shapes_of(annotation, document) for name in fields_of(shape)]


def item_shape(annotation: Any) -> type[BaseModel] | None:
    """The kind of object of which it allows a list, if any."""
    return next(iter(shapes_of(annotation_at(annotation, None, 0))), None)


def row_shape(table: type[BaseModel]) -> type[BaseModel] | None:
    return item_shape(fields_of(table).get("rows"))
