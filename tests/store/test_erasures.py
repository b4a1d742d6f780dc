import pytest

from sojourn.calculations.engine.plan import Plan
from tests.support import mortality, post
from tests.valuation.test_portfolios import policies, portfolio


@pytest.fixture
def book(client):
    for name in "ab":
        post(client, "parameter-sets", {"name": name, "content": policies(2)})
    return portfolio({"ref": "b"}, outputs=["policies", "rejected"], checks=0)


def test_an_erasure_reaches_every_name_of_the_rows_and_no_other_run(client, book):
    valued = post(client, "portfolio-valuations", book)
    table = mortality({age: 0.01 * (age - 59) for age in range(60, 70)})
    other = post(client, "graduations", {"mortality": table, "method": "whittaker_henderson"})
    assert valued["result"]["rejected"] == other["result"]["parameters"] == []
    post(client, "erasures", {"parameter_set": "a", "reason": "asked for"})
    assert client.get(valued["tables"]["policies"]["url"]).status_code == 409
    assert client.post(f"/v1/runs/{other['id']}/replay").json()["identical"]


def test_a_run_that_is_computed_during_an_erasure_stores_nothing(client, book, monkeypatch):
    execute = Plan.execute

    def interrupted(plan):
        post(client, "erasures", {"parameter_set": "b", "reason": "asked for"})
        return execute(plan)

    monkeypatch.setattr(Plan, "execute", interrupted)
    assert client.post("/v1/portfolio-valuations", json=book).status_code == 409
    assert client.get("/v1/runs").json()["items"] == []
