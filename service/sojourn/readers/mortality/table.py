"""A mortality table from a file's parts."""

from collections.abc import Sequence

import pandas as pd

from sojourn.core.arrays import Array
from sojourn.readers.layout.part import MEASURES, Draft, Part, require_adjacent
from sojourn.readers.layout.selection import joined
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import VALUES
from sojourn.readers.meaning.measures import measured_column
from sojourn.readers.mortality import counts, ends, plausibility, printed, select, survivors
from sojourn.readers.notation import units
from sojourn.readers.options import Reading, ambiguous

_HIGHEST_RATE = 6
_HAIR = 1e-5


def mortality(parts: Sequence[Part]) -> Draft:
    # Beside the sexes' own columns, one of life expectancies is no table.
    parts = [p for p in parts if any(c.field not in printed.FIELDS for c in p.values)] or parts
    parts = survivors.with_panels_joined(_one_table(parts))
    parts = [survivors.from_first_alive(ends.without_empty_twins(part)) for part in parts]
    ends.ask_where_figures_stop(parts[0])
    printed.settle_measure_and_scale(parts[0])
    read = [_rows(part) for part in parts]
    measures = {measure for _, measure in read}
    if len(measures) > 1:
        cause = "some parts of the file are probabilities, and some are rates"
        raise ambiguous(cause, "measure", MEASURES)
    frame = joined(
        parts, [ends.without_overlap(frame) for frame, _ in read], ["age", "year", "duration"]
    )
    if "value" not in frame and _has_unusable_counts(frame):
        frame = counts.with_sparse_ages_joined(parts[0], frame)
    return _finished(parts[0], frame, measures.pop())


def _one_table(parts: Sequence[Part]) -> Sequence[Part]:
    """Of those that arithmetic has found side by side, and that no heading tells apart."""
    found = [part for part in parts if part.values[0].table is not None]
    told = [part for part in parts if any(c.known_by == "caller" for c in part.values)]
    if not found or told:
        return told if found else parts
    first = found[0]
    rivals = [own for own in found if own.labels.equals(first.labels)]
    if len(rivals) == 1:
        return found
    offered = []
    for part in rivals:
        (column, *_) = [c for field in (*VALUES, "survivors") for c in part.holding(field)]
        field = "survivors" if column.field == "survivors" else "value"
        offered += columns.choices(field, [column], part.block.columns)
    raise ambiguous("the file holds several tables side by side", "column", offered)


def from_two_files(part: Part, deaths: pd.DataFrame, exposures: pd.DataFrame) -> Draft:
    """`part` is any of the file of deaths."""
    frame = counts.with_sparse_ages_joined(part, counts.paired(part, deaths, exposures))
    return _finished(part, frame, part.reading.options.measure or "rate")


def _has_unusable_counts(frame: pd.DataFrame) -> bool:
    without_exposure = (frame["exposure"] == 0) & (frame["deaths"] > 0)
    return bool((without_exposure | frame["deaths"].isna() | frame["exposure"].isna()).any())


def _finished(part: Part, frame: pd.DataFrame, measure: str) -> Draft:
    """With its ends settled, and checked."""
    reading = part.reading
    frame = ends.usable_rows(part, frame)
    require_adjacent(part, frame)
    if "value" in frame and not reading.account.get("scale") and _mostly_above_one(frame):
        cause = "most values are above 1, so they may be per 100, 1,000 or 100,000"
        raise ambiguous(cause, "scale", [1, 100, 1000, 100000])
    if measure == "probability":
        frame = ends.at_exact_ages(part, _at_most_one(reading, frame))
    frame = printed.with_ax_and_open_row(reading, frame, measure)
    if measure == "probability" and "value" in frame:
        frame = plausibility.with_yearly_ages_filled(reading, frame)
        ends.widen_last_probability(reading, frame)
    printed.compare(reading, frame, measure)
    plausibility.judge(reading, frame, measure)
    return {"measure": measure}, frame.drop(columns=list(printed.COLUMNS.values()), errors="ignore")


def _at_most_one(reading: Reading, frame: pd.DataFrame) -> pd.DataFrame:
    """A table that was closed by a formula may end a hair above 1."""
    if "value" not in frame or not (over := frame["value"].between(1, 1 + _HAIR, "right")).any():
        return frame
    reading.guess("a probability just above 1 was taken as 1", "measure=rate")
    return frame.assign(value=frame["value"].mask(over, 1.0))


def _mostly_above_one(frame: pd.DataFrame) -> bool:
    """Which the rates of centenarians may truly be."""
    values = frame["value"][(frame["age"] < 100) | (frame["value"] > _HIGHEST_RATE)].dropna()
    return bool(len(values) and values.median() > 1)


def _rows(part: Part) -> tuple[pd.DataFrame, str]:
    if grid := select.rows(part):
        return grid
    has_values = any(map(part.holding, VALUES))
    observed = counts.in_columns(part)
    if observed and not has_values:
        measure: str = part.reading.options.measure or counts.measure_of(part)
        frame = part.frame(part.holding("deaths")[0], **observed)
    elif not has_values and (living := survivors.column_of(part)):
        measure = "probability"
        frame = survivors.rows(part, living)
    else:
        if not has_values:
            counts.ask_of_unnamed_counts(part)
            counts.refuse_without_exposures(part)
        column, measure = measured_column(part)
        values = _yearly(part, column.headings, part.fractions("value", column), measure)
        frame = part.frame(column, value=values, **observed)
    if "measure" in part.keys:
        frame["measure"] = part.sheet.texts(part.keys["measure"].position, part.rows).str.lower()
    return frame.assign(**printed.shares(part), **printed.columns(part)), measure


def _yearly(part: Part, headings: Sequence[str], values: Array, measure: str) -> Array:
    """From values that are per month, week or day."""
    per_year = units.periods_a_year(part.reading, "value", headings[:1])
    if per_year == 1:
        return values
    if measure == "rate":
        return values * per_year
    return units.chance_over(values, per_year)
