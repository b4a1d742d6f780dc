"""A rate manual as a workbook: a sheet of terms, one of rates, and one for each factor."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from math import isnan
from typing import Any

from sojourn.errors import AmbiguousFileError, Fault, InvalidRequestError
from sojourn.parameters import builtin
from sojourn.parameters.catalogue import Stored
from sojourn.parameters.compiled.rate_grid import as_number, in_words
from sojourn.parameters.kit.references import Context
from sojourn.parameters.kit.schema import Parameter, listing
from sojourn.parameters.kit.validation import validate
from sojourn.parameters.types.rate_manual import VALUE, Range, RateManual, RateTable
from sojourn.readers.files import archives, formats
from sojourn.readers.files.kinds import Kind
from sojourn.readers.options import Reading

Rows = list[list[Any]]

_TERMS = "manual terms"
_RATES = "rates"
_NOT_OFFERED = "not offered"
_ENDS = {" (from)": "from", " (to)": "to"}
_SETTINGS = (
    *("age_rule", "units.attribute", "units.per", "fee", "minimum_premium"),
    *("rounding.to", "rounding.rule", "source"),
)
_LISTS = ("mode", "eligible range", "eligible values", "factor", "source warning")
_LONGEST_SHEET_NAME = 27  # of 31, which leaves room for a number


def sheets_of(manual: RateManual) -> dict[str, Rows]:
    """Each one's first row has its headings."""
    terms: Rows = [["term", "value"]]
    for setting in _SETTINGS:
        outer, _, inner = setting.partition(".")
        value = getattr(manual, outer)
        terms.append([setting, getattr(value, inner, None) if inner else value])
    terms += [["mode", name, share] for name, share in manual.modes.items()]
    for name, own in manual.eligibility.items():
        if isinstance(own, Range):
            terms.append(["eligible range", name, own.from_, own.to])
        else:
            terms.append(["eligible values", name, *own])
    sheets = {_TERMS: terms, _RATES: _rows_of(manual.rates)}
    for number, factor in enumerate(manual.factors, start=1):
        sheet = f"{number} {re.sub(r'[^A-Za-z0-9_]+', ' ', factor.name)[:_LONGEST_SHEET_NAME]}"
        sheets[sheet.strip()] = _rows_of(factor)
        terms.append(["factor", factor.name, sheet.strip()])
    terms += [["source warning", own.code, own.message] for own in manual.source_warnings or ()]
    return sheets


