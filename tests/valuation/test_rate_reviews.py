from pytest import approx

from tests.support import assert_refused, frame, one, post

REQUEST = {
    "interest": 0.21,
    "history": [{"year": 2026, "premium": 100, "claims": 50}],
    "projection": [{"year": 2027, "premium": 132, "added_premium": 22, "claims": 220}],
}


def test_the_largest_increase_leaves_claims_just_covering_their_shares(api):
    scenarios = [{"name": "light", "overrides": {"claims_factor": 0.1}}]
    run = post(api, "rate-reviews", REQUEST | {"scenarios": scenarios})
    claims, original, added = 55 + 200, 110 + 100, 20  # half a year's interest is 10%
    increase = one(run, "summary", "maximum_increase")
    assert claims == approx(0.58 * original + 0.85 * (added + 120 * increase))
    assert one(run, "summary", "lifetime_loss_ratio") == approx(claims / 230)
    assert list(frame(run, "years", scenario="base").premium_after_increase) == approx(
        [100, 132 * (1 + increase)]
    )
    assert one(run, "summary", "maximum_increase", scenario="light") == 0
    assert one(run, "summary", "margin", scenario="light") == approx(75 - 0.58 * original - 17)


def test_gaps_and_empty_projections_are_refused(api):
    later = [{"year": 2030, "premium": 1, "claims": 1}]
    assert_refused(
        api, "rate-reviews", REQUEST | {"projection": later}, "/projection/0/year", "2027"
    )
    paid_up = [{"year": 2027, "premium": 0, "claims": 1}]
    assert_refused(
        api, "rate-reviews", REQUEST | {"projection": paid_up}, "/projection", "no premium"
    )
