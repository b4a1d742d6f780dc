"""The states of a policy: its holder's health, and whether their claim is covered."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.terms import ClaimTerms


@dataclass(frozen=True, eq=False)
class PolicyStates:
    """The living states, and then a second copy of each claim state, for claims not covered.

    Only a waiting period, or a benefit that runs off, needs such copies.
    """

    health_clocks: Indices
    """`[living]`: states with one number share a duration clock; -1 is no clock."""
    terms: ClaimTerms | None
    """Those that decide which claims are covered."""

    @cached_property
    def _copied(self) -> Mask:
        if self.terms is None or self.terms.covers_all:
            return np.zeros(len(self.health_clocks), dtype=bool)
        return self.terms.states

    @cached_property
    def health(self) -> Indices:
        """`[policy state]`: the living state."""
        return np.append(np.arange(len(self._copied)), np.flatnonzero(self._copied))

    @cached_property
    def covered(self) -> Mask:
        return np.arange(len(self.health)) < len(self._copied)

    @cached_property
    def clocks(self) -> Indices:
        return self.health_clocks[self.health]

    @cached_property
    def same_clock(self) -> Mask:
        """`[from, to]`: whether a move leaves the clock running."""
        return np.asarray(self.clocks[:, None] == self.clocks)

    @property
    def signature(self) -> Hashable:
        """Equal where the same lives move alike between them."""
        cover = self.terms and (self.terms.waiting, self.terms.cover_ends)
        return self.same_clock.tobytes(), self._copied.tobytes(), cover

    def if_covered(self, by_health: Array) -> Array:
        """Values `[policy state]`, with nothing for claims that are not covered."""
        return np.asarray(by_health[self.health] * self.covered)

    def entered(self, health: Indices, times: Array) -> Indices:
        """The policy states of those who entered these living states at these times."""
        if self.terms is None or self.covered.all():
            return np.broadcast_to(health, np.broadcast_shapes(health.shape, times.shape))
        copies = len(self._copied) + np.cumsum(self._copied) - 1
        return np.where(self._copied[health] & ~self.terms.covers(times), copies[health], health)

    def covered_shares(self, edges: Array) -> Array:
        """`[step]`: of the claims that begin in each step."""
        if self.terms is None:
            return np.ones(len(edges) - 1)
        return self.terms.covered_share(edges[:-1], edges[1:])

    def rates(self, between_living: Array, covered_shares: Array) -> Array:
        """Rates `[kind, band, from, to]` between policy states. A new claim is covered with its
        kind's share, and stays as it began."""
        if self.covered.all():
            return between_living
        claim, covered = self._copied[self.health], self.covered
        beginning = np.where(covered, covered_shares[:, None], 1 - covered_shares[:, None])
        into_claim = np.where(claim[:, None], covered[:, None] == covered, beginning[:, None])
        routes = np.where(claim, into_claim, 1)[:, None]
        return np.asarray(between_living[..., self.health[:, None], self.health] * routes)


class Crowd(NamedTuple):
    """Policies at a course's start, gathered into columns that are each followed as one."""

    state: Indices
    """`[policy]`"""
    duration: Array
    pool_used: Array
    served: Array
    entered: Array
    """When each entered its state, in years since its own issue."""
    shape: tuple[int, int]
    """The members of the batch, or 1 if they all hold the same policies; and the columns."""
    columns: Indices
    """`[policy, entry]`: the flat members and columns that it is in."""
    weights: Array

    @classmethod
    def of_one(cls, status: Status, time: float) -> "Crowd":
        state, duration, pool_used, served = (np.array([part]) for part in status[:4])
        one = np.ones((1, 1), dtype=np.intp)
        return cls(state, duration, pool_used, served, time - duration, (1, 1), one - 1, one * 1.0)

    @property
    def key(self) -> Hashable:
        return tuple(np.asarray(part).tobytes() for part in self)

    def spread(self, places: Indices, shares: Array, size: int) -> Array:
        """`[batch, column, place]`, for policies at `places` `[policy, ...]` in `shares`."""
        shares = np.broadcast_to(shares, places.shape).reshape(len(places), -1)
        places = places.reshape(shares.shape)
        totals = np.zeros(self.shape[0] * self.shape[1] * size)
        for columns, weights in zip(self.columns.T, self.weights.T, strict=True):
            cells = columns[:, None] * size + places
            totals += np.bincount(cells.ravel(), (weights[:, None] * shares).ravel(), len(totals))
        return totals.reshape(*self.shape, size)
