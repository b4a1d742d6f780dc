"""Fitting a multistate model to interviews, and handing it on as a model."""

from statistics import NormalDist
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.design import CLOCKS, Design, design
from sojourn.calculations.panels.regression import Regression, observed_moves, regress
from sojourn.calculations.panels.request import PanelFitRequest
from sojourn.calculations.panels.tables import PANEL_TABLES
from sojourn.core.arrays import Array, ratio
from sojourn.core.estimation.intervals import logit_probabilities, propagate
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.intensity_laws import indicator_values

PanelCase = Case[PanelFitRequest]


def _fit(case: PanelCase, report: Report) -> None:
    request = case.request
    data, names = design(request, report.limits), request.structure.names
    for note in data.notes:
        case.warn(*note)
    weights = data.visits.weights[data.opening]
    counts = observed_moves(data)
    report.add(
        "moves",
        [case],
        {"from": names},
        {"to": names},
        count=counts,
        weighted=observed_moves(data, weights),
        keep=counts > 0,
    )
    if request.method == "occurrence_exposure":
        loss, free = _occurrence_exposure(case, data, weights, report)
        iterations, robust = 0, False
        if {"cluster", "stratum"} & set(request.data.frame):
            case.warn("sampling_ignored", "standard errors ignore clusters and strata")
    else:
        fit = regress(request, data, lambda: case.advance(0))
        loss, free, iterations, robust = (
            fit.minus_log_likelihood,
            fit.free,
            fit.iterations,
            fit.robust,
        )
        for note in fit.notes:
            case.warn(*note)
        _coefficients(case, data, fit, counts, report)
        (_continuous if request.method == "continuous" else _logit)(case, data, fit, report)
    report.add(
        "summary",
        [case],
        minus_2_log_likelihood=2 * loss,
        converged=True,
        aic=2 * loss + 2 * free,
        parameters=free,
        people=len(np.unique(data.visits.person[data.opening])),
        intervals=len(data.opening),
        iterations=iterations,
        robust=robust,
    )


def _move_axis(request: PanelFitRequest, transitions: Any) -> dict[str, list[str]]:
    moves = [request.transitions[index] for index in transitions]
    return {"from": [move.from_ for move in moves], "to": [move.to for move in moves]}


def _interval(request: PanelFitRequest, logs: Array, errors: Array) -> dict[str, Any]:
    reach = NormalDist().inv_cdf((1 + request.confidence) / 2) * errors
    return {
        "lower": np.exp(np.minimum(logs - reach, 700)),
        "upper": np.exp(np.minimum(logs + reach, 700)),
    }


def _coefficients(
    case: PanelCase, data: Design, fit: Regression, counts: Array, report: Report
) -> None:
    terms = [data.terms[term][1] for term in fit.term]
    axis = _move_axis(case.request, fit.transition) | {"term": terms}
    errors = np.where(fit.identified, np.sqrt(np.maximum(np.diag(fit.covariance), 0)), np.nan)
    report.add("parameters", [case], axis, estimate=fit.estimate, standard_error=errors)
    ratios = np.where(fit.identified, np.exp(np.minimum(fit.estimate, 700)), np.nan)
    report.add(
        "hazard_ratios",
        [case],
        axis,
        ratio=ratios,
        keep=fit.term > 0,
        **_interval(case.request, fit.estimate, errors),
    )
    for index in np.flatnonzero(~fit.identified).tolist():
        seen = counts[
            data.moves.origins[fit.transition[index]], data.moves.targets[fit.transition[index]]
        ]
        case.warn(
            "not_identified",
            f"the data do not identify {terms[index]!r} on the transition from "
            f"{axis['from'][index]!r} "
            f"to {axis['to'][index]!r}, which was seen {seen:g} times between consecutive visits; "
            "its estimate is arbitrary, and other standard errors take it as fixed",
        )


