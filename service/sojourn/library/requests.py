"""A request that holds DataFrames, results and readings, as one that holds JSON alone."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from sojourn.errors import InvalidRequestError, pointer_to
from sojourn.library import frames
from sojourn.library.readings import Reading
from sojourn.library.results import Result
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.parameters.catalogue import DATASETS
from sojourn.parameters.kit.annotations import (
    annotation_at,
    fields_of,
    item_shape,
    row_shape,
    shapes_of,
    type_name,
)
from sojourn.parameters.kit.schema import LONGEST_TEXT, Parameter
from sojourn.parameters.types.datasets import Dataset

if TYPE_CHECKING:
    from pandas import DataFrame

Path = tuple[str | int, ...]
_PLAIN = (str, int, float, type(None))


@dataclass(frozen=True)
class Destination:
    """Where a request is computed."""

    keep: Callable[[Dataset], str]
    """Takes more people than a request can hold, and gives a name by which to refer to them."""
    server: str | None = None


def as_body(shape: type[BaseModel] | None, request: Any, destination: Destination) -> bytes:
    """`shape` is None for a calculation that only a later server knows."""
    try:
        document = _Writer(shape, destination).written(request, ())
        return json.dumps(document, default=_plain).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidRequestError(f"the request cannot be written as JSON: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, date):
        return value.isoformat()[: len("YYYY-MM-DD")]
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


class _Writer:
    def __init__(self, shape: type[BaseModel] | None, destination: Destination):
        self._shape, self._destination = shape, destination
        self._holders: list[Any] = []
        """The objects and lists that lead to the value being written."""

    def written(self, value: Any, path: Path) -> Any:
        if isinstance(value, Result):
            return self._result(value, path)
        if isinstance(value, Reading):
            value = self._reading(value)
        if frames.is_frame(value):
            return self._frame(value, path)
        if isinstance(value, Mapping):
            if frames.is_frame(value.get("rows")) and value.get("type") in DATASETS:
                return self._people(value, (*path, "rows"))
            self._holders.append(value)
            value = {
                key: item if isinstance(item, _PLAIN) else self.written(item, (*path, key))
                for key, item in value.items()
            }
            self._holders.pop()
        elif isinstance(value, list | tuple) and path[-1:] != ("rows",):
            self._holders.append(value)
            value = [self.written(item, (*path, index)) for index, item in enumerate(value)]
            self._holders.pop()
        return value

    def _annotation(self, path: Path) -> Any:
        annotation: Any = self._shape
        for place, (holder, key) in enumerate(zip(self._holders, path, strict=True)):
            overrides = place == 2 and path[0] == "scenarios" and key == "overrides"
            annotation = self._shape if overrides else annotation_at(annotation, holder, key)
        return annotation

    def _result(self, result: Result, path: Path) -> Any:
        if result.server and result.server == self._destination.server:
            return {"run": result.run_id}
        shapes = shapes_of(self._annotation(path), result.request)
        if shapes and not issubclass(shapes[0], Parameter):  # it takes what a run was given
            own = fields_of(shapes[0])
            return self.written({k: v for k, v in result.request.items() if k in own}, path)
        if result.product is None:
            detail = f"this {result.calculation} result made no model or table"
            raise InvalidRequestError(detail, pointer_to(path))
        return result.product

    def _reading(self, table: Reading) -> dict[str, Any]:
        if table.server and table.server == self._destination.server:
            return {"ref": table.ref}
        warnings = [
            {"code": warning["code"], "message": warning["message"][:LONGEST_TEXT]}
            for warning in table.warnings
        ]
        return {**table, "source_warnings": warnings} if warnings else dict(table)

    def _frame(self, frame: "DataFrame", path: Path) -> Any:
        annotation = self._annotation(path)
        pointer = pointer_to(path)
        tables = [shape for shape in shapes_of(annotation) if row_shape(shape)]
        if item_shape(annotation) or not tables:
            return frames.as_rows(frame, item_shape(annotation), pointer)
        if issubclass(tables[0], Dataset):
            return self._people({"type": type_name(tables[0]), "rows": frame}, path)
        headings = {*frame.columns, *frame.index.names}

        def fit(table: type[BaseModel]) -> tuple[int, int]:
            fields = fields_of(row_shape(table) or table)
            return len(headings & fields.keys()), -len(fields)

        table = max(tables, key=fit)
        needed = [
            n
            for n, f in table.model_fields.items()
            if f.is_required() and n not in ("type", "rows")
        ]
        if needed:
            raise InvalidRequestError(
                f"a {type_name(table)} also needs its {' and '.join(needed)}: give "
                f'{{"type": "{type_name(table)}", "{needed[0]}": ..., "rows": frame}}, or '
                f'sojourn.read(frame, type="{type_name(table)}")',
                pointer,
            )
        return {"type": type_name(table), "rows": frames.as_rows(frame, row_shape(table), pointer)}

    def _people(self, table: Mapping[str, Any], path: Path) -> dict[str, Any]:
        fields = {name: value for name, value in table.items() if name != "rows"}
        kind = DATASETS[table["type"]]
        dataset = frames.as_dataset(table["rows"], kind, pointer_to(path))
        if len(dataset.frame) <= MOST_ROWS_INLINE:
            return fields | {"rows": dataset.row_documents()}
        return {"ref": self._destination.keep(kind.with_fields(dataset.frame, fields))}
