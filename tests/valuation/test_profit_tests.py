import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.errors import CalculationFailedError, InvalidRequestError
from tests.support import frame, laws
from tests.valuation.contracts import flow, request
from tests.valuation.test_oracle import with_further_terms


def table(chances, first=60):
    rows = [{"age": first + year, "value": chance} for year, chance in enumerate(chances)]
    moves = [row | {"from": "alive", "to": "dead"} for row in rows]
    states = {"states": ["alive", "dead"], "measure": "probability"}
    return {"type": "transition_table", "rows": moves} | states


DYING, RESERVED = 0.01 + 0.001 * np.arange(10), 0.011 + 0.0012 * np.arange(10)


def term_insurance(premium=1_700, **fields):
    yearly = {"in_states": ["alive"], "timing": "advance"}
    flows = [
        flow("premium", "premium", premium, **yearly),
        flow("death", amount=100_000, on_entering="dead", timing="arrears"),
        flow("commission", "expense", None, share_of_premium=0.035),
        flow("setting up", "expense", 700, term=1, **yearly),
    ]
    basis = {"model": table(RESERVED), "interest": 0.04}
    fields = {"reserve_basis": basis, "risk_discount_rate": 0.1, "interest": 0.055} | fields
    return request(*flows, model=table(DYING), term=10, **{"policy": {"age": 60}} | fields)


def by_spreadsheet(premium, method):
    """Profits at times 0 to 10, and the chance of being in force at each, a row at a time."""
    costs = np.append(700, np.zeros(9)) + 0.035 * premium
    insurance, annuity, spent = np.zeros((3, 11))
    for year in reversed(range(10)):
        living = (1 - RESERVED[year]) / 1.04
        insurance[year] = 100_000 * RESERVED[year] / 1.04 + living * insurance[year + 1]
        annuity[year] = 1 + living * annuity[year + 1]
        spent[year] = costs[year] + living * spent[year + 1]
    reserve = {
        "gross_premium": insurance + spent - premium * annuity,
        "net_premium": insurance - insurance[0] / annuity[0] * annuity,
        "none": 0 * annuity,
    }[method]
    in_force = np.append(1, np.cumprod(1 - DYING))
    each = (reserve[:-1] + premium - costs) * 1.055 - 100_000 * DYING - (1 - DYING) * reserve[1:]
    return np.append(-reserve[0], in_force[:-1] * each), in_force


@pytest.mark.parametrize("method", ["gross_premium", "net_premium", "none"])
def test_a_term_insurance_has_the_profits_of_a_spreadsheet(method):
    result = calculate("profit-tests", term_insurance(reserve_method=method))
    profits, in_force = by_spreadsheet(1_700, method)
    years, summary = frame(result, "years"), result.tables["summary"][0]
    assert years.profit.to_numpy() == approx(profits, abs=1e-7)
    parts = years.premiums + years.interest - years.benefits - years.expenses
    assert (parts - years.increase_in_reserve).to_numpy() == approx(profits, abs=1e-7)
    discount = 1.1 ** -np.arange(11.0)
    assert summary["present_value"] == approx(profits @ discount)
    assert summary["margin"] == approx(profits @ discount / (1_700 * in_force[:-1] @ discount[:-1]))


def test_the_rate_of_return_and_the_payback_year():
    summary = calculate("profit-tests", term_insurance(reserve_method="net_premium")).tables[
        "summary"
    ]
    profits, _ = by_spreadsheet(1_700, "net_premium")
    (growth,) = [root.real for root in np.roots(profits[1:]) if not root.imag and root.real > 1]
    assert summary[0]["rate_of_return"] == approx(growth - 1)
    short = np.flatnonzero(np.cumsum(profits * 1.1 ** -np.arange(11.0)) < 0)
    assert summary[0]["payback_year"] == short[-1] + 1
    losing = calculate("profit-tests", term_insurance(1_400, reserve_method="net_premium"))
    assert losing.tables["summary"][0]["payback_year"] is None


