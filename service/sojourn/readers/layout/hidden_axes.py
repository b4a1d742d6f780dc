"""Ages or terms that have no column of their own, and are given one."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.extract_words import DATE
from sojourn.readers.layout.rectangle import HEADING_ROWS, one_figure_to_a_row
from sojourn.readers.notation import age_labels, units, vocabulary
from sojourn.readers.notation.cells import Sheet

_FEWEST = 5
_LEAST_SPAN = 20  # of plain numbers, which would otherwise count grades or durations
_FEWEST_TERMS = 3  # where each says its unit
_FIRST = r"(?<![0-9])(?P<first>[0-9]{1,3})(?![0-9])"
_AGES = re.compile(
    r"(?:(?P<above>above|over)[ _]?|(?P<under>under)[ _]?)?"
    rf"{_FIRST}(?:[ _]?(?:[-\u2013_.]|to|a)[ _]?(?P<last>[0-9]{{1,3}})(?![0-9]))?"
    r"(?:[ _]?(?:years?|yrs?))?"
    r"(?P<open>[ _]?(?:\+|plus|(?:(?:and|or)[ _])?(?:over|older|more|above|up)))?"
    r"(?:[ _]?(?:years?|yrs?))?",
    re.IGNORECASE,
)
_TERM = re.compile(
    r"(?<![0-9])(?P<first>[0-9]{1,3}(?:\.[0-9]+)?)(?![0-9])(?P<unit>[ _-]?[^\W\d_]+)?"
)


def _with_first_column(sheet: Sheet, rows: Sequence[int], columns: Sequence[int]) -> Sheet:
    """Which holds the cells at these places."""
    own_rows, own_columns = np.meshgrid(sheet.grid.index, sheet.grid.columns, indexing="ij")
    return sheet.rearranged(
        np.column_stack([rows, own_rows]), np.column_stack([columns, own_columns])
    )


def _has_axis(headings: Sequence[str], below: Sequence[Sequence[str]], key: str) -> bool:
    """Whether a column is named as the `key`, or holds ages."""
    ages = f"{vocabulary.AGE} {vocabulary.FIELDS['policies']['issue_age']}"
    names = {key: vocabulary.FIELDS["spot_curve"][key] if key == "term" else ages}
    if any(vocabulary.field_of(text, names) for text in headings if text.lower() != "time"):
        return True
    return key == "age" and any(_are_ages(cells) for cells in zip(*below, strict=True))


def _are_ages(cells: Sequence[str]) -> bool:
    labels = [age_labels.label_of(text) for text in cells if text]
    firsts = [label.first for label in labels if label and label.first % 1 == 0]
    steps = np.diff(list(dict.fromkeys(firsts)))
    is_run = len(steps) >= _FEWEST - 1 and np.isin(steps, (1, 4, 5, 10)).mean() > 0.8
    return bool(is_run and 2 * len(firsts) > len(labels))


def with_row_names(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """Those of R's data frame, where they are its only ages."""
    if len(names) != len(sheet.grid) - 1 or not _are_ages(names) or sheet.reading.options.cells:
        return sheet
    headings, *below = sheet.grid.iloc[:HEADING_ROWS].to_numpy().tolist()
    if _has_axis(headings, below, "age"):
        return sheet
    sheet.reading.guess(
        "the rows' names were taken as the ages", "a column of ages", "layout_assumed"
    )
    named = _with_first_column(sheet, [0] * len(sheet.grid), [0] * len(sheet.grid))
    named.grid[0] = np.array(["age", *names], dtype=str)
    return named


def with_outline_flattened(sheet: Sheet) -> Sheet:
    """Where each age has a row to itself, over the rows of its figures."""
    filled = (sheet.grid != "").to_numpy()
    counts = filled.sum(axis=1)
    heads = np.flatnonzero((counts[:-1] == 1) & (counts[1:] > 1))
    if len(heads) < _FEWEST:
        return sheet
    columns = filled[heads].argmax(axis=1)
    texts = sheet.grid.to_numpy()[heads, columns].tolist()
    is_age = np.array([age_labels.is_age(text) or age_labels.is_all_ages(text) for text in texts])
    if is_age.mean() < 0.8 or not _are_ages(texts):
        return sheet
    heads, columns = heads[is_age], columns[is_age]
    headings = np.flatnonzero(counts[: heads[0]] > 1)
    over = np.searchsorted(heads, np.arange(len(counts))) - 1
    is_under = (over >= 0) & (counts > 1)
    flat = _with_first_column(
        sheet, ((heads[over] + 1) * is_under).tolist(), columns[over].tolist()
    )
    flat.grid.iloc[heads] = ""
    flat.grid.iloc[headings[-1:], 0] = "age"
    sheet.reading.guess("each age heads the rows under it", "cells=")
    return flat


def _other_words(heading: str, start: int, end: int) -> str:
    return re.sub(r"[\s_]+", " ", f"{heading[:start]} {heading[end:]}").strip(" .-:")


