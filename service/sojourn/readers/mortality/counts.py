"""Deaths and exposures, in columns of one file or in a file each."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.part import Part
from sojourn.readers.layout.selection import joined
from sojourn.readers.notation import vocabulary

_TITLES = {
    "deaths": r"\b(deaths|deces|sterbefalle|gestorbene|defunciones|decessi)\b",
    "exposure": r"\b(exposures?|population size)\b",
}
_NOT_COUNTS = r"\b(rates?|probabilit\w+|per|pour|je|life tables?)\b"
_MOST_UNNAMED = 2
_ADULT, _FEWEST_ADULT_AGES = 40, 5
_SPARSE_FROM = 90
"""The age from which rows in which nobody was observed are joined into the open group."""


def in_columns(part: Part) -> dict[str, Array]:
    if not (part.holding("deaths") and part.holding("exposure")):
        return {}
    return {field: part.counts(field, part.only(part.holding(field), field)) for field in _TITLES}


def measure_of(part: Part) -> str:
    """Of deaths over exposure."""
    if "initial" not in vocabulary.words(part.holding("exposure")[0].title):
        return "rate"
    part.reading.guess("deaths over initial exposure are probabilities", "measure=rate")
    return "probability"


def _counted(part: Part) -> str | None:
    """What the headings or titles say that the figures count."""
    named = [field for field in _TITLES if part.holding(field)]
    titles = vocabulary.plain(" ".join(part.block.titles))
    if not named and not re.search(_NOT_COUNTS, titles):
        named = [field for field, pattern in _TITLES.items() if re.search(pattern, titles)]
    return named[0] if len(named) == 1 else None


def ask_of_unnamed_counts(part: Part) -> None:
    """Where one unnamed column is whole numbers, and over another they rise as mortality does."""
    unnamed, ages = part.holding(None), part.labels["age"].to_numpy()
    if len(unnamed) != len(part.values) or len(unnamed) > _MOST_UNNAMED:
        return
    adults = part.rows[ages >= _ADULT]
    if len(adults) < _FEWEST_ADULT_AGES or part.reading.options.scale:
        return
    figures = {own: part.sheet.numbers_if_sound(own.position, adults) for own in unnamed}
    sound = [(column, own) for column, own in figures.items() if own is not None and own.min() > 0]
    for (column, deaths), (_, exposure) in permutations(sound, 2):
        rates = deaths / exposure
        rises = rates[-1] > 3 * rates[0] and (np.diff(rates) > 0).mean() > 0.6
        if (
            not (deaths % 1).any()
            and rises
            and np.median(rates) < 1
            and (np.diff(deaths) > 0).any()
        ):
            raise part.ask_column("the figures are as deaths and exposures are", "deaths", [column])


def refuse_without_exposures(part: Part) -> None:
    counted = _counted(part)
    if counted is None or not all(map(part.exceeds_one, part.holding(None))):
        return
    if part.reading.options.scale and part.holding(None):
        return
    if counted == "deaths" and len(part.holding("deaths")) == 1 and part.holding(None):
        raise part.ask_column("no column is named as the exposure", "exposure", part.holding(None))
    what = "deaths, which need exposures" if counted == "deaths" else "exposures, which need deaths"
    raise InvalidRequestError(
        f"the figures are {what}: send the deaths as the multipart field `file` and the exposures "
        "as `exposures`, or both as columns of one file",
        "/file",
    )


def of_file(parts: Sequence[Part], field: str) -> pd.DataFrame:
    """The `field`'s counts, from a file that holds nothing else."""
    frames = []
    for part in parts:
        if _counted(part) not in (None, field):
            raise InvalidRequestError(
                "`file` holds the deaths and `exposures` the exposures, but this one says that it "
                f"holds {_counted(part)}",
                "/file",
            )
        column = part.only(
            part.holding(field) or part.holding("value") or part.holding(None), field
        )
        frames.append(part.frame(column, **{field: part.counts(field, column)}))
    return joined(parts, frames, ["age", "year"])


def paired(part: Part, deaths: pd.DataFrame, exposures: pd.DataFrame) -> pd.DataFrame:
    if ("year" in deaths) != ("year" in exposures):
        raise InvalidRequestError(
            "only one of the files has several years: choose one", "/query/year"
        )
    keys = [key for key in ("year", "age") if key in deaths]
    if "year" in deaths:
        deaths = _in_common_years(part, deaths, exposures)
    if exposures.duplicated(keys).any():
        raise InvalidRequestError("an age is given twice", "/exposures")
    frame = deaths.merge(exposures[[*keys, "exposure"]], on=keys, how="left", indicator=True)
    if (frame.pop("_merge") != "both").any() or set(exposures["age"]) != set(deaths["age"]):
        raise InvalidRequestError(
            "the two files do not have the same ages; ages= keeps those that they share",
            "/exposures",
        )
    return frame


def _in_common_years(part: Part, deaths: pd.DataFrame, exposures: pd.DataFrame) -> pd.DataFrame:
    shared = deaths["year"].isin(exposures["year"])
    if not shared.any():
        raise InvalidRequestError("the two files have no year in common", "/exposures")
    if not shared.all():
        years = ", ".join(f"{year:g}" for year in deaths["year"][~shared].unique()[:10])
        part.reading.warn("rows_left_out", f"years with no exposures were left out: {years}")
    return deaths[shared]


def with_sparse_ages_joined(part: Part, frame: pd.DataFrame) -> pd.DataFrame:
    """The open group starts at the oldest age that leaves every year exposure in all its rows, and
    deaths in the last."""
    ages = frame["age"]
    table = frame["year"] if "year" in frame else pd.Series(0, frame.index)
    unobserved = ages[~(frame["exposure"] > 0) | frame["deaths"].isna()]
    last_death = ages.where(frame["deaths"] > 0).groupby(table).max().min()
    last_exposure = ages.where(frame["exposure"] > 0).groupby(table).max().min()
    start = np.nanmin([unobserved.min(), last_death, last_exposure, ages.max()])
    if not _SPARSE_FROM <= start < ages.max():
        return frame
    old = ages >= start
    totals = frame.loc[old, ["deaths", "exposure"]].groupby(table[old]).transform("sum")
    frame = frame.copy()
    frame.loc[old, ["deaths", "exposure"]] = totals
    frame.loc[old, "end"] = np.inf
    part.reading.warn(
        "open_group",
        f"ages from {start:g} were joined into one open group, since at some of them nobody was "
        "observed, or nobody died; ages= cuts the table instead",
    )
    return frame.drop(frame.index[ages > start])
