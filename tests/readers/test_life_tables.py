"""Life tables in publishers' layouts, and their proof from what the file prints."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sojourn.errors import InvalidRequestError
from tests.readers.files import codes, column, content, every_answer, questions, reading, rows
from tests.support import one, post, refusal

KIND = {"type": "mortality_table"}


def life_table(ages, ax=0.5, last_years=5.5):
    """By the textbook's columns, from a Gompertz law with some deaths in infancy."""
    ages = np.array(ages)
    n = np.diff(ages)
    q = 1 - np.exp(-3e-4 * (np.exp(0.095 * ages[1:]) - np.exp(0.095 * ages[:-1])))
    q[0] += 0.08 * (ages[0] == 0)
    living = 1e5 * np.cumprod([1, *(1 - q)])
    lived = np.append(n * living[:-1] * (1 - q + ax * q), living[-1] * last_years)
    q = np.append(q, 1)
    return pd.DataFrame(
        {
            "age": [*map(str, ages[:-1]), f"{ages[-1]}+"],
            "qx": q,
            "mx": q * living / lived,
            "lx": living,
            "Lx": lived,
            "ex": lived[::-1].cumsum()[::-1] / living,
        }
    )


FULL = life_table(range(60, 86))
ABRIDGED = life_table([0, 1, *range(5, 86, 5)], ax=0.62)


def as_text(table, *columns):
    return table[["age", *columns]].to_csv(index=False)


def expectancy(api, text, age, **query):
    run = post(api, "sullivan", {"mortality": content(api, text, **KIND, **query)})
    return one(run, "life_table", "life_expectancy", age=age)


@pytest.mark.parametrize("columns", ["qx ex", "qx lx Lx", "mx", "qx mx ex", "lx ex"])
def test_any_of_a_tables_columns_give_its_life_expectancy(api, columns):
    assert expectancy(api, as_text(FULL, *columns.split()), 60) == approx(FULL.ex[0], abs=1e-9)


@pytest.mark.parametrize("value", ["qx", "mx"])
def test_ax_comes_from_the_person_years(api, value):
    text = as_text(ABRIDGED, value, "lx", "Lx", "ex")
    assert column(text, "ax", **KIND)[:-1] == approx([0.62] * 18)
    assert expectancy(api, text, 0) == approx(ABRIDGED.ex[0], abs=1e-5)


@pytest.mark.parametrize(("value", "measure"), [("qx", "probability"), ("mx", "rate")])
@pytest.mark.parametrize("proof", ["lx", "ex"])
@pytest.mark.parametrize("scale", [1, 1000])
def test_measure_and_scale_are_settled_without_asking(value, measure, proof, scale):
    text = as_text(FULL.assign(value=FULL[value] * scale), "value", proof)
    table, account = reading(text, **KIND)
    assert table.measure == measure and table.rows[3].value == approx(FULL[value][3])
    assert "measure=" in [guess["overruled_by"] for guess in account.account["guesses"]]


def test_the_largest_gap_is_reported_and_a_contradiction_warned_of():
    wrong = FULL.assign(ex=FULL.ex + 2 * (FULL.age == "70"))
    _, account = reading(as_text(wrong, "qx", "lx", "ex"), **KIND)
    assert account.account["checks"]["life_expectancy"] == {"largest_gap": 2, "age": 70}
    assert [warning["code"] for warning in account.warnings] == ["reading_contradicted"]
    assert codes(as_text(FULL.round({"ex": 1, "lx": 0, "qx": 5}), "qx", "lx", "ex"), **KIND) == []
    assert "reading_contradicted" in codes(as_text(FULL, "qx", "lx"), **KIND, scale=100)


def test_curtate_expectancies_are_half_a_year_short(api):
    text = as_text(FULL.assign(ex=FULL.ex - 0.5), "qx", "ex")
    assert expectancy(api, text, 60) == approx(FULL.ex[0]) and codes(text, **KIND) == []


@pytest.mark.parametrize("values", [FULL.qx / 1000, 1 - FULL.qx[:-1], FULL.qx[:-1][::-1].values])
def test_mortality_that_no_people_has_is_warned_of(values):
    text = "age,qx\n" + "".join(f"{age},{value}\n" for age, value in enumerate(values, 50))
    assert "implausible_value" in codes(text, **KIND)


