"""The definition of a simulation: its tables, charts, headline and example."""

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Figure, Headline, figures
from sojourn.calculations.engine.tables import IN_MONEY, TableSpec
from sojourn.calculations.insurance.policy.request import EXAMPLE
from sojourn.calculations.insurance.simulations.compute import simulate_case, size_of
from sojourn.calculations.insurance.simulations.request import SimulationRequest
from sojourn.calculations.insurance.simulations.tables import (
    Distribution,
    Quantile,
    SimulatedPrice,
    SimulatedValue,
)

SIMULATIONS = Calculation(
    name="simulations",
    title="Policy simulation",
    summary="The distribution of a policy's cost and of time in care",
    request=SimulationRequest,
    tables=(
        TableSpec("distributions", Distribution, ("quantity",)),
        TableSpec("summary", SimulatedPrice),
        TableSpec("present_values", SimulatedValue, ("cash_flow",)),
        TableSpec("quantiles", Quantile, ("quantity", "probability")),
    ),
    charts=(
        Chart(
            "lines",
            "Quantiles",
            table="quantiles",
            x="probability",
            y=("value",),
            unit="Currency units; years for time in care",
            series="scenario",
            panels="quantity",
        ),
        Chart(
            "bars",
            "Present values",
            table="present_values",
            x="cash_flow",
            y=("value",),
            unit="Currency units",
            series="scenario",
        ),
    ),
    headline=Headline(
        (
            Figure("benefits_value", "distributions", "mean", meaning=IN_MONEY),
            Figure("standard_deviation", "distributions", "standard_deviation", meaning=IN_MONEY),
            Figure("tail_mean", "distributions", "tail_mean", meaning=IN_MONEY),
            *figures("summary", "premium"),
        ),
        (
            "The benefits are worth {benefits_value} on average, with a standard deviation of ",
            "{standard_deviation} between lives",
        ),
    ),
    size=size_of,
    # The paths are the batch: each scenario's fill memory by themselves.
    compute=lambda cases, report: one_by_one(cases, lambda case: simulate_case([case], report)),
    targets=("model", "lapse", "partner.model"),
    example=EXAMPLE | {"paths": 5_000},
)
