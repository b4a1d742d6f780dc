"""From interviews to the segments and covariates that a likelihood needs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.clocks import Note, clock_notes
from sojourn.calculations.panels.fits.covariates import Covariates, covariates
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.calculations.panels.fits.sightings import (
    WAVE_TOLERANCE,
    Sightings,
    require_possible,
    sightings,
)
from sojourn.calculations.panels.visits import Visits, subdivide
from sojourn.core.arrays import INSTANT, Array, Indices, Mask
from sojourn.core.estimation.intervals import Segments
from sojourn.core.estimation.propagation import Moves
from sojourn.errors import InvalidRequestError
from sojourn.limits import Limits

_NO_TIME = 1e-12  # years: a death on the day of an interview comes this long after it


@dataclass(frozen=True)
class Spans:
    """The parts of the intervals between visits over which rates are constant, in order."""

    visit: Indices
    """The one that opens the interval."""
    start: Array
    """Years since that visit."""
    years: Array
    advance: Array
    """The years by which the clocks in the covariates are ahead of that visit's."""

    @property
    def closes(self) -> Mask:
        """Whether it ends at the next visit."""
        return np.asarray(np.diff(self.visit, append=-1) != 0)

    def cut_counts(self, clock: Array, cuts: Array) -> tuple[Indices, Indices]:
        """For a clock `[visit]`: the first cut inside each span, and how many there are."""
        low = clock[self.visit] + self.start
        first = np.searchsorted(cuts, low + INSTANT, side="right")
        return first, np.maximum(np.searchsorted(cuts, low + self.years - INSTANT) - first, 0)

    def split(self, clock: Array, cuts: Array) -> tuple["Spans", Indices]:
        """Divided wherever the clock passes a cut; and the span that each part is of."""
        first, inside = self.cut_counts(clock, cuts)
        whole, place = subdivide(inside + 1)
        at_visit, cut = clock[self.visit[whole]], first[whole] + place
        start = np.where(place == 0, self.start[whole], cuts[cut - 1] - at_visit)
        end = np.where(place == inside[whole], (self.start + self.years)[whole], np.roll(start, -1))
        years = np.maximum(end - start, _NO_TIME)
        return Spans(self.visit[whole], start, years, self.advance[whole]), whole


@dataclass(frozen=True)
class Pairs:
    """Consecutive visits of one person that each record a single state."""

    opening: Indices
    closing: Indices
    years: Array


@dataclass(frozen=True)
class Design:
    likelihood: Literal["intervals", "exact_times", "logit"]
    moves: Moves
    sightings: Sightings
    covariates: Covariates
    spans: Spans
    columns: Array
    """`[term, span]`"""
    segments: Segments
    """Whose pieces are the spans."""
    opening: Indices
    """`[segment]`: the visit with which it starts."""
    pairs: Pairs
    wave: float
    notes: list[Note]

    @property
    def visits(self) -> Visits:
        return self.sightings.visits

    def observed_moves(self, weights: Array | None = None) -> Array:
        """`[from, to]`: the number of pairs, or the sum of their weights."""
        size, seen = self.moves.states, self.sightings.seen
        start, end = seen[self.pairs.opening], seen[self.pairs.closing]
        known = end >= 0
        cells = (start * size + end)[known]
        counts = np.bincount(cells, None if weights is None else weights[known], size**2)
        return counts.reshape(size, size).astype(float)


def design(request: PanelFitRequest, report: Report) -> Design:
    states = request.structure
    notes = list[Note]()
    moves = Moves(states.origins, states.targets, len(states.names))
    seen = sightings(request, notes)
    visits = seen.visits
    notes += _clock_notes(request, visits, report.replaying)
    exact = seen.dated(np.isin(states.names, request.exact_entry))
    ends = np.flatnonzero(~visits.first)
    later = ends[visits.gap[ends] > 0]
    interviews = later[~exact[later] & seen.shown[: states.living, later].any(axis=0)]
    wave = request.step or float(np.median(visits.gap[interviews if interviews.size else later]))
    require_possible(request, moves, seen, wave)
    if request.method != "continuous":
        ends = _regular(seen, ends, wave, states.living, notes)
    if not visits.weights[ends - 1].any():
        raise InvalidRequestError("no interval between waves can be used", "/data/rows")
    needed = (
        np.union1d(ends - 1, living_firsts(seen, states.living)) if request.start_mix else ends - 1
    )
    terms = covariates(request, visits, needed, notes)
    spans = _spans(request, terms, ends - 1, visits.gap[ends], report.limits)
    held = terms.after(spans.visit, spans.advance)
    for_bands = None
    if terms.pieces and request.method == "continuous":
        for_bands = terms.after(spans.visit, spans.start + spans.years / 2)

    columns = terms.columns(len(spans.visit), held, for_bands)
    if not request.age_grid:  # the layout sets the order of sums, and so stored fits' last digits
        columns = np.asfortranarray(columns)

    first_piece, count = _runs(spans, (seen.state >= 0) | visits.first)
    opening, closes = spans.visit[first_piece], spans.closes
    segments = Segments(
        start=seen.state[opening],
        first_piece=first_piece,
        count=count,
        years=spans.years,
        possible=seen.possible[:, spans.visit + 1] | ~closes,
        exact=exact[spans.visit + 1] & closes,
    )
    if request.misclassification:
        first_piece, count = _runs(spans, seen.seen >= 0)
    pairs = Pairs(
        opening=spans.visit[first_piece],
        closing=spans.visit[first_piece + count - 1] + 1,
        years=np.add.reduceat(spans.years, first_piece),
    )
    return Design(
        likelihood="logit"
        if request.method != "continuous"
        else "exact_times"
        if request.exact_times
        else "intervals",
        moves=moves,
        sightings=seen,
        covariates=terms,
        spans=spans,
        columns=columns,
        segments=segments,
        opening=opening,
        pairs=pairs,
        wave=wave,
        notes=notes,
    )


