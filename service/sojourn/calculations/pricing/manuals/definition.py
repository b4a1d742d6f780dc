"""The definition of pricing a manual: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Headline, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.pricing.manuals.compute import compute, size_of
from sojourn.calculations.pricing.manuals.request import RateManualRequest
from sojourn.calculations.pricing.manuals.tables import ManualCell, ManualSummary

RATE_MANUALS = Calculation(
    name="rate-manuals",
    title="Rate manual",
    summary="A product priced over ages, classes and options, as a manual to quote from",
    request=RateManualRequest,
    tables=(
        TableSpec(
            "summary",
            ManualSummary,
            residuals=dict.fromkeys(("worst_error", "worst_factoring_error")),
        ),
        TableSpec(
            "cells",
            ManualCell,
            ("group", "age"),
            grouped=True,
            residuals=dict.fromkeys(("error", "factoring_error")),
        ),
    ),
    charts=(
        Chart("lines", "Premiums", "cells", "age", ("premium",), "A year", series="group"),
        Chart("lines", "Loss ratios", "cells", "age", ("loss_ratio",), "Loss ratio", "group"),
    ),
    headline=Headline(
        figures(
            "summary", "lowest_loss_ratio", "highest_loss_ratio", "worst_factoring_error", "cells"
        ),
        (
            "At the manual's rates, the loss ratios of its {cells} cells run from "
            "{lowest_loss_ratio} to {highest_loss_ratio}",
            ". The worst error from factoring is {worst_factoring_error}",
        ),
    ),
    leading=(Layout("Yearly premiums by age at issue", "cells", "age", "group", "premium"),),
    size=size_of,
    compute=compute,
    targets=("model", "lapse"),
    makes=("rate_manual",),
    example={
        "product": {
            "type": "product",
            "cash_flows": [
                {
                    "name": "premium",
                    "kind": "premium",
                    "in_states": ["healthy"],
                    "timing": "advance",
                },
                {
                    "name": "care",
                    "kind": "benefit",
                    "in_states": ["disabled"],
                    "amount": 36_525,
                    "elimination_days": 90,
                    "lifetime_years": 3,
                },
            ],
        },
        "ages": {"from": 55, "to": 69},
        "bases": [
            {
                "name": sex,
                "when": {"sex": sex},
                "model": {"ref": f"builtin.hrs-{sex}"},
                "interest": 0.04,
            }
            for sex in ("female", "male")
        ],
        "options": [
            {
                "name": "elimination",
                "choices": [
                    {"value": 90},
                    {
                        "value": 30,
                        "product": {"cash_flows": [{"name": "care", "elimination_days": 30}]},
                    },
                ],
            }
        ],
        "target_loss_ratio": 0.65,
        "terms": {
            "age_rule": "nearest_birthday",
            "units": {"attribute": "daily_benefit", "per": 10},
            "fee": 25,
            "modes": {"annual": 1, "monthly": 0.09},
        },
        "priced_amount": 100,
        "factors": ["elimination"],
    },
)
