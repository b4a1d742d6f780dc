import csv
import hashlib
import io
import json
import math
import random
import zipfile

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from sojourn.limits import Limits
from sojourn.readers.files.text import cells_of
from sojourn.readers.options import Reading, ReadOptions
from tests.readers.files import MORTALITY, PANEL, TRANSITIONS, content, saved_as, upload
from tests.support import command, mortality, post, refusal, sampled, table

SAMPLES = {"mortality_table": MORTALITY, "transition_table": TRANSITIONS, "panel": PANEL}


@pytest.mark.parametrize(
    "line",
    ['x,"a, ""b""",', "", "x,y", "x,y,z,more", 'x, "y,z",1', 'x,"y\r\nz",1', 'x,y"z,1', "NA,é,007"],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_long_file_has_the_cells_that_the_csv_module_finds(line, ending):
    data = ending.join(["id,age,note", *["P1,70.5,"] * 1_500, line, "P2,71,last", ""])
    rows = list(csv.reader(io.StringIO(data, newline=None), skipinitialspace=True))
    width = max(map(len, rows))
    grid = cells_of(data, Reading(ReadOptions(), Limits())).grid
    assert grid.to_numpy().tolist() == [row + [""] * (width - len(row)) for row in rows]
    assert grid.index[0] == 1


def heading(text, change):
    first, rest = text.split("\n", 1)
    return f"{change(first)}\n{rest}"


HABITS = {
    "utf-16": lambda text: text.encode("utf-16"),
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "cp1252 and cr": lambda text: text.replace("\n", "\r").encode("cp1252"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "aligned": lambda text: text.replace(",\n", ",NA\n").replace(",", "     "),
    "padding": lambda text: text.replace(",", " , ").replace("\n", ",,\n\n"),
    "titles and notes": lambda text: (
        f"Table 3: Results, 2020\nEdition:,4\n\n{text}\nSource: ONS, 2023\n* provisional\n"
    ),
    "repeated heading": lambda text: text + text.split("\n")[0] + "\n",
    **{
        form: lambda text, form=form: saved_as(text, form)
        for form in ("xlsx", "xls", "ods", "parquet")
    },
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_ordinary_variants_give_the_clean_files_result(api, kind, habit):
    assert content(api, HABITS[habit](SAMPLES[kind]), type=kind) == content(
        api, SAMPLES[kind], type=kind
    )


CLEAN = mortality({65: 0.0125, 66: 0.0138, 67: 0.0152, 68: 0.5})


@pytest.mark.parametrize(
    ("text", "query"),
    [
        (MORTALITY, {}),
        (heading(MORTALITY, lambda _: "X,Q(X)"), {}),
        ("Age,qx\n65 Jahre,1.25%\n66,1.38 %\n67,1.52%\n68 and over,50%\nTotal,3%\n", {}),
        ("Age,qx per 1000\n65,12.5\n66,13.8\n67,15.2\n68+,500\n", {}),
        (
            'Age,Deaths per 100 000\n65,"1,250"\n66,"1,380"\n67,"1,520"\n68,"50,000"\n',
            {"measure": "probability", "decimal": "point"},
        ),
        (MORTALITY.split("\n", 1)[1], {"measure": "probability"}),
        (
            "x,Male qx,Female qx\n65,0.0125,.1\n66,0.0138,.1\n67,0.0152,.1\n68,0.5,.1\n69,,1\n",
            {"sex": "men"},
        ),
        (
            ",1990,2000\n65,.1,0.0125\n66,.1,0.0138\n67,.1,0.0152\n68,.1,0.5\n",
            {"year": 2000, "measure": "probability"},
        ),
        (f"Males\n{MORTALITY.replace('0.01', '0.02')}\nFemales\n{MORTALITY}", {"sex": "female"}),
        (
            f"Smokers\n{MORTALITY.replace('0.01', '0.02')}\nOthers\n{MORTALITY}",
            {"where": "block:Others"},
        ),
        (
            "land,age,qx\nA,65,.1\nB,65,0.0125\nB,66,0.0138\nB,67,0.0152\nB,68,0.5\n",
            {"where": "land:B"},
        ),
    ],
)
def test_mortality_layouts(api, text, query):
    assert content(api, text, type="mortality_table", **query) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "age,active->dépendant,active to dead,dépendant_active,dépendant → "
        "dead\n65,.03,.0125,.2,.11\n66,.035,.0138,.19,.12\n",
        ",active,,dépendant,\nage,dépendant,dead,active,dead\n65,.03,.0125,.2,.11\n66,.035,.0138,.19,.12\n",
        "age,from,active,dépendant,dead\n65,active,,.03,.0125\n65,dépendant,.2,,.11\n66,Active,,.035,.0138\n66,dépendant,.19,,.12\n",
    ],
)
def test_transition_layouts(api, text):
    assert content(api, text, type="transition_table", measure="probability") == content(
        api, TRANSITIONS, type="transition_table"
    )


def test_the_other_types(api):
    def rows(text, kind, **query):
        return [tuple(row.values()) for row in content(api, text, type=kind, **query)["rows"]]

    wide = "Age group,Healthy (%),Mild (%),n\n65-74,90,10,500\n75+,70,30,200\n"
    assert rows(wide, "prevalence_table") == [(65, "Mild", 0.1, 500), (75, "Mild", 0.3, 200)]
    assert rows("age,2021,2022\n60,0.01,-0.02\n", "improvement_table") == [
        (60, 0.01, 2021),
        (60, -0.02, 2022),
    ]
    assert rows("Policy year,Lapse rate\n1,5%\n2+,1%\n", "lapse_table") == [(1, 0.05), (2, 0.01)]
    assert rows("age;active;ill\n70;1 200;3,5\n", "population_table") == [
        (70, "active", 1200),
        (70, "ill", 3.5),
    ]
    dated = "Policy,DOB,Issue date,Sex\n007,31/12/1959,01/02/2016,F\n"
    assert rows(dated, "policies", valuation_date="2020-02-01") == [
        ("007", approx(60.09, abs=0.01), 4, {"Sex": "F"})
    ]
    visits = rows("id,date,state\n1,2020-01-01,a\n1,1 Jan 2024,b\n", "panel")
    assert visits[1][2] - visits[0][2] == approx(4)


def test_a_last_closed_group_does_not_become_a_yearly_probability(api):
    response = upload(api, "age,qx\n60-64,0.1\n65-69,0.40951\n", type="mortality_table").json()
    assert (
        response["content"]["rows"][1]
        == {"age": 65, "value": approx(-math.log(0.9)), "measure": "rate"}
        and response["warnings"][0]["code"] == "open_group"
    )


@pytest.mark.parametrize(
    ("text", "kind", "field", "choices"),
    [
        ("age,value\n60,0.1\n", "mortality_table", "measure", ["probability", "rate"]),
        ("age,qx,mx\n60,0.1,0.105\n", "mortality_table", "measure", ["probability", "rate"]),
        (
            "year,age,qx\n2000,60,0.1\n2001,60,0.1\n",
            "mortality_table",
            "year",
            ["all", "2000", "2001"],
        ),
        ("sex,age,qx\nM,60,0.1\nF,60,0.1\n", "mortality_table", "sex", ["female", "male"]),
        ("land,age,qx\nA,60,0.1\nB,60,0.1\n", "mortality_table", "where", ["land:A", "land:B"]),
        ("age,a,b\n60,0.1,0.2\n", "mortality_table", "column", ["value:a", "value:b"]),
        ("age,mx\n60,12.5\n", "mortality_table", "scale", ["100", "1000"]),
        ('age,count\n60,"1,234"\n', "population_table", "decimal", ["point", "comma"]),
        ("id,date,state\n1,01/02/2024,a\n", "panel", "date_order", ["day_first", "month_first"]),
        ("id,time,state\n1,0,a\n1,730,a\n", "panel", "time_unit", ["months", "days"]),
    ],
)
def test_an_ambiguous_file_names_the_field_and_the_choices(api, text, kind, field, choices):
    response = upload(api, text, type=kind)
    assert refusal(response)[0] == f"/query/{field}" and response.json()["choices"] == choices
    assert (
        upload(api, text, type=kind, dry_run=True, **{field: choices[0]}).json().get("choices")
        != choices
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (MORTALITY.replace("0.0138", "O.0138"), "row 3, column B: 'O.0138' is not a number"),
        (MORTALITY.replace("0.0138", ""), "row 3, column B: the value is missing"),
        (MORTALITY.replace("66", "sixty"), "row 3, column A: 'sixty' is not an age"),
        (MORTALITY.replace("66", "65"), "row 3: mortality is given twice"),
        (MORTALITY.replace("0.0138", "0,0138"), "row 3, column C: this figure is under no heading"),
        (
            saved_as(MORTALITY.replace("0.0138", "1.38"), "xlsx"),
            "sheet 'Data', row 5, column C: the probability at age 66 is 1.38",
        ),
        ("age,qx\n60-64,0.1\n70-74,0.2\n", "row 2, column A: the next age group"),
    ],
    ids=range(7),
)
def test_a_bad_cell_is_named(api, data, words):
    assert words in refusal(upload(api, data, type="mortality_table"))[1]


