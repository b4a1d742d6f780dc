"""Valuing a batch of lives."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from sojourn.calculations.engine.corrections import WAIVED_PREMIUMS
from sojourn.calculations.insurance.policy.doubts import warn_of_doubts
from sojourn.calculations.insurance.policy.lives import Lives
from sojourn.calculations.insurance.solving.horizon import Horizon, horizon
from sojourn.calculations.insurance.solving.planner import (
    BatchTooWideError,
    Part,
    Planner,
    counted_in_claim,
    durations_conflict,
    needs_lattice,
    steps_needed,
)
from sojourn.calculations.insurance.solving.premiums import solve_premium
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.payments import Flows, by_policy_year, by_year_ahead
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.pool_levels import never_negative
from sojourn.core.valuation.terms import on_months
from sojourn.limits import Limits

T = TypeVar("T")


@dataclass(frozen=True)
class Solved:
    """A contract's legs, for lives that are solved together. Each result is computed on demand."""

    lives: Lives
    course: Course
    parts: Sequence[Part]
    horizon: Horizon
    _followed: dict[Method, Flows] = field(default_factory=dict)
    _last_trial: dict[Hashable, "Solved"] = field(default_factory=dict)

    def at(self, premium: Array, room: float = 0) -> "Solved":
        """With the premium `[case]` that is solved for, on which some legs' values depend."""
        if self.lives.contract.is_linear:
            return self
        if (key := (premium.tobytes(), room)) not in self._last_trial:
            parts = [part._replace(method=part.method.at(premium, room)) for part in self.parts]
            self._last_trial.clear()
            self._last_trial[key] = replace(self, parts=parts, _last_trial={})
        return self._last_trial[key]

    def premium(self, loss_ratio: float | None, solving: Mask | None = None) -> Array:
        """`[case]`: the one that is solved for. It is 0 in any cases that are not `solving`."""
        premium = np.zeros(len(self.lives.cases))
        cases = slice(None) if solving is None else solving

        def values_at(trial: Array) -> Array:
            premium[cases] = trial
            return self.at(premium.copy()).values[cases]

        premium[cases] = solve_premium(self.lives.contract, values_at, loss_ratio)
        return premium

    @cached_property
    def times(self) -> Array:
        """`[year]`: when each policy year starts, the first being the valuation date."""
        return self.course.year_edges[:-1]

    @cached_property
    def policy(self) -> Crowd:
        return Crowd.of_one(self.lives.status, self.lives.start)

    def _flows_of(self, method: Method) -> Flows:
        if method not in self._followed:
            self._followed[method] = method.flows(self.policy)
        return self._followed[method]

    @property
    def flows(self) -> list[Flows]:
        """Each part's."""
        return [self._flows_of(part.method) for part in self.parts]

    @cached_property
    def values(self) -> Array:
        """`[case, leg]`: present values."""
        values = np.empty((len(self.lives.cases), len(self.lives.contract.legs)))
        for places, method in self.parts:
            totals = method.totals(self.policy)
            values[:, places] = (
                self._flows_of(method).value[:, 0].sum(axis=1) if totals is None else totals
            )
        values, lives = np.maximum(values, 0), self.lives
        for term in lives.contract.terms:
            worthless = term.worthless(lives.contract, lives.status, lives.start, values)
            values[worthless] = 0
            for index in np.flatnonzero(worthless.any(axis=1)).tolist():
                lives.cases[index].corrected(WAIVED_PREMIUMS)
        return values

    def by_policy_year(self, flows: Sequence[Flows]) -> Array:
        """`[2, case, year, leg]`: the parts' expected amounts, and their present values."""
        legs = len(self.lives.contract.legs)
        totals = np.zeros((2, len(self.lives.cases), len(self.times), legs))
        for part, found in zip(self.parts, flows, strict=True):
            own = by_policy_year(found, part.method.course)[:, :, 0].swapaxes(-2, -1)
            # A lattice may stop sooner.
            totals[:, :, : own.shape[-1], part.places] = never_negative(own).swapaxes(-2, -1)
        return totals

    def reserves(self, weights: Array) -> Array:
        """`[case, year, living]`, for the legs' `weights` `[case, leg]`."""
        total = np.zeros((len(weights), len(self.times), len(self.course.clocks)))
        for places, method in self.parts:
            own = method.reserves(weights[:, places])
            total[:, : own.shape[1]] += own
        return total


def years_ahead(parts: Sequence[Part], flows: Sequence[Flows], years: int) -> Array:
    """`[2, case, column, year, leg]`: the parts' amounts and their values, by year from now."""
    found = [
        by_year_ahead(own, part.method.course, part.method.legs, years)
        for part, own in zip(parts, flows, strict=True)
    ]
    order = np.argsort([place for part in parts for place in part.places])
    return np.concatenate(found, axis=-1)[..., order]


def checked(lives: Lives) -> Lives:
    lives.check()
    return counted_in_claim(lives) if durations_conflict(lives) else lives


def in_halves(members: list[int], solved: Callable[[list[int]], T]) -> Iterator[T]:
    """All the `members` together, or else as few groups of them as the limits allow."""
    try:
        whole = solved(members)
    except BatchTooWideError:
        half = len(members) // 2
        yield from in_halves(members[:half], solved)
        yield from in_halves(members[half:], solved)
    else:
        yield whole


def solve(
    lives: Lives,
    steps_per_year: int | None,
    limits: Limits,
    *,
    by_year: bool = False,
    reserves: bool = False,
    incurred: bool = False,
    judged: bool = True,
) -> Iterator[Solved]:
    """Lives are solved together where they need the same grid, so none affects another's.

    Tables `by_year`, and `reserves`, run on to ages that add nothing to a present value. Lives that
    are judged with others are not `judged` here.
    """
    lives = checked(lives)
    reach, outlook = horizon(lives)
    if judged:
        warn_of_doubts(lives, outlook)
    on_lattice = needs_lattice(lives)
    groups: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    for index in range(len(lives.cases)):
        steps = (steps_per_year or steps_needed(lives, reach, index)) if on_lattice else 0
        # A truncated policy stops at its own end. Others can run on to their group's latest.
        end = reach.end[index] if lives.request.closure == "truncate" else 0.0
        groups[steps, (end, lives.calendar_of(index))].append(index)

    def solved(steps: int, members: list[int]) -> Solved:
        own = reach.among(members)
        end = float(on_months(own.end.max()))
        part = lives.among(*members)
        course = part.course(end)
        last = np.inf if by_year or reserves else float(own.outlived.max())
        parts = Planner(part, course, own, last, steps, limits, reserves, incurred).parts()
        return Solved(part, course, parts, own)

    for (steps, _), members in groups.items():
        yield from in_halves(members, partial(solved, steps))
