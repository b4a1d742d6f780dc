"""Filed rates: plain figures, which do not move when a basis or the engine is corrected."""

from functools import cached_property
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sojourn.parameters.compiled.rate_grid import AGE, Between, Entry, Grid, Key, key_of
from sojourn.parameters.kit.schema import (
    FieldError,
    Name,
    Parameter,
    Schema,
    listing,
    require_distinct,
)

AgeRule = Literal["nearest_birthday", "last_birthday", "next_birthday"]
VALUE = "value"
OWN_STEPS = ("rate", "units", "fee", "minimum", "premium", "instalment")
RESERVED = (VALUE, "id", "birth_date", "mode", "attributes")


def _as_a_sheet_keeps_it(number: float) -> float:
    return float(f"{number:.15g}")


Figure = Annotated[float, Field(ge=-1e12, le=1e12), AfterValidator(_as_a_sheet_keeps_it)]
Money = Annotated[Figure, Field(ge=0)]
Positive = Annotated[Figure, Field(gt=0)]


class Range(Schema):
    """Numbers between two ends, both included."""

    usual = ("from", "to")

    from_: Figure | None = Field(None, alias="from")
    """The least. Default: any."""
    to: Figure | None = None
    """The most. Default: any."""

    @property
    def between(self) -> Between:
        return Between(
            -inf if self.from_ is None else self.from_, inf if self.to is None else self.to
        )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.between.first > self.between.last or self.between == (-inf, inf):
            raise FieldError("needs from or to, and from cannot be above to")
        return self


def _as_range(given: Any) -> Any:
    """A pair is a range, and a range of one number is that number."""
    if isinstance(given, list) and len(given) == 2:
        given = dict(zip(("from", "to"), given, strict=True))
    if isinstance(given, dict) and given.keys() == {"from", "to"} and given["from"] == given["to"]:
        return given["to"]
    return given


ManualCell = Annotated[bool | Figure | Name | Range | None, BeforeValidator(_as_range)]


class RateTable(Schema):
    """One value for each combination of its keys."""

    keys: Annotated[list[Name], Field(max_length=10)]
    """The attributes by which a row is chosen. `age` is counted by the manual's rule."""
    rows: Annotated[list[dict[Name, ManualCell]], Field(min_length=1, max_length=200_000)]
    """Each has a `value`, which is null where nothing is offered; and for each key a name, a
    number, or a range such as `{"from": 50, "to": 54}`."""

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.keys, [[_entry(row[key]) for key in self.keys] for row in self.rows])

    @cached_property
    def values(self) -> list[float | None]:
        return [own if isinstance(own := row[VALUE], float) else None for row in self.rows]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if "grid" in vars(self):  # it has been checked
            return self
        require_distinct(self.keys, "the key", "keys")
        if reserved := set(self.keys) & set(RESERVED):
            raise FieldError(f"{min(reserved)!r} cannot be a key", "keys")
        for index, row in enumerate(self.rows):
            if odd := row.keys() ^ {*self.keys, VALUE}:
                detail = f"each row has {listing([*self.keys, VALUE])}, and nothing else"
                raise FieldError(detail, "rows", index, min(odd))
            if empty := [key for key in self.keys if row[key] is None]:
                raise FieldError("a key needs a value", "rows", index, empty[0])
            value = row[VALUE]
            if value is not None and not (isinstance(value, float) and value >= 0):
                raise FieldError("must be a number of 0 or more, or null", "rows", index, VALUE)
        self.grid  # noqa: B018 - making it checks it
        return self


def _entry(cell: Any) -> Entry:
    entry: Entry = cell.between if isinstance(cell, Range) else cell
    return entry


class FactorTable(RateTable):
    """Its values multiply the rate."""

    name: Name
    """Names its step in a quote."""


class Units(Schema):
    """How much cover a rate is for."""

    attribute: Name
    """The applicant's amount of cover, such as `daily_benefit`."""
    per: Positive = 1.0
    """The amount of it that is one unit."""


class Rounding(Schema):
    to: Annotated[Positive, Field(ge=1e-6)] = 0.01
    """Premiums and instalments are multiples of this."""
    rule: Literal["half_up", "half_even", "up", "down"] = "half_up"
    """Which multiple is taken."""


class ManualTerms(Schema):
    """What a manual holds beside its tables."""

    usual = ("units", "fee", "modes")

    age_rule: AgeRule = "last_birthday"
    """How a date of birth gives a whole age."""
    units: Units | None = None
    """Default: a rate is for the whole policy."""
    fee: Money = 0.0
    """Added to each yearly premium."""
    minimum_premium: Money = 0.0
    """The least yearly premium, fee included."""
    modes: Annotated[dict[Name, Positive], Field(min_length=1, max_length=50)] = {"annual": 1.0}
    """Each way of paying, with the share of the yearly premium that is one instalment."""
    rounding: Rounding = Rounding()
    """Default: to the cent, with halves up."""
    eligibility: dict[Name, Range | Annotated[list[bool | Figure | Name], Field(min_length=1)]] = {}
    """By attribute: the range, or the values, that an applicant must have."""

    @cached_property
    def limits(self) -> list[Key]:
        return [
            key_of(name, [own.between] if isinstance(own, Range) else own)
            for name, own in self.eligibility.items()
        ]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        asked = {*self.eligibility, self.units and self.units.attribute}
        if reserved := asked & set(RESERVED):
            raise FieldError(f"{reserved.pop()!r} cannot be an attribute of a manual")
        self.limits  # noqa: B018 - making them checks them
        return self


class RateManual(Parameter, ManualTerms):
    """The yearly premium is the rate, times the units and each factor, plus the fee."""

    type: Literal["rate_manual"]
    rates: RateTable
    """The yearly rate for one unit."""
    factors: Annotated[list[FactorTable], Field(max_length=50)] = []
    """In the order of a quote's steps."""

    @cached_property
    def keys(self) -> list[Key]:
        """Each test of an attribute: its limits first, and then each table's keys."""
        tables = (self.rates, *self.factors)
        return [*self.limits, *(key for table in tables for key in table.grid.keys)]

    @cached_property
    def attributes(self) -> list[str]:
        """Those that an applicant must give."""
        names = [key.name for key in self.keys] + ([self.units.attribute] if self.units else [])
        return sorted(dict.fromkeys(names), key=lambda name: name != AGE)

    @model_validator(mode="after")
    def _distinct_steps(self) -> Self:
        for index, factor in enumerate(self.factors):
            if factor.name in OWN_STEPS:
                raise FieldError(
                    "is the name of one of a quote's own steps", "factors", index, "name"
                )
        require_distinct((factor.name for factor in self.factors), "the name", "factors", "name")
        return self
