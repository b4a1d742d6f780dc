"""Sorting policies into blocks of one basis and contract, and finding those that cannot be
valued."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.doubts import LAPSES_WHEN_PAID_UP
from sojourn.calculations.insurance.policy.lives import TERM_OVER
from sojourn.calculations.insurance.portfolio.block import FEW, Block
from sojourn.calculations.insurance.portfolio.extract import Extract
from sojourn.calculations.insurance.portfolio.matching import first_matches, warn_of_untaken
from sojourn.calculations.insurance.portfolio.own_terms import variants
from sojourn.calculations.insurance.portfolio.request import (
    Portfolio,
    PortfolioBasis,
    PortfolioRequest,
)
from sojourn.calculations.insurance.solving.planner import counted_in_claim, durations_conflict
from sojourn.contracts.already_paid_up import paid_up_contract, without_premiums
from sojourn.contracts.compiler import compile_contract
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts, doubts, faults, or_else, settled
from sojourn.contracts.terms import by_issue_age
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.searches import Searches
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.terms import on_months
from sojourn.parameters.compiled.schedule import TableSchedule
from sojourn.parameters.types.product import Product
from sojourn.parameters.types.scenarios import BASE

_OLDEST = 200
_AGE_DECIMALS = 7


def quiet_case(portfolio: Portfolio) -> Case[PortfolioRequest]:
    """For looking at a portfolio without valuing it."""
    request = PortfolioRequest.model_construct(
        **{n: getattr(portfolio, n) for n in Portfolio.model_fields}
    )
    return Case(0, BASE, request, {}, lambda *_: None, lambda _: None, lambda _: None, Searches(()))


def standing_for(issue_ages: Array) -> float:
    """Lives a little younger than any policy stand for the policies that differ in age."""
    return float(issue_ages.min() - (np.ptp(issue_ages) > 10**-_AGE_DECIMALS * 10))


class Book:
    def __init__(self, case: Case[PortfolioRequest], incurred: bool):
        self._incurred = incurred
        self._case, request = case, case.request
        self.extract = extract = Extract(request.policies)
        everyone = extract.everyone
        if not extract.ids.all_differ():  # an ended row may be an earlier spell of the same policy
            in_force = extract.frame["id"].mask(extract.ended)
            extract.reject(
                everyone, in_force.duplicated(keep=False).to_numpy(), "its id is not unique"
            )
        extract.reject_unreadable(request.attributes_valued_by)
        self.basis = first_matches(case, extract.attribute, extract.sound)
        extract.reject(everyone, self.basis < 0, "it matches no basis")
        names = [item.name for item in request.products]
        held = request.products_held
        only = names.index(held[0]) if len(held) == 1 else -1
        self.product = extract.places("product", everyone, names, only)
        extract.reject(everyone, self.product < 0, "its product is missing or unknown")
        warn_of_untaken(case, self.basis[~extract.ended], self.product[~extract.ended])

    def blocks(self) -> Iterator[Block]:
        """Once they have all been taken, the extract's faults are complete."""
        sound = self.extract.sound
        for basis, takers in self._bases():
            for p, item in enumerate(self._case.request.products):
                rows = np.flatnonzero(takers & (self.product == p) & sound)
                own = variants(self._case, self.extract, item.product, rows) if rows.size else ()
                for alike, product in own:
                    for some in self._alike(basis, product, alike):
                        if (block := self._block(basis, product, some)).rows.size:
                            yield _with_durations(block)

    def _bases(self) -> Iterator[tuple[PortfolioBasis, Mask]]:
        """Each with its policies. Values are interpolated between issue ages, so a basis whose
        factors jump at some is one basis for each band."""
        for place, basis in enumerate(self._case.request.bases):
            takers = self.basis == place
            if not (basis.factors and basis.factor_edges("issue_age")):
                yield basis, takers
                continue
            ages = np.round(self._issue_ages(self.extract.everyone), _AGE_DECIMALS)
            bands = basis.factors.issue_bands(ages)
            for band in np.unique(bands[takers]):
                own = takers & (bands == band)
                factors = basis.factors.for_issue_age(float(ages[own][0]))
                yield basis.model_copy(update={"factors": factors}), own

    def _issue_ages(self, rows: Indices) -> Array:
        time = on_months(or_else(self.extract.numbers("years_in_force", rows), 0))
        return or_else(self.extract.numbers("age", rows) - time, 0)

    def _alike(self, basis: PortfolioBasis, product: Product, rows: Indices) -> list[Indices]:
        """The rows that can share a contract."""
        numbers, kind = self.extract.numbers, np.zeros(len(rows), dtype=np.intp)
        if (paid_up := numbers("paid_up", rows) > 0).any():
            unlimited = np.isnan(numbers("pool_left", rows))
            kind += paid_up * (2 + unlimited * (1 + np.isnan(numbers("premiums_paid", rows))))
        if basis.lapse and basis.lapse.when_paid_up is False:
            kind += (numbers("premium", rows) == 0) & ~paid_up
        if by_issue_age(product):
            # Each common issue age has its own. The rest share one until they are valued, but for
            # those whose cover for claims has ended: their defaults depend on when it did.
            ages = np.round(self._issue_ages(rows), _AGE_DECIMALS)
            _, age, counts = np.unique(ages, return_inverse=True, return_counts=True)
            legs = compile_contract(product, basis.model.schedule.states, basis.lapse, 0).legs
            claims = [leg for leg in legs if leg.claim_terms and leg.amount > 0]
            cover_ends = min((leg.end_age for leg in claims), default=np.inf)
            ended = numbers("age", rows) > cover_ends - TERM_OVER
            kind += 5 * np.where((counts[age] > FEW) | ended, age, len(counts))
        return [rows[kind == own] for own in np.unique(kind)] if kind.any() else [rows]

    def _block(self, basis: PortfolioBasis, product: Product, rows: Indices) -> Block:
        """With defaults for what is missing, and without the policies that cannot be valued."""
        extract, states, warn = self.extract, basis.model.schedule.states, self._case.warn
        youngest = standing_for(self._issue_ages(rows)) if by_issue_age(product) else 0.0
        premium = extract.numbers("premium", rows)
        paid_up = extract.numbers("paid_up", rows[:1])[0] > 0
        if product.unknown is None and (premium > 0).any():
            detail = "policies give a premium, but their product has no premium without an amount"
            warn("premium_unused", detail)
        if basis.lapse and product.unknown is not None and not paid_up and (premium == 0).any():
            if basis.lapse.when_paid_up is None:
                warn("lapses_when_paid_up", LAPSES_WHEN_PAID_UP)
            elif not basis.lapse.when_paid_up:
                product = without_premiums(product)
        contract = compile_contract(product, states, basis.lapse, youngest)
        stated = given = self._given(contract, rows)
        if paid_up:
            contract, given = paid_up_contract(product, states, youngest, given, warn)
        count = or_else(extract.numbers("count", rows), 1)
        own = {"case": self._case, "basis": basis, "contract": contract, "rows": rows}
        block = Block(**vars(settled(given, contract)), **own, count=count, incurred=self._incurred)  # type: ignore[arg-type]
        for bad, reason in faults_of(block):
            extract.reject(rows, bad, reason)
        if contract.product.unknown is not None:
            extract.reject(rows, np.isnan(premium), "its premium is missing")
        sound = extract.sound[rows]
        block = block.where(sound)
        if block.rows.size:
            for code, message in doubts(given.where(sound), block, contract):
                warn(code, message)
            self._note_defaults(stated.where(sound), block)
        return block

    def _given(self, contract: Contract, rows: Indices) -> Facts:
        def own(column: str) -> Array:
            return self.extract.numbers(column, rows)

        age, time = own("age"), on_months(or_else(own("years_in_force"), 0))
        duration, used, units = own("duration"), own("pool_used_years"), or_else(own("amount"), 1)
        state, amounts_at = self._states(contract, rows), self._case.request.amounts_at
        paid = own("premiums_paid"), own("claims_paid")
        premium = or_else(own("premium"), 0)
        holding = Holding(units, premium, *paid, time, state, duration, amounts_at == "valuation")
        days, none = own("elimination_served_days"), np.broadcast_to(0.0, len(rows))
        return Facts(
            age, time, state, duration, used, own("pool_left"), days, none, holding, amounts_at
        )

    def _states(self, contract: Contract, rows: Indices) -> Indices:
        """A state that the model knows counts for more than `in_claim`."""
        extract = self.extract
        state = extract.places("state", rows, contract.states.living_names, -2)
        in_claim = extract.numbers("in_claim", rows)
        if np.isfinite(in_claim).any():
            claims = np.flatnonzero(contract.claim_states[1:]) + 1
            if ((state == 0) & (in_claim > 0)).any():
                self._case.warn(
                    "claim_contradicted",
                    f"policies whose state is {contract.states.living_names[0]!r} are valued so, "
                    "though their status or their dates say that they are in claim",
                )
            unnamed = (state < 0) & (in_claim > 0)
            reason = "it is in claim, and needs the state of its claim"
            extract.reject(rows, unnamed & (len(claims) != 1), reason)
            state = np.where(
                unnamed, claims.max(initial=0), np.where((state < 0) & (in_claim == 0), 0, state)
            )
        extract.defaults[f"state: {contract.states.living_names[0]}"] += int((state == -2).sum())
        return np.where(state == -2, 0, state)

    def _note_defaults(self, given: Facts, block: Block) -> None:
        extract, legs = self.extract, block.contract.legs
        claims = [leg.claim_terms.states[block.state] for leg in legs if leg.claim_terms]
        entered = block.contract.states.entered[block.state]
        undated = np.isnan(given.duration) & entered & np.any(claims, axis=0)
        if undated.any():
            self._case.warn("duration_assumed", "a claim with no duration is taken as just begun")
        unstated = np.isnan(given.pool_used) & np.isnan(given.pool_left) & (block.time > 0)
        missing = {
            "amount: 1": np.isnan(extract.numbers("amount", block.rows)),
            "count: 1": np.isnan(extract.numbers("count", block.rows)) & ("count" in extract.frame),
            "years_in_force: 0": np.isnan(extract.numbers("years_in_force", block.rows)),
            "duration: 0": undated,
            "pool_used_years: this claim's": unstated & bool(block.contract.pooled),
            "premiums_paid: as scheduled": np.isnan(given.holding.premiums_paid)
            & bool(block.contract.riders),
        }
        extract.defaults.update({name: int(own.sum()) for name, own in missing.items()})


