"""Mistakes that newcomers make."""

from sojourn.calculations.registry import CALCULATIONS
from sojourn.parameters.scenarios import merge_patch
from tests.support import RATES, assert_refused, codes, post, table

VALUATION = CALCULATIONS["valuations"].example


def test_the_warnings_of_a_run_come_with_its_model(api):
    fit = post(api, "panel-fits", CALCULATIONS["panel-fits"].example)
    run = post(api, "life-tables", {"model": {"run": fit["id"]}, "start": {"age": 65}})
    assert run["warnings"][0]["code"] == "source_warning"
    assert fit["warnings"][0]["message"] in run["warnings"][0]["message"]


def test_a_reference_of_the_wrong_type_names_both_types(api):
    body = {"mortality": {"ref": "builtin.hrs-male"}}
    assert_refused(
        api, "sullivan", body, "/mortality", "intensity_laws, and needs a mortality_table"
    )


def test_percentages_given_for_fractions(api):
    assert "implausible_value" in codes(post(api, "valuations", VALUATION | {"interest": 1}))
    per_100 = table({move: 100 * rate for move, rate in RATES.items()})
    assert "implausible_value" in codes(post(api, "life-tables", {"model": per_100}))
    flows = [VALUATION["product"]["cash_flows"][0] | {"growth": 3}]
    body = merge_patch(VALUATION, {"product": {"cash_flows": flows}})
    assert_refused(api, "valuations", body, "/product/cash_flows/0/growth", "1")


def test_a_rate_card_alone_needs_one(api):
    assert_refused(
        api, "valuations", VALUATION | {"outputs": ["rate_card"]}, "/rate_card", "needed"
    )
