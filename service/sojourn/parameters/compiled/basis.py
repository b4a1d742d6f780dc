"""A basis: one model as one scenario adjusts it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Mask
from sojourn.core.tolerances import TYPED_SUM
from sojourn.errors import InvalidRequestError, LimitExceededError
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.schedule import AGE_TOLERANCE, LawSchedule, Schedule, TableSchedule
from sojourn.parameters.kit.schema import Warn, listing
from sojourn.parameters.types.scenarios import Adjustment

_HIGHEST_RATE = 1e6
_MOST_JUMPS_A_YEAR = 64
# Both are far above any rate that is kept. They stop a chain of adjustments from overflowing.
_HIGHEST_LOG_TREND = 50
_HIGHEST_ADJUSTED = 1e150


@dataclass(frozen=True, eq=False)
class Basis:
    schedule: Schedule
    adjustments: Sequence[tuple[str, Adjustment]]
    """Each with its JSON pointer, in the order in which they act."""
    warn: Warn
    pointer: str
    """Of the model in the request."""
    repaired: set[tuple[str, str]] = field(default_factory=set)
    """The code and the state of each repair that has been warned of, so that it is said once."""

    @property
    def dated(self) -> bool:
        """Whether values depend on the calendar year."""
        return self.schedule.dated or any(a.annual_change is not None for _, a in self.adjustments)

    def check(self, year: float | None, year_pointer: str) -> None:
        """Refuse what cannot be read from `year` on, and pass on the model's own warnings."""
        for note in self.schedule.notes:
            self.warn(*note)
        if isinstance(self.schedule, LawSchedule) and self.schedule.needs_time_origin:
            raise InvalidRequestError(
                "its rates depend on the panel's time, so give `time_origin`, the age at which "
                "that is 0: in the model, or among the `covariates` of a reference to it",
                self.pointer,
            )
        first_years = [grid.years[0] for grid in self.schedule.grids if grid.dated]
        if year is None and self.dated:
            raise InvalidRequestError(
                f"{self.pointer[1:]} or an adjustment of it changes with the calendar year, so "
                "give the year",
                year_pointer,
            )
        if year is not None and first_years and year < max(first_years):
            raise InvalidRequestError(
                f"{year:g} is before the first year of {self.pointer[1:]}, {max(first_years):g}",
                year_pointer,
            )

    @cached_property
    def _transitions(self) -> list[Mask]:
        """The transitions on which each adjustment acts."""
        return [
            chosen_transitions(self.schedule, adjustment.from_, adjustment.to, pointer)
            for pointer, adjustment in self.adjustments
        ]

    def jumps(self) -> set[float]:
        """The fractions of a year of age at which a law's adjusted rates may jump."""
        fractions = {
            round(age % 1, 9) for grid in self.schedule.grids for age in grid.ages.tolist()
        }
        if isinstance(self.schedule, LawSchedule):
            fractions |= {round(age % 1, 9) for age in self.schedule.breaks}
        for _, adjustment in self.adjustments:
            if adjustment.shift_age:
                fractions |= {round((at - adjustment.shift_age) % 1, 9) for at in fractions}
            fractions |= {round(age % 1, 9) for age in adjustment.ages or ()}
            if len(fractions) > _MOST_JUMPS_A_YEAR:
                raise LimitExceededError(
                    f"the rates jump at more than {_MOST_JUMPS_A_YEAR} points in a year of age",
                    self.pointer,
                )
        return fractions

    def adjusted(self, points: Points, unadjusted: Array) -> Array:
        """Values `[point, transition]` at snapped points, which may be out of range."""
        ages = points.ages[:, None]
        scopes: list[Mask] = []
        # A shift reads the values that earlier adjustments left at another age, so work back.
        for (pointer, adjustment), transitions in zip(
            reversed(self.adjustments), reversed(self._transitions), strict=True
        ):
            scope = transitions & self._in_range(adjustment, ages)
            scopes.append(scope)
            if adjustment.shift_age:
                ages = self._shifted(ages, scope * adjustment.shift_age, pointer)
        shifted = any(adjustment.shift_age for _, adjustment in self.adjustments)
        values = self.schedule.at(ages, points) if shifted else unadjusted
        for (_, adjustment), scope in zip(self.adjustments, reversed(scopes), strict=True):
            if adjustment.multiply is not None:
                values = np.where(scope, values * adjustment.multiply, values)
            elif adjustment.add is not None:
                values = values + scope * adjustment.add
            elif adjustment.annual_change is not None:
                assert points.years is not None and adjustment.base_year is not None
                elapsed = points.years - adjustment.base_year
                log_trend = np.log1p(adjustment.annual_change) * elapsed
                trend = np.exp(np.minimum(log_trend, _HIGHEST_LOG_TREND))
                values = np.where(scope, values * trend[:, None], values)
            values = np.minimum(values, _HIGHEST_ADJUSTED)
        return values

    def _in_range(self, adjustment: Adjustment, ages: Array) -> Mask:
        if adjustment.ages is None:
            return np.ones((1, 1), dtype=bool)
        first, last = adjustment.ages
        if isinstance(self.schedule, LawSchedule):
            end = last + 1 if last == int(last) else last  # a whole age includes its year of age
            scope = (ages >= first) & (ages < end)
            applies = first < self.schedule.end_age and last + 1 > self.schedule.first_age
        else:
            first, last = first - AGE_TOLERANCE, last + AGE_TOLERANCE
            scope = (ages >= first) & (ages <= last)
            rows = self.schedule.grid.ages
            applies = bool(((rows >= first) & (rows <= last)).any())
        if not applies:
            self.warn(
                "adjustment_unused",
                f"an adjustment of ages {adjustment.ages[0]:g} to {adjustment.ages[1]:g} changes "
                f"nothing, as no row or law of {self.pointer[1:]} starts at those ages",
            )
        return scope

    def _shifted(self, ages: Array, shifts: Array, pointer: str) -> Array:
        wanted = ages + shifts
        if isinstance(self.schedule, LawSchedule):
            return wanted
        rows = self.schedule.grid.ages
        found = rows[self.schedule.rows(wanted + AGE_TOLERANCE)]
        off = np.abs(found - wanted) > AGE_TOLERANCE
        inside = (wanted > rows[0]) & (wanted < rows[-1])
        if (off & inside).any():
            raise InvalidRequestError(
                f"the shift needs a row for age {wanted[off & inside][0]:g}, which the table does "
                "not have: shift by whole steps, or graduate the table to single ages first",
                f"{pointer}/shift_age",
            )
        if off.any():
            self.warn(
                "shift_beyond_table",
                f"shift_age reaches outside ages {rows[0]:g} to {rows[-1]:g}, where the nearest "
                "row stands in",
            )
        return found


