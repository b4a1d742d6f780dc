"""What a life table prints beside its values (lx, Lx, ex): it settles a reading, and proves it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array, Mask, ratio
from sojourn.core.mortality.life_table import OrdinaryTable
from sojourn.readers.layout.part import MEASURES, Part
from sojourn.readers.meaning.columns import Column
from sojourn.readers.meaning.measures import named_measures
from sojourn.readers.mortality.life_table import ByYear
from sojourn.readers.options import Reading

FIELDS = ("survivors", "person_years", "life_expectancy")
COLUMNS = dict(zip(FIELDS, ("lx", "Lx", "ex"), strict=True))
"""Their names in a frame, which are not those of any field of a row."""

_SCALES = (1.0, 100.0, 1e3, 1e4, 1e5)
_JUDGED_TO = 85
"""Older ages' expectancies depend on how the publisher closed the table."""
_VISIBLE_YEARS = 0.03
"""A change in life expectancy that is worth a change to the rows."""
_AGREEING_YEARS = 0.15
"""With a hundredth of the expectancy and its rounding, the gap that conventions can explain."""
_AGREEING_SHARE = 0.01  # of the first age's survivors
_FEW_REACH = 110
_LONGEST_LIFE = 130


def columns(part: Part) -> dict[str, Any]:
    found = {}
    for field, name in COLUMNS.items():
        if holding := part.holding(field):
            figures = part.sheet.numbers_if_sound(holding[0].position, part.rows)
            # A capital Ex is an exposure, or the price of a pure endowment.
            if figures is not None and (
                name != "ex" or 1 < np.nanmax([0, *figures]) < _LONGEST_LIFE
            ):
                found[name] = pd.Series(figures, part.rows)
    return found


def shares(part: Part) -> dict[str, Any]:
    """ax as a fraction of each row, from a column that has it as that or in years."""
    if len(part.holding("ax")) != 1:
        return {}
    given = part.sheet.numbers(part.holding("ax")[0].position, part.rows)
    ages = np.unique(part.labels["age"])
    widths = np.append(np.diff(ages), np.inf)[np.searchsorted(ages, part.labels["age"])]
    if (given > widths).any():
        return {}  # an annuity, not a share of the interval
    part.note("ax", part.holding("ax")[0])
    closed = np.isfinite(widths)
    fractions = given / widths if (given[closed] > 1).any() else given
    return {"ax": pd.Series(np.where(closed, fractions, np.nan), part.rows)}


def settle_measure_and_scale(part: Part) -> None:
    """Where the headings leave them open, take those that give the printed columns."""
    reading = part.reading
    candidates = _candidates(part) if any(map(part.holding, FIELDS)) else {}
    if not candidates:
        _settle_by_notes(part)
        return
    first = next(iter(candidates.values()))
    if len(candidates) == 1 and reading.options.scale:
        return
    figures = {
        measure: part.sheet.numbers(c.position, part.rows) for measure, c in candidates.items()
    }
    frame = part.frame(first, **figures, **columns(part), **shares(part)).dropna(
        subset=list(figures)
    )
    table = ByYear.of(frame[frame["year"] == frame["year"].max()] if "year" in frame else frame)
    if table is None or len(table.ages) < 2:
        return
    two_columns = len(set(candidates.values())) > 1
    for scale in [reading.options.scale] if reading.options.scale else _SCALES:
        misses = {measure: _miss(table, measure, scale, two_columns) for measure in candidates}
        measure = min(misses, key=misses.__getitem__)
        if np.isfinite(misses[measure]):
            if len(candidates) > 1:
                reading.guess(
                    f"each value is a {measure}, as the file's other columns show", "measure="
                )
                reading.settle(measure=measure)
            if not reading.options.scale and (scale != 1 or any(part.stated_scales(first))):
                reading.guess(
                    f"values are per {scale:g}, as the file's other columns show", "scale="
                )
                reading.settle(scale=scale)
            return


