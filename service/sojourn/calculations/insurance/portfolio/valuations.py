"""A value for each policy in a file, with totals and cash flows by group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import blamed
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.report import Report, Task, TaskResult
from sojourn.calculations.engine.tables import Labels, Row, TableSpec
from sojourn.calculations.insurance.portfolio.book import Block, Book, as_labels
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest
from sojourn.calculations.insurance.portfolio.sweeps import YEARS, tasks_of
from sojourn.calculations.insurance.valuations import EXAMPLE
from sojourn.core.arrays import Array, ratio
from sojourn.parameters.assumptions import SpotCurve

_KINDS = ("premium", "benefit", "expense")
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


class GroupCashFlow(_OfGroup):
    """Expected payments in the year that starts at `time`, from model points."""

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
    book: Book
    groups: Labels
    tasks: list[list[Task]]
    """For each block."""


def _work(cases: Sequence[Case[PortfolioRequest]], report: Report) -> Iterator[_Work]:
    for case in cases:
        with blamed(case.name):
            book = Book(case)
            groups = book.groups()
            report.limits.check(
                "max_cells",
                len(groups.names) * YEARS * 60 * report.wants("cash_flows"),
                "cells of cash flows by group",
                "/group_by",
            )
            tasks = [
                list(
                    tasks_of(
                        b, groups.codes.astype(np.intp), report.wants("cash_flows"), report.limits
                    )
                )
                for b in book.blocks
            ]
        yield _Work(
            case, book, groups, [[blamed(case.name)(task) for task in own] for own in tasks]
        )


def _tasks(cases: Sequence[Case[PortfolioRequest]], report: Report) -> list[Task]:
    return [task for work in _work(cases, report) for tasks in work.tasks for task in tasks]


def _compute(cases: Sequence[Case[PortfolioRequest]], report: Report) -> None:
    works = list(_work(cases, report))
    results = report.results_of([task for work in works for tasks in work.tasks for task in tasks])
    for work in works:
        values = np.zeros((len(work.groups.codes), len(_KINDS)))
        cash = np.zeros(
            (2, len(work.groups.names) * report.wants("cash_flows"), YEARS, len(_KINDS))
        )
        gaps: list[float] = []
        for block, tasks in zip(work.book.blocks, work.tasks, strict=True):
            own = [next(results) for _ in tasks]
            values[block.rows] = _gather(block, own, work.groups, cash, gaps)
        _report(work, values, cash, gaps, report)


def _gather(
    block: Block, results: Sequence[TaskResult], groups: Labels, cash: Array, gaps: list[float]
) -> Array:
    """The block's values `[policy, kind]`. Its cash flows and its checks are added to those
    given."""
    kinds = np.stack([block.contract.of_kind(kind) for kind in _KINDS], axis=1)
    legs = np.zeros((len(block.rows), len(block.contract.legs)))
    for result in results:
        for code, message in result["warnings"].tolist():
            block.case.warn(code, message)
        if "values" in result:
            legs[result["places"]] += result["values"]
    for result in (result for result in results if "stepped" in result):
        places, stepped = result["places"], result["stepped"]
        legs[places] = np.where(np.isnan(stepped), legs[places], stepped)
    flows = np.maximum(block.flows(legs), 0)
    for result in (result for result in results if "checked" in result):
        single = block.flows(result["checked"], result["places"]) @ kinds
        difference = np.abs(flows[result["places"]] @ kinds - single).max(axis=1, initial=0)
        gaps += ratio(difference, single.max(axis=1, initial=0), 0).tolist()
    if points := [np.stack([r["paid"], r["discounted"]]) for r in results if "paid" in r]:
        rough = np.maximum(np.sum(points, axis=0), 0)
        exact: Any = np.stack(
            [np.bincount(groups.codes[block.rows], f, len(groups.names)) for f in flows.T], axis=1
        )
        cash += rough * ratio(exact, rough[1].sum(axis=1), 0)[:, None] @ kinds
    return np.asarray(flows @ kinds)


def _columns(values: Array) -> dict[str, Any]:
    premiums, benefits, expenses = np.moveaxis(values, -1, 0)
    named = {"premiums_value": premiums, "benefits_value": benefits, "expenses_value": expenses}
    return named | {"reserve": benefits + expenses - premiums}


def _report(work: _Work, values: Array, cash: Array, gaps: list[float], report: Report) -> None:
    case, groups, faults = work.case, work.groups, work.book.faults
    sound, ids = faults.codes == 0, case.request.policies.frame["id"]
    rows = np.arange(1, len(sound) + 1)
    if report.wants("policies"):
        own = _columns(values[sound])
        report.add("policies", [case], {"row": rows[sound]}, id=as_labels(ids[sound]), **own)
    reasons = Labels(faults.codes[~sound], faults.names)
    report.add("rejected", [case], {"row": rows[~sound]}, id=as_labels(ids[~sound]), reason=reasons)
    totals: Any = np.stack(
        [np.bincount(groups.codes, column, len(groups.names)) for column in values.T], axis=1
    )
    counts, named = np.bincount(groups.codes, sound, len(groups.names)), {"group": groups.names}
    report.add("groups", [case], named, policies=counts, **_columns(totals))
    largest = max(gaps, default=np.nan)
    report.add(
        "summary",
        [case],
        policies=sound.sum(),
        rejected=(~sound).sum(),
        largest_check_difference=largest,
        **_columns(totals.sum(axis=0)),
    )
    if report.wants("cash_flows"):
        running = (
            np.cumsum(cash[0, :, ::-1].sum(axis=-1), axis=1)[:, ::-1]
            > 1e-9 * cash[0].sum(axis=(1, 2))[:, None]
        )
        axes = (named, {"time": np.arange(float(YEARS))})
        report.add(
            "cash_flows",
            [case],
            axes[0],
            axes[1],
            {"kind": _KINDS},
            value=cash[0],
            present_value=cash[1],
            keep=running[..., None],
        )
    if not sound.all():
        case.warn(
            "policies_rejected",
            f"the totals leave out {(~sound).sum():,} of the policies: see the table 'rejected'",
        )
    if largest > _AGREEMENT:
        case.warn(
            "check_differs",
            f"a checked policy differs from its single valuation by {largest:.2%} of its value: "
            "raise checks to see how far others do, or value such policies with `valuations`",
        )


def _size(request: PortfolioRequest, report: Report) -> Size:
    count = len(request.policies.frame)
    dated = any(
        b.improvement or b.model.schedule.dated or isinstance(b.interest, SpotCurve)
        for b in request.bases
    )
    blocks = min(len(request.bases) * len(request.products) * request.term_sets(), count)
    sweeps = min(blocks * (30 if dated else 10), 2 * count) + blocks * request.checks
    return Size(report.rows(policies=count) + YEARS, 300 * count + 1e7 * sweeps, 10 * count)


PORTFOLIO_VALUATIONS = Calculation(
    name="portfolio-valuations",
    summary="A value for each policy in a file, with totals and cash flows by group",
    request=PortfolioRequest,
    tables=(
        TableSpec("summary", PortfolioSummary, residuals={"largest_check_difference": None}),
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
