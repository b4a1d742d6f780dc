import base64
import html
import io
import json
import re
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from sojourn import calculate
from sojourn.calculations.registry import CALCULATIONS
from sojourn.parameters.types.product import CashFlow
from sojourn.parameters.types.scenarios import merge_patch
from sojourn.presentation.fields import applies, fields_of
from sojourn.runs import access
from tests.runs.test_jobs import worker
from tests.support import FIRST_REQUEST, ROOT, eventually, post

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


def outline(page):
    return json.loads(re.search(r'id="outline">(.*?)</script>', page, re.DOTALL)[1])


def typed(page):
    """What a browser would send from the page's form."""
    request = outline(page)["request"]
    return {name: own if name == "label" else json.dumps(own) for name, own in request.items()}


def text_of(page):
    body = re.sub(r"<(style|title)>.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<.*?>", " ", body)).split())


def report_of(api, file):
    request = json.loads((ROOT / "examples" / f"{file}.json").read_text())
    return api.get(f"/v1/runs/{post(api, file.partition('.')[0], request)['id']}/report").text


@pytest.mark.parametrize("name", CALCULATIONS)
def test_each_example_has_a_report_that_opens_with_its_answer(api, name):
    run = post(api, name, CALCULATIONS[name].example)
    report = api.get(f"/v1/runs/{run['id']}/report")
    assert "default-src 'none'" in report.headers["content-security-policy"]
    assert re.search(r'<p class="answer">\w[^{<]*\d[^{<]*\.</p>', report.text.split("<h2")[0])
    assert bool(charts(report.text)) == bool(CALCULATIONS[name].charts)
    assert not re.search(r'(href|src)="(?!data:|#)', report.text)
    if run["product_url"]:
        assert api.get(run["product_url"]).json()["content"]["type"] in CALCULATIONS[name].makes


def test_a_report_says_the_answer_and_gives_each_state_one_colour(api):
    report = report_of(api, "life-tables.beekman-frye")
    assert "At 65: 13.1 years, 11.0 of them active." in report
    assert "Closure truncate" in text_of(report)
    costs = report_of(api, "population-projections.care-costs")
    (drawn,) = re.findall(r'base64,([^"]*)" alt="Cost[^"]*: base', costs)
    assert b"#e69f00" in base64.b64decode(drawn) and b"#0072b2" not in base64.b64decode(drawn)


def test_a_care_policy_shows_its_whole_basis_and_no_rounding_error(api):
    text = text_of(report_of(api, "valuations.care-policy"))
    for words in (
        *("The reserve is 0.00.", "Interest 4%", "Share of premium 60% 8%", "administration"),
        *("Utilisation", "0.4, 0.55, 0.7, 0.85", "Interest: 3%", "log-linear law -4.1488"),
    ):
        assert words in text
    assert not re.search(r"\de-\d\d ", text)


def test_an_empty_form_holds_nothing_and_a_next_step_only_its_table(api):
    assert outline(api.get("/new/life-tables").text)["request"] == {}
    page = api.get("/sets/builtin.hrs-male/1").text
    step = html.unescape(re.search(r'href="([^"]*)">Life expectancy</a>', page)[1])
    assert outline(api.get(step).text)["request"] == {"model": {"ref": "builtin.hrs-male@1"}}


SAMPLES = {"number": 0.5, "flag": True, "list": ["a"], "text": "a", "map": {"a": 1}, "object": {}}


@pytest.mark.parametrize("kind", ["premium", "benefit", "expense"])
@pytest.mark.parametrize("paid", [{"in_states": ["a"]}, {"on_entering": "a"}, {"on_lapse": True}])
def test_a_form_offers_no_term_that_would_be_refused(kind, paid):
    flow = {"name": "x", "kind": kind, "amount": 1} | paid
    if kind == "premium" and "in_states" not in paid:
        flow = {"name": "x", "kind": "expense", "share_of_premium": 0.1}
    for name, field in fields_of(CashFlow).items():
        if name not in flow and applies(CashFlow, field, flow):
            own = field.kinds[0]
            value = own.choices[-1] if own.choices else SAMPLES[own.form]
            CashFlow.model_validate(flow | {name: [2] if name == "factors" else value})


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
        assert "<script>" not in text and re.search(r"&lt;script&gt;|\\u003cscript", text)
    assert any("<script>alert(1)" in chart for chart in charts(texts[1]))
    book = openpyxl.load_workbook(io.BytesIO(api.get(f"/v1/runs/{run['id']}/workbook").content))
    assert {item.data_type for sheet in book for row in sheet for item in row} == {"s", "n"}


def test_the_workbook_holds_every_table_behind_its_cover(api):
    run = post(api, "life-tables", FIRST_REQUEST)
    file = api.get(f"/v1/runs/{run['id']}/workbook")
    assert f'filename="life-tables-{run["created_at"][:10]}-' in file.headers["content-disposition"]
    book = openpyxl.load_workbook(io.BytesIO(file.content))
    assert book.sheetnames == ["cover", *run["tables"]]
    assert book["cover"]["A2"].value.startswith("At 65: ")
    cover = {row[0]: row[1] for row in book["cover"].values}
    assert (cover["Result hash"], cover["Closure"]) == (run["result_hash"], "truncate")
    sheet = book["population_expectancies"]
    assert (sheet["D2"].number_format, sheet["E2"].number_format) == ("#,##0.00", "0.0%")
    assert sheet.auto_filter.ref == sheet.dimensions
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


