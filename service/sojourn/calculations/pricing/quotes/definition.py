"""The definition of a quote: its tables, headline and example."""

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Figure, Headline, Named, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.pricing.quotes.compute import compute, size_of
from sojourn.calculations.pricing.quotes.request import QuoteRequest, is_of_one
from sojourn.calculations.pricing.quotes.tables import (
    Quote,
    QuotesSummary,
    QuoteStep,
    RejectedApplicant,
)
from sojourn.calculations.pricing.request import EXAMPLE_MANUAL

QUOTES = Calculation(
    name="quotes",
    title="Quote",
    summary="The filed premium for an applicant, from a rate manual",
    request=QuoteRequest,
    tables=(
        TableSpec("steps", QuoteStep, ("step",), usual=False, personal=True),
        TableSpec("summary", QuotesSummary, usual=False),
        TableSpec("quotes", Quote, ("id",), usual=False, personal=True),
        TableSpec("rejected", RejectedApplicant, ("row",), usual=False, personal=True),
    ),
    charts=(),
    headline=Headline(
        (
            Figure("premium", "steps", "amount", Named("step", "premium")),
            Figure("instalment", "steps", "amount", Named("step", "instalment")),
            *figures("summary", "quoted", "rejected", "total_premium"),
        ),
        (
            "The premium is {premium} a year, and each instalment is {instalment}",
            "Applicants quoted: {quoted}; rejected: {rejected}. ",
            "Their premiums are {total_premium} a year",
        ),
    ),
    size=size_of,
    compute=compute,
    targets=(),
    is_tiny=is_of_one,
    is_offer=True,
    example={
        "manual": EXAMPLE_MANUAL,
        "date": "2027-01-15",
        "mode": "monthly",
        "applicant": {
            "birth_date": "1966-05-01",
            "sex": "female",
            "daily_benefit": 150,
            "class": "preferred",
        },
    },
)
