"""A run's provenance and assumptions as lines of text, for reports and workbooks."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from sojourn.runs import requests
from sojourn.runs.service import Service
from sojourn.store.runs import RunRecord

Line = tuple[str, str]

_LONGEST_LINE = 200


def provenance(record: RunRecord) -> list[Line]:
    details = record.details
    return [
        ("Run", record.id),
        ("Calculation", record.kind),
        ("Status", record.status),
        ("Made by", record.created_by),
        ("Made at", record.created_at),
        *[("Label", record.label or "")] * bool(record.label),
        *((f"Tag {name}", value) for name, value in record.tags.items()),
        ("Engine version", record.engine_version),
        ("Libraries", ", ".join(map(" ".join, details["libraries"].items()))),
        ("Input hash", record.input_hash),
        ("Result hash", record.result_hash or "none"),
        *(
            (f"Parameter set {used['name']}@{used['version']}", used["content_hash"])
            for used in details["parameter_sets"]
        ),
        *((f"Source run {used['id']}", used["content_hash"]) for used in details["source_runs"]),
    ]


def request_of(service: Service, record: RunRecord) -> dict[str, Any]:
    """The resolved request, with a note in place of each part that holds people's rows."""
    return requests.restore(service.without_people().read, record, lambda _: "rows about people")


def assumptions(request: Mapping[str, Any], most: int) -> list[Line]:
    """Up to `most` lines for each field."""
    request = {name: value for name, value in request.items() if name not in ("label", "tags")}
    found: list[Line] = []
    for name, value in _without_nulls(request).items():
        lines = _lines(name, value)
        found += islice(lines, most)
        if left := sum(1 for _ in lines):
            found.append((f"{name}/…", f"{left:,} more lines, which the run's bundle holds"))
    return found


def _without_nulls(value: Any) -> Any:
    """Except in overrides, where null removes a field."""
    if isinstance(value, list):
        return [_without_nulls(item) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {key: item for key, item in value.items() if item is not None}
    return {k: item if k == "overrides" else _without_nulls(item) for k, item in kept.items()}


def _lines(path: str, value: Any) -> Iterator[Line]:
    if value in ([], {}):
        return
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if len(text) <= _LONGEST_LINE or not isinstance(value, dict | list):
        yield path, text
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _lines(f"{path}/{key}", item)
