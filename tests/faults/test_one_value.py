"""One policy has one value, whichever calculation is asked; and ordinary requests get one."""

import numpy as np
import pytest
from pytest import approx

from sojourn import CalculationFailedError, calculate
from sojourn.calculations.insurance.portfolio import model_points, tasks
from tests.faults.cases import case, message, run
from tests.support import codes, frame, laws, mortality, one, table
from tests.valuation import basis_t, contracts
from tests.valuation.books import single
from tests.valuation.contracts import care, flow, premium, present_values, request, value

DEATH = flow("death", on_entering="dead")


def three_values(body):
    """The benefits' value by valuation, by portfolio and by simulation; and the last's error."""
    book = {
        "policies": {"type": "policies", "rows": [{"id": 1} | body["policy"]]},
        "bases": [{"name": "all", "model": body["model"], "interest": body["interest"]}],
        "products": [{"name": "all", "product": body["product"]}],
        "outputs": ["summary"],
    }
    simulated = calculate("simulations", body | {"paths": 200_000})
    return (
        one(calculate("valuations", body), "summary", "benefits_value"),
        one(calculate("portfolio-valuations", book), "summary", "benefits_value"),
        one(simulated, "distributions", "mean", quantity="benefits"),
        one(simulated, "distributions", "standard_error", quantity="benefits"),
    )


def assert_one_value(body, expected, **tolerance):
    single, in_portfolio, simulated, error = three_values(body)
    assert single == approx(expected, **tolerance) and in_portfolio == approx(single, rel=1e-4)
    assert abs(simulated - single) <= 4 * error + 1e-9


def test_nobody_outlives_a_last_probability_of_one():
    body = case("simulations.certain-death")
    del body["paths"]
    assert_one_value(body, 0.25 / 1.05 + 0.75 / 1.05**2)
    result = run("simulations.certain-death")
    deviation = one(result, "distributions", "standard_deviation", quantity="benefits")
    assert deviation**2 == approx(0.000386, rel=0.01)


@pytest.mark.parametrize("age", [40, 40.5])
def test_nor_where_the_table_is_read_between_its_ages(age):
    model, policy = mortality({40: 0.25, 41: 1}), {"age": age}
    late = flow("late", in_states=["alive"], deferred_years=42 - age)
    assert present_values(value(late, model=model, policy=policy))["late"] == approx(0, abs=1e-9)
    assert_one_value(request(DEATH, model=model, policy=policy, term=42 - age, interest=0), 1)


def test_deaths_are_spread_evenly_over_a_last_year_of_certain_death():
    monthly = flow("annuity", in_states=["alive"], timing="advance", frequency=12)
    body = request(monthly, model=mortality({40: 0.25, 41: 1}), policy={"age": 41}, interest=0)
    assert_one_value(body, 13 / 24)


def test_a_last_probability_below_one_is_used_exactly_too():
    body = request(DEATH | {"timing": "arrears"}, model=mortality({65: 0.9}), interest=0.25)
    assert_one_value(body, 0.9 / (0.9 + 0.25))


def test_a_table_that_has_no_rates_is_used_exactly_too():
    chances = {("active", "dependent"): 0.5, ("dependent", "dead"): 0.5}
    body = request(
        DEATH | {"timing": "arrears"}, model=table(chances, "probability"), interest=0.25
    )
    assert_one_value(body, (0.5 / 0.75) ** 2)


def test_a_lump_sum_has_one_value_and_a_warning_gives_both_readings():
    body = case("valuations.lump-sum")
    assert_one_value(body, 5_458, abs=0.5)
    assert_one_value(body | {"policy": {"age": 65.01}}, 6_753, abs=0.5)
    for calculation in ("valuations", "simulations"):
        for age in (65, 65.01):
            warning = message(
                calculate(calculation, body | {"policy": {"age": age}}), "reading_matters"
            )
            assert "5,458" in warning and "6,752" in warning
    result = run("portfolio-valuations.lump-sum", checks=5)
    assert one(result, "policies", "benefits_value", id="2") == approx(5_402, abs=0.5)
    assert "reading_matters" in codes(result) and "check_differs" not in codes(result)


def test_a_lump_sum_beside_a_continuous_benefit_still_uses_the_tables_steps():
    body = case("valuations.lump-sum")
    body["product"]["cash_flows"].append(care())
    (row,) = frame(calculate("simulations", body), "present_values", cash_flow="lump").itertuples()
    assert abs(row.value - 5_458) < 4 * row.standard_error


