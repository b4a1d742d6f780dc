"""Publishers' own files, unedited."""

import pytest
from pytest import approx

from tests.readers.files import content, upload
from tests.readers.soa_sweep import NUMBERS, outcome
from tests.support import frame, one, post, public


@pytest.mark.parametrize(
    ("name", "query", "age", "years"),
    [
        ("HMD_UK_fltper_1x1.txt", {"year": 1986, "measure": "probability"}, 65, 17.29),
        ("HMD_UK_fltper_1x1.txt", {"year": 1996, "measure": "rate"}, 65, 18.27),
        ("PerLifeTables_M_Hist_TR2020.csv", {"year": 1984}, 65, 14.41),
        ("PerLifeTables_M_Hist_TR2020.csv", {"year": 2004}, 65, 16.66),
        (
            "nationallifetables3yearuk.xlsx",
            {"sheet": "1985-1987", "sex": "male", "measure": "rate"},
            65,
            13.44,
        ),
        (
            "nationallifetables3yearuk.xlsx",
            {"sheet": "1985-1987", "sex": "female", "measure": "probability"},
            65,
            17.35,
        ),
        ("destatis_Sterbetafel2022-2024.csv", {"sex": "male"}, 0, 78.47),
        ("destatis_Sterbetafel2022-2024.csv", {"sex": "weiblich"}, 0, 83.19),
        ("sullivan_guide_single_ages.csv", {"measure": "rate"}, 0, 81.415),
        ("sullivan_guide_abridged.csv", {"measure": "rate", "column": "age:age_group"}, 0, 81.372),
    ],
)
def test_a_life_table_gives_its_published_life_expectancy(api, name, query, age, years):
    table = content(api, public(name).read_bytes(), type="mortality_table", **query)
    found = one(
        post(api, "sullivan", {"mortality": table}), "life_table", "life_expectancy", age=age
    )
    assert found == approx(years, abs=0.01)


def test_a_workbook_of_many_tables_asks_which(api):
    response = upload(
        api, public("nationallifetables3yearuk.xlsx").read_bytes(), type="mortality_table"
    )
    assert (
        "1985-1987" in response.json()["choices"] and "Notation" not in response.json()["choices"]
    )


@pytest.mark.parametrize("number", [17, 428])
def test_the_societys_csv_export_equals_its_xml(api, number):
    assert content(api, public(f"soa_t{number}.csv").read_bytes()) == content(
        api, b"", soa_table=number
    )


def test_a_select_table_keeps_its_durations_and_its_age_basis(api):
    table = content(api, b"", soa_table=428)
    run = post(api, "life-tables", {"model": table, "start": {"age": 1}})
    assert one(run, "occupancy", "probability", age=3, state="alive") == approx(0.99953 * 0.99966)
    assert table["age_basis"] == "nearest_birthday"


def test_matrix_rows_with_coded_states(api):
    model = content(
        api,
        public("H2_trans_prob_age50-99_male_nonblack.csv").read_bytes(),
        type="transition_table",
    )
    after = frame(post(api, "life-tables", {"model": model}), "occupancy", age=51)
    assert dict(zip(after.state, after.probability, strict=True)) == approx(
        {"Health1": 0.95885723, "Health2": 0.03967942, "Death": 0.00146335}, abs=1e-7
    )


@pytest.mark.parametrize(
    ("name", "query", "rows"),
    [
        ("cav.csv", {"type": "panel"}, 2_846),
        ("dtms_simpledata.csv", {"type": "panel"}, 12_179),
        ("framingham.csv", {"type": "panel", "column": "id:RANDID", "time_unit": "days"}, 11_627),
        ("nltcs.csv", {"type": "responses"}, 21_574),
        (
            "ew_male_deaths_exposures_1961_2011.csv",
            {"type": "mortality_table", "year": "all"},
            5_151,
        ),
        ("soa_sult.csv", {"type": "mortality_table"}, 81),
        (
            "sullivan_guide_abridged.csv",
            {"type": "prevalence_table", "column": "age:age_start"},
            19,
        ),
    ],
)
def test_other_files_load_whole(api, name, query, rows):
    response = upload(api, public(name).read_bytes(), **query)
    assert response.json().get("rows") == rows, response.text[:500]
    assert (response.json()["content"] is None) == (rows > 20_000)


def test_a_sample_of_the_societys_tables_loads_exactly_or_is_refused():
    reasons = [outcome(number)[1] for number in NUMBERS[::60]]
    assert reasons.count(None) > len(reasons) / 2
