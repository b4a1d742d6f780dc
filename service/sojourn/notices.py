"""Problems and warnings, as the API gives them. Python callers get them as plain dicts."""

from typing import NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict  # pydantic cannot read Python 3.11's own

_DESCRIBED = with_config(ConfigDict(use_attribute_docstrings=True))


@_DESCRIBED
class FieldFault(TypedDict):
    pointer: str
    """A JSON pointer into the body, or `/query/<name>`, `/path/<name>` or `/header/<name>`."""
    detail: str
    """What is wrong there."""


@_DESCRIBED
class OpenQuestion(TypedDict):
    """Something that an uploaded file leaves open."""

    field: str
    """The query field that settles it."""
    detail: str
    """Why it is asked."""
    choices: list[str]
    """The values that the field may take. Empty where the value is the caller's to write."""
    when: list[str]
    """Answers to other questions, as `field=choice&...`, after any of which it arises. Empty
    if it always does."""
    gives: NotRequired[dict[str, str]]
    """By choice, where it is known: a figure of the table that it would give."""


@_DESCRIBED
class Problem(TypedDict):
    """An RFC 9457 problem."""

    type: str
    """A stable name for the kind of problem."""
    title: str
    """That kind, in words."""
    status: int
    """The HTTP status."""
    detail: str
    """What went wrong this time."""
    errors: list[FieldFault]
    """The fields at fault, if any."""
    run_id: NotRequired[str | None]
    """The failed run that records this problem, if any."""
    choices: NotRequired[list[str]]
    """For an ambiguous file: the values that the first query field at fault may take."""
    questions: NotRequired[list[OpenQuestion]]
    """For an ambiguous file: everything that it leaves open."""


@_DESCRIBED
class RunWarning(TypedDict):
    """Something that was assumed or repaired."""

    code: str
    """A stable name for the kind of warning."""
    message: str
    """What happened, and where."""
    scenarios: NotRequired[list[str]]
    """The scenarios that it concerns."""
