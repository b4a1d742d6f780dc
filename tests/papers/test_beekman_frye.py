"""Beekman and Frye's (1991) graduation and projections, over HTTP."""

import pytest
from pytest import approx

from tests.support import frame, mortality, one, paper, post, records, table

TABLE_1 = {
    "male": [0.3675, 0.3675, 0.4590, 0.5848, 0.7157, 0.8072],
    "female": [0.2231, 0.4300, 0.3675, 0.5620, 0.7309, 0.8463],
}
SHARES = {"male": 0.91, "female": 0.77}
GAINS = {"male": [0.33, 0.65, 0.98], "female": [0.35, 0.70, 1.05]}


def rates(sex):
    return paper("beekman_frye_rates").query("sex == @sex").set_index("age")


def graduated_exits(api, sex):
    request = {
        "mortality": mortality(zip(range(65, 95, 5), TABLE_1[sex], strict=True)),
        "last_row_years": 5,
    }
    request |= {"method": "gompertz", "closing": {"method": "cubic", "end_age": 99}}
    return frame(post(api, "graduations", request), "graduated").set_index("age").probability


@pytest.mark.parametrize(
    ("sex", "mix", "published"),
    [
        ("male", {"active": 495, "dependent": 45}, 11.9),
        ("female", {"active": 729, "dependent": 72}, 15.1),
    ],
)
def test_from_table_1_to_an_active_life_expectancy(api, sex, mix, published):
    exits = graduated_exits(api, sex)
    given = rates(sex)
    assert list(exits.loc[:85]) == approx(list(given.active_exit.loc[:85]), rel=0.05)
    # The cubic carries the slope and the bend of the last three ages on for 14 years.
    assert list(exits.loc[86:]) == approx(list(given.active_exit.loc[86:]), rel=0.105)

    values = {
        ("active", "dependent"): (exits - given.active_death_ssa_1974).get,
        ("active", "dead"): given.active_death_ssa_1974.get,
        ("dependent", "active"): given.recovery.get,
        ("dependent", "dead"): given.dependent_death.get,
    }
    request = {"model": table(values, "probability", range(65, 100)), "start": {"mix": mix}}
    run = post(api, "life-tables", request | {"timing": "beekman_frye", "closure": "truncate"})
    assert one(run, "population_expectancies", "years", age=65, state="active") == approx(
        published, rel=0.02
    )


def test_the_cubic_gives_the_end_of_table_2(api):
    """Three values rounded to four places, carried 12 years on, can move the cubic by 0.003."""
    given = rates("female").active_exit
    request = {"mortality": mortality(given[given.index <= 87]), "method": "constant"}
    request["closing"] = {"method": "cubic", "from_age": 87, "end_age": 99}
    assert list(frame(post(api, "graduations", request), "graduated").probability) == approx(
        list(given), abs=0.003
    )


def test_reed_merrell_and_the_change_of_period(api):
    request = {
        "mortality": mortality({65: 0.09, 70: 0.05}, "rate"),
        "last_row_years": 5,
        "method": "constant",
    }
    run = post(api, "graduations", request | {"conversion": "reed_merrell"})
    assert list(frame(run, "fit").observed) == approx([0.3675, 0.2231], abs=5e-5)
    request |= {"mortality": mortality({65: 0.35, 75: 0.3}), "observation_years": 1.25}
    run = post(api, "graduations", request | {"period_change": "proportional"})
    assert [one(run, "graduated", "probability", age=age) for age in (70, 76)] == approx(
        [0.28, 0.24]
    )


def projections(api, sex, **fields):
    published = paper("beekman_frye_table7").query("sex == @sex")
    alternatives = [
        {"name": name, "share": SHARES[sex], "gain": gain}
        | {"life_expectancies": records(rows[["year"]].assign(value=rows.life_expectancy))}
        for (name, rows), gain in zip(published.groupby("alternative"), GAINS[sex], strict=True)
    ]
    return published, post(api, "active-life-projections", {"alternatives": alternatives} | fields)


TABLE_9_IN_2080 = {"male": [1.47, 1.66, 2.02], "female": [4.67, 5.29, 6.21]}
TABLE_8 = {
    "male": [13.65, 13.98, 14.31, 14.64, 13.74, 14.39, 15.04, 15.69, 13.83, 14.81, 15.79, 16.77],
    "female": [14.48, 14.83, 15.18, 15.53, 14.63, 15.33, 16.03, 16.73, 14.71, 15.76, 16.81, 17.86],
}
TABLE_10 = {
    "male": [1.35, 1.27, 1.39, 1.46, 1.36, 1.81, 2.06, 2.31, 1.37, 2.59, 3.51, 4.53],
    "female": [4.32, 4.27, 4.42, 4.57, 4.37, 4.97, 5.37, 5.67, 4.39, 5.84, 6.89, 7.94],
}


@pytest.mark.parametrize("sex", ["male", "female"])
def test_tables_7_to_10(api, sex):
    published, run = projections(api, sex)
    found = frame(run, "projections", method="fixed_share")
    assert list(found.active_years) == approx(list(published.active_life_expectancy), abs=0.006)
    assert list(found.dependent_years) == approx(
        list(published.life_expectancy - published.active_life_expectancy), abs=0.006
    )
    assert list(found[found.year == 2080].dependent_years) == approx(
        TABLE_9_IN_2080[sex], abs=0.006
    )
    found = frame(
        projections(api, sex, years=[1990, 2015, 2040, 2065])[1], "projections", method="fixed_gain"
    )
    assert list(found.active_years) == approx(TABLE_8[sex], abs=0.006)
    assert list(found.dependent_years) == approx(TABLE_10[sex], abs=0.006)
