"""The definition of a portfolio valuation: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart, Layout, tornado
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Headline, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.insurance.portfolio.compute import GAPS, compute, list_tasks, size_of
from sojourn.calculations.insurance.portfolio.request import EXAMPLE_PORTFOLIO, PortfolioRequest
from sojourn.calculations.insurance.portfolio.tables import (
    GroupCashFlow,
    GroupIncurredClaims,
    GroupOpenClaims,
    GroupValue,
    Holdings,
    PolicyValue,
    PortfolioSummary,
    ReconciliationLine,
    RejectedPolicy,
)

PORTFOLIO_VALUATIONS = Calculation(
    name="portfolio-valuations",
    title="Portfolio valuation",
    summary="A value for each policy in a file, with totals and cash flows by group",
    request=PortfolioRequest,
    makes=("block_projection",),
    tables=(
        TableSpec("summary", PortfolioSummary, residuals=GAPS),
        TableSpec("reconciliation", ReconciliationLine, ("item", "detail")),
        TableSpec("holdings", Holdings, ("group",), by_group=True),
        TableSpec("groups", GroupValue, ("group",), by_group=True),
        TableSpec("cash_flows", GroupCashFlow, ("group", "time", "kind"), by_group=True),
        TableSpec(
            "incurred_claims",
            GroupIncurredClaims,
            ("group", "time", "cash_flow"),
            usual=False,
            by_group=True,
        ),
        TableSpec(
            "open_claims", GroupOpenClaims, ("group", "cash_flow"), usual=False, by_group=True
        ),
        TableSpec("policies", PolicyValue, ("id",), personal=True),
        TableSpec("rejected", RejectedPolicy, ("row",), personal=True),
    ),
    charts=(
        Chart(
            "lines",
            "Expected cash flows",
            table="cash_flows",
            x="time",
            y=("value",),
            unit="Currency units a year",
            series="kind",
            panels="scenario",
            summed="group",
        ),
        Chart(
            "bars",
            "Reserve by group",
            table="groups",
            x="group",
            y=("reserve",),
            unit="Currency units",
            series="scenario",
        ),
        tornado("Sensitivity of the reserve", "summary", "reserve", "Currency units"),
    ),
    headline=Headline(
        figures("summary", "reserve", "policies", "rejected", "ended"),
        (
            "The reserve is {reserve}. Policies valued: {policies}; rejected: {rejected}",
            "; ended: {ended}",
        ),
    ),
    leading=(Layout("Reserves by group", "groups", "group", "scenario", "reserve"),),
    size=size_of,
    compute=compute,
    tasks=list_tasks,
    example=EXAMPLE_PORTFOLIO,
)
