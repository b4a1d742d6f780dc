"""A run's charts: those of its calculation that its tables can fill."""

from collections.abc import Mapping
from typing import Any

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.tables import Table
from sojourn.presentation.selection import Selection, select

_USUAL_LEVEL = 0.95


def level_of(request: Mapping[str, Any]) -> float:
    """The confidence of a resolved request's intervals."""
    holders = (request, *(field for field in request.values() if isinstance(field, dict)))
    return float(next((h["confidence"] for h in holders if h.get("confidence")), _USUAL_LEVEL))


def charts_of(
    calculation: Calculation[Any], tables: Mapping[str, Table], request: Mapping[str, Any]
) -> list[Selection]:
    level = level_of(request)
    charts = (chart for chart in calculation.charts if chart.table in tables)
    chosen = (
        select(chart, calculation.table(chart.table), tables[chart.table], level)
        for chart in charts
    )
    return [selection for selection in chosen if selection]
