"""Grids and answers as plain text, and as HTML for a notebook."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape
from typing import Any

from sojourn.notices import RunWarning
from sojourn.presentation.answers import Answer
from sojourn.presentation.rounding import Grid
from sojourn.presentation.words import printable


def with_changes(answer: Answer) -> Grid:
    """Each figure followed by its change from base."""
    rows = [
        [f"{cell}  {change}".rstrip() for cell, change in zip(cells, changes, strict=True)]
        for cells, changes in zip(answer.figures.rows, answer.changes, strict=True)
    ]
    one_scenario = len(rows) == 1
    return replace(
        answer.figures, rows=rows, numeric=[n and one_scenario for n in answer.figures.numeric]
    )


def as_text(grid: Grid) -> str:
    lines = [[printable(cell) for cell in row] for row in (grid.columns, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if numeric else cell.ljust(width)
            for cell, width, numeric in zip(line, widths, grid.numeric, strict=True)
        ).rstrip()
        for line in lines
    )


def as_html(grid: Grid) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in grid.columns)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in grid.rows)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def warning_line(warning: RunWarning) -> str:
    scenarios = warning.get("scenarios", [])
    which = ", ".join(scenarios[:3]) + (", ..." if len(scenarios) > 3 else "")
    return f"Warning ({which}): {warning['message']}" if which else f"Warning: {warning['message']}"


class Displayed:
    """Shows itself in a terminal and in a notebook."""

    def _parts(self) -> Sequence[str | Grid]:
        """A title, and then paragraphs and grids."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(as_text(p) if isinstance(p, Grid) else printable(p) for p in self._parts())

    def _repr_html_(self) -> str:
        title, *rest = self._parts()
        body = "".join(as_html(p) if isinstance(p, Grid) else f"<p>{escape(p)}</p>" for p in rest)
        # The classes keep a notebook from reading text between dollar signs as mathematics.
        plain = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<div {plain}><p><b>{escape(str(title))}</b></p>{body}</div>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
