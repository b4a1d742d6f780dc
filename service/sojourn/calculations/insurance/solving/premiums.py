"""Solving for the premium, in which most values are linear."""

from collections.abc import Callable

import numpy as np

from sojourn.contracts.contract import Contract
from sojourn.core.arrays import Array, ratio
from sojourn.core.valuation.secant import root_from
from sojourn.errors import CalculationFailedError, InvalidRequestError

_NOTHING = 1e-9  # a value this small, for each unit of premium or of cost, is rounding error


def balance(contract: Contract, loss_ratio: float | None) -> Array:
    """`[cash flow]`: the weights under which present values add up to zero at the right premium."""
    if loss_ratio is None:
        return contract.outgo
    return contract.of_kind("benefit") - loss_ratio * contract.of_kind("premium")


def solve_premium(
    contract: Contract, values_at: Callable[[Array], Array], loss_ratio: float | None
) -> Array:
    """`[batch]`, given the present values `[batch, leg]` at any premium; zero where none is to be
    solved for."""
    if contract.product.unknown is None and loss_ratio is not None:
        raise InvalidRequestError("needs a premium without an amount", "/target_loss_ratio")
    values = values_at(np.zeros(1))
    weights = balance(contract, loss_ratio)
    if contract.product.unknown is None:
        return np.zeros(len(values))
    premium = _if_linear(contract, values, weights)
    if contract.is_linear:
        return premium

    def shortfall(trial: Array) -> Array:
        """A higher premium may buy larger benefits, which call for a higher premium."""
        return _if_linear(contract, values_at(trial), weights) - trial

    premium = root_from(shortfall, premium, premium + shortfall(premium))
    if np.isnan(premium).any():
        raise CalculationFailedError(
            "the premium cannot be solved for: the benefit that it buys takes all of it",
            f"/product/cash_flows/{contract.product.unknown}",
        )
    return premium


def _if_linear(contract: Contract, values: Array, weights: Array) -> Array:
    unknown = contract.product.unknown
    pointer = f"/product/cash_flows/{unknown}"
    cost, income = values @ contract.fixed @ weights, -values @ contract.per_premium @ weights
    collected = values @ contract.per_premium[:, unknown]
    for failed, reason in (
        (collected < _NOTHING, "it is never due for a policy in this state, at this time"),
        (income < _NOTHING * collected, "what is paid as a share of it takes all of it"),
        (
            cost < -_NOTHING * np.abs(values @ contract.fixed).sum(axis=-1),
            "the other premiums are more than enough",
        ),
    ):
        if failed.any():
            raise CalculationFailedError(f"the premium cannot be solved for: {reason}", pointer)
    return np.maximum(cost / income, 0)


def yearly_premium(contract: Contract, solved: Array) -> Array:
    """The amount solved for, or else the sum of those given."""
    if contract.product.unknown is not None:
        return solved
    return solved + sum(f.amount or 0 for f in contract.product.cash_flows if f.kind == "premium")


def summary(contract: Contract, values: Array, solved: Array) -> dict[str, Array]:
    """The columns that describe a price."""
    flows = (values[:, None] @ contract.weights(solved))[:, 0]
    premiums, benefits, expenses = (
        flows @ contract.of_kind(k) for k in ("premium", "benefit", "expense")
    )
    premium = yearly_premium(contract, solved)
    net: Array = premium * ratio(benefits, premiums)
    if (unknown := contract.product.unknown) is not None:
        others = premiums - flows[:, unknown]
        net = ratio(benefits - others, values @ contract.per_premium[:, unknown])
    return {
        "premium": premium,
        "net_premium": net,
        "loss_ratio": ratio(benefits, premiums),
        "premiums_value": premiums,
        "benefits_value": benefits,
        "expenses_value": expenses,
        "reserve": benefits + expenses - premiums,
    }
