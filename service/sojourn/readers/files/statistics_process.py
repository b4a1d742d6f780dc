"""Reads a file of Stata, SPSS, SAS or R on standard input, and writes it as a workbook's is.

It runs as a process of its own, under a memory cap, since a damaged file can crash these
libraries, and a small one can declare any number of rows.
"""

import io
import json
import os
import sys
import warnings
from contextlib import suppress
from typing import Any

Notes = list[tuple[str, str]]

_MOST_NAMES = 200  # of rows, which may then be ages
_LIBRARIES_BYTES = 2**30
"""The address space that pandas and the libraries take before they read anything."""


def _labelled_frames(data: bytes, form: str, notes: Notes) -> dict[str, Any]:
    """A column is given as its labels if all its values have one."""
    import pyreadstat

    read = getattr(pyreadstat, "read_xport" if form == "xpt" else f"read_{form}")
    frame, about = read(io.BytesIO(data))
    for name, labels in about.variable_value_labels.items():
        labelled = frame[name].isin(list(labels))
        if (labelled | frame[name].isna()).all():
            frame[name] = frame[name].map(labels)
        elif labelled.any():
            code = frame[name][labelled].iloc[0]
            message = f"in {name!r}, {code} is labelled {labels[code]!r}, but is read as a number"
            notes.append(("labels_unused", message[:300]))
    return {"": frame}


def _r_frames(data: bytes) -> dict[str, Any]:
    """The data frames, and the matrices and arrays with their labels; those in lists too."""
    import pandas as pd
    import rdata

    def dates(days: Any, _: Any) -> Any:
        return pd.to_datetime(pd.Series(days, dtype=float), unit="D").array

    def series(matrix: Any, about: Any) -> Any:
        days = pd.to_datetime(pd.Series(about["index"], dtype=float), unit="s").dt.round("D")
        frame = matrix.to_pandas() if hasattr(matrix, "to_pandas") else pd.DataFrame(matrix)
        return pd.concat([days.rename("date"), frame.reset_index(drop=True)], axis="columns")

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates, "xts": series}
    is_workspace = data.startswith(b"RD")
    parsed = rdata.parser.parse_data(data, extension=".rda" if is_workspace else ".rds")
    found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    frames = {}
    waiting = list((found if isinstance(found, dict) else {"": found}).items())
    while waiting:
        name, value = waiting.pop(0)
        if isinstance(value, pd.DataFrame):
            frames[str(name)] = value
        elif hasattr(value, "to_pandas") and value.ndim == 2:
            frames[str(name)] = value.to_pandas().rename_axis(index="", columns="").reset_index()
        elif hasattr(value, "to_dataframe") and value.ndim > 2:
            frames[str(name)] = value.to_dataframe("value").reset_index()
        elif isinstance(value, dict | list):
            inner = value.items() if isinstance(value, dict) else enumerate(value, 1)
            waiting += [(f"{name}${key}".lstrip("$"), own) for key, own in inner]
    return frames


def _as_text(column: Any) -> Any:
    texts = column.astype("str").fillna("")
    return texts.str.removesuffix(".0") if column.dtype.kind == "f" else texts


def _kind(column: Any) -> str:
    return {"f": "n", "i": "n", "u": "n", "M": "d"}.get(column.dtype.kind, "t")


def main(wanted: str, most_bytes: int, form: str) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with suppress(ImportError, ValueError):
        import resource

        cap = most_bytes + _LIBRARIES_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    warnings.simplefilter("ignore")
    data = sys.stdin.buffer.read()
    notes: Notes = []
    frames = _r_frames(data) if form == "r" else _labelled_frames(data, form, notes)
    chosen = [name for name in frames if wanted.casefold() in ("", name.casefold())]
    output = io.TextIOWrapper(sys.stdout.buffer, encoding="utf-8", errors="replace", newline="")
    about = {"names": list(frames), "chosen": chosen, "warnings": notes}
    if form == "r" and len(chosen) == 1 and len(index := frames[chosen[0]].index) <= _MOST_NAMES:
        names = [str(name) for name in index]
        about["row_names"] = [] if names == [str(n + 1) for n in range(len(names))] else names
    output.write(json.dumps(about) + "\n")
    if len(chosen) == 1:
        frame = frames[chosen[0]]
        kinds = "".join(_kind(column) for _, column in frame.items())
        texts = frame.apply(_as_text).set_axis([kinds] * len(frame))
        texts.to_csv(output, index_label="t" * len(kinds))
    output.flush()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
