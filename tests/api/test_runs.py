import io
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from sojourn.calculations.life_tables.definition import LIFE_TABLES
from sojourn.calculations.registry import CALCULATIONS
from tests.support import FIRST_REQUEST, RATES, frame, mortality, post, refusal, table


def save(client, name, content):
    return post(client, "parameter-sets", {"name": name, "content": content})


def test_a_run_is_found_again_with_its_resolved_request(client):
    saved = save(client, "rates", table())
    response = client.post("/v1/life-tables", json={"model": {"ref": "rates"}, "label": "first"})
    run = response.json()
    save(client, "rates", table(ages=range(60, 70)))

    found = client.get(response.headers["Location"]).json()
    request = found.pop("request")
    assert found == run and run["status"] == "succeeded" and run["libraries"]["numpy"]
    assert run["parameter_sets"] == [
        {"name": "rates", "version": 1, "content_hash": saved["content_hash"]}
    ]
    assert request["model"] == {"ref": "rates@1"} and request["timing"] == "exponential"
    assert request["start"]["age"] == 65 and request["start"]["mix"] == {"active": 1}
    again = post(client, "life-tables", request | {"label": "second"})
    assert (again["input_hash"], again["result_hash"]) == (run["input_hash"], run["result_hash"])
    replay = client.post(f"/v1/runs/{run['id']}/replay").json()
    assert replay["reproduced"] and replay["identical"] and replay["max_abs_difference"] == 0


@pytest.mark.parametrize(("error", "reproduced"), [(1e-12, True), (1e-7, False)])
def test_a_replay_notices_an_engine_that_has_changed(api, monkeypatch, error, reproduced):
    run = post(api, "life-tables", FIRST_REQUEST | {"outputs": ["expectancies"]})

    def drifted(cases, report):
        add = report.add
        report.add = lambda *a, **k: add(*a, **k | {"years": k.get("years", 0) * (1 + error)})
        LIFE_TABLES.compute(cases, report)

    monkeypatch.setitem(CALCULATIONS, "life-tables", replace(LIFE_TABLES, compute=drifted))
    replay = api.post(f"/v1/runs/{run['id']}/replay").json()
    assert (replay["reproduced"], replay["identical"]) == (reproduced, False)
    largest = frame(run, "expectancies").years.max()
    assert replay["max_abs_difference"] == approx(largest * error, rel=0.01)


def test_a_run_replays_under_lower_limits(connect, sqlite_url):
    run = post(connect(sqlite_url), "life-tables", {"model": table()})
    assert connect(sqlite_url, max_ages=1).post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def test_a_failed_calculation_is_recorded_and_an_invalid_request_is_not(client):
    response = client.post("/v1/life-tables", json={"model": mortality({60: 0.1, 61: 0})})
    assert refusal(response)[0] == "/closure"
    client.post("/v1/life-tables", json={"model": mortality({60: 2})})
    (listed,) = client.get("/v1/runs").json()["items"]
    assert (listed["id"], listed["status"]) == (response.json()["run_id"], "failed")
    run = client.get(response.headers["Location"]).json()
    assert "ever die" in run["error"]["detail"] and run["request"]["model"]["rows"]
    assert client.post(f"/v1/runs/{run['id']}/replay").json()["reproduced"]
    assert client.get(f"/v1/runs/{run['id']}/tables/occupancy").status_code == 404


