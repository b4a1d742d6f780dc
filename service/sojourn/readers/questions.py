"""Every question that a file leaves open, found by trying the choices of the first."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pydantic import ValidationError

from sojourn.errors import AmbiguousFileError, InvalidRequestError, Question
from sojourn.limits import Limits
from sojourn.readers.options import Reading, ReadOptions

_BYTES_TRIED = 40 * 2**20
_FEWEST_TRIALS, _MOST_TRIALS = 4, 100
_MOST_ANSWERS = 8
"""A reading that needs more than this is not what the file is."""
_FEWEST_ROWS = 3
_FEW_CHOICES = 12
"""Longer lists are a file's own years, sheets or countries, of which one shows what follows."""
_SAME_REFUSALS = 3
"""After so many choices have met one fault, and none anything else, the rest are not tried."""
_WHICH_ROWS = ("sex", "year", "where")
"""Other questions ask how to read a table, and an implausible reading is not offered."""
_OF_A_TABLE = r"mort|life|death|sterb|qx|lapse|withdraw|preval|popul|improv|spot|zero"
_DOUBTS = ("implausible_value", "reading_contradicted")
_STAND_INS = {"valuation_date": "2000-01-01"}
"""For questions that have no choices."""


@dataclass
class _Outcome:
    """What comes of reading with some options."""

    questions: list[Question] = field(default_factory=list)
    refusal: InvalidRequestError | None = None
    plausible: bool = True
    gives: str = ""
    """A figure of the table, or what is doubtful about it."""


