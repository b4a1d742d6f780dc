"""Numbers and names as people write them. A bad cell is named by sheet, row and column."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.errors import Fault, InvalidRequestError
from sojourn.readers.files.kinds import Kind, Marks
from sojourn.readers.layout.scan import Scan
from sojourn.readers.options import Reading, ambiguous

MISSING = [
    "",
    ".",
    "..",
    "...",
    "-",
    "--",
    "\u2013",
    "\u2014",
    ":",
    "?",
    "/",
    "*",
    "NA",
    "N/A",
    "n/a",
    "na",
    "n.a.",
    "#N/A",
    "NaN",
    "nan",
    "NULL",
    "null",
    "None",
]

_PLAIN = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_DECIMAL_OR_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
"""Such as 1.234 or 1,234, which can be read in two ways."""
# By the decimal mark: numbers with their thousands grouped, and numbers with a fraction alone.
_GROUPED = {
    "point": r"[-+]?[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}(\.[0-9]*)?",
    "comma": r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?",
}
_FRACTION = {
    "point": r"[-+]?[0-9]*\.[0-9]+([eE][-+]?[0-9]+)?",
    "comma": r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?",
}

ERRORS = [
    "#REF!",
    "#VALUE!",
    "#DIV/0!",
    "#NAME?",
    "#NUM!",
    "#NULL!",
    "#SPILL!",
    "#CALC!",
    "#BEZUG!",
    "#WERT!",
    "#ZAHL!",
    "#VALEUR!",
    "#NOM?",
    "#NOMBRE!",
    "#\u00a1REF!",
    "#\u00a1VALOR!",
]
"""A spreadsheet's, besides #N/A, which people also write for a value that is missing."""
_MOST_CELLS_NAMED = 10


