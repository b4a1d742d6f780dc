"""How result tables are kept: as the JSON that is sent, or as Parquet where they are large."""

from collections.abc import Mapping, Sequence

from sojourn.calculations.engine.report import Outcome
from sojourn.calculations.engine.small_groups import pooled, shows_few
from sojourn.calculations.engine.tables import Table, TableSpec
from sojourn.documents import canonical, digest
from sojourn.errors import NotFoundError, hint
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.parameters.kit.schema import listing
from sojourn.runs.service import Service
from sojourn.runs.table_files import json_rows, to_parquet
from sojourn.store.contents import JSON, PARQUET, Content
from sojourn.store.details import PooledTable, StoredTable
from sojourn.store.runs import RunRecord


def pack(
    specs: Sequence[TableSpec], outcome: Outcome, own_to: str | None
) -> tuple[list[StoredTable], list[Content]]:
    """The record's entry for each table, and the contents that the entries name. One person's are
    `own_to` their run."""
    entries, items = [], []
    for spec in specs:
        table = outcome.tables[spec.name]
        # All empty tables share one content, which is never personal.
        few = shows_few(spec, table, outcome.small_groups)
        items.append(_content(table, few or (spec.personal and len(table) > 0)))
        if own_to and items[-1].personal and items[-1].media_type == JSON:
            items[-1] = items[-1].of_run(own_to)
        entry = StoredTable(
            name=spec.name,
            rows=len(table),
            columns=[(name, kind.__name__) for name, kind in spec.types.items()],
            keys=["scenario", *spec.keys],
            values_hash=table.digest(),
            content_hash=items[-1].hash,
        )
        if few:
            nameless = pooled(spec, table, outcome.small_groups)
            items.append(_content(nameless, personal=False))
            stand_in = PooledTable(rows=len(nameless), content_hash=items[-1].hash)
            entry = entry.model_copy(update={"pooled": stand_in})
        entries.append(entry)
    return entries, items


def _content(table: Table, personal: bool) -> Content:
    if len(table) <= MOST_ROWS_INLINE:
        return Content(b"[%b]" % json_rows(table), JSON, personal)
    return Content(to_parquet(table), PARQUET, personal)


def shown(service: Service, record: RunRecord) -> list[StoredTable]:
    """The run's entries, with small groups pooled where their own rows cannot be read."""
    return [
        entry.model_copy(update=dict(entry.pooled))
        if entry.pooled and not service.shows_people_of(entry.content_hash)
        else entry
        for entry in record.details.tables
    ]


def result_hash(values_hashes: Mapping[str, str]) -> str:
    return digest(canonical(values_hashes))


def entry_of(service: Service, record: RunRecord, name: str) -> StoredTable:
    entries = {entry.name: entry for entry in shown(service, record)}
    if name not in entries:
        others = f"it has {listing(entries)}" if entries else f"its status is {record.status!r}"
        raise NotFoundError(f"the run has no table {name[:100]!r}{hint(name, entries)}; {others}")
    return entries[name]
