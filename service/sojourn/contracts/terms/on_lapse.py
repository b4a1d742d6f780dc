"""`on_lapse`: a lump sum on lapsing, such as a surrender value."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.legs import Annuity, Event, Leg
from sojourn.core.valuation.path_payments import Life


@dataclass(frozen=True, eq=False, kw_only=True)
class Surrender(Event, Annuity):
    """It is an annuity, in the states that lapse, of the force of lapse, or else of its chance on
    each anniversary."""

    at_anniversaries: bool

    @property
    def on_dates(self) -> bool:
        return self.at_anniversaries

    def chance(self, course: Course, edges: Array) -> Array:
        return course.lapse.intensity(edges)

    def events(self, life: Life) -> tuple[Indices, Array]:
        path = np.flatnonzero(life.paths.lapsed < np.inf)
        return path, life.paths.lapsed[path]


class OnLapse(Term):
    field = "on_lapse"

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        (leg,) = legs
        yearly = draft.lapse is not None and draft.lapse.timing == "anniversary"
        dates = replace(leg.dates, timing="arrears", frequency=1) if yearly else leg.dates
        return [
            leg.as_a(Surrender, dates=dates, per_year=draft.lapsing * 1.0, at_anniversaries=yearly)
        ]

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        if not contract.lapsing.any():
            message = f"on_lapse in {self.flow.name!r} pays nothing, since no lapse is given"
            yield "term_unused", message
