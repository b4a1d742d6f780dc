"""Charts that hold two runs, each followed by the relative difference between them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.tables import Table, TableSpec, concatenate, labels
from sojourn.parameters.types.scenarios import BASE
from sojourn.presentation.selection import Selection, select

NAMES = ("First", "Second")
_NEGLIGIBLE = 1e-3  # of a panel's largest value: a ratio to less would dwarf the others
_SAME = 1e-9
_RELATIVE = "Second less first, as a share of the first"


def charts_of(
    calculation: Calculation[Any], first: Mapping[str, Table], second: Mapping[str, Table]
) -> Iterator[Selection]:
    """Of the runs' base scenarios."""
    for chart in calculation.charts:
        if chart.kind == "tornado" or chart.table not in first or chart.table not in second:
            continue
        spec = calculation.table(chart.table)
        both = _together(spec, first[chart.table], second[chart.table])
        if chosen := select(_by_run(chart), spec, both):
            yield chosen
            if relative := _relative(chosen):
                yield relative


def _together(spec: TableSpec, *tables: Table) -> Table:
    """With the runs in the place of scenarios."""
    parts = []
    for name, table in zip(NAMES, tables, strict=True):
        own = table.of_scenario(BASE)
        parts.append(Table({**own.columns, "scenario": labels([name] * len(own))}))
    return concatenate(spec, parts)


def _by_run(chart: Chart) -> Chart:
    """What the chart had as series becomes its panels."""
    roles = [role for role in (chart.series, chart.panels) if role and role != "scenario"]
    return replace(
        chart,
        kind="bars" if chart.kind == "bars" else "lines",
        series="scenario",
        panels=roles[0] if roles and len(chart.y) == 1 else None,
        without_first=False,
    )


def _relative(chosen: Selection) -> Selection | None:
    wide = chosen.points.pivot_table("y", ["panel", "x"], "series", sort=False)
    if not set(NAMES) <= set(wide.columns):
        return None
    first, second = wide[NAMES[0]], wide[NAMES[1]]
    sizeable = first.abs() > _NEGLIGIBLE * first.abs().groupby("panel").transform("max")
    points = ((second - first) / first.abs())[sizeable].dropna().rename("y").reset_index()
    if points.empty or np.abs(points["y"]).max() < _SAME:
        return None
    points = points.assign(series=points["panel"].replace("", chosen.chart.unit), panel="")
    chart = replace(
        chosen.chart,
        title=f"{chosen.chart.title}: the difference",
        unit=_RELATIVE,
        series=chosen.chart.panels,
        panels=None,
    )
    return Selection(chart, points, [], in_percent=True)
