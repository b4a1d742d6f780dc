"""Transition tables: long, with a column for each transition, or with a matrix row on each line."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.part import MEASURES, Draft, Part, renamed
from sojourn.readers.layout.selection import joined
from sojourn.readers.meaning.columns import VALUES, Column
from sojourn.readers.meaning.measures import measured_column
from sojourn.readers.notation import units
from sojourn.readers.notation.vocabulary import is_dimension
from sojourn.readers.options import ambiguous

_PAIRS = (
    r"(?:from[ _])?(.+?)\s*(?:-+>|=>|>|\u2192|[ _.]to[ _.])\s*(.+)",
    r"(?:p|q|mu|m)_?(\d)_?(\d)",
    r"([^_\-/]+?)\s*[_\-/]\s*([^_\-/]+)",
)


def transitions(parts: Sequence[Part]) -> Draft:
    reading, frames = parts[0].reading, []
    measures: set[str] = set()
    for part in parts:
        if "to" in part.keys and "from" in part.keys:
            column, measure = measured_column(part)
            ends = {"from": part.states("from"), "to": part.states("to")}
            frames.append(
                part.frame(column, **ends, value=part.fractions("value", column, required=True))
            )
            measures.add(measure)
            reading.account["layout"] = "long"
        elif "from" not in part.keys and all(
            pairs := [_pair(part, column) for column in part.values]
        ):
            for column, pair in zip(part.values, filter(None, pairs), strict=True):
                origin, target = renamed(part.sheet, pd.Series(pair, dtype="str"))
                values = part.fractions(f"{origin} to {target}", column, required=True)
                frames.append(part.frame(column, **{"from": origin, "to": target}, value=values))
            reading.account["layout"] = "a column for each transition"
        else:
            frames += _matrix(part)
            measures |= {str(column.field) for column in part.values} & set(MEASURES)
            reading.account["layout"] = "a matrix row on each line"
    frame = joined(parts, frames, ["age", "year", "duration", "from", "to"])
    frame = frame.sort_values(["row", "column"], kind="stable")
    step = _step_of_ages(frame)
    measure = min(measures) if len(measures) == 1 else _measure(parts[0], frame)
    headings = [text for column in parts[0].values if column.field for text in column.headings]
    per_year = units.periods_a_year(reading, "value", headings)
    if per_year != 1 and measure == "rate":
        frame["value"] *= per_year
    elif per_year != 1:
        step = 1 / per_year
    step = reading.account["step"] = reading.options.step or step
    states = list(dict.fromkeys([*frame["from"], *frame["to"]]))
    return {"states": states, "measure": measure, "step": step}, frame


def _step_of_ages(frame: pd.DataFrame) -> float:
    """The least gap between ages; with only one age, the width of its band, or else a year."""
    gaps = np.diff(np.unique(frame["age"]))
    widths = (frame["end"] - frame["age"]).dropna()
    if gaps.size:
        step = gaps.min()
    elif np.isfinite(widths.min()):
        step = widths.min()
    else:
        step = 1
    # Ages are printed rounded, so a gap such as 0.083 stands for exactly a twelfth of a year.
    return 1 / round(1 / step) if 0.05 < step < 0.6 else float(step)


def _pair(part: Part, column: Column) -> tuple[str, str] | None:
    said = [
        text for text in reversed(column.headings) if not is_dimension(text, part.block.letters)
    ]
    bare = re.sub(r"\s*\((?:%|per [^)]*)\)$", "", said[-1]) if said else ""
    two_rows = len(said) > 1 and len(part.label_of(column)) > 1
    for pattern in _PAIRS[: 2 if two_rows else 3]:
        if found := re.fullmatch(pattern, bare, re.IGNORECASE):
            return found[1], found[2]
    return (said[-2], said[-1]) if two_rows else None


def _matrix(part: Part) -> list[pd.DataFrame]:
    if "from" not in part.keys:
        texts = [column for column in part.block.columns if not column.numeric and not column.field]
        if len(texts) != 1:
            cause = "no column gives the state left, and headings are not pairs, as 'well->dead' is"
            raise part.ask_column(cause, "from", part.block.columns)
        part = replace(part, keys=part.keys | {"from": texts[0]})
    # A heading above the states entered may name their measure.
    if any(c.field and not (c.field in VALUES and part.label_of(c)) for c in part.values):
        raise part.ask_column("no column gives the state entered", "to", part.block.columns)
    names = [re.sub(r"(?i)^to[ _]", "", column.name) for column in part.values]
    targets = list(renamed(part.sheet, pd.Series(names, dtype="str")))
    origins = _decoded(part, part.states("from"), targets)
    frames = []
    for column, target in zip(part.values, targets, strict=True):
        frame = part.frame(
            column, **{"from": origins, "to": target}, value=part.fractions(target, column)
        )
        absent = frame["value"].isna()
        if (stray := absent & ~absent.groupby(frame["from"]).transform("all")).any():
            row = frame.index[stray][0]
            raise part.sheet.fault(
                row, column.position, "the value is missing, though other ages have one"
            )
        frames.append(frame[~absent])
    return frames


def _decoded(part: Part, origins: pd.Series, targets: Sequence[str]) -> pd.Series:
    """Codes for the states left, matched to the columns that end in them, and a last one to the
    last."""
    codes = [code for code in origins.unique() if code not in targets]
    if not codes:
        return origins
    found = {code: [t for t in targets if re.search(rf"\D{re.escape(code)}$", t)] for code in codes}
    names = {code: matches[0] for code, matches in found.items() if len(matches) == 1}
    rest = [t for t in targets if t not in (*names.values(), *origins.unique())]
    unnamed = [c for c in codes if c not in names]
    if names and len(rest) == len(unnamed) == 1:
        names[unnamed.pop()] = rest[0]
    if len(unnamed) > len(targets):
        raise InvalidRequestError(
            f"{len(unnamed)} of the states left, such as {unnamed[0]!r}, have no column", "/file"
        )
    if unnamed:
        raise ambiguous(
            f"the state {unnamed[0]!r} has no column",
            "state",
            (f"{unnamed[0]}:{t}" for t in rest or targets),
        )
    described = ", ".join(f"{code} as {name!r}" for code, name in names.items())
    part.reading.warn(
        "states_decoded",
        f"the states left were read thus: {described}; state=code:name overrules it",
    )
    return origins.replace(names)


def _measure(part: Part, frame: pd.DataFrame) -> str:
    """Whole matrix rows say it themselves, by adding up to 1 or to 0."""
    reading = part.reading
    if reading.options.measure:
        return reading.options.measure
    totals = frame.groupby(
        [key for key in ("age", "year", "duration", "from") if key in frame], dropna=False
    )["value"].sum()
    for measure, total in zip(MEASURES, (1, 0), strict=True):
        if (frame["from"] == frame["to"]).any() and (abs(totals - total) < 1e-3).all():
            return measure
    raise ambiguous(
        "the file does not say whether values are probabilities or rates", "measure", MEASURES
    )
