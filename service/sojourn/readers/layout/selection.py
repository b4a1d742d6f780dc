"""Choosing one table out of the sexes, years and blocks that a file holds."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.errors import InvalidRequestError
from sojourn.readers.layout import axis
from sojourn.readers.layout.blocks import Block
from sojourn.readers.layout.part import Part
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.meaning.proved import with_arithmetic
from sojourn.readers.meaning.recognised import ROW_FIELDS, sex_of_cell, with_recognised
from sojourn.readers.notation import vocabulary
from sojourn.readers.notation.cells import Sheet
from sojourn.readers.options import MOST_CHOICES, ambiguous

_UNEVEN_HALVES = 2  # rows
_PERIOD = r"([0-9]{4}) ?([-/\u2013]) ?([0-9]{2,4})"


def parts_of(sheet: Sheet, blocks: Sequence[Block], key: str, every_year: bool) -> list[Part]:
    """`key` is the field that starts each row. With `every_year`, all years are kept unasked."""
    options = sheet.reading.options
    stacked = len(blocks) > 1
    parts = [
        part
        for block in blocks
        for part in _split(sheet, with_recognised(sheet, block, key), key, stacked)
    ]
    parts = [part for part in parts if len(part.rows)]
    if not parts:
        pointer = "/query/ages" if options.ages else "/file"
        raise InvalidRequestError("no row is at an age that can be used", pointer)
    parts = _with_chosen_column(parts)
    _note_age_basis(parts[0])
    for heading, value in options.pairs("where"):
        parts = _where(parts, heading, value)
    sex = options.sex
    if sex and sex.upper() not in _choices(parts, "sex"):
        sex = sex_of_cell(sex) or sex
    parts = _keep(parts, "sex", sex)
    periods = any(re.fullmatch(_PERIOD, year) for year in _choices(parts, "year"))
    if options.year != "all" and (options.year or periods or not every_year):
        dated = options.type not in ("population_table", "spot_curve")
        parts = _keep(parts, "year", options.year, offer_all=dated and not periods)
    years = _choices(parts, "year")
    if len(years) > 1:
        if undated := [part for part in parts if "year" not in part.labels]:
            name = undated[0].values[0].title[:100]
            sheet.reading.warn("column_unused", f"{name!r} is of no one year, and was left out")
            parts = [part for part in parts if "year" in part.labels]
        sheet.reading.account["year"] = f"{years[0]} to {years[-1]}"
        return parts
    return [replace(p, labels=p.labels.drop(columns="year", errors="ignore")) for p in parts]


def _with_chosen_column(parts: list[Part]) -> list[Part]:
    """Once the caller has named the values, other years' unnamed columns are no table."""
    figures = (*columns.VALUES, "count")
    if not any(c.known_by == "caller" and c.field in figures for p in parts for c in p.values):
        return parts
    return [part for part in parts if any(column.field for column in part.values)]


def _note_age_basis(part: Part) -> None:
    said = vocabulary.words(part.keys["age"].title) if "age" in part.keys else []
    if part.reading.options.age_basis or "birthday" not in said:
        return
    if "next" in said:
        message = "ages are next birthday, and so half a year above people's own: none is converted"
        part.reading.warn("age_basis_unused", message)
    elif part.reading.options.type in ("mortality_table", "transition_table", "prevalence_table"):
        for word in {"nearest", "last"}.intersection(said):
            part.reading.guess(f"ages are {word} birthday, as their heading says", "age_basis=")
            part.reading.settle(age_basis=f"{word}_birthday")


