import json

import pytest
from playwright.sync_api import expect

from sojourn import calculate
from sojourn.calculations.registry import CALCULATIONS
from sojourn.presentation.basis import WITHIN
from tests.support import ROOT, frame, post, public, sampled

MARKUP = '</script><img src=x onerror="alert(1)">'
EXAMPLES = sorted((ROOT / "examples").glob("*.json"))


def request_in(visitor):
    visitor.tick("Edit as JSON", role="switch")
    request = json.loads(visitor.page.get_by_label("The request").input_value())
    visitor.tick("Edit as JSON", role="switch")
    return request


def paste(visitor, request):
    visitor.tick("Edit as JSON", role="switch")
    visitor.page.get_by_label("The request").fill(json.dumps(request))
    visitor.tick("Edit as JSON", role="switch")


def test_the_ons_workbook_gives_a_life_expectancy_in_ten_actions(visitor):
    workbook = public("nationallifetables3yearuk.xlsx")
    visitor.open("/")
    visitor.press("link", "Upload")
    visitor.pick_file(workbook.name, workbook.read_bytes())
    visitor.choose("Type", "mortality table")
    visitor.choose("Sheet", "1985-1987")
    visitor.choose("Sex", "male")
    visitor.sees("not yet saved")
    visitor.press("button", "Save")
    visitor.press("link", "Life expectancy")
    visitor.type("Age", "65")
    visitor.run()
    visitor.sees("At 65: 13.4 years.")
    visitor.sees("13.44")
    assert visitor.actions <= 10


def test_two_files_give_a_sullivan_expectancy(visitor):
    files = {
        ("<i>Deaths.csv", "mortality"): "age,mx\n65,0.1\n66,0.1\n",
        ("survey.csv", "prevalence"): "age,state,prevalence\n65,disabled,0.25\n66,disabled,0.25\n",
    }
    for (name, holds), text in files.items():
        visitor.open("/upload")
        visitor.pick_file(name, text.encode())
        visitor.choose("Type", holds)
        visitor.sees("not yet saved")
        expect(visitor.page.get_by_role("img")).to_have_count(1)
        visitor.press("button", "Save")
        visitor.sees(name)
    visitor.press("link", "Sullivan health expectancy")
    visitor.choose("Mortality", "i-deaths@1")
    visitor.run()
    visitor.sees("At 65: 10.0 years, 7.5 of them healthy.")  # 1 / 0.1, and three quarters of it


def test_a_care_policy_is_priced_changed_stressed_and_compared(visitor):
    visitor.open("/new")
    visitor.press("link", "Policy pricing and reserves")
    assert request_in(visitor) == {}
    visitor.choose("Model", "builtin.hrs-female")
    visitor.type("Interest", "4%")
    visitor.type("Age", "60")
    visitor.choose("Product", "Type in")
    for name, kind, state in [("premium", "premium", "healthy"), ("care", "benefit", "disabled")]:
        if name == "care":
            visitor.press("button", "Add cash flow")
        card = visitor.page.locator(".card").last
        visitor.type("Name", name, card)
        visitor.choose("Kind", kind, card)
        visitor.tick(state, card)
        expect(card.get_by_label("Elimination days")).to_have_count(int(name == "care"))
    visitor.type("Amount", "60,000", card)
    visitor.type("Elimination days", "90", card)
    flows = [
        {"name": "premium", "kind": "premium", "in_states": ["healthy"]},
        {"name": "care", "kind": "benefit", "in_states": ["disabled"], "amount": 60_000},
    ]
    flows[1]["elimination_days"] = 90
    request = {"model": {"ref": "builtin.hrs-female@1"}, "interest": 0.04, "policy": {"age": 60}}
    request["product"] = {"type": "product", "cash_flows": flows}
    assert request_in(visitor) == request
    first = visitor.run()["headline"]["premium"]

    visitor.press("link", "Edit and run again")
    visitor.type("Elimination days", "180", visitor.group("Cash flow: care"))
    visitor.press("button", "Add scenario")
    visitor.press("button", "Add stress")
    visitor.choose("To", "disabled", visitor.group("Stress 1"))
    visitor.type("Multiply by", "110%")
    visitor.choose("Setting to change", "Interest")
    visitor.press("button", "Change it")
    visitor.type("Interest", "3%", visitor.group("Changed settings"))
    second = visitor.run()
    flows[1]["elimination_days"] = 180
    stress = {"adjustments": [{"to": "disabled", "multiply": 1.1}], "overrides": {"interest": 0.03}}
    expected = calculate("valuations", request | {"scenarios": [{"name": "scenario 1", **stress}]})
    assert second["result"]["summary"] == expected.tables["summary"]

    visitor.press("button", "Compare")
    visitor.sees(f"{second['headline']['premium'] / first - 1:+.1%}")
    expect(visitor.page.get_by_role("row", name="Elimination days 90 180")).to_be_visible()


