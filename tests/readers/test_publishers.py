"""Publishers' own files, unedited."""

import pytest
from pytest import approx

from tests.readers.files import column, content, every_answer, questions, reading, upload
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
        ("sullivan_guide.xls", {"sheet": "Ex 1"}, 0, 81.415),
        ("HMD_UK_fltper_1x1.txt", {"year": 1986}, 65, 17.29),
        ("nchs_us_women_2017.csv", {}, 0, 81.10475),  # its T0 over its l0
        ("nchs_us_women_2017.csv", {}, 100, 2.2),
        ("who_life_tables.csv", {"sex": "female", "year": 2019}, 75, 7.4016),
        ("destatis_12621-0001.csv", {"sex": "male", "year": "2022/24"}, 0, 78.47),
        ("destatis_12621-0001.csv", {"sex": "female", "where": "block:2022/24"}, 0, 83.19),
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


def test_japans_deaths_and_exposures_give_a_life_table_and_a_forecast(api):
    def send(**query):
        files = {
            "file": public("JPN_Deaths_1x1.txt").read_bytes(),
            "exposures": public("JPN_Exposures_1x1.txt").read_bytes(),
        }
        query |= {"name": "japan", "sex": "female"}
        return api.post("/v1/parameter-sets/upload", params=query, files=files).json()

    run = post(api, "sullivan", {"mortality": send(year=2019)["content"]})
    assert one(run, "summary", "life_expectancy") == approx(87.44, abs=0.02)
    send(year="all")
    request = {"mortality": {"ref": "japan"}, "method": "lee_carter", "end_year": 2040}
    years = frame(post(api, "mortality-forecasts", request), "life_expectancies", year=2040)
    assert 87.44 < years.years.iloc[0] < 93


@pytest.mark.parametrize(
    ("sheet", "options", "name", "expected"),
    [
        ("Ex 4", {}, "standard_error", 0.21914),
        ("Ex 6", {"column": "value:pi1x"}, "years", 11.41971),
    ],
)
def test_the_sullivan_guides_workbook_gives_its_own_answers(api, sheet, options, name, expected):
    data = public("sullivan_guide.xls").read_bytes()
    request = {
        "mortality": content(api, data, type="mortality_table", sheet=sheet),
        "prevalence": content(api, data, type="prevalence_table", sheet=sheet, **options),
    }
    run = post(api, "sullivan", request)
    assert one(run, "expectancies", name, age=65, state="healthy") == approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "field", "place", "expected"),
    [
        ("cdc_wonder_age_groups.txt", {"type": "mortality_table"}, "age", -1, 85),
        ("cmi_af92_survivors.csv", {"type": "mortality_table"}, "value", 0, 1 - 0.999831774957655),
        ("soa_mp2014.xlsx", {"type": "improvement_table", "sheet": "Males"}, "age", 0, 0),
        ("lifelib_model_points.xlsx", {"type": "policies"}, "age", 1, 46.5),
        ("lifelib_income_protection_points.csv", {"type": "policies"}, "duration", 4, 2.5),
        ("lifelib_discount_rates.xlsx", {"type": "spot_curve"}, "term", 0, 1),
        (
            "lifelib_select_grid.xlsx",
            {"type": "mortality_table", "measure": "probability"},
            "age",
            5,
            18,
        ),
        ("elect_data.rda", {"type": "panel"}, "state", 2, "2"),
    ],
)
def test_other_publishers_layouts(name, options, field, place, expected):
    assert column(public(name).read_bytes(), field, **options)[place] == approx(expected)


@pytest.mark.parametrize(
    ("name", "kind", "every"),
    [
        ("who_life_tables.csv", "mortality_table", 1),
        ("insee_t69_quotients.xlsx", "mortality_table", 7),
        ("destatis_12621-0001.csv", "mortality_table", 9),
        ("drees_apa.xlsx", "prevalence_table", 1),
    ],
)
@pytest.mark.thorough
def test_the_choices_that_are_offered_work(name, kind, every):
    data = public(name).read_bytes()
    for options in list(every_answer(questions(data, type=kind)))[::every]:
        table, account = reading(data, type=kind, **options)
        doubts = {"implausible_value", "reading_contradicted"}
        assert len(table.rows) > 10 and not doubts & {w["code"] for w in account.warnings}
