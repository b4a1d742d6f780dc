"""Reads a workbook on standard input, and writes a line of JSON and then one sheet as CSV. Each
row starts with a letter for the kind of each of its cells, as in `kinds.py`.

It runs as a process of its own, under a memory cap: a tiny workbook can name a cell so far away
that the library's array for the sheet would take all memory, and that ends the whole process.
"""

import csv
import datetime
import io
import json
import posixpath
import re
import sys
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from python_calamine import CalamineWorkbook

Place = tuple[int, int]
"""A row and a column, from 0."""

_ERROR_CELL = re.compile(rb'<(?:\w+:)?c( [^<>]*\bt="e"[^<>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_FORMULA_CELL = re.compile(rb"<(?:\w+:)?c( [^<>]*)>\s*<(?:\w+:)?f\b(.*?)</(?:\w+:)?c>", re.DOTALL)
_CURRENCY = re.compile(r"\[\$([^\]-]+)[^\]]*\]|\[[^\]]*\]|([$\u20ac\u00a3\u00a5])")


@dataclass
class _Unseen:
    """What calamine gives as an empty cell, or leaves out."""

    errors: dict[Place, str] = field(default_factory=dict)
    unsaved: list[Place] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    """From 1."""
    currencies: dict[int, list[str]] = field(default_factory=dict)


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _kind(value: object) -> str:
    if isinstance(value, datetime.date):
        return "d"
    if isinstance(value, bool):
        return "b"
    return "n" if type(value) in (int, float) else "t"


def _has_figures(rows: list[list[object]]) -> bool:
    figures = sum(
        sum(bool(re.match(r"-?\d[\d.,]*\W*$", str(c))) for c in row) > 1 for row in rows[:200]
    )
    return figures > 1


def _unseen(data: bytes, sheet: str) -> _Unseen:
    if not data.startswith(b"PK"):
        return _unseen_in_xls(data, sheet)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" in archive.namelist():
        return _unseen_in_xlsx(archive, sheet)
    return _unseen_in_ods(archive, sheet) if "content.xml" in archive.namelist() else _Unseen()


def _place(attributes: bytes) -> Place | None:
    if found := re.search(rb'\br="([A-Z]+)([0-9]+)"', attributes):
        column = reduce(lambda total, letter: 26 * total + letter - ord("A") + 1, found[1], 0)
        return int(found[2]) - 1, column - 1
    return None


def _unseen_in_xlsx(archive: zipfile.ZipFile, sheet: str) -> _Unseen:
    cells = archive.read(_sheet_part(archive, sheet))
    unseen = _Unseen(currencies=_currencies(archive, cells))
    for attributes, content in _ERROR_CELL.findall(cells) if b't="e"' in cells else ():
        if place := _place(attributes):
            text = re.search(rb"v>(#[A-Z/0!?]+)<", content)
            unseen.errors[place] = text[1].decode() if text else "#VALUE!"
    if b"f>" in cells:
        unseen.unsaved = _unsaved(cells, b"fullCalcOnLoad" in archive.read("xl/workbook.xml"))
    if b"hidden=" in cells:
        for row in re.findall(rb'<(?:\w+:)?row( [^<>]*\bhidden="(?:1|true)"[^<>]*)>', cells):
            unseen.hidden_rows += map(int, re.findall(rb'\br="([0-9]+)"', row))
    return unseen


def _unsaved(cells: bytes, to_be_calculated: bool) -> list[Place]:
    """A program that writes formulas cannot work them out. It saves no value, or 0 for them all."""
    saved = {}
    for attributes, content in _FORMULA_CELL.findall(cells):
        value = re.search(rb"<(?:\w+:)?v>([^<]+)<", content)
        if (place := _place(attributes)) and (value or b't="str"' not in attributes):
            saved[place] = value and value[1]
    all_zero = to_be_calculated and set(saved.values()) == {b"0"}
    return [place for place, value in saved.items() if value is None or all_zero]


def _currencies(archive: zipfile.ZipFile, cells: bytes) -> dict[int, list[str]]:
    from xml.etree.ElementTree import fromstring  # the caller has refused entities

    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    signs = {
        form.get("numFmtId"): "".join(sorted({a or b for a, b in found}))
        for form in styles.iterfind("{*}numFmts/{*}numFmt")
        if (found := _CURRENCY.findall(form.get("formatCode", "")))
    }
    by_style = [signs.get(own.get("numFmtId")) for own in styles.iterfind("{*}cellXfs/{*}xf")]
    if len(set(filter(None, by_style))) < 2:
        return {}
    shown = defaultdict(set)
    for letters, style in set(re.findall(rb'c r="([A-Z]+)[0-9]+"[^<>]*? s="([0-9]+)"', cells)):
        place = _place(b'r="%b1"' % letters)
        if place and int(style) < len(by_style) and (sign := by_style[int(style)]):
            shown[place[1]].add(sign)
    return {column: sorted(own) for column, own in shown.items()}


def _sheet_part(archive: zipfile.ZipFile, name: str) -> str:
    from xml.etree.ElementTree import fromstring

    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _unseen_in_xls(data: bytes, name: str) -> _Unseen:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, on_demand=True, formatting_info=True, logfile=io.StringIO()
        )
        sheet = book.sheet_by_name(name)
    except Exception:  # calamine has read the values, and is the more forgiving
        return _Unseen()
    unseen = _Unseen(hidden_rows=[row + 1 for row, own in sheet.rowinfo_map.items() if own.hidden])
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                unseen.errors[row, column] = xlrd.error_text_from_code[
                    sheet.cell_value(row, column)
                ]
    return unseen


