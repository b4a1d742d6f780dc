"""What differs between two runs, in their inputs and in their results."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from sojourn.calculations.engine.tables import Labels, Table
from sojourn.errors import ConflictError, ErasedError, WithheldError, pointer_to
from sojourn.parameters.references import as_reference, is_reference
from sojourn.runs import requests, results, table_files
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.store.runs import RunRecord

_MOST_INPUTS = 200
_MOST_CELLS = 20


def compare(service: Service, run: RunRecord, other: RunRecord) -> dict[str, Any]:
    if run.kind != other.kind:
        raise ConflictError(f"a {run.kind} run cannot be compared with a {other.kind} run")
    documents = [requests.restore(service.read, r, requests.unavailable) for r in (run, other)]
    for document in documents:
        del document["label"], document["tags"]
    found = _differences(documents[0], documents[1], (), Resolver(service))
    inputs = list(islice(found, _MOST_INPUTS + 1))
    ours, theirs = (_readable(service, record) for record in (run, other))
    return {
        "run": run.id,
        "other": other.id,
        "same_inputs": not inputs,
        "same_results": run.result_hash == other.result_hash,
        "inputs": inputs[:_MOST_INPUTS],
        "more_inputs": len(inputs) > _MOST_INPUTS,
        "tables": [_compare_table(service, ours.get(n), theirs.get(n), n) for n in ours | theirs],
    }


def _readable(service: Service, record: RunRecord) -> dict[str, dict[str, Any]]:
    return {entry["name"]: entry for entry in results.shown(service, record)}


def _differences(
    ours: Any, theirs: Any, path: tuple[str | int, ...], resolve: Resolver
) -> Iterator[dict[str, Any]]:
    if ours == theirs:
        return
    difference = {"pointer": pointer_to(path), "value": _brief(ours), "other": _brief(theirs)}
    if is_reference(ours) or is_reference(theirs):
        yield difference
        ours, theirs = _opened(ours, resolve), _opened(theirs, resolve)
        if isinstance(ours, dict) and isinstance(theirs, dict):
            yield from _differences(ours, theirs, path, resolve)
    elif isinstance(ours, dict) and isinstance(theirs, dict):
        for key in ours | theirs:
            yield from _differences(ours.get(key), theirs.get(key), (*path, key), resolve)
    elif isinstance(ours, list) and isinstance(theirs, list):
        for index in range(max(len(ours), len(theirs))):
            pair = (items[index] if index < len(items) else None for items in (ours, theirs))
            yield from _differences(next(pair), next(pair), (*path, index), resolve)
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
    service: Service, ours: Mapping[str, Any] | None, theirs: Mapping[str, Any] | None, name: str
) -> dict[str, Any]:
    matched, cells, tables, unavailable = 0, [], [], False
    try:
        tables = [table_files.load(service.read, entry) for entry in (ours, theirs) if entry]
    except (ErasedError, WithheldError):
        unavailable = True
    if ours and theirs and tables:
        keys = [key for key in ours["keys"] if key in theirs["keys"]]
        left, right = _matched(tables[0], tables[1], keys)
        matched = len(left)
        for column in (c for c in left.columns if c in right.columns and c not in keys):
            cells += _largest(left, right, keys, column)
    cells.sort(key=lambda cell: -abs(cell["difference"] or 0))
    return {
        "name": name,
        "unavailable": unavailable,
        "matched_rows": matched,
        "only_in_run": (ours["rows"] if ours else 0) - matched,
        "only_in_other": (theirs["rows"] if theirs else 0) - matched,
        "max_abs_difference": abs(cells[0]["difference"] or 0)
        if cells
        else 0.0
        if matched
        else None,
        "largest_differences": cells[:_MOST_CELLS],
    }


def _matched(ours: Table, theirs: Table, keys: list[str]) -> tuple[Table, Table]:
    frames = []
    for table in (ours, theirs):
        frame = table_files.to_arrow(Table({key: table.columns[key] for key in keys})).to_pandas()
        frames.append(frame.drop_duplicates().reset_index(names="row number"))
    pairs = frames[0].merge(frames[1], on=keys)
    return ours.take(pairs["row number_x"].to_numpy()), theirs.take(
        pairs["row number_y"].to_numpy()
    )


def _largest(ours: Table, theirs: Table, keys: list[str], column: str) -> list[dict[str, Any]]:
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
            {
                "row": {key: row[key] for key in keys},
                "column": column,
                "value": row[column],
                "other": other[column],
                "difference": other[column] - row[column] if numeric else None,
            }
        )
    return cells
