"""A value for each policy in a file, with totals and cash flows by group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import blamed
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report, Task
from sojourn.calculations.engine.small_groups import too_small
from sojourn.calculations.engine.tables import Labels, labels
from sojourn.calculations.insurance.later.effects import Effect, Effects
from sojourn.calculations.insurance.policy.doubts import warn_of_fixed_settings
from sojourn.calculations.insurance.portfolio.block import FEW, YEARS, Block
from sojourn.calculations.insurance.portfolio.book import Book
from sojourn.calculations.insurance.portfolio.reconciliation import (
    counts_of,
    report_holdings,
    report_rows,
)
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest
from sojourn.calculations.insurance.portfolio.sizes import work_of
from sojourn.calculations.insurance.portfolio.tasks import (
    KINDS,
    Accuracy,
    BlockResult,
    gather,
    parts_of,
)
from sojourn.calculations.insurance.portfolio.unused import (
    unused_columns,
    warn_of_ids,
    warn_of_sizes,
)
from sojourn.core.arrays import Array, Mask, ratio, sum_by
from sojourn.parameters.types.assumptions import rates_of
from sojourn.parameters.types.block_projection import BlockProjection, ProjectedYear

_NEGLIGIBLE = 1e-9  # of a group's cash flows
_CASH_FLOW_AGREEMENT = 5e-3
_LEAST_BOUND = 1e-4
_MARGIN = 4  # on the largest gap that is found, for the policies that are not checked
_AGREEMENT = 2e-3  # each of the two methods is good to 0.1%

GAPS = dict.fromkeys(("largest_check_difference", "error_bound"))
"""The summary's columns that say how far the values are from single valuations."""


@dataclass(frozen=True)
class _Work:
    case: Case[PortfolioRequest]
    book: Book
    groups: Labels
    blocks: list[Block]
    tasks: list[list[Task]]
    """For each block."""
    effects: Effects


def _wants_claims(report: Report) -> bool:
    return report.wants("incurred_claims") or report.wants("open_claims")


def _wants_years(report: Report) -> bool:
    return report.wants("cash_flows") or _wants_claims(report)


def _work(cases: Sequence[Case[PortfolioRequest]], report: Report) -> Iterator[_Work]:
    for case in cases:
        with blamed(case.name):
            book = Book(case, _wants_claims(report))
            groups = book.extract.groups(case.request.group_by)
            wanted = None
            if _wants_years(report):
                cells = len(groups.names) * YEARS * 60
                wanted = groups.codes.astype(np.intp)
                report.limits.check("max_cells", cells, "cells of cash flows by group", "/group_by")
            blocks, increases = list(book.blocks()), case.request.rate_increases or []
            parts = [part for own in blocks for part in parts_of(own, wanted, report)]
            effects = Effects(book, blocks, increases, wanted, report)
            for place in set(range(len(increases))) - effects.reached:
                case.warn("none_taken", f"no policy gets the rate increase number {place + 1}")
            del blocks
        tasks: list[list[Task]] = [[blamed(case.name)(task) for task in own] for _, own in parts]
        yield _Work(case, book, groups, [block for block, _ in parts], tasks, effects)


def list_tasks(cases: Sequence[Case[PortfolioRequest]], report: Report) -> list[Task]:
    report.prepared = report.prepared or list(_work(cases, report))
    lists = (own for work in report.prepared for own in (*work.tasks, work.effects.tasks))
    return [task for tasks in lists for task in tasks]


