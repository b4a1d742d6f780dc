"""Columns whose headings do not say what they are, known by what they hold."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.blocks import Block
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.arithmetic import is_counting
from sojourn.readers.meaning.columns import Column
from sojourn.readers.meaning.proved import ends_bands
from sojourn.readers.notation import age_labels, vocabulary
from sojourn.readers.notation.cells import Sheet
from sojourn.readers.options import ambiguous

ROW_FIELDS = (
    "age",
    "issue_age",
    "policy_year",
    "term",
    "year",
    "sex",
    "duration",
    "from",
    "to",
    "state",
    "measure",
)
"""The fields that say which row it is, and are not its figures."""

_CELLS_SAMPLED = 50
_MOST_SEXES = 4
_OLDEST = 130
_FEWEST_IN_A_RUN = 8


def with_recognised(sheet: Sheet, block: Block, key: str) -> Block:
    """`key` is the field that starts each row."""
    for recognise in (_sexes, _misnamed, _key, _codes):
        changed = {column.position: column for column in recognise(sheet, block, key)}
        block = replace(block, columns=[changed.get(c.position, c) for c in block.columns])
    return block


def _unknown(block: Block) -> list[Column]:
    return [column for column in block.columns if not column.field and column.known_by != "caller"]


def sex_of_cell(text: str) -> str | None:
    return "both" if vocabulary.is_total(text) else vocabulary.sex_in(text, letters=True)


def _sexes(sheet: Sheet, block: Block, key: str) -> list[Column]:
    if key == "term" or any(column.field == "sex" for column in block.columns):
        return []
    for column in _unknown(block):
        texts = set(sheet.cells(column.position, block.rows).unique()) - {""}
        if len(texts) > _MOST_SEXES:
            continue
        if column.numeric:  # whose heading may go on to explain its codes
            first_word = " ".join(vocabulary.words(column.name)[:1])
            are_codes = len(texts) > 1 and all(re.fullmatch(r"[0-9](\.0)?", own) for own in texts)
            if are_codes and vocabulary.field_of(first_word, {"sex": vocabulary.SEX}):
                return [replace(column, field="sex", sex=None)]
            continue
        sexes = {sex_of_cell(text) for text in texts}
        if None not in sexes and len(sexes) == len(texts) and sexes - {"both"}:
            sheet.reading.guess(
                f"column {column.name!r} holds the sex", f"column=other:{column.name}"
            )
            return [replace(column, field="sex")]
    return []


def _misnamed(sheet: Sheet, block: Block, key: str) -> list[Column]:
    """A column that is called x, and holds counts, beside one that holds ages."""
    named = [c for c in block.columns if c.field == key == "age" and c.known_by != "caller"]
    if len(named) != 1 or len(named[0].name) > 1:
        return []
    figures = sheet.numbers_if_sound(named[0].position, block.rows)
    is_too_high = figures is not None and (figures > _OLDEST).mean() > 0.2
    if is_too_high and any(_holds_ages(sheet, own, block.rows) for own in _unknown(block)):
        return [replace(named[0], field=None)]
    return []


def _key(sheet: Sheet, block: Block, key: str) -> list[Column]:
    if any(column.field in (key, "issue_age") for column in block.columns):
        return []
    others = [column for column in block.columns if column.field not in ROW_FIELDS]
    fitting = [c for c in others if not c.field and _holds_ages(sheet, c, block.rows)]
    described = [
        c for c in fitting if re.search(r"\bage|alter|edad|年齢", vocabulary.plain(c.name))
    ]
    if (
        len(fitting) > 1
        and key == "age"
        and _counts_rows(sheet, fitting[0], fitting[1], block.rows)
    ):
        others.remove(fitting.pop(0))
    # Only labels, such as a country's name, may stand before a column that nothing describes.
    first = next((column for column in others if column.numeric or column in fitting), None)
    found = described[0] if described else first
    if found not in fitting and len(running := [c for c in fitting if _runs(sheet, c, block)]) == 1:
        (found,) = running
    if found is None or found not in fitting:
        likely = [c for c in block.columns if _holds_ages(sheet, c, block.rows)]
        if not likely and key == "age":
            likely = [c for c in block.columns if _has_some_ages(sheet, c, block.rows)]
        if not likely and key == "age":
            raise InvalidRequestError("no column or row holds ages", "/file")
        if key == "policy_year":
            likely = [c for c in block.columns if _counts_on(sheet, c, block.rows)]
            if not likely:
                raise InvalidRequestError("no column or row holds policy years", "/file")
        offered = columns.choices(key, likely or block.columns, block.columns)
        raise ambiguous(f"no column is named {key!r}", "column", offered)
    worded = sheet.cells(found.position, block.rows).str.contains("[0-9].*[A-Za-z]").mean() > 0.5
    taken = f"the column {found.name!r} was taken as the {key}"
    sheet.reading.guess(taken, f"column={key}:", None if described or worded else "column_assumed")
    return [replace(found, field=key)]


def _runs(sheet: Sheet, column: Column, block: Block) -> bool:
    """Whether it has whole numbers that rise as a table's ages do, and that do not number rows."""
    ages = sheet.numbers_if_sound(column.position, block.rows[:_CELLS_SAMPLED])
    if ages is None or len(ages) < _FEWEST_IN_A_RUN or ages[0] == 1:
        return False
    return bool(np.isin(np.diff(ages), (1, 4, 5, 10)).all())


