"""What an insurer keeps of its past: a census of policies, and their claims."""

from typing import Annotated, Literal

from pydantic import Field

from sojourn.parameters.kit.schema import Date, Name, Number, Schema
from sojourn.parameters.types.datasets import Cell, Dataset, Key, no_cells


class CensusRow(Schema):
    usual = ("birth_date", "issue_date", "end_date", "end_reason")

    id: Key
    """The policy."""
    birth_date: Date | None = None
    """Of the life insured."""
    issue_age: Number | None = None
    """In place of it: the age at issue, in years, which is taken as exact."""
    issue_date: Date | None = None
    """The first day of cover."""
    end_date: Date | None = None
    """The last, if the policy has ended."""
    end_reason: Name | None = None
    """A state, or `lapse`. Any other only ends the exposure."""
    amount: Number | None = None
    """Its size, such as the yearly benefit, for results by amount."""
    attributes: dict[Name, Cell] = no_cells()
    """Anything else, such as sex, to choose a basis or to group by."""


class Census(Dataset):
    """Every policy that was in force at some time, with how it ended."""

    texts = ("id", "end_reason")
    dates = ("birth_date", "issue_date", "end_date")
    numbers = (*dates, "issue_age", "amount")
    others = "attributes"
    read_by_category = True

    type: Literal["census"]
    rows: Annotated[list[CensusRow], Field(min_length=1)]
    """One for each policy."""


class ClaimRow(Schema):
    usual = ("state", "start_date", "end_date", "end_reason")

    id: Key
    """The policy."""
    state: Name | None = None
    """The state, or setting, of the claim. Default: the only one."""
    start_date: Date | None = None
    """The day of onset, or of the move to this setting; not that of the first payment."""
    end_date: Date | None = None
    """The day on which it was left, if it has been."""
    end_reason: Name | None = None
    """The state entered, or `lapse`. Any other ends the policy's exposure. Default: the next
    setting, or the policy's end, if that is on this day; or else recovery."""
    amount: Number | None = None
    """Its size, in the census's unit, for moves out of it. Default: the policy's."""
    attributes: dict[Name, Cell] = no_cells()
    """Anything else. A study does not use it."""


class Claims(Dataset):
    """Stays in claim."""

    texts = ("id", "state", "end_reason")
    dates = ("start_date", "end_date")
    numbers = (*dates, "amount")
    others = "attributes"
    read_by_category = True

    type: Literal["claims"]
    rows: Annotated[list[ClaimRow], Field(min_length=1)]
    """One for each stay in one setting."""
