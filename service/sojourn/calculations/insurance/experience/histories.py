"""From a census and its claims to each life's stays, one state after another.

The day of a move is lived in the state that is left, so that every event falls in a cell in which
it was exposed. A lapse on an anniversary is the exception: it ends the year before.
"""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.ids import Ids
from sojourn.calculations.insurance.experience.files import NO_MOVE, NOT_GIVEN, Destinations, File
from sojourn.calculations.insurance.experience.request import StudyRequest
from sojourn.calculations.insurance.portfolio.matching import first_matches
from sojourn.core.arrays import Array, Indices, Mask, counted
from sojourn.core.calendar import days_of
from sojourn.core.experience.clocks import DAYS_A_YEAR, NEVER, Days, Recurring

_OLDEST = 130
_MOST_REASONS = 20


class _Claims(NamedTuple):
    """In the order of policy and date."""

    row: Indices
    policy: Indices
    start: Days
    end: Days
    state: Indices
    to: Indices

    def where(self, keep: Any) -> "_Claims":
        return _Claims._make(own[keep] for own in self)

    @property
    def runs_on(self) -> Mask:
        """Whether the next row is the same claim. It may start on this one's last day, or after."""
        unsaid = (self.to[:-1] == NOT_GIVEN) | (self.to[:-1] == self.state[1:])
        follows = (np.diff(self.policy) == 0) & (self.start[1:] - self.end[:-1] <= 1)
        return np.append(follows & unsaid, False)[: len(self.row)]


@dataclass(frozen=True)
class Stays:
    """In the order of policy and date. Each ends on the day before its `stop`."""

    policy: Indices
    state: Indices
    start: Days
    stop: Days
    to: Indices
    """Where it leads, or `NO_MOVE`."""
    on_anniversary: Mask
    """Whether it ends in such a lapse, which is dated `stop`."""
    amount: Array

    def where(self, keep: Any) -> "Stays":
        keep = np.flatnonzero(keep) if keep.dtype == bool else keep
        return Stays(*(getattr(self, own.name).take(keep) for own in fields(self)))

    @property
    def dated(self) -> Days:
        """Of its move."""
        return self.stop - 1 + self.on_anniversary

    def entered(self, states: Mask) -> Days:
        """When the unbroken time in these states began."""
        inside = states[self.state]
        goes_on = np.append(False, inside[:-1] & inside[1:] & (np.diff(self.policy) == 0))
        return self.start[np.maximum.accumulate(np.where(goes_on, 0, np.arange(len(inside))))]


