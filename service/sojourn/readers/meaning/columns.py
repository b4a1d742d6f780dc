"""From headings to fields: by name, by description, and as the caller says."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from sojourn.parameters.catalogue import DATASETS
from sojourn.parameters.kit.spellings import SEX_OF
from sojourn.readers.notation import vocabulary
from sojourn.readers.notation.cells import Sheet, letters_of
from sojourn.readers.options import ambiguous

VALUES = ("value", "probability", "rate")
_LIMIT = (
    r"\bconfidence\b|\b[lu]c[il]\b|\b(lower|upper|low|high) (ci|bound|limit)\b"
    r"|\bci ?(95 )?(lower|upper|low|high|lo|hi)\b|^(lower|upper)( 95)?$"
)
PERSON_YEARS = re.compile(r"(?<![A-Za-z])n?L[ _]?\(?x")
"""Lx differs from lx in case alone."""


@dataclass(frozen=True)
class Column:
    position: int
    headings: tuple[str, ...]
    """From the lowest heading row upward."""
    field: str | None
    numeric: bool
    sex: str | None = None
    year: str | None = None
    known_by: Literal["name", "description", "caller"] = "name"
    table: int | None = None
    """Where arithmetic has found several side by side: which."""
    scale: float | None = None
    """Where arithmetic has shown it."""

    @classmethod
    def headed(
        cls, position: int, headings: tuple[str, ...], numeric: bool, kind: str, letters: bool
    ) -> "Column":
        naming = headings[:1] if kind in DATASETS else headings
        return cls(
            position,
            headings,
            _first(vocabulary.field_of(text, vocabulary.FIELDS[kind], letters) for text in naming),
            numeric,
            sex=_first(vocabulary.sex_in(text, letters) for text in headings),
            year=_first(map(vocabulary.year_in, headings)),
        )

    @property
    def name(self) -> str:
        return self.headings[0] if self.headings else letters_of(self.position)

    @property
    def title(self) -> str:
        return " / ".join(reversed(self.headings)) or self.name

    def is_called(self, name: str) -> bool:
        return vocabulary.plain(name) in map(vocabulary.plain, self.headings)


def _first(found: Iterable[str | None]) -> str | None:
    return next(filter(None, found), None)


def called(columns: Sequence[Column], name: str) -> list[Column]:
    """By a heading, spelt exactly if any is, or else by the column's letter."""
    return (
        [column for column in columns if name in column.headings]
        or [column for column in columns if column.is_called(name)]
        or [column for column in columns if letters_of(column.position) == name]
    )


def choices(field: str, offered: Iterable[Column], among: Sequence[Column]) -> list[str]:
    """For `column=`: each column by a heading that is its alone, or else by its letter."""
    names = []
    for column in offered:
        own = (
            text for text in column.headings if len(text) < 200 and called(among, text) == [column]
        )
        names.append(f"{field}:{next(own, letters_of(column.position))}")
    return names


def with_fields(sheet: Sheet, columns: list[Column], kind: str) -> list[Column]:
    """The columns that are not ignored."""
    columns = _described(columns, kind)
    if kind == "mortality_table":
        columns = _women_as_y(sheet, _person_years_apart(columns))
    if kind in ("prevalence_table", "population_table"):
        columns = _without_limits(sheet, columns)
    if kind not in DATASETS:
        columns = _total_as_a_sex(columns)
    for field, name in sheet.reading.options.pairs("column"):
        columns = _as_told(columns, kind, field, name)
    for column in columns:
        # What kind of duration it is, is guessed later.
        if column.known_by == "description" and column.field != "duration":
            sheet.reading.guess(
                f"{column.name[:100]!r} holds the {column.field}",
                f"column=other:{column.name[:100]}",
            )
    return [column for column in columns if column.field != "ignore"]


