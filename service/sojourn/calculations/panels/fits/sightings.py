"""What each visit shows of a person's state, and which true states agree with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.calculations.panels.fits.clocks import Note
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.calculations.panels.visits import Visits
from sojourn.core.arrays import Indices, Mask
from sojourn.core.estimation.propagation import Moves
from sojourn.core.multistate.matrices import reachable
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.datasets import SET_SEPARATOR

WAVE_TOLERANCE = 0.25


def _single(states: Mask) -> Indices:
    return np.where(states.sum(axis=0) == 1, states.argmax(axis=0), -1)


@dataclass(frozen=True)
class Sightings:
    """The visits from each person's first known state to their last news."""

    visits: Visits
    shown: Mask
    """`[state, visit]`: the states that the row names; all of them for a missed interview."""
    trusted: Mask
    """`[visit]`: whether it cannot be a misclassification."""
    possible: Mask
    """`[state, visit]`: the true states that could have been seen so."""

    @cached_property
    def seen(self) -> Indices:
        """`[visit]`: the state recorded; -1 where that is not a single one."""
        return _single(self.shown)

    @cached_property
    def state(self) -> Indices:
        """`[visit]`: the true state; -1 where it is not known."""
        return self.seen if self.possible is self.shown else _single(self.possible)

    def dated(self, exact: Mask) -> Mask:
        """`[visit]`: whether it is an entry to one of the `exact` states."""
        news = np.asarray(~self.shown.all(axis=0))
        before = np.roll(self.shown[:, self.visits.latest(news)], 1, axis=1)
        changed = (self.shown != before).any(axis=0)
        return np.asarray(~self.shown[~exact].any(axis=0) & news & changed)


def sightings(request: PanelFitRequest, notes: list[Note]) -> Sightings:
    states, frame = request.structure, request.data.frame
    if "state" not in frame:
        Visits.of(request.data)
        raise InvalidRequestError("no row has a state", "/data/rows")
    codes, texts = frame["state"].factorize()
    sets = [[text] if text in states.names else text.split(SET_SEPARATOR) for text in texts]
    dated = set(states.names[states.living :])
    if request.method == "continuous" and not request.exact_times:
        dated &= set(request.exact_entry)
    visits = Visits.of(request.data, np.array([*(set(s) <= dated for s in sets), False])[codes])
    unknown = np.array([*(not set(names) <= set(states.names) for names in sets), False])
    visits.refuse(unknown[codes[visits.rows]], f"the state is not among {listing(states.names)}")
    by_code = np.array([*(np.isin(states.names, s) for s in sets), [True] * len(states.names)])

    def informative(visits: Visits) -> Visits:
        return _informative(visits, codes[visits.rows], by_code, states.living, notes)

    visits = informative(visits)
    if request.complete_cases:
        visits = informative(_complete(request, visits, notes))
    shown = by_code[codes[visits.rows]].T
    if not request.misclassification:
        return Sightings(visits, shown, np.ones(len(visits.rows), dtype=bool), shown)
    return _misclassified(request, visits, shown)


def _informative(
    visits: Visits, codes: Indices, by_code: Mask, living: int, notes: list[Note]
) -> Visits:
    shown = by_code[codes].T
    known = shown.sum(axis=0) == 1
    gone = known & ~shown[:living].any(axis=0)
    after_death = np.roll(gone[visits.latest(gone)], 1) & ~visits.first
    repeats = (codes < 0) | (codes == np.roll(codes[visits.latest(gone)], 1))
    visits.refuse(after_death & ~repeats, "a visit after death, or after another absorbing state")
    begun = known[visits.latest(known)]
    if (~begun & (codes >= 0)).any():
        notes.append(
            ("rows_left_out", "visits before a person's first exactly known state are not used")
        )
    news = np.flatnonzero((codes >= 0) & ~after_death)
    last = np.zeros(visits.person.max(initial=0) + 1, dtype=np.intp)
    last[visits.person[news]] = news
    kept = visits.where(begun & (np.arange(len(codes)) <= last[visits.person]))
    if not kept.gap.any():
        raise InvalidRequestError("nobody is seen twice", "/data/rows")
    return kept


