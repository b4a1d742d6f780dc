"""Keeps the results of the seeded requests. Run it with the release that is to be held to."""

import json
import lzma
from pathlib import Path

import sojourn
from tests.valuation.seeded import seeded_call

PATH = Path(__file__).parent / "frozen.json.xz"
SEEDS = range(420)
ROWS_KEPT = 16


def sample(result):
    """Each table's length, and the figures in its first rows and in others spread over it."""
    tables = {}
    for name, rows in result.tables.items():
        kept = rows[:4] + rows[4 :: max(len(rows) // ROWS_KEPT, 1) | 1]
        figures = [key for key, cell in (rows or [{}])[0].items() if not isinstance(cell, str)]
        tables[name] = {"rows": len(rows)} | {key: [row[key] for row in kept] for key in figures}
    return tables


def answer(seed):
    try:
        return sample(sojourn.calculate(*seeded_call(seed)))
    except sojourn.SojournError:
        return None


if __name__ == "__main__":
    frozen = {"release": sojourn.__version__, "answers": [answer(seed) for seed in SEEDS]}
    PATH.write_bytes(lzma.compress(json.dumps(frozen).encode()))
