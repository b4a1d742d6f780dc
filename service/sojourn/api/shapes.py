"""The shapes of answers. They describe the API; the answers themselves are built as bytes."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Shape(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)


class FieldFault(Shape):
    pointer: str
    """A JSON pointer into the body, or `/query/<name>`, `/path/<name>` or `/header/<name>`."""
    detail: str
    """What is wrong there."""


class Question(Shape):
    """Something that an uploaded file leaves open."""

    field: str
    """The query field that settles it."""
    detail: str
    """Why it is asked."""
    choices: list[str]
    """The values that the field may take. Empty where the value is the caller's to write."""
    when: list[str]
    """Answers to other questions, as `field=choice&...`, after any of which it arises. Empty
    if it always does."""


class Problem(Shape):
    """An RFC 9457 problem."""

    type: str
    """A stable name for the kind of problem."""
    title: str
    """That kind, in words."""
    status: int
    """The HTTP status."""
    detail: str
    """What went wrong this time."""
    errors: list[FieldFault]
    """The fields at fault, if any."""
    run_id: str | None = None
    """The failed run that records this problem, if any."""
    choices: list[str] = []
    """For an ambiguous file: the values that the first query field at fault may take."""
    questions: list[Question] = []
    """For an ambiguous file: everything that it leaves open."""


class RunWarning(Shape):
    """Something that was assumed or repaired."""

    code: str
    """A stable name for the kind of warning."""
    message: str
    """What happened, and where."""
    scenarios: list[str] = []
    """The scenarios that it concerns."""


class VersionUsed(Shape):
    name: str
    """The parameter set's name."""
    version: int
    """Counted from 1."""
    content_hash: str
    """SHA-256 of the content."""


class RunUsed(Shape):
    id: str
    """The run whose model or table was used."""
    content_hash: str
    """SHA-256 of that model or table."""


class TableLink(Shape):
    rows: int
    """The number of rows."""
    url: str
    """Where the table can be read."""


class RunSummary(Shape):
    id: str
    """The run's id."""
    kind: str
    """The calculation."""
    status: Status
    """How far the run has come."""
    progress: float
    """The fraction of its work that is done."""
    created_at: datetime
    """When it was asked for, in UTC."""
    created_by: str
    """Who asked for it."""
    label: str | None
    """As given in the request."""
    tags: dict[str, str]
    """As given in the request."""
    engine_version: str
    """The version of Sojourn that computed it."""
    input_hash: str
    """SHA-256 of the resolved request, without its label and tags."""
    result_hash: str | None
    """SHA-256 of the values in the result tables."""
    headline: dict[str, float]
    """A few named numbers of the base scenario, by which runs can be found and sorted."""


class RunBase(RunSummary):
    libraries: dict[str, str]
    """The versions of Python and of the numerical libraries."""
    parameter_sets: list[VersionUsed]
    """The stored versions that the run used."""
    source_runs: list[RunUsed]
    """The runs whose models or tables it used."""
    warnings: list[RunWarning]
    """Whatever was assumed or repaired."""
    error: Problem | None
    """Why the run failed."""
    tables: dict[str, TableLink]
    """Every result table."""
    product_url: str | None
    """Where the model or table that the run made can be read; null if it made none."""


class RunProduct(Shape):
    content: dict[str, Any]
    """As a parameter set's content."""


class Run(RunBase):
    request: dict[str, Any]
    """The request, with defaults filled in and references pinned to versions."""
    result: dict[str, list[dict[str, Any]]]
    """The tables of up to 20,000 rows."""


class Page(Shape):
    next_cursor: str | None
    """The `cursor` for the next page; null on the last."""


class RunPage(Page):
    items: list[RunSummary]
    """Newest first."""


class Correction(Shape):
    release: str
    """The first release that gives the right result."""
    calculation: str
    """The run's calculation."""
    wrong: str
    """What was wrong before."""
    touches: str
    """The requests whose results moved."""


