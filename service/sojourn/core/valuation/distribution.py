"""Summaries of a simulated sample, each with its standard error."""

import numpy as np

from sojourn.core.arrays import Array


def mean(samples: Array) -> tuple[Array, Array]:
    """Of `[quantity, path]`."""
    return samples.mean(axis=-1), samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])


def quantiles(samples: Array, levels: Array) -> tuple[Array, Array]:
    """`[quantity, level]`. The error is from the order statistics two binomial errors away."""
    reach = 2 * np.sqrt(levels * (1 - levels) / samples.shape[-1])
    around = np.clip([levels - reach, levels, levels + reach], 0, 1)
    low, middle, high = np.quantile(samples, around, axis=-1).swapaxes(-2, -1)
    return middle, (high - low) / 4


def tail_mean(samples: Array, level: float) -> tuple[Array, Array]:
    """The mean of the worst 1 - level of the paths: the quantile plus the scaled mean excess."""
    threshold = np.quantile(samples, level, axis=-1, keepdims=True, method="inverted_cdf")
    return mean(threshold + np.maximum(samples - threshold, 0) / (1 - level))
