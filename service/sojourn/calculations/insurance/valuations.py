"""Premiums, present values, cash flows and reserves for one policy, and rate cards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Axis, Row, TableSpec, labels
from sojourn.calculations.engine.uncertainty import Bounded, UncertainRequest
from sojourn.calculations.insurance.lives import shape_of
from sojourn.calculations.insurance.premiums import solve_premium, summary, yearly_premium
from sojourn.calculations.insurance.request import ContractRequest, Policy
from sojourn.calculations.insurance.solver import Solved, solve
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.errors import InvalidRequestError
from sojourn.parameters.processes import require_age
from sojourn.parameters.product import Product
from sojourn.parameters.scenarios import BASE, merge_patch
from sojourn.parameters.schedule import LawSchedule
from sojourn.parameters.schema import Age, FieldError, Name, Schema, require_distinct
from sojourn.parameters.validation import validate_part


class ProductVariant(Schema):
    name: Name
    """Names the variant in the rate card. `base` is the product as given."""
    product: dict[str, Any]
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


class Price(Row):
    """The price, and the present values behind it, at the valuation date."""

    premium: float
    """The yearly amount in the first policy year: as solved for, or else the sum of those given."""
    net_premium: float | None
    """The yearly amount that would pay for the benefits alone; null if no premium is due."""
    loss_ratio: float | None
    """The value of benefits over the value of premiums; null if no premium is due."""
    premiums_value: float
    """The present value of future premiums."""
    benefits_value: float
    """The present value of future benefits."""
    expenses_value: float
    """The present value of future expenses."""
    reserve: float
    """Benefits and expenses less premiums, for this policy as it stands."""
    premium_lower: float | None = None
    """With `uncertainty`: the lower end of the premium's interval."""
    premium_upper: float | None = None
    """Its upper end."""
    reserve_lower: float | None = None
    """With `uncertainty`: the lower end of the reserve's interval."""
    reserve_upper: float | None = None
    """Its upper end."""


class CardPrice(Price):
    """The price of a new policy."""

    variant: str
    """The product variant."""
    age: float
    """The issue age, in years."""


class PresentValue(Bounded):
    """What each cash flow is worth at the valuation date."""

    cash_flow: str
    """The cash flow's name."""
    value: float
    """Its expected present value, which is positive for premiums too."""


class _AtTime(Bounded):
    time: float
    """Years from the valuation date: 0, and then each policy anniversary."""


class Reserve(_AtTime):
    """Given the state, just before payments in advance: for a claim just begun, with nothing
    used."""

    state: str
    """A living state."""
    value: float
    """Benefits and expenses less premiums, valued at that time."""


class ExpectedReserve(_AtTime):
    """The average over all that may have happened by then, deaths and lapses included."""

    value: float
    """Per policy at the valuation date, valued at that time."""


class ExpectedCashFlow(_AtTime):
    """Payments in the policy year that starts at `time`, with those in arrears at its end."""

    cash_flow: str
    """The cash flow's name."""
    value: float
    """Expected payments, not discounted."""
    present_value: float
    """Their value at the valuation date."""


def _years(request: ContractRequest) -> float:
    left = (request.product.term or np.inf) - request.policy.years_in_force
    return max(min(left, max(request.model.schedule.end_age, 120) + 20 - request.policy.age), 1) + 1


def cells_of(request: ContractRequest) -> float:
    """In one valuation's largest array, roughly."""
    schedule, flows = request.model.schedule, request.product.cash_flows
    bands = len(schedule.durations) + len(request.termination.rows if request.termination else ())
    monthly = bands > 1 or any(flow.has_claim_terms or flow.frequency > 1 for flow in flows)
    memory = max(flow.elimination_days / 365 + (flow.benefit_years or 0) for flow in flows)
    width = max((2 * len(schedule.states.names) + len(flows)) ** 2 * (4 * bands - 3), 100 * memory)
    return _years(request) * (12 if monthly else 1) * width


def work_of(request: ContractRequest) -> float:
    pool = max((flow.lifetime_years or 0) / flow.utilisation for flow in request.product.cash_flows)
    return cells_of(request) * (
        (6 if isinstance(request.model.schedule, LawSchedule) else 1) + pool
    )


