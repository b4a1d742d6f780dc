"""Quotes, beside the worked figures and Python's `decimal`."""

import copy
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sojourn import InvalidRequestError, calculate
from tests.pricing.manuals import APPLICANT, DATE, applicants, in_decimals, manual, quote
from tests.support import assert_refused, codes, frame, post, refusal


def flat(rows, keys=(), **fields):
    return {"type": "rate_manual", "rates": {"keys": list(keys), "rows": rows}} | fields


def premium(rates, applicant, **fields):
    request = {"manual": rates, "date": DATE, "applicant": applicant} | fields
    return calculate("quotes", request).headline["premium"]


@pytest.mark.parametrize(
    ("mode", "instalment"), [("annual", 2604.58), ("monthly", 234.41), ("quarterly", 690.21)]
)
def test_the_worked_quote(api, mode, instalment):
    run = post(api, "quotes", quote(manual(), mode=mode))
    assert run["headline"] == {"premium": 2604.58, "instalment": instalment} and not codes(run)
    steps = frame(run, "steps").set_index("step")
    assert steps.loc["rate", "row"] == "age 61, sex female"
    assert steps["amount"].tolist()[:7] == [112.4, 1686, 1517.4, 1896.75, 3034.8, 2579.58, 2604.58]
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]
    bundle = api.get(f"/v1/runs/{run['id']}/bundle").content
    zipped = {"Content-Type": "application/zip"}
    assert api.post("/v1/bundles/replay", content=bundle, headers=zipped).json()["identical"]


BY_AGE = [{"age": age, "value": age} for age in range(131)]


@pytest.mark.parametrize(
    ("rule", "age"), [("nearest_birthday", 61), ("last_birthday", 60), ("next_birthday", 61)]
)
def test_the_age_rule(rule, age):
    assert premium(flat(BY_AGE, ["age"], age_rule=rule), {"birth_date": "1966-05-01"}) == age


@pytest.mark.parametrize("rule", ["nearest_birthday", "last_birthday", "next_birthday"])
@pytest.mark.parametrize("day", ["2027-02-28", "2028-02-29", "2027-08-31", "2027-03-01"])
def test_a_file_and_one_applicant_count_ages_alike(rule, day):
    edges = (date(1964, 2, 29), date(1964, 8, 30), date(1965, 3, 1))
    born = [str(edge + timedelta(days)) for edge in edges for days in range(-3, 4)]
    rates = flat(BY_AGE, ["age"], age_rule=rule)
    people = [{"birth_date": own} for own in born]
    many = calculate("quotes", {"manual": rates, "date": day, "applicants": people})
    singly = [premium(rates, person, date=day) for person in people]
    assert frame(many, "quotes")["premium"].tolist() == singly
    if rule == "last_birthday":
        assert singly[:3] == [int(day[:4]) - 1964] * 3


@pytest.mark.parametrize(
    ("rounding", "expected"),
    [
        ({}, 1.01),
        ({"rule": "half_even"}, 1.0),
        ({"rule": "down"}, 1.0),
        ({"rule": "up", "to": 0.25}, 1.25),
        ({"to": 1}, 1.0),
    ],
)
def test_a_half_that_a_float_cannot_hold(rounding, expected):
    rates = flat([{"value": 1.005}], rounding=rounding)
    assert premium(rates, {"id": "A"}) == expected
    many = calculate("quotes", {"manual": rates, "applicants": [{"id": "A"}]})
    assert frame(many, "quotes")["premium"].tolist() == [expected]


def test_the_minimum_premium_includes_the_fee():
    rates = flat([{"value": 10}], fee=25, minimum_premium=50, modes={"monthly": 0.0875})
    assert calculate("quotes", {"manual": rates, "applicant": {"id": 1}}).headline == {
        "premium": 50,
        "instalment": 4.38,
    }


@given(st.integers(0, 10**6))
def test_every_cent_is_that_of_decimal_arithmetic(seed):
    people = applicants(200, seed)
    found = calculate("quotes", {"manual": manual(), "date": DATE, "applicants": people})
    expected = [list(map(float, in_decimals(own))) for own in people.to_dict("records")]
    assert frame(found, "quotes")[["premium", "instalment"]].to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"birth_date": "1930-01-01"}, "birth_date", "allows age 40 to 79, not 97"),
        ({"birth_date": "2030-01-01"}, "birth_date", "after the quote's date"),
        ({"birth_date": "01/05/1966"}, "birth_date", "YYYY-MM-DD"),
        ({"class": "gold"}, "class", "'preferred'"),
        ({"years": 4}, "years", "2, 3, 5, not 4"),
        ({"daily_benefit": -1}, "daily_benefit", "above 0"),
        ({"sex": None}, "sex", "needs sex"),
        ({"age": 60}, "age", "gives 61"),
    ],
)
def test_an_applicant_outside_the_manual_is_refused(api, change, pointer, words):
    request = quote(manual(), applicant=APPLICANT | change)
    assert_refused(api, "quotes", request, f"/applicant/{pointer}", words)


