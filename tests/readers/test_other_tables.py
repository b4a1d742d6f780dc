"""Prevalence, populations, transitions, lapses and spot curves in publishers' layouts."""

import pytest
from pytest import approx

from sojourn.errors import InvalidRequestError
from tests.readers.files import codes, column, questions, reading, rows


def tuples(text, kind, **options):
    return [tuple(row.values()) for row in rows(text, type=kind, **options)]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "x,n,prevalence,Nx\n70,10,0.1,90\n80,5,0.3,40\n",
            {},
            [(70, "disabled", 0.1, 90), (80, "disabled", 0.3, 40)],
        ),
        ("age,prevalence (%),SE\n70,10,2\n", {}, [(70, "disabled", 0.1, 0.02)]),
        ("age,Limited,Not limited\n70,0.2,0.8\n", {}, [(70, "Limited", 0.2)]),
        ("age,a,b\n70,0.2,0.8\n", {"state": ["b:healthy"]}, [(70, "a", 0.2)]),
        ("age,lx,proportion with disability,mx\n70,900,0.2,0.01\n", {}, [(70, "disabled", 0.2)]),
        (
            "male,age,ill\n0,70,0.1\n0,80,0.2\n1,70,0.3\n1,80,0.4\n",
            {"where": ["male:1"]},
            [(70, "ill", 0.3), (80, "ill", 0.4)],
        ),
        (
            "age,prevalence\nde 70 à 74 ans,0.1\n75 ans et plus,0.2\n",
            {},
            [(70, "disabled", 0.1), (75, "disabled", 0.2)],
        ),
    ],
)
def test_prevalence(text, options, expected):
    assert tuples(text, "prevalence_table", **options) == expected


def test_a_code_that_divides_the_rows_is_asked_about_and_is_no_state():
    text = "urban,age,ill\n0,70,0.1\n0,80,0.2\n1,70,0.3\n1,80,0.4\n"
    assert questions(text, type="prevalence_table")[0].choices == ("urban:0", "urban:1")


def test_population():
    assert tuples("Age;PopTotal (thousands)\n70;1,5\n", "population_table") == [(70, 1500)]
    assert tuples("age,count\n70,2\n", "population_table", unit=["count:millions"]) == [(70, 2e6)]
    assert codes("age,folk\n70,2\n", type="population_table") == ["column_assumed"]


def test_improvement_from_the_youngest_ages():
    text = "Age,2020\n20 and under,1.5\n21,1.2\n"
    assert questions(text, type="improvement_table")[0].choices == ("100",)
    assert tuples(text, "improvement_table", scale=100) == [(0, 0.015), (21, 0.012)]


@pytest.mark.parametrize(
    ("heading", "options", "years"),
    [
        ("Duration (weeks)", {}, 26 * 7 / 365.25),
        ("duration_mths", {}, 26 / 12),
        ("duration", {"unit": ["duration:days"]}, 26 / 365.25),
        ("duration (months)", {"unit": ["duration:years"]}, 26),
    ],
)
def test_durations_have_their_headings_unit(heading, options, years):
    text = f"age,{heading},from,to,intensity\n80,0,ill,dead,0.4\n80,26,ill,dead,0.3\n"
    assert column(text, "duration", type="transition_table", **options) == approx([0, years])


@pytest.mark.parametrize("unit", ["duration:months", "age:fortnights", "age:thousands"])
def test_a_unit_that_changes_nothing_is_refused(unit):
    with pytest.raises(InvalidRequestError) as raised:
        reading("age,qx\n70,0.02\n", type="mortality_table", unit=[unit])
    assert raised.value.errors[0].pointer == "/query/unit"


def test_a_matrix_as_pandas_writes_it():
    text = ",,Probability,\n,to,1,2\nage,state,,\n70,1,0.9,0.1\n,2,0,1\n71,1,0.8,0.2\n,2,0,1\n"
    assert tuples(text, "transition_table")[4:6] == [(71, "1", "1", 0.8), (71, "1", "2", 0.2)]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Duration (months),lapse\n0,0.1\n12,0.05\n36,0.02\n", {}, {1: 0.1, 2: 0.05, 4: 0.02}),
        ("policy month,lapse\n1,0.1\n13,0.05\n", {}, {1: 0.1, 2: 0.05}),
        ("duration (days),lapse\n0,0.1\n365,0.05\n", {}, {1: 0.1, 2: 0.05}),
        ("policy year,monthly lapse rate\n1,0.01\n", {}, {1: 1 - 0.99**12}),
        (
            "duration (months),lapse\n0,0.02\n3,0.01\n",
            {"unit": ["value:months"]},
            {1: 1 - 0.98**3 * 0.99**9, 2: 1 - 0.99**12},
        ),
    ],
)
def test_lapses(text, options, expected):
    assert dict(tuples(text, "lapse_table", **options)) == approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,zero_spot\n0,0\n1,0.02\n2,-0.001\n", {1: 0.02, 2: -0.001}),
        ("Tenor,Spot rate (%)\n6M,2.5\n10Y,3\n", {0.5: 0.025, 10: 0.03}),
        ("Maturity (months),rate\n18,0.03\n", {1.5: 0.03}),
        ("term,discount factor\n0,1\n2,0.64\n", {2: 0.25}),
    ],
)
def test_spot_curves(text, expected):
    assert dict(tuples(text, "spot_curve")) == approx(expected)


@pytest.mark.parametrize("heading", ["term", "term (months)", "term (days)"])
@pytest.mark.parametrize("cells", ["6m,12m,24m", "6 months,1 year,2 years", "6M,1Y,2Y"])
def test_a_cells_own_unit_is_not_converted_again_by_its_headings(heading, cells):
    text = f"{heading},rate\n" + "".join(f"{cell},0.02\n" for cell in cells.split(","))
    assert [term for term, _ in tuples(text, "spot_curve")] == approx([0.5, 1, 2])


def test_lapses_by_month_may_repeat_the_unit_in_their_cells():
    plain = "duration (months),lapse rate\n12,0.1\n24,0.05\n36,0.02\n"
    for text in (plain, plain.replace(",0", "m,0"), plain.replace(",0", " months,0")):
        assert dict(tuples(text, "lapse_table")) == approx({1: 0.1, 2: 0.05, 3: 0.02})


def test_a_curve_in_percent_or_of_forward_rates_is_not_taken_as_it_is():
    assert questions("term,rate\n1,0.8\n2,0.9\n", type="spot_curve")[0].choices == ("100",)
    with pytest.raises(InvalidRequestError, match="does not hold spot rates"):
        reading("term,forward\n1,0.03\n", type="spot_curve")
