"""Telling an extract's policies from the totals, headings and notes that stand among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.core.arrays import Array, Mask
from sojourn.errors import InvalidRequestError
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import vocabulary
from sojourn.readers.notation.cells import Sheet, in_rows

_TOTAL = (
    r"(?i)(?:^|[^a-z])(?:(?:grand|sub)?tota(?:ls?|le|al)|(?:zwischen|gesamt)?summe|(?:ins)?gesamt)"
    r"(?:[^a-z]|$)"
    r"|^(?:sum|average|mean|count)\b| (?:sum|average|count)$"
)
_OF_THE_LIFE = ("age", "birth_date", "issue_age")
_MONEY = ("premium", "instalment", "amount")
_IDS_SAMPLED = 2_000
_ROUNDING = 0.51  # a total may be shown in whole units
_FEWEST_IN_A_SUM = 3  # rows, where nothing but arithmetic shows a total
_MOST_TOTALS_CHECKED = 200
_MOST_NAMED = 5


@dataclass(frozen=True)
class SortedRows:
    policies: Any
    totals: Any
    notes: Any
    """Titles, repeated headings and trailers, from the first policy on."""


def some_rows(sheet: Sheet, rows: Sequence[int]) -> str:
    """For a message. A row's number names nobody."""
    more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    return "; ".join(sheet.place(row) for row in rows[:_MOST_NAMED]) + more


