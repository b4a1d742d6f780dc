"""The mix of living states at people's first visits, as a multinomial logit (van den Hout 2016)."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.coefficients import PanelCase, p_values, standard_errors
from sojourn.calculations.panels.fits.constraints import Coefficients
from sojourn.calculations.panels.fits.design import Design, Pairs, living_firsts
from sojourn.calculations.panels.fits.regression import regress
from sojourn.core.estimation.intervals import Segments
from sojourn.core.estimation.propagation import Moves
from sojourn.errors import InvalidRequestError


def fitted_mix(case: PanelCase, data: Design, report: Report) -> dict[str, Any]:
    """Reports its coefficients, and gives the model's `start_mix`."""
    request = case.request
    names = case.request.structure.names
    terms = data.covariates
    assert request.start_mix is not None
    firsts = living_firsts(data.sightings, request.structure.living)
    seen = data.sightings.seen[firsts]
    present = np.unique(seen[data.visits.weights[firsts] > 0])
    if len(present) == 1:
        raise InvalidRequestError(
            f"everyone starts in {names[present[0]]!r}, so there is no mix to fit", "/start_mix"
        )
    if absent := [
        name for state, name in enumerate(request.structure.living_names) if state not in present
    ]:
        case.warn("mix_lacks_state", f"nobody starts in {absent[0]!r}, so the mix has nobody there")

    # It is the logit of a single step out of the first state.
    reference = present[0]
    others = present[1:]
    count = len(firsts)
    own = sorted({0, *(t for name in request.start_mix.covariates for t in terms.terms_of[name])})
    transition = np.repeat(np.arange(len(others)), len(own))
    term = np.tile(own, len(others))
    states = [names[state] for state in others[transition]]
    labels = [(names[reference], s, terms.names[t]) for s, t in zip(states, term, strict=True)]
    step = replace(
        data,
        likelihood="logit",
        moves=Moves(np.full(len(others), reference), others, len(names)),
        columns=terms.columns(count, terms.after(firsts, 0.0)),
        segments=Segments(
            start=np.full(count, reference),
            first_piece=np.arange(count),
            count=np.ones(count, dtype=np.intp),
            years=np.ones(count),
            possible=data.sightings.shown[:, firsts],
            exact=np.zeros(count, dtype=bool),
        ),
        opening=firsts,
        pairs=Pairs(firsts[:0], firsts[:0], np.empty(0)),
    )
    fit = regress(case, step, Coefficients(labels, transition, term, np.arange(len(term))))

    axis = {"state": states, "term": [name for *_, name in labels]}
    tests = {"standard_error": standard_errors(fit), "p_value": p_values(fit)}
    report.add("start_mix", [case], axis, estimate=fit.estimate, **tests)
    for index in np.flatnonzero(~fit.identified).tolist():
        case.warn(
            "not_identified",
            f"first visits do not identify {labels[index][2]!r} on the odds of {states[index]!r}; "
            "its estimate is arbitrary, and draws take it as fixed",
        )
    return {
        "states": [names[state] for state in present],
        "terms": [
            {"state": state, "factors": list(terms.terms[place]), "coefficient": value}
            for state, place, value in zip(states, term, fit.estimate.tolist(), strict=True)
        ],
        "covariance": fit.covariance.tolist(),
    }
