"""Whether each policy has ended, is in claim or is paid up, from its statuses, flags and dates.

An event's date counts for more than a status, which may be of a later day than the valuation's.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array, Mask
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.extract_words import (
    IN_CLAIM,
    IN_FORCE,
    PAID_UP,
    described,
    flag_of,
    status_of,
)
from sojourn.readers.lives.people_columns import PeopleColumns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import dates
from sojourn.readers.policies.times import valuation_day, years_in_claim

_REASONS = {"death_date": "dead", "lapse_date": "lapsed"}
_ENDINGS = ("death_date", "lapse_date", "end_date", "expiry_date")
_UNKNOWN_REASON = "terminated"
_SAME_CLAIM = 0.6  # years: a duration may leave out the elimination period
_MOST_CODES = 1_000

FIELDS = (
    *(*_ENDINGS, "ended", "end_reason", "status", "in_force", "in_claim", "paid_up"),
    *("paid_up_date", "claim_date", "claim_end_date"),
)


def by_text(cells: Any, meaning: Callable[[str], Any]) -> Any:
    """Each cell's meaning, which is None for one that is missing or has none."""
    codes, texts = pd.factorize(cells)
    known = [meaning(text) for text in texts[:_MOST_CODES]]
    return np.array([*known, *[None] * (len(texts) - len(known) + 1)], dtype=object)[codes]


