"""A product's prices as a rate manual, and how well its rounded rates meet the target."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.groups import grouped
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import labels
from sojourn.calculations.insurance.policy.sizes import Sizes
from sojourn.calculations.pricing.manuals.cells import Cells, new_policy
from sojourn.calculations.pricing.manuals.layout import Layout, laid_out
from sojourn.calculations.pricing.manuals.request import RateManualRequest
from sojourn.calculations.pricing.one_applicant import steps_of
from sojourn.core.arrays import Array
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.compiled.processes import require_age
from sojourn.parameters.compiled.rate_grid import AGE, in_words
from sojourn.parameters.types.rate_manual import RateManual

_LARGE_ERROR = 0.05
_SOLVINGS = 2
_SOLVINGS_FOR_A_MARGIN = 7


def compute(cases: Sequence[Case[RateManualRequest]], report: Report) -> None:
    def price(case: Case[RateManualRequest]) -> None:
        request, cells = case.request, Cells(case, report.limits)
        needed = cells.needed()
        layout = _layout(request, cells, needed)
        if case.index == 0:
            report.product = layout.manual
        manual = report.product if request.premium_basis == "base" else layout.manual
        assert isinstance(manual, RateManual)
        quoted = _quoted(manual, request, cells)
        errors = {
            "error": quoted / needed - 1,
            "factoring_error": (layout.rates * _units(request) + request.terms.fee) / needed - 1,
        }
        worst = {f"worst_{name}": own[np.abs(own).argmax()] for name, own in errors.items()}
        ratios = cells.loss_ratios(quoted)
        columns = {
            name: labels([in_words(c[name]) for c in cells.applicants])
            for name in request.attributes
        }
        report.add(
            "cells",
            [case],
            {AGE: np.array([cell[AGE] for cell in cells.applicants])},
            group=grouped(columns, len(needed)).of_rows,
            needed=needed,
            premium=quoted,
            loss_ratio=ratios,
            **errors,
            **columns,
        )
        extremes = {"lowest_loss_ratio": ratios.min(), "highest_loss_ratio": ratios.max()}
        report.add("summary", [case], cells=len(needed), **worst, **extremes)
        if manual is layout.manual:
            _warn_of_gaps(case, cells, errors["error"])

    one_by_one(cases, price)


def _units(request: RateManualRequest) -> float:
    units = request.terms.units
    return request.priced_amount / units.per if units and request.priced_amount else 1.0


def _layout(request: RateManualRequest, cells: Cells, needed: Array) -> Layout:
    rates = (needed - request.terms.fee) / _units(request)
    lowest = int(rates.argmin())
    where = f"for {cells.described(lowest)}, a premium of {needed[lowest]:,.2f} is needed"
    if rates[lowest] <= 0:
        pointer = "/terms/fee" if request.terms.fee else "/product"
        raise CalculationFailedError(f"{where}, which leaves no rate beside the fee", pointer)
    layout = laid_out(request, cells.applicants, rates)
    if any(0 in table.values for table in (layout.manual.rates, *layout.manual.factors)):
        raise CalculationFailedError(f"{where}, and a rate or factor rounds to 0", "/rate_decimals")
    return layout


def _quoted(manual: RateManual, request: RateManualRequest, cells: Cells) -> Array:
    """As a quote finds them, but whoever is eligible."""
    fields: dict[str, Any] = {name: getattr(manual, name) for name in RateManual.model_fields}
    del fields["eligibility"]
    manual = RateManual.model_construct(**fields)
    cover = {manual.units.attribute: request.priced_amount} if manual.units else {}
    mode = next(iter(manual.modes))
    try:
        quotes = [steps_of(manual, cell | cover, date.min, mode) for cell in cells.applicants]
    except InvalidRequestError as error:
        raise InvalidRequestError(
            f"in the base's manual, {error.detail}", "/premium_basis"
        ) from None
    return np.array([float(premium.amount) for *_, premium, _ in quotes])


def _warn_of_gaps(case: Case[RateManualRequest], cells: Cells, errors: Array) -> None:
    request, worst = case.request, int(np.abs(errors).argmax())
    if abs(errors[worst]) > _LARGE_ERROR:
        case.warn(
            "manual_inexact",
            f"the manual's premium is {errors[worst]:+.1%} from the one needed for "
            f"{cells.described(worst)}: use fewer factors, narrower bands or more decimals",
        )
    premium = request.product.cash_flows[request.product.unknown or 0]
    if len(request.terms.modes) > 1 and (premium.frequency, premium.timing) != (1, "advance"):
        case.warn(
            "modes_loaded_twice",
            "the premium is priced as paid through the year, and the modes' factors then load it "
            "again: price it yearly in advance, unless that is meant",
        )
    if request.terms.units and any(flow.per_policy for flow in request.product.cash_flows):
        case.warn(
            "priced_amount_only",
            "cash flows per policy are spread over the units, so the target is met only at "
            f"priced_amount, {request.priced_amount:g}",
        )


def size_of(request: RateManualRequest, report: Report) -> Size:
    for index, basis in enumerate(request.bases):
        schedule = basis.model.schedule
        report.limits.check(
            "max_states", len(schedule.states.names), "states", f"/bases/{index}/model"
        )
        require_age(schedule, request.ages.from_, "/ages/from")
        require_age(schedule, request.ages.to, "/ages/to")
    middle = (request.ages.from_ + request.ages.to) // 2
    sizes = [
        Sizes(new_policy(request, request.bases[0], product, middle))
        for product in request.products.values()
    ]
    each = request.count / len(sizes)
    each *= _SOLVINGS if request.target_margin is None else _SOLVINGS_FOR_A_MARGIN
    return Size(
        request.count + 1,
        each * sum(size.work for size in sizes),
        max(size.cells for size in sizes),
        each * sum(size.further_seconds for size in sizes),
    )
