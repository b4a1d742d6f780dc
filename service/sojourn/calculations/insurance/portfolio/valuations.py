"""A value for each policy in a file, with totals and cash flows by group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import blamed
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.report import Report, Task
from sojourn.calculations.engine.tables import Distinct, Labels, Row, TableSpec, labels
from sojourn.calculations.insurance.portfolio.block import YEARS, Block
from sojourn.calculations.insurance.portfolio.book import Book
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest
from sojourn.calculations.insurance.portfolio.tasks import FEW, KINDS, Accuracy, gather, parts_of
from sojourn.calculations.insurance.valuations import EXAMPLE
from sojourn.core.arrays import Array, ratio
from sojourn.parameters.assumptions import SpotCurve
from sojourn.parameters.datasets import texts

_NEGLIGIBLE = 1e-9  # of a group's cash flows
_CASH_FLOW_AGREEMENT = 5e-3
_LEAST_BOUND = 1e-4
_MARGIN = 4  # on the largest gap that is found, for the policies that are not checked
_AGREEMENT = 2e-3  # each of the two methods is good to 0.1%


class _Values(Row):
    premiums_value: float
    """The present value of future premiums."""
    benefits_value: float
    """The present value of future benefits."""
    expenses_value: float
    """The present value of future expenses."""
    reserve: float
    """Benefits and expenses less premiums."""


class _OfPolicy(Row):
    id: str
    """The policy."""


class _OfGroup(Row):
    group: str
    """The values of `group_by`, or `all`."""


class PolicyValue(_Values, _OfPolicy):
    """Each policy that could be valued."""


class RejectedPolicy(_OfPolicy):
    """Each policy that could not, and is in no total."""

    row: int
    """Its place among the policies, from 1."""
    reason: str
    """Why."""


class GroupValue(_Values, _OfGroup):
    """Totals by group."""

    policies: int
    """The policies valued."""


class PortfolioSummary(_Values):
    """The whole portfolio."""

    policies: int
    """The policies valued."""
    rejected: int
    """Those that could not be."""
    largest_check_difference: float | None
    """Between a checked policy's values and its single valuation's, as a fraction of the
    largest."""
    error_bound: float | None
    """No policy's values are further from its single valuation's, as a fraction of its largest or,
    if that is more, of the average policy's. Measured on the policies that are hardest to
    interpolate; null if `checks` is 0."""


class GroupCashFlow(_OfGroup):
    """Expected payments in the year that starts at `time`."""

    time: float
    """Years from the valuation date."""
    kind: str
    """`premium`, `benefit` or `expense`."""
    value: float
    """Not discounted."""
    present_value: float
    """At the valuation date. These add up to the group's values."""


@dataclass(frozen=True)
class _Work:
    case: Case[PortfolioRequest]
    faults: Labels
    groups: Labels
    blocks: list[Block]
    tasks: list[list[Task]]
    """For each block."""


def _work(cases: Sequence[Case[PortfolioRequest]], report: Report) -> Iterator[_Work]:
    for case in cases:
        with blamed(case.name):
            book = Book(case)
            groups, wanted = book.groups(), None
            if report.wants("cash_flows"):
                cells, wanted = len(groups.names) * YEARS * 60, groups.codes.astype(np.intp)
                report.limits.check("max_cells", cells, "cells of cash flows by group", "/group_by")
            parts = [part for own in book.blocks() for part in parts_of(own, wanted, report.limits)]
        tasks: list[list[Task]] = [[blamed(case.name)(task) for task in own] for _, own in parts]
        yield _Work(case, book.faults, groups, [block for block, _ in parts], tasks)


def _tasks(cases: Sequence[Case[PortfolioRequest]], report: Report) -> list[Task]:
    report.prepared = report.prepared or list(_work(cases, report))
    return [task for work in report.prepared for tasks in work.tasks for task in tasks]


def _compute(cases: Sequence[Case[PortfolioRequest]], report: Report) -> None:
    results = report.results_of(_tasks(cases, report))
    works: list[_Work] = report.prepared
    for work in works:
        groups, count = work.groups.codes, len(work.groups.names) * report.wants("cash_flows")
        values, cash = np.zeros((len(groups), len(KINDS))), np.zeros((2, count, YEARS, len(KINDS)))
        blocks = []
        for block, tasks in zip(work.blocks, work.tasks, strict=True):
            found = gather(block, [next(results) for _ in tasks], groups.astype(np.intp), count)
            values[block.rows] = found.values
            cash += found.cash_flows
            blocks.append(found.accuracy)
        accuracy = _accuracy(work.case, blocks, values)
        work.blocks.clear()  # the tables need their memory
        work.tasks.clear()
        _report_values(work, values, accuracy, report)
        if report.wants("cash_flows"):
            _report_cash_flows(work, cash, report)


def _columns(values: Array) -> dict[str, Any]:
    premiums, benefits, expenses = np.moveaxis(values, -1, 0)
    named = {"premiums_value": premiums, "benefits_value": benefits, "expenses_value": expenses}
    return named | {"reserve": benefits + expenses - premiums}


