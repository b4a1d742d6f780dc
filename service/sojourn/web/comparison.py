"""What the page that compares two runs holds."""

from typing import Any

from sojourn.calculations.registry import find
from sojourn.parameters.types.scenarios import BASE
from sojourn.presentation import colours
from sojourn.presentation.answers import answer_of, sentence
from sojourn.presentation.comparisons import cells_grid, headlines_grid, inputs_grid
from sojourn.runs import accounts, views
from sojourn.runs.compare import compare
from sojourn.runs.service import Service
from sojourn.web.report import picture

_MOST_CELLS = 8


def describe(service: Service, first: views.RunRecord, second: views.RunRecord) -> dict[str, Any]:
    from sojourn.presentation.two_runs import charts_of

    service = service.without_people()
    pair = (first, second)
    calculation = find(first.kind)
    comparison = compare(service, first, second)
    tables = [views.shareable_tables(service, record) for record in pair]
    requests = [accounts.request_of(service, record) for record in pair]
    shades = colours.of_states(tables[0], views.states(service, first, requests[0].get("model")))
    wording = accounts.wording(service, first.kind, most_rows=0)
    headline = calculation.headline
    return {
        "pair": pair,
        "sentences": [
            sentence(calculation, headline.values(own, BASE), request)
            for own, request in zip(tables, requests, strict=True)
        ],
        "answers": [answer_of(calculation, *own) for own in zip(tables, requests, strict=True)],
        "comparison": comparison,
        "headlines": headlines_grid(calculation, *(headline.numbers(own, BASE) for own in tables)),
        "inputs": inputs_grid(*map(wording.all_lines, requests)),
        "pictures": [picture(chosen, shades) for chosen in charts_of(calculation, *tables)],
        "differences": {
            table.name: cells_grid(calculation.table(table.name), cells[:_MOST_CELLS])
            for table in comparison.tables
            if (cells := table.largest_differences)
        },
    }
