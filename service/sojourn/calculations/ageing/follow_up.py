"""Waves and time at risk, from people measured at intervals."""

from collections.abc import Callable

import numpy as np

from sojourn.calculations.panels.fits.clocks import clock_notes
from sojourn.calculations.panels.fits.sightings import WAVE_TOLERANCE
from sojourn.calculations.panels.visits import Visits, subdivide
from sojourn.core.ageing.hazards import Exposure
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import listing

# In place of a cause of death, which is a place in the list of causes.
_ALIVE = -1
_UNKNOWN_STATE = -2


def ages_of(visits: Visits) -> Array:
    if "age" not in visits.data.frame:
        raise InvalidRequestError("the rows need ages", "/data/rows")
    ages = visits.carried(visits.data.frame["age"], advancing=True)
    visits.refuse(~((ages >= 0) & (ages <= 150)), "the age is missing, or is not from 0 to 150")
    return ages


def age_notes(visits: Visits, replaying: bool) -> list[tuple[str, str]]:
    """These fits read age by one clock and time at risk by the other, so the two must agree."""
    ages_of(visits)
    return clock_notes(visits, "age", visits.data.frame["age"], refusing=not replaying)


def causes_of(visits: Visits, causes: list[str]) -> Indices:
    """`[visit]`: the cause of death, or -1 for the living."""
    frame = visits.data.frame
    codes, texts = frame.reindex(columns=["state"])["state"].factorize()

    def cause_of(state: str) -> int:
        if state in causes:
            return causes.index(state)
        return _ALIVE if state == "alive" else _UNKNOWN_STATE

    # A null state has the code -1, and so takes the last entry.
    cause = np.array([*map(cause_of, texts), _ALIVE])[codes[visits.rows]]
    visits.refuse(
        cause == _UNKNOWN_STATE, f"the state must be null, 'alive' or one of {listing(causes)}"
    )
    visits.refuse(~visits.first & (np.roll(cause, 1) >= 0), "a visit after death")
    return np.asarray(cause)


def wave_pairs(visits: Visits, measured: Mask, step: float) -> Indices:
    """The visits that are measured, as is the visit one step before."""
    regular = ~visits.first & (np.abs(visits.gap / step - 1) <= WAVE_TOLERANCE)
    return np.flatnonzero(regular & measured & np.roll(measured, 1))


def first_measured(visits: Visits, measured: Mask) -> Indices:
    """Each person's first visit that is measured and has a weight."""
    places = np.flatnonzero(measured & (visits.weights > 0))
    return np.asarray(places[np.diff(visits.person[places], prepend=-1) != 0])


def follow_up_notes(
    visits: Visits, measured: Mask, cause: Indices, step: float, any_gap: bool = False
) -> list[tuple[str, str]]:
    notes = []
    pairs = (~visits.first & measured & np.roll(measured, 1)).sum()
    irregular = pairs - len(wave_pairs(visits, measured, step))
    if irregular and not any_gap:
        notes.append(
            (
                "rows_left_out",
                f"{irregular:,} pairs of visits are not one step apart, and the dynamics leave "
                "them out",
            )
        )
    if late := (
        visits.time[cause >= 0] > visits.time[cause < 0].max() + WAVE_TOLERANCE * step
    ).sum():
        notes.append(
            (
                "survivors_not_followed",
                f"{late:,} deaths are later than every row of the living, which overstates the "
                "hazard if anyone survived: give survivors a last row with the state 'alive'",
            )
        )
    return notes


def exposure(
    visits: Visits,
    features: Array,
    cause: Indices,
    step: float,
    timed: bool,
    after: Callable[[Indices, Indices], Array] | None = None,
) -> Exposure:
    """From each visit with features to the next, a step at a time, with age advancing.

    Features stay as they were at the visit, unless `after` gives them so many steps later.
    """
    ends = np.flatnonzero(
        ~visits.first & np.roll(~np.isnan(features).any(axis=1) & (visits.weights > 0), 1)
    )
    lengths = visits.gap[ends] / step
    counts = np.maximum(np.ceil(lengths - WAVE_TOLERANCE), 1).astype(np.intp)
    counts[(cause[ends] >= 0) & (not timed)] = 1
    whole, place = subdivide(counts)
    start = ends[whole] - 1
    last = place == counts[whole] - 1
    return Exposure(
        after(start, place) if after else features[start],
        ages_of(visits)[start] + place * step,
        np.where(last, lengths[whole] - place, 1),
        np.where(last, cause[start + 1], _ALIVE),
        visits.weights[start],
    )
