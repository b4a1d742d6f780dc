"""A decomposition by 3 states and 50 ages, beside one life table of the same model.

Both are whole library calls, in processor time.
"""

import time
from statistics import median

import numpy as np

import sojourn
from benchmarks.measure import agree, show
from tests.calculations.test_decompositions import AFTER, BEFORE, cohort, request_of


def timed(calculation: str, request: dict) -> tuple[float, sojourn.Result]:
    taken = []
    for _ in range(15):
        start = time.process_time()
        result = sojourn.calculate(calculation, request)
        taken.append(time.process_time() - start)
    return median(taken), result


if __name__ == "__main__":
    for kind in ("probability", "rate", "laws"):
        sides = [cohort(*own, kind, slope=0.06) for own in (BEFORE, AFTER)]
        for side in sides if kind == "laws" else ():
            side["model"]["end_age"] = 115
        (one, first), (_, last) = (timed("life-tables", side) for side in sides)
        whole, found = timed("decompositions", request_of(*sides, "well"))
        gap = np.diff([own.headline["first_state_years"] for own in (first, last)])[0]
        missed = abs(found.frames["contributions"]["years"].sum() - gap)
        agree(f"{kind}: the parts' sum, from the gap", missed, 1e-7)
        show(f"{kind}: a decomposition / a life table", whole / one, at_most=100)