def _settle_by_notes(part: Part) -> None:
    """A figure under the table may be the life expectancy that one measure alone gives."""
    reading = part.reading
    candidates = _candidates(part) if reading.rows_of_notes else {}
    if len(candidates) < 2 or len(set(candidates.values())) > 1:
        return
    column = candidates["rate"]
    noted = part.sheet.numbers_if_sound(column.position, pd.Index(reading.rows_of_notes).unique())
    table = ByYear.of(
        part.frame(column, value=part.fractions("value", column)).dropna(subset="value")
    )
    if noted is None or table is None:
        return
    allowed = _rounding(noted) / 2 + _VISIBLE_YEARS
    years = {measure: table.life_table(measure).life_expectancy[0, 0] for measure in MEASURES}
    if len(fitting := [own for own in MEASURES if (abs(noted - years[own]) <= allowed).any()]) == 1:
        reading.guess(f"each value is a {fitting[0]}, as the figure under them shows", "measure=")
        reading.settle(measure=fitting[0])


def _candidates(part: Part) -> dict[str, Column]:
    """For each measure that the values may have, their column."""
    wanted = part.reading.options.measure
    named = named_measures(part)
    unnamed = part.holding("value") or part.holding(None)
    found = named or dict.fromkeys(MEASURES, unnamed)
    return {
        m: holding[0] for m, holding in found.items() if len(holding) == 1 and wanted in (None, m)
    }


def _miss(table: ByYear, measure: str, scale: float, as_read: bool) -> float:
    """The mean gap from the printed columns, or infinity if they contradict the values.

    Between two columns that both agree, the gap `as_read` favours one whose open row needs no help.
    """
    table = replace(table, frame=table.frame.assign(value=table.frame[measure] / scale))
    if measure == "probability" and (table["value"] > 1).any():
        return np.inf
    gaps = _gaps(table, table.life_table(measure, life_expectancy=_expectancies(table)))
    if not gaps or any(wrong.any() for _, wrong in gaps.values()):
        return np.inf
    gaps = _gaps(table, table.life_table(measure)) if as_read else gaps
    return float(sum(np.nanmean(gap) for gap, _ in gaps.values()))


def _expectancies(table: ByYear) -> Array:
    """Complete ones, where actuaries have printed the curtate, which are half a year less."""
    years, living = table["ex"], table["lx"]
    if len(table.ages) < 2 or (np.diff(table.ages) != 1).any():
        return years
    surviving = ratio(living[:, 1:], living[:, :-1], np.nan)
    if np.isnan(surviving).all():
        surviving = 1 - np.clip(table["value"][:, :-1], 0, 1)
    off_curtate = years[:, :-1] - surviving * (1 + years[:, 1:])
    off_complete = off_curtate - (1 - surviving) / 2
    is_curtate = np.nansum(abs(off_curtate)) < np.nansum(abs(off_complete)) / 3
    return years + 0.5 if is_curtate else years


def _rounding(figures: Array) -> float:
    """One unit in the last printed place."""
    given = figures[~np.isnan(figures)]
    exact = (
        unit
        for unit in (1, 0.1, 0.01)
        if np.allclose(given / unit, np.round(given / unit), rtol=0, atol=1e-6)
    )
    return next(exact, 0.0)


def _judged(ages: Array) -> Mask:
    return np.asarray(ages <= max(ages[0], _JUDGED_TO))


def _gaps(table: ByYear, ours: OrdinaryTable) -> dict[str, tuple[Array, Mask]]:
    """For each printed column, the gaps `[year, age]`, and which of them contradict the reading."""
    years = _expectancies(table)
    living = table["lx"]
    radix = np.where(living[:, :1] > 0, living[:, :1], np.nan)
    lived = ratio(ours.survivors * ours.years_lived - table["Lx"] / radix, ours.widths, np.nan)
    gaps = {
        "life_expectancy": abs(ours.life_expectancy - years),
        "survivors": abs(ours.survivors - living / radix),
        "person_years": abs(lived),
    }
    allowed = {
        "life_expectancy": _AGREEING_YEARS + years / 100 + _rounding(table["ex"]),
        "survivors": _AGREEING_SHARE + _rounding(living) / radix,
        "person_years": 5 * _AGREEING_SHARE + _rounding(living) / radix,  # these depend on ax
    }
    allowed["life_expectancy"] = np.where(_judged(table.ages), allowed["life_expectancy"], np.inf)
    return {
        field: (gap, gap > allowed[field]) for field, gap in gaps.items() if not np.isnan(gap).all()
    }


