"""The definition of a risk-factor fit: its tables, charts, headline and example."""

from typing import Any

from sojourn.calculations.ageing.risk_factor_fits.compute import fit_case, size_of
from sojourn.calculations.ageing.risk_factor_fits.request import RiskFitRequest
from sojourn.calculations.ageing.risk_factor_fits.tables import (
    DynamicsTerm,
    HazardTerm,
    RiskFitSummary,
)
from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.tables import TableSpec


def _illustrative_rows() -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for person in range(24):
        age, pressure = 60 + person % 6 * 4, 120 + person * 7 % 45
        waves = 1 + (person * 5) % 3 + (age < 70)
        for wave in range(waves):
            level = pressure + wave * (3 - (person + wave) % 5)
            rows.append(
                {
                    "id": person,
                    "time": 2 * wave,
                    "age": age + 2 * wave,
                    "covariates": {"pressure": level},
                }
            )
        died = pressure + age > 205 or person % 7 == 0
        rows.append({"id": person, "time": 2 * waves - died, "state": "dead" if died else "alive"})
    return rows


RISK_FACTOR_FITS = Calculation(
    name="risk-factor-fits",
    title="Risk-factor fit",
    summary="Risk-factor dynamics and hazards, from longitudinal measurements",
    request=RiskFitRequest,
    makes=("quadratic_hazard",),
    tables=(
        TableSpec("summary", RiskFitSummary),
        TableSpec("dynamics", DynamicsTerm, ("factor", "term")),
        TableSpec("hazards", HazardTerm, ("cause", "term")),
    ),
    charts=(
        Chart(
            "bars",
            "Dynamics of each factor",
            table="dynamics",
            x="term",
            y=("estimate",),
            unit="Coefficient, per step",
            panels="factor",
        ),
        Chart(
            "bars",
            "Hazard of each cause",
            table="hazards",
            x="term",
            y=("estimate",),
            unit="Coefficient, per step",
            panels="cause",
        ),
    ),
    headline=Headline(
        figures("summary", "theta", "deaths", "minus_2_log_likelihood"),
        ("From {deaths} deaths, the log hazard rises by {theta} for each year of age",),
    ),
    size=size_of,
    compute=lambda cases, report: one_by_one(cases, lambda case: fit_case(case, report)),
    targets=(),
    example={
        "label": "Illustrative, made-up visits",
        "factors": ["pressure"],
        "step": 2,
        "data": {"type": "panel", "rows": _illustrative_rows()},
    },
)
