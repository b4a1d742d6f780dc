"""Stored quotes must replay: seeded requests give what release 0.1.0 gave, to 1e-9."""

import json
import lzma

import numpy as np
import pytest

from sojourn import calculate
from tests.support import sampled
from tests.valuation.frozen import PATH, sample
from tests.valuation.seeded import seeded_call

ANSWERS = json.loads(lzma.decompress(PATH.read_bytes()))["answers"]
ANSWERED = [seed for seed, answer in enumerate(ANSWERS) if answer]


def is_corrected(calculation, request):
    """Simulations now take yearly cash flows from a yearly table of probabilities itself."""
    by_probabilities = request["model"].get("measure") == "probability" or any(
        name in request["model"].get("ref", "") for name in ("beekman", "rickayzen")
    )
    yearly = [f for f in request["product"]["cash_flows"] if f.get("timing") == "arrears"]
    lump = any("on_entering" in flow and flow["frequency"] == 1 for flow in yearly)
    return calculation == "simulations" and by_probabilities and lump


@pytest.mark.parametrize(
    "seed", sampled([s for s in ANSWERED if not is_corrected(*seeded_call(s))], 2)
)
def test_a_seeded_request_gives_what_it_gave(seed):
    found = sample(calculate(*seeded_call(seed)))
    for name, columns in ANSWERS[seed].items():
        for column, values in columns.items():
            old, new = (np.array(part, dtype=float) for part in (values, found[name][column]))
            # A solved premium leaves a reserve that is nothing but the rounding of its parts.
            size = np.array(columns["premiums_value"] if column == "reserve" else values, float)
            floor = 1e-13 * np.nanmax(np.abs(size), initial=0)
            assert np.allclose(new, old, rtol=1e-9, atol=floor, equal_nan=True), (name, column)