def _described(columns: list[Column], kind: str) -> list[Column]:
    """Longer headings fill the fields that no column is named as."""
    taken = {column.field for column in columns}
    if taken & set(VALUES) or {"deaths", "exposure"} <= taken:
        taken |= {*VALUES, "deaths", "exposure"}
    hints = {
        column: _first(vocabulary.hinted_field(text, kind) for text in column.headings)
        for column in columns
        if column.field is None
    }
    # An upper heading that spans several columns of one sex and year describes only the first.
    spanned = set()
    for column in list(hints):
        span = column.headings[1:], column.sex, column.year
        if span in spanned and not vocabulary.hinted_field(column.name, kind):
            hints[column] = None
        elif column.numeric:
            spanned.add(span)
    found = list(hints.values())
    described = []
    for column in columns:
        field = hints.get(column)
        # Tables repeat a field for each sex and year. Among people, two such headings say nothing.
        if field and field not in taken and (kind not in DATASETS or found.count(field) == 1):
            described.append(replace(column, field=field, known_by="description"))
        else:
            described.append(column)
    return described


def _person_years_apart(columns: list[Column]) -> list[Column]:
    survivors = [column for column in columns if column.field == "survivors"]
    capital = [c for c in survivors if any(map(PERSON_YEARS.search, c.headings))]
    if len(capital) == len(survivors):
        return columns
    return [replace(c, field="person_years") if c in capital else c for c in columns]


def _women_as_y(sheet: Sheet, columns: list[Column]) -> list[Column]:
    """In German notation, x is a man's age and y a woman's."""
    symbols = {column: "".join(vocabulary.words(column.name)) for column in columns}
    if not {"qx", "qy"} <= set(symbols.values()) or any(column.sex for column in columns):
        return columns
    if not sheet.reading.options.sex:
        sheet.reading.guess("qx was read, and not qy", "sex=female", "column_assumed")
        return columns
    by_sex = []
    for column, symbol in symbols.items():
        if re.fullmatch(r"[qle][xy]", symbol):
            field = vocabulary.field_of(symbol[0] + "x", vocabulary.FIELDS["mortality_table"])
            sex = "male" if symbol[1] == "x" else "female"
            by_sex.append(replace(column, field=field, sex=sex))
        else:
            by_sex.append(column)
    return by_sex


def _without_limits(sheet: Sheet, columns: list[Column]) -> list[Column]:
    """The ends of confidence intervals would otherwise be taken for states."""
    kept = []
    for column in columns:
        said = " ".join(vocabulary.words(column.title))
        if column.numeric and not column.field and re.search(_LIMIT, said):
            taken = f"{column.name[:100]!r} is the end of an interval, and was not used"
            sheet.reading.guess(taken, f"column=other:{column.name[:100]}", "column_unused")
            kept.append(replace(column, field="ignore"))
        else:
            kept.append(column)
    return kept


def _is_of_both(heading: str) -> bool:
    sexes = {SEX_OF.get(word) for word in vocabulary.words(heading) if len(word) > 1}
    return vocabulary.is_total(heading) or {"male", "female"} <= sexes


def _total_as_a_sex(columns: list[Column]) -> list[Column]:
    """Beside men and women, a total is both."""
    if not {"male", "female"} <= {column.sex for column in columns}:
        return columns
    return [
        replace(column, sex="both")
        if not column.sex and any(map(_is_of_both, column.headings))
        else column
        for column in columns
    ]


def _as_told(columns: list[Column], kind: str, field: str, name: str) -> list[Column]:
    fields = vocabulary.FIELDS[kind]
    pair = f"{field}:{name}"
    if field not in (*fields, "ignore", "other"):
        offered = (f"{known}:{name}" for known in fields)
        raise ambiguous(f"this type has no field {field!r}", "column", offered, pair)
    chosen = called(columns, name)
    if not chosen:
        offered_columns = choices(field, columns, columns)
        raise ambiguous(f"no column is called {name!r}", "column", offered_columns, pair)
    rivals = set(VALUES) if field in VALUES else {field} - {"ignore", "other"}
    told = []
    for column in columns:
        if column in chosen:
            # A heading's "qx" says more than the caller's "value".
            own = column.field if field == "value" and column.field in rivals else field
            told.append(replace(column, field=None if own == "other" else own, known_by="caller"))
        elif column.field in rivals:
            told.append(replace(column, field=None if kind in DATASETS else "ignore"))
        else:
            told.append(column)
    return told
