"""An insurer's year and a researcher's work, in a browser, with no JSON typed. Each result is set
against that of the request which a program would send."""

import pandas as pd
import pytest

from sojourn import calculate
from tests.support import ROOT, post

EXAMPLES = ROOT / "examples"
FLOWS = [
    {"name": "premium", "kind": "premium", "in_states": ["healthy"]},
    {"name": "care", "kind": "benefit", "in_states": ["disabled"], "amount": 36_500},
]
PRODUCT = {"type": "product", "cash_flows": FLOWS}
PRICING = {"model": {"ref": "builtin.hrs-female"}, "interest": 0.04}


def become(visitor, role):
    visitor.press("button", "Sign out")
    visitor.sign_in(visitor.keys[role])
    visitor.page.get_by_text(f"the-{role} ({role})").wait_for()


def study_experience(visitor):
    visitor.open("/sets")
    visitor.press("link", "Basis")
    visitor.type("Name", "pricing")
    visitor.choose("Model", "builtin.hrs-female")
    visitor.type("Interest", "4%")
    visitor.press("button", "Save")
    visitor.sees("pricing@1")
    visitor.upload(EXAMPLES / "claims.csv", "claims")
    visitor.upload(EXAMPLES / "census.csv", "census")
    visitor.press("link", "Experience study")
    visitor.choose("Claims", "claims@1")
    visitor.type("Start date", "2016-01-01")
    visitor.type("End date", "2025-12-31")
    visitor.press("button", "Add portfolio basis")
    visitor.type("Name", "all")
    visitor.choose("Basis", "pricing@1")
    visitor.press("button", "Add sex")
    study = visitor.run()
    request = {"census": {"ref": "census"}, "claims": {"ref": "claims"}, "group_by": ["sex"]}
    request |= {"start_date": "2016-01-01", "end_date": "2025-12-31"}
    request["bases"] = [{"name": "all", **PRICING}]
    assert study["headline"] == post(visitor.client, "experience-studies", request)["headline"]
    visitor.sees("Actual over expected")
    return study


def price(visitor, revised):
    visitor.press("link", "Policy pricing and reserves")
    visitor.type("Age", "60")
    visitor.choose("At sex", "female")
    visitor.choose("Product", "Type in")
    for flow in FLOWS:
        if flow["name"] == "care":
            visitor.press("button", "Add cash flow")
        card = visitor.page.locator(".card").last
        visitor.type("Name", flow["name"], card)
        visitor.choose("Kind", flow["kind"], card)
        visitor.tick(flow["in_states"][0], card)
    visitor.type("Amount", "36,500", card)
    visitor.type("Name to save the product under", "care")
    visitor.press("button", "Save the product")
    visitor.sees("care@1")
    request = {"basis": revised, "policy": {"age": 60}, "product": PRODUCT}
    assert visitor.run()["headline"] == post(visitor.client, "valuations", request)["headline"]


def file_rates_and_quote(visitor, revised):
    visitor.press("link", "Rate manual")
    visitor.type("From", "55")
    visitor.type("To", "65")
    visitor.type("Target loss ratio", "60%")
    visitor.run()
    visitor.page.get_by_label("Save its rate manual as").fill("care-rates")
    visitor.press("button", "Save")
    visitor.sees("care-rates@1")
    visitor.page.get_by_role("columnheader", name="Value").first.wait_for()

    become(visitor, "approver")
    visitor.press("link", "Approvals")
    visitor.press("link", "care-rates@1")
    visitor.type("Reason", "Filed")
    visitor.press("button", "Approve version 1")
    visitor.sees("Filed")

    become(visitor, "quoter")
    visitor.press("link", "care-rates")
    day = pd.Timestamp(visitor.page.get_by_label("Date of the quote").input_value())
    born = day - pd.DateOffset(years=60, months=1)
    visitor.page.get_by_label("Date of birth").fill(f"{born:%Y-%m-%d}")
    visitor.press("button", "Quote")
    request = {"basis": revised, "policy": {"age": 60}, "product": PRODUCT}
    net = post(visitor.client, "valuations", request)["headline"]["premium"]
    visitor.sees(f"{net / 0.6:,.0f}"[:-1])
    become(visitor, "writer")