def _rows_of(table: RateTable) -> Rows:
    columns: dict[str, list[Any]] = {}
    for key in table.keys:
        cells = [row[key] for row in table.rows]
        if any(isinstance(cell, Range) for cell in cells):
            ends = [(own.from_, own.to) if isinstance(own, Range) else (own, own) for own in cells]
            columns |= {key + mark: [own[end] for own in ends] for end, mark in enumerate(_ENDS)}
        else:
            columns[key] = cells
    columns[VALUE] = [_NOT_OFFERED if value is None else value for value in table.values]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def is_one(data: bytes) -> bool:
    with suppress(*archives.DAMAGE, KeyError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return f'name="{_TERMS}"'.encode() in archive.open("xl/workbook.xml").read(2**16)
    return False


def read(data: bytes, reading: Reading) -> Parameter:
    if not formats.is_workbook(data):
        detail = "a rate_manual is read from a workbook like the one that it is downloaded as"
        raise InvalidRequestError(detail, "/file")
    book = _Book(data, reading)
    content = book.terms()
    content["rates"] = book.table(_RATES, "/rates")
    content["factors"] = [
        {"name": name} | book.table(sheet, f"/factors/{place}")
        for place, (name, sheet) in enumerate(content["factors"])
    ]
    if unread := [name for name in book.names if name.casefold() not in book.read]:
        message = f"the sheets {listing(unread)} are not read: a factor needs a row in {_TERMS!r}"
        reading.warn("sheets_unused", message)
    content["source"] = reading.options.source or content.get("source")
    try:
        return validate(
            Stored, {"content": content}, Context(reading.limits, builtin.resolve)
        ).content
    except InvalidRequestError as error:
        faults = [Fault("/file", book.located(fault)) for fault in error.errors]
        raise type(error)(faults[0].detail, errors=faults) from None


class _Book:
    def __init__(self, data: bytes, reading: Reading):
        self._data, self._reading = data, reading
        self._tables: dict[str, tuple[str, list[int]]] = {}
        """By pointer: each one's sheet, and the lines of its rows."""
        self.names: list[str] = []
        self.read: set[str] = set()

    def _rows(self, sheet: str) -> Iterator[tuple[int, list[Any]]]:
        """Those that are not empty, each after its line's number."""
        own = Reading(
            self._reading.options.model_copy(update={"sheet": sheet}), self._reading.limits
        )
        try:
            cells = formats.workbook_cells(self._data, own)
        except AmbiguousFileError:
            raise InvalidRequestError(f"the workbook has no sheet {sheet!r}", "/file") from None
        self._reading.account["format"] = own.account["format"]
        self.names = list(cells.sheets)
        self.read.add(sheet.strip().casefold())
        assert cells.marks.kinds is not None
        pairs = zip(cells.grid.to_numpy().tolist(), cells.marks.kinds.tolist(), strict=True)
        for line, (texts, kinds) in enumerate(pairs, start=1):
            if Kind.UNSAVED in kinds or any(re.fullmatch("#[A-Z/0]{3,6}[!?]?", t) for t in texts):
                raise _fault(sheet, line, "a formula has an error, or its value was not saved")
            if any(texts):
                yield line, list(map(_typed, texts, kinds))

    def terms(self) -> dict[str, Any]:
        content: dict[str, Any] = {"type": "rate_manual", "factors": []}
        seen = set()
        for line, (term, *cells) in list(self._rows(_TERMS))[1:]:
            first, second, third, *_ = *cells, None, None, None
            if term not in (*_SETTINGS, *_LISTS):
                raise _fault(
                    _TERMS, line, f"must start with one of {listing(_SETTINGS + _LISTS, 20)}"
                )
            subject = (term.split()[0], first if term in _LISTS else None)
            if subject in seen and term != "source warning":
                raise _fault(_TERMS, line, "it repeats an earlier row")
            seen.add(subject)
            outer, _, inner = term.partition(".")
            if term == "mode":
                content.setdefault("modes", {})[first] = second
            elif term == "eligible range":
                content.setdefault("eligibility", {})[first] = {"from": second, "to": third}
            elif term == "eligible values":
                content.setdefault("eligibility", {})[first] = [
                    c for c in cells[1:] if c is not None
                ]
            elif term == "factor":
                content["factors"].append((first, in_words(second or "")))
            elif term == "source warning":
                content.setdefault("source_warnings", []).append({"code": first, "message": second})
            elif first is not None:
                (content.setdefault(outer, {}) if inner else content)[inner or outer] = first
        return content

    def table(self, sheet: str, pointer: str) -> dict[str, Any]:
        (top, headings), *lines = list(self._rows(sheet)) or [(1, [])]
        named = [heading for heading in headings if heading is not None]
        if VALUE not in named or len(set(named)) < len(named):
            raise _fault(sheet, top, f"needs a heading for each key, once, and {VALUE!r}")
        rows = []
        for line, cells in lines:
            row: dict[str, Any] = {}
            for heading, cell in zip(headings, cells, strict=True):
                mark = next((own for own in _ENDS if str(heading).endswith(own)), None)
                if mark:
                    row.setdefault(heading.removesuffix(mark), {})[_ENDS[mark]] = cell
                elif heading is not None:
                    row[heading] = cell
            value = row[VALUE]
            row[VALUE] = None if str(value).casefold() == _NOT_OFFERED else as_number(value)
            if row[VALUE] is not None and isnan(row[VALUE]):
                raise _fault(sheet, line, f"the value must be a number, or {_NOT_OFFERED!r}")
            rows.append(row)
        self._tables[f"/content{pointer}"] = sheet, [line for line, _ in lines]
        return {"keys": [key for key in rows[0] if key != VALUE] if rows else [], "rows": rows}

    def located(self, fault: Fault) -> str:
        table, _, rest = fault.pointer.partition("/rows")
        if table not in self._tables:
            return f"{fault.pointer.removeprefix('/content/')}: {fault.detail}"
        sheet, lines = self._tables[table]
        _, index, *key = f"{rest}/".split("/")
        detail = re.sub(
            r"\brow ([0-9]+),", lambda own: f"row {lines[int(own[1]) - 1]},", fault.detail
        )
        where = f"sheet {sheet!r}, row {lines[int(index)]}" if index else f"sheet {sheet!r}"
        return ", ".join(filter(None, [where, *key])) + f": {detail}"


def _typed(text: str, kind: int) -> Any:
    if kind == Kind.NUMBER:
        return float(text)
    return text == "True" if kind == Kind.TRUTH else text or None


def _fault(sheet: str, line: int, detail: str) -> InvalidRequestError:
    return InvalidRequestError(f"sheet {sheet!r}, row {line}: {detail}", "/file")
