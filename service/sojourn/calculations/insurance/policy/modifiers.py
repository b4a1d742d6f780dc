"""What a basis does to its model's rates: selection, termination and further factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.core.arrays import Array, Mask, interval_of, ratio
from sojourn.core.multistate.matrices import with_row_sums
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import chosen_transitions
from sojourn.parameters.compiled.schedule import Schedule
from sojourn.parameters.types.basis import Assumptions
from sojourn.parameters.types.rate_factors import LAPSE, Scale


@dataclass(frozen=True)
class Modifiers:
    """Generators are `[..., from, to]`, and points broadcast against their leading axes."""

    basis: Assumptions
    schedule: Schedule

    @cached_property
    def selection(self) -> Array:
        """`[policy year, transition]`; the last row is for all later years."""
        selection = self.basis.selection
        years = max((len(item.factors) for item in selection), default=0) + 1
        factors = np.ones((years, len(self.schedule.states.transitions)))
        for index, item in enumerate(selection):
            chosen = chosen_transitions(self.schedule, item.from_, item.to, f"/selection/{index}")
            factors[: len(item.factors), chosen] *= np.array(item.factors)[:, None]
        return factors

    def _ways_out(self, target: str | None, field: str) -> Mask:
        """`[transition]`: from the claim of `termination`."""
        assert self.basis.termination
        states = self.schedule.states
        claim = np.isin(states.names, self.basis.termination.states)
        chosen = chosen_transitions(self.schedule, None, target, f"/termination/{field}")
        chosen &= claim[states.origins] & ~claim[states.targets]
        if not chosen.any():
            raise InvalidRequestError(
                f"no move leaves the claim for {target or 'another state'!r}", "/termination"
            )
        return chosen

    def terminated(self, generators: Array, onset_ages: Array, durations: Array) -> Array:
        termination, states = self.basis.termination, self.schedule.states
        if termination is None:
            return generators
        if termination.table:
            generators = self._with_total(generators, termination.table.at(onset_ages, durations))
        ages = np.array([-1, *termination.onset_ages])
        bands = np.unique([0.0, *termination.durations])
        factors = np.ones((len(ages), len(bands), len(states.transitions)))
        for target in dict.fromkeys(row.to for row in termination.rows):
            chosen = self._ways_out(target, "rows")
            factors[..., chosen] *= termination.factors(target, bands)[..., None]
        own = factors[interval_of(ages, onset_ages), interval_of(bands, durations)]
        return with_row_sums(generators * states.matrices(own), 0)

    def _with_total(self, generators: Array, total: Array) -> Array:
        """With this rate of leaving the claim. Other ways out shrink where they alone exceed it."""
        assert self.basis.termination
        states = self.schedule.states
        target = self.basis.termination.table_to or states.names[0]
        taking = states.matrices(self._ways_out(target, "table_to") * 1.0)
        others = states.matrices(self._ways_out(None, "table") * 1.0) - taking
        taken = (generators * others).sum(axis=-1, keepdims=True)
        total = total[..., None, None]
        share = np.where(taken > total, ratio(total + 0 * taken, taken), 1)
        made = generators * (1 - taking - others * (1 - share)) + taking * (total - taken * share)
        return np.where(np.isnan(total), generators, made)

    def factors(self, points: Mapping[Scale, Any]) -> Array:
        """`[..., from, to]`: the basis's `factors` on its model's moves."""
        assert self.basis.factors
        names, own = self.schedule.states.names, self.basis.factors.at(points)
        factors = np.ones((*own.shape[:-1], len(names), len(names)))
        for place, move in enumerate(self.basis.factors.moves):
            if move in self.schedule.states.transitions:
                factors[..., names.index(move[0]), names.index(move[1])] = own[..., place]
        return factors

    def lapse_factors(self, points: Mapping[Scale, Any]) -> Array:
        """`[..., living]`"""
        assert self.basis.factors
        names, own = self.schedule.states.living_names, self.basis.factors.at(points)
        factors = np.ones((*own.shape[:-1], len(names)))
        for place, (origin, target) in enumerate(self.basis.factors.moves):
            if target == LAPSE:
                factors[..., names.index(origin)] = own[..., place]
        return factors
