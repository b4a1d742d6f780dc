"""Moving from the opening's assumptions to the closing's, one at a time."""

from typing import Any

from sojourn.calculations.insurance.change.request import ChangeRequest
from sojourn.calculations.insurance.portfolio.request import (
    Portfolio,
    PortfolioBasis,
    PortfolioProduct,
)
from sojourn.parameters.types.product import CashFlow


def stages(
    request: ChangeRequest, year: float | None, extended: bool = True
) -> list[tuple[str, Portfolio]]:
    """The opening's assumptions at the closing `year`; and then the same after each change.

    The first is `extended` with the closing's new bases and products, or else they come last.
    """
    first = _for_both(request.opening, request.closing) if extended else request.opening
    found = [("", first.model_copy(update={"year": year}))]
    for name in request.assumptions:
        if later := _changed(found[-1][1], request.closing, name):
            found.append((name, later))
    return found


def in_the_closings_classes(request: ChangeRequest) -> ChangeRequest:
    """Where a study has split a basis, the opening's is split alike: only factors then differ."""
    opening, closing = request.opening, request.closing
    if not any(own.factors for own in closing.bases):
        return request
    bases, taken = [], [own.when for own in opening.bases]
    for basis in opening.bases:
        for own in closing.bases if _counterpart(basis, closing) is basis else ():
            if basis.when.items() < own.when.items() and own.when not in taken:
                bases.append(basis.model_copy(update={"name": own.name, "when": own.when}))
        bases.append(basis)
    return request.model_copy(update={"opening": opening.model_copy(update={"bases": bases})})


def _for_both(opening: Portfolio, closing: Portfolio) -> Portfolio:
    """The opening's assumptions, with the closing's further bases and products for new policies."""
    counterparts = [_counterpart(basis, closing) for basis in opening.bases]
    bases = [basis for basis in closing.bases if not any(basis is own for own in counterparts)]
    known = {item.name for item in opening.products}
    products = [item for item in closing.products if item.name not in known]
    fields = {"bases": [*opening.bases, *bases], "products": [*opening.products, *products]}
    return opening.model_copy(update=fields)


def _changed(current: Portfolio, closing: Portfolio, assumption: str) -> Portfolio | None:
    """With the closing's value of one assumption; None if that is what it has."""
    if assumption == "bases":
        same = [basis.when for basis in current.bases] == [basis.when for basis in closing.bases]
        fields: dict[str, Any] = {} if same else {"bases": closing.bases}
    elif assumption == "rate_increases":
        fields = {"rate_increases": closing.rate_increases}
    elif assumption == "expenses":
        fields = {"products": [_with_expenses(item, closing) for item in current.products]}
    elif assumption == "products":
        products = {item.name: item for item in (*current.products, *closing.products)}
        fields = {"products": list(products.values())}
        fields["term_columns"] = closing.term_columns
    else:
        fields = {"bases": [_with_field(basis, closing, assumption) for basis in current.bases]}
    later = current.model_copy(update=fields)
    return None if _described(later, fields) == _described(current, fields) else later


def _described(portfolio: Portfolio, fields: dict[str, Any]) -> Any:
    described = portfolio.model_dump(include=set(fields))
    for item in described.get("products", ()):
        item["product"]["cash_flows"].sort(key=lambda flow: flow["name"])
    return described


def _counterpart(basis: PortfolioBasis, closing: Portfolio) -> PortfolioBasis:
    """The closing's basis of the same name, or else for the same policies; or the basis itself."""
    by_name = [own for own in closing.bases if own.name == basis.name]
    by_policies = [own for own in closing.bases if own.when == basis.when]
    return [*by_name, *by_policies, basis][0]


def _with_field(basis: PortfolioBasis, closing: Portfolio, name: str) -> PortfolioBasis:
    return basis.model_copy(update={name: getattr(_counterpart(basis, closing), name)})


def _with_expenses(item: PortfolioProduct, closing: Portfolio) -> PortfolioProduct:
    theirs = next((own for own in closing.products if own.name == item.name), item)
    kept = [flow for flow in item.product.cash_flows if flow.kind != "expense"]
    expenses = [flow for flow in theirs.product.cash_flows if flow.kind == "expense"]
    if not kept or not all(_fits(expense, kept) for expense in expenses):
        return item  # they then change with the product
    product = item.product.model_copy(update={"cash_flows": [*kept, *expenses]})
    return item.model_copy(update={"product": product})


def _fits(expense: CashFlow, others: list[CashFlow]) -> bool:
    """Whether it has a name of its own, and depends on no term that may have changed."""
    named = any(flow.name == expense.name for flow in others)
    return not (named or expense.reduced_by or expense.ends_policy)
