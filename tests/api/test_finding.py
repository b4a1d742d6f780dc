"""Finding runs by their results, and rows within a run."""

import pytest

from sojourn.store import search
from tests.support import FIRST_REQUEST, mortality, post, refusal

YEARS = (5, 20, 10, 40, 10, 2)
LABELS = ("Über 100%", "über_alles", "a*b", "AxB", "[a]", None)


def found(client, **query):
    """Following every page."""
    runs, cursor = [], {}
    while True:
        page = (
            client.get("/v1/runs", params=query | cursor | {"limit": 2}).raise_for_status().json()
        )
        runs += page["items"]
        if not page["next_cursor"]:
            return runs
        cursor = {"cursor": page["next_cursor"]}


@pytest.mark.parametrize("few", [1, 3_000], ids=["by-scanning", "by-sorting"])
def test_runs_are_found_and_ordered_by_their_figures(client, monkeypatch, few):
    monkeypatch.setattr(search, "_FEW", few)
    for years, label in zip(YEARS, LABELS, strict=True):
        model = mortality({60: 1 / years}, measure="rate")
        post(
            client, "life-tables", {"model": model, "label": label, "tags": {"n": str(years % 20)}}
        )

    def years(**query):
        return [round(run["headline"]["life_expectancy"]) for run in found(client, **query)]

    assert years() == list(YEARS[::-1])
    assert years(sort="life_expectancy") == sorted(YEARS)
    assert years(sort="-life_expectancy", where="life_expectancy<30") == [20, 10, 10, 5, 2]
    assert years(where=["life_expectancy>6", "life_expectancy<=21", "age=60"]) == [10, 10, 20]
    assert years(tag="n:0", sort="life_expectancy") == [20, 40]
    assert years(where="premium>0") == years(sort="premium") == []
    assert years(q="ÜBER") == [20, 5] and years(q="über", sort="life_expectancy") == [5, 20]
    assert [years(q=part) for part in ("%", "_", "a*b", "[a")] == [[5], [20], [10], [10]]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"where": "premum>1"}, "'premium'"),
        ({"where": "premium"}, "premium>3000"),
        ({"where": "premium>nan"}, "plain number"),
        ({"sort": "-reserves"}, "'reserve'"),
    ],
)
def test_a_bad_search_is_refused(api, query, words):
    pointer, detail = refusal(api.get("/v1/runs", params=query))
    assert pointer == f"/query/{next(iter(query))}" and words in detail


def test_a_table_is_filtered_by_row_and_column(api):
    run = post(api, "life-tables", FIRST_REQUEST)
    url = run["tables"]["life_expectancies"]["url"]
    query = {"where": ["age>=80", "scenario=base", "from_state="], "columns": "years,age"}
    assert api.get(url, params=query).json() == [
        {"years": row["years"], "age": row["age"]}
        for row in run["result"]["life_expectancies"]
        if row["age"] >= 80 and row["from_state"] is None
    ]
    assert api.get(url, params={"where": "age>999", "format": "csv"}).text.count("\n") == 1
    assert "'years'" in refusal(api.get(url, params={"columns": "yeras"}))[1]
    assert refusal(api.get(url, params={"where": "age>old"}))[0] == "/query/where"
