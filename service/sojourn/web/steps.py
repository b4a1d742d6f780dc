"""What can be done next with a stored table or a fit, and what is stored for a form to offer."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from pydantic import BaseModel

from sojourn.calculations.registry import CALCULATIONS
from sojourn.presentation.fields import fields_of
from sojourn.presentation.words import words
from sojourn.runs import views
from sojourn.runs.service import Service

_MOST_SETS = 500
_MOST_RUNS = 30


@dataclass(frozen=True)
class Step:
    title: str
    path: str


def steps_from(stored_type: str, reference: dict[str, str]) -> list[Step]:
    """The forms that have a place for it, each with it in that place."""
    steps = []
    for calculation in CALCULATIONS.values():
        if place := next(_places(calculation.request, stored_type), None):
            query = urlencode({"field": place, **reference})
            steps.append(Step(calculation.title, f"/new/{calculation.name}?{query}"))
    return steps


def _places(shape: type[BaseModel], stored_type: str) -> Iterator[str]:
    """Dotted paths; required fields first, and then those inside them."""
    fields = sorted(fields_of(shape).values(), key=lambda field: not field.required)
    for field in fields:
        if any(kind.form == "stored" and stored_type in kind.choices for kind in field.kinds):
            yield field.name
    for field in fields:
        if field.required and len(field.kinds) == 1 and (inner := field.kinds[0].shape):
            yield from (f"{field.name}.{place}" for place in _places(inner, stored_type))


def offers(service: Service, wanted: Collection[str]) -> list[dict[str, Any]]:
    """Stored sets of those types, and the latest runs of, or that make, them."""
    found = []
    for stored_type in sorted(set(wanted) - set(CALCULATIONS)):
        for version in service.parameter_sets.latest(stored_type, None, _MOST_SETS):
            name = f"{version.name}@{version.version}"
            label = f"{name} ({words(stored_type).lower()})"
            found.append({"reference": {"ref": name}, "label": label, "fits": [stored_type]})
    for name, calculation in CALCULATIONS.items():
        fits = [name, *calculation.makes]
        if any(own in wanted for own in fits):
            succeeded = views.RunFilter(kind=name, status="succeeded")
            for run in views.search(service, succeeded, None, _MOST_RUNS):
                made = run.created_at[:16].replace("T", " ")
                label = f"{run.label or calculation.title}, {made} (…{run.id[-6:]})"
                found.append({"reference": {"run": run.id}, "label": label, "fits": fits})
    return found
