"""Making a run: validate, compute or queue, and store before answering."""

import logging
import platform
import secrets
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, cached_property, partial
from importlib.metadata import version
from typing import Any

from sojourn.calculations.engine.plan import Plan, plan
from sojourn.calculations.registry import find
from sojourn.documents import canonical, digest, read_json
from sojourn.errors import (
    BusyError,
    CalculationFailedError,
    IdempotencyKeyReusedError,
    OutOfMemoryError,
    SojournError,
    TooHeavyError,
)
from sojourn.parameters.kit.references import Context
from sojourn.runs import endings, requests, results
from sojourn.runs.parameter_sets import as_content
from sojourn.runs.resolver import Histories, Resolver
from sojourn.runs.service import Service
from sojourn.settings import Settings
from sojourn.store import jobs, runs
from sojourn.store.approvals import ApprovalChangedError
from sojourn.store.contents import Content
from sojourn.store.details import ApprovalUsed, RunDetails
from sojourn.store.identifiers import id_of, timestamp
from sojourn.store.runs import NewRun, RunRecord
from sojourn.version import __version__

_LOG = logging.getLogger(__name__)
_TRIES = 3


@dataclass(frozen=True)
class Run:
    record: RunRecord
    at_hand: dict[str, Content] = field(default_factory=dict)
    """Contents by hash that need not be read back."""


@cache
def libraries() -> dict[str, str]:
    return {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        **{name: version(name) for name in ("numpy", "scipy", "pydantic")},
    }


@dataclass(frozen=True)
class Order:
    """A request for a run, with what its record needs to know of the caller."""

    calculation: str
    body: bytes
    caller: str
    key: str | None = None
    """Of idempotency."""
    queue: bool = False
    made_at: datetime = field(default_factory=partial(datetime.now, UTC))
    nonce: int = field(default_factory=partial(secrets.randbits, 62))

    @cached_property
    def run_id(self) -> str:
        return id_of(self.made_at, self.nonce)


def submit(
    service: Service,
    order: Order,
    expect: Callable[[float], None] | None = None,
    watch: Callable[[float], None] | None = None,
) -> Run:
    """A calculation that fails gives a failed run. A request that is not valid raises.

    `expect` is told how long it should take. A caller who will `watch` the progress may wait for
    work of any size. An order that is submitted twice is stored once.
    """
    document = read_json(order.body, service.settings)
    if earlier := runs.with_key(service.database, order.key, order.caller):
        return Run(_same_request(earlier, _body_hash(order, document)))
    most = service.settings.max_queued_jobs
    if order.queue and len(jobs.unfinished(service.database)) >= most:
        raise BusyError(f"{most} jobs are waiting already (SOJOURN_MAX_QUEUED_JOBS)")
    unread = [document]  # which `_made` takes out, so that a large one is let go of once checked
    del document
    for _ in range(_TRIES):
        new = _made(service, order, unread, Resolver(service), expect, watch)
        with suppress(ApprovalChangedError):
            return _as_stored(new, runs.insert(service.database, new))
        unread.append(read_json(order.body, service.settings))
    raise BusyError("the approvals keep changing: try again")


def submit_together(orders: Sequence[tuple[Service, Order]]) -> list[Run | SojournError | None]:
    """Tiny ones, in one commit. Each comes with the service as its caller sees it, and gives its
    run or its refusal; or None, if it must be submitted alone."""
    database, last = orders[0][0].database, orders[0][0].last_histories
    taken = runs.keys_taken(database, [order.key for _, order in orders if order.key])
    fresh: Histories = {}

    def made(service: Service, order: Order, histories: Histories) -> NewRun | SojournError | None:
        try:
            document = read_json(order.body, service.settings)
            is_tiny = find(order.calculation).is_tiny
            if order.key in taken or not (is_tiny and is_tiny(document)):
                return None
            return _made(service, order, [document], Resolver(service, histories))
        except SojournError as error:
            return error

    def as_of_now(service: Service, order: Order) -> NewRun | SojournError | None:
        """Only a run that rests on an approval may trust what was last read: its commit checks."""
        outcome = made(service, order, dict(last)) if last else None
        if isinstance(outcome, NewRun) and outcome.resting_on:
            return outcome
        return made(service, order, fresh)

    outcomes = [as_of_now(service, order) for service, order in orders]
    last |= {name: history for name, history in fresh.items() if history}
    new = [own for own in outcomes if isinstance(own, NewRun)]
    with suppress(ApprovalChangedError):
        if not new or runs.insert_all(database, new):
            return [_as_stored(o, o.record) if isinstance(o, NewRun) else o for o in outcomes]
    last.clear()
    return [None if isinstance(own, NewRun) else own for own in outcomes]


def _body_hash(order: Order, document: Any) -> str | None:
    return digest(canonical([order.calculation, document])) if order.key else None


def _as_stored(new: NewRun, stored: RunRecord) -> Run:
    request = set(new.record.details.request_parts.values())
    at_hand = {item.hash: item for item in new.items if item.hash not in request}
    return Run(_same_request(stored, new.record.body_hash), at_hand)


