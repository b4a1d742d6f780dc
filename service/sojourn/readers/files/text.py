"""Text files: their encoding, their separator and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from charset_normalizer import from_bytes

from sojourn.errors import InvalidRequestError
from sojourn.limits import MOST_FIELDS
from sojourn.readers.files import formats
from sojourn.readers.options import Reading

_SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_FEWEST_LINES_FOR_ARROW = 1_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
    "mac_roman",
    "cp850",
]
_NUMBER = re.compile(
    r"\s*([-+]?[\d.,]*\d([eE][-+]?\d+)?%?( [a-z]{1,3})?|\d+[-/]\w+[-/]\d+( [\d:]+)?)\s*"
)
"""With a statistical office's flag, or a date."""
_AGE_WORDS = re.compile(
    r"(?<=\d) (?=and\b|or\b|to\b|Jahre?\b|years?\b|[-+] ?)(?!-\d)|(?<=and) |(?<=\bor) |"
    r"(?<=\bto) |(?<=\d -) "
)


def decode(data: bytes, reading: Reading) -> str:
    encoding = reading.options.encoding or _encoding(data, reading)
    try:
        text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        if not text.isascii():
            text.encode()
    except (LookupError, ValueError):
        raise InvalidRequestError(f"the file is not {encoding} text", "/query/encoding") from None
    if "\x00" in text:
        raise InvalidRequestError(
            "the file is not text, a workbook, Parquet, or a file of Stata, SPSS, SAS or R", "/file"
        )
    reading.account["encoding"] = encoding
    return text


def _encoding(data: bytes, reading: Reading) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[start:400:2].count(0) > len(data[:400]) / 4:
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        sample = b"\n".join(
            islice((line[:500] for line in data.splitlines() if not line.isascii()), 50)
        )
        mess = {
            match.encoding: match.chaos for match in from_bytes(sample, cp_isolation=_CODE_PAGES)
        }
        western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
        guess = "cp1252" if western else min(mess, key=mess.__getitem__, default="cp1252")
        reading.warn(
            "encoding_guessed",
            f"the file is not UTF-8, and was read as {guess}: if names look wrong, give encoding=",
        )
        return guess
    return "utf-8"


def cells_of(text: str, reading: Reading) -> formats.Cells:
    name: str | None = reading.options.separator
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if declared:
        name = name or next((n for n, mark in _SEPARATORS.items() if mark == declared[1]), None)
        text = text[declared.end() :]
    name = name or _separator(text[:200_000].splitlines()[:400])
    reading.account["separator"] = name
    grid = _regular_grid(text, name, reading)
    cells = formats.cells_of(_rows(text, name), reading) if grid is None else formats.Cells(grid)
    return replace(cells, tidy=text.isascii() and not any(mark in text for mark in ' \t"'))


def _regular_grid(text: str, name: str, reading: Reading) -> pd.DataFrame | None:
    """The same grid, many times sooner, where each line is one row and all are of one width."""
    mark, limits = _SEPARATORS[name], reading.limits
    lines = text.count("\n") + (not text.endswith("\n"))
    if name == "space" or lines < _FEWEST_LINES_FOR_ARROW:
        return None
    width = text.count(mark, 0, text.index("\n")) + 1
    if (
        lines > min(limits.max_upload_rows, limits.max_cells / width)
        or width > MOST_FIELDS
        or ('"' in text and text.count('"') % 2)
        or (" " in text and (text.startswith(" ") or f"{mark} " in text or "\n " in text))
    ):
        return None
    names = [str(column) for column in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            _Encoded(text),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=mark, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    longest = max(pc.max(pc.binary_length(column)).as_py() for column in table)
    if len(table) != lines or longest > csv.field_size_limit():
        return None
    grid = pd.DataFrame({i: pd.Series(column, dtype="str") for i, column in enumerate(table)})
    return grid.set_axis(range(1, lines + 1))


class _Encoded(io.RawIOBase):
    """Text as a file of UTF-8, without a second copy of it all."""

    def __init__(self, text: str):
        self._text, self._at = text, 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        start = self._at
        self._at = len(self._text) if size < 0 else start + size // 4  # the longest character
        return self._text[start : self._at].encode()


def _rows(text: str, name: str) -> Iterator[list[str]]:
    line = 0
    try:
        # csv takes an unclosed quote to the end of the file in silence, so the end is marked.
        for row in _split(chain(io.StringIO(text, newline=None), ["\x00"]), name):
            if row == ["\x00"]:
                return
            if row and row[-1].endswith("\x00"):
                raise csv.Error("the file ends inside it")
            line += 1
            yield row
    except csv.Error as error:
        raise InvalidRequestError(
            f"row {line + 1} has an unclosed quote or a huge cell: {error}", "/file"
        ) from None


def _split(lines: Iterable[str], name: str) -> Iterator[list[str]]:
    if name == "space":
        lines = map(_with_labels_whole, lines)
    return csv.reader(lines, delimiter=_SEPARATORS[name], skipinitialspace=name != "tab")


def _with_labels_whole(line: str) -> str:
    """So that "85 and over" is one cell where spaces part the others."""
    line = line.replace("\t", " ").strip()
    return _AGE_WORDS.sub("\xa0", line) if line.strip("0123456789. ") else line


def _separator(lines: list[str]) -> str:
    """A tab, semicolon or pipe in most lines of figures; else comma or space, whichever a line of
    headings agrees with, or frees more numbers."""
    lines = [line for line in lines if line.count('"') % 2 == 0]
    figures = [line for line in lines if re.search(r"\d", line)]
    headings = [line for line in lines[:40] if not re.search(r"\d", line)]
    numbers = {}
    headed = {}
    for name in _SEPARATORS:
        rows = [row for row in _rows_if_sound(figures, name) if len(row) > 1]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        cells = (cell for row in rows if len(row) == width for cell in row)
        numbers[name] = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        usual = count >= len(figures) / 3 and numbers[name] >= count / 2 > 0
        if usual and name not in ("comma", "space"):
            return name
        headed[name] = usual and width in map(len, _rows_if_sound(headings, name))
    if headed["comma"] and not headed["space"]:
        return "comma"
    return "space" if numbers["space"] > numbers["comma"] else "comma"


def _rows_if_sound(lines: list[str], name: str) -> list[list[str]]:
    try:
        return list(_split(lines, name))
    except csv.Error:
        return []