def _complete(request: PanelFitRequest, visits: Visits, notes: list[Note]) -> Visits:
    """A person's last visit opens no interval, and so needs no covariates."""
    missing = np.zeros(len(visits.rows), dtype=bool)
    for name in request.measurements.keys() & request.variables:
        column = request.measurements[name]
        if name in request.clocks:
            missing |= np.isnan(visits.carried(column))
        else:
            missing |= column.isna().to_numpy()[visits.rows]
    opened = ~missing[visits.latest(~missing)]
    dropped = missing & ~(visits.last & opened)
    if dropped.all():
        raise InvalidRequestError("no visit has every covariate", "/complete_cases")
    if dropped.any():
        people = len(np.unique(visits.person[dropped]))
        message = (
            f"{dropped.sum():,} visits of {people:,} people lack a covariate, and are not used"
        )
        notes.append(("rows_left_out", message))
    return visits.where(~dropped)


def _misclassified(request: PanelFitRequest, visits: Visits, shown: Mask) -> Sightings:
    names = request.structure.names
    confusable = np.eye(len(names), dtype=bool)
    for error in request.misclassification:
        confusable[names.index(error.state), names.index(error.seen_as)] = True
    trusted = visits.first & (request.first_state == "seen")
    if request.verified:
        marks = np.nan_to_num(request.measurements[request.verified].to_numpy()[visits.rows])
        visits.refuse(~np.isin(marks, (0, 1)), f"{request.verified!r} must be 0 or 1")
        trusted = trusted | (marks == 1)
    possible = np.where(trusted, shown, confusable @ shown)
    if isinstance(request.first_state, dict):
        opening = visits.first & ~visits.last
        possible[:, opening] &= np.array([[request.first_state.get(n, 0) > 0] for n in names])
        visits.refuse(possible.sum(axis=0) == 0, "first_state has no state that could be seen so")
    return Sightings(visits, shown, trusted, possible)


def require_possible(request: PanelFitRequest, moves: Moves, seen: Sightings, wave: float) -> None:
    """Follows the states that each person can be in, given all that was seen of them so far."""
    visits, possible = seen.visits, seen.possible
    direct = moves.leaving @ (moves.change + moves.leaving).T > 0
    known = possible.sum(axis=0) == 1
    places = np.arange(len(visits.rows))
    paths = reachable(direct)
    feasible = possible.copy()
    depth = places - visits.latest(known)
    order = np.argsort(depth, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)[1:]:
        feasible[:, own] &= paths.T @ feasible[:, own - 1]
    source = np.roll(feasible, 1, axis=1)
    allowed = paths.T @ source
    if (same_day := ~visits.first & (visits.gap == 0)).any():
        allowed[:, same_day] = direct.T @ source[:, same_day]
    if request.method != "continuous":  # one wave allows one move, which must be listed
        near = np.roll(known, 1) & (visits.gap < (1 + WAVE_TOLERANCE) * wave)
        allowed = np.where(near, direct.T @ source | source, allowed)
    if request.exact_times:
        living = request.structure.living
        unknown = ~known & ~possible.all(axis=0) & possible[:living].any(axis=0)
        visits.refuse(unknown, "with exact_times, a living state must be known, not one of a set")
        source = np.roll(possible[:, visits.latest(known)], 1, axis=1)
        allowed = direct.T @ source | source
    bad = ~visits.first & source.any(axis=0) & ~(allowed & possible).any(axis=0)
    if bad.any():
        names = np.array(request.structure.names)
        first = np.flatnonzero(bad)[visits.rows[bad].argmin()]
        left, entered = (SET_SEPARATOR.join(names[own[:, first]]) for own in (source, possible))
        detail = f"a move that the model forbids; the first is from {left!r} to {entered!r}"
        if same_day[first]:
            detail += ", with no time between for any other"
        visits.refuse(bad, detail)
