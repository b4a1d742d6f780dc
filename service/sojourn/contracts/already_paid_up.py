"""A policy that is already paid up: its product without premiums, growth or lapse."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.contracts.compiler import compile_contract
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts, or_else, with_durations, yearly_now
from sojourn.contracts.terms import terms_of
from sojourn.core.arrays import ratio
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.schema import Warn
from sojourn.parameters.types.product import DAYS_A_YEAR, CashFlow, Product

_LARGEST_POOL = 200  # years


def without_premiums(product: Product) -> Product:
    """For a policy whose own premium is 0."""
    return with_terms(
        product, {} if product.unknown is None else {product.unknown: {"amount": 0.0}}
    )


def kept_benefits(product: Product) -> list[int]:
    """The places of the benefits whose pool a paid-up policy's may be."""
    flows, once = product.cash_flows, {term.place for term in terms_of(product) if term.is_lump_sum}
    benefits = [
        p for p, f in enumerate(flows) if f.kind == "benefit" and f.in_states and p not in once
    ]
    named = [place for place in benefits if flows[place].paid_up]
    return named or [place for place in benefits if flows[place].lifetime_years] or benefits


def paid_up_contract(
    product: Product, states: States, issue_age: float, given: Facts, warn: Warn
) -> tuple[Contract, Facts]:
    """Where the product says what a lapsed policy keeps, it has no other benefit. The facts gain
    the pool that the premiums bought, if they give none."""
    flows = product.cash_flows
    keeps = any(flow.paid_up for flow in flows)
    changes = {place: _once_paid_up(flow, keeps) for place, flow in enumerate(flows)}
    for term in terms_of(product):
        if term.sets_amount and "amount" in changes[term.place]:
            changes[term.place][term.field] = None
    contract = compile_contract(with_terms(product, changes), states, None, issue_age, frozen=True)
    kept = kept_benefits(product)
    if len(kept) != 1:
        pooled = any(flows[place].paid_up or flows[place].lifetime_years for place in kept)
        if np.isfinite(given.pool_left).any() and not pooled:
            detail = "a paid-up policy's pool_left needs a product with one benefit in_states"
            raise InvalidRequestError(detail, "/product")
        return contract, given
    (place,) = kept
    flow = flows[place]
    yearly = yearly_now(contract.legs_of(place)[0], with_durations(given, contract).holding)
    if flow.paid_up and not flow.paid_up.shares and np.isnan(given.pool_left).any():
        least = yearly * flow.paid_up.minimum_days / DAYS_A_YEAR
        most = yearly * ((flow.lifetime_years or _LARGEST_POOL) - or_else(given.pool_used, 0))
        bought = np.minimum(np.maximum(given.holding.premiums_paid, least), most)
        given = replace(given, pool_left=or_else(given.pool_left, bought))
        warn(
            "pool_left_assumed",
            "a paid-up policy without pool_left has its premiums_paid as its pool, or without "
            "those, all that is left of the product's",
        )
    years = np.nanmax(ratio(given.pool_left, yearly, 0), initial=0)
    if not flow.lifetime_years and np.isfinite(given.pool_left).any():
        changes[place]["lifetime_years"] = float(min(np.floor(years) + 1, _LARGEST_POOL))
        contract = compile_contract(
            with_terms(product, changes), states, None, issue_age, frozen=True
        )
    return contract, given


def _once_paid_up(flow: CashFlow, keeps: bool) -> dict[str, Any]:
    if flow.kind == "premium":
        return {"amount": 0.0, "waived_by": None}
    if flow.paid_up:
        return {"paid_up": None, "restoration_days": None}
    if keeps and flow.kind == "benefit":
        return {"amount": 0.0, "state_amounts": {}}
    return {}


def with_terms(product: Product, changes: dict[int, dict[str, Any]]) -> Product:
    flows = [f.model_copy(update=changes.get(p)) for p, f in enumerate(product.cash_flows)]
    return product.model_copy(update={"cash_flows": flows})
