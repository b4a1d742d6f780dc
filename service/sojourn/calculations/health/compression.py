"""Compression of morbidity and of mortality between two populations (Stallard 2014)."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Request, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
    last_row,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_PERCENT, IN_YEARS, Labels, Row, TableSpec
from sojourn.calculations.health.populations import Populations, Surveyed
from sojourn.calculations.health.sullivan import illustrative_population
from sojourn.core.arrays import Array, interval_of, ratio
from sojourn.core.mortality.sullivan import Survey, decompose, difference, years_in_bands
from sojourn.parameters.catalogue import Prevalence
from sojourn.parameters.schema import Age, Amount, FieldError, Schema, listing

ANY = "any_disability"
Verdict = Literal["unchanged", "compression", "expansion", "deterioration"]
_VERDICTS = ("unchanged", "compression", "expansion", "deterioration")


class Period(Surveyed):
    """One of the two dates or populations."""

    prevalence: Prevalence
    """Prevalence by age band. The two surveys need the same states, but not the same bands."""


class StandardGroup(Schema):
    age: Age
    """The first age, in years, of a group that lies within one band of each survey."""
    count: Amount
    """The people in it."""


class CompressionRequest(Request):
    usual = ("age", "years_between")

    age: Age
    """The age, in years, from which years are counted."""
    before: Period
    """The earlier date, or the reference population."""
    after: Period
    """The later date, or the population compared with it."""
    years_between: Annotated[float, Field(ge=0.01, le=1_000)] | None = None
    """For annual declines. Default: the gap between the two `year`s, if both are given."""
    standard_population: Annotated[list[StandardGroup], Field(max_length=500)] = []
    """A standard for age-standardised rates, besides each period's stationary population."""

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        before, after = (period.prevalence.schedule for period in (self.before, self.after))
        if set(before.states.names) != set(after.states.names):
            raise FieldError(
                f"must have the states {listing(before.states.names[1:])}", "after", "prevalence"
            )
        if ANY in before.states.names:
            raise FieldError(f"the name {ANY!r} is kept for the total", "before", "prevalence")
        for name, survey in (("before", before), ("after", after)):
            if survey.first_age > self.age:
                raise FieldError(
                    f"starts at age {survey.first_age:g}, and does not cover age {self.age:g}",
                    name,
                    "prevalence",
                )
        if self.standard_population:
            given = {group.age for group in self.standard_population if group.age >= self.age}
            needed = {
                self.age,
                *(a for s in (before, after) for a in s.grid.ages.tolist() if a > self.age),
            }
            if needed - given or not any(
                g.count for g in self.standard_population if g.age in given
            ):
                raise FieldError(
                    f"needs people in groups that start at {listing(sorted(needed))}",
                    "standard_population",
                )
        return self

    @property
    def gap(self) -> float:
        first, second = self.before.year, self.after.year
        return self.years_between or (
            second - first if first and second and first != second else np.nan
        )


class _OfState(Row):
    state: str
    """A listed state; with several, also `any_disability`."""


class _Change(_OfState):
    before: Annotated[float, IN_YEARS]
    """In the first period."""
    after: Annotated[float, IN_YEARS]
    """In the second."""
    change: Annotated[float, IN_YEARS]
    """After less before."""
    before_standard_error: float | None
    """From the survey's sample sizes; null without them."""
    after_standard_error: float | None
    """Likewise."""
    change_standard_error: float | None
    """From the two surveys, as independent."""
    change_t: float | None
    """The change over its standard error."""


class Decomposition(_Change):
    """The change in the years lived in each state: survival increment less morbidity decrement."""

    survival_increment: Annotated[float, IN_YEARS]
    """The years that longer life would have added at the first period's prevalence."""
    morbidity_decrement: Annotated[float, IN_YEARS]
    """The years that lower prevalence took away, at the second period's survival."""
    survival_increment_standard_error: float | None
    """In years."""
    morbidity_decrement_standard_error: float | None
    """In years."""
    survival_increment_t: float | None
    """The increment over its standard error."""
    morbidity_decrement_t: float | None
    """The decrement over its standard error."""
    verdict: Verdict
    """`compression`: the decrement is above the increment. `expansion`: it is not, though
    prevalence did not rise. `deterioration`: it is negative."""


class BandDecomposition(_OfState):
    """Each age band's part in the decomposition."""

    age: float
    """The band's first age, in years."""
    survival_increment: Annotated[float, IN_YEARS]
    """In years."""
    morbidity_decrement: Annotated[float, IN_YEARS]
    """In years."""
    prevalence_before: Annotated[float, AS_PERCENT]
    """As a fraction."""
    prevalence_after: Annotated[float, AS_PERCENT]
    """As a fraction."""
    annual_decline: Annotated[float | None, AS_PERCENT]
    """The compound yearly fall in prevalence, as a fraction; null without the years between."""


