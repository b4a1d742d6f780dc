"""A fit's hidden states, and the values from which their search starts."""

import numpy as np

from sojourn.calculations.panels.fits.design import Design
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.core.arrays import Array
from sojourn.core.estimation.hidden import HiddenStates
from sojourn.core.estimation.propagation import Moves

_USUAL_ERROR = 0.1  # the chance from which a search starts


def hidden_states(request: PanelFitRequest, design: Design) -> HiddenStates | None:
    if not request.misclassification:
        return None
    names = request.structure.names
    seen = design.sightings
    spans = design.spans
    known_errors = np.zeros((len(names), len(names)))
    pairs = []
    for error in request.misclassification:
        pair = names.index(error.state), names.index(error.seen_as)
        if error.fixed:
            known_errors[pair] = error.probability
        else:
            pairs.append(pair)
    true, wrong = np.array(pairs, dtype=np.intp).reshape(-1, 2).T

    # The last column stands for the end of a span at which nobody is seen.
    marks = np.column_stack([np.vstack([seen.shown, seen.trusted]), np.ones(len(names) + 1, bool)])
    packed = np.ascontiguousarray(np.packbits(marks, axis=0).T)
    _, examples, sighting = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    hidden_first = seen.visits.first[design.opening] & (request.first_state != "seen")
    given = request.first_state if isinstance(request.first_state, dict) else {names[0]: 1}
    candidates = seen.possible[:, design.opening[hidden_first]].any(axis=1)
    return HiddenStates(
        errors=Moves(true, wrong, len(names)),
        known_errors=known_errors,
        shown=marks[:-1, examples].astype(float),
        trusted=marks[-1, examples],
        at_end=sighting[np.where(spans.closes, spans.visit + 1, -1)],
        at_start=np.where(hidden_first, sighting[design.opening], -1),
        first_states=np.flatnonzero(candidates & (request.first_state == "estimated")),
        first_shares=np.array([given.get(name, 0) for name in names]) / sum(given.values()),
    )


def labels_of(request: PanelFitRequest, hidden: HiddenStates) -> list[tuple[str, str, str]]:
    """Its parameters, as the table `parameters` has them."""
    names = request.structure.names
    firsts = hidden.first_states.tolist()
    errors = [error for error in request.misclassification if not error.fixed]
    return [(error.state, error.seen_as, "misclassification") for error in errors] + [
        (names[firsts[0]], names[state], "first_state") for state in firsts[1:]
    ]


def starting_log_odds(request: PanelFitRequest, design: Design, hidden: HiddenStates) -> Array:
    listed = request.misclassification
    chances = []
    for error in listed:
        others = [other.probability for other in listed if other.state == error.state]
        room = 1 - sum(filter(None, others))
        chances.append(error.probability or room * min(_USUAL_ERROR, 0.5 / len(others)))
    log_odds = []
    for error, chance in zip(listed, chances, strict=True):
        wrong = sum(
            c for other, c in zip(listed, chances, strict=True) if other.state == error.state
        )
        if not error.fixed:
            log_odds.append(np.log(chance / (1 - wrong)))
    first_seen = design.sightings.seen[design.visits.first]
    counts = np.bincount(first_seen, minlength=design.moves.states)[hidden.first_states] + 1
    return np.append(log_odds, np.log(counts[1:] / counts[:1]))