def letters_of(column: int) -> str:
    return (letters_of(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _bare(texts: Any) -> Any:
    """Without signs of currency or percent, and without spaces or apostrophes between thousands."""
    texts = texts.str.replace("\u2212", "-").str.replace(
        r"^[$\x{20ac}\x{a3}] ?| ?[%\x{2030}\x{20ac}]$", "", regex=True
    )
    spaced = texts.str.fullmatch(r"[-+]?[0-9]{1,3}([ '\x{2019}][0-9]{3})+([.,][0-9]*)?")
    return texts.mask(spaced, texts[spaced].str.replace(r"[ '\x{2019}]", "", regex=True))


def in_rows(column: Any, rows: Any) -> Any:
    if isinstance(rows, pd.RangeIndex) and rows.step == 1:  # a slice is not copied
        return column.loc[rows.start : rows.stop - 1]
    return column.loc[rows]


@dataclass(frozen=True)
class Sheet:
    grid: pd.DataFrame
    """Trimmed text, with rows numbered from 1 and columns from 0."""
    reading: Reading
    marks: Marks = field(default_factory=Marks)
    origins: tuple[Indices, Indices] | None = None
    """Where the cells have been moved: each one's row and column in the file, `[row - 1, column]`.
    The row of a cell that comes from nowhere is 0."""

    def _origin(self, row: Any, column: int) -> tuple[int, int]:
        if self.origins is None:
            return int(row), column
        rows, columns = self.origins
        return int(rows[row - 1, column]), int(columns[row - 1, column])

    def place(self, row: Any, column: int | None = None) -> str:
        if self.origins is not None:
            last_filled = int(np.argmax(np.cumsum(self.origins[0][row - 1] > 0)))
            row, column = self._origin(row, last_filled if column is None else column)
        parts = [f"row {row}"] if column is None else [f"row {row}", f"column {letters_of(column)}"]
        if sheet := self.reading.account.get("sheet"):
            parts.insert(0, f"sheet {sheet!r}")
        return ", ".join(parts)

    def rearranged(self, rows: Indices, columns: Indices) -> "Sheet":
        """The cells at those `rows` and `columns`, each `[new row, new column]`. Row 0 is empty."""
        self.reading.limits.check("max_cells", rows.size, "cells", "/file")
        cells = pa.chunked_array(
            [pa.array([""], pa.large_string())]
            + [pa.array(self.grid[c].to_numpy(), pa.large_string()) for c in self.grid]
        )
        places = np.where(rows > 0, columns * len(self.grid) + rows, 0)
        grid = pd.DataFrame(
            {
                new: pd.Series(cells.take(places[:, new]), dtype="str")
                for new in range(rows.shape[1])
            }
        )
        if self.origins is not None:
            earlier_rows, earlier_columns = (origin[rows - 1, columns] for origin in self.origins)
            rows = np.where(rows > 0, earlier_rows, 0)
            columns = earlier_columns
        grid = grid.set_axis(range(1, len(grid) + 1))
        return Sheet(grid, self.reading, self.marks, (rows, columns))

    def of_kind(self, kind: Kind, column: int, rows: Any) -> Mask:
        """Whether the file says that each cell is of this kind."""
        if (kinds := self.marks.kinds) is None:
            return np.zeros(len(rows), dtype=bool)
        places = np.asarray(rows) - 1
        if self.origins is None:
            return np.asarray(kinds[places, column] == kind)
        in_file, columns = (origin[places, column] for origin in self.origins)
        return np.asarray((in_file > 0) & (kinds[in_file - 1, columns] == kind))

    def refuse_unsaved(self, column: int, rows: Any) -> None:
        if (unsaved := self.of_kind(Kind.UNSAVED, column, rows)).any():
            raise self.fault(
                rows[unsaved.argmax()],
                column,
                "the file does not hold this formula's value: open it in a spreadsheet and save it",
            )

    def fault(self, row: Any, column: int | None, detail: str) -> InvalidRequestError:
        return InvalidRequestError(f"{self.place(row, column)}: {detail}", "/file")

    def refuse(self, bad: Any, column: int, expected: str) -> None:
        if bad.any():
            row = bad.idxmax()
            text = str(self.grid.loc[row, column])[:60]
            raise self.fault(
                row, column, f"{text!r} is not {expected}" if text else f"{expected} is missing"
            )

    @cached_property
    def scan(self) -> Scan:
        return Scan(self.grid)

    def is_all_digits(self, column: int, rows: Any = None) -> bool:
        """With at most one point in each."""
        digits = self.scan.digits[column]
        return bool((digits if rows is None else in_rows(digits, rows)).all())

    def figures(self, column: int) -> Any:
        """Whether each of the column's cells holds a number or a date, however it is written."""
        return self.scan.figures[column]

    def cells(self, column: int, rows: Any) -> Any:
        return in_rows(self.grid[column], rows)

    def missing(self, column: int, rows: Any) -> Any:
        digits = in_rows(self.scan.digits[column], rows)
        return ~digits if digits.all() else self.cells(column, rows).isin(MISSING)

    def texts(self, column: int, rows: Any, required: bool = False) -> Any:
        texts = self.cells(column, rows)
        missing = self.missing(column, rows)
        self.refuse_errors([column], rows, ERRORS)
        self.refuse_unsaved(column, rows)
        self.refuse(missing & required, column, "a name")
        unfit = texts.str.len() > 100
        if not pc.all(pc.ascii_is_printable(pa.array(texts))).as_py():  # quicker than the pattern
            unfit |= texts.str.contains(r"[\x00-\x1f\x7f]")
        self.refuse(unfit, column, "a name of up to 100 characters on one line")
        # A spreadsheet may write a code as a number.
        whole = texts.str.endswith(".0") & in_rows(self.scan.digits[column], rows) & (texts != ".0")
        if whole.any():
            texts = texts.mask(whole, texts[whole].str.removesuffix(".0"))
        return texts.mask(missing) if missing.any() else texts

    @cached_property
    def _marks_used(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        cells = _bare(
            pd.concat([self.grid[column].iloc[:5_000] for column in self.grid], ignore_index=True)
        )
        cells = cells[~cells.str.fullmatch(_DECIMAL_OR_THOUSANDS)]
        return {
            mark
            for mark in _GROUPED
            if cells.str.fullmatch(f"{_GROUPED[mark]}|{_FRACTION[mark]}").any()
        }

    @cached_property
    def _may_use_commas(self) -> bool:
        """As decimal marks, so that 1.234 may be over a thousand."""
        semicolons = self.reading.account.get("separator") == "semicolon"
        if semicolons or self.reading.options.decimal == "comma":
            return True
        return (
            bool(self.scan.matching(r"[^a-df-z]*(,[0-9]|\.[0-9]{3}\.)[^a-df-z]*").any())
            and "comma" in self._marks_used
        )

    def _decimal_mark(self, unclear: Any, column: int) -> str:
        if self.reading.options.decimal:
            return self.reading.options.decimal
        if len(self._marks_used) == 1:
            return min(self._marks_used)
        if (
            not unclear.str.contains(",").any()
            and self.reading.account.get("separator") != "semicolon"
        ):
            return "point"
        cause = (
            f"{self.place(unclear.index[0], column)}: {unclear.iloc[0]!r} may be a decimal or "
            f"thousands"
        )
        raise ambiguous(cause, "decimal", ["point", "comma"])

    def numbers(self, column: int, rows: Any, required: bool = False, scale: float = 1) -> Array:
        """NaN where missing. A percent sign in a cell takes the place of the `scale`."""
        self.refuse_unsaved(column, rows)
        written = self.cells(column, rows)
        digits = in_rows(self.scan.digits[column], rows)
        typed = self.of_kind(Kind.NUMBER, column, rows)
        if scale == 1 and digits.all() and (typed.all() or not self._may_use_commas):
            values = np.asarray(pa.array(written).cast(pa.float64()), dtype=float).copy()
            if not (values > 1e15).any():
                return values
        missing = self.missing(column, rows)
        self.refuse(missing & required, column, "a number")
        texts = written.mask(missing, "0") if missing.any() else written
        others = ~digits & ~missing
        simple = not others.any() or texts[others].str.fullmatch(_PLAIN).all()
        texts = texts if simple else _bare(texts)
        mark: str | None = self.reading.options.decimal
        if not simple or self._may_use_commas:
            unclear = texts.str.fullmatch(_DECIMAL_OR_THOUSANDS) & ~typed
            mark = self._decimal_mark(texts[unclear], column) if unclear.any() else mark
        if not simple or mark == "comma":
            commas = (
                texts.str.fullmatch(f"{_GROUPED['comma']}|{_FRACTION['comma']}")
                & (~unclear | (mark == "comma"))
                & (mark != "point")
                & ~typed
            )
            grouped = texts.str.fullmatch(_GROUPED["point"]) & ~commas
            texts = texts.mask(commas, texts[commas].str.replace(".", "").str.replace(",", "."))
            texts = texts.mask(grouped, texts[grouped].str.replace(",", ""))
            self.refuse(~texts.str.fullmatch(_PLAIN), column, "a number")
            if commas.any():
                self.reading.account["decimal"] = "comma"
        values = texts.astype("float64[pyarrow]").to_numpy(float, copy=True)
        self.refuse(
            pd.Series(np.abs(values) > 1e15, texts.index), column, "a number of a usable size"
        )
        scales = np.full(len(values), float(scale))
        if not simple:
            scales[written.str.endswith("%")] = 100
            scales[written.str.endswith("\N{PER MILLE SIGN}")] = 1_000
        # Rounded to 15 digits, so that 0.7% is the very number that 0.007 would be.
        for place in np.flatnonzero(scales != 1):
            values[place] = float(f"{values[place] / scales[place]:.15g}")
        return np.where(missing, np.nan, values)

    def numbers_if_sound(self, column: int, rows: Any) -> Array | None:
        """For a column that is only looked at, and whose faults are no reason to refuse a file."""
        try:
            return self.numbers(column, rows)
        except InvalidRequestError:
            return None

    def refuse_errors(self, columns: Iterable[int], rows: Any, errors: Collection[str]) -> None:
        """Name every cell that holds one of a spreadsheet's `errors`."""
        found: list[tuple[int, int, str]] = []
        for column in columns:
            if not self.is_all_digits(column, rows):
                cells = self.cells(column, rows)
                marked = cells[cells.str.startswith("#")]
                wrong = marked[marked.isin(errors)].iloc[:_MOST_CELLS_NAMED]
                found += [(*self._origin(row, column), text) for row, text in wrong.items()]
        faults = [
            Fault("/file", f"cell {letters_of(column)}{row} holds the error {text}")
            for row, column, text in sorted(found)[:_MOST_CELLS_NAMED]
        ]
        if faults:
            detail = "; ".join(fault.detail for fault in faults)
            raise InvalidRequestError(f"{detail}: mend the formulas, or clear them", errors=faults)