@pytest.mark.parametrize("method", ["gross_premium", "net_premium"])
def test_the_premium_is_solved_for_a_margin(method):
    scenarios = [
        {"name": "more", "overrides": {"target_margin": 0.1}},
        {"name": "held", "overrides": {"premium_basis": "base", "interest": 0.02}},
    ]
    asked = term_insurance(None, target_margin=0.05, reserve_method=method, scenarios=scenarios)
    base, more, held = calculate("profit-tests", asked).tables["summary"]
    discount = 1.1 ** -np.arange(11.0)
    for row, margin in ((base, 0.05), (more, 0.1)):
        profits, in_force = by_spreadsheet(row["premium"], method)
        assert profits @ discount == approx(margin * row["premium"] * in_force[:-1] @ discount[:-1])
    assert held["premium"] == base["premium"]
    assert held["margin"] < 0.05


def test_a_policy_in_force_keeps_the_net_premium_of_its_issue():
    policy = {"age": 64, "years_in_force": 4}
    result = calculate("profit-tests", term_insurance(reserve_method="net_premium", policy=policy))
    profits, in_force = by_spreadsheet(1_700, "net_premium")
    assert frame(result, "years").profit.to_numpy()[1:] == approx(profits[5:] / in_force[4])


def test_the_net_premium_is_that_of_the_calendar_year_of_issue():
    improving = [{"to": "dead", "annual_change": -0.05, "base_year": 2020}]
    basis = {"model": table(RESERVED), "interest": 0.04, "improvement": improving}

    def profits(**policy):
        asked = term_insurance(reserve_method="net_premium", reserve_basis=basis, policy=policy)
        return frame(calculate("profit-tests", asked), "years").profit.to_numpy()

    from_issue, later = profits(age=60, year=2020), profits(age=64, year=2024, years_in_force=4)
    assert later[1:] == approx(from_issue[5:] / np.prod(1 - DYING[:4]))


def other_basis(seed, experience):
    """Other rates, interest and lapses, and durations where the experience has none."""
    claims = experience["product"]["cash_flows"][1]["in_states"]
    rows = [{"duration": 0.75, "factor": 0.7, "onset_age": 60 + seed % 20}]
    lapse = {"type": "lapse_table", "rows": [{"policy_year": 1, "value": 0.02}]}
    basis = {
        "model": experience["model"],
        "interest": 0.01,
        "margins": [{"from": "active", "multiply": 1.4}],
    }
    basis |= [{}, {"lapse": lapse}, {"lapse": lapse | {"timing": "continuous"}}][seed % 3]
    return basis | ({"termination": {"states": claims, "rows": rows}} if seed % 2 else {})


@pytest.mark.parametrize("seed", range(64, 82))
def test_at_the_earned_rate_reserves_change_only_when_profit_emerges(seed):
    experience = with_further_terms(seed)
    basis = other_basis(seed, experience)
    method = "net_premium" if seed % 5 == 0 else "gross_premium"
    asked = {"risk_discount_rate": 0.06, "reserve_basis": basis, "reserve_method": method}
    result = calculate("profit-tests", experience | asked)
    valued = calculate("valuations", experience | {"outputs": ["summary"]}).tables["summary"][0]
    size = valued["premiums_value"] + valued["benefits_value"]
    assert result.tables["summary"][0]["present_value"] == approx(
        -valued["reserve"], abs=1e-4 * size
    )

    if method == "gross_premium":
        margins, kept = basis.pop("margins"), ("policy", "product")
        prudent = basis | {name: experience[name] for name in kept} | {"outputs": ["summary"]}
        scenarios = [{"name": "prudent", "adjustments": margins}]
        held = calculate("valuations", prudent | {"scenarios": scenarios}).tables["summary"][1]
        assert result.tables["years"][0]["reserve"] == approx(held["reserve"], abs=5e-4 * size)


