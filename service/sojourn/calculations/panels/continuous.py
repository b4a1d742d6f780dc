"""A continuous fit's rates, its check against prevalence, and the laws that it hands on."""

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.coefficients import PanelCase, chosen_values, interval, move_axis
from sojourn.calculations.panels.design import CLOCKS, Design
from sojourn.calculations.panels.regression import Regression
from sojourn.core.arrays import Array, ratio
from sojourn.core.estimation.intervals import HIGHEST_CAP, QUICK_CAP, propagate
from sojourn.parameters.builtin import open_content


def report_rates(case: PanelCase, data: Design, fit: Regression, report: Report) -> None:
    request, chosen, matrix = case.request, chosen_values(case, data), fit.matrix(data)
    names = [name for _, name in data.terms]
    for name in set(CLOCKS) & set(names) - set(request.at):
        chosen[name] = float(np.round(data.columns[names.index(name)].mean()))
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
    axis = move_axis(request, range(len(matrix)))
    report.add(
        "rates",
        [case],
        axis,
        age=chosen.get("age", np.nan),
        year=chosen.get("year", np.nan),
        rate=np.exp(np.minimum(logs, 700)),
        **interval(request, logs, errors),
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
        for a, b, t in zip(*move_axis(request, fit.transition).values(), fit.term, strict=True)
    ]
    model: dict[str, object] = {
        "type": "intensity_laws",
        "states": request.states,
        "transitions": transitions,
    }
    model["observed_ages"] = data.visits.observed_ages()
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
        events = np.minimum(rates * step, HIGHEST_CAP)
        if events.max() > QUICK_CAP:
            case.corrected(corrections.SHORT_STAYS)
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
