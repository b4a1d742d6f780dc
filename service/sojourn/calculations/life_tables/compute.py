"""Multistate life tables: years to be lived in each state, at every age."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_expectancies
from sojourn.calculations.doubts.reliance import Accrual, warn_of_reliance
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import NO_NAME
from sojourn.calculations.life_tables.request import LifeTableRequest
from sojourn.core.arrays import Array
from sojourn.core.multistate.life_table import (
    LifeTable,
    classical_values,
    entry_statistics,
    immortal,
    life_table,
    standard_deviations,
)
from sojourn.core.multistate.processes import Process
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.processes import process
from sojourn.parameters.compiled.schedule import LawSchedule, Schedule, TableSchedule
from sojourn.parameters.types.intensity_laws import IntensityLaws


def size_of(request: LifeTableRequest, report: Report) -> Size:
    schedule = request.model.schedule
    living = schedule.states.living
    states = len(schedule.states.names)
    ages = len(request.edges()) - 1
    report.limits.check("max_states", states, "states", "/model")
    report.limits.check("max_ages", ages, "ages", "/model")
    rows = report.rows(
        expectancies=living**2,
        population_expectancies=living,
        occupancy=states,
        variability=living**2,
        entries=living * states,
        classical=1,
    )
    # Beside `expectancies`, the totals are not counted, so that what release 0.1.0 took still fits.
    if not report.wants("expectancies"):
        rows += report.rows(life_expectancies=living + 1, differences=(living + 1) ** 2)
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


def compute(cases: Sequence[Case[LifeTableRequest]], report: Report) -> None:
    in_batches(cases, _shape, _cells, lambda batch: _compute_batch(batch, report))


def followed(cases: Sequence[Case[LifeTableRequest]], target: str = "model") -> list[Basis]:
    """`target` is where the request has its model."""
    request, inside = cases[0].request, target.removesuffix("model").replace(".", "/")
    _require_markov(request.model.schedule)
    bases = [case.basis(case.request.followed.schedule, target) for case in cases]
    for case, basis in zip(cases, bases, strict=True):
        basis.check(request.start.year, f"/{inside}start/year")
        _warn_of_conventions(case, basis.dated)
    return bases


def tabulated(
    requests: Sequence[LifeTableRequest], bases: Sequence[Basis], judged: bool = True
) -> tuple[Process, Array, LifeTable]:
    """With each step's probabilities."""
    request = requests[0]
    edges, repeat = request.edges(), repeats_last_step(request)
    cohort_year = request.start.year if request.reading == "cohort" else None
    moves = process(bases, edges, request.clocks, request.rule, cohort_year)
    probabilities, years_lived = moves.table()
    if repeat:
        require_mortal(probabilities[:, -1], request.model.schedule.states.living_names)
    table = life_table(
        probabilities, years_lived, np.array([own.mix() for own in requests]), repeat
    )
    if judged:
        _warn_of_doubts(request, bases, edges, table)
    return moves, probabilities, table


def _compute_batch(cases: Sequence[Case[LifeTableRequest]], report: Report) -> None:
    request = cases[0].request
    schedule, edges, repeat = request.model.schedule, request.edges(), repeats_last_step(request)
    names, living = schedule.states.names, schedule.states.living_names
    moves, probabilities, table = tabulated([case.request for case in cases], followed(cases))

    extra = np.zeros(len(living))
    if request.rule == "beekman_frye":
        extra[0] = 0.5  # the paper adds half a year to the first state's
    ages = {"age": edges[:-1]}
    origins = {"from_state": living}
    report.add(
        "expectancies", cases, ages, origins, {"state": living}, years=table.expectancies + extra
    )
    years = table.population_expectancies + extra
    report.add(
        "population_expectancies",
        cases,
        ages,
        {"state": living},
        years=years,
        share=years / years.sum(axis=-1, keepdims=True),
        keep=~np.isnan(years),
    )
    _report_totals(cases, ages, years, table.expectancies + extra, report)
    open_ended = isinstance(schedule, TableSchedule) and schedule.open_ended
    shown = len(edges) - 1 if open_ended and not request.stops else len(edges)
    occupancy = table.occupancy[:, :shown]
    report.add("occupancy", cases, {"age": edges[:shown]}, {"state": names}, probability=occupancy)
    if report.wants("classical"):
        _report_classical(cases, edges, probabilities, table, years.sum(axis=-1), report)
    if report.wants("variability"):
        deviations = standard_deviations(moves, len(living), repeat)
        report.add(
            "variability", cases, ages, origins, {"state": living}, standard_deviation=deviations
        )
    if report.wants("entries"):
        chance, wait, spells = entry_statistics(moves, repeat)
        report.add(
            "entries",
            cases,
            ages,
            origins,
            {"state": names},
            probability=chance,
            mean_age=edges[:-1, None, None] + wait,
            spells=spells,
        )


