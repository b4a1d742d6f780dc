"""What is left of a lifetime pool, as levels down which each payment moves a policy."""

from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Indices, ratio
from sojourn.core.valuation.terms import Pool

FINE = 240
"""About how many levels there are where states drain the pool at rates that no few levels share."""

_MOST_DIVISIONS = 200
_WHOLE = 1e-9  # of a level
_SLIVER = 1e-6  # a share of policies too small to be worth a move of its own
_CURVATURE = np.array(
    [[1.0, -2, 1, 0], [0, 1, -2, 1]]
)  # over the lower three levels, and the upper


@dataclass(frozen=True, eq=False)
class PoolLevels:
    count: int
    spacing: float
    """Years of full benefit between levels. The lowest is a pool that is spent."""
    per_payment: Array
    """`[policy state]`: the levels that one payment uses."""
    surviving: Array | None = None
    """`[policy state, level]`: the share of policies that outlast a payment, if a spent pool ends
    them."""
    round_up: bool = False
    smooth: bool = False
    """Whether values curve smoothly from level to level, as they do for a continuous payment."""

    @classmethod
    def none(cls, states: int) -> "PoolLevels":
        return cls(1, 1.0, np.zeros(states))

    @classmethod
    def of(
        cls, years: float, uses: Array, on_dates: bool, ending: bool, fewest: int = 1
    ) -> "PoolLevels":
        """One payment in each state takes `uses` of the `years`; if `ending`, the last ends the
        policy. The largest payment uses at least the `fewest` levels."""
        finest = max(int(np.ceil(FINE * uses.max() / years)), 2, fewest)
        for divisions in range(fewest, min(finest, _MOST_DIVISIONS) + 1):
            per_payment = uses / uses.max() * divisions
            if np.abs(per_payment - np.rint(per_payment)).max() < _WHOLE:
                break
        spacing = uses.max() / divisions
        count = int(np.ceil(years / spacing - _WHOLE)) + 1
        smooth = divisions == 1 and not on_dates
        if not ending:
            return cls(count, spacing, per_payment, smooth=smooth)
        payments_left = ratio(np.arange(count, dtype=float), per_payment[:, None], np.inf)
        # A continuous payment at a node lasts until half a step after it.
        surviving = payments_left > 1 + _WHOLE if on_dates else np.clip(payments_left - 0.5, 0, 1)
        return cls(count, spacing, per_payment, surviving.astype(float), on_dates, smooth)

    @property
    def share_met(self) -> Array:
        """`[policy state, level]`: of a payment."""
        return Pool.share_met(np.arange(self.count, dtype=float), self.per_payment[:, None])

    @property
    def years(self) -> Array:
        """`[level]`: what is left."""
        return np.arange(self.count) * self.spacing

    def drops(self, state: int) -> list[tuple[int, float]]:
        """The whole numbers of levels by which a payment lowers policies, and the share of each."""
        if not self.per_payment[state]:
            return []
        whole, part = divmod(min(self.per_payment[state] + _WHOLE, self.count), 1)
        if part < _SLIVER:
            return [(int(whole), 1.0)]
        return [(int(whole), 1 - part), (int(whole) + 1, part)]

    def around(self, years: Array, variance: Array | float = 0) -> tuple[Indices, Array]:
        """`[..., 4]`: the levels, and their weights, that stand for this much being left.

        Splitting an amount between two levels gives it a variance, which biases a curved value. The
        outer weights cancel that, and a further `variance`, in levels squared.
        """
        level: Array = np.minimum(years / self.spacing, self.count - 1)
        if self.round_up:
            level = np.ceil(level - _WHOLE)
        first = np.maximum(np.minimum(level.astype(np.intp) - 1, self.count - 4), 0)
        places = np.arange(4)
        offset = (level - first)[..., None]
        weights = np.maximum(1 - np.abs(places - offset), 0)
        if self.smooth and self.count >= 4:
            part, upper = level % 1, np.minimum(np.maximum(offset - 1, 0), 1)
            total = np.asarray(part * (1 - part) + variance)[..., None]
            weights = weights - total / 2 * ((1 - upper) * _CURVATURE[0] + upper * _CURVATURE[1])
        return np.minimum(first[..., None] + places, self.count - 1), weights


def never_negative(flows: Array) -> Array:
    """`[..., year]`. A pool's outer weights may leave a negative trace in the year after it runs
    out, which belongs to the year before."""
    if (flows >= 0).all():
        return flows
    remaining = np.maximum.accumulate(np.maximum(np.cumsum(flows[..., ::-1], axis=-1), 0), axis=-1)
    return np.diff(remaining, axis=-1, prepend=0)[..., ::-1]
