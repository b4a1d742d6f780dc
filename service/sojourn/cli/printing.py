"""Runs and problems, for a person at a terminal. Users' text is never read as markup."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from sojourn.notices import Problem, RunWarning
from sojourn.presentation.plain import as_text, warning_line
from sojourn.presentation.rounding import Grid
from sojourn.presentation.words import printable


def say(text: str, style: str = "", error: bool = False) -> None:
    Console(stderr=error, soft_wrap=True).print(Text(printable(text), style))


def print_problem(problem: Problem) -> None:
    say(f"{problem['title']}.", "bold red", error=True)
    lines = [f"{fault['pointer'] or 'request'}: {fault['detail']}" for fault in problem["errors"]]
    for line in lines or [problem["detail"]]:
        say(f"  {line}", error=True)


def print_warnings(warnings: Sequence[RunWarning]) -> None:
    for warning in warnings:
        say(warning_line(warning), "yellow", error=True)


def print_grid(title: str, grid: Grid) -> None:
    say(title, "bold")
    print(as_text(grid), end="\n\n", flush=True)
