"""What a run's report holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from sojourn.calculations.engine.tables import Table, TableSpec
from sojourn.calculations.registry import find
from sojourn.parameters.compiled.schedule import States
from sojourn.presentation import colours
from sojourn.presentation.answers import answer_of, answer_of_figures
from sojourn.presentation.leading import leading
from sojourn.runs import accounts, results, views
from sojourn.runs.service import Service
from sojourn.web.paging import ShownTable, page_of

if TYPE_CHECKING:
    from sojourn.presentation.selection import Selection

_MOST_BASIS_ROWS = 150
_MOST_STATES = 16


@dataclass(frozen=True)
class Picture:
    title: str
    notes: list[str]
    images: list[tuple[str, str]]
    """Each panel's name and address."""
    is_wide: bool = False


def describe(service: Service, record: views.RunRecord) -> dict[str, Any]:
    """Tables about people are named and never shown, since a report is passed around."""
    # Imported here because it needs pandas, which is slow to load.
    from sojourn.presentation.charts import charts_of, level_of

    calculation = find(record.kind)
    service = service.without_people()
    tables = views.shareable_tables(service, record)
    request = accounts.request_of(service, record)
    states = views.states(service, record, request.get("model"))
    shades = colours.of_states(tables, states)
    pictures = [picture(chosen, shades) for chosen in charts_of(calculation, tables, request)]
    return {
        "run": record,
        "calculation": calculation,
        "answer": answer_of(calculation, tables, request)
        or answer_of_figures(calculation, record.details.headline or {}),
        "leading": leading(calculation, tables),
        "level": f"{100 * level_of(request):g}%",
        "pictures": [*pictures, *_diagram(states, shades)],
        "tables": [
            _shown(calculation.table(entry.name), tables, entry.rows)
            for entry in results.shown(service, record)
        ],
        "basis": accounts.wording(service, record.kind, _MOST_BASIS_ROWS).parts(request),
        "provenance": accounts.provenance(record),
    }


def _shown(spec: TableSpec, tables: Mapping[str, Table], count: int) -> ShownTable:
    is_held = spec.name in tables and count
    return page_of(spec, tables[spec.name], {}) if is_held else ShownTable(spec, count)


def picture(chosen: "Selection", shades: colours.Colours) -> Picture:
    from sojourn.presentation.drawing import draw_panels, panels_of
    from sojourn.presentation.figures import image_of

    images = [
        (panel, image_of(partial(draw_panels, chosen=chosen, states=shades, panels=[panel])))
        for panel in panels_of(chosen)
    ]
    return Picture(chosen.chart.title, chosen.notes, images)


def _diagram(states: States | None, shades: colours.Colours) -> Iterator[Picture]:
    from sojourn.presentation.diagram import draw_states, is_crowded
    from sojourn.presentation.figures import image_of

    if states and 2 < len(states.names) <= _MOST_STATES:
        image = image_of(partial(draw_states, states=states, colours=shades))
        notes = ["An arrow is a move that the model allows. Grey states are never left."]
        yield Picture("The model's states", notes, [("", image)], is_crowded(states))
