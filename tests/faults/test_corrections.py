"""Runs that release 0.1.0 stored, from `bundles/`, replayed by this one."""

import pytest

from sojourn.calculations.engine import corrections
from tests.faults.cases import FOLDER, case
from tests.releases.upgrading import page
from tests.support import ROOT, post


def replayed(api, name):
    bundle = (FOLDER.parent / "bundles" / f"{name}.zip").read_bytes()
    headers = {"Content-Type": "application/zip"}
    return api.post("/v1/bundles/replay", content=bundle, headers=headers).raise_for_status().json()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sullivan.high-rate", ["left nobody alive"]),
        ("sullivan.small-area", ["open row's death rate"]),
        ("simulations.certain-death", ["the table itself"]),
        ("simulations.lump-sum", ["the table itself"]),
        ("portfolio-valuations.lump-sum", ["a quarter too high"]),
        ("panel-fits.short-stays", ["capped"]),
        ("panel-fits.by-age", ["a wave older"]),
        ("life-tables.steep", ["enormous"]),
        ("valuations.growth-refused", ["said not to exist"]),
    ],
)
def test_a_corrected_run_differs_and_its_replay_says_why(api, name, words):
    replay = replayed(api, name)
    assert not replay["reproduced"] and len(replay["corrections"]) == len(words)
    for correction, expected in zip(replay["corrections"], words, strict=True):
        assert expected in correction["wrong"] and correction["release"] == "0.2.0"


@pytest.mark.parametrize("name", ["sullivan.open-group-certain-death", "panel-fits.time-in-months"])
def test_a_run_that_is_now_warned_of_or_refused_is_still_reproduced(api, name):
    replay = replayed(api, name)
    assert replay["reproduced"] and replay["corrections"] == []


def test_a_run_made_since_a_correction_is_not_explained_by_it(api):
    run = post(api, "sullivan", case("sullivan.high-rate"))
    replay = api.post(f"/v1/runs/{run['id']}/replay").json()
    assert replay["identical"] and replay["corrections"] == []
    met = {corrections.HIGH_RATES}
    assert corrections.since("0.1.0", "sullivan", met, None) == [corrections.HIGH_RATES]
    assert corrections.since("0.10.0", "sullivan", met, None) == []


def test_the_page_on_upgrading_lists_every_correction():
    assert (ROOT / "docs" / "upgrading.md").read_text() == page(), "run `make docs`"
