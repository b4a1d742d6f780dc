"""A prevalence table from a file's parts."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array, ratio
from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.part import Draft, Part, next_ages, require_adjacent
from sojourn.readers.layout.selection import joined
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import vocabulary
from sojourn.readers.options import Reading, ambiguous
from sojourn.readers.tables.states import ROUNDED_SHARES, by_state, is_of_health, without_total

_HEALTHY = r"(no|non|not|none|without|sans|ohne|keine?|sin)\b.*|.*(healthy|active|independent|free)"
_NOT_A_SHARE = (
    r"varian|error|death|dying|\bn?[qma]x\b|\bp value|z stat|[ _](se|cv)$|"
    r"(lower|upper)($|[ _]?(c[il]|limit|bound|95)\b)"
)
_SHARE = rf"(?!.*({_NOT_A_SHARE})).*(preval|proportion (of .*)?(with|in)\b|disabled)"


def prevalence(parts: Sequence[Part]) -> Draft:
    frames = []
    for whole in parts:
        part = _with_shares_found(_with_sample_found(whole))
        frames += _shares_of_cases(part) or by_state(part, "value", "disabled", **_precision(part))
    frame = joined(parts, frames, ["age", "year", "state"])
    require_adjacent(parts[0], frame)
    _ask_if_states_overlap(max(parts, key=lambda part: len(part.values)), frame)
    if frame["value"].median() > 1 and not parts[0].reading.account.get("scale"):
        cause = "most values are above 1, so they may be per 100 or per 1,000"
        raise ambiguous(cause, "scale", [100, 1000, 100000])
    return {}, _without_healthy(parts[0], without_total(parts[0], frame, "value"))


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


def _ask_if_states_overlap(part: Part, frame: pd.DataFrame) -> None:
    """Shares that add up to more than everyone are separate indicators."""
    given = part.holding("value") or part.holding(None)
    if "state" in part.keys or frame["value"].max() > 1 or len(given) < 2:
        return
    totals = frame.groupby([key for key in ("age", "year") if key in frame])["value"].sum()
    quiet = replace(
        part, sheet=replace(part.sheet, reading=Reading(part.reading.options, part.reading.limits))
    )
    if totals.max() > 1 + ROUNDED_SHARES and len(without_total(quiet, frame, "value")) == len(
        frame
    ):
        raise part.ask_column("the columns overlap, so they are not states", "value", given)


def _with_shares_found(part: Part) -> Part:
    """Columns are states only where all hold shares. Among a life table's, one is picked."""
    unnamed = part.holding(None)
    if part.holding("value") or "state" in part.keys or len(unnamed) < 2:
        return part
    short = [column for column in unnamed if column.name.casefold() == "prev"]
    if short and not any(map(is_of_health, unnamed)):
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
    widths = next_ages(ages) - ages
    closed = ~np.isnan(widths)
    given = part.sheet.numbers(column.position, part.rows)
    if column.known_by == "caller" or not closed.any() or (given != widths)[closed].any():
        return False
    part.reading.guess(
        f"{column.name!r} is the width of each band, and not its sample",
        f"column=sample_size:{column.name}",
    )
    return True


def _without_healthy(part: Part, frame: pd.DataFrame) -> pd.DataFrame:
    """The healthy are whoever is in no listed state, so one that completes the rest is theirs."""
    totals = frame.groupby([key for key in ("age", "year") if key in frame])["value"].sum()
    complete = (abs(totals - 1) <= ROUNDED_SHARES).all()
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
