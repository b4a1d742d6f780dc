from copy import deepcopy

import pytest
from pytest import approx

from sojourn import calculate
from sojourn.limits import UNLIMITED
from sojourn.runs import bundles
from tests.support import assert_refused, codes, frame, laws, one, post
from tests.valuation.books import single
from tests.valuation.contracts import care, flow, premium
from tests.valuation.test_portfolio_terms import BASIS, cover
from tests.valuation.test_portfolios import LAPSE, policies, portfolio, product

FEE = flow("fee", "expense", 100, in_states=["healthy"])
ROWS = policies(6)["rows"]


def book(rows=ROWS, terms=None, basis=BASIS, **fields):
    return portfolio({"type": "policies", "rows": rows}, terms or cover(FEE), basis, **fields)


def reserve(request):
    return calculate("portfolio-valuations", request).tables["summary"][0]["reserve"]


def changes(opening, closing, **fields):
    result = calculate("analyses-of-change", {"opening": opening, "closing": closing} | fields)
    steps = frame(result, "steps")
    assert steps.change.sum() == approx(reserve(closing) - reserve(opening), abs=1e-6)
    assert steps.reserve.iloc[-1] == approx(reserve(closing))
    return dict(zip(steps.step, steps.change, strict=True))


def a_year_on(row):
    later = row | {"age": row["age"] + 1, "years_in_force": row.get("years_in_force", 0) + 1}
    if "duration" in row:
        later |= {"duration": row["duration"] + 1, "pool_used_years": row["pool_used_years"] + 1}
    return later


NONE = dict.fromkeys(("time", "gone", "new", "changed"), 0)


@pytest.mark.parametrize(
    ("name", "closing"),
    [
        ("interest", book(basis=BASIS | {"interest": 0.03})),
        ("model", book(basis=BASIS | {"model": {"ref": "builtin.hrs-male"}})),
        ("lapse", book(basis=BASIS | {"lapse": LAPSE | {"timing": "continuous"}})),
        ("selection", book(basis=BASIS | {"selection": [{"factors": [0.5] * 30}]})),
        ("expenses", book(terms=cover(FEE | {"amount": 150}))),
        ("products", book(terms=cover(FEE, growth=0.01))),
    ],
)
def test_one_changed_assumption_takes_the_whole_movement(name, closing):
    assert changes(book(), closing) == NONE | {name: approx(reserve(closing) - reserve(book()))}


@pytest.mark.parametrize("large", [False, True])
def test_time_alone_explains_policies_that_have_only_aged(large, request):
    if large:
        request.getfixturevalue("as_if_large")
    opening, closing = book(year=2026), book([a_year_on(row) for row in ROWS], year=2027)
    assert changes(opening, closing) == NONE | {"time": approx(reserve(closing) - reserve(opening))}


def test_each_policy_falls_under_its_own_cause():
    later = [a_year_on(row) for row in ROWS]
    claim = later[1] | {"state": "disabled", "duration": 0.1}
    sale = {"id": "new", "age": 58, "premium": 900}
    prudent = BASIS | {"interest": 0.03, "model": {"ref": "builtin.hrs-male"}}
    closing = [sale, claim, *later[2:]]

    def total(rows, basis=BASIS):
        return sum(single(row, cover(FEE), basis).tables["summary"][0]["reserve"] for row in rows)

    expected = {
        "time": total(later) - total(ROWS),
        "gone": -total(later[:1]),
        "new": total([sale]),
        "changed": total([claim]) - total(later[1:2]),
        "model": total(closing, prudent | {"interest": 0.04}) - total(closing),
        "interest": total(closing, prudent) - total(closing, prudent | {"interest": 0.04}),
    }
    found = changes(book(), book(closing, basis=prudent))
    assert list(found) == list(expected)
    assert found == approx(expected)
    first = changes(book(), book(closing, basis=prudent), order=["interest"])
    assert first["interest"] == approx(total(closing, BASIS | {"interest": 0.03}) - total(closing))


def test_a_changed_premium_moves_the_reserve_by_its_annuity():
    sold = {"id": "only", "age": 60, "years_in_force": 2, "premium": 1_000}
    annuity = single(sold, cover(FEE), BASIS).tables["summary"][0]["premiums_value"] / 1_000
    found = changes(book([sold]), book([sold | {"premium": 1_250}]))
    assert found == NONE | {"changed": approx(-250 * annuity)}


def test_a_row_that_stands_for_fewer_policies_has_changed():
    row = {"id": "cell", "age": 60, "years_in_force": 2, "premium": 1_000}
    each = single(row, cover(FEE), BASIS).tables["summary"][0]["reserve"]
    found = changes(book([row | {"count": 10}]), book([row | {"count": 7}]))
    assert found == NONE | {"changed": approx(-3 * each)}


