import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from sojourn.api.sign_in import COOKIE
from sojourn.runs import access
from sojourn.runs.service import Service
from sojourn.settings import Settings
from tests.support import server

ROLES = ("writer", "reader", "approver", "quoter")


class Visitor:
    """Someone at a keyboard, whose actions are counted."""

    def __init__(self, page, client):
        self.page, self.client, self.actions = page, client, 0

    def open(self, path):
        self.page.goto(str(self.client.base_url) + path)

    def press(self, role, name, within=None):
        self.actions += 1
        (within or self.page).get_by_role(role, name=name, exact=True).last.press("Enter")

    def tick(self, name, within=None, role="checkbox"):
        self.actions += 1
        (within or self.page).get_by_role(role, name=name, exact=True).press("Space")

    def type(self, name, text, within=None):
        self.actions += 1
        box = (within or self.page).get_by_role("textbox", name=name, exact=True)
        box.press("ControlOrMeta+a")
        box.press("Delete")
        box.press_sequentially(text)

    def choose(self, name, text, within=None):
        """By typing the start of the choice."""
        self.actions += 1
        choices = (within or self.page).get_by_role("combobox", name=name).last
        expect(choices).to_contain_text(text, timeout=30_000)
        choices.press_sequentially(text)
        expect(choices.locator("option:checked")).to_contain_text(text)

    def pick_file(self, name, data):
        self.actions += 1
        file = {"name": name, "mimeType": "application/octet-stream", "buffer": data}
        self.page.get_by_label("File", exact=True).set_input_files(file)

    def upload(self, file, holds):
        self.open("/upload")
        self.pick_file(file.name, file.read_bytes())
        self.choose("Type", holds)
        self.sees("not yet saved")
        self.press("button", "Save")
        self.sees("Use it for")

    def choose_run(self, name, run):
        choices = self.page.get_by_role("combobox", name=name).last
        choices.select_option(label=choices.get_by_text(run["id"][-6:]).text_content())

    def paste(self, text, table):
        within = self.group(table)
        within.get_by_text("Paste from a spreadsheet").press("Enter")
        within.get_by_label("Cells to paste").fill(text)
        self.press("button", "Use these rows", within)

    def sign_in(self, key):
        self.page.get_by_label("Key").fill(key)
        self.press("button", "Sign in")

    def group(self, name):
        return self.page.get_by_role("group", name=name, exact=True).last

    def sees(self, text):
        expect(self.page.locator("main")).to_contain_text(text, timeout=60_000, use_inner_text=True)

    def run(self):
        """The run that the form makes."""
        self.press("button", "Run")
        self.page.wait_for_url("**/runs/*", timeout=60_000)
        expect(self.page.get_by_role("button", name="Replay")).to_be_visible(timeout=60_000)
        return self.client.get(f"/v1/runs/{self.page.url.rpartition('/')[2]}").json()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A browser, and a server with keys on."""
    path = os.environ.get("SOJOURN_TEST_BROWSER") or shutil.which("chromium")
    if not path:
        pytest.skip("there is no chromium on PATH, and SOJOURN_TEST_BROWSER names no browser")
    url = f"sqlite:///{tmp_path_factory.mktemp('site') / 'sojourn.db'}"
    service = Service(Settings(database_url=url))
    keys = {role: access.create_key(service, f"the-{role}", role) for role in ROLES}
    service.close()
    with sync_playwright() as driver, server(url) as (_, client):
        client.headers["Authorization"] = f"Bearer {keys['writer']}"
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield driver.chromium.launch(executable_path=path, args=[offline]), client, keys


@pytest.fixture
def visitor(site):
    """Its pages must log no error but a refusal's status, and ask no other host."""
    browser, client, keys = site
    page, errors, asked = browser.new_page(), [], []
    cookie = {"name": COOKIE, "value": keys["writer"], "url": str(client.base_url)}
    page.context.add_cookies([cookie])
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: asked.append(request.url))
    own = Visitor(page, client)
    own.errors, own.keys = errors, keys
    yield own
    page.close()
    assert not errors
    assert all(address.startswith((str(client.base_url), "data:")) for address in asked)
