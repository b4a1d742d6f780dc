"""The annuity of benchmarks.lives, for both sides, and its value by a method that neither uses."""

import numpy as np

STATES = ["healthy", "disabled", "dead"]
RECOVERY = ("disabled", "healthy")
MOVES = {  # a + b exp(c age)
    ("healthy", "disabled"): (4e-4, 3.47e-6, 0.138),
    ("healthy", "dead"): (5e-4, 7.58e-5, 0.087),
    RECOVERY: (0.0, 1.5, -0.03),
    ("disabled", "dead"): (7e-4, 1.0612e-4, 0.087),
}
BANDS = {0.0: 2.0, 0.25: 1.5, 0.5: 1.0, 1.0: 0.5, 2.0: 0.25}
"""What recovery is multiplied by, from each duration on."""
AGES = 30 + 0.002 * np.arange(10_000)
YEARS, INTEREST = 40, 0.04
DISCOUNTS = (1 + INTEREST) ** -(np.arange(1, 12 * YEARS + 1) / 12)
SAMPLE = np.arange(0, len(AGES), 525)
"""Lives whose birthdays fall on the grids of `reference`."""


def rate(xp, move, age, duration, by_duration):
    """With `xp` as numpy or jax.numpy. By duration, rates are a table by whole years of age."""
    a, b, c = MOVES[move]
    value = a + b * xp.exp(c * (xp.floor(age) + 0.5 if by_duration else age))
    if by_duration and move == RECOVERY:
        changes = np.diff([0, *BANDS.values()])
        return value * sum(by * (duration >= at) for at, by in zip(BANDS, changes, strict=True))
    return value


def reference(by_duration: bool) -> np.ndarray:
    """The sample's values, from 60, 120 and 240 steps a year, extrapolated to no step."""
    estimates = np.array([_stepped(60 * 2**halvings, by_duration) for halvings in range(3)])
    for order in (1, 2):
        estimates = estimates[1:] + np.diff(estimates, axis=0) / (2**order - 1)
    return estimates[0]


def _stepped(steps: int, by_duration: bool) -> np.ndarray:
    """People move at most once in a step. The last column holds all longer durations."""
    durations = (np.arange(int(max(BANDS) * steps) * by_duration + 1) + 0.5) / steps
    healthy, value = np.ones((len(SAMPLE), 1)), np.zeros(len(SAMPLE))
    disabled = np.zeros((len(SAMPLE), len(durations)))
    for step in range(YEARS * steps):
        age = AGES[SAMPLE, None] + (step + 0.5) / steps
        onset, death, recovery, disabled_death = (
            rate(np, move, age, durations, by_duration) / steps for move in MOVES
        )
        entering, recovering = healthy * onset, (disabled * recovery).sum(axis=1, keepdims=True)
        healthy = healthy * (1 - onset - death) + recovering
        disabled = np.hstack([entering, disabled * (1 - recovery - disabled_death)])
        disabled[:, -2] += disabled[:, -1]
        disabled = disabled[:, :-1]
        if (step + 1) % (steps // 12) == 0:
            value += DISCOUNTS[step // (steps // 12)] * disabled.sum(axis=1) / 12
    return value
