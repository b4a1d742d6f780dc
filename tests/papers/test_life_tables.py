"""Beekman and Frye (1991), and Rogers, Rogers and Belanger (1989), over HTTP."""

import pytest
from pytest import approx

from tests.support import codes, frame, one, paper, post

COHORTS = {"male": {"active": 495, "dependent": 45}, "female": {"active": 729, "dependent": 72}}


def active_lives(api, sex):
    no_recovery = [{"from": "dependent", "to": "active", "multiply": 0}]
    request = {
        "model": {"ref": f"builtin.beekman-frye-{sex}"},
        "start": {"age": 65, "mix": COHORTS[sex]},
        "closure": "truncate",
        "scenarios": [
            {"name": "paper", "overrides": {"timing": "beekman_frye"}},
            {"name": "katz", "overrides": {"timing": "beekman_frye"}, "adjustments": no_recovery},
        ],
    }
    return post(api, "life-tables", request)


@pytest.mark.parametrize(
    ("sex", "their_sum", "integral", "without_recovery"),
    [("male", 11.976, 11.018, 9.375), ("female", 15.197, 14.242, 10.832)],
)
def test_active_life_expectancy_at_65(api, sex, their_sum, integral, without_recovery):
    run = active_lives(api, sex)
    for scenario, years in [("base", integral), ("paper", their_sum), ("katz", without_recovery)]:
        found = one(
            run, "population_expectancies", "years", scenario=scenario, age=65, state="active"
        )
        assert found == approx(years, abs=5e-4)
    assert "beekman_frye_timing" in codes(run)


def rogers_expectancies(api, sex):
    rows = paper("rogers_transitions").query("sex == @sex").drop(columns="sex")
    model = {"type": "transition_table", "states": [*rows["from"].unique(), "dead"], "step": 2}
    model |= {"measure": "probability", "rows": rows.to_dict("records")}
    found = frame(post(api, "life-tables", {"model": model}), "expectancies")
    published = paper("rogers_expectancies").query("sex == @sex")
    return published.merge(found, "left", ["age", "from_state", "state"], suffixes=("_paper", ""))


@pytest.mark.parametrize("sex", ["male", "female", "both"])
def test_rogers_tables_3_and_4(api, sex):
    both = rogers_expectancies(api, sex)
    assert both.years.to_numpy() == approx(both.years_paper.to_numpy(), abs=1e-3)
