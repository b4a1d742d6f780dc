"""Result tables as files."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
import xlsxwriter

from sojourn.calculations.engine.tables import Labels, Table
from sojourn.errors import LimitExceededError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.runs import results, table_files
from sojourn.runs.selections import Selection
from sojourn.runs.service import Service
from sojourn.store import contents
from sojourn.store.details import StoredTable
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
_BYTES_AT_ONCE = 2**20
_FORMULA = r"^[' ]*[-=+@]"


def export(
    service: Service,
    record: RunRecord,
    name: str,
    form: Format,
    where: Sequence[str] = (),
    columns: Sequence[str] = (),
) -> Iterator[bytes]:
    """Raises before the first byte, if at all. Only a workbook is ever in memory whole."""
    entry = results.entry_of(service, record, name)
    if where or columns:
        return _selected(service, entry, Selection.of(dict(entry.columns), where, columns), form)
    if entry.rows <= MOST_ROWS_INLINE and form == "json":
        return iter([service.read(entry.content_hash).data.rstrip()])
    if entry.rows <= MOST_ROWS_INLINE or form == "xlsx":
        require_room(entry.rows)
        return write(table_files.load(service.read, entry), name, form)
    file = service.open_file(entry.content_hash)
    if form == "parquet":
        return iter(partial(file.read, _BYTES_AT_ONCE), b"")
    stored = pq.ParquetFile(file, pre_buffer=False)
    if form == "json":
        return _json(map(table_files.from_arrow, _pieces(stored)))
    texts = [column for column, kind in entry.columns if kind == "str"]
    return _made_ahead(_csv(stored.schema_arrow.names, _pieces(stored), _pieces(stored, texts)))


def _made_ahead(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Each is made in another thread, while the one before is compressed and sent."""
    thread = ThreadPoolExecutor(1, "export")
    try:
        coming = thread.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = thread.submit(next, chunks, None)
            yield chunk
    finally:
        thread.shutdown(wait=False)


def _selected(
    service: Service, entry: StoredTable, selection: Selection, form: Format
) -> Iterator[bytes]:
    if entry.rows <= MOST_ROWS_INLINE:
        whole = table_files.to_arrow(table_files.load(service.read, entry))
        plain = [
            (c.name, pa.string() if pa.types.is_dictionary(c.type) else c.type)
            for c in whole.schema
        ]
        rows = selection.applied(whole.cast(pa.schema(plain)))
        return write(table_files.from_arrow(rows), entry.name, form)
    stored = pq.ParquetFile(service.open_file(entry.content_hash), pre_buffer=False)
    empty = selection.applied(stored.schema_arrow.empty_table())

    def parts() -> Iterator[Any]:
        return (rows for rows in map(selection.applied, _pieces(stored)) if len(rows))

    if form == "xlsx":
        require_room(sum(map(len, parts())))
        return write(table_files.from_arrow(pa.concat_tables([empty, *parts()])), entry.name, form)
    if form == "json":
        return _json(map(table_files.from_arrow, parts()))
    if form == "csv":
        return _made_ahead(_csv(selection.columns, parts(), parts()))
    return _parquet(empty.schema, parts())


def _pieces(stored: Any, columns: list[str] | None = None) -> Iterator[Any]:
    batches = stored.iter_batches(_ROWS_AT_ONCE, columns=columns, use_threads=False)
    return (pa.Table.from_batches([batch]) for batch in batches)


def _parquet(schema: Any, parts: Iterable[Any]) -> Iterator[bytes]:
    """Arrow counts the bytes that it has written, so the buffer may be emptied as it goes."""
    buffer = io.BytesIO()
    with pq.ParquetWriter(buffer, schema, compression="zstd", store_schema=False) as writer:
        for rows in parts:
            writer.write_table(rows)
            yield buffer.getvalue()
            buffer.truncate(buffer.seek(0))
    yield buffer.getvalue()


def write(table: Table, name: str, form: Format) -> Iterator[bytes]:
    if form == "json":
        return _json(_slices(table))
    if form == "csv":
        rows = table_files.to_arrow(table)
        return _csv(rows.column_names, [rows], [rows])
    return iter([table_files.to_parquet(table) if form == "parquet" else _xlsx(table, name)])


def _slices(table: Table) -> Iterator[Table]:
    for start in range(0, len(table), _ROWS_AT_ONCE):
        yield table.take(slice(start, start + _ROWS_AT_ONCE))


def _json(parts: Iterable[Table]) -> Iterator[bytes]:
    yield b"["
    for index, part in enumerate(parts):
        yield (b"," if index else b"") + table_files.json_rows(part)
    yield b"]"


def as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    return "'" + text if re.match(_FORMULA, text) else text


def _text_columns(rows: Any) -> Iterator[tuple[int, Any]]:
    for place, column in enumerate(rows.columns):
        if pa.types.is_dictionary(column.type) or pa.types.is_string(column.type):
            yield place, column.cast(pa.string())


def _csv(headings: list[str], parts: Iterable[Any], text_parts: Iterable[Any]) -> Iterator[bytes]:
    """From Arrow tables, whose text is looked through first."""
    names = [as_text(name) for name in headings]
    texts = (column for rows in text_parts for _, column in _text_columns(rows))
    plain = all(pc.all(pc.string_is_ascii(column), min_count=0).as_py() for column in texts)
    if not (plain and all(name.isascii() for name in names)):
        yield b"\xef\xbb\xbf"  # without the mark, Excel reads UTF-8 in the local code page
    yield ",".join(_quoted(name) for name in names).encode() + b"\n"
    for rows in parts:
        for place, column in list(_text_columns(rows)):
            if pc.any(formulas := pc.match_substring_regex(column, _FORMULA)).as_py():
                column = pc.if_else(formulas, pc.binary_join_element_wise("'", column, ""), column)
            rows = rows.set_column(place, names[place], column)
        buffer = io.BytesIO()
        pyarrow.csv.write_csv(rows, buffer, pyarrow.csv.WriteOptions(include_header=False))
        yield buffer.getvalue()


def _quoted(name: str) -> str:
    return name if name.isidentifier() else '"{}"'.format(name.replace('"', '""'))


def new_workbook(buffer: io.BytesIO) -> Any:
    """Its other modes write the cells to temporary files, which a crash would leave behind."""
    return xlsxwriter.Workbook(buffer, {"in_memory": True})


def require_room(rows: int) -> None:
    if rows > _ROWS_IN_A_SHEET:
        raise LimitExceededError(f"{rows:,} rows do not fit in a sheet: use csv or parquet")


def add_sheet(workbook: Any, name: str, table: Table, formats: Mapping[str, str] = {}) -> None:
    """`formats` says how Excel is to show columns of numbers. The cells keep their digits."""
    require_room(len(table))
    sheet = workbook.add_worksheet(name[:31])
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
    bold = workbook.add_format({"bold": True})
    for column, (heading, cells) in enumerate(table.columns.items()):
        texts = cells.names[:1_000] if isinstance(cells, Labels) else ()
        width = max(len(heading) + 4, 14, *(min(len(text or ""), 40) + 1 for text in texts))
        style = workbook.add_format({"num_format": formats.get(heading, "General")})
        sheet.set_column(column, column, width, style)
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
