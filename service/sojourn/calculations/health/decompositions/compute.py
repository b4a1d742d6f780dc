"""A gap between two expectancies, by source and age."""

from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.sources import report_sources
from sojourn.calculations.engine.tables import NO_NAME
from sojourn.calculations.health.decompositions.of_models import START, of_models
from sojourn.calculations.health.decompositions.of_surveys import of_surveys
from sojourn.calculations.health.decompositions.request import DecompositionRequest
from sojourn.calculations.life_tables import compute as life_tables

_NODES = 4  # that are computed at once
_SECONDS_IN_A_VARIANT = 1e-3


def size_of(request: DecompositionRequest, report: Report) -> Size:
    sides, draws = request.sides.values(), request.asked.draws if request.asked else 0
    if request.calculation == "sullivan":
        ages = sum(len(side.mortality.schedule.widths) for side in sides)
        cells = sum(side.cells() for side in sides)
        variants = ages + draws * sum(len(side.mortality.forecasts) for side in sides)
        return Size(3 * ages, cells * variants, 100 * cells, variants * _SECONDS_IN_A_VARIANT)
    sizes = [life_tables.size_of(side, report) for side in sides]
    ages = sum(len(side.edges()) for side in sides)
    moves = max(len(side.model.schedule.states.transitions) for side in sides)
    members = _NODES * (2 * moves + 1)
    work = members * (3 + draws / 2) * max(own.work for own in sizes) / 10
    return Size(ages * (moves + 1), work, members * max(own.cells for own in sizes) / 4)


def decompose(case: Case[DecompositionRequest], report: Report) -> None:
    request = case.request
    for name, side in request.sides.items():
        if side.scenarios and not side.source:
            message = f"the {name}'s scenarios are not used: give them to the decomposition itself"
            case.warn("output_left_out", message)
    found = of_surveys(case) if request.calculation == "sullivan" else of_models(case)

    def at(*cells: Any, name: str = "years") -> dict[str, Any]:
        return {n: own[cells] for n, own in {name: found.years, **found.interval}.items()}

    sources, parts = {"source": found.sources}, slice(-1)
    has_age = (np.array(found.sources) != START)[:, None] | (found.ages == found.ages[0])
    report.add(
        "contributions", [case], sources, {"age": found.ages}, keep=has_age, **at(parts, parts)
    )
    report.add("totals", [case], sources, **at(parts, -1))
    ends = dict(zip(request.sides, found.ends, strict=True))
    state = {"state": [request.state or NO_NAME]}
    report.add("summary", [case], state, age=found.ages[0], **ends, **at(-1, -1, name="gap"))
    if request.asked:
        report_sources(case, report, found.included)
