"""Valuing policies on any assumptions, and telling which of them have changed."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.book import Book
from sojourn.calculations.insurance.portfolio.request import Portfolio, PortfolioRequest
from sojourn.calculations.insurance.portfolio.tasks import KINDS, gather, parts_of
from sojourn.core.arrays import INSTANT, Array, Indices, Mask
from sojourn.limits import Limits
from sojourn.parameters.datasets import Policies
from sojourn.parameters.product import DAYS_A_YEAR

if TYPE_CHECKING:
    from pandas import DataFrame

_ROUNDED_AGE = 1 - 1e-6  # files may give whole years
_ROUNDED_DURATION = 7 / DAYS_A_YEAR


@dataclass(frozen=True)
class Valued:
    frame: "DataFrame"
    blocks: list[Block]
    values: Array
    """`[policy, kind]`; 0 for those that could not be valued."""
    sound: Mask

    def column(self, name: str) -> Array:
        """`[policy]`: as its block has it, with defaults filled in."""
        found = np.full(len(self.frame), np.nan)
        for block in self.blocks:
            found[block.rows] = getattr(block, name)
        return found


def own_frame(portfolio: Portfolio) -> "DataFrame":
    """Its policies, each naming its product."""
    frame = portfolio.policies.frame
    if len(portfolio.products) > 1:
        return frame
    named = frame.reindex(columns=["product"])["product"].astype("str")
    return frame.assign(product=named.fillna(portfolio.products[0].name))


def value(case: Case[Any], portfolio: Portfolio, frame: "DataFrame", limits: Limits) -> Valued:
    """The policies in `frame`, on the assumptions of `portfolio`."""
    needed = [item.column for item in portfolio.term_columns]
    needed += [name for basis in portfolio.bases for name in basis.when]
    columns = dict.fromkeys([*frame.columns, *(f"attributes.{name}" for name in needed)])
    policies = Policies.from_frame(frame.reindex(columns=list(columns)), type="policies")
    fields = {name: getattr(portfolio, name) for name in Portfolio.model_fields}
    fields.update(policies=policies, checks=0)
    request = PortfolioRequest.model_construct(**fields)
    book = Book(replace(case, request=request), incurred=False)
    values, blocks = np.zeros((len(frame), len(KINDS))), []
    for whole in book.blocks():
        for block, tasks in parts_of(whole, None, limits):
            results = []
            for task in tasks:
                results.append(task())
                case.advance(0)
            values[block.rows] = gather(block, results, np.empty(0, np.intp), 0).values
            blocks.append(block)
    return Valued(frame, blocks, values, book.faults.codes == 0)


def aged(opening: Valued, years: float) -> "DataFrame":
    """The policies so much later, each still in its state, and each claim still being paid."""
    pool_used, days_served = np.full((2, len(opening.frame)), np.nan)
    for block in opening.blocks:
        contract, now = block.contract, (block.state, block.time, block.duration)
        later = block.state, block.time + years, block.duration + years
        drawn = contract.drawn(*later, block.served) - contract.drawn(*now, block.served)
        most = contract.pools[0].years if len(contract.pools) == 1 else 0
        pool_used[block.rows] = np.minimum(block.pool_used + drawn, most)
        days_served[block.rows] = (block.served + contract.time_serving(*later)) * DAYS_A_YEAR
    return opening.frame.assign(
        age=opening.column("age") + years,
        years_in_force=opening.column("time") + years,
        duration=opening.column("duration") + years,
        pool_used_years=pool_used,
        elimination_served_days=days_served,
    )


def unchanged(
    opening: Valued, closing: Valued, before: Indices, after: Indices, years: float
) -> Mask:
    """For policies at these rows, valued on one set of assumptions: whether time alone explains
    how each now stands."""
    expected, passed = aged(opening, years).iloc[before], years > 0

    def near(name: str, values: Any, tolerance: float) -> Mask:
        gap = np.abs(closing.column(name)[after] - np.asarray(values))
        return np.asarray(gap <= max(tolerance * passed, INSTANT))

    terms_before, terms_after = _terms(opening, closing)
    alike = terms_before[before] == terms_after[after]
    for name in ("state", "amount", "premium", "served"):
        alike &= near(name, opening.column(name)[before], 0)
    alike &= near("age", expected["age"], _ROUNDED_AGE)
    alike &= near("time", expected["years_in_force"], _ROUNDED_AGE)
    alike &= near("pool_used", expected["pool_used_years"], _ROUNDED_DURATION)
    timed = closing.column("has_history")[after] > 0
    return np.asarray(alike & (near("duration", expected["duration"], _ROUNDED_DURATION) | ~timed))


def _terms(*valued: Valued) -> list[Indices]:
    """For each policy, a number that is shared by those of one basis and one set of terms."""
    numbers: dict[tuple[str, str], int] = {}
    found = [np.full(len(own.frame), -1) for own in valued]
    for own, terms in zip(valued, found, strict=True):
        for block in own.blocks:
            key = str(sorted(block.basis.when.items())), block.contract.product.model_dump_json()
            terms[block.rows] = numbers.setdefault(key, len(numbers))
    return found
