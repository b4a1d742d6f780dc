"""What a run's report holds."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.tables import Table, TableSpec
from sojourn.calculations.registry import find
from sojourn.errors import ConflictError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.parameters.schedule import States
from sojourn.runs import accounts, results, views
from sojourn.runs.service import Service

_MOST_ROWS = 24
_MOST_LINES = 30
_MOST_STATES = 16


def describe(service: Service, record: views.RunRecord) -> dict[str, Any]:
    """Tables about people are named and never shown, since a report is passed around."""
    calculation, service = find(record.kind), service.without_people()
    specs = {spec.name: spec for spec in calculation.tables}
    tables, listed = {}, []
    for entry in results.shown(service, record):
        spec, rows = specs[entry["name"]], []
        with suppress(ConflictError):
            if not spec.personal:
                tables[spec.name] = results.load(service.read, entry)
                rows = tables[spec.name].take(slice(_MOST_ROWS)).records()
        listed.append(_shown(spec, rows, entry["rows"]))
    request = accounts.request_of(service, record)
    states = views.states(service, record, request.get("model"))
    return {
        "run": record,
        "summary": calculation.summary,
        "headline": _headline(calculation, specs, tables),
        "charts": [*_charts(calculation, specs, tables), *_diagram(states)],
        "tables": listed,
        "assumptions": accounts.assumptions(request, _MOST_LINES),
        "provenance": accounts.provenance(record),
    }


def _tidied(row: dict[str, Any], spec: TableSpec) -> dict[str, Any]:
    """Keys first and intervals last. What is only rounding error beside its row is shown as 0."""
    noise = 1e-13 * max((abs(v) for v in row.values() if isinstance(v, float)), default=0)
    order = sorted(row, key=lambda n: (n not in ("scenario", *spec.keys), n in ("lower", "upper")))
    return {n: 0.0 if isinstance(row[n], float) and abs(row[n]) < noise else row[n] for n in order}


def _shown(spec: TableSpec, rows: list[dict[str, Any]], count: int) -> dict[str, Any]:
    rows = [_tidied(row, spec) for row in rows]
    fields = spec.row.model_fields.items()
    meanings = {field.alias or name: field.description for name, field in fields}
    return {
        "name": spec.name,
        "about": spec.row.__doc__,
        "personal": spec.personal,
        "rows": rows,
        "count": count,
        "meanings": {
            name: meanings.get(name) for name in (rows[0] if rows else ()) if name != "scenario"
        },
    }


def _headline(
    calculation: Calculation[Any], specs: Mapping[str, TableSpec], tables: Mapping[str, Table]
) -> dict[str, Any] | None:
    filled = [name for name, table in tables.items() if len(table)]
    if not filled:
        return None
    name, table = filled[0], tables[filled[0]]
    if "year" in specs[name].keys and len(table) > _MOST_ROWS:
        years = np.asarray(table.columns["year"])
        table = table.take(years == years.max())
    elif len(table) > _MOST_ROWS and "summary" in filled and not calculation.headline:
        name, table = "summary", tables["summary"]
    rows = table.take(slice(MOST_ROWS_INLINE)).records()
    if calculation.headline and name == calculation.tables[0].name:
        rows = [row for row in rows if calculation.headline(row, rows[0])]
    return _shown(specs[name], rows[:_MOST_ROWS], len(tables[name]))


def _charts(
    calculation: Calculation[Any], specs: Mapping[str, TableSpec], tables: Mapping[str, Table]
) -> Iterator[dict[str, Any]]:
    from sojourn.web import drawing, selection  # matplotlib is loaded only by those who need it

    for chart in calculation.charts:
        table = tables.get(chart.table)
        if table is not None and (chosen := selection.select(chart, specs[chart.table], table)):
            yield {
                "title": chart.title,
                "notes": [f"From the table {chart.table}.", *chosen.notes],
                "image": drawing.image(
                    partial(drawing.draw_chart, chart=chart, points=chosen.points)
                ),
            }


def _diagram(states: States | None) -> Iterator[dict[str, Any]]:
    from sojourn.web import drawing

    if states and 2 < len(states.names) <= _MOST_STATES:
        draw = partial(drawing.draw_states, names=states.names, moves=states.transitions)
        notes = ["An arrow is a move that the model allows. Grey states are never left."]
        yield {"title": "The model's states", "notes": notes, "image": drawing.image(draw)}
