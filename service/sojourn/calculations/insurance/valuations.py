"""Premiums, present values, cash flows and reserves for one policy, and rate cards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Axis, TableSpec, labels
from sojourn.calculations.engine.uncertainty import UncertainRequest
from sojourn.calculations.insurance.held_premiums import HeldPremium
from sojourn.calculations.insurance.incurred import already_open, incurred_claims
from sojourn.calculations.insurance.lives import shape_of
from sojourn.calculations.insurance.premiums import (
    summary,
)
from sojourn.calculations.insurance.request import EXAMPLE, ContractRequest, Policy
from sojourn.calculations.insurance.sizes import cells_of, further_seconds_of, work_of, years_of
from sojourn.calculations.insurance.solver import Solved, solve
from sojourn.calculations.insurance.valuation_tables import (
    CardPrice,
    ExpectedCashFlow,
    ExpectedReserve,
    IncurredClaims,
    OpenClaims,
    PresentValue,
    Price,
    Reserve,
)
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.errors import InvalidRequestError
from sojourn.parameters.marks import Holds
from sojourn.parameters.processes import require_age
from sojourn.parameters.product import Product
from sojourn.parameters.scenarios import BASE, merge_patch
from sojourn.parameters.schema import Age, FieldError, Name, Schema, require_distinct
from sojourn.parameters.validation import validate_part


class ProductVariant(Schema):
    name: Name
    """Names the variant in the rate card. `base` is the product as given."""
    product: Annotated[dict[str, Any], Holds.PRODUCT_PATCH]
    """A merge patch on the product. Cash flows merge by `name`."""


class RateCard(Schema):
    """New policies to price, in the state and the calendar year of `policy`."""

    ages: Annotated[list[Age], Field(min_length=1, max_length=500)]
    """Issue ages, in years."""
    variants: Annotated[list[ProductVariant], Field(max_length=200)] = []
    """Products to price beside the one given."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct(self.ages, "the age", "ages")
        names = [variant.name for variant in self.variants]
        require_distinct(names, "the variant", "variants", "name")
        if BASE in names:
            raise FieldError("is the product as given", "variants", names.index(BASE), "name")
        return self


class ValuationRequest(UncertainRequest, ContractRequest):
    premium_basis: Literal["scenario", "base"] = "scenario"
    """`scenario` solves the premium anew in each scenario; `base` holds it at the base's."""
    rate_card: RateCard | None = None
    """Also price these issue ages and product variants."""
    steps_per_year: Annotated[int, Field(ge=12, le=480, multiple_of=12)] | None = None
    """The grid for claim terms and durations. Default: fine enough for an error below 0.1%."""

    _products: dict[str, Product] = PrivateAttr({})

    @model_validator(mode="after")
    def _variants(self, info: ValidationInfo) -> Self:
        if self.outputs == ["rate_card"] and not self.rate_card:
            raise FieldError("is needed for the one table in outputs", "rate_card")
        self._products = {BASE: self.product}
        for index, variant in enumerate(self.rate_card.variants if self.rate_card else ()):
            patched = merge_patch(self.product.model_dump(), variant.product)
            path = ("rate_card", "variants", index, "product")
            self._products[variant.name] = validate_part(Product, patched, info, *path)
        return self

    def card(self) -> list[tuple[str, "ValuationRequest"]]:
        """A request for each cell of the rate card."""
        kept = self.policy.model_dump(include={"state", "year", "age_basis"})
        policies = [
            Policy(age=age, **kept) for age in (self.rate_card.ages if self.rate_card else ())
        ]
        return [
            (name, self.model_copy(update={"product": product, "policy": policy}))
            for name, product in self._products.items()
            for policy in policies
        ]


def _size(request: ValuationRequest, report: Report) -> Size:
    states, flows = request.model.schedule.states, len(request.product.cash_flows)
    report.limits.check("max_states", len(states.names), "states", "/model")
    card = request.rate_card if report.wants("rate_card") else None
    for index, age in enumerate(card.ages if card else ()):
        require_age(request.model.schedule, age, f"/rate_card/ages/{index}")
    count = len(card.ages) * (len(card.variants) + 1) if card else 0
    yearly = report.rows(
        reserves=states.living, expected_reserves=1, cash_flows=flows, incurred_claims=flows
    )
    return Size(
        years_of(request) * yearly + flows + count,
        work_of(request) * (1 + count),
        cells_of(request),
        further_seconds_of(request) * (1 + count),
    )


