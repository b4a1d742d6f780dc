"""Improvement, prevalence and population tables, from a file's parts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array, ratio
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import listing
from sojourn.readers.layout.part import Draft, Part, renamed, require_adjacent
from sojourn.readers.layout.selection import joined
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import vocabulary
from sojourn.readers.options import Reading, ambiguous

_ROUNDED_SHARES = 0.011
"""How far from 1 shares may add up, when each is rounded to a whole percentage."""
_ROUNDED_SUM = 0.005
_MOST_STATES = 12
_REVISED = 0.1  # the most by which two estimates of one count differ
_FEWEST_PEOPLE = 10
_FEWEST_AGES = 6
_FAST_IMPROVEMENT = 0.1
_HEALTHY = r"(no|non|not|none|without|sans|ohne|keine?|sin)\b.*|.*(healthy|active|independent|free)"
_OF_A_DATE = (
    r"\b(jan|feb|mar|apr|may|ju[nl]|aug|sep|o[ck]t|nov|de[cz])\w* \d|"
    r"\d\d?[-/.]\d\d?[-/.]\d|\bq[1-4]\b"
)
_OF_AN_ESTIMATE = r"census|estim|base|revis|project|adjust|provis|pop"
_OF_A_CODE = r"id$|code|fips|geo"
_OF_HEALTH = r"health|activ|disab|depend|sever|mild|moderate|\bi?adl|care|limit|sick|state"
_NOT_A_SHARE = (
    r"varian|error|death|dying|\bn?[qma]x\b|\bp value|z stat|[ _](se|cv)$|"
    r"(lower|upper)($|[ _]?(c[il]|limit|bound|95)\b)"
)
_SHARE = rf"(?!.*({_NOT_A_SHARE})).*(preval|proportion (of .*)?(with|in)\b|disabled)"


def improvement(parts: Sequence[Part]) -> Draft:
    frames = []
    for part in parts:
        column = part.value_column()
        frames.append(part.frame(column, value=part.fractions("value", column, required=True)))
    frame = joined(parts, frames, ["age", "year"])
    reading = parts[0].reading
    said = vocabulary.plain(parts[0].value_column().title)
    if "factor" in said and frame["value"].median() > _FAST_IMPROVEMENT:
        raise InvalidRequestError(
            "the values are factors; a scale holds each year's fall in mortality, such as 0.01",
            "/file",
        )
    is_negative = frame["value"].median() < 0 and not reading.options.sign
    if is_negative and (frame["value"] < -1).any():
        cause = "most values are negative, so they may be changes in mortality, and not its falls"
        raise ambiguous(cause, "sign", ["change", "fall"])
    if is_negative:
        message = "mortality would mostly rise: if the values are its changes, give sign=change"
        reading.warn("implausible_value", message)
    if reading.options.sign == "change":
        frame["value"] = 0.0 - frame["value"]
    if (frame["value"].abs() >= 1).any() and not reading.account.get("scale"):
        raise ambiguous("some values are above 1, so they may be percentages", "scale", [100])
    if frame["value"].abs().median() > _FAST_IMPROVEMENT:
        reading.warn(
            "implausible_value",
            f"mortality would change by {frame['value'].median():.0%} a year: "
            "for percentages, give scale=100",
        )
    return {}, frame


def _by_state(part: Part, field: str, default: str | None, **more: Any) -> list[pd.DataFrame]:
    """From a column of states, or from a column for each state."""

    def read(column: Column) -> Array:
        return (part.fractions if field == "value" else part.counts)(field, column, required=True)

    part = _without_codes(part) if field == "count" else part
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


def _without_codes(part: Part) -> Part:
    """A place's code, or a column that only says where each age group ends, counts nobody."""
    ages = part.labels["age"].to_numpy()
    if len(part.holding(None)) < 2 or len(starts := np.unique(ages)) < _FEWEST_AGES:
        return part
    following = np.append(starts[1:], np.nan)[np.searchsorted(starts, ages)]
    codes = []
    for column in part.holding(None):
        own = part.sheet.numbers_if_sound(column.position, part.rows)
        if own is None or re.search(_OF_HEALTH, vocabulary.plain(column.title)):
            continue
        is_a_code = (own == own[0]).all() and re.search(_OF_A_CODE, vocabulary.plain(column.name))
        if is_a_code or np.isin(following - own, (0, 1)).mean() > 0.8:
            codes.append(column)
            part.reading.guess(
                f"{column.name!r} counts nobody", f"column=count:{column.name}", "column_assumed"
            )
    kept = [column for column in part.values if column not in codes]
    return replace(part, values=kept) if kept else part


