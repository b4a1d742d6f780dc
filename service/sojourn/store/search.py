"""Finding runs, each time by the index that leaves the fewest to check."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from sojourn.errors import InvalidRequestError
from sojourn.store.database import Database
from sojourn.store.identifiers import first_id, last_id
from sojourn.store.runs import RunRecord, record_of
from sojourn.store.tables import run_headlines, run_terms, runs

RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_PROBED = 1_000
_FEW = 3_000  # so many runs are sorted sooner than a scan would find a page of them

Check = sa.ColumnElement[bool]
Ids = sa.ColumnElement[Any]


class Bound(NamedTuple):
    """On a headline figure."""

    name: str
    relation: str
    value: float


@dataclass(frozen=True)
class RunFilter:
    kind: str | None = None
    status: str | None = None
    label: str | None = None
    created_by: str | None = None
    tags: Sequence[str] = ()
    """Each `name` or `name:value`."""
    parameter_set: str | None = None
    """`name` or `name@version`."""
    created_after: datetime | None = None
    created_before: datetime | None = None
    label_part: str | None = None
    bounds: Sequence[Bound] = ()
    sort: str | None = None
    """A headline figure, with `-` in front for the largest first."""


@dataclass(frozen=True)
class _Condition:
    """That a column has a value, for which an index gives run ids in order."""

    column: sa.ColumnElement[Any]
    value: str
    ids: Ids

    def as_check(self) -> Check:
        """On `runs`, in a form that keeps the database from reading them by this index."""
        if self.ids is runs.c.id:
            return self.column.concat("") == self.value
        return sa.exists().where(self.column == self.value, self.ids == runs.c.id).correlate(runs)

    def listed(self) -> sa.Select[Any]:
        return sa.select(self.ids.label("id")).where(self.column == self.value)


def _conditions(wanted: RunFilter) -> list[_Condition]:
    terms = [f"tag {tag}" for tag in wanted.tags]
    if wanted.parameter_set:
        terms.append(f"set {wanted.parameter_set}")
    indexes = {term: run_terms.alias() for term in terms}
    return [_Condition(index.c.term, term, index.c.run_id) for term, index in indexes.items()] + [
        _Condition(runs.c[name], value, runs.c.id)
        for name in ("kind", "status", "label", "created_by")
        if (value := getattr(wanted, name)) is not None
    ]


def _label_checks(part: str | None, on_sqlite: bool) -> list[Check]:
    """Each letter is spelt in both cases, since the databases' own folding depends on locale."""
    if not part:
        return []
    pattern = ""
    for letter in part:
        cases = "".join({c for c in (letter, letter.lower(), letter.upper()) if len(c) == 1})
        if len(cases) > 1 or (on_sqlite and letter in "*?["):
            pattern += f"[{cases}]"
        else:
            pattern += letter if on_sqlite else re.escape(letter)
    if on_sqlite:
        return [runs.c.label.bool_op("GLOB")(f"*{pattern}*")]
    return [runs.c.label.bool_op("~")(pattern)]


def _in_period(wanted: RunFilter, before: str | None, ids: Ids) -> list[Check]:
    checks = [ids < before] if before else []
    if wanted.created_after:
        checks.append(ids > last_id(wanted.created_after))
    if wanted.created_before:
        checks.append(ids < first_id(wanted.created_before))
    return checks


_SUMMARIES = sa.select(*(column for column in runs.c if column.name != "details"))


def search(database: Database, wanted: RunFilter, after: str | None, limit: int) -> list[RunRecord]:
    """Those that follow the run `after`: newest first, unless they are sorted by a figure."""
    with database.reading() as connection:
        labelled = _label_checks(wanted.label_part, database.is_sqlite)
        if not (wanted.bounds or wanted.sort):
            query = _by_id(connection, wanted, after).where(*labelled)
            return [record_of(row) for row in connection.execute(query.limit(limit))]
        ids = connection.scalars(
            _by_figures(connection, wanted, after, labelled).limit(limit)
        ).all()
        found = {row.id: row for row in connection.execute(_SUMMARIES.where(runs.c.id.in_(ids)))}
        return [record_of(found[run_id]) for run_id in ids]


