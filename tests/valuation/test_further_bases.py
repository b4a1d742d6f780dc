"""Durations counted in the claim, uniform deaths, couples, and what the recursion refuses."""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.errors import InvalidRequestError
from tests.support import codes, frame, mortality, table
from tests.valuation.basis_t import (
    ALIVE,
    DEATH_IN_CARE,
    FORCE,
    LAPSES,
    NO_RECOVERY,
    ONSET,
    YEAR,
    care,
    on_t,
)
from tests.valuation.books import portfolio
from tests.valuation.contracts import flow, present_values, request
from tests.valuation.test_further_terms import (
    OUT_OF_HEALTH,
    PREMIUM,
    assert_simulated,
    by_recursion,
    lifetime,
    restored,
)


def two_settings(**terms):
    """Death in either setting falls with the duration, from 0.6 to 0.2 after a year."""
    moves = {("well", "home"): 0.04, ("well", "dead"): 0.02, ("home", "facility"): 0.8}
    rows = [{"from": a, "to": b, "value": value} for (a, b), value in moves.items()]
    rows += [
        {"from": setting, "to": "dead", "duration": duration, "value": value}
        for setting in ("home", "facility")
        for duration, value in ((0, 0.6), (1, 0.2))
    ]
    rows = [row | {"age": age} for row in rows for age in (65, 66)]
    model = {"type": "transition_table", "measure": "rate", "rows": rows}
    model["states"] = ["well", "home", "facility", "dead"]
    return on_t(care(in_states=["home", "facility"], **terms), model=model)


def in_claim_between(first, last):
    """The value of care between two durations in claim, from before a year to after it."""
    early, late = 0.6 + FORCE, 0.2 + FORCE
    claim = (np.exp(-early * first) - np.exp(-early)) / early
    claim += np.exp(-early) * -np.expm1(-late * (last - 1)) / late
    return 10_000 * 0.04 / (0.06 + FORCE) * claim


def test_durations_run_on_through_the_settings_of_a_claim():
    asked = two_settings(elimination_days=90, lifetime_years=3)
    expected = in_claim_between(90 / YEAR, 90 / YEAR + 3)
    assert by_recursion(asked) == approx(expected, rel=1e-3)
    assert "durations_assumed" in codes(calculate("valuations", asked))
    assert "durations_assumed" in codes(calculate("simulations", asked))
    basis = {name: asked[name] for name in ("model", "interest")}
    block = calculate(
        "portfolio-valuations", portfolio([{"id": 1, "age": 65}], asked["product"], basis)
    )
    assert block.tables["summary"][0]["reserve"] == approx(expected, rel=1e-3)
    assert "durations_assumed" in codes(block)

    asked["durations_from"] = "claim"
    assert "durations_assumed" not in codes(calculate("valuations", asked))
    assert_simulated(asked, expected)


def test_without_a_claim_clock_durations_start_again_unless_told_otherwise():
    expected = in_claim_between(0, np.inf)
    assert by_recursion(two_settings() | {"durations_from": "claim"}) == approx(expected, rel=1e-3)
    in_each_state = by_recursion(two_settings(benefit_years=199))
    assert in_each_state < 0.9 * expected
    assert_simulated(two_settings(), in_each_state)


CHANCES = dict(zip(range(80, 88), [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1], strict=True))


@pytest.mark.parametrize("frequency", [4, 12])
def test_uniform_deaths_give_the_textbook_relations(frequency):
    rate = 0.06
    alive = np.append(1, np.cumprod(1 - np.array([*CHANCES.values()])))
    insurance = -np.diff(alive) @ (1 + rate) ** -np.arange(1.0, 9)
    nominal = frequency * ((1 + rate) ** (1 / frequency) - 1)
    in_advance = nominal / (1 + rate) ** (1 / frequency)
    asked = request(
        flow("annuity", in_states=["alive"], timing="advance", frequency=frequency),
        flow("at death", on_entering="dead"),
        model=mortality(CHANCES),
        policy={"age": 80},
        interest=rate,
        fractional_ages="uniform_deaths",
    )
    found = present_values(calculate("valuations", asked))
    assert found["annuity"] == approx((1 - rate / nominal * insurance) / in_advance, rel=1e-9)
    assert found["at death"] == approx(rate / np.log1p(rate) * insurance, rel=1e-4)
    constant = present_values(
        calculate("valuations", asked | {"fractional_ages": "constant_force"})
    )
    assert constant["annuity"] < 0.995 * found["annuity"]
    asked["product"]["cash_flows"].reverse()
    assert_simulated(asked, found["annuity"])


