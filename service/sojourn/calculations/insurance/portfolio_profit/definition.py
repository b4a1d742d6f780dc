"""The definition of a portfolio's profit test: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Headline, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.insurance.portfolio.request import EXAMPLE_PORTFOLIO
from sojourn.calculations.insurance.portfolio_profit.compute import compute, margin_of, size_of
from sojourn.calculations.insurance.portfolio_profit.request import PortfolioProfitRequest
from sojourn.calculations.insurance.portfolio_profit.tables import (
    GroupProfit,
    GroupProfitYear,
    PortfolioProfit,
)

_MIX = [
    {"id": sex, "age": 60, "count": count, "premium": premium, "attributes": {"sex": sex}}
    for sex, count, premium in (("female", 600, 6_000), ("male", 400, 4_000))
]
_DIFFERENCES = ("interest", "increase_in_reserve", "profit", "present_value")
_WORTH: dict[str, str | None] = {"present_value": "premiums_value", "margin": None}

PORTFOLIO_PROFIT_TESTS = Calculation(
    name="portfolio-profit-tests",
    title="Profit test of a portfolio",
    summary="The profit of a block, or of a mix of new business, by year and group",
    request=PortfolioProfitRequest,
    tables=(
        TableSpec("summary", PortfolioProfit, residuals=_WORTH),
        TableSpec(
            "groups",
            GroupProfit,
            ("group",),
            by_group=True,
            from_totals=margin_of,
            residuals=_WORTH,
        ),
        TableSpec(
            "years",
            GroupProfitYear,
            ("group", "time"),
            by_group=True,
            residuals=dict.fromkeys(_DIFFERENCES, "benefits"),
        ),
    ),
    charts=(
        Chart(
            "lines",
            "Profit by year",
            "years",
            "time",
            ("profit",),
            "Currency units",
            "scenario",
            summed="group",
        ),
    ),
    headline=Headline(
        figures("summary", "present_value", "margin", "rate_of_return", "policies"),
        ("The profits are worth {present_value}", ", a margin of {margin}"),
    ),
    size=size_of,
    compute=compute,
    targets=("model", "lapse"),
    example={
        "portfolio": EXAMPLE_PORTFOLIO | {"policies": {"type": "policies", "rows": _MIX}},
        "risk_discount_rate": 0.08,
        "acquisition_expense": 1_500,
        "reserve_floor": 0,
    },
)