def _age_apart(heading: str) -> tuple[str, str] | None:
    """A heading's other words, and its age."""
    *_, found = [None, *_AGES.finditer(heading)]
    if found is None:
        return None
    first = int(found["first"])
    if found["under"]:
        label = f"0-{first - 1}"
    elif found["last"]:
        label = f"{first}-{int(found['last'])}"
    else:
        label = f"{first}+" if found["open"] or found["above"] else str(first)
    return _other_words(heading, *found.span()), label


def _term_apart(heading: str) -> tuple[str, str] | None:
    """A heading's other words, and its term."""
    *_, found = [None, *_TERM.finditer(heading)]
    if found is None:
        return None
    number = f"{float(found['first']):g}"
    unit_after = number + (found["unit"] or "").strip(" _-")
    if units.years_of_tenor(unit_after) is not None:
        return _other_words(heading, *found.span()), unit_after
    unit_before = number + heading[: found.start()].strip(" _-")  # as in m3
    if units.years_of_tenor(unit_before):
        return "", unit_before
    return _other_words(heading, *found.span("first")), number


def _make_an_axis(labels: Sequence[str], key: str) -> bool:
    are_plain = all(map(str.isdigit, labels))
    fewest = _FEWEST_TERMS if key == "term" and not any(map(str.isdigit, labels)) else _FEWEST
    if not len(set(labels)) == len(labels) >= fewest:
        return False
    return key == "term" or not are_plain or np.ptp([*map(int, labels)]) >= _LEAST_SPAN


def _holds_labels(cells: Sequence[str], key: str) -> bool:
    """Such as `65-74` or `10Y`, which no row's number or code could be."""
    given = [text for text in cells if text]
    is_label = units.years_of_tenor if key == "term" else age_labels.is_age
    marked = [text for text in given if not text.replace(".", "").isdigit() and is_label(text)]
    return 2 * len(marked) > len(given)


def _has_own_axis(
    top: Sequence[Sequence[str]], row: int, found: Mapping[int, tuple[str, str]], key: str
) -> bool:
    """Whether some other column than those `found` in the `row` gives the ages or the terms."""
    others = [[own for at, own in enumerate(cells) if at not in found] for cells in top]
    headings, below = [own for cells in others[: row + 1] for own in cells], others[row:]
    if any(_holds_labels(cells, key) for cells in zip(*below, strict=True)):
        return True
    has_units = 2 * sum(label.isdigit() for _, label in found.values()) < len(found)
    is_dated = any(re.match(DATE, own) for cells in below for own in cells)
    if key == "term" and not is_dated and (not has_units or "time" in map(str.lower, headings)):
        return True
    # Beside groups of ages, a run of numbers only counts the rows.
    return _has_axis([own for own in headings if own], [] if has_units else below, key)


def with_headings_unpacked(sheet: Sheet, key: str) -> Sheet:
    """Where headings differ only in an age or a term, as `female_0_4` and `female_5_9` do."""
    options = sheet.reading.options
    if options.transpose is not None or {key, "issue_age"} & dict(options.pairs("column")).keys():
        return sheet
    top = sheet.grid.iloc[:HEADING_ROWS].to_numpy().tolist()
    apart = _term_apart if key == "term" else _age_apart
    for row, headings in enumerate(top, 1):
        families: dict[str, dict[int, str]] = defaultdict(dict)
        for column, text in enumerate(headings):
            if text[:1].isalpha() and (parts := apart(text)):
                families[parts[0]][column] = parts[1]
        found = {
            column: (words, label)
            for words, own in families.items()
            if _make_an_axis(list(own.values()), key)
            for column, label in own.items()
        }
        if not found:
            continue
        is_read = key == "age" and all(age_labels.is_age(headings[column]) for column in found)
        if is_read or _has_own_axis(top, row, found, key):
            return sheet
        numbered = [column for own in families.values() for column in own if column not in found]
        if left := [headings[column][:50] for column in sorted(numbered)]:
            message = f"{listing(left)} are unlike the other headings, and were left out"
            sheet.reading.warn("column_unused", message)
        return _unpacked(sheet, row, dict(sorted(found.items())), key)
    return sheet


def _other_figures(sheet: Sheet, row: int, first: int) -> list[int]:
    """Beside the rows' names: their numbers, codes and totals. Years label rows too."""
    below = sheet.grid.iloc[row:, :first]
    varied = [own for own in range(first) if 2 * below[own].nunique() > len(below)]
    figures = [own for own in varied if sheet.figures(own).iloc[row:].mean() > 0.5]
    if figures == varied:
        return []
    return [own for own in figures if not vocabulary.year_in(below[own].iloc[0])]


def _unpacked(sheet: Sheet, row: int, found: dict[int, tuple[str, str]], key: str) -> Sheet:
    groups, labels = zip(*found.values(), strict=True)
    example = str(sheet.grid.iat[row - 1, min(found)])[:100]
    taken = f"the {key}s were taken from headings such as {example!r}"
    sheet.reading.guess(taken, "transpose=false", "layout_assumed")
    grid = sheet.grid.copy()
    grid.iloc[row - 1, list(found)] = list(labels)
    if not grid.iat[row - 1, 0]:
        grid.iat[row - 1, 0] = "row"
    grid.iloc[row - 1, _other_figures(sheet, row, min(found))] = ""
    return one_figure_to_a_row(replace(sheet, grid=grid), row, list(found), groups)
