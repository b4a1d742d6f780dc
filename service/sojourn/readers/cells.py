"""Numbers, ages and dates as people write them. A bad cell is named by sheet, row and column."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.readers.options import Reading, ambiguous
from sojourn.readers.vocabulary import plain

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
_EITHER = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}"
_GROUPED = {
    "point": r"[-+]?[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}(\.[0-9]*)?",
    "comma": r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?",
}
_FRACTION = {
    "point": r"[-+]?[0-9]*\.[0-9]+([eE][-+]?[0-9]+)?",
    "comma": r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?",
}
FIGURE = (
    r"[-+\x{2212}(]?[$\x{20ac}\x{a3}]? ?[.,]?[0-9][0-9.,' \x{2019}]*"
    r"([eE][-+]?[0-9]+)? ?[%\x{2030}\x{20ac})]?|[0-9]{1,4}[-/.][0-9][0-9]?[-/.][0-9]{1,4}([ T].*)?"
)

_UNIT = r"(?: ?(?:years?|yrs?|y|jahren?|jahr|ans?|anos|anni)\.?)?"
_AGE = re.compile(
    rf"(?:ages? |aged |y|\[)?(?P<open>>= ?|\u2265 ?)?(?P<first>[0-9]{{1,3}}(?:[.,][0-9]+)?){_UNIT}"
    rf"(?: ?(?:-|\u2013|\u2014|to|bis|a) ?(?P<under>under |unter )?(?P<last>[0-9]{{1,3}}){_UNIT}"
    rf"|(?P<over> ?\+|[-_](?:max|inf|w)| ?plus"
    rf"| (?:and|or|und|et|&) (?:over|older|above|more|up|mehr|alter|plus)){_UNIT})?"
)
_INFANT = re.compile(rf"(?:<|under|less than|unter) ?(?P<end>[0-9]{{1,2}}){_UNIT}")


def age_of(text: str) -> tuple[float, float] | None:
    """The first age and the end of the group: NaN if it is not given, infinite if it is open."""
    text = plain(text)
    if infant := _INFANT.fullmatch(text):
        return 0.0, float(infant["end"])
    if not (found := _AGE.fullmatch(text)):
        return None
    end = float(found["last"]) + (not found["under"]) if found["last"] else np.nan
    return float(found["first"].replace(",", ".")), np.inf if found["open"] or found[
        "over"
    ] else end


def letters_of(column: int) -> str:
    return (letters_of(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _bare(texts: Any) -> Any:
    """Without signs of currency or percent, and without spaces or apostrophes between thousands."""
    texts = texts.str.replace("\u2212", "-").str.replace(
        r"^[$\x{20ac}\x{a3}] ?| ?[%\x{2030}\x{20ac}]$", "", regex=True
    )
    spaced = texts.str.fullmatch(r"[-+]?[0-9]{1,3}([ '\x{2019}][0-9]{3})+([.,][0-9]*)?")
    return texts.mask(spaced, texts[spaced].str.replace(r"[ '\x{2019}]", "", regex=True))


def _are_digits(cells: Any) -> Any:
    """With at most one point. Most numbers are, and this is far quicker than a pattern."""
    digits = pc.replace_substring(pa.array(cells), ".", "", max_replacements=1)
    return pd.Series(np.asarray(pc.ascii_is_decimal(digits)), cells.index, copy=True)


def in_rows(column: Any, rows: Any) -> Any:
    if isinstance(rows, pd.RangeIndex) and rows.step == 1:  # a slice is not copied
        return column.loc[rows.start : rows.stop - 1]
    return column.loc[rows]


@dataclass(frozen=True)
class Sheet:
    grid: pd.DataFrame
    """Trimmed text, with rows numbered from 1 and columns from 0."""
    reading: Reading

    def place(self, row: Any, column: int | None = None) -> str:
        sheet = self.reading.account.get("sheet")
        parts = [f"sheet {sheet!r}"] * bool(sheet) + [f"row {row}"]
        return ", ".join(parts if column is None else [*parts, f"column {letters_of(column)}"])

    def fault(self, row: Any, column: int | None, detail: str) -> InvalidRequestError:
        return InvalidRequestError(f"{self.place(row, column)}: {detail}", "/file")

    def _refuse(self, bad: Any, column: int, expected: str) -> None:
        if bad.any():
            row = bad.idxmax()
            text = str(self.grid.loc[row, column])[:60]
            raise self.fault(
                row, column, f"{text!r} is not {expected}" if text else f"{expected} is missing"
            )

    @cached_property
    def _digits(self) -> dict[int, Any]:
        return {column: _are_digits(self.grid[column]) for column in map(int, self.grid.columns)}

    def figures(self, column: int) -> Any:
        """Whether each of the column's cells holds a number or a date, however it is written."""
        cells, found = self.grid[column], self._digits[column].copy()
        words = pc.ascii_is_alpha(pc.utf8_slice_codeunits(pa.array(cells), 0, 1))
        doubtful = ~found & ~np.asarray(words) & (cells != "")
        found[doubtful] = cells[doubtful].str.fullmatch(FIGURE).to_numpy()
        return found

    def cells(self, column: int, rows: Any) -> Any:
        return in_rows(self.grid[column], rows)

    def texts(self, column: int, rows: Any, required: bool = False) -> Any:
        texts = self.cells(column, rows)
        missing = texts.isin(MISSING)
        self._refuse(missing & required, column, "a name")
        unfit = texts.str.len() > 100
        if not pc.all(pc.ascii_is_printable(pa.array(texts))).as_py():  # quicker than the pattern
            unfit |= texts.str.contains(r"[\x00-\x1f\x7f]")
        self._refuse(unfit, column, "a name of up to 100 characters on one line")
        # A spreadsheet may write a code as a number.
        whole = texts.str.endswith(".0") & in_rows(self._digits[column], rows) & (texts != ".0")
        if whole.any():
            texts = texts.mask(whole, texts[whole].str.removesuffix(".0"))
        return texts.mask(missing) if missing.any() else texts

    @cached_property
    def _marks_used(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        cells = _bare(
            pd.concat([self.grid[column].iloc[:5_000] for column in self.grid], ignore_index=True)
        )
        cells = cells[~cells.str.fullmatch(_EITHER % "[.,]")]
        return {
            mark
            for mark in _GROUPED
            if cells.str.fullmatch(f"{_GROUPED[mark]}|{_FRACTION[mark]}").any()
        }

    @property
    def _may_use_commas(self) -> bool:
        """As decimal marks, so that 1.234 may be over a thousand."""
        semicolons = self.reading.account.get("separator") == "semicolon"
        return semicolons or self.reading.options.decimal == "comma" or "comma" in self._marks_used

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
        written = self.cells(column, rows)
        digits = in_rows(self._digits[column], rows)
        missing = ~digits if digits.all() else written.isin(MISSING)
        self._refuse(missing & required, column, "a number")
        texts = written.mask(missing, "0") if missing.any() else written
        simple = texts[~digits & ~missing].str.fullmatch(_PLAIN).all()
        texts = texts if simple else _bare(texts)
        mark: str | None = self.reading.options.decimal
        if not simple or self._may_use_commas:
            unclear = texts.str.fullmatch(_EITHER % "[.,]")
            mark = self._decimal_mark(texts[unclear], column) if unclear.any() else mark
        if not simple or mark == "comma":
            commas = (
                texts.str.fullmatch(f"{_GROUPED['comma']}|{_FRACTION['comma']}")
                & (~unclear | (mark == "comma"))
                & (mark != "point")
            )
            grouped = texts.str.fullmatch(_GROUPED["point"]) & ~commas
            texts = texts.mask(commas, texts[commas].str.replace(".", "").str.replace(",", "."))
            texts = texts.mask(grouped, texts[grouped].str.replace(",", ""))
            self._refuse(~texts.str.fullmatch(_PLAIN), column, "a number")
            if commas.any():
                self.reading.account["decimal"] = "comma"
        values = texts.astype("float64[pyarrow]").to_numpy(float, copy=True)
        self._refuse(
            pd.Series(np.abs(values) > 1e15, texts.index), column, "a number of a usable size"
        )
        scales = np.full(len(values), float(scale))
        if not simple:
            scales[written.str.endswith("%")], scales[written.str.endswith("\u2030")] = 100, 1_000
        for place in np.flatnonzero(scales != 1):
            values[place] = float(f"{values[place] / scales[place]:.15g}")
        return np.where(missing, np.nan, values)

    def ages(self, column: int, rows: Any) -> tuple[Array, Array]:
        """The first age and the end of each row's group, as `age_of` gives them."""
        texts = self.grid[column].loc[rows]
        known = {text: age_of(text) for text in texts.unique()}
        self._refuse(
            texts.isin([text for text, age in known.items() if age is None]), column, "an age"
        )
        ages = np.array([known[text] for text in texts], dtype=float).reshape(-1, 2)
        return ages[:, 0], ages[:, 1]

    def is_dates(self, column: int, rows: Any) -> bool:
        dated = (
            r"[0-9]{1,4}[-/.][0-9][0-9]?[-/.][0-9]{1,4}([ T].*)?|"
            r"[0-9][0-9]?[- ][A-Za-z]{3,9}[- ][0-9]{2,4}|"
            r"[A-Za-z]{3,9} [0-9][0-9]?, [0-9]{4}"
        )
        return bool(self.cells(column, rows).str.fullmatch(dated).any())

    def days(self, column: int, rows: Any) -> Array:
        """Dates, as days since 1970; NaN where missing."""
        texts = (
            self.grid[column]
            .loc[rows]
            .str.replace(r"[ T][0-9][0-9]?:[0-9][0-9].*$", "", regex=True)
        )
        missing, numeric = texts.isin(MISSING), texts.str.replace(r"[/.]", "-", regex=True)
        self._refuse(
            numeric.str.fullmatch(r"[0-9][0-9]?-\w+-[0-9][0-9]"),
            column,
            "a date with a year of four digits",
        )
        forms = ["%Y-%m-%d", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%Y%m%d"]
        if (short := numeric[numeric.str.fullmatch(r"[0-9][0-9]?-[0-9][0-9]?-[0-9]{4}")]).size:
            forms.insert(1, "%d-%m-%Y" if self._day_first(short, column) else "%m-%d-%Y")
        days = pd.Series(np.nan, texts.index)
        for form in forms:
            pending = days.isna() & ~missing & (numeric.str.len() >= 8)
            parsed = pd.to_datetime(numeric[pending], format=form, errors="coerce")
            days[pending] = (parsed - pd.Timestamp("1970-01-01")).dt.days
        self._refuse(days.isna() & ~missing, column, "a date")
        return days.to_numpy(float)

    @cached_property
    def _date_orders(self) -> set[str]:
        cells = pd.concat([self.grid[column] for column in self.grid], ignore_index=True)
        late = r"(1[3-9]|2[0-9]|3[01])"
        proofs = {
            "day_first": rf"{late}[-/.][0-9][0-9]?[-/.][0-9]{{4}}.*",
            "month_first": rf"[0-9][0-9]?[-/.]{late}[-/.][0-9]{{4}}.*",
        }
        return {order for order, proof in proofs.items() if cells.str.fullmatch(proof).any()}

    def _day_first(self, dates: Any, column: int) -> bool:
        orders = (
            {self.reading.options.date_order}
            if self.reading.options.date_order
            else self._date_orders
        )
        if len(orders) != 1:
            cause = f"{self.place(dates.index[0], column)}: the day or the month may come first"
            raise ambiguous(cause, "date_order", ["day_first", "month_first"])
        self.reading.account["date_order"] = min(orders)
        return "day_first" in orders