def test_the_file_is_kept_with_the_version_and_a_dry_run_stores_nothing(client):
    query = {"name": "m", "type": "mortality_table", "source": "Ours", "age_basis": "last_birthday"}
    assert upload(client, MORTALITY, dry_run=True, **query).json()["version"] is None
    assert client.get("/v1/parameter-sets/m").status_code == 404
    response = client.post(
        "/v1/parameter-sets/upload", params=query, files={"file": ("<m>.csv", MORTALITY)}
    )
    kept = client.get(response.headers["Location"]).json()
    assert (
        kept["file"]["name"] == "<m>.csv"
        and kept["file"]["hash"][7:] == hashlib.sha256(MORTALITY.encode()).hexdigest()
    )
    assert (kept["source"], kept["age_basis"], kept["reading"]["columns"]["value"]) == (
        "Ours",
        "last_birthday",
        "qx",
    )


HOSTILE = ["=SUM(A1)", "'-x", "@dead"]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "original",
    [
        table(
            {(HOSTILE[0], HOSTILE[2]): 1.234, (HOSTILE[1], HOSTILE[2]): 0.1},
            states=HOSTILE,
            step=1,
            source="é",
        ),
        mortality({0: 0.1}, "rate")
        | {
            "rows": [
                {"age": 0, "value": 0.1, "measure": "probability", "ax": 0.2},
                {"age": 1, "deaths": 3, "exposure": 9},
            ]
        },
        {
            "type": "panel",
            "rows": [
                {
                    "id": "007",
                    "time": 1.234,
                    "state": ["NA", "b"],
                    "covariates": {"+x": "1", "y": 2},
                },
                {"id": 8, "time": 2},
            ],
        },
    ],
)
def test_an_export_imports_again_unchanged(api, original, form):
    saved = post(api, "parameter-sets", {"name": "round-trip", "content": original})
    data = api.get(
        f"/v1/parameter-sets/round-trip/versions/{saved['version']}/table", params={"format": form}
    ).content
    assert upload(api, data, name="round-trip").json()["version"] == saved["version"]
    if form == "xlsx":
        assert "f" not in {
            cell.data_type
            for row in openpyxl.load_workbook(io.BytesIO(data)).active
            for cell in row
        }
    if form == "csv":
        assert not pd.read_csv(io.BytesIO(data), dtype=str).stack().str.match("[=+@-]").any()


