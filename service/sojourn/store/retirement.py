"""Removing whole runs, with the contents that nothing else holds. Their links stay in the chain."""

import json
import re
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from sojourn.documents import canonical, digest
from sojourn.errors import ConflictError
from sojourn.store import chain, contents, shorthand
from sojourn.store.database import Database
from sojourn.store.details import RunDetails, terms_of
from sojourn.store.identifiers import new_id, timestamp
from sojourn.store.tables import (
    UNFINISHED,
    audit_chain,
    erasures,
    parameter_sets,
    prunings,
    retired_runs,
    run_headlines,
    run_terms,
    runs,
)

_RUNS_AT_ONCE = 1_000
_PRUNED_AT_ONCE = 250
_PAUSE = 0.11  # seconds, in which a SQLite writer that polls for the file is sure to get it
_HASH_OR_ID = re.compile(r"sha256:[0-9a-f]{64}|[0-9a-f]{8}-[0-9a-f-]{27}")
_DETAILS = sa.select(runs.c.id, runs.c.details)


def hash_of(run_ids: Iterable[str]) -> str:
    return digest(canonical(sorted(run_ids)))


def fate_of(database: Database, run_id: str) -> str | None:
    """Of a run that is not there, in words."""
    with database.reading() as connection:
        if not sa.inspect(connection).has_table(retired_runs.name):  # in an earlier release's
            return None
        own = sa.select(retired_runs.c.retirement).where(retired_runs.c.run_id == run_id)
        if row := connection.execute(prunings.select().where(prunings.c.id.in_(own))).first():
            said = json.loads(row.details)
            where = f"the archive {said['kept_at']} ({said['archive_hash']})"
            return f"was pruned on {row.created_at[:10]}, and is in {where}"
        row = connection.execute(erasures.select().where(erasures.c.id.in_(own))).first()
    return f"was erased on {row.created_at[:10]}, by the erasure {row.id}" if row else None


def rows_where(database: Database, *conditions: sa.ColumnElement[bool]) -> Iterator[dict[str, Any]]:
    """Of runs, oldest first. Each page is a short read of its own."""
    query = first = runs.select().where(*conditions).order_by(runs.c.id).limit(_RUNS_AT_ONCE)
    while True:
        with database.reading() as connection:
            page = [row._asdict() for row in connection.execute(query)]
        if not page:
            return
        yield from page
        query = first.where(runs.c.id > page[-1]["id"])


def between(database: Database, first: str, last: str) -> Iterator[dict[str, Any]]:
    return rows_where(database, runs.c.id >= first, runs.c.id <= last)


def finished_before(
    database: Database, moment: datetime, kinds: Collection[str]
) -> Iterator[dict[str, Any]]:
    of_kinds = runs.c.kind.in_(kinds) if kinds else sa.true()
    finished = runs.c.status.not_in(UNFINISHED)
    return rows_where(database, runs.c.created_at < timestamp(moment), finished, of_kinds)


def needs_of(details: RunDetails) -> set[str]:
    """The hashes of its own contents, and the ids of the runs that it used."""
    return details.content_hashes | {source.id for source in details.source_runs}


def _removed_runs(connection: sa.Connection, link: sa.Row[Any]) -> bool:
    if link.kind != "erasure":
        return bool(link.kind == "pruning")
    details = sa.select(erasures.c.details).where(erasures.c.id == link.subject)
    return bool(json.loads(connection.execute(details).scalar_one()).get("whole"))


