"""Mistakes that newcomers make."""

import pytest

from sojourn.calculations.registry import CALCULATIONS
from sojourn.parameters.types.scenarios import merge_patch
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


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"intrest": 0.03}, "/intrest", "'interest'"),
        ({"policy": {"years_inforce": 1}}, "/policy/years_inforce", "'years_in_force'"),
        ({"model": {"ref": "builtin.hrs-femal"}}, "/model/ref", "'builtin.hrs-female'"),
        ({"interest": 4}, "/interest", "write 0.04"),
        (
            {
                "scenarios": [
                    {"name": "s", "overrides": {"product": {"cash_flows": [{"name": "cares"}]}}}
                ]
            },
            "/scenarios/0/overrides/product/cash_flows/0/name",
            "'care'",
        ),
    ],
)
def test_a_slip_is_answered_with_what_was_meant(api, change, pointer, words):
    assert_refused(api, "valuations", merge_patch(VALUATION, change), pointer, words)


def test_a_misspelt_route_names_the_nearest(api):
    assert "/v1/life-tables" in api.post("/v1/life_table", json={}).json()["detail"]


def test_a_single_value_stands_for_a_list_of_one(api):
    flows = [{"name": "care", "in_states": "disabled"}]
    lone = merge_patch(VALUATION, {"product": {"cash_flows": flows}, "outputs": "summary"})
    listed = post(api, "valuations", VALUATION | {"outputs": ["summary"]})
    assert post(api, "valuations", lone)["input_hash"] == listed["input_hash"]
