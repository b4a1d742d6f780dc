"""Checking every record, index entry, content and trigger against the audit chain."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import chain as joined
from typing import Any

import sqlalchemy as sa

from sojourn.documents import digest_of
from sojourn.store import chain, contents
from sojourn.store.database import Database
from sojourn.store.details import RunDetails, terms_of
from sojourn.store.headlines import OfRecord
from sojourn.store.retirement import hash_of
from sojourn.store.tables import (
    GUARDS,
    UNFINISHED,
    content_pieces,
    retired_runs,
    run_headlines,
    run_terms,
    verifications,
)
from sojourn.store.tables import contents as content_table

Marks = Callable[[str, RunDetails], Mapping[str, bool | None]]
"""From a run's kind and details: whether each of its contents is personal, where that is known."""

_GUARDED_SINCE = {"content_pieces": "0002", "run_headlines": "0003"} | dict.fromkeys(
    ("approvals", "api_keys", "prunings", "retired_runs"), "0004"
)
_TRIGGERS = {
    "sqlite": "SELECT name FROM sqlite_master WHERE type = 'trigger' AND sql LIKE '%RAISE(%'",
    "postgresql": "SELECT tgname FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid "
    "WHERE tgenabled IN ('O', 'A') AND strpos(prosrc, 'RAISE') > 0 "
    "AND pg_table_is_visible(tgrelid)",
}


def faults(
    database: Database, known_head: tuple[int, str] | None, marks: Marks, headline_of: OfRecord
) -> Iterator[str]:
    """Each names its record. One snapshot is read, so the service may go on writing. An earlier
    release's database is checked as that release kept it."""
    revision = database.revision() or ""
    tables = {name for name in GUARDS if _GUARDED_SINCE.get(name, "") <= revision}
    with database.snapshot() as connection:
        sealed: dict[tuple[str, str], str] = {}
        yield from _broken_links(connection, sealed, known_head)
        if "retired_runs" in tables:
            yield from _of_retired_runs(connection, sealed)
        inventory = _Inventory(marks)
        yield from _of_records(connection, tables, sealed, inventory, headline_of)
        yield from inventory.faults(connection, tables)
        yield from _missing_triggers(connection, tables)


def record(database: Database, faults_found: int) -> None:
    with database.writing() as connection:
        connection.execute(verifications.delete())
        connection.execute(verifications.insert(), {"seconds": time.time(), "faults": faults_found})


def last_recorded(database: Database) -> tuple[float, int]:
    """Its time, in seconds since 1970, and its faults. Both are 0 if there has been none."""
    with database.reading() as connection:
        seconds, faults_found = connection.execute(verifications.select()).first() or (0, 0)
    return seconds, faults_found


def _of_retired_runs(
    connection: sa.Connection, sealed: dict[tuple[str, str], str]
) -> Iterator[str]:
    """A run may be missing only if a record in the chain names it. It is then no longer sealed."""
    marked = defaultdict(list)
    for run_id, own in connection.execute(
        retired_runs.select().execution_options(yield_per=10_000)
    ):
        marked[own].append(run_id)
    for kind in ("pruning", "erasure"):
        for row in chain.records(connection, kind):
            if sealed.get((kind, row["id"])) != chain.seal(kind, row)[1]:
                continue  # which is reported with the other records
            details, gone = json.loads(row["details"]), marked.pop(row["id"], [])
            named = details.get("runs_hash") or hash_of([details["run"]] * details.get("whole", 0))
            if hash_of(gone) != named:
                yield f"the list of the runs that {kind} {row['id']} removed has been edited"
                continue
            for run_id in gone:
                sealed.pop(("run", run_id), None)
    for run_id in sorted(joined(*marked.values())):
        yield f"run {run_id} is marked as retired, by no record in the chain"


class _Inventory:
    """The contents that the records name."""

    def __init__(self, marks: Marks):
        self._marks = marks
        self._owners: dict[str, str] = {}
        self._may_be: dict[str, set[bool | None]] = defaultdict(set)
        self._erased: set[str] = set()

    def add(self, name: str, kind: str, row: Mapping[Any, Any]) -> None:
        if kind == "erasure":
            self._erased.update(json.loads(row["details"])["content_hashes"])
            return
        if kind not in ("run", "parameter_set"):
            return
        if kind == "run":
            details = RunDetails.from_stored(row["details"])
            marks = {
                **dict.fromkeys(details.content_hashes, False),
                **self._marks(row["kind"], details),
            }
        else:
            marks = {row["content_hash"]: json.loads(row["details"])["personal"]}
        for content_hash, personal in marks.items():
            self._owners[content_hash] = name
            self._may_be[content_hash].add(personal)

    def faults(self, connection: sa.Connection, tables: set[str]) -> Iterator[str]:
        pieces = sa.select(content_pieces.c.hash, sa.func.count()).group_by(content_pieces.c.hash)
        counts = dict(connection.execute(pieces).all()) if "content_pieces" in tables else {}
        for stored in connection.execute(content_table.select().execution_options(yield_per=10)):
            owner = self._owners.pop(stored.hash, None)
            name = f"the content {stored.hash} of {owner or 'no record'}"
            if not _is_whole(connection, stored, counts.pop(stored.hash, 0)):
                yield f"{name} has been edited"
            elif owner is None:
                yield f"{name} has been added"
            elif not {stored.personal, None} & self._may_be[stored.hash]:
                yield f"{name} has been edited: its mark as personal data is wrong"
        for content_hash, owner in self._owners.items():
            if content_hash not in self._erased:
                yield f"the content {content_hash} of {owner} has been removed"
        yield from (
            f"pieces of {content_hash}, which is no content, remain" for content_hash in counts
        )


