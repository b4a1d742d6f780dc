"""Sorting policies into blocks of one basis and product, and finding those that cannot be
valued."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.ids import Ids
from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.insurance.lives import TERM_OVER
from sojourn.calculations.insurance.planner import counted_in_claim, durations_conflict
from sojourn.calculations.insurance.portfolio.block import FEW, Block
from sojourn.calculations.insurance.portfolio.own_terms import variants, warn_of_unused_terms
from sojourn.calculations.insurance.portfolio.request import PortfolioBasis, PortfolioRequest
from sojourn.calculations.insurance.term_doubts import PAID_UNSERVED, SERVED_UNUSED
from sojourn.core.arrays import INSTANT, Array, Indices, Mask
from sojourn.core.valuation.terms import on_months
from sojourn.parameters.compiled.contract import Contract
from sojourn.parameters.compiled.product_legs import compile_contract
from sojourn.parameters.compiled.schedule import TableSchedule
from sojourn.parameters.types.datasets import as_label, texts
from sojourn.parameters.types.product import Product

_OLDEST = 200
_AGE_DECIMALS = 7


def as_labels(column: Any) -> Labels:
    codes, values = column.factorize(use_na_sentinel=False)
    return Labels(codes.astype(np.int32), texts(values))


class Book:
    def __init__(self, case: Case[PortfolioRequest], incurred: bool):
        self._incurred = incurred
        self._case, request = case, case.request
        self._frame = request.policies.frame
        self._attributes = request.policies.further()
        self._labels: dict[str, Labels] = {}
        self._reasons = [""]
        self._fault = np.zeros(len(self._frame), dtype=np.int32)
        everyone = np.arange(len(self._frame))
        self.ids = Ids.of(self._frame["id"])
        if not self.ids.all_differ():
            repeated = self._frame["id"].duplicated(keep=False).to_numpy()
            self._reject(everyone, repeated, "its id is not unique")
        self.basis = self._first_match([basis.when for basis in request.bases])
        self._reject(everyone, self.basis < 0, "it matches no basis")
        names = [item.name for item in request.products]
        self.product = self._places("product", everyone, names, 0 if len(names) == 1 else -1)
        self._reject(everyone, self.product < 0, "its product is missing or unknown")

    def blocks(self) -> Iterator[Block]:
        """Once they have all been taken, `faults` is complete."""
        request = self._case.request
        for b, basis in enumerate(request.bases):
            for p, item in enumerate(request.products):
                rows = np.flatnonzero((self.basis == b) & (self.product == p) & (self._fault == 0))
                for alike, own in variants(request, item.product, rows) if rows.size else ():
                    if isinstance(own, str):
                        self._reject(alike, np.ones(len(alike), dtype=bool), own)
                    else:
                        blocks = (self._block(basis, own, some) for some in self._alike(own, alike))
                        yield from (_with_durations(block) for block in blocks if block.rows.size)
        warn_of_unused_terms(self._case)

    @property
    def faults(self) -> Labels:
        """Each row's reason for not being valued, which is empty if it is."""
        return Labels(self._fault, self._reasons)

    def groups(self) -> Labels:
        codes = np.zeros(len(self._frame), dtype=np.int64)
        names = [""]
        for name in self._case.request.group_by:
            column = self._attributes.get(name, self._frame.get(name))
            own = Labels(np.zeros(1, np.int32), [""]) if column is None else self._labelled(column)
            pairs, codes = np.unique(codes * len(own.names) + own.codes, return_inverse=True)
            names = [
                f"{names[pair // len(own.names)]}, {name}={own.names[pair % len(own.names)]}"
                for pair in pairs
            ]
        return Labels(codes.astype(np.int32), [name[2:] or "all" for name in names])

    def _labelled(self, column: Any) -> Labels:
        if column.name not in self._labels:
            self._labels[column.name] = as_labels(column)
        return self._labels[column.name]

    def _reject(self, rows: Indices, bad: Mask, reason: str) -> None:
        if bad.any():
            if reason not in self._reasons:
                self._reasons.append(reason)
            self._fault[rows[bad & (self._fault[rows] == 0)]] = self._reasons.index(reason)

    def _first_match(self, conditions: Sequence[dict[str, Any]]) -> Indices:
        columns = {n: self._labelled(self._attributes[n]) for n in set().union(*conditions)}
        first = np.full(len(self._frame), -1)
        for index, when in reversed(list(enumerate(conditions))):
            matches = np.ones(len(first), dtype=bool)
            for name, value in when.items():
                codes, labels = columns[name]
                label_matches = np.array([label == as_label(value) for label in labels])
                matches &= label_matches[codes]
            first[matches] = index
        return first

    def _places(self, column: str, rows: Indices, names: Sequence[str], default: int) -> Indices:
        """Each row's place among `names`: `default` for an empty cell, -1 for an unknown name."""
        if column not in self._frame:
            return np.full(len(rows), default)
        codes, labels = self._labelled(self._frame[column])
        places = []
        for label in labels:
            if label in names:
                places.append(names.index(label))
            else:
                places.append(-1 if label else default)
        return np.array(places)[codes[rows]]

    def _numbers(self, column: str, rows: Indices) -> Array:
        if column not in self._frame:
            return np.full(len(rows), np.nan)
        values: Array = self._frame[column].to_numpy()[rows]
        self._reject(rows, values < 0, f"its {column} is negative")
        return values

    def _issue_ages(self, rows: Indices) -> Array:
        time = on_months(_or(self._numbers("years_in_force", rows), 0))
        return _or(self._numbers("age", rows) - time, 0)

    def _alike(self, product: Product, rows: Indices) -> list[Indices]:
        """Where dates depend on the issue age: the rows of each common one, and then the rest.

        The rest share one contract until they are valued, so those whose cover for claims has
        ended are kept apart too: their defaults and their last payment depend on when it did.
        """
        if not product.depends_on_age:
            return [rows]
        ages = np.round(self._issue_ages(rows), _AGE_DECIMALS)
        _, age, counts = np.unique(ages, return_inverse=True, return_counts=True)
        claims = [flow for flow in product.cash_flows if flow.has_claim_terms]
        cover_ends = min((flow.until_age or np.inf for flow in claims), default=np.inf)
        ended = self._numbers("age", rows) > cover_ends - TERM_OVER
        apart = np.where((counts[age] > FEW) | ended, age, len(counts))
        return [rows[apart == own] for own in np.unique(apart)]

    def _block(self, basis: PortfolioBasis, product: Product, rows: Indices) -> Block:
        """With defaults for what is missing, and without the policies that cannot be valued."""
        states = basis.model.schedule.states
        youngest = float(self._issue_ages(rows).min()) if product.depends_on_age else 0
        contract = compile_contract(product, states, basis.lapse, youngest)
        names = ("age", "years_in_force", "duration", "pool_used_years", "amount", "premium")
        age, time, duration, used, amount, premium = (self._numbers(name, rows) for name in names)
        time = on_months(_or(time, 0))
        state = self._places("state", rows, states.living_names, 0)
        entered = states.entered[state]
        self._warn_of_durations(contract, state, np.isnan(duration), entered, used)
        duration = _or(duration, time * ~entered)
        served = self._served(contract, rows, state, time, duration, used)
        drawn = contract.drawn(state, time, duration, served)
        if (np.isnan(used) & (drawn > 0)).any():
            self._case.warn(
                "pool_used_assumed",
                "a missing pool_used_years is what the current claim alone has drawn",
            )
        if product.unknown is None and (premium > 0).any():
            self._case.warn(
                "premium_unused",
                "policies give a premium, but their product has no premium without an amount",
            )
        block = Block(
            case=self._case,
            basis=basis,
            contract=contract,
            rows=rows,
            age=age,
            time=time,
            state=state,
            duration=duration,
            pool_used=_or(used, drawn),
            served=served,
            incurred=self._incurred,
            amount=_or(amount, 1),
            premium=_or(premium, 0),
        )
        for bad, reason in _faults(block):
            self._reject(rows, bad, reason)
        if product.unknown is not None:
            self._reject(rows, np.isnan(premium), "its premium is missing")
        sound = self._fault[rows] == 0
        return block.where(sound)

    def _warn_of_durations(
        self, contract: Contract, state: Indices, missing: Mask, entered: Mask, used: Array
    ) -> None:
        claims = [leg.claim_terms.states[state] for leg in contract.legs if leg.claim_terms]
        in_claim = np.any(claims, axis=0)
        if (missing & entered & (state >= 0) & in_claim).any():
            self._case.warn("duration_assumed", "a claim with no duration is taken as just begun")
        refills = any(pool.refills for pool in contract.pools)
        if refills and (missing & (used > 0) & ~in_claim).any():
            self._case.warn(
                "duration_assumed", "with no duration, a past claim has only just ended"
            )

    def _served(
        self,
        contract: Contract,
        rows: Indices,
        state: Indices,
        time: Array,
        duration: Array,
        used: Array,
    ) -> Array:
        """The years of a lifetime elimination that were served before any present claim."""
        days = self._numbers("elimination_served_days", rows)
        if not contract.lifetime_elimination:
            if (days > 0).any():
                self._case.warn("term_unused", SERVED_UNUSED)
            return np.zeros(len(rows))
        served = contract.served_before(state, time, duration, days, used)
        serving = contract.time_serving(state, time, duration) < contract.lifetime_elimination
        if (np.isnan(days) & (time > 0) & serving).any():
            self._case.warn(
                "elimination_served_assumed",
                "a missing elimination_served_days is the current claim's, or all of the "
                "elimination if an earlier claim has drawn on the pool",
            )
        if contract.paid_unserved(state, time, duration, served, used).any():
            self._case.warn("elimination_contradicted", PAID_UNSERVED)
        return served


def _with_durations(block: Block) -> Block:
    """With a table's durations counted in the claim, where nothing else can be followed."""
    lives = block.newly_issued
    lives.require_fitting_basis()
    if not durations_conflict(lives):
        return block
    counted_in_claim(lives)
    return replace(block, basis=block.basis.model_copy(update={"durations_from": "claim"}))


def _or(values: Array, default: Array | float) -> Array:
    return np.where(np.isnan(values), default, values)


def _faults(block: Block) -> Iterator[tuple[Mask, str]]:
    schedule = block.basis.model.schedule
    age = block.age
    time = block.time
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
    pools, most = block.contract.pools, 0.0
    if len(pools) == 1:
        most = pools[0].years + (-INSTANT if pools[0].ends_policy else INSTANT)
    yield block.pool_used > most, "it has used more than its product's one pool allows"
