"""What a form offers as choices, from a stored model, product or file of people."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from sojourn.calculations.engine.small_groups import SMALLEST_GROUP
from sojourn.calculations.engine.tables import Labels, labels
from sojourn.calculations.insurance.portfolio.matching import having
from sojourn.documents import Document
from sojourn.errors import SojournError
from sojourn.parameters.catalogue import opened
from sojourn.parameters.types.basis import StoredBases
from sojourn.parameters.types.datasets import SET_SEPARATOR, Dataset, as_label, texts
from sojourn.parameters.types.surveys import Panel
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service

_MOST_VALUES = 60


class Names(Document):
    states: tuple[str, ...] = ()
    living: tuple[str, ...] = ()
    covariates: dict[str, float | str] = {}
    cash_flows: list[dict[str, Any]] = []
    columns: dict[str, dict[str, int]] = {}
    """A file's further columns. One with few values has the rows that hold each."""
    taken: list[int] = []
    """The rows that each `when` takes, of those that no earlier one has."""


def _counts(column: Any, fewest: int) -> dict[str, int]:
    counts = column.value_counts().sort_index()
    if len(counts) > _MOST_VALUES:
        return {}
    found = zip(texts(counts.index.to_series()), counts.tolist(), strict=True)
    return {value: count for value, count in found if count >= fewest}


def _taken(file: Dataset, whens: Sequence[Mapping[str, Any]]) -> list[int]:
    further, left = file.further(), np.ones(len(file.frame), dtype=bool)
    quiet: Any = SimpleNamespace(warn=lambda *_: None)

    def attribute(name: str) -> Labels:
        return labels(texts(further[name]) if name in further else [""])

    counts = []
    for when in whens:
        takes = left & having(quiet, when, attribute)
        counts.append(int(takes.sum()))
        left &= ~takes
    return counts


def _of_people(file: Dataset, whens: Sequence[Mapping[str, Any]], in_full: bool) -> Names:
    """One who may not read the rows is told only of values that many share."""
    fewest = 1 if in_full else SMALLEST_GROUP
    columns = file.measurements() if isinstance(file, Panel) else file.further()
    seen = _counts(file.frame["state"], fewest) if isinstance(file, Panel) else {}
    return Names(
        states=tuple(dict.fromkeys(own for state in seen for own in state.split(SET_SEPARATOR))),
        columns={name: _counts(column, fewest) for name, column in columns.items()},
        taken=_taken(file, whens) if in_full else [],
    )


def within(
    service: Service, reference: dict[str, Any], whens: Sequence[Mapping[str, Any]]
) -> Names:
    try:
        parameter = opened(reference, Resolver(service.whole))
    except SojournError:
        return Names()  # running the request will say what is wrong
    if isinstance(parameter, Dataset):
        return _of_people(parameter, whens, service.shows_people)
    if isinstance(parameter, StoredBases):
        first = parameter.bases[0].model.schedule.states
        classes = (pair for basis in parameter.bases for pair in basis.when.items())
        levels = {f"{name}={as_label(value)}": 0.0 for name, value in classes}
        return Names(states=first.names, living=first.living_names, covariates=dict(levels))
    model = getattr(parameter, "model", parameter)  # a basis has one
    own = getattr(getattr(model, "schedule", None), "states", None)
    logit = getattr(parameter, "logit", None)
    return Names(
        states=own.names if own else (),
        living=own.living_names if own else (),
        covariates=logit.at if logit else getattr(parameter, "covariates", None) or {},
        cash_flows=[flow.model_dump() for flow in getattr(parameter, "cash_flows", ())],
    )
