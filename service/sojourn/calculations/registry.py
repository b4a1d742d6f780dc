"""Every calculation. Routes, commands and records all come from this list."""

from typing import Any

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.life_tables import LIFE_TABLES
from sojourn.errors import NotFoundError
from sojourn.parameters.schema import listing

_ALL: tuple[Calculation[Any], ...] = (LIFE_TABLES,)

CALCULATIONS = {calculation.name: calculation for calculation in _ALL}


def find(name: str) -> Calculation[Any]:
    if name not in CALCULATIONS:
        raise NotFoundError(
            f"there is no calculation {name!r}; there are {listing(CALCULATIONS, 50)}"
        )
    return CALCULATIONS[name]
