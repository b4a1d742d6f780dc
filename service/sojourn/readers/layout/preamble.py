"""Rows of figures that stand above a table, and are no part of it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.readers.notation import age_labels, units
from sojourn.readers.notation.cells import Sheet

_ROWS_SEARCHED = 40
_FEWEST_NUMBERED = 4
_FEWEST_NAMED = 3
_FEWEST_IN_A_RUN = 8
_FIGURE = re.compile(r"-?[0-9][0-9.,]*(e-?[0-9]+)?")


def _numbers_columns(cells: Sequence[str]) -> bool:
    """As 1, 2, 3 ... does under the headings of an official table. Labels may have letters."""
    given = [cell for cell in cells if cell]
    while given and len(given[0]) == 1 and given[0].isalpha():
        given.pop(0)
    numbers = [int(cell) for cell in given if cell.isascii() and cell.isdigit() and len(cell) < 4]
    is_run = len(numbers) == len(given) >= _FEWEST_NUMBERED and (np.diff(numbers) == 1).all()
    return bool(is_run and numbers[0] <= 1)


def _has_figures(cells: Sequence[str]) -> bool:
    return any(map(_FIGURE.fullmatch, cells))


def _named_figures(top: Sequence[Sequence[str]]) -> list[int]:
    """The places of a curve's parameters: figures after a name, above a run of terms."""
    rows = [place for place, cells in enumerate(top) if _has_figures(cells)]
    firsts = [next(filter(None, top[place])) for place in rows]
    named = 0
    for text in firsts:
        is_label = age_labels.is_age(text) or units.years_of_tenor(text) or re.search(r"\d", text)
        if is_label or not text[0].isalpha():
            break
        named += 1
    run = firsts[named : named + _FEWEST_IN_A_RUN]
    if named < _FEWEST_NAMED or len(run) < _FEWEST_IN_A_RUN or not all(map(str.isdecimal, run)):
        return []
    return rows[:named] if (np.diff([*map(int, run)]) > 0).all() else []


def without_preamble(sheet: Sheet, by_term: bool) -> Sheet:
    top = sheet.grid.iloc[:_ROWS_SEARCHED].to_numpy().tolist()
    places = _named_figures(top) if by_term else []
    for place, cells in enumerate(top):
        if _numbers_columns(cells) and any(any(line) for line in top[:place]):
            places.append(place)
        if sum(bool(re.fullmatch(r"[0-9]+[.,][0-9]+|[0-9]{5,}", cell)) for cell in cells) > 1:
            break  # the table has begun
    if not places:
        return sheet
    grid = sheet.grid.copy()
    for place in places:
        line = " ".join(filter(None, top[place]))[:60]
        # Where its first figure may be an age, the file does not prove it.
        doubt = "layout_assumed" if top[place][0].isdigit() else None
        sheet.reading.guess(
            f"the row {line!r} stands above the table, and is no part of it", "cells=", doubt
        )
        grid.iloc[place] = ""
    return replace(sheet, grid=grid)
