"""What policies become when their premium changes, or their holders lapse or reduce their cover."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sojourn.calculations.insurance.later.following import in_force
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.book import standing_for
from sojourn.contracts.already_paid_up import kept_benefits, paid_up_contract, with_terms
from sojourn.contracts.compiler import compile_contract
from sojourn.contracts.facts import due_before, settled
from sojourn.contracts.terms import by_issue_age, terms_of
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.errors import InvalidRequestError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.types.product import PaidUpTerms, Product

_A_MOMENT = 10 * SAME_DATE
_POINTER = "/rate_increases"


def _due_since(block: Block, holding: Holding) -> Array:
    """What a valuation adds to the holding's `premiums_paid`."""
    unpaid = block.duration * any(term.skips_unpaid for term in block.contract.terms)
    dues = [
        leg.held(holding) * due_before(leg, holding, block.state, block.time, unpaid)
        for leg in block.contract.premiums
    ]
    return np.asarray(np.sum([0 * block.time, *dues], axis=0))


def premiums_paid(block: Block) -> Array:
    """By now: those that were stated, and those that have fallen due since."""
    return np.asarray(np.nan_to_num(block.holding.premiums_paid) + _due_since(block, block.holding))


def paying(block: Block, premium: Array, paid: Array) -> Block:
    """With this premium from now on, having paid so much."""
    holding = block.holding._replace(premium=premium, premiums_paid=paid)
    return replace(block, holding=holding._replace(premiums_paid=paid - _due_since(block, holding)))


def are_paying(block: Block) -> Mask:
    """Whether a premium is due from each, in a state that is not a claim."""
    contract = block.contract
    due = np.zeros(len(block.rows), dtype=bool)
    for leg in contract.premiums:
        running = (block.time < leg.dates.end - SAME_DATE) & (block.age < leg.end_age - SAME_DATE)
        due |= leg.paying_states[block.state] & running & (leg.held(block.holding) > 0)
    return np.asarray(due & ~contract.claim_states[block.state])


def _on(block: Block, product: Product) -> Block:
    issue_age = standing_for(block.age - block.time) if by_issue_age(product) else 0.0
    contract = compile_contract(product, block.contract.states, block.basis.lapse, issue_age)
    return replace(block, contract=contract)


def _premium_left_open(product: Product) -> tuple[Product, Any]:
    """With the premium that increases as each policy's own; and that cash flow, as it was."""
    if product.unknown is not None:
        return product, None
    places = [place for place, flow in enumerate(product.cash_flows) if flow.kind == "premium"]
    if len(places) != 1:
        detail = "an increase needs products with one premium, or with one that has no amount"
        raise InvalidRequestError(detail, _POINTER)
    document = product.model_dump(exclude={"source_warnings"})
    document["cash_flows"][places[0]] |= {"amount": None, "per_policy": None}
    return cast(Product, open_content(document)), product.cash_flows[places[0]]


def with_own_premiums(block: Block) -> Block:
    product, flow = _premium_left_open(block.contract.product)
    premium, paid = block.holding.premium, premiums_paid(block)
    if flow:
        premium = flow.amount * block.holding.units ** (not flow.per_policy)
        block = _on(block, product)
    return paying(block, premium, paid)


def with_the_same_terms(other: Product, listed: Product, held: Product) -> Product:
    """`other`, with a policy's own terms wherever it is the same as the product that they vary."""
    document = other.model_dump(exclude={"source_warnings"})
    given, own = ({f["name"]: f for f in p.model_dump()["cash_flows"]} for p in (listed, held))
    for flow in document["cash_flows"]:
        for term, value in own.get(flow["name"], {}).items():
            if flow.get(term) == given[flow["name"]].get(term):
                flow[term] = value
    return _premium_left_open(cast(Product, open_content(document)))[0]


def on_another(block: Block, product: Product, premium: Array) -> Block:
    paid, other = premiums_paid(block), _on(block, product)
    pools = [leg.pool.years for leg in other.contract.pooled if leg.pool]
    other = replace(
        other,
        pool_used=np.minimum(block.pool_used, pools[0] if len(pools) == 1 else 0),
        pool_left=np.full(len(paid), np.nan),
        served=np.minimum(block.served, other.contract.lifetime_elimination),
    )
    return paying(other, premium, paid).where(in_force(other))


def grows_otherwise(block: Block, other: Block) -> bool:
    """Whether, by the time of a change of product, a benefit would have grown differently."""
    time = other.time
    shared = set(block.contract.names) & set(other.contract.names)

    def growth(own: Block, name: str) -> Array:
        return own.contract.legs_of(own.contract.names.index(name))[0].growth.at(time)

    return not all(np.allclose(growth(block, name), growth(other, name)) for name in shared)


def paid_up(block: Block, terms: PaidUpTerms) -> Iterator[Block]:
    """Those that have been in force for long enough. The benefit is that of the moment before."""
    block = block.where(block.time > terms.after_years - SAME_DATE)
    if not block.rows.size:
        return
    contract, holding = block.contract, block.holding
    kept, before = kept_benefits(contract.product), np.maximum(block.time - _A_MOMENT, 0)
    if len(kept) != 1:
        detail = (
            "a policy that goes paid up needs a product with one benefit in_states, or one pool"
        )
        raise InvalidRequestError(detail, _POINTER)
    (place,) = kept
    product = with_terms(contract.product, {place: {"paid_up": terms}})
    units = holding.units / (
        contract.legs_of(place)[0].size.grown(holding) if holding.todays else 1
    )
    for term in terms_of(product):
        units = units * term.kept_on_lapse(before)
    paid, state = premiums_paid(block), (block.state, block.duration)
    holding = Holding(units, 0 * units, paid, holding.claims_paid, before, *state, todays=False)
    given = replace(block, holding=holding, pool_left=np.full(len(units), np.nan))
    frozen, facts = paid_up_contract(
        product, contract.states, contract.issue_age, given, lambda *_: None
    )
    made = replace(cast(Block, settled(facts, frozen)), contract=frozen, served=block.served)
    yield made.where(in_force(made) & (units > 0))


def own_terms(block: Block) -> PaidUpTerms | None:
    """What its product lets a lapse keep."""
    return next((flow.paid_up for flow in block.contract.product.cash_flows if flow.paid_up), None)


def lump_sums(block: Block, entering: str | None, kind: str = "benefit") -> Array:
    """`[policy]`: the payments for entering a state, or with None for lapsing, a moment ago."""
    contract, total = block.contract, np.zeros(len(block.rows))
    time = np.maximum(block.time - _A_MOMENT, 0)
    for place, flow in enumerate(contract.product.cash_flows):
        if flow.kind != kind or not (flow.on_entering == entering if entering else flow.on_lapse):
            continue
        leg, names = contract.legs_of(place)[0], contract.states.living_names
        amount: Array = leg.held(block.holding) * leg.growth.at(time)
        for term in contract.terms:
            if term.place == place:
                amount = term.lump_sum(amount, premiums_paid(block), block.holding)
        if leg.reads and leg.reads.pool:
            amount = amount * leg.reads.pool.share_left(leg.reads.pool.left(block.pool_used))
        covered = (
            (time > leg.dates.start)
            & (time < leg.dates.end)
            & (block.age < leg.end_age + SAME_DATE)
        )
        total += amount * covered * np.isin(names, flow.from_states or names)[block.state]
    return np.asarray(total * block.count)
