"""What is assumed about a policy's past, and the terms that can have no effect."""

from collections.abc import Iterator

import numpy as np

from sojourn.calculations.insurance.lives import Lives
from sojourn.core.arrays import Mask
from sojourn.core.valuation.legs import LumpSum

_Note = tuple[str, str]

PAID_UNSERVED = (
    "pool_used_years says that a claim has been paid, and elimination_served_days that the "
    "lifetime elimination is not yet served; both are taken as given"
)
SERVED_UNUSED = "elimination_served_days is ignored: no elimination_basis is 'lifetime'"


def warn_of_assumed_terms(lives: Lives) -> None:
    for code, message in (*_of_the_past(lives), *_of_paid_up(lives), *_of_idle_terms(lives)):
        for case in lives.cases:
            case.warn(code, message)


def warn_of_solving_in_force(lives: Lives, solving: Mask) -> None:
    for index in np.flatnonzero(solving & (lives.start > 0)).tolist():
        lives.cases[index].warn(
            "premium_solved_in_force",
            "the premium was solved at the valuation date, not at issue: give its amount to value "
            "a policy in force",
        )


def _of_the_past(lives: Lives) -> Iterator[_Note]:
    policy = lives.request.policy
    contract = lives.contract
    status = lives.status
    refilling = any(pool.refills and not pool.drains[status.state] for pool in contract.pools)
    if refilling and status.pool_used and policy.duration is None:
        yield "duration_assumed", "the last claim is taken as just ended: give policy.duration"
    standing = np.array(status.state), np.array(lives.start), np.array(status.duration)
    if policy.elimination_served_days and not contract.lifetime_elimination:
        yield "term_unused", SERVED_UNUSED
    if contract.paid_unserved(*standing, np.array(status.served), np.array(status.pool_used)):
        yield "elimination_contradicted", PAID_UNSERVED
    if not lives.start:
        return
    unserved = contract.time_serving(*standing) < contract.lifetime_elimination
    if unserved and policy.elimination_served_days is None:
        served = "all of it" if status.served else "none of it"
        yield (
            "elimination_served_assumed",
            f"earlier claims are taken to have served {served}: give elimination_served_days for "
            "the lifetime elimination",
        )
    for leg, weights in zip(contract.legs, contract.fixed + contract.per_premium, strict=True):
        if not weights.any():
            continue
        name = contract.names[int(weights.argmax())]
        if isinstance(leg, LumpSum) and leg.only_once is not None:
            entered = leg.on_moves[:, : len(leg.only_once)].any(axis=0)
            if lives.leads_to[entered, status.state].any() and not leg.only_once[status.state]:
                yield (
                    "once_assumed",
                    f"{name!r} is taken as not yet paid: for a policy that has had it, set its "
                    "amount to 0 (in a portfolio, through term_columns)",
                )
        if leg.returns:
            missing = ~leg.returns.paying_states & (
                np.arange(len(contract.lapsing)) != status.state
            )
            if lives.leads_to[missing, status.state].any():
                yield (
                    "premiums_assumed",
                    f"{name!r} returns the premiums of a policy that was never before in a state "
                    "where none is due",
                )


def _of_paid_up(lives: Lives) -> Iterator[_Note]:
    contract, names = lives.contract, lives.schedule.states.living_names
    flows = contract.product.cash_flows
    if not any(flow.paid_up and flow.paid_up.unpaid_premiums is None for flow in flows):
        return
    in_states = {flow.name: set(flow.in_states or ()) for flow in flows}
    unpaid: set[str] = set()
    for premium in (flow for flow in flows if flow.kind == "premium"):
        unpaid |= set(names) - in_states[premium.name]
        unpaid |= in_states[premium.waived_by] if premium.waived_by else set()
    if lives.leads_to[np.ix_(np.isin(names, list(unpaid)), contract.lapsing)].any():
        yield (
            "unpaid_premiums_counted",
            "premiums that were waived, or not due, in an earlier claim count towards the paid-up "
            "pool: set paid_up.unpaid_premiums to 'counted', or in a simulation to 'left_out'",
        )


def _of_idle_terms(lives: Lives) -> Iterator[_Note]:
    request, ages = lives.request, lives.ages
    for flow in request.product.cash_flows:
        if (flow.on_lapse or flow.paid_up) and request.lapse is None:
            term = "on_lapse" if flow.on_lapse else "paid_up"
            yield "term_unused", f"{term} in {flow.name!r} pays nothing, since no lapse is given"
        if (
            flow.until_age is not None
            and flow.until_age <= ages.max() - lives.start + flow.deferred_years
        ):
            yield (
                "term_unused",
                f"{flow.name!r} never starts for a life who is {flow.until_age:g} or older by then "
                "(until_age)",
            )
    onset_ages = request.termination.onset_ages if request.termination else []
    if len(onset_ages) > 1 and ages.min() - lives.status.duration < onset_ages[0]:
        yield (
            "onset_outside_table",
            f"claims that begin before age {onset_ages[0]:g}, the first onset_age, take no factor "
            "from those rows",
        )