def _made(
    service: Service,
    order: Order,
    unread: list[Any],
    resolver: Resolver,
    expect: Callable[[float], None] | None = None,
    watch: Callable[[float], None] | None = None,
) -> NewRun:
    body_hash = _body_hash(order, unread[0])
    of_run = partial(requests.of_run, service)
    context = Context(service.settings, resolver, of_run, approvals=resolver)
    planned = plan(find(order.calculation), unread.pop(), context)
    if not (order.queue or watch):
        _require_light(planned, service.settings)
    if expect and not order.queue:
        expect(planned.seconds)
    record, inputs = _new_record(planned, resolver, order, body_hash)
    if order.queue:
        return NewRun(record, inputs, erasable=resolver.people_used())
    planned.report.watch = watch
    record, outputs = _at_once(record, planned)
    return NewRun(record, inputs + outputs, resting_on(record), resolver.people_used())


def resting_on(record: RunRecord) -> Sequence[ApprovalUsed]:
    return record.details.approvals if find(record.kind).is_offer else ()


def _at_once(record: RunRecord, planned: Plan[Any]) -> tuple[RunRecord, list[Content]]:
    """A fault in the request is a refusal, and is not stored, even if computing found it."""
    try:
        return executed(record, planned)
    except CalculationFailedError as error:
        return failed(record, error), []
    except (SojournError, MemoryError):
        raise
    except Exception as error:
        return failed(record, error), []


def _require_light(planned: Plan[Any], settings: Settings) -> None:
    advice = "too many to answer at once: send it with the header 'Prefer: respond-async'"
    if planned.work > settings.max_immediate_work:
        raise TooHeavyError(
            f"the request needs about {planned.work:.2g} units of work, {advice} "
            "(SOJOURN_MAX_IMMEDIATE_WORK)"
        )
    if planned.seconds > settings.max_immediate_seconds:
        raise TooHeavyError(
            f"the request needs about {planned.seconds:,.0f} seconds, {advice} "
            "(SOJOURN_MAX_IMMEDIATE_SECONDS)"
        )


def _same_request(record: RunRecord, body_hash: str | None) -> RunRecord:
    if record.body_hash != body_hash:
        raise IdempotencyKeyReusedError(
            f"this Idempotency-Key made the run {record.id} from another request: use a new key"
        )
    return record


def _new_record(
    planned: Plan[Any], resolver: Resolver, order: Order, body_hash: str | None
) -> tuple[RunRecord, list[Content]]:
    request, parts = requests.split(planned, resolver)
    further: dict[str, Any] = {}
    if own := [name for name in planned.request.of_a_person if name in parts]:
        further["input_parts"] = {name: parts[name].hash for name in own}
        parts |= {name: parts[name].of_run(order.run_id) for name in own}
    if used := resolver.approvals_used():
        further["approvals"] = used
    details = RunDetails(
        **further,
        request=request,
        request_parts={name: part.hash for name, part in parts.items()},
        parameter_sets=resolver.versions_used(),
        source_runs=resolver.runs_used(),
        libraries=libraries(),
        warnings=resolver.warnings,
        tables=[],
        personal=_personal(parts.values()),
    )
    record = RunRecord(
        id=order.run_id,
        kind=planned.calculation.name,
        status="queued",
        created_at=timestamp(order.made_at),
        created_by=order.caller,
        label=planned.request.label,
        tags=planned.request.tags,
        engine_version=__version__,
        input_hash=requests.input_hash(planned.calculation.name, details),
        idempotency_key=order.key,
        body_hash=body_hash,
        details=details,
    )
    return record, list(parts.values())


def _personal(items: Iterable[Content]) -> list[str]:
    return sorted(item.hash for item in items if item.personal)


def executed(record: RunRecord, planned: Plan[Any]) -> tuple[RunRecord, list[Content]]:
    outcome = planned.execute()
    own_to = record.id if record.details.input_parts else None
    entries, items = results.pack(planned.tables, outcome, own_to)
    details = record.details.changed(
        warnings=record.details.warnings + outcome.warnings,
        tables=entries,
        headline=dict(outcome.headline),
        libraries=libraries(),
    )
    if outcome.product:
        items.append(as_content(outcome.product))
        details = details.changed(product=items[-1].hash)
    if outcome.endings:
        items.append(endings.pack(outcome.endings))
        details = details.changed(endings=items[-1].hash)
    if details.personal is not None:  # a job that release 0.1.0 queued does not say
        details = details.changed(personal=sorted({*details.personal, *_personal(items)}))
    finished = replace(
        record,
        status="succeeded",
        progress=1.0,
        result_hash=results.result_hash({entry.name: entry.values_hash for entry in entries}),
        engine_version=__version__,
        details=details,
    )
    return finished, items


def failed(record: RunRecord, error: Exception) -> RunRecord:
    if isinstance(error, MemoryError):
        error = OutOfMemoryError()
    if not isinstance(error, SojournError):
        _LOG.error("run %s failed", record.id, exc_info=error)
        error = SojournError("the calculation met a fault in Sojourn itself")
    problem = error.for_the_record().problem()
    return replace(record, status="failed", details=record.details.changed(error=problem))
