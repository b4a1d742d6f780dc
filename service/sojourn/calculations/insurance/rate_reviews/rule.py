"""The rule that an increase must meet: which claims count, and what they must cover."""

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.rate_reviews.request import RateReviewRequest
from sojourn.core.arrays import Array


def shares_of(request: RateReviewRequest) -> tuple[float, float]:
    """Of the original premium, and of that from increases."""
    ratio = request.target_loss_ratio
    return ratio or request.original_share, ratio or request.added_share


def excess_claims(case: Case[RateReviewRequest], worth: Array) -> float:
    """The value by which past claims exceed those expected, and so do not count."""
    given = case.request.history
    beyond = [row.claims - row.expected_claims for row in given if row.expected_claims is not None]
    return max(float(worth[: len(beyond)] @ beyond), 0)
