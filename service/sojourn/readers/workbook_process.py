"""Reads a workbook on standard input, and writes a line of JSON and then one sheet as CSV.

It runs as a process of its own, under a memory cap: a tiny workbook can name a cell so far away
that the library's array for the sheet would take all memory, and that ends the whole process.
"""

import csv
import datetime
import io
import json
import re
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook

_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" * bool(_THOUSANDS.fullmatch(text))  # 1.2340 cannot be taken for 1234
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _has_figures(rows: list[list[object]]) -> bool:
    figures = sum(
        sum(bool(re.match(r"-?\d[\d.,]*\W*$", str(c))) for c in row) > 1 for row in rows[:200]
    )
    return figures > 1


def main(wanted: str, most_bytes: int) -> None:
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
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
        csv.writer(output).writerows([_text(cell) for cell in row] for row in rows)
    output.flush()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
