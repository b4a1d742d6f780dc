"""A block's work, as tasks that any process may compute, and their results put together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.report import Report, Task, TaskResult
from sojourn.calculations.insurance.portfolio.block import FEW, YEARS, Block
from sojourn.calculations.insurance.portfolio.checks import hardest, spread_out
from sojourn.calculations.insurance.portfolio.doubts import warn_of_blocks
from sojourn.calculations.insurance.portfolio.earlier import was_valued_singly
from sojourn.calculations.insurance.portfolio.model_points import cash_flows, policy_years
from sojourn.calculations.insurance.portfolio.singly import single_values
from sojourn.calculations.insurance.portfolio.sweeps import (
    stepped_values,
    sweep_years,
    swept_values,
)
from sojourn.calculations.insurance.solving.incurred import already_open
from sojourn.core.arrays import Array, Indices, Mask, combined, ratio, sum_by
from sojourn.core.valuation.pool_levels import never_negative
from sojourn.limits import Limits

KINDS = ("premium", "benefit", "expense")

_SINGLES_IN_A_TASK = 50


class Gaps(NamedTuple):
    """Between some policies and their single valuations, each `[policy]`."""

    difference: Array
    """The largest, over the kinds of cash flow."""
    size: Array
    """The largest of the policy's values."""


class Accuracy(NamedTuple):
    policies: int
    sampled: Gaps
    hardest: Gaps
    rescaled: float
    """The largest share of a group's value by which its model points missed it."""


class BlockResult(NamedTuple):
    values: Array
    """`[policy, kind]`"""
    cash_flows: Array
    """`[2, group, year, kind]`: payments, and their values."""
    incurred: Array
    """`[2, group, year, cash flow]`: claims at their onset, and their values; empty if unwanted."""
    open_claims: Array
    """`[group, cash flow]`"""
    accuracy: Accuracy


def parts_of(
    block: Block, groups: Indices | None, report: Report, judged: bool = True
) -> list[tuple[Block, list[Task]]]:
    """The policies without a history and those with one, each with their tasks. Claims are the
    hardest to interpolate, and are often few.

    `groups` are those of the file's rows, if cash flows are wanted.
    """
    block.model.check(block.case.request.year, "/year")
    block.case.corrected(corrections.PORTFOLIOS)
    as_before = corrections.is_before(report.release, "0.3.0")
    parts = []
    for part in _divided(block, block.has_history):
        few = len(part.rows) <= FEW or (as_before and was_valued_singly(part))
        alone = np.ones(len(part.rows), dtype=bool) if few else part.alone
        for own, singly in zip(_divided(part, alone), np.unique(alone).tolist(), strict=True):
            work = _singly if singly or len(own.rows) <= FEW else _by_sweeps
            parts.append((own, [_task(own, each) for each in work(own, groups, report.limits)]))
    if judged:
        first, tasks = parts[0]
        tasks.append(_task(first, partial(_judge, [part for part, _ in parts[1:]])))
    return parts


def _divided(block: Block, marks: Mask) -> list[Block]:
    return [block.where(own) for own in (~marks, marks) if own.any()]


_Compute = Callable[[Block], TaskResult]


def _task(block: Block, compute: _Compute) -> Task:
    """Warnings travel with the result, since another process may be the one that computes it."""

    def task() -> TaskResult:
        notes: dict[tuple[str, ...], None] = {}
        case = replace(block.case, warn=lambda *note: notes.setdefault(note))
        result = compute(replace(block, case=case))
        return result | {"warnings": np.array(list(notes), dtype=str).reshape(-1, 2)}

    return task


def _judge(others: Sequence[Block], block: Block) -> TaskResult:
    warn_of_blocks([block, *(replace(other, case=block.case) for other in others)])
    return {}


def _singly(block: Block, groups: Indices | None, limits: Limits) -> Iterator[_Compute]:
    def value(places: Indices, block: Block) -> TaskResult:
        part = block.where(places)
        values, flows = single_values(part, limits, 0 if groups is None else YEARS)
        if groups is None:
            return {"places": places, "values": values}
        present, group = np.unique(groups[part.rows], return_inverse=True)
        totals = (np.eye(len(present))[:, group] @ part.by_leg(flows)).swapaxes(1, 2)
        return {"places": places, "values": values, "groups": present, "flows": totals}

    # Policies that are alike are valued once, or in one batch, if they are in one task.
    everyone = np.lexsort((block.age, block.duration, block.state, block.time))
    for first in range(0, len(everyone), _SINGLES_IN_A_TASK):
        yield partial(value, everyone[first : first + _SINGLES_IN_A_TASK])