def value_block(visitor, file, year):
    visitor.upload(file, "policies")
    visitor.press("link", "Portfolio valuation")
    visitor.type("Year", str(year))
    visitor.press("button", "Add portfolio basis")
    basis = visitor.page.locator(".card").last
    visitor.type("Name", "women", basis)
    visitor.choose("Basis", "pricing@1", basis)
    visitor.press("button", "Add to when")
    visitor.choose("When: name 1", "sex")
    visitor.choose("When: value 1", "female")
    women = (pd.read_csv(file)["sex"] == "female").sum()
    visitor.sees(f"It takes {women} of the file's rows.")
    visitor.press("button", "Add portfolio basis")
    basis = visitor.page.locator(".card").last
    visitor.type("Name", "men", basis)
    visitor.choose("Model", "builtin.hrs-male", basis)
    visitor.type("Interest", "4%", basis)
    visitor.press("button", "Add portfolio product")
    product = visitor.page.locator(".card").last
    visitor.type("Name", "care", product)
    visitor.choose("Product", "care@1", product)
    return visitor.run()


def test_an_insurers_year(visitor, tmp_path):
    revised = {"run": study_experience(visitor)["id"], "covariates": {"sex": "female"}}
    price(visitor, revised)
    file_rates_and_quote(visitor, revised)

    block = pd.read_csv(EXAMPLES / "block.csv").iloc[:, :8]
    block.to_csv(tmp_path / "opening.csv", index=False)
    block[["age", "years_in_force", "duration"]] += 1
    block.to_csv(tmp_path / "closing.csv", index=False)
    opening = value_block(visitor, tmp_path / "opening.csv", 2025)
    closing = value_block(visitor, tmp_path / "closing.csv", 2026)
    men = {"name": "men", "model": {"ref": "builtin.hrs-male"}, "interest": 0.04}
    request = {"policies": {"ref": "closing"}, "year": 2026}
    request["bases"] = [{"name": "women", "when": {"sex": "female"}, **PRICING}, men]
    request["products"] = [{"name": "care", "product": PRODUCT}]
    assert closing["headline"] == post(visitor.client, "portfolio-valuations", request)["headline"]

    visitor.open(f"/runs/{opening['id']}")
    visitor.press("link", "Analysis of change")
    visitor.choose_run("Closing", closing)
    request = {"opening": {"run": opening["id"]}, "closing": {"run": closing["id"]}}
    expected = post(visitor.client, "analyses-of-change", request)
    assert visitor.run()["headline"] == expected["headline"]

    visitor.press("link", "Rate review")
    visitor.type("Interest", "4%")
    visitor.paste("Year\tPremium\tClaims\n2024\t50,000\t20,000\n2025\t52,000\t31,000\n", "History")
    history = [
        {"year": 2024, "premium": 50_000, "claims": 20_000},
        {"year": 2025, "premium": 52_000, "claims": 31_000},
    ]
    request = {"portfolio": {"run": closing["id"]}, "interest": 0.04, "history": history}
    assert visitor.run()["headline"] == post(visitor.client, "rate-reviews", request)["headline"]


def test_a_researchers_work(visitor):
    visitor.upload(EXAMPLES / "visits.csv", "panel")
    visitor.press("link", "Panel fit")
    for state in ("well", "ill", "dead"):
        visitor.press("button", f"Add {state}")
    moves = [("well", "ill"), ("well", "dead"), ("ill", "well"), ("ill", "dead")]
    visitor.paste("".join(f"{start}\t{end}\n" for start, end in moves), "Transitions")
    visitor.tick("dead", visitor.group("Exact entry"))
    for covariate in ("age", "sex"):
        visitor.press("button", f"Add {covariate}")
    visitor.run()

    request = {"data": pd.read_csv(EXAMPLES / "visits.csv"), "states": ["well", "ill", "dead"]}
    request |= {"exact_entry": ["dead"], "covariates": ["age", "sex"]}
    request["transitions"] = [{"from": start, "to": end} for start, end in moves]
    fit, tables = calculate("panel-fits", request), {}
    visitor.press("link", "Life expectancy")
    visitor.type("Age", "65")
    for sex in ("female", "male"):
        visitor.choose("At sex", sex)
        tables[sex] = visitor.run()
        model = fit.product | {"covariates": {"sex": sex}}
        expected = calculate("life-tables", {"model": model, "start": {"age": 65}}).headline
        assert tables[sex]["headline"] == pytest.approx(expected)
        assert "covariates_assumed" not in str(tables[sex]["warnings"])
        visitor.press("link", "Edit and run again" if sex == "female" else "Decomposition of a gap")

    visitor.choose_run("After", tables["female"])
    visitor.type("State", "well")
    visitor.run()
    men, women = (tables[sex]["headline"]["first_state_years"] for sex in ("male", "female"))
    visitor.sees(f"from {men:.1f} to {women:.1f} years well")