def _split(sheet: Sheet, block: Block, key: str, stacked: bool) -> list[Part]:
    """A part for each sex and year among the columns that follow each column of ages."""
    anchors = [column for column in block.columns if column.field in (key, "issue_age")]
    beside: dict[Column, list[Column]] = defaultdict(list)
    for column in block.columns:
        if column.numeric and column.field not in ROW_FIELDS:
            anchor = ([a for a in anchors if a.position < column.position] or anchors[:1])[-1]
            beside[anchor].append(column)
    if not beside:
        raise InvalidRequestError("no column of values was found", "/file")
    _require_one_set_of_labels(sheet, block, len(anchors))
    keys = {c.field: c for c in reversed(block.columns) if c.field and c.field in ROW_FIELDS}
    labels = _labels(sheet, block, keys, anchors[0])
    titles = block.titles[-2:] if stacked else []
    title = " ".join(titles)
    if stacked:
        labels["=block"] = block.titles[-1] if block.titles else ""
    by_anchor: dict[Column, Any] = dict.fromkeys(beside, labels)
    groups: dict[tuple[Column, str | None, str | None, int | None], list[Column]] = defaultdict(
        list
    )
    for anchor, values in beside.items():
        if key == "age":
            by_anchor[anchor] = axis.with_ages(sheet, labels, anchor, values, keys)
        if key == "age" and not keys.keys() & {"issue_age", "duration", "from", "state"}:
            values = with_arithmetic(sheet, by_anchor[anchor], values)
        for column in values:
            groups[anchor, column.sex, column.year, column.table].append(column)
    parts = []
    for (anchor, sex, year, _), values in groups.items():
        said = {
            "sex": sex or vocabulary.sex_in(title),
            "year": year or vocabulary.year_in(title) or _period(values[0], titles),
        }
        own = {name: value for name, value in said.items() if value and name not in labels}
        parts.append(
            Part(sheet, block, keys | {key: anchor}, values, by_anchor[anchor].assign(**own))
        )
    return parts


def _require_one_set_of_labels(sheet: Sheet, block: Block, tables: int) -> None:
    """Tables side by side that each have their own sexes or years do not share their rows."""
    for field in ("sex", "year") if tables > 1 else ():
        own = [sheet.cells(c.position, block.rows) for c in block.columns if c.field == field]
        if any((cells != own[0]).sum() > _UNEVEN_HALVES for cells in own[1:]):
            raise InvalidRequestError("several tables stand side by side", "/file")


def _period(column: Column, titles: Sequence[str]) -> str | None:
    """Such as 2022/24, where it is a whole heading or title."""
    texts = [*column.headings, *titles]
    return next((_as_period(text) for text in texts if re.fullmatch(_PERIOD, text)), None)


def _as_period(text: str) -> str:
    found = re.fullmatch(_PERIOD, text)
    return found[1] + found[2].replace("\u2013", "-") + found[3] if found else text


def _labels(sheet: Sheet, block: Block, keys: dict[str, Column], anchor: Column) -> Any:
    labels = {}
    for column in block.columns:
        if not column.numeric and not column.field:
            cells = sheet.cells(column.position, block.rows)
            before_ages = column.position < anchor.position
            labels[f"={column.name}"] = axis.continued(cells) if before_ages else cells
    if "sex" in keys:
        sexes = axis.continued(sheet.cells(keys["sex"].position, block.rows))
        labels["sex"] = sexes.map(_sexes_of(sheet, sexes.unique()))
    if "year" in keys:
        years = axis.continued(sheet.cells(keys["year"].position, block.rows))
        labels["year"] = years.map({y: _as_period(y.removesuffix(".0")) for y in years.unique()})
    return pd.DataFrame(labels, index=block.rows)


def _sexes_of(sheet: Sheet, texts: Sequence[str]) -> dict[str, str]:
    """M is for women in Spanish and Portuguese, where men are H or V. In Dutch, V is for women."""
    letters = {text.upper() for text in texts}
    if {"H", "M"} <= letters and "F" not in letters:
        return {text: text.upper() for text in texts}
    if {"V", "M"} <= letters and sheet.reading.options.sex == "male":
        sheet.reading.guess("beside V, M was taken as male", "sex=V", "column_assumed")
    return {text: sex_of_cell(text) or text for text in texts}


def _choices(parts: Sequence[Part], name: str) -> list[str]:
    labelled = (part for part in parts if name in part.labels)
    return sorted({value for part in labelled for value in part.labels[name].unique()} - {""})


def _keep(parts: list[Part], name: str, wanted: str | None, offer_all: bool = False) -> list[Part]:
    choices = _choices(parts, name)
    reading = parts[0].reading
    if not choices:
        if wanted:
            _check_against_titles(parts[0], name, wanted)
        return parts
    matching = [choice for choice in choices if choice.casefold() == (wanted or choice).casefold()]
    if len(matching) != 1:
        cause = (
            f"the file has no {name} {wanted!r}"
            if wanted
            else f"the file holds more than one {name}"
        )
        raise ambiguous(cause, name, ["all", *choices] if offer_all else choices)
    reading.account[name] = matching[0]
    labelled = (part for part in parts if name in part.labels)
    masks = ((part, part.labels[name] == matching[0]) for part in labelled)
    kept = [replace(part, labels=part.labels[mask]) for part, mask in masks if mask.any()]
    return kept + [part for part in parts if name not in part.labels and len(choices) == 1]


