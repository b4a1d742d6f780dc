"""How often 95% intervals for active life expectancy cover the truth.

Each study simulates a survey with its own seed, fits it with `panel-fits`, and takes the interval
for an active man of 65 from `life-tables`. The truth comes from scipy's ODE solver. The argument is
the number of studies.
"""

import sys

import numpy as np
from scipy.integrate import solve_ivp

import sojourn
from benchmarks.measure import show
from tests.calculations.panels import TRUTH, fit_request, simulate
from tests.support import frame

PEOPLE, DRAWS, END_AGE = 600, 199, 105


def true_expectancy() -> float:
    def change(years: float, now: np.ndarray) -> list[float]:
        onset, death, recovery, dependent_death = np.exp(TRUTH @ [1, years, 0])
        active, dependent, _ = now
        net = onset * active - recovery * dependent
        return [-net - death * active, net - dependent_death * dependent, active]

    return float(solve_ivp(change, (0, END_AGE - 65), [1, 0, 0], rtol=1e-10, atol=1e-12).y[2, -1])


def study(seed: int) -> list[float]:
    """The interval's lower end, the estimate and the upper end."""
    request = fit_request(
        simulate(PEOPLE, seed), covariates=["age", "sex"], age_grid=1, outputs=["summary"]
    )
    model = sojourn.calculate("panel-fits", request | {"at": {"sex": 0}}).product
    assert model is not None
    table = {
        "model": model | {"first_age": 65, "end_age": END_AGE, "step": 5},
        "closure": "truncate",
        "uncertainty": {"draws": DRAWS, "seed": seed},
        "outputs": ["expectancies"],
    }
    result = sojourn.calculate("life-tables", table)
    (row,) = frame(result, "expectancies", age=65, from_state="active", state="active").itertuples()
    return [row.lower, row.years, row.upper]


if __name__ == "__main__":
    count, truth = int(sys.argv[1]) if sys.argv[1:] else 1_000, true_expectancy()
    found = []
    for seed in range(count):
        found.append(study(seed))
        if len(found) % 100 == 0:
            inside = sum(lower <= truth <= upper for lower, _, upper in found)
            print(f"  {inside} of {len(found)}", flush=True)
    lower, estimates, upper = np.transpose(found)
    covered = np.mean((lower <= truth) & (truth <= upper))
    print(f"truth {truth:.3f} years, mean estimate {estimates.mean():.3f}")
    print(f"intervals too low: {(upper < truth).sum()}; too high: {(lower > truth).sum()}")
    show(f"coverage in {count:,} studies, %", 100 * covered, at_least=93)
    show("the same", 100 * covered, at_most=97)
    show("its standard error", 100 * np.sqrt(covered * (1 - covered) / count))
