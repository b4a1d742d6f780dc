"""A lump sum of the premiums that have fallen due so far.

How much has depends on a policy's whole past, but the value needs only its mean in each cell. So
the premiums are followed through the lattice in a second stage, as if they were policies: each
joins it when it falls due, moves as its own policy does, and is paid the lump sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.pass_inputs import InCells
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd


@dataclass(frozen=True, eq=False)
class ReturnedPremiums:
    lattice: Lattice
    """Of the lump sum alone."""
    premium: Annuity
    already_due: float
    """At the course's start."""

    @property
    def course(self) -> Course:
        return self.lattice.course

    @property
    def legs(self) -> Sequence[Leg]:
        return self.lattice.legs

    @property
    def edges(self) -> Array:
        return self.lattice.nodes

    @cached_property
    def _falling_due(self) -> Array:
        """`[2, node]`: what joins at each node for the time up to it, and from it on."""
        nodes = self.edges
        counted_until = (nodes[:-1] + nodes[1:]) / 2
        if self.legs[0].on_dates:
            # A lapse on an anniversary comes before that node, and after all of the year's premium.
            anniversary = self.legs[0].dates.due(nodes[1:])
            counted_until = np.where(anniversary, nodes[1:], counted_until)
        at_nodes = self.premium.due_by(nodes)
        between = self.premium.due_by(counted_until)
        return np.stack(
            [np.append(0, at_nodes[1:] - between), np.append(between - at_nodes[:-1], 0)]
        )

    def _by_cell(self, by_node: Array, machine: Machine) -> Array:
        """`[node, 1, cell, 1, 1]`: those amounts, where the premium is due."""
        due = self.premium.per_year[self.lattice.layout.states.health[machine.state]]
        return np.outer(by_node, due)[:, None, :, None, None]

    def _joining(self, by_node: Array, machine: Machine) -> InCells:
        """Policies, or values, times the premium that falls due in each cell at each node."""
        due = self._by_cell(self._falling_due.sum(axis=0), machine)
        return InCells(np.arange(len(machine.state)), by_node * due)

    def _premiums(self, crowd: Crowd) -> tuple[Array, InCells]:
        """The policies at every node, and the premiums that join there."""
        (policies,) = self.lattice.policies_held(crowd, np.arange(len(self.edges)))
        joining = self._joining(policies, self.lattice.for_policies.machine)
        joining.amounts[0] += policies[0] * self.already_due
        return policies, joining

    def flows(self, crowd: Crowd) -> Flows:
        return Flows(self.edges, *self.lattice.for_policies.forward(self._premiums(crowd)[1], 1))

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        policies, joining = self._premiums(crowd)
        return [policies[at], self.lattice.for_policies.policies(joining, at)]

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        return self._values(self.lattice.for_policies, weights, at)

    def _values(self, passes: Passes, weights: Array, at: Indices) -> list[Array]:
        """Of the premiums that are still to join, and of a unit that has."""
        unit = passes.values(weights, np.arange(len(self.edges)))
        further = self._joining(unit, passes.machine)
        return [passes.values(0 * weights, at, further=further), unit[at]]

    def reserves(self, weights: Array) -> Array:
        """For a policy that has missed no premium."""
        years, passes = self.lattice.year_starts, self.lattice.for_reserves
        to_join, unit = self._values(passes, weights[..., None], years)
        so_far = self.premium.due_by(self.edges[years])[:, None, None, None, None]
        joined = so_far + self._by_cell(self._falling_due[1, years], passes.machine)
        return self.lattice.just_entered(enumerate(to_join + joined * unit))
