"""The other side of benchmarks.lives, run by an interpreter that has jact and not Sojourn.

Reads the task as JSON, and writes the values, the warm time and the peak memory.
"""

import json
import sys

import jact
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.disability import AGES, DISCOUNTS, MOVES, STATES, YEARS, rate
from benchmarks.measure import peak_megabytes, seconds

if __name__ == "__main__":
    task = json.loads(sys.argv[1])

    def intensity(move):
        return lambda t, d, *, age: rate(jnp, move, age[:, None] + t, d, task["by_duration"])

    model = jact.StateSpace(STATES, list(MOVES)).build(transitions={m: intensity(m) for m in MOVES})
    limits = {f"{part}_duration_limit": task["limit"] for part in ("intensity", "probability")}
    ages = jnp.asarray(AGES[:: task["every"]])
    values = np.empty(len(ages))

    @jax.jit
    def annuities(ages):
        found = model.solve("healthy", YEARS, 12, age=ages, **limits)
        return DISCOUNTS @ found.probability[1:, :, found.states.index("disabled")] / 12

    compiled = annuities.lower(ages).compile()
    repeats = 1 if task["by_duration"] else 5
    (taken,) = seconds(lambda: np.copyto(values, compiled(ages)), repeats=repeats)
    result = {"seconds": taken, "megabytes": peak_megabytes(), "values": values.tolist()}
    print(json.dumps(result | {"version": jact.__version__}))
