"""The policies that share a basis and a product."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.lives import ON_ROW, Lives
from sojourn.calculations.insurance.portfolio.request import PortfolioBasis, PortfolioRequest
from sojourn.calculations.insurance.request import ContractRequest, Policy, PricingBasis
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Status
from sojourn.parameters.assumptions import SpotCurve
from sojourn.parameters.basis import Basis
from sojourn.parameters.contract import Contract
from sojourn.parameters.processes import jump_ages
from sojourn.parameters.schedule import TableSchedule

YEARS = 130
"""The most years of cash flows; the last holds all later ones."""


@dataclass(frozen=True)
class Block:
    """Arrays are `[policy]`."""

    case: Case[PortfolioRequest]
    basis: PortfolioBasis
    contract: Contract
    rows: Indices
    """In the file."""
    age: Array
    time: Array
    """Years in force."""
    state: Indices
    duration: Array
    pool_used: Array
    amount: Array
    premium: Array

    def where(self, keep: Indices | Mask | slice) -> "Block":
        if isinstance(keep, np.ndarray) and keep.dtype == bool and keep.all():
            return self
        columns = {name: getattr(self, name) for name in self.__dataclass_fields__}
        kept: dict[str, Any] = {n: c[keep] for n, c in columns.items() if isinstance(c, np.ndarray)}
        return replace(self, **kept)

    def cases(self, policies: list[Policy]) -> list[Case[Any]]:
        """A single valuation's case for each."""
        given = self.case.adjustments
        adjustments = {
            "model": [*given.get("model", ()), *given.get(self.basis.name, ())],
            "lapse": given.get("lapse", ()),
        }
        fields = {name: getattr(self.basis, name) for name in PricingBasis.model_fields}
        template = ContractRequest.model_construct(product=self.contract.product, **fields)
        requests: list[Any] = [template.model_copy(update={"policy": own}) for own in policies]
        return [
            replace(self.case, index=index, request=request, adjustments=adjustments)
            for index, request in enumerate(requests)
        ]

    def policy(self, place: int) -> Policy:
        return Policy.model_construct(
            age=float(self.age[place]),
            year=self.case.request.year,
            state=self.basis.model.schedule.states.names[self.state[place]],
            years_in_force=float(self.time[place]),
            duration=float(self.duration[place]),
            pool_used_years=float(self.pool_used[place]),
        )

    def lives(self, ages: Array, time: float, state: int = 0, years_ago: float = 0) -> Lives:
        """Policies with no history, at the valuation date or `years_ago`."""
        year = self.case.request.year
        first = Policy.model_construct(
            age=0,
            year=year and year - years_ago,
            state=self.basis.model.schedule.states.names[state],
            years_in_force=time,
            pool_used_years=0,
        )
        lives = Lives(self.cases([first.model_copy(update={"age": age}) for age in ages.tolist()]))
        vars(lives).update(contract=self.contract)
        return lives

    @cached_property
    def newly_issued(self) -> Lives:
        """One such policy, for what does not depend on its age."""
        return self.lives(self.age[:1], 0)

    @property
    def model(self) -> Basis:
        return self.newly_issued.bases[0]

    @property
    def row_starts(self) -> Array:
        """The ages at which rates jump: none for a smooth law."""
        return np.unique(jump_ages([self.model], self.age.min(), self.age.max(), None))

    @property
    def dated(self) -> bool:
        """Whether values depend on the valuation date."""
        return self.model.dated or isinstance(self.basis.interest, SpotCurve)

    @property
    def furthest(self) -> Status:
        """A status that is at least as near to each claim limit as any policy is."""
        return Status(0, float(self.duration.max()), np.inf)

    @property
    def on_rows(self) -> Mask:
        """Whether each policy starts a row of probabilities, and a period of the same length."""
        schedule = self.basis.model.schedule
        dated = any(leg.dates.timing != "continuous" for leg in self.contract.legs)
        if not (dated and isinstance(schedule, TableSchedule)) or schedule.is_rate.all():
            return np.zeros(len(self.age), dtype=bool)
        rows = schedule.rows(self.age + ON_ROW)
        periods = np.stack([self.age - schedule.grid.ages[rows], self.time]) / schedule.widths[rows]
        whole = (np.abs(periods - np.rint(periods)) < ON_ROW).all(axis=0)
        return np.asarray(whole & ~schedule.is_rate[rows])

    @cached_property
    def has_history(self) -> Mask:
        """Whether more than its state and age decides what each policy is paid."""
        timed = self.newly_issued.rates.clocks >= 0
        for leg in self.contract.legs:
            timed = timed | (leg.claim_terms.states if leg.claim_terms else False)
        return np.asarray(timed[self.state] | (self.pool_used > 0))

    def flows(self, legs: Array) -> Array:
        """`[..., policy, cash flow]`, from one unit's `[..., policy, leg]`."""
        fixed, per_premium = legs @ self.contract.fixed, legs @ self.contract.per_premium
        return np.asarray(self.amount[:, None] * fixed + self.premium[:, None] * per_premium)
