"""A stored run's request, as it would be written for another run."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.registry import CALCULATIONS
from sojourn.documents import nested
from sojourn.errors import NotFoundError, SojournError
from sojourn.limits import UNLIMITED
from sojourn.parameters.kit.references import Context, as_referred_to
from sojourn.parameters.kit.validation import validate
from sojourn.parameters.types.scenarios import merge_patch
from sojourn.runs import requests
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.store import runs
from sojourn.store.runs import RunRecord


def _referred_to(service: Service, stored: Any) -> Any:
    """Unless the run that it was taken from has been retired."""
    if (reference := as_referred_to(stored)) is not stored:
        try:
            runs.get(service.database, reference["run"])
        except NotFoundError:
            return stored
    return reference


def to_edit(service: Service, record: RunRecord) -> dict[str, Any]:
    """Without the defaults that followed from other fields, so that they follow an edit too."""
    calculation = CALCULATIONS[record.kind]
    stored = requests.restore(service.read, record)
    request = {name: _referred_to(service, own) for name, own in stored.items()}
    if request.get("outputs") == [table.name for table in calculation.tables if table.usual]:
        del request["outputs"]
    if any(scenario["overrides"] for scenario in request["scenarios"]):
        return request  # a scenario might take another default than the base
    context = Context(UNLIMITED, Resolver(service), partial(requests.of_run, service))

    def derived(document: Mapping[str, Any]) -> dict[str, Any]:
        try:
            valid: Request = validate(calculation.request, document, context)
        except SojournError:
            return {}
        return valid.derived_defaults()

    taken = derived(request)
    for path, value in taken.items():
        if isinstance(value, int | float):  # an age or a year is meant, whatever gave it
            continue
        if derived(shorter := merge_patch(request, nested(path, None))) == taken:
            request = shorter
    return request
