"""A wide panel, with a row for each person and columns for each wave, as a row for each visit."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from sojourn.readers.notation import vocabulary
from sojourn.readers.notation.cells import Sheet
from sojourn.readers.options import ambiguous

_SPELLINGS = (
    r"[rw](?P<wave>[0-9]{1,2})_?(?P<stem>[a-z].*)",  # r1age, as the harmonised surveys have it
    r"(?:wave|t)_?(?P<wave>[0-9]{1,2})[_. ](?P<stem>[a-z].*)",
    r"(?P<stem>.+?)[_. ](?:w|wave|t|r|v|visit)[_ ]?(?P<wave>[0-9]{1,4})",
    r"(?P<stem>.*?[a-z])[_. ]?(?P<wave>[0-9]{1,4})",
)
_FIRST_YEAR = 1800  # above which a wave's number is its year
_SURVEY_AGES = ("agey", "agey_e", "agey_m", "agey_b")
"""Age in years at the interview, in the HRS, ELSA and SHARE."""


def as_visits(sheet: Sheet) -> Sheet:
    """Unchanged unless the time or the age is given for each of several waves, and only so."""
    filled = sheet.grid.iloc[:40] != ""
    heading = int(filled.sum(axis="columns").argmax()) + 1
    names = [str(name) for name in sheet.grid.loc[heading]]
    stems = _stems(names)
    in_waves = {column for waves in stems.values() for column in waves.values()}
    constant = [column for column, name in enumerate(names) if name and column not in in_waves]
    clock = _clock(sheet, list(stems))
    if "time" in (_field(sheet, names[column]) for column in constant):
        return sheet
    if clock is None:
        ids = [column for column in constant if _field(sheet, names[column]) == "id"]
        once_each = ids and sheet.grid[ids[0]].iloc[heading:].is_unique
        return (
            as_visits(_with_times(sheet, heading, names, stems)) if stems and once_each else sheet
        )

    waves = sorted(stems[clock])
    people = sheet.grid.index[heading:].to_numpy()
    seen = np.stack([~sheet.missing(stems[clock][w], people) for w in waves], axis=1)
    person, wave = np.nonzero(seen)
    by_wave = np.array([[*constant, *(stem.get(w, -1) for stem in stems.values())] for w in waves])
    columns = np.vstack([by_wave.max(axis=0), by_wave[wave]])
    rows = np.append(heading, people[person])[:, None] * (columns >= 0)
    visits = sheet.rearranged(rows, np.maximum(columns, 0))
    visits.grid.iloc[0, len(constant) :] = [
        "age" if stem == clock and stem in _SURVEY_AGES else stem for stem in stems
    ]
    sheet.reading.account["layout"] = f"{len(waves)} waves side by side"
    _warn_of_untimed(sheet, stems, clock, people, seen)
    _assume_state(sheet, [stem for stem in stems if stem != clock], names)
    return visits


def _with_times(
    sheet: Sheet, heading: int, names: list[str], stems: dict[str, dict[int, int]]
) -> Sheet:
    """With a column of ages, or else of times, for each wave. A lone age is that at the first."""
    waves = sorted({wave for own in stems.values() for wave in own})
    step = sheet.reading.options.step or (1 if waves[0] > _FIRST_YEAR else None)
    if step is None:
        raise ambiguous(
            "the file does not say how many years apart its waves are", "step", [1, 2, 3, 4, 5]
        )
    grid, people = sheet.grid.copy(), sheet.grid.index[heading:]
    ages = [column for column, name in enumerate(names) if _field(sheet, name) == "age"]
    first = sheet.numbers(ages[0], people) if ages else np.zeros(len(people))
    for column in ages:
        grid[column] = ""
    for wave in waves:
        times = [f"{own:.10g}" for own in first + (wave - waves[0]) * step]
        name = f"{'age' if ages else 'time'}_{wave}"
        grid[grid.shape[1]] = pd.Series(
            [""] * (heading - 1) + [name, *times], grid.index, dtype="str"
        )
    return Sheet(grid, sheet.reading)


def _stems(names: list[str]) -> dict[str, dict[int, int]]:
    """For each variable that several waves have, its column in each wave."""
    stems: dict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(names):
        matches = (re.fullmatch(spelling, name[:100], re.IGNORECASE) for spelling in _SPELLINGS)
        if found := next(filter(None, matches), None):
            stems[found["stem"].lower()].setdefault(int(found["wave"]), column)
    return {stem: waves for stem, waves in stems.items() if len(waves) > 1}


def _field(sheet: Sheet, name: str) -> str | None:
    given = {vocabulary.plain(said): field for field, said in sheet.reading.options.pairs("column")}
    return given.get(vocabulary.plain(name)) or vocabulary.field_of(
        name, vocabulary.FIELDS["panel"]
    )


def _clock(sheet: Sheet, stems: list[str]) -> str | None:
    clocks = [stem for field in ("time", "age") for stem in stems if _field(sheet, stem) == field]
    return next(iter(clocks + [stem for stem in _SURVEY_AGES if stem in stems]), None)


def _warn_of_untimed(
    sheet: Sheet, stems: dict[str, dict[int, int]], clock: str, people: np.ndarray, seen: np.ndarray
) -> None:
    untimed = np.zeros_like(seen)
    for place, wave in enumerate(sorted(stems[clock])):
        for column in (waves[wave] for waves in stems.values() if wave in waves):
            untimed[:, place] |= ~sheet.missing(column, people) & ~seen[:, place]
    if untimed.any():
        sheet.reading.warn(
            "rows_left_out",
            f"{untimed.sum():,} visits have answers but no {clock!r}, and were left out. "
            "If they are deaths, give each its time",
        )


def _assume_state(sheet: Sheet, others: list[str], names: list[str]) -> None:
    fields = [_field(sheet, name) for name in (*others, *names)]
    if len(others) == 1 and "state" not in fields and fields[0] is None:
        reading = sheet.reading
        reading.guess(
            f"{others[0]!r} was taken as the state", f"column=other:{others[0]}", "column_assumed"
        )
        reading.settle(column=[*reading.options.column, f"state:{others[0]}"])
