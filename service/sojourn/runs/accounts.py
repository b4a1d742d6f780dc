"""A run's provenance and assumptions as lines of text, for reports and workbooks."""

from typing import Any

from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import SojournError
from sojourn.parameters.kit.references import SetReference, as_reference
from sojourn.presentation.basis import Line, Wording
from sojourn.runs import requests
from sojourn.runs.parameter_sets import document_of
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.store.runs import RunRecord


def provenance(record: RunRecord) -> list[Line]:
    details = record.details
    return [
        ("Run", record.id),
        ("Calculation", record.kind),
        ("Status", record.status),
        ("Made by", record.created_by),
        ("Made at", record.created_at),
        *([("Label", record.label)] if record.label else []),
        *((f"Tag {name}", value) for name, value in record.tags.items()),
        ("Engine version", record.engine_version),
        ("Libraries", ", ".join(map(" ".join, details.libraries.items()))),
        ("Input hash", record.input_hash),
        ("Result hash", record.result_hash or "none"),
        *(
            (f"Parameter set {used.name}@{used.version}", used.content_hash)
            for used in details.parameter_sets
        ),
        *(
            (f"Approval of {used.parameter_set} for {used.date}", used.id)
            for used in details.approvals
        ),
        *((f"Source run {used.id}", used.content_hash) for used in details.source_runs),
    ]


def request_of(service: Service, record: RunRecord) -> dict[str, Any]:
    """The resolved request, with a note in place of each part that holds people's rows."""
    return requests.restore(service.without_people().read, record, lambda _: "rows about people")


def wording(service: Service, kind: str, most_rows: int) -> Wording:
    """It shows the content of stored tables, unless that is about people."""
    resolve = Resolver(service)

    def opened(reference: dict[str, Any]) -> dict[str, Any] | None:
        try:
            if "ref" in reference and _is_personal(service, reference):
                return None
            parameter = resolve(as_reference(reference))
        except SojournError:
            return None
        return None if parameter.personal else document_of(parameter)

    return Wording(CALCULATIONS[kind].request, opened, most_rows)


def _is_personal(service: Service, reference: dict[str, Any]) -> bool:
    """Told without loading it, for it may hold a million rows."""
    version = service.parameter_sets.version(*SetReference.model_validate(reference).parts())
    return bool(version.details["personal"])
