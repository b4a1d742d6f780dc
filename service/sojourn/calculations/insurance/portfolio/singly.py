"""Valuing policies one by one, exactly as `valuations` does."""

import numpy as np

from sojourn.calculations.engine.batches import batches
from sojourn.calculations.insurance.lives import shape_of
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.solver import solve
from sojourn.calculations.insurance.valuations import cells_of
from sojourn.core.arrays import Array
from sojourn.limits import Limits


def single_values(block: Block, limits: Limits, years: int = 0) -> tuple[Array, Array]:
    """One unit's values `[policy, leg]`, and so many years' payments and their values
    `[2, year, policy, leg]`."""
    count, legs = len(block.rows), len(block.contract.legs)
    values, flows = np.empty((count, legs)), np.empty((2, years, count, legs))
    cases = block.cases([block.policy(place) for place in range(count)])
    for batch in batches(cases, shape_of, cells_of):
        for solved in solve(batch, None, limits, judged=False):
            places = [case.index for case in solved.lives.cases]
            values[places] = solved.values
            if years:
                flows[:, :, places] = solved.by_year_ahead(years).swapaxes(1, 2)
    return values, flows