@pytest.mark.parametrize(("field", "text"), [("closure", "never"), ("model", '{"ref": ')])
def test_a_refused_form_comes_back_with_its_text_and_its_errors(api, field, text):
    sent = typed(api.get("/new/life-tables?example=true").text) | {field: text}
    page = api.post("/new/life-tables", data=sent)
    assert page.status_code == 422 and outline(page.text)["request"][field] == text
    assert outline(page.text)["errors"][0]["pointer"] == f"/{field}"


def test_runs_are_filtered_paged_replayed_and_traced_to_their_parameter_sets(connect, sqlite_url):
    client = connect(sqlite_url)
    ids = [post(client, "life-tables", FIRST_REQUEST | {"tags": {"n": n}})["id"] for n in "abb"]

    def listed(address):
        return re.findall(r'name="run" value="(.*?)"', client.get(address).text)

    assert listed("/?kind=&tag=n:a") == ids[:1]
    older = re.search(r'href="(.*?)">More runs', client.get("/?limit=2").text)[1]
    assert listed("/?limit=2") + listed(html.unescape(older)) == ids[::-1]
    assert listed("/?figure=life_expectancy&at_least=1,000") == []
    assert listed("/?figure=life_expectancy&at_least=10&order=smallest") == ids
    assert "/sets/builtin.beekman-frye-male/1" in client.get("/sets").text
    assert listed("/sets/builtin.beekman-frye-male/1") == ids[::-1]
    assert "identical numbers" in client.post(f"/runs/{ids[0]}/replay").text
    for address in ("/?status=lost", "/compare", "/sets/none/1", "/runs/none"):
        refused = client.get(address)
        assert refused.status_code in (404, 422) and 'role="alert"' in refused.text


def test_a_job_shows_its_progress_and_can_be_cancelled(connect, sqlite_url):
    client = connect(sqlite_url)
    form = typed(client.get("/new/life-tables?example=true").text) | {"as-job": "on"}
    waiting = client.post("/new/life-tables", data=form)
    assert "<progress" in waiting.text and 'http-equiv="refresh"' in waiting.text
    ended = client.post(f"{waiting.url.path}/cancel").text
    assert "cancelled" in ended and "<progress" not in ended


def test_an_erased_run_keeps_its_report_and_workbook(connect, sqlite_url):
    client = connect(sqlite_url)
    run = post(client, "portfolio-valuations", CALCULATIONS["portfolio-valuations"].example)
    post(client, "erasures", {"run": run["id"], "reason": "asked for"})
    assert "The reserve is" in client.get(f"/runs/{run['id']}").text
    book = openpyxl.load_workbook(io.BytesIO(client.get(f"/v1/runs/{run['id']}/workbook").content))
    assert "summary" in book.sheetnames and "policies" not in book.sheetnames
    assert any("has been erased" in str(text) for _, text, *_ in book["cover"].values)


def test_a_run_is_edited_without_the_defaults_that_its_model_gave(api):
    run = post(api, "life-tables", FIRST_REQUEST | {"start": {"age": 70}})
    page = api.get(f"/new/life-tables?like={run['id']}").text
    request = outline(page)["request"]
    assert request["start"]["age"] == 70 and not {"mix", "timing"} & {*request, *request["start"]}
    assert post(api, "life-tables", request)["result_hash"] == run["result_hash"]


def test_a_sentence_says_when_years_are_cut_short_or_a_premium_is_single():
    short = calculate("life-tables", FIRST_REQUEST | {"end_age": 75})
    assert "counting only the years before age 75." in repr(short)
    single = {"product": {"cash_flows": [{"name": "premium", "frequency": 1, "term": 1}]}}
    quote = calculate("valuations", merge_patch(CALCULATIONS["valuations"].example, single))
    assert " in all. " in repr(quote) and "a year" not in repr(quote)


def test_runs_are_found_by_a_figure_as_it_is_shown_and_by_one_day(connect, sqlite_url):
    client, example = connect(sqlite_url), CALCULATIONS["valuations"].example
    runs = [post(client, "valuations", example | {"interest": own}) for own in (0.03, 0.05, 0.04)]
    ids, day = [run["id"] for run in runs], runs[0]["created_at"][:10]

    def listed(**query):
        return re.findall(r'name="run" value="(.*?)"', client.get("/", params=query).text)

    shown = f"{runs[2]['headline']['premium']:,.2f}"
    assert listed(figure="premium", at_least=shown, at_most=shown) == ids[2:]
    assert listed(figure="premium") == ids[::-1]
    assert ids[0] in listed(created_after=day, created_before=day)


