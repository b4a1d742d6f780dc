"""What a calculation gives a caller in Python."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from sojourn.calculations.engine.tables import Table, from_records
from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import NotFoundError, hint
from sojourn.notices import RunWarning
from sojourn.parameters import builtin
from sojourn.parameters.catalogue import states_of
from sojourn.parameters.kit.schema import listing
from sojourn.presentation import colours
from sojourn.presentation.answers import answer_of
from sojourn.presentation.plain import Displayed, warning_line, with_changes
from sojourn.presentation.rounding import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Result(Displayed):
    """What a calculation gives. In another request, it stands for the model that it made."""

    tables: dict[str, list[dict[str, Any]]]
    """The result tables by name, each a list of rows."""
    warnings: list[RunWarning]
    """Whatever was assumed or repaired, each with `code`, `message` and `scenarios`."""
    request: dict[str, Any]
    """The request with its defaults filled in."""
    product: dict[str, Any] | None
    """The model or table that the calculation made, if any, ready for use in another request."""
    calculation: str = field(default="", compare=False)
    """Its name, such as "life-tables"."""
    headline: dict[str, float] = field(default_factory=dict, compare=False)
    """A few named numbers of the base scenario."""
    run_id: str | None = field(default=None, compare=False)
    """The stored run, if a server made it."""
    server: str | None = field(default=None, compare=False)
    """That server's address."""

    @cached_property
    def frames(self) -> "dict[str, DataFrame]":
        """The result tables by name, as pandas DataFrames."""
        return {name: self._table(name).frame() for name in self.tables}

    def plot(self, chart: str | None = None) -> "Figure":
        """One of the report's charts, by its title or its table's name. Default: the first.

        A notebook shows the figure; elsewhere, call its `savefig`.
        """
        from sojourn.presentation import charts, drawing, figures

        calculation = CALCULATIONS[self.calculation]
        wanted = {chart.table for chart in calculation.charts}
        tables = {name: self._table(name) for name in self.tables if name in wanted}
        drawable = charts.charts_of(calculation, tables, self.request)
        matching = [c for c in drawable if chart in (None, c.chart.title, c.chart.table)]
        if not drawable:
            raise NotFoundError("this result has no table from which a chart is drawn")
        if not matching:
            titles = [selection.chart.title for selection in drawable]
            detail = f"there is no chart {chart!r}{hint(chart or '', titles)}"
            raise NotFoundError(f"{detail}; there are {listing(titles)}")
        states = states_of(self.request.get("model") or self.product, builtin.resolve)
        shades = colours.of_states(tables, states)
        return figures.figure_of(partial(drawing.draw_chart, chosen=matching[0], states=shades))

    def _table(self, name: str) -> Table:
        rows = self.tables[name]
        known = CALCULATIONS.get(self.calculation)
        spec = next((s for s in known.tables if s.name == name), None) if known else None
        types = {column: kind.__name__ for column, kind in spec.types.items()} if spec else {}
        for column in rows[0] if rows else ():
            if column not in types:  # an interval's end, or a later server's column
                is_text = any(isinstance(row[column], str) for row in rows)
                types[column] = "str" if is_text else "float"
        return from_records(rows, [(c, t) for c, t in types.items() if not rows or c in rows[0]])

    def _parts(self) -> list[str | Grid]:
        title = self.request.get("label") or self.calculation or "Result"
        parts: list[str | Grid] = [f"{title} (run {self.run_id})" if self.run_id else title]
        if calculation := CALCULATIONS.get(self.calculation):
            names = calculation.headline.tables & self.tables.keys()
            if answer := answer_of(
                calculation, {name: self._table(name) for name in names}, self.request
            ):
                parts += [answer.sentence, with_changes(answer)]
                if answer.scenarios > len(answer.figures.rows):
                    parts.append(f"These are the first of {answer.scenarios:,} scenarios.")
        sizes = ", ".join(f"{name} ({len(rows):,})" for name, rows in self.tables.items())
        return [*parts, f"Tables (rows): {sizes}", *map(warning_line, self.warnings)]