def test_an_ordinary_policy_on_a_table_of_probabilities_has_no_warning():
    flows = premium(timing="advance"), care(timing="arrears"), DEATH | {"timing": "arrears"}
    assert not value(*flows, model={"ref": "builtin.beekman-frye-male"}).warnings


def test_growth_above_interest_is_priced_where_a_pool_ends_it():
    assert one(run("valuations.growth-refused"), "summary", "premium") == approx(
        9_380.17, abs=0.005
    )


LAPSE = {"type": "lapse_table", "timing": "continuous", "rows": [{"policy_year": 1, "value": 0.1}]}


def test_growth_above_interest_is_priced_where_a_term_or_lapses_end_it():
    """At 1% mortality and no interest, an annuity that grows by 2% has no value for life."""
    basis = {"model": laws({("active", "dead"): 0.01}, ["active", "dead"]), "interest": 0}
    growing = flow("annuity", in_states=["active"], timing="advance", growth=0.02)
    with pytest.raises(CalculationFailedError, match="too few would ever die"):
        value(growing, **basis)
    ratio = 1.02 * np.exp(-0.01)
    found = present_values(value(growing | {"term": 10}, **basis))
    assert found["annuity"] == approx((1 - ratio**10) / (1 - ratio))
    found = present_values(value(growing, lapse=LAPSE | {"states": ["active"]}, **basis))
    assert found["annuity"] == approx(1 / (1 - 0.9 * ratio))


def test_incurred_claims_may_be_negative():
    found = one(run("rate-reviews.reserve-release"), "summary", "claims_value")
    assert found == approx(-20 * 1.04**0.5 + 1_100 / 1.04**0.5)


def test_acquisition_costs_may_be_many_premiums():
    monthly = premium(amount=1_200, timing="advance", frequency=12)
    costs = flow("costs", "expense", None, share_of_premium=12)
    result = value(monthly, costs | {"term": 1 / 12})
    assert present_values(result)["costs"] == approx(1_200) and not result.warnings
    assert "0.12" in message(value(monthly, costs), "implausible_value")


@pytest.mark.parametrize("few", [0, 250])
def test_each_claim_keeps_its_own_pool_in_a_portfolios_cash_flows(monkeypatch, few):
    monkeypatch.setattr(tasks, "FEW", few)
    monkeypatch.setattr(model_points, "_POINTS_IN_A_SINGLE", np.inf)
    paid = frame(run("portfolio-valuations.two-claims"), "cash_flows", kind="benefit").value
    assert list(paid[:3]) == approx([60_321, 44_523, 36_453], rel=5e-3 if few == 0 else 1e-4)

    body = case("portfolio-valuations.forty-claims")
    product, basis = body["products"][0]["product"], dict(body["bases"][0])
    del basis["name"]
    singles = [single(row, product, basis) for row in body["policies"]["rows"]]
    expected = sum(
        frame(own, "cash_flows", cash_flow="care").value[:6].to_numpy() for own in singles
    )
    paid = frame(run("portfolio-valuations.forty-claims"), "cash_flows", kind="benefit").value
    assert list(paid[:6]) == approx(expected, rel=5e-3 if few == 0 else 1e-9)


@pytest.mark.parametrize("days", [0, 90])
@pytest.mark.parametrize("dates", [{}, {"timing": "advance", "frequency": 12}])
def test_premiums_that_are_wholly_waived_are_worth_nothing(days, dates):
    flows = (
        contracts.premium(amount=2_000, in_states=basis_t.ALIVE, waived_by="care", **dates),
        basis_t.care(elimination_days=days),
    )
    policy = {"state": "dependent", "years_in_force": 5, "duration": 1}
    body = basis_t.on_t(*flows, rates=basis_t.NO_RECOVERY, policy=policy)
    (row,) = calculate("valuations", body).tables["summary"]
    assert (row["premiums_value"], row["net_premium"], row["loss_ratio"]) == (0, None, None)


def test_premiums_are_collected_until_the_elimination_ends():
    flows = (
        contracts.premium(amount=2_000, in_states=basis_t.ALIVE, waived_by="care"),
        basis_t.care(elimination_days=basis_t.YEAR),
    )
    policy = {"state": "dependent", "years_in_force": 5, "duration": 0.5}
    body = basis_t.on_t(*flows, rates=basis_t.NO_RECOVERY, policy=policy)
    force = basis_t.FORCE + basis_t.DEATH_IN_CARE
    (row,) = calculate("valuations", body).tables["summary"]
    assert row["premiums_value"] == approx(2_000 * -np.expm1(-force / 2) / force, rel=1e-3)
