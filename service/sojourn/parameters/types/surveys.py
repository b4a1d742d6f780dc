"""People seen at intervals, and their answers to survey items."""

from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.parameters.kit.schema import Name, Number, Schema
from sojourn.parameters.types.datasets import Cell, Dataset, Key, no_cells


class PanelRow(Schema):
    usual = ("state", "age")

    id: Key
    """The person."""
    time: Number
    """When they were seen, in years, on any scale."""
    state: Key | Annotated[list[Name], Field(min_length=1)] | None = None
    """Their state; or the states that it may be, as a list or as `a|b`; or null if they were
    missed."""
    age: Number | None = None
    """Their age then, in years."""
    year: Number | None = None
    """The calendar time then."""
    weight: Number | None = None
    """Their survey weight."""
    cluster: Key | None = None
    """Their sampling cluster."""
    stratum: Key | None = None
    """Their sampling stratum."""
    covariates: dict[Name, Cell] = no_cells()
    """Numbers or categories, as they were at that time."""


class Panel(Dataset):
    """People seen at intervals."""

    texts = ("id", "state", "cluster", "stratum")
    numbers = ("time", "age", "year", "weight")
    others = "covariates"

    type: Literal["panel"]
    rows: Annotated[list[PanelRow], Field(min_length=1)]
    """One for each person at each time."""

    def measurements(self) -> dict[str, Any]:
        """The covariates, and the rows' own ages and years."""
        return {
            name: self.frame[name] for name in ("age", "year") if name in self.frame
        } | self.further()


class ResponseRow(Schema):
    usual = ("answers",)

    id: Key | None = None
    """The person. Default: the row's number, from 1."""
    time: Number | None = None
    """When they answered, in years, where they did so more than once."""
    age: Number | None = None
    """Their age then, in years."""
    weight: Number | None = None
    """Their survey weight."""
    state: Name | None = None
    """`dead` on a row that gives the time of death in place of answers."""
    answers: dict[Name, Cell] = no_cells()
    """The level of each item. A missing answer is left out or null."""


class Responses(Dataset):
    """People's answers to survey items."""

    texts = ("id", "state")
    numbers = ("time", "age", "weight")
    others = "answers"

    type: Literal["responses"]
    rows: Annotated[list[ResponseRow], Field(min_length=1)]
    """One for each person, or each person and wave."""