def test_uniform_deaths_between_birthdays():
    endowment = flow("endowment", in_states=["alive"], timing="advance", deferred_years=2, term=3)
    asked = request(endowment, model=mortality(CHANCES), policy={"age": 81.3}, interest=0)
    expected = 0.85 * 0.8 * (1 - 0.3 * 0.3) / (1 - 0.3 * 0.15)
    assert by_recursion(asked | {"fractional_ages": "uniform_deaths"}) == approx(expected, rel=1e-4)


def test_a_joint_waiver_stops_both_premiums():
    """Premiums are then paid by two while both are healthy, or by one who is healthy and alone."""
    paying = PREMIUM | {"in_states": ALIVE, "waived_by": "care"}
    own, dying = OUT_OF_HEALTH - FORCE, DEATH_IN_CARE
    healthy_with_claim = ONSET / (dying - own) * (1 / (2 * own + FORCE) - 1 / (own + dying + FORCE))
    asked = on_t(care(), paying, rates=NO_RECOVERY, partner={"age": 60, "joint_waiver": True})
    assert_simulated(asked, 2_000 * (1 / OUT_OF_HEALTH - healthy_with_claim))
    assert_simulated(asked | {"partner": {"age": 60}}, 2_000 / OUT_OF_HEALTH)


def test_a_couple_takes_every_term_at_once():
    """With a pool too large to share, the couple costs what two single lives do."""
    benefit = lifetime(90, growth=0.03, growth_years=5, lifetime_years=150, restoration_days=180)
    flows = [
        PREMIUM | {"in_states": ALIVE, "waived_by": "care", "until_age": 90},
        benefit | {"paid_up": {"after_years": 3, "minimum_days": 30}},
        flow("entry", amount=1_000, on_entering="dependent", once=True),
        flow("refund", amount=None, premiums_returned=0.5, on_entering="dead"),
        flow("surrender", amount=500, on_lapse=True),
    ]
    singles = [
        present_values(
            calculate("valuations", on_t(*flows, lapse=LAPSES, term=40, policy={"age": age}))
        )
        for age in (65, 58)
    ]
    couple = on_t(*flows, lapse=LAPSES, term=40, partner={"age": 58}, paths=50_000)
    for row in calculate("simulations", couple).tables["present_values"]:
        expected = sum(own[row["cash_flow"]] for own in singles)
        assert row["value"] == approx(expected, abs=3.5 * row["standard_error"])


def test_a_shared_pool_refills_only_when_neither_is_in_claim():
    alone = 10_000 * ONSET / OUT_OF_HEALTH * restored(1, 0.5)
    asked = on_t(care(lifetime_years=1, restoration_days=YEAR / 2), partner={"age": 65})
    shared = frame(calculate("simulations", asked | {"paths": 100_000}), "present_values").iloc[0]
    assert 1.8 * alone < shared.value < 2 * alone - 4 * shared.standard_error


def test_premiums_that_were_not_paid_may_be_left_out_of_a_paid_up_pool():
    terms = {"unpaid_premiums": "left_out"}
    kept = on_t(PREMIUM, care(paid_up=terms), rates=NO_RECOVERY, lapse=LAPSES)
    assert_simulated(kept, 12_667.48)
    values = [
        present_values(calculate("simulations", on_t(PREMIUM, care(paid_up=own), lapse=LAPSES)))[
            "care"
        ]
        for own in (terms, {})
    ]
    assert 0.99 * values[1] < values[0] < values[1]


TERMINATION = {"states": ["dependent"], "rows": [{"duration": 1, "factor": 0.5}]}
ENDING = care(lifetime_years=2, ends_policy=True)