def _by_sweeps(block: Block, groups: Indices | None, limits: Limits) -> Iterator[_Compute]:
    def sweep(years: float | None, block: Block) -> TaskResult:
        places, values = swept_values(block, years, limits)
        return {"places": places, "values": values}

    def by_steps(block: Block) -> TaskResult:
        places, values = stepped_values(block)
        return {"places": places, "stepped": values}

    def check(name: str, choose: Callable[[Block], Indices], block: Block) -> TaskResult:
        places = choose(block)
        return {"places": places, name: single_values(block.where(places), limits)[0]}

    def points(year: float, groups: Indices, block: Block) -> TaskResult:
        part = block.where(policy_years(block) == year)
        present, group = np.unique(groups[part.rows], return_inverse=True)
        return {"groups": present, "flows": cash_flows(part, year, group, limits)}

    yield from (partial(sweep, years) for years in sweep_years(block))
    if block.on_rows.any():
        yield by_steps
    if block.case.request.checks:
        yield partial(check, "sampled", spread_out)
        yield partial(check, "hardest", hardest)
    if groups is not None:
        yield from (
            partial(points, year, groups) for year in np.unique(policy_years(block)).tolist()
        )


def gather(block: Block, results: Sequence[TaskResult], groups: Indices, count: int) -> BlockResult:
    """`count` is the number of groups whose cash flows are wanted."""
    kinds = np.stack([block.contract.of_kind(kind) for kind in KINDS], axis=1)
    legs = np.zeros((len(block.rows), len(block.contract.legs)))
    totals: Array = np.zeros((block.measures, count, YEARS, legs.shape[1]))
    for result in results:
        for code, message in result["warnings"].tolist():
            block.case.warn(code, message)
        if "values" in result:
            legs[result["places"]] += result["values"]
        if "stepped" in result:  # it follows the sweeps, whose values it replaces
            places, stepped = result["places"], result["stepped"]
            legs[places] = np.where(np.isnan(stepped), legs[places], stepped)
        if "flows" in result:
            totals[:, result["groups"]] += result["flows"]
    held = block.by_leg(legs)
    flows = np.maximum(combined(held, block.contract.in_flows), 0)
    values = combined(flows, kinds)

    def gaps(name: str) -> Gaps:
        for result in results:
            if name in result:
                single = block.where(result["places"]).flows(result[name]) @ kinds
                difference = np.abs(values[result["places"]] - single)
                return Gaps(difference.max(axis=1), single.max(axis=1))
        return Gaps(np.empty(0), np.empty(0))

    # Model points have only typical premiums, so a rider's cash flows first take its own value.
    if count and (riders := [block.contract.legs.index(own) for own in block.contract.riders]):
        totals[..., riders] = _scaled(totals[..., riders], held[:, riders], groups[block.rows])[0]
    totals = np.moveaxis(
        never_negative(np.moveaxis(totals @ block.contract.in_flows, 2, -1)), -1, 2
    )
    totals, rescaled = _scaled(totals, flows, groups[block.rows]) if count else (totals, 0)
    accuracy = Accuracy(len(values), gaps("sampled"), gaps("hardest"), rescaled)
    whole = totals[1].sum(axis=1)
    to_be_incurred = totals[-1].sum(axis=1)
    open_claims = already_open(whole, to_be_incurred)
    return BlockResult(values, totals[:2] @ kinds, totals[2:], open_claims, accuracy)


def _scaled(totals: Array, values: Array, groups: Indices) -> tuple[Array, float]:
    """Cash flows, scaled so that each group's add up to its policies' `values` `[policy, cash
    flow]`; and the largest share of a group's that this moved."""
    found = totals[1].sum(axis=1)
    exact = sum_by(groups, values, len(found))
    moved = ratio(np.abs(exact - found).sum(axis=1), exact.sum(axis=1), 0)
    return totals * ratio(exact, found, 0)[:, None], float(moved.max())
