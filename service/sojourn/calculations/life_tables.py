"""Multistate life tables: years to be lived in each state, at every age."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sojourn.calculations.doubts.plausibility import warn_of_expectancies
from sojourn.calculations.doubts.reliance import Accrual, warn_of_reliance
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation, Case, Size, at_first_age
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.engine.uncertainty import Bounded, UncertainRequest
from sojourn.core.arrays import Array
from sojourn.core.multistate.life_table import (
    LifeTable,
    entry_statistics,
    immortal,
    life_table,
    standard_deviations,
)
from sojourn.errors import CalculationFailedError, InvalidRequestError, pointer_to
from sojourn.parameters.basis import Basis
from sojourn.parameters.catalogue import Model
from sojourn.parameters.grid import Points
from sojourn.parameters.processes import Closure, Timing, default_timing, process, step_edges
from sojourn.parameters.schedule import AGE_TOLERANCE, LawSchedule, Schedule, TableSchedule
from sojourn.parameters.schema import Age, Amount, Moment, Name, Schema, Years, listing


class Start(Schema):
    """The cohort that the table follows."""

    age: Age | None = None
    """Its age, in years. Default: the model's first."""
    mix: Annotated[dict[Name, Amount], Field(min_length=1)] | None = None
    """Counts or shares by living state, which are normalised. Default: all in the first state."""
    year: Moment | None = None
    """The calendar year. Needed where values change with it."""
    duration: Years = 0.0
    """Years since selection, for a select table."""


class LifeTableRequest(UncertainRequest):
    model: Model
    """The states, and the moves between them."""
    start: Start = Start()
    """The age, the mix of states and the calendar year from which the table starts."""
    timing: Timing | None = None
    """When moves happen in a step. Default: `linear` for probabilities, else `exponential`."""
    closure: Closure = "constant"
    """After the last step: `constant` repeats it for ever, and `truncate` stops."""
    end_age: Age | None = None
    """Count only the years lived before this age, whatever the closure. Default: all of them."""
    reading: Literal["period", "cohort"] = "period"
    """`period` keeps the start year's values at every age; `cohort` lets the years pass."""

    @property
    def first_age(self) -> float:
        return self.model.schedule.first_age if self.start.age is None else self.start.age

    @property
    def rule(self) -> Timing:
        return self.timing or default_timing(self.model.schedule)

    def derived_defaults(self) -> dict[str, Any]:
        defaults: dict[str, Any] = {"timing": self.rule, "start.age": self.first_age}
        if not any("start" in scenario.overrides for scenario in self.scenarios):
            defaults["start.mix"] = self.start.mix or {self.model.schedule.states.names[0]: 1.0}
        return defaults

    def edges(self) -> Array:
        """The ages at which steps start, and the age at which the last one ends."""
        schedule = self.model.schedule
        edges = step_edges(schedule, self.first_age, "/start/age")
        if self.end_age is None or not self.stops:
            return edges
        if self.end_age < edges[0] + 2 * AGE_TOLERANCE:
            raise InvalidRequestError(f"must be above the first age, {edges[0]:g}", "/end_age")
        if isinstance(schedule, LawSchedule):
            if self.end_age > schedule.end_age:
                raise InvalidRequestError(f"the model ends at age {schedule.end_age:g}", "/end_age")
            return np.append(edges[edges < self.end_age - 1e-6], self.end_age)
        width = schedule.widths[-1]
        edges = np.append(edges, np.arange(edges[-1] + width, self.end_age + width, width))
        last = int(np.abs(edges - self.end_age).argmin())
        if abs(edges[last] - self.end_age) > AGE_TOLERANCE:
            raise InvalidRequestError(
                f"no step ends at age {self.end_age:g}; the nearest ends at {edges[last]:g}",
                "/end_age",
            )
        return edges[: last + 1]

    @property
    def stops(self) -> bool:
        """Whether `end_age` ends the table, before any truncation does."""
        if self.end_age is None:
            return False
        return self.closure == "constant" or self.end_age <= self.model.schedule.end_age

    def clocks(self, ages: Array) -> Points:
        elapsed = ages - self.first_age
        years = None
        if self.start.year is not None:
            years = self.start.year + elapsed * (self.reading == "cohort")
        return Points(ages, years, self.start.duration + elapsed)


class _AtAge(Bounded):
    age: float
    """Exact age, in years."""


class _FromState(_AtAge):
    from_state: str
    """The state at that age."""
    state: str
    """The state that the row is about."""


class Expectancy(_FromState):
    """Status-based: for someone known to be in `from_state`."""

    years: float
    """Years expected to be lived in `state` from this age on."""


