"""The two manuals, and the people on whom they are tried."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.groups import require_free
from sojourn.calculations.pricing.impacts.tables import GroupImpact
from sojourn.calculations.pricing.many_applicants import attributes_of
from sojourn.calculations.pricing.request import Manual, ManualRequest, People
from sojourn.parameters.compiled.rate_grid import AGE
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.schema import FieldError, Name, listing, require_distinct


class RateImpactRequest(ManualRequest):
    usual = ("date", "group_by")

    proposed: Manual
    """The version that is to replace the `manual`."""
    applicants: People
    """As rows, or an uploaded file."""
    group_by: Annotated[list[Name], Field(max_length=5)] = []
    """Attributes, or `age`, by which totals are given."""
    age_band: Annotated[int, Field(ge=1, le=100)] = 5
    """How many ages make a group."""
    spread_step: Annotated[float, Field(ge=0.001, le=1), Holds.PERCENT] = 0.05
    """The width of each band of change, as a fraction."""

    def group_columns(self) -> dict[str, type]:
        return dict.fromkeys(self.group_by, str)

    @model_validator(mode="after")
    def _known_groups(self) -> Self:
        given = self.applicants.further() | attributes_of(self.applicants, self.rates)
        known = [AGE, *given]
        require_distinct(self.group_by, "the attribute", "group_by")
        for index, name in enumerate(self.group_by):
            require_free(name, GroupImpact, "group_by", index)
            if name not in known:
                raise FieldError(f"must be one of {listing(known)}", "group_by", index)
        return self
