"""From a sheet's cells to a rectangle whose ages run down and whose cells each hold one thing."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.spellings import SUPERSCRIPTS
from sojourn.parameters.types.extract_words import DATE
from sojourn.readers.notation import age_labels, units, vocabulary
from sojourn.readers.notation.cells import Sheet

HEADING_ROWS = 40
"""How far down the first heading is looked for."""
_FEWEST_AGES = 3
_CODES = r"\b(index|code|id)\b"
_LONG_HEADINGS = {"population_table": ["age", "count"], "spot_curve": ["term", "rate"]}
_MOST_TURNED = 1_000  # rows, each of which becomes a column
_WIDEST_BAND = 25  # years
_FLAGS = (
    r" (?:[bcdefnprsuz]{1,3}|\([a-z]\))$| ?[*\x{2020}\x{2021}]{1,3}$"
    rf"| ?[{SUPERSCRIPTS}]+\)?$"
)
"""Marks such as provisional or estimated. Not a, m or y, which stand for years and months."""


def cropped(sheet: Sheet) -> Sheet:
    """To the option `cells`."""
    if not sheet.reading.options.cells:
        return sheet
    (top, left), (bottom, right) = map(_corner, sheet.reading.options.cells.split(":"))
    height, width = sheet.grid.shape
    top = top or 1
    bottom = min(bottom or height, height)
    right = min(right, width - 1)
    if top > bottom or left > right:
        raise InvalidRequestError(
            f"holds no cell of the sheet, which has {height:,} rows and {width:,} columns; "
            "give the top left corner first",
            "/query/cells",
        )
    sheet.reading.account["cells"] = sheet.reading.options.cells
    # Cells outside are emptied, so that the others keep their row numbers and letters.
    grid = sheet.grid.iloc[:bottom, : right + 1].copy()
    grid.iloc[: top - 1] = ""
    grid.iloc[:, :left] = ""
    return replace(sheet, grid=grid)


def _corner(name: str) -> tuple[int, int]:
    """Its row, which is 0 if it is not given, and its column."""
    letters = name.rstrip("0123456789")
    column = 0
    for letter in letters.upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(name[len(letters) :] or 0), column - 1


def with_compound_split(sheet: Sheet) -> Sheet:
    """Eurostat packs its labels into the first column, as `freq,sex,age,geo\\TIME_PERIOD`."""
    first = sheet.grid[0]
    heading = first.iloc[0]
    if not re.fullmatch(r"\w+(,\w+)+\\\w+", heading):
        return sheet
    width = heading.count(",") + 1
    if not first[first != ""].str.count(",").eq(width - 1).all():
        return sheet
    columns = np.concatenate([np.zeros(width, dtype=int), np.arange(1, sheet.grid.shape[1])])
    sheet.reading.limits.check("max_cells", len(first) * len(columns), "cells", "/file")
    labels = first.str.replace(r"\\.*", "", regex=True).str.split(",", expand=True).fillna("")
    grid = pd.concat(
        [labels.astype("str"), sheet.grid.iloc[:, 1:]], axis="columns", ignore_index=True
    )
    rows, columns = np.broadcast_arrays(sheet.grid.index.to_numpy()[:, None], columns)
    return replace(sheet, grid=grid, origins=(rows, columns))


def without_flags(sheet: Sheet) -> Sheet:
    columns: dict[Any, Any] = {}
    marked = sheet.scan.matching(rf"(:|-?[0-9][0-9.,]*)({_FLAGS.replace('$', '')})")
    for column, flagged in zip(map(int, sheet.grid.columns), marked, strict=True):
        if flagged.any():
            cells = sheet.grid[column]
            columns[column] = cells.mask(
                flagged, cells[flagged].str.replace(_FLAGS, "", regex=True)
            )
            example = cells[flagged].iloc[0]
    if not columns:
        return sheet
    sheet.reading.warn(
        "flags_dropped",
        f"marks after figures, as in {example!r}, were left out: see the publisher's notes",
    )
    grid = pd.DataFrame(dict(sheet.grid.items()) | columns)
    return replace(sheet, grid=grid)


def with_ages_down(sheet: Sheet, by_age: bool) -> Sheet:
    """Turned as the option `transpose` says, or else where a row holds the ages."""
    wanted = sheet.reading.options.transpose
    heading = _row_of_ages(sheet) if by_age and wanted is not False else None
    if heading is None and not wanted:
        return sheet
    if not wanted:
        sheet.reading.guess(f"ages run across row {heading}", "transpose=false")
    sheet.reading.account["transposed"] = True
    by_labels = (
        heading
        and sheet.reading.options.type == "population_table"
        and _has_several_labels(sheet, heading)
    )
    if heading is not None and (by_labels or len(sheet.grid) - heading > _MOST_TURNED):
        return one_figure_to_a_row(
            sheet, heading, _age_columns(sheet.grid.iloc[heading - 1].tolist())
        )
    if heading is not None:
        return _turned_tables(sheet, heading)
    if len(sheet.grid) > _MOST_TURNED:
        detail = f"more than {_MOST_TURNED:,} rows cannot be turned: choose some with cells="
        raise InvalidRequestError(detail, "/query/transpose")
    rows, columns = np.meshgrid(sheet.grid.index, sheet.grid.columns)
    return sheet.rearranged(rows, columns)


def _age_columns(cells: Sequence[str]) -> list[int]:
    """The columns in which a row ends with rising ages. A total after them is passed over."""
    found: list[int] = []
    following = np.nan
    for column in reversed([place for place, cell in enumerate(cells) if cell]):
        label = age_labels.label_of(cells[column])
        is_no_age = age_labels.is_all_ages(cells[column]) or age_labels.is_unknown(cells[column])
        if label is None and not found and is_no_age:
            continue
        if label is None and not found and age_labels.is_open(cells[column]):
            found, following = [column], np.nan
            continue
        if label is None:
            break
        if label.first % 1 or label.first >= following:
            return []
        if following - label.first > _WIDEST_BAND and np.isnan(label.end):
            return []
        found.insert(0, column)
        following = label.first
    return found if len(found) >= _FEWEST_AGES else []


def _row_of_ages(sheet: Sheet) -> int | None:
    """The first row with several figures, if they are ages and no column beside them is."""
    top = sheet.grid.iloc[:HEADING_ROWS].to_numpy().tolist()
    for row, cells in enumerate(top, 1):
        filled = [cell for cell in cells if cell]
        if sum(bool(re.search(r"\d", cell)) for cell in filled) < _FEWEST_AGES:
            if len(filled) > 2 and any(
                vocabulary.field_of(c, {"age": vocabulary.AGE}) for c in filled
            ):
                return None  # a heading row of the usual kind
            continue
        columns = _age_columns(cells)
        if not columns:
            return None
        beside = [
            [below[column] for below in top[row:]]
            for column in range(columns[0])
            if not re.search(_CODES, vocabulary.plain(cells[column]))
        ]
        has_ages = any(2 * sum(map(age_labels.is_age, c)) > sum(map(bool, c)) for c in beside)
        above = (cell for line in top[: row - 1] for cell in line[: columns[0] + 1] if cell)
        headed = columns[0] == 0 and any(
            vocabulary.field_of(c, {"age": vocabulary.AGE}) for c in above
        )
        return None if has_ages or headed or not top[row:] else row
    return None


def _has_several_labels(sheet: Sheet, heading: int) -> bool:
    headings = sheet.grid.iloc[heading - 1].tolist()
    before = headings[: _age_columns(headings)[0]]
    return sum(bool(own) and not re.search(_CODES, vocabulary.plain(own)) for own in before) > 1


def with_terms_down(sheet: Sheet) -> Sheet:
    """For curves with a row for each date, and a column for each term."""
    if sheet.reading.options.transpose is not None:
        return sheet
    for row, cells in enumerate(sheet.grid.iloc[:HEADING_ROWS].to_numpy().tolist(), 1):
        terms = [place for place, cell in enumerate(cells) if units.years_of_tenor(cell)]
        if len(terms) >= _FEWEST_AGES and terms[0]:
            sheet.reading.guess(f"terms run across row {row}", "transpose=false")
            return one_figure_to_a_row(sheet, row, terms)
        if terms := _numbers_over_dates(sheet, row):
            sheet.reading.guess(f"terms run across row {row}", "transpose=false")
            unit = units.period_in(cells[terms[0] - 1]) or "years"
            grid = sheet.grid.copy()
            grid.iloc[: row - 1], grid.iloc[row - 1, terms[0] - 1] = "", "date"
            long = one_figure_to_a_row(replace(sheet, grid=grid), row, terms)
            long.grid.iloc[0, -2] = f"term ({unit})"
            return long
    return sheet


def with_policy_years_down(sheet: Sheet) -> Sheet:
    """For lapses with a row for each product, and a column for each year from the first."""
    heading = _row_of_ages(sheet) if sheet.reading.options.transpose is None else None
    if heading is None:
        return sheet
    cells = sheet.grid.iloc[heading - 1].tolist()
    years = _age_columns(cells)
    if not years[0] or [cells[own] for own in years[:2]] not in (["0", "1"], ["1", "2"]):
        return sheet
    sheet.reading.guess(f"policy years run across row {heading}", "transpose=false")
    unit = units.period_in(" ".join(cells[: years[0]])) or "years"
    return _turned_tables(sheet, heading, f"duration ({unit})")


def _numbers_over_dates(sheet: Sheet, row: int) -> list[int]:
    """The columns of a row of rising numbers, under whose first cell there are dates."""
    cells = sheet.grid.iloc[row - 1].tolist()
    terms = [p for p, cell in enumerate(cells) if re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?", cell)]
    if len(terms) < _FEWEST_AGES or not terms[0] or any(cells[terms[-1] + 1 :]):
        return []
    below = sheet.grid.iloc[row : row + HEADING_ROWS, terms[0] - 1]
    is_heading = not re.search(r"[0-9]", cells[terms[0] - 1])
    rises = (np.diff([float(cells[place]) for place in terms]) > 0).all()
    return terms if is_heading and rises and below.str.match(DATE).any() else []


def one_figure_to_a_row(
    sheet: Sheet, heading: int, ages: list[int], groups: Sequence[str] = ()
) -> Sheet:
    """For a long table, such as one of every country and year. Its labels stay columns. `groups`
    are the words that go with each of the `ages`."""
    headings = sheet.grid.iloc[heading - 1].tolist()
    labels = [
        column
        for column in range(ages[0])
        if headings[column] and not re.search(_CODES, vocabulary.plain(headings[column]))
    ]
    is_grouped = len(set(groups)) > 1
    labels += ages[:1] * is_grouped
    has_figures = np.any([sheet.figures(column).to_numpy() for column in ages], axis=0)
    has_figures &= ~sheet.grid[ages[-1]].str.match(DATE).to_numpy()  # as of publication
    data = np.flatnonzero(has_figures[heading:]) + heading + 1
    sheet.reading.limits.check(
        "max_cells", len(data) * len(ages) * (len(labels) + 2), "cells", "/file"
    )
    rows = np.repeat(data, len(ages))[:, None].repeat(len(labels) + 2, axis=1)
    rows[:, -2] = heading
    columns = np.tile([[*labels, age, age] for age in ages], (len(data), 1))

    if sheet.reading.options.type == "spot_curve" and not sheet.figures(0)[data].any():
        # With neither a figure for its date nor a rate, a row would be taken for a title.
        given = np.column_stack([sheet.figures(column) for column in ages])[data - 1].ravel()
        rows, columns = rows[given], columns[given]
        if not given.all():
            sheet.reading.warn("rows_left_out", "any terms without a rate were left out")
    above = sheet.grid.iloc[: heading - 1].to_numpy() != ""
    titled = np.flatnonzero(above.any(axis=1))
    top_rows = np.zeros((len(titled) + 1, rows.shape[1]), dtype=np.intp)
    top_columns = top_rows.copy()
    top_rows[:-1, 0] = titled + 1
    top_columns[:-1, 0] = above[titled].argmax(axis=1)
    top_rows[-1, :-2], top_columns[-1, :-2] = heading, labels
    long = sheet.rearranged(np.vstack([top_rows, rows]), np.vstack([top_columns, columns]))
    long.grid.iloc[: len(titled), 0] = [" ".join(filter(None, sheet.grid.iloc[n])) for n in titled]
    kind = str(sheet.reading.options.type)
    long.grid.iloc[len(titled), -2:] = _LONG_HEADINGS.get(kind, ["age", "value"])
    if is_grouped:
        long.grid.iloc[len(titled) :, -3] = [
            "group",
            *map(dict(zip(ages, groups, strict=True)).get, columns[:, -1]),
        ]
    elif groups and len(groups[0]) > 1:  # they may give the measure, or a scale
        long.grid.iloc[len(titled), -1] = groups[0]
    return long


def _turned_tables(sheet: Sheet, heading: int, corner: str = "age") -> Sheet:
    """Each run of rows under the ages becomes a table. Titles and notes stay where they are."""
    cells = sheet.grid.to_numpy()
    ages = _age_columns(cells[heading - 1])
    labels = [column for column in range(ages[0]) if (cells[heading:, column] != "").any()]
    has_figures = np.any([sheet.figures(column).to_numpy() for column in ages], axis=0)
    repeats = (cells[:, ages] == cells[heading - 1, ages]).all(axis=1)
    is_data = has_figures & ~repeats & (np.arange(len(cells)) >= heading)

    lines: list[list[tuple[int, int]]] = []
    corners, titles = [], {}
    run: list[int] = []
    for row in range(1, len(cells) + 2):
        if row <= len(cells) and is_data[row - 1]:
            run.append(row)
            continue
        filled = np.flatnonzero(cells[row - 1] != "").tolist() if row <= len(cells) else []
        if run and (len(filled) or row > len(cells)):
            lines += [[(0, 0), *((r, column) for r in run)] for column in labels] or [[(0, 0)]]
            corners.append(len(lines))
            lines += [[(heading, column), *((r, column) for r in run)] for column in ages]
            run = []
        if len(filled) and not repeats[row - 1]:
            lines.append([(row, int(filled[0]))])
            titles[len(lines)] = " ".join(cells[row - 1, filled])
    width = max(map(len, lines), default=1)
    sheet.reading.limits.check("max_cells", (len(lines) + 1) * width, "cells", "/file")
    places: Any = np.array([line + [(0, 0)] * (width - len(line)) for line in lines or [[]]])
    turned = sheet.rearranged(places[..., 0], places[..., 1])
    turned.grid.loc[corners, 0] = corner
    turned.grid.loc[list(titles), 0] = list(titles.values())
    return turned