def _unseen_in_ods(archive: zipfile.ZipFile, name: str) -> _Unseen:
    from xml.etree.ElementTree import fromstring

    def said(element: Any) -> dict[str, str]:
        return {key.rpartition("}")[2]: value for key, value in element.items()}

    unseen = _Unseen()
    content = archive.read("content.xml")
    if not re.search(rb'visibility=|:formula=|-spanned="', content):
        return unseen
    tables = fromstring(content).iterfind(".//{*}table")
    row = 0
    for line in next(own for own in tables if said(own)["name"] == name).iterfind(
        ".//{*}table-row"
    ):
        if said(line).get("visibility", "visible") != "visible":
            unseen.hidden_rows.append(row + 1)
        column = 0
        for cell in line:
            about, text = said(cell), "".join(cell.itertext())
            if "formula" in about and re.match(r"#|Err:", text):
                unseen.errors[row, column] = text if text[0] == "#" else "#VALUE!"
            elif "formula" in about and not (len(cell) or "value-type" in about):
                unseen.unsaved.append((row, column))
            down, across = (int(about.get(f"number-{n}-spanned", 1)) for n in ("rows", "columns"))
            if down * across > 1:
                unseen.merged.append(((row, column), (row + down - 1, column + across - 1)))
            column += int(about.get("number-columns-repeated", 1))
        row += int(said(line).get("number-rows-repeated", 1))
    return unseen


def _marked(rows: list[list[Any]], unseen: _Unseen) -> dict[int, dict[int, str]]:
    """Puts the errors among the rows, and gives the letters of other cells that are not empty."""
    letters: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), text in (dict.fromkeys(unseen.unsaved, "") | unseen.errors).items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
        letters[row][column] = "t" if text else "u"
    for (top, left), (bottom, right) in unseen.merged:
        for row in range(top, min(bottom + 1, len(rows))):
            columns = range(left + (row == top), min(right + 1, len(rows[row])))
            letters[row] |= {column: "m" for column in columns if rows[row][column] == ""}
    return letters


def main(wanted: str, most_bytes: int) -> None:
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    data = sys.stdin.buffer.read()
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = workbook.sheet_names
    if wanted:
        chosen = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    elif len(names) > 1:
        heads = {name: workbook.get_sheet_by_name(name).to_python(nrows=200) for name in names}
        chosen = [
            name for name in names if _has_figures([list(row) for row in heads[name]])
        ] or names
    else:
        chosen = names
    rows: list[list[Any]] = []
    unseen = _Unseen()
    if len(chosen) == 1:
        sheet = workbook.get_sheet_by_name(chosen[0])
        rows = sheet.to_python(skip_empty_area=False)
        unseen = _unseen(data, chosen[0])
        unseen.merged += sheet.merged_cell_ranges or ()
    letters = _marked(rows, unseen)
    about = {"hidden_rows": unseen.hidden_rows, "currencies": unseen.currencies}
    output = io.TextIOWrapper(sys.stdout.buffer, encoding="utf-8", errors="replace", newline="")
    output.write(json.dumps({"names": names, "chosen": chosen} | about) + "\n")
    writer = csv.writer(output)
    for number, row in enumerate(rows):
        kinds = list(map(_kind, row))
        for column, letter in letters.get(number, {}).items():
            kinds[column] = letter
        writer.writerow(["".join(kinds), *map(_text, row)])
    output.flush()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
