"""A basis's `factors` and published terminations, in valuations and in books."""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate, read
from sojourn.readers.tables import soa
from tests.experience.lives import BASIS as STUDIED
from tests.experience.lives import WINDOW, histories
from tests.readers.soa_sweep import outcome
from tests.support import assert_refused, frame, mortality, post, records
from tests.valuation.basis_u import (
    BASIS,
    FORCE,
    HEALTHY,
    ONSET,
    SICK,
    annuity,
    care,
    lapses,
    on_u,
    product,
    reserve,
    yearly_premium,
)
from tests.valuation.books import gaps, portfolio, single


def factors(*rows):
    return {"rows": list(rows), "claim_states": ["sick"]}


def onset(factor, **bands):
    return {"from": "healthy", "to": "sick", "factor": factor} | bands


def dying(factor, **bands):
    return {"from": "sick", "to": "dead", "factor": factor} | bands


TRIPLED = HEALTHY + 2 * ONSET
FOR_FIVE_YEARS = 3 * ONSET * annuity(TRIPLED, 5) + np.exp(-5 * TRIPLED) * ONSET / HEALTHY
SHORT = annuity(SICK + 0.3, 1) + np.exp(-SICK - 0.3) / SICK
LAPSING = HEALTHY - 2 * np.log(0.95)
CASES = {
    "age": (onset(3, age={"before": 75}), FOR_FIVE_YEARS / SICK),
    "policy year": (onset(3, policy_year={"before": 6}), FOR_FIVE_YEARS / SICK),
    "calendar": (onset(3, calendar_year={"before": 2032}), FOR_FIVE_YEARS / SICK),
    "issue age": (onset(3, issue_age={"from": 70, "before": 71}), 3 * ONSET / TRIPLED / SICK),
    "other issue age": (onset(3, issue_age={"before": 70}), ONSET / HEALTHY / SICK),
    "duration": (dying(2, duration={"before": 1}), ONSET / HEALTHY * SHORT),
    "onset age": (
        dying(2, onset_age={"from": 75}),
        ONSET * (annuity(HEALTHY, 5) / SICK + np.exp(-5 * HEALTHY) / HEALTHY / (SICK + 0.3)),
    ),
    "lapse": ({"from": "healthy", "to": "lapse", "factor": 2}, ONSET / LAPSING / SICK),
}


@pytest.mark.parametrize("name", CASES)
def test_a_factor_has_its_closed_form(name):
    row, expected = CASES[name]
    request = on_u(care(1), policy={"year": 2027}, factors=factors(row))
    request |= {"lapse": lapses(0.05, timing="continuous")} if name == "lapse" else {}
    assert reserve("valuations", request) == approx(expected, rel=1e-4)


def test_a_yearly_table_keeps_its_own_steps():
    table = mortality(dict.fromkeys(range(60, 100), 0.1))
    death = {
        "name": "d",
        "kind": "benefit",
        "on_entering": "dead",
        "amount": 1,
        "timing": "arrears",
    }
    doubled = {"rows": [{"from": "alive", "to": "dead", "factor": 2, "age": {"from": 71}}]}
    request = on_u(death, term=2, model=table, factors=doubled)
    assert reserve("valuations", request) == approx(0.1 / 1.04 + 0.9 * 0.19 / 1.04**2, rel=1e-12)


@pytest.mark.parametrize(
    "rows",
    [
        [onset(2, age={"from": 70, "before": 80}), onset(0.5, policy_year={"before": 4})],
        [onset(2, issue_age={"from": 65}), dying(2, duration={"before": 1}, age={"from": 75})],
        [{"from": "healthy", "to": "lapse", "factor": 3, "age": {"from": 75}}],
    ],
)
def test_a_large_book_agrees_with_its_single_valuations(rows):
    random = np.random.default_rng(0)
    basis = BASIS | {"lapse": lapses(0.02), "factors": factors(*rows)}
    book = [
        {"id": n, "age": age + years, "years_in_force": years, "premium": 500}
        for n, (age, years) in enumerate(random.uniform([60, 0], [70, 12], (700, 2)).tolist())
    ]
    sold = product(yearly_premium(None), care())
    found = calculate("portfolio-valuations", portfolio(book, sold, basis, checks=0))
    found.tables["policies"][10:] = []
    assert gaps(found, [single(row, sold, basis) for row in book[:10]]).max() < 2e-3


def test_a_revised_basis_is_saved_priced_with_and_put_in_an_analysis_of_change(api):
    census, claims = histories(600)
    lives = [row | {"attributes": {"sex": row.pop("sex")}} for row in records(census)]
    lives = [{name: cell for name, cell in row.items() if name != "sex"} for row in lives]
    files = {
        "census": {"type": "census", "rows": lives},
        "claims": {"type": "claims", "rows": records(claims)},
    }
    study = post(
        api, "experience-studies", files | WINDOW | {"bases": [STUDIED], "group_by": ["sex"]}
    )
    post(api, "parameter-sets", {"name": "revised", "content": {"run": study["id"]}})
    alone = {"product": product(care()), "policy": {"age": 70}}
    assert_refused(api, "valuations", alone | {"basis": {"ref": "revised"}}, "/basis", "pick one")
    hers = post(
        api, "valuations", alone | {"basis": {"ref": "revised", "covariates": {"sex": "female"}}}
    )
    rows = [{"id": 1, "age": 70, "attributes": {"sex": "female"}}]
    before = portfolio(rows, product(care()), STUDIED, year=2026)
    after = before | {"bases": [{"name": "all", "basis": {"run": study["id"]}}]}
    runs = [post(api, "portfolio-valuations", own) for own in (before, after)]
    assert runs[1]["headline"]["reserve"] == approx(hers["headline"]["reserve"], rel=1e-6)
    assert api.post(f"/v1/runs/{runs[1]['id']}/replay").json()["identical"]
    sides = {"opening": {"run": runs[0]["id"]}, "closing": {"run": runs[1]["id"]}}
    change = frame(post(api, "analyses-of-change", sides), "steps")
    assert change.set_index("step").loc["factors", "change"] == approx(
        runs[1]["headline"]["reserve"] - runs[0]["headline"]["reserve"]
    )


@pytest.mark.parametrize("number", [1158, 1182, 1230, 1683, 1706, 2627])
def test_the_societys_disability_tables_are_read_as_pymort_has_them(number):
    assert outcome(number)[1] is None


def test_a_claim_on_published_rates_lasts_as_its_table_says():
    import pymort

    months, years = (own.Values.vals.xs(45, level=1) for own in pymort.MortXML.from_id(2631).Tables)
    chances = [*[(1 / 12, 0.0)] * 3, *((1 / 12, q) for q in months), *((1, q) for q in years)]
    value, left = 0.0, 1.0
    for width, chance in chances:
        force = FORCE - np.log1p(-chance) / width
        value, left = value + left * annuity(force, width), left * np.exp(-force * width)
    ending = {"states": ["sick"], "table": read(soa.numbered(2631)), "table_to": "dead"}
    request = on_u(care(1), policy={"age": 45, "state": "sick", "duration": 0}, term=10)
    assert reserve("valuations", request | {"termination": ending}) == approx(value, rel=1e-3)
