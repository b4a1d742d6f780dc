"""From a request's JSON to checked scenarios, and from those to an outcome."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np

from sojourn.calculations.engine.batches import blamed
from sojourn.calculations.engine.definition import Calculation, Case, R, Request
from sojourn.calculations.engine.differences import with_differences
from sojourn.calculations.engine.report import Outcome, Report, Task
from sojourn.calculations.engine.sources import SOURCES, report_sources
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.engine.uncertainty import (
    UncertainRequest,
    draws_of,
    sources_of,
    with_intervals,
)
from sojourn.core.searches import Ending, Searches
from sojourn.documents import canonical
from sojourn.errors import Fault, InvalidRequestError, hint, pointer_to
from sojourn.parameters.kit.references import Context
from sojourn.parameters.kit.schema import PEOPLE_PINNED, PINNED, Parameter, listing
from sojourn.parameters.kit.validation import invalid, validate
from sojourn.parameters.types.model import Compiled
from sojourn.parameters.types.scenarios import (
    BASE,
    Adjustment,
    Scenario,
    merge_patch,
    unknown_names,
)

_SECONDS_IN_A_UNIT = 3e-8  # of work
_SECONDS_IN_A_SCENARIO = 1e-4
_WORK_PER_OVERRIDDEN_BYTE = 200  # each is held in memory, parsed, until the run ends


@dataclass(frozen=True)
class Plan(Generic[R]):
    """A request that is valid and within the limits. It can be executed once."""

    calculation: Calculation[R]
    tables: Sequence[TableSpec]
    cases: Sequence[Case[R]]
    report: Report
    work: float
    seconds: float
    """Of one processor, roughly. benchmarks/estimates.py measures how roughly."""

    def tasks(self) -> Sequence[Task]:
        """The pieces of work that separate processes may do before `execute`."""
        return self.calculation.tasks(self.cases, self.report) if self.calculation.tasks else ()

    @property
    def request(self) -> R:
        return self.cases[0].request

    def execute(self) -> Outcome:
        with np.errstate(all="ignore"):  # the report refuses results that are not finite
            self.calculation.compute(self.cases, self.report)
            for case in self.cases if self.report.wants(SOURCES.name) else ():
                if isinstance(case.request, UncertainRequest) and case.request.uncertainty:
                    report_sources(case, self.report, sources_of(*case.request.drawn.values()))
            outcome = self.report.outcome()
            outcome = with_differences(outcome, self.tables)
            if any(spec.with_bounds for spec in self.tables):
                outcome = with_intervals(
                    outcome, self.tables, self.cases, self.report, self.calculation.compute
                )
        searched = [case for case in self.cases if case.searches.endings]
        return replace(outcome, endings={case.name: case.searches.endings for case in searched})

    def resolved(self) -> dict[str, Any]:
        """The request with defaults filled in and references pinned.

        A default that differs between scenarios stays null, so that the request means the same.
        """
        document = self.request.model_dump(mode="json", context=PINNED)
        document["outputs"] = [table.name for table in self.tables]
        variants = {id(case.request): case.request for case in self.cases}.values()
        derived = [variant.derived_defaults() for variant in variants]
        for dotted, value in derived[0].items():
            if all(other.get(dotted) == value for other in derived):
                *parents, field = dotted.split(".")
                holder = document
                for parent in parents:
                    holder = holder[parent]
                holder[field] = value
        return document


def plan(
    calculation: Calculation[R],
    document: Any,
    context: Context,
    endings: Mapping[str, Sequence[Ending]] | None = None,
) -> Plan[R]:
    """A replay gives `endings`: those to confirm, by scenario. Other searches are made anew."""
    if isinstance(document, dict) and isinstance(document.get("scenarios"), list):
        context.limits.check("max_scenarios", len(document["scenarios"]), "scenarios", "/scenarios")
    request = validate(calculation.request, document, context)
    tables = _wanted(calculation.tables, request)
    scenarios = [BASE, *(scenario.name for scenario in request.scenarios)]
    report = Report(tables, scenarios, context.limits, calculation.tables)
    report.replaying = endings is not None
    report.headline = calculation.headline

    def case_of(index: int, name: str, variant: R, adjustments: Mapping[str, Any]) -> Case[R]:
        return Case(
            index,
            name,
            variant,
            adjustments,
            warn=partial(report.warn, name),
            advance=partial(report.advance, name),
            corrected=report.corrections.add,
            searches=Searches(endings.get(name, ()) if endings else ()),
        )

    variants = _Variants(request, context)
    cases = [case_of(0, BASE, request, {})]
    for index, scenario in enumerate(request.scenarios):
        pointer = f"/scenarios/{index}"
        variant = variants.of(scenario.overrides, f"{pointer}/overrides")
        if variant.group_columns().keys() - request.group_columns().keys():
            detail = "a scenario cannot group by more than the request does"
            raise InvalidRequestError(detail, f"{pointer}/overrides")
        adjustments = _by_target(scenario, calculation.targets, variant, pointer)
        cases.append(case_of(index + 1, scenario.name, variant, adjustments))
    for earlier in dict.fromkeys(context.source_warnings):
        report.warn_all("source_warning", f"its source warned ({earlier.code}): {earlier.message}")
    for field, names in request.shown_in.items():
        if getattr(request, field) and not any(map(report.wants, names)):
            message = f"{field} is not used, since outputs does not have {' or '.join(names)}"
            report.warn_all("output_left_out", message)
    work, seconds = _check_size(calculation, cases, report)
    if any(draws_of(case.request) for case in cases):
        tables = [replace(table, with_bounds=True) for table in tables]
    return Plan(calculation, tables, cases, report, work, seconds)


def _wanted(tables: Sequence[TableSpec], request: Request) -> list[TableSpec]:
    names = [table.name for table in tables]
    outputs = request.outputs
    for index, name in enumerate(outputs or ()):
        if name not in names:
            raise InvalidRequestError(
                f"there is no table {name!r}{hint(name, names)}; the tables are {listing(names)}",
                f"/outputs/{index}",
            )
    tables = [replace(t, groups=request.group_columns()) if t.grouped else t for t in tables]
    if outputs:
        return [table for table in tables if table.name in outputs]
    further = request.further_outputs()
    return [table for table in tables if table.usual or table.name in further]


class _Variants(Generic[R]):
    """The request under each distinct override. Untouched fields are shared, not copied."""

    def __init__(self, request: R, context: Context):
        self._request, self._context = request, context
        self._fields = {
            name: getattr(request, name)
            for name in request.model_fields_set - Request.model_fields.keys()
        }
        self._documents: dict[str, tuple[Any, int]] = {}
        self._variants = {canonical({}): request}
        self._work = 0
        self._tables: dict[int, int] = {}

    def of(self, overrides: Mapping[str, Any], pointer: str) -> R:
        key = canonical(overrides) if overrides else b"{}"
        if key not in self._variants:
            fields = dict(self._fields)
            for name, patch in overrides.items():
                if name in Request.model_fields:
                    raise InvalidRequestError(
                        f"{name!r} belongs to the whole run, and a scenario cannot override it",
                        pointer + pointer_to([name]),
                    )
                fields[name] = merge_patch(self._document(name, pointer), patch)
                if patch is None and name in self._request.inherited:
                    fields[name] = type(self._request).model_fields[name].default
                elif patch is None and name in type(self._request).model_fields:
                    del fields[name]
            self._variants[key] = self._validated(fields, overrides, pointer)
            for value in (getattr(self._variants[key], name) for name in overrides):
                if isinstance(value, Compiled):
                    self._tables |= {id(grid): grid.values.size for grid in value.schedule.grids}
                    cells = sum(self._tables.values())
                    self._context.limits.check(
                        "max_cells", cells, "cells in overridden tables", pointer
                    )
        return self._variants[key]

    def _validated(self, fields: dict[str, Any], overrides: Mapping[str, Any], pointer: str) -> R:
        try:
            return validate(type(self._request), fields, self._context, pointer)
        except InvalidRequestError as error:
            # An item with an unknown name is a new one, and so lacks its required fields.
            documents = {name: document for name, (document, _) in self._documents.items()}
            for path, name, known in unknown_names(documents, overrides):
                if nearest := hint(name, known):
                    detail = f"the request has no item {name!r} here{nearest}"
                    faults = [Fault(pointer + pointer_to(path), detail), *error.errors]
                    raise invalid(faults, len(faults)) from None
            raise

    def _document(self, name: str, pointer: str) -> Any:
        if name not in self._documents:
            # A patch on the stored object itself needs its type; one further down must survive.
            whole = isinstance(self._fields.get(name), Parameter) or name in self._request.inherited
            context = None if whole else PEOPLE_PINNED
            dumped = self._request.model_dump(mode="json", include={name}, context=context)
            document = dumped.get(name)
            self._documents[name] = document, len(canonical(document))
        document, size = self._documents[name]
        self._work += size * _WORK_PER_OVERRIDDEN_BYTE
        self._context.limits.check("max_work", self._work, "units of work on overrides", pointer)
        return document


def _by_target(
    scenario: Scenario, targets: tuple[str, ...], request: Request, pointer: str
) -> dict[str, list[tuple[str, Adjustment]]]:
    chosen = defaultdict(list)
    for index, adjustment in enumerate(scenario.adjustments):
        at = f"{pointer}/adjustments/{index}"
        present = request.adjustable(targets)
        if not present:
            raise InvalidRequestError("this request has no table to adjust: use overrides", at)
        target = adjustment.target or (
            present[0] if present[0] == "model" or len(present) == 1 else None
        )
        if target is None or target not in present:
            detail = f"must be one of {listing(present)}"
            if target in targets:
                detail += f": this request has no {target}"
            raise InvalidRequestError(detail, f"{at}/target")
        chosen[target].append((at, adjustment))
    return chosen


def _check_size(
    calculation: Calculation[R], cases: Sequence[Case[R]], report: Report
) -> tuple[float, float]:
    """The work, and the seconds that it will take."""
    repeats = Counter(id(case.request) for case in cases)
    rows = work = further = 0.0
    for case in cases:
        if count := repeats.pop(id(case.request), 0):
            with blamed(case.name):
                size = calculation.size(case.request, report)
                draws = draws_of(case.request)
                report.limits.check("max_cells", size.cells, "cells in one scenario's arrays")
            rows += (count + draws) * size.rows
            work += count * (1 + draws) * size.work
            further += count * (1 + draws) * (size.further_seconds + _SECONDS_IN_A_SCENARIO)
    report.limits.check("max_result_rows", rows, "result rows (ask for fewer outputs)", "/outputs")
    report.limits.check("max_work", work, "units of work", "/scenarios" if len(cases) > 1 else "")
    return work, work * _SECONDS_IN_A_UNIT + further