def _chosen(case: PanelCase, data: Design) -> dict[str, float]:
    """The value of each term other than the intercept."""
    names = [name for _, name in data.terms[1:]]
    defaults = {
        name: float(name != own and data.terms[place][0] != own)
        for place, (own, name) in enumerate(data.terms[1:])
    }
    if unset := [name for name in case.request.used if name not in (*case.request.at, *CLOCKS)]:
        case.warn(
            "covariates_assumed",
            f"the fitted model has {', '.join(unset)} at 0 or the first category; `at` sets them",
        )
    try:
        return defaults | indicator_values(names, case.request.at)
    except ValueError as error:
        raise InvalidRequestError(str(error), "/at") from None


def _continuous(case: PanelCase, data: Design, fit: Regression, report: Report) -> None:
    request, chosen, matrix = case.request, _chosen(case, data), fit.matrix(data)
    names = [name for _, name in data.terms]
    for name in set(CLOCKS) & set(names) - set(request.at):
        chosen[name] = float(np.round(data.columns[names.index(name)].mean()))
        case.warn("covariates_assumed", f"the table 'rates' is at {name} {chosen[name]:g}")
    if "age" in names:
        ages = data.columns[names.index("age")]
        case.warn(
            "ages_extrapolated",
            f"the data cover ages {ages.min():.0f} to {ages.max():.0f}; at others the fitted "
            "model is an extrapolation",
        )
    if "age" in names and not request.age_grid:
        case.warn(
            "age_held",
            "age is held at each interval's start, which makes the fitted rates a little too "
            "early; age_grid lets it advance",
        )
    picker = (fit.transition == np.arange(len(matrix))[:, None]) * np.array([1, *chosen.values()])[
        fit.term
    ]
    logs, errors = (
        picker @ fit.estimate,
        np.sqrt(np.maximum(np.diag(picker @ fit.covariance @ picker.T), 0)),
    )
    errors[(picker[:, ~fit.identified] != 0).any(axis=1)] = np.nan
    axis = _move_axis(request, range(len(matrix)))
    report.add(
        "rates",
        [case],
        axis,
        rate=np.exp(np.minimum(logs, 700)),
        **_interval(request, logs, errors),
    )
    if report.wants("prevalence"):
        _prevalence(case, data, matrix, report)
    if case.index:
        return
    transitions = []
    for index, move in enumerate(request.transitions):
        own = {
            names[term]: float(matrix[index, term]) for term in fit.term[fit.transition == index]
        }
        law = {"type": "log_linear", "intercept": own.pop("intercept")}
        law |= {f"{clock}_slope": own.pop(clock) for clock in CLOCKS if clock in own}
        transitions.append({"from": move.from_, "to": move.to, "law": law | {"coefficients": own}})
    terms = [
        {"from": a, "to": b, "term": names[t]}
        for a, b, t in zip(*_move_axis(request, fit.transition).values(), fit.term, strict=True)
    ]
    model: dict[str, object] = {
        "type": "intensity_laws",
        "states": request.states,
        "transitions": transitions,
    }
    model |= {"covariates": {name: value for name, value in chosen.items() if name not in CLOCKS}}
    report.product = open_content(
        model | {"covariance": {"terms": terms, "matrix": fit.covariance.tolist()}}
    )


def _prevalence(case: PanelCase, data: Design, matrix: Array, report: Report) -> None:
    visits, states = data.visits, case.request.structure
    firsts = np.flatnonzero(visits.first)
    since = visits.time - visits.time[visits.latest(visits.first)]
    lasts = np.append(firsts[1:], len(since)) - 1
    step = float(f"{np.quantile(since[lasts][since[lasts] > 0], 0.9) / 8:.2g}")
    advancing = np.isin([name for _, name in data.terms], CLOCKS)[:, None]
    expected, rows = np.eye(data.moves.states)[:, data.state[firsts]], []
    for number in range(1, 9):
        rates = np.exp(
            np.minimum(
                matrix @ (data.at_visits[:, firsts] + advancing * (number - 0.5) * step), 200
            )
        )
        events = np.minimum(rates * step, 150)
        for chunk in np.split(np.arange(len(firsts)), range(20_000, len(firsts), 20_000)):
            expected[:, chunk] = propagate(data.moves, expected[:, chunk], events[:, chunk])[0]
        seen = data.state[visits.latest((data.state >= 0) & (since <= number * step + 1e-9))[lasts]]
        weights = visits.weights[firsts] * (
            (since[lasts] >= number * step - 1e-9) | (seen >= states.living)
        )
        rows.append(
            ratio(
                np.stack([np.bincount(seen, weights, len(expected)), expected @ weights]),
                weights.sum(),
                0,
            )
        )
    observed, modelled = np.swapaxes(rows, 0, 1)
    report.add(
        "prevalence",
        [case],
        {"time": step * np.arange(1, 9)},
        {"state": states.names},
        observed=observed,
        expected=modelled,
    )