def _compute(cases: Sequence[Case[ValuationRequest]], report: Report) -> None:
    held = HeldPremium()
    by_year = report.wants("cash_flows") or report.wants("expected_reserves")
    incurred = report.wants("incurred_claims") or report.wants("open_claims")

    def value(batch: Sequence[Case[ValuationRequest]]) -> None:
        request = batch[0].request
        steps, reserves = request.steps_per_year, report.wants("reserves")
        wanted = {"by_year": by_year or incurred, "reserves": reserves, "incurred": incurred}
        for solved in solve(batch, steps, report.limits, **wanted):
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

    in_batches(cases, shape_of, cells_of, value)
    if report.wants("rate_card"):
        _rate_card(cases, report)


def _report(solved: Solved, premium: Array, report: Report) -> None:
    cases, contract, values = solved.lives.cases, solved.lives.contract, solved.values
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
    incurred = incurred_claims(solved.lives, solved.parts, solved.policy)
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
    contract, states = solved.lives.contract, {"state": solved.lives.schedule.states.living_names}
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
        replace(case, request=request) for case in cases for _, request in cells[id(case.request)]
    ]
    priced = [replace(case, index=index) for index, case in enumerate(priced)]
    columns: dict[str, Array] = {}

    def price(batch: Sequence[Case[ValuationRequest]]) -> None:
        request = batch[0].request
        try:
            for solved in solve(batch, request.steps_per_year, report.limits):
                premium = solved.premium(request.target_loss_ratio)
                contract, values = solved.lives.contract, solved.at(premium).values
                for name, column in summary(contract, values, premium).items():
                    places = [case.index for case in solved.lives.cases]
                    columns.setdefault(name, np.empty(len(priced)))[places] = column
        except InvalidRequestError as error:
            where = f"in the variant {variants[id(request)]!r}"
            if len({case.request.policy.age for case in batch}) == 1:
                where += f" at age {request.policy.age:g}"
            raise type(error)(f"{where}, {error.detail}", "/rate_card") from None

    in_batches(priced, shape_of, cells_of, price)
    if priced:
        names = labels([variants[id(case.request)] for case in priced])
        ages = np.array([case.request.policy.age for case in priced])
        report.add("rate_card", priced, variant=names, age=ages, **columns)


_RESERVES = dict.fromkeys(("reserve", "reserve_lower", "reserve_upper"), "premiums_value")

VALUATIONS = Calculation(
    name="valuations",
    title="Policy pricing and reserves",
    summary="Premiums, cash flows and reserves for a policy",
    request=ValuationRequest,
    tables=(
        TableSpec("summary", Price, uncertain=("premium", "reserve"), residuals=_RESERVES),
        TableSpec("present_values", PresentValue, ("cash_flow",), uncertain=("value",)),
        TableSpec("reserves", Reserve, ("time", "state"), uncertain=("value",)),
        TableSpec("expected_reserves", ExpectedReserve, ("time",), uncertain=("value",)),
        TableSpec("cash_flows", ExpectedCashFlow, ("time", "cash_flow"), uncertain=("value",)),
        TableSpec(
            "incurred_claims",
            IncurredClaims,
            ("time", "cash_flow"),
            usual=False,
            uncertain=("value",),
        ),
        TableSpec("open_claims", OpenClaims, ("cash_flow",), usual=False, uncertain=("value",)),
        TableSpec(
            "rate_card",
            CardPrice,
            ("variant", "age"),
            uncertain=("premium", "reserve"),
            residuals=_RESERVES,
        ),
    ),
    charts=(
        Chart(
            "lines",
            "Reserves by state",
            "reserves",
            "time",
            ("value",),
            "Currency units",
            "scenario",
            "state",
        ),
        Chart(
            "lines",
            "Expected cash flows",
            "cash_flows",
            "time",
            ("value",),
            "Currency units a year",
            "cash_flow",
            "scenario",
        ),
        Chart(
            "lines",
            "Rate card",
            "rate_card",
            "age",
            ("premium",),
            "Currency units a year",
            "variant",
            "scenario",
        ),
        tornado("Sensitivity of the premium", "summary", "premium", "Currency units a year"),
        tornado("Sensitivity of the reserve", "summary", "reserve", "Currency units"),
    ),
    headline=Headline(
        figures(
            "summary",
            *("premium", "reserve", "benefits_value", "expenses_value"),
            *("premiums_value", "loss_ratio"),
        ),
        (
            "The premium is {premium} a year. ",
            "The benefits are worth {benefits_value} and the expenses {expenses_value}. ",
            "The reserve is {reserve}",
        ),
    ),
    size=_size,
    compute=_compute,
    targets=("model", "lapse"),
    example=EXAMPLE,
)
