import base64
import html
import io
import json
import re
from xml.etree import ElementTree

import openpyxl
import pytest

from sojourn.calculations.registry import CALCULATIONS
from sojourn.web.render import cell
from tests.support import FIRST_REQUEST, ROOT, post

MARKUP = '<script>alert(1)</script>"$\\x$'
STRESSES = json.loads((ROOT / "examples" / "life-tables.scenarios.json").read_text())


def charts(page):
    """The text of each chart, which must be well-formed and hold nothing active."""
    found = []
    for data in re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page):
        image = ElementTree.fromstring(base64.b64decode(data))
        assert not [part for part in image.iter() if part.tag.endswith(("script", "}a"))]
        found.append(" ".join(image.itertext()))
    return found


def typed(page):
    """What a browser would send from the page's form."""
    areas = re.findall(r'<textarea id="(\w+)".*?>(.*?)</textarea>', page, re.DOTALL)
    return {name: html.unescape(text) for name, text in areas}


@pytest.mark.parametrize("name", CALCULATIONS)
def test_each_example_runs_from_its_form_and_has_a_report_with_charts(api, name):
    made = api.post(
        f"/new/{name}", data=typed(api.get(f"/new/{name}").text), follow_redirects=False
    )
    assert made.status_code == 303, made.text
    report = api.get(f"/v1{made.headers['location']}/report")
    assert "default-src 'none'" in report.headers["content-security-policy"]
    sections = ["Headline figures", "Charts", "Tables", "Warnings", "Assumptions", "Provenance"]
    if not CALCULATIONS[name].charts:
        sections.remove("Charts")
    assert re.findall(r"<h2.*?>(.*?)</h2>", report.text) == sections
    assert bool(charts(report.text)) == ("Charts" in sections)
    assert not re.search(r'(href|src)="(?!data:|#)', report.text)


@pytest.mark.parametrize("calculation", CALCULATIONS.values(), ids=CALCULATIONS)
def test_charts_name_columns_of_their_tables(calculation):
    tables = {table.name: table.types for table in calculation.tables}
    for chart in calculation.charts:
        named = {
            chart.x,
            *chart.y,
            chart.series,
            chart.panels,
            chart.summed,
            *(chart.interval or ()),
        }
        assert named - {None} <= set(tables[chart.table])


def test_markup_stays_text_in_pages_charts_and_the_workbook(api):
    body = json.loads(json.dumps(STRESSES).replace('"dependent"', json.dumps(MARKUP)))
    run = post(api, "life-tables", body | {"label": "=1+" + MARKUP, "tags": {MARKUP: MARKUP}})
    other = post(api, "life-tables", STRESSES)
    pages = ["/", f"/runs/{run['id']}", f"/new/life-tables?like={run['id']}"]
    pages += [f"/compare?run={run['id']}&run={other['id']}", f"/new/{MARKUP[:8]}"]
    texts = [api.get(address).text for address in pages]
    query = {"name": "marked", "type": "mortality_table", "measure": "rate", "filename": MARKUP}
    api.post("/upload", params=query, content=b"age,value\n65,0.1\n")
    for text in [*texts, api.get("/sets/marked/1").text]:
        assert "<script" not in text and "&lt;script&gt;" in text
    assert all("<script>alert(1)" in chart for chart in charts(texts[1]))
    book = openpyxl.load_workbook(io.BytesIO(api.get(f"/v1/runs/{run['id']}/workbook").content))
    assert {item.data_type for row in book["cover"] for item in row if item.value} == {"s"}


def test_the_workbook_holds_every_table_behind_its_cover(api):
    run = post(api, "life-tables", FIRST_REQUEST)
    book = openpyxl.load_workbook(io.BytesIO(api.get(f"/v1/runs/{run['id']}/workbook").content))
    assert book.sheetnames == ["cover", *run["tables"]]
    cover = dict(book["cover"].values)
    assert (cover["Result hash"], cover["closure"]) == (run["result_hash"], "truncate")
    years = [row[3] for row in book["population_expectancies"].values][1:]
    rows = run["result"]["population_expectancies"]
    assert years == pytest.approx([row["years"] for row in rows], rel=1e-15)


