"""Runs and problems, for a person at a terminal. Users' text is never read as markup."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from sojourn.presentation.plain import as_text, warning_line
from sojourn.presentation.rounding import Grid
from sojourn.presentation.words import printable


def say(text: str, style: str = "", error: bool = False) -> None:
    Console(stderr=error, soft_wrap=True).print(Text(printable(text), style))


def print_problem(problem: Mapping[str, Any]) -> None:
    say(f"{problem['title']}.", "bold red", error=True)
    lines = [f"{fault['pointer'] or 'request'}: {fault['detail']}" for fault in problem["errors"]]
    for line in lines or [problem["detail"]]:
        say(f"  {line}", error=True)


def print_warnings(warnings: Sequence[Mapping[str, Any]]) -> None:
    for warning in warnings:
        say(warning_line(warning), "yellow", error=True)


def print_grid(title: str, grid: Grid) -> None:
    say(title, "bold")
    print(as_text(grid), end="\n\n", flush=True)
