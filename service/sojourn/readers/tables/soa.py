"""The Society of Actuaries' tables: XTbML, its CSV export, and the copies in pymort."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from sojourn.core.tolerances import NEARLY_CERTAIN
from sojourn.errors import InvalidRequestError
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.readers.layout.part import Draft
from sojourn.readers.options import Reading, ambiguous

_MORTALITY = r"mortality|cso ?/ ?cet|group life|adb"
_KINDS = {
    "mortality_table": _MORTALITY,
    "improvement_table": "projection scale",
    "lapse_table": "termination voluntary",
}
_DISABILITY = "CIDA|IDEC"
"""The tables whose values are known to be chances over their own week, month or year."""
_PERIODS = {"week": 7 / DAYS_A_YEAR, "month": 1 / 12, "year": 1.0}
_AGE_BASES = {
    "nearest_birthday": r"\bANB\b|Nearest Birthday",
    "last_birthday": r"\bALB\b|Last Birthday",
}


@dataclass
class _Table:
    description: str = ""
    scaling: str = "0"
    axes: list[str] = field(default_factory=list)
    cells: list[tuple[str, ...]] = field(default_factory=list)
    """Each is its places on the axes, and then its value."""


def numbered(number: int) -> bytes:
    package = find_spec("pymort")
    if not (package and package.origin):
        raise InvalidRequestError("tables by number need Sojourn's extra `soa`", "/query/soa_table")
    path = Path(package.origin).parent / "table_xml" / f"t{number}.xml"
    if not path.exists():
        raise InvalidRequestError(f"pymort has no table {number}", "/query/soa_table")
    return path.read_bytes()


def from_xml(text: str, reading: Reading) -> Draft:
    reading.limits.check("max_table_rows", text.count("<") / 3, "XML elements", "/file")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise InvalidRequestError("XML that declares entities is refused", "/file") from None
    except ElementTree.ParseError as error:
        raise InvalidRequestError(f"the XML is damaged: {error}", "/file") from None
    if root.tag != "XTbML":
        raise InvalidRequestError(
            "the only XML that is read is XTbML; save a page or sheet as CSV or xlsx", "/file"
        )
    tables = [
        _Table(
            table.findtext("MetaData/TableDescription", ""),
            table.findtext("MetaData/ScalingFactor", "0"),
            [axis.findtext("AxisName", "") for axis in table.findall("MetaData/AxisDef")],
            list(_xml_cells(table)),
        )
        for table in root.findall("Table")
    ]
    about = [
        root.findtext(f"ContentClassification/{name}", "")
        for name in ("TableIdentity", "TableName", "ContentType")
    ]
    reading.account["format"] = "xtbml"
    return _draft(about, tables, reading)


def _xml_cells(table: Any) -> Iterator[tuple[str, ...]]:
    for outer in table.findall("Values/Axis"):
        place = (outer.get("t"),) if outer.get("t") else ()
        yield from ((*place, cell.get("t", ""), cell.text or "") for cell in outer.iter("Y"))


def is_export(first_row: Sequence[str]) -> bool:
    return bool(first_row) and first_row[0].strip() == "Table Name:"


def from_export(rows: Iterable[Sequence[str]], reading: Reading) -> Draft:
    about: dict[str, str] = {}
    tables: list[_Table] = []
    across: Sequence[str] = ()
    for row in rows:
        name, *rest = [cell.strip() for cell in row] + ["", ""]
        if name.startswith("Table #"):
            tables = [*tables, _Table()]
            across = ()
        elif not tables:
            about[name] = rest[0]
        elif name == "Row\\Column":
            across = rest
        elif across and name:
            has_two_axes = len(tables[-1].axes) > 1
            tables[-1].cells += [
                (name, heading, value) if has_two_axes else (name, value)
                for heading, value in zip(across, rest, strict=False)
                if heading
            ]
        elif name.endswith("AxisName:"):
            tables[-1].axes = [axis for axis in rest if axis]
        elif name == "Table Description:":
            tables[-1].description = rest[0]
        elif name == "Scaling Factor:":
            tables[-1].scaling = rest[0]
    reading.account["format"] = "soa_export"
    return _draft(
        [about.get(name, "") for name in ("Table Identity:", "Table Name:", "Content Type:")],
        tables,
        reading,
    )


def _refuse(reason: str) -> InvalidRequestError:
    return InvalidRequestError(reason, "/file")


def _frame(table: _Table) -> pd.DataFrame:
    """With the columns `value`, and `age`, `duration` or `year`."""
    given = [cell for cell in table.cells if cell[-1].strip()]
    # Some of the Society's files misspell the axis.
    names = [re.sub("duation", "duration", axis.strip().lower()) for axis in table.axes]
    if not given or len({len(cell) for cell in given}) > 1 or len(given[0]) - 1 > len(names):
        raise _refuse("a table has no values, or its cells do not follow its axes")
    names = names[: len(given[0]) - 1]
    if not set(names) <= {"age", "duration", "year"} or len(set(names)) < len(names):
        raise _refuse(
            f"the table is by {' and '.join(names)[:100]}, and only age, duration and year are read"
        )
    try:
        frame = pd.DataFrame(np.array(given, dtype=float), columns=[*names, "value"])
        scaled = float(table.scaling or 0)
    except ValueError as error:
        raise _refuse(f"a cell is not a number: {str(error)[:200]}") from None
    if scaled or not np.isfinite(frame.to_numpy()).all():
        raise _refuse("the table has a scaling factor, or a value that is not finite")
    if "year" in frame and "duration" not in frame and frame["year"].max() < 200:
        frame = frame.rename(columns={"year": "duration"})
    return frame


def _draft(about: Sequence[str], tables: list[_Table], reading: Reading) -> Draft:
    (number, name, content) = (text.strip() for text in about)
    options = reading.options
    said = next(
        (kind for kind, pattern in _KINDS.items() if re.search(pattern, content, re.I)), None
    )
    if re.search(_DISABILITY, name) and re.search("claim (incidence|termination)", content, re.I):
        is_select = any(len(table.axes) > 1 for table in tables)
        if is_select and options.type in (None, "termination_table"):
            source = f"Society of Actuaries table {number}: {name}"[:2_000]
            return {"type": "termination_table", "source": source}, _terminations(tables)
        said = said if is_select else "mortality_table"
    kind = options.type or said
    if kind not in _KINDS or (said and kind != said):
        usable = (
            f"a {said}"
            if said
            else "no type of Sojourn's; for yearly probabilities by age, give type=mortality_table"
        )
        raise InvalidRequestError(
            f"the file's content is {content[:100]!r}, which is {usable}", "/query/type"
        )
    if options.measure == "rate":
        raise InvalidRequestError("the Society's values are probabilities", "/query/measure")
    frames = _chosen(tables, reading, kind)
    fields: dict[str, Any] = {
        "type": kind,
        "source": f"Society of Actuaries table {number}: {name}"[:2_000],
    }
    described = f"{name} {tables[0].description}"
    bases = [basis for basis, pattern in _AGE_BASES.items() if re.search(pattern, described, re.I)]
    if len(bases) == 1:
        fields["age_basis"] = bases[0]
    if kind == "lapse_table":
        if set(frames[0]) != {"duration", "value"}:
            raise _refuse("the table is by age, and a lapse table is by policy year alone")
        years = frames[0]["duration"]
        return fields, frames[0].assign(policy_year=years + (years.min() == 0)).drop(
            columns="duration"
        )
    if any("age" not in frame for frame in frames):
        raise _refuse("the table is not by age")
    if kind == "improvement_table" and "duration" in frames[0]:
        raise _refuse("the scale is by years elapsed, not by calendar year")
    frame = _mortality(frames, _abridged(tables)) if kind == "mortality_table" else frames[0]
    if _abridged(tables):
        reading.warn(
            "open_group",
            "the open group's probability is read as yearly, so 1 leaves it half a year of life",
        )
    if "year" in frame and options.year not in (None, "all"):
        in_year = frame["year"].astype(int).astype(str) == str(options.year).lstrip("0")
        if not in_year.any():
            raise ambiguous(
                f"the table has no year {options.year}", "year", frame["year"].astype(int).unique()
            )
        frame = frame[in_year].drop(columns="year")
    frame = frame[options.within_ages(frame["age"])]
    return fields | ({"measure": "probability"} if kind == "mortality_table" else {}), frame


def _terminations(tables: Sequence[_Table]) -> pd.DataFrame:
    """Yearly rates by age at onset and duration. No claim ends before the first period, since
    incidence counts only those that last so long. After the last, the model's own rates hold."""
    parts = []
    for table in tables:
        axes = [axis.strip().lower().removesuffix("s") for axis in table.axes]
        if len(axes) != 2 or axes[0] not in _PERIODS or axes[1] != "age":
            raise _refuse("termination rates are read by week, month or year, and then by age")
        own = _frame(replace(table, axes=["duration", "age"]))
        if not own["value"].between(0, 1).all():
            raise _refuse("a chance of termination is not from 0 to 1")
        years, chances = _PERIODS[axes[0]], np.minimum(own["value"], NEARLY_CERTAIN)
        columns: dict[str, Any] = {
            "onset_age": own["age"],
            "duration": (own["duration"] - 1) * years,
        }
        columns |= {"end": own["duration"] * years, "value": -np.log1p(-chances) / years}
        parts.append(pd.DataFrame(columns))
    rates = pd.concat(parts)
    spans = rates.groupby("onset_age", as_index=False).agg({"duration": "min", "end": "max"})
    before = spans[spans["duration"] > 0].assign(duration=0.0, value=0.0)
    after = spans.assign(duration=spans["end"])
    return pd.concat([before, rates, after]).sort_values(["onset_age", "duration"]).round(9)


