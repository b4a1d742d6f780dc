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
