"""What every method of valuing legs can do."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd


class Method(Protocol):
    @property
    def course(self) -> Course: ...

    @property
    def legs(self) -> Sequence[Leg]: ...

    @property
    def edges(self) -> Array:
        """Of its steps."""

    def flows(self, crowd: Crowd) -> Flows:
        """Follow the lives forward."""

    def reserves(self, weights: Array) -> Array:
        """`[batch, year, living]`, for `weights` `[batch, leg]`: at each policy year's start, for
        a state just entered, with nothing used."""

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        """For each of its stages, `[edge, batch, cell, column, level]`: those at some edges."""

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        """Likewise what is still to be paid to each, discounted to the course's start. A column
        is one set of the legs' `weights` `[batch, leg, column]`."""


def expected_values(policies: Sequence[Array], values: Sequence[Array]) -> Array:
    """`[batch, column, edge, column of values]`: what is still to be paid to the policies held.

    The two may come from different bases, if their methods divide policies alike.
    """
    stages = [
        np.einsum("nbckl,nbcvl->bknv", own, worth)
        for own, worth in zip(policies, values, strict=True)
    ]
    return np.asarray(np.sum(stages, axis=0))
