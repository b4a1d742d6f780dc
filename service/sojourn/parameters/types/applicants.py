"""People who ask for a quote."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from sojourn.parameters.kit.schema import Date, Name, Number, Schema
from sojourn.parameters.types.datasets import Cell, Dataset, Key, no_cells


class OpenRow(Schema):
    """A row whose attributes may stand beside its own fields."""

    @model_validator(mode="before")
    @classmethod
    def _with_attributes_apart(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "attributes" in given:
            return given
        others = {name: cell for name, cell in given.items() if name not in cls.model_fields}
        return {name: given[name] for name in given.keys() - others} | {"attributes": others}


class ApplicantRow(OpenRow):
    usual = ("id", "birth_date", "attributes")

    id: Key | None = None
    """The applicant. Default: the row's number, from 1."""
    birth_date: Date | None = None
    """From which the manual's rule gives the age."""
    age: Number | None = None
    """In place of it: the age in whole years, as the manual counts it."""
    mode: Name | None = None
    """Their way of paying. Default: the request's."""
    attributes: dict[Name, bool | Cell] = no_cells()
    """Whatever else the manual asks for."""


class Applicants(Dataset):
    """People who ask for a quote."""

    texts = ("id", "mode")
    dates = ("birth_date",)
    numbers = (*dates, "age")
    others = "attributes"

    type: Literal["applicants"]
    rows: Annotated[list[ApplicantRow], Field(min_length=1)]
    """One for each applicant."""
