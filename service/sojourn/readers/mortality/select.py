"""Select tables printed as a grid, with a column for each year since selection."""

import re

import numpy as np
import pandas as pd

from sojourn.readers.layout.part import MEASURES, Part
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import vocabulary
from sojourn.readers.options import ambiguous

_NUMBERED = r"(?:(?:duration|dur|policy year|year|yr|d|t)[ _.]*)?([0-9]{1,2})\+?(?: and over)?"
_BRACKETED = r"[qm][ _(]*\[x(?:-[0-9]+)?\](?:\+([0-9]{1,2}))?\)?"
_ULTIMATE = r"ult.*|.*ultimate.*|[qm][ _(]*x(\+[0-9]+)?\)?"
_ADULT = 30
"""Before this age mortality may fall, so it says nothing of how the grid is laid out."""
_CLEARLY_LOWER = 0.99


def rows(part: Part) -> tuple[pd.DataFrame, str] | None:
    """By attained age and duration from 0, and their measure. None if the part is no such grid."""
    durations = {c: duration for c in part.values if (duration := _duration(c)) is not None}
    ultimate = [c for c in part.values if re.fullmatch(_ULTIMATE, vocabulary.plain(c.name))][:1]
    first = min(durations.values(), default=0)
    in_order = list(durations.values()) == list(range(first, first + len(durations)))
    if len(durations) + len(ultimate) < 2 or first > 1 or not in_order or "duration" in part.keys:
        return None

    columns = [*durations, *ultimate]
    values = np.stack([part.fractions(f"duration {d}", c) for d, c in enumerate(columns)], axis=1)
    by_issue_age = _is_by_issue_age(part, values[:, : len(durations)], list(durations))
    frames = []
    for duration, column in enumerate(columns):
        frame = part.frame(column, value=values[:, duration])
        frame["duration"] = np.nan if column in ultimate else float(duration)
        frames.append(frame.assign(age=frame["age"] + duration * by_issue_age, end=np.nan))
    part.reading.account["layout"] = f"select, by {'issue' if by_issue_age else 'attained'} age"
    grid = pd.concat(frames).sort_values(["row", "column"], kind="stable")
    return grid[grid["value"].notna()], _measure(part, columns[0])


def _duration(column: Column) -> int | None:
    name = vocabulary.plain(column.name)
    found = re.fullmatch(_NUMBERED, name) or re.fullmatch(_BRACKETED, name.replace(" ", ""))
    return int(found[1] or 0) if found else None


def _is_by_issue_age(part: Part, values: np.ndarray, columns: list[Column]) -> bool:
    ages = part.keys["age"]
    if ages.known_by == "caller":
        return ages.field == "issue_age"
    said = vocabulary.plain(" ".join([ages.title, *(column.name for column in columns)]))
    if re.search(r"attained|\[x ?-", said):
        return False
    if re.search(r"issue|entry|selection|\[x\]", said):
        return True
    # At one attained age, those selected longer ago die no more slowly than the newly selected.
    adults = (part.labels["age"].to_numpy() >= _ADULT)[:-1] & (np.diff(part.labels["age"]) == 1)
    earlier, newly = values[:-1, 1:2][adults], values[1:, :1][adults]
    by_issue_age = np.sum(earlier < _CLEARLY_LOWER * newly) <= len(newly) / 10
    meaning, other = ("issue", "age") if by_issue_age else ("attained", "issue_age")
    part.reading.guess(
        f"the columns were taken as years since selection, and the rows as {meaning} ages",
        f"column={other}:{ages.name}",
        "layout_assumed",
    )
    return bool(by_issue_age)


def _measure(part: Part, column: Column) -> str:
    named = column.field if column.field in MEASURES else None
    measure = part.reading.options.measure or named
    if measure is None:
        cause = "the file does not say whether values are probabilities or rates"
        raise ambiguous(cause, "measure", MEASURES)
    return measure