class PopulationExpectancy(_AtAge):
    """Population-based: for the cohort's survivors. Ages that nobody reaches have no rows."""

    state: str
    """A living state."""
    years: float
    """Years that a survivor can expect to live in the state."""
    share: float | None
    """Those years as a fraction of life expectancy; null where that is zero."""


class Occupancy(_AtAge):
    """Where the starting cohort is at each age."""

    state: str
    """A living or absorbing state."""
    probability: float
    """The chance of being in it."""


class Variability(_FromState):
    """How much the time in a state varies from person to person."""

    standard_deviation: float
    """Of the years still to be lived in `state`."""


class Entry(_FromState):
    """Entries to a state. Being in it already counts as entering now."""

    probability: float
    """The chance of ever entering `state`."""
    mean_age: float | None
    """Mean age at first entry, in years, of those who enter; null where nobody does."""
    spells: float
    """The expected number of separate stays."""


def _size(request: LifeTableRequest, report: Report) -> Size:
    schedule = request.model.schedule
    living, states = schedule.states.living, len(schedule.states.names)
    ages = len(request.edges()) - 1
    report.limits.check("max_states", states, "states", "/model")
    report.limits.check("max_ages", ages, "ages", "/model")
    rows = report.rows(
        expectancies=living**2,
        population_expectancies=living,
        occupancy=states,
        variability=living**2,
        entries=living * states,
    )
    passes = 1 + 4 * report.rows(variability=living, entries=states)
    effort = 200 if isinstance(schedule, LawSchedule) else 8 if request.rule == "exponential" else 1
    return Size(ages * rows, ages * states**2 * passes * effort, _cells(request))


def _cells(request: LifeTableRequest) -> float:
    schedule = request.model.schedule
    if isinstance(schedule, TableSchedule):
        steps = max(len(schedule.widths), (request.end_age or 0) / schedule.widths[-1])
        return float(steps * (2 * len(schedule.states.names)) ** 2)
    return 4 * schedule.end_age / min(schedule.step, 1) * (2 * len(schedule.states.names)) ** 2


def _shape(request: LifeTableRequest) -> Hashable:
    clocks = (request.first_age, request.start.year, request.start.duration, request.reading)
    return (
        request.model.schedule.signature,
        request.rule,
        request.closure,
        request.end_age,
        clocks,
    )


def _compute(cases: Sequence[Case[LifeTableRequest]], report: Report) -> None:
    in_batches(cases, _shape, _cells, lambda batch: _compute_batch(batch, report))


def _compute_batch(cases: Sequence[Case[LifeTableRequest]], report: Report) -> None:
    request = cases[0].request
    schedule, repeat = request.model.schedule, request.closure == "constant" and not request.stops
    names, living = schedule.states.names, schedule.states.living_names
    _require_markov(schedule)
    bases = [case.basis(case.request.model.schedule) for case in cases]
    for case, basis in zip(cases, bases, strict=True):
        basis.check(request.start.year, "/start/year")
        _warn_of_conventions(case, basis.dated)
    edges = request.edges()
    cohort_year = request.start.year if request.reading == "cohort" else None
    moves = process(bases, edges, request.clocks, request.rule, cohort_year)
    probabilities, years_lived = moves.table()
    if repeat:
        require_mortal(probabilities[:, -1], living)
    table = life_table(
        probabilities, years_lived, np.array([_mix(c.request) for c in cases]), repeat
    )
    _warn_of_doubts(request, bases, edges, table)

    extra = 0.5 * (request.rule == "beekman_frye") * np.eye(len(living))[0]
    ages, origins = {"age": edges[:-1]}, {"from_state": living}
    report.add(
        "expectancies", cases, ages, origins, {"state": living}, years=table.expectancies + extra
    )
    years = table.population_expectancies + extra
    report.add(
        "population_expectancies",
        *(cases, ages, {"state": living}),
        years=years,
        share=years / years.sum(axis=-1, keepdims=True),
        keep=~np.isnan(years),
    )
    open_ended = isinstance(schedule, TableSchedule) and schedule.open_ended
    shown = len(edges) - (open_ended and not request.stops)
    occupancy = table.occupancy[:, :shown]
    report.add("occupancy", cases, {"age": edges[:shown]}, {"state": names}, probability=occupancy)
    if report.wants("variability"):
        deviations = standard_deviations(moves, len(living), repeat)
        report.add(
            "variability", cases, ages, origins, {"state": living}, standard_deviation=deviations
        )
    if report.wants("entries"):
        chance, wait, spells = entry_statistics(moves, repeat)
        report.add(
            "entries",
            *(cases, ages, origins, {"state": names}),
            probability=chance,
            mean_age=edges[:-1, None, None] + wait,
            spells=spells,
        )


