"""Limits on the size of a request."""

import sys

from pydantic import BaseModel, PositiveInt

from sojourn.errors import LimitExceededError

MOST_FIELDS = 2_000
"""The columns of a table, and the fields of any object."""

MOST_ROWS_INLINE = 20_000
"""A longer table is not sent with its run, and is stored as Parquet. It is part of the format."""


class Limits(BaseModel):
    """Each is checked before the memory that it guards is allocated."""

    max_body_bytes: PositiveInt = 32 * 2**20
    max_upload_bytes: PositiveInt = 128 * 2**20
    max_unpacked_bytes: PositiveInt = 512 * 2**20
    max_upload_rows: PositiveInt = 2_000_000
    max_table_rows: PositiveInt = 300_000
    max_nesting: PositiveInt = 32
    max_states: PositiveInt = 50
    max_ages: PositiveInt = 2_000
    max_scenarios: PositiveInt = 10_000
    max_result_rows: PositiveInt = 12_000_000
    max_work: PositiveInt = 20_000_000_000
    max_cells: PositiveInt = 30_000_000

    def check(self, limit: str, amount: float, what: str, pointer: str = "") -> None:
        """Refuse an `amount` of `what` that is above the limit of that name."""
        allowed = getattr(self, limit)
        if amount > allowed:
            raise LimitExceededError(
                f"{amount:,.0f} {what} is above the limit of {allowed:,} (SOJOURN_{limit.upper()})",
                pointer,
            )


UNLIMITED = Limits(**dict.fromkeys(Limits.model_fields, sys.maxsize))
"""For stored records, which were within the limits of their day and must always open."""
