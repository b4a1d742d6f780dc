"""In a browser: work is kept, what is shown does not mislead, and each role gets its own pages."""

import pandas as pd
from playwright.sync_api import expect

from sojourn.calculations.registry import CALCULATIONS
from tests.support import post, table
from tests.web.test_browser import paste, request_in

BY_SEX = b"age,sex,qx\n65,female,0.01\n66,female,0.011\n65,male,0.02\n66,male,0.022\n"
VALUATION = CALCULATIONS["valuations"].example


def test_each_sex_of_a_file_is_a_table_of_its_own(visitor):
    for sex in ("female", "male"):
        visitor.open("/upload")
        visitor.pick_file("Männer und Frauen.csv", BY_SEX)
        visitor.choose("Type", "mortality table")
        visitor.choose("Sex", sex)
        visitor.sees("not yet saved")
        visitor.press("button", "Save")
        visitor.sees(f"manner-und-frauen-{sex}@1")
    visitor.press("link", "Life expectancy")
    visitor.run()
    visitor.page.get_by_text("Basis", exact=True).click()
    visitor.sees("Frauen.csv, male")


def test_another_file_is_read_afresh(visitor):
    visitor.open("/upload")
    visitor.pick_file("first.csv", b"age,qx\n65,10\n66,11\n")
    visitor.page.get_by_text("More settings").click()
    visitor.page.get_by_label("Source").fill("the first")
    visitor.page.get_by_label("Scale", exact=True).last.fill("1000")
    visitor.pick_file("second.csv", b"age,qx\n65,0.01\n66,0.011\n")
    visitor.choose("Type", "mortality table")
    visitor.sees("not yet saved")
    visitor.press("button", "Save")
    visitor.sees("second@1")
    saved = visitor.client.get("/v1/parameter-sets/second/versions/1").json()["content"]
    assert saved["rows"][0]["value"] == 0.01
    assert "source" not in saved


def test_a_refusal_points_to_its_cell_and_nothing_typed_is_lost(visitor):
    visitor.page.set_viewport_size({"width": 375, "height": 700})
    visitor.open("/new/life-tables")
    request = {"model": table()}
    request["model"]["rows"][3]["value"] = -1
    paste(visitor, request)
    visitor.press("button", "Run")
    expect(visitor.page.get_by_label("Value, row 4", exact=True)).to_be_focused(timeout=30_000)
    assert "422" in visitor.errors.pop()
    message = visitor.page.locator("td .alert").bounding_box()
    assert 0 <= message["x"] < message["x"] + message["width"] <= 375
    assert "/model" not in visitor.page.get_by_role("alert").first.inner_text()

    choices = visitor.page.get_by_role("combobox", name="Model", exact=True)
    choices.press("ArrowUp")
    choices.press("ArrowDown")
    assert request_in(visitor) == request


def test_a_reload_keeps_the_form_and_a_double_click_makes_one_run(visitor):
    visitor.open("/new/valuations?example=true")
    visitor.type("Label", "once")
    visitor.page.reload()
    expect(visitor.page.get_by_label("Label")).to_have_value("once")
    visitor.page.get_by_role("button", name="Run", exact=True).dblclick()
    visitor.sees("The premium is")
    assert len(visitor.client.get("/v1/runs", params={"label": "once"}).json()["items"]) == 1


def test_a_factor_is_read_as_it_is_meant_or_not_at_all(visitor):
    visitor.open("/new/sullivan?example=true")
    visitor.press("button", "Add scenario")
    visitor.press("button", "Add stress")
    expect(visitor.page.get_by_label("Target")).to_have_attribute("required", "")
    visitor.choose("Target", "mortality")
    box = visitor.page.get_by_role("textbox", name="Multiply by")
    for text, factor in [("+10%", 1.1), ("-10%", 0.9), ("110%", 1.1), ("1.1", 1.1)]:
        box.fill(text)
        assert request_in(visitor)["scenarios"][-1]["adjustments"][0]["multiply"] == factor
    box.fill("110")
    assert "110%" in box.evaluate("box => box.validationMessage")


def test_a_rate_card_takes_a_range_and_leads_its_report(visitor):
    visitor.open("/new")
    visitor.press("link", "Rate card")
    paste(visitor, VALUATION | {"rate_card": {"ages": [60]}})
    visitor.type("Ages", "50 to 75")
    run = visitor.run()
    assert [row["age"] for row in run["result"]["rate_card"]] == list(range(50, 76))
    card = visitor.page.get_by_role("region", name="Yearly premiums by age at issue").last
    expect(card.get_by_role("row").last).to_contain_text("75")


def test_a_table_is_paged_and_filtered_where_it_stands(visitor):
    run = post(visitor.client, "life-tables", CALCULATIONS["life-tables"].example)
    rows = pd.DataFrame(run["result"]["expectancies"])
    visitor.open(f"/runs/{run['id']}")
    fold = visitor.page.locator("details", has=visitor.page.get_by_text("Expectancies", exact=True))
    fold.locator("summary").click()
    visitor.press("button", "Later", fold)
    expect(fold.get_by_role("status")).to_contain_text("Rows 25 to")
    fold.get_by_label("Age from").fill("70")
    fold.get_by_label("Age to").fill("71")
    visitor.press("button", "Filter", fold)
    expect(fold.get_by_role("status")).to_contain_text(f"of {rows['age'].between(70, 71).sum()}.")
    assert visitor.page.url.endswith(run["id"])


def test_one_more_table_is_ticked_beside_the_usual_ones(visitor):
    visitor.open("/new/portfolio-valuations")
    visitor.page.get_by_text("More settings", exact=True).click()
    visitor.tick("incurred_claims")
    assert {"summary", "incurred_claims"} < set(request_in(visitor)["outputs"])


def test_a_product_is_edited_and_its_versions_are_compared(visitor):
    content = VALUATION["product"]
    visitor.client.post("/v1/parameter-sets", json={"name": "plan", "content": content})
    visitor.open("/sets/plan/1")
    visitor.press("link", "Edit")
    visitor.type("Elimination days", "180", visitor.group("Cash flow: care"))
    visitor.press("button", "Save")
    visitor.sees("What differs from version 1")
    expect(visitor.page.get_by_role("row", name="Elimination days 90 180")).to_be_visible()


def test_one_who_signs_in_is_named_and_offered_only_what_they_may_do(visitor):
    run = post(visitor.client, "valuations", VALUATION)
    visitor.page.context.clear_cookies()
    visitor.open(f"/runs/{run['id']}")
    visitor.sign_in("sjn_mistyped")
    expect(visitor.page.get_by_role("alert")).to_be_visible()
    visitor.sign_in(visitor.keys["reader"])
    visitor.sees("The premium is")
    expect(visitor.page.get_by_role("navigation")).to_contain_text("the-reader (reader)")
    for offer in ("New run", "Upload", "Edit and run again", "Use it for"):
        expect(visitor.page.get_by_text(offer)).to_have_count(0)
    assert visitor.page.evaluate("document.cookie") == ""
    visitor.open("/new/valuations")
    expect(visitor.page.get_by_role("button", name="Run", exact=True)).to_have_count(0)

    visitor.press("button", "Sign out")
    visitor.page.get_by_label("Key").wait_for()
    visitor.open("/sets")
    expect(visitor.page.get_by_role("heading")).to_have_text("Sign in")
    assert all("401" in error for error in visitor.errors)
    visitor.errors.clear()