def _counts_on(sheet: Sheet, column: Column, rows: Any) -> bool:
    """Whether its cells start with different whole numbers, perhaps after a word."""
    texts = sheet.cells(column.position, rows[:_CELLS_SAMPLED])
    counted = texts[texts.str.fullmatch(r"[^0-9]*[0-9]{1,3}([^0-9.,].*)?")]
    return bool(2 * len(counted) > len(texts) and counted.nunique() > 1)


def _holds_ages(sheet: Sheet, column: Column, rows: Any) -> bool:
    texts = [
        text
        for text in sheet.cells(column.position, rows[:_CELLS_SAMPLED])
        if text and not age_labels.is_all_ages(text) and not age_labels.is_unknown(text)
        if age_labels.is_age(text) or not vocabulary.sex_in(text)
    ]
    bands = age_labels.bands(list(dict.fromkeys(texts)))
    while texts and texts[-1] not in bands and texts[-1][0].isalpha() and len(texts) > _MOST_SEXES:
        texts.pop()  # a note
    return bool(texts) and all(t in bands and not t.startswith("0.") for t in texts)


def _has_some_ages(sheet: Sheet, column: Column, rows: Any) -> bool:
    """So that its bad cells can be named."""
    labels = [
        age_labels.label_of(own) for own in sheet.cells(column.position, rows[:_CELLS_SAMPLED])
    ]
    return 2 * sum(bool(label and not 0 < label.first < 1) for label in labels) >= len(labels)


def _counts_rows(sheet: Sheet, column: Column, following: Column, rows: Any) -> bool:
    """Whether it numbers the rows, and the ages are in the following one."""
    numbers = sheet.numbers_if_sound(column.position, rows[:_CELLS_SAMPLED])
    if numbers is None or not is_counting(numbers) or numbers[0] > 1:
        return False
    texts = sheet.cells(following.position, rows[:_CELLS_SAMPLED]).tolist()
    bands = age_labels.bands(texts)
    ages = np.array([bands[text][0] for text in texts if text in bands])
    steps = np.diff(ages)
    is_its_end = ends_bands(numbers[: len(ages)], ages) and bool(column.headings)
    return bool(
        (ages % 1 == 0).all() and np.isin(steps, (1, 4, 5, 10)).mean() > 0.9 and not is_its_end
    )


def _codes(sheet: Sheet, block: Block, key: str) -> list[Column]:
    """Whole numbers that tell apart rows of one age, such as 0 and 1 under `female`."""
    numeric = [column for column in _unknown(block) if column.numeric]
    found = [
        replace(column, numeric=False, sex=None, year=None)
        for heading, _ in sheet.reading.options.pairs("where")
        for column in columns.called(numeric, heading)
    ]
    whole = [column for column in numeric if sheet.is_all_digits(column.position, block.rows)]
    if not whole:
        return found
    cells = sheet.grid.loc[block.rows]
    labels = [c.position for c in block.columns if c.field in ROW_FIELDS or not c.numeric]
    if not cells.duplicated(labels).any():
        return found
    ages = cells[next(c.position for c in block.columns if c.field in (key, "issue_age"))]
    has_year = any(column.field == "year" for column in block.columns)
    for column in whole:
        codes = cells[column.position]
        ages_of_each = ages.groupby(codes).nunique()
        is_code = len(ages_of_each) > 1 and ages_of_each.min() > max(ages.nunique() / 2, 1)
        if is_code and not codes.str.contains(".", regex=False).any():
            is_year = not has_year and all(map(vocabulary.year_in, ages_of_each.index))
            field = "year" if is_year else None
            found.append(replace(column, field=field, numeric=False, sex=None, year=None))
            has_year |= is_year
    return found
