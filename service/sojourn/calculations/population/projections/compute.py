"""The population by year, age and state, with its flows, health expectancies and costs."""

from collections.abc import Sequence

from sojourn.calculations.doubts.plausibility import warn_of_percentage
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.population.projections.projection import Projection
from sojourn.calculations.population.projections.request import ProjectionRequest
from sojourn.parameters.compiled.schedule import LawSchedule


def _cells(request: ProjectionRequest) -> float:
    states = len(request.model.schedule.states.names)
    steps = (request.model.schedule.end_age - request.age_axis[0]) / min(request.model_step, 1)
    return max(len(request.years) * len(request.age_axis) * states, steps * states**2 * 2)


def size_of(request: ProjectionRequest, report: Report) -> Size:
    schedule = request.model.schedule
    years = len(request.years)
    ages = len(request.age_axis)
    states = len(schedule.states.names)
    report.limits.check("max_states", states, "states", "/model")
    expectancies = len(request.thresholds or [0]) * len(request.expectancy_ages or [0])
    rows = report.rows(
        population=ages * states, flows=states**2, deaths=ages, health_expectancies=expectancies
    )
    effort = 100 if isinstance(schedule, LawSchedule) and schedule.dated else 3
    return Size(
        years * (rows + 2 * states + 1),
        years * ages * states**2 * effort / min(request.model_step, 1),
        _cells(request),
    )


def compute(cases: Sequence[Case[ProjectionRequest]], report: Report) -> None:
    for case in cases:
        if case.request.years[-1] < case.request.end_year:
            case.warn("ends_early", f"the last whole step ends in {case.request.years[-1]:g}")
        warn_of_percentage(case.warn, "cost_inflation", case.request.cost_inflation)
        for field in ("entrants", "migration", "totals"):
            if any(row.year > case.request.years[-1] for row in getattr(case.request, field)):
                case.warn(
                    "rows_left_out",
                    f"rows of {field} after {case.request.years[-1]:g} have no effect",
                )
    in_batches(
        cases, ProjectionRequest.shape, _cells, lambda batch: Projection(batch, report).run()
    )
