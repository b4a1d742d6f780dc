"""Rows of people, sorted into groups by some of their columns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine.tables import NO_NAME, Column, Labels
from sojourn.parameters.kit.schema import FieldError, listing
from sojourn.parameters.types.datasets import as_label

_MOST_COUNTED = 5_000_000  # combinations, up to which counting them is quicker than sorting
ALL = "all"


def labels_of(cells: Any) -> Labels:
    """From a column of a DataFrame, in the order of its values."""
    codes, values = cells.factorize(sort=True)
    names = [*(str(as_label(value)) for value in values.tolist()), NO_NAME]
    return Labels((codes % len(names)).astype(np.int32), names)


class Groups(NamedTuple):
    of_rows: Labels
    """Each row's group, named as `sex=female, class=standard`."""
    parts: dict[str, Labels]
    """By column: each group's value in it."""

    @property
    def columns(self) -> dict[str, Column]:
        """`[group]`, for a grouped table."""
        every = np.arange(len(self.of_rows.names), dtype=np.int32)
        return {"group": Labels(every, self.of_rows.names), **self.parts}


def grouped(columns: Mapping[str, Labels], rows: int) -> Groups:
    codes: Any = np.zeros(rows, dtype=np.int64)
    parts: dict[str, Labels] = {}
    count = 1
    for name, own in columns.items():
        width = len(own.names)
        pairs = codes * width + own.codes
        if count * width <= _MOST_COUNTED:
            met = np.bincount(pairs, minlength=count * width) > 0
            used, codes = np.flatnonzero(met), (np.cumsum(met) - 1)[pairs]
        else:
            used, codes = np.unique(pairs, return_inverse=True)
        parts = {n: Labels(part.codes[used // width], part.names) for n, part in parts.items()}
        parts[name], count = Labels((used % width).astype(np.int32), own.names), len(used)
    texts = [
        np.array([f"{name}={text or ''}" for text in own.names], dtype=object)[own.codes]
        for name, own in parts.items()
    ]
    names = [", ".join(own) for own in zip(*texts, strict=True)] if parts else [ALL]
    return Groups(Labels(codes.astype(np.int32), names), parts)


def require_free(name: str, table: Any, *path: str | int) -> None:
    """`table` is the type of a grouped table's rows."""
    own = [field.alias or column for column, field in table.model_fields.items()]
    if name in own:
        raise FieldError(f"cannot have the name of a result's own column: {listing(own)}", *path)
