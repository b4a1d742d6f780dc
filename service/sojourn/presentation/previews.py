"""A chart of a table as it was read, in which a misreading would stand out."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sojourn.calculations.engine.charts import Chart
from sojourn.presentation.rounding import as_given
from sojourn.presentation.selection import Selection
from sojourn.presentation.words import words

_ALONG = ("age", "policy_year", "term")
_VALUES = ("value", "rate", "count")
_MOST_LINES = 8
_WIDE_RANGE = 100  # values that differ by this factor get a logarithmic scale


def preview_of(content: Mapping[str, Any]) -> Selection | None:
    rows = pd.DataFrame(content.get("rows") or []).dropna(axis="columns", how="all")
    if "value" not in rows and {"deaths", "exposure"} <= set(rows):
        rows["value"] = rows["deaths"] / rows["exposure"].where(rows["exposure"] > 0)
    x, y = (next((name for name in names if name in rows), None) for names in (_ALONG, _VALUES))
    if not x or not y or rows[x].nunique() < 2:
        return None
    notes = []
    names = pd.Series("", rows.index)
    if "from" in rows:
        names = rows["from"] + " to " + rows["to"]
    elif "state" in rows:
        names = rows["state"].fillna("")
    for column in ("year", "duration"):
        if column in rows and rows[column].nunique() > 1:
            ends = rows[column].min(), rows[column].max()
            rows = rows[rows[column].isin(ends)]
            names = names[rows.index] + f" {column} " + rows[column].map(as_given)
            notes.append(f"The first and the last {column}.")
    unit = words(content.get("measure") or y)
    points = pd.DataFrame({"panel": "", "series": names.str.strip().replace("", unit)})
    points = points.assign(x=rows[x], y=rows[y]).dropna()
    if len(series := points["series"].unique()) > _MOST_LINES:
        notes.append(f"Only the first {_MOST_LINES} of {len(series)} lines.")
        points = points[points["series"].isin(series[:_MOST_LINES])]
    positive = points[points["y"] > 0]
    logarithmic = "measure" in content and positive["y"].max() > _WIDE_RANGE * positive["y"].min()
    if logarithmic:
        notes.append("The scale is logarithmic, and leaves out zeros.")
        points = positive
    by_state = "state" if "state" in rows else None
    chart = Chart("lines", words(content["type"]), "", x, (y,), unit, series=by_state)
    in_percent = "measure" not in content and y != "count"
    return Selection(chart, points, notes, in_percent, bool(logarithmic)) if len(points) else None
