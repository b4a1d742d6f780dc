"""From a file's bytes to a validated parameter object.

The path is the same for every file: its cells (`file`), one rectangle with ages down it
(`rectangle`), headings (`blocks`), fields with units (`columns`, `units`), the rows that are
wanted (`selection`), and the type's own rows. A step that cannot decide raises a question.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd
from pydantic import ValidationError

from sojourn.errors import AmbiguousFileError, Fault, InvalidRequestError
from sojourn.parameters import builtin
from sojourn.parameters.catalogue import DATASETS, Stored
from sojourn.parameters.kit.references import Context
from sojourn.parameters.kit.schema import Parameter
from sojourn.parameters.kit.validation import validate
from sojourn.parameters.types.datasets import Dataset
from sojourn.readers import policies
from sojourn.readers.files.file import File, sheet_of
from sojourn.readers.files.formats import Cells
from sojourn.readers.layout import hidden_axes, rectangle
from sojourn.readers.layout.blocks import find_blocks
from sojourn.readers.layout.part import Draft, Part
from sojourn.readers.layout.preamble import without_preamble
from sojourn.readers.layout.regions import regions_of
from sojourn.readers.layout.selection import ask_if_several_tables, parts_of
from sojourn.readers.lives import histories, people, waves
from sojourn.readers.mortality import counts, indicators
from sojourn.readers.mortality.table import from_two_files, mortality
from sojourn.readers.notation import units, vocabulary
from sojourn.readers.notation.cells import Sheet
from sojourn.readers.options import Reading, ReadOptions, ambiguous
from sojourn.readers.questions import all_questions, only_answer
from sojourn.readers.tables import exported, rate_manuals, soa, term_tables
from sojourn.readers.tables.improvement import improvement
from sojourn.readers.tables.population import population
from sojourn.readers.tables.prevalence import prevalence
from sojourn.readers.tables.transitions import transitions

_FEWEST_IN_A_RUN = 8
_MOSTLY = 0.8


class _Type(NamedTuple):
    rows: Callable[[Sequence[Part]], Draft]
    key: str = "age"
    """The field that starts each row."""
    every_year: bool = False
    """Whether all years are kept unasked."""


_TABLES = {
    "mortality_table": _Type(mortality),
    "transition_table": _Type(transitions, every_year=True),
    "prevalence_table": _Type(prevalence, every_year=True),
    "improvement_table": _Type(improvement, every_year=True),
    "population_table": _Type(population),
    "lapse_table": _Type(term_tables.lapse, key="policy_year", every_year=True),
    "spot_curve": _Type(term_tables.spot_curve, key="term"),
}


def read(data: bytes, reading: Reading, exposures: bytes | None = None) -> Parameter:
    """With `exposures`, the `data` are deaths."""
    file = File(data)
    second = None if exposures is None else File(exposures)
    asked = Reading(reading.options, reading.limits)  # a reading settles options as it goes

    def attempt(trial: Reading) -> Parameter:
        parameter = _from_two_files(file, second, trial) if second else _from_file(file, trial)
        units.require_used(trial)
        return parameter

    def regions(options: ReadOptions) -> list[str]:
        if second or options.cells or options.type not in _TABLES:
            return []
        trial = Reading(options, reading.limits)
        with suppress(InvalidRequestError):
            if not isinstance(cells := file.content(trial), str):
                return regions_of(sheet_of(cells, trial))
        return []

    try:
        return attempt(reading)
    except InvalidRequestError as error:
        first = error
    refusal = all_questions(first, attempt, regions, asked, len(data) + len(exposures or b""))
    if not (settled := only_answer(refusal)):
        raise refusal
    # Nothing is left open, so the reading starts again with the one choice that passes.
    question, choice = settled
    reading.options, reading.warnings = asked.options.answering(question, choice), []
    reading.account = {"columns": {}, "skipped": []}
    taken = (
        f"{question.cause}; only {question.field}={choice} gives a sound table, and it was taken"
    )
    reading.guess(taken, f"{question.field}=", "only_reading")
    return read(data, reading, exposures)


def _from_file(file: File, reading: Reading) -> Parameter:
    if reading.options.type == "rate_manual" or rate_manuals.is_one(file.data):
        return rate_manuals.read(file.data, reading)
    cells = file.content(reading)
    if isinstance(cells, str):
        return _validated(soa.from_xml(cells, reading), None, reading)
    if soa.is_export(list(cells.grid.iloc[0])):
        return _validated(soa.from_export(cells.grid.to_numpy().tolist(), reading), None, reading)
    if exported.is_exported(cells.grid):
        fields, frame = exported.restore(Sheet(cells.grid, reading, cells.marks))
        if fields["type"] in DATASETS:
            return _exported_dataset(fields, frame)
        return _validated((fields, frame), Sheet(cells.grid, reading), reading)
    kind = reading.options.type
    if kind is None:
        raise ambiguous(
            "the file does not say what it holds", "type", _likely_types(cells, reading)
        )
    if kind == "termination_table":
        raise InvalidRequestError("is read from the Society of Actuaries' files", "/query/type")
    if reading.options.code and kind not in DATASETS:
        raise InvalidRequestError("is for a file of people; state= renames states", "/query/code")
    if kind in DATASETS:
        sheet = rectangle.cropped(sheet_of(cells, reading))
        sheet = rectangle.with_ages_down(sheet, by_age=False)
        sheet = waves.as_visits(sheet) if kind == "panel" else sheet
        if kind in ("census", "claims"):
            return histories.read(sheet, kind)
        return policies.read(sheet) if kind == "policies" else people.read(sheet, kind)
    parts = _parts(cells, reading, kind)
    try:
        fields, frame = _TABLES[kind].rows(parts)
    except AmbiguousFileError:
        raise
    except InvalidRequestError:
        ask_if_several_tables(parts)  # the bad cell may be in one that is not wanted
        raise
    return _validated(({"type": kind} | fields, frame), parts[0].sheet, reading)


def _likely_types(cells: Cells, reading: Reading) -> list[str]:
    """A run of ages is no file of people, and a life table's own columns are no other table."""
    options = reading.options.model_copy(update={"type": "mortality_table"})
    if vocabulary.field_of(str(cells.grid.iloc[0, 0]), vocabulary.FIELDS["census"]) == "id":
        return list(vocabulary.FIELDS)  # rising ids are not ages
    try:
        parts = _parts(cells, Reading(options, reading.limits), "mortality_table")
    except InvalidRequestError:
        return list(vocabulary.FIELDS)
    ages = parts[0].labels["age"].dropna().to_numpy()
    if len(ages) < _FEWEST_IN_A_RUN or (ages[1:] > ages[:-1]).mean() < _MOSTLY:
        return list(vocabulary.FIELDS)
    fields = {column.field for part in parts for column in part.values}
    is_life_table = fields & {"probability", "rate", "survivors", "deaths", "life_expectancy"}
    return (
        ["mortality_table"]
        if is_life_table and not parts[0].keys.keys() & {"from", "state"}
        else list(_TABLES)
    )


