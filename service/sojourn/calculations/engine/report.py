"""Collecting a calculation's rows and warnings into its result."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.calculations.engine.corrections import Correction
from sojourn.calculations.engine.headlines import Headline
from sojourn.calculations.engine.tables import (
    Axis,
    FewRows,
    Labels,
    Table,
    TableSpec,
    concatenate,
    tidy,
)
from sojourn.core.searches import Ending
from sojourn.errors import CalculationFailedError
from sojourn.limits import Limits
from sojourn.notices import RunWarning
from sojourn.parameters.kit.schema import LONGEST_TEXT, Parameter
from sojourn.parameters.types.scenarios import BASE
from sojourn.version import __version__

_MOST_MESSAGES = 10


TaskResult = dict[str, NDArray[Any]]
Task = Callable[[], TaskResult]


@dataclass(frozen=True)
class Outcome:
    tables: Mapping[str, Table]
    warnings: list[RunWarning]
    product: Parameter | None
    """What `{"run": id}` stands for."""
    endings: Mapping[str, Sequence[Ending]] = field(default_factory=dict)
    """Where each scenario's searches ended."""
    small_groups: frozenset[str] = frozenset()
    """The groups of so few people that their rows are personal."""
    headline: Mapping[str, float] = field(default_factory=dict)


def of_base(warnings: Sequence[RunWarning]) -> list[RunWarning]:
    """Those that hold for the base scenario, and so for the model or table that it made."""
    return [warning for warning in warnings if BASE in (warning["scenarios"] or [BASE])]


def with_warnings(product: Parameter, warnings: Sequence[RunWarning]) -> dict[str, Any]:
    """As a document that passes on its run's warnings wherever it is used."""
    own = [{"code": w["code"], "message": w["message"][:LONGEST_TEXT]} for w in of_base(warnings)]
    return product.model_dump(mode="json") | {"source_warnings": own or None}


class Named(Protocol):
    @property
    def name(self) -> str: ...


class Report:
    def __init__(
        self,
        tables: Sequence[TableSpec],
        scenarios: Sequence[str],
        limits: Limits,
        unwanted: Sequence[TableSpec] = (),
    ):
        self.limits = limits
        self.product: Parameter | None = None
        self.corrections: set[Correction] = set()
        self.small_groups: set[str] = set()
        self.headline: Headline | None = None
        self._for_headline: dict[str, Table] = {}
        self.replaying = False
        """Whether the request is a stored run's, which is never refused for what it once passed."""
        self.release = __version__
        """That of the stored run that is replayed."""
        self.watch: Callable[[float], None] | None = None
        self.prepared: Any = None
        """What a calculation made in listing its tasks, so that it need not make it again."""
        self.finished_tasks: dict[int, TaskResult] = {}
        self._done: dict[str, float] = defaultdict(float)
        self._progress = 0.0
        self._specs = {spec.name: spec for spec in tables}
        self._known = {spec.name: spec for spec in (*unwanted, *tables)}
        self._order = {name: index for index, name in enumerate(scenarios)}
        self._parts: dict[str, list[Table]] = {name: [] for name in self._specs}
        self._warnings: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))

    def wants(self, table: str) -> bool:
        return table in self._specs

    def rows(self, **counts: float) -> float:
        """The sum of the row counts of those tables that are wanted."""
        return sum(count for table, count in counts.items() if self.wants(table))

    def add(
        self,
        table: str,
        cases: Sequence[Named],
        *axes: Mapping[str, Axis],
        keep: Any = None,
        **values: Any,
    ) -> None:
        """Add a row for each cell of `values`, whose axes are the cases and then `axes`.

        `keep` is a mask of the cells wanted.
        """
        if self.wants(table):
            scenarios = {"scenario": [case.name for case in cases]}
            self._parts[table].append(tidy([scenarios, *axes], values, keep))
        elif self.headline and table in self.headline.tables and cases[0].name == BASE:
            scenarios = {"scenario": [case.name for case in cases]}
            self._for_headline[table] = tidy([scenarios, *axes], values, keep).of_scenario(BASE)

    def add_rows(self, table: str, case: Named, rows: Sequence[Sequence[Any]]) -> None:
        """A few rows, each with a finite cell, or None, for every column after `scenario`."""
        few = FewRows(self._known[table].types, [(case.name, *row) for row in rows])
        if self.wants(table):
            self._parts[table].append(few)
        elif case.name == BASE:
            self._for_headline[table] = few

    def warn(self, scenario: str, code: str, message: str) -> None:
        self._warnings[code][message].add(scenario)

    def warn_all(self, code: str, message: str) -> None:
        """A warning about the whole run, which lists no scenarios."""
        self._warnings[code].setdefault(message, set())

    def advance(self, scenario: str, fraction: float) -> None:
        if self.watch:
            gain = max(fraction - self._done[scenario], 0)
            self._done[scenario] += gain
            self._progress += gain / len(self._order)
            self.watch(self._progress)

    def results_of(self, tasks: Sequence[Task]) -> Iterator[TaskResult]:
        """In order, whoever computed them, so that the outcome does not depend on the split."""
        pending = deque(tasks)
        count = len(tasks)
        del tasks  # a task that is done lets go of its data
        for index in range(count):
            if index in self.finished_tasks:
                pending.popleft()
                yield self.finished_tasks.pop(index)
            else:
                yield pending.popleft()()
            if self.watch:
                self.watch((index + 1) / count)

    def outcome(self) -> Outcome:
        tables = {name: self._table(spec) for name, spec in self._specs.items()}
        small = frozenset(self.small_groups)
        headline = self.headline.numbers(self._for_headline | tables, BASE) if self.headline else {}
        warnings = self._merged_warnings()
        return Outcome(tables, warnings, self.product, small_groups=small, headline=headline)

    def _table(self, spec: TableSpec) -> Table:
        parts = self._parts.pop(spec.name)
        if len(parts) == 1 and isinstance(parts[0], FewRows):
            return parts[0]
        table = concatenate(spec, parts)
        for name, column in table.columns.items():
            if not isinstance(column, Labels):
                bad = np.isinf(column) if name in spec.nullable else ~np.isfinite(column)
                if bad.any():
                    scenario = table.take(np.flatnonzero(bad)[:1]).records()[0]["scenario"]
                    raise CalculationFailedError(
                        f"in the scenario {scenario!r}, {name!r} in the table {spec.name!r} is "
                        "not a finite number: the inputs are too extreme to compute with"
                    )
        scenarios = table.columns["scenario"]
        assert isinstance(scenarios, Labels)
        order = np.array([self._order[name] for name in scenarios.names], int)[scenarios.codes]
        return (
            table if (np.diff(order) >= 0).all() else table.take(np.argsort(order, kind="stable"))
        )

    def _merged_warnings(self) -> list[RunWarning]:
        """One warning for each message, but not thousands for thousands of scenarios."""
        merged: list[RunWarning] = []
        for code, messages in self._warnings.items():
            items = list(messages.items())
            if len(items) > _MOST_MESSAGES:
                rest = set().union(*(scenarios for _, scenarios in items[_MOST_MESSAGES:]))
                summary = f"{len(items) - _MOST_MESSAGES} more warnings of this kind are not shown"
                items = [*items[:_MOST_MESSAGES], (summary, rest)]
            merged += [
                {
                    "code": code,
                    "message": text,
                    "scenarios": sorted(names, key=self._order.__getitem__),
                }
                for text, names in items
            ]
        return merged
