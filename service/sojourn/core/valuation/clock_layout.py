"""Laying out the slots of the claim clock."""

import numpy as np

from sojourn.core.arrays import Array, Indices, time_grid
from sojourn.core.valuation.clocks import LONG_AGO, Clocks, KnownStart, cohort_count


def arrange(
    nodes: Array,
    step: float,
    turning_points: Array,
    memories: tuple[float, float],
    duration: float | None,
    year_starts: Indices | None,
    halved: bool,
    with_to_come: bool,
    delays: tuple[float, float],
    onsets: Array,
) -> Clocks:
    """Nothing changes once a clock is as old as the first of the `memories`, or for the time out of
    claim, the second.

    `duration` is the policy's own clock at the first node, if that needs slots. `year_starts` are
    the nodes at which a claim just begun is to be valued, if any are. `delays` are those of
    the policy's own claim, and of a claim just begun.
    """
    memory = max(memories)
    own_delay, fresh_delay = delays
    part_edges = time_grid(0, step, turning_points % step)
    if halved:
        part_edges = np.sort(np.append(part_edges, (part_edges[:-1] + part_edges[1:]) / 2))
    to_come = int(with_to_come and memory > 0)
    cohorts = cohort_count(nodes, step, memory, to_come)

    slots = _Slots(nodes, step, turning_points)
    slots.add_cohorts(cohorts, to_come, part_edges)
    in_cohorts = slots.count
    policy = None
    if duration is not None:
        policy = slots.add_known(nodes[0] - duration, nodes[0] - duration, own_delay)
    fresh = []
    if year_starts is not None:
        if policy and not duration and own_delay == fresh_delay:
            fresh.append(policy)
        else:
            fresh.append(slots.add_known(nodes[0], nodes[0], fresh_delay))
        fresh += slots.add_later_years(year_starts, memories[0], fresh_delay)
    slots.add_settled(len(onsets))

    settled = slots.count - 1
    following = np.arange(settled + 1)
    following[:in_cohorts] += len(part_edges) - 1
    following[:in_cohorts][following[:in_cohorts] >= in_cohorts] = settled
    handed_over = np.zeros((len(nodes) - 1, settled + 1), dtype=bool)
    for steps, own in slots.handovers:
        handed_over[steps, own] = True
    return Clocks(
        nodes=nodes,
        step=step,
        part_edges=part_edges,
        halved=halved,
        cohorts=cohorts,
        to_come=to_come,
        earliest=np.hstack(slots.earliest),
        latest=np.hstack(slots.latest),
        offsets=np.hstack(slots.offsets),
        delays=np.concatenate(slots.delays),
        following=following,
        handed_over=handed_over,
        onsets=onsets,
        policy=policy,
        fresh=fresh,
    )


class _Slots:
    """The arrays of `Clocks`, in blocks of slots, as they are laid out."""

    def __init__(self, nodes: Array, step: float, turning_points: Array):
        self._nodes = nodes
        self._step = step
        self._turning_points = turning_points
        self.count = 0
        self.earliest: list[Array] = []
        self.latest: list[Array] = []
        self.offsets: list[Array] = []
        self.delays: list[Array] = []
        self.handovers: list[tuple[Indices, Indices]] = []
        """The steps after which some slots pass to a later year's claim."""

    def _add(self, earliest: Array, latest: Array, offsets: Array, delay: float) -> None:
        self.earliest.append(earliest)
        self.latest.append(latest)
        self.offsets.append(offsets)
        self.delays.append(np.full(latest.shape[1], delay, dtype=float))
        self.count += latest.shape[1]

    def add_cohorts(self, cohorts: int, to_come: int, part_edges: Array) -> None:
        """For the claims that began in each of the last steps, by the part of the step."""
        nodes, step = self._nodes, self._step
        began_in = np.arange(len(nodes))[:, None] + to_come - 1 - np.arange(cohorts)
        before = nodes[0] - step * np.arange(cohorts, 0, -1)
        edges = np.concatenate([before, nodes, nodes[-1:] + step])
        ends = edges[began_in + cohorts + 1]
        lengths = np.diff(edges)[began_in + cohorts]
        bounds = ends[..., None] - np.minimum(part_edges, lengths[..., None])
        bounds = np.minimum(bounds, nodes[:, None, None])
        latest = bounds[..., :-1].reshape(len(nodes), -1)
        earliest = bounds[..., 1:].reshape(len(nodes), -1)
        self._add(earliest, latest, np.zeros((2, latest.shape[1])), 0)

    def add_known(self, starts: Array | float, phase: float, delay: float) -> KnownStart:
        """For a claim whose start is known, with a slot between each two turning points."""
        step, points = self._step, self._turning_points
        splits = (np.append(phase + delay + points, 0) + step / 2) % step - step / 2
        edges = time_grid(-step / 2, step / 2, splits if points.size else np.empty(0))
        known = KnownStart(self.count + np.arange(len(edges) - 1), np.diff(edges) / step)
        began = np.broadcast_to(starts, (len(self._nodes), len(edges) - 1))
        self._add(began, began, np.stack([edges[:-1], edges[1:]]), delay)
        return known

    def add_later_years(
        self, year_starts: Indices, memory: float, delay: float
    ) -> list[KnownStart]:
        """For a claim begun at the start of each year but the first. The years take turns in a few
        sets of slots, each of which is free again by then."""
        years = len(year_starts) - 1
        turns = int(np.ceil(memory)) + int(delay + 2 * self._step) + 1
        node = np.arange(len(self._nodes))[:, None]
        sets = []
        for turn in range(min(turns, years)):
            own = year_starts[1 + turn :: turns]
            last = np.searchsorted(own, node, side="right") - 1
            starts = np.where(last < 0, LONG_AGO, self._nodes[own[last]])
            sets.append(self.add_known(starts, 0, delay))
            self.handovers.append((own[:, None] - 1, sets[-1].slots))
        return [sets[year % turns] for year in range(years)]

    def add_settled(self, count: int) -> None:
        """For claims so old that nothing changes any more: one for each band of onset ages."""
        long_ago = np.full((len(self._nodes), count), LONG_AGO)
        self._add(long_ago, long_ago, np.zeros((2, count)), 0)
