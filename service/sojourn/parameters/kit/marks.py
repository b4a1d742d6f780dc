"""What a request type tells its form and its report. Validation takes no notice of any of it."""

from dataclasses import dataclass
from enum import StrEnum


class Holds(StrEnum):
    """Marks a field's values, as in `Annotated[float, Holds.PERCENT]`."""

    PERCENT = "percent"
    """A fraction that people read in percent."""
    FACTOR = "factor"
    """A multiplier, which people also write as a change: +10%."""
    RANGE = "range"
    """A first and a last."""
    DATE = "date"
    COLUMN = "column"
    """One of the further columns of the request's file of people."""
    SEEN_STATE = "seen state"
    """A state that such a file may have."""
    STATE = "state"
    LIVING_STATE = "living state"
    CASH_FLOW = "cash flow"
    TABLE = "table"
    """The name of one of the calculation's result tables."""
    TARGET = "target"
    """The name of a field that adjustments can act on."""
    REQUEST_PATCH = "request patch"
    PRODUCT_PATCH = "product patch"


@dataclass(frozen=True)
class Condition:
    """On another field of the same object."""

    field: str
    among: tuple[str, ...] = ()
    """Its values for which the condition holds. Without any, it holds if the field is given."""
    holds: bool = True
    """False turns the condition round."""
    despite: str | None = None
    """A field that, once given, sets the condition aside."""


def when(field: str, *among: str) -> Condition:
    return Condition(field, among)


def unless(field: str, *among: str, despite: str | None = None) -> Condition:
    return Condition(field, among, holds=False, despite=despite)


Rule = tuple[tuple[str, ...], Condition]
"""Some fields, and a condition without which they do not apply."""


def one_of(*fields: str) -> list[Rule]:
    """Once one of them is given, the others do not apply."""
    return [(tuple(other for other in fields if other != own), unless(own)) for own in fields]
