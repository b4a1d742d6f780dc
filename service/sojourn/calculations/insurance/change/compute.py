"""The movement in a portfolio's reserve between two valuations, split by its causes.

Each step is the difference between two valuations that differ in one thing, and starts where the
last one ended. So the steps add up to the whole movement.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.small_groups import too_small
from sojourn.calculations.insurance.change import assumptions
from sojourn.calculations.insurance.change.gain import OUTGO, Gain, Groups
from sojourn.calculations.insurance.change.policies import (
    ROUNDED_AGE,
    Valued,
    by_increases,
    later,
    own_frame,
    still_in_force,
    unchanged,
    value,
    values_of,
)
from sojourn.calculations.insurance.change.request import ChangeRequest
from sojourn.calculations.insurance.portfolio.request import Portfolio
from sojourn.calculations.insurance.portfolio.sizes import work_of
from sojourn.core.arrays import Array, Indices
from sojourn.errors import CalculationFailedError, InvalidRequestError

if TYPE_CHECKING:
    from pandas import DataFrame


_OF_THE_FILE = ("amounts_at", "frequencies_from")
_SAME_YEARS = 0.02


class _Step(NamedTuple):
    name: str
    policies: int
    change: Array
    """`[kind]`"""
    by_group: Array
    """Of the reserve."""


class _Analysis:
    def __init__(self, case: Case[ChangeRequest], report: Report):
        request = assumptions.in_the_closings_classes(case.request)
        self._was_split = len(request.opening.bases) > len(case.request.opening.bases)
        self._case = replace(case, request=request)
        self._report = report
        self.opening = self._as_given("opening", request.opening)
        self.closing = self._as_given("closing", request.closing)
        self._before, self._after = self._matched()
        self.years = self._years()
        self.groups = Groups.of(self.opening, self.closing, request.opening.group_by)
        self.on_the_openings = self.closing
        """The closing's policies on the opening's assumptions, once the steps have been taken."""

    def _step(self, name: str, count: int, change: Array, rows: Any, closing: bool = True) -> _Step:
        """`change` is `[policy, kind]`, for these rows of the closing or the opening."""
        codes = self.groups.closing if closing else self.groups.opening
        by_group = 1.0 * np.bincount(codes[rows], change @ OUTGO, len(self.groups.names))
        return _Step(name, count, change.sum(axis=0), by_group)

    def gain(self) -> Gain:
        pairs = self._before, self._after
        return Gain(
            self._case,
            self.opening,
            self.on_the_openings,
            pairs,
            self.years,
            self.groups,
            self._report,
        )

    def _as_given(self, name: str, portfolio: Portfolio) -> Valued:
        def warn(code: str, message: str) -> None:
            if not (self._was_split and name == "opening" and code == "none_taken"):
                self._case.warn(code, f"in the {name}, {message}")

        try:
            own = replace(self._case, warn=warn)
            valued = value(own, portfolio, own_frame(portfolio), self._report)
        except (InvalidRequestError, CalculationFailedError) as error:
            raise type(error)(f"in the {name}, {error.detail}", f"/{name}") from None
        if rejected := (~valued.sound & ~valued.ended).sum():
            warn(
                "policies_rejected", f"{rejected:,} policies cannot be valued, and count as absent"
            )
        return valued

    def _value(self, portfolio: Portfolio, frame: "DataFrame") -> Valued:
        """What the closing's file means by its figures is no assumption."""
        closing = self._case.request.closing
        own = portfolio.model_copy(update={name: getattr(closing, name) for name in _OF_THE_FILE})
        return value(replace(self._case, warn=lambda *_: None), own, frame, self._report)

    def _matched(self) -> tuple[Indices, Indices]:
        """The rows, in the opening and in the closing, of the policies that are in both."""
        import pandas as pd

        before = np.flatnonzero(self.opening.sound)
        after = np.flatnonzero(self.closing.sound)
        ids = pd.Index(self.closing.frame["id"].iloc[after])
        place = ids.get_indexer(self.opening.frame["id"].iloc[before])
        return before[place >= 0], after[place[place >= 0]]

    def _years(self) -> float:
        request, warn = self._case.request, self._case.warn
        years = request.years
        first = request.opening.year
        last = request.closing.year
        if first is not None and last is not None:
            if years is None:
                years = last - first
            elif abs(years - (last - first)) > _SAME_YEARS:
                warn(
                    "years_differ",
                    f"years is {years:g}, but the runs are dated {first:g} and {last:g}",
                )
        before, after = (
            own.column(lambda block: block.age) for own in (self.opening, self.closing)
        )
        ageing = after[self._after] - before[self._before]
        aged_by = max(float(np.median(ageing)), 0) if ageing.size else 0
        if years is None:
            years = aged_by
            if years or not ageing.size:
                warn(
                    "years_assumed",
                    f"the two dates are taken to be {years:.4g} years apart: give years",
                )
        elif ageing.size and abs(aged_by - years) > max(ROUNDED_AGE * (years > 0), _SAME_YEARS):
            warn(
                "years_differ",
                f"the dates are {years:.4g} years apart, but the policies have aged by "
                f"{aged_by:.4g}: the difference falls under 'changed'",
            )
        return years

    def steps(self) -> Iterator[_Step]:
        request = self._case.request
        year = request.closing.year
        if year is None and request.opening.year is not None:
            year = request.opening.year + self.years
        stages = assumptions.stages(request, year)
        last = self.closing
        try:
            if len(stages) > 1:
                last = self._value(stages[0][1], self.closing.frame)
        except InvalidRequestError:  # a new product does not fit an old model
            stages = assumptions.stages(request, year, extended=False)
            last = self._value(stages[0][1], self.closing.frame)
        if late := (self.closing.sound & ~last.sound).sum():
            self._case.warn(
                "policies_valued_late",
                f"{late:,} closing policies cannot be valued on the opening's assumptions, so "
                "their whole reserve falls under the assumption that lets them be",
            )
        self.on_the_openings = last
        yield from self._of_policies(stages[0][1], last)
        names: list[str] = []
        for name, portfolio in stages[1:]:
            names.append(name)
            valued = self.closing if portfolio is stages[-1][1] else self._attempt(portfolio, last)
            if valued:
                change = (valued.values - last.values)[self.closing.sound]
                yield self._step(
                    " and ".join(names), change.any(axis=1).sum(), change, self.closing.sound
                )
                last, names = valued, []

    def _attempt(self, portfolio: Portfolio, last: Valued) -> Valued | None:
        """None for assumptions that do not fit together, such as a new model's states and the old
        products: the next is then changed in the same step."""
        try:
            valued = self._value(portfolio, self.closing.frame)
        except (InvalidRequestError, CalculationFailedError):
            return None
        return None if (last.sound & self.closing.sound & ~valued.sound).any() else valued

    def _of_policies(self, earlier: Portfolio, closing: Valued) -> Iterator[_Step]:
        """`closing` is on the opening's assumptions, as `earlier` has them."""
        opening = self.opening
        before = self._before
        after = self._after
        expected = later(opening, self.years, earlier.year)
        same = unchanged(expected, closing, before, after, self.years > 0)
        aged = opening.values.copy()
        # An unchanged policy is taken at its closing value, so no rounding counts as a change.
        aged[before[same]] = closing.values[after[same]]
        others = opening.sound.copy()
        others[before[same]] = False
        if others.any() and self.years:
            blocks = list(still_in_force(expected.blocks, others))
            aged[others] = values_of(blocks, len(others), self._report)[others]
            aged[others] += by_increases(opening.book, blocks, self._report)[others]
        gone = np.setdiff1d(np.flatnonzero(others), before)
        new = np.setdiff1d(np.flatnonzero(self.closing.sound), after)
        changes = closing.values[after[~same]] - aged[before[~same]]
        yield self._step("time", opening.sound.sum(), aged - opening.values, slice(None), False)
        yield self._step("gone", len(gone), -aged[gone], gone, False)
        yield self._step("new", len(new), closing.values[new], new)
        yield self._step("changed", len(changes), changes, after[~same])


