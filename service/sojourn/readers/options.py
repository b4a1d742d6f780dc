"""What a user can say about a file, and what the reader says back."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from sojourn.errors import AmbiguousFileError, Question
from sojourn.limits import Limits
from sojourn.notices import RunWarning
from sojourn.parameters.compiled.schedule import AgeBasis, Measure
from sojourn.parameters.kit.schema import ONE_LINE, Text

TableType = Literal[
    "transition_table",
    "mortality_table",
    "prevalence_table",
    "improvement_table",
    "lapse_table",
    "population_table",
    "spot_curve",
    "panel",
    "policies",
    "responses",
    "applicants",
    "rate_manual",
    "census",
    "claims",
    "termination_table",
]

Short = Annotated[str, Field(min_length=1, max_length=255, pattern=ONE_LINE)]
Pairs = Annotated[
    list[Annotated[str, Field(max_length=300, pattern=r"^[^:\x00]+:[^\x00]*$")]],
    Field(max_length=100),
]

_Code = Annotated[str, Field(max_length=300, pattern=r"^[^:\x00]+:[^=\x00]*=[^\x00]*$")]
_Year = Annotated[str, Field(pattern=r"^(all|[0-9]{1,4})$")]
_Period = Annotated[str, Field(pattern=r"^[0-9]{1,4}[-/][0-9]{2,4}$")]

REPEATED = ("where", "column", "state", "code", "unit")
"""The options that are lists of pairs."""

MOST_CHOICES = 500
_MOST_WARNINGS = 50


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    type: TableType | None = None
    """What the file holds. The Society of Actuaries' files and Sojourn's exports say it
    themselves."""
    measure: Measure | None = None
    """Whether the values are probabilities or rates."""
    sheet: Short | None = None
    """The workbook's sheet, the data frame of an R file, or the number of the table in a Society
    of Actuaries file."""
    cells: (
        Annotated[str, Field(pattern=r"^[A-Za-z]{1,3}[0-9]{0,7}:[A-Za-z]{1,3}[0-9]{0,7}$")] | None
    ) = None
    """Read only this rectangle, headings included, such as `A5:F116`."""
    transpose: bool | None = None
    """Whether the table runs across the sheet. Default: where a row holds the ages."""
    ages: Annotated[str, Field(pattern=r"^[0-9]{1,3}-[0-9]{0,3}$")] | None = None
    """Keep only the rows that start at these ages, such as `0-100` or `65-`."""
    sex: Short | None = None
    """Keep only this sex."""
    year: _Year | _Period | None = None
    """Keep only this calendar year, or this period as the file has it (`2022/24`); or `all`."""
    where: Pairs = []
    """`heading:value` keeps only the rows that have it. `block:title` picks one of several
    tables."""
    column: Pairs = []
    """`field:heading` says which column holds a field, such as `id:PTNUM`. A letter also names a
    column. `ignore:heading` leaves one out."""
    state: Pairs = []
    """`code:name` renames a state."""
    code: Annotated[list[_Code], Field(max_length=200)] = []
    """In a file of people, `heading:code=word` puts a word in place of one of a column's codes,
    such as `sex:M=male` or `status:L=lapsed`."""
    unit: Pairs = []
    """`field:unit` overrules a heading, such as `duration:months`. Times are in `years`,
    `quarters`, `months`, `weeks`, `days` or `business_days` (252 a year), and a premium or a value
    is per one of those. Counts and amounts are in `ones`, `thousands` or `millions`."""
    scale: Annotated[float, Field(ge=1, le=1e9)] | None = None
    """Values are per this many: 100, 1000 or 100000."""
    sign: Literal["fall", "change"] | None = None
    """Whether an improvement table's values are each year's fall in mortality, as by default, or
    its change, which is negative where it falls."""
    step: Annotated[float, Field(ge=0.08, le=10)] | None = None
    """The years that a probability covers: a transition table's step, or 1 for yearly mortality
    at ages further apart. Default: the gap between the ages. Or the years between a panel's waves.
    """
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
        halves = (pair.partition(":") for pair in getattr(self, name))
        return [(left.strip(), right.strip()) for left, _, right in halves]

    def within_ages(self, ages: Any) -> Any:
        """Which of the rows' `ages` the option of that name keeps. It keeps those that are NaN."""
        youngest, _, oldest = (self.ages or "0-").partition("-")
        return ~((ages < float(youngest)) | (ages > float(oldest or "inf")))

    def answering(self, question: Question, choice: str) -> "ReadOptions":
        answer: str | list[str] = choice
        if question.field in REPEATED:
            given = [":".join(pair) for pair in self.pairs(question.field)]
            answer = [pair for pair in given if pair != question.replaces] + [choice]
        own = {name: getattr(self, name) for name in ReadOptions.model_fields}
        return ReadOptions.model_validate(own | {question.field: answer})


@dataclass
class Reading:
    """One file being read, and the account of how."""

    options: ReadOptions
    limits: Limits
    account: dict[str, Any] = field(default_factory=lambda: {"columns": {}, "skipped": []})
    warnings: list[RunWarning] = field(default_factory=list)
    rows_of_notes: list[int] = field(default_factory=list)
    """Those under the table, whose figures may check it."""
    life_expectancy: tuple[float, float] | None = None
    """A mortality table's first age, and the years left then."""

    def warn(self, code: str, message: str) -> None:
        warning: RunWarning = {"code": code, "message": message}
        if warning not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(warning)

    def guess(self, taken: str, overruled_by: str, code: str | None = None) -> None:
        """Record what was taken unasked. With a `code` the file does not prove it, so warn too."""
        guesses = self.account.setdefault("guesses", [])
        entry = {"taken": taken, "overruled_by": overruled_by}
        if entry not in guesses and len(guesses) < _MOST_WARNINGS:
            guesses.append(entry)
        if code:
            self.warn(code, f"{taken}; {overruled_by} overrules it")

    def settle(self, **options: Any) -> None:
        """Go on as if the caller had given these options."""
        self.options = self.options.model_copy(update=options)


def ambiguous(
    cause: str, option: str, choices: Iterable[object], replaces: str | None = None
) -> AmbiguousFileError:
    distinct = tuple(dict.fromkeys(str(choice)[:300] for choice in choices))
    if len(distinct) > MOST_CHOICES:  # of a history, the latest dates may be at either end
        distinct = distinct[: MOST_CHOICES // 2] + distinct[-MOST_CHOICES // 2 :]
    return AmbiguousFileError([Question(option, cause, distinct, replaces=replaces)])
