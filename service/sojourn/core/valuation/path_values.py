"""What a contract pays along simulated paths, for one life or for a couple."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.legs import Annuity, Leg, LumpSum, OnLapse, PaidUp, Waiver
from sojourn.core.valuation.path_payments import Entries, Life, Stays
from sojourn.core.valuation.path_pools import PathPool, within_pool
from sojourn.core.valuation.terms import SAME_DATE, Dates

_ALWAYS = Dates("continuous", 1, 0, np.inf)

_SoFar = Callable[[Stays, Indices, Array], Array]


class _Lapsed(NamedTuple):
    """One life's paths that keep a paid-up benefit. Arrays are `[path]`."""

    leg: PaidUp
    stays: Stays
    size: Array
    """Of the benefit at the lapse; 0 where nothing is kept."""
    premiums: Array
    """`[2, path]`: those paid that are given, and for each unit of the one that is solved for."""
    pool_left: Array

    def value(self, premium: float) -> Array:
        bought = self.leg.pool_bought(self.premiums[0] + premium * self.premiums[1], self.size)
        pool = np.where(self.size > 0, np.minimum(bought, self.pool_left), np.inf)
        return within_pool([self.stays], pool, np.full(len(pool), np.inf))[0] * self.size


class PathValues:
    def __init__(self, lives: Sequence[Life], joint_waiver: bool):
        """The lives share their pools. With a `joint_waiver`, a claim waives both premiums."""
        self._lives, self._joint_waiver = lives, joint_waiver
        legs = lives[0].legs
        paths = len(lives[0].paths.lapsed)
        self._values = np.zeros((paths, len(legs)))
        self._ended = np.full(paths, np.inf)
        self.exhausted: Mask = np.zeros(paths, dtype=bool)
        """Whether any pool was spent."""

        self._pools: dict[int, PathPool] = {}
        pools = {index: leg.pool for index, leg in enumerate(legs) if leg.pool}
        for index, pool in sorted(pools.items(), key=lambda item: not item[1].ends_policy):
            streams = [Stays(life, _annuity(life.legs[index])) for life in lives]
            self._pools[index] = PathPool(pool, lives, streams)
            self._values[:, index], spent = self._pools[index].values(self._ended)
            self.exhausted |= np.isfinite(spent)
            if pool.ends_policy:
                self._ended = spent

        self._lapsed: list[tuple[int, _Lapsed]] = []
        for life in lives:
            for index, leg in enumerate(life.legs):
                if isinstance(leg, PaidUp):
                    self._lapsed.append((index, self._paid_up(life, leg)))
                elif index not in pools:
                    self._values[:, index] += self._value(life, leg)

    def at(self, premium: float) -> Array:
        """`[path, leg]`: present values, given the premium that is solved for."""
        values = self._values.copy() if self._lapsed else self._values
        for index, lapsed in self._lapsed:
            values[:, index] += lapsed.value(premium)
        return values

    @property
    def years_in_care(self) -> Array:
        """While the policy is in force."""
        in_care = np.zeros(len(self._ended))
        for life in self._lives:
            path, state, start, end, _ = life.paths.in_force
            years = np.maximum(np.minimum(end, self._ended[path]) - start, 0) * life.care[state]
            in_care += np.bincount(path, years, len(in_care))
        return in_care

    def _value(self, life: Life, leg: Annuity | LumpSum) -> Array:
        if isinstance(leg, LumpSum | OnLapse):
            return self._entries(life, leg).value(self._ended)
        value = Stays(life, leg).value(self._ended)
        if isinstance(leg, Waiver):
            return value + self._waived_by_partner(life, leg, Stays.value_by, self._ended)
        return value

    def _entries(self, life: Life, leg: LumpSum | OnLapse) -> Entries:
        path, time, worth = Entries.of(life, leg)
        if leg.reduced_by and leg.reduced_by.pool:
            left = self._pools[life.legs.index(leg.reduced_by)].left(path, time)
            worth = worth * leg.reduced_by.pool.share_left(left)
        if leg.returns:
            worth = worth * _due_by(life, leg.returns, path, time)
        return Entries(path, time, worth)

    def _waived_by_partner(self, life: Life, leg: Waiver, so_far: _SoFar, until: Array) -> Array:
        """`[path]`: of a life's premium, what only the other life's claims waive."""
        total = np.zeros(len(until))
        for partner in self._lives if self._joint_waiver else ():
            if partner is not life:
                theirs = partner.legs[life.legs.index(leg)]
                assert isinstance(theirs, Waiver)
                in_claim = theirs.claim_states * 1.0
                waiving = Annuity(per_year=in_claim, dates=_ALWAYS, claim_terms=theirs.claim_terms)
                claims = Stays(partner, waiving)
                first, last = np.minimum([claims.opens, claims.closes], until[claims.path])
                for sign, own in ((1, Stays(life, leg.premium)), (-1, Stays(life, leg))):
                    parts = so_far(own, claims.path, last) - so_far(own, claims.path, first)
                    total += sign * np.bincount(claims.path, parts, len(total))
        return total

    def _paid_up(self, life: Life, leg: PaidUp) -> _Lapsed:
        lapsed = life.paths.lapsed
        everyone = np.arange(len(self._ended))
        kept = (lapsed > leg.after_years - SAME_DATE) & (lapsed < self._ended)
        time = np.where(kept, lapsed, life.course.start)
        premiums = np.zeros((2, len(time)))
        for premium, amount in leg.premiums:
            paid = premium.due_by(time)
            if not leg.counts_unpaid:
                paid = _due_by(life, premium, everyone, time) - sum(
                    self._waived(life, premium, time)
                )
            premiums[int(amount is None)] += paid * (1 if amount is None else amount)
        pool = self._pools.get(life.legs.index(leg.benefit))
        return _Lapsed(
            leg=leg,
            stays=Stays(life, leg.kept(np.inf), paid_up=True).among(kept),
            size=leg.benefit.growth.at(time - SAME_DATE) * kept,
            premiums=premiums,
            pool_left=pool.left(everyone, time) if pool else np.full(len(time), np.inf),
        )

    def _waived(self, life: Life, premium: Annuity, until: Array) -> Iterator[Array]:
        for leg in life.legs:
            if isinstance(leg, Waiver) and leg.premium is premium:
                yield Stays(life, leg).paid_by(np.arange(len(until)), until)
                yield self._waived_by_partner(life, leg, Stays.paid_by, until)


def _annuity(leg: Leg) -> Annuity:
    assert isinstance(leg, Annuity)
    return leg


def _due_by(life: Life, premium: Annuity, path: Indices, time: Array) -> Array:
    """Since issue, waived or not."""
    earlier = premium.due_before(life.status.state, life.course.start, life.status.duration)
    return earlier + Stays(life, premium).paid_by(path, time)