def test_limits_of_eligibility_and_cells_that_are_not_offered(api):
    limited = manual(eligibility={"daily_benefit": {"to": 100}})
    assert_refused(api, "quotes", quote(limited), "/applicant/daily_benefit", "up to 100, not 150")
    closed = copy.deepcopy(manual())
    closed["factors"][0]["rows"][0]["value"] = None
    assert_refused(api, "quotes", quote(closed), "/applicant/class", "does not offer")
    assert_refused(api, "quotes", quote(manual(), mode="weekly"), "/mode", "'monthly'")


def test_an_attribute_that_the_manual_ignores_is_a_warning(api):
    run = post(api, "quotes", quote(manual(), applicant=APPLICANT | {"smoker": True}))
    assert codes(run) == {"attribute_unused"}


@pytest.mark.parametrize(
    ("ages", "words"),
    [
        ([50, 51, 53], "gap: no row has age between 51 and 53"),
        ([[50, 54], [54, 59]], "overlaps row 1"),
        ([50, 51, 50], "repeats row 1"),
        ([[50, 54], "old"], "needs numbers"),
    ],
)
def test_saving_a_manual_checks_its_rows(api, ages, words):
    content = flat([{"age": age, "value": 1} for age in ages], ["age"])
    answer = api.post("/v1/parameter-sets", json={"name": "faulty", "content": content})
    assert words in refusal(answer)[1]


def test_a_missing_combination_is_a_gap():
    rates = manual()
    del rates["rates"]["rows"][3]
    with pytest.raises(InvalidRequestError, match="no row has age 41, sex male"):
        premium(rates, APPLICANT)


FILE = """Reference,Date of birth,Sex,Daily Benefit,class,years,inflation,partner,mode
A,1966-05-01,Female,150,preferred,5,compound,yes,monthly
B,1930-05-01,female,150,preferred,5,compound,no,monthly
C,1966-05-01,female,150,gold,5,compound,no,annual
D,1966-05-01,female,150,preferred,5,compound,yes,quarterly
"""


def test_a_file_of_applicants_is_quoted_rejected_by_row_and_erased(client):
    upload = "/v1/parameter-sets/upload?name=people&type=applicants&column=id:Reference"
    assert (answer := client.post(upload, content=FILE)).status_code == 201, answer.text
    run = post(
        client, "quotes", {"manual": manual(), "date": DATE, "applicants": {"ref": "people"}}
    )
    quoted = frame(run, "quotes")[["id", "premium", "instalment"]].to_numpy().tolist()
    assert quoted == [["A", 2604.58, 234.41], ["D", 2604.58, 690.21]]
    reasons = frame(run, "rejected").set_index("id")["reason"]
    assert "40 to 79" in reasons["B"] and "class" in reasons["C"]
    assert codes(run) == {"applicants_rejected"}
    post(client, "erasures", {"parameter_set": "people", "reason": "Asked for"})
    assert client.get(run["tables"]["quotes"]["url"]).status_code == 409
    assert client.get(run["tables"]["summary"]["url"]).json()[0]["total_premium"] == 5209.16


def test_erasing_one_quote_leaves_an_equal_one(client):
    first, second = (post(client, "quotes", quote(manual())) for _ in range(2))
    post(client, "erasures", {"run": first["id"], "reason": "Asked for"})
    assert "1966-05-01" not in client.get(f"/v1/runs/{first['id']}").text
    assert client.post(f"/v1/runs/{first['id']}/replay").status_code == 409
    assert client.post(f"/v1/runs/{second['id']}/replay").json()["identical"]


def test_the_impact_of_a_new_version(api):
    people = applicants(300)
    proposed = manual(fee=75, eligibility={"class": ["preferred", "standard"]})
    request = {"manual": manual(), "proposed": proposed, "date": DATE, "applicants": people}
    found = calculate("rate-impacts", request | {"group_by": ["sex"]})
    people["before"] = [float(in_decimals(own)[0]) for own in people.to_dict("records")]
    kept = people[people["class"] != "rated"]
    assert (
        found.headline["lost"] == len(people) - len(kept) == frame(found, "lost").applicants.sum()
    )
    assert found.headline["change"] == pytest.approx(50 * len(kept) / kept["before"].sum())
    groups = frame(found, "groups").set_index("sex")
    for sex, own in kept.groupby("sex"):
        assert groups.loc[sex, "premium_before"] == pytest.approx(own["before"].sum(), abs=1e-6)
    spread = frame(found, "spread").set_index("band")["applicants"]
    assert spread["+0% to +5%"] == (kept["before"] >= 1_000).sum() and spread.sum() == len(kept)


@pytest.mark.parametrize(
    ("after", "band"),
    [
        (1_050, "+0% to +5%"),
        (1_050.01, "+5% to +10%"),
        (1_100, "+5% to +10%"),
        (950, "-5% to +0%"),
        (1_000, "none"),
    ],
)
def test_a_change_at_an_edge_is_in_the_band_nearer_to_none(after, band):
    manuals = {"manual": flat([{"value": 1_000}]), "proposed": flat([{"value": after}])}
    people = {"type": "applicants", "rows": [{"age": 60}]}
    found = calculate("rate-impacts", manuals | {"date": DATE, "applicants": people})
    assert frame(found, "spread").band.tolist() == [band]
