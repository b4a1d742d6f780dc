"""Intervals on a calculation's tables, from draws of its model's parameters run as one batch."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from sojourn.calculations.engine.definition import Case, Request
from sojourn.calculations.engine.differences import keyed_frame, less
from sojourn.calculations.engine.report import Outcome, Report
from sojourn.calculations.engine.sources import FIT, FORECAST, SOURCES
from sojourn.calculations.engine.tables import Row, Table, TableSpec, concatenate
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.kit.schema import Confidence, Schema, Seed, Warn
from sojourn.parameters.types.model import Compiled

_RANK_ROUNDING = 1e-9


class Uncertainty(Schema):
    draws: Annotated[int, Field(ge=20, le=10_000)] = 500
    """How many sets of parameters to draw."""
    seed: Seed = 0
    """The same seed gives the same draws, in every scenario."""
    confidence: Confidence = 0.95
    """The coverage of the intervals."""


class UncertainRequest(Request):
    drawn_fields: ClassVar[tuple[str, ...]] = ("model",)

    uncertainty: Uncertainty | None = None
    """Adds intervals to the tables, from a fitted model's sampling error and a forecast's own."""

    @property
    def drawn(self) -> dict[str, Compiled[Any]]:
        """The models and tables that have an uncertainty, by their fields."""
        given = {name: getattr(self, name) for name in self.drawn_fields}
        return {name: own for name, own in given.items() if own and own.uncertainty}

    def further_outputs(self) -> list[str]:
        return [SOURCES.name] if self.uncertainty else []


def sources_of(*models: Compiled[Any]) -> dict[str, bool]:
    forecast = {FORECAST: True} if any(model.forecasts for model in models) else {}
    return {FIT: any(model.is_fitted for model in models), **forecast}


class Bounded(Row):
    lower: float | None = None
    """With `uncertainty`: the interval's lower end."""
    upper: float | None = None
    """With `uncertainty`: its upper end."""


def draws_of(request: Request) -> int:
    """The further times that a scenario is computed."""
    if not (isinstance(request, UncertainRequest) and request.uncertainty):
        return 0
    if not request.drawn:
        raise InvalidRequestError(
            "needs a model with a covariance or a sampling_error, such as a panel fit's, or a "
            "Lee-Carter forecast's table",
            "/uncertainty",
        )
    return int(request.uncertainty.draws)


def _drawn(case: Case[Any], report: Report) -> Iterator[Case[Any]]:
    request, asked = case.request, case.request.uncertainty
    draws = {name: own.draws(asked.draws, asked.seed) for name, own in request.drawn.items()}
    for number, models in enumerate(zip(*draws.values(), strict=True)):
        drawn = request.model_copy(update=dict(zip(draws, models, strict=True)))
        yield replace(
            case,
            index=number + 1,
            name=f"{case.name}, draw {number + 1}",
            request=drawn,
            warn=lambda *_: None,
            advance=lambda _: report.advance(case.name, 0),
        )


def tail_of(asked: Uncertainty) -> float:
    """The quantile of the draws that is an interval's lower end; negative if they are too few.

    On average, k / (n + 1) of a law lies below the kth of n draws. The plain quantile would make
    every interval too narrow: 91% for 95%, with 50 draws.
    """
    rank = (asked.draws + 1) * (1 - asked.confidence) / 2
    return (rank - 1) / (asked.draws - 1)


def with_intervals(
    outcome: Outcome,
    specs: Sequence[TableSpec],
    cases: Sequence[Case[Any]],
    report: Report,
    compute: Callable[[Sequence[Case[Any]], Report], None],
) -> Outcome:
    specs = [spec for spec in specs if spec.bounds]
    tables = dict(outcome.tables)
    ends = {
        (spec.name, name): np.full(len(tables[spec.name]), np.nan)
        for spec in specs
        for pair in spec.bounds.values()
        for name in pair
    }
    warnings = Report((), [case.name for case in cases], report.limits)
    estimates = {spec.name: keyed_frame(tables[spec.name]) for spec in specs}
    base_draws = None
    for case in (case for case in cases if case.request.uncertainty and specs):
        draws = _Draws(case, cases[0], specs, report, compute)
        warn = partial(warnings.warn, case.name)
        if case is cases[0]:
            base_draws = draws
        _warn_of_draws(draws, warn)
        tail = max(tail_of(case.request.uncertainty), 0)
        for spec in specs:
            drawn = draws.less(base_draws, spec, warn) if spec.less_base else draws.rows(spec)
            if drawn is None:
                continue
            rows, keys = estimates[spec.name], ["all", *spec.keys]
            mine = (rows["scenario"] == case.name).to_numpy()
            groups = drawn.groupby(keys)
            for column, names in spec.bounds.items():
                for name, level in zip(names, (tail, 1 - tail), strict=True):
                    found = groups[column].quantile(level).reset_index()
                    matched = rows.loc[mine, keys].merge(found, "left", keys)
                    ends[spec.name, name][mine] = matched[column]
    for (table, name), values in ends.items():
        tables[table] = Table({**tables[table].columns, name: values})
    return replace(outcome, tables=tables, warnings=outcome.warnings + warnings.outcome().warnings)


