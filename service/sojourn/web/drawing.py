"""Charts as SVG images. An image cannot run a script, whatever its text holds."""

import base64
import io
import textwrap
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sojourn.calculations.engine.charts import Chart
from sojourn.web.render import words

# Okabe and Ito's colours, which readers with the common kinds of colour blindness can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")
_AXES = {"age": "Age (years)", "time": "Time (years)", "year": "Calendar year"}
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "sojourn",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}
_WIDTH = 9.5
_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings belong to the whole process

Colours = dict[str, Any]
Handles = dict[str, Any]


def image(draw: Callable[[Figure], None]) -> str:
    """A `data:` address."""
    buffer = io.BytesIO()
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the fonts
        draw(figure := Figure(layout="constrained"))
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def short(text: str, width: int = 28) -> str:
    printable = "".join(filter(str.isprintable, text))
    return textwrap.fill(printable, width, max_lines=2, placeholder="…")


def draw_chart(figure: Figure, chart: Chart, points: pd.DataFrame) -> None:
    panels, names = list(points.groupby("panel", sort=False)), list(points["series"].unique())
    sideways = chart.kind in ("bars", "tornado")
    across = min(len(panels), 2 if sideways or len(panels) == 4 else 3)
    down = -(-len(panels) // across)
    height = 3.4 if down == 1 else 2.4
    if sideways:
        height = 1.1 + 0.22 * max(len(rows) for _, rows in panels)
    figure.set_size_inches(_WIDTH, down * height)
    ordered = matplotlib.colormaps["viridis"](np.linspace(0, 1, len(names)))
    colours = dict(zip(names, _COLOURS if len(names) <= len(_COLOURS) else ordered, strict=False))
    handles: Handles = {}
    for index, (title, rows) in enumerate(panels):
        first = (
            figure.axes[0]
            if index and chart.panels in ("scenario", "year", "alternative")
            else None
        )
        axes = figure.add_subplot(down, across, index + 1, sharex=first, sharey=first)
        handles |= _KINDS[chart.kind](axes, rows, colours)
        if len(panels) > 1 or chart.panels != "scenario":
            axes.set_title(short(str(title), 40))
        _label(axes, chart, rows)
    if len(names) > 1:
        keys = [handles[name] for name in names]
        figure.legend(
            keys, [*map(short, names)], loc="outside right upper", title=words(chart.series or "")
        )


def _label(axes: Axes, chart: Chart, rows: pd.DataFrame) -> None:
    both = [axes.xaxis, axes.yaxis]
    along, value = both if chart.kind in ("lines", "stack") else reversed(both)
    along.set_label_text(_AXES.get(chart.x, words(chart.x)))
    value.set_label_text(
        f"Change from base ({chart.unit.lower()})" if chart.kind == "tornado" else chart.unit
    )
    value.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    value.set_major_formatter(lambda y, _: f"{y + 0:,.0f}" if abs(y) >= 1e4 else f"{y + 0:,.6g}")
    if chart.x in ("year", "profiles") or (chart.x == "age" and np.ptp(rows["x"]) > 3):
        along.set_major_locator(
            MaxNLocator(4 if chart.x == "year" else 6, steps=[1, 2, 5, 10], integer=True)
        )
        along.set_major_formatter(lambda x, _: f"{x:g}")


def _lines(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    handles: Handles = {}
    for name, line in rows.sort_values("x").groupby("series"):
        colour, dashes = colours[str(name)], _DASHES[list(colours).index(str(name)) % len(_DASHES)]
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
    wide = rows.pivot_table("y", "x", "series", aggfunc="sum", fill_value=0)
    return wide.reindex(columns=list(colours), fill_value=0)


def _stack(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    wide = _layers(rows, colours)
    axes.margins(x=0)
    drawn = axes.stackplot(wide.index, wide.to_numpy().T, colors=list(colours.values()))
    return dict(zip(colours, drawn, strict=True))


def _pyramid(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    wide = _layers(rows, colours)
    ages, ends = wide.index.to_numpy(), np.cumsum(wide.to_numpy(), axis=1)
    edges = np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1))
    return {
        name: axes.stairs(
            end,
            edges,
            baseline=end - wide[name].to_numpy(),
            fill=True,
            color=colour,
            orientation="horizontal",
        )
        for (name, colour), end in zip(colours.items(), ends.T, strict=True)
    }


def _bars(axes: Axes, rows: pd.DataFrame, colours: Colours) -> Handles:
    places = {name: place for place, name in enumerate(rows["x"].unique())}
    height, handles = 0.8 / len(colours), {}
    for index, (name, colour) in enumerate(colours.items()):
        own = rows[rows["series"] == name]
        at = own["x"].map(places).to_numpy(float) + (index + 0.5) * height - 0.4
        handles[name] = axes.barh(at, own["y"], height, color=colour)
        if "lower" in own:
            axes.hlines(at, own["lower"], own["upper"], color="black")
    axes.set_yticks(range(len(places)), [short(str(name)) for name in places])
    axes.set_ylim(len(places) - 0.4, -0.6)
    axes.axvline(0, color="black", lw=0.8)
    axes.grid(False, axis="y")
    return {name: bars for name, bars in handles.items() if len(bars)}


_KINDS = {"lines": _lines, "stack": _stack, "pyramid": _pyramid, "bars": _bars, "tornado": _bars}


def draw_states(figure: Figure, names: Sequence[str], moves: Sequence[tuple[str, str]]) -> None:
    """Living states in a row, with arcs between them, and absorbing states beneath."""
    origins = {origin for origin, _ in moves}
    places: dict[str, tuple[float, float]] = {}
    for level in (0, 1):
        row = [name for name in names if (name in origins) == level]
        places |= {name: ((i + 0.5) / len(row), float(level)) for i, name in enumerate(row)}
    many = len(origins) > 6
    figure.set_size_inches(_WIDTH, 4.2 if len(origins) > 2 else 2.4)
    axes = figure.add_subplot(xlim=(0, 1), ylim=(-0.25, 1.9 if len(origins) > 2 else 1.5))
    axes.set_axis_off()
    boxes = {}
    for name, (x, y) in places.items():
        box = {"boxstyle": "round,pad=0.5", "fc": "#dcecf7" if y else "#e8e8e8", "ec": "#444444"}
        boxes[name] = axes.text(
            x,
            y,
            short(name, 10 if many else 20),
            ha="center",
            va="center",
            bbox=box,
            size=7 if many else 10,
        )
    for origin, target in moves:  # after the boxes, which take their size when drawn
        living = target in origins
        arrow = {
            "arrowstyle": "-|>",
            "color": _COLOURS[0] if living else "#666666",
            "lw": 0.6 if many else 1.2,
            "connectionstyle": f"arc3,rad={-0.18 - 0.14 * (len(origins) > 2) if living else 0}",
            "patchA": boxes[origin].get_bbox_patch(),
            "patchB": boxes[target].get_bbox_patch(),
        }
        axes.annotate("", places[target], places[origin], arrowprops=arrow)
