"""An insurer's policies at one date."""

from typing import Annotated, Literal

from pydantic import Field

from sojourn.parameters.kit.schema import Name, Number, Parameter, Schema, Text, later_field
from sojourn.parameters.types.datasets import Cell, Dataset, Key, no_cells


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