class Replay(Shape):
    reproduced: bool
    """Whether every value came out within 1e-9, relative, or a failed run failed again."""
    identical: bool
    """Whether the result hashes are equal."""
    max_abs_difference: float | None
    """The largest difference in any value; null where the tables cannot be compared."""
    detail: str | None
    """What differs or fails, if anything."""
    estimate_confirmed: bool
    """Whether a new search ended elsewhere, so that the stored estimate was checked instead, and
    the tables were computed from it."""
    corrections: list[Correction]
    """The published corrections since the run's release that explain a difference."""
    original_engine_version: str
    """The version of Sojourn that made the run."""
    engine_version: str
    """The version that replayed it."""
    original_libraries: dict[str, str]
    """The libraries that made the run."""
    libraries: dict[str, str]
    """The libraries that replayed it."""


class Difference(Shape):
    value: Any
    """In the first run."""
    other: Any
    """In the other run."""


class InputDifference(Difference):
    pointer: str
    """The field, as a JSON pointer. It may lead inside a parameter set."""


class CellDifference(Difference):
    row: dict[str, Any]
    """The columns that identify the row."""
    column: str
    """The column that differs."""
    difference: float | None
    """The other run's value less the first's; null unless both are numbers."""


class TableComparison(Shape):
    name: str
    """The table."""
    unavailable: bool
    """Whether its rows are erased, or withheld, in either run. None are then matched."""
    matched_rows: int
    """Rows that are in both runs."""
    only_in_run: int
    """Rows that only the first run has."""
    only_in_other: int
    """Rows that only the other has."""
    max_abs_difference: float | None
    """Over the matched rows; null if there are none."""
    largest_differences: list[CellDifference]
    """Up to 20, largest first."""


class Comparison(Shape):
    run: str
    """The first run's id."""
    other: str
    """The other run's id."""
    same_inputs: bool
    """Whether the requests agree, apart from labels and tags."""
    same_results: bool
    """Whether the result hashes are equal."""
    inputs: list[InputDifference]
    """Up to 200 fields that differ."""
    more_inputs: bool
    """Whether more than those differ."""
    tables: list[TableComparison]
    """One for each table of either run."""


class OriginalFile(Shape):
    name: str | None
    """As it was uploaded."""
    hash: str
    """SHA-256 of its bytes."""
    bytes: int
    """Its size."""


class ParameterSetVersion(VersionUsed):
    type: str
    """The content's type."""
    created_at: datetime
    """When this version was saved, in UTC."""
    created_by: str
    """Who saved it."""
    source: str | None
    """The content's source and credit."""
    age_basis: str | None
    """How it counts ages, if it says."""
    rows: int | None
    """Its number of rows, if it is a table."""
    personal: bool
    """Whether its rows are about individual people."""
    file: OriginalFile | None
    """The file that it was read from."""
    reading: dict[str, Any] | None
    """How that file was read: its format, its columns, and the lines passed over."""


class ParameterSet(ParameterSetVersion):
    content: dict[str, Any] | None
    """The content, without fields that are at their defaults; null above 20,000 rows, or once
    erased."""


class Upload(ParameterSet):
    version: int | None  # type: ignore[assignment]
    """Counted from 1; null in a dry run."""
    created_at: datetime | None  # type: ignore[assignment]
    """When this version was saved, in UTC; null in a dry run."""
    warnings: list[RunWarning]
    """Whatever was assumed in reading the file."""


class ParameterSetPage(Page):
    items: list[ParameterSetVersion]
    """Without their content."""


class Health(Shape):
    status: Literal["ok"]
    """The service can answer."""
    engine_version: str
    """The version of Sojourn."""


class BundleReplay(Replay):
    run: str
    """The run's id where it was made."""
    input_hash: str
    """As the bundle has it. Compare it with the original run's, to know that this is that run."""
    result_hash: str | None
    """Likewise."""


class ChainHead(Shape):
    head: str
    """The last link's position and hash."""


class Erasure(Shape):
    id: str
    """The erasure's id."""
    created_at: datetime
    """When it was made, in UTC."""
    created_by: str
    """Who made it."""
    parameter_set: str | None
    """The set whose rows were erased."""
    version: int | None
    """Its version; null for all."""
    run: str | None
    """Or the run whose rows were erased."""
    reason: str
    """As given."""
    content_hashes: list[str]
    """The hashes of what was deleted."""


class ErasurePage(Page):
    items: list[Erasure]
    """Newest first."""
