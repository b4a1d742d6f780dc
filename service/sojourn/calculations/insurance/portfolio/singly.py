"""Valuing policies one by one, exactly as `valuations` does."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sojourn.calculations.engine.batches import batches
from sojourn.calculations.insurance.policy.lives import Lives, Standing, shape_of
from sojourn.calculations.insurance.policy.sizes import cells_of
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.solving.incurred import incurred_claims
from sojourn.calculations.insurance.solving.solver import solve, years_ahead
from sojourn.core.arrays import Array, Indices
from sojourn.limits import Limits


def distinct_policies(block: Block) -> tuple[Indices, Indices]:
    """Those whose unit values may differ, and each policy's place among them."""
    columns = [block.age, block.time, block.state, block.duration, block.pool_used, block.served]
    if block.contract.riders:
        columns += [np.nan_to_num(own, nan=-1) for own in block.holding[:-1]]
    found = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
    return found[1], found[2]


def _batches(block: Block) -> Iterator[tuple[Indices, Lives]]:
    """Policies that differ only in their holdings and by whole years of age go together."""
    alike: dict[tuple[float, ...], list[int]] = defaultdict(list)
    columns = (block.time, block.state, block.duration, block.pool_used, block.served)
    for place, key in enumerate(zip(*(own.tolist() for own in columns), strict=True)):
        alike[key].append(place)
    for (time, *_), places in alike.items():
        cases = block.cases(block.age[places], time, block.case.request.year)
        for batch in batches(cases, shape_of, cells_of):
            own = np.array(places)[[case.index for case in batch]]
            facts = block.where(own)
            contract = block.contract.at_issue_age(float(facts.age[0]) - time)
            yield own, Lives(batch, Standing(contract, facts), in_a_book=True)


def single_values(block: Block, limits: Limits, years: int = 0) -> tuple[Array, Array]:
    """One unit's values `[policy, leg]`, and so many years' `[measure, year, policy, leg]`."""
    distinct, place = distinct_policies(block)
    legs = len(block.contract.legs)
    incurred = bool(years and block.incurred)
    values = np.empty((len(distinct), legs))
    flows = np.empty((block.measures, years, len(distinct), legs))
    for own, lives in _batches(block.where(distinct)):
        place_of = dict(zip((case.index for case in lives.cases), own.tolist(), strict=True))
        for solved in solve(lives, None, limits, incurred=incurred, judged=False):
            places = [place_of[case.index] for case in solved.lives.cases]
            values[places] = solved.values
            if years:
                found = [years_ahead(solved.parts, solved.flows, years)]
                if incurred:
                    claims = incurred_claims(lives.contract, solved.parts, solved.policy)
                    found.append(years_ahead(solved.parts, claims, years))
                flows[:, :, places] = np.concatenate(found)[:, :, 0].swapaxes(1, 2)
    return values[place], flows[:, :, place]