def sorted_rows(sheet: Sheet, found: Sequence[Column], rows: Any) -> SortedRows:
    """`rows` are all that are not empty, below the headings."""
    key = next((column for column in found if column.field == "id"), found[0])
    ids = sheet.cells(key.position, rows)
    lives = [c for c in found if c.field in _OF_THE_LIFE] or [c for c in found if c.numeric]
    ageless = np.ones(len(rows), dtype=bool)
    for column in lives:
        ageless &= ~_has_digits(sheet, column, rows)
    labelled = ids.str.contains(_TOTAL).to_numpy()
    if 3 * labelled.sum() > len(rows) + 3:  # then the word is part of the ids
        labelled = np.zeros(len(rows), dtype=bool)
    odd = ageless | labelled | (ids == "").to_numpy()
    if not odd.any():
        return SortedRows(rows, rows[:0], rows[:0])

    shapes = set(_shapes(ids[~odd].iloc[:: max(len(rows) // _IDS_SAMPLED, 1)]))
    cells = sheet.grid.loc[rows[odd]]
    like_an_id = (
        _shapes(ids[odd]).isin(shapes).to_numpy() if shapes else (ids[odd] != "").to_numpy()
    )
    numbered = like_an_id & ids[odd].str.contains("[0-9]").to_numpy()
    total = np.any([own.str.contains(_TOTAL) for _, own in cells.items()], axis=0)
    total &= ~numbered & (labelled[odd] | ~like_an_id)
    total |= ageless[odd] & (ids[odd] == "").to_numpy() & _has_money(sheet, found, rows[odd])
    heading = (ids[odd] == key.name).to_numpy()
    _require_one_table(sheet, found, cells[ageless[odd] & ~total & ~numbered])
    note = ~total & ageless[odd] & (heading | ~like_an_id)
    left_out = odd.copy()
    left_out[odd] = total | note
    return SortedRows(rows[~left_out], rows[odd][total], rows[odd][note])


def _has_digits(sheet: Sheet, column: Column, rows: Any) -> Mask:
    found: Mask = in_rows(sheet.figures(column.position), rows).to_numpy(copy=True)
    if not found.all():  # a date may start with its month's name
        found[~found] = sheet.cells(column.position, rows[~found]).str.contains("[0-9]")
    return found


def _has_money(sheet: Sheet, found: Sequence[Column], rows: Any) -> Mask:
    money = [_has_digits(sheet, column, rows) for column in found if column.field in _MONEY]
    return np.asarray(np.any([np.zeros(len(rows), dtype=bool), *money], axis=0))


def _shapes(ids: Any) -> Any:
    """`A-9` for `LT-0042`."""
    return ids.str.replace(r"\pL+", "A", regex=True).str.replace(r"[0-9]+", "9", regex=True)


def _require_one_table(sheet: Sheet, found: Sequence[Column], worded: Any) -> None:
    ids = {"id": vocabulary.FIELDS["policies"]["id"]}
    for cells in worded.drop_duplicates().iloc[:_MOST_TOTALS_CHECKED].to_numpy():
        is_heading = sum(map(bool, cells)) > 2 and any(vocabulary.field_of(c, ids) for c in cells)
        if is_heading and any(cells[c.position] not in c.headings for c in found if c.headings):
            raise InvalidRequestError(
                "the file holds several tables with different headings: cells= picks one", "/file"
            )


def warn_of_rows(sheet: Sheet, found: Sequence[Column], rows: SortedRows) -> None:
    reading, policies = sheet.reading, rows.policies
    among = rows.notes[(rows.notes > policies[0]) & (rows.notes < policies[-1])]
    key = next((column for column in found if column.field == "id"), found[0])
    cells = sheet.grid.loc[among]
    worded = np.any([own.str.contains(r"\pL") for _, own in cells.items()], axis=0)
    if (titles := among[worded & (cells[key.position] != key.name)]).size:
        reading.warn(
            "rows_left_out",
            f"text among the policies was passed over ({some_rows(sheet, titles)}): if it says "
            "something of the rows below it, such as their status, give that a column",
        )
    if (hidden := policies.intersection(sheet.marks.hidden_rows)).size:
        reading.warn(
            "rows_hidden",
            f"{len(hidden):,} hidden rows were read like the others ({some_rows(sheet, hidden)}): "
            "delete them if they are not to be valued",
        )
    money = [column for column in found if column.field in _MONEY]
    figures = [sheet.numbers_if_sound(column.position, policies) for column in money]
    sound = [
        (c, np.nan_to_num(own)) for c, own in zip(money, figures, strict=True) if own is not None
    ]
    if sound:
        _check_totals(sheet, found, rows, *sound[0])
        _seek_a_total(sheet, found, policies, np.stack([own for _, own in sound]))


def _check_totals(
    sheet: Sheet, found: Sequence[Column], rows: SortedRows, column: Column, money: Array
) -> None:
    """Each should add up the rows since an earlier total, or those that share a word of its own."""
    totals = rows.totals[-_MOST_TOTALS_CHECKED:]
    stated = sheet.numbers_if_sound(column.position, totals) if totals.size else None
    if stated is None:
        return
    edges = np.append(0, rows.policies.searchsorted(rows.totals))
    so_far = np.append(0, np.cumsum(money))[edges]
    runs = np.append(np.abs(np.subtract.outer(so_far[-len(totals) :], so_far)), money.sum())
    missed = []
    for row, figure in zip(totals, stated.tolist(), strict=True):
        label = " ".join(sheet.grid.loc[row])
        if np.isnan(figure) or re.search("(?i)average|mean|count", label):
            continue
        if np.abs(runs - figure).min() > _ROUNDING:
            groups = _group_sums(sheet, found, rows.policies, money)
            if np.abs(groups - figure).min(initial=np.inf) > _ROUNDING:
                missed.append(row)
                if len(missed) > _MOST_NAMED:
                    break
    if missed:
        sheet.reading.warn(
            "total_differs",
            f"a row was left out as a total ({some_rows(sheet, missed[:_MOST_NAMED])}), but its "
            f"{column.name!r} is not the sum of the policies': some rows may be missing",
        )


def _group_sums(sheet: Sheet, found: Sequence[Column], rows: Any, money: Array) -> Array:
    labels = [c for c in found if not c.numeric and c.field != "id"]
    sums = [np.bincount(sheet.cells(c.position, rows).factorize()[0], money) for c in labels]
    return np.concatenate([np.empty(0), *sums])


def _seek_a_total(sheet: Sheet, found: Sequence[Column], rows: Any, money: Array) -> None:
    """Whether the largest policy, in every column of `money`, is the sum of others."""
    largest = int(money[0].argmax())
    own = money[:, largest]
    if len(rows) <= _FEWEST_IN_A_SUM or own[0] < _FEWEST_IN_A_SUM * 0.8 * np.median(money[0]):
        return
    above = np.cumsum(money[:, :largest][:, ::-1], axis=1)[:, _FEWEST_IN_A_SUM - 1 :]
    sums = [above, money.sum(axis=1, keepdims=True) - own[:, None]]
    for column in (c for c in found if not c.numeric and c.field != "id"):
        cells = sheet.cells(column.position, rows)
        if (alike := (cells == cells.iloc[largest]).to_numpy()).sum() > _FEWEST_IN_A_SUM:
            sums.append((money @ alike - own)[:, None])
    if own[0] and (np.abs(np.hstack(sums) - own[:, None]) < _ROUNDING / 50).all(axis=0).any():
        sheet.reading.warn(
            "total_suspected",
            f"{sheet.place(rows[largest])} was read as a policy, but its money is the sum of other "
            "rows': if it is a total, delete it",
        )
