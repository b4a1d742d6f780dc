"""Figures in Sojourn's style, and as SVG images, which cannot run a script whatever their text."""

import base64
import io
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "sojourn",
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_ONE_AT_A_TIME = threading.RLock()  # matplotlib's settings belong to the whole process

Draw = Callable[[Figure], None]


@contextmanager
def _styled() -> Iterator[None]:
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the fonts
        yield


class _Figure(Figure):
    """Keeps the style whenever it is drawn, and shows itself in a notebook without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with _styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()


def figure_of(draw: Draw) -> Figure:
    with _styled():
        draw(figure := _Figure(layout="constrained"))
    return figure


def image_of(draw: Draw) -> str:
    """A `data:` address."""
    buffer = io.BytesIO()
    with _styled():
        figure_of(draw).savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def short(text: str, width: int = 22) -> str:
    printable = "".join(filter(str.isprintable, text)).replace("_", " ")
    return textwrap.fill(printable, width, max_lines=2, placeholder="…")