def with_ax_and_open_row(reading: Reading, frame: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Taken from the printed columns, where life expectancies would be visibly wrong without."""
    table = ByYear.of(frame) if {"ex", "Lx"} & set(frame) else None
    if table is None:
        return frame
    frame = frame.copy()
    last = table.places[:, -1].tolist()
    years = _expectancies(table)
    if np.isnan(years[:, -1]).all() and np.isinf(table["end"][:, -1]).all():
        years = ratio(table["Lx"], table["lx"], np.nan)
    plain = table.life_table(measure)
    if (years[:, -1] >= 0.01).all() and (years[:, -1] < _LONGEST_LIFE).all():
        closed = table.life_table(measure, life_expectancy=years)
        all_die = measure == "probability" and (table["value"][:, -1] == 1).all()
        if _differ(plain, closed, everywhere=all_die and table.ages[-1] < _FEW_REACH):
            frame.loc[last, "life_expectancy"] = years[:, -1]
            if measure == "probability" and not all_die and (np.diff(table.ages)[-1:] > 1).any():
                # The printed probability covers several years, but would be read as yearly.
                frame.loc[last, "value"] = 1.0
            reading.guess(
                f"the open group from {table.ages[-1]:g} has the life expectancy that is printed",
                "column=ignore: with its heading",
            )
            plain = closed
    fractions = _shares_from_person_years(table) if "ax" not in frame else None
    table = replace(table, frame=frame)
    if fractions is None or not _differ(plain, table.life_table(measure, ax=fractions)):
        return frame
    reading.guess("ax was worked out from lx and Lx", "column=ignore: with Lx's heading")
    return frame.assign(ax=pd.Series(fractions.ravel(), table.places.ravel()))


def _differ(one: OrdinaryTable, other: OrdinaryTable, everywhere: bool = False) -> bool:
    change = abs(one.life_expectancy - other.life_expectancy)
    return bool((change[:, _judged(one.ages) | everywhere] > _VISIBLE_YEARS).any())


def _shares_from_person_years(table: ByYear) -> Array | None:
    """NaN where so few die that the rounding of lx and Lx would decide it."""
    living = table["lx"]
    widths = np.append(np.diff(table.ages), np.nan)
    following = np.append(living[:, 1:], np.full((len(living), 1), np.nan), axis=1)
    dying = living - following
    enough = dying > 100 * _rounding(living)
    fractions = np.where(enough, ratio(table["Lx"] / widths - following, dying, np.nan), np.nan)
    if np.isnan(fractions).all() or ((fractions < 0) | (fractions > 1)).any():
        return None
    return np.round(fractions, 6)


def compare(reading: Reading, frame: pd.DataFrame, measure: str) -> None:
    """Report the largest gap from each printed column, and warn of a contradiction."""
    table = ByYear.of(frame) if set(COLUMNS.values()) & set(frame) else None
    if table is None:
        return
    ours = table.life_table(measure)
    checks = {}
    for field, (gap, wrong) in _gaps(table, ours).items():
        counted = np.nan_to_num(gap) * (_judged(table.ages) if field == "life_expectancy" else 1)
        year, age = np.unravel_index(np.argmax(counted), gap.shape)
        checks[field] = {
            "largest_gap": float(f"{counted[year, age]:.3g}"),
            "age": float(table.ages[age]),
        }
        if wrong.any():
            year, age = np.unravel_index(np.argmax(counted * wrong), gap.shape)
            size = (
                f"{gap[year, age]:.3g} years"
                if field == "life_expectancy"
                else f"{gap[year, age]:.1%}"
            )
            reading.warn(
                "reading_contradicted",
                f"the values, as read, miss the file's own {COLUMNS[field]} by {size} at age "
                f"{table.ages[age]:g}: check measure=, scale= and column=",
            )
    reading.account["checks"] = checks
