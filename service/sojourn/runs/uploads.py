"""Parameter sets from files, and as files."""

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from sojourn.calculations.engine.tables import Column, Labels, Table
from sojourn.documents import Timestamp, digest
from sojourn.errors import InvalidRequestError
from sojourn.notices import RunWarning
from sojourn.parameters.types.rate_manual import RateManual
from sojourn.readers.options import REPEATED, Reading, ReadOptions
from sojourn.runs import exports
from sojourn.runs.parameter_sets import (
    ParameterSet,
    as_content,
    describe,
    document_of,
    require_free,
    summary_of,
)
from sojourn.runs.service import Service
from sojourn.store.parameter_sets import Version

__all__ = ["REPEATED", "File", "ReadOptions"]


class Upload(ParameterSet):
    version: int | None  # type: ignore[assignment]
    """Counted from 1; null in a dry run."""
    created_at: Timestamp | None  # type: ignore[assignment]
    """When this version was saved, in UTC; null in a dry run."""
    warnings: list[RunWarning]
    """Whatever was assumed in reading the file."""


class File(NamedTuple):
    data: bytes
    name: str | None = None

    def described(self) -> dict[str, Any]:
        return {"name": self.name, "hash": digest(self.data), "bytes": len(self.data)}


def society_table(number: int) -> File:
    from sojourn.readers.tables import soa

    return File(soa.numbered(number), f"t{number}.xml")


def upload(
    service: Service,
    name: str,
    file: File,
    exposures: File | None,
    options: ReadOptions,
    caller: str,
    dry_run: bool,
) -> Upload:
    from sojourn.readers import read  # the server itself does without pandas

    require_free(name)
    reading = Reading(options, service.settings)
    parameter = read.read(file.data, reading, exposures.data if exposures else None)
    pa.default_memory_pool().release_unused()  # Arrow would keep the memory of the file's cells
    account = reading.account | {"exposures": exposures.described() if exposures else None}
    if parameter.personal:
        account |= {"skipped": [], "states": {}}
    origin = {
        "file": file.described(),
        "reading": {key: value for key, value in account.items() if value},
    }
    if dry_run:
        described: dict[str, Any] = {
            "name": name,
            "version": None,
            "content_hash": as_content(parameter).hash,
        }
        described |= {"created_at": None, "created_by": caller} | summary_of(parameter)
    else:
        described = dict(describe(service.parameter_sets.save(name, parameter, caller, origin)))
    read_as = {"content": document_of(parameter), "warnings": reading.warnings}
    return Upload.model_validate(described | origin | read_as)


def export(service: Service, version: Version, form: exports.Format) -> Iterator[bytes]:
    import pandas as pd

    from sojourn.readers.tables.exported import flatten

    parameter = service.open_set(version.content_hash)
    if isinstance(parameter, RateManual):
        return iter([_workbook_of(parameter, form)])
    frame = flatten(parameter)
    columns: dict[str, Column] = {}
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            columns[str(name)] = column.to_numpy(float)
        else:
            codes, texts = pd.factorize(column.fillna(""))
            columns[str(name)] = Labels(codes.astype("int32"), list(texts))
    return exports.write(Table(columns), "table", form)


def _workbook_of(manual: RateManual, form: exports.Format) -> bytes:
    from sojourn.readers.tables.rate_manuals import sheets_of

    if form != "xlsx":
        raise InvalidRequestError("a rate_manual has several tables: use xlsx", "/query/format")
    buffer = io.BytesIO()
    with exports.new_workbook(buffer) as workbook:
        bold = workbook.add_format({"bold": True})
        for name, rows in sheets_of(manual).items():
            sheet = workbook.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.repeat_rows(0)
            sheet.set_column(0, len(rows[0]) + 1, 20)
            for line, row in enumerate(rows):
                for column, cell in enumerate(row):
                    write = sheet.write_string if isinstance(cell, str) else sheet.write
                    write(line, column, cell, None if line else bold)
    return buffer.getvalue()