class Standing:
    """Arrays are `[row]`."""

    def __init__(self, people: PeopleColumns, columns: Sequence[Column], values: dict[str, Any]):
        self._people, self._columns, self._values = people, columns, values
        self._reading = people.sheet.reading
        count = len(people.rows)
        self._reason: Any = np.full(count, None, dtype=object)
        self._in_claim = np.full(count, np.nan)
        self._paid_up = np.zeros(count, dtype=bool)
        self.unreadable = np.zeros(count, dtype=bool)
        """Whether a status or a flag has a code that is not known."""
        self.unused: list[Column] = []

    def add_to_values(self) -> None:
        self._from_statuses()
        self._from_flags()
        self._from_endings()
        self._from_claims()
        for column in self._holding("paid_up_date"):
            days = self._days(column)
            self._paid_up = np.where(np.isnan(days), self._paid_up, self._has_passed(column, days))
        self.unreadable &= ~self._reason.astype(bool)
        if self._reason.any():
            self._values["end_reason"] = pd.Series(self._reason, self._people.rows, dtype="str")
        self._values["in_claim"] = self._in_claim
        self._values["paid_up"] = np.where(self._paid_up, 1, np.nan)

    def _holding(self, *fields: str) -> list[Column]:
        return [column for field in fields for column in self._columns if column.field == field]

    def _texts(self, column: Column) -> Any:
        return self._people.sheet.texts(column.position, self._people.rows)

    def _days(self, column: Column) -> Array:
        return dates.of_events(self._people.sheet, column.position, self._people.rows)

    @property
    def _stateless(self) -> Mask:
        """The rows whose state is missing, or is only a status."""
        if "state" not in self._values:
            return np.ones(len(self._reason), dtype=bool)
        states = self._values["state"]
        return np.asarray(states.isna() | by_text(states, status_of).astype(bool))

    def _from_statuses(self) -> None:
        if "state" in self._values:
            said = by_text(self._values["state"], status_of)
            # A model's own states may be called active and disabled, and then say it all.
            if set(self._values["state"].dropna().str.lower().unique()) - {"disabled"}:
                self._take(said)
        for column in self._holding("status"):
            texts = self._texts(column)
            said = by_text(texts, status_of)
            unknown = texts.notna().to_numpy() & ~said.astype(bool)
            if unknown.any():
                self._reading.warn(
                    "codes_unknown",
                    f"in {column.name!r}, {listing(texts[unknown].unique()[:50], 5)} is not a "
                    f"known status{', and those rows are not valued' if said.any() else ''}: "
                    f"code={column.name}:<code>=<word> gives one, such as in force, in claim, "
                    "paid up, lapsed or dead",
                )
            if not said.any():
                self.unused.append(column)
            self.unreadable |= unknown & said.astype(bool).any()
            self._take(said)

    def _take(self, said: Any) -> None:
        ended = said.astype(bool) & ~np.isin(said, [IN_FORCE, IN_CLAIM, PAID_UP])
        self._reason[ended] = said[ended]
        self._paid_up |= said == PAID_UP
        self._say_of_claims(said == IN_CLAIM, (said == IN_FORCE) | (said == PAID_UP))

    def _say_of_claims(self, yes: Mask, no: Mask) -> None:
        self._in_claim[no & self._stateless & np.isnan(self._in_claim)] = 0
        self._in_claim[yes] = 1

    def _from_flags(self) -> None:
        for column in self._holding("in_force", "ended", "paid_up", "in_claim"):
            texts, of_claim = self._texts(column), column.field == "in_claim"
            said = by_text(texts, lambda text, own=of_claim: flag_of(text, own))  # type: ignore[misc]
            yes, no = said == np.True_, said == np.False_
            self.unreadable |= (
                ~yes & ~no & (texts.notna().to_numpy() | (column.field == "in_force"))
            )
            if column.field == "paid_up":
                self._paid_up |= yes
            elif of_claim:
                self._say_of_claims(yes, no)
            else:
                ended = (no if column.field == "in_force" else yes) & ~self._reason.astype(bool)
                self._reason[ended] = self._reason_in(column)

    @staticmethod
    def _reason_in(column: Column) -> str:
        words = map(status_of, described(column.name).split() if column.field != "in_force" else ())
        named = (word for word in words if word not in (None, IN_FORCE, IN_CLAIM, PAID_UP))
        return _REASONS.get(column.field or "") or next(named, None) or _UNKNOWN_REASON

    def _has_passed(self, column: Column, days: Array) -> Mask:
        if self._reading.options.valuation_date or np.isnan(days).all():
            return days <= (valuation_day(self._reading) if np.isfinite(days).any() else 0)
        if column.field == "expiry_date":
            self.unused.append(column)
            return np.zeros(len(days), dtype=bool)
        taken = f"every date in {column.name!r} was taken as past"
        self._reading.guess(taken, "valuation_date=", "column_assumed")
        return np.isfinite(days)

    def _from_endings(self) -> None:
        first = np.full(len(self._reason), np.inf)
        dated: Any = np.full(len(first), None, dtype=object)
        later = np.zeros(len(first), dtype=bool)
        for column in self._holding(*_ENDINGS):
            days = self._days(column)
            passed = self._has_passed(column, days)
            dated[passed & (days < first)] = self._reason_in(column)
            first = np.where(passed, np.fmin(first, days), first)
            ahead = np.isfinite(days) & ~passed
            if column.field != "expiry_date":
                later |= ahead
            elif (ahead & ~self._reason.astype(bool)).any() and column not in self.unused:
                self._reading.warn(
                    "column_unused",
                    f"policies whose {column.name!r} is still to come run to their product's own "
                    f"term, and not to that date: column=end_date:{column.name} confirms it",
                )
        has_dated = dated.astype(bool)
        self._reason[later & ~has_dated] = None
        unexplained = ~self._reason.astype(bool) | (self._reason == _UNKNOWN_REASON)
        self._reason = np.where(has_dated & unexplained, dated, self._reason)
        for column in self._holding("end_reason"):
            said = by_text(self._texts(column), _as_reason)
            known = self._reason.astype(bool) if self._holding(*_ENDINGS) else ~later
            self._reason = np.where(said.astype(bool) & known, said, self._reason)

    def _from_claims(self) -> None:
        """A claim's date or duration says that it is open, unless another column says more."""
        fields = self._people.fields
        told = (self._in_claim == 1).any() or bool(self._holding("in_claim"))
        told |= "state" in self._values and not self._stateless.all()
        given = self._values.get("duration", np.full(len(self._reason), np.nan))
        if source := fields.get("claim_date"):
            duration = self._since_onset(source, given)
            open_claim = self._in_force_on(duration)
        elif (source := fields.get("duration")) and re.search("claim", described(source.name)):
            duration, open_claim = given, given > 0
        else:
            return
        for column in self._holding("claim_end_date"):
            since = years_in_claim(self._days(column), self._reading)
            closed = (since >= 0) & ~(duration < since)
            open_claim &= ~closed
            duration = np.where(closed & (self._in_claim != 1), since, duration)
        self._values["duration"] = duration
        open_claim &= ~self._reason.astype(bool)
        if told:
            self._warn_of_claims_passed_over(source, open_claim & self._stateless)
            return
        self._in_claim[open_claim] = 1
        is_sure = source.known_by == "caller" or self._holding("claim_end_date")
        if open_claim.any():
            taken = f"the {open_claim.sum():,} policies that have a {source.name!r} are in claim"
            overruled_by = f"column=other:{source.name}"
            self._reading.guess(taken, overruled_by, None if is_sure else "column_assumed")

    def _since_onset(self, column: Column, given: Array) -> Array:
        if "duration" in self._values and self._reading.options.valuation_date is None:
            return given
        days = self._days(column)
        since = years_in_claim(days, self._reading) if np.isfinite(days).any() else days
        if differing := int((np.abs(since - given) > _SAME_CLAIM).sum()):
            self._reading.warn(
                "columns_disagree",
                f"in {differing:,} rows, the duration is far from what {column.name!r} gives at "
                "the valuation date. The duration was used",
            )
        return np.where(np.isnan(given), since, given)

    def _in_force_on(self, duration: Array) -> Mask:
        """Whether each claim has begun. One that begins after the valuation date is none yet."""
        not_yet = (duration < 0) & self._stateless & (self._in_claim != 1)
        duration[not_yet] = np.nan
        return np.asarray(duration > 0 if "duration" in self._people.fields else duration >= 0)

    def _warn_of_claims_passed_over(self, column: Column, dated: Mask) -> None:
        if count := int((dated & (self._in_claim != 1)).sum()):
            self._reading.warn(
                "columns_disagree",
                f"{count:,} policies have a {column.name!r}, but their state or status is not a "
                "claim's: those claims were taken as closed",
            )


def _as_reason(text: str) -> str | None:
    said = status_of(text)
    return None if said in (IN_FORCE, IN_CLAIM, PAID_UP) or text == "0" else said or text
