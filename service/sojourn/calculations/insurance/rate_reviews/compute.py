"""A block's lifetime loss ratio, and the largest premium increase that its claims support."""

from collections.abc import Hashable, Sequence

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_percentage
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.insurance.portfolio.sizes import work_of
from sojourn.calculations.insurance.rate_reviews.of_portfolio import review
from sojourn.calculations.insurance.rate_reviews.request import RateReviewRequest
from sojourn.calculations.insurance.rate_reviews.rule import excess_claims, shares_of
from sojourn.errors import CalculationFailedError
from sojourn.parameters.types.assumptions import rates_of
from sojourn.parameters.types.block_projection import BlockProjection

_SAME_RATE = 1e-6


def shape_of(request: RateReviewRequest) -> Hashable:
    return (
        id(request)
        if request.portfolio
        else (request.first_year, len(request.history), len(request.future))
    )


def _warn_of_projection(case: Case[RateReviewRequest]) -> None:
    request, run = case.request, case.request.projection or case.request.portfolio
    if run is None or isinstance(run, list):
        return
    if (given := run.year) != request.first_year:
        case.warn(
            "projection_year_assumed",
            "the projection is taken to start at the beginning of year "
            f"{request.first_year}, and the "
            + ("run gave no year" if given is None else f"run was valued at {given:g}"),
        )
    if isinstance(run, BlockProjection):
        rates = run.interest or []
    else:
        rates = sorted({rate for basis in run.bases for rate in rates_of(basis.interest)})
    if any(abs(rate - request.interest) > _SAME_RATE for rate in rates):
        case.warn(
            "interest_differs",
            f"the projection's claims are discounted to their onset at "
            f"{' and '.join(f'{rate:.2%}' for rate in rates)}, and everything else at "
            f"{request.interest:.2%}: value the portfolio at the review's rate",
        )
    elif not rates and isinstance(run, BlockProjection) and run.is_from_a_run:
        case.warn(
            "interest_differs",
            "the run does not say at what rate its claims are discounted to their onset: if that "
            f"was not {request.interest:.2%}, value the portfolio again",
        )
    if request.added_fraction is None and request.added_now:
        case.warn(
            "added_fraction_assumed",
            f"earlier increases are taken to be {request.added_now:.1%} of the "
            "projected premiums, as in the last year of the history: give added_fraction",
        )


def review_batch(cases: Sequence[Case[RateReviewRequest]], report: Report) -> None:
    requests = [case.request for case in cases]
    now = cases[0].request.first_year
    for case in cases:
        warn_of_percentage(case.warn, "interest", case.request.interest)
        _warn_of_projection(case)
    if requests[0].portfolio:
        for case in cases:
            review(case, report)
        return
    amounts = [
        [(y.year, y.premium, y.added_premium, y.claims) for y in r.history + r.future]
        for r in requests
    ]
    years, premium, added, claims = np.moveaxis(np.array(amounts), -1, 0)
    interest, original_share, added_share, effective, factor = np.array(
        [(r.interest, *shares_of(r), r.effective_year or now, r.claims_factor) for r in requests]
    ).T
    claims = claims * np.where(years >= now, factor[:, None], 1)
    worth = (1 + interest[:, None]) ** (now - years - 0.5)
    open_to_increase = premium * (years >= effective[:, None])
    claims_value, premium_value, added_value, base_value = (
        (part * worth).sum(axis=1) for part in (claims, premium, added, open_to_increase)
    )
    claims_value -= [excess_claims(case, own) for case, own in zip(cases, worth, strict=True)]
    if not base_value.all():
        raise CalculationFailedError(
            "no premium is projected to which an increase could apply", "/projection"
        )
    margin = (
        claims_value - original_share * (premium_value - added_value) - added_share * added_value
    )
    increase = np.maximum(margin, 0) / (added_share * base_value)
    report.add(
        "summary",
        cases,
        lifetime_loss_ratio=claims_value / premium_value,
        maximum_increase=increase,
        loss_ratio_after_increase=claims_value / (premium_value + increase * base_value),
        claims_value=claims_value,
        original_premium_value=premium_value - added_value,
        added_premium_value=added_value,
        margin=margin,
    )
    report.add(
        "years",
        cases,
        {"year": years[0]},
        premium=premium,
        premium_after_increase=premium + increase[:, None] * open_to_increase,
        claims=claims,
        value_factor=worth,
    )


def size_of(request: RateReviewRequest, report: Report) -> Size:
    years = len(request.history) + len(request.future)
    if request.portfolio:
        more = [*(request.portfolio.rate_increases or ()), *request.phased(0)]
        work = work_of(request.portfolio.model_copy(update={"rate_increases": more}))
        return Size(500, 2 * work, 10 * len(request.portfolio.policies.frame))
    return Size(1 + report.rows(years=years), 50 * years, 10 * years)
