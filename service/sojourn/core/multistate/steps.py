"""Steps of a linear recursion, and their integration from rates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from sojourn.core.arrays import Array, Indices, Mask, NumericalError, interval_of
from sojourn.core.multistate.matrices import TINY, exponential, stack_product, upper_blocks
from sojourn.core.tolerances import NEAR_AGE


class Steps(NamedTuple):
    """The recursion value(x) = gains(x) + moves(x) value(x + n).

    moves `[batch, step, from, to]` and gains `[batch, step, from, quantity]`. The same pair also
    holds their rates per year: a generator, and the rate at which each quantity accrues.
    """

    moves: Array
    gains: Array

    def then(self, later: "Steps") -> "Steps":
        """These steps, each followed by its partner in `later`."""
        return Steps(self.moves @ later.moves, self.gains + self.moves @ later.gains)

    def at(self, steps: slice | np.ndarray) -> "Steps":
        return Steps(self.moves[:, steps], self.gains[:, steps])


def integrate_constant(rates: Steps, widths: Array) -> Steps:
    """Exact steps for rates that are constant over each width (Van Loan 1978)."""
    size = rates.moves.shape[-1]
    whole = exponential(upper_blocks(rates.moves, rates.gains, 0) * widths[..., None, None])
    return Steps(whole[..., :size, :size], whole[..., :size, size:])


_STAGES = 5
_TOLERANCE = 1e-8  # between two estimates; the finer, which is kept, is far closer
_MOST_HALVINGS = 12
_SPARE_PIECES = 10_000
_STIFF_PIECES = 64
# A piece with at most so many moves out of a state settles, to rounding, in so many iterations more
# than the pieces before it.
_ITERATIONS = ((0.06, 5), (0.25, 3), (1.0, 8))
_CELLS_AT_ONCE = 2_000_000


def _gauss_tableau() -> tuple[Array, Array, Array]:
    roots, weights = legendre.leggauss(_STAGES)
    nodes = (roots + 1) / 2
    powers = np.arange(1, _STAGES + 1)
    integrals = nodes[:, None] ** powers / powers
    return nodes, weights / 2, integrals @ np.linalg.inv(polynomial.polyvander(nodes, _STAGES - 1))


_NODES, _WEIGHTS, _COUPLING = _gauss_tableau()


RatesAt = Callable[[Array], Steps]


def integrate_varying(
    rates_at: RatesAt,
    edges: Array,
    rates_of: Callable[[Indices], RatesAt] | None = None,
    iterating: bool = False,
    shape: tuple[int, int] | None = None,
) -> Steps:
    """Steps between `edges` for rates that are smooth between them.

    Gauss collocation of order 10, halving each step until two estimates agree. Every member of the
    batch keeps the first estimate that passes, so its result does not depend on its neighbours.
    `rates_of` reads the rates of some members alone, where that is cheaper than reading all.
    `iterating` suits many short steps. `shape`, the members and the states, saves a reading.
    """
    starts = edges[:-1]
    widths = np.diff(edges)
    batch, size = shape or rates_at(starts[:1] + widths[:1] / 2).moves.shape[::2]

    def of_members(members: Indices) -> RatesAt:
        if len(members) == batch:
            return rates_at
        if rates_of:
            return rates_of(members)
        return lambda times: Steps._make(part[members] for part in rates_at(times))

    def estimate(members: Indices, steps: Indices, pieces: int) -> tuple[Steps, Mask]:
        piece_widths = np.repeat(widths[steps] / pieces, pieces)
        piece_starts = (
            starts[steps, None] + np.outer(widths[steps], range(pieces)) / pieces
        ).ravel()
        own = of_members(members)
        at_once = max(1, _CELLS_AT_ONCE // (len(members) * size**2 * _STAGES**2))
        chunks = [
            _collocate(own, piece_starts[i : i + at_once], piece_widths[i : i + at_once], iterating)
            for i in range(0, len(piece_starts), at_once)
        ]
        moves, gains, gentle = (np.concatenate(part, axis=1) for part in zip(*chunks, strict=True))
        gentle = np.asarray(gentle.reshape(len(gentle), len(steps), -1).all(axis=-1))
        return _joined(Steps(moves, gains), len(steps)), gentle

    best, settled = estimate(np.arange(batch), np.arange(len(starts)), 1)
    for halvings in range(1, _MOST_HALVINGS + 1):
        members, pending = (np.flatnonzero(~settled.all(axis=axis)) for axis in (1, 0))
        if not pending.size or len(pending) * 2**halvings > 8 * len(starts) + _SPARE_PIECES:
            break
        cells = np.ix_(members, pending)
        refined, gentle = estimate(members, pending, 2**halvings)
        agree = np.ones_like(gentle)
        for kept, finer in zip(best, refined, strict=True):
            coarser = kept[cells]
            agree &= (np.abs(finer - coarser) <= _TOLERANCE * (1 + np.abs(finer))).all(axis=(2, 3))
            kept[cells] = np.where(settled[cells][..., None, None], coarser, finer)
        settled[cells] |= agree | gentle
    if not settled[:, 0].all():
        raise NumericalError(
            f"the rates are too high to integrate from {starts[0]:g} on: check the laws' "
            "parameters (c is the log of the yearly growth)"
        )
    for step in np.flatnonzero(~settled.all(axis=0)).tolist():
        members = np.flatnonzero(~settled[:, step])
        stiff = _stiff_step(of_members(members), starts[step], widths[step])
        best.moves[members, step], best.gains[members, step] = (part[:, 0] for part in stiff)
    return Steps(np.maximum(best.moves, 0), np.maximum(best.gains, 0))


def _joined(pieces: Steps, count: int) -> Steps:
    """Pieces joined in pairs, again and again, into `count` steps."""
    while pieces.moves.shape[1] > count:
        pieces = pieces.at(slice(0, None, 2)).then(pieces.at(slice(1, None, 2)))
    return pieces


def _stiff_step(rates_at: Callable[[Array], Steps], start: float, width: float) -> Steps:
    """A step whose rates are too high for collocation, as a steep law's are at the oldest ages.

    Rates held over short pieces are exact however high they are. The pieces are shortest at the
    step's two ends, where the rates of that very moment decide who is in which state.
    """
    edges = start + width * (1 - np.cos(np.linspace(0, np.pi, _STIFF_PIECES + 1))) / 2
    return _joined(integrate_constant(rates_at((edges[:-1] + edges[1:]) / 2), np.diff(edges)), 1)


def _collocate(
    rates_at: RatesAt, starts: Array, widths: Array, iterating: bool
) -> tuple[Array, Array, Mask]:
    """The steps, and whether each has rates so low and so level that its error is below 1e-11."""
    rates = rates_at((starts[:, None] + widths[:, None] * _NODES).ravel())
    batch, _, size, _ = rates.moves.shape
    shape = (batch * len(starts), _STAGES, size)
    both = np.concatenate(rates, axis=-1).reshape(*shape, -1)
    scale = np.tile(widths, batch)
    if iterating and size <= TINY:
        stacked = np.multiply(both.transpose(2, 3, 1, 0), scale, order="C")
        whole = _iterated(stacked)
        first = stacked[:, :size, 0]
        last = stacked[:, :size, -1]
    else:
        both *= scale[:, None, None, None]
        whole = _solved(both)
        first, last = (np.moveaxis(both[:, stage, :, :size], 0, -1) for stage in (0, -1))
    first = np.abs(first)
    last = np.abs(last)
    gentle = ((first + last < 1) & (np.abs(last - first) <= 0.15 * (first + last))).all(axis=(0, 1))
    whole = whole.reshape(batch, len(starts), size, -1)
    return np.eye(size) + whole[..., :size], whole[..., size:], np.reshape(gentle, (batch, -1))


def _solved(rates: Array) -> Array:
    """Each piece's change in the moves, beside its gains, from both rates `[piece, stage, ...]`."""
    pieces, _, size, columns = rates.shape
    # The stages, side by side, solve Y_i = I + sum_j coupling_ij Y_j Q_j.
    system = -_COUPLING[:, None, :, None] * np.moveaxis(rates[..., :size], -1, -3)[:, None]
    system = system.reshape(pieces, _STAGES * size, -1) + np.eye(_STAGES * size)
    stages: Array = np.linalg.solve(system, np.tile(np.eye(size), (_STAGES, 1))).swapaxes(-2, -1)
    return (stages * np.repeat(_WEIGHTS, size)) @ rates.reshape(pieces, -1, columns)


