"""DataFrames as a request's rows."""

import sys
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from sojourn.errors import InvalidRequestError, hint
from sojourn.parameters.kit.annotations import alternatives, fields_of, row_shape, type_name
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.datasets import Dataset, as_label

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_LARGEST = 1e15  # as for any number in a request


def is_frame(value: Any) -> bool:
    """Without loading pandas for a caller who has not."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def of_rows(rows: Sequence[Mapping[str, Any]]) -> "DataFrame":
    """With the items of a row's `covariates`, or the like, as columns of their own."""
    import pandas as pd

    flat = []
    for row in rows:
        cells = {name: cell for name, cell in row.items() if not isinstance(cell, dict)}
        for further in (cell for cell in row.values() if isinstance(cell, dict)):
            cells = cells | further | cells
        flat.append(cells)
    return pd.DataFrame(flat)


def _plain(frame: "DataFrame", fields: Collection[str], pointer: str) -> "DataFrame":
    """With text for headings, and an index that holds a field as a column."""
    held = [name for name in frame.index.names if name in fields and name not in frame.columns]
    frame = (frame.reset_index(held) if held else frame).rename(columns=str)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InvalidRequestError(f"the DataFrame has two columns called {twice!r}", pointer)
    return frame.reset_index(drop=True)


def as_rows(frame: "DataFrame", shape: type[BaseModel] | None, pointer: str) -> list[Any]:
    """A missing value leaves its field out. pandas holds whole numbers as floats beside one."""
    fields = fields_of(shape) if shape else {}
    frame = _plain(frame, fields, pointer)
    rows: list[dict[str, Any]] = [{} for _ in range(len(frame))]
    for name, column in frame.items():
        kinds = alternatives(fields.get(str(name), float))
        is_fractional = float in kinds
        if str in kinds and not {int, float} & set(kinds) and column.dtype.kind in "if":
            column = _texts(column)  # numbered states
        for row, value, given in zip(rows, column.tolist(), column.notna().tolist(), strict=True):
            if given:
                is_whole = isinstance(value, float) and value.is_integer() and not is_fractional
                row[str(name)] = int(value) if is_whole else value
    return rows


def as_dataset(frame: "DataFrame", kind: type[Dataset], pointer: str, **fields: Any) -> Dataset:
    """A column that is not a field of the rows is a covariate, an attribute or an answer."""
    import pandas as pd

    shape = row_shape(kind)
    assert shape is not None
    frame = _plain(frame, shape.model_fields, pointer)
    for name, field in shape.model_fields.items():
        if field.is_required() and name not in frame:
            raise InvalidRequestError(
                f"the DataFrame has no column {name!r}{hint(name, frame.columns)}; it has "
                f"{listing(frame.columns)}. Rename one, or use sojourn.read with column=",
                pointer,
            )
        if field.is_required() and frame[name].isna().any():
            row = int(frame[name].isna().argmax())
            raise InvalidRequestError("this field is required", f"{pointer}/{row}/{name}")
    if kind.others in frame:
        nested = [cell if isinstance(cell, dict) else {} for cell in frame[kind.others]]
        frame = _plain(
            pd.concat([frame.drop(columns=kind.others), pd.DataFrame(nested)], axis=1), (), pointer
        )
    # A column that was an attribute before a field took its name is both, if it fits the field.
    unfit = {n for n in kind.numbers if n in kind.once_attributes and not _is_numeric(frame, n)}
    own: dict[str, Any] = {name: _texts(frame[name]) for name in kind.texts if name in frame}
    for name in (n for n in kind.numbers if n in frame and n not in unfit):
        own[name] = (_days if name in kind.dates else _numbers)(frame[name], pointer)
    for name in sorted(set(frame.columns) - (set(own) - set(kind.once_attributes))):
        column = frame[name].infer_objects()
        is_number = pd.api.types.is_numeric_dtype(column)
        is_number &= not (kind.dates and pd.api.types.is_bool_dtype(column))
        own[f"{kind.others}.{name}"] = _numbers(column, pointer) if is_number else _texts(column)
    content = pd.DataFrame(own).dropna(axis="columns", how="all")
    return kind.from_frame(content, **fields | {"type": type_name(kind)})


def _is_numeric(frame: "DataFrame", name: str) -> bool:
    return name in frame and frame[name].dropna().infer_objects().dtype.kind in "biuf"


def _texts(column: "Series[Any]") -> "Series[str]":
    if column.dtype != "str":
        column = column.astype(object).map(as_label, na_action="ignore").astype("str")
    return column.mask(column == "")


def _numbers(column: "Series[Any]", pointer: str) -> "Series[float]":
    import pandas as pd

    if column.dtype.kind in "mM":
        detail = "holds dates or durations: give years, or use sojourn.read, which reads dates"
        raise InvalidRequestError(detail, f"{pointer}/0/{column.name}")
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if (bad := column.notna() & ~(numbers.abs() <= _LARGEST)).any():
        row = int(bad.argmax())
        detail = f"must be a finite number, not {str(column.iloc[row])[:50]!r}"
        raise InvalidRequestError(detail, f"{pointer}/{row}/{column.name}")
    return numbers


def _days(column: "Series[Any]", pointer: str) -> "Series[float]":
    import pandas as pd

    written = _texts(column.astype("str").mask(column.isna())).str.slice(0, len("YYYY-MM-DD"))
    dates = pd.to_datetime(written, format="%Y-%m-%d", errors="coerce")
    if (bad := written.notna() & dates.isna()).any():
        detail = "must be a date, or YYYY-MM-DD; sojourn.read reads other forms"
        raise InvalidRequestError(detail, f"{pointer}/{bad.argmax()}/{column.name}")
    return (dates - pd.Timestamp("1970-01-01")).dt.days.astype(float)


def flat(dataset: Dataset) -> "DataFrame":
    """Its frame, with its further columns under their own names."""
    frame = dataset.with_dates_written()
    frame = frame.rename(columns=lambda name: name.removeprefix(f"{dataset.others}."))
    return frame.loc[:, ~frame.columns.duplicated()]
