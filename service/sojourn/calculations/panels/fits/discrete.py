"""Probabilities from one regular wave to the next, and the table that they make."""

from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.coefficients import (
    PanelCase,
    chance_interval,
    chosen_values,
    fit_record,
    move_axis,
    reach_of,
)
from sojourn.calculations.panels.fits.design import Design
from sojourn.calculations.panels.fits.regression import Regression
from sojourn.calculations.panels.fits.start_mix import fitted_mix
from sojourn.core.arrays import INSTANT, Array, Indices
from sojourn.core.estimation.intervals import logit_probabilities
from sojourn.core.estimation.linear import wilson_interval
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.builtin import open_content

_TIE = 1e-6  # of a wave
_OFF_CENTRE = 0.15  # of a wave


def _age_axis(data: Design) -> tuple[Array, Array]:
    """The table's ages, a wave apart, and each interval's starting age in waves from the first."""
    if "age" not in data.covariates.clocks:
        return np.zeros(1), np.zeros(len(data.opening))
    ages = data.covariates.values["age"][data.opening]
    if ages.min() < 0 or ages.max() > 150:
        raise InvalidRequestError("ages must be from 0 to 150", "/data/rows")
    first = np.floor(ages.min())
    places = (ages - first) / data.wave
    return first + data.wave * np.arange(int(places.max() + INSTANT) + 1), places


def _table(case: PanelCase, data: Design, ages: Array, values: Array) -> dict[str, Any]:
    """From probabilities `[age, transition]`."""
    rows = [
        {"age": age, "from": move.from_, "to": move.to, "value": value}
        for age, line in zip(ages.tolist(), values.tolist(), strict=True)
        for move, value in zip(case.request.transitions, line, strict=True)
    ]
    return {
        "type": "transition_table",
        "states": case.request.states,
        "measure": "probability",
        "step": data.wave,
        "rows": rows,
    }


def _logit(data: Design, fit: Regression, chosen: dict[str, float]) -> dict[str, Any]:
    terms = data.covariates
    listed = zip(fit.listed.labels, fit.listed.term, fit.estimate.tolist(), strict=True)
    return {
        "terms": [
            {"from": origin, "to": to, "factors": list(terms.terms[term]), "coefficient": value}
            for (origin, to, _), term, value in listed
        ],
        "at": {name: value for name, value in chosen.items() if name != "age"},
        "splines": [spline.model_dump() for spline in terms.splines],
        "pieces": [pieces.model_dump() for pieces in terms.pieces],
    }


def report_logit(case: PanelCase, data: Design, fit: Regression, report: Report) -> None:
    request = case.request
    chosen = chosen_values(case, data)
    ages = _age_axis(data)[0]
    for clock in data.covariates.clocks:
        if clock != "age" and clock not in request.at:
            raise InvalidRequestError(f"give the {clock} for which to make the table", "/at")
    columns = data.covariates.columns(len(ages), chosen | {"age": ages})
    values = logit_probabilities(data.moves, fit.matrix(data) @ columns).T
    slopes = fit.slopes(columns.T)
    same_origin = request.structure.same_origin
    in_values = values[..., None] * (slopes - same_origin @ (values[..., None] * slopes))
    errors = np.sqrt(np.maximum((in_values @ fit.covariance * in_values).sum(axis=-1), 0))
    errors[(in_values[..., ~fit.identified] != 0).any(axis=-1)] = np.nan
    axes = ({"age": ages}, move_axis(request))
    bounds = chance_interval(request, values, errors)
    report.add("probabilities", [case], *axes, value=values, standard_error=np.nan, **bounds)
    mix = fitted_mix(case, data, report) if request.start_mix else None
    if case.index == 0 and values.any():
        table = _table(case, data, ages, values)
        table |= {"start_mix": mix, "logit": _logit(data, fit, chosen)}
        gradients = [
            {"age": row["age"], "from": row["from"], "to": row["to"], "gradient": gradient}
            for row, gradient in zip(table["rows"], np.vstack(list(slopes)).tolist(), strict=True)
        ]
        table["sampling_error"] = {"covariance": fit.covariance.tolist(), "gradients": gradients}
        report.product = open_content(table | {"fit": fit_record(request, data, fit)})


