"""Probabilities from a column of survivors alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.part import Part
from sojourn.readers.layout.selection import ask_which_rows
from sojourn.readers.meaning.columns import Column

_SMALLEST_RADIX = 1_000
_FEWEST_FALLING = 10
"""So many figures that never rise are no rates, though nothing says what they are."""


def from_first_alive(part: Part) -> Part:
    """A table by year of birth has 0 survivors at the ages before it begins."""
    if len(part.values) != 1 or part.values[0].field not in (None, "survivors"):
        return part
    figures = part.sheet.numbers(part.values[0].position, part.rows)
    first = int(np.argmax(figures > 0))
    if not first or figures[first] < _SMALLEST_RADIX or (np.diff(figures[first:]) > 0).any():
        return part
    return replace(part, labels=part.labels.iloc[first:])


def column_of(part: Part) -> Column | None:
    """One that is named so; or the only column, if it falls from a radix such as 100,000."""
    unnamed = part.holding(None)
    if part.holding("survivors"):
        if len(unnamed) == 1 and part.reading.options.measure and not part.exceeds_one(unnamed[0]):
            return None  # the caller means that column, and the survivors will check it
        return part.only(part.holding("survivors"), "survivors")
    if any(column.known_by == "caller" for column in part.holding("deaths")):
        return None  # what is left is their exposure
    falling = [column for column in unnamed if _falls(part, column)]
    if not falling or len(falling) < len(unnamed):
        return None
    first = part.sheet.numbers(falling[0].position, part.rows)[0]
    if len(falling) == 1 and np.log10(first) % 1 == 0:
        taken = (
            f"the column {falling[0].name!r} falls from {first:,.0f}, and was taken as survivors"
        )
        part.reading.guess(taken, f"column=value:{falling[0].name}", "column_assumed")
        return falling[0]
    if len(part.rows) >= _FEWEST_FALLING or np.log10(first) % 1 == 0:
        raise part.ask_column("the figures fall with age, as survivors do", "survivors", falling)
    return None


def _falls(part: Part, column: Column) -> bool:
    figures = part.sheet.numbers(column.position, part.rows)
    older = np.diff(part.labels["age"]) > 0
    rises = np.diff(figures) > 0
    is_level = (figures == figures[0]).all()
    return bool(older.any() and figures[0] >= 1 and not (is_level or (rises & older).any()))


def rows(part: Part, column: Column) -> pd.DataFrame:
    if part.reading.options.measure == "rate":
        raise InvalidRequestError("survivors give probabilities", "/query/measure")
    frame = part.frame(column, living=part.numbers("survivors", column))
    tables = [frame[key] for key in ("year", "duration") if key in frame]
    if frame.duplicated(["age", *(table.name for table in tables)]).any():
        ask_which_rows([part], len(frame))
    by_age = frame.sort_values("age", kind="stable")
    following = by_age["living"].groupby(tables or np.zeros(len(frame)), dropna=False).shift(-1)
    rising = following > by_age["living"]
    if rising.any():
        raise part.sheet.fault(
            rising.idxmax(), column.position, "the survivors rise after this age"
        )
    frame["value"] = (by_age["living"] - following) / by_age["living"].where(by_age["living"] > 0)
    last_age = frame["age"][frame["value"].notna()].max()
    closing = frame["age"] == frame["age"][frame["living"] > 0].max()
    if len(part.holding("life_expectancy")) == 1 and frame["age"][closing].max() > last_age:
        years = part.sheet.numbers(part.holding("life_expectancy")[0].position, part.rows)
        frame["life_expectancy"] = np.where(closing, years, np.nan)
        last_age = frame["age"][closing].max()
    elif frame["age"][closing].max() > last_age:
        message = "the survivors do not end at 0, so the last probability holds for all later ages"
        part.reading.warn("open_group", message)
    frame.loc[frame["living"] == 0, "value"] = 1.0  # in a year whose table ends before the others'
    return frame.drop(index=frame.index[frame["age"] > last_age], columns="living")


def with_panels_joined(parts: Sequence[Part]) -> Sequence[Part]:
    """One column of survivors that is printed in several, each beside its own ages."""
    is_lone = all(len(p.values) == 1 and p.values[0].field in (None, "survivors") for p in parts)
    if len({part.keys["age"] for part in parts}) < max(len(parts), 2) or not is_lone:
        return parts
    labels = pd.concat([part.labels for part in parts])
    if not (np.diff(labels["age"]) > 0).all():
        return parts
    first, width = parts[0], parts[0].sheet.grid.shape[1]
    columns = np.tile(np.arange(width), (len(labels), 1))
    lengths = [len(part.rows) for part in parts]
    for moved in ([part.keys["age"] for part in parts], [part.values[0] for part in parts]):
        columns[:, moved[0].position] = np.repeat([own.position for own in moved], lengths)
    sheet = first.sheet.rearranged(labels.index.to_numpy()[:, None].repeat(width, 1), columns)
    return [replace(first, sheet=sheet, labels=labels.set_axis(sheet.grid.index))]