def repeats_last_step(request: LifeTableRequest) -> bool:
    return request.closure == "constant" and not request.stops


def _report_classical(
    cases: Sequence[Case[LifeTableRequest]],
    edges: Array,
    probabilities: Array,
    table: LifeTable,
    expectancies: Array,
    report: Report,
) -> None:
    request = cases[0].request
    alive = table.occupancy[..., : request.model.schedule.states.living]
    interest = np.array([case.request.interest for case in cases], dtype=float)
    dying, values = classical_values(
        probabilities, alive, np.diff(edges), np.nan_to_num(interest), repeats_last_step(request)
    )
    values[:, np.isnan(interest)] = np.nan
    survivors = alive[:, :-1].sum(axis=-1) * [[case.request.radix] for case in cases]
    report.add(
        "classical",
        cases,
        {"age": edges[:-1]},
        lx=survivors,
        dx=survivors * dying,
        qx=dying,
        ex=expectancies,
        annuity_due=values[0],
        annuity_immediate=values[1],
        insurance=values[2],
        keep=~np.isnan(dying),
    )


def _report_totals(
    cases: Sequence[Case[LifeTableRequest]],
    ages: Mapping[str, Array],
    of_cohort: Array,
    by_origin: Array,
    report: Report,
) -> None:
    """From years `[case, age, state]` and `[case, age, from, state]`."""
    names = (NO_NAME, *cases[0].request.model.schedule.states.living_names)
    years = np.concatenate([of_cohort[:, :, None], by_origin], axis=2)
    totals = years.sum(axis=-1)
    origins = {"from_state": names}
    report.add("life_expectancies", cases, ages, origins, years=totals, keep=~np.isnan(totals))
    if report.wants("differences"):
        years = np.concatenate([totals[..., None], years], axis=-1)
        shares = years / totals[..., None]
        shares[..., 0] = np.nan
        axes = (ages, origins, {"state": names})
        report.add("differences", cases, *axes, years=years, share=shares, keep=~np.isnan(years))


def require_mortal(last_step: Array, living: Sequence[str]) -> None:
    """Refuse to repeat for ever a step `[batch, living, state]` in which somebody cannot die."""
    if (deathless := immortal(last_step)).any():
        _, state = np.argwhere(deathless)[0]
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


def _warn_of_conventions(case: Case[LifeTableRequest], dated: bool) -> None:
    request, schedule = case.request, case.request.model.schedule
    if request.rule == "beekman_frye":
        case.warn(
            "beekman_frye_timing",
            "timing 'beekman_frye' counts the first year about twice, as the paper's printed sum "
            "does; 'linear' gives the integral that the paper defines",
        )
    if isinstance(request.model, IntensityLaws) and request.model.schedule.needs_time_origin:
        case.warn(
            "time_origin_assumed",
            f"rates depend on the panel's time, which is taken as "
            f"{request.model.first_time or 0:g} at age {request.first_age:g}; the model's "
            "`time_origin` sets it",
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
        years_pass=request.reading == "cohort",
    )
    warn_of_reliance(bases, accrual, request.start.year)
    ends = request.stops or request.closure == "truncate"
    warn_of_expectancies(
        [basis.warn for basis in bases],
        edges[0],
        table.population_expectancies[:, 0].sum(axis=-1),
        within=edges[-1] - edges[0] if ends else np.inf,
    )
