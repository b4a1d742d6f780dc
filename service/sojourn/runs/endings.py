"""Keeping where a run's searches ended, and finding that again for a replay."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Printed
from sojourn.calculations.engine.tables import Table
from sojourn.calculations.registry import find
from sojourn.core.searches import Ending
from sojourn.documents import canonical
from sojourn.parameters.types.scenarios import BASE
from sojourn.store.contents import Content, Reader
from sojourn.store.runs import RunRecord


def pack(endings: Mapping[str, Sequence[Ending]]) -> Content:
    document = {
        scenario: [{name: part.tolist() for name, part in ending.items()} for ending in own]
        for scenario, own in endings.items()
    }
    return Content(canonical(document))


def load(
    read: Reader, record: RunRecord, tables: Mapping[str, Table], scenarios: Sequence[str]
) -> dict[str, list[Ending]]:
    """By scenario; empty for a run that made no search, or shows too little of it."""
    if content_hash := record.details.endings:
        return {
            scenario: [{name: np.array(part) for name, part in ending.items()} for ending in own]
            for scenario, own in json.loads(read(content_hash).data).items()
        }
    from_tables = find(record.kind).endings
    if from_tables is None:
        return {}

    @cache
    def by_scenario(table: str) -> dict[str, list[dict[str, Any]]]:
        groups = defaultdict(list)
        for row in tables[table].records() if table in tables else ():
            groups[row["scenario"]].append(row)
        return groups

    def rows(scenario: str, table: str) -> list[dict[str, Any]]:
        return by_scenario(table)[scenario]

    made = record.details.product
    product = json.loads(read(made).data) if made else None
    found = {
        name: from_tables(Printed(partial(rows, name), product if name == BASE else None))
        for name in scenarios
    }
    return {name: own for name, own in found.items() if own}
