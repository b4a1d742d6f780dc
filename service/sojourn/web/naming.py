"""The name and the source that the pages give a table, from its file and from what was chosen."""

import re
from contextlib import suppress
from itertools import count
from typing import Any

from sojourn.errors import InvalidRequestError, NotFoundError
from sojourn.parameters.kit.schema import LONGEST_TEXT
from sojourn.parameters.kit.spellings import plain
from sojourn.presentation.words import words
from sojourn.runs.parameter_sets import ParameterSetVersion, describe
from sojourn.runs.service import Service
from sojourn.runs.uploads import Upload

_LONGEST_STEM = 40
_LONGEST_NAME = 90
_WITHOUT_ACCENTS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "þ": "th"})


def _chosen(query: Any) -> list[str]:
    """Which of the file's tables it is."""
    columns = (value for field, value in query.pairs("column") if field in ("value", "rate"))
    chosen = [query.sheet, query.sex, query.year, *(own for _, own in query.pairs("where"))]
    return [own for own in (*chosen, *columns) if own and own != "all"]


def source_of(query: Any) -> str | None:
    """Reports show it. A file that holds one table keeps any source of its own."""
    chosen = _chosen(query)
    return ", ".join([query.filename or "A file", *chosen])[:LONGEST_TEXT] if chosen else None


def _in_plain_letters(text: str) -> str:
    return "-".join(re.findall("[a-z0-9]+", plain(text).translate(_WITHOUT_ACCENTS)))


def latest(service: Service, name: str) -> ParameterSetVersion | None:
    with suppress(NotFoundError):
        return describe(service.parameter_sets.version(name))
    return None


def suggested(service: Service, query: Any, read: Upload) -> str:
    """One that hides no other table."""
    stem = f"soa {query.soa_table}" if query.soa_table else (query.filename or "")
    stem = _in_plain_letters(stem.rpartition(".")[0] or stem)[:_LONGEST_STEM]
    parts = [stem if re.search("[a-z]", stem) else f"{read.type} {stem}", *_chosen(query)]
    name = _in_plain_letters(" ".join(dict.fromkeys(parts)))[:_LONGEST_NAME]
    names = (f"{name}-{number}" if number > 1 else name for number in count(1))
    return next(
        own
        for own in names
        if not (taken := latest(service, own)) or taken.content_hash == read.content_hash
    )


def same_type(service: Service, name: str, kind: str) -> ParameterSetVersion | None:
    """The version that a new one would follow. One of another type is not to be hidden."""
    if (taken := latest(service, name)) and taken.type != kind:
        detail = f"{name!r} is a {words(taken.type).lower()}: give this another name"
        raise InvalidRequestError(detail, "/name")
    return taken
