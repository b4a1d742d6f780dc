"""A whole run as one Excel workbook."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.tables import Meaning, Table
from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import ConflictError, LimitExceededError
from sojourn.parameters.types.scenarios import BASE
from sojourn.presentation.answers import answer_of, figure_roundings, relative_change
from sojourn.presentation.basis import Line
from sojourn.presentation.leading import leading
from sojourn.presentation.rounding import Grid, roundings
from sojourn.runs import accounts, exports, results, table_files
from sojourn.runs.service import Service
from sojourn.store.runs import RunRecord

_MOST_BASIS_ROWS = 5_000
_NUMBER = re.compile(r"-?[0-9][0-9,]*(\.(?P<decimals>[0-9]+))?(e[-+][0-9]+)?(?P<percent>%?)")


def write(service: Service, record: RunRecord) -> bytes:
    """A table that is erased, or too long for a sheet, is named on the cover with the reason."""
    calculation = CALCULATIONS[record.kind]
    buffer = io.BytesIO()
    with exports.new_workbook(buffer) as workbook:
        cover = _Cover(workbook)
        tables = {}
        contents = []
        leads = {own.table for own in calculation.leading}
        entries = results.shown(service, record)
        for entry in sorted(entries, key=lambda own: not (own.rows and own.name in leads)):
            name = entry.name
            try:
                exports.require_room(entry.rows)
                table = table_files.load(service.read, entry)
            except (ConflictError, LimitExceededError) as error:
                contents.append((name, f"Left out: {error}"))
                continue
            ways = roundings(calculation.table(name), table)
            exports.add_sheet(workbook, name, table, {n: way.in_excel for n, way in ways.items()})
            contents.append((name, f"{entry.rows:,} rows"))
            if name in calculation.headline.tables | leads:
                tables[name] = table
        cover.heading(record.label or calculation.title, size=14)
        _answer(cover, calculation, tables, record.details.request)
        if first := leading(calculation, tables):
            cover.section(first.title, [])
            cover.row(first.grid.labels, bold=True)
            for key, *values in first.values:
                shown = ((value, first.rounding.in_excel) for value in values)
                cover.row([key if isinstance(key, str) else (key, "General"), *shown])
        warnings = [(item["code"], item["message"]) for item in record.details.warnings]
        cover.section("Warnings", warnings or [("None", "")])
        cover.section("Tables", contents)
        cover.section("Provenance", accounts.provenance(record))
        wording = accounts.wording(service.without_people(), record.kind, _MOST_BASIS_ROWS)
        for index, part in enumerate(wording.parts(accounts.request_of(service, record))):
            cover.section(part.title or ("" if index else "Basis"), part.lines)
            if part.grid:
                cover.grid(part.grid)
            if part.left_out:
                cover.row([f"{part.left_out:,} more rows, which the run's bundle holds"])
    return buffer.getvalue()


def _answer(
    cover: "_Cover",
    calculation: Calculation[Any],
    tables: Mapping[str, Table],
    request: Mapping[str, Any],
) -> None:
    if not (answer := answer_of(calculation, tables, request)):
        return
    cover.row([answer.sentence])
    scenarios = [row[0] for row in answer.figures.rows]
    names = answer.figures.columns[1:]
    numbers = {name: calculation.headline.numbers(tables, name) for name in scenarios}
    ways = figure_roundings(calculation, *numbers.values())
    cover.row([])
    cover.row(answer.figures.labels, bold=True)
    for scenario, own in numbers.items():
        cover.row([scenario, *((own.get(name), ways[name].in_excel) for name in names)])
    if len(scenarios) == 1:
        return
    base = numbers.pop(BASE)
    cover.row([])
    cover.row(["Change from base", *answer.figures.labels[1:]], bold=True)
    for scenario, own in numbers.items():
        changes = {name: own[name] - base[name] for name in names if name in own}
        cover.row([scenario, *((changes.get(name), ways[name].in_excel) for name in names)])
    cover.row([])
    cover.row(["Relative change", *answer.figures.labels[1:]], bold=True)
    amounts = [n for n in names if ways[n].meaning not in (Meaning.PERCENT, Meaning.GIVEN)]
    for scenario, own in numbers.items():
        shares = {n: relative_change(base[n], own[n], ways[n].noise) for n in amounts if n in own}
        cover.row([scenario, *((shares.get(name), "+0.0%;-0.0%;0.0%") for name in names)])


class _Cover:
    """The first sheet, written from the top down. Text is never taken for a formula."""

    def __init__(self, workbook: Any):
        self._workbook = workbook
        self._sheet = workbook.add_worksheet("cover")
        self._sheet.set_column(0, 0, 34)
        self._sheet.set_column(1, 40, 20)
        self._sheet.hide_gridlines(2)
        self._sheet.set_landscape()
        self._sheet.fit_to_pages(1, 0)
        self._line = 0
        self._formats: dict[str, Any] = {}

    def _format(self, **properties: Any) -> Any:
        if (key := repr(properties)) not in self._formats:
            self._formats[key] = self._workbook.add_format(properties | {"align": "left"})
        return self._formats[key]

    def row(self, cells: Sequence[str | tuple[float | None, str]], **font: Any) -> None:
        """A number comes with its format."""
        for column, cell in enumerate(cells):
            if isinstance(cell, str):
                self._sheet.write_string(self._line, column, cell, self._format(**font))
            elif cell[0] is not None:
                style = self._format(num_format=cell[1])
                self._sheet.write_number(self._line, column, cell[0], style)
        self._line += 1

    def heading(self, text: str, size: int = 12) -> None:
        self.row([text], bold=True, font_size=size)

    def section(self, title: str, lines: Sequence[Line]) -> None:
        if title:
            self.row([])
            self.heading(title)
        for line in lines:
            self.row(line)

    def grid(self, grid: Grid) -> None:
        self.row(grid.labels, bold=True)
        for row in grid.rows:
            cells = zip(row, grid.numeric, strict=True)
            self.row([_as_number(text) if numeric else text for text, numeric in cells])


def _as_number(text: str) -> str | tuple[float, str]:
    if not (found := _NUMBER.fullmatch(text)):
        return text
    number = float(text.replace(",", "").removesuffix("%"))
    places = "." + "0" * len(found["decimals"]) if found["decimals"] else ""
    if found["percent"]:
        return number / 100, f"0{places}%"
    return number, f"#,##0{places}" if "," in text else "General"
