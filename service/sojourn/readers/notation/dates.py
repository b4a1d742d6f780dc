"""Dates as people and spreadsheets write them."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sojourn.core.arrays import Array
from sojourn.parameters.types.extract_words import DATE
from sojourn.readers.notation.cells import MISSING, Sheet
from sojourn.readers.options import ambiguous

NO_DATE = r"[-/.0 :]+|.*(9999|2999).*"
"""What systems write for an event that has not happened, unless it is the first of their days."""
_FIRST_DAY = -25_566  # 2 January 1900
_FORMS = [
    "%Y-%m-%d",
    "%d-%b-%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%Y%m%d",
    "%d%b%Y",
]
_EXCEL_1970 = 25_569
"""Excel's serial number of 1 January 1970."""
_SERIALS = (2_300, 80_000)
"""From 1906 to 2119. A smaller number may be a year."""


def are_dates(sheet: Sheet, column: int, rows: Any) -> bool:
    if sheet.is_all_digits(column, rows):
        return False
    return bool(sheet.cells(column, rows).str.fullmatch(DATE).any())


def days(sheet: Sheet, column: int, rows: Any) -> Array:
    """Since 1970; NaN where missing."""
    sheet.refuse_unsaved(column, rows)
    cells = sheet.cells(column, rows)
    with suppress(pa.ArrowInvalid):  # unless all are YYYY-MM-DD, which is much the quickest to read
        written = pa.array(cells.mask(cells == "")).cast(pa.date32()).cast(pa.int32())
        return np.asarray(written.to_numpy(zero_copy_only=False), dtype=float)
    texts = cells.str.replace(r"[ T][0-9][0-9]?:[0-9][0-9].*$", "", regex=True)
    missing = texts.isin(MISSING)
    dashed = texts.str.replace(r"[/.]", "-", regex=True)
    short_year = dashed.str.fullmatch(r"[0-9][0-9]?-\w+-[0-9][0-9]")
    sheet.refuse(short_year, column, "a date with a year of four digits")
    forms = list(_FORMS)
    year_last = dashed[dashed.str.fullmatch(r"[0-9][0-9]?-[0-9][0-9]?-[0-9]{4}")]
    if year_last.size:
        forms.insert(1, "%d-%m-%Y" if _day_first(sheet, year_last, column) else "%m-%d-%Y")
    found = _from_serials(sheet, texts)
    for form in forms:
        pending = found.isna() & ~missing & (dashed.str.len() >= len("20240102"))
        if pending.any():
            parsed = pd.to_datetime(dashed[pending], format=form, errors="coerce")
            found[pending] = (parsed - pd.Timestamp("1970-01-01")).dt.days
    sheet.refuse(found.isna() & ~missing, column, "a date")
    return np.asarray(found, dtype=float)


def of_events(sheet: Sheet, column: int, rows: Any) -> Array:
    """The same, for events that may not have happened."""
    given = ~sheet.cells(column, rows).str.fullmatch(NO_DATE).to_numpy()
    found = np.full(len(rows), np.nan)
    found[given] = days(sheet, column, rows[given])
    return np.where(found > _FIRST_DAY, found, np.nan)


def _from_serials(sheet: Sheet, texts: Any) -> Any:
    serials = texts[texts.str.fullmatch(r"[0-9]{4,5}(\.[0-9]+)?")].astype(float)
    serials = serials[serials.between(*_SERIALS)]
    if len(serials):
        sheet.reading.warn(
            "serial_dates",
            "numbers in a column of dates were read as Excel counts days, in which 45292 is "
            "1 January 2024. SAS and Stata count from 1960: send their own files",
        )
    return (np.floor(serials) - _EXCEL_1970).reindex(texts.index)


def _day_first(sheet: Sheet, dates: Any, column: int) -> bool:
    reading = sheet.reading
    order = reading.options.date_order or reading.account.get("date_order") or _proven_order(sheet)
    if not order:
        cause = f"{sheet.place(dates.index[0], column)}: the day or the month may come first"
        raise ambiguous(cause, "date_order", ["day_first", "month_first"])
    reading.account["date_order"] = order
    return order == "day_first"


def _proven_order(sheet: Sheet) -> str | None:
    """By a day above 12, anywhere in the sheet."""
    cells = pd.concat([sheet.grid[column] for column in sheet.grid], ignore_index=True)
    late = r"(1[3-9]|2[0-9]|3[01])"
    proofs = {
        "day_first": rf"{late}[-/.][0-9][0-9]?[-/.][0-9]{{4}}.*",
        "month_first": rf"[0-9][0-9]?[-/.]{late}[-/.][0-9]{{4}}.*",
    }
    orders = [order for order, proof in proofs.items() if cells.str.fullmatch(proof).any()]
    return orders[0] if len(orders) == 1 else None