def _with_durations(block: Block) -> Block:
    """With a table's durations counted in the claim, where nothing else can be followed."""
    lives = block.newly_issued
    lives.require_fitting_basis()
    if not durations_conflict(lives):
        return block
    counted_in_claim(lives)
    return replace(block, basis=block.basis.model_copy(update={"durations_from": "claim"}))


def faults_of(block: Block) -> Iterator[tuple[Mask, str]]:
    schedule, age, time = block.basis.model.schedule, block.age, block.time
    open_ended = isinstance(schedule, TableSchedule) and schedule.open_ended
    oldest = _OLDEST if open_ended else schedule.end_age - TERM_OVER
    yield np.isnan(age), "its age is missing"
    yield (age < schedule.first_age) | (age > oldest), "its age is outside the model"
    yield time > age + 1, "it has been in force for longer than the life has lived"
    yield block.state < 0, "its state is not one of the model's living states"
    if len(schedule.durations) > 1:
        own_clock = ~schedule.states.entered[block.state] & (
            np.abs(block.duration - time) > TERM_OVER
        )
        yield own_clock, "its rates run from issue, so its duration must be its years in force"
    yield time > block.contract.last_payment - TERM_OVER, "its term is over"
    yield from ((fault.policies, fault.reason) for fault in faults(block, block.contract))
