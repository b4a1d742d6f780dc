"""Rows about individual people. They are held, and stored, by column."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import Field, ValidationInfo, model_validator

from sojourn.limits import MOST_FIELDS
from sojourn.parameters.kit.schema import FieldError, Name, Number, Parameter, Schema, later_field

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
        """Likewise, from a caller's fields, which are checked."""
        about = Parameter.model_validate({k: v for k, v in fields.items() if k != "type"})
        given = {name: getattr(about, name) for name in about.model_fields_set}
        return cls.from_frame(frame, type=fields["type"], **given)

    @cached_property
    def frame(self) -> "DataFrame":
        """The columns that any row gives: text, or floats, with NaN for what is missing."""
        import pandas as pd

        rows = vars(self)["rows"]
        columns = {
            name: [getattr(row, name) for row in rows] for name in (*self.texts, *self.numbers)
        }
        further = [getattr(row, self.others) for row in rows]
        for name in sorted({name for cells in further for name in cells}):
            columns[f"{self.others}.{name}"] = [cells.get(name) for cells in further]
        typed = {}
        for name, values in columns.items():
            if name in self.texts or any(isinstance(value, str) for value in values):
                typed[name] = pd.Series([as_label(value) for value in values], dtype="str")
            else:
                typed[name] = pd.Series(values, dtype=float)
        return pd.DataFrame(typed).dropna(axis="columns", how="all")

    def further(self) -> dict[str, Any]:
        """The further columns, by their own names."""
        prefix = f"{self.others}."
        return {
            n.removeprefix(prefix): self.frame[n]
            for n in self.frame.columns.tolist()
            if n.startswith(prefix)
        }

    def row_documents(self) -> list[dict[str, Any]]:
        rows = []
        for record in self.frame.to_dict("records"):
            row: dict[str, Any] = {}
            for column, value in record.items():
                name, _, inner = str(column).partition(".")
                if value == value:  # not NaN
                    (row.setdefault(name, {}) if inner else row)[inner or name] = value
            rows.append(row)
        return rows


def as_label(value: Any) -> str | None:
    if isinstance(value, list):
        return SET_SEPARATOR.join(map(str, value))
    if isinstance(value, float):
        return f"{value:.15g}"
    return None if value is None else str(value)


def texts(column: Any) -> list[str]:
    """A frame's column as text, which is empty where a value is missing."""
    if column.dtype == "str":
        return cast(list[str], column.to_numpy(na_value="").tolist())
    return [(as_label(value) or "") if value == value else "" for value in column.tolist()]


def _no_cells() -> Any:
    """pydantic would copy a default of `{}` deeply, which costs more than reading the row."""
    return Field(default_factory=dict)


class PanelRow(Schema):
    usual = ("state", "age")

    id: Key
    """The person."""
    time: Number
    """When they were seen, in years, on any scale."""
    state: Key | Annotated[list[Name], Field(min_length=1)] | None = None
    """Their state; or the states that it may be, as a list or as `a|b`; or null if they were
    missed."""
    age: Number | None = None
    """Their age then, in years."""
    year: Number | None = None
    """The calendar time then."""
    weight: Number | None = None
    """Their survey weight."""
    cluster: Key | None = None
    """Their sampling cluster."""
    stratum: Key | None = None
    """Their sampling stratum."""
    covariates: dict[Name, Cell] = _no_cells()
    """Numbers or categories, as they were at that time."""


class Panel(Dataset):
    """People seen at intervals."""

    texts = ("id", "state", "cluster", "stratum")
    numbers = ("time", "age", "year", "weight")
    others = "covariates"

    type: Literal["panel"]
    rows: Annotated[list[PanelRow], Field(min_length=1)]
    """One for each person at each time."""

    def measurements(self) -> dict[str, Any]:
        """The covariates, and the rows' own ages and years."""
        return {
            name: self.frame[name] for name in ("age", "year") if name in self.frame
        } | self.further()


class PolicyRow(Schema):
    usual = ("age", "premium", "state", "years_in_force")

    id: Key
    """The policy."""
    age: Number | None = None
    """Attained age at the valuation date, in years."""
    product: Name | None = None
    """The name of its product. Default: the only one."""
    amount: Number | None = None
    """How many units of the product it is. Default 1."""
    premium: Number | None = None
    """The yearly premium, for the product's premium that has no amount."""
    state: Name | None = None
    """The living state. Default: the model's first."""
    years_in_force: Number | None = None
    """Years since issue. Default 0."""
    duration: Number | None = None
    """Years already spent in the state or claim."""
    pool_used_years: Number | None = None
    """Years of full benefit already drawn from the pool."""
    elimination_served_days: Number | None = later_field()
    """For a lifetime elimination: the days spent in claims so far."""
    attributes: dict[Name, Cell] = _no_cells()
    """Anything else, such as sex, class or region, to choose a basis or to group by."""


class Policies(Dataset):
    """A portfolio at one date. A row that cannot be valued is reported when it is valued."""

    texts = ("id", "product", "state")
    numbers = (
        "age",
        "amount",
        "premium",
        "years_in_force",
        "duration",
        "pool_used_years",
        "elimination_served_days",
    )
    others = "attributes"

    type: Literal["policies"]
    rows: Annotated[list[PolicyRow], Field(min_length=1)]
    """One for each policy."""


class ResponseRow(Schema):
    usual = ("answers",)

    id: Key | None = None
    """The person. Default: the row's number, from 1."""
    time: Number | None = None
    """When they answered, in years, where they did so more than once."""
    age: Number | None = None
    """Their age then, in years."""
    weight: Number | None = None
    """Their survey weight."""
    state: Name | None = None
    """`dead` on a row that gives the time of death in place of answers."""
    answers: dict[Name, Cell] = _no_cells()
    """The level of each item. A missing answer is left out or null."""


class Responses(Dataset):
    """People's answers to survey items."""

    texts = ("id", "state")
    numbers = ("time", "age", "weight")
    others = "answers"

    type: Literal["responses"]
    rows: Annotated[list[ResponseRow], Field(min_length=1)]
    """One for each person, or each person and wave."""


DATASETS: dict[str, type[Dataset]] = {"panel": Panel, "policies": Policies, "responses": Responses}
