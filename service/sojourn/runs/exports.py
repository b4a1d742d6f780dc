"""Result tables as files."""

import io
import re
from collections.abc import Iterator
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import xlsxwriter
from numpy.typing import NDArray
from pydantic_core import to_json

from sojourn.calculations.engine.tables import Labels, Table
from sojourn.errors import LimitExceededError
from sojourn.runs import results
from sojourn.runs.service import Service
from sojourn.store import contents
from sojourn.store.runs import RunRecord

Format = Literal["json", "csv", "xlsx", "parquet"]

MEDIA_TYPES: dict[Format, str] = {
    "json": contents.JSON,
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": contents.PARQUET,
}

_ROWS_IN_A_SHEET = 1_048_575
_ROWS_AT_ONCE = 50_000
_FORMULA = r"^[' ]*[-=+@]"


def export(service: Service, record: RunRecord, name: str, form: Format) -> Iterator[bytes]:
    """Raises before the first byte, if at all."""
    entry = results.entry_of(record, name)
    if form == ("json" if entry["rows"] <= results.MOST_ROWS_INLINE else "parquet"):
        return iter([service.read(entry["content_hash"]).data])
    if form == "csv" and entry["rows"] > results.MOST_ROWS_INLINE:
        return _csv(results.from_parquet(service.read(entry["content_hash"]).data))
    return write(results.load(service.read, entry), name, form)


def write(table: Table, name: str, form: Format) -> Iterator[bytes]:
    if form == "json":
        return _json(table)
    if form == "csv":
        return _csv(results.to_arrow(table))
    return iter([results.to_parquet(table) if form == "parquet" else _xlsx(table, name)])


def _slices(table: Table) -> Iterator[Table]:
    for start in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        yield table.take(slice(start, start + _ROWS_AT_ONCE))


def _json(table: Table) -> Iterator[bytes]:
    """The bytes of `to_json(table.records())`, put together by column, which is faster."""
    texts = {
        name: pa.array([to_json(text) for text in column.names], pa.large_binary())
        for name, column in table.columns.items()
        if isinstance(column, Labels)
    }
    yield b"["
    for index, part in enumerate(_slices(table) if len(table) else ()):
        pieces: list[Any] = []
        for name, column in part.columns.items():
            pieces.append(_binary((b"," if pieces else b",{") + to_json(name) + b":"))
            pieces.append(
                texts[name].take(column.codes) if isinstance(column, Labels) else _numbers(column)
            )
        rows = pc.binary_join_element_wise(*pieces, _binary(b"}"), _binary(b""))
        joined = pc.binary_join(pa.LargeListArray.from_arrays([0, len(rows)], rows), _binary(b""))
        yield joined[0].as_py()[index == 0 :]
    yield b"]"


def _binary(data: bytes) -> Any:
    return pa.scalar(data, pa.large_binary())


def _numbers(column: NDArray[Any]) -> Any:
    text = to_json(column.tolist(), inf_nan_mode="null")[1:-1]
    return pc.split_pattern(_binary(text), ",").values


def as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    return "'" + text if re.match(_FORMULA, text) else text


def _csv(rows: Any) -> Iterator[bytes]:
    """From an Arrow table."""
    names, plain = [as_text(name) for name in rows.column_names], True
    for place, column in enumerate(rows.columns):
        if pa.types.is_dictionary(column.type) or pa.types.is_string(column.type):
            texts = column.cast(pa.string())
            if pc.any(formulas := pc.match_substring_regex(texts, _FORMULA)).as_py():
                texts = pc.if_else(formulas, pc.binary_join_element_wise("'", texts, ""), texts)
            plain &= pc.all(pc.string_is_ascii(texts), min_count=0).as_py()
            rows = rows.set_column(place, names[place], texts)
    if not (plain and all(name.isascii() for name in names)):
        yield b"\xef\xbb\xbf"  # without the mark, Excel reads UTF-8 in the local code page
    yield ",".join(_quoted(name) for name in names).encode() + b"\n"
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        buffer = io.BytesIO()
        options = pyarrow.csv.WriteOptions(include_header=False)
        pyarrow.csv.write_csv(rows.slice(start, _ROWS_AT_ONCE), buffer, options)
        yield buffer.getvalue()


def _quoted(name: str) -> str:
    return name if name.isidentifier() else '"{}"'.format(name.replace('"', '""'))


def new_workbook(buffer: io.BytesIO) -> Any:
    return xlsxwriter.Workbook(buffer, {"constant_memory": True})


def add_sheet(workbook: Any, name: str, table: Table) -> None:
    if len(table) > _ROWS_IN_A_SHEET:
        raise LimitExceededError(f"{len(table):,} rows do not fit in a sheet: use csv or parquet")
    sheet = workbook.add_worksheet(name[:31])
    sheet.freeze_panes(1, 0)
    bold = workbook.add_format({"bold": True})
    for column, heading in enumerate(table.columns):
        sheet.set_column(column, column, max(len(heading) + 2, 12))
        sheet.write_string(0, column, heading, bold)
    rows = (row for part in _slices(table) for row in part.tuples())
    for line, row in enumerate(rows, start=1):
        for column, value in enumerate(row):
            if isinstance(value, str) and value:
                sheet.write_string(line, column, value)
            elif value not in (None, ""):
                sheet.write(line, column, value)


def _xlsx(table: Table, name: str) -> bytes:
    buffer = io.BytesIO()
    with new_workbook(buffer) as workbook:
        add_sheet(workbook, name, table)
    return buffer.getvalue()
