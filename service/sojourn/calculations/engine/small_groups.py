"""Totals by group that show nobody: the small groups are pooled into one."""

from collections.abc import Collection, Sequence

import numpy as np

from sojourn.calculations.engine.tables import NO_NAME, Column, Labels, Table, TableSpec, labels
from sojourn.core.arrays import Indices

SMALLEST_GROUP = 5
POOLED = "small groups"


def too_small(names: Sequence[str], counts: Indices) -> list[str]:
    """The small groups; and where they are still few together, the next smallest too, since the
    whole less the others would give them away."""
    order = np.argsort(counts, kind="stable")
    small = int((counts < SMALLEST_GROUP).sum())
    if 0 < counts[order[:small]].sum() < SMALLEST_GROUP:
        small += 1
    return [names[place] for place in order[:small].tolist()]


def shows_few(spec: TableSpec, table: Table, small: Collection[str]) -> bool:
    groups = table.columns.get("group") if spec.by_group and len(table) else None
    return isinstance(groups, Labels) and any(name in small for name in groups.names)


def pooled(spec: TableSpec, table: Table, small: Collection[str]) -> Table:
    """Numbers are totals, or are made from them. What describes a small group is left out."""
    groups = table.columns["group"]
    assert isinstance(groups, Labels)
    places, names = labels([POOLED if name in small else name for name in groups.names])
    columns: dict[str, Column] = {**table.columns, "group": Labels(places[groups.codes], names)}
    keys = ("scenario", *spec.keys)
    cells = [own.codes if isinstance(own := columns[key], Labels) else own for key in keys]
    _, first, row = np.unique(
        np.column_stack(cells), axis=0, return_index=True, return_inverse=True
    )
    merged = dict(Table(columns).take(first).columns)
    is_pooled = np.array([own in small for own in groups.names])[groups.codes[first]]
    for name, column in columns.items():
        if name in keys:
            continue
        if isinstance(column, Labels):
            codes, texts = labels([*column.names, NO_NAME])
            merged[name] = Labels(codes[np.where(is_pooled, -1, column.codes[first])], texts)
        elif name in spec.groups:
            merged[name] = np.where(is_pooled, np.nan, column[first])
        else:
            merged[name] = np.bincount(row, column).astype(column.dtype)
    return Table({**merged, **(spec.from_totals(merged) if spec.from_totals else {})})
