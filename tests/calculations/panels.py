"""Simulated interviews with known rates."""

import numpy as np
import pandas as pd

from tests.support import STATES

MOVES = [
    ("active", "dependent"),
    ("active", "dead"),
    ("dependent", "active"),
    ("dependent", "dead"),
]
TRUTH = np.array([[-3.2, 0.06, 0.3], [-3.8, 0.09, -0.4], [-1.5, -0.03, 0.0], [-2.2, 0.06, -0.3]])
"""By transition: the log rate of a man of 65, and the effects of age and of being a woman."""


def simulate(people, seed, waves=5, gap=2.0):
    """Thinning gives exact paths; deaths are timed exactly."""
    rng = np.random.default_rng(seed)
    age, sex = rng.uniform(65, 85, people), rng.integers(2, size=people)
    state, died, rows = (rng.random(people) < 0.15).astype(int), np.full(people, np.inf), []
    for wave in range(waves):
        time = np.full(people, (wave - 1) * gap if wave else 0.0)
        while (
            wave
            and (
                going := ((time := time + rng.exponential(1 / 2, people)) < wave * gap)
                & (state < 2)
            ).any()
        ):
            rates = np.exp(np.column_stack([np.ones(people), age + time - 65, sex]) @ TRUTH.T)
            switch, death = np.where(state[:, None] == 0, rates[:, :2], rates[:, 2:]).T / 2
            chance = rng.random(people)
            dying = going & (chance < death)
            died[dying] = time[dying]
            state = np.where(
                dying, 2, np.where(going & (chance < death + switch), 1 - state, state)
            )
        seen = died > (wave - 1) * gap
        when = np.minimum(died, wave * gap)
        rows.append(
            pd.DataFrame(
                {
                    "id": range(people),
                    "time": when,
                    "state": np.array(STATES)[state],
                    "age": age + when,
                    "sex": sex,
                }
            )[seen]
        )
    return pd.concat(rows).sort_values(["id", "time"], ignore_index=True)


def misclassified(visits, chance, seed):
    wrong = np.random.default_rng(seed).random(len(visits)) < chance
    other = visits.state.map({"active": "dependent", "dependent": "active", "dead": "dead"})
    return visits.assign(state=visits.state.mask(wrong, other))


def panel(visits):
    own = ["id", "time", "state", "age", "weight", "cluster", "stratum"]
    rows = [
        {k: v for k, v in row.items() if k in own and v == v}
        | {"covariates": {k: v for k, v in row.items() if k not in own and v == v}}
        for row in visits.to_dict("records")
    ]
    return {"type": "panel", "rows": rows}


def fit_request(visits, **fields):
    transitions = [{"from": a, "to": b} for a, b in MOVES]
    return {
        "data": panel(visits),
        "states": STATES,
        "transitions": transitions,
        "exact_entry": ["dead"],
    } | fields
