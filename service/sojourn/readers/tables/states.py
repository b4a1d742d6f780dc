"""Figures by state: in a column for each, or beside a column of states."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.parameters.kit.schema import listing
from sojourn.readers.layout.part import Part, renamed
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import vocabulary

ROUNDED_SHARES = 0.011
"""How far from 1 shares may add up, when each is rounded to a whole percentage."""
_ROUNDED_SUM = 0.005
_REVISED = 0.1  # the most by which two estimates of one count differ
_OF_A_DATE = (
    r"\b(jan|feb|mar|apr|may|ju[nl]|aug|sep|o[ck]t|nov|de[cz])\w* \d|"
    r"\d\d?[-/.]\d\d?[-/.]\d|\bq[1-4]\b"
)
_OF_AN_ESTIMATE = r"census|estim|base|revis|project|adjust|provis|pop"
_OF_HEALTH = r"health|activ|disab|depend|sever|mild|moderate|\bi?adl|care|limit|sick|state"


def by_state(part: Part, field: str, default: str | None, **more: Any) -> list[pd.DataFrame]:
    """From a column of states, or from a column for each state."""

    def read(column: Column) -> Array:
        return (part.fractions if field == "value" else part.counts)(field, column, required=True)

    holding = part.holding(field)
    named = [column for column in holding if len(holding) > 1 and part.label_of(column)]
    one_column = holding and not named
    if (
        "state" in part.keys
        or one_column
        or not any(map(part.label_of, part.holding(None) + named))
    ):
        column = part.value_column(field)
        states = part.states("state") if "state" in part.keys else default
        frame = part.frame(column, state=states, **{field: read(column)}, **more)
        return [frame[~frame["state"].isin(["Total", "total", "TOTAL"])]]
    frames = []
    _doubt_states(part, named or part.holding(None), field)
    for column in named or part.holding(None):
        name = (part.label_of(column) or [column.name])[-1]
        name = name.partition("(")[0].strip(" %") or name
        if name.casefold() not in ("total", "all", "ensemble"):
            state = renamed(part.sheet, pd.Series([name], dtype="str")).iloc[0]
            frames.append(part.frame(column, state=state, **{field: read(column)}, **more))
            part.note(name, column)
            part.reading.account["columns"].pop(field, None)
    return frames


def is_of_health(column: Column) -> bool:
    return bool(re.search(_OF_HEALTH, vocabulary.plain(column.title)))


def _doubt_states(part: Part, given: Sequence[Column], field: str) -> None:
    """Nothing in the figures shows that columns are states, and not one thing at several dates."""
    if len(given) < 2:
        return
    if all(c.year and re.search(_OF_A_DATE, vocabulary.plain(c.title)) for c in given):
        raise part.ask_column("the columns are of different dates", field, given)
    first, *others = (part.sheet.numbers(c.position, part.rows) for c in given)
    are_alike = all(np.isclose(own, first, _REVISED).mean() > 0.9 for own in others)
    of_health = any(map(is_of_health, given))
    are_alike &= any(re.search(_OF_AN_ESTIMATE, vocabulary.plain(c.title)) for c in given)
    if field == "count" and given[0].year and are_alike and not of_health:
        raise part.ask_column(
            "the columns are so alike that they count the same people", field, given
        )
    if not of_health:
        taken = f"the columns {listing(c.name[:50] for c in given)} were each taken as a state"
        part.reading.guess(taken, f"column={field}:", "column_assumed")


def without_total(part: Part, frame: pd.DataFrame, field: str) -> pd.DataFrame:
    """A state that is the sum of the others, under whatever name, would count people twice."""
    if frame["state"].nunique() < 3 or frame["age"].nunique() < 2:
        return frame
    table = frame.pivot_table(field, [key for key in ("age", "year") if key in frame], "state")
    totals = table.sum(axis="columns")
    for state in map(str, table.columns):
        if totals.any() and np.allclose(2 * table[state], totals, rtol=_ROUNDED_SUM, atol=0):
            if field == "value" and np.allclose(totals, 1, atol=ROUNDED_SHARES):
                return frame
            part.reading.warn(
                "total_left_out", f"{state!r} is the sum of the others, and was left out"
            )
            return frame[frame["state"] != state]
    return frame