def _tally(data: Design, groups: Indices, weights: Array, shape: tuple[int, ...]) -> Array:
    """`[2, age, from, to]`: the weights of the intervals, and their squares."""
    totals = np.zeros((2, *shape))
    cells = (groups, data.segments.start, data.sightings.seen[data.pairs.closing])
    np.add.at(totals[0], cells, weights)
    np.add.at(totals[1], cells, weights**2)
    return totals


def _by_nearest_age(case: PanelCase, data: Design, weights: Array) -> Array:
    """`_tally`, with each interval at the age nearest to its start. A tie is shared."""
    ages, places = _age_axis(data)
    states = case.request.structure
    shape = (len(ages), states.living, len(states.names))
    below = np.floor(places + INSTANT).astype(np.intp)
    above = np.minimum(below + 1, len(ages) - 1)
    beyond_half = places - below - 0.5
    upward = np.where(np.abs(beyond_half) < _TIE, 0.5, beyond_half > 0) * (above > below)
    if upward.any():
        case.corrected(corrections.CENTRED_AGES)
    totals = _tally(data, below, weights * (1 - upward), shape)
    totals += _tally(data, above, weights * upward, shape)
    if (empty := totals[0].sum(axis=-1) == 0).any():
        totals[:, empty] = _tally(data, below, weights, shape)[:, empty]
        age, state = np.argwhere(empty)[0]
        case.warn(
            "ages_off_centre",
            f"nobody is seen in {states.names[state]!r} near age {ages[age]:g}, so people up to a "
            "wave older stand in",
        )
    offset = np.average(places - below - upward, weights=weights)
    if abs(offset) > _OFF_CENTRE:
        case.warn(
            "ages_off_centre",
            f"people are on average {offset * data.wave:+.2g} years from the age of their row, "
            "which shifts expectancies by as much age: multinomial_logit uses the ages themselves",
        )
    return totals


def _wilson(shares: Array, sizes: Array, reach: float) -> dict[str, Array]:
    lower, upper = wilson_interval(shares, sizes, reach)
    return {"lower": lower, "upper": upper}


def occurrence_exposure(
    case: PanelCase, data: Design, weights: Array, report: Report
) -> tuple[float, int]:
    """Reports the shares of each move. Gives minus the log likelihood, and the parameters."""
    ages = _age_axis(data)[0]
    moves = data.moves
    states = case.request.structure
    totals = _by_nearest_age(case, data, weights)
    exposed = totals.sum(axis=-1, keepdims=True)
    if (unseen := exposed[0] == 0).any():
        age, state, _ = np.argwhere(unseen)[0]
        raise CalculationFailedError(
            f"nobody is seen in {states.names[state]!r} at age {ages[age]:g}: leave such ages "
            f"out, or use multinomial_logit",
            "/data/rows",
        )
    shares = totals[0] / exposed[0]
    errors = np.sqrt(shares * (1 - shares) * exposed[1] / exposed[0] ** 2)
    values = shares[:, moves.origins, moves.targets]
    axes = ({"age": ages}, move_axis(case.request))
    errors = errors[:, moves.origins, moves.targets]
    effective = (exposed[0] ** 2 / exposed[1])[..., 0]
    bounds = _wilson(values, effective[:, moves.origins], reach_of(case.request))
    report.add("probabilities", [case], *axes, value=values, standard_error=errors, **bounds)
    if case.index == 0 and values.any():
        sizes = [
            {"age": age, "from": state, "size": size}
            for age, line in zip(ages.tolist(), effective.tolist(), strict=True)
            for state, size in zip(states.living_names, line, strict=True)
        ]
        table = _table(case, data, ages, values)
        report.product = open_content(table | {"sampling_error": {"sample_sizes": sizes}})
    loss = -float((totals[0] * np.log(np.where(shares > 0, shares, 1))).sum())
    return loss, values.size
