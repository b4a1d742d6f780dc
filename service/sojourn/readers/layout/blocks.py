"""Finding the tables in a sheet, among its titles, headings and footnotes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn.core.arrays import Mask
from sojourn.errors import InvalidRequestError, LimitExceededError
from sojourn.parameters.catalogue import DATASETS
from sojourn.parameters.types.extract_words import DATE
from sojourn.readers.meaning.columns import Column, with_fields
from sojourn.readers.notation import age_labels, dates, vocabulary
from sojourn.readers.notation.cells import MISSING, Sheet, in_rows

_NOTE = r"(?i)(#|\*|//|\x{a9}|(source|notes?|quelle|stand|generated|exported|date)\b).*"
_TOTAL = r"(?i)(grand |sub)?total.*|all ages|sum|insgesamt"
_BARE_TOTAL = r"(?i)(grand |sub)?totals?( [^0-9]*|:)?|all ages|sum|insgesamt"
"""Among people, whose ids may start with the word."""
_MOST_SEXES = 9
_MOST_TEXT_ROWS = 5_000
_LONG_HEADING = 40  # characters: too many for the name of a key


@dataclass(frozen=True)
class Block:
    titles: Sequence[str]
    columns: Sequence[Column]
    rows: Any
    letters: bool
    """Whether m and f in headings stand for sexes."""


class _Rows(NamedTuple):
    """A sheet's rows that are not empty."""

    grid: Any
    filled: Any
    figures: Any
    is_data: Mask


def _rows_of(sheet: Sheet, keys: Mapping[str, str], totals: str) -> _Rows:
    """A row whose first cell fits `totals` is not data."""
    grid = sheet.grid
    filled = grid != ""
    figures = pd.DataFrame({column: sheet.figures(column) for column in map(int, grid.columns)})
    used = filled.any(axis="columns")
    if sheet.reading.options.type not in DATASETS:  # a row of dashes only divides
        bare = used & ~figures.any(axis="columns")
        used[bare] = ~grid[bare].isin(MISSING).all(axis="columns")
    if not used.all():
        grid = grid[used]
        filled = filled[used]
        figures = figures[used]
    is_data = _data_rows(sheet, grid, filled, figures, keys, totals)
    if not is_data.any():
        raise InvalidRequestError(
            "no rows of figures were found: check the separator and the sheet", "/file"
        )
    if (~is_data).sum() > _MOST_TEXT_ROWS:
        raise LimitExceededError(f"more than {_MOST_TEXT_ROWS:,} rows hold no figures", "/file")
    return _Rows(grid, filled, figures, is_data)


def first_table(sheet: Sheet, kind: str) -> Block:
    """The first headings of a file of people, with every row below them, whatever it holds."""
    keys = {"id": vocabulary.FIELDS[kind]["id"]}
    grid, filled, figures, is_data = _rows_of(sheet, keys, "(?i)totals?")
    first = int(is_data.argmax())
    above = grid.iloc[:first]
    is_heading = _heading_rows(sheet, above, int(_in_each_row(filled).max()), keys, later=False)
    titles = [" ".join(filter(None, cells)) for cells in above[~is_heading].to_numpy()]
    sheet.reading.account["skipped"] = [title[:200] for title in titles[:20]]
    rows = grid.index[first:] if is_data[first:].all() else grid.index[is_data]
    block = _block(sheet, titles, above[is_heading], rows, figures, kind)
    # A first row without figures may have been taken for a heading.
    names = [c for c in block.columns if c.headings]
    named = np.flatnonzero(above[names[0].position] == names[0].name) if names else [first - 1]
    return replace(block, rows=grid.index[max(named, default=first - 1) + 1 :])


