"""Parameter sets from files, and as files."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sojourn.calculations.engine.tables import Column, Labels, Table
from sojourn.documents import digest
from sojourn.readers.options import Reading, ReadOptions
from sojourn.runs import exports
from sojourn.runs.parameter_sets import as_content, describe, document_of, require_free, summary_of
from sojourn.runs.service import Service
from sojourn.store.parameter_sets import Version

__all__ = ["ReadOptions"]


def upload(
    service: Service,
    name: str,
    file: bytes | int,
    file_name: str | None,
    options: ReadOptions,
    caller: str,
    dry_run: bool,
) -> dict[str, Any]:
    """Read a file's bytes, or the Society of Actuaries' table of that number."""
    from sojourn.readers import read, soa  # pandas is loaded only by those who need it

    require_free(name)
    data = soa.numbered(file) if isinstance(file, int) else file
    reading = Reading(options, service.settings)
    parameter = read.read(data, reading)
    pa.default_memory_pool().release_unused()  # Arrow would keep the memory of the file's cells
    account: dict[str, Any] = reading.account | (
        {"skipped": [], "states": {}} if parameter.personal else {}
    )
    origin = {
        "file": {
            "name": f"t{file}.xml" if isinstance(file, int) else file_name,
            "hash": digest(data),
            "bytes": len(data),
        },
        "reading": {key: value for key, value in account.items() if value},
    }
    if dry_run:
        described = {"name": name, "version": None, "content_hash": as_content(parameter).hash}
        described |= {"created_at": None, "created_by": caller} | summary_of(parameter)
    else:
        described = describe(service.parameter_sets.save(name, parameter, caller, origin))
    return described | origin | {"content": document_of(parameter), "warnings": reading.warnings}


def export(service: Service, version: Version, form: exports.Format) -> Iterator[bytes]:
    import pandas as pd

    from sojourn.readers.exported import flatten

    frame = flatten(service.open_set(version.content_hash))
    columns: dict[str, Column] = {}
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            columns[str(name)] = column.to_numpy(float)
        else:
            codes, texts = pd.factorize(column.fillna(""))
            columns[str(name)] = Labels(codes.astype("int32"), list(texts))
    return exports.write(Table(columns), "table", form)
