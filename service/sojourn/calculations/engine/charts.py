"""How a calculation says what to draw from its tables."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Chart:
    """A key of the table that has no role here is held at its first value, as the caption says."""

    kind: Literal["lines", "stack", "bars", "pyramid", "tornado"]
    title: str
    table: str
    x: str
    y: tuple[str, ...]
    """Several columns are drawn as series. One named `observed` is drawn as points."""
    unit: str
    series: str | None = None
    panels: str | None = None
    summed: str | None = None
    """A key over which to add up."""
    without_first: bool = False
    """Whether the first series is left out, where it would dwarf the others."""


def tornado(title: str, table: str, y: str, unit: str, panels: str | None = None) -> Chart:
    """Each scenario's change from the base."""
    return Chart("tornado", title, table=table, x="scenario", y=(y,), unit=unit, panels=panels)


@dataclass(frozen=True)
class Layout:
    """One column of a table as people read it: one key down the page, and another across."""

    title: str
    table: str
    down: str
    across: str
    value: str
