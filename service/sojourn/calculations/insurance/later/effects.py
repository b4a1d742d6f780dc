"""The changes that rate increases make, valued at their own dates and discounted to the book's."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn.calculations.engine.report import Report, Task, TaskResult
from sojourn.calculations.insurance.later.increases import Change, Increases
from sojourn.calculations.insurance.portfolio.block import FEW, YEARS, Block
from sojourn.calculations.insurance.portfolio.book import Book
from sojourn.calculations.insurance.portfolio.tasks import KINDS, gather, parts_of
from sojourn.core.arrays import INSTANT, Array, Indices, Mask, classes_of, distinct, ratio
from sojourn.parameters.types.assumptions import SpotCurve, SpotRate
from sojourn.parameters.types.rate_increases import RateIncrease

_BENEFIT = KINDS.index("benefit")
_PARTS_OF_A_YEAR = 4  # in each of which a few policies take their own calendar time


class Effect(NamedTuple):
    values: Array
    """`[row of the file, kind]`"""
    cash_flows: Array
    """`[2, group, year, kind]`: payments, and their values."""
    incurred: dict[str, Array]
    """The same `[2, group, year]`, by benefit."""
    at_todays_rates: Array
    """`[year]`: the premiums' part that is not from the increases, where claims are wanted too."""


class _Rows(NamedTuple):
    """Of all the policies that join or leave."""

    row: Indices
    """In the file."""
    sign: Array
    level: Array
    years: Array
    """From the valuation date."""
    discount: Array


class _OfContract(NamedTuple):
    rows: _Rows
    lot: Indices
    """Shared by those whose cash flows are added up together."""
    parts: list[tuple[Block, list[Task]]]
    borrowing: Mask
    """Those whose cash flows take the shape of the rest of their lot."""


def at_a_later_date(block: Block, years: float) -> Block:
    """For valuing quietly, with the calendar and a spot curve moved on."""
    request, basis = block.case.request, block.basis
    year = None if request.year is None else request.year + years
    request = request.model_copy(update={"year": year, "checks": 0})
    if isinstance(basis.interest, SpotCurve) and years:
        terms = np.unique([*(row.term - years for row in basis.interest.rows), 1, 50, 150])
        terms = terms[terms > INSTANT]
        rates = (block.discount(np.array([years])) / block.discount(terms + years)) ** (
            1 / terms
        ) - 1
        rows = [
            SpotRate.model_construct(term=t, rate=r)
            for t, r in zip(terms.tolist(), rates.tolist(), strict=True)
        ]
        basis = basis.model_copy(
            update={"interest": basis.interest.model_copy(update={"rows": rows})}
        )
    return replace(
        block, case=replace(block.case, request=request, warn=lambda *_: None), basis=basis
    )


