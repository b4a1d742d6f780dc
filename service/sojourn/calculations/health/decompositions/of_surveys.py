"""The gap between two Sullivan expectancies, from mortality and from prevalence."""

from functools import partial

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.sources import DEATHS, FORECAST, SURVEY
from sojourn.calculations.health.decompositions.found import Found, with_totals
from sojourn.calculations.health.decompositions.request import DecompositionRequest
from sojourn.calculations.health.populations import Populations
from sojourn.calculations.health.spreads import Side, spread_of
from sojourn.calculations.health.sullivan.differences import side_of
from sojourn.core.arrays import Array, Mask, interval_of, ratio
from sojourn.core.mortality.sullivan import in_finer_rows
from sojourn.core.multistate.decomposition import Line, Parts
from sojourn.core.multistate.steps import Steps
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.processes import step_edges

_SOURCES = ("mortality", "prevalence")
_NODES_FOR_INTERVALS = 4


def _edges(request: DecompositionRequest, sides: list[Side]) -> Array:
    """Wherever a row of any of the tables starts."""
    edges = []
    for side in sides:
        edges.append(step_edges(side.member.mortality.schedule, request.first_age, "/age")[:-1])
        if request.state:
            if (first := side.people.bands[0]) > edges[-1][0]:
                detail = f"starts at age {first:g}, and does not cover age {edges[-1][0]:g}"
                raise InvalidRequestError(detail, f"/{side.people.field}/prevalence")
            edges.append(side.people.bands[side.people.bands > edges[-1][0]])
    return np.unique(np.concatenate(edges))


def _inputs(people: Populations, edges: Array, by_chance: Mask, state: str | None) -> Array:
    """`[3, member, row]`: the rate or the chance of dying, ax, and the share in the state."""
    dying, years = in_finer_rows(people.table, edges)
    widths = np.append(np.diff(edges), 1)
    share: Array = np.ones(dying.shape)
    if state:
        place = people.survey_schedule.states.names.index(state)
        share = people.prevalence()[:, interval_of(people.bands, edges), place]
    ax = ratio(years / widths - (1 - dying), dying, 0.5)
    return np.array([np.where(by_chance, dying, ratio(dying, years, 0)), ax, share])


def _parts(
    edges: Array, by_chance: Mask, state: str | None, nodes: int | None, *sides: Populations
) -> Parts:
    before, after = (_inputs(own, edges, by_chance, state)[:, :, None] for own in sides)
    widths = np.append(np.diff(edges), 1)

    def steps_at(weights: Array) -> Steps:
        along = weights.T[[0, 0, 1], None, :, None]
        value, ax, share = (before + along * (after - before)).reshape(3, -1, len(edges))
        dying = np.where(by_chance, value, widths * value / (1 + (1 - ax) * widths * value))
        years = widths * (1 - (1 - ax) * dying)
        dying[:, -1], years[:, -1] = 1, 1 / value[:, -1]
        return Steps((1 - dying)[..., None, None], (years * share)[..., None, None])

    return Line(steps_at, len(_SOURCES), np.ones((before.shape[1], 2, 1)), False).parts(nodes)


def of_surveys(case: Case[DecompositionRequest]) -> Found:
    request, asked = case.request, case.request.asked
    sides = [side_of(case, side, name) for name, side in request.sides.items()]
    edges = _edges(request, sides)
    # The inputs are probabilities where both tables give them, and else rates.
    tables = [side.member.mortality.schedule for side in sides]
    by_chance = ~np.any([table.is_rate[table.rows(edges)] for table in tables], axis=0)
    by_chance[-1] = False
    parts = partial(_parts, edges, by_chance, request.state)
    found = parts(None, *(side.people for side in sides))
    count = len(_SOURCES) if request.state else 1

    def figure(*people: Populations) -> Array:
        return with_totals(parts(_NODES_FOR_INTERVALS, *people).by_step[:, :count])

    assert asked is not None
    years, spread = with_totals(found.by_step[0, :count]), spread_of(sides, figure, asked)
    named = [SURVEY] * bool(request.state) + [DEATHS, *spread.sources & {FORECAST}]
    included = {name: name in spread.sources for name in named}
    interval = spread.interval(years, asked)
    if not any(included.values()):
        interval = dict.fromkeys(interval, np.nan * years)
    return Found(_SOURCES[:count], edges, found.ends[0], years, interval, included)
