"""Lapse tables and spot curves, whose rows run by time and not by age."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.part import Draft, Part
from sojourn.readers.layout.selection import ask_which_rows, joined
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import age_labels, units, vocabulary
from sojourn.readers.notation.cells import MISSING
from sojourn.readers.options import ambiguous

_NOT_LAPSES = r"cumul|persist|retention|surviv|renewal rate"
_HIGH_INTEREST = 0.25
_LOW_INTEREST = -0.05
_FEWEST_FALLS = 8  # that show discount factors, whatever their heading
_LONGEST_POLICY = 200  # years
_SHORTEST_CURVE = 0.2  # years


def _times(part: Part, field: str, per_year: float) -> Array:
    """The start of each row, in its heading's unit, of which a year has `per_year`."""
    key = part.keys[field]
    part.note(field, key)
    texts = part.sheet.cells(key.position, part.rows)
    known = {}
    reach_hundreds = texts.str.fullmatch("[0-9]{3}").any()
    for text in texts.unique():
        if (years := units.years_of_tenor(text)) is not None:
            known[text] = years if per_year == 1 else round(years * per_year, 9)
        elif reach_hundreds and re.fullmatch(r"[1-9][0-9]?[.,][0-9]{3}", text):  # thousands
            known[text] = float(part.sheet.numbers(key.position, part.rows[texts == text])[0])
        elif label := age_labels.label_of(text):
            # A label that names its own unit has been read in years.
            in_years = units.period_in(text)
            known[text] = (
                round(label.first * per_year, 9) if in_years and per_year != 1 else label.first
            )
        elif re.fullmatch(r"[0-9]{4,5}", text):  # months or days
            known[text] = float(text)
    times = texts.map(known).astype(float)
    part.sheet.refuse(times.isna(), key.position, "a length of time")
    return np.asarray(times)


def lapse(parts: Sequence[Part]) -> Draft:
    frames = []
    headings = parts[0].keys["policy_year"].headings
    per_year = units.periods_a_year(parts[0].reading, "policy_year", headings)
    for part in parts:
        column = part.value_column()
        if re.search(_NOT_LAPSES, vocabulary.plain(column.title)) and column.known_by != "caller":
            raise InvalidRequestError(
                f"the column {column.name!r} does not hold each year's lapses among the policies "
                f"then in force; if it does, give column=value:{column.name}",
                "/query/column",
            )
        values = part.fractions("value", column, required=True)
        times = _times(part, "policy_year", per_year)
        frames.append(part.frame(column, policy_year=times, value=values))
    frame = joined(parts, frames, ["policy_year"])
    part = parts[0]
    if frame["value"].median() > 1 and not part.reading.account.get("scale"):
        raise ambiguous("most values are above 1, so they may be percentages", "scale", [100])
    period = units.stated_period(part.reading, "value", part.value_column().headings)
    if per_year != 1:
        return {}, _by_policy_year(part, frame.sort_values("policy_year"), per_year, period)
    if frame["policy_year"].min() == 0:
        frame["policy_year"] += 1
        part.reading.warn("years_from_zero", "duration 0 was taken as policy year 1")
    if period not in (None, "years"):
        frame["value"] = units.chance_over(frame["value"].to_numpy(), units.PER_YEAR[str(period)])
    return {}, frame


def _by_policy_year(
    part: Part, frame: pd.DataFrame, per_year: float, period: str | None
) -> pd.DataFrame:
    """From rows by month, week or day, which may count from 0 or from 1, or give each row's end."""
    times = frame["policy_year"].to_numpy()
    if times[0] <= 1:
        starts = (times - times[0]) / per_year
    else:
        starts = np.append(0, times[:-1]) / per_year
        part.reading.warn(
            "years_from_zero", f"the first row, at {times[0]:g}, was taken as ending there"
        )
    if starts[-1] >= _LONGEST_POLICY:
        raise InvalidRequestError(f"the table runs past {_LONGEST_POLICY} years", "/file")
    # 365 days, or 52 weeks, are meant as a year.
    whole = np.abs(starts - np.round(starts)) <= 0.005 * np.round(starts)
    if period is None and not whole.all():
        row_unit = min(units.PER_YEAR, key=lambda unit: abs(units.PER_YEAR[unit] - per_year))
        cause = "rows are shorter than a year, and the file does not say what time a value covers"
        raise ambiguous(cause, "unit", [f"value:{row_unit}", "value:years"])
    yearly = frame["value"].to_numpy()
    if period not in (None, "years"):
        yearly = units.chance_over(yearly, units.PER_YEAR[str(period)])
    if whole.all() or (yearly > 1).any():
        return frame.assign(policy_year=np.round(starts) + 1, value=yearly)
    years = np.arange(np.ceil(starts[-1]) + 1)[:, None]
    ends = np.append(starts[1:], np.inf)
    overlap = np.clip(ends - years, 0, 1) - np.clip(starts - years, 0, 1)
    first_rows: pd.DataFrame = frame.iloc[np.argmax(overlap > 0, axis=1)]
    values = 1 - np.prod((1 - yearly) ** overlap, axis=1)
    return first_rows.assign(policy_year=years[:, 0] + 1, value=values)


