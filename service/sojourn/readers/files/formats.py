"""Any supported file as a grid of cells, within the limits."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sojourn.errors import InvalidRequestError, LimitExceededError
from sojourn.limits import MOST_FIELDS
from sojourn.readers.files import archives, kinds
from sojourn.readers.files.kinds import Kind, Marks
from sojourn.readers.options import Reading, ambiguous

_ROWS_AT_ONCE = 20_000
_PROCESS_SECONDS = 120
_PACKINGS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class Cells:
    grid: pd.DataFrame
    """As written, with rows numbered from 1 and columns from 0."""
    marks: Marks = field(default_factory=Marks)
    tidy: bool = False
    """Whether it is known that no cell needs trimming."""
    sheets: Sequence[str] = ()
    """The names of all the file's."""
    row_names: Sequence[str] = ()
    """Of R's data frame, where they are not its rows' numbers."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def _check_shape(rows: int, columns: int, reading: Reading) -> None:
    reading.limits.check("max_upload_rows", rows, "rows", "/file")
    reading.limits.check("max_cells", rows * columns, "cells", "/file")
    if columns > MOST_FIELDS:
        raise LimitExceededError(f"the file has more than {MOST_FIELDS:,} columns", "/file")


def cells_of(rows: Iterable[list[str]], reading: Reading) -> Cells:
    parts = []
    lengths: list[int] = []
    width = 0
    remaining = iter(rows)
    while chunk := list(islice(remaining, _ROWS_AT_ONCE)):
        lengths += map(len, chunk)
        width = max(width, *map(len, chunk))
        _check_shape(len(lengths), width, reading)
        columns = list(zip_longest(*chunk, fillvalue="")) or [("",) * len(chunk)]
        parts.append(
            pd.DataFrame({i: pd.array(column, dtype="str") for i, column in enumerate(columns)})
        )
    if not parts:
        raise InvalidRequestError("the file is empty", "/file")
    grid = pd.concat(parts).fillna("").set_axis(range(1, len(lengths) + 1))
    return Cells(grid, Marks(kinds.from_lengths(lengths)))


def statistical_format(data: bytes) -> str | None:
    """Stata's, SPSS's, SAS's or R's."""
    if data.startswith(b"<stata_dta>") or re.match(rb"[\x68-\x73][\x01\x02]\x01\x00", data):
        return "dta"
    if data.startswith((b"$FL2", b"$FL3")):
        return "sav"
    if data.startswith(b"HEADER RECORD*******LIB"):
        return "xpt"
    if data[12:20] == b"\xc2\xea\x81\x60\xb3\x14\x11\xcf":
        return "sas7bdat"
    return "r" if re.match(rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]", data) else None


def unpacked(data: bytes, reading: Reading) -> bytes:
    """R's files are compressed whole, and so are many downloads."""
    opener = next((open_ for mark, open_ in _PACKINGS.items() if re.match(mark, data)), None)
    if opener is None:
        return data
    try:
        with opener(io.BytesIO(data)) as stream:
            content: bytes = stream.read(reading.limits.max_upload_bytes + 1)
    except (*archives.DAMAGE, lzma.LZMAError):
        raise InvalidRequestError("the compressed file is damaged", "/file") from None
    reading.limits.check("max_upload_bytes", len(content), "bytes or more when unpacked", "/file")
    return content


def workbook_cells(data: bytes, reading: Reading) -> Cells:
    if data.startswith(b"PK"):
        _check_archive(data, reading)
    reading.account["format"] = "workbook"
    return _from_process("workbook_process.py", data, reading, "workbook")


def statistical_cells(data: bytes, form: str, reading: Reading) -> Cells:
    reading.account["format"] = form
    return _from_process("statistics_process.py", data, reading, f"{form} file", form)


