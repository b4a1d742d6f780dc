"""From interviews to the segments and covariates that a likelihood needs."""

from dataclasses import dataclass

import numpy as np

from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.clocks import Note, clock_notes, drift_notes
from sojourn.calculations.panels.request import PanelFitRequest
from sojourn.calculations.panels.visits import Visits, subdivide
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.estimation.intervals import Moves, Segments
from sojourn.core.multistate.matrices import reachable
from sojourn.errors import InvalidRequestError
from sojourn.parameters.datasets import SET_SEPARATOR, as_label
from sojourn.parameters.schema import listing

CLOCKS = ("age", "year")
_MOST_CATEGORIES = 50
WAVE_TOLERANCE = 0.25


@dataclass(frozen=True)
class Design:
    moves: Moves
    visits: Visits
    state: Indices
    """`[visit]`; -1 where it is not known exactly."""
    segments: Segments
    opening: Indices
    """`[segment]`: the visit with which it starts."""
    closing: Indices
    terms: list[tuple[str, str]]
    """Each column's covariate and its own name, which for a category is `covariate=level`."""
    at_visits: Array
    """`[term, visit]`"""
    columns: Array
    """`[term, piece]`"""
    wave: float
    notes: list[tuple[str, str]]


def design(request: PanelFitRequest, report: Report) -> Design:
    states, limits, notes = request.structure, report.limits, list[tuple[str, str]]()
    moves = Moves(states.origins, states.targets, len(states.names))
    visits, possible = _informative(request, Visits.of(request.data), notes)
    notes += _clock_notes(request, visits, report.replaying)
    state = np.where(possible.sum(axis=0) == 1, possible.argmax(axis=0), -1)
    exact = ~possible[~np.isin(states.names, request.exact_entry)].any(axis=0)
    seen = np.asarray(~possible.all(axis=0))
    before = np.roll(possible[:, visits.latest(seen)], 1, axis=1)
    exact &= seen & (possible != before).any(axis=0)
    ends = np.flatnonzero(~visits.first)
    interviews = ends[~exact[ends] & possible[: states.living, ends].any(axis=0)]
    wave = request.step or float(np.median(visits.gap[interviews if interviews.size else ends]))
    _require_possible(request, moves, visits, possible, wave)
    if request.method != "continuous":
        gaps = visits.gap[ends] / wave
        regular = (gaps < 1 + WAVE_TOLERANCE) & (
            (gaps > 1 - WAVE_TOLERANCE) | (state[ends] >= states.living)
        )
        regular &= (state[ends] >= 0) & (state[ends - 1] >= 0)
        if not regular.all():
            notes.append(
                (
                    "rows_left_out",
                    f"{(~regular).sum():,} intervals are not one wave of {wave:g} years between "
                    f"known states",
                )
            )
        ends = ends[regular]
        if not 0.08 <= wave <= 10:
            raise InvalidRequestError(
                f"waves must be from 0.08 to 10 years apart, not {wave:g}: times are in years",
                "/data/rows",
            )
    if not visits.weights[ends - 1].any():
        raise InvalidRequestError("no interval between waves can be used", "/data/rows")
    terms, at_visits = _covariates(request, visits, ends - 1, notes)
    limits.check(
        "max_cells",
        len(ends) * (len(terms) + len(request.transitions)),
        "cells of intervals",
        "/data",
    )

    names = [name for _, name in terms]
    if request.age_grid:
        grid, first_age = request.age_grid, at_visits[names.index("age"), ends - 1]
        cell = np.floor(first_age / grid + 1e-9)
        counts = np.maximum(np.ceil((first_age + visits.gap[ends]) / grid - 1e-9) - cell, 1).astype(
            np.intp
        )
        limits.check(
            "max_cells",
            counts.sum() * (len(terms) + len(request.transitions)),
            "cells of intervals",
            "/age_grid",
        )
        whole, place = subdivide(counts)
        low = (cell[whole] + place) * grid - first_age[whole]
        years = np.maximum(
            np.minimum(low + grid, visits.gap[ends][whole]) - np.maximum(low, 0), 1e-12
        )
        columns = at_visits[:, ends[whole] - 1] + np.isin(names, CLOCKS)[:, None] * (low + grid / 2)
    else:
        counts = np.ones(len(ends), dtype=np.intp)
        whole, place = subdivide(counts)
        years, columns = visits.gap[ends], at_visits[:, ends - 1]
    last = place == counts[whole] - 1
    first_piece = np.flatnonzero((place == 0) & (state[ends - 1] >= 0)[whole])
    count = np.diff(first_piece, append=len(whole))
    opening, closing = ends[whole[first_piece]] - 1, ends[whole[first_piece + count - 1]]
    segments = Segments(
        state[opening],
        first_piece,
        count,
        years,
        possible[:, ends[whole]] | ~last,
        exact[ends[whole]] & last,
    )
    return Design(
        moves, visits, state, segments, opening, closing, terms, at_visits, columns, wave, notes
    )


