"""A policy's own facts: as given, with their defaults, and as time alone changes them.

One policy and a book of them take the same path, so that they cannot disagree.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sojourn.contracts.contract import Contract
from sojourn.contracts.term import Doubts
from sojourn.core.arrays import INSTANT, Array, Indices, Mask, ratio
from sojourn.core.tolerances import NEAR_AGE
from sojourn.core.valuation.holdings import Holding, picked
from sojourn.core.valuation.legs import Annuity, Leg

_FULL_POOL = 0.002  # of it: a system may count 365 days to its year, or round the money
_PAID_LATE = 0.1  # years: what has been drawn may lag by a month's arrears


@dataclass(frozen=True)
class Facts:
    """Arrays are `[policy]`. Until they are `settled`, NaN is a fact that is not given."""

    age: Array
    time: Array
    """Years in force."""
    state: Indices
    duration: Array
    pool_used: Array
    pool_left: Array
    """In the money of the day on which the holding was stated."""
    days_served: Array
    """Of a lifetime elimination, in all claims so far."""
    served: Array
    """The years of it that were served before any present claim."""
    holding: Holding
    amounts_at: str | None

    def are_issued_as(self, contract: Contract) -> bool:
        """Whether all have its age at issue."""
        return bool(np.abs(self.age - self.time - contract.issue_age).max() < NEAR_AGE)

    def where(self, keep: Indices | Mask | slice) -> Self:
        if isinstance(keep, np.ndarray) and keep.dtype == bool and keep.all():
            return self
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        kept: dict[str, Any] = {
            name: picked(own, keep) for name, own in columns.items() if isinstance(own, np.ndarray)
        }
        return replace(self, holding=self.holding.where(keep), **kept)


class Fault(NamedTuple):
    policies: Mask
    field: str
    reason: str
    """For a row of a portfolio."""
    detail: str
    """For a single policy."""


def or_else(values: Array, default: Array | float) -> Array:
    if values.strides == (0,) and np.isnan(values[:1]).all():
        return np.broadcast_to(default, values.shape)
    return np.where(np.isnan(values), default, values)


def yearly_now(leg: Leg, holding: Holding) -> Array:
    """A benefit's full amount, in the year in which the holding was stated."""
    return leg.held(holding) * (1 if leg.size.frozen else leg.size.grown(holding))


def years_drawn(leg: Annuity, state: Indices, time: Array, duration: Array, served: Array) -> Array:
    """The years of full payment of a claim that has lasted for `duration` in `state`, given the
    elimination that was `served` before it."""
    begun = time - duration
    if not leg.dates.start:  # a claim that is older than its policy has drawn for all its length
        leg = replace(leg, dates=replace(leg.dates, start=-np.inf))
    first, last = leg.paid_stretch(begun, time, begun + leg.claim.elimination_left(served))
    years = (last - first) * leg.per_year[state] * leg.claim.covers(begun)
    return np.asarray(np.clip(years, 0, leg.pool.years if leg.pool else np.inf))


def drawn(facts: Facts, contract: Contract) -> Array:
    """What each claim alone has taken from a pool."""
    claims = facts.state, facts.time, facts.duration, facts.served
    own = [years_drawn(leg, *claims) for leg in contract.pooled]
    return np.asarray(np.max(own, axis=0)) if own else np.broadcast_to(0.0, facts.time.shape)


def _used_by_money(given: Facts, contract: Contract) -> Array:
    """The years of the one pool that `pool_left` says are used."""
    if len(contract.pooled) != 1 or np.isnan(given.pool_left).all():
        return np.broadcast_to(np.nan, given.time.shape)
    (leg,) = contract.pooled
    assert leg.pool is not None
    used = leg.pool.years - ratio(given.pool_left, yearly_now(leg, given.holding))
    return np.where(used > -_FULL_POOL * leg.pool.years, np.maximum(used, 0), used)


def with_durations(given: Facts, contract: Contract) -> Facts:
    """In a state that cannot be entered, such as a select table's, time runs from issue."""
    duration = or_else(given.duration, given.time * ~contract.states.entered[given.state])
    stated = given.holding._replace(duration=or_else(given.holding.duration, duration))
    return replace(given, duration=duration, holding=stated)