class Retiring:
    """Some runs that are to go, and what is still needed of them and of their contents.

    Nothing indexes runs by content, so every record is read once, while others go on writing. Each
    removal then catches up with what has been stored since, and is alone while it does.
    """

    def __init__(self, database: Database, going: Mapping[str, set[str]]):
        """`going` has what each of them needs."""
        self._going = going
        self._users = Counter(need for needs in self._going.values() for need in needs)
        self._at_stake = self._users.keys() | going.keys()
        self._kept: set[str] = set()
        self._position, _ = chain.head(database)
        for row in rows_where(database):
            self._note(row["id"], row["details"])

    def _note(self, run_id: str, stored: str) -> None:
        named = _HASH_OR_ID.findall(shorthand.expanded(stored))
        if run_id not in self._going and not self._at_stake.isdisjoint(named):
            self._kept |= needs_of(RunDetails.from_stored(stored)) & self._at_stake

    def catch_up(self, connection: sa.Connection) -> None:
        later = audit_chain.select().where(audit_chain.c.position > self._position)
        links = connection.execute(later).all()
        self._position, _ = chain.head_on(connection)
        if any(_removed_runs(connection, link) for link in links):
            # What was kept for those runs' sake would be left with no record to hold it.
            raise ConflictError("other runs were pruned or erased meanwhile: do this again")
        found = connection.execute(_DETAILS.where(runs.c.status.in_(UNFINISHED))).all()
        ids = [link.subject for link in links if link.kind == "run"]
        for first in range(0, len(ids), _RUNS_AT_ONCE):
            page = _DETAILS.where(runs.c.id.in_(ids[first : first + _RUNS_AT_ONCE]))
            found = [*found, *connection.execute(page)]
        for run_id, stored in found:
            self._note(run_id, stored)
        self._kept.update(connection.scalars(sa.select(parameter_sets.c.content_hash)))

    def pass_over(self, connection: sa.Connection) -> None:
        """The link of its own removal."""
        self._position, _ = chain.head_on(connection)

    def take(self, run_ids: Iterable[str]) -> tuple[list[str], list[str]]:
        """Those of them that no kept run uses, and the contents that go with those. A run must come
        before any that it used."""
        taken, freed = [], []
        for run_id in run_ids:
            if run_id not in self._kept and not self._users[run_id]:
                taken.append(run_id)
                self._users.subtract(needs := self._going[run_id])
                freed += [own for own in needs if not (self._users[own] or own in self._kept)]
        return taken, [own for own in freed if own.startswith("sha256:")]


def remove(
    connection: sa.Connection, retirement: str, run_ids: list[str], hashes: list[str]
) -> None:
    """Within the transaction that records the pruning or the erasure."""
    marks = [{"run_id": run_id, "retirement": retirement} for run_id in run_ids]
    connection.execute(retired_runs.insert(), marks)
    going = (runs.c.id.in_(run_ids),)
    rows = connection.execute(sa.select(runs.c.id, runs.c.tags, runs.c.details).where(*going))
    entries = [
        {"own_term": term, "own_id": row.id}
        for row in rows
        for term in terms_of(json.loads(row.tags), RunDetails.from_stored(row.details))
    ]
    if entries:
        own = (run_terms.c.term == sa.bindparam("own_term")) & (
            run_terms.c.run_id == sa.bindparam("own_id")
        )
        connection.execute(run_terms.delete().where(own), entries)
    of_runs = (
        run_headlines.c.name.in_(_figure_names(connection)),
        run_headlines.c.run_id.in_(run_ids),
    )
    connection.execute(run_headlines.delete().where(*of_runs))
    connection.execute(runs.delete().where(*going))
    contents.release(connection, hashes)


def _figure_names(connection: sa.Connection) -> list[str]:
    """Found by stepping along the index, which begins with the name."""
    names = [""]
    first = sa.select(sa.func.min(run_headlines.c.name))
    while name := connection.scalar(first.where(run_headlines.c.name > names[-1])):
        names.append(name)
    return names


def prune(
    database: Database,
    going: Mapping[str, set[str]],
    created_by: str,
    archive: Mapping[str, str],
    dry_run: bool,
) -> int:
    """How many went, or would. A few hundred go at a time, so that writers never wait long."""
    retiring, newest_first, count = Retiring(database, going), sorted(going, reverse=True), 0
    if dry_run:
        return len(retiring.take(newest_first)[0])
    for first in range(0, len(going), _PRUNED_AT_ONCE):
        now = datetime.now(UTC)
        with database.writing(alone=True) as connection:
            retiring.catch_up(connection)
            batch = newest_first[first : first + _PRUNED_AT_ONCE]
            there = set(connection.scalars(sa.select(runs.c.id).where(runs.c.id.in_(batch))))
            taken, freed = retiring.take(batch)
            if not (taken := [own for own in taken if own in there]):
                contents.release(connection, freed)  # which was kept for runs since erased
                continue
            details = canonical({**archive, "runs_hash": hash_of(taken)}).decode()
            row = {"id": new_id(now), "created_at": timestamp(now), "created_by": created_by}
            remove(connection, row["id"], taken, freed)
            connection.execute(prunings.insert(), row | {"details": details})
            chain.append(connection, "pruning", row | {"details": details})
            retiring.pass_over(connection)
        count += len(taken)
        time.sleep(_PAUSE)
    return count