def _clock_notes(request: PanelFitRequest, visits: Visits, replaying: bool) -> list[Note]:
    """No fit can be right where age advances by one clock and is read by another."""
    notes, columns = [], request.data.measurements()
    for name in CLOCKS:
        if name in columns and columns[name].dtype == float:
            refusing = name == "age" and request.age_grid is not None and not replaying
            notes += clock_notes(visits, name, columns[name], refusing)
    return notes


def _informative(
    request: PanelFitRequest, visits: Visits, notes: list[tuple[str, str]]
) -> tuple[Visits, Mask]:
    """The visits from each person's first known state to their last news, with the states
    possible."""
    states, frame = request.structure, request.data.frame
    if "state" not in frame:
        raise InvalidRequestError("no row has a state", "/data/rows")
    codes, texts = frame["state"].factorize()
    sets = [[text] if text in states.names else text.split(SET_SEPARATOR) for text in texts]
    unknown = np.array([*(not set(names) <= set(states.names) for names in sets), False])
    codes = codes[visits.rows]
    visits.refuse(unknown[codes], f"the state is not among {listing(states.names)}")
    possible = np.array(
        [*(np.isin(states.names, names) for names in sets), [True] * len(states.names)]
    )[codes].T
    known = possible.sum(axis=0) == 1
    gone = known & ~possible[: states.living].any(axis=0)
    after_death = np.roll(gone[visits.latest(gone)], 1) & ~visits.first
    repeats = (codes < 0) | (codes == np.roll(codes[visits.latest(gone)], 1))
    visits.refuse(after_death & ~repeats, "a visit after death, or after another absorbing state")
    begun = known[visits.latest(known)]
    if (~begun & (codes >= 0)).any():
        notes.append(
            ("rows_left_out", "visits before a person's first exactly known state are not used")
        )
    news = np.flatnonzero((codes >= 0) & ~after_death)
    last = np.zeros(visits.person[-1] + 1, dtype=np.intp)
    last[visits.person[news]] = news
    keep = begun & (np.arange(len(codes)) <= last[visits.person])
    if visits.where(keep).first.all():
        raise InvalidRequestError("nobody is seen twice", "/data/rows")
    return visits.where(keep), possible[:, keep]


def _require_possible(
    request: PanelFitRequest, moves: Moves, visits: Visits, possible: Mask, wave: float
) -> None:
    """Follows the states that each person can be in, given all that was seen of them so far."""
    direct = moves.leaving @ (moves.change + moves.leaving).T > 0
    known, places = possible.sum(axis=0) == 1, np.arange(len(visits.rows))
    paths, feasible, depth = reachable(direct), possible.copy(), places - visits.latest(known)
    order = np.argsort(depth, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)[1:]:
        feasible[:, own] &= paths.T @ feasible[:, own - 1]
    source = np.roll(feasible, 1, axis=1)
    allowed = paths.T @ source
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
        names, first = (
            np.array(request.structure.names),
            np.flatnonzero(bad)[visits.rows[bad].argmin()],
        )
        left, entered = (SET_SEPARATOR.join(names[own[:, first]]) for own in (source, possible))
        visits.refuse(
            bad, f"a move that the model forbids; the first is from {left!r} to {entered!r}"
        )


def _covariates(
    request: PanelFitRequest, visits: Visits, starts: Indices, notes: list[tuple[str, str]]
) -> tuple[list[tuple[str, str]], Array]:
    terms, columns, data = (
        [("intercept", "intercept")],
        [np.ones(len(visits.rows))],
        request.data.measurements(),
    )
    for name in request.used:
        column, levels = data[name], None
        if column.isna().to_numpy()[visits.rows[starts]].any() and name not in CLOCKS:
            notes.append(
                ("values_carried", f"a missing {name!r} is taken from the person's visit before")
            )
        if name in request.categorical or column.dtype != float:
            codes, levels = column.factorize(sort=True)
            column = np.where(codes < 0, np.nan, codes)
        values = visits.carried(column, advancing=name in CLOCKS and levels is None)
        visits.refuse(
            np.isnan(values) & np.isin(np.arange(len(values)), starts),
            f"the covariate {name!r} is missing",
        )
        if name not in CLOCKS:
            notes += drift_notes(visits, name, values)
        if levels is None:
            if 0 < np.ptp(values[starts]) < 1e-4:
                raise InvalidRequestError(
                    f"{name!r} varies by only {np.ptp(values[starts]):.2g}: use smaller units",
                    "/covariates",
                )
            terms.append((name, name))
            columns.append(np.nan_to_num(values))
        elif len(levels) > _MOST_CATEGORIES:
            raise InvalidRequestError(
                f"{name!r} has more than {_MOST_CATEGORIES} categories", "/covariates"
            )
        else:
            seen = np.unique(values[starts]).astype(int)
            terms += [(name, f"{name}={as_label(levels[code])}"[:100]) for code in seen]
            columns += [(values == code).astype(float) for code in seen]
    return terms, np.array(columns)