def test_assumptions_that_do_not_fit_apart_change_together():
    rows = [{"id": 1, "age": 70, "premium": 800}]
    other = product(premium(), care(amount=20_000))
    found = changes(book(rows), book(rows, other, {"model": laws(), "interest": 0.04}))
    assert list(found)[4:] == ["model and lapse and expenses and products"]


def test_an_expired_policy_goes_with_time():
    rows = [
        {"id": 1, "age": 70, "years_in_force": 4.5, "premium": 80},
        {"id": 2, "age": 60, "premium": 80},
    ]
    term = cover() | {"term": 5}
    found = changes(book(rows, term), book([a_year_on(rows[1])], term), years=1)
    assert found["gone"] == found["changed"] == 0


def test_two_stored_runs_are_analysed_replayed_and_erased(client):
    post(client, "parameter-sets", {"name": "book", "content": policies(6)})
    closing = book([a_year_on(row) for row in deepcopy(ROWS[1:])], basis=BASIS | {"interest": 0.05})
    first = post(client, "portfolio-valuations", book() | {"policies": {"ref": "book"}})
    second = post(client, "portfolio-valuations", closing)
    runs = {"opening": {"run": first["id"]}, "closing": {"run": second["id"]}}
    analysis = post(client, "analyses-of-change", runs)
    assert one(analysis, "summary", "opening_reserve") == approx(one(first, "summary", "reserve"))
    assert one(analysis, "summary", "closing_reserve") == approx(one(second, "summary", "reserve"))
    assert one(analysis, "summary", "years") == approx(1)
    assert "years_assumed" in codes(analysis)
    url = f"/v1/runs/{analysis['id']}"
    assert client.post(f"{url}/replay").json()["identical"]
    assert bundles.replay(client.get(f"{url}/bundle").content, UNLIMITED).identical
    assert "Change in the reserve" in client.get(f"{url}/report").text

    assert '"P3"' in client.get(url).text
    post(client, "erasures", {"run": second["id"], "reason": "asked for"})
    assert "P3" not in client.get(url).text + client.get(f"{url}/report").text
    assert_refused(client, "analyses-of-change", runs, "/closing/run", "erased")
    wrong = runs | {"closing": {"run": analysis["id"]}}
    assert_refused(client, "analyses-of-change", wrong, "/closing/run", "portfolio-valuations")


def test_a_scenario_changes_a_side_whose_policies_are_stored(client):
    post(client, "parameter-sets", {"name": "book", "content": policies(6)})
    run = {
        "run": post(client, "portfolio-valuations", book() | {"policies": {"ref": "book"}})["id"]
    }
    lower = {"closing": {"bases": [{"name": book()["bases"][0]["name"], "interest": 0.03}]}}
    body = {"opening": run, "closing": run, "scenarios": [{"name": "low", "overrides": lower}]}
    analysis = post(client, "analyses-of-change", body)
    moved = reserve(book(basis=BASIS | {"interest": 0.03})) - reserve(book())
    assert one(analysis, "steps", "change", scenario="low", step="interest") == approx(moved)
    assert client.post(f"/v1/runs/{analysis['id']}/replay").json()["identical"]
    body["scenarios"][0]["overrides"] = {"closing": run}
    assert_refused(
        client, "analyses-of-change", body, "/scenarios/0/overrides/closing/run", "own analysis"
    )


def test_a_new_product_may_need_the_new_models_states():
    rows = [{"id": 1, "age": 70, "premium": 800}]
    closing = book(rows, product(premium(), care(amount=2e4)), {"model": laws(), "interest": 0.04})
    closing["products"][0]["name"] = "successor"
    assert "model" in list(changes(book(rows), closing))[4]


def test_a_term_column_may_become_text():
    row = {"id": 1, "age": 70, "premium": 800}
    columns = [{"column": "ep", "cash_flow": "care", "term": "elimination_days"}]
    opening = book([row | {"attributes": {"ep": 30}}], term_columns=columns)
    assert changes(opening, book([row | {"attributes": {"ep": "none"}}]))["changed"] < 0


def test_a_pool_that_time_restores_is_no_change():
    row = {"id": 1, "age": 70, "years_in_force": 5, "premium": 800, "duration": 0.25}
    later = row | {"age": 71, "years_in_force": 6, "duration": 1.25, "pool_used_years": 0}
    terms = cover(restoration_days=180)
    found = changes(book([row | {"pool_used_years": 2}], terms), book([later], terms), years=1)
    assert found["changed"] == 0


@pytest.mark.parametrize(
    ("dates", "years", "warned"), [((2026, 2027), 1, False), ((2026, 2028), 1, True), ((), 0, True)]
)
def test_years_that_the_runs_contradict_are_warned_of(dates, years, warned):
    first, last = dates or (None, None)
    closing = book([a_year_on(ROWS[1])], year=last)
    body = {"opening": book(ROWS[1:2], year=first), "closing": closing, "years": years}
    assert ("years_differ" in codes(calculate("analyses-of-change", body))) == warned
