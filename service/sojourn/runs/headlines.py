"""Runs' headline figures, and the filters that find runs by them."""

import re
from collections.abc import Sequence
from functools import cache
from math import isfinite

from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import InvalidRequestError, hint
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.scenarios import BASE
from sojourn.runs.table_files import load
from sojourn.store import headlines
from sojourn.store.contents import Reader
from sojourn.store.database import Database
from sojourn.store.details import RunDetails
from sojourn.store.runs import RunRecord
from sojourn.store.search import Bound

_CONDITION = re.compile(r"\s*(\w+)\s*(<=|>=|<|>|=)(.*)", re.DOTALL)


@cache
def names_of(kind: str) -> list[str]:
    calculation = CALCULATIONS[kind]
    types = {table.name: table.types for table in calculation.tables}
    figures = calculation.headline.figures
    return list(dict.fromkeys(f.name for f in figures if types[f.table][f.column] is not str))


NAMES = sorted({name for kind in CALCULATIONS for name in names_of(kind)})


def _from_tables(kind: str, details: RunDetails, read: Reader) -> dict[str, float]:
    headline = CALCULATIONS[kind].headline
    entries = (entry for entry in details.tables if entry.name in headline.tables)
    return headline.numbers({entry.name: load(read, entry) for entry in entries}, BASE)


OF_RECORD = headlines.reading_with(_from_tables)


def of_runs(database: Database, records: Sequence[RunRecord]) -> list[dict[str, float]]:
    """Those of a listing, and of release 0.1.0's runs, are in the index alone."""
    lacking = [r for r in records if r.status == "succeeded" and r.details.headline is None]
    names = {name for kind in {record.kind for record in lacking} for name in names_of(kind)}
    indexed = headlines.of_runs(database, [r.id for r in lacking], names) if lacking else {}
    found = []
    for record in records:
        own = record.details.headline or indexed.get(record.id, {})
        found.append({name: own[name] for name in names_of(record.kind) if name in own})
    return found


def require_known(name: str, pointer: str) -> None:
    if name not in NAMES:
        raise InvalidRequestError(
            f"no run has a headline figure {name[:100]!r}{hint(name, NAMES)}; the figures are "
            + listing(NAMES, len(NAMES)),
            pointer,
        )


def number_in(text: str, pointer: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = float("nan")
    if not isfinite(number):
        raise InvalidRequestError(f"{text[:100]!r} is not a plain number, such as 3000", pointer)
    return number


def parts_of(condition: str, example: str) -> tuple[str, str, str]:
    """Its name, its relation and its value."""
    if not (found := _CONDITION.fullmatch(condition)):
        detail = f"must be a name, one of < <= = >= >, and a value, such as {example}"
        raise InvalidRequestError(detail, "/query/where")
    return found[1], found[2], found[3]


def bound_of(condition: str) -> Bound:
    name, relation, value = parts_of(condition, "premium>3000")
    require_known(name, "/query/where")
    return Bound(name, relation, number_in(value, "/query/where"))
