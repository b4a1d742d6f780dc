"""The further columns of an extract: dates, statuses, flags, counts and money, by their headings.

Each stays an attribute too, so that a request can go on grouping by it.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sojourn.parameters.types import extract_words
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import dates, vocabulary
from sojourn.readers.notation.cells import Sheet

_MOST_CODES = 50
_LATEST = "(last |latest )?"


def _dated(event: str) -> str:
    return f"({event}) ?date|date ({event})"


_DATES = {
    "birth_date": _dated("(insured |life |member )?birth")
    + "|(insured|life|member) dob|born"
    + "|geburtsdatum|date de naissance|fecha (de )?nacimiento|生年月日",
    "issue_date": _dated("(original )?(issue|effective)|start|commencement|inception|entry")
    + "|(versicherungs|vertrags)beginn|date d effet|fecha (de )?efecto|契約日",
    "claim_date": _dated(
        _LATEST + "(claim|disability|claim (start|onset|incurred)|disability (start|onset)|onset"
        "|incurred|loss|disablement)"
    ),
    "claim_end_date": _dated(_LATEST + "(claim (end|close|closed|closure|termination)|recovery)"),
    "paid_up_date": _dated("paid ?up"),
    "death_date": _dated("death|deceased") + "|dod",
    "lapse_date": _dated("lapsed?"),
    "end_date": _dated("termination|cancellation|surrender(ed)?|exit|off"),
    "expiry_date": _dated("end|term|cease|cessation|expiry|expiration|maturity"),
}
_FLAGS = {
    "in_force": r"(in ?force|active|live)( flag)?|if flag",
    "in_claim": r"((in|on|open) ?claim|claim|claimant|claiming|disabled)( flag)?|claim status",
    "paid_up": r"(paid ?up|pup|rpu)( flag)?",
    "ended": r"(lapsed?|dead|death|deceased|termination|cancellation|surrendered|ended)( flag)?",
}
_NUMBERS = {
    "count": r"((record|life|lives) )?count|(number |count )?(policies|lives)"
    r"|(init )?policies if( init)?",
    "premium": r"((annual|gross|office|in ?force|annual gross) )?premium( annual)?|api",
    "instalment": r"(modal|mode|instalment|billed|regular|periodic) premium|instalment"
    r"|premium (modal|(per )?instalment)",
    "premiums_paid": r"(total )?(premium paid|paid premium)( to date| total)?"
    r"|total premium to date",
    "claims_paid": r"(total )?((claim|benefit) paid|paid (claim|benefit))( to date| total)?",
    "pool_left": r"(benefit )?pool (remaining|balance)|benefit remaining"
    r"|remaining (benefit|pool|benefit pool|(lifetime )?max(imum)?( benefit)?)",
}
_CODES = {
    "status": r"(record )?status",
    "end_reason": r"(termination|end|exit|cancellation) (reason|cause)|reason termination",
    "premium_frequency": r"((premium|payment|premium payment) )?(frequency|mode)"
    r"|(mode|frequency) payment|payment per year",
}
SEVERAL = ("death_date", "lapse_date", "end_date", "expiry_date", "ended")
"""The fields that more than one column may give."""

_INSTEAD = {"birth_date": {"age"}, "issue_date": {"years_in_force"}}
"""A loosely named date is not needed, and so not trusted, beside these."""


def with_status_apart(found: Sequence[Column]) -> list[Column]:
    """Beside a column called state, one called status is the policy's, and not the life's."""
    states = [column for column in found if column.field == "state"]
    status = [c for c in states if vocabulary.plain(c.name) == "status"]
    if len(states) != 2 or len(status) != 1:
        return list(found)
    return [replace(c, field="status") if c in status else c for c in found]


def further_fields(sheet: Sheet, found: Sequence[Column], rows: Any) -> list[Column]:
    """Columns without a field, each with the one that its heading and its cells show."""
    taken = {column.field for column in found}
    kinds: list[tuple[dict[str, str], Callable[[Sheet, Column, Any], bool]]] = [
        (_DATES, _holds_dates),
        (_FLAGS, _holds_flags),
        (_NUMBERS, _holds_numbers),
        (_CODES, lambda *_: True),
    ]
    further = []
    for column in (c for c in found if not c.field and c.known_by != "caller" and c.headings):
        said = extract_words.described(column.name)
        fitting = (
            field
            for patterns, holds in kinds
            for field, pattern in patterns.items()
            if re.fullmatch(pattern, said) and holds(sheet, column, rows)
        )
        field = next(fitting, None)
        if field and not taken & {field, *_INSTEAD.get(field, ())}:
            further.append(replace(column, field=field, known_by="description"))
    fields = [column.field for column in further]
    # Two columns that fit one field prove neither.
    return [c for c in further if c.field in SEVERAL or fields.count(c.field) == 1]


def _given(sheet: Sheet, column: Column, rows: Any) -> Any:
    return sheet.cells(column.position, rows)[~sheet.missing(column.position, rows)]


def _holds_dates(sheet: Sheet, column: Column, rows: Any) -> bool:
    given = _given(sheet, column, rows)
    spelt = f"{extract_words.DATE}|{extract_words.PACKED_DATE}|{dates.NO_DATE}|[0-9]{{5}}"
    return bool(2 * given.str.fullmatch(spelt).sum() >= len(given))


def _holds_flags(sheet: Sheet, column: Column, rows: Any) -> bool:
    counts = _given(sheet, column, rows).value_counts().iloc[:_MOST_CODES]
    known = [extract_words.flag_of(text, of_claim=True) is not None for text in counts.index]
    is_time = column.numeric and not all(known)  # such as the years in force
    return bool(2 * counts[known].sum() >= counts.sum()) and not is_time


def _holds_numbers(sheet: Sheet, column: Column, rows: Any) -> bool:
    """A premium's "paid to date" may well be a date."""
    sample = _given(sheet, column, rows[:1_000])
    dated = sample.str.fullmatch(f"{extract_words.DATE}|{extract_words.PACKED_DATE}")
    return column.numeric and 2 * dated.sum() <= len(sample)


def with_duration_placed(sheet: Sheet, found: Sequence[Column], rows: Any) -> list[Column]:
    """A plain "duration" is the policy's where the file needs one, and otherwise the claim's."""
    fields = {column.field: column for column in found}
    duration = fields.get("duration")
    if (
        duration is None
        or duration.known_by == "caller"
        or vocabulary.without_unit(duration.name) not in ("duration", "dur")
        or fields.keys() & {"years_in_force", "issue_date"}
    ):
        return list(found)
    needs_age = "issue_age" in fields and not fields.keys() & {"age", "birth_date"}
    if needs_age or ("state" not in fields and duration.known_by == "description"):
        taken = f"{duration.name!r} was taken as the time since issue, and not in claim"
        sheet.reading.guess(taken, f"column=duration:{duration.name}", "column_assumed")
        return [replace(c, field="years_in_force") if c is duration else c for c in found]
    # Few policies are in claim, so a time that nearly all of them have is the policy's.
    nearly_all = len(rows) > 1 and (_given(sheet, duration, rows) != "0").sum() > 0.8 * len(rows)
    sheet.reading.guess(
        f"{duration.name!r} was taken as the time in the state or claim, and not since issue",
        f"column=years_in_force:{duration.name}",
        None if "state" in fields and not nearly_all else "column_assumed",
    )
    return list(found)
