"""Rows about individual people. They are held, and stored, by column."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import Field, ValidationInfo, model_validator

from sojourn.core.calendar import days_of, written
from sojourn.limits import MOST_FIELDS
from sojourn.parameters.kit.schema import (
    Date,
    FieldError,
    Name,
    Number,
    Parameter,
    Schema,
    Text,
    later_field,
)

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
    covariates: dict[Name, Cell] = no_cells()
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
    premium_frequency: Number | None = later_field()
    """The instalments of it in a year. A portfolio's `frequencies_from` says whether they count."""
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
    premiums_paid: Number | None = later_field()
    """Money paid so far, for `premiums_returned` and a paid-up pool. Default: as scheduled."""
    claims_paid: Number | None = later_field()
    """Money drawn so far, for `less_claims`."""
    pool_left: Number | None = later_field()
    """What is left of the pool, in today's money, in place of `pool_used_years`."""
    paid_up: bool | None = later_field()
    """Whether it is already paid up: it has no premium, no more growth and no lapse."""
    count: Number | None = later_field()
    """How many like policies the row stands for. Its other figures are one policy's. Default 1."""
    in_claim: bool | None = later_field()
    """Where `state` is not one of the model's: true takes the one state in which the product pays
    claims, and false the model's first."""
    end_reason: Name | None = later_field()
    """Why it has ended, if it has. It is then left out, and counted by this reason."""
    unreadable: Text | None = later_field()
    """The fields or attributes whose cells could not be read, as `a|b`. They take no default."""
    attributes: dict[Name, Cell] = no_cells()
    """Anything else, such as sex, class or region, to choose a basis or to group by."""


class Extract(Parameter):
    """What an upload made of a file, beside its rows."""

    rows_left_out: dict[Name, Annotated[int, Field(ge=0, le=2**53)]] | None = later_field()
    """The file's rows that were not taken, such as totals, counted by reason."""
    columns_read: dict[Name, Name] | None = later_field()
    """The attributes from which a field was read too, such as an end date, each with that field;
    or with `other`, where the caller said that it holds none."""


class Policies(Dataset, Extract):
    """A portfolio at one date. A row that cannot be valued is reported when it is valued."""

    about = Extract
    texts = ("id", "product", "state", "end_reason", "unreadable")
    flags = ("paid_up", "in_claim")
    once_attributes = (
        *("premium_frequency", "premiums_paid", "claims_paid", "pool_left", "count"),
        *("end_reason", *flags),
    )
    numbers = (
        "age",
        "amount",
        "premium",
        "years_in_force",
        "duration",
        "pool_used_years",
        "elimination_served_days",
        "premium_frequency",
        "premiums_paid",
        "claims_paid",
        "pool_left",
        "count",
        *flags,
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
    answers: dict[Name, Cell] = no_cells()
    """The level of each item. A missing answer is left out or null."""


class Responses(Dataset):
    """People's answers to survey items."""

    texts = ("id", "state")
    numbers = ("time", "age", "weight")
    others = "answers"

    type: Literal["responses"]
    rows: Annotated[list[ResponseRow], Field(min_length=1)]
    """One for each person, or each person and wave."""


class OpenRow(Schema):
    """A row whose attributes may stand beside its own fields."""

    @model_validator(mode="before")
    @classmethod
    def _with_attributes_apart(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "attributes" in given:
            return given
        others = {name: cell for name, cell in given.items() if name not in cls.model_fields}
        return {name: given[name] for name in given.keys() - others} | {"attributes": others}


class ApplicantRow(OpenRow):
    usual = ("id", "birth_date", "attributes")

    id: Key | None = None
    """The applicant. Default: the row's number, from 1."""
    birth_date: Date | None = None
    """From which the manual's rule gives the age."""
    age: Number | None = None
    """In place of it: the age in whole years, as the manual counts it."""
    mode: Name | None = None
    """Their way of paying. Default: the request's."""
    attributes: dict[Name, bool | Cell] = no_cells()
    """Whatever else the manual asks for."""


class Applicants(Dataset):
    """People who ask for a quote."""

    texts = ("id", "mode")
    dates = ("birth_date",)
    numbers = (*dates, "age")
    others = "attributes"

    type: Literal["applicants"]
    rows: Annotated[list[ApplicantRow], Field(min_length=1)]
    """One for each applicant."""
