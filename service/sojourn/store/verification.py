"""Checking every record, index entry and content against the audit chain."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import sqlalchemy as sa

from sojourn.store import chain, contents
from sojourn.store.database import Database
from sojourn.store.runs import UNFINISHED, content_hashes, terms_of
from sojourn.store.tables import contents as content_table
from sojourn.store.tables import run_terms


def faults(database: Database, known_head: tuple[int, str] | None) -> Iterator[str]:
    """Each names its record. One snapshot is read, so the service may go on writing."""
    with database.snapshot() as connection:
        sealed: dict[tuple[str, str], str] = {}
        yield from _broken_links(connection, sealed, known_head)
        owners: dict[str, str] = {}
        erased: set[str] = set()
        indexed = defaultdict(set)
        for term, run_id in connection.execute(run_terms.select()):
            indexed[run_id].add(term)
        for kind in chain.KINDS:
            for row in chain.records(connection, kind):
                subject, found = chain.seal(kind, row)
                name, expected = f"{kind} {subject}", sealed.pop((kind, subject), None)
                if expected is None and row.get("status") not in UNFINISHED:
                    yield f"{name} is not in the chain"
                elif expected not in (None, found):
                    yield f"{name} has been edited"
                elif expected:
                    details = json.loads(row["details"])
                    if kind == "erasure":
                        erased.update(details["content_hashes"])
                    else:
                        owners |= dict.fromkeys(_needs(kind, row, details), name)
                    if kind == "run" and indexed[subject] != terms_of(
                        json.loads(row["tags"]), details
                    ):
                        yield f"the index of tags and parameter sets for {name} has been edited"
        yield from (f"{kind} {subject} has been removed" for kind, subject in sealed)
        for stored in connection.execute(content_table.select().execution_options(yield_per=10)):
            owner = owners.pop(stored.hash, "no finished record")
            if contents.unpacked(stored).hash != stored.hash:
                yield f"the content {stored.hash} of {owner} has been edited"
        yield from (
            f"the content {h} of {owner} has been removed"
            for h, owner in owners.items()
            if h not in erased
        )


def _needs(kind: str, row: Mapping[Any, Any], details: Mapping[str, Any]) -> set[str]:
    return content_hashes(details) if kind == "run" else {row["content_hash"]}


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
