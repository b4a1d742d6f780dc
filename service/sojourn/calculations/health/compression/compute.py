"""Compression of morbidity and of mortality between two populations (Stallard 2014)."""

from collections.abc import Hashable, Sequence

import numpy as np

from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.health.compression.request import ANY, CompressionRequest
from sojourn.calculations.health.populations import Populations
from sojourn.core.arrays import Array, interval_of, ratio
from sojourn.core.mortality.sullivan import Survey, decompose, difference, years_in_bands
from sojourn.core.tolerances import ROUNDING

_VERDICTS = ("unchanged", "compression", "expansion", "deterioration")


def cells_of(request: CompressionRequest) -> float:
    return 2 * (request.before.cells() + request.after.cells())


def size_of(request: CompressionRequest, report: Report) -> Size:
    surveys = [period.prevalence.schedule for period in (request.before, request.after)]
    rows = len(surveys[0].states.names) * (4 + sum(len(survey.widths) for survey in surveys))
    return Size(rows, cells_of(request), cells_of(request))


def shape_of(request: CompressionRequest) -> Hashable:
    return (
        request.age,
        request.before.shape(),
        request.after.shape(),
        tuple(request.standard_population),
    )


def _columns(parts: dict[str, tuple[Array, Array]]) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for name, (value, variance) in parts.items():
        error = np.sqrt(variance)
        columns |= {name: value, f"{name}_standard_error": error, f"{name}_t": ratio(value, error)}
    return columns


def _decline(before: Array, after: Array, gap: Array) -> Array:
    return np.where(np.isnan(gap), np.nan, 1 - ratio(after, before) ** (1 / gap))


def _verdicts(increment: Array, decrement: Array) -> Labels:
    """From the survival increment and the morbidity decrement. The first test that holds counts."""
    tests = {
        "deterioration": decrement < -ROUNDING,
        "compression": decrement > increment + ROUNDING,
        "expansion": increment > decrement + ROUNDING,
    }
    codes = np.select(
        list(tests.values()),
        [_VERDICTS.index(verdict) for verdict in tests],
        default=_VERDICTS.index("unchanged"),
    )
    return Labels(codes.astype(np.int32), _VERDICTS)


def compute_batch(cases: Sequence[Case[CompressionRequest]], report: Report) -> None:
    request = cases[0].request
    first, second = (
        Populations(cases, [getattr(case.request, name) for case in cases], request.age, name)
        for name in ("before", "after")
    )
    for case in cases:
        if first.reads_a_forecast(case.request.before) or second.reads_a_forecast(
            case.request.after
        ):
            message = "mortality is a forecast, whose own uncertainty is in no standard error here"
            case.warn("forecast_error_left_out", f"{message}: `decompositions` allows for it")
    listed = first.survey_schedule.states.names[1:]
    bands = np.unique(np.maximum(np.append(first.bands, second.bands), request.age))
    before = first.survey(bands, listed)
    after = second.survey(bands, listed)
    years = [years_in_bands(people.table, bands)[:, 0] for people in (first, second)]
    states = {"state": [*listed, ANY]}
    shown = np.append([True] * len(listed), len(listed) > 1)
    gap = np.array([case.request.gap for case in cases])[:, None]

    parts = _columns(decompose(years[0], years[1], before, after))
    increment, decrement = parts["survival_increment"], parts["morbidity_decrement"]
    report.add(
        "decomposition",
        cases,
        states,
        verdict=_verdicts(increment, decrement),
        keep=shown,
        **parts,
    )
    report.add(
        "decomposition_by_age",
        cases,
        {"age": bands},
        states,
        survival_increment=(years[1] - years[0])[..., None] * before.prevalence,
        morbidity_decrement=years[1][..., None] * (before.prevalence - after.prevalence),
        prevalence_before=before.prevalence,
        prevalence_after=after.prevalence,
        annual_decline=_decline(before.prevalence, after.prevalence, gap[..., None]),
        keep=shown,
    )
    for name, weights in _standards(request, bands, years).items():
        rates = _standardised(weights, before, after)
        rates["annual_decline"] = _decline(rates["before"], rates["after"], gap)
        standard = Labels(np.zeros(1, np.int32), [name])
        report.add("standardised_rates", cases, states, standard=standard, keep=shown, **rates)
    deviations = [people.table.standard_deviation[:, 0] for people in (first, second)]
    report.add(
        "summary",
        cases,
        life_expectancy_before=first.table.life_expectancy[:, 0],
        life_expectancy_after=second.table.life_expectancy[:, 0],
        standard_deviation_before=deviations[0],
        standard_deviation_after=deviations[1],
        mortality_compressed=deviations[1] < deviations[0] - ROUNDING,
    )


def _standards(
    request: CompressionRequest, bands: Array, years: Sequence[Array]
) -> dict[str, Array]:
    standards = {"before": years[0], "after": years[1]}
    if groups := [(g.age, g.count) for g in request.standard_population if g.age >= request.age]:
        ages, counts = np.array(groups).T
        standards["given"] = np.tile(
            np.bincount(interval_of(bands, ages), counts, len(bands)), (len(years[0]), 1)
        )
    return standards


def _standardised(weights: Array, before: Survey, after: Survey) -> dict[str, Array]:
    weights = weights / weights.sum(axis=-1, keepdims=True)
    start = before.total(weights)
    end = after.total(weights)
    return _columns({"before": start, "after": end, "change": difference(end, start)})
