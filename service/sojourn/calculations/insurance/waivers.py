"""Premiums of which nothing can ever be collected.

What is collected is what falls due less what is waived. Where the two are equal, their difference
would be the error of the method, and a loss ratio would divide by it.
"""

import numpy as np

from sojourn.calculations.engine.corrections import WAIVED_PREMIUMS
from sojourn.calculations.insurance.lives import Lives
from sojourn.core.arrays import Array
from sojourn.core.valuation.legs import Waiver

_ROUNDING = 1e-10  # of what falls due


def without_waived(lives: Lives, values: Array) -> Array:
    """The legs' `values` `[case, leg]`, with 0 for both legs of such a premium."""
    legs = lives.contract.legs
    for place, leg in enumerate(legs):
        if isinstance(leg, Waiver):
            due = legs.index(leg.premium)
            equal = np.abs(values[:, due] - values[:, place]) < _ROUNDING * values[:, due]
            for index in np.flatnonzero(equal | _waived_for_life(lives, leg)).tolist():
                values[index, [due, place]] = 0
                lives.cases[index].corrected(WAIVED_PREMIUMS)
    return values


def _waived_for_life(lives: Lives, waiver: Waiver) -> bool:
    """Whether the policy is in a covered claim, past its elimination, that only death ends."""
    status, terms = lives.status, waiver.claim_terms
    if terms is None or not waiver.claim_states[status.state]:
        return False
    if (lives.leads_to[status.state] & ~waiver.claim_states).any():
        return False
    served = status.duration >= terms.elimination + terms.elimination_left(status.served)
    return bool(served and terms.covers(np.array(lives.start - status.duration)))
