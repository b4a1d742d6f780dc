"""Drawing a chart's panels. Each is narrow enough for a phone, and has its own legend."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from sojourn.presentation.colours import GREYS, STATE_COLUMNS, Colours, of_others
from sojourn.presentation.figures import short
from sojourn.presentation.selection import Selection
from sojourn.presentation.words import words

_DASHES = ("-", "--", "-.", ":")
_AXES = {"age": "Age (years)", "time": "Time (years)", "year": "Calendar year"}
_PANEL_WIDTH = 4.6  # inches
_LETTERS_ACROSS = 60  # of a legend
_ALIKE = ("scenario", "year", "alternative")
"""Panels of these share their scales."""

Handles = dict[str, Any]


def panels_of(chosen: Selection) -> list[str]:
    return list(chosen.points["panel"].unique())


def draw_chart(figure: Figure, chosen: Selection, states: Colours) -> None:
    """All its panels, with its title and its notes."""
    draw_panels(figure, chosen, states, panels_of(chosen))
    figure.set_figheight(figure.get_figheight() + 0.5)
    figure.suptitle(chosen.chart.title, fontweight="bold")
    if chosen.notes:
        figure.supxlabel(short(" ".join(chosen.notes), 70), fontsize=8.5, color="#555555")


def draw_panels(figure: Figure, chosen: Selection, states: Colours, panels: Sequence[str]) -> None:
    across = min(len(panels), 2)
    down = ceil(len(panels) / across)
    figure.set_size_inches(across * _PANEL_WIDTH, down * _height(chosen))
    parts = figure.subfigures(down, across, squeeze=False).ravel()
    for part, panel in zip(parts, panels, strict=False):
        _draw_panel(part, chosen, states, panel)


def _height(chosen: Selection) -> float:
    names = list(chosen.points["series"].unique())
    if chosen.chart.x in STATE_COLUMNS and len(names) == 1:
        names = list(chosen.points["x"].unique())
    legend = 0.24 * ceil(len(names) / _legend_columns(names))
    if chosen.chart.kind in ("bars", "tornado"):
        return 1.3 + legend + 0.33 * int(chosen.points["panel"].value_counts().max())
    return 2.8 + legend


def _legend_columns(names: Sequence[str]) -> int:
    widest = max(min(len(name), 22) for name in names)
    return max(_LETTERS_ACROSS // (widest + 7), 1)


def _draw_panel(figure: FigureBase, chosen: Selection, states: Colours, panel: str) -> None:
    chart, points = chosen.chart, chosen.points
    names = list(points["series"].unique())
    colours = of_others(names)
    labels = dict(zip(names, names, strict=True))
    if chart.series in STATE_COLUMNS:
        colours = {name: states.get(name, colours[name]) for name in names}
    elif len(names) == 1 and chart.panels == "state" and panel in states:
        colours = {names[0]: states[panel]}
        labels = {names[0]: panel}
    elif len(names) == 1 and chart.series == "scenario":
        labels = {names[0]: words(chart.y[0])}
    axes = figure.add_subplot()
    rows = points[points["panel"] == panel]
    handles = _KINDS[chart.kind](axes, rows, colours)
    if chart.kind == "bars" and chart.x in STATE_COLUMNS and len(names) == 1:
        handles = _coloured_by_state(handles[names[0]], rows, states)
        labels = {name: name for name in handles}
    if chart.panels in _ALIKE and chart.kind != "bars":
        _share_scale(axes, chosen)
    if panel and (chart.panels != "scenario" or len(panels_of(chosen)) > 1):
        titled = chart.panels and not (chart.series and len(chart.y) > 1)
        axes.set_title(short(f"{words(chart.panels or '')}: {panel}" if titled else panel, 44))
    _label(axes, chosen, rows)
    if chosen.logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:.10f}".rstrip("0").rstrip("."))
    shown = [name for name in labels if name in handles]
    figure.legend(
        [handles[name] for name in shown],
        [short(labels[name]) for name in shown],
        loc="outside lower center",
        ncols=_legend_columns(shown),
    )


def _coloured_by_state(bars: Any, rows: pd.DataFrame, states: Colours) -> Handles:
    for bar, name in zip(bars, rows["x"], strict=True):
        bar.set_color(states.get(name, bar.get_facecolor()))
    return dict(zip(rows["x"], bars, strict=True))


def _share_scale(axes: Axes, chosen: Selection) -> None:
    points, kind = chosen.points, chosen.chart.kind
    values = points["y"] if kind == "lines" else points.groupby(["panel", "x"])["y"].sum()
    somewhere = float(points["x"].iloc[0])
    ends = [(somewhere, float(values.min())), (somewhere, float(values.max()))]
    axes.update_datalim([end[::-1] for end in ends] if kind == "pyramid" else ends)
    axes.autoscale_view()


def _label(axes: Axes, chosen: Selection, rows: pd.DataFrame) -> None:
    chart = chosen.chart
    upright = chart.kind in ("lines", "stack")
    along, value = (axes.xaxis, axes.yaxis) if upright else (axes.yaxis, axes.xaxis)
    if chart.kind not in ("bars", "tornado"):
        along.set_label_text(_AXES.get(chart.x, words(chart.x)))
    unit = f"Change from base ({chart.unit.lower()})" if chart.kind == "tornado" else chart.unit
    value.set_label_text(short(unit, 32 if upright else 44))
    value.set_major_locator(MaxNLocator(5 if upright else 4, steps=[1, 2, 5, 10]))
    _write_ticks(value, chosen.in_percent)
    if chart.x in ("year", "profiles") or (chart.x == "age" and np.ptp(rows["x"]) > 3):
        along.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        along.set_major_formatter(lambda x, _: f"{x:g}")


def _write_ticks(axis: Axis, in_percent: bool) -> None:
    def tick(value: float, place: float) -> str:
        if in_percent:
            return f"{100 * value:z,.6g}%"
        largest = np.abs(axis.get_view_interval()).max()
        for size, word in ((1e9, " bn"), (1e6, " m")):
            if largest >= 2 * size and value:
                return f"{value / size:z,.6g}{word}"
        return f"{value:z,.7g}"

    axis.set_major_formatter(tick)


def _lines(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    handles: Handles = {}
    for name, line in rows.sort_values("x").groupby("series"):
        colour = colours[str(name)]
        dashes = _DASHES[list(colours).index(str(name)) % len(_DASHES)]
        if name == "Observed":
            dashes = "o"
        elif "Observed" in colours or len(line) == 1:
            dashes = ".-" if len(line) < 12 else "-"
        (handles[str(name)],) = axes.plot(line["x"], line["y"], dashes, color=colour, markersize=4)
        if "lower" in line:
            axes.fill_between(
                line["x"], line["lower"], line["upper"], color=colour, alpha=0.2, lw=0
            )
    return handles


def _layers(rows: pd.DataFrame, colours: Colours) -> pd.DataFrame:
    """The last states lie on the axis, where even a thin layer can be read."""
    wide = rows.pivot_table("y", "x", "series", aggfunc="sum", fill_value=0)
    layers = sorted(colours, key=lambda name: colours[name] not in GREYS)[::-1]
    return wide.reindex(columns=layers, fill_value=0)


def _stack(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    wide = _layers(rows, colours)
    axes.margins(x=0)
    drawn = axes.stackplot(wide.index, wide.to_numpy().T, colors=[colours[n] for n in wide.columns])
    return dict(zip(wide.columns, drawn, strict=True))


def _pyramid(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    wide = _layers(rows, colours)
    ages = wide.index.to_numpy()
    ends = np.cumsum(wide.to_numpy(), axis=1)
    edges = np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1))
    return {
        name: axes.stairs(
            end,
            edges,
            baseline=end - wide[name].to_numpy(),
            fill=True,
            color=colours[name],
            orientation="horizontal",
        )
        for name, end in zip(wide.columns, ends.T, strict=True)
    }


def _bars(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    places = {name: place for place, name in enumerate(rows["x"].unique())}
    height = 0.8 / len(colours)
    handles = {}
    for index, (name, colour) in enumerate(colours.items()):
        own = rows[rows["series"] == name]
        at = own["x"].map(places).to_numpy(float) + (index + 0.5) * height - 0.4
        handles[name] = axes.barh(at, own["y"], height, color=colour)
        if "lower" in own:
            axes.hlines(at, own["lower"], own["upper"], color="#777777")
    axes.set_yticks(range(len(places)), [short(str(name)) for name in places])
    axes.set_ylim(len(places) - 0.4, -0.6)
    axes.axvline(0, color="black", lw=0.8)
    axes.grid(False, axis="y")
    return {name: bars for name, bars in handles.items() if len(bars)}


_KINDS = {"lines": _lines, "stack": _stack, "pyramid": _pyramid, "bars": _bars, "tornado": _bars}
