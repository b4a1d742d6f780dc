"""Legs: payments of unit size, each with its terms. A cash flow is a weighted sum of them.

Every leg answers the same questions, so the methods that value legs know none by its kind. A term
that needs other answers gives its leg a class of its own, in `sojourn.contracts.terms`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, overlap, time_grid
from sojourn.core.valuation.course import Course, Status
from sojourn.core.valuation.holdings import Holding, Size
from sojourn.core.valuation.terms import SAME_DATE, ClaimTerms, Dates, Growth, Pool

if TYPE_CHECKING:
    from sojourn.core.valuation.clocks import Clocks
    from sojourn.core.valuation.lattice import Lattice
    from sojourn.core.valuation.methods import Method
    from sojourn.core.valuation.path_payments import Entries, Life, Stretches
    from sojourn.core.valuation.path_values import PathValues
    from sojourn.core.valuation.readout import Positions

_POOL_OVERRUN = 0.25  # in years: how far the lattice may stretch the time that a pool lasts
_Kind = TypeVar("_Kind", bound="Leg")

OnPaths = Array | Callable[[float], Array]
"""`[path]`: present values, or a function that gives them at the premium that is solved for."""


class OwnShares(NamedTuple):
    """Of a payment that falls between nodes. Each is `[2, node, slot]`: up to a node, and after."""

    paid: Array
    drained: Array
    whole: Array
    """What is paid, but all at the node where it is drained."""
    pending: Array
    """Not drained yet: that of a claim begun in the step before, and that of the step after."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Leg:
    dates: Dates
    amount: float = 1.0
    size: Size = field(default_factory=Size)
    growth: Growth = field(default_factory=Growth)
    claim_terms: ClaimTerms | None = None
    reads: "Annuity | None" = None
    """The benefit whose pool draws it down."""
    counts: "Annuity | None" = None
    """A benefit whose payments its lattice must follow, for a rider."""
    own_lattice: bool = False
    """Whether it needs a lattice to itself, for a rider."""
    end_age: float = np.inf
    """The age at which it stops. Its `dates` say so too, but only for one issue age."""

    def as_a(self, kind: type[_Kind], **changes: Any) -> _Kind:
        """The same leg, of a class that answers some questions otherwise."""
        return kind(**vars(self) | changes)

    def held(self, holding: Holding) -> Array:
        """`[policy]`: its weight in its cash flow."""
        return self.amount * self.size.of(holding)

    @property
    def paying_states(self) -> Mask:
        raise NotImplementedError

    def accrual(self, moves: Array) -> Array:
        """`[..., living]`: the yearly rate of payment, at the rates of moving `moves`."""
        return np.zeros(moves.shape[:-1])

    def simulated(self, paths: "PathValues", life: "Life") -> OnPaths:
        raise NotImplementedError

    @property
    def on_dates(self) -> bool:
        """Whether the state on set dates decides what is paid."""
        return False

    @property
    def instalment(self) -> float:
        """The years that each payment is for; 0 if it is paid continuously, or once."""
        return 1 / self.dates.frequency if self.on_dates else 0.0

    @property
    def is_event(self) -> bool:
        return False

    def chance(self, course: Course, edges: Array) -> Array | None:
        """`[batch, step]`: of an event that is not a move between states, if it is paid on one."""
        return None

    def in_cover(self, course: Course, edges: Array) -> Array | None:
        """`[batch, step]`: the share that is before each life's own end, where those differ."""
        if course.issue_ages is None or self.end_age == np.inf:
            return None
        ends = (self.end_age - course.issue_ages)[:, None]
        if not self.on_dates:
            return overlap(edges[:-1], edges[1:], -np.inf, ends) / np.diff(edges)
        in_advance = self.dates.timing == "advance"
        return 1.0 * (edges[:-1] < ends - SAME_DATE if in_advance else edges[1:] < ends + SAME_DATE)

    def by_level(self, lattice: "Lattice") -> Array | None:
        """As in `WithinSteps`."""
        pool = self.reads.pool if self.reads else None
        return pool.share_left(lattice.levels.years) if pool else None

    @property
    def pool(self) -> Pool | None:
        return self.claim_terms.pool if self.claim_terms else None

    @property
    def last_onset(self) -> float:
        """Nothing is paid for a move, or a claim, that comes later."""
        return min(self.dates.end, self.claim_terms.cover_ends if self.claim_terms else np.inf)

    @property
    def last_node(self) -> float:
        """Its lattice need go no further."""
        return float(np.ceil(self.dates.end))

    def first_payment(self, start: float) -> float:
        """By when it has begun to pay, at its last factor, to those who are out of claim now."""
        wait = 0.0
        if terms := self.claim_terms:
            wait = max(terms.waiting, start) + terms.elimination + terms.lifetime_elimination
        return max(self.dates.start, wait, len(self.growth.factors))

    @property
    def longest_paid(self) -> float:
        """No claim is paid after it has lasted so long."""
        if (terms := self.claim_terms) is None:
            return np.inf
        opens, closes = map(float, terms.paid_window(np.array(terms.lifetime_elimination)))
        if terms.pool and (slowest := terms.pool.drains[terms.states].min()):
            spent = max(opens, self.dates.start) + terms.pool.years / slowest + self.instalment
            closes = min(closes, spent + _POOL_OVERRUN)
        return closes

    @property
    def claim_memory(self) -> float:
        """How long its payments go on changing with the time in claim, beyond its paid window."""
        growing = self.growth.from_claim and self.growth.rate
        return min(self.growth.rises + 1 / 6, self.longest_paid) if growing else 0.0

    def wearing_out(self, leads_to: Mask) -> Array:
        """`[living]`: a rate at which its limits end its payments, less that of growth in claims. A
        limit that is used up at a constant rate lasts longer, in the end, than the true one."""
        rates: Array = np.zeros(len(leads_to))
        paying, terms = self.paying_states, self.claim_terms
        if self.pool and not self.pool.refills:
            rates = self.pool.drains / self.pool.years
        elif terms and not leads_to[np.ix_(paying, ~terms.states)].any():
            rates = terms.states / terms.paid_window(np.zeros(1))[1]
        growing = np.log1p(max(self.growth.rate, 0) * self.growth.from_claim)
        return np.asarray(rates - paying * growing)

    @property
    def outlasts_lapse(self) -> bool:
        return False

    @property
    def turning_dates(self) -> list[float]:
        """When it starts or stops paying, or covering new claims."""
        waiting = self.claim_terms.waiting if self.claim_terms else 0
        return [date for date in (self.dates.start, waiting, self.last_onset) if date < np.inf]

    @property
    def settles_after(self) -> float:
        """The years in force beyond which they no longer change what it pays."""
        rises = self.growth.rises if self.growth.rate and not self.growth.from_claim else 0
        ending = np.inf if self.last_onset < np.inf else 0
        return max(rises, len(self.growth.factors), ending, *self.turning_dates)

    @property
    def has_memory(self) -> bool:
        """Whether it needs more of a policy's past than which moves it has never made."""
        return bool(self.claim_terms or self.reads or self.own_lattice)

    @property
    def counted_moves(self) -> Mask | None:
        """`[living, living]`: the moves after which it may still be paid, unless that is all."""
        return None

    @property
    def is_apart(self) -> bool:
        """Whether it follows other lives than plain legs do."""
        return (self.has_memory and not self.claim_terms) or self.counted_moves is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class Annuity(Leg):
    """Paid while in some states."""

    per_year: Array
    """`[living]`"""

    @property
    def on_dates(self) -> bool:
        return self.dates.timing != "continuous"

    @property
    def paying_states(self) -> Mask:
        return self.per_year > 0

    @property
    def claim(self) -> ClaimTerms:
        """Its claim terms, or those that change nothing."""
        return self.claim_terms or ClaimTerms(self.paying_states)

    def accrual(self, moves: Array) -> Array:
        return np.broadcast_to(self.per_year, moves.shape[:-1])

    def simulated(self, paths: "PathValues", life: "Life") -> OnPaths:
        return paths.of_stays(life, self)

    def own_shares(self, clocks: "Clocks") -> OwnShares | None:
        """Where `Clocks.paid_shares` would be wrong."""
        return None

    def as_paid(self, stretches: "Stretches") -> "Stretches":
        """A simulated life's stretches in a paid window, as they are to be paid."""
        return self.growth.on_paths(stretches)

    def paid_stretch(self, first: Array, last: Array, claim_start: Array) -> tuple[Array, Array]:
        """The part of a stay from `first` to `last` that is paid, in a claim that is covered."""
        first, last = self.dates.running(first, last)
        if self.claim_terms is None:
            return first, last
        opens, closes = self.claim_terms.paid_window(claim_start)
        return np.maximum(first, opens), np.minimum(last, closes)

    def due_by(self, times: Array) -> Array:
        """All that has fallen due since issue, for someone who was always in its states. A payment
        in advance at one of the times is not yet due, and one in arrears is."""
        end = float(np.max(times, initial=0)) + 1
        if self.on_dates:
            dates = self.dates.every(end)
            moments = self.dates.covered_moment(dates[self.dates.due(dates)])
            totals = np.append(0, np.cumsum(self.growth.at(moments))) / self.dates.frequency
            return np.asarray(totals[np.searchsorted(moments, times)])
        edges = time_grid(0, end, np.arange(end), self.dates.changes(end))
        first, last = self.dates.running(edges[:-1], edges[1:])
        totals = np.cumsum(np.maximum(last - first, 0) * self.growth.at(edges[:-1]))
        return np.asarray(np.interp(times, edges, np.append(0, totals)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Event(Leg):
    """Paid when something happens, and not for time spent in a state."""

    @property
    def is_event(self) -> bool:
        return True

    def events(self, life: "Life") -> tuple[Indices, Array]:
        """The path and the time of each, in a simulation."""
        raise NotImplementedError

    def entries(self, paths: "PathValues", life: "Life") -> "Entries":
        return paths.entries(life, self, *self.events(life))

    def simulated(self, paths: "PathValues", life: "Life") -> OnPaths:
        return self.entries(paths, life).value(paths.ended)


@dataclass(frozen=True, eq=False, kw_only=True)
class LumpSum(Event):
    """Paid on each of some moves."""

    on_moves: Array
    """`[living, state]`"""

    @property
    def paying_states(self) -> Mask:
        return np.asarray(self.on_moves.any(axis=1))

    def accrual(self, moves: Array) -> Array:
        return np.asarray(np.einsum("...ij,ij->...i", moves, self.on_moves))

    def events(self, life: "Life") -> tuple[Indices, Array]:
        return life.moves_paid(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class Rider(Leg):
    """A leg that is valued in a second stage, from what the lattice of its `host` gives."""

    host: Leg

    @property
    def paying_states(self) -> Mask:
        return self.host.paying_states

    @property
    def has_memory(self) -> bool:
        return True

    @property
    def is_linear(self) -> bool:
        """Whether one unit's value is the same whatever the premium."""
        return True

    @property
    def settles_after(self) -> float:
        return np.inf

    def cells(self, lattice: "Lattice") -> float:
        """How many values one life has in its largest array, if it keeps more than a lattice."""
        return 0

    def method(
        self, lattice: "Lattice", status: Status, afford: Callable[[float], None]
    ) -> "Method":
        """For the lattice's legs and then this one. `afford` refuses an array of too many cells."""
        raise NotImplementedError

    def swept(self, lattice: "Lattice", positions: "Positions") -> Array:
        """`[policy]`: many policies' values, from lives of a few issue ages."""
        raise NotImplementedError
