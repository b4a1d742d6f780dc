import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sojourn import calculate
from sojourn.parameters.types.scenarios import merge_patch
from tests.support import (
    FIRST_REQUEST,
    RATES,
    SICKNESS_LAWS,
    SICKNESS_STATES,
    assert_refused,
    codes,
    frame,
    laws,
    mortality,
    one,
    post,
    table,
)

Q = {60: 0.1, 61: 0.2, 62: 0.3, 63: 0.4, 64: 0.5}


def adjusted(*adjustments, model=None, **request):
    """The probabilities of death that the adjustments leave, and the warnings."""
    scenarios = [{"name": "s", "adjustments": list(adjustments)}]
    request |= {"model": model or mortality(Q), "scenarios": scenarios}
    result = calculate("life-tables", request)
    alive = frame(result, "occupancy", scenario="s", state="alive").probability.to_numpy()
    return 1 - alive[1:] / alive[:-1], codes(result)


def test_ages_include_both_ends():
    assert adjusted({"multiply": 2, "ages": [61, 62]})[0] == approx([0.1, 0.4, 0.6, 0.4])


def test_adjustments_act_in_order():
    assert adjusted({"add": 0.1}, {"multiply": 0.5})[0] == approx([0.1, 0.15, 0.2, 0.25])
    doubled, shift = {"multiply": 2, "ages": [62, 62]}, {"shift_age": 2}
    assert adjusted(doubled, shift)[0] == approx([0.6, 0.4, 0.5, 0.5])
    assert adjusted({"shift_age": -1}, doubled)[0] == approx([0.1, 0.1, 0.4, 0.3])
    assert "shift_beyond_table" in adjusted(shift)[1]


def test_a_shift_between_rows_of_different_widths_keeps_the_force():
    found, _ = adjusted({"shift_age": 5}, model=mortality({60: 0.1, 65: 0.2, 70: 0.1}))
    assert found == approx([0.2, 1 - 0.9**5])


def test_annual_change_follows_the_calendar():
    change = {"annual_change": -0.1, "base_year": 2000}
    found, _ = adjusted(change, start={"year": 2001}, reading="cohort")
    assert found == approx([0.1 * 0.9, 0.2 * 0.9**2, 0.3 * 0.9**3, 0.4 * 0.9**4])


def test_repairs_are_warnings():
    found, warnings = adjusted({"add": -0.15})
    assert found[0] == 0 and "negative_raised" in warnings
    assert "adjustment_unused" in adjusted({"add": 0.1, "ages": [90, 99]})[1]


def test_probabilities_above_one_are_scaled_in_proportion():
    scenarios = [{"name": "s", "adjustments": [{"from": "active", "multiply": 10}]}]
    result = calculate(
        "life-tables", {"model": table(measure="probability"), "scenarios": scenarios}
    )
    after = frame(result, "occupancy", scenario="s", age=66).probability.to_numpy()
    assert after == approx([0, 2 / 3, 1 / 3])
    (warning,) = (w for w in result.warnings if w["code"] == "probabilities_scaled")
    assert warning["scenarios"] == ["s"] and "'active'" in warning["message"]


def test_shifting_a_law_is_being_older():
    request = {"model": laws(SICKNESS_LAWS, SICKNESS_STATES), "start": {"age": 60}}
    request["scenarios"] = [{"name": "s", "adjustments": [{"shift_age": 3}]}]
    result = calculate("life-tables", request)
    assert frame(result, "expectancies", scenario="s", age=60).years.to_numpy() == approx(
        frame(result, "expectancies", scenario="base", age=63).years.to_numpy(), abs=1e-8
    )


@given(st.lists(st.floats(0.2, 3), min_size=1, max_size=4), st.sampled_from([table, laws]))
def test_a_batch_gives_what_each_model_gives_alone(factors, build):
    def scaled(factor):
        return build(RATES | {("active", "dependent"): 0.1 * factor})

    scenarios = []
    for index, factor in enumerate(factors):
        scenarios += [
            {"name": f"a{index}", "adjustments": [{"to": "dependent", "multiply": factor}]},
            {"name": f"o{index}", "overrides": {"model": scaled(factor)}},
        ]
    start = {"start": {"age": 65}}
    batch = calculate("life-tables", {"model": build(), "scenarios": scenarios} | start)
    for index, factor in enumerate(factors):
        alone = frame(calculate("life-tables", {"model": scaled(factor)} | start), "expectancies")
        for name in (f"a{index}", f"o{index}"):
            found = frame(batch, "expectancies", scenario=name).years
            np.testing.assert_allclose(found, alone.years, rtol=1e-12)


