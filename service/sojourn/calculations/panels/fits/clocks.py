"""Checks that a panel's ages, years and covariates move with its times as the model assumes."""

from typing import Any

import numpy as np

from sojourn.calculations.panels.visits import Visits
from sojourn.core.arrays import Array
from sojourn.parameters.types.product import DAYS_A_YEAR

Note = tuple[str, str]

# Whole years at both ends of someone's follow-up can be off by one year in all, and a little more
# where a wave's year stands for the date of the interview.
_ROUNDING = 1.5
_OTHER_PACE = 0.2  # the panel as a whole keeps another pace if it is this far from a year a year
_UNITS = {"months": 12, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR, "quarters": 4}
_ONE_WAY = 0.5  # rises less falls, as a share of all changes


def clock_notes(visits: Visits, name: str, column: Any, refusing: bool) -> list[Note]:
    """`age` or `year` must advance with `time`.

    A whole panel at another pace is refused if `refusing`. A warning is stored with the run, and
    so gives a row and never a person's id.
    """
    values = np.asarray(column, dtype=float)[visits.rows]
    given = visits.where(~np.isnan(values))
    if given.first.all():
        return []
    values = values[~np.isnan(values)]
    start = given.latest(given.first)
    passed, advanced = given.time - given.time[start], values - values[start]
    off = np.abs(advanced - passed)
    last = np.roll(given.first, -1) & ~given.first
    pace = advanced[last].sum() / passed[last].sum()
    beyond_rounding = abs((advanced - passed)[last].sum()) > _ROUNDING * np.sqrt(last.sum())
    everyone = abs(pace - 1) > _OTHER_PACE and beyond_rounding and np.median(off[last]) > 0.5
    wrong = last & (off >= np.median(off[last])) if everyone else off > _ROUNDING
    if not wrong.any():
        return []
    place = np.flatnonzero(wrong)[given.rows[wrong].argmin()]
    cause = _likely_cause(name, pace) if everyone else "one of the two may be mistyped"
    fault = f"{name} advances by {advanced[place]:.4g} while time advances by {passed[place]:.4g}"
    if everyone and refusing:
        given.refuse(np.arange(len(wrong)) == place, f"{fault}, as for most people: {cause}")
    people = "most people" if everyone else f"{len(np.unique(given.person[wrong])):,} people"
    return [
        (
            "clocks_differ",
            f"{name} and time do not advance together for {people}. For the person in row "
            f"{given.rows[place] + 1}, {fault}: {cause}",
        )
    ]


def _likely_cause(name: str, pace: float) -> str:
    """From the years by which `name` advances for each unit of time."""
    if abs(pace) < 1e-9:
        return (
            f"each row seems to repeat the first {name}; give it on the first row alone, or as a "
            "covariate with another name if it is meant to stay fixed"
        )
    for unit, per_year in _UNITS.items():
        if abs(pace * per_year - 1) < _OTHER_PACE:
            return f"time seems to be in {unit}, and must be in years"
        if abs(pace / per_year - 1) < _OTHER_PACE and per_year > 4:
            return f"{name} seems to be in {unit}, and must be in years"
    if pace > 1:
        return f"time seems to count waves {pace:.2g} years apart, and must be in years"
    return f"both must be in years, and {name} must be as it was at each row's time"


def drift_notes(visits: Visits, name: str, values: Array) -> list[Note]:
    """A covariate `[visit]` that keeps moving one way, though the fitted model holds it still."""
    changes = np.sign(np.nan_to_num(np.diff(values, prepend=0))) * ~visits.first
    count = np.abs(changes).sum()
    net = changes.sum()
    if not count or abs(net) < max(_ONE_WAY * count, 2 * np.sqrt(count)):
        return []
    return [
        (
            "covariate_held",
            f"{name!r} {'rises' if net > 0 else 'falls'} with time in "
            f"{(count + abs(net)) / 2:,.0f} of {(~visits.first).sum():,} intervals, but the fitted "
            "model holds it fixed for life, so expectancies and values from it can be far out. "
            "Only covariates named 'age' and 'year' advance",
        )
    ]