def _check_against_titles(part: Part, name: str, wanted: str) -> None:
    find = vocabulary.sex_in if name == "sex" else vocabulary.year_in
    said = set(map(find, [*part.block.titles, part.reading.account.get("sheet", "")])) - {None}
    if said == {wanted}:
        part.reading.account[name] = wanted
    elif name == "sex" and len(said) == 1:
        message = f"the table's title says {said.pop()}, so sex={wanted} was not applied"
        part.reading.warn("filter_unused", message)
    else:
        message = f"the table does not say its {name}, so {name}={wanted} was not applied"
        part.reading.warn("filter_unused", message)


def _where(parts: list[Part], heading: str, value: str) -> list[Part]:
    kept = []
    seen = set()
    pair = f"{heading}:{value}"
    for part in parts:
        named = next(iter(columns.called(part.block.columns, heading)), None)
        label = f"={named.name}" if named else "=block" if heading == "block" else None
        if label in part.labels:
            cells = part.labels[label]
        elif named:
            cells = part.sheet.cells(named.position, part.rows)
            cells = axis.continued(cells) if named.field in ("sex", "year") else cells
        else:
            offered = (f"{c.name}:{value}" for c in part.block.columns)
            raise ambiguous(f"no column is called {heading!r}", "where", offered, pair)
        seen |= set(cells.unique()[:500])
        labels = part.labels[cells.str.casefold() == value.casefold()]
        if named and named.field == "year":
            labels = labels.drop(columns="year", errors="ignore")
        if len(labels):
            kept.append(replace(part, labels=labels))
    if not kept:
        offered = (f"{heading}:{choice}" for choice in sorted(seen - {""}))
        raise ambiguous(f"no row has {heading} {value!r}", "where", offered, pair)
    return kept


def joined(
    parts: Sequence[Part], frames: Sequence[pd.DataFrame], keys: Sequence[str]
) -> pd.DataFrame:
    """The frames as one. Where rows repeat and some other column tells them apart, ask which."""
    if not frames:
        raise InvalidRequestError("no column of values was found", "/file")
    frame = pd.concat(frames, ignore_index=True)
    if frame.duplicated([key for key in keys if key in frame]).any():
        ask_which_rows(parts, len(frame))
    parts[0].reading.limits.check("max_table_rows", len(frame), "rows in one table", "/file")
    return frame


def ask_if_several_tables(parts: Sequence[Part]) -> None:
    labels = parts[0].labels
    if "age" in labels and not parts[0].keys.keys() & {"from", "state", "duration"}:
        repeats = labels.duplicated([name for name in ("age", "year") if name in labels])
        if 3 * repeats.sum() > len(labels):
            ask_which_rows(parts, len(labels))


def ask_which_rows(parts: Sequence[Part], count: int) -> None:
    """Of `count` rows in which ages repeat, if a label divides them into tables."""
    ages = max((part.labels["age"].nunique() for part in parts if "age" in part.labels), default=0)
    names = dict.fromkeys(name for part in parts for name in part.labels if name[0] == "=")
    for name in _names_before_codes(parts[0], list(names)):
        choices = _choices(parts, name)
        # A second column of ages, such as their codes, divides nothing.
        follows_age = all(_follows_age(part, name) for part in parts) and len(choices) == ages
        if 1 < len(choices) <= np.sqrt(count) + count / 2 and not follows_age:
            cause = f"the file holds a table for each {name[1:]!r}"
            if len(choices) > MOST_CHOICES:  # so that those which are offered are its ends
                choices = [
                    o for p in parts if name in p.labels for o in p.labels[name].unique() if o
                ]
            raise ambiguous(cause, "where", (f"{name[1:]}:{choice}" for choice in choices))


def _names_before_codes(part: Part, names: list[str]) -> list[str]:
    """A column of numbers comes last, where one of words divides the rows about as finely."""
    counts = {name: part.labels[name].nunique() for name in names if name in part.labels}
    codes = [name for name in counts if part.labels[name].iloc[0].isdigit()]
    finest = max((count for name, count in counts.items() if name not in codes), default=0)
    return sorted(names, key=lambda name: name in codes and 0.9 * counts[name] < finest)


def _follows_age(part: Part, name: str) -> bool:
    if not {name, "age"} <= set(part.labels):
        return False
    return bool(len(part.labels.drop_duplicates([name, "age"])) == part.labels["age"].nunique())