def test_functions_one_under_another(api):
    names = {
        "mx": "nMx - death rate",
        "lx": "lx - left alive",
        "Lx": "nLx - lived",
        "ex": "ex - life",
    }
    long = ABRIDGED.rename(columns=names).melt("age", list(names.values()), "Indicator", "Female")
    assert expectancy(api, long.to_csv(index=False), 0) == approx(ABRIDGED.ex[0], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x,l(x)\n70,500\n71,450\n72,0\n73,0\n", {}, {70: 0.1, 71: 1}),
        ("age,TV88\n0,10000\n1,9900\n2,9801\n", {}, {0: 0.01, 1: 0.01}),
        (
            "year,age,lx\n1990,70,10\n1990,71,9\n1991,70,10\n1991,71,8\n",
            {"year": "1991"},
            {70: 0.2},
        ),
        ("Age,qx\n70\u201371,0.02\n71\u201372,0.03\n", {}, {70: 0.02, 71: 0.03}),
        ("age,qx,,age,qx\n70,0.02,,72,0.04\n71,0.03,,,\n", {}, {70: 0.02, 71: 0.03, 72: 0.04}),
        ("Age,70,71,72\nqx,0.02,0.03,0.04\n", {}, {70: 0.02, 71: 0.03, 72: 0.04}),
        ("Age,70,71\nqx,0.02,0.03\n", {"transpose": True}, {70: 0.02, 71: 0.03}),
        (
            "Rates per 1000\nSex,Year,70 ans,71 ans,72 ans\n"
            "Men,2000,9,9,9\nWomen,2000,20,30,40\nSource: us\n",
            {"sex": "female", "measure": "rate"},
            {70: 0.02, 71: 0.03, 72: 0.04},
        ),
        (
            "1,2,3\n9,age,qx,7\n9,70,0.02,7\n9,71,0.03,7\n9,9,9,9\n",
            {"cells": "B2:C4"},
            {70: 0.02, 71: 0.03},
        ),
        ("age,qx\n69,0.01\n70,0.02\n71,oops\n", {"ages": "70-70"}, {70: 0.02}),
        ("age,mx\n70,0.02\n71,0.03\nUnknown,0.5\nAll,0.1\n", {}, {70: 0.02, 71: 0.03}),
        ("age,mx\n99,0.4\n100,1.2\n101,.\n102+,0\n", {}, {99: 0.4, 100: 1.2}),
        (
            ";;qx\nHommes;70;0,02\n;71;0,03\nTotal;70;0,1\n;71;0,1\n",
            {"sex": "male"},
            {70: 0.02, 71: 0.03},
        ),
        ("age,qx\n2020/22\n70,0.5\n2021/23\n70,0.02\n", {"year": "2021/23"}, {70: 0.02}),
        ("Age (months),mx\n840,0.02\n852,0.03\n", {}, {70: 0.02, 71: 0.03}),
        ("age,mx (monthly)\n70,0.002\n", {}, {70: 0.024}),
        (
            "unit,indic_de,age,geo\\TIME_PERIOD\t2020 \nN,PROBDEATH,Y84,ZZ\t0.06 e\n"
            "N,PROBDEATH,Y85,ZZ\t0.07 \nN,PROBDEATH,Y_GE85,ZZ\t: \n",
            {},
            {84: 0.06, 85: 0.07},
        ),
    ],
)
def test_layouts(text, options, expected):
    assert {row["age"]: row["value"] for row in rows(text, **KIND, **options)} == approx(expected)


def test_a_bad_cell_of_a_turned_table_is_named_where_the_file_has_it():
    with pytest.raises(InvalidRequestError, match="row 3, column C: 'x' is not a number"):
        reading("Title\nAge,70,71,72\nqx,0.02,x,0.04\n", **KIND)


