import json

import pytest

from tests.support import (
    FIRST_REQUEST,
    RATES,
    assert_refused,
    codes,
    free_port,
    laws,
    mortality,
    post,
    refusal,
    table,
)

JSON = {"Content-Type": "application/json"}


def edited(position, measure="probability", **changes):
    model = table(measure=measure)
    model["rows"][position] |= changes
    return model


def with_row(**row):
    model = table(measure="probability")
    model["rows"].append({"age": 66, "from": "active"} | row)
    return model


def without(position):
    model = table()
    del model["rows"][position]
    return model


@pytest.mark.parametrize(
    ("model", "pointer", "words"),
    [
        (edited(5, value=-0.1), "/rows/5/value", "'active' to 'dead' at age 66 is -0.1"),
        (edited(5, "rate", value=-0.1), "/rows/5/value", "negative"),
        (edited(5, value=1.2), "/rows/5/value", "above 1"),
        (edited(5, value=0.94), "/rows", "out of 'active' at age 66 add up to 1.04"),
        (edited(5, value="0.1"), "/rows/5/value", "valid number"),
        (edited(5, value=True), "/rows/5/value", "valid number"),
        (edited(5, to="gone"), "/rows/5/to", "'gone' is not one of the states"),
        (edited(5, age=66.5), "/rows/5/age", "whole number of steps"),
        (edited(5, year=2000), "/rows/1", "give a year"),
        (edited(5, weight=1), "/rows/5/weight", "no such field"),
        (with_row(to="dead", value=0.05), "/rows/20", "given twice at age 66"),
        (with_row(to="active", value=0.8), "/rows/20/value", "imply 0.85"),
        (without(5), "/rows", "'active' to 'dead' is missing at age 66"),
        (table(ages=[65, 66, 68]), "/rows", "no row has age 67"),
        (table(ages=[65, 70]), "/rows", "step is 1"),
        (table(states=["active", "dependent", "dead", "dead"]), "/states/3", "twice"),
        (table(dict.fromkeys(RATES, 0)), "/rows", "no row gives a way out"),
        ({"type": "mortality_table", "rows": [{"age": 1, "value": 1}]}, "/measure", "required"),
        (mortality({60: 1.5}), "/rows/0/value", "above 1"),
        (laws({("active", "ill"): 1}), "/transitions/0/to", "not one of the states"),
        (laws({("active", "dead"): -1}), "/transitions/0/law/a", "greater than or equal to 0"),
        (laws(covariates={"sex": 1}), "/covariates/sex", "no law has"),
        ({"type": "spreadsheet"}, "", "'transition_table'"),
        ({"states": []}, "", "needs a 'type'"),
        ({"ref": "nobody"}, "/ref", "no parameter set 'nobody'"),
        ({"ref": "builtin.beekman-frye-male@7"}, "/ref", "no version 7"),
        ({"ref": "a b"}, "/ref", "pattern"),
        ({"ref": "builtin.beekman-frye-male", "step": 2}, "/step", "no other field"),
        ({"run": "nothing"}, "/run", "no run"),
    ],
)
def test_a_bad_model_is_located_and_explained(api, model, pointer, words):
    assert_refused(api, "life-tables", {"model": model}, f"/model{pointer}", words)


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"start": {"age": 40}}, "/start/age", "runs from age 65"),
        ({"start": {"age": 65.5}}, "/start/age", "no row starts"),
        ({"start": {"mix": {"a/b": 1}}}, "/start/mix/a~1b", "living states"),
        ({"start": {"mix": {"dead": 1}}}, "/start/mix/dead", "living states"),
        ({"start": {"mix": {"active": 0}}}, "/start/mix", "nobody"),
        ({"outputs": ["years"]}, "/outputs/0", "'expectancies'"),
        ({"label": "a\x00b"}, "/label", "control characters"),
        ({"scenarios": [{"name": "a"}, {"name": "a"}]}, "/scenarios/1/name", "twice"),
    ],
)
def test_a_bad_request_is_located_and_explained(api, fields, pointer, words):
    assert_refused(api, "life-tables", FIRST_REQUEST | fields, pointer, words)


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999"])
def test_numbers_that_are_not_finite_are_located(api, number):
    body = json.dumps({"model": edited(5, value=0.123)}).replace("0.123", number)
    pointer, detail = refusal(api.post("/v1/life-tables", content=body, headers=JSON))
    assert pointer == "/model/rows/5/value" and "finite" in detail


@pytest.mark.parametrize("body", [b"", b"{", b"\xff\xfe", b'{"label": "\\ud800"}'])
def test_a_body_that_is_not_json(api, body):
    assert "not JSON" in refusal(api.post("/v1/life-tables", content=body, headers=JSON), 400)[1]


def test_other_errors_are_problems_too(api):
    for response, status in [
        (api.post("/v1/life-tables", data={"a": "b"}), 415),
        (api.post("/v1/life-tables", json=[]), 422),
        (api.get("/v1/life-tables"), 405),
        (api.get("/nowhere"), 404),
        (api.get("/v1/runs/1"), 404),
        (api.get("/v1/runs?lable=x"), 422),
        (api.get("/v1/runs?cursor=x"), 422),
    ]:
        assert response.status_code == response.json()["status"] == status
        assert response.headers["content-type"] == "application/problem+json"


def test_whole_matrices_are_accepted_and_rounding_is_a_warning(api):
    values = RATES | {("active", "active"): 0.8501, ("dead", "dead"): 1, ("dead", "active"): 0}
    assert "staying_rounded" in codes(
        post(api, "life-tables", {"model": table(values, "probability")})
    )
    assert post(api, "life-tables", {"model": table(RATES | {("active", "active"): -0.15})})


@pytest.mark.parametrize(
    ("limit", "enough"),
    [
        ("max_nesting", 4),
        ("max_states", 3),
        ("max_ages", 5),
        ("max_scenarios", 2),
        ("max_result_rows", 3 * 45),
        ("max_work", 3 * 360),
        ("max_cells", 180),
        ("max_body_bytes", 1_500),
    ],
)
def test_each_limit_holds_at_its_edge(connect, sqlite_url, limit, enough):
    request = {"model": table(), "label": '[[[["', "scenarios": [{"name": "a"}, {"name": "b"}]}
    body = json.dumps(request).ljust(1_500)

    def attempt(value):
        return connect(sqlite_url, **{limit: value}).post(
            "/v1/life-tables", content=body, headers=JSON
        )

    assert attempt(enough).status_code == 201
    refused = attempt(enough - 1)
    assert refused.status_code == (413 if limit == "max_body_bytes" else 422)
    assert f"SOJOURN_{limit.upper()}" in refused.json()["detail"]


def test_a_body_without_a_length_is_limited_too(connect, sqlite_url):
    client = connect(sqlite_url, max_body_bytes=100)
    assert (
        client.post("/v1/life-tables", content=iter([b" " * 101]), headers=JSON).status_code == 413
    )


def test_an_unreachable_database_gives_503(connect, tmp_path):
    closed = f"postgresql://someone:secret@127.0.0.1:{free_port()}/nothing"
    for url in (closed, f"sqlite:///{tmp_path}/later/sojourn.db"):
        client = connect(url)
        for response in (client.get("/health"), client.post("/v1/life-tables", json=FIRST_REQUEST)):
            assert response.status_code == 503 and "Retry-After" in response.headers
            assert "secret" not in response.text
    (tmp_path / "later").mkdir()
    assert client.get("/health").status_code == 200
