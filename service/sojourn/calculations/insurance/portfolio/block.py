"""The policies that share a basis and a product."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.lives import ON_ROW, Lives
from sojourn.calculations.insurance.portfolio.request import PortfolioBasis, PortfolioRequest
from sojourn.calculations.insurance.request import ContractRequest, Policy, basis_fields
from sojourn.core.arrays import Array, Indices, Mask, combined
from sojourn.core.valuation.course import Statuses
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.contract import Contract
from sojourn.parameters.compiled.processes import jump_ages
from sojourn.parameters.compiled.schedule import TableSchedule
from sojourn.parameters.types.assumptions import SpotCurve
from sojourn.parameters.types.product import DAYS_A_YEAR, Product

YEARS = 130
"""The most years of cash flows; the last holds all later ones."""

FEW = 250
"""Up to so many policies are valued singly, which is then about as quick as sweeps and checks."""


def never_swept(basis: PortfolioBasis, product: Product) -> bool:
    by_onset = bool(basis.termination and basis.termination.onset_ages)
    flows = product.cash_flows
    return by_onset or any(flow.paid_up or flow.premiums_returned is not None for flow in flows)


def _ends_in_large_steps(product: Product) -> bool:
    """Whether a pool that is paid less often than monthly ends a waiver or another claim. A sweep
    reads those on both sides of a payment, between which the policy's end jumps by a period."""
    flows = product.cash_flows
    return any(
        flow.ends_policy
        and flow.timing != "continuous"
        and flow.frequency < 12
        and any(other.waived_by or other.has_claim_terms for other in flows if other is not flow)
        for flow in flows
    )


def history_never_swept(product: Product) -> bool:
    """Whether the policies that are in claim, or have been, are each valued singly."""
    return _ends_in_large_steps(product) or any(
        flow.elimination_basis == "lifetime"
        or flow.restoration_days is not None
        or flow.growth_from == "claim"
        for flow in product.cash_flows
    )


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
    served: Array
    """The years of lifetime elimination served before any present claim."""
    amount: Array
    premium: Array
    incurred: bool
    """Whether incurred claims are wanted beside any cash flows."""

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
        fields = basis_fields(self.basis)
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
            elimination_served_days=float(self._days_served[place]),
        )

    @cached_property
    def _days_served(self) -> Array:
        present = self.contract.time_serving(self.state, self.time, self.duration)
        return (self.served + present) * DAYS_A_YEAR

    @property
    def measures(self) -> int:
        """Of each year: payments and their value, and then perhaps the same for incurred claims."""
        return 4 if self.incurred else 2

    def lives(self, ages: Array, time: float, state: int = 0, years_ago: float = 0) -> Lives:
        """Policies with no history, at the valuation date or `years_ago`."""
        year = self.case.request.year
        first = Policy.model_construct(
            age=0,
            year=year and year - years_ago,
            state=self.basis.model.schedule.states.names[state],
            years_in_force=time,
            pool_used_years=0,
            elimination_served_days=0,
        )
        policies = [first.model_copy(update={"age": age}) for age in ages.tolist()]
        return Lives(self.cases(policies), self.contract)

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
    def statuses(self) -> Statuses:
        return Statuses(self.state, self.duration, self.pool_used)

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
        return np.asarray(timed[self.state] | (self.pool_used > 0) | (self.served > 0))

    @property
    def can_be_swept(self) -> bool:
        """Whether values can be read off sweeps that serve many policies. They cannot where they
        depend on a policy's own premiums, or its lives on their own dates."""
        product = self.contract.product
        if product.depends_on_age and np.ptp(self.age - self.time) > ON_ROW:
            return False
        if never_swept(self.basis, product):
            return False
        return not (self.has_history.any() and history_never_swept(product))

    def flows(self, legs: Array) -> Array:
        """`[..., policy, cash flow]`, from one unit's `[..., policy, leg]`."""
        fixed = combined(legs, self.contract.fixed)
        per_premium = combined(legs, self.contract.per_premium)
        return np.asarray(self.amount[:, None] * fixed + self.premium[:, None] * per_premium)
