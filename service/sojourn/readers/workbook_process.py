"""Reads a workbook on standard input, and writes a line of JSON and then one sheet as CSV.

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
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce

from python_calamine import CalamineWorkbook

_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c( [^<>]*\bt="e"[^<>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # 1.234 becomes 1.2340, so that its point cannot be taken for a mark of thousands.
        return text + "0" if _THOUSANDS.fullmatch(text) else text
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _has_figures(rows: list[list[object]]) -> bool:
    figures = sum(
        sum(bool(re.match(r"-?\d[\d.,]*\W*$", str(c))) for c in row) > 1 for row in rows[:200]
    )
    return figures > 1


def _errors(data: bytes, sheet: str) -> Iterator[tuple[tuple[int, int], str]]:
    """The row and column of each error cell, which calamine gives as empty, and its text."""
    if not data.startswith(b"PK"):
        yield from _xls_errors(data, sheet)
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        return
    cells = archive.read(_sheet_part(archive, sheet))
    if b't="e"' not in cells:
        return
    for attributes, content in _ERROR_CELL.findall(cells):
        if place := re.search(rb'\br="([A-Z]+)([0-9]+)"', attributes):
            column = reduce(lambda total, letter: 26 * total + letter - ord("A") + 1, place[1], 0)
            text = re.search(rb"v>(#[A-Z/0!?]+)<", content)
            yield (int(place[2]) - 1, column - 1), text[1].decode() if text else "#VALUE!"


def _sheet_part(archive: zipfile.ZipFile, name: str) -> str:
    from xml.etree.ElementTree import fromstring  # the caller has refused entities

    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _xls_errors(data: bytes, name: str) -> Iterator[tuple[tuple[int, int], str]]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO())
        sheet = book.sheet_by_name(name)
    except Exception:  # calamine has read the values, and is the more forgiving
        return
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield (row, column), xlrd.error_text_from_code[sheet.cell_value(row, column)]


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
    output = io.TextIOWrapper(sys.stdout.buffer, encoding="utf-8", errors="replace", newline="")
    output.write(json.dumps({"names": names, "chosen": chosen}) + "\n")
    if len(chosen) == 1:
        rows = workbook.get_sheet_by_name(chosen[0]).to_python(skip_empty_area=False)
        for (row, column), error in _errors(data, chosen[0]):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = error
        csv.writer(output).writerows([_text(cell) for cell in row] for row in rows)
    output.flush()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
