"""Large books, in which each policy has its own premium and facts, need no single valuations."""

import numpy as np
import pytest
from pytest import approx

from sojourn import calculate
from sojourn.calculations.insurance.portfolio import tasks
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest
from sojourn.calculations.insurance.portfolio.sizes import work_of
from sojourn.limits import Limits
from sojourn.parameters.builtin import resolve
from sojourn.parameters.kit.references import Context
from sojourn.parameters.kit.validation import validate
from sojourn.parameters.types.policies import Policies
from tests.faults.cases import case
from tests.support import frame
from tests.valuation.books import KINDS, gaps, portfolio, single, us_block
from tests.valuation.contracts import flow
from tests.valuation.oracle import Oracle
from tests.valuation.test_oracle import with_annuity_terms, with_further_terms
from tests.valuation.test_portfolio_terms import BASIS, DEATH, cover

REFUND = flow("refund", amount=None, premiums_returned=1, on_entering="dead")
BY_ONSET = [
    {"onset_age": age, "duration": duration, "factor": factor * scale}
    for age, scale in ((0, 1), (75, 0.8), (85, 0.6))
    for duration, factor in ((0, 1.6), (1, 0.8))
]
BOOKS = {
    "paid_up": (cover(growth=0.03, paid_up={"after_years": 3, "minimum_days": 30}), {}),
    "shares": (cover(paid_up={"after_years": 5, "shares": [0.2, 0.6]}), {}),
    "premiums_returned": (cover(REFUND), {}),
    "at_term": (
        cover(
            REFUND | {"on_entering": None, "in_states": ["healthy"], "at_term": True, "term": 25}
        ),
        {},
    ),
    "onset_age": (cover(), {"termination": {"states": ["disabled"], "rows": BY_ONSET}}),
    "until_age": (cover(DEATH | {"until_age": 85}, until_age=95), {}),
    "restoration": (cover(restoration_days=180), {}),
    "lifetime elimination": (cover(elimination_basis="lifetime"), {}),
}


def rows_with_facts(count, with_history):
    rng, rows = np.random.default_rng(3), []
    for number in range(count):
        years, premium = rng.uniform(1, 20), rng.uniform(1_000, 6_000)
        row = {"id": number, "age": rng.uniform(55, 72) + years, "years_in_force": years}
        row |= {"premium": premium, "amount": rng.uniform(0.5, 2)}
        if number % 2:
            row["premiums_paid"] = premium * years * rng.uniform(0.5, 1)
        if with_history:
            row |= {"duration": rng.uniform(0.4, 1), "pool_used_years": rng.uniform(0.8, 2.5)}
            row |= {"state": "disabled" if number % 3 else "healthy"}
        rows.append(row)
    return rows


@pytest.mark.parametrize("with_history", [False, True])
@pytest.mark.parametrize("name", BOOKS)
def test_they_are_valued_together_within_a_fifth_of_a_percent(name, with_history, monkeypatch):
    valued_singly, singly = [], tasks._singly

    def counted(block, *others):
        valued_singly.extend(block.rows)
        return singly(block, *others)

    monkeypatch.setattr(tasks, "_singly", counted)
    (product, further), rows = BOOKS[name], rows_with_facts(300, with_history)
    fields = {"outputs": ["policies"], "checks": 0}
    result = calculate("portfolio-valuations", portfolio(rows, product, BASIS | further, **fields))
    assert len(valued_singly) < 15
    result.tables["policies"] = result.tables["policies"][:10]
    singles = [single(row, product, BASIS | further, outputs=["summary"]) for row in rows[:10]]
    assert gaps(result, singles).max() < 2e-3


@pytest.mark.parametrize(
    "request_",
    [*map(with_further_terms, range(12)), *map(with_annuity_terms, range(10))],
)
def test_a_swept_policy_agrees_with_the_oracle(request_, as_if_large):
    basis = {name: own for name, own in request_.items() if name not in ("policy", "product")}
    rows = [request_["policy"] | {"id": "a"}]
    book = portfolio(rows, request_["product"], basis, outputs=["policies"], checks=0)
    values, flows = Oracle(request_).run(), request_["product"]["cash_flows"]
    expected = [
        sum(values[own["name"]] for own in flows if kind.startswith(own["kind"])) for kind in KINDS
    ]
    found = frame(calculate("portfolio-valuations", book), "policies")[KINDS].iloc[0]
    assert list(found) == approx(expected, abs=2e-3 * max(expected))


def test_the_estimate_of_work_counts_what_the_file_holds():
    def work(policies, products):
        request = case("portfolio-valuations.us-block")
        request |= {"products": request["products"][:products]}
        further = {name: f"attributes.{name}" for name in ("sex", "infl", "ep", "bp")}
        rows = policies.astype(dict.fromkeys(("ep", "bp"), float)).rename(columns=further)
        read_in = Policies.from_frame(rows, type="policies")
        return work_of(
            validate(PortfolioRequest, request | {"policies": read_in}, Context(Limits(), resolve))
        )

    plain = us_block(21_000, ["plain"] * 3)
    assert work(plain, 3) == work(plain, 1) < work(us_block(21_000), 3) < Limits().max_work