def _doubt_states(part: Part, given: Sequence[Column], field: str) -> None:
    """Nothing in the figures shows that columns are states, and not one thing at several dates."""
    if len(given) < 2:
        return
    if all(c.year and re.search(_OF_A_DATE, vocabulary.plain(c.title)) for c in given):
        raise part.ask_column("the columns are of different dates", field, given)
    first, *others = (part.sheet.numbers(c.position, part.rows) for c in given)
    are_alike = all(np.isclose(own, first, _REVISED).mean() > 0.9 for own in others)
    is_of_health = any(re.search(_OF_HEALTH, vocabulary.plain(c.title)) for c in given)
    are_alike &= any(re.search(_OF_AN_ESTIMATE, vocabulary.plain(c.title)) for c in given)
    if field == "count" and given[0].year and are_alike and not is_of_health:
        raise part.ask_column(
            "the columns are so alike that they count the same people", field, given
        )
    if not is_of_health:
        taken = f"the columns {listing(c.name[:50] for c in given)} were each taken as a state"
        part.reading.guess(taken, f"column={field}:", "column_assumed")


def _shares_of_cases(part: Part) -> list[pd.DataFrame]:
    """From a count of those in the state, and one of all."""
    sizes, unnamed = part.holding("sample_size"), part.holding(None)
    if len(sizes) != 1 or "state" in part.keys or part.holding("value"):
        return []
    whole = part.numbers("sample_size", sizes[0])
    if cases := part.holding("cases"):
        shares = ratio(part.counts("cases", part.only(cases, "cases"), required=True), whole)
        return [part.frame(cases[0], state="disabled", value=shares, sample_size=whole)]
    figures = [part.sheet.numbers_if_sound(column.position, part.rows) for column in unnamed]
    are_counts = all(
        own is not None and not (own % 1).any() and (own <= whole).all() for own in figures
    )
    if (
        unnamed
        and are_counts
        and not part.reading.options.scale
        and all(map(part.exceeds_one, unnamed))
        and not any(part.stated_scales(unnamed[0]))
    ):
        offered = columns.choices("cases", unnamed, part.block.columns)
        if all(own is not None and own.max() <= 100 for own in figures):
            offered += columns.choices("value", unnamed, part.block.columns)
        raise ambiguous("the figures may count those in the state", "column", offered)
    return []


def prevalence(parts: Sequence[Part]) -> Draft:
    frames = []
    for whole in parts:
        part = _with_shares_found(_with_sample_found(whole))
        frames += _shares_of_cases(part) or _by_state(part, "value", "disabled", **_precision(part))
    frame = joined(parts, frames, ["age", "year", "state"])
    require_adjacent(parts[0], frame)
    _ask_if_states_overlap(max(parts, key=lambda part: len(part.values)), frame)
    if frame["value"].median() > 1 and not parts[0].reading.account.get("scale"):
        cause = "most values are above 1, so they may be per 100 or per 1,000"
        raise ambiguous(cause, "scale", [100, 1000, 100000])
    return {}, _without_healthy(parts[0], _without_total(parts[0], frame, "value"))


def _ask_if_states_overlap(part: Part, frame: pd.DataFrame) -> None:
    """Shares that add up to more than everyone are separate indicators."""
    given = part.holding("value") or part.holding(None)
    if "state" in part.keys or frame["value"].max() > 1 or len(given) < 2:
        return
    totals = frame.groupby([key for key in ("age", "year") if key in frame])["value"].sum()
    quiet = replace(
        part, sheet=replace(part.sheet, reading=Reading(part.reading.options, part.reading.limits))
    )
    if totals.max() > 1 + _ROUNDED_SHARES and len(_without_total(quiet, frame, "value")) == len(
        frame
    ):
        raise part.ask_column("the columns overlap, so they are not states", "value", given)


def _with_shares_found(part: Part) -> Part:
    """Columns are states only where all hold shares. Among a life table's, one is picked."""
    unnamed = part.holding(None)
    if part.holding("value") or "state" in part.keys or len(unnamed) < 2:
        return part
    short = [column for column in unnamed if column.name.casefold() == "prev"]
    if short and not any(re.search(_OF_HEALTH, vocabulary.plain(c.title)) for c in unnamed):
        taken = "the columns beside 'prev' were taken as such things as incidence, and no states"
        part.reading.guess(taken, "column=value:", "column_assumed")
        return replace(part, values=[c for c in part.values if c.field or c in short])
    whole = part.reading.options.scale or max(filter(None, [1, *part.stated_scales(unnamed[0])]))
    figures = {c: part.sheet.numbers_if_sound(c.position, part.rows) for c in unnamed}
    sound = {column: values for column, values in figures.items() if values is not None}
    if whole != 1 or not any((values > 100).any() for values in sound.values()):
        return part
    # Whole numbers are codes or counts.
    fractional = {c: np.nanmax(values) for c, values in sound.items() if (values % 1 > 0).any()}
    shares = [c for c, most in fractional.items() if most <= 1]
    if not (shares := shares or [c for c, most in fractional.items() if most <= 100]):
        return part
    likely = [c for c in shares if re.match(_SHARE, vocabulary.plain(c.title))]
    if len(likely) != 1:
        others = [c for c in shares if not re.search(_NOT_A_SHARE, vocabulary.plain(c.title))]
        if not others:
            raise InvalidRequestError("no column holds a prevalence", "/file")
        raise part.ask_column("several columns may hold the prevalence", "value", likely or others)
    part.reading.guess(
        f"the column {likely[0].title!r} was taken as the prevalence",
        "column=value:",
        "column_assumed",
    )
    return replace(
        part, values=[replace(c, field="value") if c in likely else c for c in part.values]
    )


