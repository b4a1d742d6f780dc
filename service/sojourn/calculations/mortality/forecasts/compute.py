"""Mortality by age and future year, from an improvement scale or a Lee-Carter fit."""

from collections.abc import Hashable, Sequence

from sojourn.calculations.engine.batches import in_batches, one_by_one
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.mortality.forecasts.improvement import improve
from sojourn.calculations.mortality.forecasts.lee_carter import fit_and_extend
from sojourn.calculations.mortality.forecasts.request import ForecastRequest


def _ages(request: ForecastRequest) -> int:
    closing = request.closing
    return len(request.rows) + (closing.end_age - closing.from_age if closing else 0)


def cells_of(request: ForecastRequest) -> float:
    years = request.end_year - request.base + len(request.table.schedule.grid.years)
    return _ages(request) * years


def size_of(request: ForecastRequest, report: Report) -> Size:
    cells = cells_of(request)
    fitted = request.method == "lee_carter"
    widest = max(_ages(request), request.end_year - request.base) * request.draws * fitted
    return Size(
        report.rows(forecast=cells) + 1_000,
        cells * (10 + fitted * request.draws),
        max(cells, widest),
    )


def shape_of(request: ForecastRequest) -> Hashable:
    years = (request.base, request.end_year)
    return request.table.schedule.signature, years, request.closing, *request.rows


def compute(cases: Sequence[Case[ForecastRequest]], report: Report) -> None:
    scaled = [case for case in cases if case.request.method == "improvement"]
    in_batches(
        scaled,
        shape_of,
        lambda request: 10 * cells_of(request),
        lambda batch: improve(batch, report),
    )
    fitted = [case for case in cases if case.request.method == "lee_carter"]
    one_by_one(fitted, lambda case: fit_and_extend(case, report))