def settled(given: Facts, contract: Contract) -> Facts:
    facts = with_durations(given, contract)
    facts = replace(facts, pool_used=or_else(_used_by_money(facts, contract), given.pool_used))
    for term in contract.terms:
        facts = term.settled(facts, contract)
    if np.isnan(facts.pool_used).any():
        return replace(facts, pool_used=or_else(facts.pool_used, drawn(facts, contract)))
    return facts


def faults(facts: Facts, contract: Contract) -> Iterator[Fault]:
    pools = [leg.pool for leg in contract.pooled if leg.pool]
    overdrawn = "it has used more than its product's one pool allows"
    if len(pools) != 1:
        detail = f"applies to a product with one lifetime pool, and this has {len(pools)}"
        yield Fault(facts.pool_used > 0, "pool_used_years", overdrawn, detail)
        reason = "it has one pool_left, and its product has several pools"
        yield Fault(np.isfinite(facts.pool_left) & bool(pools), "pool_left", reason, detail)
        return
    (pool,) = pools
    most = pool.years + (-INSTANT if pool.ends_policy else INSTANT)
    detail = f"the pool holds only {pool.years:g} years"
    ended = detail + ", and the policy ended with it" * pool.ends_policy
    field = "pool_used_years" if np.isnan(facts.pool_left).all() else "pool_left"
    yield Fault(facts.pool_used > most, field, overdrawn, ended)
    reason = "its pool_left is more than its product's whole pool"
    yield Fault(facts.pool_used < 0, "pool_left", reason, f"{detail} of the benefit")


def doubts(given: Facts, facts: Facts, contract: Contract) -> Doubts:
    if contract.pooled:
        yield from _doubts_of_pools(given, facts, contract)
    elif (given.pool_left > 0).any():
        yield "term_unused", "pool_left is ignored where the product has no lifetime_years"
    lifetime = any(
        leg.claim_terms and leg.claim_terms.lifetime_elimination for leg in contract.legs
    )
    if not lifetime and (given.days_served > 0).any():
        yield (
            "term_unused",
            "elimination_served_days is ignored: no elimination_basis is 'lifetime'",
        )
    for term in contract.terms:
        yield from term.doubts(given, facts, contract)


def _doubts_of_pools(given: Facts, facts: Facts, contract: Contract) -> Doubts:
    unstated = np.isnan(given.pool_used) & np.isnan(given.pool_left)
    if (assumed := facts.pool_used[unstated]).any():
        years = f" {assumed[0]:.4g}," if len(unstated) == 1 else ""
        yield (
            "pool_used_assumed",
            f"a missing pool_used_years is taken as{years} what the current claim alone has drawn",
        )
    if (unstated & (given.holding.claims_paid > 0)).any():
        yield (
            "pool_used_assumed",
            "claims_paid does not say what is left of the pool: give pool_left or pool_used_years",
        )
    if not unstated.all() and (facts.pool_used < drawn(facts, contract) - _PAID_LATE).any():
        yield (
            "pool_contradicted",
            "less of the pool is used than a claim of that duration would have drawn. It is taken "
            "as given: leave it empty for the claim's own",
        )
    if (np.abs(facts.pool_used - given.pool_used) > _PAID_LATE).any():
        yield "pool_contradicted", "pool_used_years and pool_left disagree, and pool_left is used"


def due_before(
    premium: Annuity,
    holding: Holding,
    state: Indices | int,
    time: Array | float,
    duration: Array | float,
) -> Array:
    """`[policy]`: what has fallen due and is not among the `premiums_paid`. A policy is taken to
    have missed none of it, unless in its present state."""
    due = premium.due_by(np.asarray(time - duration * (premium.per_year[state] == 0)))
    if np.isnan(holding.premiums_paid).all():
        return np.broadcast_to(due, holding.time.shape)
    since = np.maximum(due - premium.due_by(holding.time), 0)
    return np.where(np.isnan(holding.premiums_paid), due, since)


def aged(facts: Facts, contract: Contract, years: Array | float) -> Facts:
    """So much later, each still in its state, and each claim still being paid."""
    later = replace(
        facts, age=facts.age + years, time=facts.time + years, duration=facts.duration + years
    )
    used = facts.pool_used + drawn(later, contract) - drawn(facts, contract)
    most = sum(leg.pool.years for leg in contract.pooled if leg.pool) * (len(contract.pooled) == 1)
    later = replace(later, pool_used=np.minimum(used, most))
    for term in contract.terms:
        later = term.aged(facts, later, contract)
    return later
