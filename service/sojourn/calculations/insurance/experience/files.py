"""A census's or a claims file's rows, with why any is rejected, and what its words mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.insurance.experience.request import EARLIEST, LATEST, StudyRequest
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.calendar import days_of
from sojourn.core.experience.clocks import NEVER, Days
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.kit.spellings import as_a_name
from sojourn.parameters.types.datasets import Dataset, texts
from sojourn.parameters.types.extract_words import IN_CLAIM, IN_FORCE, PAID_UP, status_of
from sojourn.parameters.types.rate_factors import LAPSE

NO_MOVE, NOT_GIVEN = -1, -2
_MOST_WITHOUT_A_MODEL = 20  # states, beyond which a column is free text
_RECOVERY = {"recovery", "recovered", "recover", "rec", "return_to_work"}
_STILL_OPEN = {"open", "ongoing", "in_payment"}


class File:
    def __init__(self, name: str, dataset: Dataset):
        self.name, self.frame = name, dataset.categorised
        self._labels: dict[str, Labels] = {}
        self.reasons = [""]
        self.reason = np.zeros(len(self.frame), dtype=np.int32)
        self.lines: list[tuple[str, str | None, int]] = []
        """For the reconciliation, beside the rejections."""

    @property
    def sound(self) -> Mask:
        return np.asarray(self.reason == 0)

    def reject(self, bad: Any, reason: str) -> None:
        """Takes a mask, or the rows' places."""
        bad = np.flatnonzero(bad) if bad.dtype == bool else bad
        if (bad := bad[self.reason[bad] == 0]).size:
            self.reason[bad] = len(self.reasons)
            self.reasons.append(reason)

    def numbers(self, column: str) -> Array:
        if column not in self.frame:
            return np.full(len(self.frame), np.nan)
        return np.asarray(self.frame[column].to_numpy())

    def days(self, column: str) -> Days:
        """`NEVER` where it is missing, or so late that it stands for that."""
        days = self.numbers(column)
        self.reject(days < days_of(EARLIEST), f"its {column} is before {EARLIEST}")
        whole = np.fmin(days, NEVER).astype(np.int32)
        whole[days > days_of(LATEST)] = NEVER
        return whole

    def labels(self, column: str) -> Labels:
        """In order, with an empty one last for the missing cells."""
        if column not in self.frame:
            return Labels(np.zeros(len(self.frame), dtype=np.int32), [""])
        if column not in self._labels:
            cells = self.frame[column]
            is_coded = cells.dtype == "category"
            codes, values = (
                (cells.array.codes, cells.cat.categories) if is_coded else cells.factorize()
            )
            order = np.argsort(values.argsort())
            codes = np.append(order, len(order)).astype(np.int32).take(codes)
            self._labels[column] = Labels(codes, [*texts(values[values.argsort()]), ""])
        return self._labels[column]

    def attribute(self, name: str) -> Labels:
        return self.labels(f"attributes.{name}")


class Destinations:
    """The states, with the living ones first, and then `lapse`. Without a model, the files' own."""

    def __init__(self, case: Case[StudyRequest], census: File, claims: File | None):
        self._case, request = case, case.request
        models = [basis.model.schedule.states for basis in request.bases]
        if models:
            living, ends = list(models[0].living_names), [n for own in models for n in own.names]
        else:
            settings = claims.labels("state").names[:-1] or ["claim"] if claims else []
            living = list(dict.fromkeys(["healthy", *settings[:_MOST_WITHOUT_A_MODEL]]))
            files = [own for own in (census, claims) if own]
            given = [word for own in files for word in own.labels("end_reason").names]
            ends = [
                word
                for word in dict.fromkeys(given)
                if _is_an_end(word) and as_a_name(word) not in {LAPSE, *_RECOVERY}
                if word not in request.other_reasons
            ][:_MOST_WITHOUT_A_MODEL]
        self.names = list(dict.fromkeys([*living, *ends, LAPSE]))
        self.living = len(living)
        self.lapse = self.names.index(LAPSE)
        self._by_spelling = {as_a_name(name): place for place, name in enumerate(self.names)}

    def _place(self, word: str) -> tuple[int, bool]:
        """And whether that is a guess."""
        if not _is_an_end(word) and as_a_name(word) not in self._by_spelling:
            return NOT_GIVEN, False
        if word in self.names:
            return self.names.index(word), False
        if word in self._case.request.other_reasons:
            return NO_MOVE, False
        if (place := self._by_spelling.get(as_a_name(word))) is not None:
            return place, False
        if as_a_name(word) in _RECOVERY:
            return 0, False
        if status_of(word) in ("lapsed", "surrendered"):
            return self.lapse, status_of(word) != "lapsed"
        dead = [own for own, name in enumerate(self.names) if status_of(name) == "dead"]
        return (dead[0], True) if status_of(word) == "dead" and len(dead) == 1 else (NO_MOVE, False)

    def of_reasons(self, file: File) -> Any:
        """`[row]`: the place of its `end_reason`; or `NO_MOVE`, or `NOT_GIVEN`."""
        codes, words = file.labels("end_reason")
        places, guessed = zip(*map(self._place, words), strict=True)
        if taken := [
            f"{w!r} as {self.names[p]!r}"
            for w, p, g in zip(words, places, guessed, strict=True)
            if g
        ]:
            self._case.warn(
                "codes_assumed", f"the {file.name}'s end_reason takes {', '.join(taken)}"
            )
        known = self._case.request.other_reasons
        odd = [
            own for own, place in enumerate(places) if place == NO_MOVE and words[own] not in known
        ]
        if odd:
            self._case.warn(
                "reasons_not_counted",
                f"in {np.isin(codes, odd).sum():,} rows of the {file.name}, the end_reason "
                f"({listing((words[own] for own in odd), 5)}) only ends the exposure, since it is "
                f"none of {listing(self.names)}: map it to one, or list it in other_reasons",
            )
        return np.array(places, np.int16).take(codes)

    def of_settings(self, claims: File) -> Indices:
        """`[row]`: the place of its state, which is never 0; or `NO_MOVE`."""
        codes, words = claims.labels("state")
        only = 1 if self.living == 2 else NO_MOVE
        places: Sequence[int] = [
            self.names.index(word)
            if word in self.names
            else self._by_spelling.get(as_a_name(word), NO_MOVE)
            if word
            else only
            for word in words
        ]
        return np.array([own if 0 < own < self.living else NO_MOVE for own in places])[codes]


def _is_an_end(word: str) -> bool:
    in_force = status_of(word) in (IN_FORCE, IN_CLAIM, PAID_UP) or as_a_name(word) in _STILL_OPEN
    return bool(word) and not in_force