def all_questions(
    first: InvalidRequestError,
    attempt: Callable[[Reading], object],
    regions: Callable[[ReadOptions], Sequence[str]],
    reading: Reading,
    size: int,
) -> InvalidRequestError:
    """The error to answer with, for a file of `size` bytes whose reading met the `first`."""
    trials = min(max(_BYTES_TRIED // (size + 1), _FEWEST_TRIALS), _MOST_TRIALS)
    search = _Search(attempt, regions, reading.limits, trials)
    outcome = _Outcome(refusal=first)
    if isinstance(first, AmbiguousFileError):
        (question,) = first.questions
        # Trials are limited, so each choice of the first question has its turn before later ones.
        outcome = search.follow(question, reading.options, (), depth=1)
        if not outcome.refusal and question.field != "type":
            outcome = search.follow(question, reading.options, (), depth=_MOST_ANSWERS)
    search.trials_left = max(search.trials_left, trials // 2)
    outcome = search.or_in_regions(outcome, reading.options, (), depth=2)
    return outcome.refusal or AmbiguousFileError(outcome.questions)


@dataclass
class _Search:
    attempt: Callable[[Reading], object]
    regions: Callable[[ReadOptions], Sequence[str]]
    limits: Limits
    trials_left: int
    tried: dict[str, _Outcome] = field(default_factory=dict)
    """By options. The questions are at most one: that which the reading raised."""

    def follow(
        self, question: Question, options: ReadOptions, path: Sequence[Question], depth: int
    ) -> _Outcome:
        """The question, less the choices that lead nowhere, and those that come after it.

        All the choices of `depth` questions are tried. Of later ones, one that works is enough.
        """
        needed = _worth_trying(question, options) if depth > 0 else ()
        outcomes: dict[str, _Outcome] = {}
        for choice in _in_trial_order(question):
            found = any(not outcome.refusal and outcome.plausible for outcome in outcomes.values())
            if found and choice not in needed:
                continue
            if (
                _is_long(question)
                and question.field == "year"
                and choice != "all"
                and sum(not o.refusal for o in outcomes.values()) > 2
            ):
                continue  # the years that are left are no likelier to be plausible
            # One year shows how the others are read.
            deeper = 0 if found and question.field == "year" else depth - 1
            outcome = self._try(question, choice, options, [*path, question], deeper)
            if outcome is None:
                continue
            if question.field == "sheet" and outcome.refusal:
                answered = options.model_copy(update={"sheet": choice})
                outcome = self.or_in_regions(outcome, answered, [*path, question], deeper)
            outcomes[choice] = outcome
            if _is_long(question) and _is_one_fault(outcomes, _SAME_REFUSALS):
                return outcome

        read = {choice: outcome for choice, outcome in outcomes.items() if not outcome.refusal}
        plausible = {choice: outcome for choice, outcome in read.items() if outcome.plausible}
        kept = read if question.field in _WHICH_ROWS else plausible or read
        if (
            question.field == "column"
            and read
            and not plausible
            and not any(o.questions for o in read.values())
        ):
            doubts = {
                c: _Outcome(refusal=InvalidRequestError(o.gives, "/file")) for c, o in read.items()
            }
            if len(outcomes) == len(question.choices):
                return _Outcome(refusal=_dead_end(question, doubts))
        left = tuple(c for c in question.choices if c in kept or c not in outcomes)
        if outcomes and not kept and not left:
            return _Outcome(refusal=_dead_end(question, outcomes))
        gives = tuple((choice, own.gives) for choice, own in kept.items() if own.gives)
        proven = len(outcomes) == len(question.choices) > 1 and len(plausible) == 1
        # Only a life table has a shape that rules out a reading which is merely implausible.
        proven &= options.type == "mortality_table" or len(read) == 1
        asked = question._replace(choices=left, gives=gives, is_proven=proven)
        # What each of this question's choices gives is known only once there is no other left.
        only = gives[0][1] if len(left) == len(gives) == 1 else ""
        if question.field == "sheet" and kept:  # those that were not tried are like the middle one
            usual = kept.get(_middle(question), next(iter(kept.values())))
            kept = {choice: kept.get(choice, usual) for choice in left}
        return _Outcome(
            [asked, *_merged(question.field, kept)], None, bool(plausible) or not read, only
        )

    def or_in_regions(
        self, outcome: _Outcome, options: ReadOptions, path: Sequence[Question], depth: int
    ) -> _Outcome:
        """A sheet that is refused whole may have parts that are sound tables."""
        if not outcome.refusal or not self.trials_left or not (own := self.regions(options)):
            return outcome
        cause = f"{outcome.refusal.detail}; parts of the sheet can be read alone"
        parts = self.follow(Question("cells", cause, tuple(own)), options, path, depth)
        return outcome if parts.refusal or not parts.plausible else parts

    def _try(
        self,
        question: Question,
        choice: str,
        options: ReadOptions,
        path: Sequence[Question],
        depth: int,
    ) -> _Outcome | None:
        """None once the trials are spent."""
        try:
            answered = options.answering(question, choice)
        except ValidationError:
            return _Outcome(refusal=InvalidRequestError("that value cannot be sent", "/file"))
        key = answered.model_dump_json()
        if key not in self.tried:
            if self.trials_left == 0:
                return None
            self.trials_left -= 1
            self.tried[key] = self._read(answered)
        if not self.tried[key].questions:
            return self.tried[key]
        (following,) = self.tried[key].questions
        if following in path or len(path) == _MOST_ANSWERS:
            return _Outcome(refusal=InvalidRequestError(following.cause, "/file"))
        return self.follow(following, answered, path, depth)

    def _read(self, options: ReadOptions) -> _Outcome:
        trial = Reading(options, self.limits)
        try:
            parameter = self.attempt(trial)
        except AmbiguousFileError as error:
            return _Outcome(error.questions)
        except InvalidRequestError as error:
            return _Outcome(refusal=error.with_traceback(None))  # which would keep the cells
        doubts = [own["message"] for own in trial.warnings if own["code"] in _DOUBTS]
        if options.cells and len(getattr(parameter, "rows", ())) in range(1, _FEWEST_ROWS):
            doubts.append("it has hardly any rows")
        gaps = [own["message"] for own in trial.warnings if own["code"] == "uneven_ages"]
        gives = doubts[0] if doubts else "; ".join([_telling(parameter, trial), *gaps[:1]])
        return _Outcome(plausible=not doubts, gives=gives)


def _telling(parameter: object, reading: Reading) -> str:
    """A figure by which someone would know the table that they want."""
    if expectancy := reading.life_expectancy:
        age, years = expectancy
        return f"life expectancy {years:.1f} at " + (f"age {age:g}" if age else "birth")
    rows = getattr(parameter, "rows", None)
    if not rows:
        return ""
    if hasattr(rows[0], "count"):
        return f"{sum(row.count for row in rows):,.0f} people"
    last = rows[-1].model_dump(exclude_none=True).items()
    return "last row: " + ", ".join(f"{n} {v:.4g}" for n, v in last if isinstance(v, int | float))


def only_answer(refusal: InvalidRequestError) -> tuple[Question, str] | None:
    """Where all but one choice of a scale have been tried and have failed."""
    first = refusal.questions[0] if isinstance(refusal, AmbiguousFileError) else None
    if first and first.field == "scale" and first.is_proven and len(first.choices) == 1:
        return first, first.choices[0]
    return None


def _in_trial_order(question: Question) -> Sequence[str]:
    if question.field == "year":  # one year is read sooner than all, and the last is the fullest
        return question.choices[::-1]
    return question.choices or [_STAND_INS.get(question.field, "")]


def _is_long(question: Question) -> bool:
    return len(question.choices) > _FEW_CHOICES and question.field != "type"


def _worth_trying(question: Question, options: ReadOptions) -> Sequence[str]:
    if not _is_long(question) or question.field == "column":
        return question.choices
    if question.field == "sheet" and options.type:  # the first may be a list of contents
        likely = [own for own in question.choices if re.search(_OF_A_TABLE, own.casefold())]
        return [*likely[:_FEW_CHOICES], _middle(question), question.choices[-1]]
    return ["all"] if question.field == "year" else []


def _middle(question: Question) -> str:
    return question.choices[len(question.choices) // 2]


def _is_one_fault(outcomes: dict[str, _Outcome], fewest: int) -> bool:
    faults = {outcome.refusal and outcome.refusal.detail for outcome in outcomes.values()}
    return len(outcomes) >= fewest and len(faults) == 1 and None not in faults


def _dead_end(question: Question, outcomes: dict[str, _Outcome]) -> InvalidRequestError:
    """A fault that every choice meets is the file's, and is all that the caller needs to hear."""
    choice, refusal = next((c, o.refusal) for c, o in outcomes.items() if o.refusal)
    if _is_one_fault(outcomes, 2) or len(question.choices) < 2:
        return refusal
    detail = f"{question.cause}, and no choice gives a table. With {question.field}={choice}: "
    return InvalidRequestError(detail + refusal.detail, f"/query/{question.field}")


def _merged(option: str, outcomes: dict[str, _Outcome]) -> list[Question]:
    """The questions that follow, each marked with the choices it follows unless it follows all."""
    after: dict[Question, dict[str, tuple[str, ...]]] = {}
    for choice, outcome in outcomes.items():
        for question in outcome.questions:
            plain = question._replace(when=(), gives=question.gives if len(outcomes) == 1 else ())
            if option == "year":  # a later year's choices were not all tried
                plain = next((q for q in after if q.cause == question.cause), plain)
            after.setdefault(plain, {})[choice] = question.when
    merged = []
    for question, whens in after.items():
        when = next(iter(whens.values()))
        if len(whens) < len(outcomes) or len(set(whens.values())) > 1:
            when = tuple(
                "&".join(filter(None, [f"{option}={choice}", more]))
                for choice, own in whens.items()
                for more in own or [""]
            )
        merged.append(question._replace(when=when))
    return merged
