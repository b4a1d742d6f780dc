"""What a decomposition finds, in one array, so that one interval serves all its tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn.core.arrays import Array


def with_totals(parts: Array) -> Array:
    """`[..., source + 1, age + 1]`: the last of each is the sum of the rest."""
    parts = np.concatenate([parts, parts.sum(axis=-2, keepdims=True)], axis=-2)
    return np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1)


class Found(NamedTuple):
    sources: Sequence[str]
    ages: Array
    ends: Array
    """The two expectancies."""
    years: Array
    """As `with_totals` gives them."""
    interval: Mapping[str, Any]
    """Arrays like `years`."""
    included: Mapping[str, bool]
    """The sources of uncertainty."""
