"""Two rate increases with two responses each, on 10,000 policies, in processor time.

They are beside the same block's plain valuation, with its cash flows and checks. A review then
solves for an increase in the same two phases. It needs incurred claims by year, which cost more
than the valuation does, so it is shown beside a valuation with them too.
"""

import time
from typing import Any

import sojourn
from benchmarks.block import REQUEST
from benchmarks.measure import agree, show
from tests.valuation.books import us_block

RESPONSES = [
    {"share": 0.05, "paid_up": {"minimum_days": 30}},
    {"share": 0.15, "product": "smaller", "premium_factor": 0.8},
]


def timed(calculation: str, request: dict[str, Any]) -> tuple[float, sojourn.Result]:
    start = time.process_time()
    result = sojourn.calculate(calculation, request)
    return time.process_time() - start, result


def block(count: int) -> dict[str, Any]:
    sold = REQUEST["products"][0]
    premium, care, *others = sold["product"]["cash_flows"]
    flows = [premium, care | {"lifetime_years": 2}, *others]
    smaller = {"name": "smaller", "product": sold["product"] | {"cash_flows": flows}}
    policies = us_block(count, ["plain"] * 3).drop(columns=["infl", "ep", "bp"])
    fields = {"products": [sold, smaller], "term_columns": [], "year": 2027}
    return REQUEST | {"policies": {"type": "policies", "rows": policies}} | fields


if __name__ == "__main__":
    plain = block(10_000)
    increases = [{"from_year": y, "increase": 0.3, "responses": RESPONSES} for y in (2027, 2028)]
    timed("portfolio-valuations", block(20))
    alone, _ = timed("portfolio-valuations", plain)
    show("the plain valuation, s", alone)
    with_them, _ = timed("portfolio-valuations", plain | {"rate_increases": increases})
    show("with increases / plain", with_them / alone, at_most=5)
    claims = {"rate_increases": increases, "outputs": ["summary", "incurred_claims"]}
    with_claims, _ = timed("portfolio-valuations", plain | claims)
    sought = {"responses": RESPONSES, "phases": [{"year": 2027}, {"year": 2028}]}
    review = {"interest": 0.04, "history": [], "portfolio": plain, "increase": sought}
    solving, found = timed("rate-reviews", review | {"target_loss_ratio": 0.8})
    ratio = found.tables["summary"][0]["loss_ratio_after_increase"]
    agree("the loss ratio reached, from its target", abs(ratio - 0.8), 1e-4)
    show("solving / plain", solving / alone, at_most=10)
    show("solving / with increases and incurred claims", solving / with_claims, at_most=2)
    show("solving / with increases alone", solving / with_them, at_most=2)
