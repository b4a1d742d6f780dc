"""Reads every XTbML file in pymort, and compares each that loads with pymort's own values.

Run as `python -m tests.readers.soa_sweep`. The tests run a sample.
"""

import math
import re
import warnings
from collections import Counter
from pathlib import Path

import pymort

from sojourn.errors import InvalidRequestError
from sojourn.limits import Limits
from sojourn.readers.options import Reading, ReadOptions
from sojourn.readers.read import read
from sojourn.readers.tables import soa

NUMBERS = sorted(
    int(path.stem[1:]) for path in (Path(pymort.__file__).parent / "table_xml").glob("t*.xml")
)


def _check_terminations(rows, peer):
    ours = {(row.onset_age, round(row.duration, 6)): row.value for row in rows}
    for table in peer.Tables:
        years = {"W": 7 / 365.25, "M": 1 / 12, "Y": 1}[table.MetaData.AxisDefs[0].AxisName[0]]
        for (period, age), chance in table.Values.vals.dropna().items():
            rate = ours[age, round((period - 1) * years, 6)]
            assert abs(1 - math.exp(-rate * years) - chance) < 1e-5


def outcome(number):
    """The table's content type, and the reason for refusing it, if any."""
    with warnings.catch_warnings(action="ignore"):
        peer = pymort.MortXML.from_id(number)
    try:
        rows = read(soa.numbered(number), Reading(ReadOptions(), Limits())).rows
    except InvalidRequestError as error:
        return peer.ContentClassification.ContentType, error.detail
    if hasattr(rows[0], "onset_age"):
        _check_terminations(rows, peer)
        return peer.ContentClassification.ContentType, None
    theirs = []
    for table in peer.Tables:
        values = table.Values.vals.dropna().reset_index()
        names = [axis.AxisName.strip().lower() for axis in table.MetaData.AxisDefs]
        first, second = values.iloc[:, 0], values.iloc[:, 1] if values.shape[1] > 2 else None
        if second is not None and names[0] == "year":
            first, second = second, first
        if second is None:
            theirs += [
                (a + (names[0] == "duration" and first.min() == 0), -1, v)
                for a, v in zip(first, values.vals, strict=True)
            ]
        elif second.max() < 200:
            theirs += zip(
                first + second - second.min(), second - second.min(), values.vals, strict=True
            )
        else:
            theirs += zip(first, second, values.vals, strict=True)
    ours = []
    for row in (row.model_dump(exclude_none=True) for row in rows):
        ours.append(
            (
                row.get("age", row.get("policy_year")),
                row.get("duration", row.get("year", -1)),
                row["value"],
            )
        )
    assert sorted(ours) == sorted(theirs), f"table {number} was misread"
    return peer.ContentClassification.ContentType, None


if __name__ == "__main__":
    counts, reasons = Counter(), Counter()
    for number in NUMBERS:
        content, reason = outcome(number)
        group = "mortality" if re.search("Mortality|CSO|Group Life|ADB", content) else "other"
        counts[group, "refused" if reason else "loaded exactly"] += 1
        if reason:
            reasons[group, re.sub(r"\(.*|-?\d[\d.e-]*", "N", reason)[:90]] += 1
    for key, count in (*sorted(counts.items()), *sorted(reasons.items())):
        print(count, *key, sep="\t")