class Histories:
    """Arrays are `[row of the census]`."""

    def __init__(self, case: Case[StudyRequest]):
        self._case, request = case, case.request
        self.census = census = File("census", request.census)
        self.claims = File("claims", request.claims) if request.claims else None
        self.destinations = Destinations(case, census, self.claims)
        self.issue, self._end = census.days("issue_date"), census.days("end_date")
        self._to = self.destinations.of_reasons(census)
        self._check_census()
        self.basis = np.zeros(len(self.issue), dtype=np.intp)
        if request.bases:
            self.basis = first_matches(case, census.attribute, census.sound)
            census.reject(self.basis < 0, "it matches no basis")
        # A rejected row gets dates that the calendar has, and no stay.
        self.issue = np.where(census.sound, self.issue, 0)
        self.anniversaries = Recurring.since(self.issue)
        self.last = int(days_of(request.end_date))
        earliest = self.issue.min(initial=self.last, where=census.sound)
        self.first = int(days_of(request.start_date) if request.start_date else earliest)
        self.stays = self._stays(self._sound_claims(self.claims) if self.claims else None)
        self._count_policies()

    @property
    def files(self) -> list[File]:
        return [self.census, self.claims] if self.claims else [self.census]

    @property
    def has_amounts(self) -> bool:
        return any("amount" in file.frame for file in self.files)

    @cached_property
    def moves(self) -> Stays:
        """The stays that end in a move within the window."""
        stays = self.stays
        return stays.where(
            (stays.to >= 0) & (stays.dated >= self.first) & (stays.dated <= self.last)
        )

    def moves_from(self, state: int, expected: Collection[str]) -> list[str]:
        """Those, and any other that a life made."""
        names = self.destinations.names
        made = np.bincount(self.moves.to[self.moves.state == state], minlength=len(names))
        return [name for name, count in zip(names, made, strict=True) if count or name in expected]

    def _check_census(self) -> None:
        census, issue, ids = self.census, self.issue, self.census.frame["id"]
        if not Ids.of(ids).all_differ():
            census.reject(ids.duplicated(keep=False).to_numpy(), "its id is not unique")
        census.reject(issue == NEVER, "its issue_date is missing")
        census.reject(self._end < issue, "it ends before its issue")
        ends = self._end < NEVER
        census.reject(~ends & (self._to >= self.destinations.living), "its end_date is missing")
        self._born, age = census.days("birth_date"), census.numbers("issue_age")
        known = self._born < NEVER
        age = np.where(known, (issue - self._born) / DAYS_A_YEAR, age)
        census.reject((age < 0) | (age > _OLDEST), f"its age at issue is not from 0 to {_OLDEST}")
        request = self._case.request
        if request.bases or {"age", "issue_age", "onset_age"} & set(request.scales):
            census.reject(np.isnan(age), "its birth_date is missing")
            if count := np.count_nonzero(~known & census.sound):
                message = (
                    f"{count:,} policies have no birth_date, so their issue_age is taken as exact"
                )
                self._case.warn("issue_age_taken", message)
        if "amount" in census.frame:
            census.reject(census.numbers("amount") < 0, "its amount is negative")

    def birthdays(self) -> Recurring:
        known = (self._born < NEVER) & self.census.sound
        clock = Recurring.since(np.where(known, self._born, self.issue))
        ages = np.where(known | ~self.census.sound, 0, self.census.numbers("issue_age"))
        return replace(
            clock, month=clock.month - np.rint(12 * np.nan_to_num(ages)).astype(np.int32)
        )

    def _sound_claims(self, file: File) -> _Claims:
        policy = Ids.of(file.frame["id"]).places_in(Ids.of(self.census.frame["id"]))
        start, end = file.days("start_date"), file.days("end_date")
        state, to = self.destinations.of_settings(file), self.destinations.of_reasons(file)
        to = np.where(to == state, NOT_GIVEN, to)
        file.reject(policy < 0, "its id is not in the census")
        file.reject(~self.census.sound[policy], "its policy is rejected")
        file.reject(start == NEVER, "its start_date is missing")
        file.reject(end < start, "it ends before it starts")
        file.reject((end == NEVER) & (to >= 0), "its end_date is missing")
        file.reject(state < 0, "its state is missing, or is not one of the model's claims")
        file.reject(file.numbers("amount") < 0, "its amount is negative")
        last_known = np.where(end < NEVER, end, start)
        outside = (start < self.issue[policy]) | (last_known > self._end[policy])
        file.reject(outside, "it lies outside its policy's dates")
        rows = np.flatnonzero(file.sound)
        rows = rows[np.lexsort((end[rows], start[rows], policy[rows]))]
        claims = _Claims(np.arange(len(start)), policy, start, end, state, to).where(rows)
        file.reject(claims.row[_overlapping(claims)], "it overlaps an earlier claim")
        claims = claims.where(file.sound[claims.row])
        self._end_policies(claims)
        file.reject(
            claims.row[claims.start > self._end[claims.policy]], "an earlier claim ended its policy"
        )
        return self._long_enough(claims.where(file.sound[claims.row]), file)

    def _end_policies(self, claims: _Claims) -> None:
        """Where a claim says that the life has died, or is followed no further."""
        final = (claims.to == NO_MOVE) | (claims.to >= self.destinations.living)
        ending = claims.where(final & (claims.end < NEVER))
        ending = ending.where(np.unique(ending.policy, return_index=True)[1])
        earlier = ending.end < self._end[ending.policy]
        replaced = earlier | (ending.to >= 0)
        differs = earlier | (replaced & (ending.to != self._to[ending.policy]))
        self._end[ending.policy] = ending.end
        self._to[ending.policy[replaced]] = ending.to[replaced]
        if count := int(differs.sum()):
            self.census.lines.append(("repaired", "it ends as its claim does", count))
            message = f"{count:,} policies end as their claims say, and not as the census does"
            self._case.warn("ends_from_claims", message)

    def _long_enough(self, claims: _Claims, file: File) -> _Claims:
        runs_on = claims.runs_on
        begins = np.append(True, ~runs_on)[:-1]
        end = np.minimum(claims.end, self._end[claims.policy])
        days = (end[~runs_on] - claims.start[begins])[np.cumsum(begins) - 1]
        short = days < self._case.request.elimination_days
        outside = ~short & ((claims.start > self.last) | (end < self.first))
        file.lines += [
            ("studied", None, int((~short & ~outside).sum())),
            ("outside the window", None, int(outside.sum())),
            ("too short", None, int(short.sum())),
        ]
        return claims.where(~short)

    def _stays(self, claims: _Claims | None) -> Stays:
        policy = np.flatnonzero(self.census.sound)
        state: Any = np.zeros(len(policy), dtype=np.int16)
        start = self.issue[policy]
        amounts: Any = np.zeros(len(self.issue), dtype=bool)  # unused, so as small as can be
        if self.has_amounts:
            amounts = np.nan_to_num(self.census.numbers("amount"), nan=0.0)
        amount = amounts[policy]
        if claims and self.claims:
            living = (claims.to >= 0) & (claims.to < self.destinations.living)
            goes_on = living | (claims.end < self._end[claims.policy])
            after = goes_on & ~claims.runs_on & (claims.end < NEVER)
            # Each claim puts two stays after its policy's first: its own, and the one that follows.
            places = np.repeat(np.searchsorted(policy, claims.policy) + 1, 2)
            kept = np.column_stack([np.ones(len(after), dtype=bool), after]).ravel()

            def with_claims(firsts: Any, own: Any, following: Any) -> Any:
                return np.insert(
                    firsts, places[kept], np.column_stack([own, following]).ravel()[kept]
                )

            own, whole = self.claims.numbers("amount")[claims.row], amounts[claims.policy]
            amount = with_claims(amount, np.where(np.isnan(own), whole, own), whole)
            state = with_claims(state, claims.state, np.maximum(claims.to, 0))
            start = with_claims(start, claims.start + 1, claims.end + 1)
            policy = with_claims(policy, claims.policy, claims.policy)
        is_last = np.diff(policy, append=-1) != 0
        lapses = np.flatnonzero((self._to == self.destinations.lapse) & self.census.sound)
        yearly, day = self.anniversaries.where(lapses), self._end[lapses]
        on_anniversary = np.zeros(len(self._end), dtype=bool)
        on_anniversary[lapses] = (yearly.day_of(yearly.ticks(day)) == day) & (
            day > self.issue[lapses]
        )
        stop = np.where(is_last, (self._end + 1 - on_anniversary)[policy], np.roll(start, -1))
        to = np.where(is_last, np.maximum(self._to, NO_MOVE)[policy], np.roll(state, -1))
        to[np.flatnonzero((to == state) | ((stop > NEVER) & (to != NO_MOVE)))] = NO_MOVE
        return Stays(policy, state, start, stop, to, is_last & on_anniversary[policy], amount)

    def _count_policies(self) -> None:
        census = self.census
        self.studied: Mask = census.sound & (self.issue <= self.last) & (self._end >= self.first)
        codes, words = census.labels("end_reason")
        ended = counted(codes, len(words), self.studied & (self._end <= self.last))
        # The rarer are counted together, since free text might name someone.
        order = np.argsort(-ended, kind="stable")
        census.lines[:0] = [
            ("studied", None, int(self.studied.sum())),
            ("outside the window", None, int((census.sound & ~self.studied).sum())),
            *(
                ("ended", words[own] or "no reason", int(ended[own]))
                for own in order[:_MOST_REASONS]
            ),
            ("ended", "other reasons", int(ended[order[_MOST_REASONS:]].sum())),
        ]


def _overlapping(claims: _Claims) -> Mask:
    """Each that starts before an earlier one of its policy has ended, or repeats it."""
    apart = claims.policy * 4 * NEVER
    reached = np.maximum.accumulate(apart + claims.end)
    repeats = (np.diff(apart + claims.end) == 0) & (np.diff(claims.start) == 0)
    inside = (apart + claims.start)[1:] < reached[:-1]
    return np.append(False, inside | (repeats & (np.diff(claims.state) == 0)))[: len(apart)]
