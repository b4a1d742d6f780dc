"""Every calculation. Routes, commands and records all come from this list."""

from typing import Any

from sojourn.calculations.ageing.membership_fits.definition import MEMBERSHIP_FITS
from sojourn.calculations.ageing.membership_tables.definition import MEMBERSHIP_TABLES
from sojourn.calculations.ageing.risk_factor_fits.definition import RISK_FACTOR_FITS
from sojourn.calculations.ageing.risk_factor_tables.definition import RISK_FACTOR_TABLES
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.health.active_life_projections.definition import ACTIVE_LIFE_PROJECTIONS
from sojourn.calculations.health.compression.definition import COMPRESSION
from sojourn.calculations.health.decompositions.definition import DECOMPOSITIONS
from sojourn.calculations.health.sullivan.definition import SULLIVAN
from sojourn.calculations.insurance.change.definition import ANALYSES_OF_CHANGE
from sojourn.calculations.insurance.experience.definition import EXPERIENCE_STUDIES
from sojourn.calculations.insurance.portfolio.definition import PORTFOLIO_VALUATIONS
from sojourn.calculations.insurance.portfolio_profit.definition import PORTFOLIO_PROFIT_TESTS
from sojourn.calculations.insurance.profit.definition import PROFIT_TESTS
from sojourn.calculations.insurance.rate_reviews.definition import RATE_REVIEWS
from sojourn.calculations.insurance.simulations.definition import SIMULATIONS
from sojourn.calculations.insurance.valuations.definition import VALUATIONS
from sojourn.calculations.life_tables.definition import LIFE_TABLES
from sojourn.calculations.mortality.forecasts.definition import MORTALITY_FORECASTS
from sojourn.calculations.mortality.graduations.definition import GRADUATIONS
from sojourn.calculations.panels.fits.definition import PANEL_FITS
from sojourn.calculations.panels.likelihood_ratios.definition import LIKELIHOOD_RATIO_TESTS
from sojourn.calculations.population.calibrations.definition import PREVALENCE_CALIBRATIONS
from sojourn.calculations.population.projections.definition import POPULATION_PROJECTIONS
from sojourn.calculations.pricing.impacts.definition import RATE_IMPACTS
from sojourn.calculations.pricing.manuals.definition import RATE_MANUALS
from sojourn.calculations.pricing.quotes.definition import QUOTES
from sojourn.errors import NotFoundError, hint
from sojourn.parameters.kit.schema import listing

_ALL: tuple[Calculation[Any], ...] = (
    LIFE_TABLES,
    VALUATIONS,
    SIMULATIONS,
    RATE_REVIEWS,
    PROFIT_TESTS,
    PORTFOLIO_VALUATIONS,
    PORTFOLIO_PROFIT_TESTS,
    ANALYSES_OF_CHANGE,
    EXPERIENCE_STUDIES,
    RATE_MANUALS,
    QUOTES,
    RATE_IMPACTS,
    SULLIVAN,
    COMPRESSION,
    DECOMPOSITIONS,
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
