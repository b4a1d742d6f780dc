"""Computing a stored run again from its record."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.plan import Plan, plan
from sojourn.calculations.engine.tables import Column, Labels, Table, TableSpec
from sojourn.calculations.registry import find
from sojourn.core.searches import Ending
from sojourn.documents import Document, canonical
from sojourn.errors import CalculationFailedError, ConflictError, InvalidRequestError
from sojourn.limits import UNLIMITED
from sojourn.parameters.kit.references import Context
from sojourn.runs import endings, requests, results, table_files
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service
from sojourn.runs.submit import libraries
from sojourn.store.contents import Reader
from sojourn.store.runs import RunRecord
from sojourn.version import __version__

_RELATIVE = 1e-9
_OF_LARGEST = 1e-13  # a value that should be zero has only rounding error, of its column's size


class Correction(Document):
    release: str
    """The first release that gives the right result."""
    calculation: str
    """The run's calculation."""
    wrong: str
    """What was wrong before."""
    touches: str
    """The requests whose results moved."""


class Replay(Document):
    reproduced: bool
    """Whether every value came out within 1e-9, relative, or a failed run failed again."""
    identical: bool
    """Whether the result hashes are equal."""
    max_abs_difference: float | None
    """The largest difference in any value; null where the tables cannot be compared."""
    detail: str | None
    """What differs or fails, if anything."""
    estimate_confirmed: bool
    """Whether a new search ended elsewhere, so that the stored estimate was checked instead, and
    the tables were computed from it."""
    corrections: list[Correction]
    """The published corrections since the run's release that explain a difference."""
    original_engine_version: str
    """The version of Sojourn that made the run."""
    engine_version: str
    """The version that replayed it."""
    original_libraries: dict[str, str]
    """The libraries that made the run."""
    libraries: dict[str, str]
    """The libraries that replayed it."""


@dataclass(frozen=True)
class Verdict:
    reproduced: bool
    identical: bool = False
    max_abs_difference: float | None = None
    detail: str | None = None
    estimate_confirmed: bool = False


def replay(service: Service, record: RunRecord) -> Replay:
    return replay_from(record, service.whole.read, Context(UNLIMITED, Resolver(service.whole)))


def replay_from(record: RunRecord, read: Reader, context: Context) -> Replay:
    """Everything is computed afresh. Where a search then ends elsewhere, as it does on another
    processor, the stored estimate is checked instead, and the tables are made from it."""
    if record.status not in ("succeeded", "failed"):
        raise ConflictError(f"a run that is {record.status} has nothing to reproduce")
    stored = {entry.name: table_files.load(read, entry) for entry in record.details.tables}
    document = requests.restore(read, record)

    def planned(to_confirm: Mapping[str, Sequence[Ending]]) -> Plan[Any]:
        try:
            made = plan(find(record.kind), document, context, to_confirm)
        except InvalidRequestError as error:
            raise ConflictError(f"the run cannot be replayed: {error.detail}") from None
        made.report.release = record.engine_version
        return made

    afresh = planned({})
    verdict = _verdict(record, stored, afresh)
    failure = record.details.error["detail"] if record.details.error else None
    paths = afresh.report.corrections
    if not verdict.reproduced:
        paths |= corrections.written_in(canonical(document).decode())
    met = corrections.since(record.engine_version, record.kind, paths, failure)
    # An estimate that a correction has since found wrong is not one to confirm.
    if not verdict.reproduced and set(met) <= {corrections.TIED_STARTS}:
        to_confirm = endings.load(read, record, stored, [case.name for case in afresh.cases])
        if to_confirm and (second := _verdict(record, stored, planned(to_confirm))).reproduced:
            verdict = replace(second, estimate_confirmed=True)
    explanations = [
        Correction(release=c.release, calculation=record.kind, wrong=c.wrong, touches=c.touches)
        for c in met
    ]
    return Replay(
        **asdict(verdict),
        corrections=[] if verdict.reproduced else explanations,
        original_engine_version=record.engine_version,
        engine_version=__version__,
        original_libraries=record.details.libraries,
        libraries=libraries(),
    )


def _verdict(record: RunRecord, stored: Mapping[str, Table], planned: Plan[Any]) -> Verdict:
    try:
        fresh = planned.execute().tables
    except (CalculationFailedError, InvalidRequestError) as error:
        same = error.for_the_record().problem() == record.details.error
        return Verdict(record.status == "failed", same, detail=f"it fails: {error.detail}")
    return judge(record, stored, fresh)


def judge(record: RunRecord, stored: Mapping[str, Table], fresh: Mapping[str, Table]) -> Verdict:
    """Columns that a later engine has added are left out of the comparison."""
    if record.status == "failed":
        return Verdict(False, detail="the run failed, but now succeeds")
    specs = {spec.name: spec for spec in find(record.kind).tables}
    hashes = {}
    largest = 0.0
    detail = None
    for name, old in stored.items():
        new = Table({column: fresh[name].columns[column] for column in old.columns})
        hashes[name] = new.digest()
        if len(new) != len(old):
            return Verdict(False, detail=f"{name!r} had {len(old)} rows, and has {len(new)}")
        for column in old.columns:
            close, difference = _closeness(specs[name], old, new, column)
            largest = max(largest, difference)
            if not close:
                detail = detail or f"{column!r} in {name!r} differs"
    identical = detail is None and results.result_hash(hashes) == record.result_hash
    return Verdict(detail is None, identical, largest, detail)


def _closeness(spec: TableSpec, stored: Table, fresh: Table, column: str) -> tuple[bool, float]:
    """Whether a column is reproduced, and its largest difference."""
    old: Any = stored.columns[column]
    new: Any = fresh.columns[column]
    if isinstance(old, Labels):
        old = old.in_order_of_use()
        new = new.in_order_of_use()
        return [*old.names] == [*new.names] and np.array_equal(old.codes, new.codes), 0.0
    old = old.astype(float)
    new = new.astype(float)
    source = spec.residuals.get(column, column)
    size = max(_largest(old), 1.0 if source is None else _largest(stored.columns[source]))
    near = max(_OF_LARGEST * size, spec.noise)
    close = np.allclose(new, old, rtol=_RELATIVE, atol=near, equal_nan=True)
    return close, _largest(new - old)


def _largest(column: Column) -> float:
    return float(np.nanmax(np.abs(np.asarray(column, dtype=float)), initial=0))
