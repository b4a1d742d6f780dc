"""The definition of a valuation: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart, Layout, tornado
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Clause, Headline, figures
from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.insurance.policy.request import EXAMPLE
from sojourn.calculations.insurance.valuations.compute import compute, size_of
from sojourn.calculations.insurance.valuations.request import ValuationRequest
from sojourn.calculations.insurance.valuations.tables import (
    CardPrice,
    ExpectedCashFlow,
    ExpectedReserve,
    IncurredClaims,
    OpenClaims,
    PresentValue,
    Price,
    Reserve,
)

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
        SOURCES,
    ),
    charts=(
        Chart(
            "lines",
            "Reserves by state",
            table="reserves",
            x="time",
            y=("value",),
            unit="Currency units",
            series="scenario",
            panels="state",
        ),
        Chart(
            "lines",
            "Expected cash flows",
            table="cash_flows",
            x="time",
            y=("value",),
            unit="Currency units a year",
            series="cash_flow",
            panels="scenario",
        ),
        Chart(
            "lines",
            "Rate card",
            table="rate_card",
            x="age",
            y=("premium",),
            unit="Currency units a year",
            series="variant",
            panels="scenario",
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
            Clause("The premium is {premium} a year. ", different=("premiums_value", "premium")),
            Clause("The premium is {premium} in all. ", same=("premium", "premiums_value")),
            "The benefits are worth {benefits_value} and the expenses {expenses_value}. ",
            "The reserve is {reserve}",
        ),
    ),
    leading=(
        Layout("Yearly premiums by age at issue", "rate_card", "age", "variant", "premium"),
        Layout("What each cash flow is worth", "present_values", "cash_flow", "scenario", "value"),
    ),
    size=size_of,
    compute=compute,
    targets=("model", "lapse"),
    example=EXAMPLE,
)