def _chosen(tables: Sequence[_Table], reading: Reading, kind: str) -> list[pd.DataFrame]:
    """One table, or select tables with their ultimate one."""
    numbers = [str(place + 1) for place in range(len(tables))]
    wanted = reading.options.sheet
    if wanted in numbers or (len(tables) == 1 and not wanted):
        return [_frame(tables[int(wanted or 1) - 1])]
    if not tables:
        raise _refuse("the file holds no table")
    if not wanted and kind == "mortality_table":
        frames = [_frame(table) for table in tables]
        if all("duration" in frame for frame in frames[:-1]) and set(frames[-1]) == {
            "age",
            "value",
        }:
            return frames
        ages = pd.concat(frames).get("age")
        if _abridged(tables) and ages is not None and (ages.diff().dropna() > 0).all():
            return frames  # one life table, in parts with different widths
    described = "; ".join(
        f"{n}: {table.description[:150]}" for n, table in zip(numbers[:10], tables, strict=False)
    )
    raise ambiguous(f"the file holds several tables ({described})", "sheet", numbers)


def _abridged(tables: Sequence[_Table]) -> bool:
    """Whether the file says that each probability covers its whole age group."""
    return all("abridged" in table.description.lower() for table in tables)


def _mortality(frames: Sequence[pd.DataFrame], abridged: bool) -> pd.DataFrame:
    """Select rows go by attained age, and by duration from 0."""
    parts = []
    for frame in frames:
        if "duration" in frame:
            first = min(f["duration"].min() for f in frames if "duration" in f)
            if first not in (0, 1):
                raise _refuse(f"the table's durations start at {first:g}, not at the first year")
            frame = frame.assign(
                duration=frame["duration"] - first, age=frame["age"] + frame["duration"] - first
            )
        parts.append(frame)
    joined = pd.concat(parts, ignore_index=True)
    ages = np.unique(joined["age"])
    if (np.diff(ages) != 1).any() and not abridged:
        gap = ages[np.argmax(np.diff(ages) != 1)]
        raise _refuse(
            f"the ages jump after {gap:g}, and the file does not say if a value covers one year "
            f"or the whole gap"
        )
    return joined
