"""The youngest and oldest rows of a mortality table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.parameters.kit.spellings import plain
from sojourn.readers.layout.part import Part
from sojourn.readers.mortality.life_table import ByYear
from sojourn.readers.notation.cells import in_rows
from sojourn.readers.options import Reading, ambiguous

_REACHED = r"age (atteint|reached)|(attained|reached) (in|during) the year|bereikte leeftijd"
_SPARSE_FROM = 95
"""The age from which a national table may have nobody to observe."""


def usable_rows(part: Part, frame: pd.DataFrame) -> pd.DataFrame:
    """Without the rows at either end that have no value. Any other is a fault."""
    given = frame["value"].notna() if "value" in frame else pd.Series(True, frame.index)
    if "life_expectancy" in frame:
        given |= frame["life_expectancy"].notna()
    if "value" not in frame or given.all():
        return frame.reset_index(drop=True)

    ages = frame["age"]
    kept = ages.between(ages[given].min(), ages[given].max())
    gaps = ages[kept & ~given]
    if len(gaps) and gaps.min() >= _SPARSE_FROM and gaps.min() > ages[given].min():
        kept &= ages < gaps.min()
    missing = frame[~given & kept] if given.any() else frame
    if len(missing):
        row, column = missing[["row", "column"]].iloc[0]
        raise part.sheet.fault(row, column, "the value is missing")
    part.reading.warn(
        "rows_left_out",
        f"only ages {ages[kept].min():g} to {ages[kept].max():g} were kept: "
        f"{(~given).sum():,} of the youngest or oldest rows have no value",
    )
    return frame[kept].reset_index(drop=True)


def without_overlap(frame: pd.DataFrame) -> pd.DataFrame:
    """Where an age has both a row of its own and an open group, the one that has a value.

    Eurostat lists 85+ beside 85 to 94 and 95+, and fills in one or the other.
    """
    is_open = np.isinf(frame["end"])
    shared = frame["age"].isin(frame["age"][is_open]) & frame["age"].isin(frame["age"][~is_open])
    if "value" not in frame or not shared.any():
        return frame
    detailed = frame["value"][shared & ~is_open].notna().all()
    return frame.drop(frame.index[shared & (is_open == detailed)])


def without_empty_twins(part: Part) -> Part:
    """Without rows that have no figure, where another row of the same age has some."""
    ages = part.labels["age"]
    if not ages.duplicated().any():
        return part
    empty = np.all([part.sheet.missing(own.position, part.rows) for own in part.values], axis=0)
    keys = [part.labels[name] for name in part.labels if name != "end"]
    filled = pd.Series(~empty, part.rows).groupby(keys, dropna=False).transform("any")
    is_twin = (
        empty
        & filled
        & np.isinf(part.labels["end"])
        & (not {"duration", "issue_age"} & part.keys.keys())
    )
    return replace(part, labels=part.labels[~is_twin])


def widen_last_probability(reading: Reading, frame: pd.DataFrame) -> None:
    """The last row's probability will be read as yearly, which that of a wider group is not."""
    ages = np.unique(frame["age"])
    last = frame["age"] == frame["age"].max()
    if "measure" in frame and (frame["measure"][last] == "rate").any():
        return
    if "life_expectancy" in frame and frame["life_expectancy"][last].notna().all():
        return
    width = (frame["end"] - frame["age"])[last].iloc[0]
    width = ages[-1] - ages[-2] if np.isnan(width) and len(ages) > 1 else width
    if 1 < width < np.inf and (frame["value"][last] < 1).all():
        frame.loc[last, "value"] = -np.log1p(-frame["value"][last]) / width
        frame.loc[last, "measure"] = "rate"
        message = f"the last probability was taken as covering {width:g} years, and made a rate"
        reading.warn("open_group", message)
    elif (
        len(ages) > 1 and ages[-1] < 100 and (ages[-1] - ages[-2] > 1 or _closed_early(frame, last))
    ):
        reading.warn(
            "open_group",
            f"the open group from {ages[-1]:g} has a probability, which is read as yearly; "
            "its rate or its life expectancy is safer",
        )


def _closed_early(frame: pd.DataFrame, last: pd.Series) -> bool:
    return bool((np.isinf(frame["end"][last]) & (frame["value"][last] == 1)).all())


def ask_where_figures_stop(part: Part) -> None:
    """Where a column that is needed has words in place of figures from some age on."""
    ages = part.labels["age"].to_numpy()
    for column in (own for own in part.values if own.field in ("deaths", "exposure")):
        is_figure = in_rows(part.sheet.figures(column.position), part.rows).to_numpy()
        if is_figure.all() or not is_figure.any():
            continue
        last = ages[is_figure].max()
        worded = ~part.sheet.missing(column.position, part.rows).to_numpy() & ~is_figure
        if worded.sum() > 1 and (ages[worded] > last).all():
            cause = f"the figures for {column.field} stop at age {last:g}"
            raise ambiguous(cause, "ages", [f"{np.nanmin(ages):g}-{last:g}"])


def at_exact_ages(part: Part, frame: pd.DataFrame) -> pd.DataFrame:
    """By the age that is reached in the year, a probability runs from half a year before that
    birthday to half a year after."""
    if "age" not in part.keys or not re.search(_REACHED, plain(part.keys["age"].title)):
        return frame
    table = ByYear.of(frame)
    if table is None or "value" not in frame or (np.diff(table.ages) != 1).any():
        return frame
    halves = np.sqrt(np.clip(1 - table["value"], 0, 1))
    following = np.column_stack([halves[:, 1:], halves[:, -1]])
    halves[:, 0] **= 2 if table.ages[0] == 0 else 1  # the year of birth has only its later half
    taken = "ages are those reached in the year, so the probabilities were moved to exact ages"
    part.reading.guess(taken, "renaming the column of ages", "layout_assumed")
    values = pd.Series((1 - halves * following).ravel(), frame.index[table.places.ravel()])
    return frame.assign(value=values).drop(columns=["lx", "Lx", "ex"], errors="ignore")
