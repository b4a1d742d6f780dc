"""Set-up is made once for each content, and that changes no result."""

import json
from pathlib import Path

import numpy as np
import pytest

from sojourn import calculate
from sojourn.core.kept import Kept
from sojourn.core.multistate import embedding
from sojourn.core.valuation.frame import Frame
from sojourn.core.valuation.layout import Layout
from tests.support import frame
from tests.valuation.contracts import every_term, flow, request

US = json.loads((Path(__file__).parents[2] / "examples/valuations.us-policy.json").read_text())


def test_set_up_that_is_kept_changes_no_figure_and_hides_no_warning():
    """Each request differs from the first in one thing that a kept array depends on."""
    first = every_term(benefit={"ends_policy": False, "benefit_years": None, "state_amounts": {}})
    first |= {"outputs": ["summary"], "product": first["product"] | {"term": 4}}
    lapse, policy = first["lapse"], first["policy"]
    changes = [
        {"interest": 0.05},
        {"selection": []},
        {"improvement": []},
        {"termination": None},
        {"lapse": lapse | {"timing": "continuous"}},
        {"lapse": lapse | {"timing": "continuous", "rows": [{"policy_year": 1, "value": 0.3}]}},
        {"policy": policy | {"age": 69.4}},
        {"policy": policy | {"year": 2040.25}},
        {"policy": policy | {"state": "home", "duration": 0.4, "years_in_force": 2}},
        {"policy": policy | {"state": "home", "duration": 0.1, "years_in_force": 2}},
        {"policy": policy | {"years_in_force": 2, "pool_used_years": 0.5}},
        {"policy": policy | {"years_in_force": 2, "pool_used_years": 0.25}},
        {"scenarios": [{"name": "none", "adjustments": [{"to": "dead", "add": -9}]}]},
    ]

    def results():
        found = [calculate("valuations", first | change) for change in ({}, *changes)]
        return [(own.tables, own.warnings) for own in found]

    once, again = results(), results()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kept, "each", lambda self, keys, make: list(make([*range(len(keys))])))
        assert results() == once == again
    assert "negative_raised" in {warning["code"] for warning in again[-1][1]}


def test_what_is_kept_stays_within_its_bound():
    kept, made = Kept(most=40, weight=len), []
    for key in [*range(9), 8, 0]:
        kept.get(key, lambda own=key: made.append(own) or "ten bytes.")
    assert made == [*range(9), 0]


def at_age(body, age, **fields):
    return calculate("valuations", body | {"policy": body["policy"] | {"age": age}} | fields)


def counting(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


def test_policies_of_other_ages_need_no_new_frame(monkeypatch):
    at_age(US, 60, outputs=["summary"])
    made = counting(monkeypatch, Frame, "__init__")
    for age in (50, 63.4, 80):
        at_age(US, age, outputs=["summary"])
    assert not made


@pytest.mark.parametrize("closure", ["constant", "truncate"])
def test_a_frame_that_runs_on_gives_what_the_policys_own_does(monkeypatch, closure):
    tables = ["present_values", "reserves", "cash_flows", "incurred_claims"]
    shared = at_age(US, 97, outputs=tables, closure=closure)
    monkeypatch.setattr(Layout, "end_for_any_age", property(lambda self: self.course.end))
    own = at_age(US, 97, outputs=tables, closure=closure)
    for table in tables:
        found, expected = (frame(result, table)["value"] for result in (shared, own))
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-13 * expected.abs().max())


def test_the_rates_of_a_table_of_probabilities_are_found_once(monkeypatch):
    care = flow("care", amount=1, in_states=["dependent"])
    body = request(care, model={"ref": "builtin.beekman-frye-female"})
    at_age(body, 65)
    found = counting(monkeypatch, embedding, "_nearest")
    assert at_age(body, 71.3).tables["summary"][0]["benefits_value"] > 0
    assert not found


def test_a_pool_that_runs_out_as_a_truncated_table_ends_is_paid_in_full():
    moves = [("well", "ill", 0.02), ("well", "dead", 0.02), ("ill", "dead", 0.1)]
    rows = [{"age": x, "from": a, "to": b, "value": v} for x in range(60, 75) for a, b, v in moves]
    model = {"type": "transition_table", "states": ["well", "ill", "dead"], "measure": "rate"}
    care = flow("care", amount=12_000, in_states=["ill"], lifetime_years=1)
    body = request(care, model=model | {"rows": rows}, interest=0, closure="truncate")
    last = frame(at_age(body, 60), "reserves", state="ill", time=14).value.item()
    assert last == pytest.approx(12_000 * -np.expm1(-0.1) / 0.1, rel=1e-5)


def test_claims_are_dated_as_before_though_a_policy_reaches_fewer_cells():
    """The figure is release 0.2.0's, which dated this lattice's claims by quarters."""
    terms = {"elimination_days": 365, "elimination_basis": "lifetime", "restoration_days": 180}
    care = flow("care", amount=12_000, in_states=["disabled"], lifetime_years=10, **terms)
    policy = {"years_in_force": 10, "elimination_served_days": 365}
    body = request(care, model={"ref": "builtin.hrs-female"}, interest=0.04, policy=policy)
    claims = frame(at_age(body, 60, outputs=["incurred_claims"]), "incurred_claims", time=25)
    assert claims.value.item() == pytest.approx(991.13748985, rel=1e-9)
