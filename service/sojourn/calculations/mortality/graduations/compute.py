"""Grouped or noisy rates to a smooth table by single ages."""

from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.health.populations import ultimate
from sojourn.calculations.mortality.graduations.request import GraduationRequest
from sojourn.core.arrays import Array, NumericalError, ratio
from sojourn.core.mortality import graduation
from sojourn.core.mortality.graduation import Graduation, Observations, Solver
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.compiled.basis import values_at
from sojourn.parameters.compiled.grid import ULTIMATE, Points


def _observations(case: Case[GraduationRequest]) -> Observations:
    request, schedule = case.request, case.request.mortality.schedule
    ages = schedule.grid.ages
    widths = schedule.widths.copy()
    if (ages % 1).any():
        raise InvalidRequestError(
            "graduation needs rows that start at whole ages", "/mortality/rows"
        )
    basis = ultimate(case.basis(schedule, "mortality"))
    basis.check(request.year, "/year")
    points = Points(
        ages, None if request.year is None else np.full(len(ages), request.year), ULTIMATE
    )
    values = values_at([basis], points, gaps=True)[0, :, 0]
    widths[-1] = request.last_row_years or 1
    forces = _forces(request, values, widths, schedule.shares(points))
    exposures = schedule.extra("exposure", points)[:, 0]
    counted = not np.isnan(exposures).any()
    if not counted and not np.isnan(exposures).all():
        case.warn("exposures_unused", "some rows have no exposure, so all are weighted alike")

    first, last = request.fit_ages or (0, np.inf)
    used = (ages >= first) & (ages <= last)
    is_open = (ages == ages[-1]) & (not request.last_row_years and len(ages) > 1 and widths[-2] > 1)
    logarithmic = not counted and request.method not in ("monotone", "constant")
    for unusable, reason in (
        (is_open, "it is open; last_row_years closes it"),
        (np.isnan(values) | (exposures == 0), "its exposure is zero"),
        (~np.isfinite(forces), "its probability is 1 or more"),
        ((forces == 0) & logarithmic, "its value is zero and it has no exposure"),
    ):
        if (used & unusable).any():
            listed = ", ".join(f"{age:g}" for age in ages[used & unusable][:10])
            case.warn("rows_left_out", f"the row at age {listed} is left out, as {reason}")
        used &= ~unusable
    if not used.any():
        raise CalculationFailedError("no row is left to graduate", "/mortality/rows")
    years = np.where(schedule.is_rate, 1, request.observation_years or widths)
    central = np.where(forces > 0, ratio(exposures * values, forces), exposures * years)
    return Observations(ages, widths, forces, central if counted else None).where(used)


def _forces(request: GraduationRequest, values: Array, widths: Array, shares: Array) -> Array:
    is_rate = request.mortality.schedule.is_rate
    if request.observation_years and is_rate.any():
        raise InvalidRequestError(
            "applies to probabilities: rates are per year", "/observation_years"
        )
    if request.observation_years and request.period_change == "proportional":
        return np.asarray(-np.log1p(-values / request.observation_years))
    converted = graduation.probability_from_rate(values, widths, shares, request.conversion)
    forces = -np.log1p(-np.where(is_rate, converted, values)) / (
        request.observation_years or widths
    )
    return np.where(is_rate & (request.conversion == "constant_force"), values, forces)


def _graduate(
    request: GraduationRequest, data: Observations, ages: Array, solver: Solver
) -> Graduation:
    if request.method == "whittaker_henderson":
        return graduation.whittaker_henderson(data, ages, request.smoothing, request.order, solver)
    if request.method == "monotone" or request.method == "constant":
        return graduation.interpolate(data, ages, request.method == "monotone")
    return graduation.fit_formula(data, request.method, ages, solver)


