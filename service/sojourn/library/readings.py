"""Tables that were read from files."""

import io
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from sojourn.errors import InvalidRequestError
from sojourn.library.frames import is_frame, of_rows
from sojourn.notices import RunWarning
from sojourn.presentation.plain import Displayed, warning_line
from sojourn.presentation.rounding import Grid, as_given, given_grid

if TYPE_CHECKING:
    from pandas import DataFrame

    File = str | PathLike[str] | bytes | BinaryIO | DataFrame

_ROWS_SHOWN = 5


class Reading(Displayed, dict[str, Any]):
    """A table that was read from a file: a dict of its content, to use in a request."""

    def __init__(
        self,
        content: Mapping[str, Any],
        reading: Mapping[str, Any],
        warnings: list[RunWarning],
        ref: str | None = None,
        server: str | None = None,
    ):
        super().__init__(content)
        self.reading = dict(reading)
        """How the file was read: its format, its columns, and what was guessed."""
        self.warnings = warnings
        """Whatever was assumed in reading it. Results from the table repeat them."""
        self.ref = ref
        """`name@version`, if a server stores it."""
        self.server = server
        """That server's address."""

    @property
    def frame(self) -> "DataFrame":
        """Its rows, with a column for each covariate."""
        rows = self.get("rows", [])
        return rows if is_frame(rows) else of_rows(rows)

    def _parts(self) -> list[str | Grid]:
        frame = self.frame
        title = f"{self.get('type')} of {len(frame):,} rows"
        about = {k: v for k, v in self.items() if k not in ("type", "rows") and v is not None}
        parts: list[str | Grid] = [f"{self.ref}: {title}" if self.ref else title]
        parts += [f"{name}: {as_given(value)}" for name, value in about.items()]
        if len(frame):
            first = frame.head(_ROWS_SHOWN).astype(object)
            parts.append(given_grid(first.where(first.notna(), None).to_dict("records")))  # type: ignore[arg-type]
        return [*parts, *map(warning_line, self.warnings)]


def bytes_of(file: "File") -> tuple[bytes, str | None]:
    """Its data and its name. A DataFrame is read as a Parquet file of it would be."""
    if isinstance(file, bytes):
        return file, None
    if isinstance(file, str | PathLike):
        path = Path(file).expanduser()
        return path.read_bytes(), "".join(filter(str.isprintable, path.name))
    source: Any = file
    if is_frame(source):
        return _as_parquet(source), None
    if not hasattr(source, "read"):
        raise InvalidRequestError("must be a path, bytes, an open file or a DataFrame", "/file")
    data = source.read()
    return data.encode() if isinstance(data, str) else data, None


def _as_parquet(frame: "DataFrame") -> bytes:
    """Categories, and columns of mixed types, become text."""
    frame = (frame.reset_index() if any(frame.index.names) else frame).rename(columns=str)
    if frame.columns.has_duplicates:
        raise InvalidRequestError("the DataFrame has two columns of one name", "/file")
    texts = {}
    for name, column in frame.items():
        if column.dtype.kind == "m":
            raise InvalidRequestError(f"the column {name!r} holds durations: give years", "/file")
        if column.dtype.kind == "O" and column.dtype != "str":
            texts[str(name)] = column.astype(object).map(str, na_action="ignore").astype("str")
    frame.assign(**texts).to_parquet(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


def lost_categories(file: "File", content: Mapping[str, Any]) -> list[RunWarning]:
    """A file cannot say that numbers are categories, so neither can a DataFrame read as one."""
    source: Any = file
    if not is_frame(source) or content["type"] != "panel":
        return []
    return [
        {
            "code": "labels_unused",
            "message": f"the categories of {name!r} are read as numbers: list it in a fit's "
            "`categorical`, or give the fit the DataFrame itself",
        }
        for name, column in source.select_dtypes("category").items()
        if column.cat.categories.dtype.kind in "if" and name not in ("id", "state")
    ]


def as_query(options: Mapping[str, Any]) -> dict[str, Any]:
    """An upload's fields as its route takes them: text, with pairs as `left:right`."""
    query: dict[str, Any] = {}
    for name, value in options.items():
        if isinstance(value, Mapping):
            query[name] = [
                f"{left}:{own}" for left, right in value.items() for own in _halves(right)
            ]
        elif isinstance(value, list | tuple):
            query[name] = [str(item) for item in value]
        elif value is not None:
            query[name] = str(value).lower() if isinstance(value, bool) else str(value)
    return query


def _halves(right: Any) -> list[str]:
    """A column's codes may be given as `code={"sex": {"M": "male"}}`."""
    if isinstance(right, Mapping):
        return [f"{code}={word}" for code, word in right.items()]
    return [str(right)]
