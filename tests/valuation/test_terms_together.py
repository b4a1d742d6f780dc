"""No term of a benefit is lost beside another: it moves the value, or the pair is refused."""

from functools import cache
from itertools import combinations

import pytest

from sojourn import InvalidRequestError, calculate
from sojourn.parameters.types.product import _CLAIM_TERMS
from tests.support import one
from tests.valuation.basis_t import LAPSES, care, on_t
from tests.valuation.contracts import flow

TERMS = {
    "elimination_days": {"elimination_days": 60},
    "elimination_basis": {"elimination_days": 180, "elimination_basis": "lifetime"},
    "benefit_years": {"benefit_years": 1.5},
    "lifetime_years": {"lifetime_years": 2},
    "restoration_days": {"lifetime_years": 1.75, "restoration_days": 30},
    "utilisation": {"utilisation": 0.8},
    "state_amounts": {"state_amounts": {"dependent": 9_000}},
    "growth_from": {"growth": 0.1, "growth_from": "claim"},
    "run_off": {"run_off": True},
    "paid_up": {"paid_up": {"after_years": 1}},
    "dates_from": {"dates_from": "claim"},
    "guaranteed_years": {"guaranteed_years": 1},
    "until_age": {"until_age": 69},
    "waiting_days": {"waiting_days": 90},
}
PREMIUM = flow("premium", "premium", 3_000, in_states=["active"])


@cache
def value(*names):
    terms = {field: own for name in names for field, own in TERMS[name].items()}
    benefit = care(timing="advance", frequency=4, **terms)
    request = on_t(PREMIUM, benefit, lapse=LAPSES, term=6, policy={"age": 65})
    return one(
        calculate("valuations", request | {"outputs": ["summary"]}), "summary", "benefits_value"
    )


def test_every_term_of_a_claim_is_tried():
    assert set(_CLAIM_TERMS) <= set(TERMS)


@pytest.mark.parametrize("pair", list(combinations(TERMS, 2)), ids=" and ".join)
def test_each_of_two_terms_counts(pair):
    try:
        both = value(*pair)
    except InvalidRequestError:
        return
    for name, other in (pair, pair[::-1]):
        if not TERMS[name].keys() <= TERMS[other].keys():
            assert both != pytest.approx(value(other), rel=1e-4), f"{name} is lost"
