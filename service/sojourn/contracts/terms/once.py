"""`once`: a lump sum for the first entry only."""

from dataclasses import dataclass

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.multistate.matrices import reachable
from sojourn.core.valuation.legs import Leg, LumpSum
from sojourn.core.valuation.path_payments import Life


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstEntry(LumpSum):
    only_after: Mask
    """`[living]`: the states that nobody reaches before it."""

    @property
    def counted_moves(self) -> Mask:
        living = len(self.only_after)
        before = (self.on_moves[:, :living] == 0) & ~self.only_after[:, None]
        return np.asarray(before | np.eye(living, dtype=bool))

    def events(self, life: Life) -> tuple[Indices, Array]:
        path, time = life.moves_paid(self)
        first = (np.diff(path, prepend=-1) != 0) & ~self.only_after[life.status.state]
        return path[first], time[first]


class Once(Term):
    field = "once"

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        """Policies start in the first state, or in one that cannot be entered."""
        assert isinstance(leg, LumpSum)
        states = draft.states
        others = states.matrices(np.ones(len(states.transitions)))[: states.living] > leg.on_moves
        starts = ~states.entered | (np.arange(states.living) == 0)
        after = ~reachable(others[:, : states.living])[starts].any(axis=0)
        return leg.as_a(FirstEntry, on_moves=leg.on_moves * ~after[:, None], only_after=after)

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        leg = contract.legs_of(self.place)[0]
        assert isinstance(leg, FirstEntry)
        entered = leg.on_moves[:, : len(leg.only_after)].any(axis=0)
        may_have_had_it = contract.leads_to[entered].any(axis=0) & ~leg.only_after
        if self.flow.amount != 0 and (may_have_had_it[facts.state] & (facts.time > 0)).any():
            yield (
                "once_assumed",
                f"{self.flow.name!r} is taken as not yet paid: for a policy that has had it, set "
                "its amount to 0 (in a portfolio, through term_columns)",
            )
