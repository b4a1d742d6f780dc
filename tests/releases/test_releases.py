"""Each folder here holds what a release wrote. None is ever changed or removed."""

import json
import lzma
from pathlib import Path

import pytest

from sojourn.runs import audit
from tests.releases.compatibility import breaks
from tests.support import ROOT, one, post

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/head.json"))
CURRENT = (ROOT / "openapi" / "openapi.json").read_text()
CORRECTED = {"0.1.0": ["portfolio-valuations"]}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def unpacked(path):
    return lzma.decompress(path.read_bytes())


@each_release
def test_a_database_of_a_release_opens_whole_and_replays(release, connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(release / "sojourn.db.xz"))
    client = connect(f"sqlite:///{path}")
    head = json.loads((release / "head.json").read_text())["head"]
    assert list(audit.verify(client.app.state.service, head)) == []
    runs = client.get("/v1/runs").json()["items"]
    assert len({run["kind"] for run in runs}) >= 17
    for listed in runs:
        run = client.get(f"/v1/runs/{listed['id']}").json()
        for link in run["tables"].values():
            assert len(client.get(link["url"]).json()) == link["rows"]
        replay = client.post(f"/v1/runs/{run['id']}/replay").raise_for_status().json()
        if run["kind"] in CORRECTED.get(release.name, ()):
            assert replay["corrections"]
            continue
        assert replay["max_abs_difference"] < 1e-5
        assert replay["reproduced"], (run["kind"], replay)
    for item in client.get("/v1/parameter-sets").json()["items"]:
        assert client.get(f"/v1/parameter-sets/{item['name']}").json()["content"]


@each_release
def test_the_runs_of_a_release_are_found_by_their_results(release, connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(release / "sojourn.db.xz"))
    client = connect(f"sqlite:///{path}")
    assert all(run["headline"] for run in client.get("/v1/runs").json()["items"])
    (quote,) = client.get("/v1/runs?kind=valuations&where=premium>3000").json()["items"]
    stored = client.get(f"/v1/runs/{quote['id']}").json()
    assert quote["headline"]["premium"] == one(stored, "summary", "premium")
    assert client.get("/v1/runs?kind=valuations&where=premium<=3000").json()["items"] == []


def test_a_portfolio_whose_cash_flows_are_corrected_keeps_its_values(connect, tmp_path):
    (path := tmp_path / "old.db").write_bytes(unpacked(RELEASES[0] / "sojourn.db.xz"))
    client = connect(f"sqlite:///{path}")
    for listed in client.get("/v1/runs?kind=portfolio-valuations").json()["items"]:
        old = client.get(f"/v1/runs/{listed['id']}").json()
        new = post(client, "portfolio-valuations", old["request"])
        for name in ("premiums_value", "benefits_value"):
            assert one(new, "summary", name) == pytest.approx(one(old, "summary", name), rel=1e-4)


@each_release
def test_the_api_does_not_break_a_client_of_a_release(release):
    old = json.loads(unpacked(release / "openapi.json.xz"))
    assert list(breaks(old, json.loads(CURRENT))) == []


@pytest.mark.parametrize(
    ("name", "change", "found"),
    [
        ("Policy", lambda s: s["properties"].pop("state"), ["Policy.state: removed"]),
        ("Policy", lambda s: s["required"].append("year"), ["Policy.year: now required"]),
        ("Policy", lambda s: s["properties"]["age"].update(maximum=9), ["Policy.age: maximum"]),
        (
            "Policy",
            lambda s: s["properties"]["year"]["anyOf"].pop(),
            ["Policy.year: other alternatives"],
        ),
        ("Policy", lambda s: s["properties"].update(extra={"type": "string"}), []),
        (
            "Closing",
            lambda s: s["properties"]["method"]["enum"].pop(),
            ["Closing.method: other choices"],
        ),
        ("Closing", lambda s: s["properties"]["method"]["enum"].append("new"), []),
        (
            "Uncertainty",
            lambda s: s["properties"]["seed"].update(default=1),
            ["Uncertainty.seed: another default"],
        ),
        (
            "Replay",
            lambda s: s["required"].remove("identical"),
            ["Replay.identical: no longer required"],
        ),
    ],
)
def test_breaks_are_found_and_additions_are_not(name, change, found):
    new = json.loads(CURRENT)
    change(new["components"]["schemas"][name])
    assert list(breaks(json.loads(CURRENT), new)) == found