def _precision(part: Part) -> dict[str, Array]:
    """The sample sizes; or without them, the standard errors of a lone column of values."""
    sizes = part.holding("sample_size")
    sizes = [column for column in sizes if column.name.casefold() != "n"] or sizes
    errors = part.holding("standard_error")
    chosen = len(errors) == 1 and errors[0].known_by == "caller"
    found = {}
    if sizes:
        found["sample_size"] = part.numbers("sample_size", part.only(sizes, "sample_size"))
    if (
        len(errors) == 1
        and (chosen or not sizes)
        and len(part.holding("value") or part.holding(None)) == 1
    ):
        values = (part.holding("value") or part.holding(None))[0]
        scale = part.reading.options.scale or next(filter(None, part.stated_scales(values)), 1)
        scale = scale if part.exceeds_one(values) else 1
        found["standard_error"] = part.numbers("standard_error", errors[0], scale=scale)
    elif errors:
        part.reading.warn(
            "column_unused",
            f"the column {errors[0].name!r} was not used; with one state to a row, "
            f"column=standard_error:{errors[0].name} reads it",
        )
    return found


def _with_sample_found(part: Part) -> Part:
    """Where n is a band's width, another heading may describe the sample."""
    widths = [column for column in part.holding("sample_size") if _is_band_width(part, column)]
    values = [column for column in part.values if column not in widths]
    if widths and len(widths) == len(part.holding("sample_size")):
        for place, column in enumerate(values):
            hints = {vocabulary.hinted_field(text, "prevalence_table") for text in column.headings}
            if not column.field and "sample_size" in hints:
                values[place] = replace(column, field="sample_size")
                break
    return replace(part, values=values)


def _is_band_width(part: Part, column: Column) -> bool:
    """A life table's n."""
    ages = part.labels["age"].fillna(0).to_numpy()
    starts = np.unique(ages)
    widths = np.append(np.diff(starts), np.nan)[np.searchsorted(starts, ages)]
    closed = ~np.isnan(widths)
    given = part.sheet.numbers(column.position, part.rows)
    if column.known_by == "caller" or not closed.any() or (given != widths)[closed].any():
        return False
    part.reading.guess(
        f"{column.name!r} is the width of each band, and not its sample",
        f"column=sample_size:{column.name}",
    )
    return True


def _without_total(part: Part, frame: pd.DataFrame, field: str) -> pd.DataFrame:
    """A state that is the sum of the others, under whatever name, would count people twice."""
    if frame["state"].nunique() < 3 or frame["age"].nunique() < 2:
        return frame
    table = frame.pivot_table(field, [key for key in ("age", "year") if key in frame], "state")
    totals = table.sum(axis="columns")
    for state in map(str, table.columns):
        if totals.any() and np.allclose(2 * table[state], totals, rtol=_ROUNDED_SUM, atol=0):
            if field == "value" and np.allclose(totals, 1, atol=_ROUNDED_SHARES):
                return frame
            part.reading.warn(
                "total_left_out", f"{state!r} is the sum of the others, and was left out"
            )
            return frame[frame["state"] != state]
    return frame


def _without_healthy(part: Part, frame: pd.DataFrame) -> pd.DataFrame:
    """The healthy are whoever is in no listed state, so one that completes the rest is theirs."""
    totals = frame.groupby([key for key in ("age", "year") if key in frame])["value"].sum()
    complete = (abs(totals - 1) <= _ROUNDED_SHARES).all()
    states = list(frame["state"].unique())
    healthy = [state for state in states if state.casefold() == "healthy"]
    if healthy:
        if not complete:
            raise InvalidRequestError(
                "with 'healthy', each age's prevalences must add up to 1", "/file"
            )
        message = "'healthy' is whoever is in no other state, so its values were only checked"
        part.reading.warn("healthy_left_out", message)
    elif complete and len(states) > 1:
        likely = [
            state for state in states if re.fullmatch(_HEALTHY, " ".join(vocabulary.words(state)))
        ]
        healthy = (likely or states)[:1]
        taken = f"the states add up to 1, so {healthy[0]!r} was taken as the healthy"
        part.reading.guess(taken, "state=name:healthy", "healthy_left_out")
    return frame[~frame["state"].isin(healthy)]


def population(parts: Sequence[Part]) -> Draft:
    frames = [frame for part in parts for frame in _by_state(part, "count", None)]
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
    return {}, _without_total(parts[0], frame, "count")