def _from_process(script: str, data: bytes, reading: Reading, what: str, *more: str) -> Cells:
    """The script writes a line of JSON about the file's sheets, and then one of them as CSV."""
    memory = 2 * reading.limits.max_unpacked_bytes + 2**28
    arguments = [reading.options.sheet or "", str(memory), *more]
    with tempfile.TemporaryFile() as output:
        try:
            subprocess.run(
                [sys.executable, "-P", Path(__file__).with_name(script), *arguments],
                input=data,
                stdout=output,
                stderr=subprocess.DEVNULL,
                timeout=_PROCESS_SECONDS,
                check=True,
            )
        except subprocess.SubprocessError:
            raise InvalidRequestError(
                f"the {what} is damaged, has a password, or spans more cells than can be read "
                "(SOJOURN_MAX_UNPACKED_BYTES)",
                "/file",
            ) from None
        reading.limits.check("max_unpacked_bytes", output.tell(), "bytes of cells", "/file")
        output.seek(0)
        sheets = json.loads(output.readline())
        if not sheets["names"]:
            raise InvalidRequestError(f"the {what} holds no table", "/file")
        if len(sheets["chosen"]) != 1:
            cause = "several sheets hold figures" if sheets["chosen"] else "there is no such sheet"
            raise ambiguous(cause, "sheet", sheets["chosen"] or sheets["names"])
        reading.account["sheet"] = sheets["chosen"][0]
        for code, message in sheets.get("warnings", ()):
            reading.warn(code, message)
        letters: list[str] = []
        with io.TextIOWrapper(output, encoding="utf-8", newline="") as lines:
            grid = cells_of(_without_letters(lines, letters), reading).grid
    currencies = {int(column): own for column, own in sheets.get("currencies", {}).items()}
    typed = kinds.from_letters(letters, grid.shape[1])
    marks = Marks(typed, sheets.get("hidden_rows", ()), currencies)
    return Cells(grid, marks, sheets=sheets["names"], row_names=sheets.get("row_names", ()))


def _without_letters(lines: Iterable[str], letters: list[str]) -> Iterator[list[str]]:
    """Each row's cells. Its letters for their kinds are added to `letters`."""
    try:
        for own, *cells in csv.reader(lines):
            letters.append(own)
            yield cells
    except csv.Error as error:
        raise InvalidRequestError(f"the sheet cannot be read: {error}", "/file") from None


def _check_archive(data: bytes, reading: Reading) -> None:
    """Reading each part to its end also shows that the declared sizes are true."""
    try:
        with archives.open_archive(data, reading.limits, "/file") as archive:
            for part in archive.infolist():
                with archive.open(part) as stream:
                    while chunk := stream.read(2**20):
                        if b"<!ENTITY" in chunk:
                            raise InvalidRequestError(
                                "XML that declares entities is refused", "/file"
                            )
    except archives.DAMAGE:
        raise InvalidRequestError("the workbook is damaged, or has a password", "/file") from None


def parquet_cells(data: bytes, reading: Reading) -> Cells:
    reading.account["format"] = "parquet"
    try:
        about = pq.read_metadata(pa.BufferReader(data))
        _check_shape(about.num_rows, about.num_columns, reading)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        reading.limits.check("max_unpacked_bytes", size, "bytes when unpacked", "/file")
        if not (names := about.schema.to_arrow_schema().names):
            raise InvalidRequestError("the file is empty", "/file")
        if len(names) != about.num_columns or any(
            about.schema.column(i).max_repetition_level for i in range(len(names))
        ):
            raise InvalidRequestError("the Parquet file has nested columns", "/file")
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=names).read()
        table.validate(full=True)
        columns = {}
        for index, (name, column) in enumerate(zip(names, table.columns, strict=True)):
            if pa.types.is_dictionary(column.type):
                lengths = [
                    pa.compute.binary_length(c.dictionary).take(c.indices).sum()
                    for c in column.chunks
                ]
                size += sum(length.as_py() or 0 for length in lengths)
                reading.limits.check("max_unpacked_bytes", size, "bytes when unpacked", "/file")
            texts = pd.Series(column.cast(pa.large_string()), dtype="str").fillna("")
            columns[index] = pd.concat([pd.Series([name], dtype="str"), texts], ignore_index=True)
    except (pa.ArrowException, OSError, ValueError):
        raise InvalidRequestError(
            "the Parquet file is damaged, or has a column that is not text, a number or a date",
            "/file",
        ) from None
    typed = np.full((len(table) + 1, len(names)), Kind.TEXT, dtype=np.uint8)
    typed[1:] = [_kind_of(column.type) for column in table.columns]
    return Cells(pd.DataFrame(columns).rename(index=lambda row: row + 1), Marks(typed))


def _kind_of(column: Any) -> Kind:
    if pa.types.is_floating(column) or pa.types.is_decimal(column) or pa.types.is_integer(column):
        return Kind.NUMBER
    return Kind.DATE if pa.types.is_date(column) or pa.types.is_timestamp(column) else Kind.TEXT