def chosen_transitions(
    schedule: Schedule, origin: str | None, target: str | None, pointer: str
) -> Mask:
    """`[transition]`: those from `origin` to `target`, where None is any state."""
    states = schedule.states
    for side, name in (("from", origin), ("to", target)):
        if name is not None and name not in states.names:
            raise InvalidRequestError(
                f"{name!r} is not one of the states {listing(states.names)}", f"{pointer}/{side}"
            )
    chosen = [origin in (None, a) and target in (None, b) for a, b in states.transitions]
    if not any(chosen):
        raise InvalidRequestError(
            "the model has no transition"
            + (f" from {origin!r}" if origin else "")
            + (f" to {target!r}" if target else ""),
            pointer,
        )
    return np.array(chosen)


def values_at(
    bases: Sequence[Basis], points: Points, factors: Array | float = 1.0, gaps: bool = False
) -> Array:
    """Values `[basis, point, transition]`, times `factors`, in their own measure and in range.

    The bases' schedules must share one signature. With `gaps`, a missing value is NaN.
    """
    first = bases[0].schedule
    points = first.snap(points)
    values = np.empty((len(bases), len(first.states.transitions), len(points.ages))).swapaxes(1, 2)
    schedule, unadjusted = None, values[0]
    notes: list[tuple[str, str]] = []
    for index, basis in enumerate(bases):
        if basis.schedule is not schedule:
            schedule = basis.schedule
            unadjusted = schedule.at(points.ages[:, None], points)
            notes.clear()
            for grid in schedule.grids:
                if grid.dated and points.years is not None:
                    grid.warn_of_years(points.years, lambda *note: notes.append(note))
        for note in notes:
            basis.warn(*note)
        values[index] = basis.adjusted(points, unadjusted)
    if not gaps:
        _refuse_gaps(bases, points, values)
    values *= factors
    return _in_range(bases, points, values)


def _refuse_gaps(bases: Sequence[Basis], points: Points, values: Array) -> None:
    if np.isnan(values).any():
        basis, point, _ = np.argwhere(np.isnan(values))[0]
        if len(bases[basis].schedule.durations) == 1:
            raise InvalidRequestError(
                f"there is no rate at age {points.ages[point]:g}, where the exposure is zero: join "
                "the row to another, or graduate the table first",
                f"{bases[basis].pointer}/rows",
            )
        duration = np.broadcast_to(np.ravel(points.durations), points.ages.shape)[point]
        raise InvalidRequestError(
            f"the select table has no value at age {points.ages[point]:g} and duration "
            f"{np.floor(duration + INSTANT):g}",
            f"{bases[basis].pointer}/rows",
        )


def _in_range(bases: Sequence[Basis], points: Points, values: Array) -> Array:
    schedule = bases[0].schedule
    all_rates = not isinstance(schedule, TableSchedule) or schedule.is_rate.all()
    highest = _HIGHEST_RATE if all_rates else 1
    if values.min(initial=0) >= 0 and values.max(initial=0) * values.shape[-1] <= highest:
        return values

    def warn(where: Mask, code: str, message: str) -> None:
        for basis in np.flatnonzero(where.any(axis=(1, 2))).tolist():
            point, transition = np.argwhere(where[basis])[0]
            state = schedule.states.transitions[transition][0]
            if (code, state) not in bases[basis].repaired:
                bases[basis].repaired.add((code, state))
                age = np.floor(points.ages[point])
                bases[basis].warn(code, message.format(state=state, age=age))

    warn(
        values < 0,
        "negative_raised",
        "adjusted values out of {state!r} fell below 0, first at age {age:g}, and were set to 0",
    )
    values = np.maximum(values, 0)
    totals = values @ schedule.states.same_origin
    is_rate = np.ones((len(points.ages), 1), dtype=bool)
    if isinstance(schedule, TableSchedule):
        is_rate = schedule.is_rate[schedule.rows(points.ages), None]
    warn(
        ~is_rate & (totals > 1 + TYPED_SUM),
        "probabilities_scaled",
        "adjusted probabilities out of {state!r} passed 1, first at age {age:g}, and were scaled "
        "to 1",
    )
    warn(
        is_rate & (totals > _HIGHEST_RATE),
        "rates_capped",
        "rates out of {state!r} passed a million a year, first at age {age:g}, and were capped",
    )
    return values / np.maximum(totals / np.where(is_rate, _HIGHEST_RATE, 1), 1)