@pytest.mark.thorough
def test_the_import_command(sqlite_url, tmp_path):
    (tmp_path / "m.csv").write_text("sex,age,qx\nM,60,0.1\nF,60,0.2\n")
    arguments = ["import", tmp_path / "m.csv", "--name", "m", "--type", "mortality_table"]
    assert "give sex= one of" in command(sqlite_url, *arguments).stderr
    assert json.loads(command(sqlite_url, *arguments, "sex=f", "--json").stdout)[
        "content"
    ] == mortality({60: 0.2})
    assert "Saved as cso@1" in command(sqlite_url, "import", "soa:17", "--name", "cso").stdout


def rezipped(change):
    source, buffer = zipfile.ZipFile(io.BytesIO(saved_as(MORTALITY, "xlsx"))), io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            archive.writestr(
                name, change(source.read(name)) if "sheet2" in name else source.read(name)
            )
    return buffer.getvalue()


def test_files_beyond_the_limits_are_refused(connect, sqlite_url):
    client = connect(
        sqlite_url, max_upload_bytes=100_000, max_unpacked_bytes=10**7, max_upload_rows=1_000
    )
    long = pd.DataFrame({"age": [1] * 10**6}).to_parquet()
    wide = pd.DataFrame({"age": pd.Categorical(["x" * 10**5] * 999)}).to_parquet(compression="zstd")
    entities = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><XTbML>&b;</XTbML>'
    for data, words in [
        (b"1,2\n" * 30_000, "MAX_UPLOAD_BYTES"),
        (b"1,2\n" * 1_001, "MAX_UPLOAD_ROWS"),
        (long, "MAX_UPLOAD_ROWS"),
        (wide, "MAX_UNPACKED_BYTES"),
        (rezipped(lambda xml: xml + b" " * 10**7), "MAX_UNPACKED_BYTES"),
        (rezipped(lambda xml: xml.replace(b'r="C7"', b'r="XFD1048576"')), "spans more cells"),
        (rezipped(lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml), "entities"),
        (entities, "entities"),
        (entities.encode("utf-16"), "entities"),
    ]:
        response = upload(client, data, type="mortality_table")
        assert response.status_code in (413, 422) and words in response.json()["detail"]


def damaged(data, rng):
    data = bytearray(data)
    pieces = [
        b",",
        b"\n",
        b'"',
        b";",
        b"-",
        b"1e999",
        b"age",
        b"2000",
        b"male",
        b"%",
        b"\xff",
        b" ",
        b"NA",
        b"0",
        b"+",
    ]
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 3, 12])] = rng.choice(
            [*pieces, b"", data[rng.randrange(len(data) + 1) :][:20]]
        )
    return bytes(data)


@pytest.mark.parametrize("seed", sampled(range(4), 4))
@pytest.mark.thorough
def test_damaged_files_are_never_a_fault_of_ours(api, seed):
    from sojourn.readers.notation import vocabulary
    from sojourn.readers.tables import soa

    rng = random.Random(seed)
    samples = [(kind, text.encode()) for kind, text in SAMPLES.items()] * 5
    samples += [
        ("mortality_table", data)
        for data in (soa.numbered(17), saved_as(MORTALITY, "parquet"), saved_as(MORTALITY, "xls"))
    ]
    for _ in range(60):
        kind, data = rng.choice(samples)
        kind = rng.choice([kind, rng.choice(list(vocabulary.FIELDS))])
        assert upload(
            api, damaged(data, rng), type=kind, measure="probability", dry_run=True
        ).status_code in (200, 422)
