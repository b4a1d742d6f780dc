"""Every calculation. Routes, commands and records all come from this list."""

from typing import Any

from sojourn.calculations.ageing.membership_fits import MEMBERSHIP_FITS
from sojourn.calculations.ageing.membership_tables import MEMBERSHIP_TABLES
from sojourn.calculations.ageing.risk_factor_fits import RISK_FACTOR_FITS
from sojourn.calculations.ageing.risk_factor_tables import RISK_FACTOR_TABLES
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.health.active_life_projections import ACTIVE_LIFE_PROJECTIONS
from sojourn.calculations.health.compression import COMPRESSION
from sojourn.calculations.health.sullivan import SULLIVAN
from sojourn.calculations.insurance.change.analyses import ANALYSES_OF_CHANGE
from sojourn.calculations.insurance.portfolio.valuations import PORTFOLIO_VALUATIONS
from sojourn.calculations.insurance.profit.profit_tests import PROFIT_TESTS
from sojourn.calculations.insurance.rate_reviews import RATE_REVIEWS
from sojourn.calculations.insurance.simulations import SIMULATIONS
from sojourn.calculations.insurance.valuations import VALUATIONS
from sojourn.calculations.life_tables.definition import LIFE_TABLES
from sojourn.calculations.mortality.forecasts.definition import MORTALITY_FORECASTS
from sojourn.calculations.mortality.graduations import GRADUATIONS
from sojourn.calculations.panels.fits import PANEL_FITS
from sojourn.calculations.panels.likelihood_ratios import LIKELIHOOD_RATIO_TESTS
from sojourn.calculations.population.calibrations import PREVALENCE_CALIBRATIONS
from sojourn.calculations.population.projections import POPULATION_PROJECTIONS
from sojourn.errors import NotFoundError, hint
from sojourn.parameters.schema import listing

_ALL: tuple[Calculation[Any], ...] = (
    LIFE_TABLES,
    VALUATIONS,
    SIMULATIONS,
    RATE_REVIEWS,
    PROFIT_TESTS,
    PORTFOLIO_VALUATIONS,
    ANALYSES_OF_CHANGE,
    SULLIVAN,
    COMPRESSION,
    GRADUATIONS,
    ACTIVE_LIFE_PROJECTIONS,
    MORTALITY_FORECASTS,
    POPULATION_PROJECTIONS,
    PREVALENCE_CALIBRATIONS,
    PANEL_FITS,
    LIKELIHOOD_RATIO_TESTS,
    RISK_FACTOR_TABLES,
    RISK_FACTOR_FITS,
    MEMBERSHIP_FITS,
    MEMBERSHIP_TABLES,
)

CALCULATIONS = {calculation.name: calculation for calculation in _ALL}


def find(name: str) -> Calculation[Any]:
    if name not in CALCULATIONS:
        raise NotFoundError(
            f"there is no calculation {name[:100]!r}{hint(name, CALCULATIONS)}; "
            f"there are {listing(CALCULATIONS, 50)}"
        )
    return CALCULATIONS[name]
