"""Premiums, present values, cash flows and reserves for one policy, and rate cards."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Axis, labels
from sojourn.calculations.insurance.policy.doubts import warn_of_fixed_settings
from sojourn.calculations.insurance.policy.lives import Lives, shape_of
from sojourn.calculations.insurance.policy.sizes import Sizes, cells_of
from sojourn.calculations.insurance.solving.held_premiums import HeldPremium
from sojourn.calculations.insurance.solving.incurred import already_open, incurred_claims
from sojourn.calculations.insurance.solving.premiums import summary
from sojourn.calculations.insurance.solving.solver import Solved, solve
from sojourn.calculations.insurance.valuations.request import ValuationRequest
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.processes import require_age


def size_of(request: ValuationRequest, report: Report) -> Size:
    states = request.model.schedule.states
    flows = len(request.product.cash_flows)
    report.limits.check("max_states", len(states.names), "states", "/model")
    card = request.rate_card if report.wants("rate_card") else None
    for index, age in enumerate(card.ages if card else ()):
        require_age(request.model.schedule, age, f"/rate_card/ages/{index}")
    count = len(card.ages) * (len(card.variants) + 1) if card else 0
    yearly = report.rows(
        reserves=states.living, expected_reserves=1, cash_flows=flows, incurred_claims=flows
    )
    own = Sizes(request)
    rows = own.years * yearly + flows + count
    return Size(rows, own.work * (1 + count), own.cells, own.further_seconds * (1 + count))


def compute(cases: Sequence[Case[ValuationRequest]], report: Report) -> None:
    held = HeldPremium()
    by_year = report.wants("cash_flows") or report.wants("expected_reserves")
    incurred = report.wants("incurred_claims") or report.wants("open_claims")

    def value(batch: Sequence[Case[ValuationRequest]]) -> None:
        request = batch[0].request
        steps = request.steps_per_year
        reserves = report.wants("reserves")
        wanted = {"by_year": by_year or incurred, "reserves": reserves, "incurred": incurred}
        for solved in solve(Lives(batch), steps, report.limits, **wanted):
            premium = held.or_solved(
                solved.lives, partial(solved.premium, request.target_loss_ratio)
            )
            solved = solved.at(premium)
            _report(solved, premium, report)
            if incurred:
                _report_incurred(solved, premium, report)
            if by_year:
                _report_years(solved, premium, report)
            if reserves:
                _report_reserves(solved, premium, report)

    warn_of_fixed_settings(cases)
    # With a card, the policy itself is a small part of the work, and its cells report the progress.
    carded = report.wants("rate_card")
    quiet = [_unreported(case) if carded and case.request.rate_card else case for case in cases]
    in_batches(quiet, shape_of, cells_of, value)
    if carded:
        _rate_card(cases, report)


def _unreported(case: Case[ValuationRequest]) -> Case[ValuationRequest]:
    """It makes no progress, though it can still be cancelled."""
    return replace(case, advance=lambda _: case.advance(0))


def _report(solved: Solved, premium: Array, report: Report) -> None:
    cases = solved.lives.cases
    contract = solved.lives.contract
    values = solved.values
    report.add("summary", cases, **summary(contract, values, premium))
    flows = np.maximum((values[:, None] @ contract.weights(premium))[:, 0], 0)
    report.add("present_values", cases, {"cash_flow": contract.names}, value=flows)


def _report_years(solved: Solved, premium: Array, report: Report) -> None:
    cases, contract = solved.lives.cases, solved.lives.contract
    paid, discounted = solved.by_policy_year(solved.flows) @ contract.weights(premium)
    times, running = _times(solved, solved.horizon.end)
    report.add(
        "cash_flows",
        cases,
        times,
        {"cash_flow": contract.names},
        value=np.maximum(paid, 0),
        present_value=np.maximum(discounted, 0),
        keep=running[..., None],
    )
    to_come = np.cumsum((discounted @ contract.outgo)[:, ::-1], axis=1)[:, ::-1]
    reserves = to_come / solved.course.discount(solved.times)
    report.add("expected_reserves", cases, times, value=reserves, keep=running)
    _report_expiry("expected_reserves", solved, report)


def _report_incurred(solved: Solved, premium: Array, report: Report) -> None:
    cases, contract = solved.lives.cases, solved.lives.contract
    benefits = np.flatnonzero(contract.of_kind("benefit"))
    weights = contract.weights(premium)[..., benefits]
    names = {"cash_flow": [contract.names[index] for index in benefits]}
    incurred = incurred_claims(contract, solved.parts, solved.policy)
    at_onset, discounted = np.maximum(solved.by_policy_year(incurred) @ weights, 0)
    times, running = _times(solved, solved.horizon.end)
    report.add(
        "incurred_claims",
        cases,
        times,
        names,
        value=at_onset,
        present_value=discounted,
        keep=running[..., None],
    )
    whole = (solved.values[:, None] @ weights)[:, 0]
    report.add("open_claims", cases, names, value=already_open(whole, discounted.sum(axis=1)))


def _report_reserves(solved: Solved, premium: Array, report: Report) -> None:
    contract = solved.lives.contract
    states = {"state": solved.lives.schedule.states.living_names}
    reserves = solved.reserves(contract.weights(premium) @ contract.outgo)
    times, running = _times(solved, solved.horizon.last_reserve)
    report.add(
        "reserves", solved.lives.cases, times, states, value=reserves, keep=running[..., None]
    )
    _report_expiry("reserves", solved, report, states)


def _times(solved: Solved, ends: Array) -> tuple[dict[str, Array], Mask]:
    """The policy years' starts, and whether each `[case, year]` comes before the case's end."""
    return {"time": solved.times - solved.times[0]}, solved.times < ends[:, None] - 10 * SAME_DATE


def _report_expiry(table: str, solved: Solved, report: Report, *axes: Mapping[str, Axis]) -> None:
    """A last row, of nothing, at the product's term."""
    if (term := solved.lives.contract.last_payment) < np.inf:
        time = {"time": np.array([term - solved.times[0]])}
        reached = (solved.horizon.end >= term).reshape(-1, 1, *[1] * len(axes))
        report.add(table, solved.lives.cases, time, *axes, value=0.0, keep=reached)


