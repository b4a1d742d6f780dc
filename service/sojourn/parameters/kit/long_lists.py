"""Validation that stops after a few errors. pydantic would keep one for every bad row."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from pydantic_core import core_schema

_AT_FIRST = 50
_AT_MOST = 2_000
_SHORT = 200  # a list that can be no longer is validated whole


def stopping_early(schema: Any) -> Any:
    """A field's core schema, with its long lists validated a piece at a time."""
    if isinstance(schema, list | tuple):
        return type(schema)(map(stopping_early, schema))
    if not isinstance(schema, dict) or schema.get("type") in ("model", "definition-ref"):
        return schema
    inner = ("schema", "items_schema", "values_schema", "choices")
    changed = schema | {key: stopping_early(schema[key]) for key in inner if key in schema}
    if changed.get("type") == "dict":
        return changed | {"fail_fast": True}
    if changed.get("type") != "list" or changed.get("max_length", _SHORT + 1) <= _SHORT:
        return changed
    if "max_length" in changed:
        return changed | {"fail_fast": True}
    return core_schema.no_info_wrap_validator_function(_in_pieces, changed)


def _in_pieces(items: Any, validate: Callable[[Any], list[Any]]) -> list[Any]:
    if not isinstance(items, list) or len(items) < 2 * _AT_FIRST:
        return validate(items)
    edges = [0, *range(_AT_FIRST, len(items) - _AT_FIRST + 1, _AT_MOST), len(items)]
    valid = []
    for first, last in pairwise(edges):
        try:
            valid += validate(items[first:last])
        except ValueError:
            validate(valid + items[first:last])  # for errors numbered by their true places
            raise
    return valid
