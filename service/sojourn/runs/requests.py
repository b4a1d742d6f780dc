"""How a resolved request is kept: small fields in the record, the rest apart, by hash."""

import json
from collections.abc import Mapping
from typing import Any

from sojourn.calculations.engine.plan import Plan
from sojourn.documents import canonical, digest
from sojourn.errors import ConflictError
from sojourn.parameters.references import is_reference
from sojourn.parameters.schema import Parameter
from sojourn.runs.resolver import Resolver
from sojourn.store.contents import Content, Reader
from sojourn.store.runs import RunRecord

_LARGEST_IN_RECORD = 512


def split(plan: Plan[Any], resolver: Resolver) -> tuple[dict[str, Any], list[Content]]:
    """The record's `request` and `request_parts`, and the contents that the parts name."""
    document = plan.resolved()
    del document["label"], document["tags"]
    for scenario in document["scenarios"]:
        scenario["overrides"] = resolver.pinned(scenario["overrides"])
    personal = _personal_fields(plan, document)
    parts = {}
    for name, value in document.items():
        data = canonical(value)
        if name in personal or len(data) > _LARGEST_IN_RECORD:
            parts[name] = Content(data, personal=name in personal)
    kept = {name: value for name, value in document.items() if name not in parts}
    hashes = {name: part.hash for name, part in parts.items()}
    return {"request": kept, "request_parts": hashes}, list(parts.values())


def _personal_fields(plan: Plan[Any], document: dict[str, Any]) -> set[str]:
    """Fields that hold people's rows inline; `scenarios` does where it overrides such rows."""
    fields = set()
    for request in {id(case.request): case.request for case in plan.cases}.values():
        for name, value in vars(request).items():
            if isinstance(value, Parameter) and value.personal:
                if value is not getattr(plan.request, name):
                    fields.add("scenarios")
                elif not is_reference(document[name]):
                    fields.add(name)
    return fields


def input_hash(kind: str, details: Mapping[str, Any]) -> str:
    inputs = {
        name: details[name]
        for name in ("request", "request_parts", "parameter_sets", "source_runs")
    }
    return digest(canonical([kind, inputs]))


def restore(read: Reader, record: RunRecord, allow_erased: bool = False) -> dict[str, Any]:
    document = {"label": record.label, "tags": record.tags, **record.details["request"]}
    for name, content_hash in record.details["request_parts"].items():
        try:
            document[name] = json.loads(read(content_hash).data)
        except ConflictError:
            if not allow_erased:
                raise
            document[name] = {"unavailable": content_hash}
    return document