def _rate_card(cases: Sequence[Case[ValuationRequest]], report: Report) -> None:
    cards = {id(case.request): case.request for case in cases}
    cells = {key: request.card() for key, request in cards.items()}
    variants = {id(request): name for card in cells.values() for name, request in card}
    priced = [
        replace(_unreported(case), request=request)
        for case in cases
        for _, request in cells[id(case.request)]
    ]
    done: Counter[str] = Counter()
    priced = [replace(case, index=index) for index, case in enumerate(priced)]
    columns: dict[str, Array] = {}
    warn_of_fixed_settings(priced)

    def price(batch: Sequence[Case[ValuationRequest]]) -> None:
        request = batch[0].request
        try:
            for solved in solve(Lives(batch), request.steps_per_year, report.limits):
                premium = solved.premium(request.target_loss_ratio)
                contract = solved.lives.contract
                values = solved.at(premium).values
                for name, column in summary(contract, values, premium).items():
                    places = [case.index for case in solved.lives.cases]
                    columns.setdefault(name, np.empty(len(priced)))[places] = column
        except InvalidRequestError as error:
            raise blame(error, *(case.request for case in batch)) from None
        done.update(case.name for case in batch)
        for case in (own for own in cases if own.name in done):
            case.advance(done[case.name] / len(cells[id(case.request)]))

    def blame(error: InvalidRequestError, *requests: ValuationRequest) -> InvalidRequestError:
        where = f"in the variant {variants[id(requests[0])]!r}"
        if len({request.policy.age for request in requests}) == 1:
            where += f" at age {requests[0].policy.age:g}"
        return type(error)(f"{where}, {error.detail}", "/rate_card")

    def sized(request: ValuationRequest) -> float:
        try:
            return cells_of(request)
        except InvalidRequestError as error:
            raise blame(error, request) from None

    in_batches(priced, shape_of, sized, price)
    if priced:
        names = labels([variants[id(case.request)] for case in priced])
        ages = np.array([case.request.policy.age for case in priced])
        report.add("rate_card", priced, variant=names, age=ages, **columns)
