"""Runs and problems, for a person at a terminal. Users' text is never read as markup."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sojourn.presentation.words import printable

if TYPE_CHECKING:
    from sojourn.notices import Problem, RunWarning
    from sojourn.presentation.rounding import Grid


def say(text: str, style: str = "", error: bool = False) -> None:
    from rich.console import Console
    from rich.text import Text

    Console(stderr=error, soft_wrap=True).print(Text(printable(text), style))


def print_problem(problem: Problem) -> None:
    say(f"{problem['title']}.", "bold red", error=True)
    lines = [f"{fault['pointer'] or 'request'}: {fault['detail']}" for fault in problem["errors"]]
    for line in lines or [problem["detail"]]:
        say(f"  {line}", error=True)


def print_warnings(warnings: Sequence[RunWarning]) -> None:
    from sojourn.presentation.plain import warning_line

    for warning in warnings:
        say(warning_line(warning), "yellow", error=True)


def print_grid(title: str, grid: Grid) -> None:
    from sojourn.presentation.plain import as_text

    say(title, "bold")
    print(as_text(grid), end="\n\n", flush=True)
