"""A parameter set as a flat table that reads back unchanged.

What is not a row's own, such as the measure, is JSON in the first cell of a last column.
"""

import json
from typing import Any

import pandas as pd

from sojourn.errors import ConflictError, InvalidRequestError
from sojourn.parameters.catalogue import DATASETS
from sojourn.parameters.kit.schema import Parameter
from sojourn.parameters.types.datasets import Dataset
from sojourn.readers.notation import dates
from sojourn.readers.notation.cells import Sheet

_ABOUT = "sojourn_table"


def flatten(parameter: Parameter) -> pd.DataFrame:
    fields = parameter.model_dump(mode="json", exclude_defaults=True)
    if "rows" not in fields:
        raise ConflictError(f"a {fields['type']} is not a table: read it as JSON")
    rows = fields.pop("rows")
    frame = parameter.with_dates_written() if isinstance(parameter, Dataset) else pd.DataFrame(rows)
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    about = json.dumps({"fields": fields, "texts": texts})
    return frame.assign(**{_ABOUT: pd.Series([about], dtype="str")})


def is_exported(grid: pd.DataFrame) -> bool:
    return len(grid) > 1 and bool((grid.iloc[0] == _ABOUT).any())


def edited() -> InvalidRequestError:
    return InvalidRequestError(f"the column {_ABOUT!r} has been edited: delete it", "/file")


def restore(sheet: Sheet) -> tuple[dict[str, Any], pd.DataFrame]:
    """The fields and the rows. Text is taken exactly, less the apostrophe that guards it in CSV."""
    grid, reading = sheet.grid, sheet.reading
    columns = {name: position for position, name in enumerate(grid.iloc[0]) if name}
    rows = grid.index[1:][(grid.iloc[1:] != "").any(axis="columns")]
    try:
        about = json.loads(max(grid[columns.pop(_ABOUT)].iloc[1:], key=len))
        fields = dict(about["fields"])
        texts = set(about["texts"])
        kind = fields["type"].strip()
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise edited() from None
    if reading.options.type not in (None, kind):
        raise InvalidRequestError(f"the file is an exported {kind[:50]}", "/query/type")
    frame = pd.DataFrame(index=rows)
    for name, position in columns.items():
        cells = grid[position].loc[rows]
        if kind in DATASETS and name in DATASETS[kind].dates:
            frame[name] = dates.days(sheet, position, rows)
        elif name not in texts:
            frame[name] = sheet.numbers(position, rows)
        elif reading.account["format"] == "text":
            frame[name] = cells.str.replace(r"^'([' ]*[=+@-])", r"\1", regex=True).mask(cells == "")
        else:
            frame[name] = cells.mask(cells == "")
    reading.account["layout"] = "Sojourn's export"
    return fields, frame if kind in DATASETS else frame.assign(row=rows, column=-1)
