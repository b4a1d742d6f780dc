"""An uploaded file, whose cells are found once however often it is tried."""

from dataclasses import dataclass

import pandas as pd
import pyarrow.compute as pc

from sojourn.readers import formats, text
from sojourn.readers.options import Reading
from sojourn.readers.scan import by_column, end_to_end


@dataclass(frozen=True)
class Cells:
    grid: pd.DataFrame
    """As written, with rows numbered from 1 and columns from 0."""
    tidy: bool = False
    """Whether it is known that no cell needs trimming."""

    def trimmed(self) -> pd.DataFrame:
        if self.tidy:
            return self.grid
        marks = pc.match_substring_regex(end_to_end(self.grid), r"[^ -~]|  |^ | $")
        untidy = self.grid.columns[by_column(self.grid, marks).sum(axis=1) > 0]
        return pd.DataFrame(
            {c: _trimmed(cells) if c in untidy else cells for c, cells in self.grid.items()}
        )


def _trimmed(cells: pd.Series) -> pd.Series:
    blanks = r"[\s\x{a0}\x{202f}\x{2009}]{2,}|[\t\n\r\x{a0}\x{202f}\x{2009}]"
    visible = cells.str.replace(r"[\x{200b}\x{feff}]", "", regex=True)
    return visible.str.replace(blanks, " ", regex=True).str.strip()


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
    if formats.is_parquet(data):
        return Cells(formats.parquet_grid(data, reading))
    if formats.is_workbook(data):
        return Cells(formats.grid_of(formats.workbook_rows(data, reading), reading))
    if form := formats.statistical_format(data):
        return Cells(formats.grid_of(formats.statistical_rows(data, form, reading), reading))
    reading.account["format"] = "text"
    decoded = text.decode(data, reading)
    start = decoded[:1_000].lstrip()
    if start.startswith("<") and not start[1:].lstrip("= ")[:1].isdigit():
        return decoded
    tidy = decoded.isascii() and not any(mark in decoded for mark in ' \t"')
    return Cells(text.grid_of(decoded, reading), tidy)
