"""Figures above, beside and among a table's rows that are no part of it. All are made up."""

import numpy as np
import pytest
from pytest import approx

from sojourn import read
from sojourn.errors import AmbiguousFileError


def file(*lines):
    return "\n".join(",".join(map(str, line)) for line in lines).encode()


def asked(data, **options):
    with pytest.raises(AmbiguousFileError) as refusal:
        read(data, **options)
    return {question.field: question.choices for question in refusal.value.questions}


def test_a_row_that_numbers_the_columns_is_no_age():
    rows = [[age, 20_000 - age, 10_000, 10_000 - age] for age in range(2, 20)]
    data = file(["Age", "Persons", "Males", "Females"], [1, 2, 3, 4], *rows)
    found = read(data, type="population_table", sex="female").frame
    assert list(found["count"]) == [10_000 - age for age in range(2, 20)]


def test_a_curves_parameters_are_not_terms():
    parameters = [["coupons", 1, 2], ["last liquid point", 20, 15], ["ultimate rate", 4.2, 3.9]]
    rates = [[term, term / 1_000, term / 2_000] for term in range(1, 21)]
    data = file(["menu", "north", "south"], *parameters, *rates)
    assert asked(data, type="spot_curve")["column"] == ("rate:north", "rate:south")
    found = read(data, type="spot_curve", column=["rate:south"]).frame
    assert list(found["rate"]) == approx(found["term"] / 2_000) and len(found) == 20


@pytest.mark.parametrize(("unit", "per_year"), [("years:", 1), ("months:", 12)])
def test_terms_may_run_across_as_bare_numbers(unit, per_year):
    days = [["2031-05-01", 3.1, 3.2, 3.4, 3.5], ["2031-05-02", 3.0, 3.3, 3.6, 3.7]]
    data = file(["", "Spot curve", "", "", ""], [unit, 0.5, 1, 6, 12], *days)
    assert set(asked(data, type="spot_curve")) == {"where", "scale"}
    found = read(data, type="spot_curve", where=["date:2031-05-02"], scale=100).frame
    assert list(found["term"] * per_year) == approx([0.5, 1, 6, 12])
    assert list(found["rate"]) == approx([0.03, 0.033, 0.036, 0.037])


def test_a_column_of_differences_is_of_no_year():
    rows = [[age, age / 500, age / 400, age / 500 - age / 400] for age in range(60, 90, 5)]
    found = read(file(["age", 2031, 2025, "change"], *rows), type="prevalence_table")
    assert set(found.frame["year"]) == {2025, 2031}
    assert "column_unused" in [warning["code"] for warning in found.warnings]


def test_deaths_beside_an_unknown_count_ask_if_it_is_the_exposure():
    data = file(
        ["age", "deaths", "popn"],
        *([age, round(20 * 1.1 ** (age - 60)), 3_000] for age in range(60, 99)),
    )
    assert asked(data, type="mortality_table")["column"] == ("exposure:popn",)


def test_an_open_group_without_figures_gives_way_to_the_ages_within_it():
    living = np.round(1e5 * np.exp(-(np.arange(0, 100, 5) ** 5) / 85**5))
    rows = [[5 * place, own] for place, own in enumerate(living)]
    found = read(file(["age", "lx"], *rows[:17], ["85+", "-"], *rows[17:]), type="mortality_table")
    assert list(found.frame["value"][:18]) == approx(1 - living[1:19] / living[:18])


def test_factors_beside_probabilities_prove_no_table():
    ages = np.arange(110)
    chances, factors = -np.expm1(-5e-5 * np.exp(0.09 * ages)), np.clip(ages / 120, 0.6, 1)
    rows = np.column_stack([ages, chances, factors, chances * factors, factors**2]).tolist()
    choices = asked(file(["age", "qa", "fa", "qb", "fb"], *rows), type="mortality_table")["column"]
    assert set(choices) == {"value:qa", "value:qb"}


def test_rising_ids_are_not_taken_for_ages():
    data = file(["id", "start_date"], *([3 * n, f"2020-01-{n:02}"] for n in range(1, 20)))
    assert "claims" in asked(data)["type"]


def test_an_age_of_999_and_a_recurring_summary_are_no_ages():
    rows = [[sex, age, 100 + age] for sex in ("male", "female") for age in (*range(60, 70), 999)]
    rows += [[sex, "Standardised", 7] for sex in ("male", "female")]
    found = read(file(["sex", "age", "count"], *rows), type="population_table", sex="female")
    assert found.frame["count"].tolist() == [100 + age for age in range(60, 70)]
    assert "rows_left_out" in [warning["code"] for warning in found.warnings]


def test_pages_of_years_under_an_unknown_heading_with_each_sexs_total_above_its_ages():
    rows = []
    for years in ((2020, 2021), (2022, 2023)):
        for sex, each in (("Hombres", 1), ("Mujeres", 2)):
            rows += [["Edades", *years], [sex, *(10 * each * year for year in years)]]
            rows += [[age, *(each * year for year in years)] for age in range(10)]
    found = read(file(*rows), type="population_table", sex="female", year="2023")
    assert found.frame["count"].tolist() == [4_046] * 10


def test_a_generations_survivors_begin_where_they_are_first_given():
    living = [0, 0, 0, *(round(100_000 * 0.9**n) for n in range(12))]
    data = file(["age", 1960], *([60 + n, own] for n, own in enumerate(living)))
    found = read(data, type="mortality_table").frame
    assert (found["age"][0], round(found["value"][0], 6)) == (63, 0.1)


def test_two_unnamed_counts_are_offered_as_deaths_and_exposures():
    rows = [[age, 90_000 - 700 * age, round(9 * 1.08**age / 10)] for age in range(40, 90, 5)]
    data = file(["age", "Pi", "Di"], *rows)
    assert asked(data, type="mortality_table")["column"][0] in ("deaths:Di", "exposure:Pi")
    found = read(data, type="mortality_table", column=["deaths:Di", "exposure:Pi"]).frame
    assert found["deaths"].tolist() == [row[2] for row in rows]


def test_a_probability_of_surviving_is_not_read_as_that_of_dying():
    rates = [0.01 * 1.1**n for n in range(30)]
    data = file(["age", "prob", "rate"], *([60 + n, 1 - own, own] for n, own in enumerate(rates)))
    assert read(data, type="mortality_table", measure="rate").frame["value"][0] == 0.01


def test_a_history_of_curves_asks_for_its_date_though_some_terms_are_missing():
    rows = [["2001/9/24", 3.1, 3.2, "-"], ["2001/9/25", 3.0, 3.3, "-"], ["2020/1/6", 1.0, 1.1, 1.2]]
    data = file(["Date", "1Y", "2Y", "30Y"], *rows)
    assert "Date:2020/1/6" in asked(data, type="spot_curve", scale=100)["where"]
    found = read(data, type="spot_curve", scale=100, where=["Date:2001/9/25"]).frame
    assert found["term"].tolist() == [1, 2]


def test_dates_that_prove_both_orders_are_read_in_neither():
    data = file(["id", "date", "state"], [1, "01/02/2020", "a"], [1, "13/01/2021", "a"])
    assert len(read(data, type="panel").frame) == 2
    noted = [[1, "01/02/2020", "a", "13/01/2019"], [1, "03/04/2021", "a", "01/13/2019"]]
    assert "date_order" in asked(file(["id", "date", "state", "noted"], *noted), type="panel")
