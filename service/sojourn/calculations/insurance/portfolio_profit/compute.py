"""A profit test of each policy, or of model points for many, added up by group and year."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import batches, one_by_one
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.small_groups import too_small
from sojourn.calculations.insurance.policy.request import Policy
from sojourn.calculations.insurance.policy.sizes import cells_of
from sojourn.calculations.insurance.portfolio.block import YEARS, Block
from sojourn.calculations.insurance.portfolio.book import Book, quiet_case
from sojourn.calculations.insurance.portfolio.sizes import slowness
from sojourn.calculations.insurance.portfolio.unused import unused_columns
from sojourn.calculations.insurance.portfolio_profit.model_points import model_points, typical_sizes
from sojourn.calculations.insurance.portfolio_profit.request import PortfolioProfitRequest
from sojourn.calculations.insurance.profit.accounts import Test, shape_of_test
from sojourn.calculations.insurance.profit.projection import projections
from sojourn.calculations.insurance.profit.request import ProfitTestRequest, ReserveBasis
from sojourn.contracts.already_paid_up import with_terms
from sojourn.contracts.terms import by_issue_age
from sojourn.core.arrays import INSTANT, Array, Indices, ratio
from sojourn.core.valuation.profit import rates_of_return
from sojourn.errors import CalculationFailedError
from sojourn.parameters.types.basis import basis_fields
from sojourn.parameters.types.product import DAYS_A_YEAR

_MOST_SINGLY = 100
_MEASURES = ("premiums", "benefits", "expenses", "increase_in_reserve", "profit", "present_value")
_NEGLIGIBLE = 1e-9  # of a group's cash flows
_WORK_IN_A_TEST = 5e5
_IN_A_BATCH = 0.3  # of that


def _tested(
    request: PortfolioProfitRequest, book: Book, groups: Indices
) -> Iterator[tuple[Block, bool]]:
    """Each small block with False, and each large one's model points with True."""
    for block in book.blocks():
        if len(block.rows) > _MOST_SINGLY:
            yield model_points(block, groups, request.reserve_floor is not None), True
        else:
            yield block, False


def _tests(request: PortfolioProfitRequest, block: Block, are_points: bool) -> list[Case[Any]]:
    """Of one unit of each policy."""
    holding, contract = block.holding, block.contract
    units = np.maximum(holding.units, INSTANT)
    fields = basis_fields(block.basis)
    reserving = None
    if request.reserve_margins or request.reserve_interest is not None:
        interest: dict[str, Any] = (
            {} if request.reserve_interest is None else {"interest": request.reserve_interest}
        )
        reserving = ReserveBasis.model_construct(
            margins=request.reserve_margins, **fields | interest
        )
    shared = request.model_dump(include={"risk_discount_rate", "reserve_method"})
    shared |= {"reserve_basis": reserving, "amounts_at": block.amounts_at}
    (first,), cases = block.cases(block.age[:1], 0, None), []
    typical_units = typical_sizes(block) if are_points else units
    for index, size in enumerate(units.tolist()):
        typical = float(typical_units[index])
        flows = enumerate(contract.product.cash_flows)
        spread = {p: {"amount": f.amount / typical} for p, f in flows if f.per_policy and f.amount}
        money = {
            "premiums_paid": holding.premiums_paid[index],
            "claims_paid": holding.claims_paid[index],
        }
        own = ProfitTestRequest.model_construct(
            policy=Policy.model_construct(
                age=float(block.age[index]),
                year=block.case.request.year,
                years_in_force=float(block.time[index]),
                state=contract.states.names[block.state[index]],
                duration=float(block.duration[index]),
                pool_used_years=float(block.pool_used[index]),
                elimination_served_days=_days_served(block, index),
                paid_up=contract.frozen or None,
                **{n: float(v) / size for n, v in money.items() if contract.riders and v == v},
            ),
            product=with_terms(contract.product, spread) if spread else contract.product,
            acquisition_expense=request.acquisition_expense / size,
            reserve_floor=None if request.reserve_floor is None else request.reserve_floor / size,
            **fields | shared,
        )
        cases.append(replace(first, index=index, request=own, warn=lambda *_: None))
    return cases


def _days_served(block: Block, index: int) -> float | None:
    """Of a lifetime elimination, with the present claim's."""
    if not block.contract.lifetime_elimination:
        return None
    present = block.duration[index] * block.contract.claim_states[block.state[index]]
    return float(block.served[index] + present) * DAYS_A_YEAR


