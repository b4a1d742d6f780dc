"""Runs and problems, for a person at a terminal. Users' text is never read as markup."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from sojourn.calculations.engine.definition import Calculation

_MOST_ROWS = 40


def say(text: str, style: str = "", error: bool = False) -> None:
    printable = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    Console(stderr=error, soft_wrap=True).print(Text(printable, style))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Shown only on a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=1)
        yield lambda fraction: progress.update(task, completed=fraction)


def print_problem(problem: Mapping[str, Any]) -> None:
    say(f"{problem['title']}.", "bold red", error=True)
    lines = [f"{fault['pointer'] or 'request'}: {fault['detail']}" for fault in problem["errors"]]
    for line in lines or [problem["detail"]]:
        say(f"  {line}", error=True)


def print_warnings(warnings: Sequence[Mapping[str, Any]]) -> None:
    for warning in warnings:
        scenarios = warning.get("scenarios", [])
        which = ", ".join(scenarios[:3]) + (", ..." if len(scenarios) > 3 else "")
        prefix = f"Warning ({which})" if which else "Warning"
        say(f"{prefix}: {warning['message']}", "yellow", error=True)


def print_headline(
    calculation: Calculation[Any], name: str, rows: Sequence[dict[str, Any]]
) -> None:
    """The rows of a run's first table that a reader looks for first."""
    shown = rows
    if calculation.headline and name == calculation.tables[0].name:
        shown = [row for row in rows if calculation.headline(row, rows[0])]
    print_table(name, shown[:_MOST_ROWS])
    if min(len(shown), _MOST_ROWS) < len(rows):
        say(f"For all its rows, add --table {name}.", "dim")


def print_table(name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    table = Table(title=Text(name), title_justify="left", box=box.SIMPLE_HEAD)
    for column, value in (rows[0] if rows else {}).items():
        table.add_column(Text(column), justify="left" if isinstance(value, str) else "right")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row.values()))
    Console(width=1_000).print(table)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 10_000 else f"{value:.6g}"
    return "" if value is None else str(value)