def test_a_comparison_shows_a_stress_that_only_one_run_has(api):
    example = CALCULATIONS["valuations"].example
    stress = {"name": "dearer", "overrides": {"interest": 0.02}}
    plain = post(api, "valuations", example)
    stressed = post(api, "valuations", example | {"scenarios": [stress]})
    page = text_of(api.get("/compare", params={"run": [plain["id"], stressed["id"]]}).text)
    assert f"{stressed['result']['summary'][1]['premium']:,.2f}" in page


def test_an_identical_replay_raises_no_doubt(api):
    run = post(api, "life-tables", FIRST_REQUEST)
    assert "Estimate confirmed" not in api.post(f"/runs/{run['id']}/replay").text


def test_a_forecasts_report_leads_with_the_forecast(api):
    run = post(api, "mortality-forecasts", CALCULATIONS["mortality-forecasts"].example)
    last = run["result"]["life_expectancies"][-1]
    leading = text_of(api.get(f"/runs/{run['id']}").text).partition("Charts")[0]
    assert f"{last['year']} {last['years']:.2f}" in leading


def test_an_upload_does_not_hide_a_table_of_another_type(connect, sqlite_url):
    client = connect(sqlite_url)
    files = {"file": ("t.csv", "age,value\n65,0.1\n66,0.2\n")}
    query = {"name": "t", "dry_run": False}
    client.post(
        "/upload", params=query | {"type": "mortality_table", "measure": "rate"}, files=files
    )
    page = client.post("/upload", params=query | {"type": "prevalence_table"}, files=files)
    assert 'role="alert"' in page.text
    assert client.get("/v1/parameter-sets/t/versions/2").status_code == 404


@pytest.mark.parametrize("form", ["dta", "sav", "xport"])
def test_a_statistical_packages_file_is_uploaded_and_fitted(api, tmp_path, form):
    visits = pd.read_csv(ROOT / "examples" / "visits.csv").head(300)
    getattr(pyreadstat, f"write_{form}")(visits, path := tmp_path / f"visits.{form}")
    query = {"name": f"visits-{form}", "type": "panel", "dry_run": False}
    assert "Saved as" in api.post("/upload", params=query, files={"file": path.read_bytes()}).text
    moves = [("well", "ill"), ("well", "dead"), ("ill", "well"), ("ill", "dead")]
    request = {"states": ["well", "ill", "dead"]}
    request["transitions"] = [{"from": start, "to": end} for start, end in moves]
    fit = post(api, "panel-fits", request | {"data": {"ref": query["name"]}})
    assert fit["headline"] == pytest.approx(
        calculate("panel-fits", request | {"data": visits}).headline
    )


def test_a_table_of_the_society_of_actuaries_is_fetched_by_its_number(api):
    page = api.post("/upload", params={"soa_table": 17, "dry_run": False}, files={"file": b""}).text
    name = re.search(r"/sets/([\w.-]+)/1", page)[1]
    first = api.get(f"/v1/parameter-sets/{name}/versions/1").json()["content"]["rows"][0]
    assert (first["age"], first["value"]) == (0, 0.00245)  # 1980 CSO Basic, female


def test_the_forms_jobs_are_shared_by_two_workers_on_postgresql(connect, postgresql_url):
    client = connect(postgresql_url)
    form = typed(client.get("/new/life-tables?example=true").text) | {"as-job": "on"}
    with worker(postgresql_url), worker(postgresql_url):
        pages = [client.post("/new/life-tables", data=form).url.path for _ in range(6)]
        for page in pages:
            eventually(lambda page=page: "<progress" not in client.get(page).text)
    runs = [client.get(f"/v1{page}").json() for page in pages]
    expected = post(client, "life-tables", CALCULATIONS["life-tables"].example)
    assert {run["result_hash"] for run in runs} == {expected["result_hash"]}


def test_signing_in_leads_only_to_our_own_pages(connect, sqlite_url):
    client = connect(sqlite_url)
    key = access.create_key(client.app.state.service, "ana", "reader")
    refused = client.get("/sets", headers={"Accept": "text/html"})
    assert refused.status_code == 401 and 'name="key"' in refused.text
    assert client.get("/v1/runs", headers={"Accept": "text/html"}).json()["status"] == 401
    for wanted, reached in [("/sets", "/sets"), ("//localhost/sets", "/"), ("/\\localhost", "/")]:
        answer = client.post("/sign-in", data={"key": key, "next": wanted}, follow_redirects=False)
        assert answer.headers["location"] == reached
        assert "httponly" in answer.headers["set-cookie"].lower()
    assert "ana (reader)" in client.get("/sets").text
    foreign = {"Sec-Fetch-Site": "cross-site"}
    assert client.post("/sign-in", data={"key": key}, headers=foreign).status_code == 403


def test_the_empty_home_page_gives_a_result_in_one_click(connect, sqlite_url):
    client = connect(sqlite_url)
    page = client.get("/").text
    assert "long-term care" in text_of(page)
    hidden = re.findall(r'type="hidden" name="(.*?)" value="(.*?)"', page)
    action = re.search(r'method="post" action="(.*?)"', page)[1]
    result = client.post(action, data={name: html.unescape(own) for name, own in hidden})
    assert "At 65: 13.1 years" in text_of(result.text)
