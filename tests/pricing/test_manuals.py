"""From a stored basis to a manual, and a manual to a workbook and back."""

import io

import numpy as np
import openpyxl
import pytest

from sojourn import calculate
from tests.pricing.manuals import APPLICANT, manual, quote
from tests.support import assert_refused, codes, frame, post, refusal
from tests.valuation.basis_u import (
    BASIS,
    HEALTHY,
    ONSET,
    SICK,
    annuity,
    as_book,
    care,
    lapses,
    model,
    on_u,
    product,
    yearly_premium,
)

PRODUCT = product(yearly_premium(None), care(36_500))
STORED = {"type": "basis"} | BASIS | {"lapse": lapses(0.02)}


def needed(onset=ONSET, years=np.inf):
    """By equivalence, for each claim's first years."""
    healthy = HEALTHY - ONSET + onset
    return 36_500 * onset / healthy * annuity(SICK, years) * -np.expm1(-healthy)


@pytest.mark.parametrize("calculation", ["valuations", "profit-tests", "simulations"])
def test_a_stored_basis_stands_for_its_fields(api, calculation):
    post(api, "parameter-sets", {"name": "u", "content": STORED})
    more = {"profit-tests": {"risk_discount_rate": 0.08}, "simulations": {"paths": 200}}
    spelt = on_u(yearly_premium(900), care(), lapse=STORED["lapse"], **more.get(calculation, {}))
    named = {k: v for k, v in spelt.items() if k not in STORED} | {"basis": {"ref": "u"}}
    run = post(api, calculation, named)
    assert run["headline"] == post(api, calculation, spelt)["headline"]
    assert [(own["name"], own["version"]) for own in run["parameter_sets"]] == [("u", 1)]
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def test_a_field_beside_a_basis_replaces_its_own_in_scenarios_and_books():
    spelt = on_u(care(), lapse=STORED["lapse"], interest=0.01)
    expected = calculate("valuations", spelt).headline["reserve"]
    named = {k: v for k, v in spelt.items() if k not in STORED} | {"basis": STORED}
    low = {"interest": 0.01}
    assert calculate("valuations", named | low).headline["reserve"] == expected
    varied = calculate("valuations", named | {"scenarios": [{"name": "low", "overrides": low}]})
    assert frame(varied, "summary")["reserve"].tolist()[1] == pytest.approx(expected, rel=1e-12)
    book = calculate("portfolio-valuations", as_book(named | low))
    assert book.headline["reserve"] == pytest.approx(expected, rel=1e-6)


def test_a_valuation_changes_a_stored_products_terms(api):
    post(api, "parameter-sets", {"name": "plain", "content": PRODUCT})
    changes = {"cash_flows": [{"name": "care", "benefit_years": 2}]}
    request = on_u() | {"product": {"ref": "plain"}, "product_changes": changes}
    run = post(api, "valuations", request)
    assert run["headline"]["premium"] == pytest.approx(needed(years=2), rel=1e-4)
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def pricing(**fields):
    limited = {"value": 2, "product": {"cash_flows": [{"name": "care", "benefit_years": 2}]}}
    return {
        "product": PRODUCT,
        "ages": {"from": 60, "to": 61},
        "bases": [
            BASIS | {"name": sex, "when": {"sex": sex}, "model": model(onset=onset)}
            for sex, onset in (("female", 0.03), ("male", 0.02))
        ],
        "options": [{"name": "years", "choices": [{"value": "life"}, limited]}],
        "terms": {"units": {"attribute": "daily_benefit", "per": 10}, "fee": 25},
        "priced_amount": 100,
    } | fields


@pytest.mark.parametrize("ratio", [None, 0.6])
def test_a_grid_of_rates_quotes_the_premium_needed(api, ratio):
    run = post(api, "rate-manuals", pricing(target_loss_ratio=ratio))
    cells = frame(run, "cells", age=60).set_index(["sex", "years"])
    assert cells.loc[("female", "2"), "needed"] == pytest.approx(
        needed(0.03, 2) / (ratio or 1), rel=1e-4
    )
    assert np.allclose(cells["loss_ratio"], (ratio or 1) * cells["needed"] / cells["premium"])
    assert np.abs(cells["premium"] - cells["needed"]).max() <= 10 * 0.005
    applicant = {"age": 60, "sex": "male", "years": "life", "daily_benefit": 100}
    quoted = post(api, "quotes", {"manual": {"run": run["id"]}, "applicant": applicant})
    assert quoted["headline"]["premium"] == pytest.approx(needed() / (ratio or 1), abs=0.1)