def _by_id(connection: sa.Connection, wanted: RunFilter, before: str | None) -> sa.Select[Any]:
    """Runs are read by the index of the rarest condition, and checked against the others. SQLite
    cannot tell which that is, and by a common one it might read every run."""

    def newest(query: sa.Select[Any], ids: Ids) -> sa.Select[Any]:
        return query.where(*_in_period(wanted, before, ids)).order_by(ids.desc())

    def reach(condition: _Condition) -> str:
        """How far back a fixed number of its runs goes."""
        query = newest(condition.listed(), condition.ids)
        return connection.scalar(query.offset(_PROBED).limit(1)) or ""

    conditions = _conditions(wanted)
    if not conditions:
        return newest(_SUMMARIES, runs.c.id)
    rarest, *others = sorted(conditions, key=reach) if conditions[1:] else conditions
    query = _SUMMARIES.where(rarest.column == rarest.value, *(c.as_check() for c in others))
    if rarest.ids is not runs.c.id:
        query = query.where(rarest.ids == runs.c.id)
    return newest(query, rarest.ids)


def _by_figures(
    connection: sa.Connection, wanted: RunFilter, after: str | None, labelled: list[Check]
) -> sa.Select[Any]:
    """The ids. Where some condition leaves few runs, those are checked and sorted. Otherwise the
    index of figures is read in the order wanted, until the page is full."""
    sorted_by = (wanted.sort or "").removeprefix("-")
    names = list(dict.fromkeys(filter(None, [sorted_by, *(b.name for b in wanted.bounds)])))
    conditions = _conditions(wanted)
    leading = run_headlines.alias()

    def within(index: Any, name: str, by_value: bool) -> list[Check]:
        value = index.c.value if by_value else index.c.value + 0  # which no index holds
        own = (bound for bound in wanted.bounds if bound.name == name)
        return [index.c.name == name, *(RELATIONS[b.relation](value, b.value) for b in own)]

    lists = [condition.listed() for condition in conditions] + [
        sa.select(run_headlines.c.run_id.label("id")).where(*within(run_headlines, name, True))
        for name in (names[1:] if sorted_by else names)
    ]
    few = next((ids for ids in lists if not connection.scalar(ids.offset(_FEW).limit(1))), None)
    ids: Ids = leading.c.run_id
    if few is None:
        query = sa.select(ids).where(*within(leading, names[0], by_value=bool(sorted_by)))
        value: sa.ColumnElement[Any] = leading.c.value
    else:
        ids = few.limit(2 * _FEW).subquery().c.id
        own = sa.select(leading.c.value).where(leading.c.run_id == ids)
        value = own.where(*within(leading, names[0], False)).scalar_subquery()
        query = sa.select(ids).where(value.is_not(None))
    for name in names[1:]:
        other = run_headlines.alias()
        query = query.where(sa.exists().where(other.c.run_id == ids, *within(other, name, False)))
    if checks := [*(condition.as_check() for condition in conditions), *labelled]:
        query = query.where(sa.exists().where(runs.c.id == ids, *checks))
    if not sorted_by:
        return query.where(*_in_period(wanted, after, ids)).order_by(ids.desc())

    falling = sorted_by != wanted.sort
    if after:
        figure = (run_headlines.c.name == sorted_by) & (run_headlines.c.run_id == after)
        reached = connection.scalar(sa.select(run_headlines.c.value).where(figure))
        if reached is None:
            raise InvalidRequestError("is not that of a page in this order", "/query/cursor")
        place = sa.tuple_(value, ids)
        last = (reached, sa.literal(after, runs.c.id.type))
        query = query.where(place < sa.tuple_(*last) if falling else place > sa.tuple_(*last))
    order = (value.desc(), ids.desc()) if falling else (value, ids)
    return query.where(*_in_period(wanted, None, ids)).order_by(*order)
