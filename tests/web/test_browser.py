import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from sojourn.runs import access
from tests.support import RATES, server

CSV = "age,from,to,value\n" + "".join(
    f"{age},{a},{b},{rate}\n" for age in (65, 66, 67) for (a, b), rate in RATES.items()
)


@pytest.fixture
def browser():
    path = os.environ.get("SOJOURN_TEST_BROWSER") or shutil.which("chromium")
    if not path:
        pytest.skip("there is no chromium on PATH, and SOJOURN_TEST_BROWSER names no browser")
    with sync_playwright() as driver:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield driver.chromium.launch(executable_path=path, args=[offline])


def test_upload_run_report_and_compare_from_the_keyboard_with_keys_on(browser, connect, sqlite_url):
    key = access.create_key(connect(sqlite_url).app.state.service, "reviewer", "writer")
    with server(sqlite_url) as (_, client):
        home, errors, asked = str(client.base_url), [], []
        page = browser.new_page(http_credentials={"username": "", "password": key})
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: asked.append(request.url))

        def press(role, name):
            page.get_by_role(role, name=name, exact=True).press("Enter")

        def shows(text):
            expect(page.locator("main")).to_contain_text(text, timeout=30_000)

        page.goto(home)
        press("link", "Upload")
        file = {"name": "<i>rates.csv", "mimeType": "text/csv", "buffer": CSV.encode()}
        page.get_by_label("file", exact=True).set_input_files(file)
        page.get_by_label("name", exact=True).fill("rates")
        page.get_by_label("type", exact=True).select_option("transition_table")
        page.get_by_label("measure", exact=True).select_option("rate")
        press("button", "Check how it is read")
        shows("not yet saved")
        press("button", "Save")
        shows("Saved as rates@1")
        shows("<i>rates.csv")

        for factor in (2, 3):
            page.goto(f"{home}/new/life-tables")
            page.get_by_label("label", exact=True).fill(f"onset times {factor}")
            page.get_by_label("model", exact=True).fill('{"ref": "rates"}')
            page.get_by_label("closure", exact=True).fill("")
            onset = f'{{"from": "active", "to": "dependent", "multiply": {factor}}}'
            scenario = f'[{{"name": "stress", "adjustments": [{onset}]}}]'
            page.get_by_label("scenarios", exact=True).fill(scenario)
            press("button", "Run")
            shows("Made by reviewer")

        press("link", "Printable report")
        page.wait_for_url("**/report")
        shows("11.111")  # active years at these rates: 0.5 / (0.15 * 0.5 - 0.1 * 0.3)
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 4

        page.goto(home)
        for box in page.get_by_role("checkbox").all():
            box.press("Space")
        press("button", "Compare the two ticked")
        shows("/scenarios/0/adjustments/0/multiply")
        assert not errors
        assert all(address.startswith((home, "data:")) for address in asked)
