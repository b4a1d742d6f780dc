"""Valuing policies on any assumptions, and telling which of them have changed."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.insurance.later.effects import Effects
from sojourn.calculations.insurance.later.following import in_force
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.book import Book, quiet_case
from sojourn.calculations.insurance.portfolio.request import Portfolio
from sojourn.calculations.insurance.portfolio.tasks import KINDS, gather, parts_of
from sojourn.calculations.insurance.portfolio.unused import (
    unused_columns,
    warn_of_ids,
    warn_of_sizes,
)
from sojourn.contracts.facts import aged
from sojourn.core.arrays import INSTANT, Array, Indices, Mask
from sojourn.parameters.types.policies import Policies
from sojourn.parameters.types.product import DAYS_A_YEAR

if TYPE_CHECKING:
    from pandas import DataFrame

ROUNDED_AGE = 1 - 1e-6  # files may give whole years
_ROUNDED_DURATION = 7 / DAYS_A_YEAR
_ROUNDED_MONEY = 1e-4  # of an amount that has grown, and is given to the cent
_ROUNDED_PAID = 2e-3

Column = Callable[[Block], Array | Indices | Mask]


@dataclass(frozen=True)
class Valued:
    frame: "DataFrame"
    book: Book
    blocks: list[Block]
    values: Array
    """`[policy, kind]`; 0 for those that could not be valued."""
    by_increases: Array
    """The part of them that rate increases account for."""

    @property
    def sound(self) -> Mask:
        return self.book.extract.sound

    @property
    def ended(self) -> Mask:
        return self.book.extract.ended

    @property
    def todays(self) -> bool:
        return any(block.holding.todays for block in self.blocks)

    def column(self, of: Column) -> Array:
        """`[policy]`: as its block has it, with defaults filled in."""
        found = np.full(len(self.frame), np.nan)
        for block in self.blocks:
            found[block.rows] = of(block)
        return found


def own_frame(portfolio: Portfolio) -> "DataFrame":
    """Its policies, each naming its product."""
    frame = portfolio.policies.frame
    if len(held := portfolio.products_held) > 1:
        return frame
    named = frame.reindex(columns=["product"])["product"].astype("str")
    return frame.assign(product=named.fillna(held[0]))


def value(case: Case[Any], portfolio: Portfolio, frame: "DataFrame", report: Report) -> Valued:
    """The policies in `frame`, on the assumptions of `portfolio`."""
    import pandas as pd

    needed = (f"attributes.{name}" for name in portfolio.attributes_valued_by)
    given = frame.reindex(columns=list(dict.fromkeys([*frame.columns, *needed])))
    for item in portfolio.term_columns:  # the other run's file may have text there
        name = f"attributes.{item.column}"
        given[name] = pd.to_numeric(given[name], errors="coerce").astype(float)
    policies = Policies.from_frame(
        given, type="policies", columns_read=portfolio.policies.columns_read
    )
    request = quiet_case(portfolio.model_copy(update={"policies": policies, "checks": 0})).request
    case = replace(case, request=request)
    book = Book(case, incurred=False)
    blocks = list(book.blocks())
    values = values_of(blocks, len(frame), report)
    warn_of_ids(case, book.extract)
    warn_of_sizes(case, blocks, values)
    unused_columns(case, book.extract)
    more = by_increases(book, blocks, report)
    return Valued(frame, book, blocks, values + more, more)


def by_increases(book: Book, blocks: list[Block], report: Report) -> Array:
    increases = blocks[0].case.request.rate_increases if blocks else None
    return Effects(book, blocks, increases or (), None, report).computed().values


def values_of(blocks: Iterable[Block], count: int, report: Report, judged: bool = True) -> Array:
    """`[row, kind]`, for a file of so many rows."""
    values = np.zeros((count, len(KINDS)))
    for block, tasks in (
        part for whole in blocks for part in parts_of(whole, None, report, judged)
    ):
        results = []
        for task in tasks:
            results.append(task())
            block.case.advance(0)
        values[block.rows] = gather(block, results, np.empty(0, np.intp), 0).values
    return values


def later(opening: Valued, years: float, year: float | None) -> Valued:
    """Its policies so much later, each still in its state. They are not yet valued."""
    blocks = []
    for block in opening.blocks:
        request = block.case.request.model_copy(update={"year": year})
        case = replace(block.case, request=request, warn=lambda *_: None)
        blocks.append(replace(cast(Block, aged(block, block.contract, years)), case=case))
    return replace(opening, blocks=blocks)


def still_in_force(blocks: Iterable[Block], rows: Mask) -> Iterator[Block]:
    """Those of the `rows` that have not run out their term or their pool."""
    for block in blocks:
        if (kept := rows[block.rows] & in_force(block)).any():
            yield block.where(kept)


def unchanged(
    expected: Valued, closing: Valued, before: Indices, after: Indices, passed: bool
) -> Mask:
    """For policies at these rows, on one set of assumptions: whether each stands as `expected`."""

    def near(of: Column, tolerance: float = 0) -> Mask:
        gap = np.abs(closing.column(of)[after] - expected.column(of)[before])
        return np.asarray(gap <= max(tolerance * passed, INSTANT))

    terms_before, terms_after = _terms(expected, closing)
    alike = terms_before[before] == terms_after[after]
    alike &= near(lambda block: block.state) & near(lambda block: block.served)
    alike &= near(lambda block: block.count)
    for kind in KINDS:
        alike &= near(partial(log_size, kind), _ROUNDED_MONEY * closing.todays)
    alike &= near(lambda block: block.age, ROUNDED_AGE) & near(
        lambda block: block.time, ROUNDED_AGE
    )
    alike &= near(_pool_left, _ROUNDED_DURATION) & near(_log_premiums_paid, _ROUNDED_PAID)
    timed = closing.column(lambda block: block.has_history)[after] > 0
    return np.asarray(alike & (near(lambda block: block.duration, _ROUNDED_DURATION) | ~timed))


def log_size(kind: str, block: Block) -> Array:
    """Of each policy's cash flows of one kind, at today's amounts."""
    contract, total = block.contract, np.zeros(len(block.rows))
    for place in np.flatnonzero(contract.of_kind(kind)).tolist():
        if (leg := contract.legs_of(place)[0]).size.per != "premiums_paid":
            total = total + leg.held(block.holding) * leg.growth.at(block.time)
    return np.log(total + INSTANT)


def _pool_left(block: Block) -> Array:
    return np.asarray(
        sum(leg.pool.years for leg in block.contract.pooled if leg.pool) - block.pool_used
    )


def _log_premiums_paid(block: Block) -> Array:
    """With those due since they were stated, where a rider counts them."""
    holding, paid = block.holding, block.holding.premiums_paid * bool(block.contract.riders)
    for leg in block.contract.premiums if block.contract.riders else ():
        due = (leg.due_by(block.time) - leg.due_by(holding.time)) * leg.per_year[block.state]
        paid = paid + leg.held(holding) * due
    return np.log1p(np.nan_to_num(paid))


def _terms(*valued: Valued) -> list[Indices]:
    """For each policy, a number that is shared by those of one basis and one set of terms."""
    numbers: dict[tuple[str, str], int] = {}
    found = [np.full(len(own.frame), -1) for own in valued]
    for own, terms in zip(valued, found, strict=True):
        for block in own.blocks:
            key = str(sorted(block.basis.when.items())), block.contract.product.content
            terms[block.rows] = numbers.setdefault(key, len(numbers))
    return found
