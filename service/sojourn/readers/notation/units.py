"""The units that headings give to times, counts and amounts."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.readers.options import Reading

PER_YEAR = {
    "years": 1.0,
    "quarters": 4.0,
    "months": 12.0,
    "weeks": DAYS_A_YEAR / 7,
    "days": DAYS_A_YEAR,
    "business_days": 252.0,
}
MULTIPLES = {"ones": 1.0, "thousands": 1e3, "millions": 1e6}

_PERIOD_WORDS = {
    "years": "year years yr yrs yearly annual annum pa jahre annees",
    "quarters": "quarter quarters quarterly qtr qtrs",
    "months": "month months monthly mth mths mthly mo mos mnth mnths pm pcm "
    "mois mensuel mensuelle monat monate monaten monatlich meses mesi maanden",
    "weeks": "week weeks weekly wk wks pw semaines wochen semanas",
    "days": "day days daily jours tage tagen dias",
}
PERIOD_OF = {word: unit for unit, words in _PERIOD_WORDS.items() for word in words.split()}
_MULTIPLE = {
    "thousands": r"(?<!per )\b(thousands?|tausend|milliers|miles)\b|(?<![\d,. ])(?: ?\b)000'?s?\b"
    r"|\bin 1[ ,.]?000s?\b|\b1,?000s\b|[$\u20ac\u00a3]k\b|\bk[$\u20ac\u00a3]",
    "millions": r"(?<!per )\b(millions?|millionen|mio)\b|[$\u20ac\u00a3]m\b",
}
FILLERS = {"in", "per", "en", "par", "pro", "thousand", "thousands", "millions", "000", "000s"}
"""With the periods, the words that a heading may have besides its field's name."""


def period_in(heading: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()
    found = {PERIOD_OF[word] for word in re.findall(r"[^\W\d_]+", spaced) if word in PERIOD_OF}
    # In "years in force (months)", the first word is only part of the field's name.
    found = found - {"years"} or found
    return found.pop() if len(found) == 1 else None


def multiple_in(heading: str) -> str | None:
    text = heading.casefold().replace("_", "(")
    return next((unit for unit, pattern in _MULTIPLE.items() if re.search(pattern, text)), None)


def stated_period(reading: Reading, field: str, headings: Sequence[str]) -> str | None:
    return _unit(reading, field, headings, PER_YEAR, period_in)


def periods_a_year(reading: Reading, field: str, headings: Sequence[str]) -> float:
    return PER_YEAR[stated_period(reading, field, headings) or "years"]


def multiple(reading: Reading, field: str, headings: Sequence[str]) -> float:
    return MULTIPLES[_unit(reading, field, headings, MULTIPLES, multiple_in) or "ones"]


def _unit(
    reading: Reading,
    field: str,
    headings: Sequence[str],
    units: Mapping[str, float],
    find: Callable[[str], str | None],
) -> str | None:
    """The caller's, or else the headings'."""
    given = [
        unit for name, unit in reading.options.pairs("unit") if name == field and unit in units
    ]
    unit = given[-1] if given else next(filter(None, map(find, headings)), None)
    if unit and (given or units[unit] != 1):
        used = reading.account.setdefault("units", [])
        if f"{field}:{unit}" not in used:
            used.append(f"{field}:{unit}")
    return unit


def chance_over(chances: Array, periods: float) -> Array:
    """From the chances over one period. Any above 1 is left, to be refused."""
    return np.asarray(np.where(chances > 1, chances, 1 - (1 - np.minimum(chances, 1)) ** periods))


def require_used(reading: Reading) -> None:
    """A unit that changed nothing is a mistake, which would leave a figure many times too large."""
    for field, unit in reading.options.pairs("unit"):
        if unit not in PER_YEAR and unit not in MULTIPLES:
            known = ", ".join([*PER_YEAR, *MULTIPLES])
            raise InvalidRequestError(f"{unit!r} is not one of {known}", "/query/unit")
        if f"{field}:{unit}" not in reading.account.get("units", ()):
            read = ", ".join(reading.account["columns"]) or "none"
            raise InvalidRequestError(
                f"no field {field!r} was read in {unit}; the fields read are {read}", "/query/unit"
            )


_TENOR = re.compile(
    r"([0-9]+(?:\.[0-9]+)?)[ -]?(d|w|m|y|days?|wks?|weeks?|mos?|months?|yrs?|years?|"
    r"年|년|[ヶヵかカケ个個]?月|개월|ans?|años?|anos?|jahre?|mois|mes(?:es)?|monate?|"
    r"semaines?|semanas?|wochen?|jours?|d[ií]as?|tage?)"
)
_TENOR_UNITS = {"days": "d|jour|tag", "weeks": "w|sem", "months": "m|.*[月월]"}


def years_of_tenor(text: str) -> float | None:
    """Such as `6M`, or `10 Yr`."""
    found = _TENOR.fullmatch(text.lower())
    if not found:
        return None
    unit = next((own for own, start in _TENOR_UNITS.items() if re.match(start, found[2])), "years")
    return float(found[1]) / PER_YEAR[unit]
