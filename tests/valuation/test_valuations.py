import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

from sojourn import calculate
from tests.support import (
    SICKNESS_LAWS,
    SICKNESS_STATES,
    assert_refused,
    codes,
    frame,
    laws,
    mortality,
    one,
    post,
    public,
    table,
)
from tests.valuation.contracts import (
    care,
    every_term,
    flow,
    premium,
    present_values,
    request,
    value,
)

SICKNESS = laws(SICKNESS_LAWS, SICKNESS_STATES)
DEATH = flow("death", on_entering="dead")


def reserves_by_age(api, model, cash_flow, age, state, term=None, interest=0.05):
    body = request(cash_flow, model=model, policy={"age": age}, term=term, interest=interest)
    rows = frame(post(api, "valuations", body), "reserves", state=state)
    return rows.set_index(rows.time + age).value


def test_the_standard_sickness_death_table(api):
    published = pd.read_csv(public("soa_standard_sickness_death.csv"), index_col="x")
    for column in ["a00", "a01", "a11", "a10", "A01", "A02", "A10", "A12"]:
        origin, target = (SICKNESS_STATES[int(digit)] for digit in column[1:])
        terms = {"in_states": [target]} if column[0] == "a" else {"on_entering": target}
        found = reserves_by_age(api, SICKNESS, flow("x", **terms), 50, origin)[published.index]
        tolerance = 0.0025 if column[0] == "a" else 0.001 if column == "A01" else 0.0004
        assert found.to_numpy() == approx(published[column].to_numpy(), abs=tolerance), column


def test_the_standard_ultimate_life_table(api):
    published = pd.read_csv(public("soa_sult.csv"), index_col="x")
    model = laws({("alive", "dead"): (0.00022, 2.7e-6, np.log(1.124))}, ["alive", "dead"])
    annuity, insurance = (
        flow("a", in_states=["alive"], timing="advance"),
        DEATH | {"timing": "arrears"},
    )
    for column, cash_flow, interest, place in [
        ("ax", annuity, 0.05, 1e-4),
        ("Ax", insurance, 0.05, 1e-5),
        ("A2x", insurance, 1.05**2 - 1, 1e-5),
    ]:
        found = reserves_by_age(api, model, cash_flow, 20, "alive", interest=interest)
        assert found[published.index].to_numpy() == approx(published[column].to_numpy(), abs=place)
    card = {"ages": published.index.tolist()}
    body = request(annuity, model=model, term=10, interest=0.05, rate_card=card)
    found = frame(post(api, "valuations", body), "rate_card").benefits_value
    assert found.to_numpy() == approx(published.ax10.to_numpy(), abs=1e-4)


def test_accurate_sickness_values_at_50():
    flows = flow("a00", in_states=["healthy"]), flow("a01", in_states=["sick"]), DEATH
    found = present_values(value(*flows, model=SICKNESS, policy={"age": 50}, interest=0.05))
    assert found == approx({"a00": 11.74465, "a01": 1.96221, "death": 0.33124}, abs=1e-5)