def test_filters_and_pages(client):
    save(client, "rates", table())
    hostile = "x' OR '1'='1 %"
    made = [
        post(client, "life-tables", request)
        for request in [
            FIRST_REQUEST | {"label": hostile, "tags": {"team": "a=b", "ref": "q1"}},
            {"model": {"ref": "rates"}, "tags": {"team": "b"}},
            {"model": table()},
        ]
    ]
    ids = [run["id"] for run in made]

    def found(**query):
        return [
            ids.index(run["id"]) for run in client.get("/v1/runs", params=query).json()["items"]
        ]

    assert found() == found(kind="life-tables", created_by=made[0]["created_by"]) == [2, 1, 0]
    assert found(kind="sullivan") == found(status="failed") == found(parameter_set="rates@2") == []
    assert found(label=hostile) == found(tag=["team", "ref:q1"]) == found(tag="team=a=b") == [0]
    assert (
        found(tag="team:b") == found(parameter_set="rates") == found(parameter_set="rates@1") == [1]
    )
    assert found(created_after=made[1]["created_at"]) == [2]
    in_tokyo = datetime.fromisoformat(made[1]["created_at"]).astimezone(
        timezone(timedelta(hours=9))
    )
    assert found(created_after=in_tokyo.isoformat()) == [2]
    assert found(created_before=in_tokyo.isoformat()) == [0]
    assert found(created_before=made[1]["created_at"], created_after="1900-01-01") == [0]
    first = client.get("/v1/runs?limit=2").json()
    last = client.get("/v1/runs", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert [run["id"] for run in first["items"] + last["items"]] == ids[::-1]
    assert last["next_cursor"] is None


def test_an_idempotency_key_gives_the_first_run_and_refuses_another_body(client):
    def send(request):
        return client.post("/v1/life-tables", json=request, headers={"Idempotency-Key": "k"})

    first, again = send(FIRST_REQUEST), send(dict(reversed(FIRST_REQUEST.items())))
    assert again.status_code == 201 and again.json() == first.json()
    other = send(FIRST_REQUEST | {"label": "other"})
    assert other.status_code == 422 and "another request" in other.json()["detail"]
    assert len(client.get("/v1/runs").json()["items"]) == 1


def test_exports_hold_the_same_numbers_and_keep_text_as_text(api):
    names = ["=1+1", 'é,"x']
    run = post(api, "life-tables", FIRST_REQUEST | {"scenarios": [{"name": n} for n in names]})
    url, expected = run["tables"]["expectancies"]["url"], frame(run, "expectancies")

    def download(form):
        return io.BytesIO(api.get(url, params={"format": form}).content)

    assert api.get(url).json() == run["result"]["expectancies"]
    pd.testing.assert_frame_equal(pd.read_parquet(download("parquet")), expected)
    text = pd.read_csv(download("csv"), converters={"years": float})
    assert list(text.scenario.unique()) == ["base", "'=1+1", names[1]]
    assert list(text.years) == list(expected.years)
    rows = list(openpyxl.load_workbook(download("xlsx")).active)[1:]
    assert {(row[0].value, row[0].data_type) for row in rows} == {
        (n, "s") for n in ["base", *names]
    }
    assert [row[-1].value for row in rows] == approx(list(expected.years), rel=1e-15)


def test_a_table_that_is_sent_in_parts_comes_whole_and_in_order(api):
    ids = [f"P{number}" for number in range(120_000)]
    book = "id,age\n" + "".join(f"{id},{60 + place % 20}\n" for place, id in enumerate(ids))
    api.post("/v1/parameter-sets/upload?name=long&type=policies", content=book).raise_for_status()
    pension = {"name": "pension", "kind": "benefit", "in_states": ["healthy"], "amount": 1}
    request = {
        "policies": {"ref": "long"},
        "bases": [{"name": "all", "model": {"ref": "builtin.hrs-male"}, "interest": 0.04}],
        "products": [{"name": "pension", "product": {"type": "product", "cash_flows": [pension]}}],
        "outputs": ["policies"],
    }
    run = post(api, "portfolio-valuations", request)
    text, stored = (
        io.BytesIO(api.get(run["tables"]["policies"]["url"], params={"format": form}).content)
        for form in ("csv", "parquet")
    )
    rows = pd.read_csv(text, converters={"reserve": float})
    assert rows.id.tolist() == ids
    assert rows.reserve.tolist() == pd.read_parquet(stored).reserve.tolist()


def test_compare_looks_inside_parameter_sets_and_matches_rows(api):
    save(api, "compared", table({("a", "d"): 0.1}, ages=[60, 61], states=["a", "d"]))
    first = post(api, "life-tables", {"model": {"ref": "compared"}, "label": "one"})
    save(api, "compared", table({("a", "d"): 0.2}, ages=[60, 61], states=["a", "d"]))
    second = post(api, "life-tables", {"model": {"ref": "compared"}, "start": {"age": 61}})
    found = api.get(f"/v1/runs/{first['id']}/compare/{second['id']}").json()
    inputs = {item["pointer"]: (item["value"], item["other"]) for item in found["inputs"]}
    assert inputs["/model/rows/1/value"] == (0.1, 0.2) and inputs["/start/age"] == (60, 61)
    (years,) = (item for item in found["tables"] if item["name"] == "expectancies")
    assert (years["matched_rows"], years["only_in_run"], years["only_in_other"]) == (1, 1, 0)
    assert years["largest_differences"][0]["difference"] == approx(-5)
    same = api.get(f"/v1/runs/{first['id']}/compare/{first['id']}").json()
    assert same["same_inputs"] and same["same_results"]
    assert {item["max_abs_difference"] for item in same["tables"]} == {0}


def test_versions(client):
    first, second = table(), table(RATES | {("active", "dead"): 0.06})
    numbers = [save(client, "t", c)["version"] for c in (first, first | {"step": 1}, second, first)]
    assert numbers == [1, 1, 2, 3]
    assert client.get("/v1/parameter-sets/t").json()["version"] == 3
    assert client.get("/v1/parameter-sets/t/versions/2").json()["content"] == second
    page = client.get("/v1/parameter-sets/t/versions?limit=2").json()
    rest = client.get(
        "/v1/parameter-sets/t/versions", params={"cursor": page["next_cursor"]}
    ).json()
    assert [item["version"] for item in page["items"] + rest["items"]] == [3, 2, 1]
    listed = {item["name"]: item for item in client.get("/v1/parameter-sets").json()["items"]}
    assert (
        listed["t"]["version"] == 3 and "Beekman" in listed["builtin.beekman-frye-male"]["source"]
    )
    assert client.get("/v1/parameter-sets/t/versions/4").status_code == 404
    reserved = client.post("/v1/parameter-sets", json={"name": "builtin.mine", "content": first})
    assert refusal(reserved)[0] == "/name"


def test_a_stored_law_can_be_one_transition(api):
    save(api, "flat-law", {"type": "gompertz_makeham", "a": 0.25})
    transitions = [{"from": "a", "to": "d", "law": {"ref": "flat-law"}}]
    model = {"type": "intensity_laws", "states": ["a", "d"], "transitions": transitions}
    run = post(api, "life-tables", {"model": model})
    assert frame(run, "expectancies").years.to_numpy() == approx(4)
    request = api.get(f"/v1/runs/{run['id']}").json()["request"]
    assert request["model"]["transitions"][0]["law"] == {"ref": "flat-law@1"}
    wrong = api.post("/v1/life-tables", json={"model": {"ref": "flat-law"}})
    assert "'gompertz_makeham' cannot be used here" in refusal(wrong)[1]