def test_a_report_leaves_out_rows_about_people(api):
    body = json.loads(json.dumps(CALCULATIONS["portfolio-valuations"].example))
    body["policies"]["rows"][0]["id"] = "a-private-id"
    run = post(api, "portfolio-valuations", body)
    report = api.get(f"/v1/runs/{run['id']}/report").text
    assert "a-private-id" in json.dumps(run) and "a-private-id" not in report


def test_a_large_run_gives_a_small_report_that_says_what_it_leaves_out(api):
    scenarios = [
        {"name": f"s{i}", "adjustments": [{"multiply": 0.9 + i / 3000}]} for i in range(299)
    ]
    run = post(api, "life-tables", STRESSES | {"scenarios": scenarios})
    report = api.get(f"/v1/runs/{run['id']}/report").text
    assert len(report) < 500_000
    assert "only the first 8 of 300" in report and "largest changes among 299" in report


@pytest.mark.parametrize(
    ("field", "text", "cause"),
    [("closure", "never", "/closure: "), ("model", '{"ref": ', "/model: this is not JSON")],
)
def test_an_error_stands_beside_its_field_and_the_text_is_kept(api, field, text, cause):
    page = api.post(
        "/new/life-tables", data=typed(api.get("/new/life-tables").text) | {field: text}
    )
    assert page.status_code == 422 and typed(page.text)[field] == text
    assert cause in re.search(rf'id="{field}-about">(.*?)<textarea', page.text, re.DOTALL)[1]


def test_runs_are_filtered_paged_replayed_and_traced_to_their_parameter_sets(connect, sqlite_url):
    client = connect(sqlite_url)
    ids = [post(client, "life-tables", FIRST_REQUEST | {"tags": {"n": n}})["id"] for n in "abb"]

    def listed(address):
        return re.findall(r'name="run" value="(.*?)"', client.get(address).text)

    assert listed("/?kind=&tag=n:a") == ids[:1]
    older = re.search(r'href="(.*?)">Older', client.get("/?limit=2").text)[1]
    assert listed("/?limit=2") + listed(html.unescape(older)) == ids[::-1]
    assert "/sets/builtin.beekman-frye-male/1" in client.get("/sets").text
    assert listed("/sets/builtin.beekman-frye-male/1") == ids[::-1]
    assert "identical numbers" in client.post(f"/runs/{ids[0]}/replay").text
    for address in ("/?status=lost", "/compare", "/sets/none/1", "/runs/none"):
        refused = client.get(address)
        assert refused.status_code in (404, 422) and 'role="alert"' in refused.text


def test_a_job_shows_its_progress_and_can_be_cancelled(connect, sqlite_url):
    client = connect(sqlite_url)
    form = typed(client.get("/new/life-tables").text) | {"as-job": "on"}
    waiting = client.post("/new/life-tables", data=form)
    assert "<progress" in waiting.text and 'http-equiv="refresh"' in waiting.text
    ended = client.post(f"{waiting.url.path}/cancel").text
    assert "cancelled" in ended and "<progress" not in ended


def test_figures_are_rounded_for_reading():
    shown = [cell(value) for value in (11.01849, 5098.816, 1234567.8, 0.012, 2e-7, None, True)]
    assert shown == ["11.018", "5,098.82", "1,234,568", "0.01200", "2.000e-07", "", "yes"]
    assert cell(2036.0, "year") == "2036"


def test_an_erased_run_keeps_its_report_and_workbook(connect, sqlite_url):
    client = connect(sqlite_url)
    run = post(client, "portfolio-valuations", CALCULATIONS["portfolio-valuations"].example)
    post(client, "erasures", {"run": run["id"], "reason": "asked for"})
    assert "Headline figures" in client.get(f"/runs/{run['id']}").text
    book = openpyxl.load_workbook(io.BytesIO(client.get(f"/v1/runs/{run['id']}/workbook").content))
    assert "summary" in book.sheetnames and "policies" not in book.sheetnames
    assert any("has been erased" in str(text) for _, text in book["cover"].values)
