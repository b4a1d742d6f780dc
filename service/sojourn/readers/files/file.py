"""An uploaded file, whose cells are found once however often it is tried."""

import re

import pandas as pd
import pyarrow.compute as pc

from sojourn.errors import InvalidRequestError
from sojourn.readers.files import formats, text
from sojourn.readers.files.formats import Cells
from sojourn.readers.layout.scan import by_column, end_to_end
from sojourn.readers.notation.cells import Sheet
from sojourn.readers.options import Reading


def sheet_of(cells: Cells, reading: Reading) -> Sheet:
    """With the cells trimmed."""
    grid = cells.grid
    if not cells.tidy:
        marks = pc.match_substring_regex(end_to_end(grid), r"[^ -~]|  |^ | $")
        untidy = grid.columns[by_column(grid, marks).sum(axis=1) > 0]
        grid = pd.DataFrame({c: _trimmed(own) if c in untidy else own for c, own in grid.items()})
    return Sheet(grid, reading, cells.marks)


def _trimmed(cells: pd.Series) -> pd.Series:
    blanks = r"[\s\x{a0}\x{202f}\x{2009}]{2,}|[\t\n\r\x{a0}\x{202f}\x{2009}]"
    visible = cells.str.replace(r"[\x{200b}\x{feff}]", "", regex=True)
    return visible.str.replace(blanks, " ", regex=True).str.strip()


_NOT_TABLES = {
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|RIFF.{4}WEBP": "a picture",
    rb".{4}ftyp(hei|avif)": "a picture",
}


class File:
    def __init__(self, data: bytes):
        self.data = data
        self._last: tuple[Reading, Cells | str] | None = None

    def content(self, reading: Reading) -> Cells | str:
        """Its cells, or its text if it is XML."""
        if self._last is None or self._last[0].options.sheet != reading.options.sheet:
            own = Reading(reading.options, reading.limits, account={})
            self._last = own, _content(self.data, own)
        own, content = self._last
        reading.account |= own.account
        reading.warnings += own.warnings
        return content


def _content(data: bytes, reading: Reading) -> Cells | str:
    reading.limits.check("max_upload_bytes", len(data), "bytes", "/file")
    data = formats.unpacked(data, reading)
    for mark, what in _NOT_TABLES.items():
        if re.match(mark, data, re.DOTALL):
            detail = f"the file is {what}, which cannot be read: get its table as CSV or a workbook"
            raise InvalidRequestError(detail, "/file")
    if formats.is_parquet(data):
        return formats.parquet_cells(data, reading)
    if formats.is_workbook(data):
        return formats.workbook_cells(data, reading)
    if form := formats.statistical_format(data):
        return formats.statistical_cells(data, form, reading)
    reading.account["format"] = "text"
    decoded = text.decode(data, reading)
    start = decoded[:1_000].lstrip()
    if start.startswith("<") and not start[1:].lstrip("= ")[:1].isdigit():
        return decoded
    return text.cells_of(decoded, reading)
