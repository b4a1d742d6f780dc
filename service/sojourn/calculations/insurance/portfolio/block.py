"""The policies that share a basis and a product."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.lives import ON_ROW, Lives, Standing
from sojourn.calculations.insurance.policy.request import ContractRequest, Policy
from sojourn.calculations.insurance.portfolio.request import PortfolioBasis, PortfolioRequest
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.core.arrays import Array, Indices, Mask, combined
from sojourn.core.valuation.course import Statuses
from sojourn.core.valuation.holdings import Holding
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.processes import jump_ages
from sojourn.parameters.compiled.schedule import TableSchedule
from sojourn.parameters.types.assumptions import SpotCurve
from sojourn.parameters.types.basis import basis_fields

YEARS = 130
"""The most years of cash flows; the last holds all later ones."""

FEW = 250
"""Up to so many policies are valued singly, which is then about as quick as sweeps and checks."""


@dataclass(frozen=True)
class Block(Facts):
    case: Case[PortfolioRequest]
    basis: PortfolioBasis
    contract: Contract
    rows: Indices
    """In the file."""
    count: Array
    """The like policies that each stands for."""
    incurred: bool
    """Whether incurred claims are wanted beside any cash flows."""

    def cases(self, ages: Array, time: float, year: float | None) -> list[Case[Any]]:
        """A single valuation's for each age. The policy's other facts are in its `Standing`."""
        given = self.case.adjustments
        adjustments = {
            "model": [*given.get("model", ()), *given.get(self.basis.name, ())],
            "lapse": given.get("lapse", ()),
        }
        fields = basis_fields(self.basis)
        template = ContractRequest.model_construct(product=self.contract.product, **fields)
        first = Policy.model_construct(age=0, year=year, years_in_force=time)
        policies = (first.model_copy(update={"age": age}) for age in ages.tolist())
        requests: list[Any] = [template.model_copy(update={"policy": own}) for own in policies]
        return [
            replace(self.case, index=index, request=request, adjustments=adjustments)
            for index, request in enumerate(requests)
        ]

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """Those of one case, basis and contract."""
        first = blocks[0]
        columns: dict[str, Any] = {
            own.name: np.concatenate([getattr(block, own.name) for block in blocks])
            for own in fields(first)
            if isinstance(getattr(first, own.name), np.ndarray)
        }
        held = map(np.concatenate, zip(*(block.holding[:-1] for block in blocks), strict=True))
        return replace(first, holding=Holding._make([*held, first.holding.todays]), **columns)

    def times(self, share: Array | float) -> "Block":
        return replace(self, count=self.count * share)

    def discount(self, years: Array) -> Array:
        """The value at its date of 1 paid so much later."""
        return np.asarray(np.exp(self.newly_issued.log_discount(years)[0]))

    @property
    def measures(self) -> int:
        """Of each year: payments and their value, and then perhaps the same for incurred claims."""
        return 4 if self.incurred else 2

    def lives(self, ages: Array, time: float, state: int = 0, years_ago: float = 0) -> Lives:
        """Policies with no history, at the valuation date or `years_ago`."""
        year, none = self.case.request.year, np.zeros(1)
        duration = none + time * ~self.contract.states.entered[state]
        facts = replace(
            self.where(slice(1)),
            state=np.array([state]),
            duration=duration,
            pool_used=none,
            served=none,
        )
        cases = self.cases(ages, time, year and year - years_ago)
        return Lives(cases, Standing(self.contract, facts), self.ends_differ, in_a_book=True)

    @cached_property
    def newly_issued(self) -> Lives:
        """One such policy, for what does not depend on its age."""
        return self.lives(self.age[:1], 0)

    @property
    def model(self) -> Basis:
        return self.newly_issued.bases[0]

    @cached_property
    def ends_differ(self) -> bool:
        """Whether its policies reach the age at which a leg stops at other times than it says."""
        by_age = any(leg.end_age < np.inf for leg in self.contract.legs)
        return by_age and not self.are_issued_as(self.contract)

    @property
    def onset_ages(self) -> list[float]:
        """Lives that reach these at different times cannot share a batch."""
        return self.basis.onset_ages

    @property
    def row_starts(self) -> Array:
        """The ages at which rates jump: none for a smooth law."""
        own = jump_ages([self.model], self.age.min(), self.age.max(), None)
        return np.union1d(own, self.basis.factor_edges("age"))

    @property
    def dated(self) -> bool:
        """Whether values depend on the valuation date."""
        by_factors = bool(self.basis.factor_edges("calendar_year"))
        return self.model.dated or by_factors or isinstance(self.basis.interest, SpotCurve)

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
    def timed(self) -> Mask:
        """`[living]`: whether the time in it may change a rate or a payment."""
        claims = [leg.claim_terms.states for leg in self.contract.legs if leg.claim_terms]
        return np.asarray(np.any([self.newly_issued.rates.clocks >= 0, *claims], axis=0))

    @cached_property
    def has_history(self) -> Mask:
        """Whether more than its state and age decides what each policy is paid."""
        return np.asarray(self.timed[self.state] | (self.pool_used > 0) | (self.served > 0))

    @property
    def alone(self) -> Mask:
        """The policies that no sweep can serve."""
        found = self.on_rows & self.ends_differ
        for term in self.contract.terms:
            found |= term.alone(self, self.contract, self.timed)
        return found

    @property
    def sizes(self) -> Array:
        """`[policy, size]`: what multiplies the legs of each of the contract's sizes."""
        own = [size.of(self.holding) * self.count for size in self.contract.sizes[0]]
        return np.stack(own, axis=1)

    def by_leg(self, legs: Array) -> Array:
        """`[..., policy, leg]`, from one unit's."""
        amounts = np.array([leg.amount for leg in self.contract.legs])
        return np.asarray(legs * amounts * self.sizes[:, self.contract.sizes[1]])

    def flows(self, legs: Array) -> Array:
        """`[..., policy, cash flow]`, likewise."""
        return combined(self.by_leg(legs), self.contract.in_flows)