def _size(request: ValuationRequest, report: Report) -> Size:
    states, flows = request.model.schedule.states, len(request.product.cash_flows)
    report.limits.check("max_states", len(states.names), "states", "/model")
    card = request.rate_card if report.wants("rate_card") else None
    for index, age in enumerate(card.ages if card else ()):
        require_age(request.model.schedule, age, f"/rate_card/ages/{index}")
    count = len(card.ages) * (len(card.variants) + 1) if card else 0
    yearly = report.rows(reserves=states.living, expected_reserves=1, cash_flows=flows)
    return Size(
        _years(request) * yearly + flows + count, work_of(request) * (1 + count), cells_of(request)
    )


def _compute(cases: Sequence[Case[ValuationRequest]], report: Report) -> None:
    base_premium: list[float] = []
    by_year = report.wants("cash_flows") or report.wants("expected_reserves")

    def value(batch: Sequence[Case[ValuationRequest]]) -> None:
        request = batch[0].request
        steps, reserves = request.steps_per_year, report.wants("reserves")
        for solved in solve(batch, steps, report.limits, by_year, reserves):
            contract, values = solved.lives.contract, solved.values
            held = np.array(
                [request.premium_basis == "base" and c.index > 0 for c in solved.lives.cases]
            )
            premium = np.zeros(len(values))
            premium[~held] = solve_premium(contract, values[~held], request.target_loss_ratio)
            if solved.lives.cases[0].index == 0:
                base_premium.append(yearly_premium(contract, premium)[0])
            premium[held] = base_premium[0] if held.any() else 0
            if contract.product.unknown is None:
                premium[:] = 0
            elif solved.lives.start:
                for index in np.flatnonzero(~held).tolist():
                    solved.lives.cases[index].warn(
                        "premium_solved_in_force",
                        "the premium was solved at the valuation date, not at issue: give its "
                        "amount to value a policy in force",
                    )
            _report(solved, premium, report)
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
    paid, discounted = solved.by_policy_year() @ contract.weights(premium)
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
    if term := solved.lives.contract.product.term:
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
                contract, values = solved.lives.contract, solved.values
                premium = solve_premium(contract, values, request.target_loss_ratio)
                for name, column in summary(contract, values, premium).items():
                    places = [case.index for case in solved.lives.cases]
                    columns.setdefault(name, np.empty(len(priced)))[places] = column
        except InvalidRequestError as error:
            variant = variants[id(request)]
            raise type(error)(f"in the variant {variant!r}, {error.detail}", "/rate_card") from None

    in_batches(priced, shape_of, cells_of, price)
    if priced:
        names = labels([variants[id(case.request)] for case in priced])
        ages = np.array([case.request.policy.age for case in priced])
        report.add("rate_card", priced, variant=names, age=ages, **columns)


EXAMPLE: dict[str, Any] = {
    "model": {"ref": "builtin.hrs-female"},
    "interest": 0.04,
    "policy": {"age": 60, "state": "healthy"},
    "product": {
        "type": "product",
        "cash_flows": [
            {
                "name": "premium",
                "kind": "premium",
                "in_states": ["healthy"],
                "timing": "advance",
                "frequency": 12,
            },
            {
                "name": "care",
                "kind": "benefit",
                "in_states": ["disabled"],
                "amount": 60_000,
                "elimination_days": 90,
                "lifetime_years": 3,
            },
        ],
    },
}

_RESERVES = dict.fromkeys(("reserve", "reserve_lower", "reserve_upper"), "premiums_value")

VALUATIONS = Calculation(
    name="valuations",
    summary="Premiums, cash flows and reserves for a policy",
    request=ValuationRequest,
    tables=(
        TableSpec("summary", Price, uncertain=("premium", "reserve"), residuals=_RESERVES),
        TableSpec("present_values", PresentValue, ("cash_flow",), uncertain=("value",)),
        TableSpec("reserves", Reserve, ("time", "state"), uncertain=("value",)),
        TableSpec("expected_reserves", ExpectedReserve, ("time",), uncertain=("value",)),
        TableSpec("cash_flows", ExpectedCashFlow, ("time", "cash_flow"), uncertain=("value",)),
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
    size=_size,
    compute=_compute,
    targets=("model", "lapse"),
    example=EXAMPLE,
)
