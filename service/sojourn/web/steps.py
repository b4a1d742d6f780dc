"""What can be done next with a stored table or a run, and what is stored for a form to offer."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from pydantic import BaseModel

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.registry import CALCULATIONS
from sojourn.parameters.types.basis import PricingBasis
from sojourn.presentation.fields import fields_of
from sojourn.presentation.words import words
from sojourn.runs import views
from sojourn.runs.service import Service

_MOST_SETS = 500
_MOST_RUNS = 30
_ON_THE_SAME_TERMS = {
    "valuations": ("profit-tests", "rate-manuals", "portfolio-valuations", "simulations"),
    "profit-tests": ("rate-manuals", "portfolio-valuations"),
    "analyses-of-change": ("rate-reviews",),
}
WAYS = {
    "An insurer's year": (
        *("experience-studies", "valuations", "profit-tests", "rate-manuals", "rate-impacts"),
        *("quotes", "portfolio-valuations", "analyses-of-change", "rate-reviews"),
    ),
    "A researcher's work": (
        *("panel-fits", "life-tables", "sullivan", "decompositions", "mortality-forecasts"),
        "population-projections",
    ),
}


@dataclass(frozen=True)
class Step:
    title: str
    path: str


def steps_from(stored: str, reference: dict[str, str]) -> list[Step]:
    """The forms that have a place for a stored type, or for a calculation's run, each with it in
    that place."""
    steps = []
    for calculation in CALCULATIONS.values():
        if place := next(_places(calculation.request, stored), None):
            query = urlencode({"field": place, **reference})
            steps.append(Step(calculation.title, f"/new/{calculation.name}?{query}"))
    return steps


def after_run(record: views.RunRecord, made: str | None) -> list[Step]:
    if record.status != "succeeded":
        return []
    reference = {"run": record.id}
    steps = steps_from(record.kind, reference) + (steps_from(made, reference) if made else [])
    for name in _ON_THE_SAME_TERMS.get(record.kind, ()):
        steps.append(Step(CALCULATIONS[name].title, f"/new/{name}?like={record.id}"))
    return list({step.title: step for step in reversed(steps)}.values())[::-1]


def _places(shape: type[BaseModel], stored: str) -> Iterator[str]:
    """Dotted paths; required fields first, and then those inside them."""
    fields = sorted(fields_of(shape).values(), key=lambda field: not field.required)
    for field in fields:
        if any(kind.form in ("stored", "run") and stored in kind.choices for kind in field.kinds):
            yield field.name
    for field in (own for own in fields if own.required or own.name == "bases"):
        (kind, *others), way = field.kinds, field.name
        if kind.form == "list":
            (kind, *others), way = kind.items, f"{way}.0"
        if kind.shape and not others:
            yield from (f"{way}.{place}" for place in _places(kind.shape, stored))


def placed(dotted: str, value: Any) -> Any:
    """The request that holds nothing but this. The one item of a list is named `all`."""
    for name in reversed(dotted.split(".")):
        value = [{"name": "all"} | value] if name == "0" else {name: value}
    return value


def carried_over(request: Mapping[str, Any], to: type[BaseModel]) -> dict[str, Any]:
    """What another calculation can take of a request."""
    given = {name: own for name, own in request.items() if own is not None}
    assumed = {name: given[name] for name in PricingBasis.model_fields if name in given}
    others = {
        "bases": [{"name": "all", **assumed}],
        "products": [{"name": "all", "product": given.get("product")}],
        "portfolio": given.get("closing"),
    }
    fields = fields_of(to).keys() - Request.model_fields.keys()
    return {name: own for name, own in (others | given).items() if name in fields and own}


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
