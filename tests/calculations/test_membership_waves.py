"""Membership transitions over unequal gaps, by age and by outside variables."""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.core.ageing.score_steps import Gaps
from sojourn.errors import SojournError
from tests.calculations.test_ageing import dirichlet, responses
from tests.support import codes, frame, one

YOUNG, OLD = np.array([[0.95, 0.05], [0.2, 0.8]]), np.array([[0.88, 0.12], [0.1, 0.9]])
INCOME = np.array([[0.004, -0.004], [0, 0]])
HAZARD, THETA, SPREAD = np.array([[4e-4, 6e-4], [6e-4, 12e-4]]), 0.06, 0.1
ITEMS = 25


def survey(people, seed):
    """Yearly steps, seen in 1982, 1984 and 1989. The answers give each score to 0.02."""
    rng, rows = np.random.default_rng(seed), []
    ids, age, income = np.arange(people), rng.integers(65, 90, people), rng.uniform(0, 10, people)
    scores = rng.dirichlet([0.5, 0.5], people)
    for year in range(8):
        if year in (0, 2, 7):
            answers = (scores[:, 1:] > (np.arange(ITEMS) + 0.5) / ITEMS).astype(int)
            wave = responses(answers, id=ids, time=0 * ids + 1982 + year, age=age[ids] + year)
            for row in wave:
                row["answers"]["income"] = income[row["id"]]
            rows += wave
        rate = ((scores @ HAZARD) * scores).sum(axis=1) * np.exp(THETA * (age[ids] + year)) / 2
        wait = rng.exponential(1 / rate)
        dead = (wait < 1) & (year < 7)
        rows += [
            {"id": int(i), "time": 1982 + year + w, "state": "dead"}
            for i, w in zip(ids[dead], wait[dead], strict=True)
        ]
        ids, scores = ids[~dead], scores[~dead]
        moves = np.where((age[ids] + year >= 80)[:, None, None], OLD, YOUNG)
        moves = moves + income[ids, None, None] * INCOME
        scores = dirichlet(np.einsum("nk,nkl->nl", scores, moves), SPREAD, rng)
    items = [
        {"name": f"q{j:03}", "levels": ["0", "1"], "probabilities": [[1, 0], [0, 1]]}
        for j in range(ITEMS)
    ]
    return {
        "data": {"type": "responses", "rows": rows},
        "profiles": {"type": "membership_profiles", "profiles": ["well", "frail"], "items": items},
        "step": 1,
        "age_bands": [80],
        "outside": ["income"],
    }


def test_yearly_transitions_are_recovered_from_waves_two_and_five_years_apart():
    run = calculate("membership-fits", survey(4_000, seed=1))
    assert list(frame(run, "dynamics").transition) == approx(YOUNG.ravel(), abs=0.012)
    assert list(frame(run, "later_transitions").transition) == approx(OLD.ravel(), abs=0.012)
    assert list(frame(run, "outside_effects").effect) == approx(INCOME.ravel(), abs=0.0015)
    assert one(run, "senescence", "spread") == approx(SPREAD, abs=0.01)
    assert one(run, "senescence", "theta") == approx(THETA, abs=0.012)
    assert "gaps_bridged" in codes(run) and "rows_left_out" not in codes(run)
    truth = run.product | {"theta": THETA, "hazard": HAZARD, "spread": SPREAD}
    truth |= {"transitions": YOUNG, "later_transitions": [{"age": 80, "matrix": OLD}]}
    start = {"start": {"age": 70, "scores": [0.9, 0.1]}, "outside": {"income": 9.9}}
    fitted, true = (
        frame(calculate("membership-tables", start | {"model": model}), "expectancies", age=70)
        for model in (run.product, truth | {"outside": {"income": INCOME}})
    )
    assert list(fitted.years) == approx(list(true.years), abs=0.6)


def test_gaps_of_other_lengths_are_used_only_when_asked_for():
    body = survey(200, seed=2) | {"step": 2}
    assert "rows_left_out" in codes(calculate("membership-fits", body))
    assert "rows_left_out" not in codes(calculate("membership-fits", body | {"unequal_gaps": True}))


def test_the_gradient_over_parts_of_steps():
    rng = np.random.default_rng(3)
    scores, outside = rng.dirichlet([1] * 3, 9), rng.random((9, 2))
    gaps = Gaps(scores, rng.uniform(0.3, 4, 9), rng.uniform(70, 80, 9), outside, 2, np.array([78]))
    matrices, pull = rng.random((4, 3, 3)) / 3, rng.random((9, 3))
    numerical = [
        ((gaps.moved(matrices + h)[0] - gaps.moved(matrices - h)[0]) * pull).sum() / 2e-6
        for h in 1e-6 * np.eye(36).reshape(36, 4, 3, 3)
    ]
    assert gaps.moved(matrices)[1](pull).ravel() == approx(numerical, abs=1e-7)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"age_bands": [120]}, "from age 120"),
        ({"outside": ["income", "wealth"]}, "no numeric answer 'wealth'"),
        ({"step": None}, "goes with step"),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(SojournError, match=words):
        calculate("membership-fits", survey(60, seed=4) | fields)
