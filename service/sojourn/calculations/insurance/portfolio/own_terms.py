"""Terms that each policy takes from its own attributes."""

import re
from collections.abc import Iterator
from typing import get_args

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest, Term
from sojourn.core.arrays import Indices
from sojourn.errors import InvalidRequestError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.types.product import CashFlow, Product

_OTHER_NAMES = {
    "elimination": "elimination_days",
    "elimination_period": "elimination_days",
    "benefit_period": "benefit_years",
    "waiting_period": "waiting_days",
    "deferred_period": "deferred_years",
    "inflation": "growth",
    "policy_term": "term",
    "premium_term": "term",
    "utilization": "utilisation",
}
_TERM_OF = {term: term for term in get_args(Term)} | _OTHER_NAMES
_OF_THE_PRODUCT = {*CashFlow.model_fields, "waiver"} - {"name", "kind", *_TERM_OF}
"""The terms that no column can vary."""
_NOT_GIVEN = -np.inf  # unlike NaN, it equals itself


def variants(
    request: PortfolioRequest, product: Product, rows: Indices
) -> Iterator[tuple[Indices, Product | str]]:
    """The `rows` that share their terms, with their product, or else why there can be none."""
    names = [flow.name for flow in product.cash_flows]
    columns = [item for item in request.term_columns if item.cash_flow in names]
    if not columns:
        yield rows, product
        return
    attributes = request.policies.further()
    cells = np.column_stack([attributes[item.column].to_numpy()[rows] for item in columns])
    sets, set_of = np.unique(
        np.where(np.isnan(cells), _NOT_GIVEN, cells), axis=0, return_inverse=True
    )
    for index, values in enumerate(sets.tolist()):
        document = product.model_dump(exclude={"source_warnings"})
        for item, value in zip(columns, values, strict=True):
            if value != _NOT_GIVEN:
                document["cash_flows"][names.index(item.cash_flow)][item.term] = value
        try:
            own = open_content(document)
        except InvalidRequestError as error:
            pointer, detail = error.errors[0]
            yield rows[set_of == index], f"its own {pointer.rpartition('/')[2]} is wrong: {detail}"
        else:
            assert isinstance(own, Product)
            yield rows[set_of == index], own


def warn_of_unused_terms(case: Case[PortfolioRequest]) -> None:
    """An attribute named like a term changes nothing, unless the request says that it should."""
    request = case.request
    used = {item.column for item in request.term_columns}
    used |= {name for basis in request.bases for name in basis.when}
    for name in request.policies.further():
        plain = re.sub(r"[\s-]+", "_", name.strip().casefold())
        if plain in _OF_THE_PRODUCT and name not in used:
            case.warn(
                "term_column_unused",
                f"the policies' attribute {name!r} is ignored: to vary that term, give a product "
                "for each of its values, and name it in the policies' product column",
            )
        if (term := _TERM_OF.get(plain)) and name not in used:
            case.warn(
                "term_column_unused",
                f"the policies' attribute {name!r} is ignored, and each has its product's {term}: "
                "list it in term_columns to value each policy on its own terms",
            )