def spot_curve(parts: Sequence[Part]) -> Draft:
    parts = [_of_one_date(part) for part in parts]
    frames = [_spot_rates(part) for part in parts]
    frame = joined(parts, frames, ["term"])
    reading = parts[0].reading
    if "year" in frame:
        raise ambiguous("a curve is for one date", "year", frame["year"].astype(int).unique())
    typical = frame["rate"].abs().median()
    if typical > _HIGH_INTEREST:
        if not reading.account.get("scale"):
            raise ambiguous("the rates are so high that they may be percentages", "scale", [100, 1])
        reading.warn("implausible_value", f"the rates are about {typical:.0%} a year")
    elif frame["rate"].min() < _LOW_INTEREST or frame["rate"].max() > 2 * _HIGH_INTEREST:
        span = f"{frame['rate'].min():.0%} to {frame['rate'].max():.0%}"
        reading.warn(
            "implausible_value", f"the rates run from {span}: for percentages, give scale=100"
        )
    elif frame["term"].max() < _SHORTEST_CURVE and len(frame) > 1:
        message = f"the terms end at {frame['term'].max():.2g} years: check column= and unit="
        reading.warn("implausible_value", message)
    return {}, frame


def _of_one_date(part: Part) -> Part:
    """A history of curves lacks some terms at some dates."""
    dated = any(name[0] == "=" for name in part.labels)
    if not dated or len(part.values) != 1:
        return part
    if part.sheet.cells(part.keys["term"].position, part.rows).duplicated().any():
        ask_which_rows([part], len(part.rows))
    lacking = part.sheet.cells(part.values[0].position, part.rows).isin([*MISSING, "ND"])
    if not part.reading.options.where or lacking.all() or not lacking.any():
        return part
    part.reading.warn("rows_left_out", "terms that have no rate at this date were left out")
    return replace(part, labels=part.labels[~lacking])


def _unnamed_factors(part: Part) -> list[Column]:
    """People also call a factor a discount rate. It starts near 1, and falls."""
    described = [column for column in part.holding("rate") if column.known_by == "description"]
    columns = described or part.holding(None)
    if len(columns) != 1:
        return []
    if "discount" not in vocabulary.plain(columns[0].title) and len(part.rows) < _FEWEST_FALLS:
        return []
    values = part.sheet.numbers(columns[0].position, part.rows)
    in_percent = part.reading.options.scale or any(part.stated_scales(columns[0]))
    if in_percent or not (0.8 < values[0] <= 1 and len(values) > 2 and (np.diff(values) < 0).all()):
        return []
    taken = f"{columns[0].name!r} starts near 1 and falls, so it holds discount factors"
    part.reading.guess(taken, "scale=100", "column_assumed")
    return columns


def _spot_rates(part: Part) -> pd.DataFrame:
    per_year = units.periods_a_year(part.reading, "term", part.keys["term"].headings)
    terms = _times(part, "term", per_year) / per_year
    if terms.max() > _LONGEST_POLICY and per_year == 1:
        shorter = [f"term:{unit}" for unit in ("months", "days", "business_days")]
        raise ambiguous(
            f"the terms run to {terms.max():g}, which is too many years", "unit", shorter
        )
    named = part.holding("discount_factor") or _unnamed_factors(part)
    if named and part.holding("rate") in ([], named):
        column = part.only(named, "discount_factor")
        factors = part.numbers("discount_factor", column, required=True)
        part.sheet.refuse(pd.Series(factors <= 0, part.rows), column.position, "above zero")
        rates = np.expm1(np.minimum(-np.log(factors) / np.where(terms > 0, terms, 1), 10))
    else:
        column = part.value_column("rate")
        said = vocabulary.plain(column.title)
        if re.search(r"forward|fwd|\bpar\b|swap", said) and column.known_by != "caller":
            raise InvalidRequestError(
                f"the column {column.name!r} does not hold spot rates; if it does, give "
                f"column=rate:{column.name}",
                "/query/column",
            )
        rates = part.fractions("rate", column, required=True)
        if "continuous" in said:
            rates = np.expm1(np.minimum(rates, 10))
            part.reading.guess(
                "continuous rates were made annual effective ones", "renaming the column"
            )
    # Nothing is discounted over no time, so a rate at term 0 says nothing.
    return part.frame(column, term=terms, rate=rates)[terms > 0]