def living_firsts(seen: Sightings, living: int) -> Indices:
    return np.flatnonzero(seen.visits.first & (seen.seen < living))


def _runs(spans: Spans, opens: Mask) -> tuple[Indices, Indices]:
    """The first span after each visit that `opens` a run, and the spans until the next."""
    first = np.flatnonzero(np.roll(spans.closes, 1) & opens[spans.visit])
    return first, np.diff(first, append=len(spans.visit))


def _regular(
    seen: Sightings, ends: Indices, wave: float, living: int, notes: list[Note]
) -> Indices:
    """Those of the visits that are one wave after the one before, with both states known."""
    gaps, state = seen.visits.gap[ends] / wave, seen.state
    regular = (gaps < 1 + WAVE_TOLERANCE) & ((gaps > 1 - WAVE_TOLERANCE) | (state[ends] >= living))
    regular &= (state[ends] >= 0) & (state[ends - 1] >= 0)
    if left_out := int((~regular).sum()):
        message = f"{left_out:,} intervals are not one wave of {wave:g} years between known states"
        notes.append(("rows_left_out", message))
    if not 0.08 <= wave <= 10:
        raise InvalidRequestError(
            f"waves must be from 0.08 to 10 years apart, not {wave:g}: times are in years",
            "/data/rows",
        )
    return ends[regular]


def _spans(
    request: PanelFitRequest, terms: Covariates, opening: Indices, gaps: Array, limits: Limits
) -> Spans:
    def require_room(count: int, pointer: str) -> None:
        cells = count * (len(terms.terms) + len(request.transitions))
        limits.check("max_cells", cells, "cells of intervals", pointer)

    require_room(len(opening), "/data")
    spans = Spans(opening, np.zeros(len(gaps)), np.maximum(gaps, _NO_TIME), np.zeros(len(gaps)))
    if grid := request.age_grid:
        first = terms.values["age" if "age" in terms.clocks else "time"][opening]
        cell = np.floor(first / grid + INSTANT)
        counts = np.maximum(np.ceil((first + gaps) / grid - INSTANT) - cell, 1)
        require_room(int(counts.sum()), "/age_grid")
        whole, place = subdivide(counts.astype(np.intp))
        low = (cell[whole] + place) * grid - first[whole]
        start = np.maximum(low, 0)
        years = np.maximum(np.minimum(low + grid, gaps[whole]) - start, _NO_TIME)
        spans = Spans(opening[whole], start, years, advance=low + grid / 2)
    for pieces in terms.pieces:
        if pieces.of in terms.clocks and request.method == "continuous":
            clock = terms.values[pieces.of]
            cuts = np.array(pieces.cuts)
            require_room(int((spans.cut_counts(clock, cuts)[1] + 1).sum()), "/pieces")
            spans, _ = spans.split(clock, cuts)
    return spans


def _clock_notes(request: PanelFitRequest, visits: Visits, replaying: bool) -> list[Note]:
    """No fit can be right where age advances by one clock and is read by another."""
    notes, columns = [], request.measurements
    banded = {shape.of for name, shape in request.shapes.items() if name in request.parts}
    for name in ("age", "year"):
        if name in columns and columns[name].dtype == float:
            advances = name in request.variables and (request.age_grid or name in banded)
            refusing = name == "age" and bool(advances) and not replaying
            notes += clock_notes(visits, name, columns[name], refusing)
    return notes
