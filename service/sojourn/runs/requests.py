"""How a resolved request is kept: small fields in the record, the rest apart, by hash."""

import json
from collections.abc import Callable
from functools import reduce
from operator import getitem
from typing import Any

from sojourn.calculations.engine.plan import Plan
from sojourn.documents import canonical, digest
from sojourn.errors import ConflictError
from sojourn.parameters.kit.references import is_reference
from sojourn.parameters.kit.schema import Parameter, Schema
from sojourn.runs import people
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.store import runs
from sojourn.store.contents import Content, Reader
from sojourn.store.details import RunDetails
from sojourn.store.runs import RunRecord

_LARGEST_IN_RECORD = 512


def split(plan: Plan[Any], resolver: Resolver) -> tuple[dict[str, Any], dict[str, Content]]:
    """The fields that the record holds, and those that are kept apart."""
    document = plan.resolved()
    del document["label"], document["tags"]
    for scenario in document["scenarios"]:
        scenario["overrides"] = resolver.pinned(scenario["overrides"])
    personal = _personal_fields(plan, document)
    # Rows about people are a part of their own, so that equal rows are stored, and erased, once.
    for path in sorted(personal - set(document)):
        outer, inner = path.split("/")
        document[path] = document[outer].pop(inner)
    parts = {name: Content(canonical(document[name]), personal=True) for name in personal}
    for name, value in document.items():
        if value and name not in personal and len(data := canonical(value)) > _LARGEST_IN_RECORD:
            parts[name] = Content(data)
    kept = {name: value for name, value in document.items() if name not in parts}
    return kept, parts


def _personal_fields(plan: Plan[Any], document: dict[str, Any]) -> set[str]:
    """Fields that hold people's rows inline; `scenarios` does where it overrides such rows."""
    own = {name for name in plan.request.of_a_person if document[name] is not None}
    if any(own & scenario.overrides.keys() for scenario in plan.request.scenarios):
        own.add("scenarios")
    base = _people(plan.request)
    fields = {path for path in base if not is_reference(reduce(getitem, path.split("/"), document))}
    variants = {id(case.request): case.request for case in plan.cases[1:]}
    for request in variants.values():
        if any(rows is not base.get(path) for path, rows in _people(request).items()):
            fields.add("scenarios")
    return fields | own


def _people(request: Schema) -> dict[str, Parameter]:
    """The personal objects among a request's fields, and among theirs as `outer/inner`."""
    found = {}
    for path in people.paths_in(type(request)):
        outer, _, inner = path.partition("/")
        value = getattr(request, outer)
        value = getattr(value, inner, None) if inner else value
        if isinstance(value, Parameter) and value.personal:
            found[path] = value
    return found


def input_hash(kind: str, details: RunDetails) -> str:
    inputs = {
        "request": details.request,
        "request_parts": details.request_parts | details.input_parts,
        "parameter_sets": [vars(used) for used in details.parameter_sets],
        "source_runs": [vars(used) for used in details.source_runs],
    }
    return digest(canonical([kind, inputs]))


def unavailable(content_hash: str) -> dict[str, str]:
    return {"unavailable": content_hash}


def restore(
    read: Reader, record: RunRecord, stand_in: Callable[[str], Any] | None = None
) -> dict[str, Any]:
    """`stand_in` takes the hash of a part that is erased or withheld."""
    document = {"label": record.label, "tags": record.tags, **record.details.request}
    for name, content_hash in record.details.request_parts.items():
        try:
            document[name] = json.loads(read(content_hash).data)
        except ConflictError:
            if stand_in is None:
                raise
            document[name] = stand_in(content_hash)
    for path in [name for name in document if "/" in name]:
        outer, inner = path.split("/")
        document[outer] = document[outer] | {inner: document.pop(path)}
    return document


def of_run(service: Service, calculation: str, run_id: str) -> dict[str, Any]:
    """The resolved request of a run of that calculation."""
    record = runs.get(service.database, run_id)
    if record.kind != calculation or record.status != "succeeded":
        raise ConflictError(
            f"needs a {calculation} run that succeeded, and {record.id} is a {record.kind} run "
            f"({record.status})"
        )
    return restore(service.whole.read, record)
