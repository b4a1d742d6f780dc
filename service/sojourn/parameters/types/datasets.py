"""What all rows about individual people share. They are held, and stored, by column."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, cast

from pydantic import Field, ValidationInfo, model_validator

from sojourn.core.calendar import days_of, written
from sojourn.limits import MOST_FIELDS
from sojourn.parameters.kit.schema import FieldError, Name, Number, Parameter

if TYPE_CHECKING:
    from pandas import DataFrame

Key = Name | Annotated[int, Field(ge=-(2**53), le=2**53)]
Cell = Number | Name | None

SET_SEPARATOR = "|"


class Dataset(Parameter):
    """A stored one has no `rows` in memory: `frame` is its content."""

    personal: ClassVar[bool] = True
    texts: ClassVar[tuple[str, ...]]
    numbers: ClassVar[tuple[str, ...]]
    flags: ClassVar[tuple[str, ...]] = ()
    """Those of the `numbers` that are true or false, which the frame holds as 1 or 0."""
    dates: ClassVar[tuple[str, ...]] = ()
    """Those of the `numbers` that are dates, which the frame holds as days since 1970."""
    once_attributes: ClassVar[tuple[str, ...]] = ()
    """Fields whose names a caller's DataFrame may have used for further columns."""
    about: ClassVar[type[Parameter]] = Parameter
    """Its fields, other than the type and the rows."""
    read_by_category: ClassVar[bool] = False
    """Whether calculations take `categorised`, so that a stored one is left shut until then."""
    others: ClassVar[str]
    """The rows' field for further columns, which the frame names `<others>.<name>`."""

    @model_validator(mode="after")
    def _few_enough_columns(self, info: ValidationInfo) -> Self:
        rows = vars(self)["rows"]
        names = {name for row in rows for name in getattr(row, self.others)}
        if len(names) > MOST_FIELDS:
            detail = (
                f"they have {len(names):,} different {self.others}; the most is {MOST_FIELDS:,}"
            )
            raise FieldError(detail, "rows")
        if info.context:
            info.context.limits.check(
                "max_cells", len(rows) * len(names), f"cells of {self.others}"
            )
        return self

    @classmethod
    def from_frame(cls, frame: "DataFrame", **fields: Any) -> Self:
        fields["rows"] = []
        dataset = cast(Self, cls.model_construct(**fields))
        vars(dataset)["frame"] = frame
        return dataset

    @classmethod
    def with_fields(cls, frame: "DataFrame", fields: dict[str, Any]) -> Self:
        """Likewise, from fields as JSON has them, which are checked."""
        about = cls.about.model_validate({k: v for k, v in fields.items() if k != "type"})
        given = {name: getattr(about, name) for name in about.model_fields_set}
        return cls.from_frame(frame, type=fields["type"], **given)

    @classmethod
    def stored(cls, opened: Callable[[bool], "DataFrame"], fields: dict[str, Any]) -> Self:
        """`opened` is told whether to give categories."""
        if not cls.read_by_category:
            return cls.with_fields(opened(False), fields)
        dataset = cls.with_fields(cast(Any, None), fields)
        del vars(dataset)["frame"]
        vars(dataset)["_opened"] = opened
        return dataset

    @cached_property
    def categorised(self) -> "DataFrame":
        """The frame, in which repeated text may be categories: those open, and count, quicker."""
        return vars(self)["_opened"](True) if "_opened" in vars(self) else self.frame

    @cached_property
    def frame(self) -> "DataFrame":
        """The columns that any row gives: text, or floats, with NaN for what is missing."""
        import pandas as pd

        if "_opened" in vars(self):
            return cast("DataFrame", vars(self)["_opened"](False))
        rows = vars(self)["rows"]
        columns = {
            name: [getattr(row, name) for row in rows] for name in (*self.texts, *self.numbers)
        }
        for name in self.dates:
            columns[name] = [own and days_of(own) for own in columns[name]]
        further = [getattr(row, self.others) for row in rows]
        for name in sorted({name for cells in further for name in cells}):
            columns[f"{self.others}.{name}"] = [cells.get(name) for cells in further]
        typed = {}
        for name, values in columns.items():
            words = str if name in self.flags else str | bool
            if name in self.texts or any(isinstance(value, words) for value in values):
                typed[name] = pd.Series([as_label(value) for value in values], dtype="str")
            else:
                typed[name] = pd.Series(values, dtype=float)
        return pd.DataFrame(typed).dropna(axis="columns", how="all")

    def further(self) -> dict[str, Any]:
        """The further columns, by their own names."""
        prefix = f"{self.others}."
        frame = self.categorised if self.read_by_category else self.frame
        return {
            n.removeprefix(prefix): frame[n] for n in frame.columns.tolist() if n.startswith(prefix)
        }

    def with_dates_written(self) -> "DataFrame":
        """The frame, with its dates as YYYY-MM-DD."""
        import pandas as pd

        frame = self.frame
        own = {name: frame[name].to_numpy() for name in self.dates if name in frame}
        return frame.assign(**{n: pd.array(written(days), dtype="str") for n, days in own.items()})

    def row_documents(self) -> list[dict[str, Any]]:
        rows = []
        for record in self.with_dates_written().to_dict("records"):
            row: dict[str, Any] = {}
            for column, value in record.items():
                name, _, inner = str(column).partition(".")
                if value == value:  # not NaN
                    value = bool(value) if column in self.flags else value
                    (row.setdefault(name, {}) if inner else row)[inner or name] = value
            rows.append(row)
        return rows


def as_label(value: Any) -> str | None:
    if isinstance(value, list):
        return SET_SEPARATOR.join(map(str, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    return None if value is None else str(value)


def texts(column: Any) -> list[str]:
    """A frame's column as text, which is empty where a value is missing."""
    if column.dtype == "str":
        return cast(list[str], column.to_numpy(na_value="").tolist())
    return [(as_label(value) or "") if value == value else "" for value in column.tolist()]


def no_cells() -> Any:
    """pydantic would copy a default of `{}` deeply, which costs more than reading the row."""
    return Field(default_factory=dict)