def _iterated(rates: Array) -> Array:
    """The same from rates `[from, to, stage, piece]`, by putting the stages into their equations
    again and again. Pieces whose rates are too high for that are solved."""
    size = len(rates)
    moves = np.ascontiguousarray(rates[:, :size])
    norms = np.abs(moves).sum(axis=1).max(axis=(0, 1))
    slopes = moves.copy()
    too_high = norms > _ITERATIONS[-1][0]
    pieces = np.flatnonzero(~too_high)
    for most, iterations in _ITERATIONS:
        if pieces.size:
            in_a_row = pieces[-1] - pieces[0] < len(pieces)  # as is usual, and quicker to pick
            chosen = slice(pieces[0], pieces[-1] + 1) if in_a_row else pieces
            own, own_moves = (np.ascontiguousarray(x[..., chosen]) for x in (slopes, moves))
            for _ in range(iterations):
                own = stack_product(_COUPLING @ own, own_moves)
                own += own_moves
            slopes[..., chosen] = own
            pieces = pieces[norms[pieces] > most]
    whole = _WEIGHTS @ stack_product(_COUPLING @ slopes + np.eye(size)[..., None, None], rates)
    if (pieces := np.flatnonzero(too_high)).size:
        whole[..., pieces] = np.moveaxis(_solved(rates[..., pieces].transpose(3, 2, 0, 1)), 0, -1)
    return np.moveaxis(whole, -1, 0)


def coarsen(steps: Steps, edges: Array, coarse_edges: Array) -> Steps:
    """Join the steps between `edges` into those between `coarse_edges`, a subset of them."""
    bounds = interval_of(edges, coarse_edges + NEAR_AGE)
    first = bounds[:-1]
    counts = np.diff(bounds)
    joined = steps.at(first)
    for offset in range(1, int(counts.max())):
        longer = np.flatnonzero(counts > offset)
        extended = joined.at(longer).then(steps.at(first[longer] + offset))
        joined.moves[:, longer], joined.gains[:, longer] = extended
    return joined


def backward(steps: Steps, final: Array | float = 0) -> Array:
    """Values `[batch, step, from, quantity]` at each step's start, from `final` after the last."""
    values = np.empty_like(steps.gains)
    later = np.broadcast_to(final, values[:, 0].shape)
    by_step = (part.swapaxes(0, 1)[::-1] for part in (*steps, values))
    for moves, gains, now in zip(*by_step, strict=True):
        later = np.add(moves @ later, gains, out=now)
    return values


def forward(start: Array, moves: Array) -> Array:
    """Occupancy `[batch, step + 1, state]`, from `start` `[batch, state]`."""
    occupancy = np.empty((moves.shape[0], moves.shape[1] + 1, 1, moves.shape[-1]))
    occupancy[:, 0, 0] = start
    for step in range(moves.shape[1]):
        np.matmul(occupancy[:, step], moves[:, step], out=occupancy[:, step + 1])
    return occupancy[:, :, 0]