def test_a_realistic_basis_agrees_with_an_ode_solution():
    age, year, selection, lapses = 61.3, 2030.5, [0.4, 0.8], [0.1, 0.02]

    def slope(time, values, policy_year):
        onset, death, recovery, sick_death = (
            a + b * np.exp(c * (age + time)) for a, b, c in SICKNESS_LAWS.values()
        )
        onset *= [*selection, 1][min(policy_year, 2)]
        death, sick_death = np.array([death, sick_death]) * 0.98 ** (year + time - 2020)
        lapse = -np.log(1 - lapses[min(policy_year, 1)])
        force = np.log(1.02) if time < 2.5 else (30 * np.log(1.05) - 2.5 * np.log(1.02)) / 27.5
        healthy, sick = values[:2]
        worth = np.exp(values[2])
        return [
            -(onset + death + lapse) * healthy + recovery * sick,
            onset * healthy - (recovery + sick_death) * sick,
            -force,
            worth * healthy * (time < 12.25),
            worth * sick * 1.03**policy_year * (time > 1.5),
            worth * (healthy * death + sick * sick_death),
        ]

    values = np.array([1.0, 0, 0, 0, 0, 0])
    edges = np.arange(0, 25.1, 0.25)
    for start in edges[:-1]:
        span = (start + 1e-12, start + 0.25 - 1e-12)
        values = solve_ivp(
            slope, span, values, "DOP853", args=(int(start),), rtol=1e-11, atol=1e-13
        ).y[:, -1]
    result = value(
        premium(amount=1, in_states=["healthy"], term=12.25),
        care(in_states=["sick"], growth=0.03, deferred_years=1.5),
        DEATH,
        model=SICKNESS,
        term=25,
        policy={"age": age, "year": year},
        interest={
            "type": "spot_curve",
            "rows": [{"term": 2.5, "rate": 0.02}, {"term": 30, "rate": 0.05}],
        },
        selection=[{"to": "sick", "factors": selection}],
        improvement=[{"to": "dead", "annual_change": -0.02, "base_year": 2020}],
        lapse={
            "type": "lapse_table",
            "timing": "continuous",
            "rows": [{"policy_year": y + 1, "value": w} for y, w in enumerate(lapses)],
        },
    )
    assert list(present_values(result).values()) == approx(values[3:], rel=1e-8)


@pytest.mark.parametrize("timing", ["continuous", "arrears"])
@pytest.mark.parametrize("age", [65, 66.4])
@pytest.mark.parametrize(
    "model",
    [
        laws(),
        SICKNESS,
        table(measure="probability"),
        mortality({65: 0.1, 66: 0.3, 67: 1}),
        mortality({60: 0.02, 70: 0.1}, "rate"),
        {"ref": "builtin.beekman-frye-male"},
    ],
)
def test_whole_life_insurance_is_exactly_one_at_zero_interest(model, age, timing):
    result = value(DEATH | {"timing": timing}, model=model, policy={"age": age}, interest=0)
    assert present_values(result)["death"] == approx(1, abs=1e-11)


def test_yearly_cash_flows_use_a_yearly_table_exactly_even_where_it_has_no_rates():
    model = table({("active", "dependent"): 0.1, ("dependent", "dead"): 0.2}, "probability")
    yearly = care(timing="advance"), DEATH | {"timing": "arrears"}
    result = value(*yearly, model=model, term=3, interest=0.25)
    assert present_values(result) == approx(
        {"care": 0.08 + 0.64 * 0.17, "death": 0.64 * 0.02 + 0.512 * 0.034}, rel=1e-13
    )
    assert "no_exact_rates" not in codes(result)
    assert "no_exact_rates" in codes(value(care(), model=model, term=3))


def test_the_last_age_is_neither_dropped_nor_doubled():
    annuity = flow("a", in_states=["alive"], timing="advance")
    for closure in ("constant", "truncate"):
        result = value(annuity, model=mortality({65: 0.5, 66: 1}), interest=0, closure=closure)
        assert present_values(result)["a"] == approx(1.5)


def test_monthly_payments_compound_a_yearly_probability():
    annuity = flow("a", in_states=["alive"], timing="advance", frequency=12)
    result = value(annuity, model=mortality({65: 0.6, 66: 1}), term=1, interest=0)
    assert present_values(result)["a"] == approx(np.mean(0.4 ** (np.arange(12) / 12)))


def test_select_tables_keep_their_duration():
    model = mortality({65: 0.1, 66: 0.2, 67: 1})
    model["rows"] += [
        {"age": a, "duration": d, "value": q}
        for a, d, q in [(65, 0, 0.01), (66, 0, 0.02), (66, 1, 0.05)]
    ]
    annuity = flow("a", in_states=["alive"], timing="arrears")
    assert present_values(value(annuity, model=model, interest=0))["a"] == approx(
        0.99 + 0.99 * 0.95
    )
    in_force = value(annuity, model=model, interest=0, policy={"age": 66, "years_in_force": 1})
    assert present_values(in_force)["a"] == approx(0.95)


