"""Valuing policies one by one, exactly as `valuations` does."""

import numpy as np

from sojourn.calculations.engine.batches import batches
from sojourn.calculations.insurance.incurred import incurred_claims
from sojourn.calculations.insurance.lives import shape_of
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.sizes import cells_of
from sojourn.calculations.insurance.solver import solve, years_ahead
from sojourn.core.arrays import Array, ratio
from sojourn.limits import Limits


def single_values(block: Block, limits: Limits, years: int = 0) -> tuple[Array, Array]:
    """One unit's values `[policy, leg]`, and so many years' `[measure, year, policy, leg]`."""
    premium = ratio(block.premium, block.amount, 0) * bool(block.contract.paid_up)
    standing = [block.age, block.time, block.state, block.duration, block.pool_used, block.served]
    _, distinct, place = np.unique(
        np.column_stack([*standing, premium]), axis=0, return_index=True, return_inverse=True
    )
    count = len(distinct)
    legs = len(block.contract.legs)
    incurred = bool(years and block.incurred)
    values = np.empty((count, legs))
    flows = np.empty((block.measures, years, count, legs))
    cases = block.cases([block.policy(own) for own in distinct.tolist()])
    for batch in batches(cases, shape_of, cells_of):
        for unpriced in solve(batch, None, limits, incurred=incurred, judged=False):
            places = [case.index for case in unpriced.lives.cases]
            solved = unpriced.at(premium[distinct[places]])
            values[places] = solved.values
            if years:
                found = [years_ahead(solved.parts, solved.flows, years)]
                if incurred:
                    claims = incurred_claims(solved.lives, solved.parts, solved.policy)
                    found.append(years_ahead(solved.parts, claims, years))
                flows[:, :, places] = np.concatenate(found)[:, :, 0].swapaxes(1, 2)
    return values[place], flows[:, :, place]
