"""The other side of benchmarks.lives, run by an interpreter that has jact and not Sojourn.

Takes the task as JSON, and writes the values and the peak memory. Then, for each line that it
reads, it writes the warm time of one more valuation.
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
    np.copyto(values, compiled(ages))
    result = {"megabytes": peak_megabytes(), "values": values.tolist()}
    print(json.dumps(result | {"version": jact.__version__}), flush=True)
    for _ in sys.stdin:
        (taken,) = seconds(lambda: np.copyto(values, compiled(ages)), repeats=1, warm=False)
        print(taken, flush=True)
