"""A lump sum of the premiums that have fallen due so far.

How much has depends on a policy's whole past, but the value needs only its mean in each cell. So
the premiums are followed through the lattice in a second stage, as if they were policies: each
joins it when it falls due, moves as its own policy does, and is paid the lump sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Leg
from sojourn.core.valuation.machine import Machine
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
        at_nodes, between = self.premium.due_by(nodes), self.premium.due_by(counted_until)
        return np.stack(
            [np.append(0, at_nodes[1:] - between), np.append(between - at_nodes[:-1], 0)]
        )

    def _by_cell(self, by_node: Array, machine: Machine) -> Array:
        """`[node, 1, cell, 1, 1]`: those amounts, where the premium is due."""
        due = self.premium.per_year[self.lattice.layout.states.health[machine.state]]
        return np.outer(by_node, due)[:, None, :, None, None]

    def _joining(self, policies: Array) -> Array:
        machine = self.lattice.for_policies.machine
        joining = policies * self._by_cell(self._falling_due.sum(axis=0), machine)
        joining[0] += policies[0] * self.already_due
        return np.asarray(joining)

    def flows(self, crowd: Crowd) -> Flows:
        joining = self._joining(*self.lattice.policies_held(crowd))
        return Flows(self.edges, *self.lattice.for_policies.forward(0 * joining[0], 1, joining))

    def policies_held(self, crowd: Crowd) -> list[Array]:
        (policies,) = self.lattice.policies_held(crowd)
        joining = self._joining(policies)
        return [policies, self.lattice.for_policies.policies(0 * joining[0], joining)]

    def values_held(self, weights: Array) -> list[Array]:
        return self._values(weights, for_reserves=False)

    def _values(self, weights: Array, for_reserves: bool) -> list[Array]:
        """Of the premiums that are still to join, and of a unit that has."""
        passes = self.lattice.for_reserves if for_reserves else self.lattice.for_policies
        unit = passes.values(weights)
        joining = unit * self._by_cell(self._falling_due.sum(axis=0), passes.machine)
        return [passes.values(0 * weights, joining), unit]

    def reserves(self, weights: Array) -> Array:
        """For a policy that has missed no premium."""
        years, machine = self.lattice.year_starts, self.lattice.for_reserves.machine
        to_join, unit = self._values(weights[..., None], for_reserves=True)
        so_far = self.premium.due_by(self.edges[years])[:, None, None, None, None]
        joined = so_far + self._by_cell(self._falling_due[1, years], machine)
        return self.lattice.just_entered(enumerate(to_join[years] + joined * unit[years]))
