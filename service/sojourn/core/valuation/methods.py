"""What every method of valuing legs can do."""

from collections.abc import Sequence

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.legs import Annuity, Leg
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd


class Method:
    course: Course
    legs: Sequence[Leg]
    edges: Array
    """Of its steps."""

    @property
    def width(self) -> int | None:
        """How many values one life has at an edge, if it follows claims through many cells."""
        return None

    @property
    def room(self) -> float:
        """The years of pool that it has made room for, where that depends on the premium."""
        return 0.0

    def at(self, premium: Array, room: float) -> "Method":
        """With the premium `[batch]` that is solved for, and with at least so much `room`."""
        return self

    def flows(self, crowd: Crowd) -> Flows:
        """Follow the lives forward."""
        raise NotImplementedError

    def totals(self, crowd: Crowd) -> Array | None:
        """`[batch, leg]`: the sums of `flows`, if they are quicker to have than the flows."""
        return None

    def reserves(self, weights: Array) -> Array:
        """`[batch, year, living]`, for `weights` `[batch, leg]`: at each policy year's start, for
        a state just entered, with nothing used."""
        raise NotImplementedError

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        """For each of its stages, `[edge, batch, cell, column, level]`: those at some edges."""
        raise NotImplementedError

    def occupancy(self, crowd: Crowd, at: Indices) -> Array | None:
        """`[batch, edge, living]`, if it follows every policy."""
        return None

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        """Likewise what is still to be paid to each, discounted to the course's start. A column
        is one set of the legs' `weights` `[batch, leg, column]`."""
        raise NotImplementedError

    def counting(self, course: Course) -> "Method":
        """The same on a course that follows fewer moves."""
        raise NotImplementedError

    def open_claims(self, leg: Leg, held: Sequence[Array], at: Indices) -> Array:
        """`[batch, column, edge]`: what one of its legs will still pay on the claims that are open,
        among the policies `held`. Each claim is followed until it ends."""
        assert isinstance(leg, Annuity)
        claim = leg.claim.states
        within = self.counting(self.course.counting(claim[:, None] == claim))
        alone = np.array([[[own is leg] for own in self.legs]] * self.course.size, float)
        return expected_values(held[:1], within.values_held(alone, at))[..., 0]


def expected_values(policies: Sequence[Array], values: Sequence[Array]) -> Array:
    """`[batch, column, edge, column of values]`: what is still to be paid to the policies held.

    The two may come from different bases, if their methods divide policies alike.
    """
    stages = [
        np.einsum("nbckl,nbcvl->bknv", own, worth)
        for own, worth in zip(policies, values, strict=True)
    ]
    return np.asarray(np.sum(stages, axis=0))
