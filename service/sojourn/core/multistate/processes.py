"""The two readings of a model between its ages: moves at set moments, or at any moment.

Both give the same recursions. States are ordered with the `living` ones first.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.multistate.matrices import upper_blocks
from sojourn.core.multistate.steps import Steps


@dataclass(frozen=True)
class Chain:
    """At most one move in a step, made once `origin_share` of the step has passed.

    probabilities `[batch, step, living, state]`; widths `[step]`; origin_share `[batch, step]`.
    """

    probabilities: Array
    widths: Array
    origin_share: Array

    @property
    def _living(self) -> int:
        return int(self.probabilities.shape[-2])

    @property
    def _years_before(self) -> Array:
        return (self.widths * self.origin_share)[..., None, None]

    @property
    def _years_after(self) -> Array:
        return (self.widths * (1 - self.origin_share))[..., None, None]

    def table(self) -> tuple[Array, Array]:
        """P `[batch, step, living, state]` and years lived L `[batch, step, living, living]`."""
        moves = self.probabilities[..., : self._living]
        return self.probabilities, (
            self._years_before * np.eye(self._living) + self._years_after * moves
        )

    def moments(self, state: int) -> Steps:
        """Steps for [half the mean square; the mean] of the time in `state`."""
        living, states = self.probabilities.shape[-2:]
        years = (
            self._years_before * np.eye(living)[:, [state]]
            + self._years_after * np.eye(states)[state]
        )
        weighted = self.probabilities * years
        moves = self.probabilities[..., :living]
        gains = np.concatenate([(weighted * years).sum(-1) / 2, weighted.sum(-1)], axis=-1)
        return Steps(upper_blocks(moves, weighted[..., :living], moves), gains[..., None])

    def first_entry(self, state: int) -> Steps:
        """Steps for [the mean of wait times entering; the chance] of first entering `state`."""
        avoiding, entering = _taboo(self.probabilities, state)
        return Steps(
            upper_blocks(avoiding, avoiding * self.widths[:, None, None], avoiding),
            np.concatenate([self._years_before * entering, entering], axis=-2),
        )

    def entries(self) -> Steps:
        """Steps for the number of entries to every state."""
        return _entries(self.probabilities)


@dataclass(frozen=True)
class Flow:
    """Moves at any moment.

    `integrate` takes a function from generators `[batch, point, living, state]` to the rates of a
    linear system, and returns that system's steps.
    """

    integrate: Callable[[Callable[[Array], Steps]], Steps]

    def table(self) -> tuple[Array, Array]:
        """As `Chain.table`."""

        def system(generators: Array) -> Steps:
            living = generators.shape[-2]
            gains = generators.copy()
            gains[..., :living] = np.eye(living)
            return Steps(generators[..., :living], gains)

        moves, gains = self.integrate(system)
        living = moves.shape[-1]
        return np.concatenate([moves, gains[..., living:]], axis=-1), gains[..., :living]

    def moments(self, state: int) -> Steps:
        """As `Chain.moments`."""

        def system(generators: Array) -> Steps:
            living = generators.shape[-2]
            among_living = generators[..., :living]
            gains = np.zeros((*generators.shape[:2], 2 * living, 1))
            gains[..., living + state, 0] = 1
            in_state = np.diag(np.eye(living)[state])
            return Steps(upper_blocks(among_living, in_state, among_living), gains)

        return self.integrate(system)

    def first_entry(self, state: int) -> Steps:
        """As `Chain.first_entry`."""

        def system(generators: Array) -> Steps:
            avoiding, entering = _taboo(generators, state)
            identity = np.eye(generators.shape[-2])
            if state < len(identity):
                avoiding[..., state, state] = -1  # unused, but the closure must empty every state
            return Steps(
                upper_blocks(avoiding, identity, avoiding),
                np.concatenate([np.zeros_like(entering), entering], axis=-2),
            )

        return self.integrate(system)

    def entries(self) -> Steps:
        """As `Chain.entries`."""
        return self.integrate(_entries)


Process = Chain | Flow


def _taboo(matrices: Array, state: int) -> tuple[Array, Array]:
    """The moves among the living that keep out of `state`, and the moves into it."""
    living = matrices.shape[-2]
    others = (np.arange(living) != state).astype(float)
    return (
        matrices[..., :living] * np.outer(others, others),
        matrices[..., [state]] * others[:, None],
    )


def _entries(matrices: Array) -> Steps:
    living, states = matrices.shape[-2:]
    return Steps(matrices[..., :living], matrices * (1 - np.eye(living, states)))