def compute(cases: Sequence[Case[PortfolioRequest]], report: Report) -> None:
    results = report.results_of(list_tasks(cases, report))
    works: list[_Work] = report.prepared
    warn_of_fixed_settings(cases)
    for work in works:
        groups = work.groups.codes
        count = len(work.groups.names) if _wants_years(report) else 0
        values = np.zeros((len(groups), len(KINDS)))
        cash = np.zeros((2, count, YEARS, len(KINDS)))
        blocks = []
        claims = _Claims(work.case.request, count if _wants_claims(report) else 0)
        for block, tasks in zip(work.blocks, work.tasks, strict=True):
            found = gather(block, [next(results) for _ in tasks], groups.astype(np.intp), count)
            for kind, own in zip(values.T, found.values.T, strict=True):  # quicker than by rows
                kind[block.rows] = own
            cash += found.cash_flows
            blocks.append(found.accuracy)
            if block.incurred:
                claims.add(block, found)
        accuracy = _accuracy(work.case, blocks, values)
        if work.case.request.rate_increases:
            effect = work.effects.gathered(results, count)
            claims.add_effect(effect)
            values, cash = np.maximum(values + effect.values, 0), cash + effect.cash_flows
        _reconcile(work, values, report)
        work.blocks.clear()  # the tables need their memory
        work.tasks.clear()
        _report_values(work, values, accuracy, report)
        if report.wants("cash_flows"):
            _report_cash_flows(work, cash, report)
        if _wants_claims(report):
            _report_claims(work, claims, cash, report)


class _Claims:
    """Incurred and open claims, added up over products by the benefits' names."""

    def __init__(self, request: PortfolioRequest, groups: int):
        flows = [flow for item in request.products for flow in item.product.cash_flows]
        self.names = list(dict.fromkeys(flow.name for flow in flows if flow.kind == "benefit"))
        self.incurred = np.zeros((2, groups, YEARS, len(self.names)))
        self.open = np.zeros((groups, len(self.names)))
        self.added_premiums: Array | None = None
        """`[year]`: those from rate increases."""

    def add_effect(self, effect: Effect) -> None:
        for name, own in effect.incurred.items():
            self.incurred[..., self.names.index(name)] += own
        self.added_premiums = effect.cash_flows[0, ..., 0].sum(axis=0) - effect.at_todays_rates

    def add(self, block: Block, found: BlockResult) -> None:
        contract = block.contract
        for flow in np.flatnonzero(contract.of_kind("benefit")):
            place = self.names.index(contract.names[flow])
            self.incurred[..., place] += found.incurred[..., flow]
            self.open[:, place] += found.open_claims[:, flow]


def _columns(values: Array) -> dict[str, Any]:
    premiums, benefits, expenses = np.moveaxis(values, -1, 0)
    named = {"premiums_value": premiums, "benefits_value": benefits, "expenses_value": expenses}
    return named | {"reserve": benefits + expenses - premiums}


def _reconcile(work: _Work, values: Array, report: Report) -> None:
    case, extract = work.case, work.book.extract
    warn_of_ids(case, extract)
    warn_of_sizes(case, work.blocks, values)
    report_rows(case, extract, unused_columns(case, extract), report)
    if report.wants("holdings"):
        reserves = _columns(values)["reserve"]
        report_holdings(case, extract, work.blocks, work.book.product, reserves, report)


def _report_values(work: _Work, values: Array, accuracy: dict[str, float], report: Report) -> None:
    case = work.case
    groups = work.groups
    extract = work.book.extract
    faults, sound, policies = extract.faults, extract.sound, counts_of(extract)
    bad = faults.codes > 0
    rows = np.arange(1, len(sound) + 1)
    if report.wants("policies"):
        own = _columns(values if sound.all() else values[sound])
        report.add(
            "policies",
            [case],
            {"row": rows[sound]},
            id=labels(extract.ids.where(sound)),
            **own,
        )
    if bad.any():
        reasons = Labels(faults.codes[bad], faults.names)
        rejected = labels(list(extract.ids.where(bad)))
        report.add("rejected", [case], {"row": rows[bad]}, id=rejected, reason=reasons)
        case.warn(
            "policies_rejected",
            f"the totals leave out {bad.sum():,} of the policies, most often since "
            f"{faults.names[int(np.bincount(reasons.codes).argmax())]}: see the table 'rejected'",
        )
    codes = groups.codes.astype(np.intp)
    totals = sum_by(codes, values, len(groups.names))
    counts = np.rint(np.bincount(codes, sound * policies, len(groups.names)))
    if case.request.group_by:
        report.small_groups.update(too_small(groups.names, np.bincount(codes, sound)))
    report.add("groups", [case], {"group": groups.names}, policies=counts, **_columns(totals))
    report.add(
        "summary",
        [case],
        policies=np.rint(policies @ sound),
        rejected=np.rint(policies @ bad),
        ended=np.rint(policies @ extract.ended),
        **accuracy,
        **_columns(totals.sum(axis=0)),
    )


