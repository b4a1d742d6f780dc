"""A batch of policies' accounts by year: cash flows, reserves and profit."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.lives import Lives, Standing, shape_of
from sojourn.calculations.insurance.policy.request import Policy
from sojourn.calculations.insurance.profit.projection import (
    Projection,
    at_risk_rate,
    blaming_reserves,
)
from sojourn.calculations.insurance.profit.request import ProfitTestRequest
from sojourn.calculations.insurance.solving.solver import solve
from sojourn.core.arrays import Array, Mask, ratio
from sojourn.core.valuation.secant import root_from
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.limits import Limits
from sojourn.parameters.types.basis import basis_fields


class Accounts(NamedTuple):
    """Each `[case, time]`, from time 0."""

    premiums: Array
    benefits: Array
    expenses: Array
    reserve: Array
    profit: Array


@dataclass(frozen=True)
class Test:
    projection: Projection
    limits: Limits

    @property
    def cases(self) -> Sequence[Case[ProfitTestRequest]]:
        return self.projection.experience.lives.cases

    @cached_property
    def times(self) -> Array:
        edges = self.projection.experience.course.year_edges
        return np.asarray(edges - edges[0])

    @cached_property
    def discount(self) -> Array:
        """`[case, time]`, at the risk discount rate."""
        rates = np.array([case.request.risk_discount_rate for case in self.cases])
        return np.asarray((1 + rates[:, None]) ** -self.times)

    def _valuing(
        self, cases: Sequence[Case[Any]], at_issue: bool = False
    ) -> Callable[[Array], Array]:
        """From other cases for the same policies: their values `[case, cash flow]` at a premium."""
        quiet = [replace(case, index=i, warn=lambda *_: None) for i, case in enumerate(cases)]
        lives = Lives(quiet)
        if at_issue:  # with the amounts as they were stated, and nothing yet paid
            nothing = np.full(1, np.nan)
            stated = self.projection.experience.lives.standing.facts.holding
            holding = stated._replace(
                premiums_paid=nothing, claims_paid=lives.standing.facts.holding.claims_paid
            )
            facts = replace(lives.standing.facts, holding=holding)
            lives = Lives(quiet, Standing(lives.contract.held(holding), facts))
        found = list(solve(lives, None, self.limits, judged=False))

        def values_at(premium: Array) -> Array:
            values = np.empty((len(cases), len(found[0].lives.contract.names)))
            for solved in found:
                own = [case.index for case in solved.lives.cases]
                weights = solved.lives.contract.weights(premium[own])
                values[own] = (solved.at(premium[own]).values[:, None] @ weights)[:, 0]
            return values

        return values_at

    @cached_property
    def _at_risk_rate(self) -> Callable[[Array], Array]:
        return self._valuing([at_risk_rate(case) for case in self.cases])

    @cached_property
    def _at_issue(self) -> Callable[[Array], Array]:
        try:
            with blaming_reserves(self.cases[0].request):
                return self._valuing(
                    [_at_issue(c) for c in self.projection.reserving.lives.cases], True
                )
        except InvalidRequestError as error:
            detail = f"the net premium cannot be found at issue: {error.detail}"
            raise type(error)(detail, "/reserve_method") from None

    def premiums_value(self, premium: Array) -> Array:
        contract = self.projection.experience.lives.contract
        return self._at_risk_rate(premium) @ contract.of_kind("premium")

    def _reserved(self, premium: Array) -> Array:
        """`[case, cash flow]`: the weight of each in the reserve."""
        contract = self.projection.experience.lives.contract
        if self.cases[0].request.reserve_method == "gross_premium":
            return np.tile(contract.outgo, (len(premium), 1))
        values = self._at_issue(premium)
        benefits = contract.of_kind("benefit")
        premiums = contract.of_kind("premium")
        return benefits - np.outer(ratio(values @ benefits, values @ premiums, 0), premiums)

    def _up_to_floor(self, projection: Projection, premium: Array, first: Array) -> Array:
        """`[case, year]`. After the `first`, a state's reserve is that of a policy with no past."""
        floors = np.array([case.request.reserve_floor for case in self.cases])
        reserving = projection.reserving
        by_state: Array = np.zeros((1, 1, 1))
        if self.cases[0].request.reserve_method != "none":
            weights = reserving.lives.contract.weights(premium)
            by_state = reserving.reserves(np.einsum("clf,cf->cl", weights, self._reserved(premium)))
        more = (projection.occupancy() * np.maximum(floors[:, None, None] - by_state, 0)).sum(
            axis=2
        )
        more[:, 0] = np.maximum(floors - first, 0)
        return np.asarray(more)

    def accounts(self, premium: Array) -> Accounts:
        projection = self.projection.at(premium)
        solved = projection.experience
        contract = solved.lives.contract
        earned = solved.course.discount(solved.course.year_edges)
        weights = contract.weights(premium)
        paid, discounted = solved.by_policy_year(solved.flows) @ weights
        reserve = np.zeros(earned.shape)
        if self.cases[0].request.reserve_method != "none":
            by_flow = projection.reserves_by_leg() @ weights
            reserve[:, :-1] = np.einsum("cyf,cf->cy", by_flow, self._reserved(premium))
        if self.cases[0].request.reserve_floor is not None:
            reserve[:, :-1] += self._up_to_floor(projection, premium, reserve[:, 0])
        gains = np.pad(-discounted @ contract.outgo, [(0, 0), (1, 0)])
        profit = (gains - np.diff(reserve * earned, prepend=0)) / earned
        premiums, benefits, expenses = (
            np.pad(np.maximum(paid @ contract.of_kind(kind), 0), [(0, 0), (1, 0)])
            for kind in ("premium", "benefit", "expense")
        )
        if not solved.lives.start:
            expenses[:, 0] = [case.request.acquisition_expense or 0 for case in self.cases]
            profit[:, 0] -= expenses[:, 0]
        return Accounts(premiums, benefits, expenses, reserve, profit)

    def premium(self, solving: Mask) -> Array:
        request, solved = self.cases[0].request, self.projection.experience
        if request.target_margin is None:
            return solved.premium(request.target_loss_ratio, solving)
        margins = np.array([case.request.target_margin for case in self.cases])

        def shortfall(premium: Array) -> Array:
            worth = (self.accounts(premium).profit * self.discount).sum(axis=1)
            return np.asarray((margins * self.premiums_value(premium) - worth) * solving)

        # Any positive premium will do for a start, and this one is of the right size.
        first = np.maximum(solved.values @ solved.lives.contract.fixed.sum(axis=1), 1) / 10
        premium = root_from(shortfall, first, 2 * first)
        if not (premium[solving] > 0).all():
            raise CalculationFailedError("no premium gives this margin", "/target_margin")
        return premium * solving


def _at_issue(case: Case[Any]) -> Case[Any]:
    policy = case.request.policy
    if not policy.years_in_force:
        return case
    year = None if policy.year is None else policy.year - policy.years_in_force
    new = Policy.model_construct(age=round(policy.age - policy.years_in_force, 9), year=year)
    states = case.request.model.schedule.states
    if policy.state and not states.entered[states.names.index(policy.state)]:
        new = new.model_copy(update={"state": policy.state})  # it must have been issued there
    return replace(case, request=case.request.model_copy(update={"policy": new}))


def shape_of_test(request: ProfitTestRequest) -> Hashable:
    reserving = request
    if request.reserve_basis:
        reserving = request.model_copy(update=basis_fields(request.reserve_basis))
    own = {"reserve_basis": None, "risk_discount_rate": 0, "target_margin": None}
    own |= {"acquisition_expense": None, "reserve_floor": None}
    shapes = (shape_of(basis.model_copy(update=own)) for basis in (request, reserving))
    return *shapes, *(
        getattr(request, name) is None
        for name in ("reserve_basis", "target_margin", "reserve_floor")
    )
