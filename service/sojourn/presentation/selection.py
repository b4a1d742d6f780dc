"""Which rows of a table a chart shows, and the caption that says so."""

from dataclasses import dataclass

import pandas as pd

from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.tables import Meaning, Table, TableSpec
from sojourn.parameters.types.scenarios import BASE
from sojourn.presentation.rounding import as_given
from sojourn.presentation.words import words

_MOST_PANELS = 12
_MOST_SCENARIOS = 4
_MOST_LINES = 8
_MOST_LAYERS = 24
_MOST_BARS = 20
_NO_CHANGE = 1e-9  # as a share of the table's largest figure


@dataclass(frozen=True)
class Selection:
    chart: Chart
    points: pd.DataFrame
    """With the columns `panel`, `series`, `x` and `y`, and perhaps `lower` and `upper`."""
    notes: list[str]
    in_percent: bool = False
    logarithmic: bool = False


def select(chart: Chart, spec: TableSpec, table: Table, level: float = 0.95) -> Selection | None:
    """None where there is nothing worth drawing. `level` is that of the table's intervals."""
    if not len(table):
        return None
    notes: list[str] = []
    frame = _within_limits(chart, _held(chart, spec, table.frame(), notes), notes)
    if frame.empty:
        return None
    points = pd.concat([_points(chart, spec, frame, column) for column in chart.y])
    points = points.dropna(subset="y")
    if chart.summed:
        notes.append(f"The total over every {chart.summed}.")
        points = points.groupby(["panel", "series", "x"], sort=False, as_index=False)[["y"]].sum()
    if chart.kind == "tornado":
        points = _changes(points, _largest(frame, spec, chart.y[0]), notes)
    if "lower" in points and points["lower"].notna().any():
        notes.append(f"With {100 * level:g}% intervals.")
    needed = 1 if chart.kind in ("bars", "tornado", "pyramid") else 2
    if points["x"].nunique() < needed:
        return None
    return Selection(chart, points, notes, spec.meanings.get(chart.y[0]) is Meaning.PERCENT)


def _held(chart: Chart, spec: TableSpec, frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows at the first value of each key that the chart has no role for."""
    roles = (chart.x, chart.series, chart.panels, chart.summed)
    for key in ("scenario", *spec.keys):
        if key not in roles and frame[key].nunique() > 1:
            first = frame[key].dropna().iloc[:1].item()
            notes.append(f"{words(key)}: {as_given(first)}.")
            frame = frame[frame[key] == first]
    if chart.kind == "pyramid":
        years = frame[chart.panels]
        frame = frame[years.isin([years.min(), years.max()])]
    if chart.without_first and len(frame):
        first = frame[chart.series].iloc[0]
        notes.append(f"Without those who are {first}.")
        frame = frame[frame[chart.series] != first]
    return frame


def _within_limits(chart: Chart, frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    series = _MOST_LAYERS if chart.kind in ("stack", "pyramid") else _MOST_LINES
    panels = _MOST_SCENARIOS if chart.panels == "scenario" else _MOST_PANELS
    bars = chart.x if chart.kind == "bars" else None
    for role, limit in ((chart.panels, panels), (chart.series, series), (bars, _MOST_BARS)):
        if role and len(values := frame[role].unique()) > limit:
            notes.append(f"{words(role)}: only the first {limit} of {len(values):,}.")
            frame = frame[frame[role].isin(values[:limit])]
    return frame


def _points(chart: Chart, spec: TableSpec, frame: pd.DataFrame, column: str) -> pd.DataFrame:
    def named(role: str) -> "pd.Series[str]":
        texts = {value: as_given(value) for value in frame[role].unique().tolist()}
        return frame[role].map(texts).astype(str)

    x = frame[chart.x]
    points = pd.DataFrame({"x": x if pd.api.types.is_numeric_dtype(x) else x.astype(str)})
    points["y"] = frame[column].astype(float)
    points["series"] = named(chart.series) if chart.series else words(column)
    if chart.series and len(chart.y) > 1:
        points["panel"] = words(column)
    else:
        points["panel"] = named(chart.panels) if chart.panels else ""
    ends = spec.interval_ends.get(column)
    if ends and ends[0] in frame and chart.kind in ("lines", "bars"):
        points["lower"], points["upper"] = frame[ends[0]], frame[ends[1]]
    return points


def _largest(frame: pd.DataFrame, spec: TableSpec, column: str) -> float:
    return float(frame[[column, spec.residuals.get(column) or column]].abs().max().max())


def _changes(points: pd.DataFrame, largest: float, notes: list[str]) -> pd.DataFrame:
    base = points[points["x"] == BASE].set_index("panel")["y"]
    points = points[points["x"] != BASE]
    points = points.assign(y=points["y"] - points["panel"].map(base).astype(float))
    points = points.dropna(subset="y")
    widest = points["y"].abs().groupby(points["panel"]).transform("max")
    points = points[widest > _NO_CHANGE * largest]
    if (count := points["x"].nunique()) > _MOST_BARS:
        notes.append(f"The {_MOST_BARS} largest changes among {count:,} scenarios.")
    kept = points.sort_values("y", key=abs, ascending=False).groupby("panel").head(_MOST_BARS)
    return kept.iloc[base.index.get_indexer(pd.Index(kept["panel"])).argsort(kind="stable")]
