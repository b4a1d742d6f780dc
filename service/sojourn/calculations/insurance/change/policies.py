"""Valuing policies on any assumptions, and telling which of them have changed."""

from collections.abc import Callable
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
from sojourn.parameters.types.datasets import Policies
from sojourn.parameters.types.product import DAYS_A_YEAR

if TYPE_CHECKING:
    from pandas import DataFrame

ROUNDED_AGE = 1 - 1e-6  # files may give whole years
_ROUNDED_DURATION = 7 / DAYS_A_YEAR

Column = Callable[[Block], Array | Indices | Mask]


@dataclass(frozen=True)
class Valued:
    frame: "DataFrame"
    blocks: list[Block]
    values: Array
    """`[policy, kind]`; 0 for those that could not be valued."""
    sound: Mask

    def column(self, of: Column) -> Array:
        """`[policy]`: as its block has it, with defaults filled in."""
        found = np.full(len(self.frame), np.nan)
        for block in self.blocks:
            found[block.rows] = of(block)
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
    import pandas as pd

    needed = [item.column for item in portfolio.term_columns]
    needed += [name for basis in portfolio.bases for name in basis.when]
    columns = dict.fromkeys([*frame.columns, *(f"attributes.{name}" for name in needed)])
    given = frame.reindex(columns=list(columns))
    for item in portfolio.term_columns:  # the other run's file may have text there
        name = f"attributes.{item.column}"
        given[name] = pd.to_numeric(given[name], errors="coerce").astype(float)
    policies = Policies.from_frame(given, type="policies")
    fields = {name: getattr(portfolio, name) for name in Portfolio.model_fields}
    fields.update(policies=policies, checks=0)
    request = PortfolioRequest.model_construct(**fields)
    book = Book(replace(case, request=request), incurred=False)
    values = np.zeros((len(frame), len(KINDS)))
    blocks = []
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
        used = np.minimum(block.pool_used + drawn, most)
        for pool in contract.pools:
            out_of_claim = pool.drains[block.state] == 0
            used[out_of_claim & (block.duration + years >= pool.restoration)] = 0
        pool_used[block.rows] = used
        days_served[block.rows] = (block.served + contract.time_serving(*later)) * DAYS_A_YEAR
    return opening.frame.assign(
        age=opening.column(lambda block: block.age) + years,
        years_in_force=opening.column(lambda block: block.time) + years,
        duration=opening.column(lambda block: block.duration) + years,
        pool_used_years=pool_used,
        elimination_served_days=days_served,
    )


def unchanged(
    opening: Valued, closing: Valued, before: Indices, after: Indices, years: float
) -> Mask:
    """For policies at these rows, valued on one set of assumptions: whether time alone explains
    how each now stands."""
    expected = aged(opening, years).iloc[before]
    passed = years > 0

    def near(of: Column, values: Any, tolerance: float) -> Mask:
        gap = np.abs(closing.column(of)[after] - np.asarray(values))
        return np.asarray(gap <= max(tolerance * passed, INSTANT))

    def same(of: Column) -> Mask:
        return near(of, opening.column(of)[before], 0)

    terms_before, terms_after = _terms(opening, closing)
    alike = terms_before[before] == terms_after[after]
    alike &= same(lambda block: block.state) & same(lambda block: block.served)
    alike &= same(lambda block: block.amount) & same(lambda block: block.premium)
    alike &= near(lambda block: block.age, expected["age"], ROUNDED_AGE)
    alike &= near(lambda block: block.time, expected["years_in_force"], ROUNDED_AGE)
    alike &= near(lambda block: block.pool_used, expected["pool_used_years"], _ROUNDED_DURATION)
    timed = closing.column(lambda block: block.has_history)[after] > 0
    on_time = near(lambda block: block.duration, expected["duration"], _ROUNDED_DURATION)
    return np.asarray(alike & (on_time | ~timed))


def _terms(*valued: Valued) -> list[Indices]:
    """For each policy, a number that is shared by those of one basis and one set of terms."""
    numbers: dict[tuple[str, str], int] = {}
    found = [np.full(len(own.frame), -1) for own in valued]
    for own, terms in zip(valued, found, strict=True):
        for block in own.blocks:
            key = str(sorted(block.basis.when.items())), block.contract.product.model_dump_json()
            terms[block.rows] = numbers.setdefault(key, len(numbers))
    return found
