"""The run of ages down a table. What lies beyond it is a note, and what spans it a total."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import age_labels, units, vocabulary
from sojourn.readers.notation.cells import Sheet

_MOST_NOTES = 5
_CODE = 888
_ROUNDED_TOTAL = 0.005


def continued(cells: Any) -> Any:
    """An empty cell repeats the one above it, as under a merged label."""
    empty = cells == ""
    return cells.mask(empty).ffill().fillna("") if empty.any() else cells


def with_ages(
    sheet: Sheet, labels: Any, anchor: Column, values: Sequence[Column], keys: dict[str, Column]
) -> Any:
    """The rows that have an age, or ought to: where it cannot be read, it is NaN."""
    texts = sheet.cells(anchor.position, labels.index)
    unused = texts == ""
    for column in values if unused.any() else ():  # the shorter of two halves, side by side
        unused &= sheet.missing(column.position, labels.index)
    if keys.keys() & {"from", "state", "duration"}:
        texts = continued(texts)
    elif len(texts) > _MOST_NOTES and (nameless := (texts == "") & ~unused).any():
        unused |= texts.index.isin(_nameless_totals(sheet, texts.index[~unused], nameless, values))
    codes, distinct = pd.factorize(texts)
    bands = age_labels.bands(list(distinct))
    others = [text for text in distinct if text not in bands]
    unknown = [text for text in others if age_labels.is_unknown(text)]
    if unknown:
        sheet.reading.warn("rows_left_out", f"rows whose age is {unknown[0]!r} were left out")
    unused |= texts.isin(_no_ages(sheet, texts, bands, unknown))
    if "sex" not in labels and (sexes := {t: s for t in others if (s := vocabulary.sex_in(t))}):
        # Each sex's total heads its own ages.
        labels = labels.assign(sex=texts.map(sexes).ffill().fillna("both"))
        unused |= texts.isin(sexes)
    if others:
        unused |= texts.isin([*unknown, *filter(age_labels.is_all_ages, others)])
    unused |= texts.index.isin(_notes_below(sheet, texts[~unused], bands))
    if totals := _totals(sheet, texts, bands, values):
        unused |= texts.isin(totals)
    if guessed := [
        text for text in bands if not age_labels.is_age(text) and not age_labels.is_open(text)
    ]:
        taken = (
            f"{guessed[-1][:100]!r} was taken as from age {bands[guessed[-1]][0]:g}, by its place"
        )
        sheet.reading.guess(taken, "renaming it")
    ages = np.array([bands.get(text, (np.nan, np.nan)) for text in distinct])[codes]
    ages /= units.periods_a_year(sheet.reading, "age", anchor.headings[:1])
    ages = _from_middles(sheet, ages)
    kept = ~unused.to_numpy() & sheet.reading.options.within_ages(ages[:, 0])
    if sheet.reading.options.ages:
        sheet.reading.account["ages"] = sheet.reading.options.ages
    return labels.assign(age=ages[:, 0], end=ages[:, 1])[kept]


def _nameless_totals(sheet: Sheet, rows: Any, nameless: Any, values: Sequence[Column]) -> Any:
    """A first or last row without an age, whose figures are the sums of all the others."""
    for row in (own for own in (rows[0], rows[-1]) if nameless[own]):
        own = [c for c in values if sheet.figures(c.position)[row]]
        figures = sheet.numbers_if_sound(own[0].position, rows) if own else None
        if figures is not None and np.isclose(
            2 * figures[rows.get_loc(row)], np.nansum(figures), rtol=_ROUNDED_TOTAL
        ):
            sheet.reading.guess(f"{sheet.place(row)} is the total of the others", "cells=")
            return [row]
    return []


def _from_middles(sheet: Sheet, ages: Any) -> Any:
    """`[row, first or end]`. Groups of five years may be named 2, 7, 12 or 62.5, 67.5, 72.5. Whole
    ages that start later may as well be meant as they stand."""
    own, options = np.unique(ages[~np.isnan(ages[:, 0]), 0]), sheet.reading.options
    if len(own) <= _MOST_NOTES or not np.isnan(ages[:, 1]).all() or own[0] % 5 not in (2, 2.5):
        return ages
    if (np.diff(own[:-1]) != 5).any() or own[-1] // 5 == own[-2] // 5 or options.step:
        return ages
    is_mortality = options.type == "mortality_table"
    if options.type in ("improvement_table", "transition_table") or (is_mortality and own[0] > 5):
        return ages
    if own[0] > 5 and own[0] % 1 == 0:
        message = f"groups were taken to start at ages such as {own[1]:g}, which may be middles"
        sheet.reading.warn("layout_assumed", message)
        return ages
    taken = f"ages such as {own[1]:g} were taken as the middles of groups of five years"
    sheet.reading.guess(taken, "step=5", "layout_assumed")
    return np.column_stack([ages[:, 0] // 5 * 5, ages[:, 1]])


def _no_ages(
    sheet: Sheet, texts: Any, bands: Mapping[str, Any], unknown: Sequence[str]
) -> list[str]:
    """A code such as 999, or words that recur in each of a file's tables, as a summary's do."""
    firsts = sorted(first for first, _ in bands.values())
    is_coded = len(firsts) > _MOST_NOTES and firsts[-1] >= _CODE and firsts[-2] < _CODE / 5
    found = [text for text in bands if is_coded and bands[text][0] == firsts[-1]]
    for text, count in texts.value_counts().items() if len(bands) > _MOST_NOTES else ():
        if count == 1 or text in bands or text in unknown:
            continue
        in_words = re.fullmatch(r"[^0-9]{4,}", text) and not vocabulary.sex_in(text)
        if in_words and not age_labels.is_all_ages(text):
            found.append(text)
    if found:
        sheet.reading.warn("rows_left_out", f"rows whose age is {found[0][:100]!r} were left out")
    return found


def _notes_below(sheet: Sheet, texts: Any, bands: Mapping[str, Any]) -> Any:
    """The last rows, where they start with a word and do not carry on the ages. A mistyped age
    starts with a digit."""
    tail = texts.iloc[-_MOST_NOTES - 1 :].tolist()
    ages = [bands.get(text, (np.nan,))[0] for text in tail]
    count = len(tail)
    if count > 2 and _is_a_remark(*(sheet.grid.loc[row].tolist() for row in texts.index[-2:])):
        count -= 1
    while count > 2 and tail[count - 1][:1].isalpha():
        text, age = tail[count - 1], ages[count - 1]
        is_like_an_age = text in bands and (age >= ages[count - 2] or not tail[0][:1].isdigit())
        if is_like_an_age or (texts == text).sum() > 1:
            break
        count -= 1
    below = texts.iloc[len(texts) - len(tail) + count :]
    if not any(text in bands for text in tail[:count]):
        return texts.index[:0]
    sheet.reading.rows_of_notes += below.index.tolist()
    lines = (" ".join(filter(None, sheet.grid.loc[row]))[:200] for row in below.index)
    sheet.reading.account["skipped"] += [
        own for own in lines if own not in sheet.reading.account["skipped"]
    ]
    return below.index


def _is_a_remark(above: Sequence[str], row: Sequence[str]) -> bool:
    """Words and one figure, which may fall among the ages, under a longer row of figures."""
    filled, filled_above = (sum(map(bool, cells)) for cells in (row, above))
    return (
        row[0][:1].isalpha()
        and above[0][:1].isdigit()
        and not row[-1]
        and filled == 2 < filled_above
    )


def _totals(
    sheet: Sheet, texts: Any, bands: Mapping[str, Any], values: Sequence[Column]
) -> list[str]:
    """The labels of groups that several others make up. They are only checked."""
    firsts, ends = np.array(list(bands.values()), dtype=float).reshape(-1, 2).T
    totals = []
    for text, (first, end) in bands.items():
        inside = (
            (firsts >= first)
            & (firsts < end)
            & ~(ends > end)
            & ~((firsts == first) & (ends == end))
        )
        # A mortality table may fill in either an open group, or the ages within it.
        is_optional = (
            sheet.reading.options.type == "mortality_table"
            and end == np.inf
            and first > firsts.min()
        )
        if inside.sum() > 1 and firsts[inside].min() == first and not is_optional:
            totals.append(text)
            sheet.reading.guess(f"the row {text!r} is a total of others", "leaving those out")
    for text in totals:
        first, end = bands[text]
        parts = [own for own in bands if own not in totals and first <= bands[own][0] < end]
        for column in values if sheet.reading.options.type == "population_table" else ():
            whole, each = (
                sheet.numbers_if_sound(column.position, texts.index[texts.isin(own)])
                for own in ([text], parts)
            )
            if (
                whole is not None
                and each is not None
                and abs(np.nansum(each) - np.nansum(whole))
                > _ROUNDED_TOTAL * np.nansum(whole) + len(each)
            ):
                message = f"in {column.name[:100]!r}, the row {text!r} is not the sum of its ages"
                sheet.reading.warn("total_left_out", f"{message}, and was left out")
    return totals
