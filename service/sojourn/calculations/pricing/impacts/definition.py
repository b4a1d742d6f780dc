"""The definition of a rate impact: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Headline, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.pricing.impacts.compute import change_of, compute, size_of
from sojourn.calculations.pricing.impacts.request import RateImpactRequest
from sojourn.calculations.pricing.impacts.tables import (
    ApplicantImpact,
    ChangeBand,
    GroupImpact,
    Impact,
    LostReason,
)
from sojourn.calculations.pricing.request import EXAMPLE_MANUAL

_RATES = EXAMPLE_MANUAL["rates"]

RATE_IMPACTS = Calculation(
    name="rate-impacts",
    title="Rate impact",
    summary="What a new version of a rate manual would do to applicants' premiums",
    request=RateImpactRequest,
    tables=(
        TableSpec("summary", Impact),
        TableSpec(
            "groups", GroupImpact, ("group",), by_group=True, grouped=True, from_totals=change_of
        ),
        TableSpec("spread", ChangeBand, ("band",)),
        TableSpec("lost", LostReason, ("reason",)),
        TableSpec("applicants", ApplicantImpact, ("row",), personal=True),
    ),
    charts=(
        Chart("bars", "The spread of changes", "spread", "band", ("share",), "Of applicants"),
        Chart("bars", "Change by group", "groups", "group", ("change",), "Of premium"),
    ),
    headline=Headline(
        figures("summary", "change", "premium_before", "premium_after", "lost"),
        (
            "Premiums change by {change}, from {premium_before} to {premium_after}. ",
            "Applicants who can no longer be quoted: {lost}",
        ),
    ),
    size=size_of,
    compute=compute,
    targets=(),
    example={
        "manual": EXAMPLE_MANUAL,
        "proposed": EXAMPLE_MANUAL
        | {
            "rates": _RATES
            | {"rows": [row | {"value": round(row["value"] * 1.08, 2)} for row in _RATES["rows"]]},
            "eligibility": {"age": {"to": 62}},
        },
        "date": "2027-01-15",
        "applicants": {
            "type": "applicants",
            "rows": [
                {"age": age, "attributes": {"sex": sex, "daily_benefit": 150, "class": "standard"}}
                for age in (55, 57, 59, 61, 63)
                for sex in ("female", "male")
            ],
        },
        "group_by": ["sex"],
    },
)