def _is_whole(connection: sa.Connection, stored: sa.Row[Any], pieces: int) -> bool:
    """Whether its bytes have its hash, and its other columns describe them."""
    sizes: list[int] = []

    def measured() -> Iterator[bytes]:
        for part in joined([first], parts):
            sizes.append(len(part))
            yield part

    parts = contents.unpacked(connection, stored)
    first = next(parts, b"")
    media_type = contents.PARQUET if first.startswith(b"PAR1") else contents.JSON
    if (digest_of(measured()), stored.media_type) != (stored.hash, media_type):
        return False
    if stored.data:
        return bool(sum(sizes) == stored.size and not pieces)
    return bool(sum(sizes) == stored.size and (stored.compression or pieces == len(sizes)))


def _of_records(
    connection: sa.Connection,
    tables: set[str],
    sealed: dict[tuple[str, str], str],
    inventory: _Inventory,
    headline_of: OfRecord,
) -> Iterator[str]:
    indexed = defaultdict(set)
    for term, run_id in connection.execute(run_terms.select().execution_options(yield_per=10_000)):
        indexed[run_id].add(term)
    figures: dict[str, dict[str, float]] = defaultdict(dict)
    if has_figures := "run_headlines" in tables:
        for entry in connection.execute(run_headlines.select().execution_options(yield_per=10_000)):
            figures[entry.run_id][entry.name] = entry.value
    for kind in (kind for kind, table in chain.TABLES.items() if table in tables):
        for row in chain.records(connection, kind):
            subject, found = chain.seal(kind, row)
            name = f"{kind} {subject}"
            expected = sealed.pop((kind, subject), None)
            terms = indexed.pop(subject, set())
            headline = figures.pop(subject, {})
            if expected is None and row.get("status") not in UNFINISHED:
                yield f"{name} is not in the chain"
            elif expected not in (None, found):
                yield f"{name} has been edited"
            try:
                inventory.add(name, kind, row)
                wanted = _terms_of_run(row) if kind == "run" else set()
            except (ValueError, LookupError, TypeError, AttributeError):
                if expected is None:
                    yield f"{name} cannot be read"
                continue
            if terms != wanted and expected in (None, found):
                yield f"the index of tags and parameter sets for {name} has been edited"
            sound = has_figures and kind == "run" and expected in (None, found)
            if sound and headline != headline_of(connection, row["kind"], row["details"]):
                yield f"the index of results for {name} does not agree with them"
    yield from (f"{kind} {subject} has been removed" for kind, subject in sealed)
    for run_id in sorted({*indexed, *figures}):
        yield f"the index has entries for {run_id}, which is no run"


def _terms_of_run(row: Mapping[Any, Any]) -> set[str]:
    return terms_of(json.loads(row["tags"]), RunDetails.from_stored(row["details"]))


def _missing_triggers(connection: sa.Connection, tables: set[str]) -> Iterator[str]:
    dialect = connection.dialect.name
    present = set(connection.exec_driver_sql(_TRIGGERS[dialect]).scalars())
    for table in sorted(tables):
        own = "insert" if dialect == "sqlite" else "truncate"
        for event in dict.fromkeys((*GUARDS[table], own)):
            if f"{table}_{event}" not in present:
                yield f"the trigger {table}_{event} has been dropped, disabled or edited"


def _broken_links(
    connection: sa.Connection,
    sealed: dict[tuple[str, str], str],
    known_head: tuple[int, str] | None,
) -> Iterator[str]:
    position, previous = 0, chain.ORIGIN
    head_found = known_head in (None, (position, previous))
    for link in chain.links(connection):
        if link.position != position + 1:
            yield f"links are missing before {link.kind} {link.subject}, at position {position + 1}"
        elif link.follows(previous) != link.hash:
            yield f"the link of {link.kind} {link.subject} has been edited or moved"
        sealed[link.kind, link.subject] = link.record_hash
        position, previous = link.position, link.hash
        head_found |= known_head == (position, previous)
    if known_head and not head_found:
        yield f"the chain no longer has that head at {known_head[0]}: it has been cut or rewritten"
