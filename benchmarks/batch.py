"""10,000 scenarios of 11 states by 91 ages in the core, beside a bare batched `matmul` loop.

Both start from one-year matrices in memory, 200 scenarios at a time as the engine batches them, and
give expectancies by state at every age. The core also gives the cohort's occupancy, its
expectancies and the share that the closure cuts off. Making the matrices is timed on neither side.
"""

from functools import partial

import numpy as np

from benchmarks.measure import agree, peak_megabytes, seconds, show
from sojourn.core.multistate.life_table import life_table

SCENARIOS, AT_ONCE, AGES, LIVING = 10_000, 200, 91, 10


def bare(moves: np.ndarray, years_lived: np.ndarray) -> np.ndarray:
    expectancies, later = np.empty_like(years_lived), np.zeros_like(years_lived[:, 0])
    for age in reversed(range(AGES)):
        expectancies[:, age] = later = years_lived[:, age] + moves[:, age] @ later
    return expectancies


if __name__ == "__main__":
    rng, times, gap = np.random.default_rng(1), np.zeros(2), 0.0
    mix = np.tile(np.eye(LIVING)[0], (AT_ONCE, 1))
    for _ in range(SCENARIOS // AT_ONCE):
        probabilities = rng.random((AT_ONCE, AGES, LIVING, LIVING + 1))
        probabilities += 20 * np.eye(LIVING, LIVING + 1)
        probabilities /= probabilities.sum(axis=-1, keepdims=True)
        moves = probabilities[..., :LIVING].copy()
        years_lived = (np.eye(LIVING) + moves) / 2
        core = partial(life_table, probabilities, years_lived, mix, repeat=False)
        loop = partial(bare, moves, years_lived)
        gap = max(gap, np.abs(core().expectancies - loop()).max())
        times += seconds(core, loop, repeats=1, warm=False)
    agree("largest difference, years", gap, 1e-10)
    show("core, s", times[0])
    show("bare loop, s", times[1])
    show("core / bare loop", times[0] / times[1], at_most=3)
    show("peak memory, MB", peak_megabytes(), at_most=1_000)
