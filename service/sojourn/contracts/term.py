"""The questions that every contract term answers. Its callers know no term by name."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NoReturn

import numpy as np

from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.legs import Leg
from sojourn.errors import InvalidRequestError
from sojourn.parameters.types.product import CashFlow

if TYPE_CHECKING:
    from sojourn.contracts.compiler import Draft
    from sojourn.contracts.contract import Contract
    from sojourn.contracts.facts import Facts

Doubts = Iterator[tuple[str, str]]
"""Warnings' codes and messages."""


@dataclass(frozen=True, eq=False)
class Term:
    """One term of one cash flow. Each answer's default is that the term changes nothing."""

    field: ClassVar[str]
    """The cash flow has the term where this field is not at its default."""
    stage: ClassVar[int] = 0
    """A term builds on what those of earlier stages have made."""
    effort: ClassVar[float] = 1
    """How many times longer it makes a valuation, roughly."""
    by_issue_age: ClassVar[bool] = False
    """Whether the legs differ between ages at issue."""
    is_lump_sum: ClassVar[bool] = False
    """Whether it makes a cash flow `in_states` a single payment."""
    sets_amount: ClassVar[bool] = False
    """Whether it has its cash flow pay something other than the `amount`."""
    skips_unpaid: ClassVar[bool] = False
    """Whether it counts no premiums as paid for a stay in a state where none is due."""

    flow: CashFlow
    place: int

    @classmethod
    def applies(cls, flow: CashFlow) -> bool:
        value = getattr(flow, cls.field)
        return value is not False and value != CashFlow.model_fields[cls.field].default

    def pointer(self, *path: str) -> str:
        return "/".join((f"/product/cash_flows/{self.place}", *path))

    def cannot_follow(self, combination: str, *path: str) -> NoReturn:
        detail = f"{combination}, which a valuation cannot follow: use simulations"
        raise InvalidRequestError(detail, self.pointer(*path))

    # What it pays.

    def end(self, issue_age: float) -> float:
        """The years from issue at which it stops its cash flow."""
        return np.inf

    def shaped(self, leg: Leg, draft: "Draft") -> Leg:
        """Its cash flow's own leg, which other cash flows' terms may then refer to."""
        return leg

    def legs(self, legs: list[Leg], draft: "Draft") -> list[Leg]:
        """All its cash flow's legs."""
        return legs

    def lump_sum(self, amount: Array, premiums_paid: Array, holding: Holding) -> Array:
        """`[policy]`: what its cash flow would pay now, where it would otherwise pay `amount`."""
        return amount

    def kept_on_lapse(self, times: Array) -> Array | float:
        """The share of its cash flow's yearly amount that a policy keeps if it goes paid up."""
        return 1.0

    # How it is solved.

    def require_followable(self, contract: "Contract") -> None:
        """Refuse what only a simulation can value."""

    def month_parts(self, contract: "Contract", status: Status, by_pace: float) -> float:
        """The steps that it needs in a month, where the rates alone need `by_pace`."""
        return 0

    def worthless(self, contract: "Contract", status: Status, time: float, values: Array) -> Mask:
        """`[case, leg]`, like `values`: those that are known to cancel, but for rounding."""
        return np.zeros(values.shape, dtype=bool)

    # What differs between policies.

    def settled(self, facts: "Facts", contract: "Contract") -> "Facts":
        """With the defaults of the facts that it needs."""
        return facts

    def doubts(self, given: "Facts", facts: "Facts", contract: "Contract") -> Doubts:
        """What it assumes of policies that were `given`, and were settled as `facts`."""
        return iter(())

    def aged(self, before: "Facts", later: "Facts", contract: "Contract") -> "Facts":
        """What else time alone changes, in policies that stay in their states."""
        return later

    def alone(self, facts: "Facts", contract: "Contract", timed: Mask) -> Mask | bool:
        """The policies of a large book that must still be valued singly. In the `timed` states a
        clock is running."""
        return False
