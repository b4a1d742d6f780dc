"""Mortality, improvement, lapse, prevalence and population tables, from a file's parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.readers.blocks import Column
from sojourn.readers.options import ambiguous
from sojourn.readers.selection import Part, joined, renamed

Draft = tuple[dict[str, Any], pd.DataFrame]
"""A table's fields, and its rows with the `row` and `column` that each came from."""

MEASURES = ("probability", "rate")


def only(part: Part, columns: Sequence[Column], field: str) -> Column:
    if len(columns) != 1:
        cause = (
            f"several columns may hold the {field}"
            if columns
            else f"no column is named as the {field}"
        )
        choices = columns or part.values
        names = [
            c.name if sum(o.name == c.name for o in choices) == 1 else c.headings[-1]
            for c in choices
        ]
        raise ambiguous(cause, "column", (f"{field}:{name}" for name in names))
    return columns[0]


def value_column(part: Part, field: str = "value") -> Column:
    column = only(part, part.holding(field) or part.holding(None), field)
    if column.field is None and part.label_of(column):
        part.sheet.reading.warn(
            "column_assumed", f"the column {column.name!r} was taken as the {field}"
        )
    return column


def measured_column(part: Part) -> tuple[Column, str]:
    """The column of values, and their measure."""
    wanted = part.sheet.reading.options.measure
    named = {measure: part.holding(measure) for measure in MEASURES if part.holding(measure)}
    if len(named) == 2 and not _alike(part, named["probability"][0], named["rate"][0]):
        del named["rate"]  # a commutation column, M(x)
    if wanted in named or (len(named) == 1 and not wanted):
        measure = wanted or min(named)
        return only(part, named[measure], "value"), measure
    if wanted and named and not part.holding("value"):
        raise InvalidRequestError(
            f"the file's heading says that its values are each a {min(named)}", "/query/measure"
        )
    column = value_column(part) if wanted or not named else None
    if not (wanted and column):
        cause = (
            "the file has both probabilities and rates"
            if named
            else "the file does not say whether values are probabilities or rates"
        )
        raise ambiguous(cause, "measure", MEASURES)
    return column, wanted


def _alike(part: Part, probability: Column, rate: Column) -> bool:
    first, second = (
        part.sheet.numbers(column.position, part.rows) for column in (probability, rate)
    )
    return bool(
        np.nansum(second > 1.3 * first + 1e-4) < len(first) / 2
        and np.nansum(second < first / 20) < len(first) / 2
    )


def mortality(parts: Sequence[Part]) -> Draft:
    frames, measures = [], set()
    for part in parts:
        counts = {
            f: part.figures(f, only(part, part.holding(f), f), False)
            for f in ("deaths", "exposure")
            if part.holding("deaths") and part.holding("exposure")
        }
        if counts and not any(map(part.holding, (*MEASURES, "value"))):
            measure: str = part.sheet.reading.options.measure or "rate"
            frame = part.frame(part.holding("deaths")[0], **counts)
        else:
            column, measure = measured_column(part)
            frame = _trimmed(
                part, column, part.frame(column, value=part.figures("value", column), **counts)
            )
        if "measure" in part.keys:
            frame["measure"] = part.sheet.texts(
                part.keys["measure"].position, part.rows
            ).str.lower()
        if (shares := _shares(part, frame)) is not None:
            frame["ax"] = shares
        frames.append(frame)
        measures.add(measure)
    frame, reading = joined(parts, frames, ["age", "year", "duration"]), parts[0].sheet.reading
    if len(measures) > 1:
        raise ambiguous(
            "some parts of the file are probabilities, and some are rates", "measure", MEASURES
        )
    _require_adjacent(parts[0], frame)
    if "value" in frame and not reading.account.get("scale") and frame["value"].median() > 1:
        raise ambiguous(
            "most values are above 1, so they may be per 100, 1,000 or 100,000",
            "scale",
            [1, 100, 1000, 100000],
        )
    if measures == {"probability"} and "value" in frame:
        _open_last_row(parts[0], frame)
    return {"measure": min(measures)}, frame


def _trimmed(part: Part, column: Column, frame: pd.DataFrame) -> pd.DataFrame:
    """Without the youngest and oldest rows that have no value. Any other is a fault."""
    given = frame["value"].notna()
    inside = frame["age"].between(frame["age"][given].min(), frame["age"][given].max())
    for row in frame.index[~given & (inside | (not given.any()))][:1]:
        raise part.sheet.fault(row, column.position, "the value is missing")
    if not given.all():
        part.sheet.reading.warn(
            "rows_left_out", f"{(~given).sum()} of the youngest or oldest rows have no value"
        )
    return frame[given].copy()


def _shares(part: Part, frame: pd.DataFrame) -> Any:
    """ax as a fraction of each row, from a column that has it as that or in years."""
    if len(part.holding("ax")) != 1:
        return None
    given = pd.Series(part.sheet.numbers(part.holding("ax")[0].position, part.rows), part.rows)[
        frame.index
    ]
    ages = np.unique(frame["age"])
    widths = np.append(np.diff(ages), np.inf)[np.searchsorted(ages, frame["age"])]
    if (given > widths).any():
        return None  # an annuity, not a share of the interval
    part.note("ax", part.holding("ax")[0])
    closed = np.isfinite(widths)
    return (given / widths if (given[closed] > 1).any() else given).where(closed)


