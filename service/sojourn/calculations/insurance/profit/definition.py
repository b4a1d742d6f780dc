"""The definition of a profit test: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Headline, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.insurance.policy.request import EXAMPLE
from sojourn.calculations.insurance.profit.compute import compute, size_of
from sojourn.calculations.insurance.profit.request import ProfitTestRequest
from sojourn.calculations.insurance.profit.tables import ProfitSummary, ProfitYear

_DIFFERENCES = ("interest", "increase_in_reserve", "profit", "present_value")

PROFIT_TESTS = Calculation(
    name="profit-tests",
    title="Profit test",
    summary="A policy's profit by year, its value and margin, and the premium for a margin",
    request=ProfitTestRequest,
    tables=(
        TableSpec(
            "summary", ProfitSummary, residuals={"present_value": "premiums_value", "margin": None}
        ),
        TableSpec(
            "years",
            ProfitYear,
            ("time",),
            residuals=dict.fromkeys((*_DIFFERENCES, "cumulative_present_value"), "reserve"),
        ),
    ),
    charts=(
        Chart(
            "lines",
            "Profit by year",
            table="years",
            x="time",
            y=("profit",),
            unit="Currency units",
            series="scenario",
        ),
        Chart(
            "lines",
            "Discounted profit so far",
            table="years",
            x="time",
            y=("cumulative_present_value",),
            unit="Currency units",
            series="scenario",
        ),
        Chart(
            "lines",
            "Reserve held",
            table="years",
            x="time",
            y=("reserve",),
            unit="Currency units",
            series="scenario",
        ),
        tornado("Sensitivity of the profit", "summary", "present_value", "Currency units"),
    ),
    headline=Headline(
        figures("summary", "premium", "present_value", "margin", "rate_of_return"),
        (
            "The profit is worth {present_value}",
            ", or {margin} of the premiums",
            ", a return of {rate_of_return} a year",
        ),
    ),
    size=size_of,
    compute=compute,
    targets=("model", "lapse", "reserve_basis.model", "reserve_basis.lapse"),
    example=EXAMPLE
    | {
        "risk_discount_rate": 0.08,
        "target_margin": 0.05,
        "reserve_method": "net_premium",
        "reserve_basis": {
            "model": EXAMPLE["model"],
            "interest": 0.03,
            "margins": [{"from": "healthy", "to": "disabled", "multiply": 1.1}],
        },
    },
)