def test_age_bases_are_not_mixed_silently():
    result = value(
        care(), model=table(age_basis="last_birthday"), policy={"age_basis": "nearest_birthday"}
    )
    assert "age_bases_mixed" in codes(result)


def test_a_multiplier_reaches_growing_and_deferred_benefits():
    flows = care(growth=0.03, deferred_years=5, elimination_days=90), DEATH | {"deferred_years": 10}
    scenarios = [{"name": "s", "adjustments": [{"multiply": 2}]}]
    result = value(*flows, term=30, scenarios=scenarios)
    doubled = laws()
    for transition in doubled["transitions"]:
        transition["law"]["a"] *= 2
    alone = value(*flows, term=30, model=doubled)
    for name in ("present_values", "reserves", "expected_reserves", "cash_flows"):
        assert frame(result, name, scenario="s").value.to_numpy() == approx(
            frame(alone, name).value.to_numpy()
        )
        assert frame(result, name).value.min() >= 0


def test_lapses_come_at_anniversaries_and_never_in_claim():
    lapse = {
        "type": "lapse_table",
        "rows": [{"policy_year": 1, "value": 0.5}, {"policy_year": 2, "value": 1}],
    }
    model = table({("active", "dependent"): 0.1, ("dependent", "dead"): 0.2}, "probability")
    scenarios = [
        {"name": "s", "adjustments": [{"target": "lapse", "multiply": 0.2, "ages": [1, 1]}]}
    ]
    flows = premium(amount=1, timing="advance"), care(timing="advance")
    result = value(*flows, model=model, term=3, interest=0, lapse=lapse, scenarios=scenarios)
    assert present_values(result) == approx({"premium": 1.45, "care": 0.1 + 0.08 + 0.045})
    assert present_values(result, "s")["premium"] == approx(1.81)


def test_net_gross_and_loss_ratio_premiums():
    flows = premium(), care(amount=100), flow("fee", "expense", 2, in_states=["active"])
    flows += (flow("commission", "expense", None, share_of_premium=0.2),)
    net = 100 * 0.1 / (0.5 + np.log(1.04))
    scenarios = [{"name": "target", "overrides": {"target_loss_ratio": 0.6}}]
    rows = frame(value(*flows, scenarios=scenarios), "summary")
    assert list(rows.net_premium) == approx([net, net])
    assert list(rows.premium) == approx([(net + 2) / 0.8, net / 0.6])
    assert rows.loss_ratio.iloc[1] == approx(0.6)


def test_the_premium_can_be_held_at_the_base_scenarios():
    scenarios = [{"name": "s", "adjustments": [{"to": "dependent", "multiply": 1.5}]}]
    result = value(premium(), care(), scenarios=scenarios, premium_basis="base")
    base, stressed = frame(result, "summary").to_dict("records")
    assert stressed["premium"] == base["premium"]
    assert stressed["reserve"] == approx(0.5 * stressed["premiums_value"])
    assert one(result, "reserves", "value", scenario="s", time=0, state="active") == approx(
        stressed["reserve"]
    )


def test_a_rate_card_gives_what_single_quotes_give():
    def quote(age, days, **fields):
        flows = (
            premium(in_states=["healthy"]),
            care(in_states=["sick"], elimination_days=days, lifetime_years=3),
        )
        return value(
            *flows, model=SICKNESS, policy={"age": age}, outputs=["summary", "rate_card"], **fields
        )

    variants = [
        {"name": "short", "product": {"cash_flows": [{"name": "care", "elimination_days": 30}]}}
    ]
    card = frame(
        quote(60, 90, rate_card={"ages": [55, 62.5, 70], "variants": variants}), "rate_card"
    )
    assert list(card.variant) == ["base"] * 3 + ["short"] * 3
    for row in card.itertuples():
        single = quote(row.age, 90 if row.variant == "base" else 30)
        assert row.premium == approx(one(single, "summary", "premium"), rel=1e-9)