def find_blocks(sheet: Sheet, kind: str, key: str) -> list[Block]:
    """`key` is the field whose name marks a heading row."""
    keys = {key: vocabulary.FIELDS[kind][key]}
    totals = _BARE_TOTAL if kind in DATASETS else _TOTAL
    grid, filled, figures, is_data = _rows_of(sheet, keys, totals)
    blocks: list[Block] = []
    edges = runs_of(is_data)
    for before, (first, end) in zip([0, *edges[:-1, 1]], edges, strict=True):
        above, rows = grid.iloc[before:first], grid.index[first:end]
        width = int(_in_each_row(filled.iloc[first:end]).max())
        while key == "age" and len(above) > 1 and _is_a_total(above.iloc[-1].tolist(), width):
            sheet.reading.account["skipped"].append(" ".join(filter(None, above.iloc[-1]))[:200])
            above = above.iloc[:-1]
        is_heading = _heading_rows(sheet, above, width, keys, bool(blocks))
        titles = [" ".join(filter(None, cells)) for cells in above[~is_heading].to_numpy()]
        sheet.reading.account["skipped"] += [title[:200] for title in titles]
        if blocks and not is_heading.any():
            # A printed table repeats its headings on each page.
            first_page = {tuple(cells) for cells in grid.iloc[: edges[0, 0]].to_numpy()}
            is_new = np.array([tuple(cells) not in first_page for cells in above.to_numpy()])
            if (
                (wide := above[is_new & ((above != "").sum(axis="columns") > 1)]).size
                and not re.fullmatch(r"(?i)\W*(grand |sub)?total.*|#.*", titles[0])
                and sheet.reading.account.get("separator") != "space"
            ):
                raise sheet.fault(
                    wide.index[0], None, "this row has no figures, and is not a heading"
                )
            blocks.append(replace(blocks[-1], titles=titles, rows=rows))
        else:
            blocks.append(_block(sheet, titles, above[is_heading], rows, figures, kind))
            # Whatever heads the first table's first column marks the later ones' headings too.
            said = (own for own in blocks[0].columns[0].headings if not vocabulary.is_total(own))
            corner = "".join(vocabulary.words(next(said, "")))
            keys = {key: f"{vocabulary.FIELDS[kind][key]} {corner}"}
    below = grid.iloc[edges[-1, 1] :].to_numpy()
    skipped = sheet.reading.account["skipped"] + [
        " ".join(filter(None, cells))[:200] for cells in below
    ]
    sheet.reading.account["skipped"] = skipped[:20]
    return blocks


def runs_of(marks: Any) -> Any:
    """`[run, 2]`: the first place of each run of them, and the place after it."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def _is_a_total(cells: Sequence[str], width: int) -> bool:
    """One that stands between the headings and the ages."""
    given = [cell for cell in cells if cell]
    figures = [cell for cell in given if cell[0].isdigit() and not vocabulary.year_in(cell)]
    return bool(re.fullmatch(_TOTAL, given[0])) and 2 * len(figures) >= width


def _in_each_row(marks: Any) -> Any:
    return pd.Series(marks.to_numpy().sum(axis=1, dtype=np.int16), marks.index)


def _data_rows(
    sheet: Sheet, grid: Any, filled: Any, figures: Any, keys: Mapping[str, str], totals: str
) -> np.ndarray:
    cells = _in_each_row(filled)
    numbers = _in_each_row(figures)
    leading = grid[grid.columns[0]]
    for column in grid.columns[1:]:
        if (empty := leading == "").any():
            leading = leading.mask(empty, grid[column])
    usual = cells[numbers > 0].median() if numbers.any() else 0
    aside = leading.str.fullmatch(totals)
    wordy = numbers < 2
    if "age" in keys and aside.any():
        aside &= ~_heads_a_group(leading, filled, numbers)
    notes = leading[wordy].str.fullmatch(_NOTE)
    notes &= (cells[wordy] < usual) | leading[wordy].str.contains(r"[: ]")
    aside.loc[notes.index[notes]] = True
    is_data = ((numbers > 0) & ((cells > 1) | (usual <= 1)) & ~aside).to_numpy(copy=True)

    # Rows that may be headings in spite of their figures, such as years, or data without any.
    typical = numbers[numbers > 0].median()
    doubtful = (numbers < typical) | (np.arange(len(grid)) < 30)
    doubtful |= leading.str.lower().isin(" ".join(keys.values()).split())
    last_heading, seen_data = -1, False
    places = np.flatnonzero(doubtful & ~aside)[: 2 * _MOST_TEXT_ROWS]
    for place, row in zip(places, grid.iloc[places].to_numpy(), strict=True):
        given = [cell for cell in row if cell]
        is_age = "age" in keys and age_labels.is_age(given[0]) and not _heads_years(given)
        years = [cell for cell in given if cell[0].isdigit()]
        if _names_a_key(sheet, given, keys) and len(given) > 1 and not is_age:
            is_data[place] = False
            last_heading = place if not seen_data and last_heading < 0 else last_heading
        elif (
            "age" in keys
            and not is_age
            and years
            and all(vocabulary.year_in(cell) for cell in years)
            and (len(years) > 1 or len(given) < usual)
        ):
            is_data[place] = False
        elif is_age:
            is_data[place] = True
        seen_data |= bool(is_data[place] and len(given) >= usual and numbers.iloc[place] >= typical)
    is_data[: max(last_heading, 0)] = False
    return np.asarray(is_data)


def _heads_years(cells: Sequence[str]) -> bool:
    """Such as "Age group 3 6", whose figures are footnotes, before a run of calendar years."""
    years = [int(vocabulary.year_in(cell) or 0) for cell in cells[1:]]
    return cells[0][0].isalpha() and len(years) > 2 and bool((np.diff(years) == 1).all())


def _heads_a_group(leading: Any, filled: Any, numbers: Any) -> Any:
    """Whether a row's first cell labels the rows after it too, as "Total" does among sexes."""
    indent = filled.to_numpy().argmax(axis=1)
    merged = np.append(np.diff(indent) > 0, False) & (numbers.shift(-1) == numbers)
    repeated = leading.groupby((leading != leading.shift()).cumsum()).transform("size") > 2
    return (merged | repeated) & (numbers > 0)


