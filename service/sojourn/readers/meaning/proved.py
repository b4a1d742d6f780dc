"""A block's columns as their arithmetic shows them, with headings to say the rest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.core.arrays import Array
from sojourn.readers.meaning import arithmetic
from sojourn.readers.meaning.columns import VALUES, Column
from sojourn.readers.notation.cells import Sheet

_MOST_COLUMNS = 60
_PRINTED = ("survivors", "person_years", "life_expectancy")


def _first_run(labels: Any) -> tuple[Any, Array]:
    """The rows of the first table whose ages run down, and those."""
    ages = labels["age"].to_numpy()
    stops = np.flatnonzero(~(np.diff(ages) > 0))
    count = stops[0] + 1 if stops.size else len(ages)
    return labels.index[:count], ages[:count]


def ends_bands(ages: Array, figures: Array) -> bool:
    """Whether each is the last age before the next row's, or that age."""
    short = ages[1:] - figures[:-1]
    return len(ages) > 2 and bool((short == 0).all() or (short == 1).all())


def _are_widths(column: Column, ages: Array, figures: Array) -> bool:
    return column.name == "n" and len(ages) > 2 and bool((np.diff(ages) == figures[:-1]).all())


def with_arithmetic(sheet: Sheet, labels: Any, values: Sequence[Column]) -> list[Column]:
    """The columns of figures beside one of ages, less those that only count rows or end bands."""
    rows, ages = _first_run(labels)
    if len(values) > _MOST_COLUMNS:
        return list(values)
    figures = {}
    kept = []
    for column in values:
        own = sheet.numbers_if_sound(column.position, rows)
        is_unnamed = own is not None and not column.field and column.known_by != "caller"
        if (
            own is not None
            and is_unnamed
            and len(values) > 1
            and (
                arithmetic.is_counting(own)
                or ends_bands(ages, own)
                or _are_widths(column, ages, own)
            )
        ):
            sheet.reading.guess(
                f"{column.name!r} only follows the ages", f"column=value:{column.name}"
            )
            continue
        kept.append(column)
        if own is not None and column.field not in ("ax", "exposure"):
            figures[column.position] = own
    if sheet.reading.options.type != "mortality_table" or any(c.field == "exposure" for c in kept):
        return kept
    by_position = {column.position: column for column in kept}
    tables = arithmetic.life_tables(ages, figures)
    for number, table in enumerate(tables):
        proved = [by_position[position] for position in sorted(table.fields)]
        about = _about(proved)
        about.update(scale=table.scale, table=number if len(tables) > 1 else None)
        by_position |= {c.position: replace(c, **about) for c in _with_fields(sheet, proved, table)}
    tied = {position for table in tables for position in table.fields}
    if len(tables) == 1:  # its sex and year are those of any column beside it that names neither
        about = _about([by_position[position] for position in tied])
        by_position |= {
            p: replace(c, **about) for p, c in by_position.items() if not (c.sex or c.year)
        }
    found = {by_position[position].field for position in tied} & set(_PRINTED)
    # Such a column that is tied to none of these belongs to a table that was not asked for.
    spare = [
        p
        for p, c in by_position.items()
        if c.field in found and p not in tied and c.known_by != "caller"
    ]
    has_others = any(c.field in VALUES and p not in tied for p, c in by_position.items())
    return [
        c for p, c in by_position.items() if c.field != "ignore" and (has_others or p not in spare)
    ]


def _about(columns: Sequence[Column]) -> dict[str, Any]:
    """A heading over any of a table's columns is over them all."""
    about = {}
    for name in ("sex", "year"):
        said = Counter(getattr(column, name) for column in columns if getattr(column, name))
        about[name] = said.most_common(1)[0][0] if said else None
    return about


def _with_fields(
    sheet: Sheet, columns: Sequence[Column], table: arithmetic.LifeTable
) -> list[Column]:
    """The caller's word stands, and so does a heading that the figures allow."""
    found = []
    named = {column.field for column in columns}
    for column in columns:
        proved = table.fields[column.position]
        is_a_measure = column.field in VALUES and proved in VALUES
        if column.known_by == "caller" or column.field == proved or is_a_measure:
            found.append(column)
        elif proved in VALUES and named & set(VALUES):
            found.append(replace(column, field="ignore"))
        else:
            if proved != "ignore":
                taken = f"{column.title[:100]!r} holds the {proved}, as the other columns show"
                sheet.reading.guess(taken, f"column=other:{column.name[:100]}")
            is_spare = proved == "rate" and "probability" in table.fields.values()
            found.append(replace(column, field="ignore" if is_spare else proved))
    return found
