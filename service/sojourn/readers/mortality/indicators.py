"""Life tables whose functions lie one under another, as the WHO's and Eurostat's do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.readers.layout.part import Part
from sojourn.readers.layout.selection import ask_which_rows
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import vocabulary

_MOST_INDICATORS = 30
_EUROSTAT = {"DEATHRATE": "rate"}
"""Elsewhere, "death rate" may be either measure."""


def side_by_side(parts: Sequence[Part]) -> list[Part]:
    """With a column for each function that a column of labels names."""
    return [_side_by_side(part) for part in parts]


def _side_by_side(part: Part) -> Part:
    figures = part.holding("value") or part.holding(None)
    if len(figures) != 1 or any(column.field not in ("value", None) for column in part.values):
        return part
    for label in (name for name in part.labels if name.startswith("=")):
        texts = part.labels[label].unique()
        fields = {text: _field(text) for text in texts} if len(texts) <= _MOST_INDICATORS else {}
        named = {text: field for text, field in fields.items() if field and field != "ignore"}
        if set(named.values()) & {*columns.VALUES, "survivors", "deaths"}:
            return _pivoted(part, figures[0], label, named)
    return part


def _field(text: str) -> str | None:
    if len(text) < 2:
        return None
    field = _EUROSTAT.get(text) or vocabulary.field_of(text, vocabulary.FIELDS["mortality_table"])
    field = field or vocabulary.hinted_field(text, "mortality_table")
    return "person_years" if field == "survivors" and columns.PERSON_YEARS.search(text) else field


def _pivoted(part: Part, figures: Column, label: str, fields: dict[str, str]) -> Part:
    keys = [key for key in ("age", "end", "year") if key in part.labels]
    rest = replace(part, labels=part.labels.drop(columns=label))
    if part.labels.duplicated([label, *keys]).any():
        ask_which_rows([rest], len(part.rows))
        return part
    wanted = part.labels[part.labels[label].isin(list(fields))]
    group = wanted.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    firsts = wanted.index[np.unique(group, return_index=True)[1]]
    width = part.sheet.grid.shape[1]
    rows = np.zeros((len(firsts), width + len(fields)), dtype=int)
    rows[:, :width] = firsts.to_numpy()[:, None]
    rows[group, width + pd.Index(list(fields)).get_indexer(wanted[label])] = wanted.index
    positions = np.append(np.arange(width), np.full(len(fields), figures.position))
    sheet = part.sheet.rearranged(rows, np.broadcast_to(positions, rows.shape))
    values = [
        replace(figures, position=position, headings=(text, *figures.headings), field=field)
        for position, (text, field) in enumerate(fields.items(), width)
    ]
    labels = rest.labels.loc[firsts].set_axis(sheet.grid.index)
    return replace(part, sheet=sheet, values=values, labels=labels)