def _names_a_key(sheet: Sheet, cells: Sequence[str], keys: Mapping[str, str]) -> bool:
    mapped = {
        vocabulary.plain(heading)
        for _, heading in sheet.reading.options.pairs("column")
        if len(heading) > 1
    }

    def is_key_name(cell: str) -> bool:
        if len(cell) >= _LONG_HEADING or not cell[0].isalpha():
            return False
        if vocabulary.plain(cell) in mapped:
            return True
        # A lone letter other than x counts only at the start of its row.
        may_be_name = len(cell) > 1 or cell is cells[0] or cell == "x"
        return bool(vocabulary.field_of(cell, keys)) and may_be_name

    def is_value(cell: str) -> bool:
        """Years and whole numbers may be headings, but no other figure is."""
        return cell[0].isdigit() and not vocabulary.year_in(cell) and not cell.isdigit()

    return any(map(is_key_name, cells)) and not any(map(is_value, cells))


def _heading_rows(
    sheet: Sheet, above: Any, width: int, keys: Mapping[str, str], later: bool
) -> np.ndarray:
    counts = (above != "").sum(axis="columns").to_numpy()
    rows = above.to_numpy()
    named = np.array(
        [_names_a_key(sheet, [cell for cell in row if cell], keys) for row in rows], dtype=bool
    )
    if sheet.reading.account.get("separator") == "space":
        return np.asarray(
            (counts > 1)
            & (named if named.any() or later else counts == width)
            & (np.arange(len(rows)) >= len(rows) - 2)
        )
    if later and not (named & (counts > 1)).any():
        return np.zeros(len(rows), dtype=bool)
    first_used = int((sheet.grid != "").any().argmax()) if len(rows) else 0
    starts = np.array([row[first_used] for row in rows], dtype=object)
    is_heading = np.zeros(len(rows), dtype=bool)
    for place in reversed(range(len(rows))):
        remark = (
            starts[place].endswith(":") or starts[place].startswith("#") or len(starts[place]) > 30
        )
        remark &= (
            len({vocabulary.sex_in(cell) for cell in rows[place][first_used + 1 :]} - {None}) < 2
        )
        if named[place] or not (
            starts[place] and (counts[place] == 1 or (remark and is_heading.any()))
        ):
            is_heading[place] = True
        elif is_heading.any():
            break
        if (
            is_heading[place]
            and place
            and above.index[place] - above.index[place - 1] > 1
            and named[is_heading].any()
        ):
            break
    return is_heading


