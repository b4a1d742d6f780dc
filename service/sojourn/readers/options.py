"""What a user can say about a file, and what the reader says back."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from sojourn.errors import AmbiguousFileError
from sojourn.limits import Limits
from sojourn.parameters.schedule import AgeBasis, Measure
from sojourn.parameters.schema import ONE_LINE, Text, listing

TableType = Literal[
    "transition_table",
    "mortality_table",
    "prevalence_table",
    "improvement_table",
    "lapse_table",
    "population_table",
    "panel",
    "policies",
    "responses",
]

Short = Annotated[str, Field(min_length=1, max_length=255, pattern=ONE_LINE)]
Pairs = Annotated[
    list[Annotated[str, Field(max_length=300, pattern=r"^[^:\x00]+:[^\x00]*$")]],
    Field(max_length=100),
]


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    type: TableType | None = None
    """What the file holds. The Society of Actuaries' files and Sojourn's exports say it
    themselves."""
    measure: Measure | None = None
    """Whether the values are probabilities or rates."""
    sheet: Short | None = None
    """The workbook's sheet, or the number of the table in a Society of Actuaries file."""
    sex: Short | None = None
    """Keep only this sex."""
    year: Annotated[str, Field(pattern=r"^(all|[0-9]{1,4})$")] | None = None
    """Keep only this calendar year, or `all`."""
    where: Pairs = []
    """`heading:value` keeps only the rows that have it. `block:title` picks one of several
    tables."""
    column: Pairs = []
    """`field:heading` says which column holds a field, such as `id:PTNUM`. A letter also names a
    column. `ignore:heading` leaves one out."""
    state: Pairs = []
    """`code:name` renames a state."""
    scale: Annotated[float, Field(ge=1, le=1e9)] | None = None
    """Values are per this many: 100, 1000 or 100000."""
    step: Annotated[float, Field(ge=0.08, le=10)] | None = None
    """A transition table's step, in years. Default: the gap between its ages."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    separator: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    """What separates a text file's cells."""
    encoding: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,30}$")] | None = None
    """A text file's encoding, such as `cp1250`."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read 01/02/2024."""
    time_unit: Literal["years", "months", "days"] | None = None
    """The unit of a panel's numeric times. Default: as its heading says, or years."""
    valuation_date: Annotated[str, Field(pattern=r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$")] | None = None
    """The date, as YYYY-MM-DD, from which a policy file's dates become ages and durations."""
    source: Text | None = None
    """Where the figures come from, to be kept with them."""
    age_basis: AgeBasis | None = None
    """How the table counts ages."""

    def pairs(self, name: str) -> list[tuple[str, str]]:
        return [
            (a.strip(), b.strip()) for a, _, b in (p.partition(":") for p in getattr(self, name))
        ]


@dataclass
class Reading:
    """One file being read, and the account of how."""

    options: ReadOptions
    limits: Limits
    account: dict[str, Any] = field(default_factory=lambda: {"columns": {}, "skipped": []})
    warnings: list[dict[str, str]] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        warning = {"code": code, "message": message}
        if warning not in self.warnings and len(self.warnings) < 50:
            self.warnings.append(warning)


def ambiguous(cause: str, option: str, choices: Iterable[object]) -> AmbiguousFileError:
    listed = [str(choice)[:200] for choice in choices][:500]
    return AmbiguousFileError(
        f"{cause}: give {option}= one of {listing(listed, 20)}", option, listed
    )