def _age_groups(data: Design) -> tuple[Array, np.ndarray]:
    names = [name for _, name in data.terms]
    if "age" not in names:
        return np.zeros(1), np.zeros(len(data.opening), dtype=int)
    ages = data.columns[names.index("age")]
    if ages.min() < 0 or ages.max() > 150:
        raise InvalidRequestError("ages must be from 0 to 150", "/data/rows")
    groups = np.floor((ages - np.floor(ages.min())) / data.wave + 1e-9).astype(int)
    return np.floor(ages.min()) + data.wave * np.arange(groups.max() + 1), groups


def _publish_table(
    case: PanelCase, data: Design, ages: Array, values: Array, errors: Any, report: Report
) -> None:
    axis = _move_axis(case.request, range(values.shape[1]))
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


def _logit(case: PanelCase, data: Design, fit: Regression, report: Report) -> None:
    chosen, ages = _chosen(case, data), _age_groups(data)[0]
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


def _occurrence_exposure(
    case: PanelCase, data: Design, weights: Array, report: Report
) -> tuple[float, int]:
    (ages, groups), moves, states = _age_groups(data), data.moves, case.request.structure
    totals = np.zeros((2, len(ages), states.living, moves.states))
    for power in (1, 2):
        np.add.at(
            totals[power - 1],
            (groups, data.segments.start, data.state[data.closing]),
            weights**power,
        )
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


def _size(request: PanelFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    report.limits.check("max_states", len(request.states), "states", "/states")
    data, moves = design(request, report.limits), len(request.transitions)
    parameters = moves * len(data.terms)
    report.limits.check(
        "max_cells",
        parameters * max(len(data.opening), parameters),
        "cells of scores",
        "/covariates",
    )
    return Size(
        3 * parameters + 150 * moves,
        5 * len(data.segments.years) * moves * (30 + 2 * parameters),
        0,
    )


_HISTORIES = [
    *(
        "well well ill dead",
        "well ill well well",
        "well well well well",
        "ill ill dead",
        "well ill ill well",
    ),
    *(
        "well well dead",
        "ill well well ill",
        "well dead",
        "well well well ill",
        "ill dead",
        "well well well dead",
    ),
]

PANEL_FITS = Calculation(
    name="panel-fits",
    summary="A multistate model, estimated from people seen at intervals",
    request=PanelFitRequest,
    tables=PANEL_TABLES,
    charts=(
        Chart(
            "lines",
            "Observed and expected prevalence",
            "prevalence",
            "time",
            ("observed", "expected"),
            "Fraction of people",
            panels="state",
        ),
        Chart(
            "bars",
            "Fitted rates",
            "rates",
            "to",
            ("rate",),
            "Moves per person-year",
            panels="from",
            interval=("lower", "upper"),
        ),
        Chart(
            "lines",
            "Chances of moving in a wave",
            "probabilities",
            "age",
            ("value",),
            "Probability",
            "to",
            "from",
        ),
    ),
    size=_size,
    compute=lambda cases, report: one_by_one(cases, lambda case: _fit(case, report)),
    targets=(),
    example={
        "label": "Eleven made-up histories",
        "states": ["well", "ill", "dead"],
        "transitions": [
            {"from": a, "to": b} for a in ("well", "ill") for b in ("well", "ill", "dead") if a != b
        ],
        "exact_entry": ["dead"],
        "data": {
            "type": "panel",
            "rows": [
                {"id": person, "time": 2 * wave - 0.75 * (state == "dead"), "state": state}
                for person, history in enumerate(_HISTORIES)
                for wave, state in enumerate(history.split())
            ],
        },
    },
)