def _block(
    sheet: Sheet, titles: Sequence[str], heading: Any, rows: Any, figures: Any, kind: str
) -> Block:
    lines = heading.to_numpy(copy=True)
    if kind in DATASETS:  # people's columns have one name each; a row under the names gives units
        ids = {"id": vocabulary.FIELDS[kind]["id"]}
        naming = [_names_a_key(sheet, [cell for cell in line if cell], ids) for line in lines]
        lines = lines[naming] if any(naming) else lines
    if len(lines):
        _require_alignment(sheet, lines, rows, figures)
    is_headed = (lines != "").any(axis=0)
    for line in lines[:-1]:  # an upper heading spans the columns up to the next
        line[:] = pd.Series(line).replace("", None).ffill().fillna("").to_numpy()
    letters = (
        "sex" in vocabulary.FIELDS[kind]
        and kind != "lapse_table"
        and not any(
            vocabulary.field_of(cell, {"sex": vocabulary.SEX}) for cell in lines[-1:].ravel()
        )
        and any(vocabulary.words(cell)[-1:] in (["f"], ["w"]) for cell in lines.ravel())
    )
    columns = []
    for position in map(int, sheet.grid.columns):
        given = int((~sheet.missing(position, rows)).sum())
        if given or (len(lines) and lines[-1, position]):
            headings = tuple(cell for cell in lines[::-1, position] if cell)
            numeric = 2 * in_rows(figures[position], rows).sum() >= given
            if kind not in DATASETS and numeric and _are_dates(sheet, position, rows, kind):
                numeric = False
            column = Column.headed(position, headings, bool(numeric), kind, letters)
            if (
                column.field == "sex"
                and numeric
                and sheet.cells(position, rows).nunique() > _MOST_SEXES
            ):
                column = replace(column, field=None)  # a heading such as "Sex: male", over figures
            elif column.field == "age" and not is_headed[position]:
                column = replace(column, field=None, headings=())  # it is only beside the ages
            elif column.field == "age" and column.name == "n":
                column = Column.headed(position, ("n",), bool(numeric), kind, letters)  # a width
            elif column.field == "year" and numeric and _has_fractions(sheet, position, rows):
                # "Years" is their unit, and any name is above it.
                column = Column.headed(position, headings[1:] or headings, True, kind, letters)
            columns.append(column)
    return Block(titles, with_fields(sheet, columns, kind), rows, letters)


def _are_dates(sheet: Sheet, position: int, rows: Any, kind: str) -> bool:
    is_written = re.match(DATE, str(sheet.grid.at[rows[0], position]))
    return bool(kind == "spot_curve" or is_written) and dates.are_dates(sheet, position, rows)


def _has_fractions(sheet: Sheet, position: int, rows: Any) -> bool:
    texts = sheet.cells(position, rows)
    return bool(texts.str.fullmatch(r"[0-9]{1,3}[.,][0-9]+").mean() > 0.5)


def _repeats_ages(lines: Any) -> bool:
    """As a printed table in several panels does, whose last column may have no heading."""
    names = {"age": vocabulary.AGE}
    return any(sum(bool(vocabulary.field_of(own, names)) for own in line) > 1 for line in lines)


def _require_alignment(sheet: Sheet, lines: Any, rows: Any, figures: Any) -> None:
    if sheet.reading.account.get("separator") == "space":
        ragged = (sheet.grid.loc[rows] != "").sum(axis="columns") != (lines[-1] != "").sum()
        if ragged.any():
            detail = "its cells do not line up with the headings; quote names that hold spaces"
            raise sheet.fault(ragged.idxmax(), None, detail)
    if sheet.reading.account.get("format") == "workbook" and _repeats_ages(lines):
        return
    last_named = np.flatnonzero((lines != "").any(axis=0))[-1]
    for position in range(last_named + 1, lines.shape[1]):
        stray = in_rows(figures[position], rows)
        if stray.any():
            raise sheet.fault(
                stray.idxmax(),
                position,
                "this figure is under no heading; a decimal comma needs quotes or another "
                "separator, and cells= leaves out what is beside the table",
            )
