"""A product as the core sees it: legs, and their weights in each cash flow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.contracts.term import Term
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.multistate.matrices import reachable
from sojourn.core.valuation.holdings import Holding, Size
from sojourn.core.valuation.legs import Annuity, Leg, Rider
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.product import Product


@dataclass(frozen=True, eq=False)
class Contract:
    product: Product
    states: States
    terms: Sequence[Term]
    legs: Sequence[Leg]
    flow_of: Indices
    """`[leg]`: its cash flow."""
    amounts: Array
    """`[leg]`: its weight there, for one unit in its first year unless the contract is `held`."""
    claim_states: Mask
    """`[living]`: where a benefit is paid, leaving aside a plain one that is paid in every
    state."""
    lapsing: Mask
    """`[living]`"""
    lapses_until: float
    """In years since issue."""
    frozen: bool
    """Whether it is a paid-up policy's."""
    issue_age: float
    """For which its dates are made, where they depend on it."""
    at_issue_age: Callable[[float], "Contract"]

    @property
    def names(self) -> list[str]:
        return [flow.name for flow in self.product.cash_flows]

    def of_kind(self, kind: str) -> Array:
        return np.array([flow.kind == kind for flow in self.product.cash_flows], dtype=float)

    def legs_of(self, flow: int) -> list[Leg]:
        pairs = zip(self.legs, self.flow_of.tolist(), strict=True)
        return [leg for leg, own in pairs if own == flow]

    @cached_property
    def outgo(self) -> Array:
        """`[cash flow]`: 1 for what the insurer pays, and -1 for what it receives."""
        return 1 - 2 * self.of_kind("premium")

    @cached_property
    def in_flows(self) -> Array:
        """`[leg, cash flow]`: 1 in each leg's own."""
        return np.eye(len(self.names))[self.flow_of]

    @cached_property
    def per_premium(self) -> Array:
        """`[leg, cash flow]`: the weights for each unit of the premium that has no amount."""
        own = np.array([leg.size.per == "premium" for leg in self.legs])
        return np.asarray(self.in_flows * (self.amounts * own)[:, None])

    @cached_property
    def fixed(self) -> Array:
        """The other weights."""
        return self.in_flows * self.amounts[:, None] - self.per_premium

    def weights(self, premium: Array) -> Array:
        """`[batch, leg, cash flow]`, given the premium `[batch]` that was solved for."""
        return self.fixed + premium[:, None, None] * self.per_premium

    def held(self, holding: Holding) -> "Contract":
        """With the weights of one policy, whose premium is 1."""
        amounts = np.array([leg.held(holding)[0] for leg in self.legs])
        return self if np.array_equal(amounts, self.amounts) else replace(self, amounts=amounts)

    @cached_property
    def sizes(self) -> tuple[list[Size], Indices]:
        """The distinct ways in which policies scale the legs, and each leg's."""
        distinct = list(dict.fromkeys(leg.size for leg in self.legs))
        return distinct, np.array([distinct.index(leg.size) for leg in self.legs])

    @cached_property
    def is_linear(self) -> bool:
        """Whether every value is so in the premium."""
        return all(leg.is_linear for leg in self.riders)

    @cached_property
    def riders(self) -> list[Rider]:
        return [leg for leg in self.legs if isinstance(leg, Rider)]

    @cached_property
    def premiums(self) -> list[Annuity]:
        """As they fall due, waived or not."""
        own = (self.legs_of(flow)[0] for flow in np.flatnonzero(self.of_kind("premium")).tolist())
        return [leg for leg in own if isinstance(leg, Annuity)]

    @property
    def lifetime_elimination(self) -> float:
        """The longest that is served only once, in years; or 0."""
        terms = (leg.claim_terms for leg in self.legs)
        return max((own.lifetime_elimination for own in terms if own), default=0)

    @cached_property
    def pooled(self) -> list[Annuity]:
        return [leg for leg in self.legs if isinstance(leg, Annuity) and leg.pool]

    @cached_property
    def last_payment(self) -> float:
        """The years from issue at which the policy is over."""
        ends = [self.product.term or np.inf]
        for leg in self.legs:
            if leg.last_onset < leg.dates.end:
                ends.append(min(np.ceil(leg.last_onset + leg.longest_paid), leg.dates.end))
        return float(max(ends))

    @cached_property
    def leads_to(self) -> Mask:
        """`[living, living]`: whether the model has a way from one state to another."""
        states = self.states
        moves = states.matrices(np.ones(len(states.transitions)))
        return reachable(moves[: states.living, : states.living] > 0)


def living_states(names: Sequence[str], states: States, pointer: str) -> Mask:
    for index, name in enumerate(names):
        if name not in states.living_names:
            raise InvalidRequestError(
                f"{name!r} is not one of the living states {listing(states.living_names)}",
                f"{pointer}/{index}",
            )
    return np.array([name in names for name in states.living_names])
