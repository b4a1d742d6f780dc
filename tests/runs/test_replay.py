"""A replay confirms a stored estimate, where a new search would end somewhere else."""

import json
import subprocess
import sys

import numpy as np
import pytest

from sojourn import CalculationFailedError
from sojourn.calculations.engine.plan import plan
from sojourn.calculations.registry import CALCULATIONS
from sojourn.limits import UNLIMITED
from sojourn.parameters import builtin
from sojourn.parameters.kit.references import Context
from tests.calculations import panels
from tests.processors import older_processor
from tests.support import ROOT, mortality, post

NOISY = mortality(
    {age: 0.004 + 2e-5 * 1.1**age * (1 + 0.1 * np.sin(age)) for age in range(50, 96)}, "rate"
)
PANEL = panels.fit_request(panels.simulate(200, 5), covariates=["age", "sex"])
SEARCHES = [
    (
        "panel-fits",
        PANEL | {"scenarios": [{"name": "robust", "overrides": {"variance": "robust"}}]},
    ),
    ("panel-fits", PANEL | {"outputs": ["rates"], "age_grid": 2}),
    ("panel-fits", PANEL | {"method": "multinomial_logit"}),
    ("graduations", {"mortality": NOISY, "method": "perks"}),
    (
        "graduations",
        {"mortality": NOISY, "method": "whittaker_henderson"}
        | {"closing": {"method": "kannisto", "end_age": 110}},
    ),
    ("risk-factor-fits", CALCULATIONS["risk-factor-fits"].example),
    ("prevalence-calibrations", CALCULATIONS["prevalence-calibrations"].example),
]
REPLAY = """
import json, sys
from sojourn.limits import Limits
from sojourn.runs.bundles import replay
print(json.dumps([replay(open(path, "rb").read(), Limits()).model_dump() for path in sys.argv[1:]]))
"""


def test_searches_are_reproduced_on_another_processor(api, tmp_path):
    paths = [tmp_path / f"{number}.zip" for number in range(len(SEARCHES))]
    for path, (calculation, body) in zip(paths, SEARCHES, strict=True):
        run = post(api, calculation, body)
        path.write_bytes(api.get(f"/v1/runs/{run['id']}/bundle").content)
    printed = subprocess.check_output(
        [sys.executable, "-c", REPLAY, *paths], env=older_processor(), cwd=ROOT
    )
    assert [replay["detail"] for replay in json.loads(printed)] == [None] * len(SEARCHES)


@pytest.mark.parametrize(("calculation", "body"), SEARCHES[1:6])
def test_an_estimate_that_is_no_optimum_is_not_confirmed(calculation, body):
    def execute(endings):
        context = Context(UNLIMITED, builtin.resolve)
        return plan(
            CALCULATIONS[calculation], json.loads(json.dumps(body)), context, endings
        ).execute()

    endings = execute({}).endings
    assert execute(endings).endings.keys() == endings.keys()
    first = endings["base"][0]
    first["point" if "point" in first else "estimate"][0] += 0.3
    with pytest.raises(CalculationFailedError, match="cannot be confirmed"):
        execute(endings)


def test_starts_that_fit_equally_well_go_to_the_first(api):
    run = post(api, "prevalence-calibrations", CALCULATIONS["prevalence-calibrations"].example)
    assert max(row["absolute_gap"] for row in run["result"]["starts"]) < 1e-5
    assert run["result"]["summary"][0]["start"] == 1