def test_overrides_may_change_shape_and_refer_to_other_sets(api):
    scenarios = [
        {"name": "women", "overrides": {"model": {"ref": "builtin.beekman-frye-female"}}},
        {"name": "rates", "overrides": {"model": laws(), "closure": None, "start": {"age": 70}}},
        {"name": "same"},
    ]
    run = post(api, "life-tables", FIRST_REQUEST | {"scenarios": scenarios})
    assert list(frame(run, "occupancy").scenario.unique()) == ["base", "women", "rates", "same"]
    cell = {"age": 70, "from_state": "active", "state": "active", "scenario": "rates"}
    assert one(run, "expectancies", "years", **cell) == approx(0.5 / 0.045)
    request = api.get(f"/v1/runs/{run['id']}").json()["request"]
    assert request["scenarios"][0]["overrides"]["model"] == {"ref": "builtin.beekman-frye-female@1"}
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


def test_named_lists_merge_by_name_and_others_are_replaced():
    target = {"flows": [{"name": "a", "x": 1, "y": 2}, {"name": "b", "x": 3}], "ages": [1, 2]}
    patch = {"flows": [{"name": "a", "x": 5, "y": None}, {"name": "c"}], "ages": [7]}
    assert merge_patch(target, patch) == {
        "flows": [{"name": "a", "x": 5}, {"name": "b", "x": 3}, {"name": "c"}],
        "ages": [7],
    }


def test_ten_thousand_scenarios_are_answered_and_large_tables_are_linked(api):
    scenarios = [
        {"name": f"s{i}", "adjustments": [{"multiply": 1 + i / 1e4}]} for i in range(10_000)
    ]
    model = table({("a", "d"): 0.1}, ages=[0, 1, 2], states=["a", "d"])
    run = post(
        api, "life-tables", {"model": model, "scenarios": scenarios, "outputs": ["expectancies"]}
    )
    assert run["result"] == {} and run["tables"]["expectancies"]["rows"] == 30_003
    assert len(run["warnings"]) == 11
    rows = api.get(run["tables"]["expectancies"]["url"]).json()
    assert len(rows) == 30_003 and rows[-1]["years"] == approx(10 / 1.9999)
    assert api.post(f"/v1/runs/{run['id']}/replay").json()["identical"]


@pytest.mark.parametrize(
    ("scenario", "pointer", "words"),
    [
        ({"name": "base"}, "/name", "belongs to the request"),
        ({"adjustments": [{"to": "ill", "add": 1}]}, "/adjustments/0/to", "not one of the states"),
        ({"adjustments": [{"from": "dead", "add": 1}]}, "/adjustments/0", "no transition"),
        ({"adjustments": [{"add": 1, "multiply": 2}]}, "/adjustments/0", "exactly one"),
        ({"adjustments": [{"annual_change": 0.1}]}, "/adjustments/0/base_year", "go together"),
        ({"adjustments": [{"shift_age": 0.5}]}, "/adjustments/0/shift_age", "whole steps"),
        ({"adjustments": [{"add": 1, "target": "x"}]}, "/adjustments/0/target", "'model'"),
        ({"overrides": {"closure": "never"}}, "/overrides/closure", "'truncate'"),
        ({"overrides": {"intrest": 0.1}}, "/overrides/intrest", "no such field"),
        ({"overrides": {"outputs": []}}, "/overrides/outputs", "whole run"),
    ],
)
def test_a_bad_scenario_is_located(api, scenario, pointer, words):
    request = FIRST_REQUEST | {"scenarios": [{"name": "s"} | scenario]}
    assert_refused(api, "life-tables", request, f"/scenarios/0{pointer}", words)