def _parts(cells: Cells, reading: Reading, kind: str) -> list[Part]:
    table = _TABLES[kind]
    sheet = rectangle.with_compound_split(rectangle.cropped(sheet_of(cells, reading)))
    sheet = sheet if cells.tidy else rectangle.without_flags(sheet)
    if table.key == "age":
        sheet = hidden_axes.with_row_names(sheet, cells.row_names)
        sheet = hidden_axes.with_outline_flattened(sheet)
    if table.key in ("age", "term") and kind != "transition_table":
        sheet = hidden_axes.with_headings_unpacked(sheet, table.key)
    sheet = rectangle.with_terms_down(sheet) if table.key == "term" else sheet
    sheet = rectangle.with_policy_years_down(sheet) if table.key == "policy_year" else sheet
    sheet = rectangle.with_ages_down(sheet, by_age=table.key == "age")
    if not reading.options.cells:
        sheet = without_preamble(sheet, by_term=table.key == "term")
    parts = parts_of(sheet, find_blocks(sheet, kind, table.key), table.key, table.every_year)
    return indicators.side_by_side(parts) if kind == "mortality_table" else parts


def _from_two_files(deaths: File, exposures: File, reading: Reading) -> Parameter:
    if reading.options.type not in (None, "mortality_table"):
        raise InvalidRequestError("only a mortality_table has exposures", "/query/type")
    reading.settle(type="mortality_table")
    part, died = _counts(deaths, reading, "deaths")
    second = Reading(reading.options, reading.limits, warnings=reading.warnings)
    try:
        _, exposed = _counts(exposures, second, "exposure")
    except AmbiguousFileError:
        raise
    except InvalidRequestError as error:
        raise type(error)(f"in the exposures, {error.detail}", "/exposures") from None
    reading.account["columns"] |= second.account["columns"]
    reading.account["units"] = reading.account.get("units", []) + second.account.get("units", [])
    fields, frame = from_two_files(part, died, exposed)
    return _validated(({"type": "mortality_table"} | fields, frame), part.sheet, reading)


