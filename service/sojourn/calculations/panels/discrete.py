"""Probabilities from one regular wave to the next, and the table that they make."""

from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.coefficients import PanelCase, chosen_values, move_axis
from sojourn.calculations.panels.design import Design
from sojourn.calculations.panels.regression import Regression
from sojourn.core.arrays import INSTANT, Array, Indices
from sojourn.core.estimation.intervals import logit_probabilities
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.builtin import open_content

_TIE = 1e-6  # of a wave
_OFF_CENTRE = 0.15  # of a wave


def _age_axis(data: Design) -> tuple[Array, Array]:
    """The table's ages, a wave apart, and each interval's starting age in waves from the first."""
    names = [name for _, name in data.terms]
    if "age" not in names:
        return np.zeros(1), np.zeros(len(data.opening))
    ages = data.columns[names.index("age")]
    if ages.min() < 0 or ages.max() > 150:
        raise InvalidRequestError("ages must be from 0 to 150", "/data/rows")
    first = np.floor(ages.min())
    places = (ages - first) / data.wave
    return first + data.wave * np.arange(int(places.max() + INSTANT) + 1), places


def _publish_table(
    case: PanelCase, data: Design, ages: Array, values: Array, errors: Any, report: Report
) -> None:
    axis = move_axis(case.request, range(values.shape[1]))
    report.add("probabilities", [case], {"age": ages}, axis, value=values, standard_error=errors)
    if case.index == 0 and values.any():
        rows = [
            {"age": age, "from": a, "to": b, "value": value}
            for age, line in zip(ages.tolist(), values.tolist(), strict=True)
            for a, b, value in zip(axis["from"], axis["to"], line, strict=True)
        ]
        table = {
            "type": "transition_table",
            "states": case.request.states,
            "measure": "probability",
        }
        report.product = open_content(table | {"step": data.wave, "rows": rows})


def report_logit(case: PanelCase, data: Design, fit: Regression, report: Report) -> None:
    chosen, ages = chosen_values(case, data), _age_axis(data)[0]
    if "year" in chosen and "year" not in case.request.at:
        raise InvalidRequestError("give the year for which to make the table", "/at")
    columns = np.array(
        [
            np.broadcast_to(v, ages.shape)
            for v in ({"": 1} | chosen | ({"age": ages} if "age" in chosen else {})).values()
        ]
    )
    _publish_table(
        case,
        data,
        ages,
        logit_probabilities(data.moves, fit.matrix(data) @ columns).T,
        np.nan,
        report,
    )


def _tally(data: Design, groups: Indices, weights: Array, shape: tuple[int, ...]) -> Array:
    """`[2, age, from, to]`: the weights of the intervals, and their squares."""
    totals = np.zeros((2, *shape))
    cells = (groups, data.segments.start, data.state[data.closing])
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


def occurrence_exposure(
    case: PanelCase, data: Design, weights: Array, report: Report
) -> tuple[float, int]:
    """Reports the shares of each move. Gives minus the log likelihood, and the parameters."""
    ages, moves, states = _age_axis(data)[0], data.moves, case.request.structure
    totals = _by_nearest_age(case, data, weights)
    exposed = totals.sum(axis=-1, keepdims=True)
    for age, state, _ in np.argwhere(exposed[0] == 0)[:1]:
        raise CalculationFailedError(
            f"nobody is seen in {states.names[state]!r} at age {ages[age]:g}: leave such ages "
            f"out, or use multinomial_logit",
            "/data/rows",
        )
    shares = totals[0] / exposed[0]
    errors = np.sqrt(shares * (1 - shares) * exposed[1] / exposed[0] ** 2)
    _publish_table(
        case,
        data,
        ages,
        shares[:, moves.origins, moves.targets],
        errors[:, moves.origins, moves.targets],
        report,
    )
    return -float((totals[0] * np.log(np.where(shares > 0, shares, 1))).sum()), len(ages) * len(
        moves.origins
    )
