"""Survey answers as distinct patterns, so that a fit's cost follows patterns and not people."""

from dataclasses import dataclass

import numpy as np

from sojourn.calculations.ageing.membership_fits.request import MembershipFitRequest
from sojourn.core.arrays import Array, Indices
from sojourn.errors import InvalidRequestError
from sojourn.limits import Limits
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.datasets import as_label

_MOST_LEVELS = 50
_RENUMBER_ABOVE = 2**50  # so that one more item cannot overflow a 64-bit pattern number


@dataclass(frozen=True)
class Answers:
    levels: dict[str, list[str]]
    """By item."""
    patterns: Array
    """`[pattern, level]`: 1 where it is the answer given."""
    weights: Array
    """`[pattern]`"""
    pattern_of: Indices
    """`[row]`"""

    @property
    def item_of(self) -> Indices:
        return np.repeat(
            np.arange(len(self.levels)), [len(levels) for levels in self.levels.values()]
        )

    @classmethod
    def of(cls, request: MembershipFitRequest, limits: Limits) -> "Answers":
        data, fixed = request.data, request.profiles
        columns = {n: column for n, column in data.further().items() if n not in request.outside}
        known = {item.name: item.levels for item in fixed.items} if fixed else {}
        if not columns or (fixed and not set(columns) <= set(known)):
            among = f", to items among {listing(known, 30)}" if fixed else ""
            raise InvalidRequestError(f"needs answers{among}", "/data/rows")
        levels = {}
        pattern_of = np.zeros(len(data.frame), dtype=np.intp)
        coded = []
        for item in known or columns:
            codes, values = (
                columns[item].factorize(sort=True)
                if item in columns
                else (np.full(len(pattern_of), -1), [])
            )
            seen = [as_label(value) or "" for value in values]
            levels[item] = known.get(item, seen)
            if not set(seen) <= set(levels[item]) or len(seen) > _MOST_LEVELS:
                wanted = (
                    f"among {listing(levels[item])}"
                    if fixed
                    else f"of at most {_MOST_LEVELS} levels"
                )
                raise InvalidRequestError(f"answers to {item!r} must be {wanted}", "/data/rows")
            coded.append(np.array([*map(levels[item].index, seen), -1], dtype=np.int16)[codes])
            # Each item is one more digit of the pattern's number, with 0 for no answer.
            pattern_of = pattern_of * (len(levels[item]) + 1) + coded[-1] + 1
            if pattern_of.max() > _RENUMBER_ABOVE:
                pattern_of = np.unique(pattern_of, return_inverse=True)[1]
        _, first, pattern_of = np.unique(pattern_of, return_index=True, return_inverse=True)
        limits.check(
            "max_cells", len(first) * sum(map(len, levels.values())), "cells of answers", "/data"
        )
        weights = (
            data.frame["weight"].to_numpy() if "weight" in data.frame else np.ones(len(pattern_of))
        )
        patterns = np.hstack(
            [
                codes[first, None] == np.arange(len(own))
                for codes, own in zip(coded, levels.values(), strict=True)
            ]
        )
        weights = np.where(patterns.sum(axis=1)[pattern_of] > 0, weights, 0)
        if not (weights >= 0).all() or not weights.any():
            raise InvalidRequestError(
                "a weight is missing or negative, or all are zero",
                f"/data/rows/{int((weights >= 0).argmin())}",
            )
        totals = np.bincount(pattern_of, weights).astype(float)
        return cls(levels, patterns.astype(float), totals, pattern_of)