def _add(totals: Array, premiums: Array, test: Test, block: Block, groups: Indices) -> None:
    own = block.where(np.array([case.index for case in test.cases]))
    units = np.maximum(own.holding.units, INSTANT)
    premium, size, group = own.holding.premium / units, units * own.count, groups[own.rows]
    accounts = test.accounts(premium)
    figures = *accounts[:3], np.diff(accounts.reserve, prepend=0), accounts.profit
    years = np.minimum(np.ceil(test.times - 1e3 * INSTANT), YEARS).astype(np.intp)
    for total, amounts in zip(totals, (*figures, accounts.profit * test.discount), strict=True):
        np.add.at(total, (group[:, None], years), amounts * size[:, None])
    np.add.at(premiums, group, test.premiums_value(premium) * size)


def _test(case: Case[PortfolioProfitRequest], report: Report) -> None:
    request = case.request
    own = replace(quiet_case(request.portfolio), warn=case.warn, adjustments=case.adjustments)
    book = Book(own, incurred=False)
    codes, names = book.extract.groups(request.portfolio.group_by)
    groups, count = codes.astype(np.intp), len(names)
    report.limits.check("max_cells", count * YEARS * 10, "cells of profit by group", "/portfolio")
    totals, (premiums, policies) = (
        np.zeros((len(_MEASURES), count, YEARS + 1)),
        np.zeros((2, count)),
    )
    for block, are_points in _tested(request, book, groups):
        block.model.check(request.portfolio.year, "/portfolio/year")
        np.add.at(policies, groups[block.rows], block.count)
        if are_points:
            message = "policies are tested as model points, by age at issue and time in force"
            case.warn("model_points", message)
        for batch in batches(_tests(request, block, are_points), shape_of_test, cells_of):
            for projection in projections(batch, report.limits):
                _add(totals, premiums, Test(projection, report.limits), block, groups)
            case.advance(0)
    unused_columns(own, book.extract)
    if not policies.any():
        raise CalculationFailedError("no policy can be valued", "/portfolio/policies")
    if rejected := int((book.extract.faults.codes > 0).sum()):
        case.warn("policies_rejected", f"{rejected:,} policies cannot be valued, and are left out")
    report.small_groups.update(
        too_small(names, np.bincount(codes, book.extract.sound, count).astype(np.intp))
    )
    _report(case, names, dict(zip(_MEASURES, totals, strict=True)), premiums, policies, report)


def margin_of(totals: Any) -> dict[str, Array]:
    return {"margin": ratio(totals["present_value"], totals["premiums_value"])}


def _report(
    case: Case[PortfolioProfitRequest],
    names: Sequence[str],
    years: dict[str, Array],
    premiums: Array,
    policies: Array,
    report: Report,
) -> None:
    worth = {"policies": policies, "present_value": years["present_value"].sum(axis=1)}
    worth["premiums_value"] = premiums
    report.add("groups", [case], {"group": names}, **worth, **margin_of(worth))
    whole, times = {name: own.sum() for name, own in worth.items()}, np.arange(YEARS + 1.0)
    turnover = years["premiums"] + years["benefits"] + years["expenses"]
    profit = years["profit"].sum(axis=0)
    (rates,) = rates_of_return(
        (profit * (np.abs(profit) > 10 * _NEGLIGIBLE * turnover.sum()))[None], times
    )
    rate = rates[0] if len(rates) == 1 else np.nan
    report.add("summary", [case], **whole, **margin_of(whole), rate_of_return=rate)
    outgo = years["benefits"] + years["expenses"] + years["increase_in_reserve"]
    to_come = np.cumsum(turnover[:, ::-1], axis=1)[:, ::-1]
    interest, keep = (
        years["profit"] - years["premiums"] + outgo,
        to_come > _NEGLIGIBLE * to_come[:, :1],
    )
    report.add(
        "years", [case], {"group": names}, {"time": times}, **years, interest=interest, keep=keep
    )


def compute(cases: Sequence[Case[PortfolioProfitRequest]], report: Report) -> None:
    one_by_one(cases, lambda case: _test(case, report))


def _tests_needed(block: Block) -> float:
    """As so many single tests of a plain product. Those of one time in force may share a batch."""
    contract, times = block.contract, len(np.unique(block.time))
    if contract.riders or block.onset_ages or by_issue_age(contract.product):
        return len(block.rows) * slowness(block)
    return times + _IN_A_BATCH * (len(block.rows) - times)


def size_of(request: PortfolioProfitRequest, report: Report) -> Size:
    count = len(request.portfolio.policies.frame)
    book = Book(quiet_case(request.portfolio), incurred=False)
    groups = book.extract.groups(request.portfolio.group_by)[0].astype(np.intp)
    tests = sum(_tests_needed(block) for block, _ in _tested(request, book, groups))
    return Size(10 * YEARS, 300 * count + _WORK_IN_A_TEST * tests, 10 * count, tests / 20)
