"""How often 95% intervals for life expectancies cover the truth.

Each study simulates a survey with its own seed, fits it with `panel-fits`, and takes three
intervals at 65 from `life-tables`: an active man's active years, his total, and a woman's total
less his. The truth comes from scipy's ODE solver. The argument is the number of studies.
"""

import sys

import numpy as np
from scipy.integrate import solve_ivp

import sojourn
from benchmarks.measure import show
from tests.calculations.panels import TRUTH, fit_request, simulate
from tests.support import frame

PEOPLE, DRAWS, END_AGE = 600, 199, 105
FIGURES = ("active years", "total years", "women's total less men's")


def true_years(sex: int) -> np.ndarray:
    """Active, and in all."""

    def change(years: float, now: np.ndarray) -> list[float]:
        onset, death, recovery, dependent_death = np.exp(TRUTH @ [1, years, sex])
        active, dependent = now[:2]
        net = onset * active - recovery * dependent
        return [
            -net - death * active,
            net - dependent_death * dependent,
            active,
            active + dependent,
        ]

    return solve_ivp(change, (0, END_AGE - 65), [1, 0, 0, 0], rtol=1e-10, atol=1e-12).y[2:, -1]


def study(seed: int) -> list[list[float]]:
    """For each figure: the interval's lower end, the estimate and the upper end."""
    request = fit_request(
        simulate(PEOPLE, seed), covariates=["age", "sex"], age_grid=1, outputs=["summary"]
    )
    model = sojourn.calculate("panel-fits", request | {"at": {"sex": 0}}).product
    assert model is not None
    table = {
        "model": model | {"first_age": 65, "end_age": END_AGE, "step": 5},
        "closure": "truncate",
        "uncertainty": {"draws": DRAWS, "seed": seed},
        "scenarios": [{"name": "women", "overrides": {"model": {"covariates": {"sex": 1}}}}],
        "outputs": ["expectancies", "life_expectancies", "differences"],
    }
    result = sojourn.calculate("life-tables", table)
    return [
        frame(result, name, age=65, from_state="active")[["lower", "years", "upper"]]
        .iloc[0]
        .tolist()
        for name in table["outputs"]
    ]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1_000
    truths = [*true_years(0), true_years(1)[1] - true_years(0)[1]]
    found = np.array([study(seed) for seed in range(count)]).transpose(1, 2, 0)
    for name, truth, (lower, estimates, upper) in zip(FIGURES, truths, found, strict=True):
        covered = np.mean((lower <= truth) & (truth <= upper))
        print(f"{name}: truth {truth:.3f}, mean estimate {estimates.mean():.3f}")
        print(f"  intervals too low: {(upper < truth).sum()}; too high: {(lower > truth).sum()}")
        show(f"  coverage in {count:,} studies, %", 100 * covered, at_least=93)
        show("  the same", 100 * covered, at_most=97)
        show("  its standard error", 100 * np.sqrt(covered * (1 - covered) / count))
