"""What a contract pays along simulated paths, for one life or for a couple."""

from collections.abc import Callable, Sequence

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.legs import Annuity, Leg
from sojourn.core.valuation.path_payments import Entries, Life, Stays
from sojourn.core.valuation.path_pools import PathPool


class PathValues:
    def __init__(self, lives: Sequence[Life], joint_waiver: bool):
        """The lives share their pools. With a `joint_waiver`, a claim waives both premiums."""
        self.lives, self.joint_waiver = lives, joint_waiver
        legs = lives[0].legs
        paths = len(lives[0].paths.lapsed)
        self._values = np.zeros((paths, len(legs)))
        self.ended = np.full(paths, np.inf)
        """When a spent pool ended each policy."""
        self.exhausted: Mask = np.zeros(paths, dtype=bool)
        """Whether any pool was spent."""

        self._pools: dict[int, PathPool] = {}
        pools = {index: leg.pool for index, leg in enumerate(legs) if leg.pool}
        for index, pool in sorted(pools.items(), key=lambda item: not item[1].ends_policy):
            streams = [Stays(life, _annuity(life.legs[index])) for life in lives]
            self._pools[index] = PathPool(pool, lives, streams)
            self._values[:, index], spent = self._pools[index].values(self.ended)
            self.exhausted |= np.isfinite(spent)
            if pool.ends_policy:
                self.ended = spent

        self._by_premium: list[tuple[int, Callable[[float], Array]]] = []
        for life in lives:
            for index, leg in enumerate(life.legs):
                own = np.zeros(1) if index in pools else leg.simulated(self, life)
                if callable(own):
                    self._by_premium.append((index, own))
                else:
                    self._values[:, index] += own

    def at(self, premium: float) -> Array:
        """`[path, leg]`: present values, given the premium that is solved for."""
        values = self._values.copy() if self._by_premium else self._values
        for index, value in self._by_premium:
            values[:, index] += value(premium)
        return values

    @property
    def years_in_care(self) -> Array:
        """While the policy is in force."""
        in_care = np.zeros(len(self.ended))
        for life in self.lives:
            path, state, start, end, _ = life.paths.in_force
            years = np.maximum(np.minimum(end, self.ended[path]) - start, 0) * life.care[state]
            in_care += np.bincount(path, years, len(in_care))
        return in_care

    def pool_of(self, life: Life, leg: Leg) -> PathPool | None:
        return self._pools.get(life.legs.index(leg)) if leg in life.legs else None

    def of_stays(self, life: Life, leg: Annuity) -> Array:
        return Stays(life, leg).value(self.ended)

    def entries(self, life: Life, leg: Leg, path: Indices, time: Array) -> Entries:
        """Of a leg that is paid on some events."""
        entries = Entries.of(life, leg, path, time)
        if not (leg.reads and leg.reads.pool and (pool := self.pool_of(life, leg.reads))):
            return entries
        left = pool.left(entries.path, entries.time)
        return entries._replace(worth=entries.worth * leg.reads.pool.share_left(left))


def _annuity(leg: Leg) -> Annuity:
    assert isinstance(leg, Annuity)
    return leg
