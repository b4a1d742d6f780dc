"""The gap between two multistate expectancies, from each move and from the mix at the start."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.uncertainty import Uncertainty, sources_of, tail_of
from sojourn.calculations.health.decompositions.found import Found, with_totals
from sojourn.calculations.health.decompositions.model_line import Between, OneSide
from sojourn.calculations.health.decompositions.request import DecompositionRequest, LifeTableSide
from sojourn.calculations.life_tables.compute import followed, repeats_last_step, tabulated
from sojourn.core.arrays import Array, time_grid
from sojourn.core.multistate.decomposition import Line, Parts
from sojourn.core.multistate.life_table import LifeTable
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.schedule import AGE_TOLERANCE, States

START = "start"
_SAME_YEARS = 1e-6  # relative
_DRAWS_AT_ONCE = 20
_NODES_FOR_INTERVALS = 2


class _Pair:
    def __init__(self, case: Case[DecompositionRequest]):
        self._case, self._age, state = case, case.request.first_age, case.request.state
        self.sides: dict[str, LifeTableSide] = case.request.sides
        before, after = self.sides.values()
        if before.rule != after.rule:
            detail = f"is {after.rule!r}, and the before's is {before.rule!r}: give both the same"
            raise InvalidRequestError(detail, "/after/timing")
        own = [side.model.schedule.states for side in (before, after)]
        names = [*dict.fromkeys([*own[0].names, *own[1].names])]
        self.states = States.of(names, dict.fromkeys([*own[0].transitions, *own[1].transitions]))
        self._counted = np.array([state in (None, name) for name in before.states], dtype=float)
        self._rows = {name: self._row(name) for name in self.sides}
        edges = [side.edges()[self._rows[name] :] for name, side in self.sides.items()]
        self.edges = time_grid(edges[0][0], max(own[-1] for own in edges), *edges)

    def _row(self, name: str) -> int:
        edges = self.sides[name].edges()[:-1]
        row = int(np.abs(edges - self._age).argmin())
        if abs(edges[row] - self._age) > AGE_TOLERANCE:
            detail = f"no step of the {name} starts there; the nearest starts at {edges[row]:g}"
            raise InvalidRequestError(detail, "/age")
        return row

    def _mix(self, name: str, table: LifeTable) -> Array:
        """`[draw, living]`: of the survivors at the age."""
        order = [self.sides[name].states.index(state) for state in self.states.living_names]
        alive = table.occupancy[:, self._rows[name], order]
        if not alive.sum(axis=1).all():
            raise InvalidRequestError(f"nobody in the {name} lives to that age", "/age")
        return np.asarray(alive / alive.sum(axis=1, keepdims=True))

    def _parts(self, drawn: Sequence[Sequence[LifeTableSide]], judged: bool) -> tuple[Parts, Array]:
        """And the two expectancies `[draw, 2]`, as their own life tables have them."""
        case: Case[Any] = self._case if judged else replace(self._case, warn=lambda *_: None)
        sides, mixes, years = [], [], []
        for (name, side), requests in zip(self.sides.items(), drawn, strict=True):
            cases = [replace(case, request=own) for own in requests]
            bases = followed(cases, f"{name}.model")
            *_, table = tabulated(requests, bases, judged)
            sides.append(OneSide(side, bases, self.states))
            mixes.append(self._mix(name, table))
            counted = [self._case.request.state in (None, own) for own in side.states]
            years.append(table.population_expectancies[:, self._rows[name]] @ counted)
        between = Between(sides, self.states, self.edges, self._counted)
        moves, repeat = len(self.states.transitions), repeats_last_step(self.sides["before"])
        line = Line(between.steps_at, moves, np.stack(mixes, axis=1), repeat)
        return line.parts(None if judged else _NODES_FOR_INTERVALS), np.stack(years, axis=1)

    def _years(self, parts: Parts) -> Array:
        start = np.outer(parts.start, np.arange(len(self.edges) - 1) == 0)
        return with_totals(np.concatenate([parts.by_step, start[:, None]], axis=1))

    def estimate(self) -> tuple[Array, Array]:
        parts, (ends,) = self._parts([[side] for side in self.sides.values()], judged=True)
        if not np.allclose(parts.ends[0], ends, rtol=_SAME_YEARS):
            raise InvalidRequestError(
                "the two sides cannot be put on the same steps: give them the same steps of age, "
                "closure and end_age",
                "/after",
            )
        # The paper's half year is in the first state's expectancy.
        extra = 0.5 * self._counted[0] * (self.sides["before"].rule == "beekman_frye")
        return parts.ends[0] + extra, self._years(parts)[0]

    def _draws(self, asked: Uncertainty) -> Iterator[tuple[LifeTableSide, ...]]:
        """Groups in one fit share their draws, and separate fits have their own."""
        first = self.sides["before"].model.uncertainty

        def of(side: LifeTableSide) -> Iterator[LifeTableSide]:
            models = side.model.draws(asked.draws, asked.seed + (side.model.uncertainty != first))
            return (side.model_copy(update={"model": model}) for model in models)

        return zip(*map(of, self.sides.values()), strict=True)

    def interval(self, asked: Uncertainty) -> dict[str, Any]:
        draws, found = self._draws(asked), []
        while some := list(islice(draws, _DRAWS_AT_ONCE)):
            found.append(self._years(self._parts([*zip(*some, strict=True)], judged=False)[0]))
            self._case.advance(len(found) * _DRAWS_AT_ONCE / (asked.draws + _DRAWS_AT_ONCE))
        drawn, tail = np.concatenate(found), max(tail_of(asked), 0)
        lower, upper = np.quantile(drawn, [tail, 1 - tail], axis=0)
        return {"standard_error": drawn.std(axis=0, ddof=1), "lower": lower, "upper": upper}


def of_models(case: Case[DecompositionRequest]) -> Found:
    pair, asked = _Pair(case), case.request.asked
    ends, years = pair.estimate()
    if early := [
        n for n, own in pair.sides.items() if own.first_age < pair.edges[0] - AGE_TOLERANCE
    ]:
        case.warn(
            "start_inherited",
            f"the {' and the '.join(early)} start below age {pair.edges[0]:g}, so {START!r} is the "
            "mix that the survivors have there, and holds the effect of all younger ages' rates",
        )
    models = [side.model for side in pair.sides.values()]
    interval: dict[str, Any] = dict.fromkeys(("standard_error", "lower", "upper"), np.nan * years)
    if asked:
        if not any(model.uncertainty for model in models):
            detail = "needs a fitted model or a forecast on at least one side"
            raise InvalidRequestError(detail, "/uncertainty")
        if (
            all(model.uncertainty for model in models)
            and models[0].uncertainty != models[1].uncertainty
        ):
            case.warn("fits_independent", "the two models are taken as fitted to separate samples")
        interval = pair.interval(asked)
    sources = [*(f"{origin} -> {to}" for origin, to in pair.states.transitions), START]
    return Found(sources, pair.edges[:-1], ends, years, interval, sources_of(*models))
