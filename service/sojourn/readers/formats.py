"""Any supported file as a grid of text, within the limits."""

import csv
import io
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sojourn.errors import InvalidRequestError, LimitExceededError
from sojourn.limits import MOST_FIELDS
from sojourn.readers import archives
from sojourn.readers.options import Reading, ambiguous

_ROWS_AT_ONCE = 20_000
_WORKBOOK_SECONDS = 120


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def _check_shape(rows: int, columns: int, reading: Reading) -> None:
    reading.limits.check("max_upload_rows", rows, "rows", "/file")
    reading.limits.check("max_cells", rows * columns, "cells", "/file")
    if columns > MOST_FIELDS:
        raise LimitExceededError(f"the file has more than {MOST_FIELDS:,} columns", "/file")


def grid_of(rows: Iterable[list[str]], reading: Reading) -> pd.DataFrame:
    """Cells as written, with rows numbered from 1 and columns from 0."""
    parts, count, width = [], 0, 0
    remaining = iter(rows)
    while chunk := list(islice(remaining, _ROWS_AT_ONCE)):
        count, width = count + len(chunk), max(width, *map(len, chunk))
        _check_shape(count, width, reading)
        columns = list(zip_longest(*chunk, fillvalue="")) or [("",) * len(chunk)]
        parts.append(
            pd.DataFrame({i: pd.array(column, dtype="str") for i, column in enumerate(columns)})
        )
    if not parts:
        raise InvalidRequestError("the file is empty", "/file")
    return pd.concat(parts).fillna("").set_axis(range(1, count + 1))


def workbook_rows(data: bytes, reading: Reading) -> Iterator[list[str]]:
    if data.startswith(b"PK"):
        _check_archive(data, reading)
    memory = 2 * reading.limits.max_unpacked_bytes + 2**28
    script = Path(__file__).with_name("workbook_process.py")
    with tempfile.TemporaryFile() as output:
        try:
            subprocess.run(
                [sys.executable, "-P", script, reading.options.sheet or "", str(memory)],
                input=data,
                stdout=output,
                stderr=subprocess.DEVNULL,
                timeout=_WORKBOOK_SECONDS,
                check=True,
            )
        except subprocess.SubprocessError:
            raise InvalidRequestError(
                "the workbook is damaged, has a password, or spans more cells than can be read "
                "(SOJOURN_MAX_UNPACKED_BYTES)",
                "/file",
            ) from None
        reading.limits.check("max_unpacked_bytes", output.tell(), "bytes of cells", "/file")
        output.seek(0)
        sheets = json.loads(output.readline())
        if len(sheets["chosen"]) != 1:
            cause = "several sheets hold figures" if sheets["chosen"] else "there is no such sheet"
            raise ambiguous(cause, "sheet", sheets["chosen"] or sheets["names"])
        reading.account |= {"format": "workbook", "sheet": sheets["chosen"][0]}
        try:
            yield from csv.reader(io.TextIOWrapper(output, encoding="utf-8", newline=""))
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


def parquet_grid(data: bytes, reading: Reading) -> pd.DataFrame:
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
            if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
                texts = texts.str.replace(r"^(-?[1-9][0-9]{0,2}\.[0-9]{3})$", r"\g<1>0", regex=True)
            columns[index] = pd.concat([pd.Series([name], dtype="str"), texts], ignore_index=True)
    except (pa.ArrowException, OSError, ValueError):
        raise InvalidRequestError(
            "the Parquet file is damaged, or has a column that is not text, a number or a date",
            "/file",
        ) from None
    return pd.DataFrame(columns).rename(index=lambda row: row + 1)