class Effects:
    def __init__(
        self,
        book: Book,
        blocks: Iterable[Block],
        increases: Sequence[RateIncrease],
        groups: Indices | None,
        report: Report,
    ):
        """`groups` are those of the file's rows, if cash flows are wanted."""
        self._count, self._groups = len(book.product), groups
        self._contracts: list[_OfContract] = []
        self._surrenders: list[tuple[int, Indices, Array, Array, Array]] = []
        self.reached: set[int] = set()
        for block in blocks if increases else ():
            own = Increases(book, block)
            alike: dict[Hashable, list[tuple[Change, Array]]] = defaultdict(list)
            for change in (each for each in own.changes(increases) if each.block.rows.size):
                years = own.years_ahead(change.block)
                if change.surrenders is not None:
                    paid = change.block.rows, years, change.surrenders, block.discount(years)
                    self._surrenders.append((KINDS.index(change.kind), *paid))
                    continue
                contract = change.block.contract
                parts = _PARTS_OF_A_YEAR if len(block.rows) <= FEW else 1
                dates = np.floor(parts * years + INSTANT) * block.dated
                for date in np.unique(dates):
                    some = change._replace(block=change.block.where(dates == date))
                    key = contract.product.content, contract.frozen, contract.issue_age, date
                    alike[key].append((some, years[dates == date]))
            for changes in alike.values():
                self._add(block, changes, report)
            self.reached |= own.reached

    def _add(self, whole: Block, changes: Sequence[tuple[Change, Array]], report: Report) -> None:
        block = Block.joined([change.block for change, _ in changes])
        sizes, years = [len(own) for _, own in changes], np.concatenate([own for _, own in changes])
        sign, level = np.repeat([(own.sign, own.level) for own, _ in changes], sizes, axis=0).T
        rows = _Rows(
            block.rows,
            sign,
            level if block.incurred else 1 + 0 * level,
            years,
            whole.discount(years),
        )
        report.limits.check(
            "max_cells", 10 * len(years), "cells of policies after increases", "/rate_increases"
        )
        lot = np.zeros(len(years), dtype=np.intp)
        if self._groups is not None:
            whole_years = (years + INSTANT).astype(np.intp)
            _, lot = distinct(
                self._groups[rows.row], 1 * (sign > 0), classes_of(rows.level), whole_years
            )
        block = replace(block.times(rows.discount), rows=np.arange(len(years)))
        block = at_a_later_date(
            block, float(np.average(years, weights=block.count + INSTANT)) * whole.dated
        )
        # Policies with a history are slow to follow, and here most leave only to come back.
        borrowing = block.has_history & np.isin(lot, lot[~block.has_history])
        borrowing &= self._groups is not None and borrowing.sum() > FEW
        parts = []
        for some, lots in ((~borrowing, lot), (borrowing, None)):
            if some.any():
                wanted = None if self._groups is None else lots
                parts += parts_of(block.where(some), wanted, report, judged=False)
        self._contracts.append(_OfContract(rows, lot, parts, borrowing))

    @property
    def tasks(self) -> list[Task]:
        return [task for own in self._contracts for _, tasks in own.parts for task in tasks]

    def gathered(self, results: Iterator[TaskResult], count: int) -> Effect:
        """Takes its tasks' results. `count` is the number of groups."""
        cash = np.zeros((2, count, YEARS, len(KINDS)))
        incurred: dict[str, Array] = defaultdict(lambda: np.zeros((2, count, YEARS)))
        effect = Effect(np.zeros((self._count, len(KINDS))), cash, incurred, np.zeros(YEARS))
        for rows, lot, parts, borrowing in self._contracts:
            lots, values = int(lot.max()) + 1 if count else 0, np.zeros((len(lot), len(KINDS)))
            followed = []
            for block, tasks in parts:
                own = 0 if borrowing[block.rows[0]] else lots
                found = gather(block, [next(results) for _ in tasks], lot, own)
                values[block.rows] = found.values
                followed += [found] if own else []
            np.add.at(effect.values, rows.row, values * rows.sign[:, None])
            for number in range(lots):
                mine = lot == number
                scale = ratio(values[mine].sum(axis=0), values[mine & ~borrowing].sum(axis=0), 1)
                paid = scale * np.sum([own.cash_flows[:, number] for own in followed], axis=0)
                claims = scale[_BENEFIT] * np.sum([own.incurred[:, number] for own in followed], 0)
                of_lot = _Rows._make(column[mine] for column in rows)
                self._add_lot(effect, parts[0][0], of_lot, values[mine], paid, claims)
        for kind, row, years, paid, discount in self._surrenders:
            np.add.at(effect.values[:, kind], row, paid * discount)
            if self._groups is not None:
                cell = self._groups[row], np.minimum(years + INSTANT, YEARS - 1).astype(np.intp)
                np.add.at(cash[0, ..., kind], cell, paid)
                np.add.at(cash[1, ..., kind], cell, paid * discount)
        return effect

    def _add_lot(
        self, effect: Effect, block: Block, rows: _Rows, values: Array, cash: Array, incurred: Array
    ) -> None:
        """A lot's policy years each fall in two years from the valuation date. A premium does so
        by its own dates, and the rest evenly."""
        assert self._groups is not None
        group, first = self._groups[rows.row[0]], int(rows.years[0] + INSTANT)
        early = np.tile(np.minimum(first + 1 - rows.years, 1)[:, None], len(KINDS))
        for leg in block.contract.premiums[:1]:
            if leg.on_dates:
                dates = np.ceil(early[:, 0] * leg.dates.frequency - 1e3 * INSTANT)
                early[:, 0] = (dates - (leg.dates.timing == "arrears")) / leg.dates.frequency
        share = ratio((values * early).sum(axis=0), values.sum(axis=0), 1)
        grown = ratio((values / rows.discount[:, None]).sum(axis=0), values.sum(axis=0), 1)

        def moved(flows: Array, kind: int) -> Array:
            flows = rows.sign[0] * flows * np.array([[grown[kind]], [1]])
            later = np.pad(flows, [(0, 0), (first + 1, 1)])
            return np.asarray(
                (share[kind] * later[:, 1:] + (1 - share[kind]) * later[:, :-1])[:, :YEARS]
            )

        for kind in range(len(KINDS)):
            effect.cash_flows[:, group, :, kind] += moved(cash[..., kind], kind)
        effect.at_todays_rates[:] += moved(cash[..., 0], 0)[0] / rows.level[0]
        for flow in np.flatnonzero(block.contract.of_kind("benefit")) if block.incurred else ():
            effect.incurred[block.contract.names[flow]][:, group] += moved(
                incurred[..., flow], _BENEFIT
            )

    def computed(self, count: int = 0) -> Effect:
        return self.gathered((task() for task in self.tasks), count)