def test_every_example_passes_through_its_form_unchanged(visitor):
    for file in EXAMPLES:
        visitor.open(f"/new/{file.name.partition('.')[0]}")
        paste(visitor, request := json.loads(file.read_text()))
        expect(visitor.page.get_by_text("There is no such field")).to_have_count(0)
        assert request_in(visitor) == request


@pytest.mark.parametrize("name", sampled(CALCULATIONS, 3))
def test_an_example_run_from_its_form_has_the_same_result(visitor, name):
    visitor.page.set_viewport_size({"width": 375, "height": 700})
    visitor.open(f"/new/{name}?example=true")
    expect(visitor.page.get_by_label("Label")).to_be_visible()
    assert visitor.page.evaluate("document.documentElement.scrollWidth") <= 375
    expected = post(visitor.client, name, CALCULATIONS[name].example)
    assert visitor.run()["result_hash"] == expected["result_hash"]
    assert visitor.page.evaluate("document.documentElement.scrollWidth") <= 375


def test_numbers_are_read_as_people_write_them_or_not_at_all(visitor):
    visitor.open("/new/valuations")
    box = visitor.page.get_by_role("textbox", name="Interest")
    for text, number in [("7%", 0.07), ("3.5 %", 0.035), ("1e-3", 0.001), ("1,250.5", 1250.5)]:
        box.fill(text)
        assert request_in(visitor) == {"interest": number}
    for text in ("0,04", "0,040", "4,5%", "1.2.3", "four", "1e999"):
        box.fill(text)
        assert "is not a number" in box.evaluate("box => box.validationMessage")


def test_a_refusal_stands_beside_its_field_and_text_stays_text(visitor):
    visitor.open("/new/valuations?example=true")
    visitor.type("Label", MARKUP)
    visitor.type("Interest", "4")
    visitor.press("button", "Run")
    box = visitor.page.get_by_role("textbox", name="Interest")
    expect(box).to_have_attribute("aria-invalid", "true", timeout=30_000)
    expect(box).to_be_focused()
    assert "0.04" in visitor.page.locator(".field .alert").inner_text()
    assert "422" in visitor.errors.pop()
    visitor.type("Interest", "4%")
    assert visitor.run()["label"] == MARKUP
    visitor.sees(MARKUP)


def test_a_changed_setting_is_what_the_form_shows(visitor):
    visitor.open("/new/life-tables?example=true")
    visitor.press("button", "Add scenario")
    visitor.page.get_by_label("Setting to change").select_option(label=f"Start{WITHIN}Mix")
    visitor.press("button", "Change it")
    visitor.press("button", "Remove active", visitor.group("Changed settings"))
    alone = CALCULATIONS["life-tables"].example | {"start": {"age": 65, "mix": {"dependent": 1}}}
    expected = calculate("life-tables", alone).headline["first_state_years"]
    found = frame(visitor.run(), "population_expectancies", scenario="scenario 1")
    assert found["years"].iloc[0] == pytest.approx(expected)


def test_a_changed_setting_follows_a_new_name_and_cannot_be_empty(visitor):
    visitor.open("/new/valuations")
    patch = {"product": {"cash_flows": [{"name": "care", "in_states": ["disabled"]}]}}
    scenarios = [{"name": "s", "overrides": patch}]
    paste(visitor, CALCULATIONS["valuations"].example | {"scenarios": scenarios})
    visitor.type("Name", "LTC", visitor.page.locator(".card").nth(1))
    patch["product"]["cash_flows"][0]["name"] = "LTC"
    assert request_in(visitor)["scenarios"] == scenarios
    visitor.tick("disabled", visitor.group("Changed settings"))
    assert not visitor.page.evaluate("document.getElementById('editor').checkValidity()")


def test_back_keeps_the_form_and_start_empty_clears_it(visitor):
    visitor.open("/new/life-tables")
    visitor.choose("Model", "builtin.hrs-male")
    visitor.run()
    visitor.page.go_back()
    assert request_in(visitor) == {"model": {"ref": "builtin.hrs-male@1"}}
    with visitor.page.expect_navigation():
        visitor.press("link", "Start empty")
    assert request_in(visitor) == {}