def test_reserves_are_those_of_the_states_that_the_experience_reaches():
    care = flow("care", amount=1_000, in_states=["dependent"], elimination_days=0.001)
    moves = [("active", "dependent"), ("active", "dead"), ("dependent", "dead")]
    experience, prudent = (
        laws(dict(zip(moves, own, strict=True))) for own in [(0.05, 0.03, 0.3), (0.08, 0.02, 0.2)]
    )
    basis = {"model": prudent, "interest": np.expm1(0.02)}
    asked = request(care, model=experience, reserve_basis=basis, risk_discount_rate=0.1)
    years = frame(calculate("profit-tests", asked), "years").iloc[:30]
    healthy = np.exp(-0.08 * years.time)
    in_care = 0.05 / 0.22 * (healthy - np.exp(-0.3 * years.time))
    assert years.reserve.to_numpy() == approx(
        1_000 / 0.22 * (in_care + healthy * 0.08 / 0.12), rel=3e-4
    )


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"target_margin": 0.1}, "/target_margin"),
        ({"reserve_basis": {"model": laws(), "interest": 0.03}}, "/reserve_basis/model"),
        ({"reserve_basis": {"model": table(RESERVED, 65), "interest": 0.03}}, "/policy/age"),
        (
            {
                "reserve_basis": {
                    "model": table(RESERVED),
                    "interest": 0,
                    "margins": [{"to": "ill", "add": 1}],
                }
            },
            "/reserve_basis/margins/0/to",
        ),
        (
            {"reserve_method": "net_premium", "policy": {"age": 62, "years_in_force": 4}},
            "/reserve_method",
        ),
    ],
)
def test_a_fault_names_its_field(fields, pointer):
    with pytest.raises(InvalidRequestError) as raised:
        calculate("profit-tests", term_insurance(**fields))
    assert raised.value.errors[0].pointer == pointer


def test_profits_that_come_before_losses_have_no_rate_of_return():
    result = calculate("profit-tests", term_insurance(1_800, reserve_method="none"))
    profits = frame(result, "years").profit
    assert profits.iloc[1] > 0 > profits.iloc[-1]
    assert result.tables["summary"][0]["rate_of_return"] is None


def test_a_premium_that_is_never_due_gives_no_margin():
    asked = term_insurance(None, target_margin=0.05, policy={"age": 64, "years_in_force": 4})
    asked["product"]["cash_flows"][0]["term"] = 2
    with pytest.raises(CalculationFailedError, match="no premium gives this margin"):
        calculate("profit-tests", asked)


def test_no_premium_gives_a_margin_above_what_commission_leaves():
    with pytest.raises(CalculationFailedError, match="no premium gives this margin"):
        calculate("profit-tests", term_insurance(None, target_margin=0.99, reserve_method="none"))


def test_paid_up_reserves_hold_where_the_bases_lapse_in_different_years():
    """Lapses in the first two years buy far smaller pools than lapses in every year."""

    def lapses(*chances):
        rows = [{"policy_year": year + 1, "value": own} for year, own in enumerate(chances)]
        return {"type": "lapse_table", "rows": rows}

    benefit = flow("care", amount=10_000, in_states=["dependent"], paid_up={"after_years": 1})
    flows = flow("premium", "premium", 3_000, in_states=["active"]), benefit
    for own, theirs in [(lapses(0.1, 0.1, 0), lapses(0.05)), (lapses(0.05), lapses(0.1, 0.1, 0))]:
        basis = {"model": laws(), "interest": 0.04, "lapse": theirs}
        body = request(*flows, term=12, lapse=own, reserve_basis=basis, risk_discount_rate=0.1)
        held = frame(calculate("profit-tests", body), "years").reserve.iloc[0]
        priced = calculate("valuations", request(*flows, term=12, lapse=theirs))
        assert held == approx(priced.tables["summary"][0]["reserve"], rel=1e-4)