def test_factors_report_the_error_that_they_bring():
    """On constant rates a limit's factor is the same for both sexes, until a fee is taken off."""
    units = pricing()["terms"] | {"fee": 0}
    exact = calculate("rate-manuals", pricing(factors=["years"], terms=units))
    assert abs(exact.headline["worst_factoring_error"]) < 1e-5
    factors = {row["years"]: row["value"] for row in exact.product["factors"][0]["rows"]}
    assert factors == {"life": 1, 2: round(needed(years=2) / needed(), 4)}
    rough = calculate("rate-manuals", pricing(factors=["years"], terms=units | {"fee": 900}))
    cells = frame(rough, "cells")
    errors = cells["premium"] / cells["needed"] - 1
    assert abs(rough.headline["worst_factoring_error"]) == pytest.approx(errors.abs().max(), 0.01)
    assert "manual_inexact" in codes(rough)


def test_a_manual_priced_for_a_margin_earns_it_in_a_profit_test():
    target = {"risk_discount_rate": 0.1, "options": [], "ages": {"from": 60, "to": 60}}
    priced = calculate("rate-manuals", pricing(target_margin=0.12, **target))
    (premium,) = frame(priced, "cells", sex="male")["needed"]
    request = on_u(yearly_premium(premium), care(36_500), risk_discount_rate=0.1)
    tested = calculate("profit-tests", request | {"policy": {"age": 60}})
    assert tested.headline["margin"] == pytest.approx(0.12, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"product": product(care())}, "/product", "premium without an amount"),
        ({"factors": ["class"]}, "/factors/0", "must be one of"),
        ({"priced_amount": None}, "/priced_amount", "terms.units"),
        ({"target_margin": 0.1}, "/risk_discount_rate", "goes with target_margin"),
    ],
)
def test_pricing_refuses_what_it_cannot_lay_out(api, change, pointer, words):
    assert_refused(api, "rate-manuals", pricing(**change), pointer, words)


BANDS = [[None, 99.99, 1.05], [100, 199.99, 1], [200, None, None]]
AWKWARD = manual(
    minimum_premium=120,
    rounding={"to": 0.05, "rule": "up"},
    eligibility={"age": {"from": 45}, "region": ["=1+1", "007", 7, True]},
    factors=[
        *manual()["factors"],
        {
            "name": "size: a/b",
            "keys": ["daily_benefit"],
            "rows": [{"daily_benefit": {"from": a, "to": b}, "value": v} for a, b, v in BANDS],
        },
    ],
)


def workbook_of(api, name, content):
    saved = post(api, "parameter-sets", {"name": name, "content": content})
    answer = api.get(f"/v1/parameter-sets/{name}/versions/{saved['version']}/table?format=xlsx")
    assert answer.status_code == 200, answer.text
    return saved, answer.content


def upload(api, book):
    book.save(data := io.BytesIO())
    return api.post("/v1/parameter-sets/upload?name=edited", content=data.getvalue())


def test_a_manual_comes_back_from_its_workbook_unchanged(api):
    saved, data = workbook_of(api, "awkward", AWKWARD)
    book = openpyxl.load_workbook(io.BytesIO(data))
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    again = api.post("/v1/parameter-sets/upload?name=again", content=data)
    assert again.json()["content_hash"] == saved["content_hash"], again.text
    assert upload(api, book).json()["content_hash"] == saved["content_hash"]


def test_an_edited_workbook_is_quoted_from_or_refused_by_its_row(api):
    book = openpyxl.load_workbook(io.BytesIO(workbook_of(api, "filed", manual())[1]))
    row = next(r for r in book["rates"] if (r[0].value, r[1].value) == (61, "female"))
    row[2].value = 100
    assert upload(api, book).status_code == 201
    run = post(api, "quotes", quote({"ref": "edited"}, applicant=APPLICANT))
    assert run["headline"]["premium"] == 100 * 15 * 1.53 + 25
    row[2].value = "1OO"
    assert f"sheet 'rates', row {row[2].row}" in refusal(upload(api, book))[1]
    row[0].value, row[2].value = 60, 100
    assert "repeats" in refusal(upload(api, book))[1]
