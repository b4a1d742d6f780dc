"""Invented histories, drawn from rates with known factors by code that the service does not share.

`python -m tests.experience.lives` writes the files in `examples`.
"""

import numpy as np
import pandas as pd

from tests.support import ROOT, laws

ONSET = (0.0, 2e-5, 0.09)
MODEL = laws(
    {
        ("healthy", "sick"): ONSET,
        ("healthy", "dead"): 0.03,
        ("sick", "healthy"): 0.25,
        ("sick", "dead"): 0.3,
    },
    ["healthy", "sick", "dead"],
)
LAPSE = {"type": "lapse_table", "rows": [{"policy_year": 1, "value": 0.04}]}
BASIS = {"name": "all", "model": MODEL, "interest": 0.04, "lapse": LAPSE}
WINDOW = {"start_date": "2016-01-01", "end_date": "2025-12-31"}
_END = np.datetime64("2025-12-31").astype(int)
_FASTEST = 1.5


def _written(days):
    return pd.to_datetime(np.floor(days), unit="D").strftime("%Y-%m-%d")


def histories(count, seed=0, women=1.4, first_year_recovery=1.0):
    """A census and its claims, with factors on women's onset and on early recovery."""
    random = np.random.default_rng(seed)
    issued = np.datetime64("2008-01-01").astype(int) + random.integers(0, 14 * 365, count)
    born = issued - random.integers(60 * 365, 80 * 365, count)
    female = random.random(count) < 0.5
    time, onset, end = issued + 0.5, np.full(count, np.nan), np.full(count, np.nan)
    reason, claims = np.full(count, "", dtype=object), []
    years = np.zeros(count, dtype=int)
    going = np.arange(count)
    while len(going):
        later = time[going] + 365.25 * random.exponential(1 / _FASTEST, len(going))
        while True:  # each anniversary on the way, at which the healthy may lapse
            next_one = _anniversary(issued[going], years[going] + 1)
            passing = (next_one < np.minimum(later, _END + 1)) & np.isnan(end[going])
            if not passing.any():
                break
            lapses = passing & np.isnan(onset[going]) & (random.random(len(going)) < 0.04)
            end[going[lapses]], reason[going[lapses]] = next_one[lapses], "lapse"
            years[going] += passing
        time[going] = later
        going = going[(later < _END + 1) & np.isnan(end[going])]
        sick, now = np.isfinite(onset[going]), time[going]
        falling = ONSET[1] * np.exp(ONSET[2] * (now - born[going]) / 365.25)
        recovering = 0.25 * np.where(now - onset[going] < 365.25, first_year_recovery, 1)
        moving = np.where(sick, recovering, falling * np.where(female[going], women, 1))
        draw = _FASTEST * random.random(len(going))
        moves, dies = draw < moving, draw > _FASTEST - np.where(sick, 0.3, 0.03)
        over = going[sick & (moves | dies)]
        claims.append((over, onset[over], time[over]))
        end[going[dies]], reason[going[dies]] = now[dies], "dead"
        onset[going[moves & ~sick]], onset[over] = now[moves & ~sick], np.nan
        going = going[~dies]
    still = np.flatnonzero(np.isfinite(onset))
    ids, starts, ends = map(
        np.concatenate, zip(*claims, (still, onset[still], end[still]), strict=True)
    )
    census = {
        "id": np.arange(count) + 1,
        "birth_date": _written(born),
        "issue_date": _written(issued),
    }
    census |= {"end_date": _written(end), "end_reason": np.where(reason == "", None, reason)}
    census |= {"sex": np.where(female, "female", "male")}
    in_claim = {"id": ids + 1, "start_date": _written(starts), "end_date": _written(ends)}
    return pd.DataFrame(census), pd.DataFrame(in_claim).sort_values(["id", "start_date"])


def _anniversary(issued, years):
    days = issued.astype("datetime64[D]")
    month = days.astype("datetime64[M]")
    later = month + 12 * years
    same_day = later.astype("datetime64[D]") + (days - month.astype("datetime64[D]"))
    return np.minimum(same_day, (later + 1).astype("datetime64[D]") - 1).astype(float)


def examples():
    census, claims = histories(2_000, seed=1)
    return {"census.csv": census.to_csv(index=False), "claims.csv": claims.to_csv(index=False)}


if __name__ == "__main__":
    for name, text in examples().items():
        (ROOT / "examples" / name).write_text(text)
