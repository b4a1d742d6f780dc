"""Many policies' values of a benefit that is kept after a lapse, each with its own premium.

That value is a sum, over the dates of lapse, of one function of age and pool. A rough sum, by
whole years and with no past claims, is quick to make for every policy. A few of the policies'
premiums are also swept in full, and so show by what factor each policy's rough sum is out.
"""

import numpy as np

from sojourn.contracts.after_lapse import AfterLapse, KeptBenefit, Shared
from sojourn.core.arrays import Array, ratio
from sojourn.core.multistate.recursions import forward_by_pairs
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.pass_inputs import InCells
from sojourn.core.valuation.readout import Positions, read_runs

_SWEPT_IN_FULL = 4
_TYPICAL_LAPSE = 5  # years ahead
_POLICIES_AT_ONCE = 10_000


def swept_after_lapse(lattice: Lattice, leg: KeptBenefit, positions: Positions) -> Array:
    """`[policy]`"""
    shared = Shared(lattice, leg, afford=lambda _: None)
    if not shared.lapses.node.size:
        return np.zeros(len(positions.time))
    typical = _pools(leg, positions.holding, positions.time.max(keepdims=True) + _TYPICAL_LAPSE)[0]
    ranks = np.linspace(0, len(typical) - 1, 1 if leg.is_linear else _SWEPT_IN_FULL).astype(int)
    chosen = [positions.holding.where([own]) for own in np.argsort(typical, kind="stable")[ranks]]
    room = max(AfterLapse(shared, holding).room for holding in chosen)
    methods = [AfterLapse(shared, holding, least_room=room) for holding in chosen]
    in_full = _in_full(lattice, methods, positions)
    if leg.is_linear:
        return np.asarray(in_full[:, 0])

    ends, by_year = _by_year(shared, methods[0].lapsed)
    times = ends - 0.5 * lattice.course.lapse.continuous
    spacing = methods[0].lapsed.levels.spacing
    found = np.empty(len(in_full))
    for first in range(0, len(found), _POLICIES_AT_ONCE):
        chunk = slice(first, first + _POLICIES_AT_ONCE)
        some = positions.where(chunk)
        ahead = np.clip(ends[:, None] - some.time, 0, 1)
        ahead = ahead if lattice.course.lapse.continuous else np.ceil(np.round(ahead, 7))
        left = lattice.frame.pool_left(some.pool_used) if lattice.layout.draining else np.inf
        rough = []
        for holding in (some.holding, *chosen):
            levels = np.minimum(_pools(leg, holding, times), left) / spacing
            rough.append((_between_levels(by_year, some.nearest, levels) * ahead).sum(axis=0))
        own, others = rough[0], np.array(rough[1:])
        nearness = (others > 0) / ((others - own) ** 2 + (1e-9 * own) ** 2 + 1e-300**0.5)
        factors = (ratio(in_full[chunk].T, others, 0) * nearness).sum(axis=0)
        found[chunk] = own * ratio(factors, nearness.sum(axis=0), 0)
    return found


def _pools(leg: KeptBenefit, holding: Holding, times: Array) -> Array:
    """`[time, policy]`"""
    due = np.reshape([own.due_by(times) for own in leg.premiums], (-1, len(times), 1))
    return leg.pools(holding, due, leg.host.growth.at(times - 0.25)[:, None])


def _in_full(lattice: Lattice, methods: list[AfterLapse], positions: Positions) -> Array:
    """`[policy, method]`: as if each policy had the method's premiums."""
    passes, cells = lattice.for_policies, methods[0].shared.cells(lattice.for_policies)
    up_to, onward = np.concatenate([own.kept_at_nodes(passes) for own in methods], axis=4)
    every = np.arange(len(passes.machine.state))
    further = InCells(cells, up_to + onward)
    # Lapses all through a step are over at its end, and those on an anniversary are not.
    is_continuous = lattice.course.lapse.continuous
    ahead = InCells(cells, onward if is_continuous else up_to)
    weights = np.zeros((lattice.course.size, len(lattice.legs), len(methods)))
    runs = (
        (run, after + ahead.spread(run, every), None)
        if is_continuous
        else (run, after, after + ahead.spread(run, every))
        for run, after in passes.backward(weights, further)
    )
    return read_runs(lattice, positions, runs, len(methods))


def _by_year(shared: Shared, lapsed: Lattice) -> tuple[Array, Array]:
    """The ends of the policy years; and `[year, batch, level]`, the value that each year's lapses
    keep, for a life that starts in the first state that lapses."""
    lattice, lapses = shared.in_force, shared.lapses
    health, everyone = lattice.layout.states.health, np.arange(lattice.course.size)
    first = int(lapses.weights.any(axis=(0, 1)).argmax())
    kinds = lattice.moves.kinds(slice(None), everyone, np.array([lattice.clocks.settled]))
    moves = lattice.moves.chances.sum(axis=2)[kinds[..., 0].T]
    moves = moves * lattice.for_policies.renewing[:, :, None]
    in_force = forward_by_pairs(np.eye(len(health))[None, None, first], moves)[:, :, 0]
    lapsing = (in_force[:, lapses.node].swapaxes(0, 1) * lapses.weights[..., health]).sum(axis=-1)
    after = lapsed.for_policies
    cell = np.searchsorted(shared.cells(after), after.machine.cell_of[0, first, -1])
    worth = shared.unit_values(lapsed)[:, :, cell, 0] * lapsing[..., None]
    moments = lattice.nodes[lapses.node] + np.where(lapses.onward, 1e-3, -1e-3)
    ends, year = np.unique(np.ceil(moments), return_inverse=True)
    by_year = np.zeros((len(ends), *worth.shape[1:]))
    np.add.at(by_year, year, worth)
    return ends, by_year


def _between_levels(by_year: Array, member: np.ndarray, levels: Array) -> Array:
    """`[year, policy]`, at `levels` `[year, policy]` that need not be whole."""
    years, batch, count = by_year.shape
    levels = np.minimum(levels, count - 1)
    below = np.minimum(levels.astype(np.intp), count - 2)
    places = (np.arange(years)[:, None] * batch + member) * count + below
    low = by_year.take(places)
    return np.asarray(low + (levels - below) * (by_year.take(places + 1) - low))
