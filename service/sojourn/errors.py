"""The one family of errors. Each gives its HTTP status and its RFC 9457 problem."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

if TYPE_CHECKING:
    from sojourn.notices import OpenQuestion, Problem


class Fault(NamedTuple):
    """What is wrong with one field, which `pointer` locates as a JSON pointer."""

    pointer: str
    detail: str


def pointer_to(path: Iterable[str | int]) -> str:
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)


def hint(given: str, known: Iterable[str]) -> str:
    """Words to put after a misspelt name; none if no known name is near it."""
    by_lower_case = {name.lower(): name for name in known}
    near = get_close_matches(given[:100].lower(), by_lower_case, n=1, cutoff=0.7)
    return f" (did you mean {by_lower_case[near[0]]!r}?)" if near else ""


class SojournError(Exception):
    """Anything that Sojourn refuses or cannot do. `errors` lists the fields at fault."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal_error"
    title: ClassVar[str] = "The service failed"

    def __init__(self, detail: str, pointer: str | None = None, *, errors: Sequence[Fault] = ()):
        super().__init__(detail)
        self.detail = detail
        self.errors = list(errors) if pointer is None else [Fault(pointer, detail)]

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it passes between processes, whatever a subclass's own arguments are."""
        return type(self).__new__, (type(self), self.detail), vars(self)

    def after(self, words: str) -> SojournError:
        """The same, with the words in front of each detail."""
        faults = [Fault(pointer, words + detail) for pointer, detail in self.errors]
        return type(self)(words + self.detail, errors=faults)

    def for_the_record(self) -> SojournError:
        """The error as it may be kept for ever."""
        return self

    def problem(self) -> Problem:
        """The error as an RFC 9457 problem."""
        return {
            "type": f"urn:sojourn:problem:{self.code}",
            "title": self.title,
            "status": self.status,
            "detail": self.detail,
            "errors": [{"pointer": own.pointer, "detail": own.detail} for own in self.errors],
        }


class InvalidRequestError(SojournError):
    status = 422
    code = "invalid_request"
    title = "The request is not valid"


class FaultyPeopleError(InvalidRequestError):
    """Names people for the caller's sake, who are left out of what is stored."""

    def __init__(self, named: SojournError, nameless: SojournError):
        super().__init__(named.detail, errors=named.errors)
        self._nameless = nameless

    def after(self, words: str) -> SojournError:
        named = InvalidRequestError(self.detail, errors=self.errors)
        return FaultyPeopleError(named.after(words), self._nameless.after(words))

    def for_the_record(self) -> SojournError:
        return self._nameless


class MalformedBodyError(InvalidRequestError):
    status = 400
    code = "malformed_body"
    title = "The body cannot be read"


class BodyStalledError(MalformedBodyError):
    status = 408
    code = "body_stalled"
    title = "The body came too slowly"


class UnsupportedMediaError(InvalidRequestError):
    status = 415
    code = "unsupported_media_type"
    title = "The body is not of a type that this route reads"


class Question(NamedTuple):
    """Something that a file leaves open, and the query field that settles it."""

    field: str
    cause: str
    choices: tuple[str, ...]
    when: tuple[str, ...] = ()
    """The answers after any of which it arises, as `field=choice&...`. Empty if it always does."""
    replaces: str | None = None
    """The caller's own pair, in a field that can be repeated, whose place a choice takes."""
    gives: tuple[tuple[str, str], ...] = ()
    """Choices, each with what it would give."""
    is_proven: bool = False
    """Whether every choice was tried, and one alone gave a sound table."""

    @property
    def detail(self) -> str:
        gives = {choice: f" ({text})" for choice, text in self.gives}
        shown = ", ".join(f"{own!r}{gives.get(own, '')}" for own in self.choices[:20]) + (
            ", ..." if self.choices[20:] else ""
        )
        asked = f"{self.cause}: give {self.field}= one of {shown}" if shown else self.cause
        return f"with {' or '.join(self.when[:5])}, {asked}" if self.when else asked


class AmbiguousFileError(InvalidRequestError):
    code = "ambiguous_file"
    title = "The file can be read in more than one way"

    def __init__(self, questions: Sequence[Question]):
        faults = [Fault(f"/query/{question.field}", question.detail) for question in questions]
        super().__init__("; and ".join(fault.detail for fault in faults), errors=faults)
        self.questions = list(questions)

    def problem(self) -> Problem:
        questions: list[OpenQuestion] = [
            {"field": q.field, "detail": q.cause, "choices": list(q.choices), "when": list(q.when)}
            for q in self.questions
        ]
        for asked, own in zip(questions, self.questions, strict=True):
            if own.gives:
                asked["gives"] = dict(own.gives)
        return super().problem() | {"choices": questions[0]["choices"], "questions": questions}


class LimitExceededError(InvalidRequestError):
    code = "limit_exceeded"
    title = "The request is beyond a limit"


class BodyTooLargeError(LimitExceededError):
    status = 413
    code = "body_too_large"
    title = "The body is too large"


class OutOfMemoryError(LimitExceededError):
    def __init__(self) -> None:
        super().__init__("the work needs more memory than the limit (SOJOURN_MAX_MEMORY_BYTES)", "")


class OutOfTimeError(LimitExceededError):
    def __init__(self, seconds: float):
        super().__init__(
            f"the work was stopped after {seconds:g} seconds (SOJOURN_MAX_SECONDS)", ""
        )


class IdempotencyKeyReusedError(InvalidRequestError):
    code = "idempotency_key_reused"
    title = "The idempotency key belongs to another request"


class CalculationFailedError(SojournError):
    """A valid request that has no answer. The service records it as a failed run."""

    status = 422
    code = "calculation_failed"
    title = "The calculation failed"


class TooHeavyError(LimitExceededError):
    code = "too_heavy"
    title = "The request is too heavy to answer at once"


class UnauthorisedError(SojournError):
    status = 401
    code = "unauthorised"
    title = "A key is needed"


class ForbiddenError(SojournError):
    status = 403
    code = "forbidden"
    title = "This is not allowed"


class RateLimitedError(SojournError):
    status = 429
    code = "rate_limited"
    title = "There have been too many requests"

    def __init__(self, detail: str, retry_after: int):
        super().__init__(detail)
        self.retry_after = retry_after


class BusyError(SojournError):
    status = 503
    code = "busy"
    title = "The service is busy"


class NotFoundError(SojournError):
    status = 404
    code = "not_found"
    title = "There is no such record"


class RetiredError(NotFoundError):
    status = 410
    code = "retired"
    title = "The run has been pruned or erased"


class ConflictError(SojournError):
    status = 409
    code = "conflict"
    title = "The record's state does not allow this"


class ErasedError(ConflictError):
    code = "erased"
    title = "The content has been erased"


class WithheldError(ConflictError):
    """To whatever shows a record, such content is as good as erased."""

    status = ForbiddenError.status
    code = ForbiddenError.code
    title = ForbiddenError.title


class CallerLeftError(SojournError):
    status = 499  # as nginx logs it; nobody is there to be told
    code = "caller_left"
    title = "The caller has gone"


class UnavailableError(SojournError):
    status = 503
    code = "unavailable"
    title = "The database is not available"
