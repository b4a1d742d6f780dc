"""The definition of a rate review: its tables, charts, headline and example."""

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Headline, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.insurance.rate_reviews.compute import review_batch, shape_of, size_of
from sojourn.calculations.insurance.rate_reviews.request import RateReviewRequest
from sojourn.calculations.insurance.rate_reviews.tables import (
    ExhibitYear,
    IncreasePhase,
    Review,
    ReviewYear,
)

RATE_REVIEWS = Calculation(
    name="rate-reviews",
    title="Rate review",
    summary="The lifetime loss ratio, and the largest supported premium increase",
    request=RateReviewRequest,
    tables=(
        TableSpec("summary", Review, residuals={"margin": "claims_value"}),
        TableSpec("years", ReviewYear, ("year",)),
        TableSpec("exhibit", ExhibitYear, ("year",), usual=False),
        TableSpec("phases", IncreasePhase, ("from_year",), usual=False),
    ),
    charts=(
        Chart(
            "lines",
            "Premiums and claims",
            table="years",
            x="year",
            y=("premium", "premium_after_increase", "claims"),
            unit="Currency units a year",
            panels="scenario",
        ),
        tornado(
            "Sensitivity of the largest increase",
            "summary",
            "maximum_increase",
            "Share of the premium",
        ),
    ),
    headline=Headline(
        figures("summary", "lifetime_loss_ratio", "maximum_increase"),
        (
            "The lifetime loss ratio is {lifetime_loss_ratio}",
            ", and the largest increase that it supports is {maximum_increase}",
        ),
    ),
    size=size_of,
    compute=lambda cases, report: in_batches(
        cases, shape_of, lambda _: 4_000, lambda batch: review_batch(batch, report)
    ),
    targets=(),
    example={
        "interest": 0.04,
        "history": [
            {"year": 2025, "premium": 1000, "claims": 400},
            {"year": 2026, "premium": 950, "claims": 550},
        ],
        "projection": [
            {"year": 2027, "premium": 900, "claims": 800},
            {"year": 2028, "premium": 850, "claims": 1100},
        ],
    },
)