def require_mortal(last_step: Array, living: Sequence[str]) -> None:
    """Refuse to repeat for ever a step `[batch, living, state]` in which somebody cannot die."""
    for _, state in np.argwhere(immortal(last_step))[:1]:
        raise CalculationFailedError(
            f"nobody in {living[state]!r} would ever die if the last step were repeated: use "
            "closure 'truncate', or give the last age a way to an absorbing state",
            "/closure",
        )


def _require_markov(schedule: Schedule) -> None:
    for state in np.flatnonzero(schedule.timed_states):
        if state in schedule.states.targets:
            raise InvalidRequestError(
                f"the ways out of {schedule.states.names[state]!r} depend on the time spent there, "
                "so age and state alone do not give an expectancy: value an annuity of 1 at zero "
                "interest with `valuations`",
                "/model/rows",
            )


def _mix(request: LifeTableRequest) -> list[float]:
    living = request.model.schedule.states.living_names
    mix = request.start.mix or {living[0]: 1.0}
    for name, count in mix.items():
        if name not in living and (count or name not in request.model.schedule.states.names):
            raise InvalidRequestError(
                f"{name!r} is not one of the living states {listing(living)}",
                pointer_to(["start", "mix", name]),
            )
    total = sum(mix.get(name, 0) for name in living)
    if not total:
        raise InvalidRequestError("the mix holds nobody", "/start/mix")
    return [mix.get(name, 0) / total for name in living]


def _warn_of_conventions(case: Case[LifeTableRequest], dated: bool) -> None:
    request, schedule = case.request, case.request.model.schedule
    if request.rule == "beekman_frye":
        case.warn(
            "beekman_frye_timing",
            "timing 'beekman_frye' counts the first year about twice, as the paper's printed sum "
            "does; 'linear' gives the integral that the paper defines",
        )
    if dated and "reading" not in request.model_fields_set:
        case.warn(
            "period_assumed",
            "values change with the calendar year, and the start year's are used at every age; "
            "reading 'cohort' lets the years pass",
        )
    if isinstance(schedule, TableSchedule) and "ax" in schedule.extras and request.rule != "linear":
        case.warn("ax_unused", f"only timing 'linear' uses the table's ax, not {request.rule!r}")


def _warn_of_doubts(
    request: LifeTableRequest, bases: Sequence[Basis], edges: Array, table: LifeTable
) -> None:
    parts = table.years_by_step.copy()
    parts[:, -1] *= not request.stops
    accrual = Accrual(
        "the expected years",
        edges,
        parts,
        remedy=", or count only the years up to an end_age",
        cut_off=request.closure == "truncate" and not request.stops,
        stops=request.stops,
    )
    warn_of_reliance(bases, accrual, request.start.year)
    ends = request.stops or request.closure == "truncate"
    warn_of_expectancies(
        [basis.warn for basis in bases],
        edges[0],
        table.population_expectancies[:, 0].sum(axis=-1),
        within=edges[-1] - edges[0] if ends else np.inf,
    )


_BY_ORIGIN = ("age", "from_state", "state")

LIFE_TABLES = Calculation(
    name="life-tables",
    summary="Years to be lived in each state, at every age",
    request=LifeTableRequest,
    tables=(
        TableSpec(
            "population_expectancies", PopulationExpectancy, ("age", "state"), uncertain=("years",)
        ),
        TableSpec("expectancies", Expectancy, _BY_ORIGIN, uncertain=("years",)),
        TableSpec("occupancy", Occupancy, ("age", "state"), uncertain=("probability",)),
        TableSpec(
            "variability", Variability, _BY_ORIGIN, usual=False, uncertain=("standard_deviation",)
        ),
        TableSpec("entries", Entry, _BY_ORIGIN, usual=False, uncertain=("probability",)),
    ),
    charts=(
        Chart(
            "stack",
            "Survival by state",
            "occupancy",
            "age",
            ("probability",),
            "Fraction of the cohort",
            "state",
            "scenario",
        ),
        Chart(
            "lines",
            "Expected years in each state",
            "population_expectancies",
            "age",
            ("years",),
            "Years",
            "scenario",
            "state",
        ),
        tornado(
            "Sensitivity of expectancies", "population_expectancies", "years", "Years", "state"
        ),
    ),
    size=_size,
    compute=_compute,
    headline=at_first_age,
    example={
        "model": {"ref": "builtin.beekman-frye-male"},
        "start": {"age": 65, "mix": {"active": 495, "dependent": 45}},
        "closure": "truncate",
    },
)
