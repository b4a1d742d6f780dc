"""Computing a stored run again from its record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.calculations.engine.plan import plan
from sojourn.calculations.engine.tables import Labels, Table
from sojourn.calculations.registry import find
from sojourn.errors import CalculationFailedError, ConflictError, InvalidRequestError
from sojourn.limits import UNLIMITED
from sojourn.parameters.references import Context
from sojourn.runs import requests, results
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.runs.submit import libraries
from sojourn.store.contents import Reader
from sojourn.store.runs import RunRecord
from sojourn.version import __version__

_RELATIVE = 1e-9
_OF_LARGEST = 1e-13  # a value that should be zero has only rounding error, of its column's size


def replay(service: Service, record: RunRecord) -> dict[str, Any]:
    return replay_from(record, service.read, Context(UNLIMITED, Resolver(service)))


def replay_from(record: RunRecord, read: Reader, context: Context) -> dict[str, Any]:
    if record.status not in ("succeeded", "failed"):
        raise ConflictError(f"a run that is {record.status} has nothing to reproduce")
    stored = {entry["name"]: results.load(read, entry) for entry in record.details["tables"]}
    document = requests.restore(read, record)
    try:
        planned = plan(find(record.kind), document, context)
    except InvalidRequestError as error:
        raise ConflictError(f"the run cannot be replayed: {error.detail}") from None
    try:
        verdict = judge(record, stored, planned.execute().tables)
    except (CalculationFailedError, InvalidRequestError) as error:
        same = error.problem() == record.details.get("error")
        verdict = _verdict(record.status == "failed", same, None, f"it fails: {error.detail}")
    return verdict | {
        "original_engine_version": record.engine_version,
        "engine_version": __version__,
        "original_libraries": record.details["libraries"],
        "libraries": libraries(),
    }


def _verdict(
    reproduced: bool, identical: bool, difference: float | None, detail: str | None = None
) -> dict[str, Any]:
    return {
        "reproduced": reproduced,
        "identical": identical,
        "max_abs_difference": difference,
        "detail": detail,
    }


def judge(
    record: RunRecord, stored: Mapping[str, Table], fresh: Mapping[str, Table]
) -> dict[str, Any]:
    """Columns that a later engine has added are left out of the comparison."""
    if record.status == "failed":
        return _verdict(False, False, None, "the run failed, but now succeeds")
    hashes, largest, detail = {}, 0.0, None
    for name, old in stored.items():
        new = Table({column: fresh[name].columns[column] for column in old.columns})
        hashes[name] = new.digest()
        if len(new) != len(old):
            return _verdict(False, False, None, f"{name!r} had {len(old)} rows, and has {len(new)}")
        for column in old.columns:
            close, difference = _closeness(old.columns[column], new.columns[column])
            largest = max(largest, difference)
            if not close:
                detail = detail or f"{column!r} in {name!r} differs"
    identical = detail is None and results.result_hash(hashes) == record.result_hash
    return _verdict(detail is None, identical, largest, detail)


def _closeness(old: Any, new: Any) -> tuple[bool, float]:
    if isinstance(old, Labels):
        old, new = old.in_order_of_use(), new.in_order_of_use()
        return old.names == new.names and np.array_equal(old.codes, new.codes), 0.0
    old, new = old.astype(float), new.astype(float)
    floor = _OF_LARGEST * np.nanmax(np.abs(old), initial=0)
    close = np.allclose(new, old, rtol=_RELATIVE, atol=floor, equal_nan=True)
    return close, float(np.nanmax(np.abs(new - old), initial=0))
