"""Following each policy's shortfall: a running total, to which its states and its claims add.

A lump sum of a scheduled amount less that shortfall, and not below 0, needs more than the mean in
each cell. So cells are divided into bands of shortfall. Each band holds its policies and their
exact total shortfall, and is paid if it lies below the scheduled amount. Rounding to a band thus
only decides who is paid, and errs only where the balance is within about a band of 0.

Arrays are `[batch, cell, level, 2, band]`: for the policies, and for that total.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.machine import Machine, operand
from sojourn.core.valuation.pass_inputs import WithinSteps
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.step_matrices import StepMatrices, Way

_STEPS_AT_ONCE = 48
_HALF = 0.5 + 1e-6  # round amounts often tie, and every processor must break the tie alike


class Additions(NamedTuple):
    """To a shortfall, each `[node, 2, batch, cell]`: up to the node, and from it on."""

    missed: Array
    claimed: Array
    """If the pool meets it all."""

    def in_bands(self, width: Array, machine: Machine) -> "Additions":
        """As whole bands of a `width` `[batch]`. What rounding leaves over is carried along each
        claim, so that it never adds up."""
        slots = machine.clocks.following[machine.slot]
        later = machine.cell_of[machine.phase, machine.state, slots]
        staying = later == np.arange(len(later))
        ageing = np.flatnonzero(~staying[later])
        exact = np.stack([self.missed, self.missed + self.claimed], axis=2) / width[:, None]
        whole, carried = np.zeros(exact.shape), np.zeros(exact.shape[2:])
        for node in range(len(exact)):
            for half in range(2):
                carried += exact[node, half]
                whole[node, half] = np.maximum(np.floor(carried + _HALF), 0)
                carried -= whole[node, half]
            carried, before = carried * staying, carried
            carried[..., later[ageing]] = before[..., ageing]
        return Additions(whole[:, :, 0], whole[:, :, 1] - whole[:, :, 0])


class Pending(NamedTuple):
    """A payment that falls between nodes, and has not yet moved a policy's band. Each is
    `[step, batch, cell]`."""

    size: Array
    counted: Array
    """The share that is in the total already: that of the lump sums which come after it."""


class _Bands:
    """Room for one array, with margins, so that each row can be read from any band on."""

    def __init__(self, shape: tuple[int, ...]):
        count, size = shape[-1], int(np.prod(shape))
        flat = np.zeros(size + 2 * count)
        self.array = flat[count:-count].reshape(shape)
        self._from_each = sliding_window_view(flat, count)
        self._rows = np.arange(count, count + size, count).reshape(shape[:-1])

    def shifted(self, by: Array, way: Way) -> Array:
        """Up by the whole bands in `[batch, cell, level]`, or down if backward. What passes the end
        is lost."""
        shifts = np.minimum(by, self.array.shape[-1]).astype(np.intp)[..., None]
        most, sign = int(shifts.max()), -1 if way == "forward" else 1
        moved: Array = self._from_each[self._rows + sign * shifts]
        from_another_row = moved[..., ::-sign][..., :most]
        from_another_row *= np.arange(most) >= shifts[..., None]
        return moved


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """The two passes for the one leg of some `passes`, which is the lump sum."""

    passes: Passes
    share_met: Array
    """`[cell, level]`: of a claim's payment."""
    by_level: Array
    """`[level]`: what multiplies the lump sum."""
    in_money: Additions
    in_bands: Additions
    """Whole numbers."""
    scheduled: Array
    """`[step, batch]`: the lump sum of a policy with no shortfall."""
    balance: Array
    """`[step, batch, band]`: that of a policy in the band, or infinity where it is not above 0."""
    pending: Pending | None
    at_ends: Array | None
    """`[cell]`: who is paid, if that is at the end of a step and not within it."""
    stops: Mask
    """`[node]`: where a pass stops between the time up to the node and the time from it on."""

    @property
    def unit(self) -> WithinSteps:
        assert self.passes.within_steps is not None
        return self.passes.within_steps

    @cached_property
    def _payoff(self) -> Array:
        """`[step, batch, 2, band]`: what is paid for a policy, and for a unit of shortfall."""
        is_paid = 1.0 * (self.balance < np.inf)
        return np.stack([is_paid * self.scheduled[..., None], -is_paid], axis=2)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        machine, (_, batch, bands) = self.passes.machine, self.balance.shape
        return batch, len(machine.state), machine.levels.count, 2, bands

    def _added(self, bands: _Bands, node: int, halves: slice, way: Way) -> Array:
        """With what a node adds to the shortfall. Those who pass the last band are never paid."""
        missed, claimed, bands_missed, bands_claimed = (
            own[node, halves].sum(axis=0)[..., None] for own in (*self.in_money, *self.in_bands)
        )
        money = missed + claimed * self.share_met
        found = bands.shifted(bands_missed + bands_claimed * self.share_met + _HALF, way)
        source, target = (0, 1) if way == "forward" else (1, 0)
        found[..., target, :] += money[..., None] * found[..., source, :]
        return found

    def _onward(self, node: int) -> slice:
        """The halves that are still to add, after any stop."""
        return slice(int(self.stops[node]), 2)

    def _lowering(self, way: Way) -> Callable[[int, Array], Array]:
        """What a node's payments do to the levels of the pool."""
        from scipy.sparse import csc_array

        machine, (batch, cells, levels, *_) = self.passes.machine, self._shape
        if levels == 1:
            return lambda node, held: held
        places = np.arange(batch * cells * levels).reshape(batch, cells, levels)
        sources = places[:, machine.outcomes.cell].ravel()
        order = np.argsort(sources, kind="stable")
        outcome, level = np.divmod(order % machine.by_level.size, levels)
        going_on = 1 if machine.levels.surviving is None else machine.by_level[outcome, level]
        starts = np.append(0, np.cumsum(np.bincount(sources)))
        pattern = np.zeros(len(order)), machine.lowered(batch, 1).ravel()[order], starts
        matrix: Any = csc_array(pattern, shape=(places.size, places.size))
        matrix = matrix if way == "forward" else matrix.T

        def lowered(node: int, held: Array) -> Array:
            matrix.data = self.passes.splits[node, outcome] * going_on
            return np.asarray(matrix @ held.reshape(places.size, -1)).reshape(self._shape)

        return lowered

    def _steps(self, way: Way) -> Iterator[tuple[int, Array, Callable[[Array, Array], Any]]]:
        """Each with the lump sum's chance `[batch, cell, level]`, and with what moves an array over
        it into another: without the lapses at its end, or any payment."""
        passes, (batch, cells, *_) = self.passes, self._shape
        moving = replace(
            passes,
            machine=passes.machine.once(_undrained),
            renewing=np.ones(passes.renewing.shape),
        )
        matrices, shape = StepMatrices(moving, np.arange(batch), way), operand(batch, cells)

        def move(matrix: Array, held: Array, into: Array) -> None:
            matrices.multiply(matrix, held.reshape(shape), into.reshape(shape))

        steps, order = len(self.scheduled), 1 if way == "forward" else -1
        for first in range(0, steps, _STEPS_AT_ONCE)[::order]:
            run = slice(first, min(first + _STEPS_AT_ONCE, steps))
            chances = passes.units(self.unit, run)
            if self.at_ends is not None:
                chances[:] = self.at_ends[:, None]
            own = zip(range(steps)[run], chances * self.by_level, matrices.of(run), strict=True)
            for step, chance, matrix in list(own)[::order]:
                yield step, chance, partial(move, matrix)

    def _overdrawn(self, step: int, chance: Array) -> tuple[Indices, Array]:
        """The cells with a pending payment, and `[batch, those, level, band]`: what the payoff
        takes from each policy beyond its whole balance, and must give back."""
        assert self.pending is not None
        size, counted = (own[step] for own in self.pending)
        cells = np.flatnonzero(counted.any(axis=0))
        payment = size[:, cells, None] * self.share_met[cells]
        beyond = np.maximum(payment[..., None] - self.balance[step, :, None, None], 0)
        return cells, beyond * (counted[:, cells, None] * chance[:, cells])[..., None]

    def _lapse(self, held: Array, step: int) -> None:
        if (renewing := self.passes.renewing[:, step]).min() < 1:
            held *= renewing[:, self.passes.machine.state, None, None, None]

    def forward(self, start: Array, at: Indices) -> tuple[Array, Array]:
        """From the policies `[batch or 1, cell, level]`: what a lump sum of unit size pays
        `[batch, step]`, and the policies that reach some nodes."""
        bands, lowered = _Bands(self._shape), self._lowering("forward")
        held, batch = bands.array, self._shape[0]
        held[..., 0, 0] = start
        paid, reached = np.zeros((batch, len(self.scheduled))), []

        def pay(held: Array, step: int, chance: Array) -> None:
            by_band = chance.reshape(batch, 1, -1) @ held.reshape(batch, chance[0].size, -1)
            paid[:, step] = np.vecdot(by_band[:, 0], self._payoff[step].reshape(batch, -1))
            if self.pending:
                cells, given_back = self._overdrawn(step, chance)
                paid[:, step] += (held[..., 0, :][:, cells] * given_back).sum(axis=(1, 2, 3))

        for step, chance, move in self._steps("forward"):
            if step in at:
                reached.append(held.copy())
            within = lowered(step, self._added(bands, step, self._onward(step), "forward"))
            move(within, held)
            if self.stops[step + 1]:
                held[:] = self._added(bands, step + 1, slice(1), "forward")
            pay(within if self.at_ends is None else held, step, chance)
            self._lapse(held, step)
        return paid, np.array(reached)

    def backward(self, at: Indices) -> Iterator[tuple[int, Array]]:
        """Places among some nodes, from the last back, with the values for those who reach them."""
        bands, raised = _Bands(self._shape), self._lowering("backward")
        values: Array = np.zeros(self._shape)
        worth = self.unit.worth[..., 0]

        def pay(values: Array, step: int, chance: Array) -> None:
            if not worth[:, step].any():
                return
            chance = chance * worth[:, step, None, None]
            values += chance[..., None, None] * self._payoff[step, :, None, None]
            if self.pending:
                cells, given_back = self._overdrawn(step, chance)
                values[..., 0, :][:, cells] += given_back

        for step, chance, move in self._steps("backward"):
            self._lapse(values, step)
            if self.at_ends is not None:
                pay(values, step, chance)
            if self.stops[step + 1]:
                bands.array[:] = values
                values = self._added(bands, step + 1, slice(1), "backward")
            move(values, bands.array)
            if self.at_ends is None:
                pay(bands.array, step, chance)
            bands.array[:] = raised(step, bands.array)
            values = self._added(bands, step, self._onward(step), "backward")
            for place in np.flatnonzero(at == step).tolist():
                yield place, values.copy()


def _undrained(machine: Machine) -> Machine:
    """Its outcomes are its cells."""
    return replace(machine, drained=np.zeros_like(machine.drained))
