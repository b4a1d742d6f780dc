"""The claim clock: how long ago each life's clock started, as a set of slots.

Those who start a clock in one step form a cohort, which moves on one slot at each step. It is split
into parts wherever a claim's payments would start or stop between its members. Each part is then
wholly paid or wholly unpaid at every node, so that no period is rounded to the grid. A clock too
old for any term or rate to tell apart has settled, and is in the last slot. Where rates depend on
the age at onset, there is a settled slot for each.

A clock that started at a known moment has slots of its own, and stays in them. A continuous payment
to it is sampled at an offset from each node, spread evenly over a step and split in the same way.
These give the policy's own value, and the reserve of a claim just begun at each year's start.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, interval_of, overlap, ratio
from sojourn.core.valuation.legs import Annuity
from sojourn.core.valuation.terms import SAME_DATE, ClaimTerms, Dates

LONG_AGO = -1e4
_NO_SPREAD = 1e-12
_SLOWEST_EXIT = 1e-9  # a year; it keeps the shares of a cohort that nobody leaves from being 0 / 0


class KnownStart(NamedTuple):
    """The slots of a clock that started at a known moment, and its share in each."""

    slots: Indices
    shares: Array


@dataclass(frozen=True, eq=False)
class Clocks:
    nodes: Array
    step: float
    part_edges: Array
    """The durations, at the end of their first step, between which a cohort is split."""
    halved: bool
    """Whether each part is split once more, to show how values slope within it."""
    cohorts: int
    """Their parts fill the first slots, youngest first."""
    to_come: int
    """1 if the first cohort is that of the coming step, which fares until then as a clock just
    started does; or else 0. It stands for the clocks that start just after a node."""
    earliest: Array
    """`[node, slot]`: when the first of the slot's members started their clock."""
    latest: Array
    offsets: Array
    """`[2, slot]`: the range of a known start's offsets; empty for other slots."""
    delays: Array
    """`[slot]`: the lifetime elimination that a known start's claim had still to serve."""
    following: Indices
    """`[slot]`: where a clock that keeps running is one step later."""
    handed_over: Mask
    """`[step, slot]`: where it settles instead, since a later year's claim needs the slot."""
    onsets: Array
    """The times from which clocks have other rates, as in a course."""
    policy: KnownStart | None
    fresh: Sequence[KnownStart]
    """A clock just started, at each year's start."""
    name: object = field(default_factory=object)
    """Stands for them in a key, without keeping them alive."""

    def up_to(self, steps: int) -> "Clocks":
        """Over the first steps alone. No year starts after the last, so none takes any slots."""
        by_node = {name: vars(self)[name][: steps + 1] for name in ("nodes", "earliest", "latest")}
        handed_over = self.handed_over[:steps].copy()
        handed_over[-1] = False
        return replace(self, handed_over=handed_over, **by_node)

    @property
    def settled(self) -> int:
        return len(self.following) - 1

    @property
    def all_settled(self) -> Indices:
        """`[onset]`"""
        return np.arange(len(self.following))[-len(self.onsets) :]

    def onset_between(self, earliest: Array, latest: Array) -> Array:
        """The place among `onsets` of clocks that started evenly between two times. It is a
        fraction where they lie on both sides of one."""
        place = interval_of(self.onsets, latest - SAME_DATE * (latest > earliest))
        before = ratio(self.onsets[place] - earliest, latest - earliest, 0)
        return np.round(place - np.clip(before, 0, 1) * (place > 0), 6)

    @cached_property
    def onset(self) -> Array:
        """`[step, slot]`: the same for each slot."""
        places = self.onset_between(self.earliest[:-1], self.latest[:-1])
        places[:, self.all_settled] = np.arange(len(self.onsets))
        return places

    @property
    def newest(self) -> Indices:
        """The slots of those who started a clock in the step just ended."""
        parts = len(self.part_edges) - 1
        return np.arange(parts) + self.to_come * parts if self.cohorts else np.array([self.settled])

    @property
    def cohort_edges(self) -> Array:
        """The durations between which the cohorts' slots lie."""
        starts = np.add.outer(np.arange(self.cohorts) * self.step, self.part_edges[:-1])
        oldest = (self.cohorts - self.to_come) * self.step
        return np.append(starts - self.to_come * self.step, oldest)

    @property
    def known(self) -> Mask:
        """`[slot]`: whether it is a known start's."""
        return np.asarray(self.offsets[1] > self.offsets[0])

    def younger_than(self, memory: float) -> Mask:
        """`[slot]`: the cohorts' slots that a clock with only this memory needs."""
        cohorts = cohort_count(self.nodes, self.step, memory, self.to_come)
        return np.arange(len(self.following)) < cohorts * (len(self.part_edges) - 1)

    def newest_shares(self, exit_rates: Array, widths: Array) -> Array:
        """`[kind, part, state]`: how a new cohort divides, given the rates at which it thins."""
        if len(self.newest) == 1:
            return np.ones((len(widths), 1, exit_rates.shape[-1]))
        edges = np.minimum(self.part_edges, widths[:, None])[:, :, None]
        gone = -np.expm1(-np.maximum(exit_rates, _SLOWEST_EXIT)[:, None] * edges)
        return np.asarray((gone[:, 1:] - gone[:, :-1]) / gone[:, -1:])

    def paid_shares(self, legs: Sequence[Annuity]) -> Iterator[Array]:
        """Each leg's share of a period's payment in each `[2, node, slot]`: for the time up to the
        node, and for the time from it on."""
        in_window: dict[Hashable, Array] = {}
        for leg in legs:
            assert leg.claim_terms is not None
            if (key := (leg.claim_terms.turning_points, leg.dates.timing)) not in in_window:
                in_window[key] = self._in_window(leg.claim_terms, leg.dates)
            shares = np.zeros((2, *self.latest.shape))
            if leg.dates.timing == "arrears":
                shares[0, 1:] = (in_window[key] * leg.dates.due(self.nodes)[:, None])[1:]
            elif leg.dates.timing == "advance":
                shares[1, :-1] = (in_window[key] * leg.dates.due(self.nodes)[:, None])[:-1]
            else:
                middles = (self.nodes[:-1] + self.nodes[1:]) / 2
                bounds = np.concatenate([self.nodes[:1], middles, self.nodes[-1:]])
                shares[0] = self._half(leg, in_window[key], bounds[:-1], self.nodes)
                shares[1] = self._half(leg, in_window[key], self.nodes, bounds[1:])
            yield shares

    def _in_window(self, terms: ClaimTerms, dates: Dates) -> Array:
        """`[node, slot]`: the share of a slot whose claims are being paid at the node."""
        nodes = self.nodes[:, None]
        (opens, closes) = terms.paid_window(self.latest + self.delays)
        spread = self.latest - self.earliest
        moment = dates.covered_moment(nodes)
        return np.where(
            spread > _NO_SPREAD,
            overlap(nodes, nodes + spread, opens, closes) / np.maximum(spread, _NO_SPREAD),
            (opens < moment) & (moment < closes),
        )

    def _half(self, leg: Annuity, in_window: Array, first: Array, last: Array) -> Array:
        """A continuous payment's share for the half steps from `first` to `last`."""
        opens, closes = leg.dates.running(first, last)
        half = in_window * (np.maximum(closes - opens, 0) / self.step)[:, None]
        low, high = self.offsets
        if (known := self.known).any():
            starts = self.latest[:, known] + self.delays[known]
            opens, closes = leg.paid_stretch(first[:, None], last[:, None], starts)
            nodes = self.nodes[:, None]
            sampled = overlap(nodes + low[known], nodes + high[known], opens, closes)
            half[:, known] = sampled / (high - low)[known]
        return np.asarray(half)


def cohort_count(nodes: Array, step: float, memory: float, to_come: int) -> int:
    uneven = min(nodes[1] - nodes[0], nodes[-1] - nodes[-2]) < step - SAME_DATE
    return int(np.ceil(memory / step - INSTANT)) + int(uneven) + to_come if memory else 0