def _closed(
    request: GraduationRequest, data: Observations, ages: Array, dying: Array, solver: Solver
) -> tuple[Array, Array]:
    if (closing := request.closing) is None:
        return ages, dying
    kept = ages <= closing.from_age
    later = np.arange(closing.from_age + 1.0, closing.end_age + 1)
    if kept.sum() < 3 or ages[-1] < closing.from_age:
        raise InvalidRequestError(
            f"must be from {ages[0] + 2:g} to {ages[-1]:g}", "/closing/from_age"
        )
    if closing.method == "cubic":
        tail = graduation.closing_cubic(ages[kept][-3:], dying[kept][-3:], later)
    else:
        oldest = data.where(data.starts >= closing.fit_from)
        if len(oldest.starts) < 2:
            raise InvalidRequestError("leaves fewer than two rows to fit", "/closing/fit_from")
        tail = -np.expm1(-graduation.fit_formula(oldest, "kannisto", later, solver).forces)
    return np.append(ages[kept], later), np.append(dying[kept], tail)


def graduate_case(case: Case[GraduationRequest], report: Report) -> None:
    request = case.request
    data = _observations(case)
    seen = (data.starts[0], data.starts[-1] + data.widths[-1] - 1)
    first, last = request.ages or seen
    every = np.arange(min(first, seen[0]), max(last, seen[1]) + 1, dtype=float)
    solver = Solver(request.max_iterations, case.searches)
    try:
        fit = _graduate(request, data, every, solver)
    except NumericalError as error:
        raise CalculationFailedError(str(error), "/method") from error
    wanted = (every >= first) & (every <= last)
    if not wanted.any() or np.isnan(fit.forces).any():
        raise InvalidRequestError(
            f"must run upward, and an interpolation covers only {seen[0]:g} to {seen[1]:g}", "/ages"
        )
    if first < seen[0] or last > seen[1]:
        case.warn("extrapolated", f"the rows cover only ages {seen[0]:g} to {seen[1]:g}")
    ages, dying = _closed(request, data, every[wanted], -np.expm1(-fit.forces[wanted]), solver)
    rates = np.where(dying < 1, -np.log1p(-dying), np.nan)
    report.add("graduated", [case], {"age": ages}, probability=dying, rate=rates)
    _report_fit(case, data, every, fit, report)
    if case.index == 0:
        report.product = open_content(_as_table(request, ages, dying, rates))


def _report_fit(
    case: Case[GraduationRequest],
    data: Observations,
    every: Array,
    fit: graduation.Graduation,
    report: Report,
) -> None:
    fitted = data.averaging(every) @ fit.forces
    exact = np.isclose(fitted, data.forces, rtol=1e-12, atol=1e-14)  # as an interpolation is
    residuals = np.where(exact, 0, data.residuals(fitted))
    report.add(
        "fit",
        [case],
        {"age": data.starts},
        width=data.widths,
        observed=-np.expm1(-data.forces * data.widths),
        fitted=-np.expm1(-fitted * data.widths),
        residual=residuals,
    )
    if fit.parameters:
        estimates, errors = np.array(list(fit.parameters.values())).T
        report.add(
            "parameters",
            [case],
            {"parameter": list(fit.parameters)},
            estimate=estimates,
            standard_error=errors,
        )
    squares = residuals @ residuals
    report.add(
        "summary",
        [case],
        rows=len(residuals),
        degrees_of_freedom=fit.degrees_of_freedom,
        residual_sum_of_squares=squares,
        aic=np.nan if data.exposures is None else squares + 2 * fit.degrees_of_freedom,
        sign_changes=(residuals[1:] * residuals[:-1] < 0).sum(),
    )


def _as_table(
    request: GraduationRequest, ages: Array, dying: Array, rates: Array
) -> dict[str, Any]:
    rows: list[dict[str, Any]] = []
    for age, probability, rate in zip(ages.tolist(), dying.tolist(), rates.tolist(), strict=True):
        if request.measure == "probability":
            rows.append({"age": age, "value": probability})
        elif probability < 1:
            rows.append({"age": age, "value": rate})
        else:  # certain death has no rate
            rows.append({"age": age, "value": probability, "measure": "probability"})
    basis = request.mortality.age_basis
    return {"type": "mortality_table", "measure": request.measure, "rows": rows, "age_basis": basis}


def size_of(request: GraduationRequest, report: Report) -> Size:
    return Size(400, 5e6 if request.method == "whittaker_henderson" else 5e5, 1e5)