def _warn_of_draws(draws: "_Draws", warn: Warn) -> None:
    if draws.failures:
        warn(
            "draws_failed",
            f"{len(draws.failures)} of the draws have no answer, and are left out of the "
            f"intervals, which may be too narrow: {draws.failures[0]}",
        )
    if tail_of(draws.asked) < -_RANK_ROUNDING:
        message = "the draws are too few for the confidence, so the intervals are too narrow"
        warn("too_few_draws", message)


class _Draws:
    """One scenario's tables under each draw of its model."""

    def __init__(
        self,
        case: Case[Any],
        base: Case[Any],
        specs: Sequence[TableSpec],
        report: Report,
        compute: Callable[[Sequence[Case[Any]], Report], None],
    ):
        self._base = replace(base, warn=lambda *_: None)
        self._specs = [replace(spec, with_bounds=False) for spec in specs]
        self._limits, self._compute = report.limits, compute
        self.asked = asked = case.request.uncertainty
        self._source = [own.uncertainty for own in case.request.drawn.values()]
        # Were there more than lie beyond an interval's end, that end would not be known at all.
        self._most_failures = asked.draws * (1 - asked.confidence) / 2
        self.failures: list[str] = []
        drawn = list(_drawn(case, report))
        self._numbers = {draw.name: number for number, draw in enumerate(drawn)}
        self._parts = list(self._computed(drawn))

    def _computed(self, draws: Sequence[Case[Any]]) -> Iterator[Mapping[str, Table]]:
        # The base comes first, as it does in every run: a premium may be held at its value.
        sample = [self._base, *draws]
        own = Report(self._specs, [case.name for case in sample], self._limits)
        try:
            self._compute(sample, own)
            tables = own.outcome().tables
        except CalculationFailedError as error:
            if len(draws) > 1:
                yield from self._computed(draws[: len(draws) // 2])
                yield from self._computed(draws[len(draws) // 2 :])
                return
            self.failures.append(error.detail)
            if len(self.failures) > self._most_failures:
                raise CalculationFailedError(
                    f"{error.detail}; the model's covariance may be too wide", "/uncertainty"
                ) from None
        else:
            yield tables

    def rows(self, spec: TableSpec) -> Any:
        plain = replace(spec, with_bounds=False)
        frame = keyed_frame(concatenate(plain, [part[spec.name] for part in self._parts]))
        return frame[frame["scenario"] != self._base.name]

    def _numbered(self, spec: TableSpec) -> Any:
        rows = self.rows(spec)
        return rows.assign(draw=rows["scenario"].map(self._numbers).astype(int))

    def less(self, base: "_Draws | None", spec: TableSpec, warn: Warn) -> Any:
        """Each draw less the base's draw of the same number. None where there is no such pair."""
        if base is self:
            return None
        alike = base and (base.asked.draws, base.asked.seed) == (self.asked.draws, self.asked.seed)
        if not (base and alike):
            warn("differences_unbounded", "differences need the base's own draws and seed")
            return None
        own = self._numbered(spec)
        if self._source != base._source:
            # One seed gives both models the same shocks, which separate samples do not share.
            own["draw"] = (own["draw"] + 1) % self.asked.draws
            warn(
                "fits_independent",
                "the scenario's model has another sampling error than the base's, so differences "
                "take the two as fitted to separate samples. For groups in one fit, change the "
                "model's covariates",
            )
        return less(own, base._numbered(spec), ["draw", *spec.keys], list(spec.bounds))
