"""A census, or a file of claims, as an administration system writes it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.parameters.catalogue import DATASETS
from sojourn.parameters.types.datasets import Dataset
from sojourn.parameters.types.extract_words import described
from sojourn.parameters.types.rate_factors import LAPSE
from sojourn.readers.lives import people
from sojourn.readers.lives.people_columns import PeopleColumns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import dates
from sojourn.readers.notation.cells import Sheet

_ENDING = r"(termination|term|exit|end|close|closed|closure|cease|cessation)"
_OF_BOTH = {
    "id": r"(id|number|ref|reference)",
    "end_date": rf"(claim )?({_ENDING}( date)?|date {_ENDING}|to date)",
    "end_reason": r"(?!.*date).*(reason|cause|outcome).*",
}
_HEADINGS = {
    "census": _OF_BOTH
    | {
        "birth_date": r".*birth.*",
        "issue_age": r"age",
        "issue_date": r"(date )?(issue|start|entry|effective|commencement|inception)( date)?",
        "death_date": r"death date|date death",
        "lapse_date": r"lapse date|date lapsed?",
    },
    "claims": _OF_BOTH
    | {
        "start_date": r"(claim )?(date )?(start|onset|incurred|disability|from|loss)( date)?",
        "state": r".*(setting|care type|type care|site)",
    },
}
"""As `described` spells them. They count where no heading is the field's own name."""
_REQUIRED = {"census": ("id", "issue_date"), "claims": ("id", "start_date")}
_OWN_DATES = {"death_date": "dead", "lapse_date": LAPSE}


def read(sheet: Sheet, kind: str) -> Dataset:
    sheet, found, rows = people.table_of(sheet, kind)
    given = PeopleColumns(sheet, _recognised(sheet, found, kind), rows, kind)
    for field in _REQUIRED[kind]:
        if field not in given.fields:
            raise given.ask_column(field)
    values = given.known(apart=["end_date"])
    ends = {
        field: dates.of_events(sheet, given.fields[field].position, rows)
        for field in ("end_date", *_OWN_DATES)
        if field in given.fields
    }
    if ends:
        values |= _first_end(ends, values.get("end_reason"), rows)
    model = DATASETS[kind]
    frame = people.as_frame(sheet, model, values, given.further(model.others), rows)
    return model.from_frame(frame, type=kind, source=sheet.reading.options.source)


def _recognised(sheet: Sheet, found: Sequence[Column], kind: str) -> list[Column]:
    """With each missing field given to the one column that is plainly it."""
    columns = list(found)
    patterns = [*_HEADINGS[kind].items(), ("end_reason", r"(claim )?status")]
    for field, pattern in patterns:
        free = (own for own in columns if not own.field and own.known_by != "caller")
        like = [own for own in free if re.fullmatch(pattern, described(own.name))]
        taken = {own.field for own in columns}
        if len(like) != 1 or field in taken or (field == "issue_age" and "birth_date" in taken):
            continue
        columns[columns.index(like[0])] = replace(like[0], field=field, known_by="description")
        name = like[0].name[:100]
        sheet.reading.guess(f"{name!r} holds the {field}", f"column=other:{name}")
    return columns


def _first_end(ends: dict[str, Any], reasons: Any, rows: Any) -> dict[str, Any]:
    """Where a death or a lapse has a column of its own, the earliest date ends the policy."""
    first = np.fmin.reduce(list(ends.values()))
    for field, reason in reversed(_OWN_DATES.items()):
        if field in ends:
            so_far = pd.Series(reasons, rows, dtype="str")
            reasons = so_far.mask(ends[field] == first, reason)
    return {"end_date": first} | ({} if reasons is None else {"end_reason": reasons})
