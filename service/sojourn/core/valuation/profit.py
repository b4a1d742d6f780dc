"""Measures of a stream of profits."""

import numpy as np

from sojourn.core.arrays import Array

_TRIAL_RATES = np.expm1(np.arange(-70, 241) / 100)  # from -50% to 1,000%
_HALVINGS = 50


def rates_of_return(profits: Array, times: Array) -> list[Array]:
    """For each row of `profits` `[batch, time]`: the rates at which it is worth nothing.

    A negative one is given only where there is no other, since far years then count for most.
    """

    def worth(rates: Array, own: Array) -> Array:
        forces = np.log1p(rates)[..., None]
        shift = np.where(forces < 0, times[-1], 0)  # so that nothing overflows
        return np.asarray((own * np.exp(-forces * (times - shift))).sum(axis=-1))

    signs = np.sign(np.stack([worth(np.array(rate), profits) for rate in _TRIAL_RATES], axis=1))
    member, place = np.nonzero((signs[:, :-1] != signs[:, 1:]) & (signs[:, :-1] != 0))
    low, high = _TRIAL_RATES[place], _TRIAL_RATES[place + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        beyond = np.sign(worth(middle, profits[member])) != signs[member, place]
        low = np.where(beyond, low, middle)
        high = np.where(beyond, middle, high)
    # Where gains come first, such a rate is one of borrowing, and a higher one is worse.
    invested = profits[np.arange(len(profits)), (profits != 0).argmax(axis=1)] < 0
    found = [high[(member == index) & invested[index]] for index in range(len(profits))]
    return [rates[rates >= 0] if (rates >= 0).any() else rates[-1:] for rates in found]


def payback(present_values: Array, times: Array, tolerance: Array) -> Array:
    """`[batch]`: the time from which their running total is never below 0 again; or else NaN."""
    short = np.cumsum(present_values, axis=1) < -tolerance[:, None]
    last_short = (short * np.arange(1, len(times) + 1)).max(axis=1)
    return np.asarray(np.append(times, np.nan)[last_short])