def test_probabilities_too_low_for_their_gaps_are_yearly():
    text = "age,qx\n60,0.004\n70,0.016\n80,0.05\n"
    values = {row["age"]: row["value"] for row in rows(text, **KIND)}
    assert (values[60], values[65], values[70]) == approx((0.004, 0.008, 0.016))
    assert column(text, "age", **KIND, step=10) == [60, 70, 80]
    assert column("age,qx\n60,0.1\n70,0.25\n80,1\n", "age", **KIND) == [60, 70, 80]


@pytest.mark.parametrize(
    ("heading", "options", "later_age"),
    [
        ("Age,1,2,Ultimate", {"measure": "probability"}, 61),
        ("x,q[x],q[x]+1,qx+2", {}, 61),
        ("x,q[x],q[x-1]+1,qx", {}, 60),
        ("Attained age,0,1,Ult", {"measure": "probability"}, 60),
        ("Age,0,1,Ult", {"measure": "probability", "column": ["age:Age"]}, 60),
    ],
)
def test_select_grids(heading, options, later_age):
    found = rows(f"{heading}\n60,0.004,0.006,0.008\n61,0.005,0.007,0.009\n", **KIND, **options)
    assert found[:3] == [
        {"age": 60, "value": 0.004, "duration": 0},
        {"age": later_age, "value": 0.006, "duration": 1},
        {"age": 2 * later_age - 60, "value": 0.008},
    ]


def test_a_grid_that_cannot_be_by_issue_age_is_by_attained_age():
    text = "Age,0,1\n80,0.050,0.051\n81,0.060,0.061\n82,0.070,0.071\n"
    assert column(text, "age", **KIND, measure="rate") == [80, 80, 81, 81, 82, 82]


DEATHS = "Here, Deaths\n\nYear Age Female Male\n2000 99 30 20\n2000 100 8 5\n2000 101+ 2 0\n"
EXPOSURES = (
    "Here, Exposure to risk\n\nYear Age Female Male\n2000 99 90 50\n2000 100 20 9\n2000 101+ 4 0\n"
)


def test_deaths_and_exposures_in_a_file_each(api):
    def send(**files):
        query = {"name": "pair", "sex": "male", "dry_run": True}
        return api.post("/v1/parameter-sets/upload", params=query, files=files)

    answer = send(file=DEATHS, exposures=("e.txt", EXPOSURES)).json()
    assert answer["content"]["rows"] == [
        {"age": 99, "deaths": 20, "exposure": 50},
        {"age": 100, "deaths": 5, "exposure": 9},
    ]
    assert answer["reading"]["exposures"]["name"] == "e.txt"
    assert "holds exposure" in refusal(send(file=EXPOSURES, exposures=DEATHS))[1]
    assert (
        refusal(send(file=DEATHS, exposures=EXPOSURES.replace(" 99 ", " 98 ")))[0] == "/exposures"
    )
    with pytest.raises(InvalidRequestError, match="deaths, which need exposures"):
        reading(DEATHS, **KIND)


def test_one_answer_asks_everything_and_each_choice_works():
    text = "land,year,age,men,women\n" + "".join(
        f"{land},{year},{age},{age - 50},{age - 55}\n"
        for land in "AB"
        for year in (2000, 2001)
        for age in (70, 71)
    )
    asked = questions(text, **KIND)
    assert {question.field: question.choices for question in asked} == {
        "sex": ("female", "male"),
        "year": ("all", "2000", "2001"),
        "measure": ("probability", "rate"),
        "where": ("land:A", "land:B"),
        "scale": ("100", "1000"),
    }
    for options in every_answer(asked):
        assert codes(text, **KIND, **options) == []


def test_questions_come_over_http_each_with_its_pointer(api):
    text = "age,a,a\n70,0.02,0.03\n"
    problem = api.post(
        "/v1/parameter-sets/upload", params={"name": "q"} | KIND, content=text
    ).json()
    assert [error["pointer"] for error in problem["errors"]] == ["/query/column", "/query/measure"]
    assert problem["choices"] == problem["questions"][0]["choices"] == ["value:B", "value:C"]


def test_a_fault_that_every_choice_meets_is_told_in_place_of_the_question():
    with pytest.raises(InvalidRequestError, match=r"^row 3, column B: 'x' is not a number"):
        reading("age,value\n70,0.02\n71,x\n72,0.03\n", **KIND)
