"""Headings and marks that change what a figure means."""

import pytest
from pytest import approx

from tests.readers.files import content, upload


def column(api, text, field, **query):
    return [row[field] for row in content(api, text, **query)["rows"]]


def test_a_footnote_mark_is_no_digit(api):
    assert column(api, "term,rate\n1,0.02\n5¹,0.03\n", "term", type="spot_curve") == [1, 5]
    assert column(api, "age,count\n0,9\n10¹,8\n20+²,7\n", "age", type="population_table") == [
        0,
        10,
        20,
    ]


@pytest.mark.parametrize(
    ("text", "measure", "exposure"),
    [
        ("age,deaths,initial exposure\n60,345,50000\n61,378,50000", "probability", 50_000),
        ("age,deaths,exposure (person-months)\n60,345,600000\n61,378,600000", "rate", 50_000),
        ("Population in thousands\nage,deaths,population\n60,138,20\n61,150,20", "rate", 20_000),
        ("Alter;Gestorbene;Bevölkerung\n60;34;5000\n61;38;5000", "rate", 5_000),
        ("t,pop,dths\n60,5000,34\n61,5000,38", "rate", 5_000),
    ],
)
def test_exposures(api, text, measure, exposure):
    table = content(api, text, type="mortality_table")
    assert (table["measure"], table["rows"][0]["exposure"]) == (measure, approx(exposure))


def test_qy_is_womens(api):
    text = "age,qx,qy\n60,0.0069,0.0041\n61,0.0076,0.0045\n"
    assert column(api, text, "value", type="mortality_table", sex="female") == [0.0041, 0.0045]
    assert "qy" in str(upload(api, text, type="mortality_table").json()["warnings"])


@pytest.mark.parametrize(
    ("kind", "text", "states"),
    [
        (
            "prevalence_table",
            "age,ill,95% CI low,95% CI high\n65,.13,.1,.16\n70,.2,.17,.23",
            {"ill"},
        ),
        ("prevalence_table", "age,low,high,any\n65,.1,.05,.15\n70,.2,.1,.3", {"low", "high"}),
        (
            "population_table",
            "age,well,ill,all persons\n60,900,100,1000\n61,800,90,890",
            {"well", "ill"},
        ),
    ],
)
def test_limits_and_totals_are_no_states(api, kind, text, states):
    assert set(column(api, text, "state", type=kind)) == states


def test_a_heading_gives_the_age_basis(api):
    text = "Age nearest birthday,qx\n60,0.0069\n61,0.0076\n"
    assert content(api, text, type="mortality_table")["age_basis"] == "nearest_birthday"


@pytest.mark.parametrize("heading", ["persistency", "cumulative lapse rate"])
def test_what_is_not_a_yearly_lapse_rate_is_refused(api, heading):
    refused = upload(api, f"policy_year,{heading}\n1,0.9\n2,0.91\n", type="lapse_table")
    assert refused.status_code == 422 and "each year's lapses" in refused.text


def test_scales_in_a_column_and_in_basis_points(api):
    text = "age,unit,qx\n5,per 1000,0.235\n6,per 1000,0.239\n"
    assert column(api, text, "value", type="mortality_table") == [0.000235, 0.000239]
    assert column(api, "term,rate (bp)\n1,5\n2,10\n", "rate", type="spot_curve") == [5e-4, 1e-3]


def test_factors_that_are_called_rates(api):
    text = "term,discount rate\n" + "".join(f"{t},{1.03**-t}\n" for t in (1, 2, 3))
    assert column(api, text, "rate", type="spot_curve") == approx([0.03] * 3)


def test_a_chosen_column_beside_others_that_name_a_year(api):
    text = "Alter,EROM 85,EROM G1950\n60,0.0069,0.005\n61,0.0076,0.006\n"
    options = {"type": "mortality_table", "measure": "probability", "column": "value:EROM 85"}
    assert column(api, text, "value", **options) == [0.0069, 0.0076]


def test_an_index_beside_ages_that_run_across(api):
    text = "Index,Area,Year,0-4,5-9,10+\n1,North,1950,30,20,90\n2,North,1951,31,21,91\n"
    assert column(api, text, "count", type="population_table", year="1951") == [31, 21, 91]


def test_ages_across_a_table_of_every_area_and_year(api):
    lines = [f"{n},area {n // 50},{1950 + n % 50},{n},20,90" for n in range(1_500)]
    text = "\n".join(["Population (thousands)", "Index,Area,Year,0-4,5-9,10+", *lines])
    asked = upload(api, text, type="population_table").json()["questions"]
    assert [question["field"] for question in asked] == ["year", "where"]
    options = {"type": "population_table", "year": "1951", "where": "Area:area 2"}
    assert column(api, text, "count", **options) == [101_000, 20_000, 90_000]
