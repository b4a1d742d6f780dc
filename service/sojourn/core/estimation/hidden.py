"""The likelihood where interviews may misclassify states (Jackson et al. 2003).

Its own parameters are the log odds of each error against being seen rightly, and then those of
each true first state against the first of them.
"""

from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, ratio
from sojourn.core.estimation.intervals import Segments, Veil, forward_backward
from sojourn.core.estimation.propagation import Moves


@dataclass(frozen=True)
class HiddenStates:
    errors: Moves
    """From a true state to the one seen, for the errors that are estimated."""
    known_errors: Array
    """`[true, seen]`: the chances of the others."""
    shown: Array
    """`[seen, sighting]`: 1 for the states that each distinct sighting names."""
    trusted: Mask
    """`[sighting]`: whether it is of the true state."""
    at_end: Indices
    """`[piece]`: the sighting."""
    at_start: Indices
    """`[segment]`: the sighting at a first visit whose state is hidden too; else -1."""
    first_states: Indices
    """Those whose shares at first visits are estimated."""
    first_shares: Array
    """`[state]`: the shares where they are not."""

    @property
    def size(self) -> int:
        return len(self.errors.origins) + len(self.first_states[1:])

    def chances(self, log_odds: Array) -> tuple[Array, Array]:
        """`[true, seen]`, and the slopes of that `[error, true, seen]` in the log odds."""
        true = self.errors.origins
        seen = self.errors.targets
        count = len(self.errors.origins)
        odds = np.eye(self.errors.states)
        odds[true, seen] = np.exp(np.clip(log_odds[:count], -200, 200))
        shares = odds / odds.sum(axis=1, keepdims=True)
        free = shares * (1 - self.known_errors.sum(axis=1, keepdims=True))
        slopes = np.zeros((count, *odds.shape))
        own = np.eye(self.errors.states)[seen] - shares[true, seen, None]
        slopes[np.arange(count), true] = free[true] * own
        return free + self.known_errors, slopes

    def shares(self, log_odds: Array) -> Array:
        """`[state]`: of the true states at first visits."""
        if not len(self.first_states):
            return self.first_shares
        odds = np.zeros(self.errors.states)
        own = np.append(0, log_odds[len(self.errors.origins) :])
        odds[self.first_states] = np.exp(own - own.max())
        return np.asarray(odds / odds.sum())

    def likelihood(
        self, moves: Moves, segments: Segments, log_rates: Array, log_odds: Array, cap: float
    ) -> tuple[Array, Array, Array]:
        """Each segment's log likelihood, its gradient `[transition, piece]` in the log rates, and
        that `[parameter, segment]` in the log odds."""
        errors, slopes = self.chances(log_odds)
        chances = np.where(self.trusted, self.shown, errors @ self.shown)
        log_slopes = ratio(slopes @ self.shown * ~self.trusted, chances, 0)
        shares = self.shares(log_odds)
        first = self.at_start >= 0
        starts = np.eye(moves.states)[:, segments.start]
        starts[:, first] = shares[:, None] * chances[:, self.at_start[first]]
        at_ends = chances[:, self.at_end]
        veil = Veil(starts, at_ends, np.empty(starts.shape), np.empty(at_ends.shape))
        logs, gradient = forward_backward(moves, segments, log_rates, cap, veil)

        # An error's chance enters only where its true state was the person's.
        true = self.errors.origins
        by_sighting = log_slopes[np.arange(len(true)), true]
        at_pieces = by_sighting[:, self.at_end] * veil.ended_in[true]
        in_errors = np.add.reduceat(at_pieces, segments.first_piece, axis=1)
        in_errors += by_sighting[:, self.at_start] * veil.started_in[true] * first
        others = self.first_states[1:]
        in_shares = (veil.started_in[others] - shares[others, None]) * first
        return logs, gradient, np.vstack([in_errors, in_shares])
