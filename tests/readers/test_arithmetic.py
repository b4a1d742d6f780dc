"""Tables known by their figures: in any order, under any headings, and never misread unwarned."""

import json
import random

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sojourn import InvalidRequestError, calculate, read
from sojourn.errors import AmbiguousFileError
from tests.support import FIRST_REQUEST, PUBLIC, command, sampled

AGES = np.arange(101)


def life_table(level):
    force = level * (2e-4 + 2e-5 * np.exp(0.1 * AGES))
    chances = -np.expm1(-force)
    living = 1e5 * np.cumprod(np.append(1, 1 - chances[:-1]))
    lived = living * np.append(1 - chances[:-1] / 2, 1 / force[-1])
    to_come = np.cumsum(lived[::-1])[::-1]
    figures = {"q": chances, "l": living, "d": living * chances, "L": lived, "T": to_come}
    return pd.DataFrame(figures | {"e": to_come / living, "p": 1 - chances})


def readings(data, **options):
    """Every table that the offered choices lead to."""
    try:
        return [read(data, **options)]
    except AmbiguousFileError as error:
        field, _, choices, *_ = error.questions[0]
    except InvalidRequestError:
        return []
    more = (
        [*options.get(field, []), own] if field in ("column", "where") else own for own in choices
    )
    return [found for own in more for found in readings(data, **options | {field: own})]


def expectancy(table):
    return calculate("life-tables", {"model": table}).headline["life_expectancy"]


@pytest.mark.parametrize("seed", sampled(range(40), 4))
def test_no_choice_gives_a_wrong_table_unwarned(seed):
    dice = random.Random(seed)
    names = list(dict.fromkeys([dice.choice("ql"), *dice.sample("qldLTep", dice.randint(1, 7))]))
    dice.shuffle(names)
    levels, scale = dice.choice([(1,), (1, 1.6)]), dice.choice([1, 1_000, 100_000])
    label = dice.choice(["{}", "{} blorp", "{}歲"])
    numbered, noted = dice.random() < 0.5, dice.random() < 0.5
    tables = [life_table(level) for level in levels]
    columns = [AGES + 1] * numbered + [[label.format(age) for age in AGES]]
    for table in tables:
        printed = table.assign(q=table["q"] * scale).round(
            {"q": 6 if scale == 1 else 2, "p": 6, "e": 2}
        )
        columns += [printed[name].round(0 if name in "ldLT" else 9) for name in names]
    text = pd.DataFrame(
        dict(zip((f"k{c}" for c in "bcfghjnrsuvwyz_!"), columns, strict=False))
    ).to_csv(index=False)
    text = "Zorp glim\n\n" + text + "\nBlim zap,12.5\n" if noted else text
    found = readings(text.encode(), type="mortality_table")
    right = [any(abs(expectancy(own) - table["e"][0]) < 0.3 for table in tables) for own in found]
    doubts = {"implausible_value", "reading_contradicted"}
    assert all(
        is_right or {w["code"] for w in own.warnings} & doubts
        for own, is_right in zip(found, right, strict=True)
    )
    assert sum(right) >= len(tables)


LAYOUTS = PUBLIC.parent / "layouts"
ANSWERS = {
    "age-reached.csv": ({}, 80.83),
    "footer.csv": ({"year": 2031}, 81.33),
    "list.rda": ({"sheet": "tables$women"}, 81.33),
    "row-numbers.csv": ({"column": {"survivors": "T1M"}}, 76.11),
    "sex-over-survivors.xlsx": ({"sex": "female"}, 81.33),
    "sexes-side-by-side.xlsx": ({"sex": "both"}, 78.94),
    "start-and-end.csv": ({}, 81.35),
    "summary-row.csv": ({"column": {"value": "E"}}, 81.33),
    "unknown-headings.csv": ({}, 81.33),
}


def layout(name):
    if not (LAYOUTS / name).exists():
        pytest.skip("the folder of layouts is not beside SOJOURN_TEST_DATA")
    return LAYOUTS / name


@pytest.mark.parametrize("name", ANSWERS)
def test_a_publishers_life_table_needs_at_most_one_answer(name):
    options, expected = ANSWERS[name]
    table = read(layout(f"mortality_table.{name}"), type="mortality_table", **options)
    assert expectancy(table) == approx(expected, abs=0.02)


def as_csv(frame):
    return frame.to_csv(index=False).encode()


def asked(data, **options):
    with pytest.raises(AmbiguousFileError) as error:
        read(data, **options)
    return error.value.problem()["questions"][0]