def _report_values(work: _Work, values: Array, accuracy: dict[str, float], report: Report) -> None:
    case, groups, faults = work.case, work.groups, work.faults
    sound, ids = faults.codes == 0, case.request.policies.frame["id"]
    rows = np.arange(1, len(sound) + 1)
    if report.wants("policies"):
        own = _columns(values if sound.all() else values[sound])
        report.add(
            "policies",
            [case],
            {"row": rows[sound]},
            id=labels(Distinct(texts(ids if sound.all() else ids[sound]))),
            **own,
        )
    if not sound.all():
        reasons = Labels(faults.codes[~sound], faults.names)
        rejected = labels(texts(ids[~sound]))
        report.add("rejected", [case], {"row": rows[~sound]}, id=rejected, reason=reasons)
        case.warn(
            "policies_rejected",
            f"the totals leave out {(~sound).sum():,} of the policies: see the table 'rejected'",
        )
    totals: Any = np.stack(
        [np.bincount(groups.codes, column, len(groups.names)) for column in values.T], axis=1
    )
    counts = np.bincount(groups.codes, sound, len(groups.names))
    report.add("groups", [case], {"group": groups.names}, policies=counts, **_columns(totals))
    report.add(
        "summary",
        [case],
        policies=sound.sum(),
        rejected=(~sound).sum(),
        **accuracy,
        **_columns(totals.sum(axis=0)),
    )


def _report_cash_flows(work: _Work, cash: Array, report: Report) -> None:
    paid, discounted = cash
    to_come = np.cumsum(paid[:, ::-1].sum(axis=-1), axis=1)[:, ::-1]
    report.add(
        "cash_flows",
        [work.case],
        {"group": work.groups.names},
        {"time": np.arange(float(YEARS))},
        {"kind": KINDS},
        value=paid,
        present_value=discounted,
        keep=(to_come > _NEGLIGIBLE * to_come[:, :1])[..., None],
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
        return dict.fromkeys(_GAPS, np.nan)
    difference, size = np.hstack([block.sampled for block in blocks])
    largest = float(ratio(difference, size, 0).max(initial=0))
    if largest > _AGREEMENT:
        case.warn(
            "check_differs",
            f"a checked policy differs from its single valuation by {largest:.2%} of its value: "
            f"raise checks to see how far others do, or value up to {FEW} policies at a time",
        )
    average = values.max(axis=1).sum() / sum(block.policies for block in blocks)
    difference, size = np.hstack(
        [gaps for block in blocks for gaps in (block.sampled, block.hardest)]
    )
    bound = _MARGIN * float(ratio(difference, np.maximum(size, average), 0).max(initial=0))
    bound = max(bound, _LEAST_BOUND) if len(size) else 0
    return {"largest_check_difference": largest, "error_bound": bound}


def _size(request: PortfolioRequest, report: Report) -> Size:
    count = len(request.policies.frame)
    dated = any(
        b.improvement or b.model.schedule.dated or isinstance(b.interest, SpotCurve)
        for b in request.bases
    )
    blocks = min(len(request.bases) * len(request.products) * request.term_sets(), count)
    sweeps = min(blocks * (30 if dated else 10), 2 * count) + blocks * request.checks
    return Size(report.rows(policies=count) + YEARS, 300 * count + 1e7 * sweeps, 10 * count)


_GAPS = dict.fromkeys(("largest_check_difference", "error_bound"))

PORTFOLIO_VALUATIONS = Calculation(
    name="portfolio-valuations",
    summary="A value for each policy in a file, with totals and cash flows by group",
    request=PortfolioRequest,
    tables=(
        TableSpec("summary", PortfolioSummary, residuals=_GAPS),
        TableSpec("groups", GroupValue, ("group",)),
        TableSpec("cash_flows", GroupCashFlow, ("group", "time", "kind")),
        TableSpec("policies", PolicyValue, ("id",), personal=True),
        TableSpec("rejected", RejectedPolicy, ("row",), personal=True),
    ),
    charts=(
        Chart(
            "lines",
            "Expected cash flows",
            "cash_flows",
            "time",
            ("value",),
            "Currency units a year",
            "kind",
            "scenario",
            "group",
        ),
        Chart(
            "bars",
            "Reserve by group",
            "groups",
            "group",
            ("reserve",),
            "Currency units",
            "scenario",
        ),
        tornado("Sensitivity of the reserve", "summary", "reserve", "Currency units"),
    ),
    size=_size,
    compute=_compute,
    tasks=_tasks,
    example={
        "bases": [
            {
                "name": sex,
                "when": {"sex": sex},
                "model": {"ref": f"builtin.hrs-{sex}"},
                "interest": 0.04,
            }
            for sex in ("male", "female")
        ],
        "products": [{"name": "care", "product": EXAMPLE["product"]}],
        "group_by": ["sex"],
        "policies": {
            "type": "policies",
            "rows": [
                {
                    "id": "A1",
                    "age": 64.5,
                    "years_in_force": 3,
                    "premium": 2_400,
                    "attributes": {"sex": "male"},
                },
                {
                    "id": "A2",
                    "age": 71,
                    "years_in_force": 10,
                    "premium": 4_900,
                    "amount": 1.5,
                    "attributes": {"sex": "female"},
                },
                {
                    "id": "A3",
                    "age": 83,
                    "years_in_force": 20,
                    "premium": 3_100,
                    "state": "disabled",
                    "duration": 1.25,
                    "pool_used_years": 1,
                    "attributes": {"sex": "female"},
                },
            ],
        },
    },
)