def _counts(file: File, reading: Reading, field: str) -> tuple[Part, pd.DataFrame]:
    cells = file.content(reading)
    if isinstance(cells, str):
        raise InvalidRequestError("deaths and exposures are not read from XML", "/file")
    # Each file has one of the two fields, so a column named for the other is not looked for.
    options = reading.options
    other = "exposure:" if field == "deaths" else "deaths:"
    reading.settle(column=[pair for pair in options.column if not pair.startswith(other)])
    parts = _parts(cells, reading, "mortality_table")
    reading.options = options
    return parts[0], counts.of_file(parts, field)


def _exported_dataset(fields: dict[str, Any], frame: pd.DataFrame) -> Dataset:
    model = DATASETS[fields["type"]]
    for name in frame.columns:
        is_text = not pd.api.types.is_numeric_dtype(frame[name])
        if name not in (model.texts if is_text else model.numbers) and not name.startswith(
            f"{model.others}."
        ):
            raise InvalidRequestError(
                f"the exported column {name[:100]!r} has been renamed", "/file"
            )
    try:
        return model.with_fields(frame.reset_index(drop=True), fields)
    except ValidationError:
        raise exported.edited() from None


def _validated(draft: Draft, sheet: Sheet | None, reading: Reading) -> Parameter:
    """As any content is validated, with each fault traced back to its cell."""
    fields, frame = draft
    reading.limits.check("max_table_rows", len(frame), "rows in one table", "/file")
    fields |= reading.options.model_dump(include={"source", "age_basis"}, exclude_none=True)
    if "measure" in fields:
        reading.account["measure"] = fields["measure"]
    rows = _as_rows(frame.drop(columns=["row", "column", "end"], errors="ignore"))
    try:
        stored = validate(
            Stored, {"content": fields | {"rows": rows}}, Context(reading.limits, builtin.resolve)
        )
    except InvalidRequestError as error:
        faults = [Fault("/file", _located(fault, frame, sheet)) for fault in error.errors]
        raise type(error)(faults[0].detail, errors=faults) from None
    for code, message in getattr(getattr(stored.content, "schedule", None), "notes", ()):
        reading.warn(code, message)
    return stored.content


def _as_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in range(len(frame))]
    for name, column in frame.items():
        is_year = name in ("year", "policy_year")
        for row, value, given in zip(rows, column.tolist(), column.notna().tolist(), strict=True):
            if given:
                row[str(name)] = int(value) if is_year and value % 1 == 0 else value
    return rows


def _located(fault: Fault, frame: pd.DataFrame, sheet: Sheet | None) -> str:
    path = fault.pointer.split("/")[2:]
    if len(path) < 2 or path[0] != "rows":
        return fault.detail if path in ([], ["rows"]) else f"{path[-1]}: {fault.detail}"
    source = frame.iloc[int(path[1])]
    field = path[2] if len(path) > 2 else ""
    where = f"at age {source['age']:g}" if "age" in source else "in a row"
    if sheet:
        column = int(source["column"])
        where = sheet.place(
            int(source["row"]),
            column if column >= 0 and field in ("value", "count", "rate") else None,
        )
    detail = f"{field} {fault.detail}" if fault.detail.startswith("must") else fault.detail
    if "above 1" in detail or "equal to 1," in detail:
        detail += "; if values are per 100 or per 1,000, give scale="
    return f"{where}: {detail}"