@given(st.floats(50, 85), st.floats(0, 0.1), st.sampled_from(["advance", "arrears", "continuous"]))
def test_expected_reserves_are_the_average_of_the_reserves_by_state(age, interest, timing):
    flows = (
        premium(in_states=["healthy"], timing=timing),
        care(in_states=["sick"], timing=timing),
        DEATH,
    )
    result = value(*flows, model=SICKNESS, policy={"age": age}, interest=interest, term=12)
    occupancy = frame(
        calculate("life-tables", {"model": SICKNESS, "start": {"age": age}}), "occupancy"
    )
    chances = occupancy.probability.to_numpy().reshape(-1, 3)[:13, :2]
    by_state = frame(result, "reserves").value.to_numpy().reshape(-1, 2)
    expected = frame(result, "expected_reserves").value.to_numpy()
    assert expected == approx((chances * by_state).sum(axis=1), abs=1e-9)
    assert expected[0] == approx(0, abs=1e-12)


@pytest.mark.thorough
def test_expected_reserves_roll_forward_from_zero_under_every_term():
    body = every_term(amount=None) | {"interest": 0.04}
    result = calculate("valuations", body)
    reserves, flows = (
        frame(result, "expected_reserves").value.to_numpy(),
        frame(result, "cash_flows"),
    )
    sign = np.where(flows.cash_flow == "premium", 1, -1)
    income = (flows.present_value * sign * 1.04**flows.time).groupby(flows.time).sum().to_numpy()
    assert reserves[1:] == approx((reserves[:-1] + income) * 1.04, abs=1e-7)
    assert reserves[0] == approx(0, abs=1e-7)
    assert one(result, "reserves", "value", time=0, state="active") == approx(0, abs=1e-6)
    at_start = flows.present_value * 1.04**flows.time
    assert ((at_start <= flows.value + 1e-9) & (at_start >= flows.value / 1.04 - 1e-9)).all()


@pytest.mark.parametrize(
    ("flows", "fields", "pointer", "words"),
    [
        ([DEATH | {"timing": "advance"}], {}, "/0/timing", "before the move"),
        ([DEATH | {"elimination_days": 9}], {}, "/0/elimination_days", "lump sum"),
        ([DEATH | {"in_states": ["active"]}], {}, "/0", "exactly one"),
        ([care(amount=None)], {}, "/0/amount", "give the amount"),
        ([care(frequency=12)], {}, "/0/frequency", "continuous"),
        ([care(ends_policy=True)], {}, "/0/ends_policy", "no pool"),
        ([care(term=1, deferred_years=2)], {}, "/0/term", "stop before"),
        ([care(elimination_days=400)], {"term": 1}, "/0/elimination_days", "whole term"),
        ([care(in_states=["dead"])], {}, "/0/in_states/0", "living states"),
        ([care(), care()], {}, "/1/name", "twice"),
        ([flow("x", on_entering="gone")], {}, "/0/on_entering", "no such move"),
        ([premium(lifetime_years=2)], {}, "/0/lifetime_years", "on a premium"),
        ([premium(), premium() | {"name": "b"}], {}, "/1/amount", "only one premium"),
        ([premium(waived_by="care"), care()], {}, "/0/waived_by", "nothing to waive"),
        ([premium(term=1), care()], {"policy": {"years_in_force": 2}}, "/0", "never due"),
        ([premium(), flow("c", "expense", None, share_of_premium=1)], {}, "/0", "takes all"),
        ([premium(), premium(amount=9) | {"name": "b"}, care()], {}, "/0", "more than enough"),
    ],
)
def test_contradictory_terms_and_unsolvable_premiums(api, flows, fields, pointer, words):
    assert_refused(
        api, "valuations", request(*flows, **fields), f"/product/cash_flows{pointer}", words
    )


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"policy": {"age": 140}}, "/policy/age", "outside the model"),
        ({"policy": {"state": "dead"}}, "/policy/state", "living states"),
        ({"policy": {"pool_used_years": 4}}, "/policy/pool_used_years", "only 3 years"),
        ({"policy": {"years_in_force": 10}, "term": 10}, "/policy/years_in_force", "is over"),
        ({"interest": 4}, "/interest", "less than or equal to 1"),
        ({"interest": -0.4}, "/closure", "present value"),
        ({"target_loss_ratio": 0.6}, "/target_loss_ratio", "without an amount"),
        (
            {"improvement": [{"annual_change": -0.01, "base_year": 2020}]},
            "/policy/year",
            "give the year",
        ),
        (
            {"rate_card": {"ages": [60], "variants": [{"name": "v", "product": {"term": -1}}]}},
            "/rate_card/variants/0/product",
            "/term",
        ),
        (
            {
                "lapse": {
                    "type": "lapse_table",
                    "states": ["dependent"],
                    "rows": [{"policy_year": 1, "value": 0.1}],
                }
            },
            "/lapse/states",
            "never lapses",
        ),
    ],
)
def test_a_bad_policy_or_basis(api, fields, pointer, words):
    assert_refused(api, "valuations", request(care(lifetime_years=3), **fields), pointer, words)