def _report_cash_flows(work: _Work, cash: Array, report: Report) -> None:
    paid, discounted = cash
    report.add(
        "cash_flows",
        [work.case],
        {"group": work.groups.names},
        {"time": np.arange(float(YEARS))},
        {"kind": KINDS},
        value=paid,
        present_value=discounted,
        keep=_running(paid)[..., None],
    )


def _running(paid: Array) -> Mask:
    """`[group, year]`: whether any of the payments `[group, year, kind]` are still to come."""
    to_come = np.cumsum(paid[:, ::-1].sum(axis=-1), axis=1)[:, ::-1]
    return np.asarray(to_come > _NEGLIGIBLE * to_come[:, :1])


def _report_claims(work: _Work, claims: _Claims, cash: Array, report: Report) -> None:
    groups = {"group": work.groups.names}
    names = {"cash_flow": claims.names}
    at_onset, discounted = claims.incurred
    running = _running(cash[0])
    report.add(
        "incurred_claims",
        [work.case],
        groups,
        {"time": np.arange(float(YEARS))},
        names,
        value=at_onset,
        present_value=discounted,
        keep=running[..., None],
    )
    report.add("open_claims", [work.case], groups, names, value=claims.open)
    if work.case.index == 0:
        years = max(int(running.any(axis=0).sum()), 1)
        totals = np.stack([cash[0, ..., KINDS.index("premium")], at_onset.sum(axis=-1)], axis=-1)
        rows = [
            ProjectedYear.model_construct(premium=premium, claims=incurred)
            for premium, incurred in np.maximum(totals.sum(axis=0), 0)[:years].tolist()
        ]
        if claims.added_premiums is not None:
            added = np.clip(claims.added_premiums[:years], 0, [row.premium for row in rows])
            pairs = zip(rows, added.tolist(), strict=True)
            rows = [row.model_copy(update={"added_premium": own}) for row, own in pairs]
        year = work.case.request.year
        rates = sorted({rate for own in work.case.request.bases for rate in rates_of(own.interest)})
        report.product = BlockProjection(
            type="block_projection", year=year, interest=rates[:100], rows=rows
        )


def _accuracy(
    case: Case[PortfolioRequest], blocks: Sequence[Accuracy], values: Array
) -> dict[str, float]:
    """The summary's two measures of it, with a warning where it is poor."""
    if (rescaled := max((block.rescaled for block in blocks), default=0)) > _CASH_FLOW_AGREEMENT:
        case.warn(
            "cash_flows_approximate",
            f"a group's cash flows were scaled by {rescaled:.1%} to add up to its policies' "
            f"values, so a year's may be off by as much: use larger groups, or value up to {FEW} "
            "policies at a time",
        )
    if not (blocks and case.request.checks):
        return dict.fromkeys(GAPS, np.nan)
    difference, size = np.hstack([block.sampled for block in blocks])
    largest = float(ratio(difference, size, 0).max(initial=0))
    if largest > _AGREEMENT:
        case.warn(
            "check_differs",
            f"a checked policy differs from its single valuation by {largest:.2%} of its value: "
            f"raise checks to see how far others do, or value up to {FEW} policies at a time",
        )
    sizes = reduce(np.maximum, values.T)  # quicker than the maximum of each short row
    average = sizes.sum() / sum(block.policies for block in blocks)
    difference, size = np.hstack(
        [gaps for block in blocks for gaps in (block.sampled, block.hardest)]
    )
    bound = _MARGIN * float(ratio(difference, np.maximum(size, average), 0).max(initial=0))
    bound = max(bound, _LEAST_BOUND) if len(size) else 0
    return {"largest_check_difference": largest, "error_bound": bound}


def size_of(request: PortfolioRequest, report: Report) -> Size:
    count = len(request.policies.frame)
    return Size(report.rows(policies=count) + YEARS, work_of(request), 10 * count)
