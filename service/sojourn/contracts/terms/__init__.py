"""A module for each term that does more than set a leg's dates, amounts or paid window."""

import pkgutil
from functools import cache
from importlib import import_module

from sojourn.contracts.term import Term
from sojourn.parameters.types.product import Product


@cache
def _kinds() -> list[type[Term]]:
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return sorted(Term.__subclasses__(), key=lambda kind: (kind.stage, kind.field))


def terms_of(product: Product) -> list[Term]:
    flows = list(enumerate(product.cash_flows))
    return [kind(flow, place) for kind in _kinds() for place, flow in flows if kind.applies(flow)]


def by_issue_age(product: Product) -> bool:
    kinds = [kind for kind in _kinds() if kind.by_issue_age]
    return any(kind.applies(flow) for kind in kinds for flow in product.cash_flows)