YEARLY = table(
    {("active", "dependent"): 0.1, ("active", "dead"): 0.02, ("dependent", "dead"): 0.3},
    "probability",
    range(60, 75),
)


def test_a_flat_termination_factor_reaches_yearly_cash_flows():
    doubled = {"states": ["dependent"], "rows": [{"duration": 0, "factor": 2}]}
    result = value(
        care(timing="arrears"),
        model=YEARLY,
        term=5,
        interest=0,
        policy={"state": "dependent"},
        termination=doubled,
    )
    assert present_values(result)["care"] == approx(sum(0.49**k for k in range(1, 6)))


def test_nobody_lapses_under_a_plain_benefit_beside_one_with_claim_terms():
    model = laws(
        {("a", "home"): 0.1, ("home", "ward"): 0.1, ("home", "d"): 0.1, ("ward", "d"): 0.3},
        ["a", "home", "ward", "d"],
    )
    flows = flow("home", in_states=["home"]), flow("ward", in_states=["ward"], elimination_days=90)
    lapse = {"type": "lapse_table", "rows": [{"policy_year": 1, "value": 0.1}]}
    trend = [
        {
            "name": "s",
            "adjustments": [{"target": "lapse", "annual_change": -0.01, "base_year": 2025}],
        }
    ]
    result = value(
        *flows,
        model=model,
        term=10,
        interest=0,
        policy={"state": "home", "year": 2025},
        lapse=lapse,
        scenarios=trend,
    )
    assert present_values(result)["home"] == approx(5 * (1 - np.exp(-2)))


def test_neither_a_scenario_nor_another_cash_flow_moves_a_value_off_the_table():
    trend = [{"name": "s", "adjustments": [{"annual_change": -0.01, "base_year": 2025}]}]
    flows = (
        flow("entry", on_entering="dependent", timing="arrears"),
        DEATH | {"timing": "arrears", "waiting_days": 30},
    )
    result = value(
        *flows, model=YEARLY, term=5, interest=0, policy={"year": 2025.5}, scenarios=trend
    )
    assert present_values(result)["entry"] == approx(0.1 * (1 - 0.88**5) / 0.12)


@pytest.mark.parametrize("years", [4.999999, 4.99999995, 5.000001])
def test_a_time_within_minutes_of_an_anniversary_is_on_it(years):
    annuity = premium(amount=1, timing="advance", growth=0.05)
    result = value(
        annuity, model=YEARLY, term=7.000001, interest=0, policy={"years_in_force": years}
    )
    assert present_values(result)["premium"] == approx(1.05**5 + 0.88 * 1.05**6)


def test_a_deferred_benefit_has_not_drawn_on_its_pool():
    policy = {"state": "dependent", "years_in_force": 3, "duration": 2.5}
    model = laws({("dependent", "dead"): 0.5}, ["dependent", "dead"])
    result = value(
        care(lifetime_years=2, deferred_years=5), model=model, term=20, interest=0, policy=policy
    )
    assert present_values(result)["care"] == approx(2 * (np.exp(-1) - np.exp(-2)), rel=1e-3)
