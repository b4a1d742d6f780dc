"""A population table from a file's parts."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.readers.layout.part import Draft, Part, next_ages
from sojourn.readers.layout.selection import joined
from sojourn.readers.notation import vocabulary
from sojourn.readers.options import ambiguous
from sojourn.readers.tables.states import by_state, is_of_health, without_total

_MOST_STATES = 12
_FEWEST_PEOPLE = 10
_FEWEST_AGES = 6
_OF_A_CODE = r"id$|code|fips|geo"


def population(parts: Sequence[Part]) -> Draft:
    frames = [
        frame for part in map(_without_codes, parts) for frame in by_state(part, "count", None)
    ]
    frame = joined(parts, frames, ["age", "state"])
    reading = parts[0].reading
    if "year" in frame:
        raise ambiguous("a population is for one year", "year", frame["year"].astype(int).unique())
    if 0 < frame["count"].median() < 1 and frame["count"].max() < _FEWEST_PEOPLE:
        reading.warn("implausible_value", "most counts are below 1, so they may not be of people")
    states = frame["state"].dropna().unique()
    may_be_places = len(states) > _MOST_STATES or (len(states) == 1 and states[0].isdigit())
    if may_be_places and (key := parts[0].keys.get("state")):
        taken = f"the values of {key.name[:100]!r} were taken as states of health, not places"
        reading.guess(taken, f"column=other:{key.name[:100]}", "column_assumed")
    if frame["state"].nunique() == 1 and "state" not in parts[0].keys:
        state = frame["state"].iloc[0]
        reading.guess(
            f"all were taken to be in the state {state!r}",
            f"column=count:{state}",
            "column_assumed",
        )
    return {}, without_total(parts[0], frame, "count")


def _without_codes(part: Part) -> Part:
    """A place's code, or a column that only says where each age group ends, counts nobody."""
    ages = part.labels["age"].to_numpy()
    if len(part.holding(None)) < 2 or len(np.unique(ages)) < _FEWEST_AGES:
        return part
    following = next_ages(ages)
    codes = []
    for column in part.holding(None):
        own = part.sheet.numbers_if_sound(column.position, part.rows)
        if own is None or is_of_health(column):
            continue
        is_a_code = (own == own[0]).all() and re.search(_OF_A_CODE, vocabulary.plain(column.name))
        if is_a_code or np.isin(following - own, (0, 1)).mean() > 0.8:
            codes.append(column)
            part.reading.guess(
                f"{column.name!r} counts nobody", f"column=count:{column.name}", "column_assumed"
            )
    kept = [column for column in part.values if column not in codes]
    return replace(part, values=kept) if kept else part
