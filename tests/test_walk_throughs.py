"""The manual's worked examples give the figures that it prints."""

import json
import re

import pytest

from sojourn import calculate
from tests.support import ROOT, frame, post
from tests.test_docs import assert_quotations_in, blocks, run_commands
from tests.valuation import extract


def printed_tables(page, *first_columns):
    """The page's tables that start with these columns, each as rows of text."""
    text, found = (ROOT / "docs" / f"{page}.md").read_text(), []
    for column in first_columns:
        lines = re.search(rf"^\| {column} \|.*?(?=\n\n)", text, re.S | re.M)[0].splitlines()
        names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
        found.append([dict(zip(names, row, strict=True)) for row in rows])
    return found


def assert_as_printed(printed, rows):
    for shown, row in zip(printed, rows, strict=False):
        for name, text in shown.items():
            if row[name] is None or isinstance(row[name], str):
                assert text == (row[name] or "null")
            else:
                half_a_digit = 0.5001 * 10 ** -len(text.partition(".")[2])
                assert row[name] == pytest.approx(float(text.replace(",", "")), abs=half_a_digit)


def example(name):
    request = json.loads((ROOT / "examples" / f"{name}.json").read_text())
    return calculate(name.partition(".")[0], request)


def test_the_readme():
    (printed,) = printed_tables("../README", "age")
    assert_as_printed(
        printed, example("life-tables.beekman-frye").tables["population_expectancies"]
    )


def test_the_care_policy():
    (summary,) = printed_tables("valuations", "scenario")
    result = example("valuations.care-policy")
    assert_as_printed(summary, result.tables["summary"])
    healthy, in_claim = frame(result, "reserves", scenario="base", time=20)["value"]
    sentence = f"reserve is {healthy:,.0f} if she is healthy, and {in_claim:,.0f} for"
    assert sentence in (ROOT / "docs" / "valuations.md").read_text()


def test_the_membership_recursion():
    (printed,) = printed_tables("methods/ageing", "Case")
    rows = frame(example("membership-tables.illustrative"), "expectancies", scenario="base", age=65)
    assert [f"{years:.3f}" for years in rows["years"]] == list(printed[0].values())[2:]


def test_a_policy_from_its_premium_to_its_profit():
    price, summary, years = printed_tables("profit-tests", "premium", "scenario", "time")
    priced, tested = example("valuations.us-policy"), example("profit-tests.us-policy")
    assert_as_printed(price, priced.tables["summary"])
    assert_as_printed(summary, tested.tables["summary"])
    assert_as_printed(years, tested.tables["years"][1:])
    assert priced.warnings == tested.warnings == []


def test_the_analysis_of_change():
    (steps,) = printed_tables("analyses-of-change", "step")
    assert_as_printed(steps, example("analyses-of-change.one-year").tables["steps"])


def test_a_block_from_its_file_to_a_rate_review(api):
    page = (ROOT / "docs" / "rate-reviews.md").read_text()
    valuation, review = re.findall(r"```json\n(.*?)```", page, re.S)[:2]
    values, increase = printed_tables("rate-reviews", "benefits_value", "lifetime_loss_ratio")
    file = {"file": ("block.csv", (ROOT / "examples" / "block.csv").read_bytes())}
    assert api.post("/v1/parameter-sets/upload?name=block&type=policies", files=file).is_success
    block = post(api, "portfolio-valuations", json.loads(valuation))
    assert_as_printed(values, block["result"]["summary"])
    reviewed = post(api, "rate-reviews", json.loads(review.replace("<id>", block["id"])))
    assert_as_printed(increase, reviewed["result"]["summary"])
    assert block["warnings"] == reviewed["warnings"] == []


def single_reserve(policy, request):
    """From the block as it was invented, and not from its file."""
    basis = next(own for own in request["bases"] if own["when"]["GENDER"] == policy["sex"])
    product = next(own["product"] for own in request["products"] if own["name"] == policy["plan"])
    (premium, care), frequency = product["cash_flows"], extract.MODES[policy["mode"]]
    facts = {"age": policy["age_months"] / 12, "years_in_force": policy["months"] / 12}
    care = care | {"amount": 365.25 * policy["daily"]}
    care["amount"] /= (1 + care.get("growth", 0)) ** (policy["months"] // 12)
    flows = [premium | {"amount": policy["instalment"] * frequency, "frequency": frequency}, care]
    if policy["status"] == "C":
        facts |= {"state": "disabled", "duration": policy["days"] / 365.25}
    if policy["status"] == "P":
        years = policy["pool_left"] / policy["daily"] / 365.25
        flows = [care | {"amount": 365.25 * policy["daily"], "growth": 0, "lifetime_years": years}]
    single = {"model": basis["model"], "interest": 0.04, "policy": facts, "outputs": ["summary"]}
    single["product"] = product | {"cash_flows": flows}
    return calculate("valuations", single).headline["reserve"]


def test_an_untidy_extract_to_a_reconciled_reserve(connect, sqlite_url, tmp_path):
    api = connect(sqlite_url, max_immediate_work=10**9)
    page = (ROOT / "docs" / "portfolios.md").read_text()
    request, file = json.loads(blocks(page, "json")[0]), ROOT / "examples" / "extract.csv"
    assert file.read_text() == extract.text()
    fields = [own.split("=", 1) for own in blocks(page, "sh")[0].split() if "=" in own]
    query = [("name", "extract"), ("type", "policies"), *map(tuple, fields)]
    upload = api.post("/v1/parameter-sets/upload", params=query, content=file.read_bytes())
    run = post(api, "portfolio-valuations", request)
    assert upload.json()["warnings"] == run["warnings"] == []
    in_force = [policy for policy in extract.block() if policy["status"] in "ACP"]
    total = sum(single_reserve(policy, request) for policy in in_force)
    assert run["headline"]["reserve"] == pytest.approx(total, rel=1e-5)
    assert_as_printed(printed_tables("portfolios", "item")[0], run["result"]["reconciliation"])

    (tmp_path / "extract.csv").symlink_to(file)
    (tmp_path / "request.json").write_text(json.dumps(request))
    assert_quotations_in(page, run_commands(page, tmp_path))