def analyse(case: Case[ChangeRequest], report: Report) -> None:
    analysis = _Analysis(case, report)
    names, policies, changes, by_group = zip(*analysis.steps(), strict=True)
    by_kind = np.stack(changes)
    opening, closing = (
        own.values.sum(axis=0) @ OUTGO for own in (analysis.opening, analysis.closing)
    )
    report.add(
        "summary",
        [case],
        opening_reserve=opening,
        closing_reserve=closing,
        change=closing - opening,
        years=analysis.years,
    )
    report.add(
        "steps",
        [case],
        {"step": names},
        policies=np.array(policies),
        change=by_kind @ OUTGO,
        premiums_change=by_kind[:, 0],
        benefits_change=by_kind[:, 1],
        expenses_change=by_kind[:, 2],
        reserve=opening + np.cumsum(by_kind @ OUTGO),
    )
    groups = analysis.groups
    report.small_groups.update(too_small(groups.names, groups.sizes))
    report.add(
        "group_steps",
        [case],
        {"group": groups.names},
        {"step": names},
        change=np.stack(by_group, axis=1),
    )
    if report.wants("sources") or report.wants("group_sources"):
        analysis.gain().report()


def size_of(request: ChangeRequest, report: Report) -> Size:
    policies = len(request.opening.policies.frame) + len(request.closing.policies.frame)
    opening, closing = (
        work_of(own, values_only=True) for own in (request.opening, request.closing)
    )
    work = 2 * opening + len(assumptions.stages(request, None)) * closing
    if report.wants("sources") or report.wants("group_sources"):
        work += 4 * opening
    return Size(50 + len(request.assumptions), work, 10 * policies)
