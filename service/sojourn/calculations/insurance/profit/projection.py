"""Lives projected on the experience, with reserves held for them on another basis."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.doubts import warn_of_doubts
from sojourn.calculations.insurance.policy.lives import Lives
from sojourn.calculations.insurance.profit.request import ProfitTestRequest
from sojourn.calculations.insurance.solving.horizon import Horizon, horizon
from sojourn.calculations.insurance.solving.planner import Planner, needs_lattice, steps_needed
from sojourn.calculations.insurance.solving.solver import Solved, checked, in_halves
from sojourn.core.arrays import Array
from sojourn.core.valuation.layout import ClocksDifferError
from sojourn.core.valuation.methods import Method, expected_values
from sojourn.core.valuation.terms import on_months
from sojourn.core.valuation.two_bases import with_clocks_of_both
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.limits import Limits
from sojourn.parameters.types.basis import Assumptions, basis_fields


@dataclass(frozen=True)
class Projection:
    experience: Solved
    reserving: Solved
    _held: dict[tuple[Method, Method], Array] = field(default_factory=dict)

    def at(self, premium: Array) -> "Projection":
        # The bases lapse at different times, and their lattices must still be alike.
        pool = max(
            part.method.room
            for own in (self.experience, self.reserving)
            for part in own.at(premium).parts
        )
        experience = self.experience.at(premium, pool)
        reserving = self.reserving.at(premium, pool)
        return replace(self, experience=experience, reserving=reserving)

    def reserves_by_leg(self) -> Array:
        """`[case, year, leg]`: at each policy year's start, for the policies expected by then."""
        solved = self.experience
        cases = len(solved.lives.cases)
        legs = len(solved.lives.contract.legs)
        found = np.zeros((cases, len(solved.times), legs))
        for own in solved.parts:
            for theirs in self.reserving.parts:
                if shared := [place for place in theirs.places if place in own.places]:
                    held = self._held_by(own.method, theirs.method)
                    columns = [theirs.places.index(place) for place in shared]
                    found[:, : held.shape[1], shared] = held[..., columns]
        return found / self.reserving.course.discount(solved.times)[..., None]

    def occupancy(self) -> Array:
        """`[case, year, living]`: the policies expected at each policy year's start."""
        solved = self.experience
        found = np.zeros((len(solved.lives.cases), len(solved.times), len(solved.course.clocks)))
        for _, method in solved.parts:
            own = method.occupancy(solved.policy, method.course.year_starts(method.edges))
            if own is not None:  # a method may stop before the policy does
                found[:, : own.shape[1]] = np.maximum(found[:, : own.shape[1]], own)
        return found

    def _held_by(self, own: Method, theirs: Method) -> Array:
        if (own, theirs) not in self._held:
            each_leg = np.tile(np.eye(len(theirs.legs)), (theirs.course.size, 1, 1))
            policies = own.policies_held(self.experience.policy, own.course.year_starts(own.edges))
            values = theirs.values_held(each_leg, theirs.course.year_starts(theirs.edges))
            self._held[own, theirs] = expected_values(policies, values)[:, 0]
        return self._held[own, theirs]


def on_reserve_basis(case: Case[ProfitTestRequest]) -> Case[Any]:
    request, given = case.request, case.adjustments
    if (basis := request.reserve_basis) is None:
        return replace(case, adjustments={}, warn=lambda *_: None)
    margins = [(f"/reserve_basis/margins/{i}", own) for i, own in enumerate(basis.margins)]
    return replace(
        case,
        request=request.model_copy(update=basis_fields(basis)),
        adjustments={
            "model": [*margins, *given.get("reserve_basis.model", ())],
            "lapse": given.get("reserve_basis.lapse", ()),
        },
        warn=lambda code, message: case.warn(code, f"on the reserve basis, {message}"),
    )


@contextmanager
def blaming_reserves(request: ProfitTestRequest) -> Iterator[None]:
    """An error inside names the reserve basis."""
    try:
        yield
    except (InvalidRequestError, CalculationFailedError) as error:
        if request.reserve_basis is None:
            raise
        pointer = error.errors[0].pointer if error.errors else ""
        top_field = pointer.partition("/")[2].partition("/")[0]
        if top_field in Assumptions.model_fields:
            pointer = f"/reserve_basis{pointer}"
        raise type(error)(f"on the reserve basis, {error.detail}", pointer) from None


def projections(cases: Sequence[Case[ProfitTestRequest]], limits: Limits) -> Iterator[Projection]:
    """Both bases take one grid and one set of clocks, so that each policy that the experience
    holds has its reserve."""
    request = cases[0].request
    lives = checked(Lives(cases))
    own_reach, outlook = horizon(lives)
    warn_of_doubts(lives, outlook)
    with blaming_reserves(request):
        reserving = checked(Lives([on_reserve_basis(case) for case in cases]))
        their_reach, outlook = horizon(reserving)
        warn_of_doubts(reserving, outlook)
    # Profits must be followed for as long as they count at the risk discount rate.
    discounted, _ = horizon(Lives([at_risk_rate(case) for case in lives.cases]))
    reaches = (vars(own).values() for own in (own_reach, their_reach, discounted))
    reach = Horizon(*(np.max(values, axis=0) for values in zip(*reaches, strict=True)))
    if request.closure == "truncate":
        reach = replace(reach, end=own_reach.end, lattice_end=own_reach.lattice_end)

    groups: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    on_lattice = needs_lattice(lives) or needs_lattice(reserving)
    for index in range(len(cases)):
        end = reach.end[index] if request.closure == "truncate" else 0.0
        calendars = lives.calendar_of(index), reserving.calendar_of(index), end
        groups[steps_needed(lives, reach, index) if on_lattice else 0, calendars].append(index)

    def projected(steps: int, members: list[int]) -> Projection:
        both = lives.among(*members), reserving.among(*members)
        return _projection(*both, reach.among(members), steps, limits)

    for (steps, _), members in groups.items():
        yield from in_halves(members, partial(projected, steps))


def at_risk_rate(case: Case[ProfitTestRequest]) -> Case[ProfitTestRequest]:
    request = case.request.model_copy(update={"interest": case.request.risk_discount_rate})
    return replace(case, request=request, warn=lambda *_: None)


def _projection(
    lives: Lives, reserving: Lives, reach: Horizon, steps: int, limits: Limits
) -> Projection:
    end = float(on_months(reach.end.max()))
    reserving = Lives(reserving.cases, reserving.standing._replace(facts=lives.standing.facts))
    own = lives.course(end)
    theirs = reserving.course(end)
    try:
        courses = with_clocks_of_both(own, theirs), with_clocks_of_both(theirs, own)
    except ClocksDifferError:
        raise InvalidRequestError(
            "its rates depend on a duration that starts at other moves than the experience's "
            "does, and only one can be followed",
            "/reserve_basis",
        ) from None
    by_state = lives.cases[0].request.reserve_floor is not None
    experience, reserved = (
        Solved(
            some,
            course,
            Planner(some, course, reach, np.inf, steps, limits, by_state).parts(),
            reach,
        )
        for some, course in zip((lives, reserving), courses, strict=True)
    )
    return Projection(experience, reserved)
