"""`paid_up`: the benefit that a policy keeps when it lapses, from a pool of the premiums paid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.after_lapse import AfterLapse, KeptBenefit
from sojourn.contracts.after_lapse_sweeps import swept_after_lapse
from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.contracts.terms.premiums_returned import doubts_of_premiums_paid, due_on_paths
from sojourn.contracts.terms.waived_by import Waiver
from sojourn.core.arrays import Array, ratio
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg, OnPaths
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.path_payments import Life, Stays
from sojourn.core.valuation.path_pools import within_pool
from sojourn.core.valuation.path_values import PathValues
from sojourn.core.valuation.readout import Positions
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.parameters.types.product import DAYS_A_YEAR, PaidUpTerms


@dataclass(frozen=True, eq=False, kw_only=True)
class PaidUpBenefit(KeptBenefit):
    minimum_years: float
    counts_unpaid: bool
    """Whether premiums that were waived, or not due in a claim, count as paid."""

    @property
    def is_linear(self) -> bool:
        return False

    def pools(self, holding: Holding, due: Array, size: Array) -> Array:
        """In years of the benefit. A policy gets no more than it had left."""
        held = np.array([premium.held(holding) for premium in self.premiums]).reshape(
            -1, len(holding.time)
        )
        paid = np.einsum("qmp,qp->mp", due, held)
        if np.isfinite(holding.premiums_paid).any():
            before = [premium.due_by(holding.time) for premium in self.premiums]
            paid = paid + np.nan_to_num(holding.premiums_paid - (held * before).sum(axis=0))
        return np.maximum(ratio(paid, self.host.held(holding) * size, 0), self.minimum_years)

    def method(self, lattice: Lattice, status: Status, afford: Callable[[float], None]) -> Method:
        return AfterLapse.of(lattice, self, status, afford)

    def swept(self, lattice: Lattice, positions: Positions) -> Array:
        return swept_after_lapse(lattice, self, positions)

    def simulated(self, paths: PathValues, life: Life) -> OnPaths:
        lapsed, holding = life.paths.lapsed, life.status.holding
        assert holding is not None
        everyone = np.arange(len(lapsed))
        kept = (lapsed > self.after_years - SAME_DATE) & (lapsed < paths.ended)
        time = np.where(kept, lapsed, life.course.start)
        due = np.zeros((len(self.premiums), len(time), 1))
        for own, premium in zip(due, self.premiums, strict=True):
            own[:, 0] = (
                premium.due_by(time)
                if self.counts_unpaid
                else _collected(premium, paths, life, time)
            )
        pool = paths.pool_of(life, self.host)
        left = pool.left(everyone, time) if pool else np.full(len(time), np.inf)
        stays = Stays(life, self.kept(self.host, np.inf), lapsed=True).among(kept)
        size = self.host.growth.at(time - SAME_DATE) * kept
        share = self.share(time - SAME_DATE)

        def value(premium: float) -> Array:
            bought = self.pools(holding._replace(premium=np.array([premium])), due, size[:, None])
            pools = np.where(size > 0, np.minimum(bought[:, 0], left), np.inf)
            return within_pool([stays], pools, np.full(len(pools), np.inf))[0] * size * share

        return value


def _collected(premium: Annuity, paths: PathValues, life: Life, until: Array) -> Array:
    """`[path]`: since issue, with the scheduled past in place of any `premiums_paid`."""
    holding = life.status.holding
    assert holding is not None
    due = due_on_paths(premium, life, np.arange(len(until)), until)
    due = due + premium.due_by(holding.time) * np.isfinite(holding.premiums_paid)
    waivers = [leg for leg in life.legs if isinstance(leg, Waiver) and leg.premium is premium]
    return np.asarray(due - sum(leg.waived_by(paths, life, until) for leg in waivers))


class PaidUp(Term):
    field = "paid_up"
    stage = 2
    effort = 3

    @property
    def _terms(self) -> PaidUpTerms:
        assert self.flow.paid_up is not None
        return self.flow.paid_up

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        assert isinstance(leg, Annuity)
        return replace(leg, claim_terms=leg.claim)

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        benefit = draft.annuity(self.flow.name)
        kept = PaidUpBenefit(
            host=benefit,
            dates=benefit.dates,
            amount=benefit.amount,
            size=benefit.size,
            after_years=self._terms.after_years,
            premiums=draft.premiums,
            minimum_years=self._terms.minimum_days / DAYS_A_YEAR,
            counts_unpaid=self._terms.unpaid_premiums != "left_out",
        )
        return [*legs, kept]

    def require_followable(self, contract: Contract) -> None:
        if self._terms.unpaid_premiums == "left_out":
            reason = "unpaid_premiums 'left_out' makes the paid-up pool depend on every past claim"
            self.cannot_follow(reason, "paid_up", "unpaid_premiums")

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        kept = contract.legs_of(self.place)[-1]
        assert isinstance(kept, KeptBenefit)
        if not contract.lapsing.any():
            message = f"paid_up in {self.flow.name!r} pays nothing, since no lapse is given"
            yield "term_unused", message
        if kept.is_linear or not contract.lapsing.any():
            return
        yield from doubts_of_premiums_paid(facts, "a paid-up pool is counted")
        unpaid = [~premium.paying_states for premium in kept.premiums]
        unpaid += [leg.claim_states for leg in contract.legs if isinstance(leg, Waiver)]
        may_lapse_later = contract.leads_to[:, contract.lapsing].any(axis=1)
        if self._terms.unpaid_premiums is None and any(
            (own & may_lapse_later).any() for own in unpaid
        ):
            yield (
                "unpaid_premiums_counted",
                "premiums that were waived, or not due, in an earlier claim count towards the "
                "paid-up pool: set paid_up.unpaid_premiums to 'counted', or in a simulation to "
                "'left_out'",
            )
