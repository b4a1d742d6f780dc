"""Which of a run's contents are about individual people. It follows from the types alone."""

from collections.abc import Iterator
from functools import cache
from typing import Any, cast, get_args

from sojourn.calculations.registry import CALCULATIONS
from sojourn.parameters.kit.schema import Parameter, Schema
from sojourn.store.details import RunDetails


def marks(kind: str, details: RunDetails) -> dict[str, bool | None]:
    """By hash. It is None where a record of release 0.1.0 does not say, and only its rows could."""
    calculation = CALCULATIONS[kind]
    found = dict[str, bool | None]()
    fields = paths_in(cast(Any, calculation.request))
    specs = {spec.name: spec for spec in calculation.tables}
    unsure = None if fields and details.personal is None else False
    for path, content_hash in details.request_parts.items():
        found[content_hash] = unsure if path == "scenarios" else path in fields
    for entry in details.tables:
        spec = specs[entry.name]
        if entry.rows:
            found[entry.content_hash] = unsure if spec.by_group else spec.personal
    return found | dict.fromkeys(details.personal or (), True)


@cache
def paths_in(request: Any) -> set[str]:
    """Those that take people's rows; and their own such fields, as `outer/inner`."""
    paths = set(getattr(request, "of_a_person", ()))
    for name, field in request.model_fields.items():
        for held in _schemas(field.annotation):
            if not issubclass(held, Parameter):
                paths |= {f"{name}/{inner}" for inner in paths_in(held)}
            elif held.personal:
                paths.add(name)
    return paths


def _schemas(annotation: Any) -> Iterator[type[Schema]]:
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        yield annotation
    for argument in get_args(annotation):
        yield from _schemas(argument)
