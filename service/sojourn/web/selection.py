"""Which rows of a table a chart shows, and the caption that says so."""

from dataclasses import dataclass

import pandas as pd

from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.tables import Table, TableSpec
from sojourn.parameters.scenarios import BASE
from sojourn.runs import results
from sojourn.web.render import cell, words

_MOST_PANELS = 12
_MOST_SCENARIOS = 6
_MOST_LINES = 8
_MOST_LAYERS = 24
_MOST_BARS = 20


@dataclass(frozen=True)
class Selection:
    points: pd.DataFrame
    """With the columns `panel`, `series`, `x` and `y`, and perhaps `lower` and `upper`."""
    notes: list[str]


def select(chart: Chart, spec: TableSpec, table: Table) -> Selection | None:
    """None where there is nothing worth drawing."""
    if not len(table):
        return None
    frame, notes = results.to_arrow(table).to_pandas(), []
    roles = (chart.x, chart.series, chart.panels, chart.summed)
    for key in ("scenario", *spec.keys):
        if key not in roles and frame[key].nunique() > 1:
            notes.append(f"{words(key)}: {cell(first := frame[key].iloc[:1].item(), key)}.")
            frame = frame[frame[key] == first]
    if chart.kind == "pyramid":
        years = frame[chart.panels]
        frame = frame[years.isin([years.min(), years.max()])]
    most = _MOST_LAYERS if chart.kind in ("stack", "pyramid") else _MOST_LINES
    bars = chart.x if chart.kind == "bars" else None
    panels = _MOST_SCENARIOS if chart.panels == "scenario" else _MOST_PANELS
    for role, limit in ((chart.panels, panels), (chart.series, most), (bars, _MOST_BARS)):
        if role and len(values := frame[role].unique()) > limit:
            notes.append(f"{words(role)}: only the first {limit} of {len(values):,}.")
            frame = frame[frame[role].isin(values[:limit])]
    points = pd.concat([_points(chart, spec, frame, column) for column in chart.y]).dropna(
        subset="y"
    )
    if chart.summed:
        notes.append(f"The total over every {chart.summed}.")
        points = points.groupby(["panel", "series", "x"], sort=False, as_index=False)[["y"]].sum()
    if chart.kind == "tornado":
        points = _changes(points, notes)
    if "lower" in points and points["lower"].notna().any():
        notes.append("With the intervals that the table gives.")
    needed = 1 if chart.kind in ("bars", "tornado", "pyramid") else 2
    return Selection(points, notes) if points["x"].nunique() >= needed else None


def _points(chart: Chart, spec: TableSpec, frame: pd.DataFrame, column: str) -> pd.DataFrame:
    def named(role: str) -> "pd.Series[str]":
        return (
            frame[role]
            .map({value: cell(value, role) for value in frame[role].unique().tolist()})
            .astype(str)
        )

    x = frame[chart.x]
    points = pd.DataFrame({"x": x if pd.api.types.is_numeric_dtype(x) else x.astype(str)})
    points["y"] = frame[column].astype(float)
    points["series"] = named(chart.series) if chart.series else words(column)
    points["panel"] = f"{words(chart.panels)}: " + named(chart.panels) if chart.panels else ""
    ends = chart.interval or spec.bounds.get(column)
    if ends and ends[0] in frame and chart.kind in ("lines", "bars"):
        points["lower"], points["upper"] = frame[ends[0]], frame[ends[1]]
    return points


def _changes(points: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    base = points[points["x"] == BASE].set_index("panel")["y"]
    points = points[points["x"] != BASE]
    points = points.assign(y=points["y"] - points["panel"].map(base).astype(float)).dropna(
        subset="y"
    )
    points = points[points["y"].abs().groupby(points["panel"]).transform("max") > 1e-9]
    if (count := points["x"].nunique()) > _MOST_BARS:
        notes.append(f"The {_MOST_BARS} largest changes among {count:,} scenarios.")
    largest = points.sort_values("y", key=abs, ascending=False).groupby("panel").head(_MOST_BARS)
    return largest.iloc[base.index.get_indexer(pd.Index(largest["panel"])).argsort(kind="stable")]