def _require_adjacent(part: Part, frame: pd.DataFrame) -> None:
    ages = np.unique(frame["age"])
    following: Array = np.append(ages[1:], np.nan)[np.searchsorted(ages, frame["age"])]
    for row in frame[
        frame["end"].notna() & ~np.isnan(following) & (frame["end"] != following)
    ].itertuples():
        raise part.sheet.fault(
            row.row,
            part.keys["age"].position,
            "the next age group does not start where this one ends",
        )


def _open_last_row(part: Part, frame: pd.DataFrame) -> None:
    """The last row's probability will be read as yearly, which that of a wider group is not."""
    ages, last = np.unique(frame["age"]), frame["age"] == frame["age"].max()
    if "measure" in frame and (frame["measure"][last] == "rate").any():
        return
    width = (frame["end"] - frame["age"])[last].iloc[0]
    width = ages[-1] - ages[-2] if np.isnan(width) and len(ages) > 1 else width
    if 1 < width < np.inf and (frame["value"][last] < 1).all():
        frame.loc[last, "value"] = -np.log1p(-frame["value"][last]) / width
        frame.loc[last, "measure"] = "rate"
        message = f"the last probability was taken as covering {width:g} years, and made a rate"
    elif len(ages) > 1 and ages[-1] - ages[-2] > 1 and ages[-1] < 100:
        message = (
            f"the open group from {ages[-1]:g} has a probability, which is read as yearly; "
            f"its rate is safer"
        )
    else:
        return
    part.sheet.reading.warn("open_group", message)


def improvement(parts: Sequence[Part]) -> Draft:
    frames = []
    for part in parts:
        column = value_column(part)
        frames.append(part.frame(column, value=part.figures("value", column, required=True)))
    return {}, joined(parts, frames, ["age", "year"])


def lapse(parts: Sequence[Part]) -> Draft:
    frames = []
    for part in parts:
        column, key = value_column(part), part.keys["policy_year"]
        part.note("policy_year", key)
        years = part.sheet.ages(key.position, part.rows)[0]
        frames.append(
            part.frame(
                column, policy_year=years, value=part.figures("value", column, required=True)
            )
        )
    frame = joined(parts, frames, ["policy_year"])
    if frame["policy_year"].min() == 0:
        frame["policy_year"] += 1
        parts[0].sheet.reading.warn("years_from_zero", "duration 0 was taken as policy year 1")
    return {}, frame


def _by_state(part: Part, field: str, default: str | None, **more: Any) -> list[pd.DataFrame]:
    """From a column of states, or from a column for each state."""
    scaled = field == "value"
    named = [c for c in part.holding(field) if len(part.holding(field)) > 1 and part.label_of(c)]
    if (
        "state" in part.keys
        or (part.holding(field) and not named)
        or not any(map(part.label_of, part.holding(None) + named))
    ):
        column = value_column(part, field)
        states = part.states("state") if "state" in part.keys else default
        return [
            part.frame(
                column, state=states, **{field: part.figures(field, column, scaled, True)}, **more
            )
        ]
    frames = []
    for column in named or part.holding(None):
        name = (part.label_of(column) or [column.name])[-1]
        name = name.partition("(")[0].strip(" %") or name
        if name.casefold() not in ("total", "all"):
            state = renamed(part.sheet, pd.Series([name], dtype="str")).iloc[0]
            frames.append(
                part.frame(
                    column, state=state, **{field: part.figures(name, column, scaled, True)}, **more
                )
            )
    return frames


def prevalence(parts: Sequence[Part]) -> Draft:
    frames, reading = [], parts[0].sheet.reading
    for part in parts:
        sizes = part.holding("sample_size")
        sizes = [column for column in sizes if column.name.casefold() != "n"] or sizes
        more = (
            {"sample_size": part.figures("sample_size", only(part, sizes, "sample_size"), False)}
            if sizes
            else {}
        )
        frames += _by_state(part, "value", "disabled", **more)
    frame = joined(parts, frames, ["age", "year", "state"])
    _require_adjacent(parts[0], frame)
    healthy = frame["state"].str.casefold() == "healthy"
    if healthy.any():
        totals = frame.groupby([key for key in ("age", "year") if key in frame])["value"].sum()
        if (abs(totals - 1) > 0.011).any():
            raise InvalidRequestError(
                "with 'healthy', each age's prevalences must add up to 1", "/file"
            )
        reading.warn(
            "healthy_left_out",
            "'healthy' is whoever is in no other state, so its values were only checked",
        )
    return {}, frame[~healthy]


def population(parts: Sequence[Part]) -> Draft:
    frames = [frame for part in parts for frame in _by_state(part, "count", None)]
    frame = joined(parts, frames, ["age", "state"])
    if "year" in frame:
        raise ambiguous("a population is for one year", "year", frame["year"].unique())
    return {}, frame
