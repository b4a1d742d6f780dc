"""What is left of a lifetime pool, on a grid that payments move along from node to node."""

from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Indices, ratio

_FINE = 240  # levels, where states drain the pool at rates that no coarse grid shares


@dataclass(frozen=True)
class PoolGrid:
    levels: int
    spacing: float
    lumps: Array
    """`[living]`: the levels that one payment uses."""
    surviving: Array | None = None
    """`[living, level]`: the share of policies that outlast a payment, if a spent pool ends
    them."""
    round_up: bool = False
    smooth: bool = False
    """Whether values curve smoothly from level to level, as they do for a continuous payment."""

    @property
    def available(self) -> Array:
        """`[living, level]`: the share of a payment that the pool can meet."""
        return np.minimum(ratio(np.arange(self.levels, dtype=float), self.lumps[:, None], 1), 1)

    def level_of(self, years: Array | float) -> Array:
        level: Array = np.minimum(years / self.spacing, self.levels - 1)
        return np.ceil(level - 1e-9) if self.round_up else level

    def around(self, years: Array, blur: Array | float = 0) -> tuple[Indices, Array]:
        """`[..., 4]`: the levels, and their weights, that stand for this much being left.

        Splitting an amount between two levels gives it a variance, which biases a curved value. The
        outer weights cancel that variance, and a further `blur`, in levels squared.
        """
        level = self.level_of(years)
        first = np.clip(level.astype(np.intp) - 1, 0, max(self.levels - 4, 0))
        places, offset = np.arange(4), (level - first)[..., None]
        weights = np.maximum(1 - np.abs(places - offset), 0)
        if self.smooth and self.levels >= 4:
            variance = np.asarray(level % 1 * (1 - level % 1) + blur)[..., None]
            upper = np.clip(offset - 1, 0, 1)
            curvature = (1 - upper) * np.array([1, -2, 1, 0]) + upper * np.array([0, 1, -2, 1])
            weights = weights - variance / 2 * curvature
        return np.minimum(first[..., None] + places, self.levels - 1), weights

    def holding(self, years: float, blur: Array) -> Array:
        """`[..., level]`: the weights of `around`, for each `blur`."""
        levels, weights = self.around(np.full(blur.shape, years), blur)
        return np.asarray((weights[..., None] * (levels[..., None] == range(self.levels))).sum(-2))

    def _shifts(self, state: int) -> list[tuple[int, float]]:
        whole, part = divmod(min(self.lumps[state] + 1e-9, self.levels), 1)
        return (
            [(int(whole), 1.0)] if part < 1e-6 else [(int(whole), 1 - part), (int(whole) + 1, part)]
        )

    def values_before(self, after: Array, state: int) -> Array:
        """Values `[..., level]` just before a payment, from those just after it."""
        before = np.zeros(after.shape)
        for shift, weight in self._shifts(state):
            weighted = after if weight == 1 else weight * after
            before[..., shift:] += weighted[..., : self.levels - shift]
            before[..., :shift] += weighted[..., :1]
        return before if self.surviving is None else before * self.surviving[state]

    def people_after(self, before: Array, state: int) -> Array:
        """People `[..., level]` just after a payment: the transpose of `values_before`."""
        before = before if self.surviving is None else before * self.surviving[state]
        after = np.zeros(before.shape)
        for shift, weight in self._shifts(state):
            weighted = before if weight == 1 else weight * before
            after[..., : self.levels - shift] += weighted[..., shift:]
            after[..., 0] += weighted[..., 0] if shift == 1 else weighted[..., :shift].sum(axis=-1)
        return after


def no_pool(living: int) -> PoolGrid:
    return PoolGrid(1, 1.0, np.zeros(living))


def pool_grid(years: float, uses: Array, on_dates: bool, ending: bool) -> PoolGrid:
    """One payment in a state takes `uses` of the `years`; if `ending`, the last ends the policy."""
    finest = max(int(np.ceil(_FINE * uses.max() / years)), 2)
    for divisions in range(1, min(finest, 200) + 1):
        lumps = uses / uses.max() * divisions
        if np.abs(lumps - np.rint(lumps)).max() < 1e-9:
            break
    spacing = uses.max() / divisions
    levels = int(np.ceil(years / spacing - 1e-9)) + 1
    smooth = divisions == 1 and not on_dates
    if not ending:
        return PoolGrid(levels, spacing, lumps, smooth=smooth)
    payments_left = ratio(np.arange(levels, dtype=float), lumps[:, None], np.inf)
    # A continuous payment at a node lasts until half a step after it.
    surviving = payments_left > 1 + 1e-9 if on_dates else np.clip(payments_left - 0.5, 0, 1)
    return PoolGrid(levels, spacing, lumps, surviving.astype(float), on_dates, smooth)
