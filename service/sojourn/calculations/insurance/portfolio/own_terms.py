"""Terms that each policy takes from its own columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.portfolio.extract import Extract
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest
from sojourn.core.arrays import Array, Indices, distinct
from sojourn.errors import InvalidRequestError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.types.policies import Policies
from sojourn.parameters.types.product import Product

_NOT_GIVEN = -np.inf  # unlike NaN, it equals itself
_MOST_FREQUENT = 12


def variants(
    case: Case[PortfolioRequest], extract: Extract, product: Product, rows: Indices
) -> Iterator[tuple[Indices, Product]]:
    """The `rows` that share their terms, with their product. Those that can have none are
    rejected."""
    names = [flow.name for flow in product.cash_flows]
    columns: dict[tuple[int, str], Array] = {}
    for item in (own for own in case.request.term_columns if own.cash_flow in names):
        cells = extract.frame[f"{Policies.others}.{item.column}"].to_numpy()[rows]
        extract.defaults[f"{item.column}: the product's {item.term}"] += int(np.isnan(cells).sum())
        columns[names.index(item.cash_flow), item.term] = cells
    if product.unknown is not None and "premium_frequency" in extract.frame:
        own = np.minimum(extract.numbers("premium_frequency", rows), _MOST_FREQUENT)
        if case.request.frequencies_from == "policies":
            columns[product.unknown, "frequency"] = own
        elif case.request.frequencies_from is None:
            _warn_of_frequencies(case, product, own)
    if not columns:
        yield rows, product
        return
    table = np.nan_to_num(np.column_stack(list(columns.values())), nan=_NOT_GIVEN)
    (first,), set_of = distinct(*(np.unique(own, return_inverse=True)[1] for own in table.T))
    for index, values in enumerate(table[first].tolist()):
        document = product.model_dump(exclude={"source_warnings"})
        for (place, term), value in zip(columns, values, strict=True):
            if value != _NOT_GIVEN:
                _set(case, document["cash_flows"][place], term, value)
        try:
            varied = open_content(document)
        except InvalidRequestError as error:
            pointer, detail = error.errors[0]
            reason = f"its own {pointer.rpartition('/')[2]} is wrong: {detail}"
            extract.reject(rows, set_of == index, reason)
        else:
            assert isinstance(varied, Product)
            yield rows[set_of == index], varied


def _set(case: Case[PortfolioRequest], flow: dict[str, Any], term: str, value: float) -> None:
    if term == "amount" and flow["state_amounts"] and flow["amount"]:
        case.corrected(corrections.STATE_AMOUNTS)
        shares = {state: own / flow["amount"] for state, own in flow["state_amounts"].items()}
        flow["state_amounts"] = {state: share * value for state, share in shares.items() if value}
    if term == "frequency":
        flow["timing"] = flow["timing"].replace("continuous", "advance")
    flow[term] = int(value) if term == "frequency" and value.is_integer() else value


def _warn_of_frequencies(case: Case[PortfolioRequest], product: Product, own: Array) -> None:
    premium = product.cash_flows[product.unknown or 0]
    usual = _MOST_FREQUENT if premium.timing == "continuous" else premium.frequency
    if (np.isfinite(own) & (own != usual)).any():
        case.warn(
            "frequencies_assumed",
            "premiums fall due as often as their product says, and some policies have another "
            "premium_frequency: set frequencies_from to 'policies', or else to 'products'",
        )
