"""Some of a result table's rows and columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sojourn.errors import InvalidRequestError, hint
from sojourn.parameters.kit.schema import listing
from sojourn.runs.headlines import number_in, parts_of
from sojourn.store.search import RELATIONS


@dataclass(frozen=True)
class Selection:
    conditions: Sequence[Any]
    columns: list[str]

    @classmethod
    def of(
        cls, types: Mapping[str, str], where: Sequence[str], columns: Sequence[str]
    ) -> "Selection":
        """Each of `columns` may be several names, with commas between them."""
        names = [name.strip() for given in columns for name in given.split(",")]
        for name in names:
            _require_column(name, types, "/query/columns")
        return cls([_condition(text, types) for text in where], list(dict.fromkeys(names or types)))

    def applied(self, rows: Any) -> Any:
        """To an Arrow table."""
        for condition in self.conditions:
            rows = rows.filter(condition)
        return rows.select(self.columns)


def _require_column(name: str, types: Mapping[str, str], pointer: str) -> None:
    if name not in types:
        detail = f"the table has no column {name[:100]!r}{hint(name, types)}; it has "
        raise InvalidRequestError(detail + listing(types, 50), pointer)


def _condition(text: str, types: Mapping[str, str]) -> Any:
    name, relation, value = parts_of(text, "age>=80")
    _require_column(name, types, "/query/where")
    column = pc.field(name)
    if relation == "=" and not value:
        return column.is_null()
    if types[name] in ("float", "int"):
        return RELATIONS[relation](column.cast(pa.float64()), number_in(value, "/query/where"))
    if relation != "=":
        raise InvalidRequestError(f"{name!r} is not a number, so only = applies", "/query/where")
    if types[name] == "bool" and value not in ("true", "false"):
        raise InvalidRequestError(f"{name!r} is true or false", "/query/where")
    return column.cast(pa.string()) == value