@pytest.mark.parametrize(
    ("asked", "pointer", "name"),
    [
        (on_t(ENDING | {"restoration_days": 90}), "/0/restoration_days", "ends_policy"),
        (on_t(ENDING, care(name="other", lifetime_years=3)), "/1", "ends_policy"),
        (
            on_t(PREMIUM, care(paid_up={"unpaid_premiums": "left_out"}), lapse=LAPSES),
            "/1/paid_up/unpaid_premiums",
            "left_out",
        ),
        (
            on_t(PREMIUM, lifetime(90, benefit_years=2), termination=TERMINATION),
            "/1/elimination_basis",
            "benefit_years",
        ),
        (two_settings(elimination_days=90) | {"durations_from": "state"}, "", "durations_from"),
    ],
)
def test_what_the_recursion_cannot_follow_is_refused_by_name_and_simulated(asked, pointer, name):
    with pytest.raises(InvalidRequestError) as raised:
        calculate("valuations", asked)
    at, detail = raised.value.errors[0]
    assert at == f"/product/cash_flows{pointer}"
    assert name in detail and "simulations" in detail
    assert frame(calculate("simulations", asked), "present_values").value.min() > 0


def test_another_pool_stops_when_the_policy_ends():
    both = on_t(ENDING, care(name="other", lifetime_years=3))
    values = present_values(calculate("simulations", both))
    assert values["other"] == approx(values["care"])


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        (care(restoration_days=90), "restoration_days"),
        (care(once=True), "once"),
        (care(reduced_by="care"), "reduced_by"),
        (flow("sum", on_entering="dead", reduced_by="nothing"), "reduced_by"),
        (flow("sum", on_entering="dead", premiums_returned=1), "amount"),
        (flow("sum", amount=None, on_entering="dead", premiums_returned=1), "premiums_returned"),
        (flow("sum", on_entering="dead", run_off=True), "run_off"),
        (flow("sum", on_lapse=True, from_states=["active"]), "from_states"),
        (PREMIUM | {"paid_up": {}}, "paid_up"),
    ],
)
def test_a_term_out_of_place_is_named(terms, field):
    with pytest.raises(InvalidRequestError) as raised:
        calculate("valuations", on_t(terms))
    assert raised.value.errors[0].pointer == f"/product/cash_flows/0/{field}"


@pytest.mark.parametrize(
    ("asked", "code"),
    [
        (on_t(PREMIUM, care(paid_up={})), "term_unused"),
        (on_t(care(until_age=60)), "term_unused"),
        (on_t(care(until_age=90, deferred_years=40)), "term_unused"),
        (on_t(PREMIUM, care(paid_up={}), lapse=LAPSES), "unpaid_premiums_counted"),
        (
            on_t(flow("sum", on_entering="dependent", once=True), policy={"years_in_force": 2}),
            "once_assumed",
        ),
    ],
)
def test_what_is_assumed_is_said(asked, code):
    assert code in codes(calculate("valuations", asked))


def test_rates_by_calendar_year_change_on_new_years_day():
    rows = [
        {"age": age, "year": year, "from": "alive", "to": "dead", "value": rate}
        for age in (70, 71)
        for year, rate in ((2030, 0.1), (2031, 0.4), (2032, 0.4))
    ]
    model = {
        "type": "transition_table",
        "states": ["alive", "dead"],
        "measure": "rate",
        "rows": rows,
    }
    death = flow("death", on_entering="dead")
    asked = request(death, model=model, term=1, interest=0, policy={"age": 70, "year": 2030.8})
    assert by_recursion(asked) == approx(-np.expm1(-0.2 * 0.1 - 0.8 * 0.4))


def test_probabilities_over_two_years_become_yearly_rates():
    chances = {("active", "dependent"): 0.2, ("active", "dead"): 0.1, ("dependent", "dead"): 0.4}
    model = table(chances, "probability", ages=(64, 66, 68), step=2)
    asked = request(flow("annuity", in_states=["active"]), model=model, term=3, interest=0)
    leaving = -np.log(0.7) / 2
    assert by_recursion(asked) == approx(-np.expm1(-3 * leaving) / leaving)
