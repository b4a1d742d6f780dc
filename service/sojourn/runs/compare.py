"""What differs between two runs, in their inputs and in their results."""

from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from sojourn.calculations.engine.tables import Labels, Table
from sojourn.documents import Document
from sojourn.errors import ConflictError, ErasedError, WithheldError, pointer_to
from sojourn.parameters.kit.references import as_reference, is_reference
from sojourn.runs import requests, results, table_files
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.store.details import StoredTable
from sojourn.store.runs import RunRecord

_MOST_INPUTS = 200
_MOST_CELLS = 20


class Difference(Document):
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


class TableComparison(Document):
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


class Comparison(Document):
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


def compare(service: Service, run: RunRecord, other: RunRecord) -> Comparison:
    if run.kind != other.kind:
        raise ConflictError(f"a {run.kind} run cannot be compared with a {other.kind} run")
    documents = [requests.restore(service.read, r, requests.unavailable) for r in (run, other)]
    for document in documents:
        del document["label"], document["tags"]
    found = _differences(documents[0], documents[1], (), Resolver(service))
    inputs = list(islice(found, _MOST_INPUTS + 1))
    ours, theirs = (_readable(service, record) for record in (run, other))
    return Comparison(
        run=run.id,
        other=other.id,
        same_inputs=not inputs,
        same_results=run.result_hash == other.result_hash,
        inputs=inputs[:_MOST_INPUTS],
        more_inputs=len(inputs) > _MOST_INPUTS,
        tables=[_compare_table(service, ours.get(n), theirs.get(n), n) for n in ours | theirs],
    )


def _readable(service: Service, record: RunRecord) -> dict[str, StoredTable]:
    return {entry.name: entry for entry in results.shown(service, record)}


def _differences(
    ours: Any, theirs: Any, path: tuple[str | int, ...], resolve: Resolver
) -> Iterator[InputDifference]:
    if ours == theirs:
        return
    difference = InputDifference(pointer=pointer_to(path), value=_brief(ours), other=_brief(theirs))
    if is_reference(ours) or is_reference(theirs):
        yield difference
        ours = _opened(ours, resolve)
        theirs = _opened(theirs, resolve)
        if isinstance(ours, dict) and isinstance(theirs, dict):
            yield from _differences(ours, theirs, path, resolve)
    elif isinstance(ours, dict) and isinstance(theirs, dict):
        for key in ours | theirs:
            yield from _differences(ours.get(key), theirs.get(key), (*path, key), resolve)
    elif isinstance(ours, list) and isinstance(theirs, list):
        for index, pair in enumerate(zip_longest(ours, theirs)):
            yield from _differences(*pair, (*path, index), resolve)
    else:
        yield difference


def _opened(value: Any, resolve: Resolver) -> Any:
    if not is_reference(value):
        return value
    try:
        parameter = resolve(as_reference(value))
    except ConflictError:
        return None
    return None if parameter.personal else parameter.model_dump(mode="json")


def _brief(value: Any) -> Any:
    return {"type": value["type"]} if isinstance(value, dict) and "type" in value else value


def _compare_table(
    service: Service, ours: StoredTable | None, theirs: StoredTable | None, name: str
) -> TableComparison:
    cells: list[CellDifference] = []
    tables: list[Table] = []
    matched, unavailable = 0, False
    try:
        tables = [table_files.load(service.read, entry) for entry in (ours, theirs) if entry]
    except (ErasedError, WithheldError):
        unavailable = True
    if ours and theirs and tables:
        keys = [key for key in ours.keys if key in theirs.keys]
        left, right = _matched(tables[0], tables[1], keys)
        matched = len(left)
        for column in (c for c in left.columns if c in right.columns and c not in keys):
            cells += _largest(left, right, keys, column)
    cells.sort(key=lambda cell: -abs(cell.difference or 0))
    largest = max((abs(cell.difference or 0) for cell in cells), default=0.0)
    return TableComparison(
        name=name,
        unavailable=unavailable,
        matched_rows=matched,
        only_in_run=(ours.rows if ours else 0) - matched,
        only_in_other=(theirs.rows if theirs else 0) - matched,
        max_abs_difference=largest if matched else None,
        largest_differences=cells[:_MOST_CELLS],
    )


def _matched(ours: Table, theirs: Table, keys: list[str]) -> tuple[Table, Table]:
    """The rows that both tables have, in the same order."""
    frames = []
    for table in (ours, theirs):
        frame = table_files.to_arrow(Table({key: table.columns[key] for key in keys})).to_pandas()
        frames.append(frame.drop_duplicates().reset_index(names="row number"))
    pairs = frames[0].merge(frames[1], on=keys)
    our_rows = pairs["row number_x"].to_numpy()  # pandas adds the suffixes
    their_rows = pairs["row number_y"].to_numpy()
    return ours.take(our_rows), theirs.take(their_rows)


def _largest(ours: Table, theirs: Table, keys: list[str], column: str) -> list[CellDifference]:
    left: Any = ours.columns[column]
    right: Any = theirs.columns[column]
    if isinstance(left, Labels):
        texts = [np.array(side.names, dtype=object)[side.codes] for side in (left, right)]
        sizes = (texts[0] != texts[1]).astype(float)
    else:
        sizes = np.nan_to_num(np.abs(right.astype(float) - left)) + (
            np.isnan(left) != np.isnan(right)
        )
    rows = np.flatnonzero(sizes)
    rows = rows[np.argsort(-sizes[rows], kind="stable")[:_MOST_CELLS]]
    cells = []
    for row, other in zip(ours.take(rows).records(), theirs.take(rows).records(), strict=True):
        numeric = all(isinstance(side[column], int | float) for side in (row, other))
        cells.append(
            CellDifference(
                row={key: row[key] for key in keys},
                column=column,
                value=row[column],
                other=other[column],
                difference=other[column] - row[column] if numeric else None,
            )
        )
    return cells