class StandardisedRate(_Change):
    """Prevalence, as a fraction, in a population of fixed age structure."""

    before: Annotated[float, AS_PERCENT]
    """In the first period."""
    after: Annotated[float, AS_PERCENT]
    """In the second period."""
    change: Annotated[float, AS_PERCENT]
    """The second less the first."""
    standard: str
    """`before` or `after` for that period's stationary population, or `given`."""
    annual_decline: Annotated[float | None, AS_PERCENT]
    """The compound yearly fall, as a fraction; null without the years between."""


class MortalityChange(Row):
    """Remaining life from `age`, in years."""

    life_expectancy_before: Annotated[float, IN_YEARS]
    """Its mean in the first period."""
    life_expectancy_after: Annotated[float, IN_YEARS]
    """Its mean in the second."""
    standard_deviation_before: Annotated[float, IN_YEARS]
    """Its deviation in the first period."""
    standard_deviation_after: Annotated[float, IN_YEARS]
    """Its deviation in the second."""
    mortality_compressed: bool
    """Whether the deviation fell."""


def _cells(request: CompressionRequest) -> float:
    return 2 * (request.before.cells() + request.after.cells())


def _size(request: CompressionRequest, report: Report) -> Size:
    surveys = [period.prevalence.schedule for period in (request.before, request.after)]
    rows = len(surveys[0].states.names) * (4 + sum(len(survey.widths) for survey in surveys))
    return Size(rows, _cells(request), _cells(request))


def _shape(request: CompressionRequest) -> Hashable:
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


def _batch(cases: Sequence[Case[CompressionRequest]], report: Report) -> None:
    request = cases[0].request
    first, second = (
        Populations(cases, [getattr(case.request, name) for case in cases], request.age, name)
        for name in ("before", "after")
    )
    listed = first.survey_schedule.states.names[1:]
    bands = np.unique(np.maximum(np.append(first.bands, second.bands), request.age))
    before, after = first.survey(bands, listed), second.survey(bands, listed)
    years = [years_in_bands(people.table, bands)[:, 0] for people in (first, second)]
    states, shown = {"state": [*listed, ANY]}, np.append([True] * len(listed), len(listed) > 1)
    gap = np.array([case.request.gap for case in cases])[:, None]

    parts = _columns(decompose(years[0], years[1], before, after))
    increment, decrement = parts["survival_increment"], parts["morbidity_decrement"]
    verdict = np.select(
        [decrement < -1e-12, decrement > increment + 1e-12, increment > decrement + 1e-12],
        [3, 1, 2],
    )
    report.add(
        "decomposition",
        cases,
        states,
        verdict=Labels(verdict.astype(np.int32), _VERDICTS),
        keep=shown,
        **parts,
    )
    report.add(
        "decomposition_by_age",
        *(cases, {"age": bands}, states),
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
        mortality_compressed=deviations[1] < deviations[0] - 1e-12,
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
    start, end = before.total(weights), after.total(weights)
    return _columns({"before": start, "after": end, "change": difference(end, start)})


COMPRESSION = Calculation(
    name="compression",
    title="Compression of morbidity",
    summary="Whether morbidity and mortality compressed between two dates or populations",
    request=CompressionRequest,
    tables=(
        TableSpec("decomposition", Decomposition, ("state",)),
        TableSpec("decomposition_by_age", BandDecomposition, ("age", "state")),
        TableSpec("standardised_rates", StandardisedRate, ("standard", "state")),
        TableSpec("summary", MortalityChange),
    ),
    charts=(
        Chart(
            "bars",
            "The change in expectancy, and its two parts",
            "decomposition",
            "state",
            ("survival_increment", "morbidity_decrement", "change"),
            "Years",
            panels="scenario",
        ),
        Chart(
            "lines",
            "The two parts by age",
            "decomposition_by_age",
            "age",
            ("survival_increment", "morbidity_decrement"),
            "Years",
            panels="state",
        ),
    ),
    headline=Headline(
        figures("decomposition", "state", "before", "after", "change", "verdict", pick=last_row),
        ("Years {state} went from {before} to {after}: {verdict}",),
    ),
    size=_size,
    compute=lambda cases, report: in_batches(
        cases, _shape, _cells, lambda batch: _batch(batch, report)
    ),
    targets=("before.mortality", "before.prevalence", "after.mortality", "after.prevalence"),
    example={
        "age": 65,
        "years_between": 20,
        "before": illustrative_population([0.026, 0.065, 0.18], [0.06, 0.16, 0.45]),
        "after": illustrative_population([0.02, 0.055, 0.17], [0.04, 0.11, 0.34]),
    },
)
