"""From a file's bytes to a validated parameter object."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from sojourn.errors import Fault, InvalidRequestError
from sojourn.parameters import builtin
from sojourn.parameters.catalogue import Stored
from sojourn.parameters.datasets import DATASETS, Dataset
from sojourn.parameters.references import Context
from sojourn.parameters.schema import Parameter
from sojourn.parameters.validation import validate
from sojourn.readers import age_tables, exported, formats, people, soa, text, vocabulary
from sojourn.readers.age_tables import Draft
from sojourn.readers.blocks import find_blocks
from sojourn.readers.cells import Sheet
from sojourn.readers.options import Reading, ambiguous
from sojourn.readers.selection import Part, parts_of
from sojourn.readers.transitions import transitions

# Each type's reader, the field that starts its rows, and whether it keeps every year unasked.
_TABLES: dict[str, tuple[Callable[[Sequence[Part]], Draft], str, bool]] = {
    "mortality_table": (age_tables.mortality, "age", False),
    "transition_table": (transitions, "age", True),
    "prevalence_table": (age_tables.prevalence, "age", True),
    "improvement_table": (age_tables.improvement, "age", True),
    "population_table": (age_tables.population, "age", False),
    "lapse_table": (age_tables.lapse, "policy_year", True),
}


def read(data: bytes, reading: Reading) -> Parameter:
    reading.limits.check("max_upload_bytes", len(data), "bytes", "/file")
    tidy = False
    if formats.is_parquet(data):
        grid = formats.parquet_grid(data, reading)
    elif formats.is_workbook(data):
        grid = formats.grid_of(formats.workbook_rows(data, reading), reading)
    else:
        reading.account["format"] = "text"
        decoded = text.decode(data, reading)
        if decoded[:1_000].lstrip().startswith("<") and not decoded[:1_000].lstrip()[1:2].isdigit():
            return _validated(soa.from_xml(decoded, reading), None, reading)
        grid = text.grid_of(decoded, reading)
        tidy = decoded.isascii() and not any(mark in decoded for mark in ' \t"')
        del decoded  # as large as the file
    if soa.is_export(list(grid.iloc[0])):
        return _validated(soa.from_export(grid.to_numpy().tolist(), reading), None, reading)
    if exported.is_exported(grid):
        fields, frame = exported.restore(grid, reading)
        if fields["type"] in DATASETS:
            return _exported_dataset(fields, frame)
        return _validated((fields, frame), Sheet(grid, reading), reading)
    if not tidy:
        grid = pd.DataFrame({column: _trimmed(grid[column]) for column in grid})
    return _from_sheet(Sheet(grid, reading))


def _trimmed(cells: Any) -> Any:
    if not cells.str.contains(r"[^ -~]|  |^ | $").any():
        return cells
    blanks = r"[\s\x{a0}\x{202f}\x{2009}]{2,}|[\t\n\r\x{a0}\x{202f}\x{2009}]"
    visible = cells.str.replace(r"[\x{200b}\x{feff}]", "", regex=True)
    return visible.str.replace(blanks, " ", regex=True).str.strip()


def _from_sheet(sheet: Sheet) -> Parameter:
    kind = sheet.reading.options.type
    if kind is None:
        raise ambiguous("the file does not say what it holds", "type", vocabulary.FIELDS)
    if kind in DATASETS:
        return people.dataset(sheet, find_blocks(sheet, kind, ["id"]), kind)
    build, key, every_year = _TABLES[kind]
    fields, frame = build(parts_of(sheet, find_blocks(sheet, kind, [key]), key, every_year))
    return _validated(({"type": kind} | fields, frame), sheet, sheet.reading)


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
    source = str(fields["source"])[:2_000] if fields.get("source") else None
    return model.from_frame(frame.reset_index(drop=True), type=fields["type"], source=source)


def _validated(draft: Draft, sheet: Sheet | None, reading: Reading) -> Parameter:
    """As any content is validated, with each fault traced back to its cell."""
    fields, frame = draft
    reading.limits.check("max_table_rows", len(frame), "rows in one table", "/file")
    fields |= reading.options.model_dump(include={"source", "age_basis"}, exclude_none=True)
    if "measure" in fields:
        reading.account["measure"] = fields["measure"]
    rows = [
        {
            name: int(value) if name in ("year", "policy_year") and value % 1 == 0 else value
            for name, value in record.items()
            if pd.notna(value)
        }
        for record in frame.drop(columns=["row", "column", "end"], errors="ignore").to_dict(
            "records"
        )
    ]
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


def _located(fault: Fault, frame: pd.DataFrame, sheet: Sheet | None) -> str:
    path = fault.pointer.split("/")[2:]
    if len(path) < 2 or path[0] != "rows":
        return fault.detail if path in ([], ["rows"]) else f"{path[-1]}: {fault.detail}"
    source, field = frame.iloc[int(path[1])], path[2] if len(path) > 2 else ""
    where = f"at age {source['age']:g}" if "age" in source else "in a row"
    if sheet:
        column = int(source["column"])
        where = sheet.place(
            int(source["row"]), column if column >= 0 and field in ("value", "count") else None
        )
    hint = "; if values are per 100 or per 1,000, give scale=" * (
        "above 1" in fault.detail or "equal to 1," in fault.detail
    )
    return f"{where}: {field + ' ' if fault.detail.startswith('must') else ''}{fault.detail}{hint}"
