"""Stored runs, as the commands print them."""

from collections.abc import Sequence

import typer

from sojourn.calculations.registry import find
from sojourn.cli.printing import print_grid, print_problem, print_warnings, say
from sojourn.presentation.answers import answer_of, answer_of_figures, brief
from sojourn.presentation.comparisons import cells_grid, headlines_grid, inputs_grid
from sojourn.presentation.plain import with_changes
from sojourn.presentation.rounding import Grid, rounded
from sojourn.runs import accounts, compare, views
from sojourn.runs.service import Service
from sojourn.runs.views import RunRecord, RunSummary

_ROWS_SHOWN = 12
_CELLS_SHOWN = 5


def print_runs(found: Sequence[RunSummary], asked_for: list[str]) -> None:
    rows = []
    for run in found:
        texts = brief(find(run.kind), run.headline, asked_for)
        figures = ", ".join(f"{name} {text}" for name, text in texts.items())
        made = run.created_at[:16].replace("T", " ")
        rows.append([run.id, made, run.kind, run.label or "", figures or run.status])
    columns = ["id", "made (UTC)", "calculation", "label", "headline"]
    print_grid("runs", Grid(columns, rows, [False] * len(columns)))


def print_run(service: Service, record: RunRecord, table: str | None) -> None:
    """Its answer and the start of its first table, or else the whole of one table."""
    if record.details.error:
        print_problem(record.details.error)
        raise typer.Exit(1)
    calculation = find(record.kind)
    if table:
        rows = views.table(service, record, table)
        print_grid(table, rounded(calculation.table(table), rows))
    elif tables := views.shareable_tables(service, record):
        if answer := answer_of(calculation, tables, record.details.request):
            print_grid(answer.sentence, with_changes(answer))
        if name := next((name for name in tables if len(tables[name])), None):
            print_grid(name, rounded(calculation.table(name), tables[name], slice(_ROWS_SHOWN)))
        names = ", ".join(entry.name for entry in record.details.tables)
        say(f"For all of a table's rows, add --table and one of: {names}.", "dim")
    elif answer := answer_of_figures(calculation, record.details.headline or {}):
        say(answer.sentence, "bold")
    print_warnings(record.details.warnings)


def print_comparison(service: Service, pair: Sequence[RunRecord], as_json: bool) -> None:
    comparison = compare.compare(service, *pair)
    if as_json:
        print(comparison.model_dump_json())
        return
    calculation = find(pair[0].kind)
    headlines = [views.summary(service, record).headline for record in pair]
    print_grid("headline", headlines_grid(calculation, *headlines))
    if comparison.same_inputs:
        say("The inputs are the same.")
    else:
        wording = accounts.wording(service, pair[0].kind, most_rows=0)
        lines = [wording.all_lines(accounts.request_of(service, record)) for record in pair]
        print_grid("inputs", inputs_grid(*lines))
    if comparison.same_results:
        say("The results are identical.")
    for table in comparison.tables:
        if cells := table.largest_differences[:_CELLS_SHOWN]:
            grid = cells_grid(calculation.table(table.name), cells)
            print_grid(f"{table.name}: the largest differences", grid)