def test_each_choice_says_what_it_would_give():
    tables = [life_table(level) for level in (1, 1.6)]
    data = as_csv(pd.DataFrame({"age": AGES, "one": tables[0]["l"], "two": tables[1]["l"]}))
    assert asked(data, type="mortality_table")["gives"] == {
        f"survivors:{name}": f"life expectancy {table['e'][0]:.1f} at birth"
        for name, table in zip(("one", "two"), tables, strict=True)
    }


@pytest.mark.parametrize(
    ("row", "words"),
    [("50,0.0l9", "row 52, column B"), ("50,1.4", "row 52"), ("49,0.003", "twice")],
)
def test_without_a_type_a_life_tables_bad_cell_is_named(row, words):
    lines = [f"{age},{q:.6f}" for age, q in life_table(1)["q"].items()]
    lines[50] = row
    with pytest.raises(InvalidRequestError, match=words) as error:
        read("\n".join(["age,qx", *lines]).encode())
    assert not isinstance(error.value, AmbiguousFileError)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (as_csv(pd.DataFrame({"age": AGES, "deaths": AGES + 5})), "need exposures"),
        (b"%PDF-1.7\n", "is a PDF"),
        (b"\x89PNG\r\n\x1a\n", "is a picture"),
    ],
)
def test_a_file_is_called_what_it_is(data, words):
    with pytest.raises(InvalidRequestError, match=words):
        read(data)


def test_other_layouts():
    shares = read(
        b"age;prevalence\n[65,70);0.05\n[70,80);0.1\n[80,Inf);0.3\n[65,Inf);0.12",
        type="prevalence_table",
    )
    assert shares.frame["value"].tolist() == [0.05, 0.1, 0.3]
    curves = b"Date,6 Mo,2 Yr,10 Yr\n2031-01-28,3.1,3.2,3.6\n2031-02-28,3.0,3.3,3.7\n"
    assert asked(curves, type="spot_curve")["choices"] == ["Date:2031-01-28", "Date:2031-02-28"]
    curve = read(curves, type="spot_curve", where={"Date": "2031-02-28"})
    assert curve.frame[["term", "rate"]].to_numpy().tolist() == [
        [0.5, 0.03],
        [2, 0.033],
        [10, 0.037],
    ]
    waves = b"id,age,ill1,ill2,ill3\n1,70,0,0,1\n2,75,0,1,1\n"
    assert asked(waves, type="panel")["field"] == "step"
    assert read(waves, type="panel", step=2).frame["age"].tolist() == [70, 72, 74, 75, 77, 79]
    policies = b"id,dt_nascimento,categoria\n1,1951-04-02,1\n2,1948-11-19,2\n"
    assert asked(policies, type="policies")["choices"] == ["birth_date:dt_nascimento"]
    counts = pd.DataFrame(
        {"age": AGES, "deaths": 20, "exposure": [5_000] * 85 + ["Not known"] * 16}
    )
    assert asked(as_csv(counts), type="mortality_table")["choices"] == ["0-84"]


def test_a_request_saved_by_windows_is_read(sqlite_url, tmp_path):
    (file := tmp_path / "request.json").write_text(json.dumps(FIRST_REQUEST), encoding="utf-16")
    assert command(sqlite_url, "run", "life-tables", file).stdout.startswith("At 65: ")


def test_without_a_type_a_gap_in_the_ages_is_named():
    lines = [f"{age},{q:.6f}" for age, q in life_table(1)["q"].items() if age != 50]
    question = asked("\n".join(["age,qx", *lines]).encode())
    assert question["choices"] == ["mortality_table"]
    assert "49" in question["gives"]["mortality_table"]


def test_a_printed_table_may_give_units_and_repeat_its_headings():
    table = life_table(1)
    heading = ["Age,qx,ex", "at start,chance,year"]
    lines = [f"{age},{own.q:.6f},{own.e:.2f}" for age, own in table.iterrows()]
    text = "\n".join([*heading, *lines])
    assert expectancy(read(text.encode(), type="mortality_table")) == approx(
        table["e"][0], abs=0.05
    )
    heading = ["Zorp,qx,ex"]
    text = "\n".join([*heading, *lines[:40], *heading, *lines[40:]])
    assert expectancy(read(text.encode(), type="mortality_table")) == approx(
        table["e"][0], abs=0.05
    )


def test_footnote_marks_do_not_make_a_heading_an_age():
    text = (
        "Age group 3 6,2021,2022,2023\n0 to 4 years,10,11,12\n5 to 9 years,20,21,22\n10+,30,31,32"
    )
    table = read(text.encode(), type="population_table", year=2022)
    assert [row["count"] for row in table["rows"]] == [11, 21, 31]
